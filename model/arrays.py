"""The array types used throughout, and a division that is safe for them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]


def ratio(top: Any, bottom: Any) -> Floats:
    """top / bottom, and 0 where there is nothing to divide by."""
    quotient = np.zeros(np.broadcast(top, bottom).shape)
    np.divide(top, bottom, out=quotient, where=bottom != 0)
    return quotient
