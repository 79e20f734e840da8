"""Stage 1: the Benders master problem. Costs are in thousands of EUR, to scale it well."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.operation.lp.highs import HighsSolver
from dcnep.operation.lp.lagrangian import lagrangian_bound
from dcnep.operation.lp.program import INF, Amount, Program, best_found
from dcnep.planner.heat_trees.diving import TreeDiver
from dcnep.planner.heat_trees.master_rows import TreeRows
from dcnep.planner.pricing.evaluation import PENALTY_EUR_PER_MWRI
from dcnep.planner.rules import PENALTY_EUR_PER_MW
from dcnep.planner.searches.conflict import no_plan
from dcnep.planner.searches.credit_rows import KEUR_PER_EUR, Planes, add_credits
from dcnep.planner.searches.moves import PipeFitter
from dcnep.planner.searches.relaxation import Points
from dcnep.planner.searches.search import Search
from dcnep.planner.searches.split_cuts import GroupColumns
from dcnep.planner.searches.true_prices import TruePrices
from dcnep.planner.space import Counts

Box = tuple[Counts, Counts]
"""The least and the most counts."""
_MOST_NODES = 100
_LEAST_TREE_GAIN = 1e-4
_DEVEX = "simplex_dual_edge_weight_strategy", 1
"""For trees, where steepest-edge weights would be found anew after each round of cuts."""
_CUT_AGE_LIMIT = 60
"""A cut that has not been binding in this many LP solves is left out of the MILPs."""
_QUICK_MIP_OPTIONS = {
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
"""HiGHS without its costlier heuristics: the next cuts move the master's optimum anyway."""


@dataclass(frozen=True)
class Proposal:
    """A solution of the master problem, with the cost that the cuts predict for it."""

    counts: Counts
    points: Points
    estimate_eur: float
    bound_eur: float
    """No plan inside the box that was searched costs less."""


