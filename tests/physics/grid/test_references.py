"""The power flow against outside results."""

import tomllib
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest

from dcnep.physics.grid import Grid
from support import grids, ieee123

REFERENCES = tomllib.loads(Path(__file__).with_name("references.toml").read_text("utf-8"))


def approx(entry):
    return pytest.approx(entry["value"], abs=entry["within"])


def switchable(name):
    net = grids.published(name)
    if name == "case33bw":  # it has no switches, and its ties are lines out of service
        closed = net.line.in_service.to_numpy()
        pp.create_switches(net, net.line.from_bus, net.line.index, "l", closed=closed)
        net.line["in_service"] = True
    return net


@pytest.mark.parametrize("states", [4, pytest.param(60, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", REFERENCES["runpp"]["networks"])
def test_runpp_in_random_switching_states(name, states, record_property):
    net, rng = switchable(name), np.random.default_rng(states)
    grid = Grid(net)
    assert grid.fallback == ()
    found, unsolvable = [], 0
    for out, switched in [((), ()), *(grids.random_state(net, rng) for _ in range(states))]:
        state, given = grid.state(out, switched), grids.hours(grid)
        flow = state.solve(*given)
        try:
            solved = grids.runpp(net, out, switched)
        except pp.LoadflowNotConverged:
            assert not flow.converged[0]
            unsolvable += 1
            continue
        found.append(grids.errors(grid, flow, solved))
        assert grids.residual_mw(state, flow, given[2]) < 1e-8
    assert unsolvable <= states / 4
    record_property("unsolvable", unsolvable)
    for key in found[0]:
        worst = np.max([errors[key] for errors in found])
        record_property(key, worst)
        assert worst < REFERENCES["runpp"][key], key


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case14", "case118", "case300"])
def test_transmission_grids_beyond_the_fixed_point(name):
    net = grids.published(name)
    grid = Grid(net)
    grids.assert_agrees(grid, grid.state().solve(*grids.hours(grid)), grids.runpp(net))


def test_baran_wu():
    grid, expected = Grid(grids.published("case33bw")), REFERENCES["baran_wu"]
    flow = grid.state().solve(*grids.hours(grid))
    assert 1000 * flow.loss_mw[0] == approx(expected["loss_kw"])
    assert flow.vm_pu.min() == approx(expected["lowest_vm_pu"])
    assert len(grid.branches) == 37
    assert not grid.state().meshed
    assert np.isinf(flow.branch_limit_mva).all()
    assert any("no rating" in note for note in grid.notes)


@pytest.mark.parametrize("load_model", ["constant_power", "as_published"])
@pytest.mark.parametrize("regulation", ["no_regulators", "published_taps", "controlled_taps"])
def test_ieee123(regulation, load_model, record_property):
    bounds = REFERENCES["ieee123"]
    net = ieee123.feeder(regulation, load_model)
    grid = Grid(net)
    assert grid.fallback == ()
    flow = grid.state().solve(*grids.hours(grid))
    loss_kw, lowest_pu = 1000 * flow.loss_mw[0], flow.vm_pu[0, 1:].min()
    rows = ieee123.table("expected").set_index(["regulation", "load_model", "model"])
    balanced = rows.loc[regulation, load_model, "pandapower_balanced"]
    unbalanced = rows.loc[regulation, load_model, "opendss_unbalanced"]
    record_property("loss_share", loss_kw / balanced.losses_kw - 1)
    record_property("unbalanced", (loss_kw / unbalanced.losses_kw, lowest_pu - unbalanced.v_min_pu))
    assert loss_kw == pytest.approx(balanced.losses_kw, rel=bounds["loss_share"])
    assert lowest_pu == pytest.approx(balanced.v_min_pu, abs=bounds["vm_pu"])
    assert 1000 * flow.load_mw.sum() == pytest.approx(balanced.served_load_kw, abs=0.01)
    low, high = bounds["loss_understated_percent"]
    assert low < 100 * (1 - loss_kw / unbalanced.losses_kw) < high
    low, high = bounds["lowest_vm_overstated_pu"]
    assert low < lowest_pu - unbalanced.v_min_pu < high
    if load_model == "constant_power" and regulation != "controlled_taps":
        expected = ieee123.table("expected_voltages").set_index("bus")[f"{regulation}_balanced_pu"]
        ours = dict(zip(net.bus.name, flow.vm_pu[0], strict=True))
        assert [ours[bus] for bus in expected.index] == pytest.approx(
            list(expected), abs=bounds["vm_pu"]
        )


def test_a_failed_hour_spoils_no_other():
    case = REFERENCES["overload"]
    grid = Grid(grids.chain([1.0], case["ohm"], case["ohm"]))
    flow = grid.state().solve(*grids.hours(grid, case["loads_mw"]))
    assert flow.converged.tolist() == [True, False, True]
    assert list(flow.vm_pu[[0, 2], 1]) == [approx(case["vm_pu"])] * 2
    for figures in (flow.vm_pu, flow.loading_pu, flow.loss_mw, flow.import_mw, flow.load_mw):
        assert np.isnan(figures[1]).all()


def test_solved_up_to_the_nose_of_the_voltage_curve():
    ohm = REFERENCES["overload"]["ohm"]
    z = ohm / 20**2
    p_mw = np.array([0.9, 0.99, 0.9999, 1.0001]) / (2 * z * (1 + np.sqrt(2)))
    grid = Grid(grids.chain([1.0], ohm, ohm))
    flow = grid.state().solve(*grids.hours(grid, p_mw))
    half = 0.5 - z * p_mw[:3]
    assert flow.converged.tolist() == [True, True, True, False]
    expected = np.sqrt(half + np.sqrt(half**2 - 2 * (z * p_mw[:3]) ** 2))
    assert flow.vm_pu[:3, 1] == pytest.approx(expected, abs=1e-8)
