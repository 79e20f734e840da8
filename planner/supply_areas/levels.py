"""The stages into which a layout's years are grouped, and the load levels that stand for each."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, ward

from dcnep.model.arrays import Bools, Complexes, Floats
from dcnep.model.case import Case
from dcnep.model.conditions import Conditions, conditions, extreme_years
from dcnep.model.money import present_worths
from dcnep.model.plan import Key
from dcnep.model.system import Unit, existing_units, planned_unit
from dcnep.model.technology import WeatherDriven
from dcnep.operation.rates import Rates
from dcnep.physics.renewables import weather_pu
from dcnep.planner.networks.grids import Grids
from dcnep.planner.offers import offers
from dcnep.planner.pricing.periods import Periods, scenarios
from dcnep.planner.reinforcement.hours import IdleHours, Moment
from dcnep.planner.supply_areas.network import OUTSIDE, CandidateGrid

_MOST_STAGES = 5
_WEIGHTED_LEVELS = 3


class Generator(NamedTuple):
    """A unit of the company that can give power whatever the demand for heat."""

    unit: Unit
    """At its largest."""
    node: int
    key: Key | None
    """None for one that exists."""


class Level(NamedTuple):
    """One state of demand and weather. Hours and money are present values over its stage."""

    demand_mva: Complexes
    """By node, net of what others feed in."""
    available_mw: Floats
    """Of one module of each generator."""
    hours: float
    import_eur_per_mw: float
    export_eur_per_mw: float
    running_eur_per_mw: Floats
    moment: Moment | None = None
    """The real hour that it is, if it is there for the limits."""


@dataclass
class Stage:
    """Years with one layout."""

    years: range
    needs_supply: Bools
    """By node."""
    levels: list[Level]


def generators(case: Case, network: CandidateGrid) -> list[Generator]:
    """Those that stand or are on offer where the layout matters."""
    years, known = range(1, case.years + 1), case.settings.technology
    standing = {unit.name: unit for year in years for unit in existing_units(case, year)}
    units: list[tuple[Unit, Key | None]] = [(u, None) for u in standing.values() if not u.owner]
    for key, most in dict(offers(case)).items():
        if most and key.type in known and known[key.type].kind == key.kind:
            units.append((planned_unit(case, key, most), key))
    return [
        Generator(unit, node, key)
        for unit, key in units
        if unit.bus is not None and (node := network.node_of(unit.bus)) != OUTSIDE
        if isinstance(unit.technology, WeatherDriven)
        or (unit.technology.generates_on_demand and not unit.technology.heat_limits_power)
    ]


class Levels:
    """Makes the stages of a case from its representative `steps`."""

    def __init__(self, case: Case, network: CandidateGrid, steps: Periods) -> None:
        self._case, self._network, self._steps = case, network, steps
        self._worth = present_worths(case.settings.economics)
        self.idle = IdleHours(case, Grids(case).limits(()))
        self.generators = generators(case, network)

    def stages(self) -> list[Stage]:
        years = range(1, self._case.years + 1)
        needs = {year: self._needs_supply(year) for year in years}
        starts = self._starts([y for y in years[1:] if (needs[y] != needs[y - 1]).any()])
        spans = (range(*pair) for pair in pairwise([*starts, years.stop]))
        return [
            Stage(own, needs[own[0]], [*self._extremes(own), *self._weighted(own)]) for own in spans
        ]

    def _starts(self, connecting: list[int]) -> list[int]:
        """A stage begins where a bus or a choice does, and in a few other years of change."""
        case, starts = self._case, {1, *connecting}
        for choice in case.settings.choices:
            starts |= {choice.from_year, (choice.to_year or case.years) + 1}
        starts = {year for year in starts if year <= case.years}

        def state(year: int) -> list[object]:
            levels = case.loads.levels[year], case.generators.levels[year]
            units = [unit.name for unit in existing_units(case, year)]
            return [*np.concatenate([*levels, case.loads.from_year > year]).tolist(), *units]

        changing = {y for y in range(2, case.years + 1) if state(y) != state(y - 1)}
        if case.settings.economics.budget_eur_per_yr is not None:  # works may be spread out
            changing |= set(range(2, max(starts | changing)))
        while len(starts) < _MOST_STAGES and (free := sorted(changing - starts)):
            bounds = [*starts, case.years + 1]
            starts.add(max(free, key=lambda year: min(abs(year - each) for each in bounds)))
        return sorted(starts)

    def _needs_supply(self, year: int) -> Bools:
        hours = conditions(self._case, year, self._steps.hour)
        needs: Bools = np.abs(self._demand_mva(year, hours, 1.0)).max(axis=0) > 1e-9
        units = (unit for unit in existing_units(self._case, year) if unit.bus is not None)
        nodes = [self._network.node_of(unit.bus or 0) for unit in units]
        needs[[node for node in nodes if node != OUTSIDE]] = True
        return np.asarray(needs | self._network.is_supplied)

    def _demand_mva(self, year: int, hours: Conditions, factor: float) -> Complexes:
        """[hour, node]."""
        total = np.zeros((self._network.nodes + 1, len(hours)), dtype=complex)
        np.add.at(total, self._network.bus_node, self.idle.demand_mva(year, hours, factor)[0].T)
        return total[:OUTSIDE].T

    def available_mw(self, year: int, hours: Conditions) -> Floats:
        """[hour, generator], of one module."""
        standing = {unit.name for unit in existing_units(self._case, year)}
        found = np.zeros((len(hours), len(self.generators)))
        for column, (unit, _, key) in zip(found.T, self.generators, strict=True):
            if key or unit.name in standing:
                column[:] = unit.technology.size_mw
            if isinstance(unit.technology, WeatherDriven):
                column *= weather_pu(self._case, unit.technology, hours)
        return found

    def at(self, moment: Moment, peak_eur_per_mw: float = 0.0) -> Level:
        """A level that stands for no energy."""
        year, hour, factor = moment
        own = conditions(self._case, year, np.array([hour]), factor)
        demand_mva, available_mw = self._demand_mva(year, own, factor), self.available_mw(year, own)
        free = np.zeros(len(self.generators))
        return Level(demand_mva[0], available_mw[0], 0.0, peak_eur_per_mw, 0.0, free, moment)

    def _extremes(self, years: range) -> list[Level]:
        """The highest demand, which pays the peak charge, and the highest feed-in."""
        worth = float(self._worth[years.start - 1 : years.stop - 1].sum())
        peak_eur_per_mw = worth * Rates(self._case.settings, years[0]).peak_eur_per_mw
        found = [self.at(self._extreme(years, highest=True), peak_eur_per_mw)]
        if self.idle.feeds_in:
            lowest = self.at(self._extreme(years, highest=False))
            found += [lowest] if (lowest.demand_mva.real < 0).any() else []
        return found

    def _extreme(self, years: Sequence[int], highest: bool) -> Moment:
        sign, factor = (1, self.idle.factors[-1]) if highest else (-1, self.idle.factors[0])
        found = []
        for year in extreme_years(self._case, years, highest):
            own = conditions(self._case, year, self._steps.hour, factor)
            net_mw = sign * self._demand_mva(year, own, factor).real.sum(axis=1)
            found.append((net_mw.max(), Moment(year, int(own.hour[net_mw.argmax()]), factor)))
        return max(found)[1]

    def _weighted(self, years: range) -> list[Level]:
        """The means of Ward's clusters of the years' steps, by demand, price and weather."""
        case, steps = self._case, self._steps
        factor = sum(each.probability * each.demand_factor for each in scenarios(case))
        by_year = []
        for year in years:
            own, rates = steps.horizon(case, year, factor).conditions, Rates(case.settings, year)
            price = own.price_eur_per_mwh
            running = [rates.power_eur_per_mwh(each.unit.technology) for each in self.generators]
            by_year.append(
                (
                    self._demand_mva(year, own, factor),
                    self.available_mw(year, own),
                    sum(rates.imports(price).values(), np.zeros(len(own))),
                    rates.exports(price),
                    np.tile(running, (len(own), 1)),
                )
            )
        worth = self._worth[years.start - 1 : years.stop - 1]
        demand_mva, available_mw, bought, sold, running_eur = (
            np.tensordot(worth / worth.sum(), np.array(each), 1)
            for each in zip(*by_year, strict=True)
        )
        drivers = np.column_stack([demand_mva.real.sum(axis=1), bought, available_mw.sum(axis=1)])
        spread = np.maximum(drivers.std(axis=0), 1e-6 * np.abs(drivers).max(axis=0) + 1e-12)
        label = fcluster(ward((drivers / spread).round(6)), _WEIGHTED_LEVELS, "maxclust")
        shares = (np.where(label == k, steps.weight * worth.sum(), 0.0) for k in np.unique(label))
        return [
            Level(
                h @ demand_mva / h.sum(),
                h @ available_mw / h.sum(),
                float(h.sum()),
                float(h @ bought),
                float(h @ sold),
                h @ running_eur,
            )
            for h in shares
            if h.sum() > 0
        ]
