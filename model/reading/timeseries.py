"""Time series from files as people download and save them."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from dcnep.model.arrays import Floats, Ints
from dcnep.model.errors import InputError, Problem
from dcnep.model.reading.faults import problems_from, split_remedy
from dcnep.model.reading.layout import Column, Fit, Layout, choose_column, find_layout, series_fit
from dcnep.model.reading.numbers import NumberStyle, is_missing
from dcnep.model.reading.options import SeriesOptions
from dcnep.model.reading.sheets import Sheet, cell_at, read_sheet
from dcnep.model.reading.stamps import parse_stamp
from dcnep.model.reading.text import refusal
from dcnep.model.reading.timeline import (
    ZONE_OPTION,
    Stamped,
    Timeline,
    exists,
    find_timeline,
    interval_lengths,
)
from dcnep.model.reading.units import agrees, parse_unit
from dcnep.model.reading.zones import parse_zone

_MOST_PROBLEMS = 200
_HOUR = pd.Timedelta(hours=1)


@dataclass(frozen=True)
class RawSeries:
    """One column as read: `values` on UTC interval starts, each `lengths_h` long.

    `unit` is empty if the file gives none, and `notes` say what had to be inferred. A `typical`
    year joins months of different years, so its weekdays mean nothing.
    """

    values: pd.Series
    lengths_h: Floats
    column: str
    unit: str
    notes: tuple[str, ...] = ()
    typical: bool = False

    def summary(self) -> dict[str, Any]:
        """The rows with a value, their first and last start, their step and their sum."""
        step = round(float(self.lengths_h.min()) * 60, 6)
        return {
            "rows": len(self.values),
            "first_utc": _shown(self.values.index[0]),
            "last_utc": _shown(self.values.index[-1]),
            "step_minutes": int(step) if step.is_integer() else step,
            "sum": float(f"{self.values.sum():.14g}"),
        }

    def hourly(self, origin: pd.Timestamp, *, energy: bool = False) -> pd.Series:
        """Means over the whole hours that line up with `origin`, with gaps filled by a line.

        Values that are the `energy` of their interval become power. An interval counts in the
        hour in which it starts.
        """
        index = self.values.index
        step = pd.Timedelta(seconds=round(self.lengths_h.min() * 3600))
        rates = self.values / self.lengths_h if energy else self.values
        parts = np.rint(self.lengths_h / self.lengths_h.min()).astype(int)
        within = np.arange(parts.sum()) - np.repeat(parts.cumsum() - parts, parts)
        fine = pd.Series(rates.to_numpy().repeat(parts), index.repeat(parts) + within * step)
        fine = fine.reindex(pd.date_range(index[0], fine.index[-1], freq=step)).interpolate()
        return fine.groupby(origin + (fine.index - origin) // _HOUR * _HOUR).mean()


def read_series(
    path: Path, column: str | None = None, time_zone: str | None = None, **options: Any
) -> RawSeries:
    """Read one column of a CSV, xlsx or weather file. `options` are those of `SeriesOptions`."""
    try:
        settled = SeriesOptions(column=column, time_zone=time_zone, **options)
    except ValidationError as error:
        raise InputError(*problems_from(error, SeriesOptions, str(path))) from error
    return read_with(Path(path), settled)


def read_with(
    path: Path, options: SeriesOptions, fit: Fit | None = None, case_zone: str | None = None
) -> RawSeries:
    """Read a series for a case: `fit` picks among columns, and `case_zone` is the last resort."""
    sheet = read_sheet(path, options, series_fit)
    layout = find_layout(sheet)
    column = choose_column(layout, options.column, fit, sheet.file)
    values, unit, problems = _values(sheet, layout, column, options.decimal)
    rows = [number for number, _ in layout.rows]
    if layout.clock is None:
        timeline = _counted(sheet.file, rows, options, case_zone)
    else:
        stamps = [layout.clock.read(cells) for _, cells in layout.rows]
        problems += _stamp_problems(sheet.file, layout, stamps, options)
        if problems:
            raise InputError(*problems[:_MOST_PROBLEMS])
        stamped = Stamped(sheet.file, [s for s in stamps if s], rows, ~np.isnan(values))
        timeline = find_timeline(stamped, layout, options, case_zone)
    if problems:
        raise InputError(*problems[:_MOST_PROBLEMS])
    raw = _checked(sheet.file, column.name, timeline, values, np.array(rows), options.fill_gaps_h)
    notes = (*sheet.notes, *timeline.notes, *raw.notes)
    if options.unit and unit and parse_unit(options.unit) != parse_unit(unit):
        notes += (f"The file says {unit}, and was read as {options.unit} as told.",)
    return replace(raw, unit=options.unit or unit, notes=notes)


def _values(
    sheet: Sheet, layout: Layout, column: Column, decimal: str | None
) -> tuple[Floats, str, list[Problem]]:
    """The column's numbers, NaN where there is none, and their unit."""
    cells = [cell_at(row, column.position) for _, row in layout.rows]
    others = [cell_at(row, c.position) for _, row in layout.rows[:200] for c in layout.columns]
    style = NumberStyle.of(cells + others, sheet.delimiter, decimal)
    values, unit, problems = np.full(len(cells), np.nan), column.unit, []
    for at, cell in enumerate(cells):
        if is_missing(cell):
            continue
        try:
            value, written = style.read(cell)
            unit = unit or (written if parse_unit(written) else "")
            if written and not agrees(written, unit):
                raise ValueError(f"{cell!r} is not in the column's unit. Write the number alone.")
            values[at] = np.nan if value == column.absent else value
        except ValueError as error:
            row = layout.rows[at][0]
            problems.append(Problem(*split_remedy(str(error)), sheet.file, row, column.name))
            if len(problems) >= _MOST_PROBLEMS:
                break
    return values, unit, problems


