"""Reading and writing plans as tables: `plan.csv`, also after editing in a spreadsheet."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import pandas as pd
from pydantic import ValidationError

from dcnep.model.case import Case
from dcnep.model.errors import InputError, Problem
from dcnep.model.grid.conflicts import conflicts
from dcnep.model.io.case.remarks import with_notes
from dcnep.model.io.tables.rows import read_rows
from dcnep.model.io.validation import problems_from
from dcnep.model.options import CONNECTION_TYPE, DLC_TYPE, MOVES_TO, option
from dcnep.model.plan import OPTIONAL_COLUMNS, PLAN_COLUMNS, Build, Key, Plan

_Row = with_notes(Build)
_SINCE_FORMAT_2 = (
    "parallel_line",
    "split_feeder",
    "second_transformer",
    "substation",
    "open_point",
)


def read_plan(path: Path, case: Case) -> Plan:
    """Read a plan file, or the `plan.csv` of a run folder, and check it against the case."""
    path = path / "plan.csv" if path.is_dir() else path
    return checked_plan(case, read_rows(path, _Row), str(path))


def plan_from_table(table: pd.DataFrame, case: Case) -> Plan:
    """Check a table like `Run.plan` against the case. Its rows are counted from 1."""
    rows, problems = [], []
    for number, row in enumerate(table.to_dict("records"), 1):
        cells = {str(name).strip().lower(): cell for name, cell in row.items() if pd.notna(cell)}
        try:
            rows.append((number, _Row.model_validate(cells)))
        except ValidationError as error:
            problems += problems_from(error, _Row, "plan", number)
    if problems:
        raise InputError(*problems)
    return checked_plan(case, rows, "plan")


def checked_plan(case: Case, rows: Iterable[tuple[int, Build]], file: str) -> Plan:
    """The plan of these numbered rows, with each cost worked out from the case."""
    builds, problems = [], []
    taken: set[tuple[int, str, str]] = set()
    for line, build in rows:
        try:
            builds.append((line, _priced(case, build, taken)))
        except InputError as error:
            problems += [replace(problem, file=file, row=line) for problem in error.problems]
    plan = Plan.of(build for _, build in builds)
    if problems := problems or _conflicts(case, plan, builds, file):
        raise InputError(*problems)
    return plan


def _conflicts(case: Case, plan: Plan, rows: list[tuple[int, Build]], file: str) -> list[Problem]:
    """Each in the first year that has it."""
    changes = {year for _, b in rows for year in (b.year, (b.last_year or case.years) + 1)}
    found: dict[tuple[int, str], Problem] = {}
    for year in sorted(year for year in changes if year <= case.years):
        for key, message, remedy in conflicts(case, plan.standing(year)):
            line = max(line for line, build in rows if build.key == key and build.stands(year))
            problem = Problem(f"In year {year}, {message}", remedy, file, line, "location")
            found.setdefault((line, message), problem)
    return list(found.values())


def _priced(case: Case, build: Build, taken: set[tuple[int, str, str]]) -> Build:
    for column, year in (("year", build.year), ("last_year", build.last_year or 1)):
        if year > case.years:
            remedy = f"Count years from 1 to {case.years}, or raise economics.years."
            raise InputError(Problem(f"Year {year} is past the horizon", remedy, field=column))
    priced = option(case, _canonical_key(case, build.key))
    place = (build.year, priced.key.kind, priced.key.location)
    if priced.single and build.count:
        if build.count > 1 or place in taken:
            message = f"{priced.key.location} has room for one {build.kind}"
            raise InputError(Problem(message, "Keep one row, with a count of 1.", field="count"))
        taken.add(place)
    cost = round(priced.capex_eur * build.count, 2)
    kept = build.model_dump(include={"year", "count", *OPTIONAL_COLUMNS})
    return Build(cost=cost, **kept, **priced.key._asdict())


def _canonical_key(case: Case, key: Key) -> Key:
    """The key in the case's own spelling. Letter case matters only where names differ by it."""
    s = case.settings
    types = [*s.technology, *s.pipe, *s.conductor, *s.transformer, *s.switch]
    routes = (s.feeders, s.ties, s.substations, s.heat_pipes)
    places = [
        row.name for table in (s.sites, *routes, s.heat_customers, s.microgrids) for row in table
    ]
    location = _canonical_place(key.location, places)
    if location not in places and MOVES_TO in location:
        parts = key.location.split(MOVES_TO)
        location = MOVES_TO.join(_canonical_place(part.strip(), places) for part in parts)
    return Key(
        key.kind.lower(), _canonical_name(key.type, [*types, CONNECTION_TYPE, DLC_TYPE]), location
    )


def _canonical_place(location: str, places: list[str]) -> str:
    location = _canonical_name(location, places)
    return (
        "".join(location.lower().split())
        if location not in places and ":" in location
        else location
    )


def _canonical_name(name: str, known: Iterable[str]) -> str:
    alike = {each for each in known if each.casefold() == name.casefold()}
    return alike.pop() if len(alike) == 1 else name


def plan_table(plan: Plan) -> pd.DataFrame:
    """The plan with the columns of `plan.csv`. It is in format 1 if that can say it."""
    rows = plan.rows()
    used = [name for name in OPTIONAL_COLUMNS if any(name in row for row in rows)]
    table = pd.DataFrame(rows, columns=[*PLAN_COLUMNS, *used])
    if "last_year" in used:
        table["last_year"] = table.last_year.astype("Int64")
    if "last_year" in used or table.kind.isin(_SINCE_FORMAT_2).any():
        table["format"] = 2
    return table
