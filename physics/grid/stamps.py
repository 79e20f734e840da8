"""pandapower's own element models, as admittances and injections on a base of 1 MVA.

This is the only module that calls pandapower's private functions. The tests compare with `runpp`,
so a release that changes them is noticed.
"""

import copy
import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from dcnep.model.arrays import Complexes, Floats, Ints
from dcnep.model.errors import InputError, Problem
from dcnep.model.grid.elements import LOAD_TABLES, set_power

Net = Any  # a pandapowerNet; pandapower ships no types
REFUSALS = (UserWarning, ValueError, NotImplementedError, FloatingPointError)


def refusal(error: Exception) -> InputError:
    """One of pandapower's `REFUSALS` as an `InputError`."""
    return InputError(Problem(f"pandapower refuses the grid: {error}", "Make it pass runpp."))


@contextmanager
def quiet() -> Iterator[None]:
    """Hide pandapower's warnings; its results are checked instead."""
    with warnings.catch_warnings(), np.errstate(all="ignore"), _uncompiled():
        warnings.simplefilter("ignore")
        yield


@contextmanager
def _uncompiled() -> Iterator[None]:
    """Run as plain Python the short loops that pandapower compiles even under `numba=False`.

    Starting numba for them takes longer than they ever do, and seconds the first time.
    """
    from pandapower import auxiliary, build_branch

    jitted = [
        (module, name, function)
        for module in (auxiliary, build_branch)
        for name in ("get_values", "set_elements_oos", "set_isolated_buses_oos")
        if hasattr(function := getattr(module, name, None), "py_func")
    ]
    for module, name, function in jitted:
        setattr(module, name, function.py_func)  # type: ignore[union-attr]
    try:
        yield
    finally:
        for module, name, function in jitted:
            setattr(module, name, function)


class Stamps:
    """Each element's contribution (stamp) to the admittance matrix and the injections.

    No bus is fused and no branch is switched off. Nodes are the rows of `net.bus`, then the inner
    nodes of extended wards and three-winding transformers. Edges are pandapower's branches; `rows`
    gives the range that each table takes.
    """

    def __init__(self, net: Net) -> None:
        from pandapower import build_bus
        from pandapower.auxiliary import _select_is_elements_numba
        from pandapower.pd2ppc import _init_ppc
        from pandapower.pypower import idx_brch, idx_bus

        self._net = net = _unfused_copy(net)
        with quiet():
            _set_options(net)
            net["_is_elements"] = _select_is_elements_numba(net)
            self._ppc = ppc = _init_ppc(net)
            build_bus._build_bus_ppc(net, ppc)
            build_bus._build_bus_dc_ppc(net, ppc)
            build_bus._calc_pq_elements_and_add_on_ppc(net, ppc)
            build_bus._calc_shunts_and_add_on_ppc(net, ppc)
        bus = ppc["bus"]
        self.admittance = self.admittance_at({})
        self.ends: Ints = ppc["branch"][:, [idx_brch.F_BUS, idx_brch.T_BUS]].T.astype(np.intp)
        self.rows = {table: range(*span) for table, span in net._pd2ppc_lookups["branch"].items()}
        self.base_kv: Floats = bus[:, idx_bus.BASE_KV]
        self.injection_mva: Complexes = -(bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD])
        self.shunt: Complexes = bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS]

    def admittance_at(self, taps: dict[tuple[str, int], float]) -> Complexes:
        """Two-ports [2, 2, edge] after moving the taps of (table, index); NaN for bad data."""
        from pandapower.build_branch import _build_branch_ppc
        from pandapower.pypower.idx_brch import BR_R, BR_STATUS, BR_X, TAP
        from pandapower.pypower.makeYbus import branch_vectors

        for table in {table for table, _ in taps}:
            own = {index: position for (name, index), position in taps.items() if name == table}
            self._net[table].loc[list(own), "tap_pos"] = list(own.values())
        with quiet():
            _build_branch_ppc(self._net, self._ppc)
            branch = self._ppc["branch"]
            branch[:, BR_STATUS] = 1
            impedance = np.hypot(branch[:, BR_R], branch[:, BR_X])
            valid = (impedance > 0) & np.isfinite(impedance + branch[:, TAP])
            ytt, yff, yft, ytf = branch_vectors(branch[valid], valid.sum())
        admittance = np.full((2, 2, len(branch)), np.nan, dtype=complex)
        admittance[..., valid] = np.array([[yff, yft], [ytf, ytt]]) * self._net.sn_mva
        return admittance


def solved_ends(net: Net, edges: int) -> Complexes:
    """Voltages [2, edge] at the ends of the first `edges` branches after `runpp`."""
    from pandapower.pypower import idx_brch, idx_bus

    bus, branch = net._ppc["bus"], net._ppc["branch"][:edges]
    ends = branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.T.astype(np.intp)
    return np.asarray(bus[ends, idx_bus.VM] * np.exp(1j * np.radians(bus[ends, idx_bus.VA])))


def _unfused_copy(net: Net) -> Net:
    net = copy.deepcopy(net)
    net.bus["in_service"] = True
    set_power(net, LOAD_TABLES, 0.0, 0.0)  # loads change by the hour
    net.load["in_service"] = net.motor["in_service"] = False
    net.switch["closed"] = (net.switch.et != "b") | (net.switch.z_ohm > 0)
    for table in ("trafo", "trafo3w"):
        net[table]["tap_pos"] = net[table].tap_pos.astype(float)
    return net


def _set_options(net: Net) -> None:
    """Set the options as a plain `runpp` would; their list differs between releases."""
    from pandapower.auxiliary import _init_runpp_options
    from pandapower.run import runpp

    wanted = inspect.signature(_init_runpp_options).parameters
    offered = inspect.signature(runpp).parameters
    defaults = {
        name: parameter.default
        for name, parameter in offered.items()
        if name in wanted and parameter.default is not parameter.empty
    }
    ours = {"init": "flat", "numba": False, "lightsim2grid": False, "voltage_depend_loads": False}
    _init_runpp_options(net, **(defaults | ours), passed_parameters=ours)
