"""The flows that laid networks must carry, and what pipes and plants lack for them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from dcnep.model.arrays import Floats, ratio
from dcnep.model.errors import SolveError
from dcnep.operation.dispatch.margins import Margins
from dcnep.operation.lp.program import INF, Program
from dcnep.planner.heat_trees.trees import HeatTrees, LaidNetworks

_DETOUR_WEIGHT = 1e-3
"""Of a MW that is lacking: the cost of a MW through the whole core. It only picks among flows."""


class CoreFlows(NamedTuple):
    """In MW."""

    flow_mw: Floats
    """[route, design hour], in either direction."""
    over_mw: Floats
    """By route: beyond its capacity."""
    short_mw: Floats
    """By source: beyond its plants' capacity."""


class DesignFlows:
    """A branch carries all that lies behind it, in the worst hour of the year (Eq. 11 and 30).

    In each design hour, the plants supply (1 + reserve) demand + losses through the core.
    """

    def __init__(self, trees: HeatTrees, margins: Margins) -> None:
        self.trees, graph, heat = trees, trees.graph, trees.case.settings.heat
        self.with_reserve = 1 + heat.reserve
        self.usable = np.array([margins.pipe_usable(heat, route.name) for route in graph.routes])
        self.spread_k = np.outer(self.usable * self.with_reserve, trees.demand.spread_k)
        """[route, design hour]: the MW, with their reserve, that 1 MW/K of capacity carries."""
        self.spare_mw = self._spare_mw(margins)
        """By node: capacity that is wanted on top, which counts as a demand at a source."""

    def _spare_mw(self, margins: Margins) -> Floats:
        """`heat.spare_mw` at the largest plant of each network that already has customers, and
        what a replay has missed at a node, at the source nearest to it."""
        trees, graph, units = self.trees, self.trees.graph, self.trees.units[0]
        spare_mw, nodes = np.zeros(len(graph.nodes)), len(graph.nodes)
        ranked = graph.sources[np.argsort(-units.by_source(units.known * units.module_mw))]
        for place in np.unique(graph.place[np.delete(graph.customer_node, trees.joiners)]):
            spare_mw[ranked[graph.place[ranked] == place][0]] = trees.case.settings.heat.spare_mw
        learnt_mw = np.array([margins.learnt.get(f"node:{name}", 0.0) for name in graph.nodes])
        if learnt_mw.any():
            lengths = sparse.csr_array((graph.length_m, tuple(graph.ends.T)), shape=(nodes, nodes))
            nearest = dijkstra(lengths, False, graph.sources, True, min_only=True)[2]
            np.add.at(spare_mw, nearest[nearest >= 0], learnt_mw[nearest >= 0])
        return spare_mw

    def branch_mw_per_k(self, laid: LaidNetworks, loss_mw_per_k: Floats) -> Floats:
        """By branch of the laid forest: the capacity that it needs, with its margin."""
        demand, forest = self.trees.demand, laid.forest
        flow = demand.highest_mw_per_k(laid.peak_mw[forest.far]) * demand.factor[laid.year]
        flow += laid.losses(loss_mw_per_k)[forest.far] * demand.loss_per_spread
        flow += forest.behind(self.spare_mw)[forest.far] / demand.least_spread_k
        return np.asarray(flow / self.usable[forest.branches])

    def drawn_mw(self, laid: LaidNetworks, loss_mw_per_k: Floats) -> Floats:
        """[node, design hour]: at and behind each node, with the reserve."""
        demand = self.trees.demand
        drawn_mw = laid.peak_mw @ demand.pu * (demand.factor[laid.year] * self.with_reserve)
        drawn_mw += np.outer(laid.losses(loss_mw_per_k), demand.drive_k)
        return np.asarray(drawn_mw + laid.forest.behind(self.spare_mw)[:, None])

    def through_core(
        self, laid: LaidNetworks, drawn_mw: Floats, capacity_mw: Floats, mw_per_k: Floats
    ) -> CoreFlows:
        """The shortest of the flows that leave the least lacking.

        `capacity_mw` is by source, and `mw_per_k` by route.
        """
        graph, core, roots = self.trees.graph, laid.forest.core, laid.roots
        hours, short_mw = drawn_mw.shape[1], np.zeros(len(graph.sources))
        core = core[np.isin(laid.network[graph.ends[core, 0]], laid.network[graph.sources])]
        flow_mw, over_mw = np.zeros((len(graph.routes), hours)), np.zeros(len(graph.routes))
        if not len(core):
            short_mw[roots] = drawn_mw[graph.sources[roots]].max(axis=1) - capacity_mw[roots]
            return CoreFlows(flow_mw, over_mw, short_mw.clip(0))
        program, nodes = Program(), np.union1d(graph.ends[core], graph.sources[roots])
        balance = program.rows((len(nodes), hours), drawn_mw[nodes], drawn_mw[nodes])
        along, against = program.columns((2, len(core), hours))
        start, end = (balance[np.searchsorted(nodes, each)] for each in graph.ends[core].T)
        program.add_terms(start, [(along, -1.0), (against, 1.0)])
        program.add_terms(end, [(along, 1.0), (against, -1.0)])
        over, short = program.columns((len(core), 1)), program.columns((len(roots), 1))
        most_mw = mw_per_k[core, None] * self.spread_k[core]
        program.rows(along.shape, -INF, most_mw, [(along, 1.0), (against, 1.0), (over, -1.0)])
        made = program.columns((len(roots), hours))
        program.add_terms(balance[np.searchsorted(nodes, graph.sources[roots])], [(made, 1.0)])
        program.rows(made.shape, -INF, capacity_mw[roots, None], [(made, 1.0), (short, -1.0)])
        detour = _DETOUR_WEIGHT * graph.length_m[core, None] / graph.length_m[core].sum() / hours
        program.add_cost("lacking", [(over, 1.0), (short, 1.0), (along, detour), (against, detour)])
        if not program.solve():
            raise SolveError("The flows between the plants of a heat network have no solution.")
        x = program.x
        flow_mw[core], over_mw[core] = x[along] + x[against], x[over[:, 0]]
        short_mw[roots] = x[short[:, 0]]
        return CoreFlows(flow_mw, over_mw, short_mw)

    def core_mw_per_k(self, laid: LaidNetworks, loss_mw_per_k: Floats, mw_per_k: Floats) -> Floats:
        """By route: the capacity that a core pipe should have; `mw_per_k` is the most it can have.

        That is for the design hours, and for the hour in which the plants on the grid, CHP units
        and heat pumps, just meet the whole demand. Their heat is what joining plants is for.
        """
        graph, units, nodes = self.trees.graph, laid.units, len(laid.network)
        drawn_mw = self.drawn_mw(laid, loss_mw_per_k)
        at_peak_mw = self.through_core(laid, drawn_mw, laid.capacity_mw, mw_per_k).flow_mw
        on_grid = np.array([unit.bus is not None for unit in units.units], dtype=bool)
        base_mw = units.by_source(np.where(on_grid, laid.modules * units.module_mw, 0.0))
        if base_mw.any():
            drawn_mw[laid.forest.far] = 0.0
            share = ratio(
                np.bincount(laid.network[graph.sources], base_mw, nodes),
                np.bincount(laid.network, drawn_mw.max(axis=1), nodes),
            )
            drawn_mw *= share.clip(max=1)[laid.network, None]
            in_base_mw = self.through_core(laid, drawn_mw, base_mw, mw_per_k).flow_mw
            at_peak_mw = np.maximum(at_peak_mw, in_base_mw)
        return np.asarray((at_peak_mw / self.spread_k).max(axis=1))
