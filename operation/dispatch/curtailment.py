"""Curtailment of the grid file's generators and stores in the operating model."""

import numpy as np

from dcnep.model.arrays import Bools, Floats, Ints, ratio
from dcnep.model.case import Case
from dcnep.operation.dispatch.grid_side import Port
from dcnep.operation.dispatch.horizon import Horizon
from dcnep.operation.dispatch.linear_grid import LinearGrid
from dcnep.operation.dispatch.margins import STEERING
from dcnep.operation.limits import Limits
from dcnep.operation.lp.program import Program
from dcnep.physics.grid import Flow

_LEAST_RELIEF = 1e-3
"""Per MW curtailed, in MW of a limit's excess: whoever does less is left alone."""
_LEAST_EUR_PER_MWH = 1e-3
_TRIED_SHARES = 101
_TINY_MW = 1e-7


def with_generator_buses(case: Case, buses: Ints) -> Ints:
    """The bus positions `buses`, and those at which the operator may curtail."""
    return np.union1d(buses, case.generators.bus) if case.settings.operation.shedding else buses


def with_relieving_buses(
    case: Case, buses: Ints, limits: Limits, excess: Floats, flow: Flow
) -> Ints:
    """The same, but only of the feeders in which `excess` [hour, limit] breaks a limit."""
    if not len(case.generators) or not len(broken := np.flatnonzero((excess > 0).any(axis=0))):
        return buses
    every = with_generator_buses(case, buses)
    return np.union1d(buses, every[limits.acting_on(broken, flow)[every]])


class Curtailment:
    """0 <= curtailed <= |feed-in|, where that relieves a limit which the idle grid breaks.

    So others' power has priority: in the remaining hours the company's units take only the room
    that it leaves.
    """

    def __init__(self, program: Program, horizon: Horizon, grid: LinearGrid) -> None:
        self._program, self._horizon = program, horizon
        bus, fed = horizon.case.generators.bus, horizon.feed_in
        self._p_mw = np.where(grid.limits.grid.state().alive[bus], fed.p_mw, 0.0)
        self.offered_mw: Floats = self._p_mw.sum(axis=1)
        """By step: what reaches the grid without curtailment."""
        self.ports: list[Port] = []
        self._columns: dict[int, Ints] = {}
        self._kept_pu = np.ones(len(horizon))
        if not len(bus) or not horizon.case.settings.operation.shedding:
            return
        q_per_p = ratio(fed.q_mvar, fed.p_mw)
        place = {position: k for k, position in enumerate(grid.buses.tolist())}
        ports = np.array([place.get(position, -1) for position in bus.tolist()])
        most_mw = np.where(self._relieves(grid, ports, q_per_p), np.abs(self._p_mw), 0.0)
        for generator in np.flatnonzero(most_mw.any(axis=0)).tolist():
            self._columns[generator] = columns = program.columns(
                len(horizon), 0.0, most_mw[:, generator]
            )
            sign = np.sign(self._p_mw[:, generator])
            port, own_q = ports[generator], q_per_p[:, generator]
            self._add_costs(
                columns, sign, grid.loss_by_p[:, port] + own_q * grid.loss_by_q[:, port]
            )
            change_mw = -sign * most_mw[:, generator]
            ends_mw = min(change_mw.min(), 0.0), max(change_mw.max(), 0.0)
            self.ports.append(Port(port, [(columns, -sign)], own_q, *ends_mw))

    def _relieves(self, grid: LinearGrid, ports: Ints, q_per_p: Floats) -> Bools:
        """[step, generator]. One with no port was left out, as its feeder breaks no limit."""
        found = np.zeros(self._p_mw.shape, dtype=bool)
        if (ports < 0).all():
            return found
        broken = grid.highest_excess() > 0
        for step in np.flatnonzero(broken.any(axis=1)):
            limits = np.flatnonzero(broken[step])
            at = np.ix_(limits, ports)
            slope = grid.p_scale[step, limits, None] * grid.by_p[at]
            slope += grid.q_scale[step, limits, None] * grid.by_q[at] * q_per_p[step]
            relief = slope * np.sign(self._p_mw[step]) * grid.limits.mw_per_unit[limits, None]
            found[step] = (relief > _LEAST_RELIEF).any(axis=0) & (ports >= 0)
        return found

    def _add_costs(self, columns: Ints, sign: Floats, marginal_loss: Floats) -> None:
        """Compensation is paid, and the feed-in is not.

        Where that would be a gain, as under a tariff above the market price, a penalty of the same
        size keeps the model from curtailing more than the limit demands.
        """
        horizon, program = self._horizon, self._program
        price, rates = horizon.conditions.price_eur_per_mwh, horizon.rates
        saved, compensation = sign * rates.feed_in(price), rates.curtailment(price)
        program.add_cost("feed_in", [(columns, -saved)], horizon.weight)
        program.add_cost("curtailment", [(columns, compensation)], horizon.weight)
        worth = sign * np.array([rates.exports(price), sum(rates.imports(price).values())])
        least_worth = (worth * (1 - marginal_loss)).min(axis=0)
        gain = np.maximum(saved - compensation - least_worth, 0)
        program.add_cost(STEERING, [(columns, gain + _LEAST_EUR_PER_MWH)], horizon.weight)

    def shorten(self, limits: Limits, step: int, p_mw: Floats, q_mvar: Floats) -> bool:
        """Keep the least share of a step's curtailment whose AC flow passes; False if none does.

        `p_mw` and `q_mvar` are the schedule's injections by bus. A generator that holds its voltage
        trades P for Q, which the linear grid does not know, so it can be cut into a new overload.
        """
        horizon, hour = self._horizon, slice(step, step + 1)
        offered = horizon.feed_in[hour]
        cut = np.subtract(
            offered.by_bus(horizon.case), offered.capped(self.limit_mw()[hour]).by_bus(horizon.case)
        )
        share = np.linspace(0, 1, _TRIED_SHARES)
        given_back_mw, given_back_mvar = (1 - share[:, None]) * cut
        demand = horizon.conditions[np.full(len(share), step)]
        loads = demand.load_p_mw, demand.load_q_mvar
        found, _ = limits.measure(
            limits.grid.state(), *loads, p_mw + given_back_mw, q_mvar + given_back_mvar
        )
        if not (passes := (found.excess <= 0).all(axis=1)).any():
            return False
        self._kept_pu[step] = share[passes.argmax()]
        return True

    def curtailed_mw(self) -> Floats:
        """[step, generator] in the last solution."""
        cut_mw = np.zeros(self._p_mw.shape)
        for generator, columns in self._columns.items():
            cut_mw[:, generator] = self._program.x[columns] * self._kept_pu
        return np.where(cut_mw > _TINY_MW, cut_mw, 0.0)

    def limit_mw(self) -> Floats:
        """The same as a cap on |P|; infinite where there is none."""
        cut_mw = self.curtailed_mw()
        return np.where(cut_mw > 0, np.maximum(np.abs(self._p_mw) - cut_mw, 0), np.inf)
