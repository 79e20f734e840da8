"""Reading a table into validated rows."""

import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from dcnep.model.errors import InputError, Problem, nearest
from dcnep.model.io.tables.numbers import NumberStyle, is_missing, is_number
from dcnep.model.io.tables.sheets import Dialect, Row, Sheet, cell_at, read_sheet
from dcnep.model.io.tables.units import (
    conversion,
    key,
    parse_unit,
    split_brackets,
    split_suffix,
    without_year,
)
from dcnep.model.io.tables.writing import FORMULA
from dcnep.model.io.tables.year_columns import UNIT_HEADERS, split_year
from dcnep.model.io.tables.yes_no import parse_yes_no
from dcnep.model.io.text import refusal
from dcnep.model.io.validation import choices, members, problems_from, split_remedy
from dcnep.model.series.by_year import YearPath

R = TypeVar("R", bound=BaseModel)

_MOST_PROBLEMS = 1000
_MOST_TITLE_ROWS = 30


@dataclass(frozen=True)
class _FieldColumn:
    """The column of a field: its position, the types that it takes, and its unit in the file."""

    position: int
    field: str
    kinds: list[Any]
    unit: str

    @property
    def numeric(self) -> bool:
        return str not in self.kinds and (int in self.kinds or float in self.kinds)


@dataclass(frozen=True)
class _YearColumn:
    """One year of a value by year. If the header names no field, the unit tells which is meant."""

    position: int
    year: int
    fields: list[str]
    units: list[str]


def read_rows(
    path: Path, row_type: type[R], dialect: Dialect | None = None, year_unit: str = ""
) -> list[tuple[int, R]]:
    """The rows of a CSV or xlsx table, each with its number as a spreadsheet counts.

    `year_unit` is that of the columns that are years, where the file does not state it.
    """
    dialect = dialect or Dialect()
    fields = {
        field.alias or name: list(members(field.annotation))
        for name, field in row_type.model_fields.items()
    }
    sheet = read_sheet(path, dialect, lambda rows: max(_header_fits(rows, fields), default=0))
    header, unit_cells, body = _parts(sheet, fields)
    years = _YearColumns(sheet.file, header, unit_cells, fields, year_unit)
    columns, problems = _columns(sheet.file, years.other_header, unit_cells, fields)
    present = {*(column.field for column in columns), *years.fields}
    absent = [
        name
        for name, field in zip(fields, row_type.model_fields.values(), strict=True)
        if field.is_required() and name not in present
    ]
    problems += [
        Problem("This column is missing", "Add it to the header.", sheet.file, header[0], name)
        for name in absent
    ]
    numeric = [c.position for c in columns if c.numeric] + [c.position for c in years.columns]
    numbers = (cell_at(cells, position) for position in numeric for _, cells in body)
    style = NumberStyle.of(numbers, sheet.delimiter, dialect.decimal)
    rows = []
    for number, cells in body:
        values, found = _values(sheet.file, (number, cells), header[1], columns, style)
        found += years.add_to(values, (number, cells), style)
        try:
            rows.append((number, row_type.model_validate(values)))
        except ValidationError as error:
            reported = {*absent, *(problem.field for problem in found)}
            more = problems_from(error, row_type, sheet.file, number)
            # A rule across fields cannot be judged while one of them is unreadable.
            found += [p for p in more if p.field not in reported and (p.field or not reported)]
        problems += found
        if len(problems) > _MOST_PROBLEMS:
            break
    if problems:
        raise InputError(*problems)
    return rows


