"""What another impedance on one line of a radial grid changes, from a single AC flow.

The line's flow S stays as it is, so Δz less impedance raises the voltage beyond it by

    rise = Re(Δz conj(S)) / v,

and saves the power Δz |S / v|², with the losses further down falling as 1 / v². That saving acts on
the rest of the grid as an injection above the line. These are tangents, which overrate the gain
under load. Under feed-in they underrate it by a share of about that rise, which is allowed for.
"""

from typing import NamedTuple

import numpy as np

from dcnep.model.arrays import Bools, Complexes, Floats, Ints, ratio
from dcnep.operation.dispatch.linear_grid import linearise
from dcnep.operation.dispatch.margins import Margins
from dcnep.operation.limits import LimitExcess, Limits
from dcnep.physics.grid import Flow
from dcnep.planner.networks.branches import PiSection, standing_branch
from dcnep.planner.networks.loss_credit import LossSaving
from dcnep.planner.networks.tree import Tree

_ALLOWANCE = 0.03
"""The share by which each gain is raised, and each harm lessened."""
_MOST_SINE = 0.9


class GridChange(NamedTuple):
    """Of an option on one grid: the linear grid with it, less that without it."""

    excess: Floats
    """[step, limit], of the limits that were asked for."""
    import_mw: Floats
    by_p: Floats
    by_q: Floats
    """[limit, port]"""
    saving: LossSaving
    tightens: Bools
    """By step: whether it breaks a limit that was kept, or breaks one further."""


def has_line_effects(limits: Limits, flow: Flow) -> bool:
    """Whether no power follows the voltage. The line must also lie on no loop."""
    topology = limits.grid.state().topology
    plain = not (topology.circuit.voltage_dependent or topology.circuit.fallback)
    return plain and not len(topology.held) and bool(flow.converged.all())


