"""From units' set points to the resources that load relief moves, and back again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.system import System, Unit
from dcnep.model.technology import Battery, Chp, WeatherDriven
from dcnep.operation.balancing import balancing_names
from dcnep.operation.dispatch.dispatcher import Schedule
from dcnep.operation.operating_point import Resource, Segment
from dcnep.operation.outages import Outages, available_now
from dcnep.operation.rates import Rates
from dcnep.physics.chp import point_at_power
from dcnep.physics.grid import Grid
from dcnep.physics.plants import modules_for
from dcnep.physics.storage import retention

_TINY_MW = 1e-9


@dataclass(frozen=True)
class SetPoints:
    """Orders by company unit, for one hour or [hour, unit]."""

    p_mw: Floats
    heat_mw: Floats
    cooling_mw: Floats
    modules_on: Floats
    limit_mw: Floats
    """A cap on a weather-driven unit's power or a balancing unit's heat; otherwise infinite.
    A balancing CHP unit with a cap keeps to its set point."""

    @classmethod
    def of(cls, schedule: Schedule, rows: slice) -> "SetPoints":
        return cls(*(getattr(schedule, name)[rows] for name in cls.__dataclass_fields__))

    def __getitem__(self, hours: int | slice) -> "SetPoints":
        return SetPoints(*(values[hours] for values in vars(self).values()))

    def __setitem__(self, hour: int, points: "SetPoints") -> None:
        for name, values in vars(self).items():
            values[hour] = getattr(points, name)

    def copy(self) -> "SetPoints":
        return SetPoints(*(values.copy() for values in vars(self).values()))


def _forming_mva(unit: Unit, modules: float) -> float:
    technology = unit.technology
    return (
        modules * technology.size_mw / technology.power_factor if technology.grid_forming else 0.0
    )


class Redispatch:
    """Resources are the company's units on the grid, and then the microgrids."""

    def __init__(self, system: System, grid: Grid) -> None:
        self._system, self._grid, self._position = system, grid, grid.bus_position
        self._rates = Rates(system.case.settings, system.year)
        self._units = system.company_units
        self._on_grid = [k for k, unit in enumerate(self._units) if unit.bus is not None]
        self._following = balancing_names(system)
        self.names = (*(self._units[k].name for k in self._on_grid), *system.microgrid_ids)

    def resources(
        self,
        hour: int,
        points: SetPoints,
        generation_mw: Floats,
        outages: Outages,
        weather_mw: Mapping[str, float],
        level_mwh: Mapping[str, float],
    ) -> tuple[Resource, ...]:
        """Each resource's scheduled power and its range in this hour."""
        found = []
        for k in self._on_grid:
            unit, p_mw = self._units[k], float(points.p_mw[k])
            if isinstance(unit.technology, WeatherDriven):
                p_mw = min(weather_mw.get(unit.name, 0.0), float(points.limit_mw[k]))
            modules = unit.count * available_now(unit, outages, hour)
            found.append(self._unit(unit, p_mw, modules, level_mwh.get(unit.name, 0.0)))
        rows, names = self._system.case.settings.microgrids, self._system.microgrid_ids
        for row, name, p_mw in zip(rows, names, generation_mw.tolist(), strict=True):
            own = (unit for unit in self._system.units if unit.owner == row.name)
            forming_mva = sum(_forming_mva(unit, unit.count) for unit in own) if p_mw > 0 else 0.0
            ends = min(p_mw, 0.0), max(p_mw, 0.0)
            found.append(
                Resource(name, self._position[row.bus], p_mw, *ends, forming_mva=forming_mva)
            )
        return tuple(found)

    def _unit(self, unit: Unit, p_mw: float, modules: float, level_mwh: float) -> Resource:
        """By default a unit can only be turned down."""
        technology = unit.technology
        assert unit.bus is not None
        resource = Resource(
            unit.name,
            self._position[unit.bus],
            p_mw,
            min(p_mw, 0.0),
            max(p_mw, 0.0),
            technology.q_per_p,
            self._rates.power_eur_per_mwh(technology),
        )
        if isinstance(technology, Battery):
            most_mw, kept_mwh = modules * technology.size_mw, level_mwh * retention(technology)
            return replace(
                resource,
                low_mw=-most_mw,
                high_mw=most_mw,
                forming_mva=_forming_mva(unit, modules),
                energy_mwh=kept_mwh * technology.one_way,
                room_mwh=(unit.count * technology.energy_mwh - kept_mwh) / technology.one_way,
            )
        if isinstance(technology, Chp):
            whole = int(modules + 1e-9)
            high_mw = max(0.0 if technology.heat_limits_power else whole * technology.size_mw, p_mw)
            return replace(
                resource,
                high_mw=high_mw,
                forming_mva=_forming_mva(unit, whole) if high_mw > 0 else 0.0,
                min_running_mw=min(technology.min_running_mw, p_mw or np.inf),
            )
        return resource

    def set_points(
        self, before: SetPoints, resources: Sequence[Resource], segments: Sequence[Segment]
    ) -> SetPoints:
        """The hour's mean set points. Heat follows power."""
        after = before.copy()
        shares = np.array([segment.share for segment in segments])
        for k, resource, p_mw in zip(
            self._on_grid, resources, np.array([s.p_mw for s in segments]).T, strict=False
        ):
            if np.abs(p_mw - resource.p_mw).max() > _TINY_MW:
                self._move(k, before, after, shares, p_mw)
            elif resource.name in self._following and self._is_cut_off(resource.bus, segments):
                after.limit_mw[k] = after.heat_mw[k]
        return after

    def _is_cut_off(self, bus: int, segments: Sequence[Segment]) -> bool:
        """Whether a bus is dead or in an island at some time, and so has no power to spare."""
        return not all(self._grid.state(s.out, s.switched).alive[bus] for s in segments)

    def _move(
        self, k: int, before: SetPoints, after: SetPoints, shares: Floats, p_mw: Floats
    ) -> None:
        unit, technology = self._units[k], self._units[k].technology
        after.p_mw[k] = shares @ p_mw
        if isinstance(technology, Chp):
            running = np.array([modules_for(technology, p) for p in p_mw])
            each_mw = before.heat_mw[k] / (before.modules_on[k] or 1.0)
            heats = (
                point_at_power(technology, p / (n or 1), each_mw)[1]
                for p, n in zip(p_mw, running, strict=True)
            )
            after.modules_on[k] = shares @ running
            after.heat_mw[k] = shares @ (running * np.array(list(heats)))
            wanted_mw = before.heat_mw[k] - before.cooling_mw[k]
            after.cooling_mw[k] = (
                max(after.heat_mw[k] - wanted_mw, 0.0) if technology.cooler else 0.0
            )
        elif technology.on_heat:
            after.heat_mw[k] *= after.p_mw[k] / (before.p_mw[k] or 1.0)
        if isinstance(technology, WeatherDriven):
            after.limit_mw[k] = after.p_mw[k]
        elif unit.name in self._following:
            after.limit_mw[k] = after.heat_mw[k]
