"""The arrays on which the simplex method works.

Each row has a slack, so the program is: min c z with [A I] z = 0 and lower <= z <= upper.
The slacks follow the columns among the variables.
"""

from typing import NamedTuple

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.physics.compiled import Records, record

_INDEX = np.uint32  # unsigned, so that compiled code need not look for a negative one

VARIABLE = record(
    slope=float,  # its entry in the pivot row
    reduced_cost=float,
    direction=np.int8,  # in which it can leave its bound; 0 if it is basic or fixed
    basic=bool,
    listed=bool,  # in the list that is being gathered
    open_rows=np.int32,  # during an inversion: its rows that have no pivot yet
    x=float,
    lower=float,
    upper=float,
    cost=float,
    start=_INDEX,  # of its column's entries
    end=_INDEX,
)
ROW = record(
    weight=float,
    dual=float,
    variable=np.int32,  # the basic one
    open_columns=np.int32,  # during an inversion: its basic columns that have no pivot yet
)
ENTRY = record(value=float, index=_INDEX)
NODE = record(value=float, start=_INDEX, end=_INDEX, last_in=np.int32, row=np.int32)
EDGE = record(weight=float, source=_INDEX, target=_INDEX, earlier=np.int32)
STATE = record(
    outcome=np.intp,
    loaded=bool,  # whether the matrix has been stored by column
    inverted=bool,
    priced=bool,  # whether the duals are those of the basis
    etas=np.intp,
    edges=np.intp,
    most_edges=np.intp,  # before the next inversion
    iterations=np.intp,  # of the last solve
    dual_tolerance=float,
)

GOING, OPTIMAL, INFEASIBLE, DOUBTFUL = range(4)
TOLERANCE = 1e-7
"""For bounds and reduced costs. It is that of HiGHS."""


class Lp(NamedTuple):
    variables: Records
    rows: Records
    row_start: Ints
    row_column: Ints
    row_value: Floats
    by_column: Records
    """The entries of [A I]."""


class Inverse(NamedTuple):
    """The graph that `inverse` describes."""

    nodes: Records
    edges: Records
    entry: Ints
    """By row: the node at which its value enters."""
    marks: np.ndarray
    """A bit for each node that holds a value."""
    state: Records


class Lists(NamedTuple):
    """Room for sparse vectors and lists, since compiled code cannot allocate any."""

    column: Records
    row: Records
    candidates: Records
    touched: Ints
    merits: Floats
    """A binary tree from place 1, with the higher of its children at each fork. Its leaves say how
    far each row's basic variable is out of its bounds."""
