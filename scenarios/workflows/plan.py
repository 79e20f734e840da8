"""The run that plans, and enumerates the faults of each planned year."""

from dcnep.model.case import Case
from dcnep.model.io.run.reader import Run
from dcnep.operation.dispatch.margins import Margins
from dcnep.operation.limits import grid_notes
from dcnep.planner.networks.grids import Grids
from dcnep.planner.rules import Rules
from dcnep.planner.searches.exhaustive import check_size
from dcnep.planner.space import DecisionSpace
from dcnep.scenarios.job import Job, Setup


def check_plannable(case: Case) -> DecisionSpace:
    """Raise for input problems that show only once the planner's options and rules are built."""
    space = DecisionSpace(case, Grids(case))
    Rules(space, Margins())
    if case.settings.planning.method == "exhaustive":
        check_size(space)
    return space


def plan(case: Case, setup: Setup) -> Run:
    def work(job: Job) -> None:
        planned = job.plan(None)
        job.add_planning(planned)
        job.results.warnings += grid_notes(space.grids.limits([]).grid)
        job.add_reliability(planned.chosen.plan, range(1, case.years + 1))

    space = check_plannable(case)
    return Job(case, "plan", {}, setup).run(work)
