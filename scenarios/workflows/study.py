"""The closing loop: plan, replay plan and baseline, and plan again with what that has shown."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import count

import pandas as pd

from dcnep.model.case import Case
from dcnep.model.io.case.plan_file import plan_table
from dcnep.model.io.run.reader import Run
from dcnep.model.plan import Plan
from dcnep.model.system import System
from dcnep.operation.dispatch.horizon import DAY_H
from dcnep.operation.reliability.components import check_outages
from dcnep.planner.planning import PlanningResult
from dcnep.planner.pricing.feedback import ReplayFeedback
from dcnep.scenarios.cosim.episode import Episode
from dcnep.scenarios.cosim.replay import ReplayResult
from dcnep.scenarios.high_demand import scenario_years
from dcnep.scenarios.job import Job, Setup
from dcnep.scenarios.plannable import check_plannable
from dcnep.scenarios.results import ScenarioReplay

_NEW_DAYS = 3
_MARGIN_FACTOR = 1.25


def study(case: Case, setup: Setup, given: Plan | None = None) -> Run:
    """Run the loop; with a `given` plan, its first round.

    Scripted outages must name existing elements, since plan and baseline both meet them.
    """
    check_plannable(case)
    for year in range(1, case.years + 1) if case.settings.outages else ():
        check_outages(System(case, year, {}), case.settings.outages)
    options = {} if given is None else {"plan": given.rows()}
    return Job(case, "study", options, setup).run(partial(_work, given=given))


class _Round:
    """The replays of one round, made side by side.

    Each element draws its faults from its own stream, so all of them meet the same faults.
    """

    def __init__(self, job: Job, planned: PlanningResult) -> None:
        case, chosen, baseline = job.case, planned.chosen, planned.baseline
        self._job, self._planned, self._started = job, planned, time.monotonic()
        self._years = range(1, case.years + 1)
        own, self._compared = (
            [Episode(case, each.plan, year, range(case.hours)) for year in self._years]
            for each in (chosen, baseline)
        )
        high = scenario_years(case, chosen.plan)
        replayed = job.replay(
            [*own, *self._compared, *(each.episode for each in high)],
            [*chosen.forecast_years, *baseline.forecast_years],
        )
        self.plan, self.baseline = replayed[: case.years], replayed[case.years : 2 * case.years]
        self.scenarios = [
            ScenarioReplay(each.demand_factor, year, job.violations(each.episode))
            for each, year in zip(high, replayed[2 * case.years :], strict=True)
        ]

    def add_to_results(self, rounds: list[dict[str, float]]) -> None:
        job, planned, results = self._job, self._planned, self._job.results
        job.add_replay(self.plan, self._started)
        results.add_baseline_replay(self.baseline, pd.concat(map(job.violations, self._compared)))
        faults = job.enumerate_faults(planned.chosen.plan, self._years)
        results.add_reliability(faults)
        ledger = results.replayed_ledger(planned.chosen.plan, self.plan, faults)
        faults = job.enumerate_faults(planned.baseline.plan, self._years)
        baseline_ledger = results.replayed_ledger(planned.baseline.plan, self.baseline, faults)
        results.add_study(planned, ledger, baseline_ledger, self.scenarios, rounds)


def _work(job: Job, given: Plan | None) -> None:
    case, history = job.case, []
    last = case.settings.planning.rounds if given is None else 1
    feedback: ReplayFeedback | None = None
    for number in count(1):
        planned = job.plan(feedback, f"plan-{number}", given)
        if planned.stopped == "interrupt":
            job.writer.write_tables({"plan": plan_table(planned.chosen.plan)})
            raise KeyboardInterrupt
        round_ = _Round(job, planned)
        high = [each.year for each in round_.scenarios]
        history.append(
            {
                "total_cost": planned.chosen.cost_eur,
                "failing_hours": _failing_hours(round_.plan),
                "scenario_failing_hours": _failing_hours(high),
            }
        )
        tried = [*round_.plan, *high]
        # A limit that the planner already knows it cannot keep is not mended by trying again.
        if not _failing_hours(tried) or planned.chosen.breaks_limits or number == last:
            break
        feedback = learn(case, planned, tried, number > 1)
    job.add_planning(planned, given is not None)
    round_.add_to_results(history)


def _failing_hours(years: Sequence[ReplayResult]) -> int:
    return sum(len({trouble.hour for trouble in year.troubles}) for year in years)


def learn(
    case: Case, planned: PlanningResult, years: Sequence[ReplayResult], again: bool
) -> ReplayFeedback:
    """The feedback for the next round: more representative days, and margins on limits.

    The worst day of each broken limit is added to the planner's days. If the planner had that day
    already, or added days have not helped (`again`), its linear model underestimates the flow
    there, so the limit is tightened by a little more than the excess seen.
    """
    feedback = planned.feedback
    worst: dict[str, tuple[float, int]] = {}
    for hour, limit, size in (trouble for year in years for trouble in year.troubles):
        worst[limit] = max(worst.get(limit, (-1.0, 0)), (size, hour // DAY_H))
    known = set((feedback.periods(case).hour // DAY_H).tolist())
    margins = dict(feedback.margins)
    for limit, (size, day) in worst.items():
        if limit and (again or day in known):
            margins[limit] = margins.get(limit, 0.0) + _MARGIN_FACTOR * size
    days = dict.fromkeys(day for _, day in sorted(worst.values(), reverse=True) if day not in known)
    new_days = set(list(days)[:_NEW_DAYS])
    return replace(
        feedback, days=feedback.days | new_days, margins=margins, start=planned.chosen.plan
    )
