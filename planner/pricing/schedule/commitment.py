"""Whole CHP modules in every step of a solved year, which brings in part load.

With the peak held and DLC calls priced, the days no longer depend on each other, unless through a
CO2 cap. So each gets a dive of its own. It rounds a few steps at a time, and tells from the reduced
costs which of them went wrong.
"""

from typing import NamedTuple

import numpy as np

from dcnep.model.arrays import Bools, Floats, Ints
from dcnep.operation.lp.integrality import is_fractional, make_whole, search_below
from dcnep.operation.lp.parts import Part, Parts
from dcnep.operation.lp.program import INF
from dcnep.operation.lp.solver import Basis
from dcnep.planner.pricing.year_model import YearModel

_TINY = 1e-6
_ROUND_UP_FROM = 0.4
"""Below a half, since a module that is on may run at part load."""
_STEPS_APART = 2
"""Roundings that are closer than this often contradict each other through the run times."""
_NOTABLE_MW = 1e-4
_PEAK_SHARE_SAVED = 0.5
_DEAR_EUR_PER_MWH = 20.0
"""Of a module's rating: a rounding that costs more is also tried the other way."""


def commit(model: YearModel, peak_mw: float) -> None:
    """Round the counts, and keep the import at `peak_mw` where a rounding can."""
    while True:
        if model.program.integers:
            _commit_days(model, peak_mw)
        make_whole(model.program, len(model.horizon))
        if not model.grid.enforce():
            return
        model.program.reset_bounds()
        model.solve()


def _commit_days(model: YearModel, peak_mw: float) -> None:
    """A day whose dive meets a dead end is left to `make_whole`."""
    program, counts = model.program, _Counts.of(model)
    on, x = counts.on, program.x.copy()
    if not (fractional := is_fractional(x[on])).any():
        return
    basis, settled = program.solver.basis(), np.ones(len(x), dtype=bool)
    for day in Parts(program, model.call_rows, model.peak_rows).holding(on[fractional]):
        if (own := _Dive(model, day, counts.within(day), peak_mw).run(basis)) is None:
            settled[day.columns] = False
        else:
            x[day.columns] = own[: len(day.columns)]
    on = on[settled[on]]
    program.solver.set_column_bounds(on, x[on].round(), x[on].round())
    if basis:
        program.start_from(basis)
    if not program.solve():
        program.reset_bounds()
        model.solve()


class _Counts(NamedTuple):
    """The columns that count running modules."""

    on: Ints
    step: Ints
    size_mw: Floats

    @classmethod
    def of(cls, model: YearModel) -> "_Counts":
        pieces = [(on, unit) for unit in model.unit_models for on in unit.commitments]
        steps, sizes_mw = len(model.horizon), [unit.technology.size_mw for _, unit in pieces]
        on = np.concatenate([on for on, _ in pieces])
        return cls(on, np.tile(np.arange(steps), len(pieces)), np.repeat(sizes_mw, steps))

    def within(self, day: Part) -> "_Counts":
        """With the day's own numbers for its columns."""
        inside, on = day.find(self.on)
        return _Counts(on, self.step[inside], self.size_mw[inside])


class _Fractions(NamedTuple):
    """Fractional counts that are rounded together."""

    which: Ints
    """Positions among a dive's counts."""
    now: Floats


