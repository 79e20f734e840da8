"""The grid alone over a year, beside power-grid-model's batch flow.

Both sides take a month at a time, and give voltages, branch flows, loadings and the import.
"""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.cases import low_voltage_case, system_of
from benchmarks.measuring import Bench, measure, timed
from dcnep.model.arrays import Floats
from dcnep.model.conditions import conditions
from dcnep.model.system import System
from dcnep.physics.grid import Grid
from dcnep.scenarios.inputs import open_case

_MONTH_H = 730
_COMPARED_EVERY_H = 7
_METHODS = ("iterative_current", "newton_raphson")
_OUTPUTS = {"node": ["u_pu"], "generic_branch": ["p_from", "q_from", "loading"], "source": ["p"]}


def _system(case: str | Path) -> System:
    return system_of(case) if isinstance(case, str) else System(open_case(case), 1, ())


def _months(system: System, hours: int) -> Iterator[tuple[Floats, Floats]]:
    for start in range(0, hours, _MONTH_H):
        now = conditions(system.case, system.year, np.arange(start, min(start + _MONTH_H, hours)))
        yield now.load_p_mw, now.load_q_mvar


def _our_voltages(case: str | Path, hours: int) -> Floats:
    system, found = _system(case), []
    grid = Grid(system.net)
    for p_mw, q_mvar in _months(system, hours):
        idle = np.zeros((len(p_mw), len(grid.buses)))
        with timed():
            vm_pu = grid.state().solve(p_mw, q_mvar, idle, idle).vm_pu
        found.append(vm_pu[::_COMPARED_EVERY_H].copy())
    return np.concatenate(found)


def _table(kind: str, first_id: int, count: int, **columns: Any) -> Any:
    from power_grid_model import initialize_array

    table = initialize_array("input", kind, count)
    table["id"] = first_id + np.arange(count)
    for name, values in columns.items():
        table[name] = values
    return table


def _their_grid(net: Any) -> tuple[dict[str, Any], Any]:
    """pandapower's own buses and branches as the peer's input; and the node of each bus."""
    import pandapower as pp
    from pandapower.pypower import idx_brch, idx_bus

    pp.runpp(net, numba=False, calculate_voltage_angles=True)
    bus, branch, node = net._ppc["bus"], net._ppc["branch"].real, net._pd2ppc_lookups["bus"]
    ends = branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].astype(int).T
    base_ohm, on = bus[ends[1], idx_bus.BASE_KV] ** 2 / net.sn_mva, branch[:, idx_brch.BR_STATUS]
    supply, load, stride = net.ext_grid, net.load, len(bus) + len(branch) + len(net.load)
    tables = {
        "node": _table("node", 0, len(bus), u_rated=1e3 * bus[:, idx_bus.BASE_KV]),
        "generic_branch": _table(
            "generic_branch", stride, len(branch), from_node=ends[0], to_node=ends[1],
            from_status=on, to_status=on, sn=1e6,
            r1=branch[:, idx_brch.BR_R] * base_ohm, x1=branch[:, idx_brch.BR_X] * base_ohm,
            g1=branch[:, idx_brch.BR_G] / base_ohm, b1=branch[:, idx_brch.BR_B] / base_ohm,
            k=branch[:, idx_brch.TAP], theta=np.radians(branch[:, idx_brch.SHIFT]),
        ),
        "source": _table(
            "source", 2 * stride, len(supply), node=node[supply.bus], status=supply.in_service,
            u_ref=supply.vm_pu, u_ref_angle=np.radians(supply.va_degree), sk=1e40,
        ),
        "sym_load": _table(
            "sym_load", 3 * stride, len(load), node=node[load.bus], status=load.in_service,
            type=0, p_specified=0, q_specified=0,
        ),
    }  # fmt: skip
    return tables, node[net.bus.index]


def _their_voltages(case: str | Path, hours: int, method: str) -> Floats:
    from power_grid_model import PowerGridModel

    system, found = _system(case), []
    tables, node = _their_grid(system.net)
    model = PowerGridModel(tables)
    for p_mw, q_mvar in _months(system, hours):
        loads = {"sym_load": {"p_specified": 1e6 * p_mw, "q_specified": 1e6 * q_mvar}}
        with timed():
            solved = model.calculate_power_flow(
                update_data=loads, calculation_method=method, output_component_types=_OUTPUTS
            )
        found.append(solved["node"]["u_pu"][::_COMPARED_EVERY_H, node])
    return np.concatenate(found)


def beside_power_grid_model(bench: Bench) -> None:
    """the AC flows of a year's loads on the intact grid, on one core"""
    if not bench.has("power_grid_model"):
        return
    with TemporaryDirectory() as folder:
        low_voltage = measure(low_voltage_case, Path(folder)).answer
        for name, case in (("bus33", "bus33"), ("lv_schutterwald", low_voltage)):
            ours = measure(_our_voltages, case, bench.hours)
            bench.show(f"dcnep, {bench.hours} hours of {name}", ours)
            for method in _METHODS:
                peer = measure(_their_voltages, case, bench.hours, method)
                bench.show(f"power-grid-model, {method}", peer)
                error_pu = np.abs(np.nan_to_num(ours.answer) - peer.answer).max()  # dead is 0
                bench.check("voltages, pu", error_pu, 1e-6)
                bench.ratio("the peer's time over ours", peer.cpu_s / ours.cpu_s)
