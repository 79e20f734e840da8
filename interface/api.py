"""The public functions: one for each command."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from dcnep.arguments import Changes, Out, RunLike, as_path, as_run, changes, setup
from dcnep.checking import Checked, check, new, series
from dcnep.docstrings import with_shared_parameters
from dcnep.model.errors import DcnepError, InputError, NoPlanError
from dcnep.model.io.run.files import check_apart
from dcnep.model.io.run.reader import Run
from dcnep.operation.trading.strategy import Outlook, Request, Strategy
from dcnep.scenarios.cosim.episode import OutageLike, episode, hour_range
from dcnep.scenarios.cosim.world import OpenWorld
from dcnep.scenarios.inputs import CaseLike, PlanLike, open_case, open_plan
from dcnep.scenarios.kept import open_kept_case
from dcnep.scenarios.named_files import named_files
from dcnep.scenarios.workflows import compare as compare_workflow
from dcnep.scenarios.workflows import plan as plan_workflow
from dcnep.scenarios.workflows import reliability as reliability_workflow
from dcnep.scenarios.workflows import report as report_workflow
from dcnep.scenarios.workflows import simulate as simulate_workflow
from dcnep.scenarios.workflows import snapshot as snapshot_workflow
from dcnep.scenarios.workflows import study as study_workflow
from dcnep.scenarios.workflows import sweep as sweep_workflow
from dcnep.scenarios.workflows import trades as trades_workflow
from dcnep.scenarios.workflows.compare import Comparison
from dcnep.scenarios.workflows.sweep import Sweep

__all__ = [
    "Checked",
    "Comparison",
    "DcnepError",
    "InputError",
    "NoPlanError",
    "Outlook",
    "Request",
    "Run",
    "Strategy",
    "Sweep",
    "World",
    "check",
    "compare",
    "new",
    "plan",
    "reliability",
    "report",
    "series",
    "simulate",
    "snapshot",
    "study",
    "sweep",
    "trades",
]


@with_shared_parameters
def study(
    case: CaseLike,
    *,
    plan: PlanLike = None,
    method: str | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    set: Changes = None,
    variant: str | None = None,
    seed: int | None = None,
    out: Out = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Run:
    """Plan, replay every year of plan and baseline, and plan again until the plan holds.

    Both meet the same faults. The plan is also replayed in the hardest year of each demand
    scenario above the forecast. The days on which it breaks a limit go back to the planner, for at
    most `planning.rounds` rounds.

    Parameters
    ----------
    {case}
    plan : str, Path, Run or pandas.DataFrame, optional
        A plan to prove, in any form that `simulate` takes. It is replayed once and never changed;
        only the baseline is searched for. By default the plan is searched for too.
    {search}
    {changes}
    {out}
    {workers}

    Returns
    -------
    Run
        The last plan, with its costs and its hourly replay. `summary["study"]["holds"]` says
        whether it keeps every limit, and `summary["study"]["replayed_saving"]` what it saves.

    Raises
    ------
    {bad_input}
    {no_plan}

    Examples
    --------
    >>> small = {"economics.years": 1, "trading.enabled": False}
    >>> run = dcnep.study("bus9-small", set=small, gap=0.05)
    >>> run.summary["study"]["holds"], run.summary["replay"]["years"]
    (True, [1])
    """
    search = {"method": method, "gap": gap, "time_limit": time_limit}
    resolved = open_case(case, changes(set, variant=variant, seed=seed, **search))
    given = None if plan is None else open_plan(resolved, plan)
    with setup(out, overwrite, workers, scheduler, named_files(case, plan, set)) as where:
        return study_workflow.study(resolved, where, given)


@with_shared_parameters
def plan(
    case: CaseLike,
    *,
    method: str | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    set: Changes = None,
    variant: str | None = None,
    seed: int | None = None,
    out: Out = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Run:
    """Choose what to build, and compare it with buying all power and heating with boilers.

    Plans are priced on representative days. `study` also replays every hour.

    Parameters
    ----------
    {case}
    {search}
    {changes}
    {out}
    {workers}

    Returns
    -------
    Run
        The best plan, its ledger and the baseline's. `summary["plan"]["keeps_limits"]` is false
        if it still breaks a limit. After Ctrl-C it is the best so far, and `finished` is false.

    Raises
    ------
    {bad_input}
    {no_plan}

    Examples
    --------
    >>> run = dcnep.plan("bus9-small", set={"economics.years": 1}, gap=0.05, out="runs/plan")
    >>> list(run.plan.columns)
    ['year', 'kind', 'type', 'location', 'count', 'cost']
    >>> run.summary["plan"]["total_cost"] <= run.summary["plan"]["baseline_cost"]
    True
    """
    search = {"method": method, "gap": gap, "time_limit": time_limit}
    resolved = open_case(case, changes(set, variant=variant, seed=seed, **search))
    with setup(out, overwrite, workers, scheduler, named_files(case, None, set)) as where:
        return plan_workflow.plan(resolved, where)


@with_shared_parameters
def simulate(
    case: CaseLike,
    *,
    plan: PlanLike = None,
    year: int = 1,
    start: int = 0,
    hours: int | None = None,
    faults: bool = True,
    outages: Sequence[OutageLike] = (),
    strategies: Mapping[str, Strategy | str] | None = None,
    report: bool = True,
    enumeration: bool = True,
    pricing: bool = True,
    tables: Sequence[str] | None = None,
    extremes: bool = False,
    set: Changes = None,
    variant: str | None = None,
    seed: int | None = None,
    out: Out = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Run:
    """Replay one year of a plan, or a part of it, hour by hour.

    Each hour has the operator's dispatch, the microgrids' trades, an AC power flow and the flow
    in the heat networks.

    Parameters
    ----------
    {case}
    {plan}
    {year}
    {hours}
    {faults}
    {strategies}
    report : bool, default True
        Whether to write `report.html`. `dcnep.report` can write it later.
    enumeration : bool, default True
        Whether to enumerate the year's faults, for `summary["reliability"]` and its tables.
    pricing : bool, default True
        Whether the planner prices the same hours. If not, `planned_operating_cost` and
        `planned_co2_t` are None. The replay is the same either way.
    tables : sequence of str, optional
        The hourly tables to record, such as `["buses"]`, beside `system`, `units`, `microgrids`,
        `trades` and `violations`, which the verdict needs. By default all.
    extremes : bool, default False
        Of those further tables, keep only the hours in which a figure of an element is least or
        greatest. They are then named as in `buses_extremes`.
    {changes}
    {out}
    {workers}

    Returns
    -------
    Run
        The hourly tables, costs and events. A broken limit raises nothing: read
        `summary["replay"]["holds"]`.

    Raises
    ------
    {bad_input}

    Examples
    --------
    Six hours, with line 1 out for three hours from hour 2:

    >>> run = dcnep.simulate("bus9-small", hours=6, outages=["line:1,2,3"], out="runs/fault")
    >>> run.summary["replay"]["fault_hours"]
    3
    >>> round(run.summary["replay"]["shed_mwh"], 1)
    7.6
    """
    resolved = open_kept_case(case, changes(set, variant=variant, seed=seed))
    chosen = episode(
        resolved, open_plan(resolved, plan), year, start, hours, outages,
        faults=faults, strategies=strategies or {}, pricing=pricing, extremes=extremes,
        tables=[tables] if isinstance(tables, str) else tables,
    )  # fmt: skip
    with setup(out, overwrite, workers, scheduler, named_files(case, plan, set)) as where:
        where = replace(where, report=report)
        return simulate_workflow.simulate(chosen, where, enumeration=enumeration)


@with_shared_parameters
class World(OpenWorld):
    """The mosaik world of `simulate`, to which you can add simulators before you `run` it.

    A step is one hour, and time 0 is the hour `start`. A world runs once. As a context manager,
    it closes itself.

    Parameters
    ----------
    {case}
    {plan}
    {year}
    {hours}
    {faults}
    {strategies}
    simulators : mapping of str to mapping, optional
        Replacements for standard simulators, by name, each a mosaik configuration such as
        `{"python": "module:Class"}`.
    {changes}

    Attributes
    ----------
    entities : dict of str to mosaik entity
        `conditions`, `contingencies`, `operator`, `heat_network`, `grid` and `recorder`, and each
        microgrid and unit by its name; where that is taken, as `microgrid:NAME` or `unit:NAME`.

    Raises
    ------
    InputError
        If the case or an argument cannot be used.

    Examples
    --------
    >>> with dcnep.World("bus9-small", hours=2) as world:
    ...     "brewery" in world.entities
    True
    """

    def __init__(
        self,
        case: CaseLike,
        *,
        plan: PlanLike = None,
        year: int = 1,
        start: int = 0,
        hours: int | None = None,
        faults: bool = True,
        outages: Sequence[OutageLike] = (),
        strategies: Mapping[str, Strategy | str] | None = None,
        simulators: Mapping[str, Mapping[str, Any]] | None = None,
        set: Changes = None,
        variant: str | None = None,
        seed: int | None = None,
    ) -> None:
        resolved = open_case(case, changes(set, variant=variant, seed=seed))
        chosen = episode(
            resolved, open_plan(resolved, plan), year, start, hours, outages,
            faults=faults, strategies=strategies or {}, simulators=simulators or {},
        )  # fmt: skip
        self._inputs = named_files(case, plan, set)
        super().__init__(chosen)

    @with_shared_parameters
    def run(self, *, out: Out = None, overwrite: bool = False) -> Run:
        """Run all hours, in this process, and end the simulators.

        Parameters
        ----------
        {out}

        Returns
        -------
        Run
            An ordinary run, like that of `simulate`.

        Raises
        ------
        DcnepError
            If the world has run or was closed.

        Examples
        --------
        >>> dcnep.World("bus9-small", hours=2).run().summary["replay"]["hours"]
        2
        """
        with setup(out, overwrite, inputs=self._inputs) as where:
            return self._run(where)


@with_shared_parameters
def reliability(
    case: CaseLike,
    *,
    plan: PlanLike = None,
    year: int = 1,
    set: Changes = None,
    variant: str | None = None,
    seed: int | None = None,
    out: Out = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Run:
    """Enumerate every single fault over the year's load levels.

    Nothing is drawn, and one core is enough: `seed`, `workers` and `scheduler` are taken so that
    scripts can pass them to every function.

    Parameters
    ----------
    {case}
    {plan}
    {year}
    {changes}
    {out}
    {workers}

    Returns
    -------
    Run
        The expected indices in `summary["reliability"]`, and the tables `components`,
        `load_points` and `zones`.

    Raises
    ------
    {bad_input}

    Examples
    --------
    >>> run = dcnep.reliability("bus9-small")
    >>> round(run.summary["reliability"]["saidi_h"], 1)
    2.7
    """
    resolved = open_kept_case(case, changes(set, variant=variant, seed=seed))
    with setup(out, overwrite, workers, scheduler, named_files(case, plan, set)) as where:
        return reliability_workflow.reliability(resolved, open_plan(resolved, plan), year, where)


@with_shared_parameters
def trades(
    case: CaseLike,
    *,
    plan: PlanLike = None,
    year: int = 1,
    start: int = 0,
    hours: int | None = None,
    set: Changes = None,
    variant: str | None = None,
    seed: int | None = None,
    out: Out = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Run:
    """Find how much each microgrid can sell to each load bus, hour by hour.

    Parameters
    ----------
    {case}
    {plan}
    {year}
    {hours}
    {changes}
    {out}
    {workers}

    Returns
    -------
    Run
        The hourly table `transfers`, and the table `transfer_peak` for the peak hour. In both,
        `feasible_mw` is what the grid allows and `optimal_mw` what is worth trading.

    Raises
    ------
    {bad_input}

    Examples
    --------
    >>> run = dcnep.trades("bus9-small", hours=2)
    >>> sorted(run.table("transfer_peak").seller.unique())
    ['brewery', 'cannery', 'chemicals', 'paper_mill']
    """
    resolved = open_case(case, changes(set, variant=variant, seed=seed))
    built, span = open_plan(resolved, plan), hour_range(resolved, start, hours)
    with setup(out, overwrite, workers, scheduler, named_files(case, plan, set)) as where:
        return trades_workflow.trades(resolved, built, year, span, where)


@with_shared_parameters
def sweep(
    case: CaseLike,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int = 1,
    command: str = "simulate",
    plan: PlanLike = None,
    year: int = 1,
    start: int = 0,
    hours: int | None = None,
    faults: bool = True,
    outages: Sequence[OutageLike] = (),
    set: Changes = None,
    variant: str | None = None,
    seed: int | None = None,
    out: Out = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Sweep:
    """Run one command for every combination of values, each under the same seeds.

    A combination is a *point*. All points are checked before any runs. `plan`, `year`, `start`,
    `hours`, `faults` and `outages` are for `command="simulate"` only.

    Parameters
    ----------
    {case}
    vary : mapping of str to iterable, optional
        The values to try for each key. A key is one that `set` takes, or `variant`, or `plan`. By
        default there is one point.
    seeds : int, default 1
        How many seeds each point runs under, counted up from `seed`. Two or more give confidence
        intervals.
    command : {"simulate", "plan", "study"}, default "simulate"
        What to run at each point.
    {plan}
    {year}
    {hours}
    {faults}
    {changes}
    {out}
    {workers}

    Returns
    -------
    Sweep
        Each run's figures, their means, and the differences from the first point.

    Raises
    ------
    InputError
        If any point cannot be used, or points times seeds come to more than 1,000.

    Examples
    --------
    >>> gas = {"prices.gas_eur_per_mwh": [30, 60]}
    >>> done = dcnep.sweep("bus9-small", vary=gas, hours=2, workers=1, out="runs/gas")
    >>> done.results[["point", "prices.gas_eur_per_mwh", "seed"]]
       point  prices.gas_eur_per_mwh  seed
    0      1                      30     0
    1      2                      60     0
    """
    window = sweep_workflow.Window(plan, year, start, hours, outages or (), faults)
    common = changes(set, variant=variant, seed=seed)
    with setup(out, overwrite, workers, scheduler) as where:
        return sweep_workflow.sweep(case, common, vary or {}, seeds, command, window, where)


def compare(
    *runs: RunLike | Sequence[RunLike], out: Out = None, overwrite: bool = False
) -> Comparison:
    """Put runs side by side, in a table and in an HTML file.

    Parameters
    ----------
    *runs : Run, str, Path or a sequence of them
        Two or more runs, or their folders. The report shows differences from the first.
    out : str or Path, optional
        The HTML file, or a folder for it. By default a new file under `runs/`.
    overwrite : bool, default False
        Replace the file `out` if it exists.

    Returns
    -------
    Comparison
        The runs' figures, and the inputs in which they differ.

    Raises
    ------
    InputError
        If there are fewer than two runs, one is a sweep, or the file exists.

    Examples
    --------
    >>> calm = dcnep.simulate("bus9-small", hours=6, faults=False, out="runs/calm")
    >>> run = dcnep.simulate("bus9-small", hours=6, outages=["line:1,2,3"], out="runs/fault")
    >>> dcnep.compare(calm, run).table[["run", "shed_mwh"]].round(1)
         run  shed_mwh
    0   calm       0.0
    1  fault       7.6
    """
    groups = ([each] if isinstance(each, Run | str | Path) else each for each in runs)
    return compare_workflow.compare(
        [as_run(r) for group in groups for r in group], as_path(out), overwrite
    )


def report(run: RunLike, *, out: Out = None, overwrite: bool = False) -> Path:
    """Write a run's HTML report anew.

    Parameters
    ----------
    run : Run, str or Path
        A run or a sweep's folder.
    out : str or Path, optional
        The file to write, or an existing folder for it. By default the run's own `report.html`,
        which is always replaced.
    overwrite : bool, default False
        Replace the file `out` if it exists.

    Returns
    -------
    Path
        The report: one file that works offline.

    Raises
    ------
    InputError
        If `run` is not a finished run, or the file exists.

    Examples
    --------
    >>> run = dcnep.simulate("bus9-small", hours=6, outages=["line:1,2,3"], out="runs/fault")
    >>> dcnep.report(run, out="fault.html").name
    'fault.html'
    """
    return report_workflow.report(as_run(run), as_path(out), overwrite)


def snapshot(
    run: RunLike,
    *,
    hour: int,
    year: int | None = None,
    out: Out = None,
    overwrite: bool = False,
) -> Any:
    """Rebuild a recorded hour as a pandapower net, ready for `runpp`.

    In an hour with switching it is the state that lasted longest.

    Parameters
    ----------
    run : Run, str or Path
        A run of `simulate` or `study`, or its folder.
    hour : int
        The hour, counted from 0 at the start of the year. [h]
    year : int, optional
        The year, counted from 1. By default the run's first.
    out : str or Path, optional
        A file to save the net in, as pandapower JSON. By default none is written.
    overwrite : bool, default False
        Replace the file `out` if it exists.

    Returns
    -------
    pandapower.pandapowerNet
        The grid with that hour's loads, injections, switches and taps.

    Raises
    ------
    InputError
        If the run did not replay that hour, or the file exists.

    Examples
    --------
    >>> import pandapower
    >>> run = dcnep.simulate("bus9-small", hours=6, outages=["line:1,2,3"], out="runs/fault")
    >>> net = dcnep.snapshot(run, hour=0)
    >>> pandapower.runpp(net, numba=False)
    >>> bool(net.res_bus.vm_pu.min() > 0.95)
    True
    """
    stored = as_run(run)
    net = snapshot_workflow.snapshot(stored, hour, year)
    if (path := as_path(out)) is not None:
        check_apart(path, [stored])
        snapshot_workflow.save(net, path, overwrite)
    return net
