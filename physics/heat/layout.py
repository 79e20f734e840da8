"""The open pipes as a spanning forest, and one loop for each pipe outside it."""

import numpy as np

from dcnep.physics.compiled import Records
from dcnep.physics.heat.pipes import Pipes
from dcnep.physics.heat.records import LOOP, MEMBER, NODE, PART

_FOREST = ["part", "parent", "parent_pipe", "parent_sign", "from_root"]


class Layout:
    """The network with the pipes in `closed` shut. Its loops remember their last circulation."""

    def __init__(self, pipes: Pipes, closed: frozenset[int]) -> None:
        self._forest = forest = _spanning_forest(pipes, closed)
        self.part = forest["part"].copy()
        self.parts = np.zeros(self.part.max(initial=-1) + 1, PART)
        chords = sorted({*range(len(pipes.from_node))} - {*forest["parent_pipe"].tolist()} - closed)
        members = [
            (pipe, loop, sign)
            for loop, chord in enumerate(chords)
            for pipe, sign in _loop(forest, pipes, chord)
        ]
        self.members = np.array(sorted(members), MEMBER)
        self.loops = np.zeros(len(chords), LOOP)

    def apply_to(self, nodes: Records) -> None:
        """Tell the nodes their places in the forest."""
        for name in _FOREST:
            nodes[name] = self._forest[name]


def _spanning_forest(pipes: Pipes, closed: frozenset[int]) -> Records:
    """By breadth-first search from the first node of each part."""
    neighbours: list[list[tuple[int, int, int]]] = [[] for _ in range(pipes.n_nodes)]
    ends = zip(pipes.from_node.tolist(), pipes.to_node.tolist(), strict=True)
    for pipe, (start, end) in enumerate(ends):
        if pipe not in closed:
            neighbours[start].append((end, pipe, 1))
            neighbours[end].append((start, pipe, -1))
    places: dict[int, tuple[int, int, int, int]] = {}
    n_parts = 0
    for root in range(pipes.n_nodes):
        if root in places:
            continue
        places[root] = n_parts, -1, -1, 0
        reached = [root]
        for node in reached:
            for other, pipe, sign in neighbours[node]:
                if other not in places:
                    places[other] = n_parts, node, pipe, sign
                    reached.append(other)
        n_parts += 1
    rows = [(*places[node], in_order) for node, in_order in enumerate(places)]
    return np.array(rows, [(name, NODE[name]) for name in _FOREST])


def _loop(forest: Records, pipes: Pipes, chord: int) -> list[tuple[int, float]]:
    """The pipes round the loop that `chord` closes, each with its direction in that loop."""
    signs = {chord: 1.0}
    for node, direction in ((pipes.from_node[chord], 1), (pipes.to_node[chord], -1)):
        while forest["parent"][node] >= 0:
            _, node, pipe, sign, _ = forest[node].item()
            signs[pipe] = signs.get(pipe, 0.0) + direction * sign
    return [(pipe, sign) for pipe, sign in signs.items() if sign]
