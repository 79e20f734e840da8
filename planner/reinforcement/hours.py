"""AC flows with the company's units idle: where and when a grid's limits are at their worst."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from dcnep.model.arrays import Complexes, Floats, Ints, ratio
from dcnep.model.case import Case
from dcnep.model.conditions import Conditions, conditions
from dcnep.operation.dispatch.horizon import DAY_H
from dcnep.operation.dispatch.linear_grid import measure_idle
from dcnep.operation.dispatch.margins import Margins
from dcnep.operation.limits import Limits
from dcnep.operation.trading.approval import by_bus
from dcnep.physics.feed_in import feed_in
from dcnep.planner.pricing.periods import hours_of, scenarios
from dcnep.planner.pricing.survey import flows_are_quick, hours_to_survey, stretches

_CELLS_AT_ONCE = 500_000


class Moment(NamedTuple):
    """An hour of one year and demand scenario."""

    year: int
    hour: int
    demand_factor: float


class Worst(NamedTuple):
    """By limit of one grid, over some hours."""

    limits: Limits
    excess: Floats
    """In pu of voltage, or as a share of the rating; negative while the limit holds."""
    moments: list[Moment]


class IdleHours:
    """Microgrids make only what they would without trades, since a trade breaks no limit."""

    def __init__(self, case: Case, reference: Limits) -> None:
        self._case, self._reference = case, reference
        self._made_mw: dict[tuple[int, float, int], Floats] = {}
        factors = [1.0, *(each.demand_factor for each in scenarios(case))]
        self.feeds_in = bool(len(case.generators) or case.settings.microgrids)
        self.factors = sorted({max(factors), *([min(factors)] if self.feeds_in else [])})
        """Those of the demand at which a limit can be at its worst."""

    def days_to_survey(self, limits: Limits, year: int) -> set[int]:
        """All days, unless the grid is large or its flows are slow."""
        case = self._case
        hours = hours_to_survey(case, limits, year, flows_are_quick(case, limits, year))
        return set((hours // DAY_H).tolist())

    def worst(self, limits: Limits, year: int, days: Collection[int], margins: Margins) -> Worst:
        return self.worst_in(limits, year, hours_of(np.array(sorted(days))).tolist(), margins)

    def worst_in(self, limits: Limits, year: int, some: list[int], margins: Margins) -> Worst:
        """Of `some` hours. Only the margins that a replay has taught count, as in the pricing."""
        count, hours = len(limits.kinds), np.array(some, dtype=np.intp)
        highest, hour, factor = np.full(count, -np.inf), np.zeros(count, np.intp), np.ones(count)
        for level, part in self._parts(hours, max(_CELLS_AT_ONCE // count, DAY_H)):
            own = conditions(self._case, year, part, level)
            reading, _ = measure_idle(self._case, limits, own, self.made_mw(year, part, level))
            excess = limits.with_margins(reading, Margins(learnt=margins.learnt))
            excess = np.where(reading.rating_mva > 0, ratio(excess, reading.rating_mva), excess)
            worse = excess.max(axis=0) > highest
            highest[worse], factor[worse] = excess.max(axis=0)[worse], level
            hour[worse] = part[excess.argmax(axis=0)[worse]]
        pairs = zip(hour.tolist(), factor.tolist(), strict=True)
        return Worst(limits, highest, [Moment(year, *pair) for pair in pairs])

    def _parts(self, hours: Ints, size: int) -> Iterator[tuple[float, Ints]]:
        for factor in self.factors:
            yield from ((factor, hours[k : k + size]) for k in range(0, len(hours), size))

    def made_mw(self, year: int, hours: Ints, factor: float) -> Floats:
        """By the microgrids [hour, bus]."""
        case, known, limits = self._case, self._made_mw, self._reference
        if not case.settings.microgrids:
            return np.zeros((len(hours), len(limits.grid.buses)))
        days = [day for day in np.unique(hours // DAY_H) if (year, factor, day) not in known]
        for market in stretches(case, year, hours_of(np.array(days)), factor) if days else ():
            approval, first = market.on(limits), market.horizon.conditions.hour[::DAY_H]
            firm_mw = np.split(approval.generation_mw - approval.extra_mw, len(first))
            known |= {(year, factor, h // DAY_H): mw for h, mw in zip(first, firm_mw, strict=True)}
        firm = [known[year, factor, hour // DAY_H][hour % DAY_H] for hour in hours.tolist()]
        return by_bus(case, limits, np.array(firm))

    def demand_mva(
        self, year: int, hours: Conditions, factor: float
    ) -> tuple[Complexes, Complexes]:
        """[hour, bus]: all that is drawn, and the part of it that the grid file's generators and
        stores cause."""
        grid, (fed_mw, fed_mvar) = (
            self._reference.grid,
            feed_in(self._case, hours).by_bus(self._case),
        )
        others_mva = -(fed_mw + 1j * fed_mvar)
        drawn_mva = others_mva - self.made_mw(year, hours.hour, factor)
        np.add.at(drawn_mva.T, grid.load_bus, (hours.load_p_mw + 1j * hours.load_q_mvar).T)
        circuit, buses = grid.state().topology.circuit, len(grid.buses)
        return drawn_mva + (circuit.shunt.conj() - circuit.injection_mva)[:buses], others_mva
