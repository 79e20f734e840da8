"""The linear equations Y v = i of one topology, factorised once for all hours and taps."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dcnep.model.arrays import Complexes, Floats, Ints
from dcnep.model.errors import SolveError
from dcnep.physics.grid.topology import Topology

_MOST_DENSE_NODES = 64
_BLOCK_ENTRIES = 16_000  # hours x nodes solved together, so that the arrays stay in the cache
_MOST_KEPT_ENTRIES, _FEWEST_KEPT = 100_000, 40  # of compensation matrices, for one topology


class Network:
    """Z = Y⁻¹ with the slacks earthed and every tap as in the table.

    Moving taps changes Y by ΔY among the regulators' terminals, the ports p, alone. By the
    compensation theorem (Woodbury's identity), the voltages v found with Z then become

        v − Z[:, p] K v[p],   K = (1 + ΔY Z[p, p])⁻¹ ΔY.

    Arrays of voltages and currents are [hour, node]. Held nodes are the voltage-controlled (PV)
    nodes, and `free` is 0 at a slack and 1 elsewhere.
    """

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self.block = max(_BLOCK_ENTRIES // topology.size, 1)
        """The number of hours to work on together."""
        circuit = topology.circuit
        self.admittance: Complexes = np.where(topology.edge_live, circuit.admittance, 0)
        self.shunt: Complexes = topology.gather(circuit.shunt[None], topology.node)[0]
        own = topology.gather(circuit.injection_mva[None], topology.node)[0]
        self.injection_mva: Complexes = own + topology.source_p_mw
        self.free: Floats = np.ones(topology.size)
        self.free[topology.slacks] = 0
        self._factorise()
        self.ports: Ints = topology.ends[:, circuit.regulators.edges].T.ravel()
        self.port_columns = self.columns(self.ports)
        self._compensations: dict[bytes, Complexes] = {}

    def _entries(self, admittance: Complexes) -> tuple[Complexes, Ints, Ints]:
        ends, nodes = self.topology.ends, np.arange(self.topology.size)
        rows = np.concatenate([ends[0], ends[0], ends[1], ends[1], nodes])
        columns = np.concatenate([ends[0], ends[1], ends[0], ends[1], nodes])
        return np.concatenate([admittance.ravel(), self.shunt]), rows, columns

    def _factorise(self) -> None:
        topology, size = self.topology, self.topology.size
        values, rows, columns = self._entries(self.admittance)
        fixed = np.zeros(size, dtype=complex)
        fixed[topology.slacks] = topology.slack_voltage_pu
        drive = -topology.gather((values * fixed[columns])[None], rows)
        values = values * self.free[rows] * self.free[columns]
        values[-size:] += 1 - self.free
        self._inverse: Complexes | None = None
        try:
            if size <= _MOST_DENSE_NODES:
                matrix = np.zeros((size, size), dtype=complex)
                np.add.at(matrix, (rows, columns), values)
                self._inverse = np.asarray(np.linalg.inv(matrix) * self.free, dtype=complex)
            else:
                self._lu = splu(
                    sparse.csc_array((values, (rows, columns)), shape=(size, size)),
                    permc_spec="MMD_AT_PLUS_A",
                    diag_pivot_thresh=0.01,
                    relax=1,  # a feeder's factors have no dense blocks to gain from
                    panel_size=1,
                )
        except (RuntimeError, np.linalg.LinAlgError) as error:
            raise SolveError("The grid's admittance matrix is singular: it resonates.") from error
        self.no_load_pu: Complexes = fixed + self.respond(drive)[0]

    def respond(self, current: Complexes, transposed: bool = False) -> Complexes:
        """The voltages Z i that currents cause, or Zᵀ i."""
        if self._inverse is not None:
            return current @ (self._inverse if transposed else self._inverse.T)
        voltage, rows = np.multiply(current, self.free, dtype=complex), self.block
        for start in range(0, len(voltage), rows):
            block = voltage[start : start + rows].T
            block[:] = self._lu.solve(block, "T" if transposed else "N")
        return np.asarray(voltage)

    def columns(self, nodes: Ints, transposed: bool = False) -> Complexes:
        """The columns of Z (or of Zᵀ) for `nodes`, as [len(nodes), node]."""
        unit = np.zeros((len(nodes), self.topology.size), dtype=complex)
        unit[np.arange(len(nodes)), nodes] = 1
        return self.respond(unit, transposed) if len(nodes) else unit

    def tap_change(self, steps: Ints) -> Complexes:
        """ΔY [hour, regulated edge, 2, 2] for the tap `steps` [hour, regulator]."""
        regulators = self.topology.circuit.regulators
        change = regulators.change[np.arange(len(regulators.edges)), steps[:, regulators.owner]]
        return np.where(self.topology.edge_live[regulators.edges, None, None], change, 0)

    def compensation(self, steps: Ints) -> Complexes:
        """K [hour, port, port]. The same few tap settings recur all year, so they are kept."""
        ports = len(self.ports)
        if not ports:
            return np.zeros((len(steps), 0, 0), dtype=complex)
        if len(self._compensations) > max(_MOST_KEPT_ENTRIES // ports**2, _FEWEST_KEPT):
            self._compensations = {}
        known = self._compensations
        keys = [row.tobytes() for row in steps]
        if new := {key: hour for hour, key in enumerate(keys) if key not in known}:
            change = self.tap_change(steps[list(new.values())])
            known.update(zip(new, self._compensate(change, np.arange(ports)), strict=True))
        return np.array([known[key] for key in keys])

    def _compensate(self, change: Complexes, ports: Ints) -> Complexes:
        """K for the two-ports `change` [hour, edge, 2, 2], whose terminals are `ports`."""
        pairs = np.arange(len(ports)).reshape(-1, 2)
        matrix = np.zeros((len(change), len(ports), len(ports)), dtype=complex)
        matrix[:, pairs[:, :, None], pairs[:, None]] = change
        loop = np.eye(len(ports)) + matrix @ self.port_columns[ports[:, None], self.ports[ports]].T
        return np.asarray(np.linalg.solve(loop, matrix), dtype=complex)

    def no_load_moving(self, regulator: int, steps: Ints) -> Complexes:
        """The voltages [step, node] without any injection, as one regulator alone takes `steps`."""
        regulators = self.topology.circuit.regulators
        owned = regulators.owner == regulator
        live = self.topology.edge_live[regulators.edges[owned], None, None]
        change = np.where(live, regulators.change[owned][:, steps].swapaxes(0, 1), 0)
        ports = np.flatnonzero(owned.repeat(2))
        current = self._compensate(change, ports) @ self.no_load_pu[self.ports[ports]]
        return self.no_load_pu - current @ self.port_columns[ports]

    def retap(self, voltage: Complexes, compensation: Complexes) -> Complexes:
        """Voltages [hour, node] or [hour, k, node] found with Z, corrected for the taps."""
        if not len(self.ports):
            return voltage
        at_ports = voltage.take(self.ports, axis=-1)
        if voltage.ndim == 2:
            return voltage - (compensation @ at_ports[:, :, None])[:, :, 0] @ self.port_columns
        return voltage - np.tensordot(at_ports @ compensation.mT, self.port_columns, 1)

    def no_load_at(self, steps: Ints) -> Complexes:
        """The voltages without any injection, for the tap `steps` [hour, regulator]."""
        return self.retap(
            self.no_load_pu[None].repeat(len(steps), axis=0), self.compensation(steps)
        )

    def end_currents(self, voltage: Complexes, steps: Ints) -> tuple[Complexes, Complexes]:
        """Voltage at, and current into, each edge's ends: both [hour, 2, edge]."""
        at_ends = voltage.take(self.topology.ends, axis=1)
        current = self.admittance[:, 0] * at_ends[:, :1] + self.admittance[:, 1] * at_ends[:, 1:]
        if len(self.ports):
            at_ports = voltage.take(self.ports, axis=1).reshape(
                len(voltage), len(self.ports) // 2, 1, 2
            )
            extra = (self.tap_change(steps) * at_ports).sum(axis=3)
            current[:, :, self.topology.circuit.regulators.edges] += extra.transpose(0, 2, 1)
        return at_ends, current

    def matrix(self, steps: Ints) -> Any:
        """Y itself, sparse, for one hour's tap `steps`."""
        admittance = self.admittance.copy()
        change = self.tap_change(steps[None])[0]
        admittance[..., self.topology.circuit.regulators.edges] += change.transpose(1, 2, 0)
        values, rows, columns = self._entries(admittance)
        return sparse.csr_array((values, (rows, columns)), shape=(self.topology.size,) * 2)

    @cached_property
    def held_columns(self) -> Complexes:
        """The columns of Z for the voltage-controlled nodes."""
        return self.columns(self.topology.held)

    @cached_property
    def held_response(self) -> Floats:
        """∂|v|/∂q [held node, node] at no load."""
        voltage = self.no_load_pu
        change = self.held_columns * (-1j / voltage[self.topology.held, None].conj())
        return np.asarray((change * voltage.conj() / np.abs(voltage)).real)

    @cached_property
    def held_relief(self) -> Floats:
        """Δ ln|v| [held node, node] when reactive power raises one held node's ln|v| by 1."""
        vm = np.abs(self.no_load_pu)
        return np.asarray(
            vm[self.topology.held, None] * self.held_stiffness @ self.held_response / vm
        )

    @cached_property
    def held_stiffness(self) -> Floats:
        """The reactive power [.., held node] that raises each held node alone by 1 pu."""
        return np.asarray(np.linalg.pinv(self.held_response[:, self.topology.held]), dtype=float)
