"""What `check` tells of a case that has no problems."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dcnep.model.case import Case
from dcnep.model.conditions import year_in_parts
from dcnep.model.errors import InputError, Problem, listed
from dcnep.model.grid.held_constant import held_constant
from dcnep.model.io.case.connectivity import connectivity_warnings
from dcnep.model.io.notebook import panel
from dcnep.model.plan import Key
from dcnep.model.system import System
from dcnep.operation.limits import grid_notes
from dcnep.operation.reliability.components import check_outages
from dcnep.physics.feed_in import feed_in
from dcnep.physics.grid import Grid
from dcnep.planner.offers import offers
from dcnep.planner.supply_areas.scope import needs_layout
from dcnep.scenarios.inputs import CaseLike, PlanLike, open_case, open_plan, variants_of
from dcnep.scenarios.plannable import check_plannable


@dataclass(frozen=True)
class Checked:
    """A case that can be run, as `check` and `new` return it.

    Attributes
    ----------
    name : str
        The case's name.
    contents : pandas.DataFrame
        What it holds, in the columns `what` and `value`.
    series : pandas.DataFrame
        Each `series`, its `origin`, and whether it is `synthetic`.
    warnings : list of str
        What is allowed but may be a mistake, and what was assumed.
    case : Case
        The case with all its files read in. Any function takes it in place of a folder.

    Examples
    --------
    >>> checked = dcnep.check("bus9-small")
    >>> checked.contents.set_index("what").value["years"]
    '2, from 2025'
    """

    name: str
    contents: pd.DataFrame
    series: pd.DataFrame
    warnings: list[str]
    case: Case

    def _repr_html_(self) -> str:
        tables = {"Contents": self.contents, "Series": self.series}
        return panel(f"{self.name}: no problems found", (), tables, self.warnings)


def check_case(given: CaseLike, changes: Mapping[str, Any], plan: PlanLike = None) -> Checked:
    """Check a case, then its plan and, unless it is changed, each of its variants."""
    case = open_case(given, changes)
    problems: list[Problem] = []
    try:
        keys = _checked_options(case)
    except InputError as error:
        problems += error.problems
    try:
        opened = open_plan(case, plan)
    except InputError as error:
        problems += error.problems
    for name in () if changes else variants_of(given):
        problems += _variant_problems(given, name)
    if problems:
        raise InputError(*problems)
    notes = [] if plan is None else connectivity_warnings(case, opened)
    return _contents(case, keys, notes)


def _variant_problems(given: CaseLike, name: str) -> list[Problem]:
    try:
        open_case(given, {"variant": name})
    except InputError as error:
        return [replace(p, message=f"In the variant {name!r}: {p.message}") for p in error.problems]
    return []


def _checked_options(case: Case) -> Sequence[Key]:
    """Those of the search, and those that a layout decides."""
    keys = check_plannable(case).keys
    if needs_layout(case):
        keys = tuple(key for key, most in dict(offers(case)).items() if most > 0)
    outages = case.settings.outages
    for year in range(1, case.years + 1) if outages else ():
        everything = {key: 1 for key in keys if key.kind not in ("switch", "open_point")}
        check_outages(System(case, year, everything), outages)
    return keys


def _feed_in(case: Case) -> dict[str, str]:
    """What the grid's generators and stores would give in a year, by pandapower table."""
    if not len(case.generators):
        return {}
    fed_mw = np.vstack([feed_in(case, part).p_mw for part in year_in_parts(case, 1)])
    tables = np.array([name.partition(":")[0] for name in case.generators.element], dtype=str)
    by_table = {table: fed_mw[:, tables == table].sum(axis=1) for table in dict.fromkeys(tables)}
    return {
        f"{table} feed-in": f"{mw.sum():,.0f} MWh, peak {mw.max():.4g} MW"
        for table, mw in by_table.items()
    }


def _unreached_generators(case: Case, grid: Grid) -> list[str]:
    generators = case.generators
    has_power = generators.p_mw != 0
    has_power[generators.p_profile.rows] = True
    cut_off = np.flatnonzero(has_power & ~grid.state().alive[generators.bus])
    if not len(cut_off):
        return []
    names = listed([generators.element[k] for k in cut_off])
    return [f"No line reaches these, so they feed nothing in until one does: {names}."]


def _contents(case: Case, keys: Sequence[Key], notes: list[str]) -> Checked:
    settings = case.settings
    parts = year_in_parts(case, 1)
    sums = [(part.load_p_mw.sum(axis=1), part.heat_demand_mw.sum(axis=1)) for part in parts]
    load_mw, heat_mw = np.hstack(sums)
    offered = Counter(key.kind for key in keys)
    contents = {
        "years": f"{case.years}, from {settings.calendar_year(1)}",
        "grid": f"{len(case.net.bus)} buses, {len(case.net.line)} lines",
        "power in year 1": f"{load_mw.sum():,.0f} MWh, peak {load_mw.max():.4g} MW",
        **_feed_in(case),
        "heat in year 1": f"{heat_mw.sum():,.0f} MWh, peak {heat_mw.max():.4g} MW",
        "heat customers": str(len(settings.heat_customers)),
        "microgrids": str(len(settings.microgrids)),
        "existing units": str(len(settings.units)),
        "options": ", ".join(f"{n} {kind}" for kind, n in offered.items()) or "none",
    }
    if constant := held_constant(case):
        contents["held constant"] = "; ".join(map(str, constant))
    if widened := settings.grid.widened():
        contents["widened limits"] = "; ".join(widened)
    grid = Grid(System(case, 1, {}).net)
    origins = [(name, origin.text, origin.synthetic) for name, origin in case.origins.items()]
    return Checked(
        settings.name,
        pd.DataFrame(contents.items(), columns=["what", "value"]),
        pd.DataFrame(origins, columns=["series", "origin", "synthetic"]),
        [*case.warnings, *grid_notes(grid), *_unreached_generators(case, grid), *notes],
        case,
    )
