"""A microgrid as an agent: it schedules itself, then asks for trades."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dcnep.model.arrays import Bools, Floats
from dcnep.model.case import Case
from dcnep.model.errors import InputError, Problem, SolveError
from dcnep.model.tables import Microgrid
from dcnep.model.technology import WeatherDriven
from dcnep.operation.dispatch.horizon import Horizon, UnitState
from dcnep.operation.dispatch.units import UnitModel, add_cooling, add_unit
from dcnep.operation.lp.integrality import make_whole
from dcnep.operation.lp.program import INF, Program, Terms, scaled, value
from dcnep.operation.lp.simplex.solver import DualSimplex
from dcnep.operation.trading.book import NO_BUYER, Sales, SalesBook, SupplyCurve, in_whole_blocks
from dcnep.operation.trading.strategy import Outlook, Request, Strategy, gainful, gainful_requests


class TradeRequest(NamedTuple):
    """A trade in an offer. Between simulators it is a list in this order."""

    step: int
    """The hour, counted from the start of the forecast."""
    buyer_bus: int
    p_mw: float
    price_eur_per_mwh: float
    extra_mw: float = 0.0
    """The part of `p_mw` that the seller generates only if the trade is approved."""


@dataclass(frozen=True)
class Offer:
    """A microgrid's fallback schedule, and the trades that it asks for on top."""

    generation_mw: Floats
    """Net of its stores, if no trade is approved."""
    sales: Sales

    def to_dict(self) -> dict[str, Any]:
        """As JSON-able data."""
        asked = np.nonzero(self.sales.buyer_bus != NO_BUYER)
        columns = (asked[0].tolist(), *(each[asked].tolist() for each in self.sales))
        requests = [*map(list, zip(*columns, strict=True))]
        return {"generation_mw": self.generation_mw.tolist(), "requests": requests}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Offer":
        by_hour: list[list[Any]] = [[] for _ in data["generation_mw"]]
        for request in requests_in(data):
            by_hour[request.step].append(request[1:])
        return cls(np.array(data["generation_mw"], dtype=float), Sales.listed(by_hour))


def requests_in(offer: Mapping[str, Any]) -> list[TradeRequest]:
    """The requests of an offer that has come as JSON."""
    return [TradeRequest(*row) for row in offer.get("requests", ())]


@dataclass(frozen=True)
class OwnSchedule:
    """An offer, with the costs and set points that the microgrid does not send to the operator."""

    offer: Offer
    renewable_mw: Floats
    cost_eur: Floats
    """Its own fuel and upkeep in each hour, with no trade."""
    extra_eur_per_mwh: Floats
    """The mean cost of what it would generate for trades."""
    store_mw: dict[str, Floats]
    """Discharge less charge."""
    gainful_mw: Floats
    """What it could sell at a gain to both sides, if there were buyers."""


def buyers_of(case: Case, microgrid: Microgrid) -> tuple[int, ...]:
    others = (row.bus for row in case.settings.microgrids if row is not microgrid)
    return microgrid.buyers or tuple(others)


def bus_demand_mw(case: Case, load_p_mw: Floats, bus: int) -> Floats:
    """From demand [..., load]."""
    return np.asarray(load_p_mw[..., case.loads.bus == bus].sum(axis=-1))


