"""The Parquet files of the hourly tables: whole, left empty, or cut to each element's extremes."""

from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dcnep.model.errors import InputError, Problem, nearest
from dcnep.model.hourly import HOURLY, table

ALWAYS = ("system", "units", "microgrids", "trades", "violations")
"""The verdict and the accounts are made from these, so they are always whole."""


def tables_written(chosen: Iterable[str] | None) -> list[str]:
    """The chosen tables, by default all, with those that are always written."""
    names = set(HOURLY if chosen is None else chosen)
    for name in sorted(names - HOURLY.keys()):
        raise InputError(Problem(f"There is no hourly table {name!r}", nearest(name, HOURLY)))
    return [name for name in HOURLY if name in names or name in ALWAYS]


class TableFiles:
    """One file for each hourly table. Those that are not in `written` get no rows."""

    def __init__(self, folder: Path, written: Collection[str], extremes: bool) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._cut = {name for name in written if extremes and name not in ALWAYS}
        self._kept: dict[str, Any] = {}
        self._writers = {name: _writer(folder, name) for name in HOURLY}

    def add(self, name: str, columns: dict[str, Any]) -> None:
        """The rows of the next hours."""
        if not columns:
            return
        rows = table(name, columns)
        if name not in self._cut:
            self._writers[name].write_table(rows)
        else:
            earlier = [self._kept[name]] if name in self._kept else []
            self._kept[name] = _extreme_rows(pa.concat_tables([*earlier, rows]))

    def close(self) -> None:
        while self._writers:
            name, writer = self._writers.popitem()
            if name in self._kept:
                writer.write_table(self._kept.pop(name))
            writer.close()


def _writer(folder: Path, name: str) -> Any:
    """Looking for repeated values among measured numbers would take most of the writing time."""
    schema = table(name).schema
    labels = [field.name for field in schema if field.type != pa.float64()]
    # pyarrow would take a relative path such as `gas:60/system.parquet` for a URI.
    path = (folder / f"{name}.parquet").absolute()
    return pq.ParquetWriter(path, schema, use_dictionary=labels, write_statistics=["year", "hour"])


def _extreme_rows(rows: Any) -> Any:
    """For each element and column, the first row with its least value and with its greatest."""
    _, _, label, *columns = rows.columns
    element = label.combine_chunks().dictionary_encode().indices.to_numpy()
    keep = np.zeros(len(element), dtype=bool)
    for column in columns:
        values = column.to_numpy().astype(float)
        for signed in (values, -values):
            signed = np.where(np.isnan(signed), -np.inf, signed)
            most = np.full(element.max() + 1, -np.inf)
            np.maximum.at(most, element, signed)
            reached = np.flatnonzero(signed == most[element])
            keep[reached[np.unique(element[reached], return_index=True)[1]]] = True
    return rows.filter(keep)
