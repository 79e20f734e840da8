"""The price that is printed: every day of a year at the forecast demand.

It depends on the system alone. Its representative days, which give the operator's targets and the
other scenarios, are chosen for that system, and not for the options that a search had.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from dcnep.model.case import Case
from dcnep.model.plan import Key
from dcnep.model.recent import Recent
from dcnep.model.system import System
from dcnep.operation.dispatch.dispatcher import AnnualTargets
from dcnep.operation.dispatch.margins import Margins
from dcnep.operation.reliability.heat_shortfall import unmade_heat_eur
from dcnep.operation.reliability.levels import HeatLevels, heat_levels
from dcnep.planner.networks.grids import Grids
from dcnep.planner.pricing.periods import Periods, Scenario, periods, scenarios
from dcnep.planner.pricing.survey import (
    YearSurvey,
    flows_are_quick,
    hours_to_survey,
    stretches,
    survey,
)
from dcnep.planner.pricing.trades import Market
from dcnep.planner.pricing.years import OwnYear, YearResult

_FORECAST = Scenario()
_LOAD_HOURS_KEPT, _FEWEST_CELLS_AN_HOUR = 11_000_000, 400  # three years of up to 400 loads


@dataclass(frozen=True)
class YearPrices:
    forecast: YearResult
    scenarios: list[YearResult]
    """On representative days, corrected by what those misjudge at the forecast demand."""


class AllDays:
    """Prices systems of one year. They share what the microgrids ask for."""

    def __init__(self, case: Case, year: int, faults: bool = True) -> None:
        self._case, self._year, self._faults, self._grids = case, year, faults, Grids(case)
        self._markets: Recent[list[Market]] = Recent(_LOAD_HOURS_KEPT)

    def targets(self, standing: Mapping[Key, int]) -> AnnualTargets:
        """What the operator takes from the whole year."""
        return self._own(standing).on_days(_FORECAST).targets

    def span(self, standing: Mapping[Key, int], hours: range, targets: AnnualTargets) -> YearResult:
        """Some hours at the forecast demand, steered by the `targets`."""
        own = self._own(standing)
        return own.less_unmade_heat(own.span(hours, targets), len(hours))

    def year(self, standing: Mapping[Key, int], every_day: bool = True) -> YearPrices:
        """Without `every_day`, the representative days alone are priced, which is quicker."""
        own = self._own(standing)
        forecast = own.on_days(_FORECAST)
        if every_day:
            forecast = own.span(range(self._case.hours), forecast.targets)
        forecast = own.less_unmade_heat(forecast, self._case.hours)
        return YearPrices(forecast, own.scenarios(forecast))

    @cached_property
    def heat_levels(self) -> HeatLevels:
        return heat_levels(self._case, self._year)

    def _own(self, standing: Mapping[Key, int]) -> "_OwnDays":
        return _OwnDays(self, System(self._case, self._year, standing), self._faults)

    def markets(self, hours: np.ndarray, factor: float = 1.0) -> list[Market]:
        make = partial(stretches, self._case, self._year, hours, factor)
        cells = len(hours) * max(len(self._case.loads.bus), _FEWEST_CELLS_AN_HOUR)
        return self._markets.get((hours.tobytes(), factor), make, cells)


class _OwnDays:
    """The year is surveyed only once its representative days are needed."""

    def __init__(self, shared: AllDays, system: System, faults: bool) -> None:
        self._shared, self._system, self._case = shared, system, system.case
        self._faults = faults
        self._limits = limits = shared._grids.limits(system.standing)
        margins = Margins.of_operator(system.case.settings.planning)
        self._pricing = OwnYear(system, limits, margins, faults)
        self._priced: dict[tuple[frozenset[int], float, float], YearResult] = {}

    @cached_property
    def _is_quick(self) -> bool:
        return flows_are_quick(self._case, self._limits, self._system.year)

    @cached_property
    def _surveyed(self) -> np.ndarray:
        return hours_to_survey(self._case, self._limits, self._system.year, self._is_quick)

    @cached_property
    def _survey(self) -> YearSurvey:
        markets = self._shared.markets(self._surveyed)
        return survey(markets, self._limits, self._system.company_units)

    @cached_property
    def _days(self) -> frozenset[int]:
        return self._survey.days

    def _periods(self, hours: range | None = None) -> Periods:
        return periods(self._case, self._days, hours, self._survey.generation_mw)

    def on_days(self, scenario: Scenario) -> YearResult:
        factor, interest = scenario.demand_factor, scenario.trade_interest
        if (key := (self._days, factor, interest)) not in self._priced:
            horizon = self._periods().horizon(self._case, self._system.year, factor)
            self._priced[key] = self._pricing.on_days(Market(horizon, interest))
        return self._priced[key]

    def span(self, hours: range, targets: AnnualTargets) -> YearResult:
        case, year = self._case, self._system.year
        if self._is_quick:
            return self._pricing.hour_by_hour(self._shared.markets(np.array(hours)), targets)
        found = self._pricing.on_days(Market(self._periods(hours).horizon(case, year, 1.0)))
        return replace(found, targets=targets)

    def less_unmade_heat(self, found: YearResult, hours: int) -> YearResult:
        """The schedule serves all heat, but what faults lose of it burns no fuel."""
        if not (self._faults and self._system.connected.any()):
            return found
        costs_eur, levels = dict(found.costs_eur), self._shared.heat_levels
        for item, eur in unmade_heat_eur(self._system, levels).items():
            costs_eur[item] = costs_eur.get(item, 0.0) - eur * hours / self._case.hours
        return replace(found, costs_eur=costs_eur)

    def scenarios(self, forecast: YearResult) -> list[YearResult]:
        wanted = scenarios(self._case)
        if (highest := max(each.demand_factor for each in wanted)) > 1:
            markets = self._shared.markets(self._surveyed, highest)
            self._days |= survey(markets, self._limits, self._system.company_units, self._days).days
        on_days = self.on_days(_FORECAST)
        return [
            forecast
            if replace(each, probability=1.0) == _FORECAST
            else _corrected(self.on_days(each), forecast, on_days)
            for each in wanted
        ]


def follows_targets(system: System) -> bool:
    """Whether the operator has any means to lower the peak import, or a CO2 cap to keep."""
    case = system.case
    on_grid = any(unit.bus is not None for unit in system.company_units)
    can_cut = system.dlc_mw.any() or len(case.generators)
    return bool(on_grid or can_cut or case.settings.economics.co2_cap_t_per_yr is not None)


def _corrected(own: YearResult, exact: YearResult, on_days: YearResult) -> YearResult:
    results: Sequence[YearResult] = (own, exact, on_days)
    items = dict.fromkeys(item for each in results for item in each.costs_eur)
    by_item = {item: [each.costs_eur.get(item, 0.0) for each in results] for item in items}
    return replace(
        own,
        costs_eur={item: _shifted(*eur) for item, eur in by_item.items()},
        co2_t=own.co2_t + exact.co2_t - on_days.co2_t,
    )


def _shifted(eur: float, exact_eur: float, on_days_eur: float) -> float:
    """A cost does not turn into an income, nor an income into a cost."""
    shifted_eur = eur + exact_eur - on_days_eur
    if min(eur, exact_eur, on_days_eur) >= 0:
        return max(shifted_eur, 0.0)
    return min(shifted_eur, 0.0) if max(eur, exact_eur, on_days_eur) <= 0 else shifted_eur
