"""Writing the report of a stored run again."""

from pathlib import Path

from dcnep.model.run import REPORT, Run
from dcnep.model.run_writer import check_free
from dcnep.scenarios.sweep import Sweep, write_sweep_report


def report(run: Run, out: Path | None, overwrite: bool) -> Path:
    """`out` is a file, or a folder that exists. A run's own report is always replaced."""
    from dcnep.analysis.report import write_report

    path = run.folder / REPORT if out is None else out / REPORT if out.is_dir() else out
    check_free(path, overwrite or out is None)
    if run.summary["command"] == "sweep":
        write_sweep_report(Sweep.of(run), path)
    else:
        write_report(run, path)
    return path
