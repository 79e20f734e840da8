"""The dual simplex method from any basis to a proven answer.

A variable without a bound on the side that its reduced cost favours is put far out on that side. So
every basis is dual feasible, and the method needs no first phase.
"""

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.operation.lp.simplex import records
from dcnep.operation.lp.simplex.inverse import (
    backwards,
    feed_column,
    feed_row,
    forwards,
    has_room,
)
from dcnep.operation.lp.simplex.inversion import invert
from dcnep.operation.lp.simplex.pivoting import iterate, review
from dcnep.operation.lp.simplex.proof import is_infeasible, is_optimal
from dcnep.operation.lp.simplex.records import (
    DOUBTFUL,
    GOING,
    INFEASIBLE,
    OPTIMAL,
    TOLERANCE,
    Inverse,
    Lists,
    Lp,
)
from dcnep.physics.compiled import Records, compiled, kernel

_FAR = 1e5
_ROUNDING = 1e-13
"""Of the largest dual: what penalties of millions leave of a reduced cost's digits."""
_MOST_RESTARTS = 20
_GROWTH = 3
"""Of the inverse, in edges a row: beyond it, a new inversion costs less than the longer solves."""


@kernel(
    *((records.VARIABLE, 1), (records.ROW, 1), (np.uint32, 1), (np.uint32, 1), (float, 1)),
    *((records.ENTRY, 1), (records.NODE, 1), (records.EDGE, 1), (np.uint32, 1), (np.uint64, 1)),
    *((records.ENTRY, 2), (np.uint32, 1), (float, 1), (records.STATE, 1)),
)
def dual_simplex(
    variables: Records,
    rows: Records,
    row_start: Ints,
    row_column: Ints,
    row_value: Floats,
    by_column: Records,
    nodes: Records,
    edges: Records,
    entry: Ints,
    marks: np.ndarray,
    vectors: Records,
    touched: Ints,
    merits: Floats,
    state: Records,
    first: int,
    last: int,
) -> None:
    """Take at most the iterations from `first` to before `last`, and set the state's outcome."""
    lp = Lp(variables, rows, row_start, row_column, row_value, by_column)
    lists = Lists(vectors[0], vectors[1], vectors[2], touched, merits)
    if not state[0].loaded:
        _store_by_column(lp)
        state[0].loaded = True
    state[0].outcome = _solve(lp, Inverse(nodes, edges, entry, marks, state), lists, last - first)


@compiled
def _solve(lp: Lp, inverse: Inverse, lists: Lists, most_iterations: int) -> int:
    """Whenever the iterations stop, all values are worked out afresh from the basis."""
    state, restarts = inverse.state[0], 0
    state.iterations = 0
    while restarts < _MOST_RESTARTS and state.iterations < most_iterations:
        if not state.inverted:
            if not (invert(lp, inverse, lists) and has_room(inverse, len(lp.rows))):
                return DOUBTFUL
            state.inverted, state.priced = True, False
            state.most_edges = state.edges + _GROWTH * len(lp.rows)
        if not state.priced:
            _find_duals(lp, inverse, lists)
        _find_primals(lp, inverse, lists)
        if lists.merits[1] == 0 and is_optimal(lp, state.dual_tolerance):
            return OPTIMAL if _is_near(lp.variables) else DOUBTFUL
        outcome = GOING if lists.merits[1] else DOUBTFUL
        while outcome == GOING and state.edges <= state.most_edges:
            outcome, state.priced = iterate(lp, inverse, lists), False
            state.iterations += 1
            if not has_room(inverse, len(lp.rows)):
                state.most_edges = -1
        if outcome == INFEASIBLE and is_infeasible(lp):
            return INFEASIBLE
        state.inverted = outcome == OPTIMAL
        restarts += outcome != GOING
    return DOUBTFUL


@compiled
def _is_near(variables: Records) -> bool:
    """False if a variable is left far out, which no vertex of the program would do."""
    near = True
    for each in variables:
        near &= each.direction <= 0 or each.lower > -np.inf
        near &= each.direction >= 0 or each.upper < np.inf
    return near


@compiled
def _store_by_column(lp: Lp) -> None:
    variables, columns, total = lp.variables, len(lp.variables) - len(lp.rows), 0
    for index in lp.row_column:
        variables[index].end += 1
    for index in range(len(variables)):
        variable = variables[index]
        count = variable.end if index < columns else 1
        variable.start = variable.end = total
        total += count
    for row in range(len(lp.rows)):
        _append(lp, columns + row, row, 1.0)
        for place in range(lp.row_start[row], lp.row_start[row + 1]):
            _append(lp, lp.row_column[place], row, lp.row_value[place])


@compiled
def _append(lp: Lp, index: int, row: int, value: float) -> None:
    entry = lp.by_column[lp.variables[index].end]
    entry.index, entry.value = row, value
    lp.variables[index].end += 1


@compiled
def _find_duals(lp: Lp, inverse: Inverse, lists: Lists) -> None:
    """y = c_B B⁻¹, and the reduced costs c - y [A I]."""
    variables, columns, largest = lp.variables, len(lp.variables) - len(lp.rows), 0.0
    for row in range(len(lp.rows)):
        lp.rows[row].dual = 0.0
        cost = variables[lp.rows[row].variable].cost
        if cost != 0:
            feed_row(inverse, row, cost)
    for variable in variables:
        variable.reduced_cost = variable.cost
    for entry in lists.row[: backwards(inverse, lists.row)]:
        lp.rows[entry.index].dual, largest = entry.value, max(largest, abs(entry.value))
        variables[columns + entry.index].reduced_cost = -entry.value
        for place in range(lp.row_start[entry.index], lp.row_start[entry.index + 1]):
            variables[lp.row_column[place]].reduced_cost -= entry.value * lp.row_value[place]
    inverse.state[0].dual_tolerance = max(TOLERANCE, _ROUNDING * largest)
    inverse.state[0].priced = True


@compiled
def _find_primals(lp: Lp, inverse: Inverse, lists: Lists) -> None:
    """Each nonbasic variable at the bound that its reduced cost favours, and x_B = -B⁻¹ N x_N."""
    variables, state = lp.variables, inverse.state[0]
    for index in range(len(variables)):
        variable = variables[index]
        if variable.basic:
            variable.x, variable.direction, variable.reduced_cost = 0.0, 0, 0.0
            continue
        if abs(variable.reduced_cost) > state.dual_tolerance:
            at_upper = variable.reduced_cost < 0
        else:
            at_upper = variable.upper < np.inf and (
                variable.direction < 0 or variable.lower == -np.inf
            )
        variable.x = variable.upper if at_upper else variable.lower
        if abs(variable.x) == np.inf:
            variable.x = (
                max(variable.lower, 0) + _FAR if at_upper else min(variable.upper, 0) - _FAR
            )
        variable.direction = 0 if variable.lower >= variable.upper else -1 if at_upper else 1
        if variable.x != 0:
            feed_column(inverse, lp, index, -variable.x)
    for entry in lists.column[: forwards(inverse, lists.column)]:
        variables[lp.rows[entry.index].variable].x = entry.value
    for row in range(len(lp.rows)):
        review(lp, lists.merits, row)
