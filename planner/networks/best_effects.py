"""The most that each grid option can do for limits and losses, so that a bound may add them up.

An option's effect has two parts. On the idle grid it is measured by AC flow, and the best over its
contexts is taken. It also changes what the company's injections do to the limits. That part needs
both the option and the injection, so it is at most the lesser of what the options built allow and
what the units built allow. `loss_credit` does the same for the losses that injections cause.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby

import numpy as np

from dcnep.model.arrays import Bools, Floats, Ints
from dcnep.model.grid.feeding import feeding
from dcnep.model.options import element_index
from dcnep.model.plan import Key
from dcnep.operation.dispatch.horizon import Horizon
from dcnep.operation.dispatch.linear_grid import LinearGrid, OptionEffect, linearise, measure_idle
from dcnep.operation.dispatch.margins import Margins
from dcnep.operation.limits import LimitExcess
from dcnep.operation.lp.program import Amount
from dcnep.physics.grid import Flow
from dcnep.planner.networks.alternatives import Alternative
from dcnep.planner.networks.branches import LINE_KINDS, line_with
from dcnep.planner.networks.grids import Grids
from dcnep.planner.networks.line_effects import GridChange, LineEffects, has_line_effects
from dcnep.planner.networks.loss_credit import Injection, LossSaving, Place

_NEGLIGIBLE_MW = 1e-4
_MOST_LINES_BY_AC = 16
"""With more options on single lines, their effects come from `line_effects`."""
_NEAR = 0.005
"""In a limit's unit."""


@dataclass(frozen=True)
class _Effect:
    """Of one alternative, at its best."""

    alternative: Alternative
    idle: OptionEffect
    limits: Ints
    leeway: Floats
    """[one of `limits`, injection]: the most relief for each MW."""
    savings: list[LossSaving]
    """In each context."""
    tightens: Bools
    """By step: whether it can break a limit that the reference keeps, and so cost trades."""


