"""The heat networks, with the balancing plant of each."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from itertools import groupby, pairwise
from typing import Any, ClassVar

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.model.money import growth
from dcnep.model.system import System, Unit
from dcnep.model.technology import Chp, HeatStore
from dcnep.operation.balancing import balancing_stores, balancing_units
from dcnep.operation.outages import Outages, available_in, closed_pipes
from dcnep.physics.following import (
    EngineFollower,
    Follower,
    PlantFollower,
    StoreFollower,
    shared_mw,
)
from dcnep.physics.heat import HeatFlows, HeatNetwork, Pipes, Water
from dcnep.physics.plants import PlantTemperatures
from dcnep.simulators.base import (
    HourlySimulator,
    by_entity,
    check_sources,
    limit_in,
    model,
    named,
    one,
    outages_in,
)
from dcnep.simulators.blocks import Block, Inputs, Outputs, sliced
from dcnep.simulators.plants import SET_POINTS, chp_orders, plant_temperatures
from dcnep.simulators.storage import first_level_mwh

TOTALS = ("heat_served_mw", "unserved_heat_mw", "heat_loss_mw", "heat_stored_mw", "heat_refused_mw")
BY_NODE = ("supply_degc", "return_degc", "node_unserved_mw")
BY_PIPE = ("mass_flow_kg_per_s", "pipe_loading_pu", "pressure_drop_bar")
OUTPUTS = (*TOTALS, *BY_NODE, *BY_PIPE, "pump_mw", "heat_converged")
BALANCING_OUTPUTS = ("p_mw", "heat_mw", "fuel_mw")
ENGINE_OUTPUTS = ("cooling_mw", "modules_on", "missed_mw")
STORE_OUTPUTS = ("charge_mw", "discharge_mw", "level_mwh", "missed_mw")
_BALANCING = (*BALANCING_OUTPUTS, *ENGINE_OUTPUTS, *STORE_OUTPUTS)
_VALVE_FACTOR = 2.0
"""A customer's valve passes this many times the flow of its peak at the smallest spread."""


