"""Where a series file keeps its header, its stamps and its values, and what it says of them."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise, takewhile

from dcnep.model.errors import nearest
from dcnep.model.reading.clocks import Clock, find_clock, labelling, parts_clock
from dcnep.model.reading.numbers import is_missing, is_number
from dcnep.model.reading.sheets import SAMPLE_ROWS, Row, Sheet, cell_at
from dcnep.model.reading.text import refusal
from dcnep.model.reading.units import agrees, key, parse_unit, split_brackets, split_suffix, unit_of
from dcnep.model.reading.zones import marked_zone

Fit = Callable[[str, str], int]
"""How well a column's header and unit suit what is wanted; 0 for not at all."""

# Field number in the EnergyPlus weather format: name, unit, and its mark for "no value".
_EPW_FIELDS = {
    7: ("dry bulb temperature", "degC", 99.9),
    8: ("dew point temperature", "degC", 99.9),
    9: ("relative humidity", "%", 999.0),
    10: ("station pressure", "Pa", 999999.0),
    14: ("global horizontal radiation", "Wh/m2", 9999.0),
    15: ("direct normal radiation", "Wh/m2", 9999.0),
    16: ("diffuse horizontal radiation", "Wh/m2", 9999.0),
    21: ("wind direction", "degrees", 999.0),
    22: ("wind speed", "m/s", 999.0),
}
_DWD_UNITS = {"F": "m/s", "FF": "m/s", "TT_TU": "degC", "FG_LBERG": "J/cm2"}
_PVGIS_UNITS = {"T2m": "degC", "WS10m": "m/s", "G(h)": "W/m2", "G(i)": "W/m2", "P": "W"}


@dataclass(frozen=True)
class Column:
    """A column of values. `absent` is the number that stands for "no value", if any does."""

    position: int
    name: str
    unit: str = ""
    absent: float | None = None


@dataclass(frozen=True)
class Layout:
    """The data rows of a file and what it says about them.

    `zone` is the zone that it marks, `zone_is_sure` whether that is beyond doubt, and `stamps`
    "start" or "end" if it tells. `weather` formats may hold a typical year.
    """

    rows: list[Row]
    clock: Clock | None
    columns: list[Column] = field(default_factory=list)
    zone: str | None = None
    zone_is_sure: bool = False
    stamps: str | None = None
    weather: bool = False


def series_fit(rows: list[Row]) -> float:
    """How much rows look like a series: stamps and numbers are best, then numbers alone."""
    if _is_epw(rows):
        return 2
    if found := find_clock(rows):
        start, clock = found
        rest = [
            c for _, row in rows[start:] for at, c in enumerate(row) if at not in clock.positions
        ]
        return 2 if any(map(is_number, rest)) else 1
    widths = [len(cells) for _, cells in rows if all(map(is_number, cells))]
    if len(widths) <= len(rows) / 2:
        return 0
    # Rows wider than the header suggest that a decimal comma was taken for the delimiter.
    return 0.5 if len(rows[len(rows) - len(widths) - 1][1]) >= widths[0] else 0.25


def find_layout(sheet: Sheet) -> Layout:
    """Tell titles, header and footer from the data, and read what they say."""
    if _is_epw(sheet.rows):
        return _epw(sheet)
    start, clock = find_clock(sheet.rows[:SAMPLE_ROWS]) or (_first_numbers(sheet), None)
    above = [cells for _, cells in sheet.rows[:start]]
    rows, footer = _data_rows(sheet.rows[start:], clock, above)
    names, units = _header(above, rows, clock)
    for number, cells in rows:
        if names and len(cells) > len(names) and any(map(is_number, cells[len(names) :])):
            remedy = "Put quotation marks round numbers with a comma, or set `delimiter`."
            raise refusal(sheet.file, "The row has more cells than the header", remedy, number)
    layout = Layout(rows, clock, _value_columns(rows, names, units, clock))
    if clock is None:
        return layout
    said = " ".join(f"{cell_at(names, at)} {cell_at(units, at)}" for at in clock.positions)
    titles = [" ".join(cells) for cells in above if cells != names]
    zone, sure = marked_zone(said) or _zone_in_titles(titles) or (None, False)
    layout = replace(layout, zone=zone, zone_is_sure=sure, stamps=labelling(said, rows, clock))
    return _with_publisher(layout, names, above, [" ".join(cells) for _, cells in footer])


