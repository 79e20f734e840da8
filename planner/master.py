"""Stage 1: the master problem of the decomposition, in thousands of EUR."""

from dataclasses import dataclass

import highspy
import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.model.errors import NoPlanError, SolveError
from dcnep.operation.program import INF, Program
from dcnep.planner.evaluation import PENALTY_EUR_PER_MWRI, Cuts
from dcnep.planner.rules import PENALTY_EUR_PER_MW
from dcnep.planner.search import Search
from dcnep.planner.space import SWITCHING_KINDS, Counts

_K = 1e-3


@dataclass(frozen=True)
class Proposal:
    counts: Counts
    estimate_eur: float
    bound_eur: float
    """No plan inside the box that was searched costs less."""


class Master:
    """min assets + stage 2 + stage 3, where the stages are known through their cuts."""

    def __init__(self, search: Search) -> None:
        self._search, self._evaluator = search, search.evaluator
        self.program = program = Program()
        years, options = shape = search.evaluator.space.shape
        self.counts = program.columns(shape, 0.0, search.most)
        program.add_cost("assets", [(self.counts, search.evaluator.standing_eur * _K)])
        program.rows((years - 1, options), 0.0, INF, [(self.counts[1:], 1), (self.counts[:-1], -1)])
        self._add_rules()
        self._operation = self._add_operation()
        self._ensc, self._mwri = program.columns(years), program.columns(years)
        program.add_cost("interruptions", [(self._ensc, search.evaluator.worth)])
        if (limit := search.evaluator.space.case.settings.reliability.mwri_limit) is not None:
            over = program.columns(years)
            program.rows(years, -INF, limit, [(self._mwri, 1.0), (over, -1.0)])
            program.add_cost("penalty", [(over, PENALTY_EUR_PER_MWRI * _K)])
        self._seen = np.zeros(self._operation.shape, dtype=int)
        self._cut_rows: list[Ints] = []
        self._last_active = np.zeros(0, dtype=int)
        self._solves = 0

    def _add_rules(self) -> None:
        program, rules = self.program, self._search.rules
        matrix = rules.matrix.tocoo()
        self._rule_rows = rows = program.rows(len(rules.limit), -INF, rules.limit)
        program.add_terms(rows[matrix.row], [(self.counts.ravel()[matrix.col], matrix.data)])
        short = program.columns(int(rules.soft.sum()))
        program.add_terms(rows[rules.soft], [(short, -1.0)])
        program.add_cost("penalty", [(short, PENALTY_EUR_PER_MW * _K)])

    def _add_operation(self) -> Ints:
        """CVaR = t + E[(cost - t)+] / (1 - level) (Rockafellar and Uryasev 2000)."""
        program, evaluator = self.program, self._evaluator
        wanted, chance = evaluator.space.case.settings.uncertainty, evaluator.probability
        cost = program.columns((len(evaluator.worth), len(chance)), -INF)
        program.add_cost(
            "operation", [(cost, np.outer(evaluator.worth, chance))], 1 - wanted.cvar_weight
        )
        if wanted.cvar_weight:
            threshold, beyond = program.columns(1, -INF), program.columns(len(chance))
            terms = [(beyond, 1.0), (threshold, 1.0), (cost, -evaluator.worth[:, None])]
            program.rows(len(chance), 0.0, INF, terms)
            tail = [(threshold, 1.0), (beyond, chance / (1 - wanted.cvar_level))]
            program.add_cost("risk", tail, wanted.cvar_weight)
        return cost

    def _cut(self, column: int, year: int, intercepts: Floats, slopes: Floats) -> None:
        rows = self.program.rows(len(intercepts), intercepts, INF, [(np.array([column]), 1.0)])
        self.program.add_terms(rows[:, None], [(self.counts[year], -slopes)])
        self._cut_rows.append(rows)

    def take_cuts(self) -> None:
        """Add the cuts that stage 2 has left since the last call."""
        for (year, scenario), seen in np.ndenumerate(self._seen):
            cuts: Cuts = self._evaluator.cuts[year][scenario]
            if len(cuts.intercepts) > seen:
                column = int(self._operation[year, scenario])
                self._cut(column, year, cuts.intercepts[seen:] * _K, cuts.slopes[seen:] * _K)
                self._seen[year, scenario] = len(cuts.intercepts)

    def cut_interruptions(self, counts: Counts) -> None:
        """Add the tangents of stage 3's bound at `counts`."""
        limit = self._evaluator.space.case.settings.reliability.mwri_limit or np.inf
        for year, at in enumerate(counts):
            bound = self._evaluator.bound(year, at)
            planes = [(self._ensc[year], bound.ensc * _K, bound.ensc_gradient * _K)]
            planes += [(self._mwri[year], bound.mwri, bound.mwri_gradient)] * (bound.mwri > limit)
            for column, height, slope in planes:
                self._cut(column, year, np.array([height - slope @ at]), slope[None])

    def relaxed(self) -> Proposal:
        """The optimum with fractional counts."""
        self.take_cuts()
        if not self.program.solve():
            raise NoPlanError(self.conflict())
        rows = np.concatenate(self._cut_rows)
        self._solves += 1
        fresh = np.full(len(rows) - len(self._last_active), self._solves)
        self._last_active = np.r_[self._last_active, fresh]
        self._last_active[self.program.row_duals()[rows] > 0] = self._solves
        cost_eur = self.program.objective / _K + self._evaluator.fixed_eur
        return Proposal(self.program.x[self.counts].clip(0, self._search.most), cost_eur, cost_eur)

    def whole(
        self, low: Counts, high: Counts, gap: float, nodes: int, memory: int
    ) -> Proposal | None:
        """The best whole counts in a box, by branch and bound; None if it finds none.

        Switches stay fractional. Cuts that were idle in the last `memory` relaxed solves are left
        out, which is quicker and keeps the bound valid.
        """
        self.take_cuts()
        self.program.reset_bounds()
        highs = highspy.Highs()
        for name, setting in (
            ("output_flag", False),
            ("threads", 1),
            ("mip_rel_gap", gap),
            ("mip_max_nodes", nodes),
            ("time_limit", max(self._search.seconds_left, 2.0)),
        ):
            highs.setOptionValue(name, setting)
        highs.passModel(self.program.highs.getLp())
        rows = np.concatenate(self._cut_rows)[: len(self._last_active)]
        idle = rows[self._last_active < self._solves - memory]
        highs.deleteRows(len(idle), idle)
        highs.changeColsBounds(self.counts.size, self.counts.ravel(), low.ravel(), high.ravel())
        kinds = [key.kind not in SWITCHING_KINDS for key in self._evaluator.space.keys]
        columns = self.counts[:, np.array(kinds, dtype=bool)].ravel()
        integer = np.full(len(columns), highspy.HighsVarType.kInteger)
        highs.changeColsIntegrality(len(columns), columns, integer)
        if highs.run() == highspy.HighsStatus.kError:
            raise SolveError("HiGHS failed on the master problem.")
        info = highs.getInfo()
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return None
        x = np.array(highs.getSolution().col_value)
        x[columns] = np.round(x[columns])
        bound = info.mip_dual_bound if len(columns) else info.objective_function_value
        fixed_eur = self._evaluator.fixed_eur
        estimate_eur = info.objective_function_value / _K + fixed_eur
        return Proposal(x[self.counts].clip(0), estimate_eur, bound / _K + fixed_eur)

    def conflict(self) -> str:
        """Which hard rules cannot hold together, found by letting each be missed at a price."""
        program, rules = Program(), self._search.rules
        counts = program.columns(self.counts.shape, 0.0, self._search.most)
        program.rows(counts[1:].shape, 0.0, INF, [(counts[1:], 1), (counts[:-1], -1)])
        matrix, missed = rules.matrix.tocoo(), program.columns(len(rules.limit))
        rows = program.rows(len(missed), -INF, rules.limit, [(missed, -1.0)])
        program.add_terms(rows[matrix.row], [(counts.ravel()[matrix.col], matrix.data)])
        program.add_cost("missed", [(missed, 1.0 * ~rules.soft)])
        program.solve()
        involved = np.flatnonzero((np.abs(program.row_duals()[rows]) > 1e-9) & ~rules.soft)
        names = dict.fromkeys(
            f"{rules.rules[r].element} ({rules.rules[r].limit})" for r in involved
        )
        listed = ", ".join(names) or "the budget and the choices, in whole modules"
        return f"No plan keeps these rules together: {listed}. Relax one, or offer more options."
