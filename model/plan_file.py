"""Plans as tables: `plan.csv`, and whatever a spreadsheet made of it."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from dcnep.model.case import Case
from dcnep.model.errors import InputError, Problem
from dcnep.model.options import option
from dcnep.model.plan import PLAN_COLUMNS, Build, Plan
from dcnep.model.reading.tables import read_rows


def read_plan(path: Path, case: Case) -> Plan:
    """Read a plan file, or the `plan.csv` of a run folder, and check it against the case."""
    path = path / "plan.csv" if path.is_dir() else path
    return checked_plan(case, read_rows(path, Build), str(path))


def checked_plan(case: Case, rows: Iterable[tuple[int, Build]], file: str) -> Plan:
    """The plan of these numbered rows, with each cost worked out from the case."""
    builds, problems = [], []
    taken: set[tuple[int, str, str]] = set()
    for line, build in rows:
        try:
            builds.append(_priced(case, build, taken))
        except InputError as error:
            problems += [replace(problem, file=file, row=line) for problem in error.problems]
    if problems:
        raise InputError(*problems)
    return Plan.of(builds)


def _priced(case: Case, build: Build, taken: set[tuple[int, str, str]]) -> Build:
    if build.year > case.years:
        remedy = f"Count years from 1 to {case.years}, or raise economics.years."
        raise InputError(Problem(f"Year {build.year} is past the horizon", remedy, field="year"))
    thing = option(case, build.key._replace(kind=build.kind.lower()))
    place = (build.year, thing.key.kind, thing.key.location)
    if thing.single and build.count:
        if build.count > 1 or place in taken:
            message = f"{thing.key.location} has room for one {build.kind}"
            raise InputError(Problem(message, "Keep one row, with a count of 1.", field="count"))
        taken.add(place)
    cost = round(thing.capex_eur * build.count, 2)
    return Build(year=build.year, count=build.count, cost=cost, **thing.key._asdict())


def plan_table(plan: Plan) -> pd.DataFrame:
    """The plan with the columns of `plan.csv`."""
    return pd.DataFrame(plan.rows(), columns=list(PLAN_COLUMNS))
