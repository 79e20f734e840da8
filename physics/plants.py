"""What a plant gives for its set point: CHP units, boilers and heat pumps."""

import math
from typing import NamedTuple

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.technology import Boiler, Chp, ElectricBoiler, HeatPump
from dcnep.physics import chp

Plant = Chp | Boiler | ElectricBoiler | HeatPump
_KELVIN = 273.15
_SOURCE_COOLING_K = 5.0
_MOST_COP = 10.0


class Output(NamedTuple):
    """Power and heat are positive into their networks."""

    p_mw: float
    heat_mw: float
    fuel_mw: float


def cop(pump: HeatPump, air_degc: Floats, supply_degc: Floats, return_degc: float) -> Floats:
    """COP = share T_sink / (T_sink - T_source), with log-mean temperatures in kelvin (Lorenz).

    The source is cooled by 5 K. The COP is kept between 1 and 10.
    """
    source_degc = air_degc if pump.source_degc is None else np.full_like(air_degc, pump.source_degc)
    sink_k = _log_mean(supply_degc + _KELVIN, return_degc + _KELVIN)
    source_k = _log_mean(source_degc + _KELVIN, source_degc + _KELVIN - _SOURCE_COOLING_K)
    return np.clip(pump.lorenz_share * sink_k / np.maximum(sink_k - source_k, 1.0), 1.0, _MOST_COP)


def _log_mean(warm_k: Floats, cold_k: Floats | float) -> Floats:
    return np.asarray((warm_k - cold_k) / np.log(warm_k / cold_k))


def heat_per_power(
    plant: ElectricBoiler | HeatPump, air_degc: Floats, supply_degc: Floats, return_degc: float
) -> Floats:
    """The efficiency or COP of a plant that makes heat from power."""
    if isinstance(plant, HeatPump):
        return cop(plant, air_degc, supply_degc, return_degc)
    return np.full_like(air_degc, plant.efficiency)


def run_chp(unit: Chp, modules_on: float, p_mw: float, heat_mw: float) -> Output:
    """Running modules share the set point equally, each at the nearest point of its region."""
    if modules_on <= 0:
        return Output(0.0, 0.0, 0.0)
    each_p_mw, each_heat_mw = chp.nearest_point(unit, (p_mw / modules_on, heat_mw / modules_on))
    p_mw, heat_mw = each_p_mw * modules_on, each_heat_mw * modules_on
    return Output(p_mw, heat_mw, chp.fuel_mw(unit, modules_on, p_mw, heat_mw))


def run_for_heat(plant: Plant, modules: float, heat_mw: float, heat_by_power: float) -> Output:
    """Give `heat_mw`, or as much as `modules` can (Eq. 34). `heat_by_power` is the COP.

    A CHP unit runs at its point of most heat, for as much of the hour as is needed.
    """
    heat_mw = min(max(heat_mw, 0.0), modules * plant.heat_max_mw)
    if isinstance(plant, Boiler):
        return Output(0.0, heat_mw, heat_mw / plant.efficiency)
    if isinstance(plant, Chp):
        each_p_mw, each_heat_mw = max(plant.corners, key=lambda corner: corner[::-1])
        running = heat_mw / each_heat_mw if heat_mw else 0.0
        return run_chp(plant, running, running * each_p_mw, heat_mw)
    return Output(-heat_mw / heat_by_power, heat_mw, 0.0)


def modules_for(unit: Chp, p_mw: float) -> int:
    """The fewest modules that can give `p_mw`."""
    return math.ceil(p_mw / unit.size_mw - 1e-9)
