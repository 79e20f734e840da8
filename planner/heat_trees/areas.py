"""The few figures through which the relaxed operation sees a network of any size.

Each source has an area with one heat balance. The area takes a share of each shape's demand, and a
share of the pipes' losses. Sources that pipes join pass heat to each other without limit.
"""

from functools import partial

import numpy as np

from dcnep.model.arrays import Floats, Ints, ratio
from dcnep.model.recent import Recent
from dcnep.operation.dispatch.heat_layout import HeatArea, HeatLayout
from dcnep.operation.lp.program import Amount
from dcnep.planner.heat_trees.trees import HeatTrees, LaidNetworks

_YEARS_KEPT = 1000
_MOST_LOADING = 0.85


class SupplyAreas:
    """A year's figures lie between 0 and 1. In order, they are:

    `demand`: by cell, which is a source with a group, the share of the group that it supplies. A
    group is all customers of one shape in one part;
    `loss`: by source, its share of the most that the pipes of its part can lose;
    `joined`: by source, 1 if pipes join it to another.
    """

    def __init__(self, trees: HeatTrees) -> None:
        self._trees, graph, demand = trees, trees.graph, trees.demand
        pairs = np.column_stack([graph.part[graph.customer_node], demand.shape])
        groups, group = np.unique(pairs, axis=0, return_inverse=True)
        self.group, self.group_shape = group.ravel(), groups[:, 1]
        self.group_mw = np.bincount(self.group, demand.peak_mw, len(groups)).astype(float)
        self.share = ratio(demand.peak_mw, self.group_mw[self.group])
        """By customer: of its group."""
        self.part = graph.part[graph.sources]
        self.cell_source, self.cell_group = np.nonzero(self.part[:, None] == groups[:, 0])
        most = np.zeros(len(graph.routes))
        np.maximum.at(most, trees.pipes.route, trees.pipes.loss_mw_per_k)
        in_part = np.bincount(
            graph.part[graph.ends[:, 0]], most + trees.existing_loss, len(graph.nodes)
        )
        self.most_loss_mw_per_k = in_part[self.part].astype(float)
        cells, sources = len(self.cell_source), len(graph.sources)
        self.demand = np.arange(cells)
        self.loss, self.joined = cells + np.arange(2 * sources).reshape(2, sources)
        self.width = cells + 2 * sources
        self._known: Recent[Floats] = Recent(_YEARS_KEPT)

    def at(self, year: int, counts: Floats) -> Floats:
        """The sources of a network share it as their capacities are.

        Fractional counts lay no definite network, so each part stands in for one. It gets no more
        demand than its plants can meet, since a cut with penalties would spoil the master's scale.
        """
        if not self._trees.is_whole(counts):
            return self._figures(year, counts)
        return self._known.get(self._trees.key(year, counts), partial(self._figures, year, counts))

    def _figures(self, year: int, counts: Floats) -> Floats:
        trees, graph, units = self._trees, self._trees.graph, self._trees.units[year]
        whole, modules = trees.is_whole(counts), units.modules(counts)
        network = LaidNetworks(trees, year, counts).network if whole else graph.part
        own, nodes = network[graph.sources], len(graph.nodes)
        plants_mw = units.by_source(modules * units.module_mw)
        capacity_mw = np.bincount(own, plants_mw, nodes)[own]
        weight = np.where(capacity_mw > 0, ratio(plants_mw, capacity_mw), 1 / np.bincount(own)[own])
        if not whole:
            peak_mw = trees.demand.peak_mw * trees.demand.factor[year] * trees.connected(counts)
            wanted_mw = np.bincount(network[graph.customer_node], peak_mw, nodes)[own]
            weight *= ratio(_MOST_LOADING * capacity_mw, wanted_mw).clip(max=1)
        demand = np.zeros((nodes, len(self.group_mw)))
        np.add.at(
            demand, (network[graph.customer_node], self.group), self.share * trees.connected(counts)
        )
        lost = trees.existing_loss + trees.by_route(counts, trees.pipes.loss_mw_per_k)
        loss = np.bincount(network[graph.ends[:, 0]], lost, nodes)[own]
        figures = np.zeros(self.width)
        figures[self.demand] = (
            demand[own[self.cell_source], self.cell_group] * weight[self.cell_source]
        )
        figures[self.loss] = ratio(loss * weight, self.most_loss_mw_per_k)
        if whole:
            equipped = np.where(units.by_source(modules) > 0, 1.0, 0.0)
            figures[self.joined] = np.where(np.bincount(own, equipped, nodes)[own] > 1, equipped, 0)
        return figures

    def connected(self, first: int) -> list[Amount]:
        """By customer: the share of its group that is connected. The figures are the design
        variables from `first` on."""
        cells = (np.flatnonzero(self.cell_group == g) for g in range(len(self.group_mw)))
        shares = [Amount(0.0, tuple((first + int(k), 1.0) for k in own)) for own in cells]
        return [shares[g] for g in self.group]

    def layout(self, first: int) -> HeatLayout:
        """For the operating model, with the figures as the design variables from `first` on."""
        graph = self._trees.graph
        names = tuple(graph.nodes[node] for node in graph.sources)
        areas = tuple(
            HeatArea(
                name,
                tuple(
                    (self._members(k), Amount.of(first + k))
                    for k in np.flatnonzero(self.cell_source == s).tolist()
                ),
                Amount.of(first + int(self.loss[s])) * float(self.most_loss_mw_per_k[s]),
                Amount.of(first + int(self.joined[s])),
            )
            for s, name in enumerate(names)
        )
        parts = tuple(
            frozenset(names[s] for s in np.flatnonzero(self.part == part))
            for part in np.unique(self.part)
        )
        return HeatLayout(names, (), (), {name: name for name in names}, parts, areas)

    def _members(self, cell: int) -> Ints:
        return np.flatnonzero(self.group == self.cell_group[cell])
