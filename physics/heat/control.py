"""The flows at which consumers get their heat and plants keep to their set points and limits.

A consumer's flow depends on how warm the water arrives, and that on all flows; a plant's flow
depends on how warm the water returns. Flows are in MW/K, temperatures in K above the ground.
"""

from dataclasses import dataclass

import numpy as np

from dcnep.model.arrays import Bools, Floats
from dcnep.physics.heat.circuit import Circuit, Conditions, Trial
from dcnep.physics.heat.transport import TINY

# A consumer takes exactly its demand once its outlet is this close to the return temperature.
_TOLERANCE_K = 0.02
_STEADY_TOLERANCE_K = 1e-7
_LIMIT_TOLERANCE_MW = 1e-10
_NEGLIGIBLE_MW = 1e-10
_LEAST_SPREAD_K = 1e-3
_MOST_GROWTH = 3.0
_ROUNDS = 300
_PATIENCE = 25


@dataclass(frozen=True)
class Request:
    """What is asked of each node. `reserve_mw` is the limit of its part's balancing plant."""

    demand_mw: Floats
    feed_mw: Floats
    reserve_mw: Floats
    valve: Floats


@dataclass(frozen=True)
class Outcome:
    """The flows that were found and the heat that they exchange."""

    converged: bool
    trial: Trial
    return_k: Floats
    served_mw: Floats
    fed_mw: Floats
    balancing_mw: Floats