class Master:
    """min asset costs + operating costs + interruption costs + penalties, subject to the rules.

    The variables are the counts [year, option], which never fall. Each year's operating cost in
    each scenario, and each year's ENSC and MWRI, is one more variable, bounded below by its cuts.
    """

    def __init__(self, search: Search) -> None:
        self._search, self._evaluator = search, search.evaluator
        self._relaxation = search.relaxation
        trees, solver = search.evaluator.space.trees, HighsSolver()
        self._highs = solver.highs
        if trees:
            self._highs.setOptionValue(*_DEVEX)
        self.program = program = Program(solver=solver)
        years, options = search.evaluator.space.shape
        self._most = np.r_[search.most, np.ones(search.relaxation.width - options)]
        self._points = program.columns((years, len(self._most)), 0.0, self._most)
        self.counts = self._points[:, :options]
        program.add_cost("assets", [(self.counts, search.evaluator.standing_eur * KEUR_PER_EUR)])
        staying = np.delete(self.counts, trees.sized_by_flow if trees else [], axis=1)
        never_removed = program.rows(
            staying[1:].shape, 0.0, INF, [(staying[1:], 1), (staying[:-1], -1)]
        )
        self._linking_rows = [never_removed.ravel()]
        self._switches = self.counts[:, search.evaluator.space.of_kind("switch")].ravel()
        self._integer = np.setdiff1d(
            self._points[:, : search.relaxation.figures.start], self._switches
        )
        self._add_modules()
        self._add_rules()
        self._tree_rows: TreeRows | None = None
        self._trees: TreeDiver | None = None
        if trees:
            self._add_trees()
        self._operation = self._add_operation()
        self._true_prices = TruePrices(program, self.counts, search.most)
        self._truly_priced: set[bytes] = set()
        self._ensc, self._mwri = program.columns(years), program.columns(years)
        program.add_cost("interruptions", [(self._ensc, search.evaluator.worth)])
        if (limit := search.evaluator.space.case.settings.reliability.mwri_limit) is not None:
            over = program.columns(years)
            program.rows(years, -INF, limit, [(self._mwri, 1.0), (over, -1.0)])
            program.add_cost("penalty", [(over, PENALTY_EUR_PER_MWRI * KEUR_PER_EUR)])
        self._cuts_taken = np.zeros((2, *self._operation.shape), dtype=int)
        self._operation_rows: list[list[tuple[Ints, Floats]]] = [[], []]
        """The rows and intercepts of the cuts without, and with, the credit for losses."""
        self._groups: dict[tuple[int, int, int], GroupColumns] = {}
        self._splits_taken: set[tuple[bool, int, int, int]] = set()
        self._cut_rows: list[Ints] = []
        self._last_active = np.zeros(0, dtype=int)
        self._solves = 0
        self.aim(caution=1, hopeful=False)

    def aim(self, caution: int, hopeful: bool) -> None:
        """Whether margins are kept, and whether losses get their credit, as a bound needs."""
        self.caution, self._hopeful = caution, hopeful and bool(self._evaluator.space.grid_groups)
        self.program.set_bounds(self._points[:, -1], caution, caution)
        for with_credit, batches in enumerate(self._operation_rows):
            for rows, intercepts in batches:
                self.program.set_lower(rows, intercepts if with_credit == self._hopeful else -INF)

    def _add_modules(self) -> None:
        """A unit's count is the sum of its modules, which are built in order."""
        program, space = self.program, self._evaluator.space
        option, before = space.modules.T
        modules = self._points[:, len(space.keys) : self._relaxation.figures.start]
        units, unit = np.unique(option, return_inverse=True)
        rows = program.rows((len(modules), len(units)), 0.0, 0.0, [(self.counts[:, units], -1.0)])
        program.add_terms(rows[:, unit], [(modules, 1.0)])
        later = np.flatnonzero(before)
        terms = [(modules[:, later - 1], 1.0), (modules[:, later], -1.0)]
        program.rows((len(modules), len(later)), 0.0, INF, terms)

    def _add_rules(self) -> None:
        """The plan's rules. A soft rule gets a slack variable, which is penalised."""
        program, rules = self.program, self._search.rules
        matrix, own = rules.matrix.tocoo(), slice(rules.linear)
        rows, soft = program.rows(rules.linear, -INF, rules.limit[own]), rules.soft[own]
        self._linking_rows.append(rows[[bool(rule.before.chosen) for rule in rules.rules[own]]])
        program.add_terms(rows[matrix.row], [(self.counts.ravel()[matrix.col], matrix.data)])
        shortfall = program.columns(int(soft.sum()))
        program.add_terms(rows[soft], [(shortfall, -1.0)])
        program.add_cost("penalty", [(shortfall, PENALTY_EUR_PER_MW * KEUR_PER_EUR)])

    def _add_trees(self) -> None:
        """Their pipes and connections stay fractional in the bound by years, to keep it quick."""
        rules, space = self._search.rules, self._evaluator.space
        assert rules.trees and space.trees and space.areas
        figures = self._points[:, self._relaxation.figures]
        excused_mw = rules.trees.of_reserve(rules.limit[rules.linear :])
        rows = TreeRows(
            self.program,
            rules.trees.flows,
            space.areas,
            self.counts,
            figures,
            excused_mw,
            self._evaluator.standing_eur,
        )
        self.program.add_cost("penalty", [(rows.lacking, PENALTY_EUR_PER_MW * KEUR_PER_EUR)])
        self._tree_rows, self._trees = rows, TreeDiver(space.trees, self.counts, rows.laid)
        self._integer = np.setdiff1d(self._integer, self._trees.integers)

    def _add_operation(self) -> Ints:
        """Add the operating cost variables [year, scenario], and return them.

        They enter as (1 - w) mean + w CVaR. CVaR is the minimum over t of t + E[max(cost - t, 0)] /
        (1 - level), which is linear (Rockafellar and Uryasev 2000).
        """
        program, evaluator = self.program, self._evaluator
        uncertainty, probability = evaluator.space.case.settings.uncertainty, evaluator.probability
        cost = program.columns((len(evaluator.worth), len(probability)), -INF)
        program.add_cost(
            "operation",
            [(cost, np.outer(evaluator.worth, probability))],
            1 - uncertainty.cvar_weight,
        )
        if uncertainty.cvar_weight:
            threshold, tail_excess = program.columns(1, -INF), program.columns(len(probability))
            terms = [(tail_excess, 1.0), (threshold, 1.0), (cost, -evaluator.worth[:, None])]
            self._linking_rows.append(program.rows(len(probability), 0.0, INF, terms))
            tail = [(threshold, 1.0), (tail_excess, probability / (1 - uncertainty.cvar_level))]
            program.add_cost("risk", tail, uncertainty.cvar_weight)
        return cost

    def _add_cuts(self, column: int, over: Ints, intercepts: Floats, slopes: Floats) -> Ints:
        """column >= intercept + slope . over, for each cut."""
        rows = self.program.rows(len(intercepts), intercepts, INF)
        self.program.add_terms(rows[:, None], [(np.array([column]), 1.0), (over, -slopes)])
        self._cut_rows.append(rows)
        return rows

    def _add_operation_cuts(self) -> None:
        """Add the optimality cuts from the stage 2 solves since the last call."""
        taken = self._cuts_taken[int(self._hopeful)]
        for (year, scenario), first in np.ndenumerate(taken):
            cuts = self._relaxation.cuts[year][scenario]
            if (count := len(cuts.intercepts)) > first:
                intercepts, slopes = (
                    x[first:] * KEUR_PER_EUR for x in (cuts.intercepts, cuts.slopes)
                )
                planes = Planes(intercepts, slopes, cuts.credits[first:] if self._hopeful else [])
                parts = add_credits(self.program, self._search, self.counts[year], year, planes)
                column = int(self._operation[year, scenario])
                rows = self._add_cuts(column, self._points[year], intercepts, slopes)
                for row, columns in zip(rows[:, None], parts, strict=False):
                    self.program.add_terms(row, [(columns, 1.0)])
                self._operation_rows[self._hopeful].append((rows, intercepts))
                taken[year, scenario] = count
            for number in range(len(cuts.splits)):
                self._add_split_cut(year, scenario, number)

    def _add_split_cut(self, year: int, scenario: int, number: int) -> None:
        """operation >= constant + slope . point + its groups' costs - its credit."""
        program, point, name = self.program, self._points[year], (year, scenario, number)
        cut = self._relaxation.cuts[year][scenario].splits[number]
        if name not in self._groups:
            self._groups[name] = GroupColumns(program, point, cut, KEUR_PER_EUR)
        self._groups[name].update()
        if (self._hopeful, *name) not in self._splits_taken:
            self._splits_taken.add((self._hopeful, *name))
            keur = np.r_[cut.constant_eur, cut.prices.slope] * KEUR_PER_EUR
            plane = Planes(keur[:1], keur[None, 1:], [cut.prices.credit] if self._hopeful else [])
            credit = add_credits(program, self._search, self.counts[year], year, plane)
            terms = [(self._operation[year, [scenario]], 1.0), (point, -plane.slopes[0])]
            terms += [(self._groups[name].columns, -1.0), *((columns, 1.0) for columns in credit)]
            row = program.rows(1, plane.intercepts, INF, terms)
            self._operation_rows[self._hopeful].append((row, plane.intercepts))

    def add_reliability_cuts(self, counts: Counts) -> None:
        """Add the tangents of stage 3's bound at `counts`."""
        limit = self._evaluator.space.case.settings.reliability.mwri_limit or np.inf
        for year, at in enumerate(counts):
            bound = self._relaxation.bound(year, at)
            planes = [
                (self._ensc[year], bound.ensc * KEUR_PER_EUR, bound.ensc_gradient * KEUR_PER_EUR)
            ]
            if bound.mwri > limit:
                planes.append((self._mwri[year], bound.mwri, bound.mwri_gradient))
            for column, height, slope in planes:
                intercept = np.array([height - slope @ at])
                self._add_cuts(column, self.counts[year], intercept, slope[None])

    def add_true_price(self, counts: Counts) -> bool:
        """Tell the master what each year of a priced plan really costs. False if it knew."""
        if (key := (counts + 0.0).tobytes()) in self._truly_priced:
            return False
        self._truly_priced.add(key)
        evaluator, add = self._evaluator, self._true_prices.add
        every = np.ones(counts.shape[1], dtype=bool)
        # A price beyond this rules the plan out as well, and would only strain the tolerances.
        enough_eur = 2 * self._search.price.penalty_eur(1) + 4 * self._search.scale_eur
        for year, (priced, (ensc, mwri)) in enumerate(
            zip(evaluator.operate(counts), evaluator.indices(counts), strict=True)
        ):
            add(self._ensc[year], ensc * KEUR_PER_EUR, 0.0, year, counts[year], every)
            add(self._mwri[year], mwri, 0.0, year, counts[year], every)
            for scenario, own in enumerate(priced):
                most_eur = enough_eur / (evaluator.worth[year] * evaluator.probability[scenario])
                penalty, money = (
                    np.array([min(own.penalty_eur, most_eur), own.money_eur]) * KEUR_PER_EUR
                )
                least = self._least_operation_eur(year, scenario) * KEUR_PER_EUR
                where = year, counts[year], evaluator.in_operation
                row = add(self._operation[year, scenario], money + penalty, least, *where)
                if penalty and not own.shortfalls:  # on margins, so it goes with the caution
                    self.program.add_terms(row, [(self._points[year, -1:], -penalty)])
                    self.program.shift_rows(row, Amount(-penalty))
        return True

    def _least_operation_eur(self, year: int, scenario: int) -> float:
        """For any counts, by the best single cut with all its credit."""
        cuts, most = self._relaxation.cuts[year][scenario], np.r_[self._search.most, 1.0]
        lowest_eur = cuts.intercepts + np.minimum(cuts.slopes, 0) @ self._most
        return float(
            (lowest_eur - [(c.by_injection.clip(0) @ most).sum() for c in cuts.credits]).max()
        )

    def _proposal(self, x: Floats, estimate: float, bound: float) -> Proposal:
        points, fixed_eur = x[self._points].clip(0, self._most), self._evaluator.fixed_eur
        costs_eur = (each / KEUR_PER_EUR + fixed_eur for each in (estimate, bound))
        return Proposal(self._relaxation.counts(points), points, *costs_eur)

    def _solve_with_tree_cuts(self) -> None:
        """Cuts on trees are added for as long as they raise the cost by enough."""
        program, before = self.program, -INF
        while True:
            if not program.solve():
                raise no_plan(self._search)
            gain, before = program.objective - before, program.objective
            if gain < _LEAST_TREE_GAIN * abs(program.objective) or self._search.seconds_left <= 0:
                return
            if not (self._tree_rows and self._tree_rows.add_cuts(program.x)):
                return

    def solve_relaxed(self) -> Proposal:
        """Solve the LP relaxation, and note which cuts are binding."""
        self._add_operation_cuts()
        self._solve_with_tree_cuts()
        rows = np.concatenate(self._cut_rows)
        self._solves += 1
        fresh = np.full(len(rows) - len(self._last_active), self._solves)
        self._last_active = np.r_[self._last_active, fresh]
        self._last_active[self.program.row_duals()[rows] > 0] = self._solves
        return self._proposal(self.program.x, self.program.objective, self.program.objective)

    def solve_integer(
        self, box: Box | None, gap_eur: float, switches: bool = False
    ) -> Proposal | None:
        """Integer counts by branch and bound, within `box` if given; None if none is found.

        Without `switches`, those stay fractional.
        """
        self._add_operation_cuts()
        columns = np.r_[self._integer, self._true_prices.binaries]
        columns = np.r_[columns, self._switches] if switches else columns
        if self._trees is None:
            return self._branch_and_bound(box, gap_eur, columns)
        if box is not None:
            return self._dive_for_trees(self._trees, box, gap_eur, columns)
        found = self._branch_and_bound(None, gap_eur, np.r_[columns, self._trees.integers])
        if found is None or (counts := self._whole_trees(found.counts, switches)) is None:
            return None
        return replace(found, counts=counts, points=self._relaxation.points(counts, self.caution))

    def _dive_for_trees(
        self, diver: TreeDiver, box: Box, gap_eur: float, columns: Ints
    ) -> Proposal | None:
        """Branching on routes and sizes does not end. So one dive chooses the trees with mixed
        sizes, and another drops what does not pay or fit at the sizes that their flows need.
        Branch and bound then chooses all else beside those trees."""
        latest = self.solve_relaxed().counts  # it also leaves a basis to start from
        low, high = diver.with_any_size(*box)
        # A hundredth of a large transformer can be what keeps a limit, and a box rounds that away.
        grid = [j for rivals in self._evaluator.space.grid_groups for j in rivals.values()]
        high[:, grid] = np.maximum(high, np.ceil(latest - 1e-6))[:, grid]
        lp = self._milp((low, high), gap_eur, columns[:0])
        if (counts := diver.dive(lp, last=False)) is None:
            return None
        low, high = diver.with_sizes_of(self._fitter.fit(counts), low, high)
        lp = self._milp((low, high), gap_eur, columns[:0])
        diver.keep_sizes(lp)
        counts = diver.dive(lp, last=True)
        if counts is None or (counts := self._whole_trees(counts)) is None:
            return None
        low[:, diver.options] = high[:, diver.options] = counts[:, diver.options]
        found = self._branch_and_bound((low, high), gap_eur, np.r_[columns, diver.integers])
        if found is None or (counts := self._whole_trees(found.counts)) is None:
            return None
        return replace(found, counts=counts, points=self._relaxation.points(counts, self.caution))

    def _whole_trees(self, counts: Counts, as_they_are: bool = False) -> Counts | None:
        """With pipes fitted to the flows, unless that misses more rules; None for broken trees."""
        rules, plans = self._search.rules, [self._fitter.fit(counts)]
        assert rules.trees
        if all(map(rules.trees.flows.trees.is_whole, counts)):
            plans.insert(0 if as_they_are else 1, counts)
        counts = min(plans, key=lambda own: (rules.broken(own), rules.penalty_eur(own)))
        return None if rules.trees.excess(counts)[~rules.soft[rules.linear :]].any() else counts

    @cached_property
    def _fitter(self) -> PipeFitter:
        return PipeFitter(self._search)

    def _milp(self, box: Box | None, gap_eur: float, columns: Ints) -> Any:
        """Cuts that have long been inactive are left out, which is quicker and keeps the bound
        valid, as fewer cuts can only lower it."""
        search = self._search
        options = {"mip_rel_gap": 0.0, "mip_abs_gap": gap_eur * KEUR_PER_EUR, **_QUICK_MIP_OPTIONS}
        if len(columns) and (search.best is not None or box is not None):
            options |= {"mip_max_nodes": _MOST_NODES, "time_limit": max(search.seconds_left, 2.0)}
        milp = self.program.as_milp(columns, options)
        if self._trees and not len(columns):
            milp.setOptionValue(*_DEVEX)
            milp.setBasis(self._highs.getBasis())
        inactive = self._inactive_cuts()
        milp.deleteRows(len(inactive), inactive)
        if box is not None:
            milp.changeColsBounds(self.counts.size, self.counts.ravel(), *(e.ravel() for e in box))
        return milp

    def _branch_and_bound(self, box: Box | None, gap_eur: float, columns: Ints) -> Proposal | None:
        milp = self._milp(box, gap_eur, columns)
        if self._trees:
            self._trees.keep_sizes(milp)
        if (x := best_found(milp)) is None:
            return None
        x[columns], info = np.round(x[columns]), milp.getInfo()
        bound = info.mip_dual_bound if len(columns) else info.objective_function_value
        return self._proposal(x, info.objective_function_value, bound)

    def _inactive_cuts(self) -> Ints:
        rows = np.concatenate(self._cut_rows)[: len(self._last_active)]
        unused = (own for own, _ in self._operation_rows[not self._hopeful])
        stale = rows[self._last_active < self._solves - _CUT_AGE_LIMIT]
        return np.unique(np.concatenate([stale, *unused]))

    def solve_by_year(self, gap_eur: float) -> Proposal | None:
        """A Lagrangian bound, and each year's best integer counts; None if a year has none.

        The rows that link the years are priced at their LP duals instead of enforced, which leaves
        one small MILP a year. The counts may then fall from one year to the next, so they are not a
        plan. But for the same effort, one branch-and-bound tree for each year gives a far better
        bound than one tree over all years, whose size is their product.
        """
        self.solve_relaxed()
        options = {**_QUICK_MIP_OPTIONS, "mip_max_nodes": 5 * _MOST_NODES, "mip_rel_gap": 0.0}
        options["mip_abs_gap"] = gap_eur * KEUR_PER_EUR / len(self.counts)
        options["time_limit"] = max(self._search.seconds_left, 2.0)
        # DLC blocks are so small that whole ones would cost many branches and gain little.
        whole = np.setdiff1d(self._integer, self.counts[:, self._evaluator.space.of_kind("dlc")])
        if self._trees:
            self._trees.note_fractions(self.program.x)
            whole = np.r_[whole, self._trees.branched]
            options["mip_max_nodes"] = _MOST_NODES
        found = lagrangian_bound(
            self.program,
            np.concatenate(self._linking_rows),
            self._inactive_cuts(),
            whole,
            options,
        )
        if found is None:
            return None
        bound, x = found
        x[whole] = np.round(x[whole])
        if self._trees and self._tree_rows:
            self._trees.note_fractions(x)
            self._tree_rows.add_cuts(x)
        return self._proposal(x, bound, bound)
