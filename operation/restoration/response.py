"""The response to one stage of a fault: which ties, which islands, and what relief."""

from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any

import numpy as np

from dcnep.model.arrays import Bools, Floats, Ints, ratio
from dcnep.model.case import Case
from dcnep.operation.restoration.actions import (
    DEAD_PART,
    GRID_PART,
    LEAST_MW,
    ReliefActions,
    ReliefRank,
    ReliefResources,
    ReliefSetPoints,
    Shedding,
)
from dcnep.operation.restoration.damage import DamageCurves
from dcnep.operation.restoration.recall import RecalledRelief, ReliefMemory, digest
from dcnep.operation.restoration.relief import Relief, ReliefResult
from dcnep.operation.restoration.sections import SectionGraph
from dcnep.operation.restoration.switching import (
    Isolation,
    Numbers,
    RestorationStage,
    Switching,
    SwitchPositions,
)
from dcnep.physics.grid import Grid

_MOST_TRIED = 16  # ways to back-feed that are compared in one stage
_MOST_FORMERS = 5  # units that try to hold one island, the largest first
_POSITIONS_KEPT = 4096
_CELLS_OF_A_RESULT = 300  # what its objects take beside their arrays


@dataclass(frozen=True)
class Response:
    """Switch positions, islands and set points, for each hour of the `ReliefResources`."""

    points: ReliefSetPoints
    excess: Floats
    positions: list[SwitchPositions]
    formers: list[tuple[int, ...]]
    """The resources that hold an island."""
    moved: Numbers
    """The devices moved for back-feeding."""
    relieved: bool
    """Whether the schedule broke a limit in any hour."""