class LineEffects:
    """Of the `lines` of one grid on the limits `asked`, with injections at the bus rows `ports`."""

    def __init__(
        self,
        limits: Limits,
        measured: tuple[LimitExcess, Flow],
        ports: Ints,
        lines: list[str],
        asked: Ints,
    ) -> None:
        (reading, flow), topology = measured, limits.grid.state().topology
        self._circuit = circuit = topology.circuit
        ends = {int(e): tuple(topology.ends[:, e]) for e in np.flatnonzero(topology.edge_live)}
        self._tree = tree = Tree(topology.slacks.tolist(), ends)
        self._position = np.full(len(topology.edge_live), -1)
        """By edge."""
        self._position[tree.edge] = np.arange(len(tree))
        at_bus = np.array([tree.position.get(node, -1) for node in topology.bus_node.tolist()])
        first_is_top = topology.ends[1] == np.r_[tree.node, -1][self._position]
        self._downwards = np.where(first_is_top, 1.0, -1.0)
        # An inner node, such as a transformer's star point, takes the voltage of the last bus.
        self._ends = np.minimum(circuit.ends, len(circuit.buses) - 1)
        self._top: Ints = np.where(first_is_top, self._ends[0], self._ends[1])
        tops = self._top[[circuit.edges_of[line][0] for line in lines]]
        self._grid = linearise(limits, reading, flow, np.union1d(ports, tops), Margins())
        self._at_port = at_bus[ports]
        self._vm_pu = np.where(np.isnan(flow.vm_pu), 1.0, flow.vm_pu)
        self._flow_mva = flow.branch_p_mw + 1j * flow.branch_q_mvar
        self._rating_mva, self._asked, self._at_bus = reading.rating_mva, asked, at_bus
        named = tree.edge[tree.edge < len(circuit.branches)]
        self._falling_mva = tree.below(self._falling_with_voltage(named))
        buses, branches = len(circuit.buses), len(circuit.branches)
        is_branch = (asked >= 2 * buses) & (asked < 2 * (buses + branches))
        self._edge = np.where(is_branch, (asked - 2 * buses) % branches, -1)
        self._bus = np.where(is_branch, self._ends[0, self._edge], asked % buses)
        """By limit: where the voltage counts."""
        self._sign = np.select([asked < buses, asked < 2 * buses], [-1.0, 1.0], 0.0)
        """By limit: how it grows with that voltage."""

    def _falling_with_voltage(self, edges: Ints) -> Complexes:
        """[position, step]: each branch's series loss, less what its shunt takes."""
        own = [standing_branch(self._circuit, edge) for edge in edges.tolist()]
        squared_pu = self._vm_pu[:, self._ends[0, edges]] ** 2
        series = np.abs(self._flow_mva[:, edges]) ** 2 / squared_pu * [each.z_pu for each in own]
        falling = np.zeros((len(self._tree), len(series)), dtype=complex)
        falling[self._position[edges]] = (series - squared_pu * np.conj([b.y_pu for b in own])).T
        return falling

    def standing(self, line: str) -> PiSection:
        return standing_branch(self._circuit, self._circuit.edges_of[line][0])

    def change(self, line: str, old: PiSection, new: PiSection) -> GridChange:
        """From one size to another. Neither need be that which stands."""
        grid, asked, edge = self._grid, self._asked, self._circuit.edges_of[line][0]
        here, steps = self._position[edge], len(grid.import_mw)
        old, standing_mva = old if here >= 0 else new, self.standing(line).rating_mva
        less_pu, vm_pu = old.z_pu - new.z_pu, self._vm_pu[:, self._ends[0, edge]]
        flow_mva = self._flow_mva[:, edge] * self._downwards[edge]
        rise_pu = (less_pu * flow_mva.conj()).real / vm_pu
        saved_mva = less_pu * np.abs(flow_mva / vm_pu) ** 2
        saved_mva += np.conj(old.y_pu - new.y_pu) * vm_pu**2
        saved_mva += 2 * rise_pu / vm_pu * self._falling_mva[here]
        top = int(np.searchsorted(grid.buses, self._top[edge]))
        worth = 1 - grid.loss_by_p[:, top]
        saved_mw = saved_mva.real * worth - saved_mva.imag * grid.loss_by_q[:, top]

        beyond = self._is_beyond(here, self._at_bus[self._bus])
        gain = np.where(beyond, vm_pu[:, None] / self._vm_pu[:, self._bus], 0.0)
        by_p, by_q = (each[len(self._at_bus) + self._bus, top] for each in (grid.by_p, grid.by_q))
        vm_change = gain * rise_pu[:, None] + np.outer(saved_mva.real, by_p)
        vm_change += np.outer(saved_mva.imag, by_q)
        direct = grid.p_scale[:, asked] * np.outer(saved_mva.real, grid.by_p[asked, top])
        direct += grid.q_scale[:, asked] * np.outer(saved_mva.imag, grid.by_q[asked, top])
        # A branch's rating in MVA grows with its voltage, and the losses beyond it fall.
        rating_mva = np.where(self._edge >= 0, self._rating_mva[:, asked], 0.0)
        loading = 1 + ratio(grid.excess[:, asked], rating_mva)
        on_branches = direct - rating_mva * vm_change * np.maximum(loading, 1)
        excess = np.where(self._sign != 0, self._sign * vm_change, on_branches)
        for k in np.flatnonzero(self._edge == edge) if np.isfinite(standing_mva) else ():
            for sign, size in ((-1, old), (1, new)):
                factor = size.rating_mva / standing_mva
                excess[:, k] += sign * self._rerated(edge, int(asked[k]), factor)

        ports = np.where(self._is_beyond(here, self._at_port), 1.0, 0.0)
        steepest = np.abs(gain / self._vm_pu[:, self._bus] ** 2).max(axis=0, initial=0.0)
        slope = -np.outer(self._sign * steepest, (1 + _ALLOWANCE) * ports)
        marginal = (-2 * less_pu.real * flow_mva * worth / vm_pu**2)[:, None]
        curvature = np.full((1, 1), less_pu.real * np.mean(vm_pu**-2))
        before = grid.excess[:, asked]
        allowance = _ALLOWANCE + 2 * (-rise_pu).clip(0)
        return GridChange(
            excess - allowance[:, None] * np.abs(excess),
            -saved_mw - allowance * np.abs(saved_mw),
            slope * less_pu.real,
            slope * less_pu.imag,
            LossSaving(marginal.real, marginal.imag, curvature, np.zeros(steps), ports[:, None]),
            np.asarray((before + excess > np.maximum(before, 0)).any(axis=1)),
        )

    def _is_beyond(self, here: int, positions: Ints) -> Bools:
        return np.asarray((positions >= here) & (positions < self._tree.end[here]) & (here >= 0))

    def _rerated(self, edge: int, limit: int, factor: float) -> Floats:
        """By step: a limit's excess, which is a tangent to its circle, under a scaled rating."""
        flow_mva, rating_mva = self._flow_mva[:, edge], factor * self._rating_mva[:, limit]
        sine = (flow_mva.imag / rating_mva).clip(-_MOST_SINE, _MOST_SINE)
        along = np.sign(self._grid.p_scale[:, limit]) * np.sqrt(1 - sine**2) * flow_mva.real
        return np.asarray(along + sine * flow_mva.imag - rating_mva)
