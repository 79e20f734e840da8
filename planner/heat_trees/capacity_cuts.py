"""Sets of customers that the master's mixed sizes serve too cheaply.

A pipe's cost rises ever less with its capacity, so a little of a large size is cheaper than the
size that a flow needs. But to customers S with the demand d(S), no pipe is worth more than d(S):

    their connected demand <= sum over pipes into their area of min(capacity, d(S)) + made in it

These are the cut-set inequalities of capacitated network design.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dcnep.model.arrays import Bools, Floats, Ints, ratio
from dcnep.planner.heat_trees.directed_cuts import reachable, sink_side
from dcnep.planner.heat_trees.flows import DesignFlows
from dcnep.planner.heat_trees.forest import labels

_LEAST_VIOLATION = 0.03
"""Of d(S)."""
_LEAST_SAVING = 0.03
"""Of a pipe's cost. Where a mix saves less, no cut is worth its row."""
_TINY_MW = 1e-6
_SHARES_TRIED = 0.7 ** np.arange(10)
_UNITS = 100_000
"""Of d(S), since scipy's maximum flow takes integers."""


class CapacityCut(NamedTuple):
    """demand_mw @ joiners <= over on routes + size_mw @ sizes + known_mw + made at sources"""

    joiners: Ints
    demand_mw: Floats
    routes: Ints
    sizes: Ints
    """Positions in the trees' `pipes`."""
    size_mw: Floats
    known_mw: float
    sources: Ints


class YearSolution(NamedTuple):
    """Of the master, in the first design hour."""

    counts: Floats
    flow_mw: Floats
    """[route, the end at which it arrives]"""
    over_mw: Floats
    made_mw: Floats


