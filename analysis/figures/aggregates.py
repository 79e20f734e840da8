"""Sums and extremes of a run's hourly tables, read a batch at a time so that memory stays small."""

from collections.abc import Callable, Iterator, Sequence
from functools import wraps
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from dcnep.model.errors import InputError, Problem
from dcnep.model.io.run.reader import EXTREMES, Run, hourly_names
from dcnep.model.plan import Plan
from dcnep.model.system import System

_F = TypeVar("_F", bound=Callable[..., Any])
_BATCH_ROWS = 500_000


def per_run(function: _F) -> _F:
    """Remember results for as long as their run lives: several figures need the same ones."""
    kept: WeakKeyDictionary[Run, dict[tuple[Any, ...], Any]] = WeakKeyDictionary()

    @wraps(function)
    def remembering(run: Run, *key: Any) -> Any:
        own = kept.setdefault(run, {})
        if key not in own:
            own[key] = function(run, *key)
        return own[key]

    return cast(_F, remembering)


def lacking(run: Run, what: str, remedy: str) -> InputError:
    return InputError(Problem(f"The run has no {what}", remedy, str(run.folder)))


def replayed_years(run: Run) -> list[int]:
    return list(run.summary.get("replay", {}).get("years", ()))


def replayed_year(run: Run, year: int | None) -> int:
    """`year`, checked; by default the first that was replayed."""
    if not (years := replayed_years(run)):
        raise lacking(run, "hourly results", "Only study and simulate write them.")
    if year is not None and year not in years:
        raise lacking(run, f"year {year}", f"It replayed year {', '.join(map(str, years))}.")
    return years[0] if year is None else year


def spread(years: Sequence[int], most: int) -> list[int]:
    """At most so many of the years, evenly spaced, with the first and the last."""
    places = np.linspace(0, len(years) - 1, min(most, len(years))).round().astype(int)
    return [years[place] for place in places]


@per_run
def plan_of(run: Run) -> Plan:
    return Plan.from_rows(run.plan.to_dict("records")) if "plan" in run.tables else Plan()


def system_of(run: Run, year: int) -> System:
    return System(run.case, year, plan_of(run).standing(year))


def batches(run: Run, table: str, year: int, columns: list[str]) -> Iterator[pd.DataFrame]:
    """One year of an hourly table in pieces, with names as categories; none if it was skipped."""
    import pyarrow.parquet as pq

    if table in run.summary.get("skipped", ()):
        return
    path = run.folder / "hourly" / f"{table}.parquet"
    if not path.is_file():
        raise lacking(run, f"file hourly/{path.name}", "Restore it, or repeat the run.")
    names = [f.name for f in pq.read_schema(path) if f.name in columns and f.type == "string"]
    with pq.ParquetFile(path, read_dictionary=names, pre_buffer=False) as file:
        # Years are written one after another, so a row group holds just one.
        groups = (file.metadata.row_group(k) for k in range(file.num_row_groups))
        own = [k for k, g in enumerate(groups) if g.num_rows and g.column(0).statistics.min == year]
        for batch in file.iter_batches(_BATCH_ROWS, own, columns) if own else ():
            yield batch.to_pandas()


def _joined(parts: list[pd.DataFrame], how: dict[str, str], keys: list[str]) -> pd.DataFrame:
    if not parts:
        return pd.DataFrame(columns=[*keys, *how]).astype(dict.fromkeys(how, float)).set_index(keys)
    rows = pd.concat([part.reset_index() for part in parts])
    rows = rows.astype({key: object for key in keys if rows[key].dtype == "category"})
    return rows.groupby(keys).agg(how)


def sums(run: Run, table: str, year: int, keys: list[str], columns: list[str]) -> pd.DataFrame:
    """Columns of one year, summed over all but `keys`."""
    pieces = batches(run, table, year, [*keys, *columns])
    parts = [piece.groupby(keys, observed=True).sum() for piece in pieces]
    return _joined(parts, dict.fromkeys(columns, "sum"), keys)


def has_only_extremes(run: Run, table: str) -> bool:
    return table + EXTREMES in hourly_names(run.summary)


@per_run
def _switched_hours(run: Run, year: int) -> list[int]:
    hours = run.hourly("system", year, ["hour", "topology"])
    return list(hours.hour[hours.topology.notna()])


@per_run
def extremes(
    run: Run, table: str, year: int, place: str, column: str, among: tuple[str, ...] | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`min` and `max` of a column for each hour, and for each place.

    Those of places leave out the hours in which a fault had changed the grid, unless the run
    recorded only their extremes. It then has none by hour.
    """
    by_hour, by_place, how = [], [], {"min": "min", "max": "max"}
    for piece in batches(run, table, year, ["hour", place, column]):
        rows = piece if among is None else piece[piece[place].isin(among)]
        by_hour.append(rows.groupby("hour")[column].agg([*how]))
        normal = rows[~rows.hour.isin(_switched_hours(run, year))]
        by_place.append(normal.groupby(place, observed=True)[column].agg([*how]))
    if has_only_extremes(run, table):
        pieces = batches(run, table + EXTREMES, year, [place, column])
        by_place = [piece.groupby(place, observed=True)[column].agg([*how]) for piece in pieces]
    return _joined(by_hour, how, ["hour"]), _joined(by_place, how, [place])
