"""The public functions: one for each command.

They share these arguments:

case       a case folder, the name of a bundled case, or a run folder (for the case that it ran)
plan       a plan file, a run or a DataFrame like `Run.plan`; by default nothing is built
set        changes to the case, as `{"economics.years": 3}`
seed       short for `set={"seed": ...}`
out        the run folder; by default a new one under `runs/`
overwrite  replace the run that `out` holds
workers    local cores to use; by default all
scheduler  the address of a Dask scheduler to use instead
"""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dcnep.bars import bars
from dcnep.model.case import Case
from dcnep.model.errors import DcnepError, InputError, NoPlanError
from dcnep.model.reading.timeseries import RawSeries, read_series
from dcnep.model.run import Run
from dcnep.operation.trading.strategy import Outlook, Request, Strategy
from dcnep.scenarios import commands
from dcnep.scenarios import snapshot as snapshots
from dcnep.scenarios import study as studies
from dcnep.scenarios.checking import Checked, check_case
from dcnep.scenarios.library import CaseLike, PlanLike, open_case, open_plan
from dcnep.scenarios.runs import Setup
from dcnep.scenarios.workers import Workers

__all__ = [
    "DcnepError",
    "InputError",
    "NoPlanError",
    "Outlook",
    "Request",
    "Run",
    "Strategy",
    "check",
    "plan",
    "reliability",
    "series",
    "simulate",
    "snapshot",
    "study",
]

_Changes = Mapping[str, Any] | None
_Out = str | Path | None


def _case(case: CaseLike, changes: _Changes, shorthand: Mapping[str, Any]) -> Case:
    given = {key: value for key, value in shorthand.items() if value is not None}
    return open_case(case, {**(changes or {}), **given})


def _search(method: str | None, gap: float | None, time_limit: float | None) -> dict[str, Any]:
    return {"planning.method": method, "planning.gap": gap, "planning.time_limit_s": time_limit}


@contextmanager
def _setup(
    out: _Out, overwrite: bool, workers: int | None = None, scheduler: str | None = None
) -> Iterator[Setup]:
    with bars(sys.stderr) as progress:
        yield Setup(out, overwrite, Workers(workers, scheduler), progress)


def study(
    case: CaseLike,
    *,
    method: str | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    set: _Changes = None,
    seed: int | None = None,
    out: _Out = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Run:
    """Plan, replay every year, and plan again until the plan holds.

    `run.summary["study"]["holds"]` says whether it does. The search's arguments are as in `plan`.
    """
    resolved = _case(case, set, {"seed": seed, **_search(method, gap, time_limit)})
    with _setup(out, overwrite, workers, scheduler) as setup:
        return studies.study(resolved, setup)


def plan(
    case: CaseLike,
    *,
    method: str | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    set: _Changes = None,
    seed: int | None = None,
    out: _Out = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Run:
    """Choose what to build, and compare it with buying all power and heating with boilers.

    `method` is `decomposition`, `iaga` or `exhaustive`; `gap` is a fraction and `time_limit` in
    seconds. `run.summary["plan"]["keeps_limits"]` is false if the best plan still breaks a limit.
    Raises NoPlanError if the case's rules contradict each other.
    """
    resolved = _case(case, set, {"seed": seed, **_search(method, gap, time_limit)})
    with _setup(out, overwrite, workers, scheduler) as setup:
        return commands.plan(resolved, setup)


def simulate(
    case: CaseLike,
    *,
    plan: PlanLike = None,
    year: int = 1,
    start: int = 0,
    hours: int | None = None,
    faults: bool = True,
    outages: Sequence[commands.OutageLike] = (),
    strategies: Mapping[str, Strategy | str] | None = None,
    set: _Changes = None,
    seed: int | None = None,
    out: _Out = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Run:
    """Replay `hours` hours of one year from hour `start`; by default the whole year.

    `faults` draws random faults. `outages` adds scripted ones, each as `("line:7", hour,
    duration_h)` or `"line:7,100,3"`. `strategies` gives microgrids, by name, their own `Strategy`.
    """
    resolved = _case(case, set, {"seed": seed})
    episode = commands.episode(
        resolved, open_plan(resolved, plan), year, start, hours, outages,
        faults=faults, strategies=strategies or {},
    )  # fmt: skip
    with _setup(out, overwrite, workers, scheduler) as setup:
        return commands.simulate(episode, setup)


def reliability(
    case: CaseLike,
    *,
    plan: PlanLike = None,
    year: int = 1,
    set: _Changes = None,
    out: _Out = None,
    overwrite: bool = False,
) -> Run:
    """Enumerate every single fault over the year's load levels.

    The run has the tables `components`, `load_points` and `zones`.
    """
    resolved = open_case(case, set)
    with _setup(out, overwrite) as setup:
        return commands.reliability(resolved, open_plan(resolved, plan), year, setup)


def snapshot(
    run: Run | str | Path,
    *,
    hour: int,
    year: int | None = None,
    out: _Out = None,
    overwrite: bool = False,
) -> Any:
    """A recorded hour as a pandapower net, ready for `runpp`; saved as JSON if `out` is given."""
    net = snapshots.snapshot(run if isinstance(run, Run) else Run(run), hour, year)
    if out is not None:
        snapshots.save(net, Path(out), overwrite)
    return net


def check(case: CaseLike, *, plan: PlanLike = None, set: _Changes = None) -> Checked:
    """Read a case, and a plan if one is given. Raises InputError with every fault found."""
    resolved = open_case(case, set)
    open_plan(resolved, plan)
    return check_case(resolved)


def series(
    file: str | Path, *, column: str | None = None, time_zone: str | None = None, **options: Any
) -> RawSeries:
    """Read a time series file as a case would, before any resampling.

    The result has `values` (a pandas Series on UTC interval starts), `column`, `unit`, `notes`
    and `summary()`. `options` are those of a series in `case.toml`.
    """
    return read_series(Path(file), column, time_zone, **options)
