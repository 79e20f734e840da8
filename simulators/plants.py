"""CHP units, boilers and heat pumps that follow set points."""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any, ClassVar

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.case import Case
from dcnep.model.system import Unit
from dcnep.model.technology import Chp, Plant
from dcnep.operation.dispatch.horizon import supply_degc
from dcnep.operation.outages import available_in
from dcnep.physics.plants import PlantTemperatures, modules_for, run_chp, run_for_heat
from dcnep.simulators.base import HourlySimulator, model, named, one, outages_in
from dcnep.simulators.blocks import Block, Inputs, Outputs

SET_POINTS = ("p_set_mw", "heat_set_mw", "cooling_set_mw", "modules_set")
OUTPUTS = ("p_mw", "heat_mw", "fuel_mw", "cooling_mw", "modules_on", "missed_mw")


def plant_temperatures(case: Case, hours: range, inputs: Inputs) -> PlantTemperatures:
    """The air, with the supply temperature that the heating curve sets for it."""
    if (air_degc := one(inputs, "temp_degc")) is None:
        air_degc = np.full(len(hours), 10.0)
    return PlantTemperatures(air_degc, supply_degc(case, air_degc), case.settings.heat.return_degc)


def chp_orders(unit: Chp, modules: Floats, inputs: Inputs) -> list[tuple[float, ...]]:
    """Each hour's modules on, power, heat and cooling, for a unit with `modules` in service.

    Those that are not connected follow the power.
    """
    none_mw = np.zeros(len(modules))
    p_mw = one(inputs, "p_set_mw", none_mw)
    if (running := one(inputs, "modules_set")) is None:
        running = [modules_for(unit, each) for each in p_mw.tolist()]
    if (heat_mw := one(inputs, "heat_set_mw")) is None:
        heat_mw = p_mw * unit.heat_max_mw / unit.size_mw
    columns = np.minimum(running, modules), p_mw, heat_mw, one(inputs, "cooling_set_mw", none_mw)
    return [*zip(*(each.tolist() for each in columns), strict=True)]


def _chp_hour(unit: Chp, orders: tuple[float, ...]) -> tuple[float, ...]:
    """The `OUTPUTS` of a CHP unit."""
    running, p_set_mw, heat_set_mw, cooling_set_mw = orders
    p_mw, heat_mw, fuel_mw = run_chp(unit, running, p_set_mw, heat_set_mw)
    cooling_mw = min(cooling_set_mw, heat_mw) if unit.cooler else 0.0
    missed_mw = max(abs(p_set_mw - p_mw), abs(heat_set_mw - heat_mw))
    return p_mw, heat_mw - cooling_mw, fuel_mw, cooling_mw, running, missed_mw


class Plants(HourlySimulator):
    """A unit gives what it can. `missed_mw` is how far that is from its set point.

    `heat_mw` goes to the network; `cooling_mw` is made as well, and released.
    """

    models: ClassVar = {"Plant": model([*SET_POINTS, "temp_degc", "outages"], OUTPUTS, ["unit"])}

    def __init__(self) -> None:
        super().__init__()
        self._units: dict[str, Unit] = {}
        self._engines: dict[str, Callable[[tuple[float, ...]], tuple[float, ...]]] = {}

    def add(self, model: str, unit: str = "", **params: Any) -> str:
        units = (each for each in self.system.company_units if isinstance(each.technology, Plant))
        self._units[unit] = named(units, unit, "plant")
        if isinstance(plant := self._units[unit].technology, Chp):
            # In most hours an engine is off or at full load.
            self._engines[unit] = lru_cache(256)(partial(_chp_hour, plant))
        return unit

    def advance_block(self, hours: range, inputs: Mapping[str, Inputs]) -> Block:
        units = self._units.items()
        return Block(hours, {eid: self._run(u, hours, inputs.get(eid, {})) for eid, u in units})

    def _run(self, unit: Unit, hours: range, inputs: Inputs) -> Outputs:
        modules = unit.count * available_in(unit, outages_in(inputs, hours), hours.start)
        if isinstance(plant := unit.technology, Chp):
            rows = [*map(self._engines[unit.name], chp_orders(plant, modules, inputs))]
            return dict(zip(OUTPUTS, np.array(rows).T, strict=True))
        none_mw = np.zeros(len(hours))
        set_mw = one(inputs, "heat_set_mw", none_mw)
        temperatures = plant_temperatures(self.system.case, hours, inputs)
        output = run_for_heat(plant, modules, set_mw, temperatures)
        missed_mw = np.abs(set_mw - output.heat_mw)
        return dict(zip(OUTPUTS, (*output, none_mw, none_mw, missed_mw), strict=True))
