"""Stage 2: what a system costs to run, on its own grid and with its own units and trades."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.options import NETWORK_KINDS
from dcnep.model.system import System, existing_units, planned_unit
from dcnep.operation.balancing import system_layout
from dcnep.operation.dispatch.dispatcher import AnnualTargets
from dcnep.operation.dispatch.horizon import DAY_H, available_state
from dcnep.operation.dispatch.margins import NOT_MONEY, PENALTY, Margins, Shortfall, worst_of
from dcnep.operation.dispatch.model import Equipment
from dcnep.operation.limits import Limits
from dcnep.operation.lp.program import Amount
from dcnep.planner.pricing.least_import import calendar_steps, heat_ties
from dcnep.planner.pricing.outage_peak import OutageYears, can_fail_at_peak
from dcnep.planner.pricing.schedule.call_windows import callable_steps, urgency
from dcnep.planner.pricing.schedule.calls import (
    calls_made,
    commit_within_calls,
    keep_to_calls,
    schedule_stretch,
)
from dcnep.planner.pricing.trades import Market
from dcnep.planner.pricing.year_model import Surroundings, YearModel, derated_state, linear_grid

_TIES_EMIT = 0.99
"""At the cap's shadow price some unit is indifferent. Just below it, that unit runs."""


@dataclass(frozen=True)
class YearResult:
    """The costs, emissions and missed limits of a year's operation, or of some of its hours."""

    costs_eur: dict[str, float]
    """By ledger item, without penalties."""
    co2_t: float
    targets: AnnualTargets
    shortfalls: list[Shortfall]
    penalty_eur: float = 0.0
    """On missed limits and margins."""
    missed_margins: dict[str, float] = field(default_factory=dict)
    """By grid limit, as in `Margins.learnt`."""
    dlc_mw: list[float] = field(default_factory=list)
    """By microgrid: the most that is called."""
    daily_eur: list[float] = field(default_factory=list)
    """Where every day is priced: the part of each day's cost that the schedule decides."""

    @property
    def money_eur(self) -> float:
        return sum(self.costs_eur.values())


