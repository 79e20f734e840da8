"""Weather, prices and demand, with a forecast at each midnight."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import accumulate
from typing import Any, ClassVar

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.conditions import Conditions, conditions
from dcnep.operation.dispatch.horizon import DAY_H
from dcnep.physics.feed_in import feed_in
from dcnep.simulators.base import HourlySimulator, model, one
from dcnep.simulators.blocks import PACE, Block, Inputs
from dcnep.simulators.grid_lists import (
    GENERATORS,
    LOADS,
    OTHER_LOADS,
    forecast_to_dict,
    split_by_load,
)

WEATHER = ("temp_degc", "irradiance_w_per_m2", "wind_m_per_s")
DEMAND = ("load_p_mw", "load_q_mvar", "heat_demand_mw", "microgrid_heat_mw")
VALUES = ("price_eur_per_mwh", *WEATHER, *DEMAND, *OTHER_LOADS, *GENERATORS)
_ERROR_MEMORY = 0.9
_SKY_ERROR_FACTOR = 3.0
_STREAM = 4


class ConditionsSimulator(HourlySimulator):
    """Gives the case's series. A value connected to an input replaces the case's for that hour,
    and comes as a surprise: the forecast knows nothing of it."""

    models: ClassVar = {"Conditions": model([*VALUES, PACE], [*VALUES, "forecast"])}

    def add(self, model: str, **params: Any) -> str:
        self._values: dict[str, Any] = {}
        return "conditions"

    def advance_block(self, hours: range, inputs: Mapping[str, Inputs]) -> Block:
        horizon_h = self.system.case.settings.operation.horizon_h
        ends = {
            hour: hour - hour % DAY_H + horizon_h
            for hour in hours
            if hour % DAY_H == 0 or (hour == hours.start and not self._values)
        }
        if ends:
            self._look_ahead(range(hours.start, max(ends.values())))
        first, own = self._first_hour, inputs.get("conditions", {})
        forecasts = [
            self._forecast(self._ahead[hour - first : ends[hour] - first]) if hour in ends else None
            for hour in hours
        ]
        steps = slice(hours.start - first, hours.stop - first)
        outputs = {name: self._values[name][steps] for name in VALUES}
        given = {name: value for name in own if (value := one(own, name)) is not None}
        if weather := {name: given[name] for name in WEATHER if name in given}:
            outputs |= self._generators(replace(self._ahead[steps], **weather))
        return Block(hours, {"conditions": outputs | given | {"forecast": forecasts}})

    def plain(self, name: str, values: Any) -> Any:
        if name == "forecast" and values[0] is not None:
            return forecast_to_dict(self.system.case, values[0])
        return super().plain(name, values)

    def _look_ahead(self, hours: range) -> None:
        case = self.system.case
        found = vars(conditions(case, self.system.year, np.arange(hours.start, hours.stop)))
        # Sums run in the order of memory, so it must be that of a forecast read from lists.
        self._values = {name: np.ascontiguousarray(values) for name, values in found.items()}
        self._first_hour, self._ahead = hours.start, Conditions(**self._values)
        for name in LOADS:
            self._values |= split_by_load(case, name, self._values[name])
        self._values |= self._generators(self._ahead)

    def _generators(self, hours: Conditions) -> dict[str, Floats]:
        fed = feed_in(self.system.case, hours)
        return dict(zip(GENERATORS, (fed.p_mw, fed.q_mvar), strict=True))

    def _forecast(self, ahead: Conditions) -> Conditions:
        """Errors are relative and persist from hour to hour. Prices are known a day ahead."""
        settings = self.system.case.settings
        if not (spread := settings.operation.forecast_error):
            return ahead
        random = np.random.default_rng([settings.seed, _STREAM, self.system.year, ahead.hour[0]])

        def factor(size: float) -> Floats:
            shocks = random.standard_normal(len(ahead)) * size
            shocks[1:] *= (1 - _ERROR_MEMORY**2) ** 0.5
            errors = accumulate(shocks.tolist(), lambda error, new: _ERROR_MEMORY * error + new)
            return np.asarray(np.maximum(1 + np.array([*errors]), 0.0))

        load, heat = factor(spread)[:, None], factor(spread)[:, None]
        return replace(
            ahead,
            load_p_mw=ahead.load_p_mw * load,
            load_q_mvar=ahead.load_q_mvar * load,
            heat_demand_mw=ahead.heat_demand_mw * heat,
            irradiance_w_per_m2=ahead.irradiance_w_per_m2 * factor(_SKY_ERROR_FACTOR * spread),
            wind_m_per_s=ahead.wind_m_per_s * factor(_SKY_ERROR_FACTOR * spread),
        )
