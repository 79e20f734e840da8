"""One run, from its inputs to its finished folder. An interrupted run resumes from its parts."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from pydantic import TypeAdapter, ValidationError

from dcnep.model.case import Case
from dcnep.model.errors import StorageError
from dcnep.model.hourly import HOURLY
from dcnep.model.io.run.names import PARTS, hourly_file
from dcnep.model.io.run.reader import EXTREMES, REPORT, Run
from dcnep.model.io.run.writer import RunWriter, fingerprint
from dcnep.model.io.storing import read_parquet
from dcnep.model.plan import Plan
from dcnep.model.system import System
from dcnep.operation.reliability.enumeration import Reliability
from dcnep.planner.planning import PlanningResult, plan_case
from dcnep.planner.pricing.evaluation import Faults
from dcnep.planner.pricing.feedback import ReplayFeedback
from dcnep.planner.pricing.years import YearResult
from dcnep.scenarios.cosim.clock import replay_year
from dcnep.scenarios.cosim.episode import Episode
from dcnep.scenarios.cosim.replay import ReplayResult, planned_figures
from dcnep.scenarios.kept import kept_years
from dcnep.scenarios.parallel.progress import Progress
from dcnep.scenarios.parallel.workers import Workers
from dcnep.scenarios.planned_years import pricing_file
from dcnep.scenarios.results import Results
from dcnep.simulators.recording.table_files import ALWAYS, tables_written

_T = TypeVar("_T")
_FIGURES = "year.json"
_adapter: Callable[[type], TypeAdapter[Any]] = cache(TypeAdapter)
_log = logging.getLogger("dcnep")
Replayer = Callable[[Episode, YearResult | None, Path], ReplayResult]


@dataclass(frozen=True)
class Setup:
    """Where a run goes and where it is computed. None of it changes the results."""

    out: str | Path | None = None
    overwrite: bool = False
    workers: Workers = field(default_factory=Workers)
    progress: Progress = field(default_factory=Progress)
    report: bool = True
    inputs: frozenset[Path] = frozenset()
    """The files that the command reads. The run is refused if it would replace one."""


def note_reuse(writer: RunWriter) -> Run:
    """Tell the user that the folder already holds this run, and return that run."""
    _log.warning("%s already holds this run; --overwrite computes it again.", writer.folder)
    return Run(writer.folder)


def _to_json(thing: Any) -> bytes:
    return _adapter(type(thing)).dump_json(thing)


class Job:
    """One run in progress, with the steps that commands combine: plan, replay and reliability.

    Each finished plan and replayed year is stored as a part, and loaded if the run is repeated.
    """

    def __init__(self, case: Case, command: str, options: Mapping[str, Any], setup: Setup) -> None:
        self.case, self.setup = case, setup
        self.writer = RunWriter(case, command, options, setup.out, setup.overwrite, setup.inputs)
        self.results = Results(case)
        self._replayed: list[Episode] = []
        self._planners_faults: Faults | None = None

    def run(self, work: Callable[["Job"], None]) -> Run:
        """Do the work, unless the folder already holds it, and finish the folder.

        An interrupted search gives its best plan, and leaves the folder unfinished.
        """
        with self.writer as writer:
            if writer.finished:
                return self._reused()
            work(self)
            results = self.results
            summary = {
                **results.summary,
                "warnings": [*dict.fromkeys(results.warnings)],
                "files": writer.write_tables(results.tables),
            }
            if results.summary.get("plan", {}).get("stopped") == "interrupt":
                _log.warning("Interrupted. %s", writer.how_to_resume)
                return writer.draft(summary)
            if self.setup.report:
                self._add_report(summary)
            return writer.finish(summary)

    def _reused(self) -> Run:
        """The finished run, with its report if that was skipped then and is wanted now."""
        run = note_reuse(self.writer)
        files, path = self.writer.files, run.folder / REPORT
        if self.setup.report and REPORT not in files and not path.exists():
            from dcnep.analysis.report import write_report

            write_report(run, path)
            files.seal([REPORT])
        return run

    def _add_report(self, summary: dict[str, Any]) -> None:
        """Write the report. A failure becomes a warning, so that the results are not lost."""
        from dcnep.analysis.report import write_report

        self.setup.progress.stage("Writing the report")
        self.writer.files.reserve([REPORT])
        try:
            write_report(self.writer.draft(summary), self.writer.folder / REPORT)
        except StorageError:
            raise
        except Exception as error:
            summary["warnings"].append(f"There is no report: {type(error).__name__}: {error}")
        else:
            summary["files"].append(REPORT)

    def _load_part(self, kind: type[_T], name: str, *beside: str) -> _T | None:
        """A finished part; None if it, or a file `beside` it, is missing or damaged."""
        if not self.writer.files.is_intact(name, *beside):
            return None
        try:
            return TypeAdapter(kind).validate_json((self.writer.folder / name).read_bytes())
        except ValidationError:  # written by a release with other fields
            return None

    def plan(
        self, feedback: ReplayFeedback | None, name: str = "plan", given: Plan | None = None
    ) -> PlanningResult:
        """Search for a plan, or price the `given` one; or load the stored part `name`."""
        part = f"{PARTS}/{name}.json"
        if (planned := self._load_part(PlanningResult, part)) is None:
            self.writer.files.check_room([part])
            self.setup.progress.stage("Planning")
            with self.setup.workers.for_planning() as executor:
                status = self.setup.progress.status
                faults = self._planners_faults = self._planners_faults or Faults(self.case)
                planned = plan_case(self.case, executor, feedback, status, given, faults)
            if planned.stopped != "interrupt":
                self.writer.write({part: _to_json(planned)})
        return planned

    def add_planning(self, planned: PlanningResult, given: bool = False) -> None:
        """Add plan and baseline to the results, and keep their years' pricing for later replays."""
        self.results.add_planning(planned, given)
        if planned.stopped != "interrupt":  # it is then that of representative days
            years = (
                (System(self.case, year, each.plan.standing(year)), priced)
                for each in (planned.baseline, planned.chosen)
                for year, priced in enumerate(each.forecast_years, 1)
            )
            self.writer.write(pricing_file(years))

    def replay(
        self,
        episodes: Sequence[Episode],
        planned: Sequence[YearResult] = (),
        replayer: Replayer = replay_year,
    ) -> list[ReplayResult]:
        """Replay years in parallel, and give each episode's result. No system is replayed twice.

        `planned` is the pricing of the first episodes' years, where the planner has made it.
        """
        writer, progress = self.writer, self.setup.progress
        writer.files.check_room(map(hourly_file, _stored_names(episodes[0]).values()))
        names = [_year_part(episode) for episode in episodes]
        # Of episodes with one system the first is run, so the baseline never changes the plan's.
        parts = {part: episodes[names.index(part)] for part in names}
        years = {
            p: self._load_part(ReplayResult, f"{p}/{_FIGURES}", *_year_tables(p)) for p in parts
        }
        waiting = {writer.folder / part: part for part in parts if years[part] is None}
        writer.files.reserve([name for part in waiting.values() for name in _year_tables(part)])
        progress.stage("Replaying", sum(len(parts[part].hours) for part in waiting.values()))
        priced = {part: planned[names.index(part)] for part in names[: len(planned)]}
        tasks = {f: partial(replayer, parts[p], priced.get(p)) for f, p in waiting.items()}
        advance = progress.advance if progress.shown else None
        for folder, replayed in self.setup.workers.each_into(tasks, advance):
            part, figures = waiting[folder], _to_json(replayed)
            writer.files.seal(_year_tables(part))
            writer.write({f"{part}/{_FIGURES}": figures})
            # As a resumed run would read them, so that both give the same results.
            years[part] = _adapter(ReplayResult).validate_json(figures)
        self._replayed = list(episodes)
        done = {part: year for part, year in years.items() if year is not None}
        return [_with_pricing(done[part], parts[part], priced.get(part)) for part in names]

    def add_replay(self, years: Sequence[ReplayResult], started: float) -> None:
        """Add the first episodes of the latest replay to the results, with their hourly tables."""
        self.results.add_replay(years, time.monotonic() - started)
        own = self._replayed[: len(years)]
        stored = _stored_names(own[0])
        self.writer.write_hourly(
            {stored[name]: [self._table(episode, name) for episode in own] for name in stored}
        )
        self.results.skip(*(name for name in HOURLY if stored.get(name) != name))
        violations = read_parquet(self.writer.folder / hourly_file("violations"))
        self.results.tables["violations"] = violations

    def violations(self, episode: Episode) -> pd.DataFrame:
        """The hourly table of that name, of an episode that has been replayed."""
        return read_parquet(self._table(episode, "violations"))

    def _table(self, episode: Episode, name: str) -> Path:
        return self.writer.folder / _year_part(episode) / f"{name}.parquet"

    def enumerate_faults(self, plan: Plan, years: Sequence[int]) -> list[Reliability]:
        """Enumerate the single faults of `plan` in each of `years`."""
        self.setup.progress.stage("Enumerating faults", len(years))
        found = []
        for system in (System(self.case, year, plan.standing(year)) for year in years):
            if self._planners_faults:
                found.append(self._planners_faults.of(system.year, system.standing))
            else:
                found.append(kept_years(self.case).faults.evaluate(system))
            self.setup.progress.advance()
        return found

    def add_reliability(self, plan: Plan, years: Sequence[int]) -> None:
        """Add the indices of `plan` in each of `years`."""
        self.results.add_reliability(self.enumerate_faults(plan, years))


def _with_pricing(
    replayed: ReplayResult, episode: Episode, year: YearResult | None
) -> ReplayResult:
    """A whole year that an earlier round replayed is compared with this round's pricing."""
    if year is None or not episode.pricing or len(episode.hours) < episode.case.hours:
        return replayed
    planned_eur, co2_t = planned_figures(year)
    return replace(replayed, planned_eur=planned_eur, planned_co2_t=co2_t)


def _stored_names(episode: Episode) -> dict[str, str]:
    """By table that is recorded. Extremes get a name of their own, lest someone add them up."""
    ending = EXTREMES if episode.extremes else ""
    return {n: n if n in ALWAYS else n + ending for n in tables_written(episode.tables)}


def _year_part(episode: Episode) -> str:
    """The order of building matters only within one place, where a later type replaces another."""
    standing = episode.plan.standing(episode.year)
    by_place = sorted(standing.items(), key=lambda each: (each[0].kind, each[0].location))
    return f"{PARTS}/year-{episode.year}-{fingerprint(by_place, episode.case.digest)}"


def _year_tables(part: str) -> list[str]:
    return [f"{part}/{name}.parquet" for name in HOURLY]
