"""What `check` tells of a case that has no faults."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dcnep.model.case import Case
from dcnep.model.conditions import conditions
from dcnep.model.system import System
from dcnep.operation.faults.components import check_outages
from dcnep.operation.limits import grid_notes
from dcnep.scenarios.commands import check_plannable


@dataclass(frozen=True)
class Checked:
    """A case that can be run."""

    name: str
    contents: pd.DataFrame
    """What it holds, as `what` and `value`."""
    series: pd.DataFrame
    """Where each series comes from, and whether it is synthetic."""
    warnings: list[str]


def check_case(case: Case) -> Checked:
    settings, space = case.settings, check_plannable(case)
    for year in range(1, case.years + 1) if settings.outages else ():
        everything = {key: 1 for key in space.keys if key.kind != "switch"}
        check_outages(System(case, year, everything), settings.outages)
    year_1 = conditions(case, 1, np.arange(case.hours))
    load_mw, heat_mw = year_1.load_p_mw.sum(axis=1), year_1.heat_demand_mw.sum(axis=1)
    offered = Counter(key.kind for key in space.keys)
    contents = {
        "years": f"{case.years}, from {settings.calendar.year}",
        "grid": f"{len(case.net.bus)} buses, {len(case.net.line)} lines",
        "power in year 1": f"{load_mw.sum():,.0f} MWh, peak {load_mw.max():.4g} MW",
        "heat in year 1": f"{heat_mw.sum():,.0f} MWh, peak {heat_mw.max():.4g} MW",
        "heat customers": str(len(settings.heat_customers)),
        "microgrids": str(len(settings.microgrids)),
        "existing units": str(len(settings.units)),
        "options": ", ".join(f"{n} {kind}" for kind, n in offered.items()) or "none",
    }
    origins = [(name, origin.text, origin.synthetic) for name, origin in case.origins.items()]
    return Checked(
        settings.name,
        pd.DataFrame(contents.items(), columns=["what", "value"]),
        pd.DataFrame(origins, columns=["series", "origin", "synthetic"]),
        [*case.warnings, *grid_notes(space.grids.limits([]).grid)],
    )
