"""Direct load control in the operating model (Eq. 1 and 35-38)."""

import numpy as np

from dcnep.model.arrays import Bools, Floats, Ints
from dcnep.model.case import Case
from dcnep.model.conditions import Conditions
from dcnep.model.tables import Microgrid
from dcnep.operation.dispatch.horizon import Horizon
from dcnep.operation.dispatch.margins import STEERING
from dcnep.operation.dlc_calls import CallLog
from dcnep.operation.lp.program import INF, Amount, Program, Terms

_SCARCE_CALL_EUR_PER_MW = 1000.0
"""Above what running an engine instead would cost, and far below a peak charge or a penalty."""
_SHALLOW_CALL = 0.1
"""Of the contract. An LP cannot count whole calls, so it takes each to be this deep."""


def own_loads(case: Case, microgrid: Microgrid) -> Bools:
    return np.asarray(case.loads.bus == microgrid.bus)


def controllable_mw(case: Case, microgrid: Microgrid, load_p_mw: Floats) -> Floats:
    """The controllable part of Eq. 35, from demand [..., load]."""
    own_mw = load_p_mw[..., own_loads(case, microgrid)].sum(axis=-1)
    return np.asarray(np.maximum(microgrid.controllable_share * own_mw, 0.0))


def controllable_peak_mw(case: Case, microgrid: Microgrid, year: int) -> float:
    return float(controllable_mw(case, microgrid, case.loads.p_mw * case.loads.levels[year]))


def q_per_p(case: Case, microgrid: Microgrid) -> float:
    own = own_loads(case, microgrid)
    p_mw = case.loads.p_mw[own].sum()
    return float(case.loads.q_mvar[own].sum() / p_mw) if p_mw > 0 else 0.0


def _hourly_q_per_p(case: Case, microgrid: Microgrid, conditions: Conditions) -> Floats:
    """Measured profiles have a power factor of their own in each hour."""
    own = own_loads(case, microgrid)
    p_mw, q_mvar = (x[:, own].sum(axis=1) for x in (conditions.load_p_mw, conditions.load_q_mvar))
    return np.asarray(np.divide(q_mvar, p_mw, out=np.zeros_like(p_mw), where=p_mw > 0))


class LoadControl:
    """One contract: 0 <= DLC <= min(contracted, controllable), paid by the energy fees."""

    def __init__(
        self, program: Program, horizon: Horizon, microgrid: Microgrid, contracted: Amount
    ) -> None:
        self._program, self._horizon = program, horizon
        case, rates, steps = horizon.case, horizon.rates, len(horizon)
        self.most_mw = most_mw = controllable_mw(case, microgrid, horizon.conditions.load_p_mw)
        # A contract that is yet to be chosen binds through `limit_to_windows`.
        known_mw = np.inf if contracted.chosen else contracted.known
        self.columns = program.columns(steps, 0.0, np.minimum(most_mw, known_mw))
        self.p_mw: Terms = [(self.columns, 1.0)]
        self.q_per_p = _hourly_q_per_p(case, microgrid, horizon.conditions)
        self.high_mw = float(most_mw.max())
        self.contracted = contracted
        price = horizon.conditions.price_eur_per_mwh
        fee_eur_per_mwh = rates.dlc_eur_per_mwh(q_per_p(case, microgrid))
        program.add_cost("dlc_energy", self.p_mw, horizon.weight * fee_eur_per_mwh)
        program.add_cost("lost_sales", self.p_mw, horizon.weight * rates.retail(price))

    def limit_to_windows(self, window: Ints, calls: float) -> int:
        """For the planner: DLC only in given windows, each of which takes one call.

        DLC <= depth of its window <= contracted
        sum of weight * depth <= calls * contracted

        `window` numbers each step's window, and is -1 in a pause. Returns the row of the calls.
        """
        program, inside = self._program, window >= 0
        depth = program.capped_columns(int(window.max()) + 1, self.contracted, 1.0)
        program.set_bounds(self.columns[~inside], 0.0, 0.0)
        terms: Terms = [(self.columns[inside], 1.0), (depth[window[inside]], -1.0)]
        program.rows(int(inside.sum()), -INF, 0.0, terms)
        weight = np.zeros(len(depth))
        np.maximum.at(weight, window[inside], self._horizon.weight[inside])
        counted = program.rows(1, -INF, 0.0, [(depth, weight)])
        program.shift_rows(counted, self.contracted, calls)
        return int(counted[0])

    def limit_calls(self, log: CallLog, first_hour: int) -> None:
        """DLC only in the window of a call; windows an hour apart; no more calls than are left."""
        program, steps, length = self._program, len(self._horizon), log.terms.max_call_h
        step, end = np.arange(steps), log.open_until() - first_hour
        end = end if log.last_start is not None else -1
        call = program.columns(steps, 0.0, (step > end).astype(float))
        program.integers.append(call)

        def within(hours: int, factor: float) -> Terms:
            return [
                (np.roll(call, lag), np.where(step >= lag, factor, 0.0))
                for lag in range(min(hours, steps))
            ]

        contracted_mw = self.contracted.known
        still_open_mw = np.where(step < end, contracted_mw, 0.0)
        program.rows(steps, -INF, still_open_mw, [*self.p_mw, *within(length, -contracted_mw)])
        program.rows(steps, -INF, 1.0, within(length + 1, 1.0))
        program.rows(1, -INF, log.calls_left, [(call, 1.0)])
        program.add_cost("dlc_energy", [(call, 1e-3)])  # no call without a use
        if self.are_scarce(log.calls_left - 1):
            program.add_cost(STEERING, [(call, contracted_mw)], _SCARCE_CALL_EUR_PER_MW)

    def are_scarce(self, calls_left: float) -> bool:
        """The second half of a year's calls is kept for limits and for new peaks.

        Otherwise they are spent to spare an engine a start, and winter finds none left.
        """
        return calls_left < self._horizon.case.settings.dlc.max_calls_per_yr / 2

    def spare_calls(self, free_mw: Floats) -> None:
        """Also after a solve: steer away from calling more than `free_mw`."""
        called = self._program.columns(len(self._horizon))
        self._program.rows(len(called), -INF, free_mw, [*self.p_mw, (called, -1.0)])
        self._program.add_cost(STEERING, [(called, _SCARCE_CALL_EUR_PER_MW / _SHALLOW_CALL)])
