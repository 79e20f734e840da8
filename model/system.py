"""The system as it stands in one year: a case with a plan carried out."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dcnep.model.arrays import Bools, Floats
from dcnep.model.case import Case
from dcnep.model.grid.built import built_grid
from dcnep.model.options import NETWORK_KINDS, unit_place
from dcnep.model.plan import Key
from dcnep.model.tables import ExistingUnit, HeatPipe
from dcnep.model.technology import PipeSize, Technology


@dataclass(frozen=True)
class Unit:
    """Modules of one type at one place, run as one unit."""

    name: str
    type: str
    technology: Technology
    count: int
    bus: int | None
    """A pandapower index; None for a unit that is not on the grid."""
    heat_node: str | None
    owner: str | None = None
    """A microgrid's name; None for the company."""


@dataclass(frozen=True)
class LaidPipe:
    route: HeatPipe
    type: str
    size: PipeSize


def planned_unit(case: Case, key: Key, count: int) -> Unit:
    """The unit that a plan's row makes. It is named `type@location`."""
    technology = case.settings.technology[key.type]
    bus, heat_node = unit_place(case, key.location)
    return _unit(f"{key.type}@{key.location}", key.type, technology, count, bus, heat_node, None)


def existing_units(case: Case, year: int) -> Iterator[Unit]:
    """The case's own units that are within their lifetime in `year`."""
    settings = case.settings
    homes = {microgrid.name: microgrid.bus for microgrid in settings.microgrids}
    for unit in settings.units:
        if unit.count and _stands(case, unit, year):
            bus = homes[unit.owner] if unit.owner else unit.bus
            technology = settings.technology[unit.type]
            yield _unit(
                unit.name, unit.type, technology, unit.count, bus, unit.heat_node, unit.owner
            )


def _stands(case: Case, unit: ExistingUnit, year: int) -> bool:
    if unit.built_year is None:
        return True
    age_yr = case.settings.calendar_year(year) - unit.built_year
    return 0 <= age_yr < case.settings.technology[unit.type].lifetime_yr


def _unit(
    name: str,
    type_name: str,
    technology: Technology,
    count: int,
    bus: int | None,
    heat_node: str | None,
    owner: str | None,
) -> Unit:
    bus = bus if technology.on_grid else None
    heat_node = heat_node if technology.on_heat and not owner else None
    return Unit(name, type_name, technology, count, bus, heat_node, owner)


def _apart(unit: Unit) -> list[Unit]:
    """The unit itself, or one unit for each module where they need their own set points."""
    if unit.count > 1 and unit.technology.modules_run_apart:
        return [replace(unit, name=f"{unit.name}#{n + 1}", count=1) for n in range(unit.count)]
    return [unit]


@dataclass(frozen=True, eq=False)
class System:
    """`standing` counts what is built by `year`; a later type replaces one at its place."""

    case: Case
    year: int
    standing: Mapping[Key, int]

    @cached_property
    def net(self) -> Any:
        """The pandapower grid, with every reliability column filled. Copy before changing."""
        return built_grid(self.case, self.standing)

    def with_limits(self, **limits: float) -> "System":
        """With other limits under `[grid]`. The grid is not built again."""
        settings = self.case.settings
        settings = settings.model_copy(update={"grid": settings.grid.model_copy(update=limits)})
        system = replace(self, case=self.case.with_same_grid(settings=settings))
        vars(system)["net"] = self.net
        return system

    @cached_property
    def units(self) -> tuple[Unit, ...]:
        """The units of the company and of the microgrids.

        Schedules and restoration settle ties by position, so the order of building is left out.
        """
        keys = [key for key in self.standing if key.kind not in NETWORK_KINDS]
        keys.sort(key=lambda key: (key.kind, key.location, key.type))
        planned = (planned_unit(self.case, key, self.standing[key]) for key in keys)
        both = (*existing_units(self.case, self.year), *planned)
        return tuple(part for unit in both for part in _apart(unit))

    @cached_property
    def company_units(self) -> tuple[Unit, ...]:
        return tuple(unit for unit in self.units if unit.owner is None)

    @cached_property
    def microgrid_ids(self) -> tuple[str, ...]:
        """The microgrids among the company's units: `microgrid:NAME` where a unit has the name."""
        units = {unit.name for unit in self.company_units if unit.bus is not None}
        names = (row.name for row in self.case.settings.microgrids)
        return tuple(f"microgrid:{name}" if name in units else name for name in names)

    @cached_property
    def pipes(self) -> tuple[LaidPipe, ...]:
        """Existing and new pipes, in the order of the case's table."""
        settings = self.case.settings
        laid = {key.location: key.type for key in self.standing if key.kind == "pipe"}
        sized = ((route, laid.get(route.name, route.existing)) for route in settings.heat_pipes)
        return tuple(LaidPipe(route, size, settings.pipe[size]) for route, size in sized if size)

    @cached_property
    def connected(self) -> Bools:
        """Whether the network must serve each heat customer; the others have local boilers."""
        new = {key.location for key in self.standing if key.kind == "connection"}
        rows = self.case.settings.heat_customers
        return np.array([row.supply != "optional" or row.name in new for row in rows], dtype=bool)

    @cached_property
    def dlc_mw(self) -> Floats:
        """DLC capacity under contract with each microgrid."""
        settings = self.case.settings
        blocks = {key.location: n for key, n in self.standing.items() if key.kind == "dlc"}
        return np.array(
            [
                row.dlc_mw + settings.dlc.block_mw * blocks.get(row.name, 0)
                for row in settings.microgrids
            ]
        )
