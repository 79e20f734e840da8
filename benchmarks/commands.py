"""Whole commands beside release 1, start-up included."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import time
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import dcnep
from benchmarks.cases import YEAR, low_voltage_case
from benchmarks.measuring import Bench, Measured, measure, megabytes, timed

_ROOT = Path(__file__).parents[1]
_RELEASE_1 = "cbf0eaf"
_LAYERS = ("analysis", "model", "operation", "physics", "planner", "scenarios", "simulators")
_PLANS = {
    "bus33": _ROOT / "scenarios/examples/bus33_plan.csv",
    "bus123": _ROOT / "benchmarks/plans/bus123.csv",
}
_WEEK_H = 168
_MAIN = "from dcnep.cli import main; main()"
# Release 1 did not depend on numba, so it does not pay for pandapower's import of it.
_MAIN_1 = f"import sys; sys.modules['numba'] = None; {_MAIN}"


@cache
def _scratch() -> TemporaryDirectory[str]:
    """Lasts as long as this process."""
    return TemporaryDirectory()


def _package_of_release_1(checkout: Path | None) -> Path:
    """A folder from which `dcnep` imports as release 1."""
    folder = Path(_scratch().name, "release")
    if checkout is None:
        checkout = folder / "checkout"
        archive = subprocess.run(["git", "archive", _RELEASE_1], cwd=_ROOT, capture_output=True)
        if archive.returncode:
            sys.exit(f"git cannot find release 1, commit {_RELEASE_1}. Give --release FOLDER.")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(checkout, filter="data")
    if not all((checkout / name).is_dir() for name in ("interface", *_LAYERS)):
        sys.exit(f"{checkout} is not a checkout of dcnep. Correct --release.")
    shutil.copytree(checkout / "interface", folder / "dcnep")
    for name in _LAYERS:
        shutil.copytree(checkout / name, folder / "dcnep" / name)
    return folder


class _Command:
    """`dcnep simulate` of one version, after a first run that leaves bytecode and kernels."""

    def __init__(self, main: str, package: Path | None = None) -> None:
        self._main = main
        self._env = os.environ | {"PYTHONPYCACHEPREFIX": f"{_scratch().name}/bytecode"}
        self._env.pop("PYTHONDONTWRITEBYTECODE", None)
        if package:
            self._env["PYTHONPATH"] = str(package)
        self.simulate("bus9-small", "--hours", 1)

    def planned(self, name: str, hours: int) -> Measured:
        return self.simulate(name, "--plan", _PLANS[name], "--year", YEAR, "--hours", hours)

    def simulate(self, *arguments: object) -> Measured:
        """The answer is the run's summary."""
        command = [sys.executable, "-c", self._main, "simulate", *map(str, arguments)]
        with TemporaryDirectory() as folder, Path(folder, "log").open("w+") as log:
            command += "--workers", "1", "--out", "run"
            started = time.monotonic()
            process = subprocess.Popen(command, cwd=folder, env=self._env, stdout=log, stderr=log)
            _, status, usage = os.wait4(process.pid, 0)
            wall_s, process.returncode = time.monotonic() - started, status
            if not (summary := Path(folder, "run/summary.json")).is_file():
                sys.exit(f"{' '.join(command[3:])} failed:\n{Path(log.name).read_text()}")
            cpu_s = usage.ru_utime + usage.ru_stime
            answer = json.loads(summary.read_text())
            return Measured(answer, cpu_s, wall_s, megabytes(usage.ru_maxrss))


@cache
def _ours() -> _Command:
    return _Command(_MAIN)


@cache
def _release_1(checkout: Path | None) -> _Command:
    return _Command(_MAIN_1, _package_of_release_1(checkout))


@cache
def _released(checkout: Path | None, hours: int) -> Measured:
    return _release_1(checkout).planned("bus33", hours)


def _yardstick_s(bench: Bench) -> float:
    year = _released(bench.release, bench.hours)
    bench.show(f"release 1, {bench.hours} hours of bus33", year)
    return year.cpu_s


def _report(bench: Bench, what: str, run: Measured, hours: int) -> None:
    bench.show(f"dcnep, {hours} hours of {what}", run)
    replay = run.answer["replay"]
    bench.check("hours missing or failed", hours - replay["hours"] + replay["failed_hours"], 0)


def whole_years(bench: Bench) -> None:
    """`dcnep simulate` for a year, over release 1's time for a year of bus33"""
    yardstick_s = _yardstick_s(bench)
    for name, aim in (("bus33", "0.25x at most"), ("bus123", "0.35x at most")):
        ours = _ours().planned(name, bench.hours)
        _report(bench, name, ours, bench.hours)
        bench.ratio("of release 1's time", ours.cpu_s / yardstick_s, aim)


def first_week(bench: Bench) -> None:
    """`dcnep simulate` for a week of bus33, with a plan file, no earlier run, and the report"""
    hours = min(_WEEK_H, bench.hours)
    ours, released = _ours().planned("bus33", hours), _released(bench.release, hours)
    _report(bench, "bus33", ours, hours)
    bench.show("release 1", released)
    bench.ratio("faster", released.cpu_s / ours.cpu_s, "3x")


def _second_week(hours: int) -> dict[str, object]:
    with TemporaryDirectory() as folder:
        given = {"plan": _PLANS["bus33"], "year": YEAR, "hours": hours, "workers": 1}
        dcnep.simulate("bus33", **given, report=False, out=Path(folder, "first"))
        with timed():
            run = dcnep.simulate("bus33", **given, start=hours, report=False, out=Path(folder, "2"))
        return dict(run.summary)


def next_week(bench: Bench) -> None:
    """the following week in the same Python process, without a report"""
    hours, yardstick_s = min(_WEEK_H, bench.hours), _yardstick_s(bench)
    ours = measure(_second_week, hours)
    _report(bench, "bus33", ours, hours)
    bench.ratio("of release 1's time", ours.cpu_s / yardstick_s, "0.02x at most")


def low_voltage(bench: Bench) -> None:
    """`dcnep simulate` on lv_schutterwald with household shapes, with its enumeration"""
    yardstick_s = _yardstick_s(bench)
    with TemporaryDirectory() as folder:
        case = measure(low_voltage_case, Path(folder)).answer
        for hours, aim in ((24, "0.5x at most"), (bench.hours, "2x at most, and under 2,000 MB")):
            ours = _ours().simulate(case, "--hours", hours)
            _report(bench, "lv_schutterwald", ours, hours)
            bench.ratio("of release 1's time", ours.cpu_s / yardstick_s, aim)
