"""Weather, prices and demand for a run of hours."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.model.case import Case
from dcnep.model.money import growth

_CELLS_AT_ONCE = 300_000


@dataclass(frozen=True)
class Conditions:
    """Hourly inputs. The first axis of every array is the hour, and the second as noted."""

    hour: Ints
    """Position in the calendar year."""
    price_eur_per_mwh: Floats
    temp_degc: Floats
    irradiance_w_per_m2: Floats
    wind_m_per_s: Floats
    load_p_mw: Floats
    """[hour, load], in the order of the case's `Loads`; likewise `load_q_mvar`."""
    load_q_mvar: Floats
    heat_demand_mw: Floats
    """[hour, heat customer], connected or not."""
    microgrid_heat_mw: Floats
    """[hour, microgrid]."""

    def __len__(self) -> int:
        return len(self.hour)

    def __getitem__(self, hours: slice | Ints) -> "Conditions":
        return Conditions(*(getattr(self, field.name)[hours] for field in fields(self)))

    def to_dict(self) -> dict[str, Any]:
        """As JSON-able lists."""
        return {field.name: getattr(self, field.name).tolist() for field in fields(self)}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Conditions":
        """The inverse of `to_dict`."""
        hour = np.array(data["hour"], dtype=np.intp)
        return cls(hour, *(np.array(data[field.name], dtype=float) for field in fields(cls)[1:]))


def conditions(case: Case, year: int, hour: Ints, demand_factor: float = 1.0) -> Conditions:
    """The case's conditions in `year`. Hours past its end wrap round to its start."""
    settings, loads, hour = case.settings, case.loads, hour % case.hours
    economics = settings.economics
    row = {name: position for position, name in enumerate(case.shapes)}
    table = np.array([values[hour] for values in case.shapes.values()]).reshape(-1, len(hour))

    def demand_pu(names: list[str], rate: float) -> Floats:
        grown: Floats = table.T * (demand_factor * growth(rate, year))
        return grown.take(np.array([row[name] for name in names], dtype=np.intp), axis=1)

    p_mw = demand_pu(list(loads.shape), economics.load_growth)
    q_mvar = p_mw * loads.q_mvar
    p_mw *= loads.p_mw
    level = np.full(len(loads.bus), demand_factor * growth(economics.load_growth, year))
    for power, profiled in ((p_mw, loads.p_profile), (q_mvar, loads.q_profile)):
        case.profiles.overlay(power, profiled.times(level), hour)
        power[:, loads.from_year > year] = 0.0
    customers = demand_pu([each.shape for each in settings.heat_customers], economics.heat_growth)
    on_site = demand_pu([each.heat_shape for each in settings.microgrids], economics.heat_growth)
    return Conditions(
        hour,
        case.series["price"][hour] * growth(economics.price_growth, year),
        case.series["temperature"][hour],
        case.series["irradiance"][hour],
        case.series["wind_speed"][hour],
        p_mw,
        q_mvar,
        customers * case.heat_peak_mw,
        on_site * np.array([each.heat_peak_mw for each in settings.microgrids]),
    )


def year_in_parts(case: Case, year: int) -> Iterator[Conditions]:
    """The year's hours in order and in whole days, few enough at a time for a town's loads."""
    size = 24 * max(_CELLS_AT_ONCE // (24 * max(len(case.loads.bus), 1)), 1)
    for start in range(0, case.hours, size):
        yield conditions(case, year, np.arange(start, min(start + size, case.hours)))
