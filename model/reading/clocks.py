"""Which cells of a row give its time stamp."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from dcnep.model.reading.numbers import is_number
from dcnep.model.reading.sheets import Row, cell_at
from dcnep.model.reading.stamps import Stamp, is_range, parse_count, parse_stamp, parse_time
from dcnep.model.reading.units import key, split_brackets

_TIME_WORD = re.compile(r"time|date|datum|zeit|stamp|epoch|unix|utc", re.IGNORECASE)
_HOUR_WORD = re.compile(r"(hour|hr|stunde|hora|heure|he|hh|time|zeit|uhrzeit)(end.*|ofday|utc)?")
_END_WORD = re.compile(r"(?<![a-z])(end|ending|ende|bis|to|until|he)(?![a-z])|endtime", re.I)
_START_WORD = re.compile(r"start|begin|(?<![a-z])(von|from)(?![a-z])", re.IGNORECASE)
_PART_WORDS = ("year|jahr|yyyy|yr", "month|monat|mm|mo", "day|tag|dd|dy", "hour|stunde|hh|hr")


@dataclass(frozen=True)
class Clock:
    """How a row's cells give its stamp. `positions` are the cells that this uses."""

    read: Callable[[list[str]], Stamp | None]
    positions: tuple[int, ...]


def find_clock(rows: list[Row]) -> tuple[int, Clock] | None:
    """The first data row, and how it gives its stamp.

    A title may hold a date too, so a data row has a number beside its stamp or starts a run of
    stamps.
    """
    for start, (_, cells) in enumerate(rows):
        headers = [above for _, above in rows[max(0, start - 3) : start]]
        following = [row for _, row in rows[start : start + 5]]
        for clock in _clocks(following, headers):
            read = [clock.read(row) is not None for row in following]
            if read[0] and (all(read) or (any(read[1:]) and _has_number(cells, clock))):
                # Rows just above whose stamps are only mistyped are data, and get reported.
                while start and _is_mistyped(rows[start - 1][1], clock, len(cells)):
                    start -= 1
                return start, clock
    return None


def _has_number(cells: list[str], clock: Clock) -> bool:
    return any(is_number(cell) for at, cell in enumerate(cells) if at not in clock.positions)


def _is_mistyped(cells: list[str], clock: Clock, width: int) -> bool:
    stamp = cell_at(cells, clock.positions[0])
    return len(cells) == width and stamp[:1].isdigit() and _has_number(cells, clock)


def _clocks(rows: list[list[str]], headers: list[list[str]]) -> list[Clock]:
    """The ways in which the first of `rows` might give a stamp, the likeliest first."""
    cells = rows[0][:30]
    for header in headers:
        keys = [key(name) for name in header[:30]]
        parts = [
            next((at for at, name in enumerate(keys) if re.fullmatch(words, name)), None)
            for words in (*_PART_WORDS, "minute|min")
        ]
        if None not in parts[:4]:
            return [parts_clock(tuple(at for at in parts if at is not None))]
    names = [" ".join(cell_at(header, at) for header in headers) for at in range(len(cells))]
    # Of several stamps in a row, one in UTC is the surest, and a start is better than an end.
    order = sorted(
        range(len(cells)),
        key=lambda at: ("utc" not in names[at].lower(), bool(_END_WORD.search(names[at]))),
    )
    clocks = [
        _cell_clock(at, parse_stamp, rows, headers, order)
        for at in order
        if parse_stamp(cells[at])
        and (not cells[at].isdigit() or at < 2 or _TIME_WORD.search(names[at]))
    ]
    clocks.sort(key=lambda clock: getattr(clock.read(cells), "seconds", None) is None)
    counts = [at for at in order if _TIME_WORD.search(names[at]) and parse_count(cells[at])]
    return clocks + [_cell_clock(at, parse_count, rows, headers, order) for at in counts]


def parts_clock(positions: tuple[int, ...]) -> Clock:
    """A stamp spread over year, month, day, hour and perhaps minute."""

    def read(cells: list[str]) -> Stamp | None:
        parts = [cell_at(cells, at).removesuffix(".0") for at in positions]
        if not all(re.fullmatch(r"[0-9]{1,4}", part) for part in parts):
            return None
        year, month, day, hour, minute = [*map(int, parts), 0][:5]
        return Stamp(year, month, day, 3600 * hour + 60 * minute)

    return Clock(read, positions)


def _cell_clock(
    at: int,
    parse: Callable[[str], Stamp | None],
    rows: list[list[str]],
    headers: list[list[str]],
    order: list[int],
) -> Clock:
    """The stamp in one cell, with the time from another if the cell gives only a date."""
    stamps = [parse(cell_at(row, at)) for row in rows]
    times = [
        other
        for other in order
        if other != at
        and parse_time(rows[0][other])
        and (
            ":" in rows[0][other]
            or any(_HOUR_WORD.fullmatch(key(split_brackets(cell_at(h, other))[0])) for h in headers)
        )
    ]
    if not times or any(stamp and stamp.seconds for stamp in stamps):
        return Clock(lambda cells: parse(cell_at(cells, at)), (at,))

    def read(cells: list[str]) -> Stamp | None:
        date, time = parse(cell_at(cells, at)), parse_time(cell_at(cells, times[0]))
        return replace(date, seconds=time[0], offset_min=time[1]) if date and time else None

    return Clock(read, (at, times[0]))


def labelling(said: str, rows: list[Row], clock: Clock) -> str | None:
    """Whether stamps are the "start" or "end" of their interval, if the header `said` so."""
    cells = rows[0][1]
    if any(is_range(cell_at(cells, at)) for at in clock.positions) or _START_WORD.search(said):
        return "start"
    return "end" if _END_WORD.search(said) else None