def choose_column(layout: Layout, wanted: str | None, fit: Fit | None, file: str) -> Column:
    """The column that `wanted` names, or else the only one, or the one that fits best."""
    columns = layout.columns
    if not columns:
        remedy = "Give a column of numbers beside the stamps; check `delimiter`."
        raise refusal(file, "No column holds numbers", remedy, layout.rows[0][0])
    if wanted is not None:
        found = _named(columns, wanted)
        if not found:
            remedy = nearest(wanted, [column.name for column in columns])
            raise refusal(file, f"There is no column {wanted!r} of numbers", remedy, field="column")
    else:
        scores = [fit(column.name, column.unit) if fit else 0 for column in columns]
        found = [c for c, score in zip(columns, scores, strict=True) if score == max(scores)]
    if len(found) > 1:
        names = ", ".join(repr(column.name) for column in found[:25])
        message = f"{len(found)} columns could be meant: {names}{', ...' * (len(found) > 25)}"
        remedy = "Name one, or give its number, with --column (in a case: `column`)."
        raise refusal(file, message, remedy)
    return found[0]


def _named(columns: list[Column], wanted: str) -> list[Column]:
    want = key(wanted) or wanted
    tests: list[Callable[[Column], bool]] = [
        lambda c: c.name == wanted,
        lambda c: key(c.name) == want,
        lambda c: key(split_suffix(split_brackets(c.name)[0])[0]) == want,
        lambda c: key(re.split(r"[\[(]", c.name)[0]) == want,
        lambda c: wanted == str(c.position + 1),
        lambda c: len(want) > 2 and not want.isdigit() and want in key(c.name),
    ]
    return next((found for test in tests if (found := list(filter(test, columns)))), [])


def _is_epw(rows: list[Row]) -> bool:
    starts = [cells[0].upper() for _, cells in rows[:12]]
    return "LOCATION" in starts and "DATA PERIODS" in starts


def _epw(sheet: Sheet) -> Layout:
    starts = [cells[0].upper() for _, cells in sheet.rows[:12]]
    number, location = sheet.rows[starts.index("LOCATION")]
    rows = sheet.rows[starts.index("DATA PERIODS") + 1 :]
    offset = cell_at(location, 8).replace(",", ".")
    if not rows or not re.fullmatch(r"[+-]?(1[0-4]|0?\d)(\.\d*)?", offset):
        message = "The weather file has no data, or no time zone in the ninth cell of this row"
        raise refusal(sheet.file, message, "Download it again.", number)
    columns = [
        Column(number - 1, f"field {number} ({name})", unit, absent)
        for number, (name, unit, absent) in _EPW_FIELDS.items()
    ]
    return Layout(rows, parts_clock((0, 1, 2, 3)), columns, _utc_plus(offset), True, "end", True)


def _utc_plus(hours: str) -> str:
    minutes = round(60 * float(hours.replace(",", ".")))
    return f"UTC{'-' if minutes < 0 else '+'}{abs(minutes) // 60}:{abs(minutes) % 60:02}"


def _with_publisher(
    layout: Layout, names: list[str], above: list[list[str]], footer: list[str]
) -> Layout:
    """Add what a publisher's format defines and its files do not say."""
    header, keys = " ".join(names), {key(name) for name in names}
    units: dict[str, str] = {}
    absent = None
    zones = [c[3] for c in above if len(c) == 7 and re.fullmatch(r"-?\d\d?([.,]\d+)?", c[3])]
    settings = [dict(zip(*pair, strict=False)) for pair in pairwise(above)]
    offsets = [
        s for d in settings if re.fullmatch(r"-?\d{1,5}", s := d.get("utc_offset_seconds", ""))
    ]
    if "datemmddyyyy" in keys and zones:  # TMY3
        zone, absent = _utc_plus(zones[0]), -9900.0
        layout = replace(layout, zone=zone, zone_is_sure=True, stamps="end", weather=True)
    elif "messdatum" in keys:  # Deutscher Wetterdienst
        units, absent = _DWD_UNITS, -999.0
        layout = replace(layout, zone="UTC", zone_is_sure=False, stamps="start")
    elif {"t2m", "ws10m"} <= keys:  # PVGIS, whose footer explains each column
        legend = re.findall(r"^(\S+): .*\(([^()]+)\)$", "\n".join(footer), re.MULTILINE)
        units = {name: unit for name, unit in legend if parse_unit(unit)} | _PVGIS_UNITS
        layout = replace(layout, zone="UTC", zone_is_sure=True, stamps="start", weather=True)
        if any(re.match(r"Slope: 0 deg", cells[0]) for cells in above):
            flat = [replace(c, name=c.name.replace("G(i)", "G(h)")) for c in layout.columns]
            layout = replace(layout, columns=flat)
    elif offsets:  # Open-Meteo
        zone = _utc_plus(str(int(offsets[0]) / 3600))
        layout = replace(layout, zone=zone, zone_is_sure=True, stamps="start")
    elif not layout.zone and re.search(r"\] .*(auflösung|resolution)", header, re.I):  # SMARD
        layout = replace(layout, zone="Europe/Berlin")
    columns = [replace(c, unit=units.get(c.name, c.unit), absent=absent) for c in layout.columns]
    return replace(layout, columns=columns)


