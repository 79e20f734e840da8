"""Pipes to suit a plan's connections and plants: routes first, and then one size for each."""

import heapq

import numpy as np

from dcnep.model.arrays import Bools, Floats, Ints
from dcnep.model.money import present_worths
from dcnep.planner.heat_trees.flows import DesignFlows
from dcnep.planner.heat_trees.trees import LaidNetworks


class TreeFitter:
    """It keeps the routes of a plan as far as they are of use, and adds the shortest that lack.

    Replacements, and pipes that the case's `choices` may name, are left as they are.
    `standing_eur` is [year, option].
    """

    def __init__(self, flows: DesignFlows, standing_eur: Floats) -> None:
        self._flows, self._trees = flows, flows.trees
        trees, graph, pipes = flows.trees, flows.trees.graph, flows.trees.pipes
        settings, self._ends = trees.case.settings, graph.ends.tolist()
        self._at_node: list[list[int]] = [[] for _ in graph.nodes]
        for route, ends in enumerate(self._ends):
            for node in ends:
                self._at_node[node].append(route)
        # Gas stands in for the worth of the heat that is lost. It only ranks the sizes that fit.
        lost_mwh = pipes.loss_mw_per_k * trees.demand.drive_k[0] * trees.case.hours
        lost_eur = (
            lost_mwh * settings.prices.gas_eur_per_mwh * present_worths(settings.economics).sum()
        )
        cost_eur = standing_eur[:, pipes.option].sum(axis=0) + lost_eur
        ranked = np.lexsort((cost_eur, pipes.route))
        on = pipes.route[ranked]
        rank = np.arange(len(on)) - np.searchsorted(on, on)
        self._sizes = np.full((len(graph.routes), rank.max(initial=0) + 1), -1)
        """[route, rank]: its sizes as positions in `pipes`, the cheapest first, and then -1."""
        self._sizes[on, rank] = ranked
        self._mw_per_k = np.r_[pipes.mw_per_k, -np.inf][self._sizes]

    def fit(self, counts: Floats) -> Floats:
        """For counts [year, option] that are whole, apart from the sizes of new routes."""
        trees, graph, pipes = self._trees, self._trees.graph, self._trees.pipes
        wanted = np.array([trees.by_route(own) > 0.5 for own in counts])
        kept = graph.existing | (graph.named & wanted[-1])
        years: list[LaidNetworks] = []
        for year, own in enumerate(counts):
            before = years[-1].laid if years else graph.existing
            years.append(self._routes(year, own, before, wanted[year]))
        size = self._sized(years, counts[-1], kept)
        fitted, new = counts.copy(), np.flatnonzero(years[-1].laid & ~kept)
        fitted[:, pipes.option[~kept[pipes.route]]] = 0.0
        fitted[:, pipes.option[size[new]]] = [each.laid[new] for each in years]
        return fitted

    def smallest(self) -> Ints:
        """By route: its cheapest size, as a position in `pipes`; -1 if it has no option."""
        return self._sizes[:, 0]

    def _routes(self, year: int, counts: Floats, before: Bools, wanted: Bools) -> LaidNetworks:
        trees, graph = self._trees, self._trees.graph
        laid = LaidNetworks(trees, year, counts, before | wanted)
        fixed, served = before | (wanted & graph.named), graph.customer_node[laid.connected > 0.5]
        needed = np.r_[served, graph.ends[fixed].ravel()]
        loops = (laid.laid & ~graph.existing).sum() > graph.place.max() - laid.network.max()
        if loops or not laid.supplied[needed].all():
            laid = LaidNetworks(trees, year, counts, self.spanning(laid, fixed))
        useful = laid.laid & laid.supplied[graph.ends[:, 0]]
        dead_ends = graph.forest(useful, np.r_[needed, graph.sources[laid.equipped]]).branches
        useful[dead_ends] = False
        if ((useful := useful | fixed) == laid.laid).all():
            return laid
        return LaidNetworks(trees, year, counts, useful)

    def spanning(self, laid: LaidNetworks, fixed: Bools) -> Bools:
        """By route: a forest that reaches every node by the shortest new way (Dijkstra's method).

        It has the `fixed` routes, and those that are laid unless they close a loop.
        """
        graph, chosen = self._trees.graph, fixed.copy()
        leader = list(range(len(graph.nodes)))

        def joins(route: int) -> bool:
            ends = list(self._ends[route])
            for k in range(2):
                while leader[ends[k]] != ends[k]:
                    leader[ends[k]] = leader[leader[ends[k]]]
                    ends[k] = leader[ends[k]]
            leader[ends[0]] = ends[1]
            return bool(ends[0] != ends[1])

        others = np.flatnonzero(laid.laid & ~fixed)
        for route in np.r_[np.flatnonzero(fixed), others[np.argsort(graph.length_m[others])]]:
            chosen[route] |= joins(route)
        length_m, reached = np.where(chosen, 0.0, graph.length_m).tolist(), set[int]()
        queue = [(0.0, -1, node) for node in np.flatnonzero(laid.supplied).tolist()]
        while queue:
            distance_m, route, node = heapq.heappop(queue)
            if node not in reached:
                reached.add(node)
                if route >= 0:
                    chosen[route] |= joins(route)
                for onward in self._at_node[node]:
                    if (beyond := sum(self._ends[onward]) - node) not in reached:
                        heapq.heappush(queue, (distance_m + length_m[onward], onward, beyond))
        return chosen

    def _sized(self, years: list[LaidNetworks], last: Floats, kept: Bools) -> Ints:
        """By route: the cheapest size that carries its flow in every year, or else the largest.

        Larger pipes lose more, which those upstream must carry, so sizes rise until none does.
        """
        trees, pipes, routes = self._trees, self._trees.pipes, np.arange(len(kept))
        own_mw_per_k = trees.existing_mw_per_k + trees.by_route(last, pipes.mw_per_k)
        own_loss = trees.existing_loss + trees.by_route(last, pipes.loss_mw_per_k)
        most_mw_per_k = np.where(kept, own_mw_per_k, self._mw_per_k.max(axis=1))
        size, need = self.smallest(), np.zeros(len(kept))
        while True:
            loss = np.where(kept, own_loss, np.r_[pipes.loss_mw_per_k, 0.0][size])
            for laid in years:
                branches = laid.forest.branches
                need[branches] = np.fmax(need[branches], self._flows.branch_mw_per_k(laid, loss))
                if not kept[laid.forest.core].all():
                    need = np.fmax(need, self._flows.core_mw_per_k(laid, loss, most_mw_per_k))
            fits = self._mw_per_k >= np.minimum(need, self._mw_per_k.max(axis=1))[:, None]
            size, before = self._sizes[routes, fits.argmax(axis=1)], size
            if (size == before)[~kept].all():
                return np.asarray(size)
