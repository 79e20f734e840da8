"""The electric grid: an AC power flow for each hour, or for each part of an hour with a fault."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dcnep.model.arrays import Bools, Floats, Ints
from dcnep.model.errors import InputError, Problem, nearest
from dcnep.model.system import System
from dcnep.operation.limits import grid_notes
from dcnep.operation.messages import SegmentOrders
from dcnep.operation.violations import GRID, Violation
from dcnep.physics.feed_in import FeedIn
from dcnep.physics.grid import GridState
from dcnep.simulators.base import (
    HourlySimulator,
    by_entity,
    check_sources,
    grid_of,
    limit_in,
    model,
    one,
)
from dcnep.simulators.blocks import Block, Inputs, Outputs
from dcnep.simulators.grid_lists import (
    GENERATORS,
    LOADS,
    OTHER_LOADS,
    feed_in_in,
    joined_share,
    loads_in,
    split_by_load,
)
from dcnep.simulators.operator import FOR_GRID

TOTALS = (
    *("import_mw", "consumed_mw", "loss_mw", "fixed_mw", "external_mw", "pumps_mw"),
    *("island_slack_mw", "spilled_mw", "unsupplied_mw"),
)
BY_BUS = ("vm_pu", "alive", "bus_p_mw", "bus_q_mvar")
OUTPUTS = (
    *TOTALS, *BY_BUS, "loading_pu", "branch_p_mw", "branches", "drawn_pu", "mean_drawn_pu",
    "renewable_mw", "topology", "converged", "violations",
)  # fmt: skip
FEED_IN_TOTALS = ("feed_in_mw", "curtailed_feed_in_mw")
FEED_IN_OUTPUTS = (*FEED_IN_TOTALS, "fed_p_mw", "fed_q_mvar", "fed_curtailed_mw")
OTHER_LOAD_OUTPUTS = ("other_drawn_pu", "other_mean_drawn_pu")
_INPUTS = (
    *LOADS, *OTHER_LOADS, *GENERATORS, "p_mw", "available_mw", "pump_mw", *FOR_GRID,
    "other_served_pu",
)  # fmt: skip
_TOLERANCE = 1e-6
_INTACT = SegmentOrders()
_ALL_TOTALS = (*TOTALS, *FEED_IN_TOTALS)


class _FlowInputs(NamedTuple):
    """What goes into the flows. The first axis has a row for each segment of each hour."""

    load_p_mw: Floats
    load_q_mvar: Floats
    served_pu: Floats
    """[row, load]"""
    p_mw: Floats
    q_mvar: Floats
    """[row, bus]: from units, microgrids and other simulators."""
    external_mw: Floats
    pumps_mw: Floats
    """[row, bus]"""
    offered_mw: Floats
    offered_mvar: Floats
    limit_mw: Floats
    """[row, generator]"""


class _Solved(NamedTuple):
    """With the same rows."""

    totals: Floats
    """[row, one of `_ALL_TOTALS`]"""
    converged: Bools
    vm_pu: Floats
    alive: Bools
    bus_p_mw: Floats
    bus_q_mvar: Floats
    loading_pu: Floats
    branch_p_mw: Floats
    drawn_pu: Floats
    fed_p_mw: Floats
    fed_q_mvar: Floats
    fed_curtailed_mw: Floats


class GridSimulator(HourlySimulator):
    """One `Grid` takes the case's loads, generators and units. A `Bus` takes any other injection.

    Totals are means over the hour. Lists run over pandapower's tables and describe the hour's
    longest segment; a dead bus, and every bus in a failed hour, has None for its voltage.
    """

    models: ClassVar = {
        "Grid": model(_INPUTS, [*OUTPUTS, *FEED_IN_OUTPUTS, *OTHER_LOAD_OUTPUTS, "injections"]),
        "Bus": model(["p_mw", "q_mvar"], ["vm_pu"], ["bus"]),
    }
    extra_methods = ("notes",)

    def __init__(self) -> None:
        super().__init__()
        self._buses: dict[str, int] = {}

    def add(self, model: str, bus: int = 0, **params: Any) -> str:
        if not hasattr(self, "_grid"):
            self._build(self.system)
        if model == "Grid":
            return "grid"
        if bus not in self._grid.bus_position:
            remedy = nearest(str(bus), map(str, self._grid.buses))
            raise InputError(Problem(f"The grid has no bus {bus}", remedy))
        self._buses[f"bus:{bus}"] = self._grid.bus_position[bus]
        return f"bus:{bus}"

    def _build(self, system: System) -> None:
        self._grid = grid = grid_of(system)
        self._microgrids = system.microgrid_ids
        self._place = {
            **{
                name: (grid.bus_position[row.bus], 0.0)
                for name, row in zip(self._microgrids, system.case.settings.microgrids, strict=True)
            },
            **{
                unit.name: (grid.bus_position[unit.bus], unit.technology.q_per_p)
                for unit in system.company_units
                if unit.bus is not None
            },
        }
        self._pump_bus = np.array([grid.bus_position[bus] for bus in _pump_buses(system)], np.intp)
        self._branches = list(grid.branches)
        self._generators = {name: k for k, name in enumerate(system.case.generators.element)}

    def notes(self) -> list[str]:
        """What a user must know of how this grid is solved."""
        return grid_notes(self._grid)

    def advance_block(self, hours: range, inputs: Mapping[str, Inputs]) -> Block:
        own, limits_mw = inputs.get("grid", {}), one(inputs.get("grid", {}), "limits_mw", ())
        renewable_mw = {
            name: np.minimum(p_mw, limit_in(limits_mw, name, hours))
            for name, p_mw in by_entity(own, "available_mw").items()
        }
        unit_mw = by_entity(own, "p_mw") | renewable_mw
        check_sources("p_mw", unit_mw, self._place)
        if (made_mw := one(own, "microgrid_mw")) is not None:
            unit_mw.update(zip(self._microgrids, made_mw.T, strict=False))
        external = np.zeros((2, len(hours), len(self._grid.buses)))
        for eid, bus in self._buses.items():
            for power, name in zip(external, ("p_mw", "q_mvar"), strict=True):
                power[:, bus] = sum(inputs.get(eid, {}).get(name, {}).values())
        by_hour = _segments_in(own, hours)
        segments = [segment for parts in by_hour for segment in parts]
        hour = np.repeat(np.arange(len(hours)), [*map(len, by_hour)])
        given = self._given(hours, own, _in_segments(unit_mw, by_hour), external, hour, segments)
        result = self._report(self._solve_all(given, segments), segments, hour)
        by_unit = np.array([*renewable_mw.values()]).reshape(-1, len(hours)).T.tolist()
        result["renewable_mw"] = [dict(zip(renewable_mw, row, strict=True)) for row in by_unit]
        buses = [(int(self._grid.buses[bus]), bus) for bus in self._buses.values()]
        result["injections"] = [
            [[index, *external[:, step, bus].tolist()] for index, bus in buses]
            for step in range(len(hours))
        ]
        voltages = {eid: {"vm_pu": result["vm_pu"][:, bus]} for eid, bus in self._buses.items()}
        return Block(hours, {"grid": result, **voltages})

    def _given(
        self,
        hours: range,
        inputs: Inputs,
        unit_mw: Mapping[str, Floats],
        external: Floats,
        hour: Ints,
        segments: Sequence[SegmentOrders],
    ) -> _FlowInputs:
        """`unit_mw`, `hour` and `segments` are by row; `external` is [P and Q, hour, bus]."""
        grid, system, count = self._grid, self.system, len(self.system.case.loads.index)
        nameplate = zip(LOADS, (grid.load_p_mw[:count], grid.load_q_mvar[:count]), strict=True)
        loads = loads_in(system, hours, inputs, [one(inputs, name, x) for name, x in nameplate])
        p_mw, q_mvar = external[:, hour]
        for name, own_mw in unit_mw.items():
            bus, q_per_p = self._place[name]
            p_mw[:, bus] += own_mw
            if q_per_p:
                q_mvar[:, bus] += own_mw * q_per_p
        pumps_mw = np.zeros_like(external[0])
        if (pump_mw := one(inputs, "pump_mw")) is not None and pump_mw.size:
            np.add.at(pumps_mw.T, self._pump_bus, pump_mw.T)
        served_pu = np.ones((len(hour), loads.shape[2]))
        limit_mw = np.full((len(hour), len(self._generators)), np.inf)
        limits_mw = one(inputs, "limits_mw", [{}] * len(hours))
        for row, segment in enumerate(segments):
            if segment.served_pu is not None or segment.other_served_pu is not None:
                served_pu[row] = joined_share(
                    system.case, segment.served_pu, segment.other_served_pu
                )
            if self._generators:
                for name, own_mw in {**limits_mw[hour[row]], **segment.limits_mw}.items():
                    if name in self._generators:
                        limit_mw[row, self._generators[name]] = own_mw
        offered = feed_in_in(system, hours, inputs)[hour]
        injected = p_mw, q_mvar, external[0, hour].sum(axis=1), pumps_mw[hour]
        fed = offered.p_mw, offered.q_mvar, limit_mw
        return _FlowInputs(loads[0, hour], loads[1, hour], served_pu, *injected, *fed)

    def _solve_all(self, given: _FlowInputs, segments: Sequence[SegmentOrders]) -> _Solved:
        """The rows that have the same topology are solved together."""
        groups: dict[tuple[Any, ...], list[int]] = {}
        for row, each in enumerate(segments):
            key: Any = ((), (), ())
            if each is not _INTACT:
                key = tuple(each.out), tuple(each.switched), tuple(each.formers)
            groups.setdefault(key, []).append(row)
        parts = []
        for (out, switched, formers), rows in groups.items():
            buses = tuple(self._place[name][0] for name in formers)
            state = self._grid.state(frozenset(out), frozenset(switched), buses)
            own = given if len(groups) == 1 else _FlowInputs(*(values[rows] for values in given))
            parts.append(self._solve(state, own))
        if len(parts) == 1:
            return parts[0]
        order = np.argsort(np.concatenate([*groups.values()]))
        return _Solved(*(np.concatenate(values)[order] for values in zip(*parts, strict=True)))

    def _solve(self, state: GridState, given: _FlowInputs) -> _Solved:
        alive, case = state.alive, self.system.case
        pumps_mw = np.where(alive, given.pumps_mw, 0.0)
        p_mw, q_mvar = given.p_mw - pumps_mw, given.q_mvar
        drawn_pu = np.where(alive[self._grid.load_bus], given.served_pu, 0.0)
        live = alive[case.generators.bus]  # generators on dead buses just stop
        offered = FeedIn(*(np.where(live, x, 0.0) for x in (given.offered_mw, given.offered_mvar)))
        fed = offered.capped(given.limit_mw)
        curtailed_mw, (fed_mw, fed_mvar) = np.abs(offered.p_mw - fed.p_mw), fed.by_bus(case)
        drawn = given.load_p_mw * drawn_pu, given.load_q_mvar * drawn_pu
        flow = state.solve(*drawn, p_mw + fed_mw, q_mvar + fed_mvar)
        feed_in_mw = fed.p_mw.sum(axis=1)
        totals = {
            "import_mw": flow.import_mw,
            "consumed_mw": flow.load_mw.sum(axis=1),
            "loss_mw": flow.loss_mw,
            "fixed_mw": flow.fixed_mw + feed_in_mw,
            "external_mw": given.external_mw,
            "pumps_mw": pumps_mw.sum(axis=1),
            "island_slack_mw": flow.former_p_mw.sum(axis=1),
            "spilled_mw": given.p_mw[:, ~alive].sum(axis=1),
            "unsupplied_mw": (given.load_p_mw * (1 - drawn_pu)).sum(axis=1),
            "feed_in_mw": feed_in_mw,
            "curtailed_feed_in_mw": curtailed_mw.sum(axis=1),
        }
        return _Solved(
            np.array([totals[name] for name in _ALL_TOTALS]).T,
            flow.converged,
            flow.vm_pu,
            alive[None].repeat(len(p_mw), axis=0),
            p_mw,
            q_mvar,
            flow.loading_pu,
            flow.branch_p_mw,
            drawn_pu,
            fed.p_mw,
            fed.q_mvar,
            curtailed_mw,
        )

    def _report(self, solved: _Solved, segments: Sequence[SegmentOrders], hour: Ints) -> Outputs:
        case, hours = self.system.case, int(hour[-1]) + 1
        shares = np.array([each.share for each in segments])[:, None]
        totals, mean_drawn_pu = shares * solved.totals, shares * solved.drawn_pu
        longest, converged = solved, solved.converged
        if len(hour) > hours:
            first = hour.searchsorted(np.arange(hours))
            totals, mean_drawn_pu = (np.add.reduceat(x, first) for x in (totals, mean_drawn_pu))
            converged = np.logical_and.reduceat(converged, first)
            rows = np.lexsort((-shares[:, 0], hour))[first]
            longest = _Solved._make(values[rows] for values in solved)
            segments = [segments[row] for row in rows]
        return {
            **dict(zip(_Solved._fields[2:], longest[2:], strict=True)),
            **dict(zip(_ALL_TOTALS, totals.T, strict=True)),
            **split_by_load(case, "drawn_pu", longest.drawn_pu),
            **split_by_load(case, "mean_drawn_pu", mean_drawn_pu),
            "branches": [self._branches] * hours,
            "topology": [None if x is _INTACT else self._topology(x) for x in segments],
            "converged": converged,
            "violations": self._violations(solved, hour),
        }

    def _topology(self, segment: SegmentOrders) -> list[Any] | None:
        formers = [int(self._grid.buses[self._place[name][0]]) for name in segment.formers]
        changed = segment.out or segment.switched or formers
        return [segment.out, segment.switched, formers] if changed else None

    def _violations(self, solved: _Solved, hour: Ints) -> list[list[list[Any]]]:
        """By hour: each limit broken in any segment, at its worst."""
        limits, import_mw = self.system.case.settings.grid, solved.totals[:, :1]
        checks = [
            ("low voltage", "pu", limits.vm_min_pu - solved.vm_pu),
            ("high voltage", "pu", solved.vm_pu - limits.vm_max_pu),
            ("loading", "pu", solved.loading_pu - limits.max_loading_pu),
        ]
        if limits.import_limit_mw is not None:
            checks.append(("import limit", "MW", import_mw - limits.import_limit_mw))
        if limits.export_limit_mw is not None:
            checks.append(("export limit", "MW", -import_mw - limits.export_limit_mw))
        broken = sorted(
            (row, check, place)
            for check, (_, _, excess) in enumerate(checks)
            for row, place in zip(*np.nonzero(excess > _TOLERANCE), strict=True)
        )
        worst: dict[tuple[int, str, str, str], float] = {}
        for row, check, place in broken:
            limit, unit, excess = checks[check]
            key = (int(hour[row]), self._element(limit, place), limit, unit)
            worst[key] = max(worst.get(key, 0.0), float(excess[row, place]))
        found: list[list[list[Any]]] = [[] for _ in range(hour[-1] + 1)]
        for (step, element, limit, unit), size in worst.items():
            found[step].append([*Violation(element, limit, size, unit)])
        return found

    def _element(self, limit: str, place: int) -> str:
        if limit == "loading":
            return self._branches[place]
        return f"bus:{self._grid.buses[place]}" if limit.endswith("voltage") else GRID


def _segments_in(inputs: Inputs, hours: range) -> list[list[SegmentOrders]]:
    """Each hour's, at least one."""
    names = ("segments", "served_pu", "other_served_pu")
    by_hour = []
    for sent, served_pu, others_pu in zip(
        *(one(inputs, name, [None] * len(hours)) for name in names), strict=True
    ):
        if sent:
            by_hour.append([SegmentOrders.from_dict(each) for each in sent])
        elif served_pu is None and others_pu is None:
            by_hour.append([_INTACT])
        else:
            by_hour.append([SegmentOrders(served_pu=served_pu, other_served_pu=others_pu)])
    return by_hour


