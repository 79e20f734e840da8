"""From solved voltages to flows, loadings, losses and the power balance."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from itertools import chain

import numpy as np

from dcnep.model.arrays import Bools, Complexes, Floats, Ints
from dcnep.physics.grid.demand import Demand, consumed_mva
from dcnep.physics.grid.network import Network

_MOSTLY_ZERO = ("former_p_mw", "former_q_mvar", "_slope_mva")


@dataclass(frozen=True)
class Flow:
    """The state of the grid in each hour, the first axis. A failed hour has NaN in every figure.

    import + Σ former_p + Σ p_mw on live buses + fixed = Σ load + loss.
    """

    converged: Bools
    vm_pu: Floats  # [hour, bus]; NaN if dead
    loading_pu: Floats  # [hour, branch]; 0 if dead or unrated
    branch_p_mw: Floats  # [hour, branch], into the from or high-voltage end
    branch_q_mvar: Floats
    branch_limit_mva: Floats  # [hour, branch]: where loading is 1, at 1 pu if dead; inf if unrated
    loss_mw: Floats
    import_mw: Floats  # from all external grids and slack generators
    former_p_mw: Floats  # [hour, bus]: from island slacks, on top of the injections given
    former_q_mvar: Floats
    load_mw: Floats  # [hour, load], as consumed
    fixed_mw: Floats  # from the network's own generators, stores and shunts
    tap_pos: Floats  # [hour, trafo]
    # The operating point by node, for sensitivities and snapshots.
    _voltage_pu: Complexes = field(repr=False)
    _slope_mva: Complexes = field(repr=False)
    _steps: Ints = field(repr=False)

    def __getitem__(self, hours: slice | Ints) -> "Flow":
        return Flow(*(getattr(self, item.name)[hours] for item in fields(self)))


def joined(flows: Iterator[Flow], hours: int) -> Flow:
    """Several flows, of so many hours in all, as one. Only one of them is held at a time."""
    first, start = next(flows), 0
    whole = {name: np.zeros((hours, *x.shape[1:]), x.dtype) for name, x in vars(first).items()}
    for flow in chain([first], flows):
        end = start + len(flow.converged)
        for name, values in vars(flow).items():
            if name not in _MOSTLY_ZERO or values.any():  # untouched zeros take no memory
                whole[name][start:end] = values
        start = end
    return Flow(**whole)


class Meters:
    """Computes a `Flow` from the solved voltages of one topology."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.topology = topology = network.topology
        self.circuit = circuit = topology.circuit
        self._bus_mask = np.where(topology.alive, 1.0, np.nan)
        self._load_live = topology.load_node < topology.size - 1
        # Each matrix sums the power into edges' ends, flattened, to a few totals.
        stamped = np.tile(~circuit.is_tcsc, 2)
        at_slack = (topology.ends.reshape(-1, 1) == topology.slacks) & stamped[:, None]
        ward = np.tile(circuit.is_ward, 2)
        self._totals = np.column_stack([stamped & ~ward, ward, at_slack]).astype(complex)
        self._imports = np.ones(len(topology.slacks))  # the weight of each slack in the import
        self._imports[: len(topology.formers)] = 0.0
        self._own_mw = network.injection_mva.real.sum()
        self._table_taps = circuit.net.trafo.tap_pos.to_numpy(float)[None]
        elements = circuit.regulators.elements
        self._two_winding = np.flatnonzero([table == "trafo" for table, _ in elements])
        self._tap_rows = [
            circuit.net.trafo.index.get_loc(elements[i][1]) for i in self._two_winding
        ]

    def read(
        self, voltage: Complexes, steps: Ints, demand: Demand, foreign_mva: Complexes | None
    ) -> Flow:
        """`foreign_mva` [hour, node] is injected by the elements that only `runpp` models."""
        topology, circuit, network = self.topology, self.circuit, self.network
        hours, named, slacks = len(voltage), len(circuit.branches), topology.slacks
        vm = np.abs(voltage)
        at_ends, current = network.end_currents(voltage, steps)
        power = at_ends * current.conj()
        totals = power.reshape(hours, len(self._totals)) @ self._totals
        shunt_mva = vm * vm * network.shunt.conj()
        surplus = demand.injection_mva(voltage) - shunt_mva
        fixed_mw = self._own_mw - shunt_mva.real.sum(axis=1) - totals[:, 1].real
        if foreign_mva is not None:
            surplus += foreign_mva
            fixed_mw += foreign_mva.real.sum(axis=1)
        supplied = totals[:, 2:] - surplus.take(slacks, axis=1)
        former = np.zeros((hours, len(circuit.buses)), dtype=complex)
        if topology.formers:
            former[:, topology.formers] = supplied[:, : len(topology.formers)]
        load = demand.load_mva
        if circuit.voltage_dependent:
            load = consumed_mva(load, circuit.load_shares, vm.take(topology.load_node, axis=1))
        loading = np.abs(current[..., :named]) / circuit.rated_mva
        limit = vm.take(topology.ends[:, :named], axis=1) * circuit.rated_mva
        flow = Flow(
            converged=np.isfinite(vm.sum(axis=1) + supplied.real.sum(axis=1)),
            vm_pu=vm.take(topology.bus_node, axis=1) * self._bus_mask,
            loading_pu=np.maximum(loading[:, 0], loading[:, 1]),
            branch_p_mw=power.real[:, 0, :named].copy(),
            branch_q_mvar=power.imag[:, 0, :named].copy(),
            branch_limit_mva=np.minimum(limit[:, 0], limit[:, 1]),
            loss_mw=totals[:, 0].real,
            import_mw=supplied.real @ self._imports,
            former_p_mw=former.real,
            former_q_mvar=former.imag,
            load_mw=np.where(self._load_live, load.real, 0.0),
            fixed_mw=fixed_mw,
            tap_pos=self._tap_positions(steps),
            _voltage_pu=voltage,
            _slope_mva=demand.slope_mva(voltage),
            _steps=steps,
        )
        if not flow.converged.all():
            for item in fields(flow):
                if (values := getattr(flow, item.name)).dtype.kind in "fc":
                    values[~flow.converged] = np.nan
        return flow

    def _tap_positions(self, steps: Ints) -> Floats:
        positions: Floats = self._table_taps.repeat(len(steps), axis=0)
        if self._tap_rows:
            table = self.circuit.regulators.tap_pos
            positions[:, self._tap_rows] = table[self._two_winding, steps[:, self._two_winding]]
        return positions
