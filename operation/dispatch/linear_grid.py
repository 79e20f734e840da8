"""The grid, linearised around the AC flow that it has with the company's units idle."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.model.case import Case
from dcnep.model.conditions import Conditions
from dcnep.operation.dispatch.margins import Margins
from dcnep.operation.limits import LimitExcess, Limits
from dcnep.operation.lp.program import Amount
from dcnep.physics.feed_in import feed_in
from dcnep.physics.grid import Flow

_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class OptionEffect:
    """What a change to the grid does to the limits that it touches, and to the losses."""

    amount: Amount
    limits: Ints
    excess: Floats
    """[hour, one of `limits`]"""
    import_mw: Floats | float = 0.0


@dataclass(frozen=True)
class LinearGrid:
    """excess = base + effects + p_scale by_p @ P + q_scale by_q @ Q, for injections at `buses`.

    It stands for Eq. 39-40, with voltages, reactive power and losses, on meshed grids too.
    """

    limits: Limits
    buses: Ints
    """Positions in the grid's bus table."""
    excess: Floats
    """[hour, limit], with the margins."""
    margin: Floats
    """The part of `excess` that is only margin."""
    p_scale: Floats
    q_scale: Floats
    import_mw: Floats
    loss_by_p: Floats
    loss_by_q: Floats
    by_p: Floats
    by_q: Floats
    loss_curvature: Floats
    effects: tuple[OptionEffect, ...] = ()
    leeways: tuple[tuple[OptionEffect, ...], ...] = ()
    """Sums of further effects, of which the one that relieves a limit least applies to it."""
    losses_from_below: bool = False
    """Whether the curve of the losses is replaced by tangents, as a bound needs, or by chords."""

    def port(self, bus: int | None) -> int:
        """The position among `buses` of a pandapower bus."""
        assert bus is not None
        return int(np.searchsorted(self.buses, self.limits.grid.bus_position[bus]))

    def from_step(self, step: int) -> "LinearGrid":
        """The later hours alone."""
        hourly = ("excess", "margin", "p_scale", "q_scale", "import_mw", "loss_by_p", "loss_by_q")
        return replace(self, **{name: getattr(self, name)[step:] for name in hourly})

    def highest_excess(self) -> Floats:
        """[hour, limit] with nothing injected, under the worst choice of grid options."""
        excess = self.excess.copy()
        for effect in self.effects:
            excess[:, effect.limits] += np.maximum(effect.excess, 0)
        return excess

    def predict(self, p_mw: Floats, q_mvar: Floats, design: Floats) -> Floats:
        """[hour, limit] for injections [hour, bus]."""
        excess = self.excess.copy()
        if len(self.buses):
            excess += self.p_scale * (p_mw @ self.by_p.T)
            excess += self.q_scale * (q_mvar @ self.by_q.T)
        if self.effects:
            excess += self._change(self.effects, design)
        if self.leeways:
            excess += np.max([self._change(each, design) for each in self.leeways], axis=0)
        return excess

    def _change(self, effects: Iterable[OptionEffect], design: Floats) -> Floats:
        change = np.zeros_like(self.excess)
        for effect in effects:
            if share := effect.amount.at(design):
                change[:, effect.limits] += share * effect.excess
        return change


def measure_idle(
    case: Case, limits: Limits, conditions: Conditions, p_mw: Floats
) -> tuple[LimitExcess, Flow]:
    """The intact grid with these loads, all feed-in, and the microgrids' generation [hour, bus]."""
    loads = conditions.load_p_mw, conditions.load_q_mvar
    fed_mw, fed_mvar = feed_in(case, conditions).by_bus(case)
    return limits.measure(limits.grid.state(), *loads, p_mw + fed_mw, fed_mvar)


def linearise(
    limits: Limits, reading: LimitExcess, flow: Flow, buses: Ints, margins: Margins
) -> LinearGrid:
    """Marginal losses are each hour's own.

    Low voltages take their slopes from the heaviest hour and high voltages from the lightest,
    since those are the hours in which they bind.
    """
    state, hours = limits.grid.state(), len(reading.import_mw)
    step = max(_CELLS_AT_ONCE // len(limits.grid.buses), 1)
    extremes = np.array([reading.import_mw.argmax(), reading.import_mw.argmin()])
    loss_by_p, loss_by_q = np.zeros((2, hours, len(buses)))
    curvature, voltage = np.zeros((len(buses), len(buses))), {}
    for start in range(0, hours, step):
        part, wanted = slice(start, start + step), extremes[extremes // step == start // step]
        some = flow[part]
        slopes = state.sensitivity(some, buses, wanted - start)
        loss_by_p[part], loss_by_q[part] = slopes.loss_by_p, slopes.loss_by_q
        curvature += slopes.loss_curvature * len(some.converged) / hours
        for place, hour in enumerate(wanted):
            voltage[hour] = slopes.vm_by_p[place], slopes.vm_by_q[place]
    (low_p, low_q), (high_p, high_q) = (voltage[hour] for hour in extremes)
    excess = limits.with_margins(reading, margins)
    return LinearGrid(
        limits,
        buses,
        excess,
        excess - reading.excess,
        reading.p_scale,
        reading.q_scale,
        reading.import_mw,
        loss_by_p,
        loss_by_q,
        limits.slopes(low_p, high_p, slopes.branch_p_by_p, active=True),
        limits.slopes(low_q, high_q, slopes.branch_q_by_q, active=False),
        curvature,
    )
