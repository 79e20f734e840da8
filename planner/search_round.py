"""One round of planning, on one set of days: both searches, and what all days say of them."""

import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np

from dcnep.model.options import NETWORK_KINDS
from dcnep.model.plan import Plan
from dcnep.model.technology import KINDS
from dcnep.operation.dispatch.horizon import DAY_H
from dcnep.planner.appraisal import Appraisal, appraise
from dcnep.planner.networks.heat_rules import HEAT_RESERVE
from dcnep.planner.pricing.evaluation import Evaluator, Faults
from dcnep.planner.pricing.feedback import ReplayFeedback
from dcnep.planner.pricing.periods import Refinement
from dcnep.planner.pricing.survey import flows_are_quick
from dcnep.planner.pricing.tasks import SearchDays
from dcnep.planner.rules import Rules
from dcnep.planner.searches.decomposition import decomposition
from dcnep.planner.searches.exhaustive import exhaustive
from dcnep.planner.searches.iaga import iaga
from dcnep.planner.searches.relaxation import Relaxation
from dcnep.planner.searches.search import OutOfTime, Search
from dcnep.planner.space import Counts, DecisionSpace

BASELINE_KINDS = NETWORK_KINDS | {name for name, kind in KINDS.items() if kind.in_baseline}
"""The paper's second scenario: all power is bought, and boilers make all heat."""
_METHODS = {"decomposition": decomposition, "iaga": iaga, "exhaustive": exhaustive}
_BASELINE_TIME_SHARE = 0.35
_NEW_STRESS_DAYS = 3
_SAVING_TOLERANCE = 0.1
_LEAST_ERROR = 5e-4
"""Of the cost: the days are not blamed for misjudging the saving by less."""
Report = Callable[[str], None]


