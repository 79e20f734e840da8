"""Planning a case: search for the baseline and the plan, price both on all days, and learn."""

import time
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from dcnep.model.case import Case
from dcnep.model.options import GRID_KINDS
from dcnep.model.plan import Plan
from dcnep.planner.appraisal import Appraisal
from dcnep.planner.networks.grids import Grids
from dcnep.planner.offers import Proposals
from dcnep.planner.pricing.evaluation import Faults
from dcnep.planner.pricing.feedback import ReplayFeedback
from dcnep.planner.reinforcement.proposal import coverage_notes, reinforced
from dcnep.planner.reinforcement.reasons import with_reasons
from dcnep.planner.search_round import Report, SearchRound
from dcnep.planner.searches.exhaustive import check_size
from dcnep.planner.space import DecisionSpace
from dcnep.planner.supply_areas.comparing import LayoutComparison
from dcnep.planner.supply_areas.scope import needs_layout

_MOST_SEARCHES = 3


@dataclass(frozen=True)
class PlanningResult:
    chosen: Appraisal
    baseline: Appraisal
    feedback: ReplayFeedback
    seconds: float
    stopped: str
    """`time limit` or `interrupt` if the search was cut short; otherwise empty."""
    notes: list[str] = field(default_factory=list)
    """What a user must know of these figures."""

    @property
    def saving(self) -> float:
        return _share_saved(self.chosen.cost_eur, self.baseline.cost_eur)

    @property
    def forecast_saving(self) -> float:
        """The saving at the forecast demand, which is what a replay can check."""
        return _share_saved(self.chosen.forecast_eur, self.baseline.forecast_eur)


def _share_saved(cost_eur: float, baseline_eur: float) -> float:
    return (baseline_eur - cost_eur) / (abs(baseline_eur) or 1.0)


def plan_case(
    case: Case,
    executor: Executor,
    feedback: ReplayFeedback | None = None,
    report: Report = lambda _: None,
    given: Plan | None = None,
    faults: Faults | None = None,
    settled: Plan | None = None,
) -> PlanningResult:
    """Search for the cheapest baseline and, unless one is `given`, the cheapest plan.

    Both are then priced on all days. If those show a broken limit that the search had not seen, or
    another saving, days are added and the search is repeated. Both hold the `settled` works.
    A case with new supply areas is planned so on each of a few layouts.
    """
    started, planning = time.monotonic(), case.settings.planning
    deadline = started + (planning.time_limit_s or np.inf)
    faults = faults or Faults(case)
    search = partial(_search, case, executor, feedback, report, faults)
    if settled is None and needs_layout(case):
        found = LayoutComparison(case, search, feedback, report, deadline).result(given)
    else:
        found = search(settled or Plan(), Plan(), given, deadline)
    chosen = found.chosen
    if found.stopped != "interrupt":
        chosen = replace(chosen, plan=with_reasons(case, chosen.plan, found.feedback, faults))
    return replace(found, chosen=chosen, seconds=time.monotonic() - started)


def _search(
    case: Case,
    executor: Executor,
    feedback: ReplayFeedback | None,
    report: Report,
    faults: Faults,
    settled: Plan,
    start: Plan,
    given: Plan | None,
    deadline: float,
) -> PlanningResult:
    """`start` is what the `settled` works were designed with."""
    started, on_grid = time.monotonic(), Plan.of(b for b in start.builds if b.kind in GRID_KINDS)
    listed = DecisionSpace(case, Grids(case), settled, Proposals(start=on_grid))
    if case.settings.planning.method == "exhaustive":
        check_size(listed)
    feedback = feedback or ReplayFeedback.first(listed)
    feedback = replace(feedback, start=start) if start.builds else feedback
    known: dict[Plan, Appraisal] = {}
    for searches_left in reversed(range(_MOST_SEARCHES)):
        space = reinforced(listed, feedback)
        planner = SearchRound(space, feedback, executor, faults, report)
        planner.search(deadline, given is None)
        chosen, baseline = planner.appraised(given, known)
        if planner.stopped or (learnt := planner.learn(baseline)) is None:
            break
        if searches_left:
            feedback = learnt
    if not planner.stopped and (error_eur := planner.misjudged_eur(baseline)):
        planner.notes.append(
            f"The search's days misjudge the saving by {error_eur:,.0f} EUR, so a better plan "
            "may exist. The costs shown are those of all days. Raise planning.days."
        )
    planner.notes += coverage_notes(space)
    seconds = time.monotonic() - started
    return PlanningResult(chosen, baseline, feedback, seconds, planner.stopped, planner.notes)
