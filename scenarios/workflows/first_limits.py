"""The limits with which a new case starts: the usual ones, unless its grid does not keep them."""

import math

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.model.case import Case
from dcnep.model.conditions import conditions, year_in_parts
from dcnep.model.settings import GridSettings
from dcnep.model.system import System
from dcnep.physics.feed_in import feed_in
from dcnep.physics.grid import Grid

_NEAR_PU, _ROOM_PU = 0.001, 0.01
_MOST_BUS_HOURS = 2_000_000
_MOST_RUNPP_HOURS = 8


def first_limits(case: Case) -> tuple[dict[str, float], list[str]]:
    """EN 50160's band and the ratings, widened to what the grid reaches in year 1, and notes.

    Otherwise the first replay would shed load, or curtail feed-in, that the user's own power flow
    carries.
    """
    grid, usual = Grid(System(case, 1, {}).net), GridSettings()
    low, high, loading = usual.vm_min_pu, usual.vm_max_pu, usual.max_loading_pu
    hours = conditions(case, 1, _telling_hours(case, grid))
    state = grid.state()
    flow = state.solve(hours.load_p_mw, hours.load_q_mvar, *feed_in(case, hours).by_bus(case))
    notes = []
    if not flow.converged.all() or not state.alive.any():
        when = " in some hours" if flow.converged.any() and state.alive.any() else ""
        notes.append(f"The grid as given has no power flow solution{when}. Are its loads in MW?")
        if not when:
            return {"vm_min_pu": low, "vm_max_pu": high, "max_loading_pu": loading}, notes
    lowest, highest = float(np.nanmin(flow.vm_pu)), float(np.nanmax(flow.vm_pu))
    if lowest < low + _NEAR_PU:
        low = min(low, math.floor(100 * lowest) / 100 - _ROOM_PU)
    if highest > high - _NEAR_PU:
        high = min(math.ceil(100 * highest) / 100 + _ROOM_PU, 2)
    notes.append(
        f"Assumed a voltage band of {low:.2f} to {high:.2f} pu; the grid as given has "
        f"{lowest:.3f} to {highest:.3f} pu."
    )
    if (low, high) != (usual.vm_min_pu, usual.vm_max_pu):
        notes.append("That is wider than the usual 0.90 to 1.10 pu, so that nobody is cut off.")
    most_pu = flow.loading_pu[flow.converged].max(axis=0)
    if (most := float(most_pu.max(initial=0))) > loading - _NEAR_PU:
        loading = min(math.ceil(100 * most) / 100 + 2 * _ROOM_PU, 5)
        notes.append(
            f"{grid.branches[int(most_pu.argmax())]} is loaded to {most:.0%}, so "
            f"grid.max_loading_pu is {loading:.2f}. Set it to 1 to plan for the ratings."
        )
    limits = {"vm_min_pu": low, "vm_max_pu": high, "max_loading_pu": loading}
    return {name: round(value, 2) for name, value in limits.items()}, notes


def _telling_hours(case: Case, grid: Grid) -> Ints:
    """Every hour that differs; on a large or slow grid, those of the most and least net load."""
    parts = year_in_parts(case, 1)
    sums = [(part.load_p_mw.sum(axis=1), feed_in(case, part).p_mw.sum(axis=1)) for part in parts]
    load_mw, fed_mw = np.hstack(sums)
    net_mw: Floats = load_mw - fed_mw
    hours = np.arange(case.hours)
    if not case.profiles:  # shapes move all loads together, so equal sums are equal hours
        hours = np.unique(np.column_stack([load_mw, fed_mw]), axis=0, return_index=True)[1]
    most = _MOST_RUNPP_HOURS if grid.fallback else max(_MOST_BUS_HOURS // len(grid.buses), 2)
    ranked = hours[np.argsort(net_mw[hours], kind="stable")]
    return ranked if len(ranked) <= most else np.r_[ranked[: most // 2], ranked[-(most // 2) :]]
