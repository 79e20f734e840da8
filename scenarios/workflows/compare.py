"""Runs side by side."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

from dcnep.analysis.comparability import comparability_warnings
from dcnep.model.errors import InputError, Problem
from dcnep.model.io.case.overrides import flatten
from dcnep.model.io.notebook import panel
from dcnep.model.io.run.files import check_apart
from dcnep.model.io.run.headlines import left_out, scenario_failures, verdicts
from dcnep.model.io.run.reader import Run
from dcnep.model.io.run.writer import fingerprint
from dcnep.model.io.storing import check_free

_FIGURES = {
    "study": ("replayed_saving", "planned_saving", "replayed_cost", "replayed_baseline_cost"),
    "assets": ("investment",),
    "plan": ("total_cost", "baseline_cost", "saving", "gap", "gap_eur", "baseline_gap"),
    "replay": (
        *("hours", "operating_cost", "interruption_cost", "violation_hours", "failed_hours"),
        *("import_mwh", "export_mwh", "peak_import_mw", "loss_mwh", "co2_t", "traded_mwh"),
        *("cancelled_trades_mwh", "wheeling_income", "dlc_mwh", "shed_mwh", "unserved_heat_mwh"),
        "unserved_heat_cost",
    ),
    "reliability": ("saifi", "saidi_h", "ens_mwh", "ensc", "mwri"),
}


@dataclass(frozen=True)
class Comparison:
    """Runs with their figures in one table, as `compare` returns them.

    Attributes
    ----------
    runs : list of Run
        The runs, in the order given.
    table : pandas.DataFrame
        A row for each run: its label under `run`, then its figures as named in `summary.json`.
    inputs : pandas.DataFrame
        A row for each input that differs, and a column for each run.
    warnings : list of str
        The ways in which the runs are not like for like, and any widened limits.
    report : Path
        The HTML file.

    Examples
    --------
    >>> calm = dcnep.simulate("bus9-small", hours=6, faults=False, out="runs/calm")
    >>> run = dcnep.simulate("bus9-small", hours=6, outages=["line:1,2,3"], out="runs/fault")
    >>> list(dcnep.compare(calm, run).inputs.index)
    ['faults', '--outage']
    """

    runs: list[Run]
    table: pd.DataFrame
    inputs: pd.DataFrame
    warnings: list[str]
    report: Path

    def _repr_html_(self) -> str:
        lines = [
            f"{label}: {verdict}"
            for label, run in zip(self.table["run"], self.runs, strict=True)
            for verdict in verdicts(run.summary, run.case.settings.grid.widened())
        ]
        results = self.table.set_index("run").T
        tables = {
            "Inputs that differ": self.inputs.reset_index(names="input", allow_duplicates=True),
            "Results": results.reset_index(names="figure", allow_duplicates=True),
        }
        title = f"Comparison of {len(self.runs)} runs"
        return panel(title, [*lines, f"Report: {self.report}"], tables, self.warnings)


def figures(run: Run) -> dict[str, float]:
    """The figures of a run's summary that are worth comparing."""
    return {
        name: value
        for section, names in _FIGURES.items()
        for name in names
        if (value := run.summary.get(section, {}).get(name)) is not None
    }


def compare(runs: Sequence[Run], out: Path | None, overwrite: bool) -> Comparison:
    """`out` is an HTML file or a folder for one; by default a new file under `runs/`."""
    from dcnep.analysis.report import write_comparison

    _check(runs)
    if out is None:
        suffixes = (f"-{n}" if n > 1 else "" for n in count(1))
        paths = (Path("runs", f"comparison{suffix}.html") for suffix in suffixes)
        out = next(path for path in paths if not path.exists())
    elif out.suffix.lower() not in (".html", ".htm"):
        out = out / "comparison.html"
    check_apart(out, runs)
    check_free(out, overwrite)
    labels = _labels(runs)
    table = pd.DataFrame([figures(run) for run in runs])
    table.insert(0, "run", labels)
    inputs = pd.DataFrame(dict(zip(labels, map(_inputs, runs), strict=True))).fillna("-")
    write_comparison(runs, table, out)
    warnings = comparability_warnings(runs) + [
        f"{label} is judged at widened limits: {'; '.join(widened)}."
        for label, run in zip(labels, runs, strict=True)
        if (widened := run.case.settings.grid.widened())
    ]
    warnings += (
        f"{label}: {failure}"
        for label, run in zip(labels, runs, strict=True)
        for failure in scenario_failures(run.summary)
    )
    warnings += (
        f"{label}: {text}"
        for label, run in zip(labels, runs, strict=True)
        for text in left_out(run.summary)
    )
    return Comparison(list(runs), table, inputs[inputs.nunique(axis=1) > 1], warnings, out)


def _check(runs: Sequence[Run]) -> None:
    if len(runs) < 2:
        raise InputError(Problem("There is nothing to compare", "Name two runs or more."))
    for run in runs:
        if run.summary["command"] == "sweep":
            remedy = "Open its report.html, or name runs in its folder `points`."
            raise InputError(Problem("This is a sweep of many runs", remedy, str(run.folder)))


def _labels(runs: Sequence[Run]) -> list[str]:
    for labels in ([run.folder.resolve().name for run in runs], [str(run.folder) for run in runs]):
        if len(set(labels)) == len(runs):
            return labels
    return [f"{number}: {label}" for number, label in enumerate(labels, 1)]


def _inputs(run: Run) -> dict[str, str]:
    """Each input as text. A table, series or grid is told apart by its fingerprint."""
    options = {k: v for k, v in run.request["options"].items() if k not in ("plan", "own_code")}
    if "outages" in options:  # the case has a key of that name too
        options["--outage"] = options.pop("outages")
    given: dict[str, Any] = {"command": run.summary["command"], **options}
    if "plan" in run.tables and len(run.plan):
        rows = run.plan.astype(str).to_numpy().tolist()
        given["plan"] = (
            f"{len(rows)} rows, {run.plan.cost.sum():,.0f} EUR, #{fingerprint(rows)[:6]}"
        )
    given |= {"grid": [run.case.grid_json], **dict(flatten(run.case.settings.model_dump()))}
    given |= {f"series.{name}": values.tolist() for name, values in run.case.series.items()}
    given |= {f"shapes.{name}": values.tolist() for name, values in run.case.shapes.items()}
    given["hourly profiles"] = [run.case.profiles.digest] if run.case.profiles else None
    return {
        key: (f"#{fingerprint(value)[:6]}" if value else "-")
        if isinstance(value, list | tuple)
        else str(value)[:40]
        for key, value in given.items()
        if value is not None
    }
