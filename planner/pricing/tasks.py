"""Pricings as tasks for an executor, which may send them to other machines."""

import threading
import uuid
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from dcnep.model.case import Case
from dcnep.model.plan import Key
from dcnep.model.system import System
from dcnep.operation.dispatch.margins import Margins
from dcnep.planner.networks.grids import Grids
from dcnep.planner.pricing.all_days import AllDays, YearPrices
from dcnep.planner.pricing.periods import Periods, scenarios
from dcnep.planner.pricing.trades import Market
from dcnep.planner.pricing.year_model import YearModel
from dcnep.planner.pricing.years import OwnYear, YearResult

_KEPT_ON_A_WORKER = 3
_received: OrderedDict[str, Any] = OrderedDict()
_receiving = threading.Lock()


class Resident:
    """What tasks share. It is pickled as its arguments, and each worker keeps one copy."""

    _token: str
    _arguments: tuple[object, ...]

    def __new__(cls, *arguments: object) -> Self:
        made = super().__new__(cls)
        made._token, made._arguments = uuid.uuid4().hex, arguments
        return made

    def __reduce__(self) -> tuple[object, ...]:
        return _worker_copy, (type(self), self._arguments, self._token)


def _worker_copy(kind: type[Resident], arguments: tuple[object, ...], token: str) -> Any:
    with _receiving:
        if token not in _received:
            _received[token] = kind(*arguments)
            while len(_received) > _KEPT_ON_A_WORKER:
                _received.popitem(last=False)
        return _received[token]


class SearchDays(Resident):
    """The days on which one search compares plans, in each year and scenario."""

    def __init__(self, case: Case, steps: Periods, margins: Margins) -> None:
        self.case, self.steps, self.margins = case, steps, margins
        self.scenarios, self.grids = scenarios(case), Grids(case)
        self.flowing = threading.Lock()
        """Held during AC flows, as the threads share the grids."""
        self._markets: dict[tuple[int, int], Market] = {}

    def market(self, year: int, scenario: int) -> Market:
        if (year, scenario) not in self._markets:
            own = self.scenarios[scenario]
            horizon = self.steps.horizon(self.case, year, own.demand_factor)
            self._markets[year, scenario] = Market(horizon, own.trade_interest)
        return self._markets[year, scenario]

    def lane(self, year: int, scenario: int) -> int:
        return (year - 1) + scenario * self.case.years


@dataclass(frozen=True)
class PricingTask:
    """One year and scenario of a plan. Tasks of one `lane` are quickest on the same worker."""

    operations: SearchDays
    year: int
    scenario: int
    standing: Mapping[Key, int]

    @property
    def lane(self) -> int:
        return self.operations.lane(self.year, self.scenario)

    def __call__(self) -> YearResult:
        """A plan must be able to keep the planner's margins, but pays for the operator's."""
        days = self.operations
        able, model = self._priced(days.margins)
        kept = Margins.of_operator(days.case.settings.planning)
        if able.shortfalls or kept == days.margins or not model.grid.binds():
            return able
        paid, _ = self._priced(kept)
        return replace(able, costs_eur=paid.costs_eur, co2_t=paid.co2_t)

    def _priced(self, margins: Margins) -> tuple[YearResult, YearModel]:
        days = self.operations
        with days.flowing:
            system = System(days.case, self.year, self.standing)
            own = OwnYear(system, days.grids.limits(self.standing), margins)
            model = own.model(days.market(self.year, self.scenario))
        return own.solved(model), model


@dataclass(frozen=True)
class AllDaysTask:
    """The final pricing of one year of several plans."""

    operations: SearchDays
    year: int
    standings: Sequence[Mapping[Key, int]]
    every_day: bool

    @property
    def lane(self) -> int:
        return self.operations.lane(self.year, 0)

    def __call__(self) -> list[YearPrices]:
        shared = AllDays(self.operations.case, self.year)
        return [shared.year(standing, self.every_day) for standing in self.standings]
