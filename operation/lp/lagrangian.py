"""Lagrangian relaxation of a MILP that separates into blocks without its linking rows."""

from collections.abc import Mapping

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.operation.lp.parts import Parts
from dcnep.operation.lp.program import Program, best_found


def lagrangian_bound(
    program: Program,
    linking: Ints,
    dropped: Ints,
    integer_columns: Ints,
    options: Mapping[str, float],
) -> tuple[float, Floats] | None:
    """Price the `linking` rows at the duals of the solved LP, and solve each block as a MILP.

    With fractional x that gives the LP's bound, so with integer x it is no weaker.

    Returns the bound and the blocks' solutions, which need not keep the linking rows; None if a
    block has no solution.
    """
    parts, x = Parts(program, linking, dropped), np.zeros(len(program.x))
    bound = parts.constant
    for block, members, _ in parts.holding(np.arange(len(x))):
        integer = np.flatnonzero(np.isin(members, integer_columns))
        milp = block.as_milp(integer, options)
        if (found := best_found(milp)) is None:
            return None
        info, x[members] = milp.getInfo(), found
        bound += info.mip_dual_bound if len(integer) else info.objective_function_value
    return bound, x
