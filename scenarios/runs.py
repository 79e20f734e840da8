"""One run from its inputs to its finished folder, resuming from any parts that are there."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from pydantic import TypeAdapter

from dcnep.model.case import Case
from dcnep.model.errors import InputError, Problem, StorageError
from dcnep.model.hourly import HOURLY
from dcnep.model.plan import Plan
from dcnep.model.run import REPORT, Run
from dcnep.model.run_writer import RunWriter, fingerprint, write_whole
from dcnep.model.system import System
from dcnep.operation.faults.enumeration import FaultStudy
from dcnep.planner.planning import Planned, plan_case
from dcnep.planner.years import Lessons
from dcnep.scenarios.clock import replay_year
from dcnep.scenarios.progress import Progress
from dcnep.scenarios.replay import Replayed
from dcnep.scenarios.results import Results
from dcnep.scenarios.wiring import Episode
from dcnep.scenarios.workers import Workers

_T = TypeVar("_T")
_FIGURES = "year.json"
_log = logging.getLogger("dcnep")
Replayer = Callable[[Episode, Lessons | None, Path], Replayed]


@dataclass(frozen=True)
class Setup:
    """Where a run goes and where it is computed. None of it changes the results."""

    out: str | Path | None = None
    overwrite: bool = False
    workers: Workers = field(default_factory=Workers)
    progress: Progress = field(default_factory=Progress)
    report: bool = True


def check_year(case: Case, year: int) -> None:
    if year not in range(1, case.years + 1):
        remedy = f"Count years from 1 to {case.years}."
        raise InputError(Problem(f"The case has no year {year}", remedy, field="--year"))


def note_reuse(writer: RunWriter) -> Run:
    """The finished run that the folder holds."""
    _log.warning("%s already holds this run; --overwrite computes it again.", writer.folder)
    return Run(writer.folder)


def _stored(path: Path, kind: type[_T]) -> _T | None:
    return TypeAdapter(kind).validate_json(path.read_bytes()) if path.is_file() else None


def _store(path: Path, thing: Any) -> None:
    write_whole(path, TypeAdapter(type(thing)).dump_json(thing))


class Job:
    """The steps that commands are made of."""

    def __init__(self, case: Case, command: str, options: Mapping[str, Any], setup: Setup) -> None:
        self.case, self.setup = case, setup
        self.writer = RunWriter(case, command, options, setup.out, setup.overwrite)
        self.results = Results(case)
        self._replayed: dict[int, Path] = {}

    def run(self, work: Callable[["Job"], None]) -> Run:
        """Do the work, unless the folder already holds it, and finish the folder.

        An interrupted search gives its best plan, and leaves the folder unfinished.
        """
        with self.writer as writer:
            if writer.finished:
                return note_reuse(writer)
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

    def _add_report(self, summary: dict[str, Any]) -> None:
        """A report that cannot be drawn must not cost the user the run."""
        from dcnep.analysis.report import write_report

        self.setup.progress.stage("Writing the report")
        try:
            write_report(self.writer.draft(summary), self.writer.folder / REPORT)
        except StorageError:
            raise
        except Exception as error:
            summary["warnings"].append(f"There is no report: {type(error).__name__}: {error}")
        else:
            summary["files"].append(REPORT)

    def plan(self, lessons: Lessons | None, name: str = "plan") -> Planned:
        path = self.writer.part(f"{name}.json")
        if (planned := _stored(path, Planned)) is None:
            self.setup.progress.stage("Planning")
            with self.setup.workers.for_planning() as executor:
                planned = plan_case(self.case, executor, lessons, self.setup.progress.status)
            if planned.stopped != "interrupt":
                _store(path, planned)
        return planned

    def replay(
        self,
        episodes: Sequence[Episode],
        lessons: Lessons | None = None,
        replayer: Replayer = replay_year,
    ) -> list[Replayed]:
        """Replay years side by side. A year whose system was replayed before is not run again."""
        folders = [self._year_folder(episode) for episode in episodes]
        pairs = zip(folders, episodes, strict=True)
        waiting = {folder: each for folder, each in pairs if not (folder / _FIGURES).is_file()}
        progress = self.setup.progress
        progress.stage("Replaying", sum(len(each.hours) for each in waiting.values()))
        tasks = {folder: partial(replayer, each, lessons) for folder, each in waiting.items()}
        advance = progress.advance if progress.shown else None
        for folder, replayed in self.setup.workers.each_into(tasks, advance):
            _store(folder / _FIGURES, replayed)  # last, since it marks the year as finished
        self._replayed = {e.year: folder for e, folder in zip(episodes, folders, strict=True)}
        return [year for f in folders if (year := _stored(f / _FIGURES, Replayed)) is not None]

    def _year_folder(self, episode: Episode) -> Path:
        standing = list(episode.plan.standing(episode.year).items())
        return self.writer.part(f"year-{episode.year}-{fingerprint(standing)}")

    def add_replay(self, years: Sequence[Replayed], started: float) -> None:
        """Make the latest replay the run's."""
        self.results.add_replay(years, time.monotonic() - started)
        for name in HOURLY:
            self.writer.write_hourly(name, [f / f"{name}.parquet" for f in self._replayed.values()])
        violations = pd.read_parquet(self.writer.folder / "hourly" / "violations.parquet")
        self.results.tables["violations"] = violations

    def add_reliability(self, plan: Plan, years: Sequence[int]) -> None:
        self.setup.progress.stage("Enumerating faults", len(years))
        study, found = FaultStudy(self.case), []
        for year in years:
            found.append(study.evaluate(System(self.case, year, plan.standing(year))))
            self.setup.progress.advance()
        self.results.add_reliability(found)
