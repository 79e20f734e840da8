"""Constraints on a plan's heat networks. Each family is one function.

A network has a core, the pipes between plant sites or on loops, where flow may go either way. From
it hang branches, trees without a plant, where each pipe carries the demand downstream of it. The
core has cut-set constraints on areas: what enters an area or is made in it must cover its demand.
The spread is the supply temperature less the return temperature.
"""

from collections.abc import Iterator
from itertools import islice

import networkx as nx
import numpy as np

from dcnep.model.conditions import conditions
from dcnep.operation.dispatch.heat_layout import PipeChoice, loss_drive_k
from dcnep.operation.dispatch.horizon import supply_degc
from dcnep.operation.dispatch.margins import Margins
from dcnep.operation.lp.program import Amount
from dcnep.planner.heat_trees.demand import heat_factor
from dcnep.planner.networks.pipe_sizes import need_mw_per_k
from dcnep.planner.rule import Rule, every_year
from dcnep.planner.space import DecisionSpace

HEAT_RESERVE = "plant reserve"
_MOST_AREAS = 100


def heat_rules(space: DecisionSpace, margins: Margins) -> Iterator[Rule]:
    """Networks that are designed as trees have `TreeRules` in place of most."""
    yield from _required_connections(space)
    if space.trees:
        yield from _plants_for_required(space)
        return
    yield from _pipes_reach_plants(space)
    yield from _no_new_loops(space)
    yield from _areas_reach_plants(space)
    yield from _pipe_capacity(space, margins)
    yield from _plant_reserve(space, margins)


def _required_connections(space: DecisionSpace) -> Iterator[Rule]:
    """connected >= 1 in every year, for each customer whose supply is required."""
    for row in space.case.settings.heat_customers:
        if row.supply == "required":
            excess = Amount(1.0) - space.amount("connection", row.name)
            yield from every_year(space, row.name, "required connection", excess)


def _plants_for_required(space: DecisionSpace) -> Iterator[Rule]:
    """connected <= the plants that any route can reach. It names the rules in a conflict."""
    assert space.trees
    trees, graph = space.trees, space.trees.graph
    for customer, j in zip(
        trees.joiners[trees.required], trees.connection[trees.required], strict=True
    ):
        inside, units = graph.part == graph.part[graph.customer_node[customer]], trees.units[0]
        reachable = inside[graph.sources[units.source]] & (units.module_mw > 0)
        if not (graph.in_use[inside].any() or units.known[reachable].any()):
            plants = Amount(
                0.0, tuple((int(k), 1.0) for k in units.option[reachable[units.planned]])
            )
            excess = Amount.of(int(j)) - plants
            yield Rule(1, space.keys[j].location, "a pipe or plant to serve it", excess)


def _pipes_reach_plants(space: DecisionSpace) -> Iterator[Rule]:
    """connected <= laid, for a customer and the first new pipe upstream of it.

    Likewise for each new pipe and the next one upstream. The chain implies the whole path to the
    core, with one row for each link.
    """
    branches, customers = space.layout.branches, space.case.settings.heat_customers
    far_ends = {}
    for branch in branches:
        route = branch.pipe.route
        far_ends[route.to_node if route.from_node == branch.near_node else route.from_node] = branch

    def upstream_new_pipe(node: str) -> Iterator[tuple[str, Amount]]:
        while node in far_ends and far_ends[node].pipe.route.existing:
            node = far_ends[node].near_node
        if node in far_ends:
            yield f"pipe:{far_ends[node].pipe.route.name}", far_ends[node].pipe.laid

    dependants = [
        (row.node, amount) for row, amount in zip(customers, space.connected, strict=True)
    ]
    dependants += [(b.near_node, b.pipe.laid) for b in branches if not b.pipe.route.existing]
    for node, amount in dependants:
        for name, laid in upstream_new_pipe(node):
            yield from every_year(space, name, "a pipe for what lies behind it", amount - laid)


def _no_new_loops(space: DecisionSpace) -> Iterator[Rule]:
    """Of the n new pipes in a loop, at most n - 1 are laid.

    Flows in a loop divide by friction, which the dispatch can neither choose nor model.
    """
    graph = nx.Graph()
    for pipe in space.layout.core_pipes:
        graph.add_edges_from((pipe, node) for node in (pipe.route.from_node, pipe.route.to_node))
    for cycle in nx.cycle_basis(graph):
        new = [each for each in cycle if not isinstance(each, str) and not each.route.existing]
        if new:
            excess = sum((pipe.laid for pipe in new), Amount(1.0 - len(new)))
            yield from every_year(space, f"loop at {new[0].route.name}", "no new loop", excess)


def _pipe_capacity(space: DecisionSpace, margins: Margins) -> Iterator[Rule]:
    """Demand and heat losses downstream of a branch pipe <= its capacity (Eq. 11 and 30).

    Both sides are flows in MW/K, times the design spread to give the excess in MW. Customers that
    are already connected count with their coincident peak. The others count with their own peaks,
    which is on the safe side and keeps the rule linear.
    """
    case, heat = space.case, space.case.settings.heat
    if not space.layout.branches:
        return
    spread_k, need = heat.cold_supply_degc - heat.return_degc, need_mw_per_k(case)
    design_degc = np.array([heat.cold_supply_degc, heat.warm_supply_degc])
    loss_per_spread = float(
        (loss_drive_k(heat, design_degc) / (design_degc - heat.return_degc)).max()
    )
    factors = [heat_factor(case, year + 1) for year in range(case.years)]
    certain = np.array([not amount.chosen for amount in space.connected], dtype=bool)
    for branch in space.layout.branches:
        behind = np.array(
            [c.node in branch.nodes_behind for c in case.settings.heat_customers], bool
        )
        coincident = Amount(float(need[:, behind & certain].sum(axis=1).max()))
        own = (space.connected[c] * need[:, c].max() for c in np.flatnonzero(behind & ~certain))
        carried, name = sum(own, coincident), branch.pipe.route.name
        usable = margins.pipe_usable(heat, name)
        downstream = (
            b.pipe for b in space.layout.branches if b.nodes_behind <= branch.nodes_behind
        )
        lost = sum((pipe.loss_mw_per_k for pipe in downstream), Amount()) * loss_per_spread
        for year, factor in enumerate(factors, 1):
            needed = (carried * factor + lost) * (1 / usable)
            most = needed.known + sum(max(weight, 0) for _, weight in needed.chosen)
            excess = (needed - branch.pipe.capacity_mw_per_k(most)) * spread_k
            allowance_mw = most * (1 - usable) * spread_k
            yield Rule(
                year, f"pipe:{name}", "capacity", excess, soft=True, allowance_mw=allowance_mw
            )


