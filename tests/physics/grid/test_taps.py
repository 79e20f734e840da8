"""Tap changers and regulators, judged by `runpp` at the chosen and the neighbouring taps."""

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import ContinuousTapControl, DiscreteTapControl

from dcnep.physics.grid import Grid
from support import grids, ieee123


def assert_nearest(net, targets, scale, switched=grids.NOTHING):
    """No transformer of `targets`, (table, index): (side, set point), is better one tap away."""
    grid = Grid(net)
    assert grid.fallback == ()
    given = grids.hours(grid, [scale])
    flow = grid.state(switched=switched).solve(*given)
    solved = grids.runpp(grid.snapshot(grids.NOTHING, switched, (), *(x[0] for x in given)))
    grids.assert_agrees(grid, flow, solved)
    for (table, index), (side, vm_set_pu) in targets.items():
        row = solved[table].loc[index].copy()
        assert row.tap_pos in range(int(row.tap_min), int(row.tap_max) + 1)
        error = abs(solved.res_bus.vm_pu[row[f"{side}_bus"]] - vm_set_pu)
        for position in (row.tap_pos - 1, row.tap_pos + 1):
            if row.tap_min <= position <= row.tap_max:
                solved[table].loc[index, "tap_pos"] = position
                assert error <= abs(
                    grids.runpp(solved).res_bus.vm_pu[row[f"{side}_bus"]] - vm_set_pu
                )
        solved[table].loc[index, "tap_pos"] = row.tap_pos
    return flow


@pytest.mark.parametrize("scale", [pytest.param(0.3, marks=pytest.mark.slow), 1.0, 2.5])
def test_regulators_in_cascade(scale):
    set_pu = [1.03, 1.0, 1.01, 1.04]
    targets = {("trafo", index): ("lv", value) for index, value in enumerate(set_pu)}
    flow = assert_nearest(ieee123.feeder(vm_set_pu=set_pu), targets, scale)
    assert (flow.tap_pos.max() == 16) == (scale == 2.5)


def test_regulators_hold_half_a_step_all_year():
    net, rng = ieee123.feeder(vm_set_pu=1.02), np.random.default_rng(0)
    grid = Grid(net)
    given = grids.hours(grid, rng.uniform(-0.5, 1.3, 2000))
    flow = grid.state().solve(*given)
    step_pu = 0.00625 * flow.vm_pu[:, net.trafo.hv_bus]
    assert (np.abs(flow.vm_pu[:, net.trafo.lv_bus] - 1.02) < 0.53 * step_pu).all()
    assert grids.residual_mw(grid.state(), flow, given[2]).max() < 1e-8


@pytest.mark.parametrize("meshed", [False, True])
def test_pandapower_controllers(meshed):
    net = grids.published("mv_oberrhein")
    first, second = net.trafo.index
    DiscreteTapControl(net, first, 0.99, 1.01)
    ContinuousTapControl(net, second, 1.02)
    ContinuousTapControl(net, first, 0.9, in_service=False)
    targets = {("trafo", first): ("lv", 1.0), ("trafo", second): ("lv", 1.02)}
    ties = frozenset(net.switch.index[~net.switch.closed]) if meshed else grids.NOTHING
    assert_nearest(net, targets, 0.8, ties)


def test_three_winding_transformer():
    net = grids.published("example_multivoltage")
    columns = ["tap_changer_type", "tap_side", "tap_step_percent", "tap_min", "tap_max"]
    net.trafo3w[columns] = "Ratio", "hv", 1.25, -8, 8
    DiscreteTapControl(net, 0, 1.03, 1.05, side="mv", element="trafo3w")
    assert_nearest(net, {("trafo3w", 0): ("mv", 1.04)}, 1.0)


def substation(transformers):
    net = pp.create_empty_network()
    high, low = pp.create_bus(net, 110.0), pp.create_bus(net, 20.0)
    pp.create_ext_grid(net, high)
    pp.create_load(net, low, 12.0 * transformers, 6.0 * transformers)
    for number in range(transformers):
        pp.create_transformer(net, high, low, "25 MVA 110/20 kV", tap_pos=3 * number + 1)
    net.trafo["vm_set_pu"] = 1.03
    return Grid(net)


def test_parallel_transformers_stay_in_step():
    one, three = substation(1), substation(3)
    scale = np.linspace(0, 1.5, 40)
    expected = one.state().solve(*grids.hours(one, scale)).tap_pos
    assert len(np.unique(expected)) > 3
    assert (three.state().solve(*grids.hours(three, scale)).tap_pos == expected).all()


def test_fed_from_the_side_it_holds_a_regulator_stays_put():
    grid = substation(1)
    flow = grid.state(frozenset({"ext_grid:0"}), formers=(1,)).solve(*grids.hours(grid))
    assert flow.converged[0]
    assert flow.tap_pos[0, 0] == 1
