"""Heat networks in the master problem: directed trees, whose sizes may be fractions.

A mix of sizes costs and loses no more than any one size that carries as much, so these rows are a
relaxation of `TreeRules`. Each family is one method, over all years.
"""

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.operation.lp.program import INF, Program
from dcnep.planner.heat_trees.areas import SupplyAreas
from dcnep.planner.heat_trees.capacity_cuts import CapacityCuts, YearSolution
from dcnep.planner.heat_trees.directed_cuts import violated_cuts
from dcnep.planner.heat_trees.flows import DesignFlows


class TreeRows:
    """`counts` [year, option] and `figures` [year, figure of `areas`] are the master's columns.

    `excused_mw` [year, source] is the reserve that may lack without a penalty.
    """

    def __init__(
        self,
        program: Program,
        flows: DesignFlows,
        areas: SupplyAreas,
        counts: Ints,
        figures: Ints,
        excused_mw: Floats,
        standing_eur: Floats,
    ) -> None:
        self._program, self._flows, self._areas = program, flows, areas
        self._trees, self._graph = trees, graph = flows.trees, flows.trees.graph
        self._counts, self._figures, self._years = counts, figures, len(counts)
        self._sizes = counts[:, trees.pipes.option]
        self._connections = counts[:, trees.connection]
        self._new = np.flatnonzero(~graph.existing)
        self.laid = program.columns((self._years, len(self._new)), 0.0, 1.0)
        """[year, new route]"""
        self._ends = graph.place[graph.ends[self._new]]
        self._in_core = np.isin(self._new, graph.whole.core)
        self._arrives = np.ones((len(graph.routes), 2), dtype=bool)
        """[route, end]: whether heat can arrive there."""
        whole = graph.whole
        self._arrives[whole.branches] = graph.ends[whole.branches] == whole.far[:, None]
        self._add_trees()
        self._add_joined_sources()
        self._add_shares()
        self._add_losses()
        self.lacking = self._add_design_flows(excused_mw)
        """The columns of the MW that pipes and plants lack."""
        self._capacity_cuts = CapacityCuts(flows, standing_eur[:, trees.pipes.option].sum(axis=0))
        self._cuts = 0

    def _add_trees(self) -> None:
        """laid = its sizes = its two arcs; reached = arcs in + root <= 1; laid <= reached at both
        ends; connected <= reached; root <= plants. Branches point away from the sources."""
        program, trees, graph, years = self._program, self._trees, self._graph, self._years
        possible = self._arrives[self._new] & (self._ends[:, 0] != self._ends[:, 1])[:, None]
        self._arcs = program.columns((years, len(self._new), 2), 0.0, np.where(possible, 1.0, 0.0))
        """[year, new route, the end at which it arrives]"""
        on_new = ~graph.existing[trees.pipes.route]
        sized = program.rows(self.laid.shape, 0.0, 0.0, [(self.laid, -1.0)])
        route = np.searchsorted(self._new, trees.pipes.route[on_new])
        program.add_terms(sized[:, route], [(self._sizes[:, on_new], 1.0)])
        directed = program.rows(self.laid.shape, 0.0, 0.0, [(self.laid, -1.0)])
        program.add_terms(directed[:, :, None], [(self._arcs, 1.0)])

        self._reached = program.columns((years, graph.place.max() + 1), 0.0, 1.0)
        self._origins, self._origin_of = np.unique(graph.place[graph.sources], return_inverse=True)
        self._roots = program.columns((years, len(self._origins)), 0.0, 1.0)
        entered = program.rows(self._reached.shape, 0.0, 0.0, [(self._reached, -1.0)])
        program.add_terms(entered[:, self._ends], [(self._arcs, 1.0)])
        program.add_terms(entered[:, self._origins], [(self._roots, 1.0)])
        route, end = np.nonzero(possible[:, ::-1] | ~possible.any(axis=1, keepdims=True))
        terms = [(self.laid[:, route], 1.0), (self._reached[:, self._ends[route, end]], -1.0)]
        program.rows((years, len(route)), -INF, 0.0, terms)
        at = self._reached[:, graph.place[graph.customer_node[trees.joiners]]]
        program.rows(at.shape, -INF, 0.0, [(self._connections, 1.0), (at, -1.0)])

        for year, units in enumerate(trees.units):
            heats = np.where(units.module_mw > 0, 1.0, 0.0)
            standing = units.by_source(units.known * heats) + graph.in_use[graph.sources]
            most = np.bincount(self._origin_of, standing, len(self._origins))
            rooted = program.rows(len(most), -INF, most, [(self._roots[year], 1.0)])
            own = rooted[self._origin_of[units.source[units.planned]]]
            program.add_terms(own, [(self._counts[year, units.option], -heats[units.planned])])

    def _add_joined_sources(self) -> None:
        """Each source that a pipe enters draws one unit from a root, along the arcs.

        joined <= what it draws + what it gives, unless existing pipes join it to another source.
        """
        program, graph, years = self._program, self._graph, self._years
        part = np.zeros(len(self._origins), dtype=np.intp)
        part[self._origin_of] = self._areas.part
        others = np.bincount(part, minlength=len(graph.nodes)) - 1
        shared = others[graph.part[graph.ends[self._new, 0]]]
        trunk = np.flatnonzero(self._in_core & (shared > 0))
        passed, given = program.columns((years, len(trunk), 2)), program.columns(self._roots.shape)
        terms = [(passed, 1.0), (self._arcs[:, trunk], -shared[trunk, None])]
        program.rows(passed.shape, -INF, 0.0, terms)
        program.rows(given.shape, -INF, 0.0, [(given, 1.0), (self._roots, -others[part])])
        places = np.union1d(self._ends[trunk], self._origins)
        kept = program.rows((years, len(places)), 0.0, 0.0)
        ends = np.searchsorted(places, self._ends[trunk])
        program.add_terms(kept[:, ends], [(passed, 1.0), (passed[:, :, ::-1], -1.0)])
        drawn = [(self._reached[:, self._origins], -1.0), (self._roots, 1.0)]
        program.add_terms(kept[:, np.searchsorted(places, self._origins)], [*drawn, (given, 1.0)])
        own, joined = self._origin_of, self._figures[:, self._areas.joined]
        beside = np.bincount(own)[own] - 1
        terms = [(columns[:, own], sign) for columns, sign in (*drawn, (given, -1.0))]
        program.rows(joined.shape, -INF, beside, [(joined, 1.0), *terms])

    def _add_shares(self) -> None:
        """The areas' shares add up to the demand that is connected."""
        program, trees, areas = self._program, self._trees, self._areas
        known = np.bincount(
            np.delete(areas.group, trees.joiners),
            np.delete(areas.share, trees.joiners),
            len(areas.group_mw),
        )
        demand = program.rows((self._years, len(known)), known, known)
        program.add_terms(demand[:, areas.cell_group], [(self._figures[:, areas.demand], 1.0)])
        joining = [(self._connections, -areas.share[trees.joiners])]
        program.add_terms(demand[:, areas.group[trees.joiners]], joining)

    def _add_losses(self) -> None:
        """The areas' shares of the losses reach the pipes that lose them, through laid pipes.

        Losses are a steady load, which the master would otherwise give to a site with idle CHP.
        """
        program, trees, graph, areas = self._program, self._trees, self._graph, self._areas
        nodes, core, drive_k = len(graph.nodes), graph.whole.core, trees.demand.drive_k[0]
        shared = np.bincount(areas.part, minlength=nodes)[graph.part] > 1
        hubs, hub = np.unique(
            np.where(shared, graph.whole.anchor, -1 - graph.part), return_inverse=True
        )
        known_mw = np.bincount(hub[graph.ends[:, 0]], trees.existing_loss * drive_k, len(hubs))
        lost = program.rows((self._years, len(hubs)), known_mw, known_mw)
        most_mw = areas.most_loss_mw_per_k * drive_k
        program.add_terms(lost[:, hub[graph.sources]], [(self._figures[:, areas.loss], most_mw)])
        laid = [(self._sizes, -trees.pipes.loss_mw_per_k * drive_k)]
        program.add_terms(lost[:, hub[graph.ends[trees.pipes.route, 0]]], laid)
        trunk = core[shared[graph.ends[core, 0]]]
        passed = program.columns((self._years, len(trunk), 2))
        program.add_terms(
            lost[:, hub[graph.ends[trunk]]], [(passed, 1.0), (passed[:, :, ::-1], -1.0)]
        )
        in_part_mw, new = np.zeros(nodes), ~graph.existing[trunk]
        in_part_mw[areas.part] = most_mw
        laid = [
            (
                self.laid[:, np.searchsorted(self._new, trunk[new])],
                -in_part_mw[graph.part[graph.ends[trunk[new], 0]]],
            )
        ]
        program.rows(
            (self._years, int(new.sum())),
            -INF,
            0.0,
            [(passed[:, new, 0], 1.0), (passed[:, new, 1], 1.0), *laid],
        )

    def _add_design_flows(self, excused_mw: Floats) -> Ints:
        """In each design hour: inflow + made = (1 + reserve) demand + losses + spare, at each node;
        |flow| <= the pipe's capacity + over; made <= the plants' capacity + short."""
        program, trees, graph, flows = self._program, self._trees, self._graph, self._flows
        demand, pipes = trees.demand, trees.pipes
        years, nodes, routes = self._years, len(graph.nodes), len(graph.routes)
        pu = (demand.factor * flows.with_reserve)[:, None, None] * demand.pu
        customer_mw = pu[:, demand.shape] * demand.peak_mw[:, None]
        # A branch feeds its own loss. That of a core pipe is drawn at both ends.
        ends, losing = graph.ends, self._arrives / self._arrives.sum(axis=1, keepdims=True)
        known = np.bincount(ends.ravel(), (losing * trees.existing_loss[:, None]).ravel(), nodes)
        known_mw = np.tile(np.outer(known, demand.drive_k) + flows.spare_mw[:, None], (years, 1, 1))
        served = np.delete(np.arange(len(demand.shape)), trees.joiners)
        for year in range(years):
            np.add.at(known_mw[year], graph.customer_node[served], customer_mw[year, served])
        balance = program.rows(known_mw.shape, known_mw, known_mw)
        joining = [(self._connections[:, :, None], -customer_mw[:, trees.joiners])]
        program.add_terms(balance[:, graph.customer_node[trees.joiners]], joining)
        most = np.where(self._arrives, INF, 0.0)[:, :, None]
        flow = program.columns((years, routes, 2, len(demand.drive_k)), 0.0, most)
        program.add_terms(balance[:, ends], [(flow, 1.0), (flow[:, :, ::-1], -1.0)])
        for end in range(2):
            lost_mw = np.outer(pipes.loss_mw_per_k * losing[pipes.route, end], demand.drive_k)
            at = balance[:, ends[pipes.route, end]]
            program.add_terms(at, [(self._sizes[:, :, None], -lost_mw)])

        over = program.columns((years, routes, 1))
        added_mw = pipes.mw_per_k[:, None] * flows.spread_k[pipes.route]
        added_mw = np.minimum(added_mw, self._most_flow_mw(customer_mw)[pipes.route])
        terms = [(flow[:, :, 0], 1.0), (flow[:, :, 1], 1.0), (over, -1.0)]
        existing_mw = trees.existing_mw_per_k[:, None] * flows.spread_k
        carried = program.rows(flow[:, :, 0].shape, -INF, existing_mw, terms)
        program.add_terms(carried[:, pipes.route], [(self._sizes[:, :, None], -added_mw)])

        made = program.columns((years, len(graph.sources), len(demand.drive_k)))
        short = program.columns((years, len(graph.sources), 1))
        program.add_terms(balance[:, graph.sources], [(made, 1.0)])
        for year, units in enumerate(trees.units):
            most_mw = units.by_source(units.known * units.module_mw) + excused_mw[year]
            terms = [(made[year], 1.0), (short[year], -1.0)]
            rows = program.rows(made[year].shape, -INF, most_mw[:, None], terms)
            built = [
                (self._counts[year, units.option, None], -units.module_mw[units.planned, None])
            ]
            program.add_terms(rows[units.source[units.planned]], built)
        self._add_areas(made[:, :, 0], pu[:, :, 0])
        self._flow, self._over, self._made = flow[..., 0], over[:, :, 0], made[:, :, 0]
        return np.append(over, short)

    def _most_flow_mw(self, customer_mw: Floats) -> Floats:
        """[route, design hour]. Counting no size as larger than this tightens the relaxation."""
        trees, graph, whole = self._trees, self._graph, self._graph.whole
        loss = np.zeros(len(graph.routes))
        np.maximum.at(loss, trees.pipes.route, trees.pipes.loss_mw_per_k)
        loss_mw = np.outer(loss + trees.existing_loss, trees.demand.drive_k)
        own_mw = np.tile(self._flows.spare_mw[:, None], loss_mw.shape[1])
        np.add.at(own_mw, graph.customer_node, customer_mw.max(axis=0))
        np.add.at(own_mw, whole.far, loss_mw[whole.branches])
        np.add.at(own_mw, graph.ends[whole.core, 0], loss_mw[whole.core])
        in_part_mw = np.zeros(own_mw.shape)
        np.add.at(in_part_mw, graph.part, own_mw)
        most_mw = in_part_mw[graph.part[graph.ends[:, 0]]]
        most_mw[whole.branches] = whole.behind(own_mw)[whole.far]
        return np.asarray(most_mw)

    def _add_areas(self, made: Ints, pu: Floats) -> None:
        """What a source makes in the first design hour = its area's demand + losses + spare."""
        program, areas = self._program, self._areas
        spare = program.columns(made.shape)
        rows = program.rows(made.shape, 0.0, 0.0, [(made, -1.0), (spare, 1.0)])
        cell_mw = (pu[:, areas.group_shape] * areas.group_mw)[:, areas.cell_group]
        program.add_terms(rows[:, areas.cell_source], [(self._figures[:, areas.demand], cell_mw)])
        loss_mw = areas.most_loss_mw_per_k * self._trees.demand.drive_k[0]
        program.add_terms(rows, [(self._figures[:, areas.loss], loss_mw)])

    def add_cuts(self, x: Floats) -> bool:
        """Add cuts that the solution `x` breaks. False if none is found."""
        before = self._cuts
        if len(self._new) > self._graph.place.max() - self._graph.part.max():
            self._add_directed_cuts(x)
        self._add_capacity_cuts(x)
        return self._cuts > before

    def _add_capacity_cuts(self, x: Floats) -> None:
        for year in range(self._years):
            columns = self._counts[year], self._flow[year], self._over[year], self._made[year]
            for cut in self._capacity_cuts.violated(year, YearSolution(*(x[c] for c in columns))):
                terms = [
                    (self._connections[year, cut.joiners], cut.demand_mw),
                    (self._sizes[year, cut.sizes], -cut.size_mw),
                    (np.r_[self._over[year, cut.routes], self._made[year, cut.sources]], -1.0),
                ]
                self._program.rows(1, -INF, cut.known_mw, terms)
                self._cuts += 1

    def _add_directed_cuts(self, x: Floats) -> None:
        """Only loops allow any to be broken."""
        core = np.flatnonzero(self._in_core)
        places = np.union1d(self._ends[core], self._origins)
        ends = np.searchsorted(places, self._ends[core])
        head = np.r_[ends.ravel(), np.searchsorted(places, self._origins)]
        tail = np.r_[ends[:, ::-1].ravel(), np.full(len(self._origins), len(places))]
        for year in range(self._years):
            arcs = np.r_[self._arcs[year, core].ravel(), self._roots[year]]
            reached = self._reached[year, places]
            for node, inside in violated_cuts(tail, head, x[arcs], x[reached]):
                entering = arcs[inside[head] & ~np.r_[inside, False][tail]]
                terms = [(entering, 1.0), (reached[[node]], -1.0)]
                self._program.rows(1, 0.0, INF, terms)
                self._cuts += 1
