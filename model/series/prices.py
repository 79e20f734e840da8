"""A seeded model of day-ahead prices, shaped like the German ones."""

from functools import lru_cache

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.series.calendar import Calendar
from dcnep.model.series.shapes import power_profile
from dcnep.model.series.standard_data import reference_year

MEAN_EUR_PER_MWH = 86.0
WEATHER = "try04"

# Price relative to its mean, for each unit of a driver.
_PER_COMMERCE, _PER_HOUSEHOLDS, _PER_WIND, _PER_SUN = 0.34, 0.30, -1.0, -0.95
_WEEKEND, _AUTUMN, _RAMPS = -0.14, 0.16, 0.07
# Standard deviation and memory in hours of fuel prices, of outages and trade, and of the rest.
_NOISES = ((0.14, 500.0), (0.10, 30.0), (0.10, 4.0))
_NEGATIVE_SHARE = 0.02
_SPIKES_A_YEAR = 10


@lru_cache(maxsize=4)
def synthetic_prices(calendar: Calendar, seed: int) -> Floats:
    """Hourly prices with a mean of 1: demand less wind and sun, plus noise and spikes.

    The cheapest 2 % of hours are pulled below zero, as when inflexible plants pay to stay on.
    Callers must not change the result.
    """
    random = np.random.default_rng(seed)
    weather = reference_year(WEATHER)
    wind, sun = (
        calendar.align_typical(weather[name].to_numpy()) for name in ("wind_speed", "irradiance")
    )
    day, hour = calendar.clock.dayofyear.to_numpy(), calendar.clock.hour.to_numpy()
    # A country's wind and sun are smoother than one station's, and turbines have a rating.
    national_wind = _smooth(np.minimum(wind / 9.0, 1.0) ** 2, 9)
    drivers = (
        _PER_COMMERCE * power_profile("g0", calendar)
        + _PER_HOUSEHOLDS * power_profile("h0", calendar)
        + _PER_WIND * national_wind
        + _PER_SUN * _smooth(sun / 1000, 3)
        + np.where(calendar.clock.dayofweek >= 5, _WEEKEND, 0.0)
        + _RAMPS * np.cos(2 * np.pi * (hour - 7) / 12)  # plants start for morning and evening
        + _AUTUMN * np.cos(2 * np.pi * (day - 260) / 365)
    )
    price = 1 + drivers - drivers.mean()
    for deviation, memory_h in _NOISES:
        price += deviation * _noise(random, calendar.hours, memory_h)

    floor, knee = np.quantile(price, [_NEGATIVE_SHARE, 5 * _NEGATIVE_SHARE])
    price = np.where(price < knee, knee * (price - floor) / (knee - floor), price)
    tight = np.flatnonzero(price > np.quantile(price, 0.97))
    spikes = np.zeros(calendar.hours)
    spikes[random.choice(tight, _SPIKES_A_YEAR)] = random.uniform(0.5, 2.0, _SPIKES_A_YEAR)
    price += np.convolve(spikes, [0.5, 1.0, 0.5], "same")
    return np.asarray(price / price.mean())


def _smooth(values: Floats, hours: int) -> Floats:
    return np.convolve(np.pad(values, hours // 2, "edge"), np.full(hours, 1 / hours), "valid")


def _noise(random: np.random.Generator, hours: int, memory_h: float) -> Floats:
    """First-order autoregressive noise, wrapped round the year, with mean 0 and deviation 1."""
    response = np.fft.rfft(np.exp(-np.arange(hours) / memory_h))
    noise = np.fft.irfft(np.fft.rfft(random.standard_normal(hours)) * response, hours)
    return np.asarray((noise - noise.mean()) / noise.std())
