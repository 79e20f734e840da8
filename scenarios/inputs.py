"""Opening the case and the plan that a user names, in any of the forms accepted."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
from pydantic import ValidationError

from dcnep.model.case import Case
from dcnep.model.errors import InputError, Problem
from dcnep.model.io.case.case_file import read_case, variant_names, with_grid_profiles
from dcnep.model.io.case.checks import Finding, case_problems, measure_problems, shapes_in_use
from dcnep.model.io.case.folders import bundled_cases, case_folder
from dcnep.model.io.case.overrides import assign, plain_changes
from dcnep.model.io.case.plan_file import plan_from_table, read_plan
from dcnep.model.io.run.reader import SUMMARY, Run
from dcnep.model.io.storing import user_path
from dcnep.model.io.validation import problems_from
from dcnep.model.plan import Plan
from dcnep.model.settings import Settings
from dcnep.physics.grid import Grid

CaseLike: TypeAlias = str | Path | Case | Run
PlanLike: TypeAlias = str | Path | Run | pd.DataFrame | None
_FIXED_WHEN_READ = (
    *("calendar", "series", "shapes", "profiles", "variant"),
    *("grid.file", "grid.load_shape", "heat.routes"),
)


def open_case(case: CaseLike, changes: Mapping[str, Any] | None = None) -> Case:
    """The case, with `changes` to its dotted keys. A run, or its folder, gives the case it ran."""
    found = case_or_folder(case)
    if isinstance(found, Path):
        return read_case(found, changes, _check_grid)
    found = with_grid_profiles(found)
    return _changed(found, plain_changes(changes)) if changes else found


def variants_of(case: CaseLike) -> list[str]:
    found = case_or_folder(case)
    return variant_names(found) if isinstance(found, Path) else []


def case_or_folder(case: CaseLike) -> Case | Path:
    if isinstance(case, str | Path):
        # Results saved under a bundled case's name must not take that case's place.
        is_run = case not in bundled_cases() and (user_path(case) / SUMMARY).is_file()
        return Run(case).case if is_run else case_folder(case)
    if isinstance(case, Run | Case):
        return case.case if isinstance(case, Run) else case
    remedy = "Name a case folder; dcnep.new makes one from a grid file."
    raise InputError(Problem(f"A {type(case).__name__} is not a case", remedy))


def _check_grid(net: Any) -> None:
    try:
        Grid(net).state()
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        message = f"No power flow can be set up ({type(error).__name__}: {str(error)[:200]})"
        remedy = "Mend the grid until pandapower's runpp takes it."
        raise InputError(Problem(message, remedy)) from error


def _changed(case: Case, changes: Mapping[str, Any]) -> Case:
    """Apply changes to a case that has been read already, and check it again."""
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
    _refuse(case_problems(settings, case.grid_file(), ()))
    changed = replace(case, settings=settings)
    if not set(shapes_in_use(settings, changed.net, case.profiles)) <= set(case.shapes):
        raise InputError(Problem("A resolved case has only the shapes that it used", remedy))
    _refuse(measure_problems(changed))
    return changed


def _refuse(found: Iterable[Finding]) -> None:
    if problems := [Problem(f.message, f.remedy, "--set", field=f.field) for f in found]:
        raise InputError(*dict.fromkeys(problems))


def open_plan(case: Case, plan: PlanLike) -> Plan:
    """A plan from a file, a run or a table. None is the empty plan."""
    if plan is None:
        return Plan()
    if isinstance(plan, pd.DataFrame):
        return plan_from_table(plan, case)
    return read_plan(plan.folder if isinstance(plan, Run) else user_path(plan), case)
