"""Faults on the grid, through the whole co-simulation."""

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

import dcnep
from dcnep.model.options import NETWORK_KINDS
from dcnep.model.plan import Plan
from dcnep.scenarios.inputs import open_case, open_plan
from support import ROOT
from support.cases import chain, constant
from support.replays import ENGINE, of, replayed, tiny, with_hours

AT_ONCE = {"switching_h": 0, "island_start_h": 0}
NODE = [{"name": "n", "x": 0, "y": 0}]
BATTERY = {"kind": "battery", "size_mw": 2.0, "energy_mwh": 4.0, "round_trip": 1.0}


def two_zones(*loads_mw):
    net = chain(*loads_mw)
    pp.create_switch(net, 1, 1, "l", type="CB")
    return net


def test_a_dead_bus_is_marked_and_sheds_in_exactly_the_faults_hours(tmp_path):
    run = replayed(tiny(tmp_path, two_zones(1.0, 2.0)), 10, ("line:1", 5, 3))
    assert run.system.shed_mw.tolist() == approx([0] * 5 + [2] * 3 + [0] * 2)
    far = of(run.buses, bus=2)
    assert far.index[~far.alive].tolist() == far.index[far.vm_pu.isna()].tolist() == [5, 6, 7]
    assert of(run.buses, bus=1).alive.all()
    assert np.isfinite([*run.figures.values(), *run.costs_eur.values()]).all()
    assert (run.figures["shed_mwh"], run.figures["violation_hours"]) == approx((6, 0))


def test_faults_overlap_and_cross_midnight(tmp_path):
    case = tiny(tmp_path, two_zones(1.0, 2.0))
    run = replayed(case, 8, ("line:1", 22.5, 4), ("line:0", 23.25, 1.5), start=21)
    far, near = np.array([[0, 0.5, 1, 1, 1, 0.5, 0, 0], [0, 0, 0.75, 0.75, 0, 0, 0, 0]])
    assert run.system.shed_mw.tolist() == approx(2 * far + near)
    assert run.system.import_mw.tolist() == approx(3 - 2 * far - near, abs=1e-4)
    assert [event["element"] for event in run.events] == ["line:1", "line:0"]
    assert sum(event["shed_mwh"] for event in run.events) == approx(2 * 4 + 1.5)


@pytest.mark.parametrize(
    ("unit", "served_mw"),
    [(ENGINE | {"size_mw": 2.0, "grid_forming": True}, 2), ({"kind": "wind", "size_mw": 2.0}, 0)],
)
def test_only_a_grid_forming_unit_holds_an_island(tmp_path, unit, served_mw):
    net = two_zones(1.0, 3.0)
    pp.create_switch(net, 2, 1, "l", type="CB")
    case = tiny(
        tmp_path,
        net,
        price=200,
        series={"wind_speed": constant(12)},
        reliability=AT_ONCE,
        technology={"far": unit, "near": ENGINE | {"size_mw": 2.0}},
        units=[
            {"name": "far", "type": "far", "bus": 2} | ({"heat_node": "n"} if served_mw else {}),
            {"name": "near", "type": "near", "bus": 1, "heat_node": "n"},
        ],
        heat_nodes=NODE,
    )
    run = replayed(case, 4, ("line:1", 1, 2))
    assert run.system.shed_mw.tolist() == approx([0, *[3 - served_mw] * 2, 0], abs=1e-4)
    assert of(run.units, unit="far").p_mw.tolist() == approx([2, *[served_mw] * 2, 2], abs=1e-4)
    assert of(run.units, unit="near").p_mw.tolist() == approx([2] * 4)


def test_a_battery_island_gives_what_it_holds_and_no_more(tmp_path):
    net = two_zones(1.0, 1.0)
    pp.create_switch(net, 2, 1, "l", type="CB")
    battery = BATTERY | {"round_trip": 0.81, "grid_forming": True, "variable_om_eur_per_mwh": 60}
    case = tiny(
        tmp_path,
        net,
        reliability=AT_ONCE,
        technology={"b": battery},
        units=[{"name": "b", "type": "b", "bus": 2}],
    )
    run = replayed(case, 7, ("line:1", 1, 5))
    # Half full, it holds 2 MWh, of which 90 % reach a load that wants 5 MWh.
    assert run.storage.discharge_mw.sum() == approx(1.8, abs=1e-3)
    assert run.figures["shed_mwh"] == approx(5 - 1.8, abs=1e-3)
    assert run.storage.level_mwh.iloc[-1] == approx(0, abs=1e-3)
    assert run.units.missed_mw.max() < 1e-6


def relief_case(folder, limit_mw, **keys):
    """Loads of 1 + 1 + 2 MW. Once the company's 2 MW engine fails, 2.5 MW must be imported.

    The mill has 0.3 MW of DLC. The works makes 1.5 MW, and sells 0.5 MW to bus 3.
    """
    return tiny(
        folder,
        chain(1.0, 1.0, 2.0),
        price=110,
        grid={"import_limit_mw": limit_mw},
        technology={"big": ENGINE | {"size_mw": 2.0}, "own": ENGINE | {"size_mw": 1.5}},
        units=[
            {"name": "engine", "type": "big", "bus": 1, "heat_node": "n"},
            {"name": "own", "type": "own", "owner": "works"},
        ],
        microgrids=[
            {"name": "mill", "bus": 1, "dlc_mw": 0.3},
            {"name": "works", "bus": 2, "buyers": [3]},
        ],
        heat_nodes=NODE,
        **keys,
    )


