"""The ways in which a plan's grid can differ from the reference, and where they meet."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np

from dcnep.model.arrays import Bools
from dcnep.model.plan import Key
from dcnep.operation.lp.program import Amount
from dcnep.planner.networks.grids import Rivals
from dcnep.planner.space import DecisionSpace

_MOST_CONTEXTS = 16
_Choice = tuple[Key, ...]
"""What stands at one place: one option, or none."""


@dataclass(frozen=True)
class Alternative:
    """One place of the grid, built otherwise than in the reference."""

    place: int
    amount: Amount
    """1 if it is chosen, and otherwise 0."""
    contexts: list[tuple[list[Key], list[Key]]]
    """Grids without and with it: the reference, and then with feeders that reroute its flows."""
    choice: _Choice = ()


def alternatives(space: DecisionSpace) -> Iterator[Alternative]:
    """Any plan's grid is the reference with its feeders added in order, and then the rest.

    So an option's effect is its effect beside some of the feeders that come before it. Conductors
    and transformers do not move flows in a radial grid, and so are no context for each other.
    """
    groups = sorted(space.grid_groups, key=lambda rivals: next(iter(rivals)).kind != "feeder")
    routes: list[tuple[Rivals, list[_Choice], Bools]] = []
    for place, rivals in enumerate(groups):
        none = Amount(1.0) - sum(map(Amount.of, rivals.values()), Amount())
        choices: dict[_Choice, Amount] = {(): none}
        choices |= {(key,): Amount.of(j) for key, j in rivals.items()}
        del choices[tuple(key for key in space.reference if key in rivals)]
        touched = _touched(space, rivals, list(choices))
        near = [(others, ways) for others, ways, moved in routes if (moved & touched).any()]
        for choice, amount in choices.items():
            pairs = ((base, _with(base, rivals, choice)) for base in _contexts(space, near))
            checked = 2 if next(iter(rivals)).kind == "feeder" else 1
            radial = [p for p in pairs if all(_is_radial(space, keys) for keys in p[:checked])]
            yield Alternative(place, amount, radial, choice)
        if next(iter(rivals)).kind == "feeder":
            by_route = {tuple(key.location for key in choice): choice for choice in choices}
            routes.append((rivals, list(by_route.values()), touched))


def _with(keys: Sequence[Key], rivals: Rivals, choice: _Choice) -> list[Key]:
    return [*(key for key in keys if key not in rivals), *choice]


def _is_radial(space: DecisionSpace, keys: Sequence[Key]) -> bool:
    """Or no more meshed than the reference."""
    own, reference = (space.grids.limits(each).grid.state() for each in (keys, space.reference))
    return own.meshed <= reference.meshed


def _touched(space: DecisionSpace, rivals: Rivals, choices: Sequence[_Choice]) -> Bools:
    """By branch: whether these choices rebuild it, or change the paths of power through it."""
    reference = space.grids.limits(space.reference).grid
    touched = np.isin(reference.branches, [key.location for key in rivals])
    if next(iter(rivals)).kind != "feeder":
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
    """Every combination of the feeders nearby; if those are too many, each feeder by itself."""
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
