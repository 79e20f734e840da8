"""From a solved linear program to whole commitments and one-way stores."""

from dataclasses import dataclass

import highspy
import numpy as np

from dcnep.model.arrays import Bools, Floats, Ints
from dcnep.model.errors import SolveError
from dcnep.operation.program import INF, Program

_TINY = 1e-6
_DIVE_TOLERANCE = 0.01
"""A dive that costs this share more than the relaxation is redone as a MILP."""
_MILP_GAP = 1e-5


@dataclass(frozen=True)
class _Conditions:
    whole: Ints
    first: Ints
    second: Ints

    @classmethod
    def of(cls, program: Program, steps: int | None) -> "_Conditions":
        def joined(blocks: list[Ints]) -> Ints:
            return np.concatenate([np.zeros(0, np.intp), *(block[:steps] for block in blocks)])

        firsts, seconds = ([pair[side] for pair in program.exclusive] for side in (0, 1))
        return cls(joined(program.integers), joined(firsts), joined(seconds))

    def broken(self, x: Floats) -> tuple[Bools, Bools]:
        fractional = np.abs(x[self.whole] - np.round(x[self.whole])) > _TINY
        return fractional, np.minimum(x[self.first], x[self.second]) > 1e-9


def make_whole(program: Program, steps: int) -> None:
    """Meet the integer conditions of the first `steps` steps, starting from the solved LP.

    Most days need nothing. Otherwise a dive rounds the violated ones, with a warm LP after each
    batch. Only if that proves costly are the violated ones handed to branch and bound.
    """
    conditions = _Conditions.of(program, steps)
    marked = conditions.broken(program.x)
    if not any(mask.any() for mask in marked):
        return
    relaxed_eur = program.objective
    turnover_eur = sum(abs(eur) for eur in program.costs().values())
    dived = _dive(program, conditions)
    if dived and program.objective - relaxed_eur <= _DIVE_TOLERANCE * turnover_eur:
        return
    program.reset_bounds()
    while True:
        _branch(program, conditions, *marked)
        broken = conditions.broken(program.x)
        if not any((new & ~old).any() for new, old in zip(broken, marked, strict=True)):
            return
        marked = (marked[0] | broken[0], marked[1] | broken[1])


def solve_exactly(program: Program) -> None:
    """Solve the solved LP again as one MILP with every integer condition."""
    conditions = _Conditions.of(program, None)
    if len(conditions.whole) or len(conditions.first):
        whole, pairs = np.ones(len(conditions.whole), bool), np.ones(len(conditions.first), bool)
        _branch(program, conditions, whole, pairs)


def _dive(program: Program, conditions: _Conditions) -> bool:
    lower, upper = program.column_bounds()
    while True:
        x = program.x
        fractional, both = conditions.broken(x)
        if not (fractional.any() or both.any()):
            return True
        first, second = conditions.first[both], conditions.second[both]
        lesser = np.where(x[first] < x[second], first, second)
        columns = conditions.whole[fractional]
        columns = columns[np.argsort(np.abs(x[columns] - np.round(x[columns])), kind="stable")]
        surest = columns[: (len(columns) + 1) // 2]
        nearest = np.round(x[surest])
        other = nearest[:1] + np.sign(x[surest[:1]] - nearest[:1])
        attempts = [
            (np.r_[surest, lesser], np.r_[nearest, np.zeros(len(lesser))]),
            (surest[:1], nearest[:1]),
            (surest[:1], other),
        ]
        if not any(_round(program, lower, upper, x, *attempt) for attempt in attempts):
            return False


def _round(
    program: Program, lower: Floats, upper: Floats, x: Floats, columns: Ints, to: Floats
) -> bool:
    """Bound `columns` so that they must move to `to` or beyond; undo it if nothing is feasible."""
    if not len(columns):
        return False
    low = np.where(to > x[columns], to, lower[columns])
    high = np.where(to > x[columns], upper[columns], to)
    program.highs.changeColsBounds(len(columns), columns, low, high)
    if (low <= high).all() and program.solve():
        lower[columns], upper[columns] = low, high
        return True
    program.highs.changeColsBounds(len(columns), columns, lower[columns], upper[columns])
    return False


def _branch(program: Program, conditions: _Conditions, whole: Bools, pairs: Bools) -> None:
    """Branch and bound on the marked conditions; then the LP with their outcome fixed."""
    first, second = conditions.first[pairs], conditions.second[pairs]
    _, upper = program.column_bounds()
    side = program.columns(len(first), 0.0, 1.0)
    program.rows(len(first), -INF, 0.0, [(first, 1.0), (side, -upper[first])])
    program.rows(len(first), -INF, upper[second], [(second, 1.0), (side, upper[second])])
    program.reset_bounds()
    columns, highs = np.r_[conditions.whole[whole], side], program.highs

    def declare(kind: highspy.HighsVarType, presolve: str) -> None:
        highs.changeColsIntegrality(len(columns), columns, np.full(len(columns), kind))
        highs.setOptionValue("presolve", presolve)

    declare(highspy.HighsVarType.kInteger, "on")
    highs.setOptionValue("mip_rel_gap", _MILP_GAP)
    found = program.solve()
    declare(highspy.HighsVarType.kContinuous, "off")
    # The MILP's tolerances leave a trickle through a closed side; fixing the outcome removes it.
    outcome = np.round(program.x[columns]) if found else np.zeros(len(columns))
    highs.changeColsBounds(len(columns), columns, outcome, outcome)
    if not (found and program.solve()):
        raise SolveError("No schedule meets the units' minimum loads and run times.")
