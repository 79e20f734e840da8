"""A run, or a comparison of runs, as one HTML file that works offline."""

from collections.abc import Sequence
from html import escape
from pathlib import Path

import pandas as pd

from dcnep.model.run import Run
from dcnep.model.run_writer import write_whole


def write_report(run: Run, path: Path) -> None:
    """Write the report of a run of any command."""
    table = pd.json_normalize(run.summary).T.to_html(header=False)
    write_whole(path, f"<!doctype html><h1>{escape(run.summary['case'])}</h1>{table}".encode())


def write_comparison(runs: Sequence[Run], table: pd.DataFrame, path: Path) -> None:
    """Write runs side by side. `table` has a row for each, with its label under `run`."""
    write_whole(path, f"<!doctype html>{table.T.to_html(header=False)}".encode())
