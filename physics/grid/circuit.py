"""A pandapower network as arrays: the data that are the same in every switching state."""

from dataclasses import dataclass

import numpy as np

from dcnep.model.arrays import Bools, Complexes, Floats, Ints
from dcnep.model.errors import InputError, Problem, listed
from dcnep.model.grid.elements import LOAD_TABLES, elements, ward_impedance_load
from dcnep.model.grid.lines import UNRATED_KA
from dcnep.physics.grid import coverage
from dcnep.physics.grid.checks import SWITCHED_TABLE, check_tables
from dcnep.physics.grid.regulators import read_regulators
from dcnep.physics.grid.stamps import REFUSALS, Net, Stamps, refusal

_NAMED_TABLES = ("line", "trafo", "trafo3w", "impedance")
_WINDINGS = ("hv", "mv", "lv")
# Voltage control that only runpp solves, but that sensitivities and tap control must reckon with:
# table, the rows that control, bus column, set point column, and whether they are a slack.
_RUNPP_SOURCES = (
    ("dcline", "in_service", "from_bus", "vm_from_pu", False),
    ("dcline", "in_service", "to_bus", "vm_to_pu", False),
    ("svc", "in_service & controllable", "bus", "set_vm_pu", False),
    ("ssc", "in_service & controllable", "bus", "set_vm_pu", False),
    ("vsc", "in_service & control_mode_ac == 'vm_pu'", "bus", "control_value_ac", False),
    ("vsc", "in_service & control_mode_ac == 'slack'", "bus", "control_value_ac", True),
)


@dataclass(frozen=True)
class Source:
    """An element that controls a node's voltage magnitude: a PV node, or a slack."""

    name: str
    node: int
    voltage_pu: complex
    slack: bool
    p_mw: float = 0.0


