"""Reliability by enumerating every single fault over the year's load levels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from dcnep.model.arrays import Floats, ratio
from dcnep.model.case import Case
from dcnep.model.options import GRID_KINDS, NETWORK_KINDS
from dcnep.model.plan import Key
from dcnep.model.recent import Recent
from dcnep.model.system import System
from dcnep.operation.reliability.areas import Area, Feeders
from dcnep.operation.reliability.components import (
    Component,
    grid_components,
    unit_and_pipe_components,
)
from dcnep.operation.reliability.effects import FaultEffect, FaultEffects
from dcnep.operation.reliability.heat_shortfall import HeatShortfall, unmade_eur
from dcnep.operation.reliability.indices import Indices
from dcnep.operation.reliability.levels import (
    FIRM_KINDS,
    FirmResources,
    HeatLevels,
    demand_levels,
    heat_levels,
)
from dcnep.operation.restoration.damage import InterruptionTally, customers
from dcnep.operation.restoration.recall import ReliefMemory

RELEVANT_KINDS = GRID_KINDS | FIRM_KINDS | {"dlc", "pipe", "connection"}
"""The kinds in a plan that can change the electric figures.

Pipes and connections do so only through the heat that a CHP unit with no cooler can get rid of.
"""
_GRIDS_KEPT, _AREAS_KEPT = 16, 256
_RELIEF_CELLS_KEPT = 10_000_000
_Effects = dict[str, FaultEffect]
"""By element."""


@dataclass(frozen=True, eq=False)
class Reliability(Indices):
    """Expected figures for one year. Tables and unserved heat are worked out when asked for."""

    _system: System
    _effects: list[tuple[Component, FaultEffect | None]]
    _share: Floats
    _heat_levels: Callable[[], HeatLevels]

    def summary(self) -> dict[str, Any]:
        """The indices, with unserved heat and the use of DLC beside them."""
        totals = self.components[["unserved_heat_mwh", "dlc_mwh", "dlc_eur"]].sum()
        figures = {name: float(value) for name, value in totals.items()}
        return super().summary() | figures | {"unserved_heat_cost": self.unserved_heat_cost}

    @property
    def unserved_heat_cost(self) -> float:
        """In EUR."""
        return sum(self._heat_mwh_per_yr) * self.case.settings.heat.unserved_eur_per_mwh

    @cached_property
    def unmade_heat_eur(self) -> float:
        """The running cost that goes with the heat that is lost."""
        lost = zip(self._effects, self._heat_mwh_per_yr, strict=True)
        lost_mwh = sum(mwh for (each, _), mwh in lost if each.kind in ("unit", "pipe"))
        return sum(unmade_eur(self._system, lost_mwh).values())

    def with_heat_of(self, system: System) -> "Reliability":
        """For a system that differs only in units that are not of the `RELEVANT_KINDS`."""
        known = {component.element: effect for component, effect in self._effects}
        on_grid = [pair for pair in self._effects if pair[0].kind not in ("unit", "pipe")]
        others = [(each, known.get(each.element)) for each in unit_and_pipe_components(system)]
        return replace(self, _system=system, _effects=[*on_grid, *others])

    @cached_property
    def _heat_mwh_per_yr(self) -> list[float]:
        """By component."""
        if not self._system.connected.any():
            return [0.0] * len(self._effects)
        heat = HeatShortfall(self._system, self._heat_levels())
        return [
            each.failure_rate_per_yr * each.modules * self._unserved_heat_mwh(heat, each, effect)
            for each, effect in self._effects
        ]

    @cached_property
    def components(self) -> pd.DataFrame:
        """What each component's faults come to in a year, the costliest first.

        `cost_eur` is the interruption cost, the DLC fees and the damage of unserved heat.
        """
        settings, served = self.case.settings, customers(self.case, self.year)
        rows, harmless = [], FaultEffect(self.by_load[:, :0], np.zeros(0, np.intp), {})
        everyone = served.sum()
        for (component, effect), heat_mwh in zip(self._effects, self._heat_mwh_per_yr, strict=True):
            rate = component.failure_rate_per_yr * component.modules
            effect = effect or harmless
            fees_eur = (
                effect.dlc_mwh * settings.dlc.energy_eur_per_mwh
                + effect.dlc_mvarh * settings.dlc.reactive_eur_per_mvarh
            )
            indices = rate * ratio(effect.by_load[:2] @ served[effect.loads], everyone)
            lost = (*rate * effect.by_load[2:].sum(axis=1), heat_mwh)
            named = (component.element, component.kind, rate, component.repair_h)
            rows.append((*named, *indices, *lost, rate * effect.dlc_mwh, rate * fees_eur))
        columns = ["element", "kind", "failure_rate_per_yr", "repair_h", "saifi", "saidi_h"]
        columns += ["ens_mwh", "ensc", "unserved_heat_mwh", "dlc_mwh", "dlc_eur"]
        table = pd.DataFrame(rows, columns=columns)
        heat_eur = table.unserved_heat_mwh * settings.heat.unserved_eur_per_mwh
        table["cost_eur"] = table.ensc + table.dlc_eur + heat_eur
        return table.sort_values("cost_eur", ascending=False, kind="stable", ignore_index=True)

    def _unserved_heat_mwh(
        self, heat: HeatShortfall, component: Component, effect: FaultEffect | None
    ) -> float:
        if component.kind in ("pipe", "unit"):
            return heat.lost_mwh(component)
        spells = effect.dead([unit.bus for unit in heat.plants]) if effect else ()
        return sum(h * self._share[level] * heat.without_power(dead) for h, level, dead in spells)


class _PlannedGrid:
    """The grid under some builds, with what can fail in it."""

    def __init__(self, case: Case, reliefs: Recent[Any], keys: tuple[Key, ...]) -> None:
        net = System(case, 1, dict.fromkeys(keys, 1)).net
        memory = ReliefMemory(reliefs, tuple(key for key in keys if key.kind != "switch"))
        self.whole = Area(case, net, np.arange(len(case.loads.bus)), memory)
        self.feeders, self.parts = Feeders(self.whole), list(grid_components(net))
        self.bus_position = {int(bus): row for row, bus in enumerate(net.bus.index)}
        layout = self.whole.layout
        self.faults: dict[int, list[Component]] = {feeder: [] for feeder in self.feeders.areas}
        """By feeder: those that can interrupt anyone."""
        for part in self.parts:
            section = layout.section[part.element]
            is_live = section in layout.supplied and part.element not in layout.standby
            if is_live and part.failure_rate_per_yr:
                self.faults[layout.feeder[section]].append(part)


class FaultStudy:
    """Evaluates many plans of one case. What a plan leaves as it was is not worked out again."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._levels = lru_cache(None)(partial(demand_levels, case))
        self._heat_levels = lru_cache(None)(partial(heat_levels, case))
        self._grid = lru_cache(_GRIDS_KEPT)(partial(_PlannedGrid, case, Recent(_RELIEF_CELLS_KEPT)))
        self._by_area: Recent[_Effects] = Recent(_AREAS_KEPT)

    def __reduce__(self) -> tuple[type["FaultStudy"], tuple[Case]]:
        return FaultStudy, (self._case,)

    def evaluate(self, system: System) -> Reliability:
        """Each component's effect times its failure rate (Billinton and Allan's method)."""
        system, levels = _in_fixed_order(system), self._levels(system.year)
        grid = self._grid(tuple(k for k in system.standing if k.kind in GRID_KINDS))
        effects = self._effects(
            grid, levels.share, FirmResources(system, levels, grid.bus_position)
        )
        failing = (*grid.parts, *unit_and_pipe_components(system))
        found = [(component, effects.get(component.element)) for component in failing]
        by_load = np.zeros((len(InterruptionTally.FIGURES), len(self._case.loads.bus)))
        for component, effect in found:
            if effect:
                rate_per_yr = component.failure_rate_per_yr * component.modules
                by_load[:, effect.loads] += rate_per_yr * effect.by_load
        by_heat = partial(self._heat_levels, system.year)
        return Reliability(self._case, system.year, by_load, system, found, levels.share, by_heat)

    def _effects(self, grid: _PlannedGrid, share: Floats, firm: FirmResources) -> _Effects:
        """Feeder by feeder, unless units on several of them compete for one heat load."""
        feeders, effects = grid.feeders, _Effects()
        apart = len({feeders.of_bus(unit.bus or 0) for unit in firm.sharing_heat}) < 2
        groups: dict[Area, list[int]] = {}
        for feeder, area in feeders.areas.items():
            groups.setdefault(area if apart else grid.whole, []).append(feeder)
        for area, own in groups.items():
            inside = firm.within(area.positions(grid.whole), area.loads)
            faults = [part for feeder in own for part in grid.faults[feeder]]
            units = [
                n for n, each in enumerate(inside.units) if feeders.of_bus(each.bus or 0) in own
            ]
            key = area.digest, tuple(faults), tuple(units), inside.key()
            work = partial(_area_effects, area, share, inside, faults, units)
            effects |= self._by_area.get(key, work)
        return effects


