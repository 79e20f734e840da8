"""Whole routes and connections from an LP, by fixing one after another (fractional diving)."""

from typing import Any

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.operation.lp.program import INF, best_found
from dcnep.planner.heat_trees.trees import HeatTrees

_FIRST_STEPS, _LAST_STEPS = 12, 30
_WHOLE = 1e-4
_OPTION_WEIGHT_M = 100.0
"""In a dive, a connection or replacement is as urgent as a route of this length."""
_ROUTES_BRANCHED_AT_ONCE = 2
_LEAST_PARTLY_M = 10.0


class TreeDiver:
    """`counts` [year, option] and `laid` [year, new route] are the master's columns."""

    def __init__(self, trees: HeatTrees, counts: Ints, laid: Ints) -> None:
        self._trees, self._counts, self._laid = trees, counts, laid
        self._length_m = trees.graph.length_m[~trees.graph.existing]
        self.options = np.r_[trees.pipes.option, trees.connection]
        self.integers = counts[:, self.options].ravel()
        self._branched = np.zeros(len(self._length_m), dtype=bool)

    def keep_sizes(self, milp: Any) -> None:
        """Add to a copy of the master that no pipe is taken up or resized.

        The master does without: these rows make its LP ten times slower, and add little.
        """
        sizes = self._counts[:, self._trees.sized_by_flow]
        pairs = np.stack([sizes[:-1], sizes[1:]], axis=-1).ravel()
        count = len(pairs) // 2
        entries = len(pairs), 2 * np.arange(count), pairs, np.tile([-1.0, 1.0], count)
        milp.addRows(count, np.zeros(count), np.full(count, INF), *entries)

    def with_any_size(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """A box of counts, widened to all sizes on each route that it allows."""
        trees, low, high = self._trees, low.copy(), high.copy()
        route = trees.pipes.route[np.isin(trees.pipes.option, trees.sized_by_flow)]
        low[:, trees.sized_by_flow] = 0.0
        high[:, trees.sized_by_flow] = [trees.by_route(own).clip(max=1)[route] for own in high]
        return low, high

    def with_sizes_of(self, counts: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The box in which routes can have only the sizes of a plan, and customers may stay off."""
        trees, low, high = self._trees, low.copy(), high.copy()
        low[:, trees.connection] = 0.0
        high[:, trees.sized_by_flow] = counts[-1, trees.sized_by_flow]
        return low, high

    def dive(self, lp: Any, last: bool) -> Floats | None:
        """Counts for `TreeFitter`, from a copy of the master. Part of a plant counts as built.

        After the `last` dive, part of a connection counts as none, so that the plants suffice.
        """
        trees, others = self._trees, np.setdiff1d(self.options, self._trees.sized_by_flow)
        columns = np.hstack([self._laid, self._counts[:, others]])
        weight = np.r_[self._length_m, np.full(len(others), _OPTION_WEIGHT_M)]
        if (x := _dive(lp, columns, weight, _LAST_STEPS if last else _FIRST_STEPS)) is None:
            return None
        counts, plants = x[self._counts], trees.units[0].option
        whole = counts.round()
        whole[:, plants] = np.ceil(counts[:, plants] - _WHOLE)
        if last:
            whole[:, trees.connection] = np.floor(counts[:, trees.connection] + _WHOLE)
        mixed = np.where(np.abs(counts - whole) < _WHOLE, whole, counts)
        whole[:, trees.sized_by_flow] = mixed[:, trees.sized_by_flow]
        return np.asarray(whole + 0.0)

    def note_fractions(self, x: Floats) -> None:
        """Add the longest routes that the solution `x` lays only in part to the `branched`.

        Half of each of two long pipes lets two plants share a district that only one can reach.
        """
        laid = x[self._laid]
        partly_m = np.minimum(laid, 1 - laid).max(axis=0) * self._length_m
        partly_m[self._branched] = 0.0
        longest = np.argsort(-partly_m, kind="stable")[:_ROUTES_BRANCHED_AT_ONCE]
        self._branched[longest[partly_m[longest] > _LEAST_PARTLY_M]] = True

    @property
    def branched(self) -> Ints:
        """The columns of the routes that are integers in the bound by years."""
        return self._laid[:, self._branched].ravel()


def _dive(lp: Any, columns: Ints, weight: Floats, steps: int) -> Floats | None:
    """A solution of the HiGHS model `lp`, or None if it has none.

    `columns` [year, item] lie between 0 and 1. Each step takes the item that is most fractional by
    its `weight`, tries it up and down, and keeps the cheaper. In a tree that settles all before or
    behind it, so few steps are needed. Fractions may be left if they run out.
    """
    x = best_found(lp)
    for _ in range(steps):
        if x is None:
            break
        off = np.abs(x[columns] - x[columns].round())
        if not (off > _WHOLE).any():
            break
        item = (np.where(off > _WHOLE, off, 0.0).sum(axis=0) * weight).argmax()
        own, tried = columns[off[:, item] > _WHOLE, item], []
        for value in np.outer([0.0, 1.0], np.ones(len(own))):
            lp.changeColsBounds(len(own), own, value, value)
            if (found := best_found(lp)) is not None:
                tried.append((lp.getInfo().objective_function_value, value, found))
        if not tried:
            return None
        _, value, x = min(tried, key=lambda each: each[0])
        lp.changeColsBounds(len(own), own, value, value)
    return x