class OwnYear:
    """Prices one system. Without `faults`, its units are taken never to fail."""

    def __init__(self, system: System, limits: Limits, margins: Margins, faults: bool = True):
        self._system, self._limits, self._margins, self._faults = system, limits, margins, faults
        self._layout, settings = system_layout(system), system.case.settings
        self._calls = np.full(len(settings.microgrids), float(settings.dlc.max_calls_per_yr))
        # Modules that the system runs apart are still one unit here, as they are for a search.
        built = (item for item in system.standing.items() if item[0].kind not in NETWORK_KINDS)
        fleet = [unit for unit in existing_units(system.case, system.year) if unit.owner is None]
        fleet += [planned_unit(system.case, key, count) for key, count in built]
        self._failing = [unit for unit in fleet if faults and can_fail_at_peak(unit)]

    def on_days(self, market: Market) -> YearResult:
        """On steps that stand for the year, or a part of it, with their weights."""
        return self.solved(self.model(market))

    def solved(self, model: YearModel) -> YearResult:
        """The second half of `on_days`, which does not touch the grid."""
        floor_mw = self._floors(self._least_mw(model)[:, calendar_steps(model.horizon)])
        charge = model.add_yearly_terms(len(floor_mw))
        charge.set_floors(floor_mw)
        model.solve()
        keep_to_calls(model, self._calls)
        co2_eur_per_t = model.co2_price_eur_per_t()
        commit_within_calls(model, charge.peak_mw(), self._calls)
        found = self._result(model, AnnualTargets(charge.peak_mw(), co2_eur_per_t))
        found.costs_eur["peak_charge"] += charge.floor_eur
        return found

    def hour_by_hour(self, markets: Sequence[Market], targets: AnnualTargets) -> YearResult:
        """On every hour, steered by the yearly `targets` as the operator is.

        A CO2 cap that binds is shared among the stretches as their emissions are at its price.
        """
        case = self._system.case
        cap_t, whole_year = case.settings.economics.co2_cap_t_per_yr, _hours(markets) == case.hours
        found, co2_t = self._stretch_by_stretch(markets, targets, None)
        if cap_t is None or not whole_year or not (targets.co2_eur_per_t or found.co2_t > cap_t):
            return found
        caps_t = np.cumsum(co2_t) * cap_t / (found.co2_t or 1.0)
        found = self._stretch_by_stretch(markets, targets, caps_t)[0]
        if (over_t := found.co2_t - cap_t) > 1e-6 * max(cap_t, 1e3):
            found.shortfalls.append(
                Shortfall(self._system.year, None, "system", "CO2 cap", over_t, "t")
            )
        return found

    def _stretch_by_stretch(
        self, markets: Sequence[Market], targets: AnnualTargets, caps_t: Floats | None
    ) -> tuple[YearResult, list[float]]:
        """`caps_t` are the most CO2 up to the end of each stretch. Returns each one's CO2 too."""
        case, calls, peak_mw = self._system.case, self._calls, 0.0
        year_share = _hours(markets) / case.hours
        parts: list[YearResult] = []
        least_mw, hourly_eur = [], []
        for number, market in enumerate(markets):
            model, paid_mw = self.model(market, calls), max(peak_mw, targets.peak_import_mw)
            model.charge_peak(paid_mw, year_share)
            if caps_t is not None:
                model.cap_co2(caps_t[number] - sum(part.co2_t for part in parts))
            elif targets.co2_eur_per_t:
                model.price_co2(_TIES_EMIT * targets.co2_eur_per_t)
            schedule_stretch(model, paid_mw, calls)
            calls = calls - calls_made(model)
            peak_mw = max(peak_mw, float(model.value(model.grid.import_mw).max()))
            parts.append(self._result(model, targets))
            least_mw.append(self._least_mw(model))
            hourly_eur.append(model.program.step_costs(len(model.horizon), NOT_MONEY))
        day = np.concatenate([market.horizon.conditions.hour for market in markets]) // DAY_H
        daily_eur = np.bincount(day - day[0], np.concatenate(hourly_eur)).tolist()
        found = replace(_joined(parts), daily_eur=daily_eur)
        expected_mw = float(np.maximum(self._floors(np.hstack(least_mw)), peak_mw).mean())
        eur_per_mw = markets[0].horizon.rates.peak_eur_per_mw * year_share
        found.costs_eur["peak_charge"] = eur_per_mw * expected_mw
        return found, [part.co2_t for part in parts]

    def model(self, market: Market, calls: Floats | None = None) -> YearModel:
        """The unsolved model, around the AC flows with the trades that this grid allows."""
        system, horizon, approval = self._system, market.horizon, market.on(self._limits)
        state = derated_state if self._faults else available_state
        equipment = Equipment(
            [replace(state(horizon, unit), modules_on=(0,)) for unit in system.company_units],
            self._layout,
            [Amount(float(connected)) for connected in system.connected],
            [Amount(float(dlc_mw)) for dlc_mw in system.dlc_mw],
        )
        grid = linear_grid(
            horizon, self._limits, approval, equipment, self._margins, as_it_stands=True
        )
        around = Surroundings(horizon, grid, approval, callable_steps(horizon, urgency(grid)))
        return YearModel(around, equipment, self._margins, self._calls if calls is None else calls)

    def _least_mw(self, model: YearModel) -> Floats:
        """The least import by step: with every unit in service, and with all that can fail out."""
        if not self._failing:
            return np.zeros((2, len(model.horizon)))
        ties = heat_ties(self._system, model.horizon)
        least_mw = model.least_import().at(np.zeros(0))[0] + ties.drawn_mw
        size_mw = sum(unit.count * unit.technology.size_mw for unit in self._failing)
        return np.array(
            [least_mw + ties.withheld_mw, least_mw + np.fmax(size_mw, ties.withheld_mw)]
        )

    def _floors(self, least_mw: Floats) -> Floats:
        if not self._failing:
            return np.zeros(1)
        years = OutageYears(self._system.case.settings.seed, self._failing, least_mw.shape[1])
        standing = np.ones(sum(unit.count for unit in self._failing))
        return years.floors(least_mw[0], standing)[0].clip(max=least_mw[1].max())

    def _result(self, model: YearModel, targets: AnnualTargets) -> YearResult:
        costs_eur, dlc_mw = model.program.costs(), np.zeros(len(self._calls))
        for position, control in model.controls.items():
            dlc_mw[position] = model.value(control.p_mw).max()
        return YearResult(
            {item: float(eur) for item, eur in costs_eur.items() if item not in NOT_MONEY},
            float(model.co2_t()),
            targets,
            model.shortfalls(),
            costs_eur[PENALTY] if costs_eur[PENALTY] > 1e-2 else 0.0,
            model.missed_margins(),
            dlc_mw.tolist(),
        )


def _hours(markets: Iterable[Market]) -> int:
    return sum(len(market.horizon) for market in markets)


def _joined(parts: Sequence[YearResult]) -> YearResult:
    """Consecutive stretches as one. Each limit is named at its worst hour."""
    costs_eur: dict[str, float] = defaultdict(float)
    for item, eur in (each for part in parts for each in part.costs_eur.items()):
        costs_eur[item] += eur
    hourly = (each for part in parts for each in part.shortfalls if each.hour is not None)
    co2_t = sum(part.co2_t for part in parts)
    return YearResult(dict(costs_eur), co2_t, parts[0].targets, worst_of(hourly))
