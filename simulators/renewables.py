"""Weather-driven units, such as PV arrays and wind turbines."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.system import Unit
from dcnep.model.technology import WeatherDriven
from dcnep.operation.outages import available_in
from dcnep.physics.renewables import available_mw, sun
from dcnep.simulators.base import HourlySimulator, model, named, one, outages_in
from dcnep.simulators.blocks import Block, Inputs, Outputs
from dcnep.simulators.conditions import WEATHER


class Renewables(HourlySimulator):
    """`available_mw` is what the weather allows now, and `forecast_mw` over a new forecast."""

    models: ClassVar = {
        "Renewable": model(
            [*WEATHER, "forecast", "outages"], ["available_mw", "forecast_mw"], ["unit"]
        )
    }

    def __init__(self) -> None:
        super().__init__()
        self._units: dict[str, Unit] = {}
        self._known: dict[str, tuple[Floats, Floats]] = {}
        """By type: the weather that was last worked out [hour and `WEATHER`, row], and one
        module's power in it. Units share their weather, and a perfect forecast comes true."""

    def add(self, model: str, unit: str = "", **params: Any) -> str:
        units = (each for each in self.system.units if isinstance(each.technology, WeatherDriven))
        self._units[unit] = named(units, unit, "weather-driven unit")
        return unit

    def advance_block(self, hours: range, inputs: Mapping[str, Inputs]) -> Block:
        units = self._units.items()
        return Block(hours, {eid: self._run(u, hours, inputs.get(eid, {})) for eid, u in units})

    def plain(self, name: str, values: Any) -> Any:
        if name == "forecast_mw" and values[0] is not None:
            return values[0].tolist()
        return super().plain(name, values)

    def _run(self, unit: Unit, hours: range, inputs: Inputs) -> Outputs:
        now = np.array([hours, *(one(inputs, name, np.zeros(len(hours))) for name in WEATHER)])
        forecasts = enumerate(one(inputs, "forecast", ()))
        ahead = {step: _weather(each) for step, each in forecasts if each is not None}
        p_mw = self._per_module_mw(unit, np.concatenate([now, *ahead.values()], axis=1))
        forecast_mw: list[Floats | None] = [None] * len(hours)
        end = len(hours)
        for step, weather in ahead.items():
            start, end = end, end + weather.shape[1]
            forecast_mw[step] = unit.count * p_mw[start:end]
        modules = unit.count * available_in(unit, outages_in(inputs, hours), hours.start)
        return {"available_mw": modules * p_mw[: len(hours)], "forecast_mw": forecast_mw}

    def _per_module_mw(self, unit: Unit, weather: Floats) -> Floats:
        if unit.type in self._known:
            known, p_mw = self._known[unit.type]
            if np.array_equal(known, weather):
                return p_mw
            if weather.shape[1] == 1 and (same := (known == weather).all(axis=0)).any():
                return p_mw[np.flatnonzero(same)[:1]]
        assert isinstance(unit.technology, WeatherDriven)
        hour, temp_degc, ghi_w_per_m2, wind_m_per_s = weather
        position = sun(self.system.case.settings.calendar)[hour.astype(np.intp)]
        p_mw = available_mw(unit.technology, ghi_w_per_m2, temp_degc, wind_m_per_s, position)
        self._known[unit.type] = weather, p_mw
        return p_mw


def _weather(forecast: Any) -> Floats:
    """[hour and `WEATHER`, row]"""
    values = forecast if isinstance(forecast, Mapping) else vars(forecast)
    return np.array([values[name] for name in ("hour", *WEATHER)], dtype=float)