def _areas(space: DecisionSpace) -> Iterator[tuple[frozenset[str], list[PipeChoice]]]:
    """The nodes of each area, with the core pipes that enter it.

    Each whole network comes first, then connected sets of its core nodes with their branches. Their
    number grows exponentially, so only the smallest `_MOST_AREAS` are taken.
    """
    layout = space.layout
    graph = nx.Graph((pipe.route.from_node, pipe.route.to_node) for pipe in layout.core_pipes)
    graph.add_nodes_from(layout.core_nodes)

    def connected_subsets(cores: list[str]) -> Iterator[tuple[str, ...]]:
        level: list[tuple[str, ...]] = [(node,) for node in cores]
        while level and len(level[0]) < len(cores):
            yield from level
            grown = ({*area, near} for area in level for node in area for near in graph[node])
            level = sorted({tuple(sorted(area)) for area in grown if len(area) > len(level[0])})

    for part in layout.parts:
        yield part, []
        for cores in islice(connected_subsets(sorted(part & set(graph))), _MOST_AREAS):
            ends = (
                (p, p.route.from_node in cores, p.route.to_node in cores) for p in layout.core_pipes
            )
            nodes = frozenset(node for node in part if layout.anchor[node] in cores)
            yield nodes, [pipe for pipe, one, other in ends if one != other]


def _areas_reach_plants(space: DecisionSpace) -> Iterator[Rule]:
    """connected <= pipes laid into the area + plants in it, for each customer in an area.

    For integer plans the reserve rule nearly implies this. It tightens the LP relaxation, which
    could otherwise serve a small customer through a small fraction of a pipe.
    """
    customers = space.case.settings.heat_customers
    for nodes, entries in _areas(space):
        if not entries or any(pipe.route.existing for pipe in entries):
            continue
        for year in range(1, space.case.years + 1):
            sources = [
                count
                for unit, count in space.units(year)
                if unit.heat_node in nodes and unit.technology.heat_max_mw
            ]
            reached = sum((pipe.laid for pipe in entries), sum(sources, Amount()))
            for row, connected in zip(customers, space.connected, strict=True):
                if row.node in nodes and connected.chosen and not reached.known:
                    yield Rule(year, row.name, "a pipe or plant to serve it", connected - reached)


def _plant_reserve(space: DecisionSpace, margins: Margins) -> Iterator[Rule]:
    """Plant capacity + capacity of entering pipes >= (1 + reserve) peak + losses, in each area.

    Stores do not count, as they may be empty. A whole network also needs `spare_mw`, and the margin
    that earlier replays have shown to be missing.
    """
    case, layout, heat = space.case, space.layout, space.case.settings.heat
    if not case.settings.heat_customers:
        return
    year_1 = conditions(case, 1, np.arange(case.hours))
    water_degc = supply_degc(case, year_1.temp_degc)
    pipes = [*layout.core_pipes, *(branch.pipe for branch in layout.branches)]
    years = [(heat_factor(case, y + 1), list(space.units(y + 1))) for y in range(case.years)]
    for nodes, entries in _areas(space):
        inside = [c for c, row in enumerate(case.settings.heat_customers) if row.node in nodes]
        if not inside:
            continue
        # The design hour is that of peak heat for plants, and that of peak flow for pipes.
        peak_weight = 1 / (water_degc - heat.return_degc) if entries else 1.0
        hour = int((year_1.heat_demand_mw[:, inside].sum(axis=1) * peak_weight).argmax())
        demand = sum(
            (space.connected[c] * year_1.heat_demand_mw[hour, c] for c in inside), Amount()
        )
        own = (pipe for pipe in pipes if {pipe.route.from_node, pipe.route.to_node} <= nodes)
        fixed = sum((pipe.loss_mw_per_k for pipe in own), Amount()) * float(
            loss_drive_k(heat, water_degc)[hour]
        )
        if not entries:
            learnt_mw = sum(margins.learnt.get(f"node:{node}", 0.0) for node in sorted(nodes))
            fixed += Amount((heat.spare_mw if demand.known else 0.0) + learnt_mw)
        name = next(node for node in layout.core_nodes if node in nodes)
        spread_k = water_degc[hour] - heat.return_degc
        for year, (factor, units) in enumerate(years, 1):
            excess = demand * ((1 + heat.reserve) * factor) + fixed
            most_mw_per_k = excess.at(np.ones(len(space.keys))) / spread_k
            for pipe in entries:
                excess -= pipe.capacity_mw_per_k(most_mw_per_k) * spread_k
            for unit, count in units:
                if unit.heat_node in nodes:
                    excess -= count * unit.technology.heat_max_mw
            yield Rule(year, f"node:{name}", HEAT_RESERVE, excess, soft=True)
