"""One hour as a pandapower network, and `runpp` on it for grids that the fast path lacks."""

import copy

import numpy as np

from dcnep.model.arrays import Complexes, Floats, Ints
from dcnep.physics.grid.demand import Demand, consumed_mva
from dcnep.physics.grid.network import Network
from dcnep.physics.grid.stamps import Net, quiet, solved_ends
from dcnep.physics.grid.topology import Topology

_MOST_ITERATIONS = 50  # runpp's 10 are too few where a regulator is far from neutral
_MOST_LOAD_ROUNDS = 40
_TOLERANCE_MVA = 1e-9
_SHARES = [f"const_{kind}_{part}_percent" for kind in "zi" for part in "pq"]
# Elements that only runpp models: table, bus column, and the results for what they consume there.
_FOREIGN = (
    ("dcline", "from_bus", "p_from_mw", "q_from_mvar"),
    ("dcline", "to_bus", "p_to_mw", "q_to_mvar"),
    ("tcsc", "from_bus", "p_from_mw", "q_from_mvar"),
    ("tcsc", "to_bus", "p_to_mw", "q_to_mvar"),
    *(
        (table, "bus", "p_mw", "q_mvar")
        for table in ("svc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar")
    ),
)


def as_net(
    topology: Topology, steps: Ints, load_mva: Complexes, unit_mva: Complexes, vm_pu: Floats | None
) -> Net:
    """The network in this state. Given the nodes' `vm_pu`, loads are fixed at what they draw.

    They are fixed because `runpp` would apply a load's voltage dependence to our units on its bus.
    """
    import pandapower as pp

    circuit = topology.circuit
    net = copy.deepcopy(circuit.net)
    pp.reset_results(net)
    net.user_pf_options["max_iteration"] = _MOST_ITERATIONS
    net.switch["closed"] = topology.closed
    for name in topology.out:
        table, _, index = name.partition(":")
        net[table].loc[int(index), "in_service"] = False
    for number, (table, label) in enumerate(circuit.regulators.elements):
        net[table]["tap_pos"] = net[table].tap_pos.astype(float)
        net[table].loc[label, "tap_pos"] = circuit.regulators.tap_pos[number, steps[number]]
    if vm_pu is not None:
        load_mva = consumed_mva(load_mva, circuit.load_shares, vm_pu[topology.load_node])
        net.load[_SHARES] = 0.0
    net.load["p_mw"], net.load["q_mvar"], net.load["scaling"] = load_mva.real, load_mva.imag, 1.0
    if len(at := np.flatnonzero(unit_mva)):
        pp.create_sgens(net, circuit.buses[at], unit_mva[at].real, unit_mva[at].imag, name="dcnep")
    for bus in topology.formers:
        pp.create_ext_grid(net, circuit.buses[bus], vm_pu=1.0, name="dcnep island")
        net.gen.loc[
            topology.node[circuit.positions(net.gen.bus)] == topology.node[bus], "vm_pu"
        ] = 1.0
    for column in ("from_bus", "to_bus"):  # runpp would let the live end go on delivering
        net.dcline["in_service"] &= topology.alive[circuit.positions(net.dcline[column])]
    return net


class Runpp:
    """A solver for one batch of hours that calls `runpp`, and keeps what foreign elements did."""

    def __init__(self) -> None:
        self._foreign: dict[bytes, Complexes] = {}

    def __call__(
        self, network: Network, demand: Demand, steps: Ints, start: Complexes
    ) -> Complexes:
        """Voltages [hour, node]; NaN in the hours for which no solution was found."""
        hours = zip(steps, demand.load_mva, demand.unit_mva, strict=True)
        return np.array([self._solve(network.topology, *hour) for hour in hours])

    def foreign_mva(self, voltage: Complexes) -> Complexes:
        """The injections [hour, node] that went with the voltages which this solver returned."""
        return np.array([self._foreign.get(hour.tobytes(), hour * np.nan) for hour in voltage])

    def _solve(
        self, topology: Topology, steps: Ints, load_mva: Complexes, unit_mva: Complexes
    ) -> Complexes:
        if topology.size == 1:
            self._foreign[np.ones(1, dtype=complex).tobytes()] = np.zeros(1, dtype=complex)
            return np.ones(1, dtype=complex)
        vm = np.ones(topology.size)
        for _ in range(_MOST_LOAD_ROUNDS):
            net = as_net(topology, steps, load_mva, unit_mva, vm)
            if not _run(net):
                break
            voltage = _voltages(topology, net)
            before, vm = vm, np.abs(voltage)
            change_mva = np.abs(vm - before).max() * np.abs(load_mva).sum()
            if not topology.circuit.voltage_dependent or change_mva < _TOLERANCE_MVA:
                self._foreign[voltage.tobytes()] = _foreign_mva(topology, net)
                return voltage
        return np.full(topology.size, np.nan, dtype=complex)


def _run(net: Net) -> bool:
    import pandapower as pp

    # pandapower compares its tolerance with per-unit mismatches, which rounding may keep above ours.
    for tolerance in (_TOLERANCE_MVA / 10 / net.sn_mva, 1e-8):
        try:
            with quiet():
                pp.runpp(net, numba=False, lightsim2grid=False, tolerance_mva=tolerance)
        except pp.LoadflowNotConverged:
            continue
        return True
    return False


def _voltages(topology: Topology, net: Net) -> Complexes:
    circuit = topology.circuit
    edges = len(circuit.branches) + len(net.xward)
    voltage = np.ones(topology.size, dtype=complex)
    # Nodes that are neither a bus nor the end of one of these edges end an open switch.
    voltage[topology.ends[:, :edges]] = solved_ends(net, edges)
    result = net.res_bus.loc[circuit.buses]
    voltage[topology.bus_node] = result.vm_pu * np.exp(1j * np.radians(result.va_degree))
    voltage[-1] = 1
    return voltage


def _foreign_mva(topology: Topology, net: Net) -> Complexes:
    total = np.zeros(topology.size, dtype=complex)
    for table, bus, p, q in _FOREIGN:
        if table in topology.circuit.fallback:
            result = net[f"res_{table}"].reindex(index=net[table].index, columns=[p, q]).fillna(0.0)
            nodes = topology.node[topology.circuit.positions(net[table][bus])]
            total -= topology.gather((result[p] + 1j * result[q]).to_numpy()[None], nodes)[0]
    return total