class Trader:
    """Schedules one microgrid and makes its offers.

    Behind the meter its engines may run for part of an hour, so they have no minimum load.
    """

    def __init__(self, case: Case, microgrid: Microgrid, strategy: Strategy | None = None) -> None:
        self._case, self._microgrid = case, microgrid
        self._strategy = strategy
        rivals = [bus for row in case.settings.microgrids for bus in buyers_of(case, row)]
        self._buyer_share = {bus: 1 / rivals.count(bus) for bus in buyers_of(case, microgrid)}
        self._contracts = [c for c in case.settings.contracts if c.seller == microgrid.name]
        self._load_buses = set(case.loads.bus.tolist()) - {microgrid.bus}
        self._buyers = np.array([*self._buyer_share], dtype=np.intp)
        self._buyer_loads = (case.loads.bus[:, None] == self._buyers).astype(float)
        if strategy is None and not self._buyer_share.keys() <= self._load_buses:
            self._strategy = Strategy()  # whose requests are checked

    def schedule(
        self, horizon: Horizon, unit_states: Sequence[UnitState], interest: float = 1.0
    ) -> OwnSchedule:
        """Least own cost at the company's tariffs. `interest` scales what buyers will take."""
        # The planner's extreme days weigh nothing, and must be scheduled as well as any other.
        horizon = replace(horizon, weight=np.ones(len(horizon)))
        program = Program(solver=DualSimplex())
        unit_models = [add_unit(program, horizon, state) for state in unit_states]
        net_mw = self._add_power(program, horizon, unit_models)
        boiler_mw = self._add_heat(program, horizon, unit_models)
        if not program.solve():
            raise SolveError(f"Microgrid {self._microgrid.name!r} has no feasible schedule.")
        make_whole(program, len(horizon))

        def solved(terms: Terms) -> Floats:
            return np.asarray(np.zeros(len(horizon)) + value(terms, program.x))

        renewables = [each for each in unit_models if isinstance(each.technology, WeatherDriven)]
        spare = [(each, solved(each.p_mw)) for each in unit_models if each.p_range_pu == (0.0, 1.0)]
        supply = _supply(horizon, solved(net_mw), spare, solved(boiler_mw))
        book = self._book(horizon, supply, interest)
        wheeling = self._case.settings.prices.wheeling_eur_per_mwh
        worth = horizon.rates.retail(horizon.conditions.price_eur_per_mwh) - wheeling
        made = [term for unit_model in unit_models for term in unit_model.p_mw]
        return OwnSchedule(
            Offer(solved(made), book.sales),
            solved([term for unit_model in renewables for term in unit_model.p_mw]),
            solved(program.cost_terms("fuel", "emissions", "variable_om")),
            book.extra_eur_per_mwh,
            {
                each.state.unit.name: solved([*each.p_mw, *each.heat_mw])
                for each in unit_models
                if each.level_mwh
            },
            gainful(supply, worth)[0],
        )

    def _add_power(self, program: Program, horizon: Horizon, unit_models: list[UnitModel]) -> Terms:
        """generation + bought - sold = load. Returns sold - bought."""
        steps, price = len(horizon), horizon.conditions.price_eur_per_mwh
        load_mw = bus_demand_mw(self._case, horizon.conditions.load_p_mw, self._microgrid.bus)
        firm_mw = self._microgrid.export_limit_mw
        bought = program.columns(steps)
        sold = program.columns(
            steps, 0.0, INF if firm_mw is None else firm_mw - load_mw.clip(max=0)
        )
        program.add_cost("bought", [(bought, horizon.rates.retail(price))])
        program.add_cost("sold", [(sold, -price)])
        made = [term for unit_model in unit_models for term in unit_model.p_mw]
        program.rows(steps, load_mw, load_mw, [*made, (bought, 1.0), (sold, -1.0)])
        return [(sold, 1.0), (bought, -1.0)]

    def _add_heat(self, program: Program, horizon: Horizon, unit_models: list[UnitModel]) -> Terms:
        """units + own boiler - cooling = heat demand on site. Returns the boiler's heat."""
        steps, position = len(horizon), self._case.settings.microgrids.index(self._microgrid)
        demand_mw = horizon.conditions.microgrid_heat_mw[:, position]
        boiler: Terms = [(program.columns(steps), 1.0)]
        for item, eur_per_mwh in horizon.rates.local_heat().items():
            program.add_cost(item, boiler, eur_per_mwh)
        made = [term for unit_model in unit_models for term in unit_model.heat_mw]
        cooling = scaled(add_cooling(program, steps, unit_models), -1)
        program.rows(steps, demand_mw, demand_mw, [*made, *boiler, *cooling])
        return boiler

    def _book(self, horizon: Horizon, supply: SupplyCurve, interest: float) -> SalesBook:
        """Standing contracts first, and then what the strategy asks for."""
        settings, conditions = self._case.settings, horizon.conditions
        block_mw = settings.trading.block_mw
        book, has_a_block = SalesBook(supply, block_mw), supply.p_mw.sum(axis=1) >= block_mw - 1e-9
        if not settings.trading.enabled or not has_a_block.any():
            return book
        for contract in self._contracts:
            end = INF if contract.to_hour is None else contract.to_hour
            due = has_a_block & (contract.from_hour <= conditions.hour) & (conditions.hour < end)
            terms = np.array(contract.buyer_bus), np.array(contract.price_eur_per_mwh)
            book.sell(terms[0], np.where(due, contract.p_mw, 0.0)[:, None], terms[1])
        share = min(settings.trading.buyer_share * interest, 1)
        demand_mw = conditions.load_p_mw @ self._buyer_loads
        wanted_mw = in_whole_blocks(demand_mw * share * [*self._buyer_share.values()], block_mw)
        if self._strategy is not None:
            asked = self._asked(self._strategy, horizon, book.left, wanted_mw, has_a_block)
            book.sell(asked.buyer_bus, asked.p_mw, asked.price_eur_per_mwh)
            return book
        left_mw, price = gainful_requests(
            book.left,
            wanted_mw,
            horizon.rates.retail(conditions.price_eur_per_mwh),
            settings.prices.wheeling_eur_per_mwh,
            settings.trading.seller_gain_share,
        )
        book.sell(self._buyers, np.maximum(np.minimum(wanted_mw, left_mw), 0.0), price[:, None])
        return book

    def _asked(
        self,
        strategy: Strategy,
        horizon: Horizon,
        left: SupplyCurve,
        wanted_mw: Floats,
        asks: Bools,
    ) -> Sales:
        """A user's strategy is asked hour by hour."""
        settings, conditions = self._case.settings, horizon.conditions
        by_hour: list[list[Request]] = [[] for _ in asks]
        for step in np.flatnonzero(asks).tolist():
            price = float(conditions.price_eur_per_mwh[step])
            sources = zip(left.p_mw[step].tolist(), left.eur_per_mwh[step].tolist(), strict=True)
            outlook = Outlook(
                int(conditions.hour[step]),
                price,
                price + settings.prices.retail_margin_eur_per_mwh,
                settings.prices.wheeling_eur_per_mwh,
                tuple(source for source in sources if source[0] > 1e-9),
                dict(zip(self._buyer_share, wanted_mw[step].tolist(), strict=True)),
                settings.trading.seller_gain_share,
            )
            by_hour[step] = [*map(self._checked, strategy.requests(outlook))]
        return Sales.listed(by_hour)

    def _checked(self, request: Request) -> Request:
        bus, p_mw, price = request
        if bus not in self._load_buses or not (0 <= p_mw < INF and math.isfinite(price)):
            message = f"The strategy of {self._microgrid.name!r} asked for {request}"
            raise InputError(Problem(message, "Name another bus with load, and finite amounts."))
        return Request(int(bus), float(p_mw), float(price))


