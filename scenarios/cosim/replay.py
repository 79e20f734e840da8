"""Replaying one year: a task that needs nothing but its episode, wherever it runs."""

import shutil
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from dcnep.analysis import verdict
from dcnep.analysis.accounts import Accounts, Income, account_rows
from dcnep.model.hourly import HOURLY
from dcnep.model.io.storing import read_parquet, storing
from dcnep.operation.dispatch.dispatcher import AnnualTargets
from dcnep.operation.reliability.components import check_outages
from dcnep.planner.pricing.all_days import follows_targets
from dcnep.planner.pricing.years import YearResult
from dcnep.scenarios.cosim.episode import Episode
from dcnep.scenarios.cosim.wiring import Wiring
from dcnep.scenarios.kept import kept_years

_HOURS_AT_ONCE = 730


@dataclass(frozen=True)
class ReplayResult:
    """What is kept of a replayed year beside its hourly tables."""

    year: int
    seconds: float
    figures: dict[str, int | float]
    costs_eur: dict[str, float]
    planned_eur: dict[str, float] | None
    planned_co2_t: float | None
    """Both None if the pricing was skipped."""
    accounts: list[Income]
    troubles: list[verdict.Trouble]
    events: list[dict[str, Any]]
    interruptions: list[dict[str, Any]]
    notes: list[str]


class Replay:
    """An episode, wired and ready to run. `planned` is its whole year's pricing, if known."""

    def __init__(self, episode: Episode, planned: YearResult | None = None) -> None:
        self._started, self.episode = time.monotonic(), episode
        check_outages(episode.system, [*episode.case.settings.outages, *episode.outages])
        with threadpool_limits(1):
            targets = planned.targets if planned else _targets(episode)
            self._planned = _priced_hours(episode, targets, planned)
        with storing(Path(tempfile.gettempdir())):
            self._scratch = tempfile.TemporaryDirectory(prefix="dcnep-")
            self.wiring = Wiring(episode, targets, Path(self._scratch.name))

    def close(self) -> None:
        """End the world without running it."""
        with self._scratch:
            self.wiring.call(self.wiring.world.shutdown)

    def run(self, folder: Path) -> ReplayResult:
        """Leave the hourly tables in `folder`, and give the year's figures."""
        with self._scratch as scratch, threadpool_limits(1):
            with storing(Path(scratch)):
                reported = self.wiring.run()
            with storing(folder):
                folder.mkdir(parents=True, exist_ok=True)
                for name in HOURLY:
                    shutil.move(Path(scratch, f"{name}.parquet"), folder / f"{name}.parquet")
        accounts, figures, troubles = Accounts(self.episode.system), [], []
        for tables in _stretches(folder, self.episode.hours):
            accounts.add(tables)
            figures.append(verdict.figures(tables))
            troubles += verdict.troubles(tables)
        return ReplayResult(
            self.episode.year,
            time.monotonic() - self._started,
            verdict.total(figures) | accounts.figures(),
            accounts.operating_costs(),
            *planned_figures(self._planned),
            account_rows([*accounts.payments(), *accounts.capacity_fees()]),
            troubles,
            **reported,
        )


def _stretches(folder: Path, hours: range) -> Iterator[dict[str, pd.DataFrame]]:
    """The recorded tables a month at a time, so that memory does not grow with the hours."""
    paths = {name: folder / f"{name}.parquet" for name in verdict.TABLES}
    for start in hours[::_HOURS_AT_ONCE]:
        inside = [("hour", ">=", start), ("hour", "<", start + _HOURS_AT_ONCE)]
        tables = {name: read_parquet(path, filters=inside) for name, path in paths.items()}
        if len(tables["system"]):
            yield tables


def planned_figures(planned: YearResult | None) -> tuple[dict[str, float] | None, float | None]:
    """A `ReplayResult`'s planned costs and CO2."""
    if planned is None:
        return None, None
    return {item: float(eur) for item, eur in planned.costs_eur.items()}, float(planned.co2_t)


def _targets(episode: Episode) -> AnnualTargets:
    """A user's own simulators get them even where ours would have no use for them."""
    if not (follows_targets(episode.system) or episode.simulators):
        return AnnualTargets()
    return kept_years(episode.case).targets(episode.system, episode.faults)


def _priced_hours(
    episode: Episode, targets: AnnualTargets, year: YearResult | None
) -> YearResult | None:
    """The planner's price of the episode's hours."""
    if not episode.pricing:
        return None
    if year and len(episode.hours) == episode.case.hours:
        return year
    pricing = kept_years(episode.case).pricing(episode.year, episode.faults)
    return pricing.span(episode.system.standing, episode.hours, targets)
