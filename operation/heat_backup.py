"""Keeping each heat network supplied when a plant stops or a pipe cuts off its balancing plant."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from dcnep.model.arrays import Bools, Floats
from dcnep.model.system import System
from dcnep.model.technology import Boiler, Chp, HeatStore
from dcnep.operation.balancing import balancing_names, system_layout
from dcnep.operation.outages import Outages, available_in, available_now, closed_pipes
from dcnep.operation.redispatch import SetPoints
from dcnep.physics.plants import run_chp
from dcnep.physics.storage import step_store

_TINY_MW = 1e-9


class HeatBackup:
    """Moves heat that does not touch the grid: coolers, gas boilers and heat stores.

    Only if these do not suffice does it start modules of a balancing CHP unit.
    """

    def __init__(self, system: System) -> None:
        self._system, self._units = system, system.company_units
        following = balancing_names(system)
        self._following = np.array([unit.name in following for unit in self._units], dtype=bool)
        engines = [isinstance(unit.technology, Chp) for unit in self._units]
        self._engines = self._following & np.array(engines, dtype=bool)
        self._module_mw = np.array([unit.technology.heat_max_mw for unit in self._units])
        self._rated_mw = self._module_mw * [unit.count for unit in self._units]
        boilers = [
            (-unit.technology.efficiency, k)
            for k, unit in enumerate(self._units)
            if isinstance(unit.technology, Boiler) and unit.name not in following
        ]
        self._boilers = [k for _, k in sorted(boilers)]
        self._networks = lru_cache(64)(self._units_by_network)

    def _units_by_network(self, closed: frozenset[str]) -> list[list[int]]:
        parts = system_layout(self._system, closed).parts
        return [
            [k for k, unit in enumerate(self._units) if unit.heat_node in part] for part in parts
        ]

    def is_short(self, scheduled: SetPoints, hour: int, outages: Sequence[Outages]) -> Bools:
        """Whether outages leave a network short of heat or reserve, in each hour from `hour`.

        The same pipes must be closed in all of them. In other hours there is nothing to cover.
        """
        short = np.zeros(len(outages), dtype=bool)
        if not self._units or not any(outages):
            return short
        available = np.column_stack([available_in(unit, outages, hour) for unit in self._units])
        need_mw, most_mw = scheduled.heat_mw - scheduled.cooling_mw, available * self._rated_mw
        for units in self._networks(closed_pipes(outages[0])):
            short |= self._short_mw(need_mw, scheduled, most_mw, units)[0] > _TINY_MW
        return np.asarray(short & [*map(bool, outages)])

    def _short_mw(
        self, need_mw: Floats, points: SetPoints, most_mw: Floats, units: list[int]
    ) -> tuple[Any, Any]:
        """What one network's units cannot give of its need and reserve; and that reserve."""
        running_mw = np.where(self._engines, points.modules_on * self._module_mw, np.inf)
        ready_mw = np.minimum(np.minimum(most_mw, running_mw), points.limit_mw)
        able_mw = np.where(self._following, ready_mw, points.heat_mw - points.cooling_mw)
        reserve_mw = self._system.case.settings.heat.reserve * need_mw[..., units].sum(axis=-1)
        return (need_mw - able_mw)[..., units].sum(axis=-1) + reserve_mw, reserve_mw

    def covered(
        self,
        scheduled: SetPoints,
        points: SetPoints,
        hour: int,
        outages: Outages,
        level_mwh: Mapping[str, float],
    ) -> SetPoints:
        """`points`, with the heat that they lack against `scheduled` made up.

        Boilers beside a stopped unit come first, since the pipes then carry what they did. The
        balancing plant takes the rest, but what would use up its reserve goes to other units.
        """
        need_mw = scheduled.heat_mw - scheduled.cooling_mw
        lost_mw = need_mw - (points.heat_mw - points.cooling_mw)
        if not outages and not (lost_mw > _TINY_MW).any():
            return points
        points = points.copy()
        available = np.array([available_now(unit, outages, hour) for unit in self._units])
        most_mw = available * self._rated_mw
        for lost in np.flatnonzero(lost_mw > _TINY_MW):
            node = self._units[lost].heat_node
            beside = (k for k in self._boilers if self._units[k].heat_node == node)
            _raise(points.heat_mw, beside, most_mw, lost_mw[lost])
        for units in self._networks(closed_pipes(outages)):
            short_mw, reserve_mw = self._short_mw(need_mw, points, most_mw, units)
            short_mw = self._stop_cooling(points, units, short_mw)
            boilers = (k for k in self._boilers if k in units)
            short_mw = _raise(points.heat_mw, boilers, most_mw, short_mw) - reserve_mw
            if short_mw > _TINY_MW:
                stores_mw = self._stores_mw(units, available, level_mwh)
                short_mw = _raise(points.heat_mw, stores_mw, stores_mw, short_mw)
            for k in units if short_mw > _TINY_MW else ():
                if self._engines[k] and np.isinf(points.limit_mw[k]):
                    self._start(points, k, available[k], short_mw + reserve_mw)
        return points

    def _start(self, points: SetPoints, k: int, available: float, short_mw: float) -> None:
        """Start idle modules, and leave their load to the network."""
        unit = self._units[k]
        assert isinstance(unit.technology, Chp)
        wanted = points.modules_on[k] + np.ceil(short_mw / self._module_mw[k])
        points.modules_on[k] = running = min(wanted, np.floor(unit.count * available + 1e-9))
        output = run_chp(unit.technology, running, points.p_mw[k], points.heat_mw[k])
        points.p_mw[k], points.heat_mw[k] = output.p_mw, output.heat_mw

    def _stop_cooling(self, points: SetPoints, units: list[int], short_mw: float) -> float:
        for k in units:
            if not self._following[k]:
                kept_mw = min(max(short_mw, 0.0), points.cooling_mw[k])
                points.cooling_mw[k] -= kept_mw
                short_mw -= kept_mw
        return short_mw

    def _stores_mw(
        self, units: list[int], available: Floats, level_mwh: Mapping[str, float]
    ) -> dict[int, float]:
        """The most that each store can give in this hour."""
        return {
            k: step_store(
                store, unit.count, level_mwh.get(unit.name, 0.0), np.inf, 1.0, available[k]
            ).discharge_mw
            for k in units
            if isinstance(store := (unit := self._units[k]).technology, HeatStore)
        }


def _raise(
    heat_mw: Floats, units: Iterable[int], most_mw: Floats | Mapping[int, float], short_mw: float
) -> float:
    """Turn up `units` in turn. Returns what is still short."""
    for k in units:
        more_mw = max(min(short_mw, most_mw[k] - heat_mw[k]), 0.0)
        heat_mw[k] += more_mw
        short_mw -= more_mw
    return short_mw
