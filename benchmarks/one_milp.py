"""The planner's relaxed yearly models and its rules, stacked into one MILP for HiGHS.

The peer gets an easier problem than ours. It has no stage 3 and no outages in the peak charge, so
switches and ties cost money and do nothing. Of the grid's limits it has only the rows that our
plan needed. It prices no plan as it would stand, plans no baseline, and building it is not timed.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.measuring import timed
from dcnep.model.arrays import Floats, Ints
from dcnep.model.case import Case
from dcnep.model.money import present_worths
from dcnep.model.plan import Plan
from dcnep.operation.lp.program import INF, Program, best_found
from dcnep.planner.planning import PlanningResult
from dcnep.planner.pricing.investment import asset_ledger, present_value, standing_cost_eur
from dcnep.planner.rules import PENALTY_EUR_PER_MW, Rules
from dcnep.planner.searches.relaxed_year import RelaxedYear, RelaxedYears
from dcnep.planner.space import DecisionSpace

_K = 1e-3
"""Costs are in thousands of EUR, as in the master."""


@dataclass(frozen=True)
class Found:
    columns: int
    rows: int
    status: str
    cost_eur: float
    bound_eur: float
    ours_eur: float
    """Our plan's assets and relaxed years: the cost to set beside `cost_eur`."""
    cost_error: float
    """Our plan with its dispatch, put into the MILP, against `ours_eur`."""
    row_error: float


def solve(case: Case, ours: PlanningResult, limit_s: float) -> Found:
    feedback, program = ours.feedback, Program()
    relaxed = RelaxedYears(case, Plan(), feedback.periods(case), feedback.margins_for(case), {})
    space, days = relaxed.space, relaxed.days
    chosen, rules = space.counts(ours.chosen.plan), Rules(space, days.margins)
    counts, worth = _add_stage_1(program, space, rules), present_worths(case.settings.economics)
    caution = program.columns(1, 1.0, 1.0)
    x = [chosen.ravel(), rules.excess(chosen)[rules.soft], np.ones(1)]
    offset_eur = present_value(case, asset_ledger(case, Plan()))
    ours_eur = present_value(case, asset_ledger(case, ours.chosen.plan)) + rules.penalty_eur(chosen)
    for year, own in enumerate(chosen):
        for number, scenario in enumerate(days.scenarios):
            weight = worth[year] * scenario.probability
            model = RelaxedYear(relaxed, days.market(year + 1, number)).model
            model.program.set_design(np.r_[own, 1.0])
            model.solve()
            x.append(model.program.x)
            offset_eur += _add_year(program, model.program, np.r_[counts[year], caution], weight)
            ours_eur += weight * model.program.objective
    options = {"mip_rel_gap": case.settings.planning.gap, "time_limit": limit_s}
    milp = program.as_milp(counts.ravel(), options)
    milp.changeObjectiveOffset(offset_eur * _K)
    lp, point = milp.getLp(), np.concatenate(x)
    with timed():
        best = best_found(milp)
    info, sums = milp.getInfo(), _matrix(lp) @ point
    return Found(
        lp.num_col_,
        lp.num_row_,
        milp.modelStatusToString(milp.getModelStatus()),
        INF if best is None else info.objective_function_value / _K,
        info.mip_dual_bound / _K,
        ours_eur,
        (point @ lp.col_cost_ / _K + offset_eur) / ours_eur - 1,
        float(np.maximum(lp.row_lower_ - sums, sums - lp.row_upper_).max()),
    )


def _add_stage_1(program: Program, space: DecisionSpace, rules: Rules) -> Ints:
    counts = program.columns(space.shape, 0.0, space.most)
    program.add_cost("assets", [(counts, standing_cost_eur(space.case, space.options) * _K)])
    program.rows(counts[1:].shape, 0.0, INF, [(counts[1:], 1), (counts[:-1], -1)])
    rows = program.rows(len(rules.limit), -INF, rules.limit)
    _add_matrix(program, rows, counts.ravel(), rules.matrix)
    short = program.columns(int(rules.soft.sum()))
    program.add_terms(rows[rules.soft], [(short, -1.0)])
    program.add_cost("penalty", [(short, PENALTY_EUR_PER_MW * _K)])
    return counts


def _add_year(program: Program, year: Program, design: Ints, weight: float) -> float:
    """Copy a solved year, with the design as columns. Returns its constant cost."""
    lp, links, gradient = year.highs.getLp(), year.links(), year.fixed_cost_gradient()
    constant_eur = year.objective - year.x @ lp.col_cost_ - gradient @ year.design

    def sides(axis: str) -> list[tuple[Floats, Any]]:
        """The bounds with nothing built, and how the design moves them."""
        names = (f"{axis}_lower", f"{axis}_upper")
        return [(getattr(lp, f"{n}_") - links[n] @ year.design, links[n]) for n in names]

    (low, low_link), (high, high_link) = sides("col")
    moves_low, moves_high = (np.diff(link.indptr) > 0 for link in (low_link, high_link))
    own = program.columns(len(low), np.where(moves_low, -INF, low), np.where(moves_high, INF, high))
    program.add_cost("operation", [(own, np.array(lp.col_cost_)), (design, gradient)], weight * _K)
    unit = sparse.eye_array(len(own), format="csr")
    (row_low, row_link), (row_high, same_link) = sides("row")
    assert not (row_link != same_link).nnz
    for lower, upper, matrix, link in (
        (row_low, row_high, _matrix(lp), row_link),
        (low[moves_low], INF, unit[moves_low], low_link[moves_low]),
        (-INF, high[moves_high], unit[moves_high], high_link[moves_high]),
    ):
        rows = program.rows(matrix.shape[0], lower, upper)
        _add_matrix(program, rows, own, matrix)
        _add_matrix(program, rows, design, -link)
    return weight * constant_eur


def _add_matrix(program: Program, rows: Ints, columns: Ints, matrix: Any) -> None:
    entries = matrix.tocoo()
    program.add_terms(rows[entries.row], [(columns[entries.col], entries.data)])


def _matrix(lp: Any) -> Any:
    held = lp.a_matrix_
    kind = sparse.csc_array if held.format_.name == "kColwise" else sparse.csr_array
    return kind((held.value_, held.index_, held.start_), shape=(lp.num_row_, lp.num_col_))
