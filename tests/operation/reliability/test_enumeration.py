"""Load levels, islands, DLC and heat in the enumeration, against figures worked out by hand."""

import pickle
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from dcnep.model.conditions import conditions
from dcnep.model.plan import Key
from dcnep.model.system import System
from dcnep.operation.reliability.enumeration import FaultStudy, enumerate_faults
from dcnep.operation.reliability.levels import demand_levels
from dcnep.planner.reliability_bound.bound import InterruptionBound
from dcnep.scenarios.inputs import open_case, open_plan
from support import ROOT
from support.cases import chain
from support.reliability_cases import random_net, switches
from support.replays import with_hours

ENGINE = {"kind": "chp", "size_mw": 2.0, "min_load": 0.0, "grid_forming": True}
CELLS = {"kind": "battery", "size_mw": 5, "energy_mwh": 8, "round_trip": 1, "grid_forming": True}
CABLE = {"r_ohm_per_km": 1e-3, "x_ohm_per_km": 1e-3, "max_i_ka": 1, "capex_eur_per_km": 1}


def radial(case_of, *loads_mw, **sections):
    """The first line fails once a year for 5 h, and is parted from the loads at once."""
    net = chain(*loads_mw)
    net.line["failure_rate_per_km_yr"] = (net.line.index == 0) * 1.0
    switches(net, [(1, 0, "LS", True, 0.0)])
    return case_of(net, reliability={"island_start_h": 0.0}, **sections)


def summary(case):
    found = enumerate_faults(System(case, 1, {})).summary()
    return {name: value for name, value in found.items() if value is not None}


def heated(peak_mw, node="plant"):
    return [{"name": "flats", "node": node, "peak_mw": peak_mw} | HEAT_CUSTOMER]


HEAT_CUSTOMER = {"shape": "constant", "supply": "connected"}
AT_PLANT = {"bus": 1, "heat_node": "plant"}


def test_levels_keep_each_loads_energy_and_see_the_peak(case_of):
    case = case_of(chain(2.0, 1.0), loads=[{"bus": 1, "shape": "ramp"}])
    case = replace(case, shapes={**case.shapes, "ramp": np.linspace(0, 1, 8760)})
    levels, hourly = demand_levels(case, 2), conditions(case, 2, np.arange(8760))
    assert levels.share @ levels.load_p_mw == pytest.approx(hourly.load_p_mw.mean(axis=0))
    assert levels.load_p_mw[0] == pytest.approx(hourly.load_p_mw.max(axis=0), rel=0.01)


def test_indices_by_customer_and_by_zone(case_of):
    net = chain(1.0, 1.0, 1.0)
    net.line["failure_rate_per_km_yr"] = [0.0, 0.0, 2.0]
    switches(net, [(2, 2, "fuse", True, 1.0)])
    case = case_of(
        net,
        loads=[
            {"bus": 1, "customers": 60, "zone": "town"},
            {"bus": 2, "customers": 30, "zone": "hills"},
            {"bus": 3, "customers": 10, "zone": "hills"},
        ],
        damage={"residential": {"duration_h": [1], "eur_per_kw": [3]}},
    )
    found = enumerate_faults(System(case, 1, {}))
    expected = {"saifi": 0.2, "saidi_h": 1.0, "caidi_h": 5, "ens_mwh": 10, "ensc": 30_000}
    expected |= {"zone_saifi": 0.25, "zone_saidi_h": 1.25, "mwri": 0.25 + 1.25 + 0.3}
    assert {name: found.summary()[name] for name in expected} == pytest.approx(expected)
    assert found.components.loc[0, ["element", "cost_eur"]].tolist() == ["line:2", 30_000]


@pytest.mark.parametrize(
    ("module", "heat_mw", "ens_mwh"),
    [
        (ENGINE | {"cooler": True}, 0.5, 5.0),
        (ENGINE, 0.5, 12.5),
        (ENGINE | {"min_load": 0.5}, 0.5, 15.0),
        (ENGINE | {"cooler": True, "grid_forming": False}, 0.5, 15.0),
        (CELLS, 0.5, 11.0),
    ],
)
def test_islands_run_on_what_they_have(case_of, module, heat_mw, ens_mwh):
    units = [{"name": "unit", "type": "module"} | AT_PLANT]
    case = radial(
        case_of, 3.0, technology={"module": module}, units=units, heat_customers=heated(heat_mw)
    )
    found = summary(case)
    assert found["ens_mwh"] == pytest.approx(ens_mwh)
    bound = InterruptionBound(case, 1, []).evaluate(np.zeros(0))
    shares = [bound.ensc / found["ensc"], bound.mwri / found["mwri"]]
    # The bound lets a battery start each slice of time with all its energy.
    assert max(shares) < 1 if module is CELLS else shares == pytest.approx([1, 1])


