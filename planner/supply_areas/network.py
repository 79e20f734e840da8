"""The part of a grid whose flows a layout can change, with all that may be built in it.

What only hangs on that part is counted as demand at the node where it hangs.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from typing import NamedTuple

import networkx as nx
import numpy as np

from dcnep.model.arrays import Bools, Ints
from dcnep.model.case import Case
from dcnep.model.grid.additions import added_branch, added_branches, trafo_index
from dcnep.model.grid.built import built_grid
from dcnep.model.grid.conflicts import conflicts
from dcnep.model.grid.listed import listed_measures
from dcnep.model.grid.transformers import voltage_target
from dcnep.model.options import open_point, option
from dcnep.model.plan import Key
from dcnep.model.technology import within
from dcnep.physics.grid.circuit import Circuit
from dcnep.planner.networks.branches import PiSection, cable, line_with, standing_branch
from dcnep.planner.supply_areas.scope import is_of_layout

OUTSIDE = -1
"""In place of a node: for a bus that no layout can reach."""
_UPSTREAM = "upstream"


class Size(NamedTuple):
    """A corridor with these options built."""

    keys: tuple[Key, ...]
    branch: PiSection
    vm_set_pu: float | None = None
    """What its taps hold at the second end."""


@dataclass(frozen=True)
class Corridor:
    """A line or transformer that stands, or a place for a new one."""

    element: str
    ends: tuple[int, int]
    sizes: tuple[Size, ...] = ()
    place: Key | None = None
    """Of a new one: its kind and location."""
    opening: Key | None = None
    """The open point that takes it out of use, if it may have one."""
    closes_loop: bool = False
    """One of each loop that the grid already has. Such loops stay as they are."""


class CandidateGrid:
    """Nodes are buses, fused where a closed switch joins them, and numbered from 0."""

    def __init__(self, case: Case) -> None:
        self._case, self.net = case, built_grid(case, ())
        self._circuit = circuit = Circuit(self.net)
        self._listed: dict[tuple[str, str], list[Key]] = defaultdict(list)
        for key in dict.fromkeys(option(case, each.key).key for each in listed_measures(case)):
            self._listed[key.kind, key.location].append(key)
        self._fused = _fused(circuit)
        old, new, sources = list(self._standing()), list(self._candidates()), self._sources()
        every = [*old, *new]
        changing = _changing(every, sources)
        nodes = sorted({node for k in changing for node in every[k].ends})
        number = {node: n for n, node in enumerate(nodes)}
        home = _homes([each for k, each in enumerate(every) if k not in changing], number)
        self.nodes = len(nodes)
        self.source_pu = {number[node]: pu for node, pu in sources.items() if node in number}
        fused = self._fused[: len(circuit.buses)].tolist()
        self.bus_node: Ints = np.array([home.get(node, OUTSIDE) for node in fused], dtype=np.intp)
        """By row of the bus table."""
        self.is_watched: Bools = self._on_own_level(np.isin(fused, nodes))
        """By bus: whether the layout answers for its voltage."""
        standing = _graph(old, sources)
        self.is_supplied: Bools = np.isin(nodes, _reached(standing))
        """By node: before any plan."""
        marked = self._with_switching(every, standing, _graph(every, sources))
        self.corridors = [
            replace(each, ends=(number[each.ends[0]], number[each.ends[1]]), sizes=sizes)
            for each in (marked[k] for k in sorted(changing))
            if (sizes := tuple(self._sizes(each)))
        ]
        self.sizes = [size for each in self.corridors for size in each.sizes]
        owners = [k for k, each in enumerate(self.corridors) for _ in each.sizes]
        self.owner: Ints = np.array(owners, dtype=np.intp)
        """By size: its corridor."""
        self.ends: Ints = np.array([c.ends for c in self.corridors], dtype=np.intp).reshape(-1, 2).T
        self.is_source: Bools = np.isin(np.arange(self.nodes), list(self.source_pu))

    def node_of(self, bus: int) -> int:
        return int(self.bus_node[self.net.bus.index.get_loc(bus)])

    def _node(self, bus: int) -> int:
        return int(self._fused[self.net.bus.index.get_loc(bus)])

    def _on_own_level(self, is_node: Bools) -> Bools:
        vn_kv, node_kv = self.net.bus.vn_kv.to_numpy(), np.zeros(self.nodes + 1)
        node_kv[self.bus_node[is_node]] = vn_kv[is_node]
        return np.asarray(vn_kv == node_kv[self.bus_node])

    def _sources(self) -> dict[int, float]:
        found = {
            int(self._fused[source.node]): abs(source.voltage_pu)
            for source in self._circuit.sources
            if source.slack
        }
        own = (row for row in self._case.settings.substations if row.hv_bus is None)
        return found | {self._node(self._case.substation_hv_bus(row)): row.vm_pu for row in own}

    def _standing(self) -> Iterator[Corridor]:
        circuit = self._circuit
        closed = circuit.edge_on & circuit.node_on[circuit.ends].all(axis=0) & ~circuit.is_ward
        switch, _, edge = circuit.end_switches
        closed[edge[~circuit.switch_closed[switch]]] = False
        names = {k: name for name, edges in circuit.edges_of.items() for k in edges}
        names |= dict(enumerate(circuit.branches))
        for k in np.flatnonzero(closed).tolist():
            start, end = self._fused[circuit.ends[:, k]].tolist()
            if start != end:
                yield Corridor(names[k], (start, end), (Size((), standing_branch(circuit, k)),))

    def _candidates(self) -> Iterator[Corridor]:
        for key, *_ in self._listed.values():
            if key.kind != "second_transformer" and is_of_layout(self._case, key):
                added = added_branch(self._case, key)
                start, end = map(self._node, added.ends)
                if start != end and self.net.bus.in_service[list(added.ends)].all():
                    yield Corridor(added.element, (start, end), place=key._replace(type=""))

    def _with_switching(
        self, corridors: list[Corridor], standing: nx.Graph, whole: nx.Graph
    ) -> list[Corridor]:
        """A line may be opened if it lies on a loop that only new works would close."""
        looped, on_new_loop = _on_loops(standing), _on_loops(whole)
        parts, marked = nx.utils.UnionFind(), []
        parts.union(_UPSTREAM, *standing[_UPSTREAM])
        for k, each in enumerate(corridors):
            own = each
            if k in on_new_loop - looped and each.element.startswith("line:"):
                location = each.place.location if each.place else each.element
                own = replace(each, opening=self._opening(location))
            if each.place is None:
                own = replace(own, closes_loop=parts[each.ends[0]] == parts[each.ends[1]])
                parts.union(*each.ends)
            marked.append(own)
        return marked

    def _opening(self, location: str) -> Key | None:
        """With the cheapest switch for its voltage; one that states the voltage comes first."""
        case, point = self._case, open_point(self._case, location)
        vn_kv = case.net.bus.vn_kv.at[point.end.bus] if point.end else self._route_kv(location)
        fitting = [
            (each.voltage_kv is None, each.capex_eur, name)
            for name, each in case.settings.switch.items()
            if within(each.voltage_kv, vn_kv)
        ]
        return Key("open_point", min(fitting)[2], point.location) if fitting else None

    def _route_kv(self, name: str) -> float:
        row = next(row for row in self._case.settings.feeders if row.name == name)
        return float(self.net.bus.vn_kv.at[row.from_bus])

    def _sizes(self, corridor: Corridor) -> Iterator[Size]:
        place, table = corridor.place, corridor.element.partition(":")[0]
        if place and place.kind == "feeder":
            length_km = self.net.line.length_km.at[int(corridor.element.partition(":")[2])]
            for key in self._listed[place.kind, place.location]:
                own = cable(self._case, key.type, length_km, self._route_kv(place.location))
                yield Size((key,), own)
        elif place:
            pairs = self._pairs("substation", "second_transformer", place.location)
            built = (keys for keys in pairs if keys and keys[0].kind == "substation")
            yield from self._stations(place.location, built)
        elif table == "trafo":
            pairs = self._pairs("transformer", "second_transformer", corridor.element)
            yield from self._stations(corridor.element, [*pairs, *self._proposed(corridor)])
        elif table == "line":
            pairs = self._pairs("conductor", "parallel_line", corridor.element)
            for keys in dict.fromkeys([*pairs, *self._proposed(corridor)]):
                branch = corridor.sizes[0].branch
                for key in keys:
                    branch = line_with(self._case, key, branch)
                yield Size(keys, branch)
        else:
            yield from corridor.sizes

    def _pairs(self, first: str, second: str, location: str) -> list[tuple[Key, ...]]:
        """Every choice of none or one of each kind."""
        listed = ([None, *self._listed.get((kind, location), ())] for kind in (first, second))
        return [tuple(key for key in pair if key) for pair in product(*listed)]

    def _proposed(self, corridor: Corridor) -> Iterator[tuple[Key, ...]]:
        """What `auto` could do in place of a new substation or route."""
        settings, net = self._case.settings, self.net
        if settings.grid.reinforcement != "auto":
            return
        table, _, index = corridor.element.partition(":")
        row = net[table].loc[int(index)]
        if table == "line":
            vn_kv, kinds = net.bus.vn_kv.at[row.from_bus], ["conductor", "parallel_line"]
            cables = settings.conductor.items()
            names = [n for n, each in cables if each.voltage_kv and within(each.voltage_kv, vn_kv)]
        else:
            sides_kv = net.bus.vn_kv.at[row.hv_bus], net.bus.vn_kv.at[row.lv_bus]
            target = voltage_target(net, int(index))
            kinds = ["transformer"] + (
                [] if target and target.side != "lv" else ["second_transformer"]
            )
            names = [n for n, t in settings.transformer.items() if t.lv_kv and t.suits(*sides_kv)]
        yield from ((Key(kind, name, corridor.element),) for kind in kinds for name in names)

    def _stations(self, location: str, choices: Iterable[tuple[Key, ...]]) -> Iterator[Size]:
        case, first = self._case, trafo_index(self._case, location)
        for keys in dict.fromkeys(choices):
            if any(conflicts(case, dict.fromkeys(keys, 1))):
                continue
            net = built_grid(case, keys)
            circuit, target = Circuit(net) if keys else self._circuit, voltage_target(net, first)
            names = {f"trafo:{first}", *(added.element for _, added in added_branches(case, keys))}
            each = (standing_branch(circuit, circuit.edges_of[name][0]) for name in sorted(names))
            held_pu = target.vm_set_pu if target and target.side == "lv" else None
            yield Size(keys, reduce(PiSection.beside, each), held_pu)


def _fused(circuit: Circuit) -> Ints:
    parts = nx.utils.UnionFind()
    for switch, *ends in circuit.couplers.T.tolist():
        if circuit.switch_closed[switch] and circuit.node_on[ends].all():
            parts.union(*ends)
    fused = np.arange(len(circuit.node_on))
    for part in parts.to_sets():
        fused[list(part)] = min(part)
    return fused


def _graph(corridors: Iterable[Corridor], sources: Iterable[int]) -> nx.Graph:
    """Corridor k is a node `(k,)` between its ends, since two may have the same ends."""
    graph = nx.Graph(((k,), end) for k, each in enumerate(corridors) for end in each.ends)
    graph.add_node(_UPSTREAM)
    graph.add_edges_from((_UPSTREAM, node) for node in sources)
    return graph


def _reached(graph: nx.Graph) -> list[int]:
    return [node for node in nx.node_connected_component(graph, _UPSTREAM) if isinstance(node, int)]


def _on_loops(graph: nx.Graph) -> set[int]:
    blocks = (block for block in nx.biconnected_components(graph) if len(block) > 2)
    return {node[0] for block in blocks for node in block if isinstance(node, tuple)}


def _changing(corridors: list[Corridor], sources: Iterable[int]) -> set[int]:
    """The corridors on any way from a supply point to a new one, and the new ones themselves."""
    graph = _graph(corridors, sources)
    graph = graph.subgraph(nx.node_connected_component(graph, _UPSTREAM)).copy()
    new = {(k,) for k, each in enumerate(corridors) if each.place and (k,) in graph}
    graph.add_edges_from((_UPSTREAM, node) for node in new)
    blocks = (block for block in nx.biconnected_components(graph) if block & new)
    return {node[0] for block in blocks for node in block if isinstance(node, tuple)}


def _homes(others: Iterable[Corridor], number: dict[int, int]) -> dict[int, int]:
    """For each node of the grid: the number of the one on which it hangs."""
    graph = nx.Graph(each.ends for each in others)
    graph.add_nodes_from(number)
    paths = nx.multi_source_dijkstra_path(graph, set(number)) if number else {}
    return {node: number[path[0]] for node, path in paths.items()}
