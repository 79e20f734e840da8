"""The hours in which a planned year may call DLC."""

import numpy as np

from dcnep.model.arrays import Bools, Floats, Ints
from dcnep.operation.dispatch.horizon import Horizon
from dcnep.operation.dispatch.linear_grid import LinearGrid
from dcnep.operation.limits import TOLERANCE


def urgency(grid: LinearGrid) -> Floats:
    """By step: those in which the idle grid breaks a limit come first, then the highest imports."""
    over_mw = ((grid.excess - grid.margin) * grid.limits.mw_per_unit).max(axis=1)
    return np.where(over_mw > TOLERANCE, grid.import_mw.max() + 1 + over_mw, grid.import_mw)


def callable_steps(horizon: Horizon, urgent: Floats) -> Bools:
    """The steps that are not a pause between calls.

    Choosing the calls is an integer problem. Here each hour is admitted in the order of its
    urgency, unless it would make a call too long, which leaves the pauses in the hours that matter
    least.
    """
    longest, before = horizon.case.settings.dlc.max_call_h, horizon.previous.tolist()
    after = np.argsort(horizon.previous).tolist()
    calls: dict[int, list[int]] = {}
    for step in np.argsort(-urgent, kind="stable").tolist():
        near = (calls[each] for each in (before[step], after[step]) if each in calls)
        joined = list({id(call): call for call in near}.values())
        if 1 + sum(map(len, joined)) <= longest:
            call = [step, *(each for call in joined for each in call)]
            calls |= dict.fromkeys(call, call)
    return np.isin(np.arange(len(horizon)), list(calls))


def numbered(horizon: Horizon, allowed: Bools) -> Ints:
    """For each step the number of its window, a run of allowed steps; -1 in a pause."""
    step = np.arange(len(horizon))
    follows = allowed[horizon.previous] & (horizon.previous == step - 1)
    window = np.where(allowed, np.cumsum(allowed & ~follows) - 1, -1)
    for first in np.flatnonzero(allowed & allowed[horizon.previous] & (horizon.previous > step)):
        window[window == window[first]] = window[horizon.previous[first]]  # across the cycle's end
    window[allowed] = np.unique(window[allowed], return_inverse=True)[1]
    return window