def _in_fixed_order(system: System) -> System:
    """Restoration settles ties by position, so the order of a plan's rows must not reach it.

    Types that replace each other at one place keep their order.
    """

    def rank(key: Key) -> tuple[str, str, str]:
        return key.kind, key.location, "" if key.kind in NETWORK_KINDS else key.type

    keys = sorted(system.standing, key=rank)
    if keys == list(system.standing):
        return system
    return System(system.case, system.year, {key: system.standing[key] for key in keys})


def _area_effects(
    area: Area,
    share: Floats,
    firm: FirmResources,
    faults: Sequence[Component],
    units: Sequence[int],
) -> _Effects:
    """Faults in one section with one repair time have one effect.

    Of the `units`, only those count on which the intact grid relies.
    """
    effects, found = FaultEffects(area, share, firm), _Effects()
    known: dict[tuple[int, float], FaultEffect] = {}
    stand_ins: dict[int, str] = {}
    for component in faults:
        section = area.layout.section[component.element]
        if (key := (section, component.repair_h)) not in known:
            element = stand_ins.setdefault(section, component.element)
            known[key] = effects.of_grid_fault(element, component.repair_h)
        found[component.element] = known[key]
    for n in units:
        unit = firm.units[n]
        if effects.relies_on[n] and unit.owner is None and unit.technology.failure_rate_per_yr > 0:
            found[unit.name] = effects.of_module(n)
    return found


def enumerate_faults(system: System) -> Reliability:
    """The reliability of one system. Use a `FaultStudy` for many."""
    return FaultStudy(system.case).evaluate(system)
