"""pandapower grids from JSON or Excel files, without running anything that they name."""

import copy
import io
import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dcnep.model.errors import InputError
from dcnep.model.io.networks.grid_flags import mend_json_flags, mend_sheet_flags
from dcnep.model.io.networks.grid_guard import parsed, vet
from dcnep.model.io.tables.sheets import MOST_CELLS, MOST_ROWS, is_workbook
from dcnep.model.io.text import decode, read_bytes, refusal
from dcnep.model.io.validation import split_remedy

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_SAVE_AGAIN = "Save the grid with pandapower's to_json or to_excel."
# The log of a pandapower time-series run. It names functions and folders, and is not grid data.
_LOG_TABLE = "output_writer"
_NOT_TABLES = {
    *("version", "format_version", "converged", "OPF_converged", "name", "f_hz", "sn_mva"),
    *("std_types", "user_pf_options", "profiles"),
}


def read_grid(path: Path) -> tuple[str, "pandapowerNet"]:
    """The grid in a JSON or Excel file: as pandapower JSON that is checked, and as a new net."""
    data = read_bytes(path)
    with _as_input_error(str(path)):
        if data.startswith(b"\x80") or path.suffix.lower() in (".p", ".pkl", ".pickle"):
            raise ValueError(f"A pickle can run code, so it is not loaded. {_SAVE_AGAIN}")
        text = _from_workbook(data) if is_workbook(data, path) else decode(data, path)[0]
        text = _with_plain_flags(text)
        return text, copy.deepcopy(_load(text))


@lru_cache(maxsize=1)
def _with_plain_flags(text: str) -> str:
    """The vetted JSON, with booleans for yes and no. Cached, as sweeps read a file many times."""
    tree, tables = _vetted(text)
    if isinstance(tables, dict):
        mend_json_flags(tables)
    return json.dumps(tree)


def grid_from_json(text: str) -> "pandapowerNet":
    """A new net from pandapower JSON text, which is checked first."""
    with _as_input_error("grid"):
        return copy.deepcopy(_load(_vetted_text(text)))


@lru_cache(maxsize=1)
def _vetted_text(text: str) -> str:
    return json.dumps(_vetted(text)[0])


@contextmanager
def _as_input_error(file: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except ValueError as error:
        raise refusal(file, *split_remedy(str(error))) from error


@contextmanager
def _in_pandapower() -> Iterator[None]:
    """Turn any exception from pandapower, on a malformed file, into a ValueError with a remedy."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about old formats, which it converts
            yield
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"[:200].replace(". ", "; ")
        raise ValueError(f"pandapower cannot load the grid ({cause}). {_SAVE_AGAIN}") from error


def _vetted(text: str) -> tuple[Any, Any]:
    """The parsed text, and the part of it that holds the tables."""
    tree = parsed(text)
    tables = tree.get("_object", tree) if isinstance(tree, dict) else None
    if isinstance(tables, dict):
        tables.pop(_LOG_TABLE, None)
    vet(tree)
    if not isinstance(tables, dict | str) or "bus" not in tables:
        raise ValueError(f"This is not a pandapower grid. {_SAVE_AGAIN}")
    return tree, tables


@lru_cache(maxsize=4)
def _load(text: str) -> "pandapowerNet":
    """The net in `text`, which must have been vetted. It is cached, so callers must copy it."""
    import pandapower as pp
    import pandas as pd

    with _in_pandapower():
        net = pp.from_json_string(text)
        _convert(net)
        others = [name for name, value in net.items() if not isinstance(value, pd.DataFrame)]
        doubtful = [name for name in others if name not in _NOT_TABLES and not name.startswith("_")]
        # An empty net knows which of them should be tables, but takes as long as the file did.
        empty = pp.create_empty_network(add_stdtypes=False) if doubtful else {}
    for name in doubtful:
        if isinstance(empty.get(name), pd.DataFrame):
            raise ValueError(f"The table {name!r} is damaged. {_SAVE_AGAIN}")
    return net


def _convert(net: "pandapowerNet") -> None:
    """Bring an older format up to date. A later one of the same major version only adds to it."""
    import pandapower as pp

    saved, own = (
        [int(part) for part in str(version).split(".")[:3] if part.isdigit()]
        for version in (net.get("format_version", 0), pp.__format_version__)
    )
    if saved <= own or saved[0] > own[0]:
        pp.convert_format(net)


def _from_workbook(data: bytes) -> str:
    import pandapower as pp
    from pandapower.io_utils import from_dict_of_dfs

    sheets = _sheets(data)
    if "bus" not in sheets:
        raise ValueError(f"The workbook has no sheet 'bus'. {_SAVE_AGAIN}")
    for name, table in sheets.items():
        if table.index.hasnans:
            raise ValueError(
                f"A row of sheet {name!r} has no index. Number it in the first column."
            )
        for cell in table.to_numpy().flat:
            _vet_cell(cell)
    mend_sheet_flags(sheets)
    geodata = {table: sheets.pop(f"{table}_geodata", None) for table in ("bus", "line")}
    with _in_pandapower():
        net = from_dict_of_dfs(sheets)
        _convert(net)
        for table, coordinates in geodata.items():
            if coordinates is not None:
                _add_geodata(net[table], coordinates)
        return str(pp.to_json(net))


def _add_geodata(table: Any, sheet: Any) -> None:
    """pandapower 2 wrote a bus as `x`, `y` and a line as `x0`, `y0`, `x1`, ...; 3 reads neither."""
    import numpy as np
    import pandas as pd

    is_point = "x" in sheet
    ends = [""] if is_point else [str(n) for n in range(len(sheet.columns)) if f"x{n}" in sheet]
    cells = sheet.reindex(columns=[f"{axis}{end}" for end in ends for axis in "xy"])
    values = cells.apply(pd.to_numeric, errors="coerce").to_numpy(float)
    found = {}
    for index, row in zip(sheet.index, values, strict=True):
        points = [point for point in row.reshape(-1, 2).tolist() if np.isfinite(point).all()]
        if is_point and points:
            found[index] = json.dumps({"coordinates": points[0], "type": "Point"})
        elif len(points) > 1:
            found[index] = json.dumps({"coordinates": points, "type": "LineString"})
    present = table.get("geo", pd.Series(None, table.index, dtype=object))
    table["geo"] = [found.get(index, geo) for index, geo in present.items()]


def _sheets(data: bytes) -> dict[str, Any]:
    import pandas as pd

    with _in_pandapower(), pd.ExcelFile(io.BytesIO(data), engine="openpyxl") as book:
        # pandas fills in the whole rectangle up to the last cell, however few cells there are.
        for page in book.book.worksheets:
            page.reset_dimensions()
            widths = [len(row) for row, _ in zip(page.rows, range(MOST_ROWS), strict=False)]
            if len(widths) * max(widths, default=0) > MOST_CELLS:
                raise OverflowError(f"sheet {page.title!r} spans over {MOST_CELLS:,} cells")
        names = [name for name in book.sheet_names if name != _LOG_TABLE]
        sheets = book.parse(names, index_col=0)
    return {
        name: table[table.index.notna() | table.notna().any(axis=1)]
        for name, table in sheets.items()
    }


def _vet_cell(cell: object) -> None:
    """Vet a cell that looks like JSON.

    pandapower decodes some columns as JSON, and builds objects before it meets a syntax error.
    """
    if not isinstance(cell, str) or not cell.lstrip().startswith(("{", "[", '"')):
        return
    try:
        tree = parsed(cell)
    except ValueError:
        if "_module" in cell or "\\" in cell:
            raise
    else:
        vet(tree)