class _YearColumns:
    """The columns of a table that are years, and the column that may give their unit."""

    def __init__(
        self, file: str, header: Row, unit_cells: list[str], fields: dict[str, list[Any]], unit: str
    ) -> None:
        self._file, self._names, self._unit = file, header[1], unit
        found = (
            _year_column(position, name, cell_at(unit_cells, position), fields)
            for position, name in enumerate(header[1])
        )
        self.columns = [column for column in found if column]
        self.fields = {field for column in self.columns for field in column.fields}
        units = [at for at, name in enumerate(header[1]) if key(name) in UNIT_HEADERS]
        self._unit_positions = units if self.columns else []
        own = {*self._unit_positions, *(column.position for column in self.columns)}
        self.other_header = header[0], ["" if at in own else n for at, n in enumerate(header[1])]

    def add_to(self, values: dict[str, object], row: Row, style: NumberStyle) -> list[Problem]:
        """Add a row's values by year. An empty cell is a year that is not given."""
        (number, cells), problems = row, []
        row_units = [cell_at(cells, position) for position in self._unit_positions]
        for column in self.columns:
            if (cell := cell_at(cells, column.position)) in ("", "-", "–"):
                continue
            try:
                field, value = self._read(column, cell, row_units, style)
                by_year = values.setdefault(field, {})
                if not isinstance(by_year, dict) or column.year in by_year:
                    raise ValueError(f"{field} is given twice for {column.year}. Keep one value.")
                by_year[column.year] = value
            except InputError:
                raise
            except ValueError as error:
                name = self._names[column.position]
                problems.append(Problem(*split_remedy(str(error)), self._file, number, name))
        return problems

    def _read(
        self, column: _YearColumn, cell: str, row_units: list[str], style: NumberStyle
    ) -> tuple[str, float]:
        cell = cell[1:] if cell.startswith("'") else cell
        stated = (*column.units, *row_units, style.read(cell)[1], self._unit)
        units = [unit for unit in stated if unit.strip("[]()- ")]
        for field in column.fields:
            conversions = {_conversion(unit, field) for unit in units}
            if len(conversions) == 1 and None not in conversions:
                return field, _number(
                    cell, _FieldColumn(column.position, field, [], units[0]), style
                )
        if not units:
            problem = Problem(
                "The columns of years give no unit",
                f"Name them as in '{column.fields[0]} {column.year}', or add a column 'unit'.",
                self._file,
            )
            raise InputError(problem) from None
        raise ValueError(
            f"The unit {' and '.join(map(repr, dict.fromkeys(units)))} does not fit "
            f"{' or '.join(column.fields)}. Give one unit of that kind."
        )


def _year_column(
    position: int, name: str, unit_cell: str, fields: dict[str, list[Any]]
) -> _YearColumn | None:
    by_year = {field: kinds for field, kinds in fields.items() if YearPath in kinds}
    if not by_year or (found := split_year(name)) is None:
        return None
    year, rest = found
    if not rest or parse_unit(rest):
        return _YearColumn(position, year, list(by_year), [rest, unit_cell])
    named = _match(rest, by_year)
    return named and _YearColumn(position, year, [named[0]], [*named[1], unit_cell])


def _match(header: str, fields: dict[str, list[Any]]) -> tuple[str, list[str]] | None:
    """The field that a header names, and the units that it states. Do not change the list."""
    return _match_among(header, tuple(fields))


@lru_cache(maxsize=8192)
def _match_among(header: str, fields: tuple[str, ...]) -> tuple[str, list[str]] | None:
    """The search for the header row tries the same cells under each delimiter."""
    name, held = split_brackets(header)
    stem, suffix = split_suffix(name)
    for field in fields:
        if key(name) == key(field):
            return field, [*held, split_suffix(field)[1]]
    alike = [field for field in fields if key(split_suffix(field)[0]) == key(stem)]
    units = [*held, suffix]
    # Of `heat_mw` and `heat_mwh`, the unit tells which is meant.
    alike.sort(key=lambda field: not any(_conversion(unit, field) for unit in units if unit))
    return (alike[0], units) if alike else _match_joined(name, held, fields)


def _match_joined(
    name: str, held: list[str], fields: tuple[str, ...]
) -> tuple[str, list[str]] | None:
    """As `_match`, for a header whose unit follows without a gap, such as "PeakKW"."""
    for field in fields:
        stem, own = split_suffix(field)
        start = own and re.match(r"[\W_]*".join(stem.split("_")), name, re.IGNORECASE)
        if start and _conversion(unit := name[start.end() :], field):
            return field, [*held, unit]
    return None


def _conversion(unit: str, field: str) -> tuple[float, float] | None:
    if field.startswith("annual_"):  # the name already says "per year"
        unit = without_year(unit)
    plain = "eur" if re.search("cost|price", field) else "years" if "year" in field else "pu"
    return conversion(unit, split_suffix(field)[1] or plain)


def _header_fits(rows: list[Row], fields: dict[str, list[Any]]) -> list[int]:
    return [
        len({found[0] for cell in cells[:100] if (found := _match(cell[:200], fields))})
        for _, cells in rows[:_MOST_TITLE_ROWS]
    ]


def _parts(sheet: Sheet, fields: dict[str, list[Any]]) -> tuple[Row, list[str], list[Row]]:
    """The header, the row of units under it if there is one, and the data."""
    fits = _header_fits(sheet.rows, fields)
    if not max(fits):
        remedy = f"Start the table with a row of column names: {', '.join(fields)}."
        raise refusal(sheet.file, "No row names a known column", remedy, sheet.rows[0][0])
    header, *body = sheet.rows[fits.index(max(fits)) :]
    body = [row for row in body if row[1] != header[1] and not _is_comment(row[1], header[1])]
    first = body[0][1] if body else []
    under_numbers = [
        cell
        for name, cell in zip(header[1], first, strict=False)
        if _takes_floats(name, fields) and not is_missing(cell)
    ]
    are_dashes = len(first) > 1 and set(first) <= {"", "-", "[-]"}
    are_units = under_numbers and all(map(parse_unit, under_numbers))
    if are_dashes or (are_units and not any(map(is_number, first))):
        return header, first, body[1:]
    return header, [], body


