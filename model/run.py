"""Reading a run folder."""

import json
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from dcnep.model.case import Case
from dcnep.model.errors import InputError, Problem, nearest
from dcnep.model.plan import Plan
from dcnep.model.plan_file import read_plan
from dcnep.model.written_tables import read_written_csv

RUN_FORMAT = 1
SUMMARY = "summary.json"
"""Written last: a folder without it is not a finished run."""
REPORT = "report.html"
REQUEST = "inputs/run.json"
CASE = "inputs/case.json"
_NAME_COLUMNS = ("type", "location", "element", "party", "zone", "sector", "seller", "run")


class Run:
    """A finished run. Its tables are pandas DataFrames, read when first used."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        """Where it is stored."""
        if not (self.folder / SUMMARY).is_file():
            begun = (self.folder / REQUEST).is_file()
            message = "This run has not finished" if begun else "This is not a run folder"
            remedy = "Repeat its command to resume it." if begun else "Name a run's --out folder."
            raise InputError(Problem(message, remedy, str(folder)))
        self.summary: dict[str, Any] = self._json(SUMMARY)
        """The contents of `summary.json`."""
        if self.summary.get("format") != RUN_FORMAT:
            message = f"Run format {self.summary.get('format')} is not known to this dcnep"
            raise InputError(Problem(message, "Upgrade dcnep.", str(self.folder / SUMMARY)))

    def __repr__(self) -> str:
        return f"Run({str(self.folder)!r})"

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
        """The resolved case. Any command accepts it in place of a folder."""
        return Case.from_dict(self._json(CASE))

    @cached_property
    def plan(self) -> pd.DataFrame:
        """What is built: year, kind, type, location, count and cost."""
        return self.table("plan")

    @cached_property
    def ledger(self) -> pd.DataFrame:
        """Costs by year and item, in EUR of that year and as present values."""
        return self.table("ledger")

    @cached_property
    def events(self) -> pd.DataFrame:
        """The story of each fault."""
        return self.table("events")

    @property
    def tables(self) -> list[str]:
        """The names that `table` takes."""
        return sorted(path.stem for path in self.folder.glob("*.csv"))

    def table(self, name: str) -> pd.DataFrame:
        """One of the run's CSV files."""
        return read_written_csv(self._file(self.folder, name, ".csv"), _NAME_COLUMNS)

    def hourly(
        self, name: str, year: int | None = None, columns: list[str] | None = None
    ) -> pd.DataFrame:
        """One of the hourly tables, such as `buses`, for all years or for one."""
        path = self._file(self.folder / "hourly", name, ".parquet")
        filters = None if year is None else [("year", "==", year)]
        return pd.read_parquet(path, columns=columns, filters=filters)

    def _file(self, folder: Path, name: str, suffix: str) -> Path:
        if not (path := folder / f"{name}{suffix}").is_file():
            names = [each.stem for each in folder.glob(f"*{suffix}")]
            remedy = nearest(name, names) if names else "Only study and simulate write it."
            raise InputError(Problem(f"The run has no table {name!r}", remedy, str(self.folder)))
        return path

    def _json(self, name: str) -> dict[str, Any]:
        path = self.folder / name
        try:
            return dict(json.loads(path.read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError) as error:
            message = f"The file is missing or damaged: {error}"
            raise InputError(Problem(message, "Repeat the run.", str(path))) from None


class Draft(Run):
    """A run whose tables are written, and whose summary is not."""

    def __init__(self, folder: Path, summary: dict[str, Any]) -> None:
        self.folder, self.summary = folder, summary


def stored_plan(run: Run) -> Plan:
    """The plan that a run found or replayed."""
    return read_plan(run.folder / "plan.csv", run.case)
