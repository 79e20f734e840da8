"""The nodes' temperatures at given flows, as means over the step.

A node mixes perfectly: its temperature is the heat that arrives over the flow that arrives. Water
flows from higher to lower pressure, so the flows form no cycle even in a meshed network. The
mixing equations are then triangular, and one sweep along the flow solves them.
"""

from dcnep.physics.compiled import Record, Records, compiled
from dcnep.physics.heat.records import TINY
from dcnep.physics.heat.transport import marginal_k, orient, try_passage

_STILL_MW_PER_K = 1e-15  # smaller flows are rounding, and could point in a circle
_LEAST_STIFFNESS = 0.4  # bounds Newton's step where more flow brings colder water


@compiled
def order_pipes(nodes: Records, pipes: Records, now: Record) -> None:
    """Sort the pipes that carry water topologically: each node's inflows before its outflows."""
    for node in nodes:
        node.waiting, node.first_leaving = 0, -1
    for index in range(len(pipes)):
        pipe = pipes[index]
        if abs(pipe.flow_kg_per_s) < _STILL_MW_PER_K / now.mj_per_kg_k:
            pipe.flow_kg_per_s = 0.0
        pipe.rate = abs(pipe.flow_kg_per_s) * now.mj_per_kg_k
        pipe.upstream = pipe.to_node if pipe.flow_kg_per_s < 0 else pipe.from_node
        pipe.downstream = pipe.from_node + pipe.to_node - pipe.upstream
        if pipe.rate > 0:
            pipe.next_leaving = nodes[pipe.upstream].first_leaving
            nodes[pipe.upstream].first_leaving = index
            nodes[pipe.downstream].waiting += 1
    ready = now.n_flowing = 0
    for index in range(len(nodes)):
        if nodes[index].waiting == 0:
            nodes[ready].queued = index
            ready += 1
    while ready > 0:
        ready -= 1
        index = nodes[nodes[ready].queued].first_leaving
        while index >= 0:
            pipe = pipes[index]
            pipes[now.n_flowing].along_flow = index
            now.n_flowing += 1
            nodes[pipe.downstream].waiting -= 1
            if nodes[pipe.downstream].waiting == 0:
                nodes[ready].queued = pipe.downstream
                ready += 1
            index = pipe.next_leaving


@compiled
def mix_supply(nodes: Records, pipes: Records, cells: Records, now: Record) -> None:
    """Temperatures of the supply nodes when the plants inject at the set temperature."""
    for node in nodes:
        node.throughput, node.supply_k = node.inject, node.inject * now.set_supply_k
    for index in range(len(pipes)):
        pipe = pipes[index]
        orient(pipe, cells[index])
        try_passage(pipe, cells[index], now)
        nodes[pipe.downstream].throughput += pipe.rate
        nodes[pipe.downstream].supply_k += pipe.released_supply_mw
    for node in nodes:
        node.per_throughput = 1 / (node.throughput + TINY)
        node.supply_k *= node.per_throughput
    for place in range(now.n_flowing):
        pipe = pipes[pipes[place].along_flow]
        pipe.weight = pipe.passed * nodes[pipe.downstream].per_throughput
        nodes[pipe.downstream].supply_k += pipe.weight * nodes[pipe.upstream].supply_k


@compiled
def mix_return(nodes: Records, pipes: Records, now: Record) -> None:
    """Temperatures of the return nodes when the consumers' water leaves at `outlet_k`."""
    for node in nodes:
        node.returning, node.return_k = node.draw, node.draw * node.outlet_k
    for pipe in pipes:
        nodes[pipe.upstream].returning += pipe.rate
        nodes[pipe.upstream].return_k += pipe.released_return_mw
    for node in nodes:
        node.return_k /= node.returning + TINY
    for place in range(now.n_flowing):
        pipe = pipes[pipes[now.n_flowing - 1 - place].along_flow]
        node = nodes[pipe.upstream]
        node.return_k += pipe.passed / (node.returning + TINY) * nodes[pipe.downstream].return_k


@compiled
def correct_supply(nodes: Records, pipes: Records, cells: Records, now: Record) -> None:
    """The change δT of the supply temperatures when the consumers all correct their flows.

    A node's consumers draw `gathered_extra` − `gathered_relief` × δT more. More flow arrives
    warmer, as it spends less time in the pipes: δT is `gain` × the rise of the node's throughput
    + Σ `weight` × δT upstream. Each pipe into it is taken to keep its share of the throughput,
    which makes this Newton's exact step on a tree with one plant and an approximation elsewhere.
    The equations are solved by elimination from the consumers towards the plants, and
    substitution back along the flow.
    """
    for node in nodes:
        node.gain = 0.0
    for index in range(len(pipes)):
        pipe = pipes[index]
        inlet_k, end = nodes[pipe.upstream].supply_k, nodes[pipe.downstream]
        heat_mw = pipe.passed * inlet_k + pipe.released_supply_mw
        surplus_mw = marginal_k(pipe, cells[index], now, inlet_k) * pipe.rate - heat_mw
        end.gain += surplus_mw * end.per_throughput * end.per_throughput
    for place in range(now.n_flowing):
        pipe = pipes[pipes[now.n_flowing - 1 - place].along_flow]
        start, end = nodes[pipe.upstream], nodes[pipe.downstream]
        stiffness = max(1 + end.gathered_relief * end.gain, _LEAST_STIFFNESS)
        start.gathered_extra += pipe.rate * end.per_throughput * end.gathered_extra / stiffness
        start.gathered_relief += pipe.weight * end.gathered_relief / stiffness
    for node in nodes:
        node.softness = 1 / max(1 + node.gathered_relief * node.gain, _LEAST_STIFFNESS)
        node.correction_k = node.gain * node.softness * node.gathered_extra
    for place in range(now.n_flowing):
        pipe = pipes[pipes[place].along_flow]
        end = nodes[pipe.downstream]
        end.correction_k += pipe.weight * end.softness * nodes[pipe.upstream].correction_k
