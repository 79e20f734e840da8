"""The rules on heat networks that are measured on what a plan lays, and are not linear in it."""

from functools import partial

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.recent import Recent
from dcnep.operation.dispatch.margins import Margins
from dcnep.operation.lp.program import Amount
from dcnep.planner.heat_trees.flows import DesignFlows
from dcnep.planner.heat_trees.trees import HeatTrees, LaidNetworks
from dcnep.planner.networks.heat_rules import HEAT_RESERVE
from dcnep.planner.rule import Rule

_CELLS_KEPT = 2_000_000


class TreeRules:
    """In each year, in this order:

    each new pipe and connection is joined to a plant or an existing network;
    no new pipe closes a loop;
    by source, the plants have their reserve;
    by route, the pipe carries its flow.

    The last two are soft, and in MW. The master has its own form of all four, in `TreeRows`.
    """

    def __init__(self, trees: HeatTrees, margins: Margins) -> None:
        self._trees, graph = trees, trees.graph
        self.flows = DesignFlows(trees, margins)
        largest = np.zeros(len(graph.routes))
        np.maximum.at(largest, trees.pipes.route, trees.pipes.mw_per_k)
        margin = (trees.existing_mw_per_k + largest) * (1 / self.flows.usable - 1)
        allowances_mw = (margin * trees.demand.most_spread_k).tolist()
        self.rules: list[Rule] = []
        for year in range(1, trees.case.years + 1):
            soft = partial(Rule, year, excess=Amount(), soft=True)
            self.rules += [
                Rule(year, "heat network", "a pipe or plant to serve it", Amount()),
                Rule(year, "heat network", "no new loop", Amount()),
                *(soft(f"node:{graph.nodes[node]}", HEAT_RESERVE) for node in graph.sources),
                *(
                    soft(f"pipe:{route.name}", "capacity", allowance_mw=allowance_mw)
                    for route, allowance_mw in zip(graph.routes, allowances_mw, strict=True)
                ),
            ]
        self._width = len(self.rules) // trees.case.years
        self._measured: Recent[Floats] = Recent(_CELLS_KEPT)

    def of_reserve(self, values: Floats) -> Floats:
        """[year, source], from `values` by rule."""
        return values.reshape(-1, self._width)[:, 2 : 2 + len(self._trees.graph.sources)]

    def excess(self, counts: Floats) -> Floats:
        """By rule, for counts [year, option]."""
        trees = self._trees
        return np.concatenate(
            [
                self._measured.get(trees.key(y, own), partial(self._measure, y, own), self._width)
                if trees.is_whole(own)
                else self._least(y, own)
                for y, own in enumerate(counts)
            ]
        )

    def _measure(self, year: int, counts: Floats) -> Floats:
        trees, graph, flows = self._trees, self._trees.graph, self.flows
        laid = LaidNetworks(trees, year, counts)
        new = laid.laid & ~graph.existing
        served = np.r_[graph.ends[new, 0], graph.customer_node[laid.connected > 0.5]]
        loops = new.sum() - (graph.place.max() - laid.network.max())
        mw_per_k = trees.existing_mw_per_k + trees.by_route(counts, trees.pipes.mw_per_k)
        loss = trees.existing_loss + trees.by_route(counts, trees.pipes.loss_mw_per_k)
        core = flows.through_core(laid, flows.drawn_mw(laid, loss), laid.capacity_mw, mw_per_k)
        over_mw, branches = core.over_mw, laid.forest.branches
        lacking = flows.branch_mw_per_k(laid, loss) - mw_per_k[branches]
        over_mw[branches] = lacking.clip(0) * trees.demand.most_spread_k
        unserved = np.count_nonzero(~laid.supplied[served])
        return np.concatenate([[unserved, loops], core.short_mw, over_mw])

    def _least(self, year: int, counts: Floats) -> Floats:
        """Fractions lay no definite network. Each part lacks at least demand less capacity."""
        trees, graph, demand = self._trees, self._trees.graph, self._trees.demand
        units, nodes, part = trees.units[year], len(graph.nodes), graph.part[graph.sources]
        peak_mw = demand.by_node(nodes, graph.part[graph.customer_node], trees.connected(counts))
        loss = trees.existing_loss + trees.by_route(counts, trees.pipes.loss_mw_per_k)
        short_mw = peak_mw @ demand.pu[:, 0] * demand.factor[year] * self.flows.with_reserve
        short_mw += np.bincount(graph.part[graph.ends[:, 0]], loss, nodes) * demand.drive_k[0]
        short_mw += np.bincount(graph.part, self.flows.spare_mw, nodes)
        short_mw -= np.bincount(
            part, units.by_source(units.modules(counts) * units.module_mw), nodes
        )
        excess = np.zeros(self._width)
        parts, first = np.unique(part, return_index=True)
        self.of_reserve(excess)[0, first] = short_mw[parts].clip(0)
        return excess