def _in_segments(
    mean_mw: Mapping[str, Floats], by_hour: list[list[SegmentOrders]]
) -> Mapping[str, Floats]:
    """Units report their mean over the hour. It is spread as the operator's orders were."""
    if all(len(segments) == 1 for segments in by_hour):
        return mean_mw
    spread = {}
    for name, hourly_mw in mean_mw.items():
        rows_mw: list[float] = []
        for real_mw, segments in zip(hourly_mw.tolist(), by_hour, strict=True):
            rows_mw += [real_mw] if len(segments) == 1 else _spread_mw(name, real_mw, segments)
        spread[name] = np.array(rows_mw)
    return spread


def _spread_mw(name: str, real_mw: float, segments: list[SegmentOrders]) -> list[float]:
    orders = [(each.share, each.p_mw.get(name, 0.0)) for each in segments]
    off_mw = real_mw - sum(share * p_mw for share, p_mw in orders)
    size_mw = sum(share * abs(p_mw) for share, p_mw in orders)
    return [p_mw + off_mw * (abs(p_mw) / size_mw if size_mw else 1.0) for _, p_mw in orders]


def _pump_buses(system: System) -> list[int]:
    """For each heat node, the bus of a unit or site there; failing that, the supply point."""
    settings, net = system.case.settings, system.net
    buses = {row.heat_node: row.bus for row in settings.sites if row.bus is not None}
    buses |= {row.heat_node: row.bus for row in settings.units if row.bus is not None}
    supply = int([*net.ext_grid.bus[net.ext_grid.in_service], *net.gen.bus][0])
    return [buses.get(node, supply) for node in system.case.heat_nodes]
