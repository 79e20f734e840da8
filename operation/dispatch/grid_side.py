"""The power balance, losses and network limits of the operating model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.operation.dispatch.horizon import Horizon
from dcnep.operation.dispatch.linear_grid import LinearGrid
from dcnep.operation.dispatch.margins import PENALTY, Shortfall
from dcnep.operation.lp.program import INF, Amount, Program, Terms, scaled, value

_PENALTY_EUR_PER_MW = 1e6
_TINY_MW = 1e-6
_NEW_ROWS_AN_HOUR = 2
_NEEDLESS_SHARE = 0.01  # of an hour's curtailment: less is not worth another solve
_ROOM_GIVEN_BACK = 0.8  # the real slope is steeper than the tangent's, so all would be too much
_MOST_LOSS_MODES = 5
_LOSS_SHARE_KEPT = 0.95
_CHORDS = ((0.125, 0.125), (0.125, 0.375), (0.25, 0.75), (INF, 1.5))
"""The width and slope of each piece of y², for y from 0 to 1 and beyond."""
_TANGENTS = ((0.045, 0.0), (0.1, 0.18), (0.13, 0.4), (0.175, 0.7), (INF, 1.1))
"""Likewise, of the tangents at 0, 0.09, 0.2, 0.35 and 0.55."""
_DRAWING_USED = 0.2
"""Of the batteries and electric heat on offer, little runs at once. That weighs a bound's modes."""


@dataclass(frozen=True)
class Port:
    """Something that injects at a bus, with reactive power in a given ratio."""

    bus: int
    """Position among `LinearGrid.buses`."""
    p_mw: Terms
    q_per_p: float | Floats
    """For all steps, or for each."""
    low_mw: float
    high_mw: float
    in_service_pu: float = 1.0
    """The share of the time for which `p_mw` is the mean. Limits see the power while in service."""


