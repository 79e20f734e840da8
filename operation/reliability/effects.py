"""What one fault does at each load level, from the trip to the repair."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dcnep.model.arrays import Bools, Floats, Ints, ratio
from dcnep.model.grid.elements import GENERATOR_TABLES
from dcnep.operation.reliability.areas import Area
from dcnep.operation.reliability.levels import FirmResources
from dcnep.operation.restoration.actions import ReliefResources
from dcnep.operation.restoration.damage import InterruptionTally
from dcnep.operation.restoration.response import Response
from dcnep.operation.restoration.switching import (
    Isolation,
    Numbers,
    RestorationStage,
    SwitchPositions,
)

_OWN_INJECTIONS = (*GENERATOR_TABLES, "shunt", "ward", "xward", "svc", "ssc", "vsc")


@dataclass
class FaultEffect:
    """The interruptions and DLC that one fault causes, as the mean over the load levels."""

    by_load: Floats
    """[figure, one of `loads`], as in `InterruptionTally`."""
    loads: Ints
    """Positions among the case's loads."""
    section: Mapping[int | None, int]
    """Of each bus in the fault's area that normally has a supply."""
    dlc_mwh: float = 0.0
    dlc_mvarh: float = 0.0
    spells: list[tuple[float, list[SwitchPositions]]] = field(default_factory=list)
    """Lengths of time, each with the switches' position by level."""

    def dead(self, buses: Sequence[int | None]) -> Iterator[tuple[float, int, Bools]]:
        """For each length of time and level: which of these buses the fault has cut off."""
        sections = [self.section.get(bus) for bus in buses]
        for length_h, positions in self.spells:
            for level, position in enumerate(positions):
                dead = [each is not None and each not in position.live for each in sections]
                yield length_h, level, np.array(dead, dtype=bool)


