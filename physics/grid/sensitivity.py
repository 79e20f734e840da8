"""Sensitivities of voltages, flows and losses to injections, at a solved power flow."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from dcnep.model.arrays import Complexes, Floats, Ints
from dcnep.physics.grid.flow import Flow
from dcnep.physics.grid.network import Network
from dcnep.physics.grid.taps import TapControl

_ADJOINT_SWEEPS = 3
_NEGLIGIBLE_SHARE = 1e-6
_RIDGE = 1e-9  # lets regulators in parallel share one bus


@dataclass(frozen=True)
class Sensitivity:
    """Derivatives by the MW and Mvar injected at k buses. Zero for dead buses and slacks."""

    vm_by_p: Floats  # [hour, bus, k]
    vm_by_q: Floats
    branch_p_by_p: Floats  # [branch, k], lossless, in the direction of `Flow.branch_p_mw`
    branch_q_by_q: Floats
    loss_by_p: Floats  # [hour, k], with the taps held
    loss_by_q: Floats
    loss_curvature: Floats  # [k, k]: R, positive semidefinite; the extra loss is p'Rp + q'Rq


@dataclass(frozen=True)
class _LinearisationPoint:
    """The operating point of each hour. Currents respond to a relative change r = Δv / v with

    Δi = a r + b conj(r),   a = conj(|v| s'(|v|) / v) / 2,   b = a − i.
    """

    steps: Ints
    compensation: Complexes
    voltage: Complexes
    at_ends: Complexes
    end_currents: Complexes
    a: Complexes
    b: Complexes

    @classmethod
    def of(cls, control: TapControl, flow: Flow) -> "_LinearisationPoint":
        network, topology = control.network, control.network.topology
        solved = flow.converged[:, None]
        steps = np.where(solved, flow._steps, control.start)
        voltage = flow._voltage_pu
        if not solved.all():
            voltage = np.where(solved, voltage, network.no_load_at(steps))
        at_ends, currents = network.end_currents(voltage, steps)
        injected = topology.gather(currents, topology.ends.ravel()) + network.shunt * voltage
        a = (np.where(solved, flow._slope_mva, 0) * np.abs(voltage) / voltage).conj() / 2
        return cls(steps, network.compensation(steps), voltage, at_ends, currents, a, a - injected)

    def __getitem__(self, hours: Ints) -> "_LinearisationPoint":
        return _LinearisationPoint(*(getattr(self, item.name)[hours] for item in fields(self)))


def linearise(
    control: TapControl, flow: Flow, buses: Ints, voltage_hours: Ints | None
) -> Sensitivity:
    """Derivatives from Δv = Z conj(Δs / v). A failed hour is linearised at no load."""
    if not len(buses):
        return _by_no_bus(control.network, flow, voltage_hours)
    network, point = control.network, _LinearisationPoint.of(control, flow)
    nodes = network.topology.bus_node[buses]
    columns = network.columns(nodes)
    curvature = _mean_resistance(network, point, nodes, columns)
    some = point if voltage_hours is None else point[voltage_hours]
    direct = _direct_effect(network, some, nodes, columns)
    vm_by_p, vm_by_q = _voltage_changes(control, some, _with_feedback(network, some, direct))
    branch_p_by_p, branch_q_by_q = _flow_factors(network, nodes, columns)
    marginal = _marginal_loss(network, point)[:, nodes]
    return Sensitivity(
        vm_by_p=vm_by_p,
        vm_by_q=vm_by_q,
        branch_p_by_p=branch_p_by_p,
        branch_q_by_q=branch_q_by_q,
        loss_by_p=marginal.real,
        loss_by_q=marginal.imag,
        loss_curvature=(curvature + curvature.T) / 2,
    )


class SensitivityRows:
    """The derivatives of single voltages and flows by the injection at every bus, in one hour.

    They are rows of what `linearise` gives by columns, each from a solve with Zᵀ. So a few limits
    cost a few solves, however many buses there are. Results are ∂/∂P + j ∂/∂Q.
    """

    def __init__(self, control: TapControl, flow: Flow) -> None:
        self._control, self._network = control, control.network
        self._point = _LinearisationPoint.of(control, flow)
        self._bus_node = control.network.topology.bus_node

    @cached_property
    def loss(self) -> Complexes:
        """By bus."""
        return np.asarray(_marginal_loss(self._network, self._point)[0, self._bus_node])

    def voltages(self, buses: Ints) -> Complexes:
        """[one of `buses`, bus]. For |v| = w · Δ ln|v|, with u = Zᵀ (w / v), a row is

        (u + Zᵀ ((a u + conj(b u)) / v)) / conj(v).
        """
        network, control, point = self._network, self._control, self._point
        nodes, inverse = self._bus_node[buses], 1 / point.voltage
        weights = np.zeros((len(nodes), network.topology.size))
        weights[np.arange(len(nodes)), nodes] = 1
        if control.active.any():
            moved = _regulator_moves(control, point)[0] @ control.response[:, nodes]
            np.subtract.at(weights.T, control.nodes, moved)
        if len(held := network.topology.held):
            weights[:, held] -= weights @ network.held_relief.T
        transposed = _transposed(network, point)
        adjoint = transposed(weights * inverse)
        adjoint += transposed((point.a * adjoint + (point.b * adjoint).conj()) * inverse)
        adjoint *= inverse.conj() * np.abs(point.voltage[0, nodes, None])
        return np.asarray(adjoint.take(self._bus_node, axis=1))

    def flows(self, branches: Ints) -> Complexes:
        """[one of `branches`, bus]: of P by P and of Q by Q, as in `_flow_factors`."""
        network, topology = self._network, self._network.topology
        (start, end), each = topology.ends[:, branches], np.arange(len(branches))
        drive = np.zeros((len(branches), topology.size), dtype=complex)
        drive[each, start] = network.admittance[0, 0, branches]
        drive[each, end] += network.admittance[0, 1, branches]
        voltage = network.no_load_pu
        share = voltage[start, None] * network.respond(drive, transposed=True).conj() / voltage
        rows = network.columns(topology.held, transposed=True)
        by_p, by_q = _with_held_voltages(
            network, share.T, slice(None), rows.T, share.T[topology.held]
        )
        return np.asarray((by_p + 1j * by_q).take(self._bus_node, axis=1))


def _by_no_bus(network: Network, flow: Flow, voltage_hours: Ints | None) -> Sensitivity:
    hours, buses = flow.vm_pu.shape
    vm = np.zeros((hours if voltage_hours is None else len(voltage_hours), buses, 0))
    branch, loss = np.zeros((len(network.topology.circuit.branches), 0)), np.zeros((hours, 0))
    return Sensitivity(vm, vm, branch, branch, loss, loss, np.zeros((0, 0)))


def _mean_resistance(
    network: Network, point: _LinearisationPoint, nodes: Ints, columns: Complexes
) -> Floats:
    """Re r among the `nodes`, as the mean over the hours: products, with no [hour, k, k] array."""
    inverse = 1 / point.voltage[:, nodes]
    total: Complexes = columns[:, nodes] * (inverse.conj().T @ inverse)
    if len(network.ports):
        tapped = columns[:, network.ports] @ point.compensation.mT * inverse.conj()[:, :, None]
        at_nodes = network.port_columns[:, nodes] * inverse[:, None]
        total -= np.asarray(np.tensordot(tapped, at_nodes, ([0, 2], [0, 1])), dtype=complex)
    return np.asarray(total.real / max(len(inverse), 1))


def _direct_effect(
    network: Network, point: _LinearisationPoint, nodes: Ints, columns: Complexes
) -> Complexes:
    """r = Δv / v [hour, k, node] for 1 MW, with all other currents held constant.

    For 1 Mvar it is −j r.
    """
    tapped = columns[:, network.ports] @ point.compensation.mT
    direct = columns - np.tensordot(tapped, network.port_columns, 1)
    direct *= 1 / point.voltage[:, None]
    direct *= 1 / point.voltage[:, nodes, None].conj()
    return direct


def _with_feedback(network: Network, point: _LinearisationPoint, direct: Complexes) -> Floats:
    """Δ ln|v| [hour, k for P then k for Q, node], with the loads' first-order response.

    Constant-power loads change their current with the voltage. Behind a loaded transformer that
    feedback is as large as the direct effect of P.
    """

    def caused_by(current: Complexes) -> Complexes:
        voltage = network.respond(current.reshape(-1, current.shape[2])).reshape(current.shape)
        voltage = network.retap(voltage, point.compensation)
        voltage *= 1 / point.voltage[:, None]
        return voltage

    mirrored = caused_by(point.b[:, None] * direct.conj())
    if network.topology.circuit.voltage_dependent:
        direct = direct + caused_by(point.a[:, None] * direct)
    return np.concatenate([direct.real + mirrored.real, direct.imag - mirrored.imag], axis=1)


def _voltage_changes(
    control: TapControl, point: _LinearisationPoint, change: Floats
) -> tuple[Floats, Floats]:
    """Δ|v| by P and by Q, after generators and then regulators have restored their buses."""
    network, topology = control.network, control.network.topology
    if len(topology.held):
        change -= change[..., topology.held] @ network.held_relief
    if control.active.any():
        moves = _regulator_moves(control, point)
        change -= np.tensordot(change[..., control.nodes] @ moves, control.response, 1)
    change *= np.abs(point.voltage)[:, None]
    by_p, by_q = np.split(change.take(topology.bus_node, axis=2).transpose(0, 2, 1), 2, axis=2)
    return by_p, by_q


def _regulator_moves(control: TapControl, point: _LinearisationPoint) -> Floats:
    """[hour, regulated bus, regulator]: the change of ratio that a rise of that bus undoes."""
    free = control.controlling(point.steps)
    both_free = free[:, :, None] & free[:, None]
    coupling = np.where(both_free, control.response[:, control.nodes], 0.0)
    normal = coupling @ coupling.transpose(0, 2, 1) + _RIDGE * np.eye(len(control.nodes))
    return np.asarray(np.linalg.solve(normal, coupling).transpose(0, 2, 1))


def _flow_factors(network: Network, nodes: Ints, columns: Complexes) -> tuple[Floats, Floats]:
    """Power transfer distribution factors (PTDF) for P and Q: 0 or ±1 in a radial grid."""
    topology, voltage = network.topology, network.no_load_pu
    named, held = len(topology.circuit.branches), topology.held
    start, end = topology.ends[:, :named]
    own, mutual = network.admittance[0, :, :named]

    def shares(at: Ints, response: Complexes) -> Complexes:
        current = own * response[:, start] + mutual * response[:, end]
        return np.asarray(voltage[start] * current.conj() / voltage[at, None])

    of_held = shares(held, network.held_columns)
    return _with_held_voltages(network, shares(nodes, columns), nodes, columns[:, held], of_held)


def _with_held_voltages(
    network: Network, shares: Complexes, nodes: Ints | slice, to_held: Complexes, of_held: Complexes
) -> tuple[Floats, Floats]:
    """Factors [branch, node] from `shares` [node, branch], once generators have held their buses.

    `to_held` is Z [held, node] transposed, and `of_held` has the held nodes' own shares.
    """
    topology, voltage = network.topology, network.no_load_pu
    if not topology.meshed:
        shares, of_held = (np.round(each.real).astype(complex) for each in (shares, of_held))
    by_p, by_q = shares, 1j * shares
    if len(held := topology.held):
        rise = to_held / voltage[nodes, None].conj() * np.exp(-1j * np.angle(voltage[held]))
        relief = network.held_stiffness @ (1j * of_held)
        by_p, by_q = by_p - rise.real @ relief, by_q - rise.imag @ relief
    p, q = (np.where(np.abs(x) > _NEGLIGIBLE_SHARE, x, 0.0) for x in (by_p.real.T, by_q.imag.T))
    return p, q


def _transposed(network: Network, point: _LinearisationPoint) -> Callable[[Complexes], Complexes]:
    """The product with Zᵀ at the taps of `point`: of one row an hour, or of many in one hour."""
    port_rows = network.columns(network.ports, transposed=True)

    def transposed(values: Complexes) -> Complexes:
        result = network.respond(values, transposed=True)
        if not len(port_rows):
            return result
        return result - (result[:, None, network.ports] @ point.compensation)[:, 0] @ port_rows

    return transposed


def _marginal_loss(network: Network, point: _LinearisationPoint) -> Complexes:
    """∂loss/∂P + j ∂loss/∂Q at every node, from the adjoint of the fixed point.

    With Δloss = Re(gᵀ Δv), the adjoint λ = Zᵀ (g + (a λ + conj(b λ)) / v) gives Δloss = Re(λᵀ Δi).
    """
    held, gradient = network.topology.held, _loss_gradient(network, point)
    transposed = _transposed(network, point)
    inverse = 1 / point.voltage
    adjoint = np.zeros_like(inverse)
    for _ in range(_ADJOINT_SWEEPS * (2 if len(held) else 1)):
        adjoint = transposed(gradient + (point.a * adjoint + (point.b * adjoint).conj()) * inverse)
        if len(held):  # reactive power at a held node is undone at once, so it must cost nothing
            pull = np.zeros_like(inverse)
            cost = (adjoint * inverse.conj())[:, held].imag
            direction = inverse[:, held] / np.abs(inverse[:, held])
            pull[:, held] = -(cost @ network.held_stiffness.T) * direction
            gradient += pull
            adjoint += transposed(pull)
    return np.asarray(adjoint * inverse.conj())


def _loss_gradient(network: Network, point: _LinearisationPoint) -> Complexes:
    """g = conj(Y v) + Yᵀ conj(v), over the edges whose loss counts."""
    topology, mirrored = network.topology, point.at_ends.conj()
    edges, change = topology.circuit.regulators.edges, network.tap_change(point.steps)
    each = network.admittance[0] * mirrored[:, :1] + network.admittance[1] * mirrored[:, 1:]
    each[:, :, edges] += np.einsum("heij,hie->hje", change, mirrored[:, :, edges])
    each += point.end_currents.conj()
    each[:, :, topology.circuit.is_ward] = 0
    return topology.gather(each, topology.ends.ravel())
