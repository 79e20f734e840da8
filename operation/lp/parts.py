"""The programs into which a solved one falls without the rows that link them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dcnep.model.arrays import Ints
from dcnep.operation.lp.program import Program
from dcnep.operation.lp.solver import Arrays

_NEGLIGIBLE = 1e-7


class Part(NamedTuple):
    program: Program
    columns: Ints
    """Of the whole program, ascending: one for each column of the part."""
    rows: Ints

    def find(self, columns: Ints) -> tuple[Ints, Ints]:
        """Which of the whole program's `columns` it has, and its own numbers for them."""
        place = self.columns.searchsorted(columns).clip(max=len(self.columns) - 1)
        inside = np.flatnonzero(self.columns[place] == columns)
        return inside, place[inside]


class Parts:
    """The `priced` rows A x >= b move into the cost at their duals y; `dropped` ones are left out.

        y b + min (c - y A) x,  over the x that keep the other rows,

    is then a lower bound on min c x, whichever columns must be whole (Lagrangian relaxation).
    """

    def __init__(self, program: Program, priced: Ints, dropped: Ints) -> None:
        lp, duals = program.solver.arrays(), program.row_duals()[priced]
        matrix = constraint_matrix(lp)
        rows = np.array([lp.row_lower, lp.row_upper])
        self._column_bounds = np.array([lp.lower, lp.upper])
        self._solver = type(program.solver)
        # A dual's sign says which of its row's two limits is b.
        side = np.where(duals > 0, rows[0, priced], rows[1, priced])
        duals = np.where(np.isfinite(side), duals, 0.0)
        self.constant = float(duals @ np.nan_to_num(side, posinf=0, neginf=0))
        """y b"""
        self._cost = lp.cost - duals @ matrix[priced]
        self._cost[np.abs(self._cost) < _NEGLIGIBLE] = 0
        is_kept = np.diff(matrix.indptr) > 0
        is_kept[priced] = is_kept[dropped] = False
        kept = np.flatnonzero(is_kept)
        self._label = _labels(matrix[kept])
        row_label = self._label[matrix.indices[matrix.indptr[kept]]]
        # Sorted by label, each part's columns and rows lie side by side.
        self._columns = self._label.argsort(kind="stable")
        self._rows = kept[row_label.argsort(kind="stable")]
        self._column_start, self._row_start = (
            np.r_[0, np.bincount(each, minlength=self._label.max() + 1).cumsum()]
            for each in (self._label, row_label)
        )
        self._matrix, self._row_bounds = matrix[self._rows], rows

    def holding(self, columns: Ints) -> Iterator[Part]:
        """The parts with any of these columns."""
        matrix, place = self._matrix, np.zeros(len(self._label), np.intp)
        for label in np.unique(self._label[columns]).tolist():
            members = self._columns[slice(*self._column_start[label : label + 2])]
            first, last = self._row_start[label : label + 2]
            rows, starts = self._rows[first:last], matrix.indptr[first : last + 1]
            part, entries = Program(solver=self._solver()), slice(starts[0], starts[-1])
            place[members] = own = part.columns(len(members), *self._column_bounds[:, members])
            part.add_cost("priced", [(own, self._cost[members])])
            terms = [(place[matrix.indices[entries]], matrix.data[entries])]
            own_rows = part.rows(len(rows), *self._row_bounds[:, rows])
            part.add_terms(own_rows.repeat(np.diff(starts)), terms)
            yield Part(part, members, rows)


def constraint_matrix(lp: Arrays) -> sparse.csr_array:
    return sparse.csr_array(tuple(lp.matrix), shape=(len(lp.row_lower), len(lp.cost)))


def _labels(matrix: sparse.csr_array) -> Ints:
    """By column: columns that share a row have one label."""
    first = np.repeat(matrix.indices[matrix.indptr[:-1]], np.diff(matrix.indptr))
    size = matrix.shape[1]
    links = sparse.coo_array((np.ones(len(first)), (first, matrix.indices)), shape=(size, size))
    return np.asarray(connected_components(links, directed=False)[1])
