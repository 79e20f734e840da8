"""A pandapower network, and its switching states, ready to be solved for many hours."""

from functools import cached_property, lru_cache, partial

import numpy as np

from dcnep.model.arrays import Bools, Complexes, Floats, Ints
from dcnep.model.errors import InputError, Problem, nearest
from dcnep.physics.grid.circuit import Circuit
from dcnep.physics.grid.demand import Demand
from dcnep.physics.grid.flow import Flow, Meters, joined
from dcnep.physics.grid.iteration import FixedPoint, solve_voltages
from dcnep.physics.grid.network import Network
from dcnep.physics.grid.sensitivity import Sensitivity, SensitivityRows, linearise
from dcnep.physics.grid.snapshot import Runpp, as_net, check_accepted, ready_for_runpp
from dcnep.physics.grid.stamps import Net, quiet
from dcnep.physics.grid.taps import TapControl
from dcnep.physics.grid.topology import Topology

_STATES_KEPT, _FEWEST_STATES, _BUSES_KEPT = 128, 8, 20_000  # the last in all cached states


class GridState:
    """One switching state. Its matrix is factorised when it is first solved.

    `island` numbers the live parts by bus, with -1 for dead buses. `slack_former` gives the bus
    position of the slack of each part that a grid-forming unit holds. `meshed` says that a live
    part has a loop, or more than one supply point.
    """

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self.alive: Bools = topology.alive
        self.island: Ints = topology.island
        self.alive.flags.writeable = self.island.flags.writeable = False  # states are shared
        self.slack_former = {int(topology.island[bus]): bus for bus in topology.formers}
        self.meshed: bool = topology.meshed

    @property
    def topology(self) -> Topology:
        return self._topology

    @cached_property
    def _control(self) -> TapControl:
        return TapControl(Network(self._topology))

    @cached_property
    def _meters(self) -> Meters:
        return Meters(self._control.network)

    def solve(self, load_p_mw: Floats, load_q_mvar: Floats, p_mw: Floats, q_mvar: Floats) -> Flow:
        """The flow for loads [hour, load] and further injections [hour, bus], into the grid.

        Each hour converges or fails alone, and no call affects another.
        """
        circuit, hours = self._topology.circuit, len(load_p_mw)
        given = [np.asarray(values) for values in (load_p_mw, load_q_mvar, p_mw, q_mvar)]
        for pair, count in ((given[:2], len(circuit.load_bus)), (given[2:], len(circuit.buses))):
            if any(values.shape != (hours, count) for values in pair):
                found = " and ".join(str(values.shape) for values in pair)
                raise ValueError(f"Expected shape {hours, count}, not {found}.")
        block = self._control.network.block
        with np.errstate(all="ignore"):  # an hour that diverges is marked as failed
            if hours <= block:
                return self._solve(*given)
            starts = range(0, hours, block)
            return joined((self._solve(*(x[i : i + block] for x in given)) for i in starts), hours)

    def _solve(self, load_p_mw: Floats, load_q_mvar: Floats, p_mw: Floats, q_mvar: Floats) -> Flow:
        control = self._control
        load_mva, unit_mva = _complex(load_p_mw, load_q_mvar), _complex(p_mw, q_mvar)
        demand = Demand.at_nodes(control.network, load_mva, unit_mva)
        foreign = None
        if self._topology.clashes or not len(load_mva):
            voltage = np.full(demand.terms[0].shape, np.nan, dtype=complex)
            steps = control.start[None].repeat(len(load_mva), axis=0)
        elif self._topology.circuit.fallback:
            runpp = Runpp()
            voltage, steps = control.settle(demand, runpp)
            foreign = runpp.foreign_mva(voltage)
        else:
            voltage, steps = control.settle(demand, solve_voltages)
        return self._meters.read(voltage, steps, demand, foreign)

    def needs_newton(
        self, load_p_mw: Floats, load_q_mvar: Floats, p_mw: Floats, q_mvar: Floats
    ) -> bool:
        """Whether `solve` would have to take one of these hours alone, which is far slower."""
        network, hours = self._control.network, len(load_p_mw)
        demand = Demand.at_nodes(network, _complex(load_p_mw, load_q_mvar), _complex(p_mw, q_mvar))
        steps = self._control.start[None].repeat(hours, axis=0)
        with np.errstate(all="ignore"):
            return (
                not FixedPoint(network, demand, steps, network.no_load_at(steps)).converge().all()
            )

    def sensitivity(
        self, flow: Flow, buses: Ints, voltage_hours: Ints | None = None
    ) -> Sensitivity:
        """Derivatives at a `flow` of this state, for injections at the bus positions `buses`.

        A regulator that is not at the end of its range counts as ideal: it holds its bus.
        The voltages' derivatives are most of the work; `voltage_hours` asks for only some.
        """
        return linearise(self._control, flow, np.asarray(buses, dtype=np.intp), voltage_hours)

    def sensitivity_rows(self, flow: Flow) -> SensitivityRows:
        """The same at a `flow` of one hour, for injections at all buses but of few figures."""
        return SensitivityRows(self._control, flow)


