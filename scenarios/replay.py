"""Replaying one year: a task that needs nothing but its episode, wherever it runs."""

import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from dcnep.analysis import checks
from dcnep.analysis.accounts import Books, account_rows
from dcnep.model.hourly import HOURLY
from dcnep.model.run_writer import storing
from dcnep.operation.dispatch.dispatcher import Guidance
from dcnep.operation.dispatch.margins import Margins
from dcnep.operation.faults.components import check_outages
from dcnep.operation.program import Amount
from dcnep.planner.grids import Grids
from dcnep.planner.net_load import survey
from dcnep.planner.years import Lessons, Outcome, run_year
from dcnep.scenarios.wiring import Episode, Wiring


@dataclass(frozen=True)
class Replayed:
    """What is kept of a replayed year beside its hourly tables."""

    year: int
    seconds: float
    figures: dict[str, int | float]
    costs_eur: dict[str, float]
    planned_eur: dict[str, float]
    planned_co2_t: float
    accounts: list[tuple[str, str, float]]
    troubles: list[tuple[int, str, float]]
    events: list[dict[str, Any]]
    interruptions: list[dict[str, Any]]
    notes: list[str]


class Replay:
    """An episode, wired and ready to run. `lessons` are those with which it was planned."""

    def __init__(self, episode: Episode, lessons: Lessons | None = None) -> None:
        self._started, self.episode = time.monotonic(), episode
        check_outages(episode.system, [*episode.case.settings.outages, *episode.outages])
        with threadpool_limits(1):
            guidance, self._planned = _expectations(episode, lessons)
        with storing(Path(tempfile.gettempdir())):
            self._scratch = tempfile.TemporaryDirectory(prefix="dcnep-")
            self.wiring = Wiring(episode, guidance, Path(self._scratch.name))

    def close(self) -> None:
        """End the world without running it."""
        with self._scratch:
            self.wiring.call(self.wiring.world.shutdown)

    def run(self) -> tuple[Replayed, dict[str, bytes]]:
        """The year's figures, and the content of each hourly file."""
        system = self.episode.system
        with self._scratch as scratch, storing(Path(scratch)), threadpool_limits(1):
            told = self.wiring.run()
            paths = {name: Path(scratch, f"{name}.parquet") for name in HOURLY}
            tables = {name: pd.read_parquet(paths[name]) for name in checks.TABLES}
            files = {name: path.read_bytes() for name, path in paths.items()}
        books = Books(system, tables)
        replayed = Replayed(
            system.year,
            time.monotonic() - self._started,
            checks.year_figures(tables) | books.emissions(),
            books.operating_costs(),
            {item: float(eur) for item, eur in self._planned.costs_eur.items()},
            float(self._planned.co2_t),
            account_rows([*books.payments(), *books.capacity_fees()]),
            checks.troubles(tables),
            **told,
        )
        return replayed, files


def _expectations(episode: Episode, lessons: Lessons | None) -> tuple[Guidance, Outcome]:
    """The planner's model of this very system: its advice for the year, and its cost for the
    episode's hours."""
    case, system, hours = episode.case, episode.system, episode.hours
    grids, margins = Grids(case), Margins.of(case.settings.planning)
    lessons = lessons or Lessons(survey(case, grids.limits(system.standing)))
    planned = year = run_year(system, grids, lessons.periods(case), margins)
    if len(hours) < case.hours:
        planned = run_year(system, grids, lessons.periods(case, hours), margins)
    if episode.faults:
        fleets = ((fleet, Amount(fleet.count)) for fleet in system.company_fleets)
        outages = lessons.outage_peak(case, system.year, 1.0, fleets, hours)
        planned = planned.with_outages(outages.price(np.zeros(0))[0])
    return year.guidance, planned
