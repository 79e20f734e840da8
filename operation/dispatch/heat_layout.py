"""The heat network as the optimiser needs it: only the part between plants has free flows."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import networkx as nx

from dcnep.model.arrays import Floats, Ints
from dcnep.model.settings import HeatSettings
from dcnep.model.system import LaidPipe
from dcnep.model.tables import HeatPipe
from dcnep.model.technology import PipeSize
from dcnep.operation.lp.program import Amount
from dcnep.physics.heat import pipe_capacity_mw


@dataclass(frozen=True)
class PipeChoice:
    """A route with each size that it may have, and the 0 or 1 that says whether it is laid."""

    route: HeatPipe
    sizes: tuple[tuple[PipeSize, Amount], ...]

    @classmethod
    def of(cls, pipe: LaidPipe) -> "PipeChoice":
        return cls(pipe.route, ((pipe.size, Amount(1.0)),))

    @property
    def laid(self) -> Amount:
        return sum((amount for _, amount in self.sizes), Amount())

    @property
    def loss_mw_per_k(self) -> Amount:
        """U L, per kelvin of supply + return - 2 ground."""
        length_m = self.route.length_m
        parts = (amount * (size.u_w_per_m_k * length_m * 1e-6) for size, amount in self.sizes)
        return sum(parts, Amount())

    def capacity_mw_per_k(self, most: float) -> Amount:
        """Eq. 11 per kelvin of spread. Capping each size at `most` tightens the relaxation."""
        parts = (amount * min(mw_per_k(size), most) for size, amount in self.sizes)
        return sum(parts, Amount())


def mw_per_k(size: PipeSize) -> float:
    return float(pipe_capacity_mw(size.diameter_m, size.max_velocity_m_per_s, 1.0))


def loss_drive_k(heat: HeatSettings, supply_degc: Floats) -> Floats:
    return supply_degc + heat.return_degc - 2 * heat.ground_degc


@dataclass(frozen=True)
class Branch:
    """A pipe with no plant behind it: its flow is fixed by what is connected."""

    pipe: PipeChoice
    near_node: str
    nodes_behind: frozenset[str]


@dataclass(frozen=True)
class HeatArea:
    """What the plants at one node supply, where that is not yet known by customer and pipe."""

    node: str
    demand: tuple[tuple[Ints, Amount], ...]
    """Groups of customers, each with the share of its demand."""
    loss_mw_per_k: Amount
    joined: Amount
    """1 if it exchanges heat with the other such areas of its part."""


@dataclass(frozen=True)
class HeatLayout:
    core_nodes: tuple[str, ...]
    core_pipes: tuple[PipeChoice, ...]
    """Pipes between plants or on loops."""
    branches: tuple[Branch, ...]
    anchor: dict[str, str]
    """The core node from which each node is fed."""
    parts: tuple[frozenset[str], ...]
    """The nodes of each separate network."""
    areas: tuple[HeatArea, ...] = ()
    """If given, one for each core node. They stand for all customers and pipes."""


def heat_layout(
    nodes: Iterable[str], pipes: Sequence[PipeChoice], plant_nodes: Collection[str]
) -> HeatLayout:
    """Peel off ends without a plant, one by one, until only the core is left."""
    graph = nx.MultiGraph()
    graph.add_nodes_from(nodes)
    for position, pipe in enumerate(pipes):
        graph.add_edge(pipe.route.from_node, pipe.route.to_node, key=position)
    parts = tuple(map(frozenset, nx.connected_components(graph)))
    behind = {node: {node} for node in graph}
    branches, waiting = [], list(graph)
    while waiting:
        node = waiting.pop()
        if node in graph and node not in plant_nodes and graph.degree(node) == 1:
            ((_, near, position),) = graph.edges(node, keys=True)
            graph.remove_node(node)
            branches.append(Branch(pipes[position], near, frozenset(behind[node])))
            behind[near] |= behind.pop(node)
            waiting.append(near)
    core_pipes = tuple(pipes[position] for *_, position in graph.edges(keys=True))
    anchor = {node: core for core, fed in behind.items() for node in fed}
    return HeatLayout(tuple(graph), core_pipes, tuple(branches), anchor, parts)
