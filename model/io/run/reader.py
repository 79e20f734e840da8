"""Reading a run folder."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet as pq

from dcnep.model.case import Case
from dcnep.model.errors import InputError, Problem, nearest
from dcnep.model.grid.profiles import Profiles
from dcnep.model.io.case.plan_file import read_plan
from dcnep.model.io.notebook import panel
from dcnep.model.io.run.headlines import headlines, left_out, verdicts
from dcnep.model.io.storing import read_parquet, user_path
from dcnep.model.io.tables.writing import read_written_csv
from dcnep.model.plan import Plan

RUN_FORMAT = 1
SUMMARY = "summary.json"
"""Written last: a folder without it is not a finished run."""
REPORT = "report.html"
REQUEST = "inputs/run.json"
CASE = "inputs/case.json"
PROFILES = "inputs/profiles.parquet"
EXTREMES = "_extremes"
"""Ends the name of an hourly table that holds only the hours of each element's extremes."""
_FIRST_TRADES_HOURLY = ("loads", "fallback", "transfers")
TRADES_HOURLY = (*_FIRST_TRADES_HOURLY, "other_loads", "generators")
_FIRST_HOURLY = (
    *("system", "buses", "branches", "loads", "units", "storage", "microgrids", "trades"),
    *("heat_nodes", "pipes", "violations"),
)
"""What a replay wrote in dcnep 1.0, whose summaries have no `hourly`. Add no later table."""
_NAME_COLUMNS = (
    "type",
    "location",
    "element",
    "party",
    "zone",
    "sector",
    "seller",
    "run",
    "reason",
)


