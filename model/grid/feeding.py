"""How the buses of a grid hang together in its normal state, and from where each line is fed."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import networkx as nx

from dcnep.model.case import Case
from dcnep.model.errors import InputError, Problem

SUPPLIED = -1
"""Stands for the part of a grid that has a supply."""
_UPSTREAM = "upstream"
_WITHIN_A_LEVEL = ("line", "switch", "impedance")
_Edge = tuple[str, int]
"""A pandapower table, and an index in it."""


@dataclass(frozen=True)
class FeedPath:
    """The way from a busbar to the far end of a line."""

    busbar: int
    lines: tuple[int, ...]
    """From the busbar on. The last is the line itself."""
    downstream_bus: int
    length_km: float


class Feeding:
    """The closed branches of a net as a graph, in which all supply points hang on one node."""

    def __init__(self, net: Any) -> None:
        from pandapower.topology import create_nxgraph

        self._net = net
        self._graph = graph = create_nxgraph(net, include_dclines=False)
        slacks = net.gen[net.gen.slack.astype(bool)]
        graph.add_node(_UPSTREAM)
        for table, rows in (("ext_grid", net.ext_grid), ("gen", slacks)):
            for index, bus in rows.bus[rows.in_service.astype(bool)].items():
                if bus in graph:
                    graph.add_edge(_UPSTREAM, bus, (table, index), weight=0.0)

    @cached_property
    def _parents(self) -> dict[int, tuple[Any, _Edge]]:
        """By supplied bus: the bus and the branch before it, on its shortest way from a supply."""
        graph, found = self._graph, {}
        for bus, way in nx.single_source_dijkstra_path(graph, _UPSTREAM).items():
            if bus != _UPSTREAM:
                _, edge = min((data["weight"], key) for key, data in graph[way[-2]][bus].items())
                found[int(bus)] = (way[-2], edge)
        return found

    @cached_property
    def supplied(self) -> frozenset[int]:
        """The buses that a supply point reaches."""
        return frozenset(nx.node_connected_component(self._graph, _UPSTREAM) - {_UPSTREAM})

    def part_of(self, bus: int) -> int:
        """`SUPPLIED`, or else the lowest of the buses that hang together with it."""
        if bus in self.supplied:
            return SUPPLIED
        return (
            int(min(nx.node_connected_component(self._graph, bus))) if bus in self._graph else bus
        )

    @cached_property
    def lines_in_loops(self) -> frozenset[int]:
        """The supplied lines on a loop, or on a path between two supply points."""
        bridges = {frozenset(ends) for ends in nx.bridges(self._graph)}
        return frozenset(
            int(index)
            for a, b, (table, index) in self._graph.edges(self.supplied, keys=True)
            if table == "line" and frozenset((a, b)) not in bridges
        )

    @cached_property
    def downstream_bus(self) -> dict[int, int]:
        """By line that alone feeds what lies behind it: its far end."""
        fed = {int(n): bus for bus, (_, (table, n)) in self._parents.items() if table == "line"}
        return {line: bus for line, bus in fed.items() if line not in self.lines_in_loops}

    def path(self, line: int) -> FeedPath:
        """Up to the nearest transformer or supply point, or the busbar that is switched to it."""
        if line not in self.downstream_bus:
            state = "lies on a loop" if line in self.lines_in_loops else "is open or has no supply"
            remedy = "Name a line that alone feeds what lies behind it."
            raise InputError(Problem(f"Line {line} {state}", remedy, field="location"))
        bus, lines, station = self.downstream_bus[line], list[int](), list[int]()
        while (step := self._parents[bus])[1][0] in _WITHIN_A_LEVEL:
            bus, (table, index) = int(step[0]), step[1]
            if table == "line":
                lines.append(int(index))
                station = []
            station.append(bus)
        # Between a bay's breaker and its line there may be buses that carry nothing else.
        busbar = next((each for each in station if self._graph.degree(each) > 2), station[-1])
        length_km = sum(float(self._net.line.length_km.at[each]) for each in lines)
        return FeedPath(busbar, tuple(reversed(lines)), self.downstream_bus[line], length_km)


@lru_cache(4)
def feeding(case: Case) -> Feeding:
    """Of the case's grid, before any plan."""
    return Feeding(case.net)
