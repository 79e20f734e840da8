"""Linear programs written in array blocks and solved again as they change.

Bounds may depend linearly on a vector of design decisions. The same model then serves the operator,
for whom the design is known, and the planner, who moves it and needs the cost's gradient.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import highspy
import numpy as np
from numpy.typing import ArrayLike

from dcnep.model.arrays import Floats, Ints
from dcnep.model.errors import SolveError
from dcnep.operation.lp.highs import HighsSolver, run_highs
from dcnep.operation.lp.solver import Arrays, Basis, Doubt, Solver
from dcnep.operation.lp.triplets import Triplets

INF = np.inf
Terms = list[tuple[Ints, Any]]
"""A linear expression for each step: pairs of columns and their coefficients."""
Side = Literal["lower", "upper"]


@dataclass(frozen=True)
class Amount:
    """How much of something stands: `known`, plus the design decisions `chosen` by weight."""

    known: float = 0.0
    chosen: tuple[tuple[int, float], ...] = ()

    @classmethod
    def of(cls, decision: int) -> "Amount":
        return cls(0.0, ((decision, 1.0),))

    def __add__(self, other: "Amount") -> "Amount":
        return Amount(self.known + other.known, self.chosen + other.chosen)

    def __mul__(self, factor: float) -> "Amount":
        return Amount(self.known * factor, tuple((i, w * factor) for i, w in self.chosen))

    def __sub__(self, other: "Amount") -> "Amount":
        return self + other * -1.0

    def dense(self, decisions: int) -> Floats:
        """The weight of each decision, and then the known part."""
        row = np.append(np.zeros(decisions), self.known)
        for decision, weight in self.chosen:
            row[decision] += weight
        return row

    def at(self, design: Floats) -> float:
        return self.known + sum(weight * design[decision] for decision, weight in self.chosen)


def value(terms: Terms, x: Floats) -> Any:
    """The expression at the solution `x`."""
    return sum([x[columns] * coefficient for columns, coefficient in terms])


def scaled(terms: Terms, factor: Any) -> Terms:
    return [(columns, coefficient * factor) for columns, coefficient in terms]


class _Axis:
    """The columns or the rows of a program, with their bounds: constant + matrix @ design."""

    def __init__(self) -> None:
        self.size = 0
        self.sent = 0
        self.constant = {"lower": np.empty(4096), "upper": np.empty(4096)}
        self.links = {"lower": Triplets(), "upper": Triplets()}
        self._matrices: dict[str, Any] = {}

    def add(self, shape: int | tuple[int, ...], lower: ArrayLike, upper: ArrayLike) -> Ints:
        start, count = self.size, shape if isinstance(shape, int) else int(np.prod(shape))
        self.size += count
        constant, new = self.constant, slice(start, self.size)
        if self.size > len(constant["lower"]):
            constant |= {side: np.resize(old, 2 * self.size) for side, old in constant.items()}
        if count:
            self._matrices.clear()
        if isinstance(shape, int):
            constant["lower"][new], constant["upper"][new] = lower, upper
            return np.arange(start, self.size)
        for side, bound in (("lower", lower), ("upper", upper)):
            constant[side][new].reshape(shape)[...] = bound
        return np.arange(start, self.size).reshape(shape)

    def shift(self, which: Ints, sides: Iterable[Side], amount: Amount, per: ArrayLike) -> None:
        for side in sides:
            if amount.known:
                self.constant[side][which] += amount.known * np.asarray(per)
            for decision, weight in amount.chosen:
                self.links[side].add(which, decision, weight * np.asarray(per))
        self._matrices.clear()

    def matrix(self, side: str, decisions: int) -> Any:
        if side not in self._matrices:
            self._matrices[side] = self.links[side].matrix((self.size, decisions))
        return self._matrices[side]

    def bounds(self, design: Floats) -> list[Floats]:
        bounds = [self.constant[side][: self.size].copy() for side in self.constant]
        for side, bound in zip(self.constant, bounds, strict=True):
            if self.links[side].blocks:
                bound += self.matrix(side, len(design)) @ design
        return bounds

    def moving(self, decisions: int) -> Ints:
        """Those whose bounds depend on the design."""
        return np.flatnonzero(
            sum(np.diff(self.matrix(side, decisions).indptr) for side in self.constant)
        )

    def gradient(self, duals: Floats, decisions: int) -> Floats:
        """A positive dual belongs to the lower bound, a negative one to the upper."""
        lower, upper = (self.matrix(side, decisions) for side in self.constant)
        return np.asarray(np.maximum(duals, 0) @ lower + np.minimum(duals, 0) @ upper)


class Program:
    """min cost @ x with bounded columns and rows.

    It may grow between solves, and is then solved again from its last basis. Terms, costs and
    links may be given only to the rows and columns that are new since the last solve.
    HiGHS solves it, unless another `solver` is given, and takes over if that one is in doubt.
    """

    def __init__(self, decisions: int = 0, solver: Solver | None = None) -> None:
        self.solver = solver or HighsSolver()
        self.design = np.zeros(decisions)
        self.x = np.zeros(0)
        self.objective = 0.0
        self.integers: list[Ints] = []
        """Columns that a schedule needs whole. `solve` relaxes them."""
        self.exclusive: list[tuple[Ints, Ints]] = []
        """Pairs of bounded columns of which only one may be above 0. `solve` relaxes them."""
        self._columns, self._rows, self._terms = _Axis(), _Axis(), Triplets()
        self._costs: dict[str, Terms] = defaultdict(list)
        self._item_number: dict[str, int] = {}
        self._new_costs = Triplets()
        self._sent_costs: list[tuple[Ints, Ints, Floats]] = []
        """In both, an entry's row is the number of its item."""
        self._fixed_costs: dict[str, Amount] = defaultdict(Amount)

    @property
    def highs(self) -> Any:
        """HiGHS itself, which solves the program from now on."""
        if not isinstance(self.solver, HighsSolver):
            self.solver = HighsSolver(self.solver.arrays())
        return self.solver.highs

    def columns(
        self, shape: int | tuple[int, ...], lower: ArrayLike = 0.0, upper: ArrayLike = INF
    ) -> Ints:
        return self._columns.add(shape, lower, upper)

    def capped_columns(
        self, steps: int, amount: Amount, per: ArrayLike, both: bool = False
    ) -> Ints:
        """Columns from 0 (or, with `both`, from the negative of the cap) to `per` * `amount`."""
        columns = self.columns(steps, 0.0, 0.0)
        self.raise_cap(columns, amount, per, both)
        return columns

    def raise_cap(self, columns: Ints, amount: Amount, per: ArrayLike, both: bool = False) -> None:
        self._columns.shift(columns, ["upper"], amount, per)
        if both:
            self._columns.shift(columns, ["lower"], amount * -1.0, per)

    def set_bounds(self, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        """Replace the bounds of columns that do not depend on the design."""
        constant = self._columns.constant
        constant["lower"][columns], constant["upper"][columns] = lower, upper
        if len(sent := columns[columns < self._columns.sent]):
            low, high = constant["lower"][sent], constant["upper"][sent]
            self.solver.set_column_bounds(sent, low, high)

    def rows(
        self,
        shape: int | tuple[int, ...],
        lower: ArrayLike = -INF,
        upper: ArrayLike = INF,
        terms: Terms | None = None,
    ) -> Ints:
        rows = self._rows.add(shape, lower, upper)
        self.add_terms(rows, terms or [])
        return rows

    def set_lower(self, rows: Ints, lower: ArrayLike) -> None:
        """Replace the lower bounds of rows that do not depend on the design."""
        self._send()
        low, high = self._rows.constant["lower"], self._rows.constant["upper"]
        low[rows] = lower
        self.solver.set_row_bounds(rows, low[rows], high[rows])

    def add_terms(self, rows: Ints, terms: Terms) -> None:
        for columns, coefficient in terms:
            self._terms.add(rows, columns, coefficient)

    def shift_rows(self, rows: Ints, amount: Amount, per: ArrayLike = 1.0) -> None:
        """Add `per` * `amount` to the right-hand side of `rows`."""
        self._rows.shift(rows, ["lower", "upper"], amount, per)

    def add_cost(self, item: str, terms: Terms, eur: Any = 1.0) -> None:
        """Charge `eur` for each unit of the expression, under a ledger item."""
        number = self._item_number.setdefault(item, len(self._item_number))
        for columns, coefficient in scaled(terms, eur):
            self._costs[item].append((columns, coefficient))
            self._new_costs.add(number, columns, coefficient)

    def add_fixed_cost(self, item: str, eur: Amount) -> None:
        self._fixed_costs[item] += eur

    def set_design(self, design: Floats) -> None:
        self.design = np.asarray(design, dtype=float)
        self._send()
        self._send_bounds(every=False)

    def reset_bounds(self) -> None:
        """Give the solver the model's own bounds at the present design."""
        self._send()
        self._send_bounds(every=True)

    def _send_bounds(self, every: bool) -> None:
        for axis, change in (
            (self._columns, self.solver.set_column_bounds),
            (self._rows, self.solver.set_row_bounds),
        ):
            which = np.arange(axis.size) if every else axis.moving(len(self.design))
            lower, upper = axis.bounds(self.design)
            change(which, lower[which], upper[which])

    def column_bounds(self) -> list[Floats]:
        return self._columns.bounds(self.design)

    def solve(self) -> bool:
        """Solve to optimality and keep `x` and `objective`; False if there is no solution."""
        self._send()
        if not self._columns.size:
            self.objective = self._fixed_eur()
            return True
        try:
            found = self.solver.solve()
        except Doubt:
            self.solver = HighsSolver(self.solver.arrays())
            found = self.solver.solve()
        if found:
            self.x, self.objective = found[0], found[1] + self._fixed_eur()
        return found is not None

    def start_from(self, basis: Basis) -> None:
        """Start the next solve from the basis of a program of the same size, if it has that."""
        self._send()
        if (len(basis.columns), len(basis.rows)) == (self._columns.size, self._rows.size):
            self.solver.start_from(basis)

    def as_milp(self, whole: Ints, options: Mapping[str, float]) -> Any:
        """A copy in a solver of its own, with the columns `whole` integer, for `best_found`."""
        self._send()
        milp = HighsSolver(self.solver.arrays()).highs
        for name, setting in {"presolve": "on", **options}.items():
            milp.setOptionValue(name, setting)
        integer = np.full(len(whole), highspy.HighsVarType.kInteger)
        milp.changeColsIntegrality(len(whole), whole, integer)
        return milp

    def costs(self) -> dict[str, float]:
        """The objective by ledger item."""
        costs = defaultdict(float, {i: eur.at(self.design) for i, eur in self._fixed_costs.items()})
        total = np.zeros(len(self._item_number))
        for number, columns, eur in self._sent_costs:
            total += np.bincount(number, self.x[columns] * eur, len(total))
        for item in self._costs:
            costs[item] += float(total[self._item_number[item]])
        return dict(costs)

    def waive(self, item: str) -> None:
        """Take back the costs of an item, before the first solve."""
        for columns, coefficient in self._costs.pop(item, []):
            self._new_costs.add(self._item_number[item], columns, -coefficient)

    def step_costs(self, steps: int, without: Collection[str]) -> Floats:
        """The costs that belong to single steps, by step."""
        terms = (term for item, own in self._costs.items() if item not in without for term in own)
        return np.asarray(np.zeros(steps) + value([t for t in terms if len(t[0]) == steps], self.x))

    def cost_terms(self, *items: str) -> Terms:
        return [term for item in items for term in self._costs.get(item, [])]

    def row_duals(self) -> Floats:
        return self.solver.row_duals()

    def reduced_costs(self) -> Floats:
        return self.solver.reduced_costs()

    def gradient(self) -> Floats:
        """A subgradient of the objective by the design, from the duals of the last solve."""
        decisions = len(self.design)
        gradient = self._columns.gradient(self.reduced_costs(), decisions)
        gradient += self._rows.gradient(self.row_duals(), decisions)
        return gradient + self.fixed_cost_gradient()

    def fixed_cost_gradient(self) -> Floats:
        gradient = np.zeros(len(self.design))
        for amount in self._fixed_costs.values():
            for decision, eur in amount.chosen:
                gradient[decision] += eur
        return gradient

    def links(self) -> dict[str, Any]:
        """The matrices by which the design moves `col_lower`, `col_upper`, `row_lower`, ..."""
        return {
            f"{name}_{side}": axis.matrix(side, len(self.design))
            for name, axis in (("col", self._columns), ("row", self._rows))
            for side in ("lower", "upper")
        }

    def _fixed_eur(self) -> float:
        return sum(amount.at(self.design) for amount in self._fixed_costs.values())

    def _send(self) -> None:
        """Hand the solver what has been added since the last solve."""
        columns, rows = self._columns, self._rows
        if columns.size == columns.sent and rows.size == rows.sent:
            return
        cost = np.zeros(0)
        if columns.size > columns.sent:
            self._sent_costs.append(self._new_costs.joined())
            _, charged, eur = self._sent_costs[-1]
            cost = np.bincount(charged, eur, columns.size)[columns.sent :].astype(float)
            self._new_costs = Triplets()
        lower, upper = (bound[columns.sent :] for bound in columns.bounds(self.design))
        row_lower, row_upper = (bound[rows.sent :] for bound in rows.bounds(self.design))
        matrix = self._terms.by_row((rows.size - rows.sent, columns.size), rows.sent)
        self.solver.extend(Arrays(cost, lower, upper, row_lower, row_upper, matrix))
        self._terms, columns.sent, rows.sent = Triplets(), columns.size, rows.size


def best_found(milp: Any) -> Floats | None:
    """Run a MILP. Its best solution, which a limit may have left short of optimal, or None."""
    if run_highs(milp) == highspy.HighsStatus.kError:
        raise SolveError("HiGHS failed on a mixed-integer program.")
    if milp.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return None
    return np.array(milp.getSolution().col_value)
