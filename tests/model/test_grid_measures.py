"""Each grid measure against `runpp` on separate elements, and its cost by hand."""

import copy
from itertools import permutations

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl

from dcnep.model.errors import InputError
from dcnep.model.grid.built import built_grid
from dcnep.model.grid.listed import listed_measures
from dcnep.model.plan import Key
from dcnep.model.system import System
from dcnep.operation.reliability.enumeration import enumerate_faults
from dcnep.physics.grid import Grid
from dcnep.planner.networks.grids import Grids
from support.villages import plan_of, village, village_case

CABLE = "NAYY 4x150 SE"
PARALLEL = ("parallel_line", "lv_cable_150", "line:0")
SPLIT = ("split_feeder", "lv_cable_150", "line:1")
SECOND = ("second_transformer", "mv_lv_400kva", "trafo:0")
LARGER = ("transformer", "mv_lv_630kva", "trafo:0")
REGULATED = ("transformer", "mv_lv_630kva_regulated", "trafo:0")
MOVE = ("open_point", "lv_link", "line:5>line:2")


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return village_case(tmp_path_factory.mktemp("case"), economics={"years": 3})


def flow_of(case, *rows, year=1):
    """Voltages by bus, loadings by branch, and the import."""
    grid = Grid(System(case, year, plan_of(case, *rows).standing(year)).net)
    idle = np.zeros((1, len(grid.buses)))
    flow = grid.state().solve(grid.load_p_mw[None], grid.load_q_mvar[None], idle, idle)
    return flow.vm_pu[0], dict(zip(grid.branches, flow.loading_pu[0], strict=True))


def solved(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-11)
    return net.res_bus.vm_pu.to_numpy()


def cost_of(case, row):
    return plan_of(case, row).builds[0].cost


@pytest.mark.parametrize("circuits, derating", [(1, 1.0), (2, 0.8)])
def test_a_parallel_cable_is_full_when_the_first_of_the_two_is(tmp_path, circuits, derating):
    net = village()
    net.line.loc[0, ["parallel", "df"]] = circuits, derating
    case = village_case(tmp_path, net)
    vm_pu, loading = flow_of(case, PARALLEL)
    new = pp.create_line(net, 1, 2, 0.1, CABLE, df=derating)
    assert vm_pu == pytest.approx(solved(net), abs=1e-8)
    both = net.res_line.loading_percent[[0, new]] / 100
    assert both.max() > 1.2 * both.min()
    assert loading["line:0"] == pytest.approx(both.max(), rel=1e-4)
    assert cost_of(case, PARALLEL) == 0.1 * 100_000


def test_a_fault_of_either_parallel_cable_interrupts_the_street(case):
    """The street has three of five customers, and gains 0.1 km of cable."""
    before, after = (
        enumerate_faults(System(case, 1, plan.standing(1))).summary()["saifi"]
        for plan in (plan_of(case), plan_of(case, PARALLEL))
    )
    assert after - before == pytest.approx(0.1 * 0.065 * 3 / 5)


def test_a_split_feeder_runs_from_the_busbar_and_leaves_a_tie(case):
    vm_pu, loading = flow_of(case, SPLIT)
    net = village()
    new = pp.create_line(net, 1, 3, 0.1 + 0.15, CABLE)
    pp.create_switch(net, 3, 1, "l", closed=False)
    assert vm_pu == pytest.approx(solved(net), abs=1e-8)
    assert loading["line:7"] == pytest.approx(net.res_line.loading_percent[new] / 100)
    assert cost_of(case, SPLIT) == 0.25 * 100_000 + 2000
    faults = enumerate_faults(System(case, 1, {Key(*SPLIT): 1})).components.set_index("element")
    # Its breaker spares the others, and its two customers are fed again after an hour.
    assert faults.saifi["line:7"] == pytest.approx(0.25 * 0.065 * 2 / 5)


def test_a_split_starts_at_the_busbar_and_not_in_a_bay(tmp_path):
    """Transformer - bus 7 - busbar 1 - bus 8 - line 0, joined by switches."""
    net = village()
    pp.create_buses(net, 2, 0.4)
    net.trafo.loc[0, "lv_bus"], net.line.loc[0, "from_bus"] = 7, 8
    net.switch.loc[0, ["element", "et"]] = 8, "b"
    pp.create_switch(net, 7, 1, "b")
    built = built_grid(village_case(tmp_path, net), [Key(*SPLIT)])
    assert built.line.loc[7, ["from_bus", "to_bus", "length_km"]].tolist() == [1, 3, 0.25]