class Grid:
    """A balanced pandapower network, which is copied and never changed.

    Array axes follow the rows of its tables, whatever their indices; loads are those of
    `LOAD_TABLES`. `fallback` names the kinds of element for which every hour goes through `runpp`;
    `notes` is what else a user must know.
    """

    def __init__(self, net: Net) -> None:
        self._circuit = circuit = Circuit(net)
        self.buses: Ints = circuit.buses
        self.bus_position = {int(bus): row for row, bus in enumerate(circuit.buses)}
        self.load_bus: Ints = circuit.load_bus
        self.load_p_mw: Floats = circuit.load_p_mw
        self.load_q_mvar: Floats = circuit.load_q_mvar
        self.branches: tuple[str, ...] = circuit.branches
        self.fallback: tuple[str, ...] = circuit.fallback
        self.notes: tuple[str, ...] = tuple(circuit.notes)
        kept = min(max(_BUSES_KEPT // len(self.buses), _FEWEST_STATES), _STATES_KEPT)
        # With no reference back to the grid, its factorisations are freed as soon as it is.
        self._state = lru_cache(kept)(partial(_new_state, circuit))
        if clashes := self.state()._topology.clashes:
            message = "{} holds another voltage than a second source on the same bus"
            raise InputError(
                *(Problem(message.format(n), "Give both one set point.") for n in clashes)
            )
        if self.fallback and self.state().alive.any():
            check_accepted(self.state()._topology)

    def __reduce__(self) -> tuple[type["Grid"], tuple[Net], dict[str, object]]:
        return Grid, (self._circuit.net,), {"notes": self.notes}  # factorisations do not pickle

    def state(
        self,
        out: frozenset[str] = frozenset(),
        switched: frozenset[int] = frozenset(),
        formers: tuple[int, ...] = (),
    ) -> GridState:
        """The grid with the elements `out` of service and the switches `switched` reversed.

        `formers` are the bus positions of running grid-forming units, by priority. A part with no
        external grid or slack generator lives only if it has one; the first is its slack, at 1 pu.
        """
        return self._state(frozenset(out), frozenset(switched), tuple(formers))

    def snapshot(
        self,
        out: frozenset[str],
        switched: frozenset[int],
        formers: tuple[int, ...],
        load_p_mw: Floats,
        load_q_mvar: Floats,
        p_mw: Floats,
        q_mvar: Floats,
    ) -> Net:
        """One hour as a pandapower network on which a plain `runpp` gives the same voltages.

        Taps are where control put them, injections are static generators, island slacks are
        external grids, and voltage-dependent loads are fixed at what they drew.
        """
        state = self.state(out, switched, formers)
        given = [np.asarray(x, dtype=float) for x in (load_p_mw, load_q_mvar, p_mw, q_mvar)]
        flow = state.solve(*(values[None] for values in given))
        vm_pu = np.abs(flow._voltage_pu[0]) if flow.converged[0] else None
        load, unit = given[0] + 1j * given[1], given[2] + 1j * given[3]
        with quiet():
            net = as_net(state._topology, flow._steps[0], load, unit, vm_pu)
        return ready_for_runpp(net, flow.vm_pu[0]) if flow.converged[0] else net


def _new_state(
    circuit: Circuit, out: frozenset[str], switched: frozenset[int], formers: tuple[int, ...]
) -> GridState:
    problems = [
        Problem(f"The grid has no element {name!r}", nearest(name, sorted(circuit.elements)))
        for name in sorted(out - circuit.elements)
    ]
    problems += [
        Problem(f"The grid has no switch {index}", "Use an index of its switch table.")
        for index in switched
        if index not in circuit.switch_row
    ]
    problems += [
        Problem(f"The grid has no bus in row {bus}", "Give a position, not an index.")
        for bus in formers
        if not 0 <= bus < len(circuit.buses)
    ]
    if problems:
        raise InputError(*problems)
    return GridState(Topology(circuit, out, switched, formers))


def _complex(real: Floats, imaginary: Floats) -> Complexes:
    values = np.empty(real.shape, dtype=complex)
    values.real, values.imag = real, imaginary
    return values
