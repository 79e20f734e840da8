"""The splits and open points that could relieve an area, and which of them go together."""

from collections.abc import Collection, Iterator
from functools import cache

import numpy as np

from dcnep.model.arrays import Bools, Ints
from dcnep.planner.networks.tree import Tree
from dcnep.planner.reinforcement.areas import STIFF, GridArea, GridAreas
from dcnep.planner.reinforcement.measures import Measures, Move

_MOST_SPLITS, _MOST_FOR_A_TIE = 16, 3
_LEAST_SHARE = 0.15
"""Of the demand behind a stressed line: a split that takes less is not tried."""


class Moves:
    """Each is made on the grid as it stands, so that any of those chosen can be built alone."""

    def __init__(self, areas: GridAreas, measures: Measures, has_switch: Bools) -> None:
        self._areas, self._measures, self._has_switch = areas, measures, has_switch
        self._tree, self._moved = cache(self._standing_tree), cache(self._behind)
        self._split, self._open_point = cache(measures.split), cache(measures.open_point)
        self._ties: dict[GridArea, list[tuple[int, int, int]]] = {area: [] for area in areas.areas}
        for tie in areas.ties:
            for far, near in (areas.ends[tie], areas.ends[tie][::-1]):
                if areas.of_node[far].level == areas.of_node[near].level:
                    self._ties[areas.of_node[near]].append((tie, far, near))

    def _standing_tree(self, area: GridArea) -> Tree:
        return Tree([STIFF], {feed.edge: (STIFF, feed.node) for feed in area.feeds} | area.lines)

    def areas_of(self, move: Move) -> set[GridArea]:
        return {self._areas.of_node[node] for node in move.ends}

    def _position(self, move: Move) -> tuple[Tree, int]:
        tree = self._tree(self._areas.of_node[move.ends[1]])
        return tree, int(np.flatnonzero(tree.edge == move.opens)[0])

    def _behind(self, move: Move) -> frozenset[int]:
        tree, here = self._position(move)
        return frozenset(tree.node[here : tree.end[here]].tolist())

    def go_together(self, new: Move, chosen: Collection[Move]) -> bool:
        """Nothing else may change within what an open point hands over, or hang on it."""
        for a, b in (pair for old in chosen for pair in ((new, old), (old, new))):
            if a.opens == b.opens or a.closes == b.closes:
                return False
            if a.key and not self._moved(a).isdisjoint((*b.ends, *self._areas.ends[b.opens])):
                return False
        return True

    def _can_open(self, tree: Tree) -> Bools:
        """By position: lines that alone feed what lies behind them."""
        return np.asarray((tree.parent >= 0) & ~tree.loops().any(axis=1))

    def relieving(
        self, area: GridArea, stressed: Collection[int], size_mva: np.ndarray
    ) -> list[Move]:
        """Those that take load off the `stressed` edges. `size_mva` is each node's peak."""
        tree = self._tree(area)
        is_stressed, behind_mva = (
            np.isin(tree.edge, list(stressed)),
            tree.below(size_mva[tree.node]),
        )
        beyond = self._can_open(tree) & (tree.along(is_stressed.astype(np.intp)) > 0)
        lines = is_stressed & (tree.parent >= 0)
        large = np.zeros(len(tree), dtype=bool)
        for top in np.flatnonzero(lines).tolist():
            run = slice(top, tree.end[top])
            large[run] |= behind_mva[run] >= _LEAST_SHARE * behind_mva[top]
        splits = _sample(np.flatnonzero(beyond & large), _MOST_SPLITS)
        found = [self._split(edge) for edge in tree.edge[splits].tolist()]
        for tie, far, near in self._ties[area]:
            path = self._path(tree, far, near) & (behind_mva > 0)
            if (is_stressed & tree.above(tree.position[near])).any():
                switched = np.flatnonzero(path & self._has_switch[tree.edge])
                places = {
                    *_sample(switched, _MOST_FOR_A_TIE),
                    *_sample(np.flatnonzero(path), _MOST_FOR_A_TIE),
                }
                found += [
                    self._open_point(tie, (far, near), int(tree.edge[k])) for k in sorted(places)
                ]
        return [move for move in found if move]

    def _path(self, tree: Tree, far: int, near: int) -> Bools:
        """By position: the lines that may be opened, if the tie from `far` is to feed `near`."""
        shared = tree.above(tree.position.get(far, -1))
        return tree.above(tree.position[near]) & ~shared & self._can_open(tree)

    def beside(self, move: Move) -> Iterator[Move]:
        """The same move, one or two lines further up or down."""
        tree, here = self._position(move)
        allowed = self._path(tree, *move.ends) if move.key else self._can_open(tree)
        depth = tree.along(np.ones(len(tree), dtype=np.intp))
        kin = tree.above(here) | ((np.arange(len(tree)) > here) & (tree.end <= tree.end[here]))
        for edge in tree.edge[
            allowed & kin & np.isin(np.abs(depth - depth[here]), (1, 2))
        ].tolist():
            other = (
                self._open_point(move.closes, move.ends, edge) if move.key else self._split(edge)
            )
            if other:
                yield other


def _sample(positions: Ints, most: int) -> Ints:
    if len(positions) <= most:
        return positions
    return positions[((np.arange(most) + 0.5) * len(positions) / most).astype(np.intp)]