def test_added_elements_keep_their_index_whatever_else_is_built(tmp_path):
    case = village_case(tmp_path, feeder_splits=[{"line": 4, "conductors": ["lv_cable_150"]}])
    keys = [Key(*SPLIT), Key(*SECOND), Key("split_feeder", "lv_cable_240", "line:2")]
    nothing = built_grid(case, [], keys)
    assert nothing.line.index[~nothing.line.in_service].tolist() == [7, 8, 10]
    assert nothing.trafo.in_service.tolist() == [True, False]
    assert Grid(nothing).branches == Grid(built_grid(case, keys[1:], keys)).branches
    alone = built_grid(case, keys[2:]).line
    assert alone.in_service[6:].to_dict() == {8: True, 10: False}


def test_the_order_of_rows_does_not_matter(case):
    keys = [Key(*PARALLEL), Key("conductor", "lv_cable_240", "line:0"), Key(*LARGER), Key(*SECOND)]
    first, *others = (built_grid(case, order) for order in list(permutations(keys))[::5])
    assert all(net.line.equals(first.line) and net.trafo.equals(first.trafo) for net in others)


def test_a_second_transformer_shares_the_load_on_the_tap_of_the_first(tmp_path):
    net = village()
    net.trafo.loc[0, "tap_pos"] = -1
    case = village_case(tmp_path, net)
    vm_pu, loading = flow_of(case, SECOND)
    pp.create_transformer(net, 0, 1, "0.4 MVA 20/0.4 kV", tap_pos=-1)
    assert vm_pu == pytest.approx(solved(net), abs=1e-8)
    expected = net.res_trafo.loading_percent / 100
    assert [loading["trafo:0"], loading["trafo:1"]] == pytest.approx(expected.tolist())
    assert cost_of(case, SECOND) == 8000 + 15_000


def test_a_second_transformer_carries_on_when_the_first_fails(tmp_path):
    case = village_case(tmp_path, grid={"vm_min_pu": 0.7})
    alone, both = (
        enumerate_faults(System(case, 1, standing)).components.query("kind == 'trafo'")
        for standing in ({}, {Key(*SECOND): 1})
    )
    assert alone.saidi_h.tolist() == pytest.approx([0.015 * 10])
    assert both.saidi_h.tolist() == both.saifi.tolist() == [0, 0]


def test_a_replacement_has_its_own_impedance_and_losses(case):
    net = village()
    pp.change_std_type(net, 0, "0.63 MVA 20/0.4 kV", "trafo")
    assert flow_of(case, LARGER)[0] == pytest.approx(solved(net), abs=1e-8)
    assert built_grid(case, [Key(*LARGER)]).trafo.pfe_kw[0] == 1.65


def best_tap(net, vm_set_pu):
    """The voltages at the tap, of nine, that brings bus 1 nearest to the set point."""
    tried = []
    for tap in range(-4, 5):
        net.trafo["tap_pos"] = tap
        tried.append(solved(copy.deepcopy(net)))
    return min(tried, key=lambda vm_pu: abs(vm_pu[1] - vm_set_pu))


@pytest.mark.parametrize("had_taps", [True, False])
def test_a_regulated_transformer_holds_the_low_side(tmp_path, had_taps):
    net = village()
    net.ext_grid["vm_pu"] = 1.08
    given = copy.deepcopy(net)
    if not had_taps:
        given.trafo = given.trafo.drop(index=0)
        pp.create_transformer_from_parameters(given, 0, 1, 0.25, 20, 0.4, 1, 4, 0, 0, 150)
    case = village_case(tmp_path, given)
    pp.change_std_type(net, 0, "0.63 MVA 20/0.4 kV", "trafo")
    assert flow_of(case, REGULATED)[0] == pytest.approx(best_tap(net, 1.0), abs=1e-8)
    assert cost_of(case, REGULATED) == 10_000 + 20_000


def test_a_second_transformer_follows_the_controller_of_the_first(tmp_path):
    net = village()
    net.trafo[["tap_min", "tap_max"]] = -4, 4
    DiscreteTapControl(net, 0, 1.035, 1.065)
    vm_pu, _ = flow_of(village_case(tmp_path, net), SECOND)
    pp.create_transformer(net, 0, 1, "0.4 MVA 20/0.4 kV")
    assert vm_pu == pytest.approx(best_tap(net, 1.05), abs=1e-8)


