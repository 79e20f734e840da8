"""How voltages, flows and losses answer to injections, around a solved flow."""

from dataclasses import dataclass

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


def linearise(control: TapControl, flow: Flow, buses: Ints) -> Sensitivity:
    """Derivatives from Δv = Z conj(Δs / v). A failed hour is linearised at no load."""
    network = control.network
    topology = network.topology
    solved = flow.converged[:, None]
    steps = np.where(solved, flow._steps, control.start)
    compensation = network.compensation(steps)
    voltage = flow._voltage_pu
    if not solved.all():
        no_load = network.retap(np.broadcast_to(network.no_load_pu, voltage.shape), compensation)
        voltage = np.where(solved, voltage, no_load)
    nodes = topology.bus_node[buses]
    columns = network.columns(nodes)
    # Δv / v [hour, node, k] for 1 MW. For 1 Mvar it is −j times that.
    relative = _retapped(network, columns, compensation) * (1 / voltage[:, nodes].conj())[:, None]
    relative *= (1 / voltage)[:, :, None]
    curvature = relative[:, nodes].real.sum(axis=0) / max(len(voltage), 1)
    vm_by_p, vm_by_q = _voltage_changes(control, relative, np.abs(voltage), steps)
    branch_p_by_p, branch_q_by_q = _flow_factors(network, nodes, columns)
    slope = np.where(solved, flow._slope_mva, 0)
    marginal = _marginal_loss(network, voltage, slope, steps, compensation)[:, nodes]
    return Sensitivity(
        vm_by_p=vm_by_p,
        vm_by_q=vm_by_q,
        branch_p_by_p=branch_p_by_p,
        branch_q_by_q=branch_q_by_q,
        loss_by_p=marginal.real,
        loss_by_q=marginal.imag,
        loss_curvature=(curvature + curvature.T) / 2,
    )


def _retapped(network: Network, columns: Complexes, compensation: Complexes) -> Complexes:
    """Columns of Z at each hour's taps, as [hour, node, column]."""
    if not len(network.ports):
        return np.broadcast_to(columns.T, (len(compensation), *columns.T.shape))
    return columns.T - network.port_columns.T @ (compensation @ columns.T[network.ports])


def _voltage_changes(
    control: TapControl, relative: Complexes, vm: Floats, steps: Ints
) -> tuple[Floats, Floats]:
    """Δ|v| by P and by Q, after generators and then regulators have restored their buses."""
    network, topology = control.network, control.network.topology
    change = np.concatenate([relative.real, relative.imag], axis=2)
    if len(topology.held):
        undo = (network.held_stiffness @ network.held_response).T
        no_load = np.abs(network.no_load_pu)
        change -= (undo * no_load[topology.held] / no_load[:, None]) @ change[:, topology.held]
    if control.active.any():
        free = control.controlling(steps)
        coupling = control.response[:, control.nodes].T * (free[:, :, None] & free[:, None])
        normal = coupling.transpose(0, 2, 1)
        ridge = _RIDGE * np.eye(len(control.nodes))
        moves = np.linalg.solve(normal @ coupling + ridge, normal) @ change[:, control.nodes]
        change -= control.response.T @ moves
    change *= vm[:, :, None]
    change = change.take(topology.bus_node, axis=1)
    count = relative.shape[2]
    return change[..., :count], change[..., count:]


def _flow_factors(network: Network, nodes: Ints, columns: Complexes) -> tuple[Floats, Floats]:
    """The share of an injection that each branch carries: 0 or ±1 in a radial grid."""
    topology, voltage = network.topology, network.no_load_pu
    named = len(topology.circuit.branches)
    start, end = topology.ends[:, :named]
    own, mutual = network.admittance[0, :, :named]

    def shares(at: Ints, response: Complexes) -> Complexes:
        current = own * response[:, start] + mutual * response[:, end]
        share = voltage[start] * current.conj() / voltage[at, None]
        return np.asarray(share if topology.meshed else np.round(share.real) + 0j)

    by_p = shares(nodes, columns)
    by_q = 1j * by_p
    if len(held := topology.held):
        rise = (
            columns[:, held] / voltage[nodes, None].conj() * np.exp(-1j * np.angle(voltage[held]))
        )
        relief = network.held_stiffness @ (1j * shares(held, network.held_columns))
        by_p, by_q = by_p - rise.real @ relief, by_q - rise.imag @ relief
    p, q = (np.where(np.abs(x) > _NEGLIGIBLE_SHARE, x, 0.0) for x in (by_p.real.T, by_q.imag.T))
    return p, q


def _marginal_loss(
    network: Network, voltage: Complexes, slope: Complexes, steps: Ints, compensation: Complexes
) -> Complexes:
    """∂loss/∂P + j ∂loss/∂Q at every node, from the adjoint of the fixed point.

    With Δloss = Re(aᵀ Δv), the adjoint λ = Zᵀ (a + feedback(λ)) gives Δloss = Re(λᵀ Δi). The
    feedback is the change in the current that every other injection draws as its voltage moves.
    """
    topology, hours = network.topology, len(voltage)
    ends, held = topology.ends.ravel(), topology.held
    at_ends, current = network.end_currents(voltage, steps)
    drawn = topology.gather(current.reshape(hours, -1), ends) + network.shunt * voltage
    gradient = _loss_gradient(network, at_ends, current, steps)
    port_rows = network.columns(network.ports, transposed=True)

    def transposed(values: Complexes) -> Complexes:
        result = network.respond(values, transposed=True)
        return result - (result[:, None, network.ports] @ compensation)[:, 0] @ port_rows

    inverse = 1 / voltage.conj()
    direction = voltage.conj() / np.abs(voltage)
    adjoint = np.zeros_like(voltage)
    for _ in range(_ADJOINT_SWEEPS + 4 * bool(len(held))):
        feedback = (adjoint * inverse * slope.conj()).real * direction
        adjoint = transposed(gradient + feedback - (adjoint * inverse * drawn).conj())
        if len(held):  # reactive power at a held node is undone at once, so it costs nothing
            pull = np.zeros_like(voltage)
            cost = (adjoint * inverse)[:, held].imag
            pull[:, held] = -(cost @ network.held_stiffness.T) * direction[:, held]
            gradient = gradient + pull
            adjoint += transposed(pull)
    return np.asarray(adjoint * inverse)


def _loss_gradient(
    network: Network, at_ends: Complexes, current: Complexes, steps: Ints
) -> Complexes:
    """a = conj(Y v) + Yᵀ conj(v), over the edges whose loss counts."""
    topology, mirrored = network.topology, at_ends.conj()
    circuit = topology.circuit
    each = network.admittance[0] * mirrored[:, :1] + network.admittance[1] * mirrored[:, 1:]
    edges = circuit.regulators.edges
    each[:, :, edges] += np.einsum(
        "heij,hie->hje", network.tap_change(steps), mirrored[:, :, edges]
    )
    each = (each + current.conj()) * ~circuit.is_ward
    return topology.gather(each.reshape(len(each), -1), topology.ends.ravel())
