"""The heat balance of the operating model."""

from collections.abc import Iterator, Sequence

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.operation.dispatch.heat_layout import HeatArea, HeatLayout, PipeChoice, loss_drive_k
from dcnep.operation.dispatch.horizon import Horizon
from dcnep.operation.dispatch.margins import PENALTY, Margins, Shortfall
from dcnep.operation.dispatch.units import UnitModel, add_cooling
from dcnep.operation.lp.program import INF, Amount, Program, Terms, scaled

_PENALTY_EUR_PER_MW = 2e5
_TINY_MW = 1e-6
_FEW_NODES = 40


class HeatSide:
    """Eq. 18 and 30 at each core node: plants + inflow + unserved = demand + losses."""

    def __init__(
        self,
        program: Program,
        horizon: Horizon,
        layout: HeatLayout,
        unit_models: Sequence[UnitModel],
        connected: Sequence[Amount],
        margins: Margins,
    ) -> None:
        self._program, self._horizon, self._layout = program, horizon, layout
        nodes = self._balanced_nodes(unit_models, connected)
        self._rows = {node: program.rows(len(horizon), 0.0, 0.0) for node in nodes}
        self._unserved: dict[str, Ints] = {}
        self._cover: dict[str, Terms] = {}
        self.cooling: dict[str, Terms] = {}
        self.pool_rows: list[Ints] = []
        """Those in which areas exchange heat."""
        for node in nodes:
            self._add_plants(
                node, [each for each in unit_models if each.state.unit.heat_node == node]
            )
        if layout.areas:
            self._add_areas(unit_models)
            return
        self._add_demand(connected)
        self._add_losses()
        for pipe in layout.core_pipes:
            self._add_flow(pipe, margins)

    def _balanced_nodes(
        self, unit_models: Sequence[UnitModel], connected: Sequence[Amount]
    ) -> Sequence[str]:
        """In a town, most nodes have no pipe, unit or connected customer, and need no row."""
        layout, customers = self._layout, self._horizon.case.settings.heat_customers
        if layout.areas or len(layout.core_nodes) <= _FEW_NODES:
            return layout.core_nodes
        used = {node for part in layout.parts if len(part) > 1 for node in part}
        used |= {each.state.unit.heat_node or "" for each in unit_models}
        used |= {row.node for row, own in zip(customers, connected, strict=True) if own != Amount()}
        return [node for node in layout.core_nodes if node in used]

    def _add_plants(self, node: str, unit_models: list[UnitModel]) -> None:
        program, steps = self._program, len(self._horizon)
        self._unserved[node] = program.columns(steps)
        slack: Terms = [(self._unserved[node], 1.0)]
        program.add_cost(PENALTY, slack, _PENALTY_EUR_PER_MW)
        if any(unit_model.modules_on and unit_model.state.modules_on for unit_model in unit_models):
            # A unit held on by its minimum run time may have nowhere to put its heat.
            slack.append((program.columns(steps), -1.0))
            program.add_cost(PENALTY, slack[1:], -_PENALTY_EUR_PER_MW)
        self._cover[node] = self._add_outage_cover(unit_models)
        slack += self._cover[node]
        self.cooling[node] = add_cooling(program, steps, unit_models)
        made = [term for unit_model in unit_models for term in unit_model.heat_mw]
        program.add_terms(self._rows[node], [*made, *scaled(self.cooling[node], -1), *slack])

    def _add_outage_cover(self, unit_models: list[UnitModel]) -> Terms:
        """0 <= cover <= the heat that derating takes from the plants, at a local boiler's cost.

        Without it, a plant that is just large enough would seem to fall short. What its outages
        really cost is found by enumerating them.
        """
        states = (each.state for each in unit_models if each.state.in_service_pu < 1)
        derated_mw = [
            each.count * ((1 - each.in_service_pu) * each.unit.technology.heat_max_mw)
            for each in states
            if each.unit.technology.heat_max_mw
        ]
        if not derated_mw:
            return []
        horizon, program = self._horizon, self._program
        cover: Terms = [(program.capped_columns(len(horizon), sum(derated_mw, Amount()), 1.0), 1.0)]
        for item, eur_per_mwh in horizon.rates.local_heat().items():
            program.add_cost(item, cover, horizon.weight * eur_per_mwh)
        return cover

    def _add_demand(self, connected: Sequence[Amount]) -> None:
        customers = self._horizon.case.settings.heat_customers
        demand_mw = self._horizon.conditions.heat_demand_mw.T
        for customer, amount, own_mw in zip(customers, connected, demand_mw, strict=True):
            if (rows := self._rows.get(self._layout.anchor[customer.node])) is not None:
                self._program.shift_rows(rows, amount, own_mw)

    def _add_areas(self, unit_models: Sequence[UnitModel]) -> None:
        horizon, layout = self._horizon, self._layout
        drive_k = loss_drive_k(horizon.case.settings.heat, horizon.supply_degc)
        for area in layout.areas:
            self._program.shift_rows(self._rows[area.node], area.loss_mw_per_k, drive_k)
            for customers, share in area.demand:
                demand_mw = horizon.conditions.heat_demand_mw[:, customers].sum(axis=1)
                self._program.shift_rows(self._rows[area.node], share, demand_mw)
        for part in (part for part in layout.parts if len(part) > 1):
            self._add_exchange([area for area in layout.areas if area.node in part], unit_models)

    def _add_exchange(self, areas: list[HeatArea], unit_models: Sequence[UnitModel]) -> None:
        """Exports add up to imports. A unit exports at most its heat, and joined * its most.

        With one limit for all units, a little of a link would carry all of the cheapest one's heat.
        """
        program, steps = self._program, len(self._horizon)
        joined = {area.node: area.joined for area in areas}
        pool, total_mw = program.rows(steps, 0.0, 0.0), 0.0
        self.pool_rows.append(pool)
        for unit_model in unit_models:
            if (node := (unit := unit_model.state.unit).heat_node or "") in joined:
                most_mw = unit.count * (unit.technology.heat_max_mw or unit.technology.size_mw)
                exported = [(program.capped_columns(steps, joined[node], most_mw), 1.0)]
                given = [term for term in unit_model.heat_mw if np.any(np.asarray(term[1]) > 0)]
                program.rows(steps, 0.0, INF, [*given, *self._cover[node], *scaled(exported, -1)])
                program.add_terms(pool, exported)
                program.add_terms(self._rows[node], scaled(exported, -1))
                total_mw += most_mw
        for node, amount in joined.items():
            imported = [(program.capped_columns(steps, amount, total_mw), 1.0)]
            program.add_terms(pool, scaled(imported, -1))
            program.add_terms(self._rows[node], imported)

    def _add_losses(self) -> None:
        """U L (supply + return - 2 ground) for each pipe, drawn where the pipe is fed."""
        layout, losses = self._layout, dict.fromkeys(self._rows, Amount())
        for branch in layout.branches:
            losses[layout.anchor[branch.near_node]] += branch.pipe.loss_mw_per_k
        for pipe in layout.core_pipes:
            for node in (pipe.route.from_node, pipe.route.to_node):
                losses[node] += pipe.loss_mw_per_k * 0.5
        drive_k = loss_drive_k(self._horizon.case.settings.heat, self._horizon.supply_degc)
        for node, mw_per_k in losses.items():
            self._program.shift_rows(self._rows[node], mw_per_k, drive_k)

    def _add_flow(self, pipe: PipeChoice, margins: Margins) -> None:
        """|flow| <= capacity (Eq. 11 and 30)."""
        horizon, route = self._horizon, pipe.route
        heat = horizon.case.settings.heat
        usable_k = (horizon.supply_degc - heat.return_degc) * margins.pipe_usable(heat, route.name)
        part = next(part for part in self._layout.parts if route.from_node in part)
        inside = [row.node in part for row in horizon.case.settings.heat_customers]
        # Twice the whole demand leaves room for losses and for charging stores.
        most = 2 * float(
            (horizon.conditions.heat_demand_mw[:, inside].sum(axis=1) / usable_k).max()
        )
        capacity = pipe.capacity_mw_per_k(most if len(pipe.laid.chosen) else np.inf)
        flow = self._program.capped_columns(len(horizon), capacity, usable_k, both=True)
        self._program.add_terms(self._rows[route.from_node], [(flow, -1.0)])
        self._program.add_terms(self._rows[route.to_node], [(flow, 1.0)])

    def shortfalls(self, x: Floats) -> Iterator[Shortfall]:
        """The worst hour of each node that lacks heat."""
        for node, columns in self._unserved.items():
            step = int(np.argmax(x[columns]))
            if (short_mw := float(x[columns[step]])) > _TINY_MW:
                hour = int(self._horizon.conditions.hour[step])
                yield Shortfall(self._horizon.year, hour, f"node:{node}", "heat", short_mw, "MW")
