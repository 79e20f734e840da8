"""Finding what a user names: a case, bundled or not, and a plan."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
from pydantic import ValidationError

from dcnep.model.case import Case
from dcnep.model.case_checks import faults, shapes_in_use
from dcnep.model.case_file import CASE_FILE, read_case
from dcnep.model.errors import InputError, Problem, nearest
from dcnep.model.overrides import assign
from dcnep.model.plan import Build, Plan
from dcnep.model.plan_file import checked_plan, read_plan
from dcnep.model.reading.faults import problems_from
from dcnep.model.run import SUMMARY, Run
from dcnep.model.settings import Settings

BUNDLED = Path(__file__).with_name("cases")
CaseLike = str | Path | Case
PlanLike: TypeAlias = str | Path | Run | pd.DataFrame | None
_FIXED_WHEN_READ = ("calendar", "series", "shapes", "grid.file", "grid.load_shape", "variant")


def bundled_names() -> list[str]:
    return sorted(path.parent.name for path in BUNDLED.glob(f"*/{CASE_FILE}"))


def case_folder(case: str | Path) -> Path:
    """A folder with a `case.toml`, that file itself, or else a bundled case of that name."""
    path = Path(case)
    if path.name == CASE_FILE and path.is_file():
        return path.parent
    if (path / CASE_FILE).is_file():
        return path
    if str(case) in bundled_names():
        return BUNDLED / str(case)
    if path.is_file():
        remedy = f"Make a case from a grid with: dcnep new DIR --from {path}"
        raise InputError(Problem("This is a file, not a case folder", remedy, str(case)))
    message = f"There is no {CASE_FILE} here, and no bundled case of this name"
    raise InputError(Problem(message, nearest(str(case), bundled_names()), str(case)))


def open_case(case: CaseLike, changes: Mapping[str, Any] | None = None) -> Case:
    """The case, with `changes` to its dotted keys. A run folder gives the case that it ran."""
    if not isinstance(case, Case) and (Path(case) / SUMMARY).is_file():
        case = Run(case).case
    if not isinstance(case, Case):
        return read_case(case_folder(case), changes)
    return _changed(case, changes) if changes else case


def _changed(case: Case, changes: Mapping[str, Any]) -> Case:
    document = case.settings.model_dump(mode="json")
    remedy = "Change it on the case's folder."
    for key, value in changes.items():
        if key.startswith(_FIXED_WHEN_READ):
            raise InputError(Problem("A resolved case has no files to read", remedy, field=key))
        assign(document, key, value)
    try:
        settings = Settings.model_validate(document)
    except ValidationError as error:
        raise InputError(*problems_from(error, Settings, "--set")) from None
    found = faults(settings, case.net, ())
    if problems := [Problem(f.message, f.remedy, "--set", field=f.field) for f in found]:
        raise InputError(*problems)
    if not set(shapes_in_use(settings, case.net)) <= set(case.shapes):
        raise InputError(Problem("A resolved case has only the shapes that it used", remedy))
    return replace(case, settings=settings)


def open_plan(case: Case, plan: PlanLike) -> Plan:
    """A plan from a file, a run or a table. None is the empty plan."""
    if plan is None:
        return Plan()
    if not isinstance(plan, pd.DataFrame):
        return read_plan(plan.folder if isinstance(plan, Run) else Path(plan), case)
    rows, problems = [], []
    for number, row in enumerate(plan.to_dict("records"), 1):
        try:
            rows.append((number, Build(**{k: v for k, v in row.items() if pd.notna(v)})))
        except ValidationError as error:
            problems += problems_from(error, Build, "plan", number)
    if problems:
        raise InputError(*problems)
    return checked_plan(case, rows, "plan")
