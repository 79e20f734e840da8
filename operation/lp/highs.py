"""Making and running HiGHS solvers, beside whatever else uses HiGHS in the process."""

from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike

from dcnep.model.arrays import Floats, Ints
from dcnep.model.errors import SolveError
from dcnep.operation.lp.solver import Arrays, Basis, SparseRows

_Status = highspy.HighsModelStatus


def new_highs() -> Any:
    """A quiet, single-threaded solver, so that results do not depend on the machine's load."""
    highs = highspy.Highs()
    for name, setting in (("output_flag", False), ("threads", 1), ("presolve", "off")):
        highs.setOptionValue(name, setting)
    return highs


def run_highs(highs: Any) -> Any:
    """Use this in place of `highs.run()`, whose status it returns.

    HiGHS keeps a scheduler for each calling thread, sized by that thread's first solve, and refuses
    any later solve that asks for another number of threads. So the caller's scheduler is dropped
    before our solve, and ours after it. That takes a microsecond, and touches no other thread.
    """
    highspy.Highs.resetGlobalScheduler(False)
    try:
        return highs.run()
    finally:
        highspy.Highs.resetGlobalScheduler(False)


class HighsSolver:
    """A `Solver` for any program."""

    def __init__(self, arrays: Arrays | None = None) -> None:
        self.highs = new_highs()
        if arrays:
            self.extend(arrays)

    def extend(self, new: Arrays) -> None:
        if count := len(new.cost):
            entries = 0, *np.zeros((2, 0), np.int32), np.zeros(0)
            _check(self.highs.addCols(count, new.cost, new.lower, new.upper, *entries))
        if count := len(new.row_lower):
            values, columns, starts = new.matrix
            entries = len(values), starts[:-1].astype(np.int32), columns.astype(np.int32), values
            _check(self.highs.addRows(count, new.row_lower, new.row_upper, *entries))

    def set_column_bounds(self, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        self.highs.changeColsBounds(len(columns), columns, lower, upper)

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self.highs.changeRowsBounds(len(rows), rows, lower, upper)

    def solve(self) -> tuple[Floats, float] | None:
        run_highs(self.highs)
        if self.highs.getModelStatus() not in (_Status.kOptimal, _Status.kInfeasible):
            self.highs.clearSolver()  # a stale basis is the usual cause
            run_highs(self.highs)
        status = self.highs.getModelStatus()
        if status == _Status.kInfeasible:
            return None
        if status != _Status.kOptimal:
            raise SolveError(f"HiGHS ended with '{self.highs.modelStatusToString(status)}'.")
        return _array(self.highs.getSolution().col_value), self.highs.getObjectiveValue()

    def row_duals(self) -> Floats:
        return _array(self.highs.getSolution().row_dual)

    def reduced_costs(self) -> Floats:
        return _array(self.highs.getSolution().col_dual)

    def basis(self) -> None:
        return None

    def start_from(self, basis: Basis) -> None:
        """HiGHS gains little from a basis that is not its own."""

    def arrays(self) -> Arrays:
        lp = self.highs.getLp()
        values, index = _array(lp.a_matrix_.value_), np.array(lp.a_matrix_.index_, np.intp)
        counts = np.diff(lp.a_matrix_.start_)
        outer = np.repeat(np.arange(len(counts)), counts)
        by_column = lp.a_matrix_.format_.name == "kColwise"
        rows, columns = (index, outer) if by_column else (outer, index)
        order = rows.argsort(kind="stable")
        starts = rows[order].searchsorted(np.arange(lp.num_row_ + 1))
        cost, lower, upper = map(_array, (lp.col_cost_, lp.col_lower_, lp.col_upper_))
        matrix = SparseRows(values[order], columns[order], starts)
        return Arrays(cost, lower, upper, _array(lp.row_lower_), _array(lp.row_upper_), matrix)


def _check(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolveError("HiGHS refused the model: it holds a number that is not finite.")


def _array(values: list[float]) -> Floats:
    """Twice as quick as `np.array`, which first looks at each item's type."""
    return np.fromiter(values, float, len(values))
