"""A space's heat options on the graph of routes, and the networks that a year's counts lay."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dcnep.model.arrays import Bools, Floats, Ints
from dcnep.model.case import Case
from dcnep.model.plan import Key
from dcnep.model.system import Unit
from dcnep.model.technology import PipeSize
from dcnep.operation.dispatch.heat_layout import mw_per_k
from dcnep.operation.lp.program import Amount
from dcnep.planner.heat_trees.demand import DesignDemand
from dcnep.planner.heat_trees.forest import Forest, labels
from dcnep.planner.heat_trees.routes import RouteGraph


class PipeOptions(NamedTuple):
    """By option of the kind `pipe`. Capacity and loss are what it adds to the route as it is."""

    option: Ints
    route: Ints
    mw_per_k: Floats
    loss_mw_per_k: Floats


class HeatUnits:
    """The units on heat networks that stand or may stand in one year."""

    def __init__(self, graph: RouteGraph, units: Iterable[tuple[Unit, Amount]]) -> None:
        own = [(unit, count) for unit, count in units if unit.heat_node]
        source = {graph.nodes[node]: k for k, node in enumerate(graph.sources)}
        self.units, self._sources = [unit for unit, _ in own], len(source)
        self.source = np.array([source[unit.heat_node or ""] for unit in self.units], dtype=np.intp)
        self.module_mw = np.array([unit.technology.heat_max_mw for unit in self.units])
        self.known = np.array([count.known for _, count in own])
        self.planned = np.flatnonzero([bool(count.chosen) for _, count in own])
        self.option = np.array([own[k][1].chosen[0][0] for k in self.planned], dtype=np.intp)
        """Of each of the `planned` units."""

    def modules(self, counts: Floats) -> Floats:
        modules = self.known.copy()
        modules[self.planned] = counts[self.option]
        return modules

    def by_source(self, values: Floats) -> Floats:
        return np.bincount(self.source, values, self._sources).astype(float)


class HeatTrees:
    """`units` are those of each year. Years are counted from 0 here."""

    def __init__(
        self,
        case: Case,
        graph: RouteGraph,
        keys: Sequence[Key],
        units: Sequence[Iterable[tuple[Unit, Amount]]],
    ) -> None:
        self.case, self.graph, self.demand = case, graph, DesignDemand(case)
        self.units = [HeatUnits(graph, each) for each in units]
        settings = case.settings
        old = np.zeros((len(graph.routes), 2))
        for r, route in enumerate(graph.routes):
            old[r] = _figures(settings.pipe[route.existing]) if route.existing else 0.0
        self.existing_mw_per_k, self.existing_loss = old[:, 0], old[:, 1] * graph.length_m
        number = {route.name: r for r, route in enumerate(graph.routes)}
        option = np.flatnonzero([key.kind == "pipe" for key in keys])
        pipe_keys = [key for key in keys if key.kind == "pipe"]
        on = np.array([number[key.location] for key in pipe_keys], dtype=np.intp)
        sizes = {name: _figures(size) for name, size in settings.pipe.items()}
        added = np.array([sizes[key.type] for key in pipe_keys]).reshape(-1, 2) - old[on]
        self.pipes = PipeOptions(option, on, added[:, 0], added[:, 1] * graph.length_m[on])
        self.sized_by_flow = option[~(graph.existing | graph.named)[on]]
        """The options on new routes that no choice names."""
        offered = {key.location: j for j, key in enumerate(keys) if key.kind == "connection"}
        rows = settings.heat_customers
        self.joiners = np.flatnonzero([row.name in offered for row in rows])
        """The customers that are not connected yet."""
        self.connection = np.array([offered[rows[c].name] for c in self.joiners], dtype=np.intp)
        """The option of each of the `joiners`."""
        self.required = np.array([rows[c].supply == "required" for c in self.joiners], dtype=bool)
        self.relevant = np.concatenate([option, self.connection, self.units[0].option])
        """The options on which the networks depend."""

    def by_route(self, counts: Floats, each: Floats | float = 1.0) -> Floats:
        """The sum over each route's options of their counts times `each`."""
        weights = counts[self.pipes.option] * each
        return np.bincount(self.pipes.route, weights, len(self.graph.routes)).astype(float)

    def connected(self, counts: Floats) -> Floats:
        """By customer."""
        connected = np.ones(len(self.graph.customer_node))
        connected[self.joiners] = counts[self.connection]
        return connected

    def is_whole(self, counts: Floats) -> bool:
        own = counts[self.relevant]
        return bool((own == own.round()).all())

    def key(self, year: int, counts: Floats) -> tuple[int, bytes]:
        """Equal where whole counts lay the same networks."""
        return year, counts[self.relevant].astype(np.int16).tobytes()


def _figures(size: PipeSize) -> tuple[float, float]:
    """Capacity, and the loss of one metre, both in MW/K."""
    return mw_per_k(size), size.u_w_per_m_k * 1e-6


class LaidNetworks:
    """What stands in one year, for whole counts. `laid` routes stand in for those of the counts."""

    def __init__(
        self, trees: HeatTrees, year: int, counts: Floats, laid: Bools | None = None
    ) -> None:
        self._trees, graph, self.year = trees, trees.graph, year
        self.laid = graph.existing | (trees.by_route(counts) > 0.5 if laid is None else laid)
        self.network = labels(len(graph.nodes), graph.ends[self.laid])
        """By node: the number of its network."""
        self.connected, self.units = trees.connected(counts), trees.units[year]
        self.modules = self.units.modules(counts)
        self.capacity_mw = self.units.by_source(self.modules * self.units.module_mw)
        self.equipped: Bools = self.units.by_source(self.modules) > 0
        """By source: whether any unit stands there, if only a store."""

    @cached_property
    def supplied(self) -> Bools:
        """By node: whether pipes join it to a plant, or to an existing network."""
        graph = self._trees.graph
        origins = np.r_[graph.sources[self.capacity_mw > 0], np.flatnonzero(graph.in_use)]
        return np.isin(self.network, self.network[origins])

    @cached_property
    def roots(self) -> Ints:
        """The equipped sources, and the first source of each network that has no such."""
        network = self.network[self._trees.graph.sources]
        is_root = self.equipped.copy()
        labelled, first = np.unique(network, return_index=True)
        is_root[first[~np.isin(labelled, network[self.equipped])]] = True
        return np.flatnonzero(is_root)

    @cached_property
    def forest(self) -> Forest:
        graph = self._trees.graph
        return graph.forest(self.laid, graph.sources[self.roots])

    @cached_property
    def peak_mw(self) -> Floats:
        """[node, shape]: year 1's peaks of the connected customers at and behind each node."""
        graph = self._trees.graph
        own_mw = self._trees.demand.by_node(len(graph.nodes), graph.customer_node, self.connected)
        return self.forest.behind(own_mw)

    def losses(self, loss_mw_per_k: Floats) -> Floats:
        """By node, from those of the routes: of the branch to it, of all behind it, and of half
        of each core pipe at it."""
        graph, forest = self._trees.graph, self.forest
        own = np.zeros(len(graph.nodes))
        own[forest.far] = loss_mw_per_k[forest.branches]
        np.add.at(own, graph.ends[forest.core], loss_mw_per_k[forest.core, None] / 2)
        return forest.behind(own)
