"""Every kind of element is modelled as in pandapower, sent to `runpp`, or named in a note."""

import copy
import logging
import warnings

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import ConstControl

from dcnep.model.errors import InputError
from dcnep.physics.grid import Grid
from support import grids


def put(table, row, **values):
    def change(net):
        for column, value in values.items():
            net[table].loc[row, column] = value

    return change


def options(**values):
    return lambda net: pp.set_user_pf_options(net, **values)


def switch_with_impedance(closed):
    return lambda net: pp.create_switch(net, 6, 14, "b", closed=closed, z_ohm=2.0)


def slack_generator(net):
    net.ext_grid["in_service"] = False
    pp.create_gen(net, 0, 5.0, vm_pu=1.02, slack=True)


def voltage_dependent(net):
    net.sgen["in_service"] = net.storage["in_service"] = False
    net.load[["const_z_p_percent", "const_i_p_percent", "const_z_q_percent"]] = 30.0, 20.0, 100.0


def limited_generator(net):
    pp.create_gen(net, 10, 0.5, vm_pu=1.0, min_q_mvar=-0.1, max_q_mvar=0.1)
    pp.set_user_pf_options(net, enforce_q_lims=True)


def dc_link(net):
    ends = [pp.create_bus_dc(net, 30.0) for _ in range(2)]
    pp.create_line_dc_from_parameters(net, *ends, 2.0, 0.1, 1.0)
    common = {"r_ohm": 0.1, "x_ohm": 2.0, "r_dc_ohm": 0.1, "control_mode_ac": "q_mvar"}
    pp.create_vsc(net, 12, ends[0], control_mode_dc="vm_pu", control_value_dc=1.0, **common)
    pp.create_vsc(net, 8, ends[1], control_mode_dc="p_mw", control_value_dc=0.5, **common)


def series_compensator(net):
    bus = pp.create_bus(net, 20.0)
    pp.create_load(net, bus, 0.2)
    pp.create_tcsc(net, 14, bus, 1.0, -10.0, 0.0, 160.0, controllable=False)


FAST = {
    "bus out of service": put("bus", 9, in_service=False),
    "transformer's bus out of service": put("bus", 12, in_service=False),
    "line out of service, with no impedance": put("line", 9, in_service=False, length_km=0.0),
    "load out of service": put("load", 0, in_service=False),
    "scaled load": put("load", 0, scaling=0.5),
    "parallel derated line": put("line", 0, parallel=2, df=0.8, g_us_per_km=5.0),
    "parallel derated transformer": put("trafo", 0, parallel=2, df=0.8, pfe_kw=20, i0_percent=1),
    "closed switch with impedance": switch_with_impedance(True),
    "open switch with impedance": switch_with_impedance(False),
    "slack generator": slack_generator,
    "generator": lambda net: pp.create_gen(net, 10, 1.0, vm_pu=0.97, scaling=0.5),
    "generator at the slack": lambda net: pp.create_gen(net, 0, 1.0, vm_pu=1.03),
    "second supply": lambda net: pp.create_ext_grid(net, 14, vm_pu=1.0, va_degree=-35.0),
    "shunt": lambda net: pp.create_shunt(net, 5, -0.3, 0.01, vn_kv=21.0, step=2, max_step=3),
    "ward": lambda net: pp.create_ward(net, 5, 0.1, 0.2, 0.3, -0.1),
    "extended ward": lambda net: pp.create_xward(net, 5, 0.1, 0.2, 0.3, -0.1, 5.0, 20.0, 1.0),
    "motor": lambda net: pp.create_motor(net, 5, 0.3, 0.9, efficiency_percent=90),
    "asymmetric load": lambda net: pp.create_asymmetric_load(net, 5, 0.1, 0.2, 0.05),
    "asymmetric impedance": lambda net: pp.create_impedance(
        net, 6, 14, 0.01, 0.02, 1.0, rtf_pu=0.012, xtf_pu=0.03
    ),
    "voltage-dependent loads": voltage_dependent,
    "options": options(calculate_voltage_angles=False, neglect_open_switch_branches=True),
}
FALLBACK = {
    ("dcline",): lambda net: pp.create_dcline(net, 13, 8, 0.5, 2.0, 0.01, 1.0, 0.97),
    ("svc",): lambda net: pp.create_svc(net, 10, 20.0, -200.0, 0.96, 140.0),
    ("ssc",): lambda net: pp.create_ssc(net, 10, 0.0, 5.0, 0.96),
    ("tcsc",): series_compensator,
    ("bus_dc", "line_dc", "vsc"): dc_link,
    ("gen with enforce_q_lims",): limited_generator,
}


@pytest.mark.parametrize(
    ("fallback", "change"),
    [pytest.param((), change, id=name) for name, change in FAST.items()]
    + [pytest.param(kinds, change, id=kinds[-1]) for kinds, change in FALLBACK.items()],
)
def test_agrees_with_runpp(fallback, change):
    net = grids.published("cigre_mv")
    change(net)
    grid = Grid(net)
    assert grid.fallback == fallback
    given = grids.hours(grid)
    flow, solved = grid.state().solve(*given), grids.runpp(net)
    if change is voltage_dependent:
        assert flow.load_mw[0] == pytest.approx(solved.res_load.p_mw.to_numpy(), abs=1e-7)
    grids.assert_agrees(grid, flow, solved)
    assert grids.residual_mw(grid.state(), flow, given[2]) < 1e-8


