"""The entries of a sparse matrix, gathered in blocks."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dcnep.model.arrays import Floats, Ints
from dcnep.operation.lp.solver import SparseRows

_NUMBER = (int, float)


class Triplets:
    """A day's model has hundreds of small blocks, so numbers are spread only when all are in."""

    def __init__(self) -> None:
        self.blocks: list[tuple[Any, Ints, Any]] = []

    def add(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """The three are broadcast against each other."""
        shape = getattr(columns, "shape", ())
        if not (
            len(shape) == 1
            and (isinstance(rows, _NUMBER) or getattr(rows, "shape", None) == shape)
            and (isinstance(values, _NUMBER) or getattr(values, "shape", None) == shape)
        ):
            shape = np.broadcast(rows, columns, values).shape
            rows, columns, values = (np.full(shape, x).ravel() for x in (rows, columns, values))
        self.blocks.append((rows, columns, values))  # type: ignore[arg-type]

    def joined(self) -> tuple[Ints, Ints, Floats]:
        """The row, column and value of each entry."""
        if not self.blocks:
            return np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0)
        rows, columns, values = zip(*self.blocks, strict=True)
        sizes = np.array([*map(len, columns)])
        return _spread(rows, sizes, np.intp), np.concatenate(columns), _spread(values, sizes, float)

    def by_row(self, shape: tuple[int, int], first_row: int = 0) -> SparseRows:
        """Entries at one place are added up, and zeros are left out."""
        rows, columns, values = self.joined()
        if len(rows) and not (first_row <= rows.min() and rows.max() < first_row + shape[0]):
            raise ValueError("Terms may be given only to rows that are new since the last solve.")
        place = (rows - first_row) * shape[1] + columns
        order = place.argsort(kind="stable")
        place, values = place[order], values[order]
        if not (new := place[1:] != place[:-1]).all():
            first = np.flatnonzero(np.append(True, new))
            place, values = place[first], np.add.reduceat(values, first)
        place, values = place[values != 0], values[values != 0]
        starts = place.searchsorted(np.arange(shape[0] + 1) * shape[1])
        return SparseRows(values, place % max(shape[1], 1), starts)

    def matrix(self, shape: tuple[int, int]) -> Any:
        return sparse.csr_array(tuple(self.by_row(shape)), shape=shape)


def _spread(parts: tuple[Any, ...], sizes: Ints, kind: type) -> Any:
    """Arrays and numbers in a row, with each number as often as its size says."""
    is_array = [not isinstance(part, _NUMBER) for part in parts]
    arrays = [part for part, own in zip(parts, is_array, strict=True) if own]
    if len(arrays) == len(parts):
        return np.concatenate(arrays).astype(kind, copy=False)
    numbers = [0 if own else part for part, own in zip(parts, is_array, strict=True)]
    joined: Any = np.array(numbers, dtype=kind).repeat(sizes)
    if arrays:
        joined[np.array(is_array).repeat(sizes)] = np.concatenate(arrays)
    return joined
