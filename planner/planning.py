"""Planning a case: search for the baseline and the plan, price both on all days, and learn."""

import time
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace

import numpy as np

from dcnep.model.case import Case
from dcnep.model.plan import Plan
from dcnep.planner.appraisal import Appraisal
from dcnep.planner.networks.grids import Grids
from dcnep.planner.pricing.evaluation import Faults
from dcnep.planner.pricing.feedback import ReplayFeedback
from dcnep.planner.reinforcement.proposal import coverage_notes, reinforced
from dcnep.planner.reinforcement.reasons import with_reasons
from dcnep.planner.search_round import Report, SearchRound
from dcnep.planner.searches.exhaustive import check_size
from dcnep.planner.space import DecisionSpace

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
    """
    started, planning = time.monotonic(), case.settings.planning
    deadline = started + (planning.time_limit_s or np.inf)
    listed, faults = DecisionSpace(case, Grids(case), settled), faults or Faults(case)
    if planning.method == "exhaustive":
        check_size(listed)
    feedback = feedback or ReplayFeedback.first(listed)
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
    if planner.stopped != "interrupt":
        chosen = replace(chosen, plan=with_reasons(case, chosen.plan, feedback, faults))
    seconds = time.monotonic() - started
    return PlanningResult(chosen, baseline, feedback, seconds, planner.stopped, planner.notes)
