"""Laid routes as branches, which hang from a core between roots and on loops."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dcnep.model.arrays import Bools, Floats, Ints


def labels(nodes: int, ends: Ints) -> Ints:
    """By node: the number of its connected network, for the routes `ends` [route, 2]."""
    links = sparse.coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(nodes, nodes))
    return np.asarray(connected_components(links, directed=False)[1], dtype=np.intp)


class Forest:
    """Ends that are no root are peeled off one by one, until only the core is left.

    `branches` are the routes in that order, so each comes before the one that feeds it. They lead
    from the nodes `near` to the nodes `far`.
    """

    def __init__(self, nodes: int, ends: Ints, laid: Bools, roots: Ints) -> None:
        self.laid, routes = laid, np.flatnonzero(laid)
        degree = np.bincount(ends[routes].ravel(), minlength=nodes)
        degree[roots] += 2
        # Where one route is left at a node, the sum of its routes' numbers is that route.
        last = np.bincount(ends[routes].ravel(), routes.repeat(2), nodes).astype(np.intp).tolist()
        both, left, size = ends.sum(axis=1).tolist(), degree.tolist(), [1] * nodes
        waiting, peeled = np.flatnonzero(degree == 1).tolist(), []
        while waiting:
            if left[far := waiting.pop()] == 1:
                near = both[route := last[far]] - far
                peeled.append((route, near, far))
                left[far], left[near], last[near] = 0, left[near] - 1, last[near] - route
                size[near] += size[far]
                if left[near] == 1:
                    waiting.append(near)
        self.branches, self.near, self.far = np.array(peeled, dtype=np.intp).reshape(-1, 3).T
        self.core = np.setdiff1d(routes, self.branches, assume_unique=True)
        """The routes between roots or on loops."""
        self._size = np.array(size, dtype=np.intp)
        self._start = self._preorder(peeled)
        self._order = np.argsort(self._start)

    def _preorder(self, peeled: list[tuple[int, int, int]]) -> Ints:
        """By node: its position in a list in which all that lies behind a node follows it."""
        own = self._size.copy()
        own[self.far] = 0
        start, size = (own.cumsum() - own).tolist(), self._size.tolist()
        free = [position + 1 for position in start]
        for _, near, far in reversed(peeled):
            start[far], free[far] = free[near], free[near] + 1
            free[near] += size[far]
        return np.array(start, dtype=np.intp)

    @property
    def anchor(self) -> Ints:
        """By node: the core node from which it hangs."""
        core = np.setdiff1d(self._order, self.far)
        return np.asarray(core.repeat(self._size[core])[self._start])

    def behind(self, values: Floats) -> Floats:
        """[node, ...]: the sum of `values` [node, ...] over a node and all that hangs from it."""
        total = np.zeros((len(values) + 1, *values.shape[1:]))
        np.cumsum(values[self._order], axis=0, out=total[1:])
        return np.asarray(total[self._start + self._size] - total[self._start])

    def hanging_from(self, node: int) -> Ints:
        """The node and all nodes behind it."""
        return self._order[self._start[node] : self._start[node] + self._size[node]]
