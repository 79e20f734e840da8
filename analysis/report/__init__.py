"""A run, or a comparison of runs, as one HTML file that works offline."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from dcnep.analysis.figures.style import unvalidated
from dcnep.analysis.report import comparison, inputs, money, opening, operation
from dcnep.analysis.report.page import render
from dcnep.model.io.run.reader import Run
from dcnep.model.io.storing import write_whole

_SECTIONS = (
    opening.builds,
    opening.network,
    money.costs,
    money.emissions,
    operation.dispatch,
    operation.limits,
    operation.trades,
    operation.reliability,
    inputs.assumptions,
)


def write_report(run: Run, path: Path) -> None:
    """Write the report of a run of any command. A section appears if the run has its data."""
    with unvalidated():
        sections = [section for make in _SECTIONS if (section := make(run))]
    write_whole(path, render(opening.head(run), sections))


def write_comparison(runs: Sequence[Run], table: pd.DataFrame, path: Path) -> None:
    """Write runs side by side.

    `table` has a row for each run: its label under `run`, then figures named as in `summary.json`,
    with or without their section (`plan.total_cost` or `total_cost`).
    """
    write_whole(path, render(*comparison.contents(runs, table)))
