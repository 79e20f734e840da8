"""Keeping a priced schedule to each contract's number of DLC calls."""

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.planner.pricing.schedule.call_windows import urgency
from dcnep.planner.pricing.schedule.commitment import commit
from dcnep.planner.pricing.year_model import YearModel

_TINY_MW = 1e-7


def _window_weights(model: YearModel, position: int) -> Floats:
    """By window: the calls that it takes, or 0 if it is not used."""
    called = model.value(model.controls[position].p_mw) > _TINY_MW
    weight = np.zeros(model.window.max() + 1)
    np.maximum.at(weight, model.window[called], model.horizon.weight[called])
    return weight


def calls_made(model: YearModel) -> Floats:
    made = np.zeros(len(model.horizon.case.settings.microgrids))
    for position in model.controls:
        made[position] = _window_weights(model, position).sum()
    return made


def _too_often_called(model: YearModel, calls: Floats) -> Ints:
    return np.flatnonzero(calls_made(model) > calls + 1e-6)


def commit_within_calls(model: YearModel, peak_mw: float, calls: Floats) -> None:
    """Whole modules may call for DLC in windows in which fractions did not."""
    relaxed = model.program.solver.basis()
    commit(model, peak_mw)
    while len(_too_often_called(model, calls)):
        _close_windows(model, calls)
        _close_long_windows(model, calls)
        model.program.reset_bounds()
        if relaxed:  # the fractions seldom used those windows, so this is nearly the answer
            model.program.start_from(relaxed)
        model.solve()
        commit(model, peak_mw)


def schedule_stretch(model: YearModel, paid_mw: float, calls: Floats) -> None:
    """What the LP calls is needed, for a limit or the peak. What whole modules add only spares an
    engine a start, so it is steered away if the rest of the year may need those calls."""
    model.solve()
    keep_to_calls(model, calls)
    needed_mw = {k: model.value(control.p_mw) for k, control in model.controls.items()}
    needed, peak_mw = calls_made(model), max(paid_mw, model.value(model.grid.import_mw).max())
    commit_within_calls(model, peak_mw, calls)
    made = calls_made(model)
    if any(
        made[k] > needed[k] and c.are_scarce(calls[k] - made[k]) for k, c in model.controls.items()
    ):
        for k, control in model.controls.items():
            control.spare_calls(needed_mw[k])
        model.program.reset_bounds()
        model.solve()
        commit_within_calls(model, peak_mw, calls)


def keep_to_calls(model: YearModel, calls: Floats) -> None:
    """The LP counts a shallow call as a part of one. Keep the most urgent, as whole ones."""
    while len(_too_often_called(model, calls)):
        _close_windows(model, calls)
        model.solve()


def _close_long_windows(model: YearModel, calls: Floats) -> None:
    """Of every contract, on days that stand for more days than it has calls. Otherwise what one
    contract gives up passes to the next, and each takes a round."""
    for position, control in model.controls.items():
        model.program.set_bounds(control.columns[model.horizon.weight > calls[position]], 0.0, 0.0)


def _close_windows(model: YearModel, calls: Floats) -> None:
    for position in _too_often_called(model, calls).tolist():
        weight, inside = _window_weights(model, position), model.window >= 0
        urgent = np.full(len(weight), -np.inf)
        np.maximum.at(urgent, model.window[inside], urgency(model.around.grid)[inside])
        ranked = np.argsort(-urgent, kind="stable")
        kept = ranked[(weight[ranked] > 0) & (weight[ranked].cumsum() <= calls[position])]
        closed = model.controls[position].columns[~np.isin(model.window, kept)]
        model.program.set_bounds(closed, 0.0, 0.0)
