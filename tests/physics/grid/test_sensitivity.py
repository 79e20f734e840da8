"""Sensitivities against finite differences of the power flow."""

import numpy as np
import pandapower as pp
import pytest

from dcnep.physics.grid import Grid
from support import grids, ieee123

STEP_MW = 1e-3


def meshed():
    net = grids.published("case33bw")
    net.line["in_service"] = True
    return net


def with_generator():
    net = grids.published("case33bw")
    pp.create_gen(net, 12, 0.3, vm_pu=0.97)
    return net


def constant_impedance():
    net = grids.published("case33bw")
    net.load[["const_z_p_percent", "const_z_q_percent"]] = 100.0
    return net


def on_fallback():
    net = grids.published("case33bw")
    pp.create_svc(net, 12, 20.0, -200.0, 0.97, 140.0)
    return net


def regulators_at_their_limit():
    return ieee123.feeder(vm_set_pu=1.45)


CASES = {
    "radial": (lambda: grids.published("case33bw"), [5, 17, 24, 32]),
    "meshed": (meshed, [5, 17, 24, 32]),
    "generator": (with_generator, [5, 17, 24, 32]),
    "constant impedance": (constant_impedance, [5, 17, 24, 32]),
    "fallback": (on_fallback, [17]),
    "phase-shifting transformers": (lambda: grids.published("mv_oberrhein"), [10, 60, 150]),
    "regulators at their limit": (regulators_at_their_limit, [20, 70, 110]),
}


def differences(state, given, buses, part, figure, step=STEP_MW):
    """Central differences of a figure of the flow, as [.., bus]."""
    moved = [np.repeat(x, 2 * len(buses), axis=0) for x in given]
    moved[part][np.arange(2 * len(buses)), np.tile(buses, 2)] += np.repeat(
        [step, -step], len(buses)
    )
    flow = state.solve(*moved)
    return [np.subtract(*np.split(getattr(flow, name), 2)).T / (2 * step) for name in figure]


def relative_error(ours, expected):
    """The largest error for any bus of injection, against the largest effect that it has."""
    return (np.abs(ours - expected).max(axis=0) / np.abs(expected).max(axis=0)).max()


@pytest.mark.parametrize("case", CASES)
def test_against_finite_differences(case, record_property):
    build, buses = CASES[case]
    grid = Grid(build())
    state, given = grid.state(), grids.hours(grid)
    found = state.sensitivity(state.solve(*given), np.array(buses))
    for part, x, flows in ((2, "p", "branch_p_mw"), (3, "q", "branch_q_mvar")):
        vm, loss, branch = differences(state, given, buses, part, ("vm_pu", "loss_mw", flows))
        errors = {
            "vm": relative_error(getattr(found, f"vm_by_{x}")[0], vm),
            "loss": relative_error(getattr(found, f"loss_by_{x}")[0], loss),
            "branch": relative_error(getattr(found, f"branch_{x}_by_{x}"), branch),
        }
        record_property(x, errors)
        assert errors["vm"] < 0.1, errors
        assert errors["loss"] < 0.05, errors


@pytest.mark.parametrize("case", CASES)
def test_lossless_flow_factors_are_those_of_an_idle_grid(case):
    build, buses = CASES[case]
    net = build()
    net.gen[["p_mw", "vm_pu"]], net.svc["set_vm_pu"] = (0.0, 1.0), 1.0
    net.shunt["in_service"] = net.sgen["in_service"] = False
    grid = Grid(net)
    state, given = grid.state(), grids.hours(grid, [0.0])
    found = state.sensitivity(state.solve(*given), np.array(buses))
    (by_p,) = differences(state, given, buses, 2, ("branch_p_mw",))
    (by_q,) = differences(state, given, buses, 3, ("branch_q_mvar",))
    assert found.branch_p_by_p == pytest.approx(by_p, abs=0.01)
    assert found.branch_q_by_q == pytest.approx(
        by_q, abs=0.03
    )  # cable charging follows the voltage


@pytest.mark.parametrize("case", [*CASES, "controlling regulators"])
def test_rows_from_the_adjoint_equal_the_columns(case):
    grid = Grid(CASES[case][0]() if case in CASES else ieee123.feeder(vm_set_pu=1.02))
    state, every = grid.state(), np.arange(len(grid.buses))
    flow = state.solve(*grids.hours(grid))
    columns, rows = state.sensitivity(flow, every), state.sensitivity_rows(flow)
    voltages = columns.vm_by_p[0] + 1j * columns.vm_by_q[0]
    flows = columns.branch_p_by_p + 1j * columns.branch_q_by_q
    assert np.abs(rows.voltages(every) - voltages).max() < 1e-9
    assert np.abs(rows.flows(np.arange(len(grid.branches))) - flows).max() < 1e-9
    assert rows.loss == pytest.approx(columns.loss_by_p[0] + 1j * columns.loss_by_q[0])


def test_radial_factors_are_whole_and_dead_buses_have_none():
    grid = Grid(grids.chain([1.0, 1.0, 1.0]))
    state = grid.state(frozenset({"line:2"}))
    found = state.sensitivity(state.solve(*grids.hours(grid, [1, 1000])), np.arange(4))
    assert found.branch_p_by_p.tolist() == [[0, -1, -1, 0], [0, 0, -1, 0], [0, 0, 0, 0]]
    assert not found.vm_by_p[:, 3].any()
    assert not found.vm_by_p[:, :, [0, 3]].any()
    assert all(np.isfinite(values).all() for values in vars(found).values())


def test_no_buses():
    grid = Grid(ieee123.feeder(vm_set_pu=1.02))
    found = grid.state().sensitivity(grid.state().solve(*grids.hours(grid)), np.array([]))
    assert found.vm_by_q.shape == (1, len(grid.buses), 0)


def test_curvature_gives_the_extra_loss():
    grid, buses = Grid(grids.published("case33bw")), np.array([5, 17, 32])
    state, given = grid.state(), grids.hours(grid, [0.6])
    flow = state.solve(*given)
    found = state.sensitivity(flow, buses)
    p, q = np.array([0.5, 0.3, 0.4]), np.array([0.1, -0.1, 0.3])
    given[2][0, buses], given[3][0, buses] = p, q
    change = state.solve(*given).loss_mw - flow.loss_mw
    extra = change - found.loss_by_p @ p - found.loss_by_q @ q
    assert p @ found.loss_curvature @ p + q @ found.loss_curvature @ q == pytest.approx(
        extra[0], rel=0.1
    )
    assert np.linalg.eigvalsh(found.loss_curvature).min() > 0


def test_a_controlling_regulator_is_ideal():
    net = ieee123.feeder(vm_set_pu=1.02)
    net.trafo[["tap_step_percent", "tap_min", "tap_max"]] = 0.06, -100, 100  # almost stepless
    grid, buses = Grid(net), [20, 70, 110]
    state, given = grid.state(), grids.hours(grid, [0.5])
    found = state.sensitivity(state.solve(*given), np.array(buses))
    assert np.abs(found.vm_by_q[0, net.trafo.lv_bus]).max() < 1e-8
    (expected,) = differences(state, given, buses, 3, ("vm_pu",), step=0.5)
    assert relative_error(found.vm_by_q[0], expected) < 0.1
