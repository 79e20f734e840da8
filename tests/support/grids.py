"""Grids for the power flow tests, and `runpp` as their reference."""

import copy
import functools
import logging
import warnings

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

NOTHING = frozenset()


def _simbench(code):
    return pytest.importorskip("simbench").get_simbench_net(code)


_BUILDERS = {
    "cigre_mv": lambda: pn.create_cigre_network_mv(with_der="all"),
    "simbench_mv": lambda: _simbench("1-MV-semiurb--1-sw"),
}


@functools.cache
def _built(name):
    logging.disable(logging.WARNING)  # some of the builders call runpp, which asks for numba
    try:
        with warnings.catch_warnings(action="ignore"):
            net = (_BUILDERS.get(name) or getattr(pn, name))()
    finally:
        logging.disable(logging.NOTSET)
    net.pop("profiles", None)
    return net


def published(name):
    """A fresh copy of one of pandapower's or SimBench's networks."""
    return copy.deepcopy(_built(name))


def chain(loads_mw, r_ohm=1.0, x_ohm=1.0):
    """A 20 kV source, then one bus with a load for each of `loads_mw`; a switch on each line."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20.0))
    for before, p_mw in enumerate(loads_mw):
        bus = pp.create_bus(net, 20.0)
        line = pp.create_line_from_parameters(net, before, bus, 1.0, r_ohm, x_ohm, 0.0, 0.4)
        pp.create_switch(net, before, line, "l")
        pp.create_load(net, bus, p_mw)
    return net


def hours(grid, scale=(1.0,)):
    """Arguments for `solve`: the table's loads times each `scale`, and no injections."""
    scale = np.array(scale, dtype=float)[:, None]
    none = np.zeros((len(scale), len(grid.buses)))
    return scale * grid.load_p_mw, scale * grid.load_q_mvar, none, none.copy()


def residual_mw(state, flow, p_mw):
    """What the power balance leaves over in each hour."""
    supplied = flow.import_mw + flow.former_p_mw.sum(axis=1) + p_mw[:, state.alive].sum(axis=1)
    return np.abs(supplied + flow.fixed_mw - flow.load_mw.sum(axis=1) - flow.loss_mw)


def runpp(net, out=NOTHING, switched=NOTHING):
    """A copy of `net` in that state, solved by pandapower alone."""
    net = copy.deepcopy(net)
    net.switch.loc[list(switched), "closed"] ^= True
    for name in out:
        table, index = name.split(":")
        net[table].loc[int(index), "in_service"] = False
    with warnings.catch_warnings(action="ignore"):
        pp.runpp(net, numba=False, max_iteration=50, tolerance_mva=1e-8 / max(net.sn_mva, 1))
    return net


def errors(grid, flow, solved):
    """The largest differences between the first hour of `flow` and pandapower's results."""
    vm_pu = solved.res_bus.vm_pu.loc[grid.buses].to_numpy()
    assert flow.converged[0]
    assert np.array_equal(np.isnan(flow.vm_pu[0]), np.isnan(vm_pu))
    loading, power = {}, [0.0]
    for name, value, p_mw, q_mvar in zip(
        grid.branches, flow.loading_pu[0], flow.branch_p_mw[0], flow.branch_q_mvar[0], strict=True
    ):
        table, index, *winding = name.split(":")
        result = solved[f"res_{table}"].loc[int(index)].fillna(0.0)
        if table != "impedance":
            unrated = table == "line" and solved.line.max_i_ka[int(index)] == 99999
            expected = 0.0 if unrated else result.loading_percent / 100
            loading.setdefault((table, index), (expected, []))[1].append(value)
        if winding in ([], ["hv"]):
            end = "hv" if "trafo" in table else "from"
            power += [abs(p_mw - result[f"p_{end}_mw"]), abs(q_mvar - result[f"q_{end}_mvar"])]
    tables = ("line", "trafo", "trafo3w", "impedance")
    loss_mw = sum(solved[f"res_{table}"].pl_mw.sum() for table in tables)
    loss_mw += (solved.res_switch.p_from_mw + solved.res_switch.p_to_mw)[
        (solved.switch.et == "b") & (solved.switch.z_ohm > 0)
    ].sum()
    import_mw = solved.res_ext_grid.p_mw.sum() + solved.res_gen.p_mw[solved.gen.slack].sum()
    supplied_mw = flow.import_mw[0] + flow.former_p_mw[0].sum()
    power += [abs(flow.loss_mw[0] - loss_mw), abs(supplied_mw - import_mw)]
    return {
        "vm_pu": np.nanmax(np.abs(flow.vm_pu[0] - vm_pu)),
        "loading_pu": np.max(
            [0.0] + [abs(max(ours) - theirs) for theirs, ours in loading.values()]
        ),
        "power_mva": np.max(power),
    }


def assert_agrees(grid, flow, solved):
    """Voltages and loadings within 1e-6 pu of pandapower's, and powers within 10 VA."""
    found = errors(grid, flow, solved)
    assert found["vm_pu"] < 1e-6, found
    assert found["loading_pu"] < 1e-6, found
    assert found["power_mva"] < 1e-5, found


def random_state(net, rng):
    """Up to one branch out, and up to four switches reversed, open ones as often as closed."""
    branches = [f"{table}:{i}" for table in ("line", "trafo", "trafo3w") for i in net[table].index]
    out = frozenset(map(str, rng.choice(branches, rng.integers(2))))
    groups = [net.switch.index[net.switch.closed == closed] for closed in (True, False)]
    picks = [rng.choice(group, rng.integers(3)) for group in groups if len(group)]
    return out, frozenset(int(index) for pick in picks for index in pick)
