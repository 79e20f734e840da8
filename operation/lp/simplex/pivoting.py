"""One iteration of the dual simplex method, with Devex weights and Harris's tolerance
(Harris 1973), and a ratio test that flips bounds (Fourer 1994)."""

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.operation.lp.simplex.inverse import (
    add_eta,
    backwards,
    feed_column,
    feed_row,
    forwards,
)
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
from dcnep.physics.compiled import Records, compiled

_WITHIN = TOLERANCE / 100
"""The method aims closer than its proof demands."""
_LEAST_SLOPE = 1e-9
_WEAK_PIVOT = 1e-3
"""Of the one before: a shorter step is better than such a pivot."""
_DRIFT = 1e-7


@compiled
def review(lp: Lp, merits: Floats, index: int) -> None:
    """Rate a row after its basic variable has moved."""
    variable = lp.variables[lp.rows[index].variable]
    beyond = max(variable.lower - variable.x, variable.x - variable.upper)
    merit = beyond * beyond / lp.rows[index].weight if beyond > _WITHIN else 0.0
    place = np.uint32(len(lp.rows) + index)
    while place and merits[place] != merit:
        merits[place] = merit
        merit = max(merit, merits[np.uint32(place ^ 1)])
        place = np.uint32(place >> 1)


@compiled
def iterate(lp: Lp, inverse: Inverse, lists: Lists) -> int:
    """Move one basic variable to the bound that it breaks. There must be room for an eta.

    OPTIMAL if none does, INFEASIBLE if it cannot be moved, DOUBTFUL if the inverse has drifted.
    """
    variables = lp.variables
    if lists.merits[1] == 0:
        return OPTIMAL
    row = _leaving_row(lists.merits)
    leaving = variables[lp.rows[row].variable]
    bound, sign = (leaving.upper, 1.0) if leaving.x > leaving.upper else (leaving.lower, -1.0)
    feed_row(inverse, row, sign)
    multipliers = lists.row[: backwards(inverse, lists.row)]
    weight = 0.0  # of the steepest edge: exact for this row, and estimated from it for others
    for entry in multipliers:
        weight += entry.value * entry.value
    touched = lists.touched[: _pivot_row(lp, multipliers, lists.touched)]
    flipped, index = _ratio_test(variables, touched, lists.candidates, abs(leaving.x - bound))
    if index < 0:
        _move_duals(variables, touched, 0.0)
        _keep_as_duals(lp.rows, multipliers)
        return INFEASIBLE
    entering = variables[index]
    slope = entering.slope
    step = max(entering.reduced_cost / slope, 0.0)
    _move_duals(variables, touched, step)
    if flipped:
        _flip(lp, inverse, lists, lists.candidates[:flipped])
    feed_column(inverse, lp, index, 1.0)
    column, pivot = lists.column[: forwards(inverse, lists.column)], 0.0
    for entry in column:
        if entry.index == row:
            pivot = entry.value
    if not abs(pivot - sign * slope) <= _DRIFT * abs(slope):
        return DOUBTFUL
    move = (leaving.x - bound) / pivot
    leaving.x, leaving.basic, leaving.reduced_cost = bound, False, -sign * step
    leaving.direction = -sign if leaving.lower < leaving.upper else 0
    entering.x, entering.basic, entering.direction = entering.x + move, True, 0
    lp.rows[row].variable = index
    _move_primals(lp, lists.merits, column, row, move, weight / pivot**2)
    add_eta(inverse, column, row, pivot)
    return GOING


@compiled
def _leaving_row(merits: Floats) -> int:
    rows, place = len(merits) // 2, 1
    while place < rows:
        place = 2 * place + (merits[2 * place + 1] > merits[2 * place])
    return place - rows


@compiled
def _pivot_row(lp: Lp, multipliers: Records, room: Ints) -> int:
    """Set the `slope` of each variable that can move, and list and count those that have one."""
    variables, count = lp.variables, 0
    columns = len(variables) - len(lp.rows)
    for entry in multipliers:
        if variables[columns + entry.index].direction:
            variables[columns + entry.index].slope, room[count] = entry.value, columns + entry.index
            count += 1
        for place in range(lp.row_start[entry.index], lp.row_start[entry.index + 1]):
            index = lp.row_column[place]
            variable = variables[index]
            variable.slope += entry.value * lp.row_value[place] * abs(variable.direction)
            room[count] = index
            count += variable.direction != 0 and not variable.listed
            variable.listed = variable.direction != 0
    return count


@compiled
def _ratio_test(
    variables: Records, touched: Ints, candidates: Records, excess: float
) -> tuple[int, int]:
    """Pass the variables whose reduced costs reach 0 first, while their whole ranges leave an
    `excess`. Returns how many of the first `candidates` are passed, and the variable that enters.
    """
    count = 0
    for index in touched:
        size = variables[index].slope * variables[index].direction
        candidates[count].index, candidates[count].value = index, size
        count += size > _LEAST_SLOPE
    passed, flipped, entering, largest = 0, 0, -1, 0.0
    while passed < count:
        reach = np.inf
        for each in candidates[passed:count]:
            variable = variables[each.index]
            room = variable.reduced_cost * variable.direction + _WITHIN
            if room < reach * each.value:
                reach = room / each.value
        before, best, pivot = passed, -1, 0.0
        for each in candidates[passed:count]:
            index, size, variable = each.index, each.value, variables[each.index]
            if variable.reduced_cost * variable.direction / size <= reach:
                far = variable.upper if variable.direction > 0 else variable.lower
                excess -= size * abs(far - variable.x)
                each.index, each.value = candidates[passed].index, candidates[passed].value
                candidates[passed].index, candidates[passed].value = index, size
                passed += 1
                if size > pivot:
                    best, pivot = index, size
        if pivot >= _WEAK_PIVOT * largest:
            flipped, entering, largest = before, best, max(pivot, largest)
        if excess <= _WITHIN or passed == before:
            return flipped, entering
    return 0, -1


@compiled
def _move_duals(variables: Records, touched: Ints, step: float) -> None:
    for index in touched:
        variable = variables[index]
        variable.reduced_cost -= step * variable.slope
        variable.slope, variable.listed = 0.0, False


@compiled
def _keep_as_duals(rows: Records, multipliers: Records) -> None:
    for row in rows:
        row.dual = 0.0
    for entry in multipliers:
        rows[entry.index].dual = entry.value


@compiled
def _flip(lp: Lp, inverse: Inverse, lists: Lists, flipped: Records) -> None:
    """Put these variables at their other bounds."""
    for each in flipped:
        variable = lp.variables[each.index]
        far = variable.upper if variable.direction > 0 else variable.lower
        feed_column(inverse, lp, each.index, far - variable.x)
        variable.x, variable.direction = far, -variable.direction
    for entry in lists.column[: forwards(inverse, lists.column)]:
        lp.variables[lp.rows[entry.index].variable].x -= entry.value
        review(lp, lists.merits, entry.index)


@compiled
def _move_primals(
    lp: Lp, merits: Floats, column: Records, pivot_row: int, move: float, weight: float
) -> None:
    """`weight` is that of the variable which has entered."""
    for entry in column:
        row = lp.rows[entry.index]
        if entry.index == pivot_row:
            row.weight = weight
        else:
            lp.variables[row.variable].x -= move * entry.value
            row.weight = max(row.weight, weight * entry.value**2)
        review(lp, merits, entry.index)
