"""Whole CHP modules in every step of a solved year, which brings in part load.

The operator's dive rounds a day at a time. Over many days at once it would lose sight of a single
hour's peak or limit, so this one rounds a few steps of each day together, and tells from the
reduced costs which of them went wrong.
"""

from typing import NamedTuple

import numpy as np

from dcnep.model.arrays import Bools, Floats, Ints
from dcnep.operation.dispatch.margins import STEERING
from dcnep.operation.lp.integrality import make_whole
from dcnep.operation.lp.program import INF
from dcnep.planner.pricing.year_model import YearModel

_TINY = 1e-6
_ROUND_UP_FROM = 0.4
"""Below a half, since a module that is on may run at part load."""
_STEPS_APART = 2
"""Roundings that are closer than this often contradict each other through the run times."""
_DEAR_EUR_PER_MWH = 100.0
"""Of a module's rating: a rounding that costs more is also tried the other way."""


def commit(model: YearModel, peak_mw: float) -> None:
    """Round the counts, and keep the import at `peak_mw` where a rounding can."""
    while True:
        if model.program.integers:
            _Dive(model, peak_mw).run()
        make_whole(model.program, len(model.horizon))
        if not model.grid.enforce():
            return
        model.program.reset_bounds()
        model.solve()


class _Batch(NamedTuple):
    """Fractional counts that are rounded together, the surest first."""

    columns: Ints
    step: Ints
    now: Floats
    size_mw: Floats

    def first(self, count: int) -> "_Batch":
        return _Batch(*(each[:count] for each in self))  # type: ignore[arg-type]


class _Dive:
    def __init__(self, model: YearModel, peak_mw: float) -> None:
        self._model, self._program = model, model.program
        self._peak_mw = peak_mw if model.horizon.rates.peak_eur_per_mw else np.inf
        self._on = np.array(model.program.integers)
        """[piece of a unit's region, step]"""
        self._size_mw = np.zeros(len(self._program.x))
        for each in model.unit_models:
            for columns in each.commitments:
                self._size_mw[columns] = each.technology.size_mw
        self._low, self._high = self._program.column_bounds()

    def run(self) -> None:
        """At a dead end it stops, and leaves the rest to `make_whole`."""
        if (batch := self._batch()) is None:
            return
        held = self._hold_peak()
        while batch is not None and self._settle(batch):
            batch = self._batch()
        self._program.set_lower(held, -INF)
        self._program.solve()

    def _hold_peak(self) -> Ints:
        """Each step pays for passing the peak, or one bad rounding would raise it for all."""
        model, program = self._model, self._program
        over = program.columns(len(model.horizon))
        program.add_cost(STEERING, [(over, model.horizon.rates.peak_eur_per_mw)])
        terms = [(over, 1.0), *((columns, -mw) for columns, mw in model.grid.import_mw)]
        return program.rows(len(over), -self._peak_mw - _TINY / 10, INF, terms)

    def _batch(self) -> _Batch | None:
        x = self._program.x[self._on]
        distance = np.abs(x - np.round(x))
        pieces, steps = np.nonzero(distance > _TINY)
        taken, free = [], np.ones(x.shape[1], dtype=bool)
        for k in np.argsort(distance[pieces, steps], kind="stable").tolist():
            if free[step := steps[k]]:
                free[max(step - _STEPS_APART, 0) : step + _STEPS_APART + 1] = False
                taken.append(k)
        if not taken:
            return None
        columns = self._on[pieces[taken], steps[taken]]
        return _Batch(columns, steps[taken], self._program.x[columns], self._size_mw[columns])

    def _settle(self, batch: _Batch) -> bool:
        """Round a batch for good, or as much of it as can be. False if none of it can."""
        model, share = self._model, batch.now % 1
        import_mw = model.value(model.grid.import_mw)[batch.step] + share * batch.size_mw
        up = (share > _ROUND_UP_FROM) | (import_mw > self._peak_mw + _TINY)
        while np.isinf(cost_eur := self._round(batch, up)).any() and len(up) > 1:
            self._release(batch)
            half = len(up) // 2
            batch, up = batch.first(half), up[:half]
        dear = cost_eur > _DEAR_EUR_PER_MWH * batch.size_mw * model.horizon.weight[batch.step]
        if dear.any():
            turned = dear & (self._round(batch, up ^ dear) < cost_eur)
            if (turned == dear).all() or np.isfinite(self._round(batch, up ^ turned)).all():
                up ^= turned
            elif np.isinf(self._round(batch, up)).any():
                self._release(batch)
                return False
        self._low[batch.columns[up]] = np.ceil(batch.now[up])
        self._high[batch.columns[~up]] = np.floor(batch.now[~up])
        return True

    def _round(self, batch: _Batch, up: Bools) -> Floats:
        """The most that each rounding costs, as the cost is convex. Infinite with no schedule."""
        columns, to = batch.columns, np.where(up, np.ceil(batch.now), np.floor(batch.now))
        low, high = np.where(up, to, self._low[columns]), np.where(up, self._high[columns], to)
        self._program.highs.changeColsBounds(len(columns), columns, low, high)
        if not self._program.solve():
            return np.full(len(columns), np.inf)
        return np.abs(self._program.reduced_costs()[columns] * (to - batch.now))

    def _release(self, batch: _Batch) -> None:
        low, high = self._low[batch.columns], self._high[batch.columns]
        self._program.highs.changeColsBounds(len(low), batch.columns, low, high)