def _takes_floats(name: str, fields: dict[str, list[Any]]) -> bool:
    found = _match(name, fields)
    return float in fields[found[0]] if found else bool(_year_column(0, name, "", fields))


def _is_comment(cells: list[str], header: list[str]) -> bool:
    """Whether a row is a comment. One that begins with a name such as "#1" has more cells."""
    return cells[0].startswith("# ") or (
        cells[0].startswith("#") and len(cells) == 1 and len(header) > 1
    )


def _columns(
    file: str, header: Row, unit_cells: list[str], fields: dict[str, list[Any]]
) -> tuple[list[_FieldColumn], list[Problem]]:
    columns: dict[str, _FieldColumn] = {}
    problems = []
    for position, name in enumerate(header[1]):
        if not name:
            continue
        try:
            column = _column(position, name, cell_at(unit_cells, position), fields)
            if column.field in columns:
                raise ValueError(f"The column {column.field!r} stands twice. Remove one.")
            columns[column.field] = column
        except ValueError as error:
            problems.append(Problem(*split_remedy(str(error)), file, header[0], name[:80]))
    return list(columns.values()), problems


def _column(position: int, name: str, unit_cell: str, fields: dict[str, list[Any]]) -> _FieldColumn:
    found = _match(name, fields)
    if found is None:
        raise ValueError(f"This column is unknown. {nearest(name[:80].lower(), fields)}")
    field, units = found
    units = [unit for unit in (*units, unit_cell) if unit.strip("[]()- ")]
    if not units and split_suffix(field)[1]:
        raise ValueError(f"The column gives no unit. Name it {field!r}, or add one in brackets.")
    if key(split_brackets(name)[0]) == key(field) and len(set(map(key, units))) <= 1:
        own = split_suffix(field)[1]
        if own or not units:
            return _FieldColumn(position, field, fields[field], "")
    conversions = {_conversion(unit, field) for unit in units}
    if None in conversions or len(conversions) > 1:
        raise ValueError(
            f"The unit {' and '.join(map(repr, units))} does not fit {field!r}. "
            f"Convert the values and name the column {field!r}."
        )
    return _FieldColumn(position, field, fields[field], units[0] if units else "")


def _values(
    file: str, row: Row, header: list[str], columns: list[_FieldColumn], style: NumberStyle
) -> tuple[dict[str, object], list[Problem]]:
    number, cells = row
    values, problems = {}, []
    # A first column without a name is the row count that pandas and R write.
    stray = [c for at, c in enumerate(cells) if c and not cell_at(header, at)]
    if stray and not (not header[0] and stray == cells[:1] and stray[0].isdigit()):
        remedy = "Name the column, or put quotation marks round a cell that holds the delimiter."
        problems.append(Problem(f"{stray[-1][:40]!r} is under no header", remedy, file, number))
    for column in columns:
        cell = cell_at(cells, column.position)
        if not cell or (column.numeric and cell in ("-", "–")):
            continue
        try:
            values[column.field] = _value(cell, column.kinds, column, style)
        except ValueError as error:
            problems.append(Problem(*split_remedy(str(error)), file, number, column.field))
    return values, problems


def _value(cell: str, kinds: list[Any], column: _FieldColumn, style: NumberStyle) -> object:
    if cell.startswith("'") and (FORMULA.match(cell) or column.numeric):
        cell = cell[1:]
    for kind in kinds:
        if get_origin(kind) is tuple:
            items = [item.strip() for item in re.split("[|;,]", cell)]
            inner = list(members(get_args(kind)[0]))
            return tuple(_value(item, inner, column, style) for item in items if item)
    for choice in sorted(choices(kinds), key=lambda choice: str(choice) != cell):
        if re.sub("[ -]", "_", cell.casefold()) == re.sub("[ -]", "_", str(choice).casefold()):
            return choice
    if bool in kinds and (answer := parse_yes_no(cell)) is not None:
        return answer
    if str in kinds or not (int in kinds or float in kinds):
        return str(cell)
    return _number(cell, column, style)


def _number(cell: str, column: _FieldColumn, style: NumberStyle) -> float:
    value, unit = style.read(cell)
    if not (unit or column.unit):
        return int(value) if value.is_integer() and abs(value) < 1e15 else value
    scaling = _conversion(unit or column.unit, column.field)
    if scaling is None:
        raise ValueError(f"{cell!r} is not in a unit of this column. Write the number alone.")
    # Rounding to what a float holds makes 1100 kW the very same number as 1.1 MW.
    return float(f"{value * scaling[0] + scaling[1]:.15g}")
