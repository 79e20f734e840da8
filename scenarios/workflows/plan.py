"""The run that plans, and enumerates the faults of each planned year."""

from dcnep.model.case import Case
from dcnep.model.io.run.reader import Run
from dcnep.operation.limits import grid_notes
from dcnep.scenarios.job import Job, Setup
from dcnep.scenarios.plannable import check_plannable


def plan(case: Case, setup: Setup) -> Run:
    def work(job: Job) -> None:
        planned = job.plan(None)
        job.add_planning(planned)
        job.results.warnings += grid_notes(space.grids.limits([]).grid)
        job.add_reliability(planned.chosen.plan, range(1, case.years + 1))

    space = check_plannable(case)
    return Job(case, "plan", {}, setup).run(work)
