"""Standard load shapes after BDEW, on the local clock and scaled to a peak of 1."""

from functools import lru_cache

import numpy as np
import pandas as pd

from dcnep.model.arrays import Floats, Ints
from dcnep.model.errors import InputError, Problem, nearest
from dcnep.model.series.calendar import Calendar
from dcnep.model.series.standard_data import bdew_table

STANDARD_SHAPES = {
    "residential": "Households (BDEW H0 with its seasonal factor)",
    "commercial": "Trade and commerce in general (BDEW G0)",
    "office": "Business on weekdays from 8 to 18 h (BDEW G1)",
    "industrial": "Industry with a day shift (assumed: 2/3 of the energy as BDEW G3, 1/3 as G1)",
    "continuous": "Business that runs round the clock (BDEW G3)",
    "agriculture": "Farms (BDEW L0)",
    "constant": "The same in every hour",
    "heat_residential": "Space heat and hot water in blocks of flats (BDEW gas profile MFH)",
    "heat_commercial": "Space heat and hot water in trade and services (BDEW gas profile GHD)",
    "heat_industrial": "Heat in metal and vehicle works (BDEW gas profile GMK)",
    "heat_process": "Process heat (assumed: half constant, half BDEW gas profile GWA, laundries)",
}

_POWER_MIXES = {
    "residential": {"h0": 1.0},
    "commercial": {"g0": 1.0},
    "office": {"g1": 1.0},
    "industrial": {"g3": 2 / 3, "g1": 1 / 3},
    "continuous": {"g3": 1.0},
    "agriculture": {"l0": 1.0},
}
# Profile, building class (11 is the German average) and the share of energy that is constant.
_HEAT_PROFILES = {
    "heat_residential": ("MFH", 11, 0.0),
    "heat_commercial": ("GHD", 0, 0.0),
    "heat_industrial": ("GMK", 0, 0.0),
    "heat_process": ("GWA", 0, 0.5),
}
_LEAST_HEAT = 0.01  # of the peak; assumed, for the circulation of hot water
_SEASONAL_H0 = (-3.92e-10, 3.2e-7, -7.02e-5, 2.1e-3, 1.24)  # polynomial in the day of the year


def standard_shape(name: str, calendar: Calendar, temp_degc: Floats) -> Floats:
    """The hourly shape `name`. Only the heat shapes depend on the air temperature."""
    if name not in STANDARD_SHAPES:
        raise InputError(Problem(f"The shape {name!r} is unknown", nearest(name, STANDARD_SHAPES)))
    if name in _HEAT_PROFILES:
        profile, building_class, constant = _HEAT_PROFILES[name]
        heat = _heat(profile, building_class, calendar, temp_degc)
        shape = (1 - constant) * heat + constant * heat.mean()
        shape = np.maximum(shape, _LEAST_HEAT * shape.max())
    elif name in _POWER_MIXES:
        mix = _POWER_MIXES[name].items()
        shape = np.sum([share * power_profile(code, calendar) for code, share in mix], axis=0)
    else:
        shape = np.ones(calendar.hours)
    return np.asarray(shape / shape.max())


@lru_cache(maxsize=32)
def power_profile(code: str, calendar: Calendar) -> Floats:
    """A BDEW electricity profile with a mean of 1, by season, weekday and hour. It is shared."""
    table = bdew_table("selp_series")
    typical = np.array(
        [
            table[code].to_numpy()[table.period == season].reshape(7, 24, 4).mean(axis=2)
            for season in ("winter", "transition", "summer")
        ]
    )
    clock = calendar.clock
    dates = clock + pd.Timedelta(days=182 if calendar.latitude_deg < 0 else 0)
    period = np.searchsorted([321, 515, 915, 1101], 100 * dates.month + dates.day, side="right")
    profile = typical[np.array([0, 1, 2, 1, 0])[period], _weekdays(calendar), clock.hour]
    if code == "h0":
        profile = profile * np.polyval(_SEASONAL_H0, dates.dayofyear.to_numpy())
    return np.asarray(profile / profile.mean())


def _heat(profile: str, building_class: int, calendar: Calendar, temp_degc: Floats) -> Floats:
    """h(T) F(weekday) SF(hour, T), with h = A / (1 + (B / (T - 40))^C) + D.

    T is the mean temperature of the day and the three before, weighted 8 : 4 : 2 : 1.
    """
    clock, weekdays = calendar.clock, _weekdays(calendar)
    day = (clock.dayofyear - 1).to_numpy()
    daily = np.bincount(day, temp_degc) / np.bincount(day)
    weighted = np.sum([np.roll(daily, ago) / 2**ago for ago in range(4)], axis=0) / 1.875
    temp = np.minimum(weighted, 39.0)[day]  # h has reached D well before its pole at 40 °C

    sigmoids, hours = (
        table[(table.shlp_type == profile) & (table.building_class == building_class)]
        for table in (bdew_table("shlp_sigmoid_factors"), bdew_table("shlp_hour_factors"))
    )
    a, b, c, d = sigmoids[sigmoids.wind_impact == 0].filter(like="parameter").iloc[0]
    days = bdew_table("shlp_weekday_factors")
    by_weekday = days[days.shlp_type == profile].wochentagsfaktor.to_numpy()
    by_hour = hours.sort_values(["weekday", "hour_of_day"]).filter(like="temp_").to_numpy()
    by_hour = np.broadcast_to(by_hour.reshape(-1, 24, 10), (7, 24, 10))
    band = np.searchsorted(np.arange(-15, 26, 5), temp)
    level = a / (1 + (b / (temp - 40)) ** c) + d
    return np.asarray(level * by_weekday[weekdays] * by_hour[weekdays, clock.hour, band])


@lru_cache(maxsize=8)
def _weekdays(calendar: Calendar) -> Ints:
    """0 for Monday. Holidays count as Sundays: Germany's on its clock, else two common ones."""
    year, clock = calendar.year, calendar.clock
    holidays = [pd.Timestamp(year, 1, 1), pd.Timestamp(year, 12, 25)]
    if str(calendar.zone) == "Europe/Berlin":
        easter = holidays[0] + pd.offsets.Easter()
        holidays += [easter + pd.Timedelta(days=days) for days in (-2, 1, 39, 50)]
        holidays += [pd.Timestamp(year, *date) for date in ((5, 1), (10, 3), (12, 26))]
    return np.where(clock.normalize().isin(holidays), 6, clock.dayofweek).astype(np.intp)
