"""Tap control without memory: each hour, the whole step that is nearest the set point."""

from collections.abc import Callable

import numpy as np

from dcnep.model.arrays import Bools, Complexes, Floats, Ints
from dcnep.physics.grid.demand import Demand
from dcnep.physics.grid.iteration import FixedPoint
from dcnep.physics.grid.network import Network

Solver = Callable[[Network, Demand, Ints, Complexes], Complexes]

_LEAST_GAIN = 0.05  # of the held bus on the ratio; fed from that side, it is about zero
_LEAST_COUPLING = 0.02
_ROUGH_SWEEPS = (1, 1)  # before each guess at the taps; more cost more than they save
_MOST_ROUNDS = 60
_MARGIN_PER_ROUND, _MOST_MARGIN = 0.02, 0.4  # in steps


class TapControl:
    """The regulators of one topology.

    `response` [regulator, node] is ∂ ln|v| / ∂ ln(ratio) at no load. It tells which regulators
    have a hold on their bus, which lie behind others and so move after them, and which work in
    parallel. Those in parallel each expect the others to move too, and so stay in step.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        topology = network.topology
        self.regulators = regulators = topology.circuit.regulators
        self.nodes: Ints = topology.bus_node[regulators.bus]
        self.active: Bools = np.zeros(0, dtype=bool)
        self.start: Ints = regulators.neutral
        self.response: Floats = np.zeros((0, topology.size))
        if not len(regulators):
            return
        self._each = np.arange(len(regulators))
        response = self._response()
        own = response[self._each, self.nodes]
        self.active = np.abs(own) > _LEAST_GAIN
        direction = (np.sign(own) * self.active)[:, None]
        self.response = response * direction
        self.start = np.where(self.active, regulators.neutral, regulators.tap_pos.shape[1] - 1)
        self._boost = regulators.log_ratio * direction
        self._coupling = self.response[:, self.nodes]
        moves = self._coupling > _LEAST_COUPLING
        gain = (self._coupling * (moves & moves.T)).sum(axis=0)
        self._factor = np.exp(gain[:, None] * self._boost)
        self._step_pu = gain * np.ptp(self._boost[:, :-1], axis=1) / regulators.top
        # Nearer to the set point than this, no other tap can be better.
        smallest = np.abs(np.diff(self._boost[:, :-1]))
        padding = np.arange(smallest.shape[1]) >= regulators.top[:, None]
        smallest = np.where(padding, 1.0, smallest).min(axis=1) * gain * regulators.vm_set_pu
        self._near_pu = np.where(self.active, 0.45 * smallest, np.inf)
        depth = (moves & ~moves.T).sum(axis=0)
        self._levels = [self.active & (depth == level) for level in np.unique(depth[self.active])]

    def _response(self) -> Floats:
        network, regulators, topology = self.network, self.regulators, self.network.topology
        # A central difference around the table's position, at which Z and v₀ hold.
        table = np.abs(regulators.log_ratio[:, :-1] - regulators.log_ratio[:, -1:]).argmin(axis=1)
        steps = np.array([np.maximum(table - 1, 0), np.minimum(table + 1, regulators.top)])
        response = np.zeros((len(regulators), topology.size))
        for regulator in range(len(regulators)):
            low, high = np.log(np.abs(network.no_load_moving(regulator, steps[:, regulator])))
            span = np.diff(regulators.log_ratio[regulator, steps[:, regulator]])[0]
            response[regulator] = (high - low) / span if span else 0
        if len(topology.held):  # generators push back
            response -= response[:, topology.held] @ network.held_relief
        return response

    def controlling(self, steps: Ints) -> Bools:
        """Which regulators [hour, regulator] hold their bus and can still move both ways."""
        return np.asarray(self.active & (steps > 0) & (steps < self.regulators.top))

    def settle(self, demand: Demand, solver: Solver) -> tuple[Complexes, Ints]:
        """Voltages [hour, node] and tap steps [hour, regulator] at which no regulator moves.

        Every hour starts from the neutral taps, so none depends on another. Where the set point
        lies midway between two taps, a margin that grows with each round ends the hunting.
        """
        network, hours = self.network, len(demand.load_mva)
        voltage = network.no_load_pu[None].repeat(hours, axis=0)
        steps = self.start[None].repeat(hours, axis=0)
        if not self.active.any():
            return solver(network, demand, steps, voltage), steps
        for sweeps in _ROUGH_SWEEPS:
            voltage = FixedPoint(network, demand, steps, voltage).sweep(sweeps)
            steps = self._choose(voltage, steps, 0.0)
        voltage = solver(network, demand, steps, voltage)
        moving = np.arange(hours)
        for done in range(_MOST_ROUNDS):
            margin = min(done * _MARGIN_PER_ROUND, _MOST_MARGIN)
            chosen = self._choose(voltage[moving], steps[moving], margin)
            moved = (chosen != steps[moving]).any(axis=1)
            moving = moving[moved]
            if not len(moving):
                break
            steps[moving] = chosen[moved]
            voltage[moving] = solver(network, demand.of(moving), steps[moving], voltage[moving])
        else:
            voltage[moving] = np.nan
        return voltage, steps

    def _choose(self, voltage: Complexes, steps: Ints, margin: float) -> Ints:
        """The best taps, upstream first; a move must gain `margin` steps. NaN moves nothing."""
        vm, set_pu = np.abs(voltage.take(self.nodes, axis=1)), self.regulators.vm_set_pu
        for level in self._levels:
            off_pu = np.abs(vm - set_pu)
            if not (off_pu > self._near_pu).any():
                break
            unboosted = vm / self._factor[self._each, steps]
            error = np.abs(unboosted[:, :, None] * self._factor[:, :-1] - set_pu[:, None])
            gained = off_pu - error.min(axis=2)
            better = gained > margin * self._step_pu + 1e-12
            chosen = np.where(better & level, error.argmin(axis=2), steps)
            boost = self._boost[self._each, chosen] - self._boost[self._each, steps]
            vm, steps = vm * np.exp(boost @ self._coupling), chosen
        return steps
