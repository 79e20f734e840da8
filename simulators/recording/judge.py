"""The verdict on each recorded hour: what went wrong, and whether outages are to blame."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from dcnep.model.system import System
from dcnep.operation.dispatch.dispatcher import AnnualTargets
from dcnep.operation.dispatch.horizon import DAY_H
from dcnep.operation.memory import OperatorMemory
from dcnep.operation.outages import PIPE, Outages
from dcnep.operation.violations import GRID, LOAD_SHED, Findings, Violation
from dcnep.simulators.base import by_entity, one
from dcnep.simulators.blocks import Inputs
from dcnep.simulators.recording.batch import Batch
from dcnep.simulators.recording.outage_free import TAKEN_FROM_RECORD, OutageFreeWorld

_TOLERANCE_MW = 1e-6


def findings(system: System, batch: Batch) -> dict[int, Findings]:
    """By hour, for those that went wrong: the grid's violations, then shed load, unserved heat
    and full pipes."""
    nodes, pipes = system.case.heat_nodes, [pipe.route.name for pipe in system.pipes]
    unserved_mw = batch.array("node_unserved_mw", len(nodes))
    over_pu, shed_mw = batch.array("pipe_loading_pu", len(pipes)) - 1, batch.array("shed_mw")
    short, overloaded, shed = unserved_mw > _TOLERANCE_MW, over_pu > 0, shed_mw > _TOLERANCE_MW
    on_grid, on_heat = (batch.array(name, default=1) for name in ("converged", "heat_converged"))
    failed = ~((on_grid > 0) & (on_heat > 0))
    broken, sent = batch.values("broken_limit"), batch.values("violations", ())
    wrong = failed | shed | short.any(axis=1) | overloaded.any(axis=1) | [*map(bool, sent)]
    by_hour = {}
    for t in np.flatnonzero(wrong).tolist():
        found = [Violation(name, limit, float(size), unit) for name, limit, size, unit in sent[t]]
        if shed[t]:
            found.append(Violation(GRID, LOAD_SHED, shed_mw[t], "MW"))
        for k in np.flatnonzero(short[t]):
            found.append(Violation(f"node:{nodes[k]}", "heat unserved", unserved_mw[t, k], "MW"))
        for k in np.flatnonzero(overloaded[t]):
            found.append(Violation(PIPE + pipes[k], "loading", over_pu[t, k], "pu"))
        by_hour[batch.hours[t]] = Findings(found, bool(failed[t]), broken[t] and tuple(broken[t]))
    return by_hour


class SecondRun(NamedTuple):
    """An hour without the outages."""

    found: Findings
    outages: list[Outages]
    """Those that were left out, by hour, the latest first."""


class Judge:
    """An hour that went wrong is excused only if it passes when run again without the outages.

    The second run starts at 0:00 of the day before, from the recorded state, so that stores,
    run times, DLC calls and the pipes' water are as they would have been. What outages did before
    then stays done. With no outage since then there is nothing to take away, and no second run.
    """

    def __init__(self, system: System, targets: AnnualTargets) -> None:
        self._system, self._targets = system, targets
        self._past: Batch
        self._memory = OperatorMemory(system)
        self._before: Inputs = {}
        """With `_memory`, the state in which `_past` begins."""
        self._world: OutageFreeWorld | None = None
        self._without_outage: dict[int, Findings] = {}
        """The hours that went wrong with no outage since the day before."""
        self._missed: dict[tuple[str, str], Violation] = {}
        """Limits that were broken before any outage, and that the second run kept."""

    def second_runs(
        self, batch: Batch, found: Mapping[int, Findings]
    ) -> Iterator[tuple[int, SecondRun]]:
        """For those of the hours in `found` that need one. Go through every batch in order."""
        earlier = [self._past] if hasattr(self, "_past") else []
        self._past = Batch.joined([*earlier, batch.only(TAKEN_FROM_RECORD)])
        for hour, own in found.items():
            self._forget_before(hour)
            since = self._past.values("outages")[: hour + 1 - self._past.hours.start]
            if outages := [each for each in reversed(since) if each]:
                yield hour, SecondRun(self._without_outages(hour, own), outages)
            else:
                self._without_outage[hour] = own
        self._forget_before(batch.hours[-1])

    def _without_outages(self, hour: int, found: Findings) -> Findings:
        if again := self._run_again(hour):
            return again
        # A user's own simulator may break a limit that the standard ones keep or do not know.
        limits = ((each.element, each.limit) for each in found.violations)
        return Findings([self._missed[limit] for limit in limits if limit in self._missed])

    def _forget_before(self, hour: int) -> None:
        """Move what is before the second run of `hour` into the operator's memory."""
        past, start = self._past, hour - hour % DAY_H - DAY_H
        if start <= (first := past.hours.start):
            return
        self._note_readings(self._before, 1)
        self._note_readings(past.between(first, start - 1).inputs, start - 1 - first)
        if (dlc_mw := one(past.inputs, "dlc_mw")) is not None:
            self._memory.note_calls(first, dlc_mw[: start - first])
        self._before = past.between(start - 1, start).inputs
        self._past = past.between(start, past.hours.stop)
        self._without_outage = {h: own for h, own in self._without_outage.items() if h >= start}

    def _note_readings(self, inputs: Inputs, hours: int) -> None:
        self._memory.note_readings(hours, one(inputs, "import_mw"), by_entity(inputs, "modules_on"))

    def _run_again(self, hour: int) -> Findings | None:
        """What goes wrong in `hour`. A second run that has come near enough simply goes on."""
        system, first = self._system, self._past.hours.start
        if self._world is None or self._world.next_hour < first:
            memory, self._missed = deepcopy(self._memory), {}
            self._world = OutageFreeWorld(system, self._targets, memory, first, self._before)
        recorded = self._past.between(self._world.next_hour, hour + 1)
        again = findings(system, self._world.advance(recorded))
        for past in recorded.hours:
            if past in self._without_outage and past not in again:
                violations = self._without_outage[past].violations
                self._missed |= {(each.element, each.limit): each for each in violations}
        return again.get(hour)