def _first_numbers(sheet: Sheet) -> int:
    for start, (_, cells) in enumerate(sheet.rows[:SAMPLE_ROWS]):
        if all(is_number(cell) or is_missing(cell) for cell in cells):
            return start
    remedy = "Give each row a stamp such as 2025-01-01 00:00 and a number; check `delimiter`."
    raise refusal(sheet.file, "No rows of time stamps and values were found", remedy)


def _data_rows(
    rows: list[Row], clock: Clock | None, above: list[list[str]]
) -> tuple[list[Row], list[Row]]:
    """The data without comments and repeated headers, and the footer under them."""

    def is_footer(row: Row) -> bool:
        cells = row[1]
        if clock is None:
            return not (is_number(cells[0]) or is_missing(cells[0]))
        # A stamp that is only mistyped or left out is not a footer, and must be reported.
        stamp = cell_at(cells, clock.positions[0])
        return (
            not clock.read(cells)
            and not stamp[:1].isdigit()
            and not is_number(next(cell for cell in cells if cell))
        )

    rows = [row for row in rows if row[1] not in above and not row[1][0].startswith("#")] or rows
    end = max(1, len(rows) - len(list(takewhile(is_footer, reversed(rows)))))
    return rows[:end], rows[end:]


def _header(
    above: list[list[str]], rows: list[Row], clock: Clock | None
) -> tuple[list[str], list[str]]:
    """The row of names and the row of units, from the rows just above the data."""
    used = clock.positions if clock else ()
    near = [cells for cells in above[-4:] if len(cells) > 1 or len(rows[0][1]) == 1]
    if not near:
        return [], []
    under = [cell for at, cell in enumerate(near[-1]) if cell and at not in used]
    are_units = any(parse_unit(cell) for cell in under) or (
        not cell_at(near[-1], used[0] if used else 0) and any(map(unit_of, under))
    )
    if len(near) > 1 and are_units and len(near[-2]) >= len(near[-1]):
        return near[-2], near[-1]
    return near[-1], []


def _value_columns(
    rows: list[Row], names: list[str], units: list[str], clock: Clock | None
) -> list[Column]:
    sample = [cells for _, cells in rows[:: max(1, len(rows) // SAMPLE_ROWS)]]
    columns = []
    for at in range(max(map(len, sample))):
        cells = [cell for row in sample if not is_missing(cell := cell_at(row, at))]
        name, unit = " ".join(cell_at(names, at).split()), cell_at(units, at)
        numeric = 2 * sum(is_number(cell) for cell in cells) >= len(cells) > 0
        is_count = not name and names and at == 0  # the row count that pandas and R write
        if numeric and not is_count and not (clock and at in clock.positions):
            columns.append(Column(at, name or f"column {at + 1}", _unit(name, unit)))
    return columns


def _unit(name: str, unit_cell: str) -> str:
    """A column's unit. If header and unit row disagree, both, which converts to nothing."""
    above = unit_of(name)
    below = unit_cell.strip("[]()") if parse_unit(unit_cell) else unit_of(unit_cell)
    if not below or agrees(below, above):
        return above
    return f"{above} or {below}" if above else below


def _zone_in_titles(titles: list[str]) -> tuple[str, bool] | None:
    """A title's zone counts if the title is about zones, and not, say, the time of the export."""
    about = [t for t in titles if re.search(r"zone|times? (are )?in|zeiten in", t, re.IGNORECASE)]
    found = marked_zone(" ".join(about))
    return found and (found[0], False)