class _Dive:
    def __init__(self, model: YearModel, day: Part, counts: _Counts, peak_mw: float) -> None:
        self._day, self._program, eur_per_mw = day, day.program, model.horizon.rates.peak_eur_per_mw
        self._on, self._step, self._size_mw = counts
        self._dear_eur = _DEAR_EUR_PER_MWH * self._size_mw * model.horizon.weight[self._step]
        self._low, self._high = (bound[self._on] for bound in day.program.column_bounds())
        ((imported, _),) = model.grid.import_mw
        self._import = np.searchsorted(day.columns, imported[self._step])
        self._peak_mw, self._peak_rows = np.inf, model.peak_rows[:0]
        if eur_per_mw:
            steps, held = day.find(imported)
            self._peak_mw, self._peak_rows = peak_mw, model.peak_rows[steps]
            over = day.program.columns(len(held))
            day.program.add_cost("peak_charge", [(over, eur_per_mw)])
            day.program.rows(len(held), -INF, peak_mw + _TINY / 10, [(held, 1.0), (over, -1.0)])

    def run(self, basis: Basis | None) -> Floats | None:
        """None at a dead end. It starts from the year's `basis`, and leaves its own there."""
        columns, rows = self._day.columns, np.append(self._day.rows, self._peak_rows)
        if basis:
            at_zero = np.ones(len(self._peak_rows), np.int8)
            self._program.start_from(
                Basis(np.append(basis.columns[columns], at_zero), basis.rows[rows])
            )
        going = self._program.solve()
        while going and len((batch := self._batch()).which):
            going = self._settle(batch)
        if not going:
            return None
        x = self._program.x
        if x[len(columns) :].max(initial=0) > _NOTABLE_MW:
            x = self._without_new_peak()
        if basis and (own := self._program.solver.basis()):
            basis.columns[columns], basis.rows[rows] = own.columns[: len(columns)], own.rows
        return x

    def _without_new_peak(self) -> Floats:
        """One careless rounding would raise the charge of the whole year, so try again."""
        program, x = self._program, self._program.x
        ceiling_eur = program.objective - _PEAK_SHARE_SAVED * program.costs()["peak_charge"]
        program.integers.append(self._on)
        return program.x if search_below(program, None, ceiling_eur) else x

    def _batch(self) -> _Fractions:
        """The largest modules first, and of those the surest."""
        x = self._program.x[self._on]
        distance, blocked, taken = np.abs(x - x.round()), set[int](), []
        fractional = np.flatnonzero(is_fractional(x))
        for k in fractional[np.lexsort((distance[fractional], -self._size_mw[fractional]))]:
            if (step := int(self._step[k])) not in blocked:
                blocked.update(range(step - _STEPS_APART, step + _STEPS_APART + 1))
                taken.append(k)
        return _Fractions(which := np.array(taken, dtype=np.intp), x[which])

    def _settle(self, batch: _Fractions) -> bool:
        """Round a batch for good, or as much of it as can be. False if none of it can."""
        share = batch.now % 1
        import_mw = self._program.x[self._import[batch.which]] + share * self._size_mw[batch.which]
        up = (share > _ROUND_UP_FROM) | (import_mw > self._peak_mw + _TINY)
        while np.isinf(cost_eur := self._round(batch, up)).any() and len(up) > 1:
            self._set(batch.which, self._low[batch.which], self._high[batch.which])
            half = len(up) // 2
            batch, up = _Fractions(batch.which[:half], batch.now[:half]), up[:half]
        if (dear := cost_eur > self._dear_eur[batch.which]).any():
            turned = dear & (self._round(batch, up ^ dear) < cost_eur)
            other_eur = 0.0 if (turned == dear).all() else self._round(batch, up ^ turned)
            if np.isfinite(other_eur).all():
                up ^= turned
            elif np.isinf(self._round(batch, up)).any():
                return False
        self._low[batch.which[up]] = np.ceil(batch.now[up])
        self._high[batch.which[~up]] = np.floor(batch.now[~up])
        return True

    def _round(self, batch: _Fractions, up: Bools) -> Floats:
        """The most that each rounding costs, as the cost is convex. Infinite with no schedule."""
        which, to = batch.which, np.where(up, np.ceil(batch.now), np.floor(batch.now))
        self._set(which, np.where(up, to, self._low[which]), np.where(up, self._high[which], to))
        if not self._program.solve():
            return np.full(len(which), np.inf)
        return np.abs(self._program.reduced_costs()[self._on[which]] * (to - batch.now))

    def _set(self, which: Ints, low: Floats, high: Floats) -> None:
        self._program.solver.set_column_bounds(self._on[which], low, high)
