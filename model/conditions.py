"""Weather, prices and demand for a run of hours."""

from collections.abc import Iterator, Mapping, Sequence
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
    year: Ints
    """Of the plan, and the same in every hour."""

    def __len__(self) -> int:
        return len(self.hour)

    def __getitem__(self, hours: slice | Ints) -> "Conditions":
        return Conditions(*(getattr(self, field.name)[hours] for field in fields(self)))

    def to_dict(self) -> dict[str, Any]:
        """As JSON-able lists, without the year."""
        return {field.name: getattr(self, field.name).tolist() for field in fields(self)[:-1]}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], year: int) -> "Conditions":
        """The inverse of `to_dict`."""
        hour = np.array(data["hour"], dtype=np.intp)
        values = {each.name: np.array(data[each.name], dtype=float) for each in fields(cls)[1:-1]}
        return cls(hour=hour, year=np.full(len(hour), year), **values)


def conditions(case: Case, year: int, hour: Ints, demand_factor: float = 1.0) -> Conditions:
    """The case's conditions in `year`. Hours past its end wrap round to its start."""
    settings, loads, hour = case.settings, case.loads, hour % case.hours
    economics = settings.economics
    row = {name: position for position, name in enumerate(case.shapes)}
    table = np.array([values[hour] for values in case.shapes.values()]).reshape(-1, len(hour))

    def demand_pu(names: list[str], level: float | Floats) -> Floats:
        shaped: Floats = table.T.take(
            np.array([row[name] for name in names], dtype=np.intp), axis=1
        )
        shaped *= level
        return shaped

    level = demand_factor * loads.levels[year]
    p_mw = demand_pu(list(loads.shape), level)
    q_mvar = p_mw * loads.q_mvar
    p_mw *= loads.p_mw
    for power, profiled in ((p_mw, loads.p_profile), (q_mvar, loads.q_profile)):
        case.profiles.overlay(power, profiled.times(level), hour)
        power[:, loads.from_year > year] = 0.0
    heat = demand_factor * growth(economics.heat_growth, year)
    customers = demand_pu([each.shape for each in settings.heat_customers], heat)
    on_site = demand_pu([each.heat_shape for each in settings.microgrids], heat)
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
        np.full(len(hour), year),
    )


def extreme_years(case: Case, years: Sequence[int], highest: bool) -> list[int]:
    """Of consecutive years, those in which some bus may see its highest, or lowest, net demand.

    Between the turns of the paths every level only rises or only falls. A year is left out if
    another is as extreme at every load and generator; of equal years, the last stays.
    """
    loads, generators = case.loads.levels, case.generators.levels
    turning = (loads.turning_years | generators.turning_years).intersection(years)
    sign = 1 if highest else -1
    levels = {
        year: sign * np.concatenate([loads[year], -generators[year]])
        for year in sorted({years[0], years[-1], *turning})
    }

    def outdoes(other: int, year: int) -> bool:
        more = levels[other] - levels[year]
        return bool((more >= 0).all() and (more.any() or other > year))

    return [year for year in levels if not any(outdoes(other, year) for other in levels)]


def year_in_parts(case: Case, year: int) -> Iterator[Conditions]:
    """The year's hours in order and in whole days, few enough at a time for a town's loads."""
    size = 24 * max(_CELLS_AT_ONCE // (24 * max(len(case.loads.bus), 1)), 1)
    for start in range(0, case.hours, size):
        yield conditions(case, year, np.arange(start, min(start + size, case.hours)))
