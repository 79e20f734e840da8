"""From a solved linear program to whole commitments and one-way stores."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain

import numpy as np

from dcnep.model.arrays import Bools, Floats, Ints
from dcnep.model.errors import SolveError
from dcnep.operation.lp.program import INF, Program, best_found

_TINY = 1e-6
_JUMP = 0.02
"""Of the day's turnover: a rounding that costs more is worth a second try."""
_CAREFUL_ROUNDS = 2
"""These round only the surest half, which halves the distance from the exact schedule."""
_FINISH_EVERY, _FINISH_COST = 5, 0.001
"""Every fifth round tries to end the dive, if that costs no more than this share."""
_DIVE_TOLERANCE = 0.05
"""A dive that costs this share more than the relaxation has gone wrong, and is redone."""
_MOST_NODES = 300
_FAST = {"mip_rel_gap": 0.01, "mip_max_nodes": 20}
_EXACT = {"mip_rel_gap": 1e-4}


def is_fractional(counts: Floats) -> Bools:
    return np.asarray(np.abs(counts - counts.round()) > _TINY)


@dataclass(frozen=True)
class _IntegerConditions:
    """Columns that must be `whole`, and pairs of which `first` or `second` must be 0."""

    whole: Ints
    first: Ints
    second: Ints

    @classmethod
    def of(cls, program: Program, steps: int | None) -> "_IntegerConditions":
        def joined(blocks: list[Ints]) -> Ints:
            return np.concatenate([np.zeros(0, np.intp), *(block[:steps] for block in blocks)])

        firsts, seconds = ([pair[side] for pair in program.exclusive] for side in (0, 1))
        return cls(joined(program.integers), joined(firsts), joined(seconds))

    def broken(self, x: Floats) -> tuple[Bools, Bools]:
        return is_fractional(x[self.whole]), np.minimum(x[self.first], x[self.second]) > 1e-9

    def lesser(self, x: Floats, both: Bools) -> Ints:
        """The smaller side of each pair that is open `both` ways."""
        first, second = self.first[both], self.second[both]
        return np.where(x[first] < x[second], first, second)


def make_whole(program: Program, steps: int) -> None:
    """Meet the integer conditions of the first `steps` steps, starting from the solved LP.

    A dive rounds those that are violated, with a warm LP after each batch. If that fails or proves
    costly, a short search rounds them singly. Only after that does the MILP solver take over.
    """
    conditions = _IntegerConditions.of(program, steps)
    if not any(mask.any() for mask in conditions.broken(program.x)):
        return
    turnover_eur = sum(abs(eur) for eur in program.costs().values())
    ceiling_eur = program.objective + _DIVE_TOLERANCE * turnover_eur
    near_eur = program.objective + _JUMP * turnover_eur
    dived = _dive(program, conditions, turnover_eur)
    if dived and program.objective <= ceiling_eur:
        return
    start = program.x if dived else None
    if not search_below(program, steps, near_eur):
        _branch(program, conditions, _FAST, start)


def solve_exactly(program: Program) -> None:
    """Solve the solved LP again as one MILP with every integer condition."""
    conditions = _IntegerConditions.of(program, None)
    if len(conditions.whole) or len(conditions.first):
        _branch(program, conditions, _EXACT)


def _dive(program: Program, conditions: _IntegerConditions, turnover_eur: float) -> bool:
    """Round what is broken, again and again. False at a dead end."""
    bounds, rounds = program.column_bounds(), 0
    while any(mask.any() for mask in conditions.broken(program.x)):
        rounds, x, before_eur = rounds + 1, program.x, program.objective
        roundings = _roundings(conditions, bounds, x, rounds <= _CAREFUL_ROUNDS)
        finish = [(_finish(conditions, x), _FINISH_COST)] if rounds % _FINISH_EVERY == 0 else []
        tried: list[_Rounding] = []
        costs_eur: list[float] = []
        for rounding, share in chain(finish, ((rounding, _JUMP) for rounding in roundings)):
            tried.append(rounding)
            costs_eur.append(rounding.apply(program))
            if costs_eur[-1] <= before_eur + share * turnover_eur:
                break
            rounding.undo(program, bounds)
        else:
            rounding = tried[int(np.argmin(costs_eur))]
            if rounding.apply(program) == INF:
                return False
        bounds = rounding.within(bounds)
    return True


def search_below(program: Program, steps: int | None, ceiling_eur: float) -> bool:
    """Start afresh and branch depth first, the cheaper way first, for a schedule that costs no more
    than the ceiling. False if a few hundred branchings find none."""
    conditions, waiting = _IntegerConditions.of(program, steps), [program.column_bounds()]
    for _ in range(_MOST_NODES):
        if not waiting:
            break
        bounds = waiting.pop()
        program.solver.set_column_bounds(np.arange(len(bounds[0])), *bounds)
        if not program.solve():
            continue
        if not (ways := _both_ways(conditions, bounds, program.x)):
            return True
        costs_eur = []
        for way in ways:
            costs_eur.append(way.apply(program))
            way.undo(program, bounds)
        dearest_first = (k for k in np.argsort(costs_eur)[::-1] if costs_eur[k] <= ceiling_eur)
        waiting += [ways[k].within(bounds) for k in dearest_first]
    return False