def test_the_bound_sees_an_island_that_fails_only_at_the_peak(case_of):
    """2 MW carry the mean load of 1.25 MW, but not the 3 MW of an eighth of the hours."""
    units = [{"name": "unit", "type": "module", "bus": 1}]
    case = radial(case_of, 3.0, technology={"module": ENGINE | {"heat_to_power": 0}}, units=units)
    case = with_hours(case, "constant", [1] * 1095 + [1 / 3])
    found = summary(case)
    assert found["ens_mwh"] == pytest.approx(1 * 5 / 8)
    bound = InterruptionBound(case, 1, []).evaluate(np.zeros(0))
    assert (bound.ensc, bound.mwri) == pytest.approx((found["ensc"], found["mwri"]))


def test_dlc_ends_with_its_longest_call(case_of):
    works = {"name": "works", "bus": 1, "dlc_mw": 5.0, "heat_shape": "constant"}
    units = [{"name": "own", "type": "engine", "owner": "works"}]
    case = radial(case_of, 2.5, technology={"engine": ENGINE}, microgrids=[works], units=units)
    found = summary(case)
    figures = [found[name] for name in ("dlc_mwh", "dlc_eur", "ens_mwh", "saifi")]
    assert figures == pytest.approx([0.5 * 4, 0.5 * 4 * 250, 0.5 * 1, 0.2])


def test_a_microgrid_exports_no_more_than_its_limit(case_of):
    works = {"name": "works", "bus": 1, "export_limit_mw": 0.25, "heat_shape": "constant"}
    units = [{"name": "own", "type": "engine", "owner": "works"}]
    case = radial(case_of, 1.0, 1.0, technology={"engine": ENGINE}, microgrids=[works], units=units)
    found = enumerate_faults(System(case, 1, {}))
    assert list(found.load_points.ens_mwh) == pytest.approx([0, 0.75 * 5], abs=1e-3)


def test_a_standing_shortage_is_no_faults_doing_but_a_needed_unit_is(case_of):
    net = chain(3.0)
    net.line["failure_rate_per_km_yr"] = 0.0
    engine = ENGINE | {"size_mw": 0.5, "cooler": True, "failure_rate_per_yr": 2, "repair_h": 10}
    units = [{"name": "unit", "type": "engine", "count": 2} | AT_PLANT]
    case = case_of(net, grid={"import_limit_mw": 1.0}, technology={"engine": engine}, units=units)
    assert summary(case)["ens_mwh"] == pytest.approx(2 * 2 * 10 * 0.5, rel=1e-3)


def test_heat_is_lost_with_a_pipe_a_boiler_and_a_dead_bus(case_of):
    case = radial(
        case_of,
        1.0,
        technology={
            "engine": ENGINE | {"grid_forming": False},
            "burner": {"kind": "boiler", "size_mw": 1, "failure_rate_per_yr": 3, "repair_h": 2},
        },
        units=[
            {"name": "engine", "type": "engine"} | AT_PLANT,
            {"name": "burners", "type": "burner", "heat_node": "plant", "count": 2},
        ],
        heat_pipes=[
            {"name": "main", "from_node": "plant", "to_node": "end", "length_m": 500}
            | {"existing": "DN150"}
        ],
        heat_customers=heated(3.5, "end"),
    )
    lost = enumerate_faults(System(case, 1, {})).components.set_index("element").unserved_heat_mwh
    expected = {"line:0": 5 * 1.5, "burners": 2 * 3 * 2 * 0.5, "pipe:main": 0.01 * 12 * 3.5}
    assert lost[lost > 0].to_dict() == pytest.approx(expected)


def test_the_order_of_a_plans_rows_changes_nothing():
    case = open_case("bus33")
    standing = open_plan(case, ROOT / "scenarios/examples/bus33_plan.csv").standing(3)
    found = [
        enumerate_faults(System(case, 3, dict(order(standing.items())))).ensc
        for order in (list, reversed)
    ]
    assert found[0] == found[1]


def test_labels_are_not_positions(case_of):
    net = random_net(3, tight=True)
    expected = summary(case_of(net))
    pp.toolbox.reindex_buses(net, {bus: 97 - 7 * bus for bus in net.bus.index})
    for name in ("line", "switch", "load"):
        pp.toolbox.reindex_elements(net, name, lookup={n: 80 - 3 * n for n in net[name].index})
    for name in ("bus", "line", "switch", "load"):
        net[name] = net[name].sample(frac=1, random_state=1)
    assert summary(case_of(net)) == pytest.approx(expected, rel=1e-4)


def test_a_feeder_fails_as_its_own_conductor_does(case_of):
    route = {"name": "new", "from_bus": 0, "to_bus": 1, "length_km": 2, "opens": 0}
    case = radial(
        case_of,
        1.0,
        conductor={"cable": CABLE | {"failure_rate_per_km_yr": 0.01}, "wire": CABLE},
        feeders=[route | {"conductors": ["cable", "wire"]}],
    )
    study = pickle.loads(pickle.dumps(FaultStudy(case)))
    for name, rate in (("cable", 0.01), ("wire", 0.065)):
        found = study.evaluate(System(case, 1, {Key("feeder", name, "new"): 1}))
        assert found.summary()["saifi"] == pytest.approx(2 * rate)