def _stamp_problems(
    file: str, layout: Layout, stamps: list[Any], options: SeriesOptions
) -> list[Problem]:
    positions = layout.clock.positions if layout.clock else ()
    problems = [
        Problem(
            f"{' '.join(cell_at(cells, at) for at in positions)[:60]!r} is not a time stamp",
            "Write it like the others, or remove the row.",
            file,
            number,
        )
        for (number, cells), stamp in zip(layout.rows, stamps, strict=True)
        if stamp is None
    ]
    if options.start or options.step_minutes:
        problems.append(Problem("The file has stamps", "Remove `start` and `step_minutes`.", file))
    return problems


def _counted(file: str, rows: list[int], options: SeriesOptions, case_zone: str | None) -> Timeline:
    """The timeline of a file without stamps. An empty row among its values is a gap."""
    stamp = parse_stamp(options.start or "")
    date = stamp.date() if stamp and not stamp.either_order else None
    if stamp is None or date is None:
        remedy = 'Add a column of stamps, or give `start` ("2025-01-01 00:00") and `step_minutes`.'
        raise refusal(file, f"The {len(rows)} rows have no time stamps that can be read", remedy)
    clock = pd.Timestamp(date) + pd.Timedelta(seconds=stamp.seconds or 0)
    if stamp.offset_min is not None:
        first = clock.tz_localize("UTC") - pd.Timedelta(minutes=stamp.offset_min)
    elif zone := options.time_zone or case_zone:
        first = clock.tz_localize(parse_zone(zone), ambiguous=True, nonexistent="shift_forward")
    else:
        raise refusal(file, "`start` names no time zone", f"Name it with {ZONE_OPTION}.")
    step = 60 * (options.step_minutes or 60)
    return Timeline(int(first.timestamp()) + step * (np.array(rows) - rows[0]))


def _checked(
    file: str, column: str, timeline: Timeline, values: Floats, rows: Ints, fill_h: float | None
) -> RawSeries:
    """The values in order of time, unless they overlap or have gaps beyond `fill_h`."""
    real = np.flatnonzero(exists(timeline.starts))
    real = real[np.argsort(timeline.starts[real], kind="stable")]
    filled = ~np.isnan(values[real])
    if not filled.any():
        raise refusal(file, "The column has no values", "Choose another `column`.", field=column)
    lengths = interval_lengths(timeline.starts[real])[filled] if len(real) > 1 else np.array([3600])
    kept = real[filled]
    starts = timeline.starts[kept]
    index = pd.to_datetime(starts, unit="s", utc=True)
    gaps = np.diff(starts) - lengths[:-1]
    problems = [
        Problem(*fault, file, int(rows[kept[at + 1]]), column)
        for at in np.flatnonzero(gaps)[: 100 * _MOST_PROBLEMS]
        if (fault := _fault(index[at], int(lengths[at]), int(gaps[at]), fill_h or 0.0))
    ]
    if 3600 % lengths.min():
        message = f"A step of {lengths.min() / 60:g} minutes does not divide an hour"
        problems.append(Problem(message, "Resample the series to hours or quarter hours.", file))
    if gaps.sum() > lengths.sum() and not problems:
        problems.append(Problem("Most of the series is gaps", "Give a fuller series.", file))
    if problems:
        raise InputError(*problems[:_MOST_PROBLEMS])
    notes = []
    if gaps.any():
        notes.append(f"{gaps.sum() / 3600:g} h of gaps are filled by straight lines.")
    if ends := int(filled.argmax() + filled[::-1].argmax()):
        notes.append(f"{ends} rows without a value at the start or end were left out.")
    series = pd.Series(values[kept], index, name=column)
    return RawSeries(series, lengths / 3600, column, "", tuple(notes), timeline.typical)


def _fault(start: pd.Timestamp, length: int, gap: int, fill_h: float) -> tuple[str, str] | None:
    """What is wrong with `gap` seconds between the interval at `start` and the next."""
    zone_hint = f"If the clock changes there, name the zone with {ZONE_OPTION}."
    if gap == -length:
        return f"The time {_shown(start)} stands twice", f"Remove one row. {zone_hint}"
    if gap % length:
        message = f"The stamp after {_shown(start)} is off the step of {length / 60:g} minutes"
        return message, "Correct it, or resample the series to one step."
    if gap <= 3600 * fill_h:
        return None
    message = f"{gap / 3600:g} h have no value from {_shown(start + pd.Timedelta(seconds=length))}"
    remedy = f"Add the values, or set `fill_gaps_h` to {np.ceil(gap / 3600):g} to interpolate."
    if gap > 168 * 3600:
        remedy = "Add the values, or correct the stamp."
    return message, f"{remedy} {zone_hint}" if gap == 3600 else remedy


def _shown(time: pd.Timestamp) -> str:
    return f"{time:%Y-%m-%dT%H:%MZ}"