def _both_ways(
    conditions: _IntegerConditions, bounds: list[Floats], x: Floats
) -> list["_Rounding"]:
    """To settle the least sure count, or else a pair; none if all conditions are met."""
    fractional, both = conditions.broken(x)
    if fractional.any():
        columns = conditions.whole[fractional]
        one = columns[[np.abs(x[columns] - x[columns].round()).argmax()]]
        return [_Rounding.of(bounds, x, one, to) for to in (np.floor(x[one]), np.ceil(x[one]))]
    sides = conditions.first[both][:1], conditions.second[both][:1]
    return [_Rounding.of(bounds, x, one, np.zeros(1)) for one in sides if len(one)]


def _roundings(
    conditions: _IntegerConditions, bounds: list[Floats], x: Floats, careful: bool
) -> Iterator["_Rounding"]:
    """To the nearest whole number, and what to try if that meets a limit or the peak charge:
    all up, half as many, and the surest one either way."""
    fractional, both = conditions.broken(x)
    columns, lesser = conditions.whole[fractional], conditions.lesser(x, both)
    columns = columns[np.argsort(np.abs(x[columns] - np.round(x[columns])), kind="stable")]
    batch = columns[: (len(columns) + 1) // 2] if careful else columns
    fewer, one, shut = batch[: len(batch) // 2], columns[:1], np.zeros(len(lesser))
    for own, to in ((batch, np.round(x[batch])), (columns, np.ceil(x[columns]))):
        yield _Rounding.of(bounds, x, np.append(own, lesser), np.append(to, shut))
    for own, to in ((fewer, np.round(x[fewer])), (one, np.ceil(x[one])), (one, np.floor(x[one]))):
        yield _Rounding.of(bounds, x, own, to)


def _finish(conditions: _IntegerConditions, x: Floats) -> "_Rounding":
    """Every count fixed, and rounded up. Left free, a fraction moves on to a similar unit."""
    lesser = conditions.lesser(x, conditions.broken(x)[1])
    to = np.r_[np.ceil(x[conditions.whole] - _TINY), np.zeros(len(lesser))]
    return _Rounding(np.r_[conditions.whole, lesser], to, to)


@dataclass(frozen=True)
class _Rounding:
    """Bounds that make some columns move to a whole value or beyond it."""

    columns: Ints
    low: Floats
    high: Floats

    @classmethod
    def of(cls, bounds: list[Floats], x: Floats, columns: Ints, to: Floats) -> "_Rounding":
        up = to > x[columns]
        return cls(
            columns, np.where(up, to, bounds[0][columns]), np.where(up, bounds[1][columns], to)
        )

    def apply(self, program: Program) -> float:
        """The objective with these bounds; infinite if they are empty or cannot be met."""
        if not len(self.columns) or (self.low > self.high).any():
            return INF
        program.solver.set_column_bounds(self.columns, self.low, self.high)
        return program.objective if program.solve() else INF

    def within(self, bounds: list[Floats]) -> list[Floats]:
        """All columns' bounds, with these."""
        low, high = (bound.copy() for bound in bounds)
        low[self.columns], high[self.columns] = self.low, self.high
        return [low, high]

    def undo(self, program: Program, bounds: list[Floats]) -> None:
        low, high = (bound[self.columns] for bound in bounds)
        program.solver.set_column_bounds(self.columns, low, high)


def _branch(
    program: Program,
    conditions: _IntegerConditions,
    options: Mapping[str, float],
    start: Floats | None = None,
) -> None:
    """Branch and bound on the conditions; then the LP with their outcome fixed."""
    first, second = conditions.first, conditions.second
    _, upper = program.column_bounds()
    side = program.columns(len(first), 0.0, 1.0)
    program.rows(len(first), -INF, 0.0, [(first, 1.0), (side, -upper[first])])
    program.rows(len(first), -INF, upper[second], [(second, 1.0), (side, upper[second])])
    program.reset_bounds()
    columns = np.r_[conditions.whole, side]
    milp = program.as_milp(columns, options if start is not None else _without_node_limit(options))
    if start is not None:
        known = np.r_[np.round(start[conditions.whole]), start[first] > start[second]]
        milp.setSolution(len(columns), columns.astype(np.int32), known)
    # The MILP's tolerances leave a trickle through a closed side; fixing the outcome removes it.
    if (x := best_found(milp)) is not None:
        outcome = np.round(x[columns])
        program.solver.set_column_bounds(columns, outcome, outcome)
    if x is None or not program.solve():
        raise SolveError("No schedule meets the units' minimum loads and run times.")


def _without_node_limit(options: Mapping[str, float]) -> dict[str, float]:
    """With no schedule to fall back on, the search must go on until it has one."""
    return {name: setting for name, setting in options.items() if name != "mip_max_nodes"}
