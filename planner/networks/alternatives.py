"""The ways in which a plan's grid can differ from the reference, and where they meet."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np

from dcnep.model.arrays import Bools
from dcnep.model.grid.conflicts import conflicts
from dcnep.model.plan import Key
from dcnep.operation.lp.program import Amount
from dcnep.planner.networks.grids import ROUTE_KINDS, Rivals
from dcnep.planner.space import DecisionSpace

_MOST_CONTEXTS = 16
_BESIDE_KINDS = ("parallel_line", "second_transformer")
_Choice = tuple[Key, ...]
"""What stands at one place: one option, or none."""


@dataclass(frozen=True)
class Alternative:
    """One place of the grid, built otherwise than in the reference."""

    place: int
    amount: Amount
    """1 if it is chosen, and otherwise 0."""
    contexts: list[tuple[list[Key], list[Key]]]
    """Grids without and with it: the reference, and then with options that change its effect."""
    choice: _Choice = ()


def alternatives(space: DecisionSpace) -> Iterator[Alternative]:
    """Any plan's grid is the reference with its routes added in order, and then the rest.

    So an option's effect is its effect beside some of the routes that come before it. Other options
    do not move flows in a radial grid, and so are a context for each other only at one place.
    """
    groups = sorted(space.grid_groups, key=lambda rivals: _order(next(iter(rivals))))
    routes: list[tuple[Rivals, list[_Choice], Bools]] = []
    at_place: dict[str, list[tuple[Rivals, list[_Choice]]]] = defaultdict(list)
    for place, rivals in enumerate(groups):
        none = Amount(1.0) - sum(map(Amount.of, rivals.values()), Amount())
        choices: dict[_Choice, Amount] = {(): none}
        choices |= {(key,): Amount.of(j) for key, j in rivals.items()}
        del choices[tuple(key for key in space.reference if key in rivals)]
        touched, first = _touched(space, rivals, list(choices)), next(iter(rivals))
        near = [(others, ways) for others, ways, moved in routes if (moved & touched).any()]
        is_route = first.kind in ROUTE_KINDS
        bases, checked = list(_contexts(space, near)), 2 if is_route else 1
        for others, ways in () if is_route else at_place[first.location]:
            bases += [_with(base, others, way) for base in bases for way in ways]
        for choice, amount in choices.items():
            pairs = [(base, _with(base, rivals, choice)) for base in bases]
            radial = [p for p in pairs if all(_is_radial(space, keys) for keys in p[:checked])]
            possible = [pair for pair in radial if not _clashes(space, pair[1])]
            yield Alternative(place, amount, possible or radial, choice)
        if is_route:
            by_route = {tuple(key.location for key in choice): choice for choice in choices}
            routes.append((rivals, list(by_route.values()), touched))
        else:
            at_place[first.location].append((rivals, list(choices)))


def _order(key: Key) -> int:
    """Routes, then what replaces a line or transformer, and then what stands beside one."""
    return 0 if key.kind in ROUTE_KINDS else 2 if key.kind in _BESIDE_KINDS else 1


def _clashes(space: DecisionSpace, keys: Sequence[Key]) -> bool:
    return any(conflicts(space.case, dict.fromkeys(keys, 1)))


def _with(keys: Sequence[Key], rivals: Rivals, choice: _Choice) -> list[Key]:
    return [*(key for key in keys if key not in rivals), *choice]


def _is_radial(space: DecisionSpace, keys: Sequence[Key]) -> bool:
    """Or no more meshed than the reference."""
    routes = [key for key in keys if key.kind in ROUTE_KINDS or key in space.reference]
    own, reference = (space.grids.limits(each).grid.state() for each in (routes, space.reference))
    return own.meshed <= reference.meshed


def _touched(space: DecisionSpace, rivals: Rivals, choices: Sequence[_Choice]) -> Bools:
    """By branch: whether these choices rebuild it, or change the paths of power through it."""
    reference = space.grids.limits(space.reference).grid
    touched = np.isin(reference.branches, [key.location for key in rivals])
    if next(iter(rivals)).kind not in ROUTE_KINDS:
        return touched

    def paths(keys: Sequence[Key]) -> np.ndarray:
        grid = space.grids.limits(keys).grid
        loads, buses = np.zeros((1, len(grid.load_bus))), np.zeros((1, len(grid.buses)))
        flow = grid.state().solve(loads, loads, buses, buses)
        return grid.state().sensitivity(flow, np.arange(len(grid.buses))).branch_p_by_p

    before = paths(space.reference)
    for choice in {tuple(key.location for key in each): each for each in choices}.values():
        after = paths(_with(space.reference, rivals, choice))
        touched |= np.abs(after - before).max(axis=1) > 0.01
    return touched


def _contexts(
    space: DecisionSpace, near: Sequence[tuple[Rivals, list[_Choice]]]
) -> Iterator[list[Key]]:
    """Every combination of the routes nearby; if those are too many, each route by itself."""
    ways = [[None, *choices] for _, choices in near]
    combined = list(product(*ways)) if prod(map(len, ways)) <= _MOST_CONTEXTS else []
    for picks in combined:
        keys = list(space.reference)
        for (rivals, _), choice in zip(near, picks, strict=True):
            keys = keys if choice is None else _with(keys, rivals, choice)
        yield keys
    if not combined:
        yield list(space.reference)
        yield from (_with(space.reference, rivals, c) for rivals, choices in near for c in choices)
