"""Checks of an answer against the program as it was given. They use neither basis nor inverse."""

from dcnep.operation.lp.simplex.records import TOLERANCE, Lp
from dcnep.physics.compiled import compiled

_NO_EFFECT = 1e-11
_CLEAR_GAP = 10 * TOLERANCE


@compiled
def is_optimal(lp: Lp, dual_tolerance: float) -> bool:
    """The Karush-Kuhn-Tucker conditions: x keeps every bound and row, and a variable with a reduced
    cost c - y A lies at the bound to which that cost pushes it."""
    variables, columns = lp.variables, len(lp.variables) - len(lp.rows)
    _weigh_columns(lp)
    for row in range(len(lp.rows)):
        total = 0.0
        for place in range(lp.row_start[row], lp.row_start[row + 1]):
            total += lp.row_value[place] * variables[lp.row_column[place]].x
        variables[columns + row].x = -total
    holds = True
    for variable in variables:
        reduced_cost, variable.slope = variable.cost - variable.slope, 0.0
        above, below = variable.x - variable.lower, variable.upper - variable.x
        holds &= (above >= -TOLERANCE) & (below >= -TOLERANCE)
        holds &= (reduced_cost <= dual_tolerance) | (above <= TOLERANCE)
        holds &= (reduced_cost >= -dual_tolerance) | (below <= TOLERANCE)
    return holds


@compiled
def is_infeasible(lp: Lp) -> bool:
    """Farkas's lemma: y [A I] z must be 0, but it is negative for every z within the bounds."""
    _weigh_columns(lp)
    most = 0.0
    for variable in lp.variables:
        weight, variable.slope = variable.slope, 0.0
        if not abs(weight) <= _NO_EFFECT:
            most += weight * (variable.upper if weight > 0 else variable.lower)
    return most < -_CLEAR_GAP


@compiled
def _weigh_columns(lp: Lp) -> None:
    """Each variable's `slope` becomes its entry of y [A I]."""
    columns = len(lp.variables) - len(lp.rows)
    for row in range(len(lp.rows)):
        dual = lp.rows[row].dual
        if dual != 0:
            lp.variables[columns + row].slope = dual
            for place in range(lp.row_start[row], lp.row_start[row + 1]):
                lp.variables[lp.row_column[place]].slope += dual * lp.row_value[place]
