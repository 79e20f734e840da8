"""The programs into which a solved one falls without the rows that link them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dcnep.model.arrays import Ints
from dcnep.operation.lp.program import Program

_NEGLIGIBLE = 1e-7


class Part(NamedTuple):
    program: Program
    columns: Ints
    """Of the whole program, ascending: one for each column of the part."""


class Parts:
    """The `priced` rows A x >= b move into the cost at their duals y; `dropped` ones are left out.

        y b + min (c - y A) x,  over the x that keep the other rows,

    is then a lower bound on min c x, whichever columns must be whole (Lagrangian relaxation).
    """

    def __init__(self, program: Program, priced: Ints, dropped: Ints) -> None:
        lp, duals = program.highs.getLp(), program.row_duals()[priced]
        matrix = constraint_matrix(lp)
        rows = np.array([lp.row_lower_, lp.row_upper_])
        self._column_bounds = np.array([lp.col_lower_, lp.col_upper_])
        # A dual's sign says which of its row's two limits is b.
        side = np.where(duals > 0, rows[0, priced], rows[1, priced])
        duals = np.where(np.isfinite(side), duals, 0.0)
        self.constant = float(duals @ np.nan_to_num(side, posinf=0, neginf=0))
        """y b"""
        self._cost = np.array(lp.col_cost_) - duals @ matrix[priced]
        self._cost[np.abs(self._cost) < _NEGLIGIBLE] = 0
        kept = np.setdiff1d(np.flatnonzero(np.diff(matrix.indptr)), np.r_[priced, dropped])
        self._matrix, self._row_bounds = matrix[kept], rows[:, kept]
        self._label = _labels(self._matrix)

    def holding(self, columns: Ints) -> Iterator[Part]:
        """The parts with any of these columns."""
        row_label = self._label[self._matrix.indices[self._matrix.indptr[:-1]]]
        for label in np.unique(self._label[columns]):
            members, rows = (np.flatnonzero(each == label) for each in (self._label, row_label))
            part, entries = Program(), self._matrix[rows].tocoo()
            own = part.columns(len(members), *self._column_bounds[:, members])
            part.add_cost("priced", [(own, self._cost[members])])
            own_rows = part.rows(len(rows), *self._row_bounds[:, rows])
            part.add_terms(
                own_rows[entries.row], [(np.searchsorted(members, entries.col), entries.data)]
            )
            yield Part(part, members)


def constraint_matrix(lp: Any) -> sparse.csr_array:
    """Of a model that HiGHS has handed back."""
    entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    layout = sparse.csc_array if lp.a_matrix_.format_.name == "kColwise" else sparse.csr_array
    return layout(entries, shape=(lp.num_row_, lp.num_col_)).tocsr()


def _labels(matrix: sparse.csr_array) -> Ints:
    """By column: columns that share a row have one label."""
    first = np.repeat(matrix.indices[matrix.indptr[:-1]], np.diff(matrix.indptr))
    size = matrix.shape[1]
    links = sparse.coo_array((np.ones(len(first)), (first, matrix.indices)), shape=(size, size))
    return np.asarray(connected_components(links, directed=False)[1])
