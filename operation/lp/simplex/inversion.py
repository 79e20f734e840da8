"""Inverting a basis afresh. Most of it is triangular, and its columns are their own etas.

The variables that are marked as basic may be too many, too few or dependent. Those that find no
pivot leave the basis, and a row that has none gets its slack.
"""

from dcnep.operation.lp.simplex.inverse import (
    add_eta,
    feed_column,
    forwards,
    has_room,
    make_identity,
)
from dcnep.operation.lp.simplex.records import Inverse, Lists, Lp
from dcnep.physics.compiled import Records, compiled

_LEAST_PIVOT = 1e-9
_PIVOT_SHARE = 0.1
"""Of the largest on offer: any pivot of that size is stable enough."""


@compiled
def invert(lp: Lp, inverse: Inverse, lists: Lists) -> bool:
    """False if the inverse does not fit into its arrays."""
    variables, rows = lp.variables, lp.rows
    columns = len(variables) - len(rows)
    make_identity(inverse)
    _count_open(lp)
    late = lists.row[: _column_singletons(lp, lists)]
    _row_singletons(lp, inverse, lists)
    if not _nucleus(lp, inverse, lists):
        return False
    for place in range(len(late) - 1, -1, -1):
        row = late[place].index
        variable = variables[rows[row].variable]
        if not has_room(inverse, variable.end - variable.start):
            return False
        add_eta(inverse, lp.by_column[variable.start : variable.end], row, late[place].value)
    for variable in variables:
        variable.basic = False
    for index in range(len(rows)):
        if rows[index].variable < 0:
            rows[index].variable = columns + index
        variables[rows[index].variable].basic = True
        rows[index].weight = 1.0
    return True


@compiled
def _count_open(lp: Lp) -> None:
    """Basic slacks take their own rows at once."""
    variables, rows = lp.variables, lp.rows
    columns = len(variables) - len(rows)
    for index in range(len(rows)):
        rows[index].variable = columns + index if variables[columns + index].basic else -1
        rows[index].open_columns = 0
    for variable in variables[:columns]:
        variable.open_rows = 0
        if variable.basic:
            for entry in lp.by_column[variable.start : variable.end]:
                if rows[entry.index].variable < 0:
                    variable.open_rows += 1
                    rows[entry.index].open_columns += 1


@compiled
def _column_singletons(lp: Lp, lists: Lists) -> int:
    """Give each column with one open row that row. Lists and counts them: their etas come last."""
    variables, waiting, count, found = lp.variables, lists.touched, 0, 0
    for index in range(len(variables) - len(lp.rows)):
        if variables[index].open_rows == 1:
            waiting[count] = index
            count += 1
    while count:
        count -= 1
        index = waiting[count]
        for entry in lp.by_column[variables[index].start : variables[index].end]:
            if lp.rows[entry.index].variable >= 0 or abs(entry.value) < _LEAST_PIVOT:
                continue
            lp.rows[entry.index].variable = index
            lists.row[found].index, lists.row[found].value = entry.index, entry.value
            found += 1
            for other in lp.row_column[lp.row_start[entry.index] : lp.row_start[entry.index + 1]]:
                if variables[other].open_rows:
                    variables[other].open_rows -= 1
                    if variables[other].open_rows == 1:
                        waiting[count] = other
                        count += 1
    return found


@compiled
def _row_singletons(lp: Lp, inverse: Inverse, lists: Lists) -> None:
    """Give each row with one open column that column. No later column meets such an eta."""
    rows, waiting, count = lp.rows, lists.touched, 0
    for row in range(len(rows)):
        if rows[row].variable < 0 and rows[row].open_columns == 1:
            waiting[count] = row
            count += 1
    while count:
        count -= 1
        row = waiting[count]
        for place in range(lp.row_start[row], lp.row_start[row + 1]):
            variable, pivot = lp.variables[lp.row_column[place]], lp.row_value[place]
            if not variable.open_rows or abs(pivot) < _LEAST_PIVOT:
                continue
            column = lp.by_column[variable.start : variable.end]
            rows[row].variable, variable.open_rows = lp.row_column[place], 0
            add_eta(inverse, column, row, pivot)  # there is always room for the whole matrix
            for entry in column:
                rows[entry.index].open_columns -= 1
                if rows[entry.index].variable < 0 and rows[entry.index].open_columns == 1:
                    waiting[count] = entry.index
                    count += 1


@compiled
def _nucleus(lp: Lp, inverse: Inverse, lists: Lists) -> bool:
    """Gauss-Jordan elimination of the columns that are left, the shortest first."""
    variables, rows, left, count = lp.variables, lp.rows, lists.touched, 0
    for index in range(len(variables) - len(rows)):
        if variables[index].open_rows:
            left[count] = index
            count += 1
    longest = 1
    while count:
        longest, kept = longest + 1 + longest // 4, 0
        for index in left[:count]:
            variable = variables[index]
            if variable.open_rows > longest:
                left[kept] = index
                kept += 1
                continue
            for entry in lp.by_column[variable.start : variable.end]:
                rows[entry.index].open_columns -= 1
            feed_column(inverse, lp, index, 1.0)
            column = lists.column[: forwards(inverse, lists.column)]
            if not has_room(inverse, len(column)):
                return False
            best = _sparsest_pivot(rows, column)
            if best >= 0:
                rows[column[best].index].variable = index
                add_eta(inverse, column, column[best].index, column[best].value)
        count = kept
    return True


@compiled
def _sparsest_pivot(rows: Records, column: Records) -> int:
    """Of the stable ones, that whose row the fewest further columns meet; -1 if there is none."""
    least, best, fewest = _LEAST_PIVOT, -1, 0
    for entry in column:
        if rows[entry.index].variable < 0:
            least = max(least, _PIVOT_SHARE * abs(entry.value))
    for place in range(len(column)):
        row, is_stable = rows[column[place].index], abs(column[place].value) >= least
        if row.variable < 0 and is_stable and (best < 0 or row.open_columns < fewest):
            best, fewest = place, row.open_columns
    return best