class Run:
    """A finished run. Its tables are pandas DataFrames, read when first used.

    Parameters
    ----------
    folder : str or Path
        A run folder, as written by any command with `out`.

    Attributes
    ----------
    folder : Path
        Where it is stored.
    summary : dict
        The contents of `summary.json`: a section of headline figures for each thing that was
        run, such as `plan`, `replay` and `reliability`. Money is in EUR, and ratios are fractions.

    Raises
    ------
    InputError
        If the folder holds no finished run, or one of a newer format.

    Examples
    --------
    >>> run = dcnep.simulate("bus9-small", hours=6, outages=["line:1,2,3"], out="runs/fault")
    >>> dcnep.Run("runs/fault").summary["command"]
    'simulate'
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder = user_path(folder)
        if not (self.folder / SUMMARY).is_file():
            begun = (self.folder / REQUEST).is_file()
            message = "This run has not finished" if begun else "This is not a run folder"
            remedy = "Repeat its command to resume it." if begun else "Name a run's --out folder."
            raise InputError(Problem(message, remedy, str(folder)))
        self.summary: dict[str, Any] = self._json(SUMMARY)
        if self.summary.get("format") != RUN_FORMAT:
            message = f"Run format {self.summary.get('format')} is not known to this dcnep"
            raise InputError(Problem(message, "Upgrade dcnep.", str(self.folder / SUMMARY)))

    def __repr__(self) -> str:
        return f"Run({str(self.folder)!r})"

    def _repr_html_(self) -> str:
        lines = [*verdicts(self.summary, self.case.settings.grid.widened())]
        lines += *left_out(self.summary), f"In {self.folder}"
        tables = {"Main figures": headlines(self.summary)}
        if "plan" in self.tables:
            tables["What is built (cost in EUR)"] = self.plan
        title = f"{self.summary['case']}: {self.summary['command']}"
        return panel(title, lines, tables, self.summary["warnings"])

    @property
    def finished(self) -> bool:
        """False only for what an interrupted `plan` returns: its best plan so far."""
        return (self.folder / SUMMARY).is_file()

    @cached_property
    def request(self) -> dict[str, Any]:
        """What was asked for: command, options, seed and package versions."""
        return self._json(REQUEST)

    @cached_property
    def case(self) -> Case:
        """The case with all its files read in. Any function takes it in place of a folder."""
        data, path = self._json(CASE), self.folder / PROFILES
        if not data.get("has_profiles"):
            return Case.from_dict(data)
        with _reading(path):
            profiles = Profiles.from_parquet(path.read_bytes())
        return replace(Case.from_dict(data), profiles=profiles)

    @cached_property
    def plan(self) -> pd.DataFrame:
        """What is built: year, kind, type, location, count and cost [EUR].

        If a row ends early, there is also `last_year`. `table("plan")` has the reasons too.
        """
        return self.table("plan").drop(columns=["reason", "format"], errors="ignore")

    @cached_property
    def ledger(self) -> pd.DataFrame:
        """Costs by year and item, in EUR of that year and as present values."""
        return self.table("ledger")

    @cached_property
    def events(self) -> pd.DataFrame:
        """Each replayed fault: its times [h], switching, lost energy [MWh] and cost [EUR]."""
        return self.table("events")

    @property
    def tables(self) -> list[str]:
        """The names that `table` takes."""
        names = (name for name in self.summary.get("files", ()) if name.endswith(".csv"))
        return sorted(name.removesuffix(".csv") for name in names if (self.folder / name).is_file())

    def table(self, name: str) -> pd.DataFrame:
        """Read one of the run's CSV files.

        Parameters
        ----------
        name : str
            One of `tables`, such as `"accounts"`.

        Returns
        -------
        pandas.DataFrame
            The table. Money is in EUR; other units end a column's name, as in `shed_mwh`.

        Raises
        ------
        InputError
            If the run has no such table, or its file is damaged.

        Examples
        --------
        >>> run = dcnep.simulate("bus9-small", hours=6, outages=["line:1,2,3"], out="runs/fault")
        >>> run.table("events")[["element", "start_h", "end_h"]]
          element  start_h  end_h
        0  line:1      2.0    5.0
        """
        path = self.folder / f"{name}.csv"
        if path.name not in self.summary.get("files", ()):
            raise self._lacking(name, self.tables)
        with _reading(path):
            return read_written_csv(path, _NAME_COLUMNS)

    def hourly(
        self, name: str, year: int | None = None, columns: list[str] | None = None
    ) -> pd.DataFrame:
        """Read one of the hourly tables.

        Parameters
        ----------
        name : str
            One of `summary["hourly"]`, such as `"system"`, `"buses"` or `"units"`.
        year : int, optional
            The year to read, counted from 1. By default all.
        columns : list of str, optional
            The columns to read, which saves memory. By default all.

        Returns
        -------
        pandas.DataFrame
            A row for each `year`, `hour` and element. Units end a column's name, as in `p_mw`.

        Raises
        ------
        InputError
            If the run has no such table or column, or its file is damaged.

        Examples
        --------
        >>> run = dcnep.simulate("bus9-small", hours=6, outages=["line:1,2,3"], out="runs/fault")
        >>> run.hourly("system", columns=["hour", "fault"]).query("fault").hour.tolist()
        [2, 3, 4]
        """
        if name not in (names := hourly_names(self.summary)):
            raise self._lacking(name, names)
        path = self.folder / "hourly" / f"{name}.parquet"
        with _reading(path), path.open("rb") as file:
            known = pq.read_schema(file).names
        for column in (column for column in columns or () if column not in known):
            message = f"The table has no column {column!r}"
            raise InputError(Problem(message, nearest(column, known), str(path)))
        filters = None if year is None else [("year", "==", year)]
        with _reading(path):
            return read_parquet(path, columns=columns, filters=filters)

    def _lacking(self, name: str, names: Sequence[str]) -> InputError:
        remedy = nearest(name, names) if names else "Only study and simulate write it."
        if name + EXTREMES in names:
            remedy = f"Read {name + EXTREMES!r}, or repeat the run without --extremes."
        elif name in self.summary.get("skipped", ()):
            remedy = "It was skipped. Repeat the run, and ask for it."
        return InputError(Problem(f"The run has no table {name!r}", remedy, str(self.folder)))

    def _json(self, name: str) -> dict[str, Any]:
        with _reading(self.folder / name):
            return dict(json.loads((self.folder / name).read_text(encoding="utf-8")))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, TypeError) as error:
        message = f"The file is missing or damaged: {error}"
        raise InputError(Problem(message, "Repeat the run.", str(path))) from None


def hourly_names(summary: Mapping[str, Any]) -> Sequence[str]:
    """The hourly tables of the run with this summary."""
    if "hourly" in summary:
        return tuple(summary["hourly"])
    if summary.get("command") in ("plan", "reliability", "sweep"):
        return ()
    return _FIRST_TRADES_HOURLY if summary.get("command") == "trades" else _FIRST_HOURLY


class Draft(Run):
    """A run whose tables are written, and whose summary is not."""

    def __init__(self, folder: Path, summary: dict[str, Any]) -> None:
        self.folder, self.summary = folder, summary


def stored_plan(run: Run) -> Plan:
    """The plan that a run found or replayed."""
    return read_plan(run.folder / "plan.csv", run.case)
