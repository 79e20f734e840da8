"""A grid cut at its transformers: each area is what hangs on one station or supply point."""

from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx
import numpy as np

from dcnep.model.arrays import Complexes, Ints
from dcnep.physics.grid import Grid
from dcnep.planner.networks.branches import PiSection, standing_branch

STIFF = -1
"""In place of a node: upstream of a supply point, or of an area's transformers."""
Ends = tuple[int, int]


class Regulation(NamedTuple):
    """On-load taps that hold a busbar's voltage."""

    vm_set_pu: float
    least: float
    most: float
    """The factors on the no-load voltage at the last taps."""
    step_pu: float


class Feed(NamedTuple):
    """A transformer, with its ratio from `upstream` to `node`, or a supply point."""

    edge: int
    node: int
    upstream: int
    branch: PiSection
    regulation: Regulation | None = None


@dataclass(eq=False)
class GridArea:
    level: int
    """The number of transformers between it and a supply point."""
    nodes: list[int]
    lines: dict[int, Ends]
    """By edge."""
    feeds: list[Feed]


class GridAreas:
    """Nodes are those of the grid's topology. Edges are its circuit's, then one for each node that
    may be a supply point, and then one for each cable that a split may add."""

    def __init__(self, grid: Grid) -> None:
        self._topology = topology = grid.state().topology
        self._circuit = circuit = topology.circuit
        self.nodes, self.bus_node, count = topology.size, topology.bus_node, len(circuit.edge_on)
        self.first_split = count + self.nodes
        self.edges = self.first_split + count
        self.edge = {name: edge for edge, name in enumerate(circuit.branches)}
        self.name = dict(enumerate(circuit.branches))
        ends = topology.node[circuit.ends]
        live = circuit.edge_on & (ends < self.nodes - 1).all(axis=0) & (ends[0] != ends[1])
        closed = live & (topology.ends == ends).all(axis=0)
        self.ends: dict[int, Ends] = {e: (a, b) for e, (a, b) in enumerate(ends.T.tolist())}
        self.branch = {e: standing_branch(circuit, e) for e in np.flatnonzero(live).tolist()}
        self.ties: list[int] = np.flatnonzero(live & ~closed & circuit.is_line).tolist()
        """The lines with an open switch."""
        on = np.flatnonzero(closed).tolist()
        trafos = [edge for edge in on if self.name.get(edge, "").startswith("trafo")]
        self.of_node: dict[int, GridArea] = {}
        self._part(sorted(set(on) - set(trafos)))
        self.areas = self._feed(trafos)
        """Each comes after those that feed it."""

    def _part(self, lines: list[int]) -> None:
        graph = nx.Graph(self.ends[edge] for edge in lines)
        graph.add_nodes_from(range(self.nodes - 1))
        for nodes in nx.connected_components(graph):
            self.of_node |= dict.fromkeys(nodes, GridArea(-1, sorted(nodes), {}, []))
        for edge in lines:
            self.of_node[self.ends[edge][0]].lines[edge] = self.ends[edge]

    def _feed(self, trafos: list[int]) -> list[GridArea]:
        topology, found = self._topology, []
        for node, voltage_pu in zip(
            topology.slacks.tolist(), topology.slack_voltage_pu, strict=True
        ):
            if area := self.of_node.get(node):
                stiff = PiSection(1e-9j, 0j, np.inf, 1 / abs(voltage_pu))
                area.feeds.append(Feed(len(self.ends) + node, node, STIFF, stiff))
                found += [area] if area.level < 0 else []
                area.level = 0
        waiting = dict.fromkeys(trafos)
        for area in found:
            for edge in [e for e in waiting if area in map(self.of_node.get, self.ends[e])]:
                del waiting[edge]
                feed = self._transformer(edge, area)
                (fed := self.of_node[feed.node]).feeds.append(feed)
                if fed.level < 0:
                    fed.level = area.level + 1
                    found.append(fed)
        return found

    def _transformer(self, edge: int, upstream: GridArea) -> Feed:
        (high, low), own, taps = self.ends[edge], self.branch[edge], self._circuit.regulators
        if self.of_node[high] is not upstream:
            turned = own._replace(z_pu=own.z_pu * own.ratio**2, ratio=1 / own.ratio)
            return Feed(edge, high, low, turned)
        for regulator in taps.owner[taps.edges == edge]:
            if self.bus_node[taps.bus[regulator]] == low:
                factor = np.exp(taps.log_ratio[regulator, :-1] - taps.log_ratio[regulator, -1])
                step_pu = float(np.abs(np.diff(factor)).max())
                held = Regulation(taps.vm_set_pu[regulator], factor.min(), factor.max(), step_pu)
                return Feed(edge, low, high, own, held)
        return Feed(edge, low, high, own)

    def at_nodes(self, values: np.ndarray, buses: Ints) -> Complexes:
        """The sums [node, column] of values [column, item] at these bus rows.

        A node has also the sum of each area that it feeds.
        """
        total = np.zeros((self.nodes, len(values)), dtype=complex)
        np.add.at(total, self.bus_node[buses], values.T)
        for area in reversed(self.areas):
            share = total[area.nodes].sum(axis=0) / len(area.feeds)
            for feed in (feed for feed in area.feeds if feed.upstream != STIFF):
                total[feed.upstream] += share
        return total
