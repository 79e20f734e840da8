"""One command over a grid of values and seeds, with confidence intervals."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dcnep.analysis.confidence_intervals import statistics
from dcnep.model.case import Case
from dcnep.model.errors import InputError, Problem, nearest
from dcnep.model.io.notebook import number, panel
from dcnep.model.io.run.files import RunFiles
from dcnep.model.io.run.headlines import scenario_failures
from dcnep.model.io.run.names import POINTS
from dcnep.model.io.run.reader import REPORT, Run
from dcnep.model.io.run.writer import RunWriter
from dcnep.scenarios.cosim.episode import Episode, OutageLike, episode
from dcnep.scenarios.inputs import CaseLike, PlanLike, open_case, open_plan
from dcnep.scenarios.job import Setup, note_reuse
from dcnep.scenarios.named_files import named_files
from dcnep.scenarios.parallel.workers import Workers
from dcnep.scenarios.plannable import check_plannable
from dcnep.scenarios.workflows import plan as plan_workflow
from dcnep.scenarios.workflows import study
from dcnep.scenarios.workflows.compare import figures
from dcnep.scenarios.workflows.simulate import episode_options, simulate

MOST_RUNS = 1000
HEADLINE_FIGURES = (
    *("replayed_saving", "replayed_cost", "total_cost", "saving", "operating_cost"),
    *("interruption_cost", "unserved_heat_cost", "violation_hours"),
    *("traded_mwh", "shed_mwh", "unserved_heat_mwh", "mwri"),
)
_COMMANDS: dict[str, Callable[[Any, Setup], Run]] = {
    "simulate": simulate,
    "plan": plan_workflow.plan,
    "study": study.study,
}


@dataclass(frozen=True)
class Window:
    """What each point replays."""

    plan: PlanLike = None
    year: int = 1
    start: int = 0
    hours: int | None = None
    outages: Sequence[OutageLike] = ()
    faults: bool = True


@dataclass(frozen=True)
class Sweep:
    """A finished sweep, as `sweep` returns it.

    Attributes
    ----------
    folder : Path
        Where it is stored.
    table : pandas.DataFrame
        A row for each `point` and `figure`: the `mean` over the seeds, with its 95 % confidence
        interval from `low` to `high`; and `difference`, `difference_low` and `difference_high`
        against the first point, taken seed by seed.
    results : pandas.DataFrame
        A row for each point and seed, with its figures, and its folder's name under `run`.
    runs : list of Run
        In the order of `results`.
    warnings : list of str
        Those of all its runs.

    Examples
    --------
    >>> gas = {"prices.gas_eur_per_mwh": [30, 60]}
    >>> done = dcnep.sweep("bus9-small", vary=gas, hours=2, workers=1, out="runs/gas")
    >>> cost = done.table.query("figure == 'operating_cost'").set_index("point")
    >>> bool(cost.difference[2] > 0)
    True
    """

    folder: Path
    table: pd.DataFrame
    results: pd.DataFrame
    runs: list[Run]
    warnings: list[str]

    def _repr_html_(self) -> str:
        labels = point_labels(self)
        means = pd.DataFrame({"point": labels}, index=self.results.point.unique())
        for name in HEADLINE_FIGURES:
            if len(rows := self.table[self.table.figure == name].set_index("point")):
                cells = map(plus_minus, rows["mean"], rows.high)
                means[name] = pd.Series(list(cells), rows.index)
        # The seed changes no limit, so a point's first run speaks for all of them.
        firsts = self.results.drop_duplicates("point").index
        widened = [
            f"Point {label} is judged at widened limits: {'; '.join(limits)}."
            for label, row in zip(labels, firsts, strict=True)
            if (limits := self.runs[row].case.settings.grid.widened())
        ]
        title = f"{self.runs[0].summary['case']}: sweep"
        lines = [points_and_seeds(self), f"In {self.folder}"]
        return panel(title, lines, {"Main figures": means}, [*self.warnings, *widened])

    @classmethod
    def of(cls, run: Run) -> "Sweep":
        """Open a stored sweep.

        Parameters
        ----------
        run : Run
            The sweep's folder, opened as a run.

        Returns
        -------
        Sweep
            Its tables and runs.

        Examples
        --------
        >>> gas = {"prices.gas_eur_per_mwh": [30, 60]}
        >>> done = dcnep.sweep("bus9-small", vary=gas, hours=2, workers=1, out="runs/gas")
        >>> len(dcnep.Sweep.of(dcnep.Run("runs/gas")).runs)
        2
        """
        results = run.table("results")
        runs = [Run(run.folder / POINTS / name) for name in results.run]
        return cls(run.folder, run.table("statistics"), results, runs, run.summary["warnings"])


def sweep(
    case: CaseLike,
    changes: Mapping[str, Any],
    vary: Mapping[str, Iterable[Any]],
    seeds: int,
    command: str,
    window: Window,
    setup: Setup,
) -> Sweep:
    """Check every point, then run those that the folder does not hold yet."""
    _check_command(command, window, vary)
    points = _points(vary, seeds)
    rows, subjects = [], {}
    for point, subject in enumerate(_checked(case, changes, points, command, window), 1):
        first = _case_of(subject).settings.seed
        labels = {key: _label(value) for key, value in points[point - 1].items()}
        for seed in range(first, first + seeds):
            rows.append({"point": point, **labels, "seed": seed, "run": f"{point}-seed-{seed}"})
            subjects[f"{point}-seed-{seed}"] = _seeded(subject, seed)
    firsts = list(subjects.values())[::seeds]
    named = [
        [_case_of(each).digest, isinstance(each, Episode) and episode_options(each)]
        for each in firsts
    ]
    options = {"command": command, "seeds": seeds, "points": named, "runs": rows}
    inputs = setup.inputs.union(
        *(named_files(case, each.get("plan", window.plan), [changes, each]) for each in points)
    )
    writer = RunWriter(
        _case_of(firsts[0]), "sweep", options, setup.out, setup.overwrite,
        inputs, dict.fromkeys(subjects, command),
    )  # fmt: skip
    with writer:
        if writer.finished:
            return Sweep.of(note_reuse(writer))
        # A report takes 5 MB, so only each point's first seed gets one.
        run_in, folder = partial(_run_in, _COMMANDS[command]), writer.folder / POINTS
        jobs = {
            folder / name: partial(run_in, subject, position % seeds == 0)
            for position, (name, subject) in enumerate(subjects.items())
        }
        _run_all(jobs, setup)
        return _finish(writer, pd.DataFrame(rows), list(vary))


def _check_command(command: str, window: Window, vary: Mapping[str, Any]) -> None:
    if command not in _COMMANDS:
        message = f"{command!r} cannot be swept"
        raise InputError(Problem(message, nearest(command, _COMMANDS), field="--command"))
    if command != "simulate" and (window.plan is not None or "plan" in vary or window != Window()):
        message = f"In a sweep, `{command}` finds its own plan, over whole years"
        remedy = "Leave out --plan, --year, --start, --hours, --outage and --no-faults."
        raise InputError(Problem(message, remedy, field="--command"))


def _points(vary: Mapping[str, Iterable[Any]], seeds: int) -> list[dict[str, Any]]:
    if not isinstance(seeds, int) or seeds < 1:
        raise InputError(Problem(f"{seeds!r} is no number of seeds", "Give 1 or more.", "--seeds"))
    values = {}
    for key, given in vary.items():
        listed = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        values[key] = list(islice(given, MOST_RUNS + 1)) if listed else []
        if not values[key]:
            remedy = "Give a list, as in --vary economics.load_growth=0,0.02,0.04."
            raise InputError(Problem("There are no values", remedy, "--vary", field=key))
        if key == "seed":
            remedy = "Give their number with --seeds, and the first with --seed."
            raise InputError(Problem("Seeds are not points", remedy, "--vary", field=key))
    if seeds * math.prod(map(len, values.values())) > MOST_RUNS:
        message = f"Points times seeds come to more than {MOST_RUNS:,} runs"
        raise InputError(Problem(message, "Give fewer, or split the sweep.", "--vary"))
    return [dict(zip(values, chosen, strict=True)) for chosen in product(*values.values())]


def _checked(
    case: CaseLike,
    changes: Mapping[str, Any],
    points: Sequence[Mapping[str, Any]],
    command: str,
    window: Window,
) -> list[Case | Episode]:
    subjects: list[Case | Episode] = []
    problems: list[Problem] = []
    for point in points:
        try:
            own = open_case(case, {**changes, **{k: v for k, v in point.items() if k != "plan"}})
            if command == "simulate":
                plan = open_plan(own, point.get("plan", window.plan))
                span = (window.year, window.start, window.hours, window.outages)
                subjects.append(episode(own, plan, *span, faults=window.faults))
            else:
                check_plannable(own)
                subjects.append(own)
        except InputError as error:
            problems += (
                replace(p, file="--vary") if p.file == "--set" and p.field in point else p
                for p in error.problems
            )
    if problems:
        raise InputError(*dict.fromkeys(problems))
    return subjects


def _label(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, pd.DataFrame):
        return f"table of {len(value)} rows"
    return value if isinstance(value, int | float) else str(value)


def _case_of(subject: Case | Episode) -> Case:
    return subject.case if isinstance(subject, Episode) else subject


def _seeded(subject: Case | Episode, seed: int) -> Case | Episode:
    case = _case_of(subject)
    case = replace(case, settings=case.settings.model_copy(update={"seed": seed}))
    return replace(subject, case=case) if isinstance(subject, Episode) else case


def _run_all(jobs: Mapping[Path, Callable[[Path], None]], setup: Setup) -> None:
    waiting = {folder: job for folder, job in jobs.items() if not RunFiles(folder).is_whole()}
    if setup.workers.scheduler:  # its workers start anew, and send back whole folders
        for folder in filter(Path.exists, waiting):
            RunFiles(folder).clear()
    setup.progress.stage("Sweeping", len(waiting))
    for _ in setup.workers.each_into(waiting):
        setup.progress.advance()


def _run_in(command: Callable[[Any, Setup], Run], subject: Any, report: bool, folder: Path) -> None:
    setup = Setup(folder, overwrite=True, workers=Workers(1), report=report)
    if not command(subject, setup).finished:
        raise KeyboardInterrupt


def _finish(writer: RunWriter, rows: pd.DataFrame, keys: list[str]) -> Sweep:
    runs = [Run(writer.folder / POINTS / name) for name in rows.run]
    found = pd.DataFrame([figures(run) for run in runs])
    table = statistics(rows[["point", "seed"]].join(found))
    table = rows[["point", *keys]].drop_duplicates("point").merge(table, on="point")
    warnings = [text for run in runs for text in run.summary["warnings"]]
    warnings += (
        f"The plan of {run.folder.name} does not keep every limit."
        for run in runs
        if not run.summary.get("plan", {}).get("keeps_limits", True)
    )
    warnings += (f"{run.folder.name}: {f}" for run in runs for f in scenario_failures(run.summary))
    files = writer.write_tables({"results": rows.join(found), "statistics": table})
    summary = {"warnings": [*dict.fromkeys(warnings)], "files": [*files, REPORT]}
    writer.files.reserve([REPORT])
    write_sweep_report(Sweep.of(writer.draft(summary)), writer.folder / REPORT)
    return Sweep.of(writer.finish(summary))


def write_sweep_report(done: Sweep, path: Path) -> None:
    """The points side by side: their means, and the run of each one's first seed."""
    from dcnep.analysis.report import write_comparison

    firsts = done.results.drop_duplicates("point")
    means = done.table.pivot_table("mean", "point", "figure", sort=False).reset_index(drop=True)
    means.insert(0, "run", point_labels(done))
    write_comparison([done.runs[row] for row in firsts.index], means, path)


def point_labels(done: Sweep) -> list[str]:
    """Each point's number, with the values that make it."""
    firsts = done.results.drop_duplicates("point").set_index("point")
    varied = firsts.iloc[:, : firsts.columns.get_loc("seed")].astype(str)
    return [
        " ".join([str(point), *(f"{key}={value}" for key, value in values.items())])
        for point, values in varied.iterrows()
    ]


def points_and_seeds(done: Sweep) -> str:
    """How many points there are, and what their figures are means of."""
    points, seeds = done.results.point.nunique(), done.results.seed.nunique()
    if seeds > 1:
        return f"{points} points; means over {seeds} seeds +- their 95 % confidence interval"
    return f"{points} points; one seed, so no intervals (--seeds gives more)"


def plus_minus(mean: float, high: float) -> str:
    """A mean with the half width of its confidence interval, if it has one."""
    return number(mean) if pd.isna(high) else f"{number(mean)} +- {number(high - mean)}"
