"""A linear program as the arrays of the compiled method, which keep its basis between solves."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from dcnep.model.arrays import Floats, Ints
from dcnep.operation.lp.simplex import records
from dcnep.operation.lp.simplex.method import dual_simplex
from dcnep.operation.lp.solver import BASIC, Arrays, Basis, Doubt, SparseRows

_ITERATIONS_A_ROW = 10
_EDGES_AN_ENTRY = 6


class DualSimplex:
    """A `Solver`. It raises `Doubt` where it cannot prove its answer."""

    def __init__(self) -> None:
        self._variables = np.zeros(0, records.VARIABLE)
        self._rows = np.zeros(0, records.ROW)
        self._matrix = SparseRows.empty()
        self._state = np.zeros(1, records.STATE)
        self._columns = 0
        self._cost, self._lower, self._upper = np.zeros((3, 0))
        self._run: Callable[[int, int], None] | None = None

    def extend(self, new: Arrays) -> None:
        old, columns = self._variables, self._columns
        self._columns += len(new.cost)
        self._matrix = self._matrix.above(new.matrix)
        self._rows = np.zeros(len(self._matrix.starts) - 1, records.ROW)
        self._variables = variables = np.zeros(self._columns + len(self._rows), records.VARIABLE)
        added, slacks = slice(columns, self._columns), slice(len(old) + len(new.cost), None)
        if len(old):
            for name in ("cost", "lower", "upper", "basic", "direction"):
                variables[name][:columns] = old[name][:columns]
                variables[name][self._columns : slacks.start] = old[name][columns:]
        self._lower, self._upper = variables["lower"], variables["upper"]
        self._lower[added], self._upper[added] = new.lower, new.upper
        self._lower[slacks], self._upper[slacks] = -new.row_upper, -new.row_lower
        variables["cost"][added], variables["basic"][slacks] = new.cost, True
        self._cost = variables["cost"][: self._columns].copy()
        self._run = None

    def set_column_bounds(self, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        self._lower[columns], self._upper[columns] = lower, upper

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self.set_column_bounds(self._columns + rows, -upper, -lower)

    def basis(self) -> Basis:
        at_bound = np.where(self._variables["direction"] < 0, np.int8(-1), np.int8(1))
        status = np.where(self._variables["basic"], np.int8(BASIC), at_bound)
        return Basis(status[: self._columns], status[self._columns :])

    def start_from(self, basis: Basis) -> None:
        status = np.concatenate(basis)
        self._variables["basic"], self._variables["direction"] = status == BASIC, status
        self._state["inverted"] = False

    def solve(self) -> tuple[Floats, float] | None:
        if not dual_simplex.is_compiled():
            raise Doubt
        run = self._run = self._run or self._loaded()
        run(0, 1000 + _ITERATIONS_A_ROW * len(self._rows))
        if (outcome := self._state["outcome"][0]) == records.DOUBTFUL:
            raise Doubt
        if outcome == records.INFEASIBLE:
            return None
        x = self._variables["x"][: self._columns].copy()
        if not math.isfinite(cost := float(self._cost @ x)):
            raise Doubt
        return x, cost

    def row_duals(self) -> Floats:
        return self._rows["dual"].copy()

    def reduced_costs(self) -> Floats:
        return self._variables["reduced_cost"][: self._columns].copy()

    def arrays(self) -> Arrays:
        columns, lower, upper = self._columns, self._lower.copy(), self._upper.copy()
        rows = -upper[columns:], -lower[columns:]
        return Arrays(self._cost, lower[:columns], upper[:columns], *rows, self._matrix)

    def _loaded(self) -> Callable[[int, int], None]:
        values, columns, starts = self._matrix
        rows, variables = len(self._rows), len(self._variables)
        entries, etas = len(values) + rows, rows + rows // 4 + 50
        self._state = np.zeros(1, records.STATE)
        self._variables["end"] = 0
        return dual_simplex.on(
            self._variables,
            self._rows,
            starts.astype(np.uint32),
            columns.astype(np.uint32),
            np.ascontiguousarray(values),
            np.empty(entries, records.ENTRY),
            np.zeros(etas + rows, records.NODE),
            np.empty(_EDGES_AN_ENTRY * entries, records.EDGE),
            np.empty(rows, np.uint32),
            np.zeros((etas + rows) // 64 + 1, np.uint64),
            np.empty((3, variables + 1), records.ENTRY),
            np.empty(variables + 1, np.uint32),
            np.zeros(max(2 * rows, 2)),
            self._state,
        )
