"""A spanning tree, on which flows are sums over subtrees and voltage drops are sums along paths."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from dcnep.model.arrays import Bools, Floats, Ints

_Values = TypeVar("_Values", bound=np.ndarray[Any, Any])


class Tree:
    """The nodes that `edges` join to the `roots`, in depth-first order and without the roots.

    A position stands for a node and the edge above it. Its subtree is the run of positions up to
    its `end`. The roots have position -1. Edges that would close a loop are the `chords`.
    """

    def __init__(self, roots: Iterable[int], edges: Mapping[int, tuple[int, int]]) -> None:
        beside = defaultdict(list)
        for edge, (a, b) in edges.items():
            beside[a].append((edge, b))
            beside[b].append((edge, a))
        self.position = dict.fromkeys(roots, -1)
        waiting = [(edge, far, -1) for root in self.position for edge, far in beside[root]][::-1]
        rows: list[tuple[int, int, int]] = []
        chords = {}
        while waiting:
            edge, node, parent = waiting.pop()
            if node in self.position:
                chords[edge] = self.position[edges[edge][0]], self.position[edges[edge][1]]
                continue
            self.position[node] = here = len(rows)
            rows.append((edge, node, parent))
            waiting += [(each, far, here) for each, far in beside[node][::-1] if each != edge]
        end = list(range(1, len(rows) + 1))
        for here in reversed(range(len(rows))):
            if (parent := rows[here][2]) >= 0:
                end[parent] = max(end[parent], end[here])
        self.edge, self.node, self.parent = np.array(rows, dtype=np.intp).reshape(-1, 3).T
        self.end: Ints = np.array(end, dtype=np.intp)
        self.chords: dict[int, tuple[int, int]] = chords
        """By edge: the positions of its ends."""
        self._by_end = np.argsort(self.end, kind="stable")
        self._ended = np.searchsorted(self.end[self._by_end], np.arange(len(rows)), side="right")

    def __len__(self) -> int:
        return len(self.end)

    def below(self, values: _Values) -> _Values:
        """The sum over each subtree, of values [position, ...]."""
        total = _running(values)
        return total[self.end] - total[:-1]  # type: ignore[no-any-return]

    def along(self, values: _Values) -> _Values:
        """The sum from the root down to each position, and with it."""
        left_behind = _running(values[self._by_end])[self._ended]
        return values.cumsum(axis=0) - left_behind  # type: ignore[no-any-return]

    def above(self, position: int) -> Bools:
        """By position: whether it is on the path from the root to this one."""
        return np.asarray((np.arange(len(self)) <= position) & (self.end > position))

    def loops(self) -> Floats:
        """[position, chord]: the current down each edge, if 1 flows along the chord."""
        sides = [np.where(self.above(a), 1.0, 0.0) - self.above(b) for a, b in self.chords.values()]
        return np.array(sides).reshape(-1, len(self)).T


def _running(values: _Values) -> _Values:
    """The sums of the first 0, 1, 2 ... rows."""
    total = np.zeros((len(values) + 1, *values.shape[1:]), values.dtype)
    np.cumsum(values, axis=0, out=total[1:])
    return total  # type: ignore[return-value]