class Responder:
    """One grid's switching and relief, for the hourly operator and the enumeration alike.

    A `net` that is a part of the case's grid comes with its `layout`, and the positions of its
    `loads` among the case's.
    """

    def __init__(
        self,
        case: Case,
        net: Any,
        grid: Grid,
        layout: SectionGraph | None = None,
        loads: Ints | slice = slice(None),
        memory: ReliefMemory | None = None,
    ) -> None:
        self._feeders_apart = not (case.settings.grid.limits_total or grid.fallback)
        self.case, self.grid, self._memory = case, grid, memory
        self.layout = layout or SectionGraph(net)
        self._critical = case.loads.critical[loads]
        self.switching = Switching(self.layout, case.settings.reliability.island_start_h)
        self.curves = DamageCurves(case, loads)
        self.position = lru_cache(_POSITIONS_KEPT)(self.switching.position)
        line = net.line
        ends = np.array([net.bus.index.get_indexer(line[end]) for end in ("from_bus", "to_bus")])
        names = self.layout.section.keys() - self.layout.standby
        self._lines: Ints = ends[:, np.array([f"line:{i}" in names for i in line.index], bool)]
        # Among loads of equal damage, those with the fewest customers per MW go first.
        order = np.argsort(ratio(case.loads.customers, case.loads.p_mw), kind="stable")
        self._tie_break = 1 + 1e-3 * np.argsort(order)[loads] / max(len(order), 1)

    def island_hours(self, stage: RestorationStage, now_h: float) -> Floats:
        """By bus: how long its island must last from `now_h`; 0 outside islands."""
        hours = np.zeros(len(self.grid.buses))
        for island, until_h in zip(stage.isolation.islands, stage.island_until_h, strict=True):
            hours[self.layout.mask(island)] = until_h - now_h
        return hours

    def respond(
        self,
        isolation: Isolation,
        resources: ReliefResources,
        damage: Floats,
        moved: Numbers | None = None,
        heaviest: int | None = None,
    ) -> Response:
        """`damage` is by load, for each MW shed. `moved` is how the back-feed stands so far.

        Back-feeds are compared in the hour `heaviest`; by default in that of the most load.
        """
        cost = (damage + 1e-3 * damage.max(initial=1.0)) * self._tie_break
        moved = isolation.ties if moved is None else moved
        if isolation.movable:
            hour = resources.load_p_mw.sum(axis=1).argmax() if heaviest is None else heaviest
            moved = self._best_backfeed(isolation, resources.of(np.array([hour])), cost, moved)
        response = self._with_islands(isolation, moved, resources, cost, frozenset())
        if moved and response.excess.any() and self.case.settings.operation.shedding:
            # No shedding mends this limit. Where the ties are its cause, they stay open.
            bare = self._with_islands(isolation, frozenset(), resources, cost, frozenset())
            hours = np.flatnonzero(bare.excess + 1e-4 < response.excess)
            _copy(bare, hours, response, hours)
        return response

    def _best_backfeed(
        self, isolation: Isolation, peak: ReliefResources, cost: Floats, moved: Numbers
    ) -> Numbers:
        """Branch exchange in one hour, until nothing is shed or no exchange helps."""
        critical, scores, idle = self._critical, {}, self._untouched_supplies(isolation, moved)

        def score(choice: Numbers) -> tuple[float, float]:
            if choice not in scores:
                relief, _, live = self._relief(isolation, choice, {}, peak, cost, idle)
                shed_mw = np.where(live, relief.estimate()[0] * peak.load_p_mw[0], 0.0)
                scores[choice] = (round(float(shed_mw @ critical), 6), float(shed_mw @ cost))
            return scores[choice]

        while score(moved) > (0, 0):
            start = moved
            for choice in self.switching.exchanges(isolation, start):
                if len(scores) >= _MOST_TRIED or score(moved) == (0, 0):
                    return moved
                moved = min(moved, choice, key=score)
            if moved == start:
                break
        return moved

    def _untouched_supplies(self, isolation: Isolation, moved: Numbers) -> frozenset[str]:
        """Those of feeders that no choice of back-feed reaches, so that their flow is the same."""
        if not self._feeders_apart:
            return frozenset()
        layout, feeder = self.layout, self.layout.feeder
        ends = (layout.ends[device] for device in isolation.movable | moved)
        touched = {feeder[section] for section in isolation.zone.union(*ends)}
        return frozenset(n for n in layout.supplies if feeder[layout.section[n]] not in touched)

    def _with_islands(
        self,
        isolation: Isolation,
        moved: Numbers,
        resources: ReliefResources,
        cost: Floats,
        failed: Numbers,
    ) -> Response:
        """The largest forming unit holds each island. Where it cannot, the next one tries."""
        sections = self.layout.bus_section[resources.bus].tolist()
        able = [
            int(unit)
            for unit in np.argsort(-resources.forming_mva, kind="stable")
            if resources.forming_mva[unit] > 0 and unit not in failed
        ]
        holders = {}
        for island in isolation.islands:
            unit = next((u for u in able if sections[u] in island), None)
            if unit is not None and sum(sections[u] in island for u in failed) < _MOST_FORMERS:
                holders[unit] = island
        relief, position, _ = self._relief(isolation, moved, holders, resources, cost)
        outcome, count = relief.outcome(), len(resources.load_p_mw)
        response = Response(
            outcome.points,
            outcome.excess,
            [position] * count,
            [tuple(holders)] * count,
            moved,
            outcome.relieved,
        )
        left = np.ones(count, dtype=bool)
        for number, (unit, island) in enumerate(holders.items()):
            fails = left & (
                outcome.island_failed[:, number] | self._unfit(outcome, resources, island)
            )
            if len(hours := np.flatnonzero(fails)):
                again = self._with_islands(
                    isolation, moved, resources.of(hours), cost, failed | {unit}
                )
                _copy(again, np.arange(len(hours)), response, hours)
            left &= ~fails
        return response

    def _unfit(self, outcome: ReliefResult, resources: ReliefResources, island: Numbers) -> Bools:
        """By hour: whether an island serves none of its demand, or breaks a limit for good."""
        on_island = self.layout.mask(island)[self.grid.load_bus]
        demand_mw = np.where(on_island, np.maximum(resources.load_p_mw, 0), 0.0)
        served_mw = (demand_mw * outcome.points.served_pu).sum(axis=1)
        idle = (served_mw < 10 * LEAST_MW) & (demand_mw.sum(axis=1) > 10 * LEAST_MW)
        if not (self.case.settings.operation.shedding and outcome.broken.any()):
            return np.asarray(idle)
        # A voltage counts only at a load: the far side of an idle transformer harms nobody.
        loaded = np.bincount(self.grid.load_bus, demand_mw.sum(axis=0), len(self.grid.buses)) > 0
        elements = (":".join(name.split(":")[:2]) for name in self.grid.branches)
        inside = [self.layout.section.get(name) in island for name in elements]
        rows = np.flatnonzero(np.concatenate([loaded, loaded, inside]))
        return np.asarray(idle | outcome.broken[:, rows].any(axis=1))

    def _relief(
        self,
        isolation: Isolation,
        moved: Numbers,
        holders: dict[int, Numbers],
        resources: ReliefResources,
        cost: Floats,
        idle: frozenset[str] = frozenset(),
    ) -> tuple[Relief | RecalledRelief, SwitchPositions, Bools]:
        """Also gives the switches' position, and by load whether it is live.

        The flow leaves out what the supply points `idle` feed.
        """
        layout, load_bus, settings = self.layout, self.grid.load_bus, self.case.settings
        position = self.position(isolation, moved, tuple(holders.values()))
        part = np.where(layout.mask(position.live), GRID_PART, DEAD_PART)
        for number, island in enumerate(holders.values(), 1):
            part[layout.mask(island)] = number
        formers = np.array(list(holders), dtype=np.intp)
        backfed = layout.mask(isolation.backfed)[load_bus]
        rank = np.where(
            self._critical,
            np.where(backfed, ReliefRank.SHED_CRITICAL_BACKFED, ReliefRank.SHED_CRITICAL),
            np.where(backfed, ReliefRank.SHED_BACKFED, ReliefRank.SHED),
        )

        def start() -> Relief:
            forming = tuple(resources.bus[formers].tolist())
            state = self.grid.state(position.out | idle, position.switched, forming)
            shedding = Shedding((part > GRID_PART) | settings.operation.shedding, rank, cost)
            actions = ReliefActions(resources, load_bus, part, formers, shedding)
            return Relief(settings, state, actions, self._lines)

        live = part[load_bus] != DEAD_PART
        if self._memory is None:
            return start(), position, live
        # The faulted element is no part of the key: it lies in the dead zone behind these devices.
        places = frozenset(layout.devices[device].place for device in position.reversed)
        key = places, idle, digest(part, formers, rank, cost, *vars(resources).values())
        cells = len(resources.load_p_mw) * (2 * len(load_bus) + len(part)) + _CELLS_OF_A_RESULT
        return RecalledRelief(self._memory, key, cells, start), position, live


def _copy(source: Response, taken: Ints, target: Response, hours: Ints) -> None:
    for item in fields(ReliefSetPoints):
        getattr(target.points, item.name)[hours] = getattr(source.points, item.name)[taken]
    target.excess[hours] = source.excess[taken]
    for row, hour in zip(taken, hours, strict=True):
        target.positions[hour], target.formers[hour] = source.positions[row], source.formers[row]