class Circuit:
    """Nodes and edges as in `Stamps`, with names, ratings, switches, sources and loads.

    The first `len(branches)` edges are the named branches. Then come the inner branches of
    extended wards, bus-bus switches with an impedance, and series compensators.
    """

    def __init__(self, net: Net) -> None:
        self.net = coverage.working_copy(net)
        self.notes = coverage.general_notes(net)
        net = self.net
        check_tables(net)
        self.fallback = coverage.fallback_reasons(net)
        self.buses: Ints = net.bus.index.to_numpy(np.intp)
        stamps = _stamps(net)
        self.shunt, self.injection_mva = stamps.shunt, stamps.injection_mva
        self.node_on: Bools = np.ones(len(stamps.base_kv), dtype=bool)
        self.node_on[: len(self.buses)] = net.bus.in_service
        self._read_edges(stamps)
        self._read_ratings(stamps)
        self._read_switches(stamps)
        self._read_sources(stamps)
        self._read_loads()
        self._check_values()
        self.regulators = read_regulators(net, stamps, self.edges_of, self.notes)

    def positions(self, buses: object) -> Ints:
        """Rows of `net.bus` for a column of bus indices."""
        return np.asarray(self.net.bus.index.get_indexer(buses), dtype=np.intp)

    def _read_edges(self, stamps: Stamps) -> None:
        net = self.net
        owners, labels, on = [], [], []
        for table in (*_NAMED_TABLES, "xward", "switch", "tcsc"):
            rows = net[table]
            if table == "switch":
                rows = rows[(rows.et == "b") & (rows.z_ohm > 0)].assign(in_service=True)
            for winding in [f":{side}" for side in _WINDINGS] if table == "trafo3w" else [""]:
                names = [f"{table}:{index}" for index in rows.index]
                owners += names
                labels += [name + winding for name in names if table in _NAMED_TABLES]
                on += list(rows.in_service)
        self.branches = tuple(labels)
        self.edges_of: dict[str, list[int]] = {}
        for edge, element in enumerate(owners):
            self.edges_of.setdefault(element, []).append(edge)
        self.edge_on: Bools = np.array(on, dtype=bool)
        kind = np.array([element.partition(":")[0] for element in owners], dtype=str)
        self.is_line, self.is_ward, self.is_tcsc = kind == "line", kind == "xward", kind == "tcsc"
        # runpp solves series compensators; their capacitor stands in for them in sensitivities.
        tcsc = np.array([self.positions(net.tcsc.from_bus), self.positions(net.tcsc.to_bus)])
        series = stamps.base_kv[tcsc[0]] ** 2 / (1j * net.tcsc.x_cvar_ohm.to_numpy(float))
        admittance = np.dstack([stamps.admittance, [[series, -series], [-series, series]]])
        self.ends: Ints = np.hstack([stamps.ends, tcsc])
        self.admittance: Complexes = np.where(self.edge_on, admittance, 0)

    def _read_ratings(self, stamps: Stamps) -> None:
        """Loading per unit of current at each end, as pandapower's `loading_percent` defines it."""
        line, trafo, trafo3w = self.net.line, self.net.trafo, self.net.trafo3w
        rated_ka = np.full((2, len(self.branches)), np.inf)
        rated = line.max_i_ka.where(line.max_i_ka < UNRATED_KA) * line.df * line.parallel
        rated_ka[:, : len(line)] = rated.to_numpy(float)
        for end, side in enumerate(("hv", "lv")):
            rated = trafo.sn_mva * trafo.df * trafo.parallel / trafo[f"vn_{side}_kv"]
            rated_ka[end, stamps.rows.get("trafo", range(0))] = rated / np.sqrt(3)
        windings = np.array(stamps.rows.get("trafo3w", ()), dtype=np.intp).reshape(3, -1)
        for edges, side in zip(windings, _WINDINGS, strict=True):
            rated = trafo3w[f"sn_{side}_mva"] / trafo3w[f"vn_{side}_kv"]
            rated_ka[0 if side == "hv" else 1, edges] = rated / np.sqrt(3)
        rated_ka[~(rated_ka > 0)] = np.inf
        base_kv = stamps.base_kv[self.ends[:, : len(self.branches)]]
        self.rated_mva: Floats = np.sqrt(3) * base_kv * rated_ka
        unrated = np.isinf(rated_ka).all(axis=0) & self.edge_on[: len(self.branches)]
        if unrated.any():
            names = listed([self.branches[edge] for edge in np.flatnonzero(unrated)])
            self.notes.append(f"These branches have no rating and cannot overload: {names}.")

    def _read_switches(self, stamps: Stamps) -> None:
        """Sort switches into couplers, which fuse two buses, and those at an edge's end."""
        switch = self.net.switch
        self.switch_row = {int(index): row for row, index in enumerate(switch.index)}
        self.switch_closed: Bools = switch.closed.to_numpy(bool)
        couplers, at_ends, problems = [], [], []
        columns = (switch.index, self.positions(switch.bus), switch.et, switch.element)
        for row, (index, bus, kind, element) in enumerate(zip(*columns, strict=True)):
            if kind == "b" and f"switch:{index}" not in self.edges_of:
                couplers.append((row, bus, self.net.bus.index.get_loc(element)))
                continue
            name = f"switch:{index}" if kind == "b" else f"{SWITCHED_TABLE[kind]}:{int(element)}"
            ends = [
                (row, end, edge)
                for edge in self.edges_of[name]
                for end in (0, 1)
                if kind == "b" or stamps.ends[end, edge] == bus
            ]
            at_ends += ends
            if not ends:
                message = f"switch:{index} is not at an end of {name}"
                problems.append(Problem(message, "Correct its bus.", field="switch.bus"))
        if problems:
            raise InputError(*problems)
        self.couplers: Ints = np.array(couplers, dtype=np.intp).reshape(-1, 3).T
        self.end_switches: Ints = np.array(at_ends, dtype=np.intp).reshape(-1, 3).T

    def _read_sources(self, stamps: Stamps) -> None:
        net = self.net
        angles = net.user_pf_options.get("calculate_voltage_angles", True)
        node = net.bus.index.get_loc
        self.sources: list[Source] = []
        for row in net.ext_grid[net.ext_grid.in_service].itertuples():
            voltage = row.vm_pu * np.exp(1j * np.radians(row.va_degree if angles else 0))
            self.sources.append(Source(f"ext_grid:{row.Index}", node(row.bus), voltage, True))
        for row in net.gen[net.gen.in_service].itertuples():
            p_mw = 0.0 if row.slack else row.p_mw * row.scaling
            self.sources.append(
                Source(f"gen:{row.Index}", node(row.bus), row.vm_pu, row.slack, p_mw)
            )
        for row in net.xward[net.xward.in_service].itertuples():
            name = f"xward:{row.Index}"
            self.sources.append(
                Source(name, stamps.ends[1, self.edges_of[name][0]], row.vm_pu, False)
            )
        for table, condition, bus, set_point, slack in _RUNPP_SOURCES:
            if table in self.fallback:
                for index, at, vm_pu in net[table].query(condition)[[bus, set_point]].itertuples():
                    self.sources.append(Source(f"{table}:{index}", node(at), vm_pu, slack))
        tables = (*_NAMED_TABLES, "ext_grid", "gen")
        self.elements = {f"{table}:{index}" for table in tables for index in net[table].index}

    def _read_loads(self) -> None:
        net, load = self.net, elements(self.net, LOAD_TABLES)
        self.load_names: tuple[str, ...] = tuple(load.index)
        self.load_bus = self.positions(load.bus)
        self.load_on: Bools = load.in_service.to_numpy(bool)
        self.load_p_mw: Floats = load.p_mw.to_numpy()
        self.load_q_mvar: Floats = load.q_mvar.to_numpy()
        # Shares [power of the voltage, load]; the real part is for P, the imaginary for Q.
        self.load_shares: Complexes = np.zeros((3, len(load)), dtype=complex)
        table_shares = self.load_shares[:, : len(net.load)]
        if net.user_pf_options.get("voltage_depend_loads", True):
            for power, kind in ((1, "i"), (2, "z")):
                p, q = (net.load[f"const_{kind}_{x}_percent"].to_numpy(float) / 100 for x in "pq")
                table_shares[power] = p + 1j * q
        for table in ("ward", "xward"):
            rows = (load.table == table).to_numpy()
            totals = self.load_p_mw[rows], self.load_q_mvar[rows]
            p, q = (
                np.divide(part, total, out=np.zeros(len(total)), where=total != 0)
                for part, total in zip(ward_impedance_load(net[table]), totals, strict=True)
            )
            self.load_shares[2, rows] = p + 1j * q
        self.load_shares[:, ~self.load_on] = 0
        self.load_shares[0] = 1 + 1j - self.load_shares.sum(axis=0)
        self.voltage_dependent = bool(self.load_shares[1:].any())
        self.notes += coverage.load_model_notes(net, table_shares)

    def _check_values(self) -> None:
        valid = np.isfinite(self.admittance)
        at_bus = np.isfinite(self.shunt + self.injection_mva)[: len(self.buses)]
        constant = self.load_shares[0]
        valid_load = np.isfinite(self.load_p_mw + self.load_q_mvar)
        valid_load &= np.minimum(constant.real, constant.imag) > -1e-9
        problems = [
            Problem(
                f"{name} has no impedance, or a parameter is missing",
                "Complete its data, or replace it by a bus-bus switch.",
            )
            for name, edges in self.edges_of.items()
            if not valid[..., edges].all()
        ]
        problems += [
            Problem(f"An element at bus {bus} lacks a value", "Complete its power and scaling.")
            for bus in self.buses[~at_bus]
        ]
        problems += [
            Problem(
                f"{name} lacks a value, or its voltage-dependent shares exceed 100 %",
                "Correct its power, scaling and const_* columns.",
            )
            for name in np.array(self.load_names, dtype=str)[~valid_load]
        ]
        problems += [
            Problem(f"{source.name} has no valid set point", "Complete its voltage and power.")
            for source in self.sources
            if not (abs(source.voltage_pu) > 0 and np.isfinite(source.voltage_pu + source.p_mw))
        ]
        if problems:
            raise InputError(*problems)


def _stamps(net: Net) -> Stamps:
    try:
        return Stamps(net)
    except REFUSALS as error:
        raise refusal(error) from error