class CapacityCuts:
    """`cost_eur` is by pipe option."""

    def __init__(self, flows: DesignFlows, cost_eur: Floats) -> None:
        self._trees, self._cost_eur = flows.trees, cost_eur
        trees, graph, whole = flows.trees, flows.trees.graph, flows.trees.graph.whole
        spread_k, route = flows.spread_k[:, 0], trees.pipes.route
        self._existing_mw = trees.existing_mw_per_k * spread_k
        self._size_mw = self._existing_mw[route] + trees.pipes.mw_per_k * spread_k[route]
        demand = trees.demand
        self._demand_mw = demand.peak_mw * demand.pu[demand.shape, 0] * flows.with_reserve
        self._far = np.full(len(graph.routes), -1)
        self._far[whole.branches] = whole.far
        self._anchor = whole.anchor

    def violated(self, year: int, solution: YearSolution) -> Iterator[CapacityCut]:
        undersized, connected = self._undersized(solution), self._trees.connected(solution.counts)
        areas = [*self._downstream(undersized, solution)]
        if (self._far[undersized] < 0).any():
            areas += self._starved(year, connected, solution)
        for area in {area.tobytes(): area for area in areas}.values():
            yield from self._for_area(year, area, connected, solution)

    def _downstream(self, routes: Ints, solution: YearSolution) -> Iterator[Bools]:
        """For each route, the nodes to which its flow goes on."""
        graph, flow_mw = self._trees.graph, solution.flow_mw[:, 1] - solution.flow_mw[:, 0]
        directed = np.where((flow_mw < 0)[:, None], graph.ends[:, ::-1], graph.ends)
        core = graph.whole.core[np.abs(flow_mw[graph.whole.core]) > _TINY_MW]
        shape = len(graph.nodes), len(graph.nodes)
        onward = sparse.csr_array((np.ones(len(core)), tuple(directed[core].T)), shape=shape)
        for route in routes.tolist():
            if self._far[route] < 0:
                yield reachable(onward, directed[route, 1])[self._anchor]
            else:
                area = np.zeros(len(graph.nodes), dtype=bool)
                area[graph.whole.hanging_from(self._far[route])] = True
                yield area

    def _starved(self, year: int, connected: Floats, solution: YearSolution) -> Iterator[Bools]:
        """The areas behind the minimum cut, if no pipe counts for more than some d(S).

        Those tried are the connected demand, and ever smaller shares of it.
        """
        trees, graph, route = self._trees, self._trees.graph, self._trees.pipes.route
        nodes, core = len(graph.nodes), graph.whole.core
        own_mw = self._demand_mw * trees.demand.factor[year] * connected
        demand_mw = np.bincount(self._anchor[graph.customer_node], own_mw, nodes)
        ends, origin, sink = graph.ends[core], nodes, nodes + 1
        tail = np.r_[ends.ravel(), np.full(len(graph.sources), origin), np.arange(nodes)]
        head = np.r_[ends[:, ::-1].ravel(), graph.sources, np.full(nodes, sink)]
        for most_mw in max(demand_mw.sum(), _TINY_MW) * _SHARES_TRIED:
            existing_mw = self._existing_mw.clip(max=most_mw)
            added_mw = self._size_mw.clip(max=most_mw) - existing_mw[route]
            pipe_mw = existing_mw + trees.by_route(solution.counts, added_mw) + solution.over_mw
            arc_mw = np.r_[pipe_mw[core].repeat(2), solution.made_mw, demand_mw].clip(0)
            units = (arc_mw * (_UNITS / most_mw)).round().astype(np.int32)
            capacity = sparse.csr_array((units, (tail, head)), shape=(nodes + 2, nodes + 2))
            starved = sink_side(capacity, origin, sink)[1][:nodes]
            piece = labels(nodes, ends[starved[ends].all(axis=1)])
            for each in np.unique(piece[starved]):
                yield (piece == each)[self._anchor]

    def _undersized(self, solution: YearSolution) -> Ints:
        """The routes whose mix, laid in full, costs less than any size that carries their flow."""
        trees, route, flow_mw = self._trees, self._trees.pipes.route, solution.flow_mw.sum(axis=1)
        fits = self._size_mw >= flow_mw[route] - _TINY_MW
        whole_eur = np.where(flow_mw <= self._existing_mw + _TINY_MW, 0.0, np.inf)
        np.minimum.at(whole_eur, route[fits], self._cost_eur[fits])
        mixed_eur = trees.by_route(solution.counts, self._cost_eur)
        laid = np.where(trees.graph.existing, 1.0, trees.by_route(solution.counts))
        return np.flatnonzero(
            ratio(mixed_eur, laid) < np.where(laid > 0, whole_eur, 0) * (1 - _LEAST_SAVING)
        )

    def _for_area(
        self, year: int, area: Bools, connected: Floats, solution: YearSolution
    ) -> Iterator[CapacityCut]:
        """S is the customers that are most connected, as many as break the cut most."""
        trees, graph, pipes = self._trees, self._trees.graph, self._trees.pipes
        inside = np.flatnonzero(
            area[graph.customer_node] & (connected * self._demand_mw > _TINY_MW)
        )
        if not len(inside):
            return
        inside = inside[np.argsort(-connected[inside], kind="stable")]
        demand_mw = self._demand_mw[inside] * trees.demand.factor[year]
        entering = area[graph.ends[:, 0]] != area[graph.ends[:, 1]]
        routes, sizes = np.flatnonzero(entering), np.flatnonzero(entering[pipes.route])
        sources, total_mw = np.flatnonzero(area[graph.sources]), demand_mw.cumsum()[:, None]
        size_mw = np.minimum(self._size_mw[sizes], total_mw)
        size_mw -= np.minimum(self._existing_mw[pipes.route[sizes]], total_mw)
        existing_mw = np.minimum(self._existing_mw[routes], total_mw).sum(axis=1)
        lacking_mw = (demand_mw * connected[inside]).cumsum() - existing_mw
        lacking_mw -= size_mw @ solution.counts[pipes.option[sizes]]
        lacking_mw -= solution.over_mw[routes].sum() + solution.made_mw[sources].sum()
        last = int((lacking_mw / total_mw[:, 0]).argmax())
        if lacking_mw[last] > _LEAST_VIOLATION * total_mw[last, 0]:
            inside, demand_mw = inside[: last + 1], demand_mw[: last + 1]
            optional = np.isin(inside, trees.joiners)
            joiners = np.searchsorted(trees.joiners, inside[optional])
            known_mw = float(existing_mw[last] - demand_mw[~optional].sum())
            yield CapacityCut(
                joiners, demand_mw[optional], routes, sizes, size_mw[last], known_mw, sources
            )