def _supply(
    horizon: Horizon, net_mw: Floats, spare: list[tuple[UnitModel, Floats]], boiler_mw: Floats
) -> SupplyCurve:
    """For each hour, the surplus and then unused generation, unless the site is importing."""
    steps: list[tuple[Floats, float]] = []
    heat_eur_per_mwh = sum(horizon.rates.local_heat().values())
    for unit_model, p_mw in spare:
        unit, technology = unit_model.state.unit, unit_model.state.unit.technology
        room_mw = unit.count * technology.size_mw * unit_model.state.available_pu - p_mw
        cost = horizon.rates.power_eur_per_mwh(technology)
        if technology.heat_max_mw:
            heat_per_p = technology.heat_max_mw / technology.size_mw
            useful_mw = np.minimum(room_mw, boiler_mw / heat_per_p)
            boiler_mw = boiler_mw - useful_mw * heat_per_p
            steps.append((useful_mw, cost - heat_per_p * heat_eur_per_mwh))
            room_mw = room_mw - useful_mw if technology.can_release_heat else np.zeros(len(horizon))
        steps.append((room_mw, cost))
    ranked = sorted(steps, key=lambda step: step[1])
    supply = SupplyCurve(*np.empty((2, len(horizon), 1 + len(ranked))))
    supply.p_mw[:, 0] = np.maximum(net_mw, 0.0)
    supply.eur_per_mwh[:, 0] = horizon.conditions.price_eur_per_mwh
    for source, (p_mw, cost) in enumerate(ranked, 1):
        supply.p_mw[:, source] = np.where((p_mw > 1e-9) & (net_mw > -1e-9), p_mw, 0.0)
        supply.eur_per_mwh[:, source] = cost
    return supply