class Control:
    """The search for one step's flows."""

    def __init__(self, circuit: Circuit, now: Conditions, request: Request) -> None:
        self._circuit, self._now = circuit, now
        self._part, self._total = now.layout.part, now.layout.total
        self._feed, self._valve = request.feed_mw, request.valve
        self._offer = self._total(request.feed_mw)
        # A finite stand-in for a plant without a limit keeps the arithmetic free of NaN.
        self._reserve = np.minimum(request.reserve_mw, 1e12)
        self._limit = self._offer + self._total(self._reserve)
        live = (self._limit[self._part] > _NEGLIGIBLE_MW) & (request.demand_mw > _NEGLIGIBLE_MW)
        self._demand = request.demand_mw * (live & (request.valve > 0))
        self._supply_k = now.supply_degc - now.ground_degc
        self._outlet_k = now.return_degc - now.ground_degc
        self._spread_k = now.supply_degc - now.return_degc
        self._tolerance_k = _STEADY_TOLERANCE_K if now.step_s is None else _TOLERANCE_K
        self._rationed = np.zeros(now.layout.n_parts, dtype=bool)

    def solve(self, cooling_k: Floats, chill_k: Floats) -> Outcome:
        """Iterate from a guess of how far below their set values supply and return arrive."""
        arriving_k = np.maximum(self._spread_k - cooling_k, self._spread_k / 4)
        draw = np.minimum(self._demand / arriving_k, self._valve)
        lift_k = np.maximum(self._spread_k + chill_k, self._spread_k / 4)
        for done in range(_ROUNDS):
            trial, spare = self._trial(draw, lift_k)
            taken = trial.draw * (trial.supply_k - self._outlet_k)
            share = self._share(trial, taken, spare)
            lack = self._demand * share[self._part] - taken
            free = ((trial.draw < self._valve) | (lack < 0)) & ~self._rationed[self._part]
            lack *= free
            settled = not (np.abs(lack) > self._tolerance_k * trial.draw + 1e-14).any()
            last = done == _ROUNDS - 1
            served, outlet_k = self._served(trial, taken, share, free, settled or last)
            return_k = trial.return_k(outlet_k)
            found_k = np.where(trial.inject > 0, self._supply_k - return_k, lift_k)
            given = self._total(trial.inject * found_k)
            converged = settled and self._plants_settled(given, found_k - lift_k, spare, share)
            if converged or last:
                break
            pace = 1.0 if done < 8 else 0.5
            draw = trial.draw + pace * (self._corrected(trial, lack, share, free) - trial.draw)
            lift_k = lift_k + pace * (np.maximum(found_k, _LEAST_SPREAD_K) - lift_k)
            if done >= _PATIENCE:
                self._rationed |= share <= 0
        self.rounds = done + 1
        fed, balancing = self._booked(given)
        return Outcome(converged and trial.loops_closed, trial, return_k, served, fed, balancing)

    def _trial(self, draw: Floats, lift_k: Floats) -> tuple[Trial, Floats]:
        """Share the consumers' flow among the plants; also give the flow each part has spare."""
        part = self._part
        feed, reserve = self._feed / lift_k, self._reserve / lift_k
        offer, backing = self._total(feed), self._total(reserve)
        most = offer + backing
        if self._rationed.any():
            even = self._demand * (most / (self._total(self._demand) + TINY))[part]
            draw = np.where(self._rationed[part], np.minimum(even, self._valve), draw)
        wanted = self._total(draw)
        total = np.minimum(wanted, most)
        accepted = np.minimum(total, offer)
        inject = feed * (accepted / (offer + TINY))[part]
        inject += reserve * ((total - accepted) / (backing + TINY))[part]
        draw = draw * (total / (wanted + TINY))[part]
        return Trial(self._circuit, self._now, draw, inject), most - total

    def _share(self, trial: Trial, taken: Floats, spare: Floats) -> Floats:
        """The fraction of their demand that each part's consumers can get."""
        free = trial.draw < self._valve
        possible = self._total(taken * free) + spare * self._spread_k
        return np.clip(possible / (self._total(self._demand * free) + TINY), 0.0, 1.0)

    def _served(
        self, trial: Trial, taken: Floats, share: Floats, free: Bools, final: bool
    ) -> tuple[Floats, Floats]:
        """Heat that the consumers get, and the temperature at which their water leaves."""
        if not final:
            return taken, np.minimum(trial.supply_k, self._outlet_k)
        met = free & (share[self._part] == 1)
        met &= taken + self._tolerance_k * trial.draw + 1e-14 >= self._demand
        served = np.where(met, self._demand, np.clip(taken, 0.0, self._demand))
        return served, trial.supply_k - served / (trial.draw + TINY)

    def _plants_settled(self, given: Floats, miss_k: Floats, spare: Floats, share: Floats) -> bool:
        over = given - self._limit
        at_limit = (spare == 0) & (given > 0)
        return not (
            (np.abs(miss_k) > self._tolerance_k).any()
            or (over > _LIMIT_TOLERANCE_MW).any()
            or (at_limit & (over < -_LIMIT_TOLERANCE_MW)).any()
        )

    def _corrected(self, trial: Trial, lack: Floats, share: Floats, free: Bools) -> Floats:
        """Newton's step for draw × (T_supply − T_return) = demand."""
        draw = trial.draw
        needed_k = self._demand * share[self._part] / (draw + TINY)
        slope_k = np.maximum(np.maximum(trial.supply_k - self._outlet_k, needed_k), _LEAST_SPREAD_K)
        extra, relief = lack / slope_k, draw * free / slope_k
        new = draw + extra - relief * trial.warming_k(extra, relief)
        most = np.minimum(
            np.maximum(draw * _MOST_GROWTH, self._demand / self._spread_k), self._valve
        )
        return np.minimum(np.maximum(new, draw / _MOST_GROWTH), most)

    def _booked(self, given: Floats) -> tuple[Floats, Floats]:
        """Book the heat given to each part's water: set-point plants first, then balancing."""
        fed = np.minimum(given, self._offer)
        reserve = self._total(self._reserve)
        balancing = np.minimum(given - fed, reserve)
        return (
            self._feed * (fed / (self._offer + TINY))[self._part],
            self._reserve / (reserve + TINY)[self._part] * balancing[self._part],
        )
