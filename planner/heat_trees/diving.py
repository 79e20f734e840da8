"""Whole routes and connections from an LP, by fixing one after another (fractional diving)."""

from typing import Any

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.operation.lp.program import best_found

_MOST_STEPS = 25
_WHOLE = 1e-4


def dive(lp: Any, columns: Ints, weight: Floats) -> Floats | None:
    """A solution of the HiGHS model `lp`, or None if it has none.

    `columns` [year, item] lie between 0 and 1. Each step takes the item that is most fractional by
    its `weight`, tries it up and down, and keeps the cheaper. In a tree that settles all before or
    behind it, so few steps are needed. Fractions may be left if they run out.
    """
    x = best_found(lp)
    for _ in range(_MOST_STEPS):
        if x is None:
            break
        off = np.abs(x[columns] - x[columns].round())
        if not (off > _WHOLE).any():
            break
        item = (np.where(off > _WHOLE, off, 0.0).sum(axis=0) * weight).argmax()
        own, tried = columns[off[:, item] > _WHOLE, item], []
        for value in np.outer([0.0, 1.0], np.ones(len(own))):
            lp.changeColsBounds(len(own), own, value, value)
            if (found := best_found(lp)) is not None:
                tried.append((lp.getInfo().objective_function_value, value, found))
        if not tried:
            return None
        _, value, x = min(tried, key=lambda each: each[0])
        lp.changeColsBounds(len(own), own, value, value)
    return x