class HeatNetworkSimulator(HourlySimulator):
    """Lists run over the case's heat nodes and the pipes that are laid.

    A `Balancing` entity reports what a balancing unit had to do. It starts from its set
    points, if it has any.
    """

    models: ClassVar = {
        "HeatNetwork": model(
            ["heat_demand_mw", "temp_degc", "heat_mw", "outages", "limits_mw"], OUTPUTS
        ),
        "Balancing": model(SET_POINTS, _BALANCING, ["unit", "level_mwh"]),
    }

    def __init__(self) -> None:
        super().__init__()
        self._level_mwh: dict[str, float] = {}
        """Of the stores that have a `Balancing` entity. Others come in through `heat_mw`."""

    def add(self, model: str, unit: str = "", level_mwh: float | None = None, **params: Any) -> str:
        system = self.system
        self._stacks = balancing_units(system)
        self._stores = balancing_stores(system)
        able = [*(each for stack in self._stacks for each in stack), *self._stores.values()]
        # A balancing unit's id is its name, which may be "heat" but holds no colon.
        self._eid = "network:heat" if any(each.name == "heat" for each in able) else "heat"
        if model == "Balancing":
            if named(able, unit, "balancing unit").name in self._stores:
                self._level_mwh[unit] = first_level_mwh(self._stores[unit], level_mwh)
            return unit
        self._node = {name: position for position, name in enumerate(system.case.heat_nodes)}
        self._unit_node = {
            each.name: self._node[each.heat_node] for each in system.company_units if each.heat_node
        }
        self._pipe = {pipe.route.name: position for position, pipe in enumerate(system.pipes)}
        self._max_velocity_m_per_s = np.array(
            [pipe.size.max_velocity_m_per_s for pipe in system.pipes]
        )
        customers = system.case.settings.heat_customers
        self._customer_node = np.array([self._node[row.node] for row in customers], dtype=np.intp)
        self._network = HeatNetwork(
            laid_pipes(system, self._node), Water(), self._valves_kg_per_s()
        )
        return self._eid

    def _by_node(self, customer_mw: Floats) -> Floats:
        """[hour, node] from [hour, customer]"""
        connected_mw = np.where(self.system.connected, customer_mw, 0.0)
        node_mw = np.zeros((len(customer_mw), len(self._node)))
        np.add.at(node_mw.T, self._customer_node, connected_mw.T)
        return node_mw

    def _valves_kg_per_s(self) -> Floats:
        case, heat = self.system.case, self.system.case.settings.heat
        factor = max(growth(case.settings.economics.heat_growth, self.system.year), 1.0)
        peak_mw: Floats = self._by_node(case.heat_peak_mw[None] * factor)[0]
        for unit in self.system.company_units:
            if isinstance(unit.technology, HeatStore):
                peak_mw[self._unit_node[unit.name]] += unit.count * unit.technology.size_mw
        spread_k = min(heat.cold_supply_degc, heat.warm_supply_degc) - heat.return_degc
        return _VALVE_FACTOR * peak_mw * 1e6 / (Water().heat_capacity_j_per_kg_k * spread_k)

    def advance_block(self, hours: range, inputs: Mapping[str, Inputs]) -> Block:
        if not self._level_mwh or len(hours) == 1:
            return Block(hours, self._run(hours, inputs))
        # What a balancing store can give rests on what the network took in the hour before.
        parts = [
            self._run(hours[step], {eid: sliced(own, step) for eid, own in inputs.items()})
            for step in (slice(k, k + 1) for k in range(len(hours)))
        ]
        joined = {
            eid: {name: np.concatenate([part[eid][name] for part in parts]) for name in own}
            for eid, own in parts[0].items()
        }
        return Block(hours, joined)

    def _run(self, hours: range, inputs: Mapping[str, Inputs]) -> dict[str, Outputs]:
        own = inputs.get(self._eid, {})
        temperatures = plant_temperatures(self.system.case, hours, own)
        outages, limits_mw = outages_in(own, hours), one(own, "limits_mw", ())
        demand_mw, feed_mw = self._on_set_points(hours, own)
        groups = [
            {
                unit.name: self._follower(
                    unit,
                    available_in(unit, outages, hours.start),
                    limit_in(limits_mw, unit.name, hours),
                    inputs.get(unit.name, {}),
                    temperatures,
                )
                for unit in self._with_stores(stack)
            }
            for stack in self._stacks
        ]
        leaders = [self._unit_node[stack[0].name] for stack in self._stacks]
        most_mw = np.zeros((len(hours), len(groups)))
        for group, leader, range_mw in zip(groups, leaders, most_mw.T, strict=True):
            for each in group.values():
                range_mw += each.high_mw - each.low_mw
                if each.low_mw.any():
                    # What they cannot go below is fixed, as it is for units on set points.
                    feed_mw[:, leader] += np.maximum(each.low_mw, 0.0)
                    demand_mw[:, leader] -= np.minimum(each.low_mw, 0.0)
        supply_degc = np.asarray(temperatures.supply_degc)
        flows = self._flows(hours, outages, demand_mw, feed_mw, leaders, most_mw, supply_degc)
        results = {self._eid: self._report(flows, feed_mw)}
        for group, leader in zip(groups, leaders, strict=True):
            heats_mw = shared_mw([*group.values()], flows.balancing_mw[:, leader])
            for (name, follower), heat_mw in zip(group.items(), heats_mw, strict=True):
                results[name] = follower.give(heat_mw)._asdict()
                if name in self._level_mwh:
                    self._level_mwh[name] = results[name]["level_mwh"].item()
        return results

    def _on_set_points(self, hours: range, inputs: Inputs) -> tuple[Floats, Floats]:
        """Demand and feed [hour, node], without the balancing units."""
        customer_mw = one(inputs, "heat_demand_mw", np.zeros(len(hours)))
        demand_mw = self._by_node(customer_mw.reshape(len(hours), customer_mw[0].size))
        feed_mw, unit_mw = np.zeros_like(demand_mw), by_entity(inputs, "heat_mw")
        check_sources("heat_mw", unit_mw, self._unit_node)
        for name in sorted(unit_mw):
            feed_mw[:, self._unit_node[name]] += np.maximum(unit_mw[name], 0.0)
            demand_mw[:, self._unit_node[name]] -= np.minimum(unit_mw[name], 0.0)  # a store charges
        return demand_mw, feed_mw

    def _flows(
        self,
        hours: range,
        outages: Sequence[Outages],
        demand_mw: Floats,
        feed_mw: Floats,
        leaders: list[int],
        most_mw: Floats,
        supply_degc: Floats,
    ) -> HeatFlows:
        """Each hour's means, from one step for each part of it that has the same pipes shut."""
        heat = self.system.case.settings.heat

        def steps(rows: Any, share: Floats | float, shut: frozenset[int]) -> HeatFlows:
            given = demand_mw[rows], feed_mw[rows], leaders, most_mw[rows], supply_degc[rows]
            return self._network.steps(
                3600 * share, *given, heat.return_degc, heat.ground_degc, shut
            )

        if not any(outage.is_on_pipe for own in outages for outage in own):
            return steps(slice(None), 1.0, frozenset())
        stretches = [
            (row, *stretch)
            for row, hour in enumerate(hours)
            for stretch in self._stretches(hour, outages[row])
        ]
        rows, shares = (np.array([each[k] for each in stretches]) for k in (0, 1))
        parts = []
        for shut, places in groupby(range(len(rows)), lambda place: stretches[place][2]):
            run = [*places]
            parts.append(steps(rows[run], shares[run], shut))
        return _means(parts, shares, rows.searchsorted(np.arange(len(hours))))

    def _with_stores(self, stack: list[Unit]) -> list[Unit]:
        stores = (self._stores[name] for name in self._level_mwh)
        return [*stack, *(each for each in stores if each.heat_node == stack[0].heat_node)]

    def _follower(
        self,
        unit: Unit,
        available: Floats,
        limit_mw: Floats,
        orders: Inputs,
        temperatures: PlantTemperatures,
    ) -> Follower:
        technology, set_mw = unit.technology, one(orders, "heat_set_mw", 0 * available)
        if isinstance(technology, HeatStore):
            level_mwh = self._level_mwh[unit.name]
            return StoreFollower(technology, unit.count, available.item(), level_mwh, set_mw.item())
        modules = unit.count * available
        if isinstance(technology, Chp) and one(orders, "p_set_mw") is not None:
            return EngineFollower(technology, chp_orders(technology, modules, orders), limit_mw)
        return PlantFollower(technology, modules, limit_mw, set_mw, temperatures)

    def _stretches(self, hour: int, outages: Outages) -> Iterator[tuple[float, frozenset[int]]]:
        """The parts of the hour between a pipe's failure and its repair, with the pipes shut."""
        broken = [outage for outage in outages if outage.is_on_pipe]
        changes_h = (time_h for outage in broken for time_h in (outage.start_h, outage.end_h))
        times_h = {hour, hour + 1, *(time_h for time_h in changes_h if hour < time_h < hour + 1)}
        for start_h, end_h in pairwise(sorted(times_h)):
            shut = closed_pipes([each for each in broken if each.start_h <= start_h < each.end_h])
            yield end_h - start_h, frozenset(self._pipe[name] for name in shut)

    def _report(self, flows: HeatFlows, feed_mw: Floats) -> Outputs:
        return {
            "heat_served_mw": flows.served_mw.sum(axis=1),
            "unserved_heat_mw": np.maximum(flows.unserved_mw.sum(axis=1), 0.0),
            "heat_loss_mw": flows.loss_mw,
            "heat_stored_mw": flows.stored_mw,
            "heat_refused_mw": feed_mw.sum(axis=1) - flows.fed_mw.sum(axis=1),
            "supply_degc": flows.supply_degc,
            "return_degc": flows.return_degc,
            "node_unserved_mw": flows.unserved_mw,
            "mass_flow_kg_per_s": flows.mass_flow_kg_per_s,
            "pipe_loading_pu": np.abs(flows.velocity_m_per_s) / self._max_velocity_m_per_s,
            "pressure_drop_bar": flows.pressure_drop_bar,
            "pump_mw": flows.pump_mw,
            "heat_converged": flows.converged,
        }


def _means(parts: list[HeatFlows], shares: Floats, first_steps: Ints) -> HeatFlows:
    """Of the steps of each hour."""
    means: dict[str, Any] = {}
    for name in (item.name for item in fields(HeatFlows)):
        values = np.concatenate([getattr(part, name) for part in parts])
        if name == "converged":
            means[name] = np.logical_and.reduceat(values, first_steps)
        else:
            means[name] = np.add.reduceat((values.T * shares).T, first_steps)
    return HeatFlows(**means)


def laid_pipes(system: System, node: Mapping[str, int]) -> Pipes:
    pipes = system.pipes
    return Pipes(
        len(node),
        np.array([node[pipe.route.from_node] for pipe in pipes], dtype=np.intp),
        np.array([node[pipe.route.to_node] for pipe in pipes], dtype=np.intp),
        np.array([pipe.route.length_m for pipe in pipes]),
        np.array([pipe.size.diameter_m for pipe in pipes]),
        np.array([pipe.size.u_w_per_m_k for pipe in pipes]),
        np.array([pipe.size.roughness_mm / 1000 for pipe in pipes]),
    )