def test_an_open_point_moves_and_moves_on(case):
    rows = [(*MOVE, 1), ("open_point", "lv_link", "line:2>line:1/bus:3", 2, 2)]
    for year, (line, bus) in {1: (2, 3), 2: (1, 3), 3: (2, 3)}.items():
        net = village()
        net.switch["closed"] = True
        pp.create_switch(net, bus, line, "l", closed=False)
        assert flow_of(case, *rows, year=year)[0] == pytest.approx(solved(net), abs=1e-8)


def test_an_open_point_may_close_a_new_tie(tmp_path):
    """The planner's grid leaves ties out as a rule, but it needs this one."""
    tie = {
        "name": "Lane",
        "from_bus": 5,
        "to_bus": 3,
        "length_km": 0.2,
        "conductor": "lv_cable_150",
    }
    case = village_case(tmp_path, ties=[tie])
    rows = ("tie", "lv_link", "Lane"), ("open_point", "lv_link", "lane > line:1")
    net = village()
    pp.create_line(net, 5, 3, 0.2, CABLE)
    pp.create_switch(net, 2, 1, "l", closed=False)
    assert flow_of(case, *rows)[0] == pytest.approx(solved(net), abs=1e-8)
    assert Grids(case).limits(plan_of(case, *rows).standing(1)).grid.state().alive.all()
    with pytest.raises(InputError, match="Lane is not built"):
        plan_of(case, rows[1])


def test_an_open_point_costs_a_switch_only_where_there_is_none(case):
    assert cost_of(case, MOVE) == 1500
    build = plan_of(case, ("open_point", "lv_link", "Switch: 2 > Line: 3")).builds[0]
    assert (build.location, build.cost) == ("line:5>line:3/bus:1", 0)


@pytest.mark.parametrize(
    "rows, words",
    [
        ([("parallel_line", "mv_cable_185", "line:0")], "3 to 24 kV, and this place has 0.4 kV"),
        ([("transformer", "hv_mv_40mva", "trafo:0")], "has 20 / 0.4 kV. Use one of mv_lv_400kva"),
        ([("split_feeder", "lv_cable_150", "line:5")], "Line 5 is open or has no supply"),
        ([("open_point", "lv_link", "line:2>line:5")], "line:2 is not open"),
        ([SPLIT, ("open_point", "lv_link", "line:1", 2)], "In year 2, line:1 is open already"),
        ([MOVE, (*MOVE, 2)], "stands twice"),
        ([SECOND, (*REGULATED, 3)], "In year 3, only one of the two transformers"),
        ([(*MOVE, 2, 1)], "last_year is before year"),
        ([(*MOVE, 2, 2030)], "last_year: Year 2030 is past the horizon"),
    ],
)
def test_what_cannot_be_built_is_refused(case, rows, words):
    with pytest.raises(InputError, match=words):
        plan_of(case, *rows)


def test_tables_list_the_measures_and_name_a_wrong_row(tmp_path):
    tables = {
        "parallel_lines": [{"line": 0, "conductors": ["lv_cable_150"]}],
        "feeder_splits": [{"line": 1, "conductors": ["lv_cable_150"]}],
        "second_transformers": [{"trafo": 0, "sizes": ["mv_lv_400kva"]}],
        "open_points": [{"opens": 2, "closes": 5, "switches": ["lv_link"]}],
    }
    listed = [each.key for each in listed_measures(village_case(tmp_path, **tables))]
    assert listed == [PARALLEL, SPLIT, SECOND, MOVE]
    tables["feeder_splits"].append({"line": 2, "conductors": ["mv_cable_240"]})
    with pytest.raises(InputError, match=r"feeder_splits\[2\].conductors.*is for 3 to 24 kV"):
        village_case(tmp_path, **tables)


def test_a_cases_own_cable_takes_nothing_from_a_later_default_of_its_name(tmp_path):
    own = {"r_ohm_per_km": 0.1, "x_ohm_per_km": 0.1, "max_i_ka": 0.4, "capex_eur_per_km": 1}
    changed = {"mv_cable_240": own, "cable_240": own, "mv_cable_185": {"capex_eur_per_km": 1}}
    types = village_case(tmp_path, conductor=changed).settings.conductor
    assert [types[name].c_nf_per_km for name in changed] == [0, 304, 273]
    assert types["mv_cable_240"].voltage_kv is None