class BestEffects:
    """Of all alternatives in the steps of a horizon. `made_mw` is the microgrids' [step, bus]."""

    def __init__(
        self,
        grids: Grids,
        horizon: Horizon,
        grid: LinearGrid,
        made_mw: Floats,
        injections: Sequence[Injection],
        alternatives: Sequence[Alternative],
    ) -> None:
        self._horizon, self._grid, self._injections = horizon, grid, injections
        self._port = np.array([each.port for each in injections], dtype=np.intp)
        self._q_per_p = np.array([each.q_per_p for each in injections])
        self._both_ways = np.array([each.both_ways for each in injections], dtype=bool)
        p_mw = np.array([each.p_mw for each in injections]).reshape(-1, len(horizon)).T
        self._sign, self._each_mw = np.where(p_mw.sum(axis=0) < 0, -1.0, 1.0), np.abs(p_mw)
        self._most_mw = self._each_mw * [each.most for each in injections]
        self._scales = grid.p_scale.mean(axis=0), grid.q_scale.mean(axis=0)
        self._grids, self._made_mw = grids, made_mw
        self._measured, self._without = cache(self._measure), cache(self._linear)
        on_lines = {k: each for k, each in enumerate(alternatives) if self._is_on_a_line(each)}
        on_lines = on_lines if len(on_lines) > _MOST_LINES_BY_AC else {}
        found = {k: self._by_ac(each) for k, each in enumerate(alternatives) if k not in on_lines}
        found |= self._by_formula(on_lines, self._most_excess(found.values()))
        self._effects = [found[k] for k in range(len(alternatives))]
        del self._measured, self._without

    def _measure(self, keys: frozenset[Key]) -> tuple[LimitExcess, Flow]:
        limits = self._grids.limits(keys)
        return measure_idle(self._horizon.case, limits, self._horizon.conditions, self._made_mw)

    def _linear(self, keys: frozenset[Key]) -> LinearGrid:
        return linearise(
            self._grids.limits(keys), *self._measure(keys), self._grid.buses, Margins()
        )

    def _is_on_a_line(self, alternative: Alternative) -> bool:
        if not any(key.kind in LINE_KINDS for key in alternative.choice):
            return False
        place, case = alternative.choice[0].location, self._horizon.case
        bases = (_elsewhere(base, place) for base, _ in alternative.contexts)
        return element_index(case.net, "line", place) not in feeding(case).lines_in_loops and all(
            has_line_effects(self._grids.limits(base), self._measured(base)[1]) for base in bases
        )

    def _by_ac(self, alternative: Alternative) -> _Effect:
        every, changes, relief = np.arange(self._grid.excess.shape[1]), [], []
        for base, built in alternative.contexts:
            before, after = self._without(frozenset(base)), self._linear(frozenset(built))
            changes.append(_difference(before, after))
            slopes = [self._slopes(each.by_p, each.by_q, every) for each in (before, after)]
            relief.append(slopes[0] - slopes[1])
        return self._best(alternative, every, changes, relief)

    def _by_formula(self, on_lines: Mapping[int, Alternative], most: Floats) -> dict[int, _Effect]:
        """Only on the limits that some plan comes near, and with one AC flow for each context."""
        near = np.flatnonzero((most > -_NEAR).any(axis=0))
        lines = [each.choice[0].location for each in on_lines.values()]

        @cache
        def on(base: frozenset[Key]) -> LineEffects:
            limits = self._grids.limits(base)
            return LineEffects(limits, self._measured(base), self._grid.buses, lines, near)

        found = {}
        for k, alternative in on_lines.items():
            (key,), case, changes = alternative.choice, self._horizon.case, []
            for base, _ in alternative.contexts:
                grid = on(others := _elsewhere(base, key.location))
                old = grid.standing(key.location)
                for earlier in set(base) - others:
                    old = line_with(case, earlier, old)
                changes.append(grid.change(key.location, old, line_with(case, key, old)))
            relief = [-self._slopes(each.by_p, each.by_q, near) for each in changes]
            found[k] = self._best(alternative, near, changes, relief)
        return found

    def _along(self, by_injection: Floats) -> Floats:
        """The gain for each MW in the direction in which an injection runs."""
        return np.where(self._both_ways, np.abs(by_injection), by_injection * self._sign)

    def _slopes(self, by_p: Floats, by_q: Floats, limits: Ints) -> Floats:
        """[one of `limits`, injection], with each rating's direction as in the reference."""
        p_scale, q_scale = (each[limits, None] for each in self._scales)
        return np.asarray(
            p_scale * by_p[:, self._port] + q_scale * (by_q[:, self._port] * self._q_per_p)
        )

    def _best(
        self,
        alternative: Alternative,
        limits: Ints,
        changes: Sequence[GridChange],
        relief: Sequence[Floats],
    ) -> _Effect:
        """From the change in each context, and its relief [limit, injection] for each MW."""
        excess = np.min([each.excess for each in changes], axis=0)
        import_mw = np.min([each.import_mw for each in changes], axis=0)
        return _Effect(
            alternative,
            self._significant(OptionEffect(alternative.amount, limits, excess, import_mw)),
            limits,
            np.max([self._along(each) for each in relief], axis=0).clip(0),
            [each.saving._replace(idle_mw=import_mw - each.import_mw) for each in changes],
            np.asarray(np.any([each.tightens for each in changes], axis=0)),
        )

    def _most_excess(self, effects: Iterable[_Effect]) -> Floats:
        """[step, limit] with every injection, and every option, at its worst."""
        grid = self._grid
        by_q = np.abs(grid.by_q[:, self._port] * self._q_per_p)
        most = grid.excess + self._most_mw @ (np.abs(grid.by_p[:, self._port]) + by_q).T
        for each in effects:
            most[:, each.idle.limits] += np.maximum(each.idle.excess, 0)
        return np.asarray(most)

    def _significant(self, effect: OptionEffect) -> OptionEffect:
        """The effect without the limits that it changes by a negligible amount."""
        size_mw = np.abs(effect.excess).max(axis=0) * self._grid.limits.mw_per_unit[effect.limits]
        kept = size_mw > _NEGLIGIBLE_MW
        return replace(effect, limits=effect.limits[kept], excess=effect.excess[:, kept])

    def _by_place(self) -> Iterator[list[_Effect]]:
        return (list(own) for _, own in groupby(self._effects, lambda e: e.alternative.place))

    def applied(self) -> LinearGrid:
        """The linear grid with the effects.

        Relief beyond the largest possible excess is of no use and is cut off. This is big-M
        tightening: otherwise a small fraction of a new line would remove an overload.
        """
        grid, every = self._grid, np.arange(self._grid.excess.shape[1])
        most = self._most_excess(self._effects)

        def useful(effect: OptionEffect) -> OptionEffect:
            own = most[:, effect.limits]
            excess = np.where(own > 0, np.maximum(effect.excess, -own), 0.0)
            return self._significant(replace(effect, excess=excess))

        effects = tuple(useful(each.idle) for each in self._effects)
        by_option = tuple(
            useful(OptionEffect(e.alternative.amount, e.limits, -self._most_mw @ e.leeway.T))
            for e in self._effects
        )
        if not any(len(each.limits) for each in by_option):
            return replace(grid, effects=effects)
        leeway = np.zeros((len(every), len(self._injections)))
        for own in self._by_place():
            best = np.zeros_like(leeway)
            for each in own:
                best[each.limits] = np.maximum(best[each.limits], each.leeway)
            leeway += best
        by_injection = tuple(
            useful(OptionEffect(each.amount, every, -np.outer(p_mw, own)))
            for each, p_mw, own in zip(self._injections, self._each_mw.T, leeway.T, strict=True)
        )
        return replace(grid, effects=effects, leeways=(by_option, by_injection))

    def loss_savings(self) -> list[Place]:
        """Of the places whose options change the losses that injections cause."""
        places = ([(e.alternative.amount, e.savings) for e in own] for own in self._by_place())
        return [place for place in places if any(map(self._counts, (s for _, s in place)))]

    def _counts(self, savings: Sequence[LossSaving]) -> bool:
        return any(
            each.beyond is None or each.beyond[self._port].any() or each.idle_mw.any()
            for each in savings
        )

    def relieving(self, limits: Sequence[int]) -> Amount:
        """The number of options built that act on one of these limits."""
        acting = (each for each in self._effects if np.isin(each.idle.limits, limits).any())
        return sum((each.alternative.amount for each in acting), Amount())

    def tightening(self) -> Iterator[tuple[Amount, Bools]]:
        """Each option that can cost trades, with the steps in which it can."""
        return ((e.alternative.amount, e.tightens) for e in self._effects if e.tightens.any())


def _elsewhere(keys: Iterable[Key], line: str) -> frozenset[Key]:
    """Without those that change the size of this line."""
    return frozenset(key for key in keys if key.kind not in LINE_KINDS or key.location != line)


def _difference(before: LinearGrid, after: LinearGrid) -> GridChange:
    saving = LossSaving(
        before.loss_by_p - after.loss_by_p,
        before.loss_by_q - after.loss_by_q,
        before.loss_curvature - after.loss_curvature,
        np.zeros(len(before.import_mw)),
    )
    return GridChange(
        after.excess - before.excess,
        after.import_mw - before.import_mw,
        after.by_p - before.by_p,
        after.by_q - before.by_q,
        saving,
        np.asarray((after.excess > np.maximum(before.excess, 0)).any(axis=1)),
    )