class GridSide:
    """Eq. 16 and 17, with the limits of Eq. 40 added only where a solution breaks them."""

    def __init__(
        self, program: Program, horizon: Horizon, grid: LinearGrid, ports: Sequence[Port]
    ) -> None:
        self._program, self._horizon, self._grid, self._ports = program, horizon, grid, ports
        steps = len(horizon)
        self._bus = np.array([port.bus for port in ports], dtype=np.intp)
        self._q_per_p = np.zeros((steps, len(ports)))
        for column, port in zip(self._q_per_p.T, ports, strict=True):
            column[:] = port.q_per_p
        self.import_mw: Terms = [(program.columns(steps), 1.0)]
        self._balance = self._add_balance()
        self.curved = horizon.rates.exports(horizon.conditions.price_eur_per_mwh) > 0
        """By step: whether the second-order loss counts."""
        self._mode_rows: list[Ints] = []
        self._add_losses()
        self.short = program.columns(steps)
        program.add_cost(PENALTY, [(self.short, _PENALTY_EUR_PER_MW)])
        self._error = np.zeros_like(grid.excess)
        self._written = np.zeros(grid.excess.shape, dtype=bool)
        self._limit_rows: list[tuple[Ints, Ints, Ints]] = []
        """Steps, limits and rows of each batch that has been written."""
        self._injected: tuple[Floats, Floats, Floats] | None = None
        """A solution, and its `injections`."""

    def _add_balance(self) -> Ints:
        """import - export + sum of P (1 - marginal loss) = the idle grid's import + curvature."""
        program, horizon, grid = self._program, self._horizon, self._grid
        price, export_mw = horizon.conditions.price_eur_per_mwh, program.columns(len(horizon))
        for item, eur_per_mwh in horizon.rates.imports(price).items():
            program.add_cost(item, self.import_mw, horizon.weight * eur_per_mwh)
        earned = horizon.weight * horizon.rates.exports(price)
        program.add_cost("power_export", [(export_mw, -1.0)], earned)
        terms = [*self.import_mw, (export_mw, -1.0)]
        for port in self._ports:
            loss = grid.loss_by_p[:, port.bus] + port.q_per_p * grid.loss_by_q[:, port.bus]
            terms += scaled(port.p_mw, 1 - loss)
        rows = program.rows(len(horizon), grid.import_mw, grid.import_mw, terms)
        for effect in (each for each in grid.effects if np.any(each.import_mw)):
            program.shift_rows(rows, effect.amount, effect.import_mw)
        return rows

    def _add_losses(self) -> None:
        """The second-order loss P'RP, as the squares of R's main modes, each piecewise linear.

        Where power is worth less than nothing an optimiser would invent losses, so there they
        are left out.
        """
        program, steps = self._program, len(self._horizon)
        pieces = _TANGENTS if self._grid.losses_from_below else _CHORDS
        widths, slopes = np.array(pieces).T[:, :, None]
        load_mw = max(float(np.abs(self._grid.import_mw).max()), 0.1)
        ends_mw = np.array([(port.low_mw, port.high_mw) for port in self._ports]).reshape(-1, 2)
        size_mw = np.abs(ends_mw).max(axis=1)
        if self._grid.losses_from_below:  # a bound's ports have the size of all on offer
            size_mw[ends_mw[:, 0] < 0] *= _DRAWING_USED
        else:
            load_mw = max(load_mw, float(np.abs(ends_mw.sum(axis=0)).max()))
        for mode in self._loss_modes(np.minimum(size_mw, load_mw), load_mw):
            pairs = zip(self._ports, mode, strict=True)
            rows = program.rows(steps, 0.0, 0.0, [t for p, u in pairs for t in scaled(p.p_mw, u)])
            self._mode_rows.append(rows)
            for sign in (1.0, -1.0):
                reach = (sign * mode[:, None] * ends_mw).max(axis=1).sum()
                span = min(reach, (0.1 * load_mw) ** 0.5)
                if span > 0:
                    own = program.columns((len(widths), steps), 0.0, widths * span)
                    program.add_terms(rows, [(own, -sign)])
                    loss_pu = np.where(self.curved, slopes * span, 0.0)
                    program.add_terms(self._balance, [(own, -loss_pu)])

    def _loss_modes(self, size_mw: Floats, load_mw: float) -> list[Floats]:
        live = size_mw > 0
        q_per_p = np.median(self._q_per_p, axis=0)
        coupling = 1 + np.outer(q_per_p, q_per_p)
        curvature = self._grid.loss_curvature[np.ix_(self._bus, self._bus)] * coupling
        loss_mw, vectors = np.linalg.eigh(curvature * np.outer(size_mw, size_mw))
        modes: list[Floats] = []
        for rank, (mode_mw, vector) in enumerate(zip(loss_mw[::-1], vectors.T[::-1], strict=True)):
            enough = loss_mw[::-1][:rank].sum() >= _LOSS_SHARE_KEPT * loss_mw.sum()
            if enough or rank == _MOST_LOSS_MODES or mode_mw < 5e-4 * load_mw:
                break
            modes.append(mode_mw**0.5 * np.divide(vector, size_mw, out=0 * vector, where=live))
        return modes

    @property
    def rows(self) -> Ints:
        """The balance, the losses and the limits written so far."""
        limits = (rows for *_, rows in self._limit_rows)
        return np.concatenate([self._balance, *self._mode_rows, *limits])

    def binds(self) -> bool:
        """Whether a limit costs anything in the last solution."""
        duals = self._program.row_duals()
        return any(duals[rows].any() for *_, rows in self._limit_rows)

    def power_eur_per_mw(self) -> Floats:
        """By step, in the last solution: what one more MW of losses would cost."""
        return self._program.row_duals()[self._balance]

    def injections(self) -> tuple[Floats, Floats]:
        """P and Q [hour, one of `LinearGrid.buses`] in the last solution."""
        if self._injected is None or self._injected[0] is not self._program.x:
            p_mw, q_mvar = np.zeros((2, len(self._horizon), len(self._grid.buses)))
            for port in self._ports:
                own_mw = value(port.p_mw, self._program.x) / port.in_service_pu
                p_mw[:, port.bus] += own_mw
                q_mvar[:, port.bus] += own_mw * port.q_per_p
            self._injected = self._program.x, p_mw, q_mvar
        return self._injected[1:]

    def _excess(self) -> Floats:
        return self._grid.predict(*self.injections(), self._program.design) + self._error

    def enforce(self) -> bool:
        """Write rows for the limits that the last solution breaks worst; False if it is clean."""
        short_mw = self._program.x[self.short]
        over_mw = self._excess() * self._grid.limits.mw_per_unit - short_mw[:, None]
        over_mw[self._written] = 0
        steps = np.flatnonzero(over_mw.max(axis=1) > _TINY_MW)
        if len(steps):
            worst = np.argsort(-over_mw[steps], axis=1, kind="stable")[:, :_NEW_ROWS_AN_HOUR]
            broken = over_mw[steps[:, None], worst] > _TINY_MW
            self._add_limits(steps[np.nonzero(broken)[0]], worst[broken])
        return bool(len(steps))

    def correct(self, measured: Floats) -> bool:
        """Take over the excess [hour, limit] of an AC flow where the linear model underrated it."""
        steps = len(measured)
        unforeseen = measured - self._excess()[:steps]
        wrong = (measured > 0) & (unforeseen * self._grid.limits.mw_per_unit > _TINY_MW)
        self._error[:steps][wrong] += 1.2 * unforeseen[wrong]
        self._written[:steps][wrong] = False
        return bool(wrong.any())

    def relax(self, measured: Floats, curtailed_mw: Floats) -> bool:
        """Loosen limits that an AC flow shows to have room, where generators are curtailed.

        Voltage rises ever less with power, so from far above a limit the tangent cuts too deep.
        """
        steps, grid = len(measured), self._grid
        if not curtailed_mw[:steps].any():
            return False
        room = np.zeros_like(self._error)
        predicted = self._excess()[:steps]
        binding = self._written[:steps] & (predicted * grid.limits.mw_per_unit > -_TINY_MW)
        room[:steps] = np.where(binding & (curtailed_mw[:steps, None] > 0), -measured, 0.0)
        per_mw = np.abs(grid.by_p).max(axis=1, initial=0.0)
        room[room <= _NEEDLESS_SHARE * curtailed_mw[:, None] * per_mw] = 0
        room *= _ROOM_GIVEN_BACK
        if not room.any():
            return False
        self._error -= room
        for own_steps, limits, rows in self._limit_rows:
            room_mw = room[own_steps, limits] * grid.limits.mw_per_unit[limits]
            self._program.shift_rows(rows, Amount(1.0), room_mw)
        return True

    def _add_limits(self, steps: Ints, limits: Ints) -> None:
        """excess <= shortfall of the hour, with both in MW."""
        grid, program = self._grid, self._program
        self._written[steps, limits] = True
        to_mw = grid.limits.mw_per_unit[limits]
        slope = grid.p_scale[steps, limits, None] * grid.by_p[limits][:, self._bus]
        by_q = grid.q_scale[steps, limits, None] * grid.by_q[limits][:, self._bus]
        slope += by_q * self._q_per_p[steps]
        base = grid.excess[steps, limits] + self._error[steps, limits]
        terms: Terms = [(self.short[steps], -1.0)]
        for port, own in zip(self._ports, slope.T * to_mw, strict=True):
            for columns, factor in scaled(port.p_mw, 1 / port.in_service_pu):
                terms.append((columns[steps], own * (factor[steps] if np.ndim(factor) else factor)))
        for leeway in grid.leeways or [()]:
            rows = program.rows(len(steps), -INF, -base * to_mw, terms)
            self._limit_rows.append((steps, limits, rows))
            for effect in (each for each in (*grid.effects, *leeway) if len(each.limits)):
                place = np.minimum(np.searchsorted(effect.limits, limits), len(effect.limits) - 1)
                if (hit := effect.limits[place] == limits).any():
                    change_mw = effect.excess[steps[hit], place[hit]] * to_mw[hit]
                    program.shift_rows(rows[hit], effect.amount, -change_mw)

    def shortfalls(self, with_margins: bool = False) -> Iterator[Shortfall]:
        """The limits that cause the shortfall in some hour, each at its worst hour."""
        if self._program.x[self.short].max() <= _TINY_MW:
            return
        limits = self._grid.limits
        excess = self._excess() - (0.0 if with_margins else self._grid.margin)
        over_mw = excess * limits.mw_per_unit
        for limit in dict.fromkeys(over_mw.argmax(axis=1)[over_mw.max(axis=1) > _TINY_MW].tolist()):
            step = int(excess[:, limit].argmax())
            yield Shortfall(
                self._horizon.year,
                int(self._horizon.conditions.hour[step]),
                limits.elements[limit],
                limits.kinds[limit],
                float(excess[step, limit]),
                limits.unit(limit),
            )