def test_fallback_keeps_taps_islands_load_models_and_failed_hours():
    net = grids.published("cigre_mv")
    net.load["const_z_p_percent"] = 20.0
    put("trafo", 0, tap_changer_type="Ratio", tap_side="hv", tap_step_percent=1.5)(net)
    put("trafo", 0, tap_min=-9, tap_max=9, tap_neutral=0, tap_pos=0, vm_set_pu=1.04)(net)
    fast = Grid(net)
    pp.create_dcline(net, 13, pp.create_bus(net, 20.0), 0.5, 2.0, 0.01, 1.0, 1.0)  # to a dead bus
    slow, out = Grid(net), frozenset({"line:11"})
    expected = fast.state(out, formers=(14,)).solve(*grids.hours(fast, [1, 30]))
    flow = slow.state(out, formers=(14,)).solve(*grids.hours(slow, [1, 30]))
    assert slow.fallback == ("dcline",)
    assert flow.converged.tolist() == [True, False]
    assert flow.tap_pos[0, 0] == expected.tap_pos[0, 0] != 0
    assert flow.former_p_mw[0, 14] == pytest.approx(expected.former_p_mw[0, 14], abs=1e-8)
    np.testing.assert_allclose(flow.vm_pu[:, :-1], expected.vm_pu, atol=1e-8)
    assert slow.state(frozenset({"ext_grid:0"})).solve(*grids.hours(slow)).converged.all()


def test_a_unit_does_not_inherit_the_voltage_dependence_of_a_load():
    net = grids.chain([2.0], 10.0, 0.0)
    net.load["const_z_p_percent"] = 100.0
    pp.create_sgen(net, 1, 1.0)
    grid = Grid(net)
    vm = grid.state().solve(*grids.hours(grid)).vm_pu[0, 1]
    assert vm * (1 - vm) * 20**2 / 10 == pytest.approx(2 * vm**2 - 1, abs=1e-8)
    assert any("voltage dependence" in note and "bus:1" in note for note in grid.notes)


def test_the_limit_is_the_power_at_full_loading():
    grid = Grid(grids.chain([3.0, 2.0]))
    flow = grid.state().solve(*grids.hours(grid))
    assert flow.branch_limit_mva[0] == pytest.approx(np.sqrt(3) * 20 * flow.vm_pu[0, 1:] * 0.4)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda net: ConstControl(net, "load", "p_mw", 0), "not run: ConstControl"),
        (put("trafo", 0, vm_set_pu=1.0), "no tap changer"),
        (put("line", 3, max_i_ka=np.nan), "cannot overload: line:3"),
        (put("switch", 0, in_ka=0.4), "switch:0"),
        (options(distributed_slack=True), "distributed_slack"),
        (lambda net: pp.create_gen(net, 5, 0.1, max_q_mvar=0.1), "Reactive limits"),
    ],
)
def test_what_has_no_effect_is_named(change, words):
    net = grids.published("cigre_mv")
    change(net)
    (note,) = Grid(net).notes
    assert words in note


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (put("line", 3, length_km=0.0), "line:3 has no impedance"),
        (put("line", 3, r_ohm_per_km=np.nan), "line:3"),
        (put("trafo", 1, vk_percent=np.nan), "trafo:1"),
        (put("load", 2, p_mw=np.nan), "load:2"),
        (put("load", 2, const_z_p_percent=120.0), "load:2"),
        (put("sgen", 0, p_mw=np.nan), "bus 3"),
        (put("load", 2, bus=99), "bus 99"),
        (put("switch", 0, element=99), "switch:0"),
        (put("switch", 0, bus=1), "not at an end"),
        (put("ext_grid", 0, vm_pu=np.nan), "ext_grid:0"),
        (put("trafo", 0, vm_set_pu=20.0), "per unit"),
        (lambda net: pp.create_gen(net, 0, 1.0, vm_pu=1.0), "gen:0 holds another voltage"),
    ],
)
def test_bad_grids_are_refused(change, words):
    net = grids.published("cigre_mv")
    change(net)
    with pytest.raises(InputError, match=words):
        Grid(net)


def test_coupling_two_unequal_supplies_fails_every_hour():
    net = grids.chain([1.0])
    pp.create_ext_grid(net, pp.create_bus(net, 20.0), vm_pu=1.05)
    coupler = pp.create_switch(net, 0, 2, "b", closed=False)
    grid = Grid(net)
    assert not grid.state(switched=frozenset({coupler})).solve(*grids.hours(grid)).converged.any()


def test_silent_and_leaves_the_network_unchanged(caplog, capsys):
    net = grids.published("cigre_mv")
    pp.create_svc(net, 10, 20.0, -200.0, 0.96, 140.0)
    before = copy.deepcopy(net)
    with caplog.at_level(logging.WARNING), warnings.catch_warnings(action="error"):
        grid = Grid(net)
        grid.snapshot(grids.NOTHING, grids.NOTHING, (), *(x[0] for x in grids.hours(grid)))
    assert not caplog.records
    assert capsys.readouterr() == ("", "")
    assert pp.toolbox.nets_equal(net, before)
