"""What has the same power in every hour, since nothing tells how it varies."""

from typing import NamedTuple

import numpy as np

from dcnep.model.case import Case
from dcnep.model.errors import listed


class HeldConstant(NamedTuple):
    """The elements of one pandapower table that take, or give, constant power."""

    table: str
    elements: list[str]
    mwh_per_yr: float
    """Into the grid; negative for demand. It is that of year 1."""

    def __str__(self) -> str:
        verb = "feeding in" if self.mwh_per_yr > 0 else "taking"
        size = abs(self.mwh_per_yr)
        amount = f"{size:,.0f}" if size >= 100 else f"{size:.3g}"
        return f"{listed(self.elements)}, {verb} {amount} MWh a year"


def held_constant(case: Case) -> list[HeldConstant]:
    """Loads, generators and stores with neither a profile nor a varying shape, and shunts."""
    found: dict[tuple[str, bool], dict[str, float]] = {}
    for name, p_mw in _constant_mw(case).items():
        if p_mw:
            found.setdefault((name.partition(":")[0], p_mw > 0), {})[name] = p_mw
    return [
        HeldConstant(table, list(own), case.hours * sum(own.values()))
        for (table, _), own in found.items()
    ]


def _constant_mw(case: Case) -> dict[str, float]:
    flat = [name for name, values in case.shapes.items() if not np.ptp(values)]
    found: dict[str, float] = {}
    for own, sign in ((case.loads, -1.0), (case.generators, 1.0)):
        constant = np.isin(own.shape, flat)
        constant[own.p_profile.rows] = False
        p_mw = sign * own.p_mw * own.levels[1]
        found |= {own.element[k]: float(p_mw[k]) for k in np.flatnonzero(constant)}
    shunt = case.net.shunt[case.net.shunt.in_service.astype(bool)]
    return found | {f"shunt:{i}": -float(mw) for i, mw in (shunt.p_mw * shunt.step).items()}
