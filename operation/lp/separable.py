"""A program's cost as a sum over groups of its design decisions, once some rows are priced.

With the rows A x >= b(d) moved into the cost at fixed duals y, the cost at any design d is at least

    y b(d) + sum over groups g of  min (c - y A) x_g,

where no other row, and no bound, joins two groups. Each term is convex in its own decisions.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dcnep.model.arrays import Floats, Ints
from dcnep.model.errors import SolveError
from dcnep.operation.lp.parts import constraint_matrix
from dcnep.operation.lp.program import Program
from dcnep.operation.lp.simplex.solver import DualSimplex


class PricedCosts(NamedTuple):
    by_column: Floats
    """c - y A"""
    by_decision: Floats
    """The slope of y b(d), and of the costs that no column carries."""


class GroupCosts(NamedTuple):
    """Of the sum, at one design."""

    eur: Floats
    """By group."""
    gradient: Floats
    """[group, decision]"""


class Separable:
    """What is left of a solved program without its `priced` rows, or any that it gains later.

    Columns that no decision reaches add a constant, and are left out.
    """

    def __init__(self, program: Program, priced: Ints) -> None:
        self._program, self._design = program, program.design.copy()
        lp, links = program.solver.arrays(), program.links()
        rows = np.setdiff1d(np.arange(len(lp.row_lower)), priced)
        matrix = constraint_matrix(lp)[rows]
        by_column = abs(links["col_lower"]) + abs(links["col_upper"])
        by_row = (abs(links["row_lower"]) + abs(links["row_upper"]))[rows]
        of_column, of_row, self.decision_group = _groups(matrix, by_column, by_row)
        self.groups = int(self.decision_group.max(initial=-1)) + 1
        self._columns, self._rows = np.flatnonzero(of_column >= 0), rows[of_row >= 0]
        self._column_group = of_column[self._columns]
        self._matrix = matrix[of_row >= 0][:, self._columns].tocoo()
        self._bounds = [
            (bound[kept], links[name][kept])
            for name, bound, kept in (
                ("col_lower", lp.lower, self._columns),
                ("col_upper", lp.upper, self._columns),
                ("row_lower", lp.row_lower, self._rows),
                ("row_upper", lp.row_upper, self._rows),
            )
        ]

    def costs(self, priced: Ints) -> PricedCosts:
        """At the duals of the program's last solve."""
        program, lp = self._program, self._program.solver.arrays()
        duals, links = program.row_duals()[priced], program.links()
        by_column = lp.cost - duals @ constraint_matrix(lp)[priced]
        by_decision = duals.clip(min=0) @ links["row_lower"][priced]
        by_decision += duals.clip(max=0) @ links["row_upper"][priced]
        return PricedCosts(by_column[self._columns], by_decision + program.fixed_cost_gradient())

    def solve(self, cost: Floats, designs: Floats) -> list[GroupCosts]:
        """At each of `designs`, in a solver of its own, so that no earlier solve matters."""
        part, matrix = Program(solver=DualSimplex()), self._matrix
        columns, rows = part.columns(len(cost)), part.rows(len(self._rows))
        part.add_cost("priced", [(columns, cost)])
        part.add_terms(matrix.row, [(matrix.col, matrix.data)])
        part.reset_bounds()
        found = []
        for design in designs:
            bounds = [bound + link @ (design - self._design) for bound, link in self._bounds]
            part.solver.set_column_bounds(columns, *bounds[:2])
            part.solver.set_row_bounds(rows, *bounds[2:])
            if not part.solve():
                raise SolveError("The operating model of a heat network is infeasible.")
            found.append(self._by_group(part, cost))
        return found

    def _by_group(self, part: Program, cost: Floats) -> GroupCosts:
        """A positive dual belongs to the lower bound, a negative one to the upper."""
        both = part.reduced_costs(), part.row_duals()
        duals = [side for each in both for side in (each.clip(min=0), each.clip(max=0))]
        slope = sum(side @ link for side, (_, link) in zip(duals, self._bounds, strict=True))
        own = self.decision_group == np.arange(self.groups)[:, None]
        eur = np.bincount(self._column_group, cost * part.x, self.groups)
        return GroupCosts(eur.astype(float), np.where(own, slope, 0.0))


def _groups(
    matrix: sparse.csr_array, by_column: sparse.csr_array, by_row: sparse.csr_array
) -> list[Ints]:
    """The group of each column, row and decision; -1 outside those with columns and decisions."""
    (rows, columns), decisions = matrix.shape, by_column.shape[1]
    blocks = [
        [sparse.csr_array((columns, columns)), None, by_column],
        [matrix, sparse.csr_array((rows, rows)), by_row],
        [None, None, sparse.csr_array((decisions, decisions))],
    ]
    count, label = connected_components(sparse.block_array(blocks), directed=False)
    kept = np.intersect1d(label[:columns], label[columns + rows :])
    group = np.full(count, -1)
    group[kept] = np.arange(len(kept))
    return np.split(group[label], [columns, columns + rows])
