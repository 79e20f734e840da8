"""What a plant gives for its set point: CHP units, boilers and heat pumps."""

import math
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.technology import (
    Boiler,
    Chp,
    ElectricBoiler,
    HeatPump,
    Module,
    PowerToHeat,
    missing_equation,
)
from dcnep.physics import chp

_KELVIN = 273.15
_SOURCE_COOLING_K = 5.0
_MOST_COP = 10.0


class Output(NamedTuple):
    """Power and heat are positive into their networks. Each is a number, or an array by hour."""

    p_mw: Any
    heat_mw: Any
    fuel_mw: Any


class PlantTemperatures(NamedTuple):
    """Of the outside air and of the heat network. The first two may be arrays by hour."""

    air_degc: Floats | float
    supply_degc: Floats | float
    return_degc: float


@singledispatch
def heat_per_power(
    plant: PowerToHeat, air_degc: Floats, supply_degc: Floats, return_degc: float
) -> Floats:
    """The efficiency or COP in each hour. Each kind registers its own."""
    raise missing_equation(plant, "physics.plants.heat_per_power")


@heat_per_power.register
def _efficiency(
    boiler: ElectricBoiler, air_degc: Floats, supply_degc: Floats, return_degc: float
) -> Floats:
    return np.full_like(air_degc, boiler.efficiency)


@heat_per_power.register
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


def run_chp(unit: Chp, modules_on: float, p_mw: float, heat_mw: float) -> Output:
    """Running modules share the set point equally, each at the nearest point of its region."""
    if modules_on <= 0:
        return Output(0.0, 0.0, 0.0)
    each_p_mw, each_heat_mw = chp.nearest_point(unit, (p_mw / modules_on, heat_mw / modules_on))
    p_mw, heat_mw = each_p_mw * modules_on, each_heat_mw * modules_on
    return Output(p_mw, heat_mw, chp.fuel_mw(unit, modules_on, p_mw, heat_mw))


def run_for_heat(
    plant: Module, modules: Floats | float, heat_mw: Floats | float, temperatures: PlantTemperatures
) -> Output:
    """Give `heat_mw`, or as much as `modules` can (Eq. 34)."""
    given_mw = np.minimum(np.maximum(heat_mw, 0.0), modules * plant.heat_max_mw)
    return _output_at(plant, given_mw, temperatures)


@singledispatch
def _output_at(plant: Module, heat_mw: Floats, temperatures: PlantTemperatures) -> Output:
    """The power and fuel that go with `heat_mw`, which is within the rating."""
    raise missing_equation(plant, "physics.plants._output_at")


@_output_at.register
def _boiler_output(boiler: Boiler, heat_mw: Floats, temperatures: PlantTemperatures) -> Output:
    return Output(0 * heat_mw, heat_mw, heat_mw / boiler.efficiency)


@_output_at.register
def _chp_output(unit: Chp, heat_mw: Floats, temperatures: PlantTemperatures) -> Output:
    """It runs at its point of most heat, for as much of the hour as is needed."""
    each_p_mw, each_heat_mw = max(unit.corners, key=lambda corner: corner[::-1])
    running = heat_mw / (each_heat_mw or 1.0)
    each_fuel_mw = chp.fuel_mw(unit, 1, each_p_mw, each_heat_mw)
    return Output(running * each_p_mw, heat_mw, running * each_fuel_mw)


@_output_at.register
def _power_to_heat_output(
    plant: PowerToHeat, heat_mw: Floats, temperatures: PlantTemperatures
) -> Output:
    air_degc, supply_degc = (np.array(each, dtype=float, ndmin=1) for each in temperatures[:2])
    ratio = heat_per_power(plant, air_degc, supply_degc, temperatures.return_degc)
    return Output(0 - heat_mw / np.reshape(ratio, np.shape(heat_mw)), heat_mw, 0 * heat_mw)


def modules_for(unit: Chp, p_mw: float) -> int:
    """The fewest modules that can give `p_mw`."""
    return math.ceil(p_mw / unit.size_mw - 1e-9)
