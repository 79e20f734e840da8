"""The runs that plan, replay and enumerate."""

import time
import uuid
from collections.abc import Sequence
from typing import Any

from pydantic import ValidationError

from dcnep.model.case import Case
from dcnep.model.errors import InputError, Problem
from dcnep.model.plan import Plan
from dcnep.model.reading.faults import problems_from
from dcnep.model.run import Run
from dcnep.model.tables import Outage
from dcnep.operation.dispatch.margins import Margins
from dcnep.operation.faults.components import check_outages
from dcnep.operation.limits import grid_notes
from dcnep.planner.exhaustive import check_size
from dcnep.planner.grids import Grids
from dcnep.planner.rules import Rules
from dcnep.planner.space import Space
from dcnep.scenarios.clock import replay_year
from dcnep.scenarios.runs import Job, Replayer, Setup, check_year
from dcnep.scenarios.wiring import Episode

OutageLike = str | Sequence[Any]


def check_plannable(case: Case) -> Space:
    """Raise for faults that show only once the options are laid out."""
    space = Space(case, Grids(case))
    Rules(space, Margins())
    if case.settings.planning.method == "exhaustive":
        check_size(space)
    return space


def plan(case: Case, setup: Setup) -> Run:
    def work(job: Job) -> None:
        planned = job.plan(None)
        job.results.add_planning(planned)
        job.results.warnings += grid_notes(space.grids.limits([]).grid)
        job.add_reliability(planned.chosen.plan, range(1, case.years + 1))

    space = check_plannable(case)
    return Job(case, "plan", {}, setup).run(work)


def reliability(case: Case, plan: Plan, year: int, setup: Setup) -> Run:
    def work(job: Job) -> None:
        job.results.add_plan(plan)
        job.add_reliability(plan, [year])

    check_year(case, year)
    return Job(case, "reliability", {"plan": plan.rows(), "year": year}, setup).run(work)


def simulate(episode: Episode, setup: Setup, replayer: Replayer = replay_year) -> Run:
    """Another `replayer` runs a world that the user has added to."""

    def work(job: Job) -> None:
        started = time.monotonic()
        job.results.add_plan(episode.plan)
        job.add_replay(job.replay([episode], replayer=replayer), started)
        job.add_reliability(episode.plan, [episode.year])

    options = episode_options(episode, own_code=replayer is not replay_year)
    return Job(episode.case, "simulate", options, setup).run(work)


def episode_options(episode: Episode, own_code: bool = False) -> dict[str, Any]:
    """What names an episode. Users' own code cannot be named, so such a run is never resumed."""
    options = {
        "plan": episode.plan.rows(),
        "year": episode.year,
        "start": episode.hours.start,
        "hours": len(episode.hours),
        "faults": episode.faults,
        "outages": [outage.model_dump() for outage in episode.outages],
    }
    if own_code or episode.strategies or episode.simulators:
        options["own_code"] = [*episode.strategies, *episode.simulators, uuid.uuid4().hex]
    return options


def hour_range(case: Case, start: int, hours: int | None) -> range:
    """`hours` hours from `start`; by default the rest of the year."""
    end = case.hours if hours is None else start + hours
    if not (0 <= start < end <= case.hours and start % 1 == end % 1 == 0):
        message = f"{end - start} hours from hour {start} do not lie within a year"
        remedy = f"Keep --start and --hours within the whole hours 0 to {case.hours - 1}."
        raise InputError(Problem(message, remedy))
    return range(int(start), int(end))


def episode(
    case: Case,
    plan: Plan,
    year: int,
    start: int,
    hours: int | None,
    outages: Sequence[OutageLike],
    **more: Any,
) -> Episode:
    """An episode from what a user gives, checked."""
    check_year(case, year)
    span = hour_range(case, start, hours)
    start, end = span.start, span.stop
    given = [outages] if isinstance(outages, str) else outages
    made = Episode(case, plan, int(year), span, outages=[*map(_outage, given)], **more)
    check_outages(made.system, [*case.settings.outages, *made.outages])
    for outage in made.outages:
        if outage.hour >= end or outage.hour + outage.duration_h <= start:
            message = f"The outage of {outage.element} lies outside the hours {start} to {end - 1}"
            remedy = "Count its hour from the start of the year, or simulate more hours."
            raise InputError(Problem(message, remedy, field="--outage"))
    return made


def _outage(given: OutageLike) -> Outage:
    parts = given.rsplit(",", 2) if isinstance(given, str) else list(given)
    if len(parts) != 3:
        remedy = "Write ELEMENT,HOUR,DURATION, such as line:7,100,3."
        raise InputError(Problem(f"{given!r} is not an outage", remedy, field="--outage"))
    try:
        return Outage.model_validate(
            dict(zip(("element", "hour", "duration_h"), parts, strict=True))
        )
    except ValidationError as error:
        raise InputError(*problems_from(error, Outage, "--outage")) from None
