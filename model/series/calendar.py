"""The planning year, and how series of other years are aligned with it."""

import datetime as dt
from calendar import isleap
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from dcnep.model.arrays import Floats
from dcnep.model.io.time.zones import parse_zone
from dcnep.model.record import Record

_HOUR = pd.Timedelta(hours=1)
_WEEK = pd.Timedelta(days=7)
_LEAST_HOURS = 364 * 24


class Calendar(Record):
    """The hours and the place of a planning year. A planning day is 24 consecutive hours."""

    year: int = Field(default=2025, ge=1950, le=2200)
    """The year whose weekdays and clock changes every planning year has."""
    time_zone: str = "Europe/Berlin"
    """The local clock, such as "Europe/Berlin" or "UTC+1"."""
    latitude_deg: float = Field(default=52.38, ge=-90, le=90)
    """Degrees north, for the position of the sun."""
    longitude_deg: float = Field(default=13.07, ge=-180, le=180)
    """Degrees east, for the position of the sun."""

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        parse_zone(name)
        return name

    @property
    def days(self) -> int:
        return 366 if isleap(self.year) else 365

    @property
    def hours(self) -> int:
        return 24 * self.days

    @property
    def zone(self) -> dt.tzinfo:
        return parse_zone(self.time_zone)

    @property
    def index(self) -> pd.DatetimeIndex:
        """The start of every hour in UTC, from local midnight of 1 January."""
        return _stamps(self)[0]

    @property
    def clock(self) -> pd.DatetimeIndex:
        """The local time at the start of every hour."""
        return _stamps(self)[1]

    def source_year(self, values: pd.Series) -> int:
        """The year to take: the calendar's own, else the last whole one, else the fullest."""
        counts = values.index.tz_convert(self.zone).year.value_counts().sort_index()
        whole = list(counts.index[counts >= _LEAST_HOURS])
        return int(self.year if self.year in whole else whole[-1] if whole else counts.idxmax())

    def shift_days(self, year: int) -> int:
        """Day n of the calendar has the weekday of day n + shift of `year`; shift is -3 to 3."""
        apart = (dt.date(self.year, 1, 1) - dt.date(year, 1, 1)).days
        return (apart + 3) % 7 - 3

    def align(
        self, values: pd.Series, year: int | None = None, *, follow_clock: bool = True
    ) -> Floats:
        """Lay hourly values, indexed by UTC interval starts, onto the calendar.

        Each day takes the nearest day of the source year that has the same weekday. Days that
        this pushes over either end of the year take the day one week further in. Prices and
        loads follow the local clock; weather (`follow_clock=False`) follows the sun. Twelve
        months that straddle New Year give each day from the year that has it.
        Raises ValueError("cause. Remedy.") if the values do not cover a year.
        """
        chosen = year or self.source_year(values)
        inside = values[values.index.tz_convert(self.zone).year == chosen]
        sources = [chosen, chosen - 1, chosen + 1]
        if len(inside) >= _LEAST_HOURS or year is not None:
            values, sources = inside, [chosen]
        if len(values) < _LEAST_HOURS:
            raise ValueError(
                f"The series covers {len(values) / 24:.4g} days{f' of {year}' if year else ''}, "
                "and a study needs a year. Give twelve whole months, or a built-in `source`."
            )
        result = np.full(self.hours, np.nan)
        for weeks in (0, 1, -1):
            for source in sources:
                first = dt.date(source, 1, 1) + dt.timedelta(self.shift_days(source))
                shift = pd.Timedelta(first - dt.date(self.year, 1, 1)) + weeks * _WEEK
                missing = np.isnan(result)
                if missing.any():
                    taken = values.reindex(self._shifted(shift, follow_clock)).to_numpy()
                    result[missing] = taken[missing]
        if np.isnan(result).any():
            raise ValueError("The series has gaps. Give a value for every hour.")
        return result

    def align_typical(self, values: Floats, first_utc: pd.Timestamp | None = None) -> Floats:
        """Lay the 8760 hours of a typical year onto the calendar by date.

        29 February repeats the 28th. The values start at `first_utc`, a time near New Year, or
        else at midnight of local standard time.
        """
        if len(values) != 8760:
            raise ValueError(
                f"The typical year has {len(values)} hours, not 8760. Give the whole year."
            )
        offsets = self.clock - self.index.tz_localize(None)
        if first_utc is None:
            late = (offsets[0] - offsets.min()) // _HOUR  # southern summer time at New Year
        else:
            new_year = pd.Timestamp((first_utc + _WEEK).year, 1, 1, tz="UTC")
            late = (first_utc + offsets[0] - new_year) // _HOUR
        days = np.roll(values, late).reshape(365, 24)
        return (np.insert(days, 59, days[58], axis=0) if self.days == 366 else days).ravel()

    def _shifted(self, shift: pd.Timedelta, follow_clock: bool) -> Any:
        if not follow_clock:
            return self.index + shift
        clock = self.clock
        local = (clock + shift).tz_localize(
            self.zone, ambiguous=~clock.duplicated(), nonexistent="shift_forward"
        )
        return local.tz_convert("UTC")


@lru_cache(maxsize=8)
def _stamps(calendar: Calendar) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    start = dt.datetime(calendar.year, 1, 1, tzinfo=calendar.zone).astimezone(dt.UTC)
    index = pd.date_range(start, periods=calendar.hours, freq="h")
    return index, index.tz_convert(calendar.zone).tz_localize(None)
