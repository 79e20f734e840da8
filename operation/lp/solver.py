"""What a linear program needs of a solver."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dcnep.model.arrays import Floats, Ints


class SparseRows(NamedTuple):
    """A matrix, row by row. No place has two entries."""

    values: Floats
    columns: Ints
    starts: Ints
    """Where each row starts, and the last ends."""

    @classmethod
    def empty(cls) -> "SparseRows":
        return cls(np.zeros(0), np.zeros(0, np.intp), np.zeros(1, np.intp))

    def above(self, more: "SparseRows") -> "SparseRows":
        if len(self.starts) == 1:
            return more
        return SparseRows(
            np.concatenate([self.values, more.values]),
            np.concatenate([self.columns, more.columns]),
            np.concatenate([self.starts[:-1], len(self.values) + more.starts]),
        )


class Arrays(NamedTuple):
    """min cost @ x with lower <= x <= upper and row_lower <= matrix @ x <= row_upper."""

    cost: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    matrix: SparseRows


BASIC = 0


class Basis(NamedTuple):
    """For each column and row: `BASIC`, or the direction in which it can leave its bound."""

    columns: NDArray[np.int8]
    rows: NDArray[np.int8]


class Doubt(Exception):
    """A solver leaves the program to another."""


class Solver(Protocol):
    def extend(self, new: Arrays) -> None:
        """Add columns, and rows that may use all columns."""

    def set_column_bounds(self, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> None: ...

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None: ...

    def solve(self) -> tuple[Floats, float] | None:
        """The optimal x and its cost, from the last basis; None if there is no solution."""

    def row_duals(self) -> Floats: ...

    def reduced_costs(self) -> Floats: ...

    def basis(self) -> Basis | None:
        """That of the last solve, if the solver can start from another."""

    def start_from(self, basis: Basis) -> None:
        """A hint, which need not be a true basis."""

    def arrays(self) -> Arrays:
        """The whole program, with its present bounds."""
