"""Reliability by enumerating every single fault over the year's load levels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from dcnep.model.arrays import Floats, ratio
from dcnep.model.case import Case
from dcnep.model.options import GRID_KINDS
from dcnep.model.plan import Key
from dcnep.model.system import System
from dcnep.operation.reliability.components import (
    Component,
    grid_components,
    unit_and_pipe_components,
)
from dcnep.operation.reliability.effects import FaultEffect, FaultEffects
from dcnep.operation.reliability.heat_shortfall import HeatShortfall, unmade_heat_eur
from dcnep.operation.reliability.indices import Indices
from dcnep.operation.reliability.levels import (
    FIRM_KINDS,
    FirmResources,
    HeatLevels,
    demand_levels,
    heat_levels,
)
from dcnep.operation.restoration.damage import InterruptionTally, customers
from dcnep.operation.restoration.response import Responder
from dcnep.physics.grid import Grid

RELEVANT_KINDS = GRID_KINDS | FIRM_KINDS | {"dlc", "pipe", "connection"}
"""The kinds in a plan that can change the electric figures.

Pipes and connections do so only through the heat that a CHP unit with no cooler can get rid of.
"""
_GRIDS_KEPT = 16


@dataclass(frozen=True, eq=False)
class Reliability(Indices):
    """Expected figures for one year. Tables and unserved heat are worked out when asked for."""

    _system: System
    _effects: list[tuple[Component, FaultEffect | None]]
    _responder: Responder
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
        if not self._system.connected.any():
            return 0.0
        return sum(unmade_heat_eur(self._system, self._heat_levels()).values())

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
        rows = []
        for (component, effect), heat_mwh in zip(self._effects, self._heat_mwh_per_yr, strict=True):
            rate = component.failure_rate_per_yr * component.modules
            effect = effect or FaultEffect(np.zeros_like(self.by_load))
            fees_eur = (
                effect.dlc_mwh * settings.dlc.energy_eur_per_mwh
                + effect.dlc_mvarh * settings.dlc.reactive_eur_per_mvarh
            )
            indices = rate * ratio(effect.by_load[:2] @ served, served.sum())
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
        layout, position = self._responder.layout, self._responder.grid.bus_position
        sections = [
            None if unit.bus is None else layout.bus_section[position[unit.bus]]
            for unit in heat.plants
        ]
        total_mwh = 0.0
        for length_h, positions in effect.spells if effect else ():
            for share, state in zip(self._share, positions, strict=True):
                dead = [each in layout.supplied and each not in state.live for each in sections]
                total_mwh += length_h * share * heat.without_power(np.array(dead, dtype=bool))
        return total_mwh


class FaultStudy:
    """Evaluates many plans of one case, and keeps what they share."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._levels = lru_cache(None)(partial(demand_levels, case))
        self._heat_levels = lru_cache(None)(partial(heat_levels, case))
        self._grid = lru_cache(_GRIDS_KEPT)(self._new_grid)

    def __reduce__(self) -> tuple[type["FaultStudy"], tuple[Case]]:
        return FaultStudy, (self._case,)

    def evaluate(self, system: System) -> Reliability:
        """Each component's effect times its failure rate (Billinton and Allan's method)."""
        levels = self._levels(system.year)
        net, responder, parts = self._grid(
            tuple(k for k in system.standing if k.kind in GRID_KINDS)
        )
        firm = FirmResources(system, levels, responder.grid.bus_position)
        effects = FaultEffects(responder, net, levels, firm)
        found = _grid_effects(parts, responder, effects)
        needed = {unit.name: n for n, unit in enumerate(firm.units) if effects.relies_on[n]}
        for component in unit_and_pipe_components(system):
            matters = component.element in needed and component.failure_rate_per_yr > 0
            found.append(
                (component, effects.of_module(needed[component.element]) if matters else None)
            )
        by_load = np.zeros((len(InterruptionTally.FIGURES), len(responder.grid.load_bus)))
        for component, effect in found:
            if effect:
                by_load += component.failure_rate_per_yr * component.modules * effect.by_load
        by_heat = partial(self._heat_levels, system.year)
        return Reliability(
            self._case, system.year, by_load, system, found, responder, levels.share, by_heat
        )

    def _new_grid(self, keys: tuple[Key, ...]) -> tuple[Any, Responder, list[Component]]:
        net = System(self._case, 1, dict.fromkeys(keys, 1)).net
        return net, Responder(self._case, net, Grid(net)), list(grid_components(net))


def _grid_effects(
    parts: list[Component], responder: Responder, effects: FaultEffects
) -> list[tuple[Component, FaultEffect | None]]:
    """Faults in one section with one repair time have one effect."""
    layout = responder.layout
    known: dict[tuple[int, float], FaultEffect] = {}
    stand_ins: dict[int, str] = {}
    found: list[tuple[Component, FaultEffect | None]] = []
    for component in parts:
        section = layout.section[component.element]
        idle = component.element in layout.standby or section not in layout.supplied
        if idle or not component.failure_rate_per_yr:
            found.append((component, None))
            continue
        if (key := (section, component.repair_h)) not in known:
            element = stand_ins.setdefault(section, component.element)
            known[key] = effects.of_grid_fault(element, component.repair_h)
        found.append((component, known[key]))
    return found


def enumerate_faults(system: System) -> Reliability:
    """The reliability of one system. Use a `FaultStudy` for many."""
    return FaultStudy(system.case).evaluate(system)
