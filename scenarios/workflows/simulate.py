"""The run that replays some hours of one year."""

import time
import uuid
from typing import Any

from dcnep.model.io.run.names import RELIABILITY_TABLES
from dcnep.model.io.run.reader import Run
from dcnep.scenarios.cosim.clock import replay_year
from dcnep.scenarios.cosim.episode import Episode
from dcnep.scenarios.job import Job, Replayer, Setup
from dcnep.scenarios.planned_years import stored_pricing


def simulate(
    episode: Episode, setup: Setup, replayer: Replayer = replay_year, enumeration: bool = True
) -> Run:
    """Another `replayer` runs a world that the user has added to."""

    def work(job: Job) -> None:
        started = time.monotonic()
        job.results.add_plan(episode.plan)
        # A run that is named as the plan or the case has its files one or two levels down.
        folders = sorted({folder for path in setup.inputs for folder in path.parents[:2]})
        planned = stored_pricing(episode.system, folders) if episode.faults else None
        job.add_replay(job.replay([episode], [planned] if planned else [], replayer), started)
        if not episode.pricing:
            job.results.skip("pricing")
        if enumeration:
            job.add_reliability(episode.plan, [episode.year])
        else:
            job.results.skip(*RELIABILITY_TABLES)

    options = episode_options(episode, own_code=replayer is not replay_year)
    options |= {} if enumeration else {"enumeration": False}
    return Job(episode.case, "simulate", options, setup).run(work)


def episode_options(episode: Episode, own_code: bool = False) -> dict[str, Any]:
    """The options that identify a run, to resume or reuse it.

    A user's own code cannot be compared, so it gets a random token that matches no earlier run.
    """
    options = {
        "plan": episode.plan.rows(),
        "year": episode.year,
        "start": episode.hours.start,
        "hours": len(episode.hours),
        "faults": episode.faults,
        "outages": [outage.model_dump() for outage in episode.outages],
    }
    if episode.tables is not None:
        options["tables"] = sorted(set(episode.tables))
    options |= {"extremes": True} if episode.extremes else {}
    options |= {} if episode.pricing else {"pricing": False}
    if own_code or episode.strategies or episode.simulators:
        options["own_code"] = [*episode.strategies, *episode.simulators, uuid.uuid4().hex]
    return options
