"""The compiled steps of a heat network: take the set points, find the flows, move the water."""

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.physics.compiled import Record, Records, compiled, kernel
from dcnep.physics.heat import records
from dcnep.physics.heat.control import find_flows
from dcnep.physics.heat.hydraulics import find_friction, find_pump_power
from dcnep.physics.heat.records import TINY
from dcnep.physics.heat.transport import CELL, fill_steady, mean_k, move_water

PA_PER_BAR = 1e5
UNLIMITED = 1e9  # a finite stand-in for no limit keeps NaN out of the arithmetic


@kernel(
    *((records.NODE, 1), (records.PIPE, 1), (records.PART, 1), (CELL, 2)),
    *((records.MEMBER, 1), (records.LOOP, 1), (float, 2), (records.STEP, 1), (np.intp, 1)),
    *((float, 2), (float, 2), (float, 2), (records.NODE_RESULT, 2), (records.PIPE_RESULT, 2)),
)
def heat_steps(
    nodes: Records,
    pipes: Records,
    parts: Records,
    cells: Records,
    members: Records,
    loops: Records,
    jacobian: Floats,
    steps: Records,
    balancing: Ints,
    demand_mw: Floats,
    feed_mw: Floats,
    balancing_max_mw: Floats,
    at_nodes: Records,
    in_pipes: Records,
    first: int,
    last: int,
) -> None:
    """Advance through the steps from `first` to before `last`, and write their results."""
    for step in range(first, last):
        now, results = steps[step], at_nodes[step]
        _take_set_points(nodes, parts, demand_mw[step], feed_mw[step])
        _choose_balancing(nodes, parts, balancing, balancing_max_mw[step])
        settled, closed = find_flows(nodes, pipes, parts, cells, members, loops, jacobian, now)
        now.converged = settled and closed
        _complete_pipes(nodes, pipes, cells, now, in_pipes[step])
        _report_heats(nodes, parts, demand_mw[step], settled, results)
        _report_temperatures(nodes, pipes, cells, now, results)
        find_pump_power(nodes, pipes, parts, now, results)


@compiled
def _take_set_points(nodes: Records, parts: Records, demand_mw: Floats, feed_mw: Floats) -> None:
    for part in parts:
        part.feed_mw, part.reserve_mw, part.balancing = 0.0, 0.0, -1
    for index in range(len(nodes)):
        node = nodes[index]
        node.demand_mw, node.feed_mw, node.reserve_mw = demand_mw[index], feed_mw[index], 0.0
        parts[node.part].feed_mw += node.feed_mw


@compiled
def _choose_balancing(nodes: Records, parts: Records, balancing: Ints, most_mw: Floats) -> None:
    """In each part, the first of the `balancing` nodes."""
    for index in range(len(balancing)):
        node = nodes[balancing[index]]
        part = parts[node.part]
        if part.balancing < 0:
            part.balancing = balancing[index]
            part.reserve_mw = node.reserve_mw = min(most_mw[index], UNLIMITED)


@compiled
def _complete_pipes(
    nodes: Records, pipes: Records, cells: Records, now: Record, results: Records
) -> None:
    """Accept the last trial: move the water, and report each pipe."""
    now.loss_mw = now.stored_mw = 0.0
    for index in range(len(pipes)):
        pipe, result = pipes[index], results[index]
        supply_k, return_k = nodes[pipe.upstream].supply_k, nodes[pipe.downstream].return_k
        if now.steady:
            fill_steady(pipe, cells[index], now, supply_k, return_k)
        else:
            move_water(pipe, cells[index], now, supply_k, return_k)
        find_friction(pipe)
        result.mass_flow_kg_per_s = pipe.flow_kg_per_s
        result.velocity_m_per_s = pipe.flow_kg_per_s / pipe.kg_per_m
        result.pressure_drop_bar = pipe.resistance * pipe.flow_kg_per_s / PA_PER_BAR


@compiled
def _report_heats(
    nodes: Records, parts: Records, demand_mw: Floats, settled: bool, results: Records
) -> None:
    """Split the heat given to each part's water: set-point plants first, then balancing."""
    for index in range(len(nodes)):
        node, result = nodes[index], results[index]
        part = parts[node.part]
        fed_mw = min(max(part.given_mw, 0.0), part.feed_mw)
        balancing_mw = min(max(part.given_mw - fed_mw, 0.0), part.reserve_mw)
        if not settled:  # show what the plants gave, even beyond their limits
            fed_mw = fed_mw if part.reserve_mw > 0 else part.given_mw
            balancing_mw = part.given_mw - fed_mw
        result.fed_mw = node.feed_mw * (fed_mw / (part.feed_mw + TINY))
        result.balancing_mw = node.reserve_mw * (balancing_mw / (part.reserve_mw + TINY))
        result.served_mw, result.unserved_mw = node.served_mw, demand_mw[index] - node.served_mw


@compiled
def _report_temperatures(
    nodes: Records, pipes: Records, cells: Records, now: Record, results: Records
) -> None:
    """A node without flow has the mean temperatures of its pipes; without pipes, the ground's."""
    for index in range(len(pipes)):
        pipe = pipes[index]
        for end in (pipe.from_node, pipe.to_node):
            if nodes[end].throughput == 0:
                supply_k, return_k = mean_k(pipe, cells[index], now.ground_degc)
                nodes[end].supply_k += supply_k / nodes[end].n_pipes
                nodes[end].return_k += return_k / nodes[end].n_pipes
    for index in range(len(nodes)):
        node, result = nodes[index], results[index]
        result.supply_degc = node.supply_k + now.ground_degc
        result.return_degc = node.return_k + now.ground_degc
        node.supply_drop_k = now.supply_degc - result.supply_degc
        node.return_drop_k = now.return_degc - result.return_degc
