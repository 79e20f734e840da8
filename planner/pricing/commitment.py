"""Whole CHP modules in every step of a solved year, which brings in part load.

The operator's dive rounds a day at a time. Over many days at once it would lose sight of a single
hour's peak or limit, so this one rounds a few steps of each day together, and watches those.
"""

import numpy as np

from dcnep.model.arrays import Bools, Floats, Ints
from dcnep.operation.lp.integrality import make_whole
from dcnep.planner.pricing.year_model import YearModel

_TINY = 1e-6
_ROUND_UP_FROM = 0.4
"""Below a half, since a module that is on may run at part load."""


def commit(model: YearModel, peak_mw: float) -> None:
    """Round the counts, but never down where the import would pass `peak_mw`."""
    while True:
        if model.program.integers:
            _Dive(model, peak_mw).run()
        make_whole(model.program, len(model.horizon))
        if not model.grid.enforce():
            return
        model.program.reset_bounds()
        model.solve()


class _Dive:
    def __init__(self, model: YearModel, peak_mw: float) -> None:
        self._model, self._program, self._peak_mw = model, model.program, peak_mw
        self._on = np.array(model.program.integers)
        """[piece of a unit's region, step]"""
        self._size_mw = np.zeros(len(self._program.x))
        for each in model.unit_models:
            for columns in each.commitments:
                self._size_mw[columns] = each.technology.size_mw
        self._low, self._high = self._program.column_bounds()

    def run(self) -> None:
        """At a dead end it stops, and leaves the rest to `make_whole`."""
        program, model = self._program, self._model
        while (batch := self._batch()) is not None:
            (columns, step), short_mw = batch, model.short_mw()
            now = program.x[columns]
            lost_mw = (now - np.floor(now)) * self._size_mw[columns]
            at_peak = model.value(model.grid.import_mw)[step] + lost_mw > self._peak_mw + _TINY
            up = (now % 1 > _ROUND_UP_FROM) | at_peak
            if not self._round(columns, now, up):
                up[:] = True
            elif (worse := (model.short_mw() > short_mw + _TINY)[step]).any():
                up ^= worse
            if not self._round(columns, now, up):
                self._set(columns, self._low[columns], self._high[columns])
                return
            self._low[columns[up]], self._high[columns[~up]] = np.ceil(now[up]), np.floor(now[~up])

    def _batch(self) -> tuple[Ints, Ints] | None:
        """The surest fractions and their steps, no two of them in neighbouring steps."""
        x = self._program.x[self._on]
        distance = np.abs(x - np.round(x))
        pieces, steps = np.nonzero(distance > _TINY)
        taken, free = [], np.ones(x.shape[1] + 1, dtype=bool)
        for k in np.argsort(distance[pieces, steps], kind="stable").tolist():
            if free[step := steps[k]]:
                free[max(step - 1, 0) : step + 2] = False
                taken.append(k)
        return (self._on[pieces[taken], steps[taken]], steps[taken]) if taken else None

    def _round(self, columns: Ints, now: Floats, up: Bools) -> bool:
        low = np.where(up, np.ceil(now), self._low[columns])
        return self._set(columns, low, np.where(up, self._high[columns], np.floor(now)))

    def _set(self, columns: Ints, low: Floats, high: Floats) -> bool:
        self._program.highs.changeColsBounds(len(columns), columns, low, high)
        return self._program.solve()