@pytest.mark.parametrize(
    ("limit_mw", "expected_mw"),
    [(2.6, (0, 0, 0)), (2.3, (0.2, 0, 0)), (2.0, (0.3, 0.2, 0)), (1.5, (0.3, 0.5, 0.2))],
)
def test_dlc_comes_first_then_cancelled_trades_then_shedding(tmp_path, limit_mw, expected_mw):
    run = replayed(relief_case(tmp_path, limit_mw), 4, ("engine", 1, 2))
    cancelled_mw = run.trades.groupby("hour").cancelled_mw.sum()
    used_mw = np.column_stack([run.system.dlc_mw, cancelled_mw, run.system.shed_mw])
    # The schedule keeps 0.5 % of a limit free.
    assert used_mw == approx(np.outer([0, 1, 1, 0], expected_mw), abs=0.015)
    assert run.system.import_mw.max() <= limit_mw + 1e-6
    (event,) = run.events
    told = [event[name] for name in ("dlc_mwh", "cancelled_trades_mwh", "shed_mwh")]
    assert told == approx(used_mw.sum(axis=0))


@pytest.mark.slow
def test_the_events_file_tells_the_order_of_relief(tmp_path):
    case = relief_case(tmp_path / "case", 1.5)
    run = dcnep.simulate(case, hours=3, faults=False, outages=["engine,1,1"], out=tmp_path / "run")
    told = run.events[["dlc_mwh", "cancelled_trades_mwh", "shed_mwh"]].to_numpy()
    assert told == approx(np.array([[0.3, 0.5, 0.2]]), abs=0.005)


@pytest.mark.slow
def test_dlc_keeps_to_the_length_and_the_yearly_number_of_calls(tmp_path):
    terms = {"max_call_h": 2, "max_calls_per_yr": 2}
    case = relief_case(tmp_path, 2.3, dlc=terms, economics={"years": 3})
    for year in (1, 2, 3):
        run = replayed(case, 30, ("engine", 1, 3), ("engine", 10, 2), ("engine", 26, 2), year=year)
        called = np.pad(run.system.dlc_mw.to_numpy() > 0, 1).astype(int)
        starts, ends = (np.flatnonzero(np.diff(called) == step) for step in (1, -1))
        assert (ends - starts).tolist() == [2, 2]
        assert run.system.import_mw.max() <= 2.3 + 1e-6


def test_a_call_made_in_a_fault_is_not_made_again_by_the_schedule(tmp_path):
    """The schedule has set the year's only call aside for the peak; a fault takes it first."""
    net = chain(1.0, max_i_ka=0.8 / (20 * 3**0.5))
    pp.create_line_from_parameters(net, 0, 1, 1.0, 1e-4, 1e-4, 0, 0.8 / (20 * 3**0.5))
    for bus, line in ((1, 0), (0, 1), (1, 1)):
        pp.create_switch(net, bus, line, "l", type="CB")
    case = tiny(
        tmp_path,
        net,
        dlc={"max_call_h": 1, "max_calls_per_yr": 1},
        microgrids=[{"name": "mill", "bus": 1, "dlc_mw": 0.3}],
    )
    case = with_hours(case, "constant", [1] * 8 + [1.7, 1])
    assert np.flatnonzero(replayed(case, 10).system.dlc_mw).tolist() == [8]
    run = replayed(case, 10, ("line:0", 2, 1))
    assert np.flatnonzero(run.system.dlc_mw).tolist() == [2]


def test_an_unknown_element_is_refused_with_the_nearest_names(tmp_path):
    with pytest.raises(dcnep.InputError, match="Did you mean 'engine'"):
        replayed(relief_case(tmp_path, 3), 3, ("enigne", 1, 1))


@pytest.mark.slow
def test_a_seed_fixes_the_results_and_another_plan_meets_the_same_faults(tmp_path):
    keys = {
        "reliability": {"line_failure_rate_per_km_yr": 300, "line_repair_h": 2},
        "operation": {"forecast_error": 0.05},
        "technology": {"e": ENGINE | {"failure_rate_per_yr": 300, "repair_h": 2}},
        "sites": [{"name": "yard", "types": ["e"], "bus": 1, "heat_node": "n"}],
        "heat_nodes": NODE,
    }
    case, other = (tiny(tmp_path / str(s), two_zones(1.0, 2.0), seed=s, **keys) for s in (1, 2))
    plan = Plan.from_rows([{"year": 1, "kind": "chp", "type": "e", "location": "yard", "count": 1}])
    first, again, built, reseeded = (
        replayed(each, 48, faults=True, plan=own)
        for each, own in ((case, None), (case, None), (case, plan), (other, None))
    )

    def on_lines(run):
        return [(e["element"], e["start_h"], e["end_h"]) for e in run.events if ":" in e["element"]]

    assert (first.files, first.events) == (again.files, again.events)
    assert len(built.events) > len(on_lines(first)) > 1
    assert on_lines(built) == on_lines(first) != on_lines(reseeded)


@pytest.mark.slow
def test_the_order_in_which_units_were_built_does_not_change_a_replay():
    case = open_case("bus33")
    builds = open_plan(case, ROOT / "scenarios/examples/bus33_plan.csv").builds
    units = [build for build in builds if build.kind not in NETWORK_KINDS]
    turned = [
        each.model_copy(update={"year": 5 - k * 5 // len(units)}) for k, each in enumerate(units)
    ]
    plans = Plan.of(builds), Plan.of([*turned, *(each for each in builds if each not in units)])
    outages = ("line:0", 8, 4), ("line:2", 17, 4), ("line:5", 32, 4)
    first, second = (replayed(case, 48, *outages, plan=plan, year=5) for plan in plans)
    assert first.figures["shed_mwh"] > 0
    assert first.figures == second.figures
    assert first.units.equals(second.units)