class FaultEffects:
    """Faults start from the intact grid as relieved. What it must shed is not charged to them."""

    def __init__(self, area: Area, share: Floats, firm: FirmResources) -> None:
        """`share` is each level's of the year, and `firm` is that of the `area`."""
        self._responder = responder = area.responder
        self._share, self._firm, self._loads = share, firm, area.loads
        # The levels are those of the whole grid, whose heaviest comes first.
        self._heaviest = 0 if area.is_part else None
        self._layout, self._load_bus = responder.layout, responder.grid.load_bus
        self._dlc_h = responder.case.settings.dlc.max_call_h
        resources = firm.without_stores()
        damage = responder.curves.eur_per_mw(0, 1)
        self._base = base = responder.respond(responder.switching.intact, resources, damage).points
        self._has_supply = self._layout.mask(self._layout.supplied)[self._load_bus]
        sections = zip(area.net.bus.index, self._layout.bus_section.tolist(), strict=True)
        self._section = {bus: own for bus, own in sections if own in self._layout.supplied}
        self._forming = frozenset(
            self._layout.bus_section[resources.bus[resources.forming_mva > 0]].tolist()
        )
        self._supporting = self._supporting_sections(area.net, resources)
        at_home = self._load_bus[:, None] == resources.dlc_bus
        self._dlc_q_per_p = ratio(resources.load_q_mvar @ at_home, resources.load_p_mw @ at_home)
        self._passing: dict[tuple[Isolation, bytes], Response] = {}
        self.relies_on: Bools = np.asarray(base.p_mw.any(axis=0))
        """By resource: whether the intact grid needs it at some level."""

    def of_grid_fault(self, element: str, repair_h: float) -> FaultEffect:
        """The whole sequence for a line, transformer or supply point."""
        switching = self._responder.switching
        fault = switching.strike(element, 0.0, repair_h, switching.normal)
        stages = switching.stages([fault], 0.0, self._forming)
        return self._run(stages, np.ones(len(self._firm.units)))

    def of_module(self, resource: int) -> FaultEffect:
        """One module of a unit fails."""
        unit, available = self._firm.units[resource], np.ones(len(self._firm.units))
        available[resource] -= 1 / unit.count
        stage = RestorationStage(0.0, unit.technology.repair_h, self._responder.switching.intact)
        return self._run([stage], available)

    def _supporting_sections(self, net: Any, resources: ReliefResources) -> Numbers:
        """Sections whose loss could strain what stays live: they inject, or lie on a loop."""
        position = self._responder.grid.bus_position
        giving = (np.minimum(resources.load_p_mw, resources.load_q_mvar) < 0).any(axis=0)
        buses = [position[bus] for name in _OWN_INJECTIONS for bus in net[name].bus]
        buses += [*self._load_bus[giving], *resources.bus[self._base.p_mw.any(axis=0)]]
        loops = (end for device in self._layout.in_loops for end in self._layout.ends[device])
        return frozenset((*self._layout.bus_section[buses].tolist(), *loops))

    def _run(self, stages: list[RestorationStage], available: Floats) -> FaultEffect:
        share, load_mw, repair_h = self._share, self._firm.resources.load_p_mw, stages[-1].end_h
        tally = InterruptionTally(self._responder.curves)
        by_load = np.zeros((len(InterruptionTally.FIGURES), len(self._loads)))
        effect = FaultEffect(by_load, self._loads, self._section)
        energy_mwh = np.tile(self._firm.energy_mwh, (len(share), 1))
        for stage in stages:
            start_h = stage.start_h
            while start_h < stage.end_h:
                end_h = stage.end_h
                if positions := self._only_drops_load(stage.isolation):
                    dead = ~self._layout.mask(positions[0].live)[self._load_bus]
                    unserved_pu = np.broadcast_to(np.where(dead, 1.0, 0.0), load_mw.shape)
                else:
                    resources = self._resources(stage, start_h, repair_h, energy_mwh, available)
                    response = self._respond(stage, repair_h, resources)
                    called_mw = np.maximum(response.points.dlc_mw - resources.dlc_mw, 0)
                    if called_mw.any():  # the call may end before the stage does
                        end_h = min(end_h, self._dlc_h)
                        called_mwh = called_mw * (end_h - start_h) * share[:, None]
                        effect.dlc_mwh += float(called_mwh.sum())
                        effect.dlc_mvarh += float(np.abs(called_mwh * self._dlc_q_per_p).sum())
                    drawn_mwh = np.fmax(response.points.p_mw, 0) * (end_h - start_h)
                    energy_mwh = np.maximum(energy_mwh - drawn_mwh, 0)
                    positions, unserved_pu = response.positions, self._charged(stage, response)
                unserved_pu = np.where(self._has_supply, unserved_pu, 0.0)
                added = tally.add(start_h, end_h, unserved_pu, load_mw)
                effect.by_load += share @ added
                effect.spells.append((end_h - start_h, positions))
                start_h = end_h
        return effect

    def _only_drops_load(self, isolation: Isolation) -> list[SwitchPositions]:
        """The positions by level if the state is the intact one less some load: no flow needed."""
        if isolation.ties or isolation.islands or not isolation.zone:
            return []
        position = self._responder.position(isolation, frozenset(), ())
        if (self._supporting & self._layout.supplied) - position.live:
            return []
        return [position] * len(self._share)

    def _islanded(self, stage: RestorationStage) -> Bools:
        return self._layout.mask(frozenset().union(*stage.isolation.islands))

    def _resources(
        self,
        stage: RestorationStage,
        now_h: float,
        repair_h: float,
        energy_mwh: Floats,
        available: Floats,
    ) -> ReliefResources:
        """Batteries spread their energy until their island ends, or else until the repair."""
        resources, base, islanded = self._firm.resources, self._base, self._islanded(stage)
        lasting_h = self._responder.island_hours(stage, now_h)[resources.bus]
        lasting_h[lasting_h == 0] = repair_h - now_h
        high_mw = self._firm.high_mw(islanded[resources.bus])
        size_mw = np.where(available < 1, resources.high_mw * available, np.inf)
        kept_pu = np.where(islanded[self._load_bus], 1.0, 1 - base.unserved_pu)
        called_mw = np.where(islanded[resources.dlc_bus], 0.0, base.dlc_mw)
        return replace(
            resources,
            load_p_mw=resources.load_p_mw * kept_pu,
            load_q_mvar=resources.load_q_mvar * kept_pu,
            p_mw=base.p_mw,
            high_mw=np.minimum(np.minimum(high_mw, size_mw), energy_mwh / lasting_h),
            dlc_mw=called_mw,
            dlc_most_mw=resources.dlc_most_mw if now_h < self._dlc_h else called_mw,
        )

    def _respond(
        self, stage: RestorationStage, repair_h: float, resources: ReliefResources
    ) -> Response:
        """A state that needs no relief is the same for every fault that leads to it."""
        key = (stage.isolation, np.minimum(resources.p_mw, resources.high_mw).tobytes())
        if key in self._passing:
            return self._passing[key]
        damage = self._responder.curves.eur_per_mw(stage.start_h, repair_h)
        response = self._responder.respond(stage.isolation, resources, damage, None, self._heaviest)
        if not (response.relieved or stage.isolation.islands):
            self._passing[key] = response
        return response

    def _charged(self, stage: RestorationStage, response: Response) -> Floats:
        """The unserved share of the whole demand that is the fault's doing."""
        unserved_pu = response.points.unserved_pu
        if not self._base.unserved_pu[:, self._has_supply].any():
            return unserved_pu
        dead = np.array([~self._layout.mask(position.live) for position in response.positions])
        whole = (dead | self._islanded(stage))[:, self._load_bus]
        return np.where(whole, unserved_pu, unserved_pu * (1 - self._base.unserved_pu))
