"""Planning a case on each of a few layouts, and keeping the cheapest plan and baseline."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from dcnep.model.case import Case
from dcnep.model.errors import NoPlanError, listed
from dcnep.model.plan import Plan
from dcnep.operation.dispatch.margins import Margins
from dcnep.planner.appraisal import Appraisal
from dcnep.planner.offers import offers
from dcnep.planner.pricing.feedback import ReplayFeedback
from dcnep.planner.pricing.periods import periods
from dcnep.planner.search_round import Report
from dcnep.planner.supply_areas.designer import LayoutDesigner, SupplyLayout
from dcnep.planner.supply_areas.scope import is_of_layout, is_withheld

if TYPE_CHECKING:
    from dcnep.planner.planning import PlanningResult

Search = Callable[[Plan, Plan, Plan | None, float], "PlanningResult"]
"""Plans beside settled works, from a start, for a given plan if any, and up to a deadline."""
_MOST_TRIES = 3
_STEPS = 6
"""Three layouts, each designed and then searched. They share a time limit evenly."""


class LayoutComparison:
    """The baseline's layout is designed without units, so that the saving is fair."""

    def __init__(
        self,
        case: Case,
        search: Search,
        feedback: ReplayFeedback | None,
        report: Report,
        deadline: float,
    ) -> None:
        self._case, self._search, self._report, self._deadline = case, search, report, deadline
        planning = case.settings.planning
        margins = Margins(planning.voltage_margin_pu, planning.loading_margin_pu)
        self._designer = (
            LayoutDesigner(case, feedback.periods(case), feedback.margins_for(case))
            if feedback
            else LayoutDesigner(case, periods(case), margins)
        )
        self._plans: dict[SupplyLayout, PlanningResult] = {}
        self._baselines: list[Appraisal] = []
        self._steps_left, self._stopped = _STEPS, ""

    def result(self, given: Plan | None) -> "PlanningResult":
        """With a `given` plan, only the baseline's layout is designed."""
        with_units = given is None and bool(self._designer.units)
        self._steps_left = _STEPS if with_units else 2
        try:
            self._add_first(given, with_units)
            if with_units:
                self._add_layouts_with_units()
        except KeyboardInterrupt:
            if not self._plans:
                raise
            self._stopped = "interrupt"
        layout, best = self._best()
        baseline = min(self._baselines, key=_rank)
        notes = [*best.notes, *self._notes(layout, best, given is not None)]
        return replace(best, baseline=baseline, stopped=self._stopped, notes=notes)

    def _add_first(self, given: Plan | None, with_units: bool) -> None:
        first = self._designed(Plan())
        try:
            self._add(first, Plan(), given)
        except NoPlanError:  # the choices may force a unit that this layout has no room for
            if not with_units:
                raise
            self._baselines.append(self._searched(first, first.works).baseline)

    def _add_layouts_with_units(self) -> None:
        """With units of the designer's choice, and then with those that true prices chose."""
        if self._plans and self._must_stop():
            return
        self._add(own := self._designed(None), None, None)
        layout, best = self._best()
        units = self._units(best.chosen.plan)
        is_new = units not in (self._units(layout.beside), self._units(own.beside), [])
        if is_new and not self._must_stop():
            self._add(self._designed(best.chosen.plan), best.chosen.plan, None)

    def _must_stop(self) -> bool:
        if time.monotonic() > self._deadline:
            self._stopped = self._stopped or "time limit"
        return self._stopped == "interrupt" or time.monotonic() > self._deadline

    def _units(self, plan: Plan) -> list[object]:
        return [(b.year, b.key, b.count) for b in plan.builds if b.key in self._designer.units]

    def _next_deadline(self) -> float:
        now, share = time.monotonic(), 1 / max(self._steps_left, 1)
        self._steps_left -= 1
        return now + (self._deadline - now) * share

    def _designed(self, units: Plan | None) -> SupplyLayout:
        self._report(f"designing layout {len(self._plans) + 1}")
        deadline = self._next_deadline()
        layout = self._designer.design(units, deadline)
        if time.monotonic() > deadline:
            self._stopped = self._stopped or "time limit"
        return layout

    def _searched(self, layout: SupplyLayout, given: Plan | None) -> "PlanningResult":
        found = self._search(layout.works, layout.beside, given, self._next_deadline())
        self._stopped = found.stopped or self._stopped
        return found

    def _add(self, layout: SupplyLayout, units: Plan | None, given: Plan | None) -> None:
        """Search it. If limits break that its designer thought kept, design it again."""
        for tries_left in reversed(range(_MOST_TRIES)):
            if any(layout.works == each.works for each in self._plans):
                return
            self._plans[layout] = found = self._searched(layout, given)
            self._baselines.append(found.baseline)
            missed = (found.baseline if units == Plan() else found.chosen).shortfalls
            if not (tries_left and layout.keeps_limits and missed) or self._must_stop():
                return
            if not self._designer.learn(missed):
                return
            layout = self._designed(units)

    def _best(self) -> tuple[SupplyLayout, "PlanningResult"]:
        return min(self._plans.items(), key=lambda pair: _rank(pair[1].chosen))

    def _notes(self, layout: SupplyLayout, best: "PlanningResult", is_given: bool) -> list[str]:
        case, whose = self._case, "The baseline's" if is_given else "The plan's"
        notes = [
            f"{whose} substations, routes and open points come from a simpler model, and the "
            "bound holds for this layout only."
        ]
        if not layout.keeps_limits and (best.baseline if is_given else best.chosen).breaks_limits:
            notes.append(
                "No layout was found that connects all load within the limits, the budget and the "
                "choices; this one comes closest. Offer more routes, larger types or another site."
            )
        others = (key for key, _ in offers(case) if not is_of_layout(case, key))
        if unfit := {key.location for key in others if is_withheld(case, layout.works, key)}:
            notes.append(
                "These were not considered, as they would not leave this layout radial in every "
                f"year: {listed(sorted(unfit))}."
            )
        return notes


def _rank(appraisal: Appraisal) -> tuple[bool, float, float]:
    """No saving makes up for a broken limit, and load without a connection is the worst."""
    cut_off = (each.size for each in appraisal.shortfalls if each.limit == "connection of load")
    return appraisal.breaks_limits, sum(cut_off), appraisal.cost_eur