class SearchRound:
    """Call `search`, then `appraised`, and then `learn` or `misjudged_eur`."""

    def __init__(
        self,
        space: DecisionSpace,
        feedback: ReplayFeedback,
        executor: Executor,
        faults: Faults,
        report: Report,
    ) -> None:
        case = self._case = space.case
        self._space, self._feedback, self._report, self._faults = space, feedback, report, faults
        self._days = SearchDays(case, feedback.periods(case), feedback.margins_for(case))
        self._evaluator = Evaluator(space, self._days, executor, faults)
        self._relaxation = Relaxation(self._evaluator)
        self._chosen: Search | None = None
        self._like_for_like_eur = np.inf
        self.stopped = ""
        self.notes: list[str] = []

    def search(self, deadline: float, for_plan: bool) -> None:
        """The baseline first. It is also a plan, so the plan is never worse."""
        space, now, margins = self._space, time.monotonic(), self._days.margins
        allowed = np.array([key.kind in BASELINE_KINDS for key in space.keys], dtype=bool)
        designed, earlier = (
            [space.counts(plan)] if plan.builds else []
            for plan in (space.proposed.start, self._feedback.start)
        )
        rules, most = Rules(space, margins, BASELINE_KINDS), np.where(allowed, space.most, 0.0)
        if for_plan and allowed.all():  # no plan can be more than a baseline
            starts = [*designed, *earlier]
            self._baseline = self._chosen = self._run("plan", rules, most, deadline, starts)
            return
        early = now + (deadline - now) * (_BASELINE_TIME_SHARE if for_plan else 1.0)
        self._baseline = baseline = self._run("baseline", rules, most, early, designed)
        if not for_plan:
            return
        starts = [_best(baseline), *earlier]
        self._chosen = chosen = self._run(
            "plan", Rules(space, margins), space.most, deadline, starts
        )
        if not _best(chosen)[:, ~allowed].any():
            baseline.offer(_best(chosen))
        self._cover_baseline(chosen, deadline)

    def _run(
        self, name: str, rules: Rules, most: np.ndarray, deadline: float, starts: list[Counts]
    ) -> Search:
        def report(news: str) -> None:
            self._report(f"{name}: {news}")

        settings = self._case.settings
        search = Search(
            self._evaluator, self._relaxation, rules, most, deadline, report, settings.seed
        )
        try:
            for start in (each for each in starts if not rules.broken(each)):
                search.offer(start)
            if self.stopped != "interrupt" or search.best is None:
                _METHODS[settings.planning.method](search)
        except OutOfTime:
            self.stopped = "time limit"
        except KeyboardInterrupt:
            if search.best is None:
                raise
            self.stopped = "interrupt"
        return search

    def _cover_baseline(self, chosen: Search, deadline: float) -> None:
        """The plant reserve is no limit, so the bound must cover plans that lack it as much as a
        baseline does that keeps every limit."""
        baseline, counts = self._baseline, _best(self._baseline)
        rules = chosen.rules.excusing(counts, HEAT_RESERVE)
        keeps_limits = baseline.price.keeps_limits and not rules.penalty_eur(counts)
        if keeps_limits and chosen.rules.penalty_eur(counts) > chosen.price.other_penalty_eur + 1:
            self.notes.append(
                "The plan pays for a plant reserve (heat.reserve, heat.spare_mw) that the baseline "
                "cannot have, so the saving is not like for like."
            )
            if np.isfinite(chosen.bound_eur):
                eased = self._run("bound", rules, chosen.most, deadline, [counts, _best(chosen)])
                self._like_for_like_eur = eased.bound_eur

    def appraised(
        self, given: Plan | None, known: dict[Plan, Appraisal]
    ) -> tuple[Appraisal, Appraisal]:
        """The plan and the baseline on all days. `known` keeps the appraisals between rounds."""
        space, baseline = self._space, self._baseline
        ours = given if self._chosen is None else space.plan(_best(self._chosen))
        assert ours is not None
        plans = ours, space.plan(_best(baseline))
        known |= self._on_all_days([plan for plan in dict.fromkeys(plans) if plan not in known])
        quick = flows_are_quick(self._case, space.grids.limits(ours.standing(1)), 1)
        if self.stopped == "interrupt" or not quick:
            self.notes.append("The costs are those of representative days, and not of all days.")
        self._searched = known[ours]
        compared = self._with_search(known[plans[1]], baseline, _best(baseline), baseline.bound_eur)
        if (chosen := self._chosen) is None:
            return known[ours], compared
        counts, bound_eur = _best(chosen), min(chosen.bound_eur, self._like_for_like_eur)
        if self._baseline_wins(chosen, known[ours], known[plans[1]]):
            ours, counts = plans[1], _best(baseline)
        return self._with_search(known[ours], chosen, counts, bound_eur), compared

    def _on_all_days(self, plans: list[Plan]) -> dict[Plan, Appraisal]:
        """After an interrupt, now or before, representative days stand in, as they are quick."""
        price = partial(appraise, plans, self._days, self._faults, self._evaluator.executor)
        try:
            self._report("pricing all days")
            found = price(every_day=self.stopped != "interrupt")
        except KeyboardInterrupt:
            if self.stopped == "interrupt":
                raise
            self.stopped, found = "interrupt", price(every_day=False)
        return dict(zip(plans, found, strict=True))

    def _baseline_wins(self, chosen: Search, ours: Appraisal, baseline: Appraisal) -> bool:
        """Whether all days reverse a close call."""
        price = chosen.tried.get(_best(self._baseline).tobytes())
        as_safe = price is not None and price.penalty_eur(1) <= chosen.price.penalty_eur(1)
        return as_safe and not baseline.shortfalls and baseline.cost_eur < ours.cost_eur

    @staticmethod
    def _with_search(
        found: Appraisal, search: Search, counts: Counts, bound_eur: float
    ) -> Appraisal:
        """With the rules that the plan misses, and its gap.

        Against a plan that pays penalties, the bound can be so low that it says nothing.
        """
        price = search.tried[counts.tobytes()]
        gap_eur = round(price.money_eur - bound_eur, 2) + 0.0  # in cents, and never -0.0
        useless = not np.isfinite(gap_eur) or (
            price.penalty_eur(0) and gap_eur > abs(price.money_eur)
        )
        shortfalls = [*found.shortfalls, *search.rules.shortfalls(counts)]
        return replace(found, shortfalls=shortfalls, gap_eur=None if useless else gap_eur)

    def misjudged_eur(self, baseline: Appraisal) -> float:
        """By how much the search's days misjudge the saving; 0 if they are close enough."""
        if self._chosen is None:
            return 0.0
        saving_eur = baseline.cost_eur - self._searched.cost_eur
        error_eur = abs(self._baseline.price.money_eur - self._chosen.price.money_eur - saving_eur)
        allowed_eur = max(
            _SAVING_TOLERANCE * abs(saving_eur), _LEAST_ERROR * abs(baseline.cost_eur)
        )
        return error_eur if error_eur > allowed_eur else 0.0

    def learn(self, baseline: Appraisal) -> ReplayFeedback | None:
        """The feedback for another round; None if the days were good enough."""
        feedback, seen = self._feedback, set((self._days.steps.hour // DAY_H).tolist())
        searched = [(baseline, self._baseline), (self._searched, self._chosen)]
        unseen = [
            each.hour // DAY_H
            for appraisal, search in searched
            if search is not None and search.price.keeps_limits
            for each in sorted(appraisal.shortfalls, key=lambda shortfall: -shortfall.size)
            if each.hour is not None and each.hour // DAY_H not in seen
        ]
        refinement, settings = feedback.refinement, self._case.settings
        own_days = settings.planning.periods == "days" and not settings.uncertainty.weather_samples
        daily = [[y.daily_eur for y in each.forecast_years] for each in (baseline, self._searched)]
        if own_days and all(all(each) for each in daily) and self.misjudged_eur(baseline):
            saved_eur = self._evaluator.worth @ (np.array(daily[0]) - daily[1])
            more_days = refinement.more_days + max(settings.planning.days // 2, 2)
            refinement = Refinement(more_days, (*refinement.daily_eur, tuple(saved_eur.tolist())))
        if not unseen and refinement is feedback.refinement:
            return None
        days = feedback.days | set(list(dict.fromkeys(unseen))[:_NEW_STRESS_DAYS])
        start = feedback.start if self._chosen is None else self._searched.plan
        return replace(feedback, days=days, refinement=refinement, start=start)


def _best(search: Search) -> Counts:
    assert search.best is not None
    return search.best
