"""Layouts of small meshes, worked by hand. A year costs its share of each asset's price."""

import networkx as nx
import pandapower as pp
import pytest

import dcnep
from dcnep.model.errors import InputError
from dcnep.model.io.case.case_file import read_case
from dcnep.operation.dispatch.margins import Margins
from dcnep.planner.pricing.periods import periods
from dcnep.planner.supply_areas import program
from dcnep.planner.supply_areas.designer import LayoutDesigner
from support.cases import chain, constant
from support.commands import feeder
from support.plans import NO_FAULTS, builds, planned
from support.villages import plan_rows, village

KA_PER_MVA = 1 / 3**0.5 / 20
WIRE = {"r_ohm_per_km": 1e-4, "x_ohm_per_km": 1e-4, "capex_eur_per_km": 100_000}
CATALOGUE = {
    "conductor": {
        "wire": WIRE | {"max_i_ka": 3 * KA_PER_MVA},
        "thick": WIRE | {"max_i_ka": 6 * KA_PER_MVA, "capex_eur_per_km": 150_000},
    },
    "transformer": {
        "small": {"sn_mva": 3, "capex_eur": 200_000, "vk_percent": 1, "vkr_percent": 1e-3}
    },
}
ENERGY_EUR_PER_MW = 50 * 8760


def route(start, end, length_km=1, conductors=("wire",)):
    ends = {"name": f"{start}-{end}", "from_bus": start, "to_bus": end}
    return ends | {"length_km": length_km, "conductors": list(conductors)}


def site(bus, site_eur=0, **more):
    row = {"name": "east", "bus": bus, "sizes": ["small"], "site_lifetime_yr": 40}
    return row | {"site_eur": site_eur, **more}


def estate(folder, peaks_mw, years=1, net=None, **keys):
    """Line 0 of 3 MVA feeds 1 MW at bus 1. Nothing reaches buses 2 to 4. Assets last 40 years."""
    if net is None:
        net = chain(1.0, max_i_ka=3 * KA_PER_MVA)
    pp.create_buses(net, 3, 20)
    loads = []
    for bus, by_year in peaks_mw.items():
        if bus not in net.load.bus.values:
            pp.create_load(net, bus, 1.0)
        loads.append({"bus": bus, "peak_mw": {str(2025 + k): mw for k, mw in enumerate(by_year)}})
    economics = {"years": years, "discount_rate": 0} | keys.pop("economics", {})
    keys = CATALOGUE | {"loads": loads, "reliability": NO_FAULTS} | keys
    return read_case(feeder(folder, net, economics=economics, **keys))


def designed(case, margins=Margins()):  # noqa: B008
    return LayoutDesigner(case, periods(case), margins).design(None, float("inf"))


def rows(plan):
    return {(b.year, b.type, b.location, b.last_year) for b in plan.builds}


@pytest.mark.parametrize(
    ("site_eur", "expected", "assets_eur"),
    [
        (150_000, {(1, "small", "east"): 1, (1, "wire", "2-3"): 1}, 450_000),
        (250_000, {(1, "wire", "1-2"): 1}, 500_000),
    ],
)
def test_a_substation_wins_while_it_is_cheaper_than_the_long_route(
    tmp_path, site_eur, expected, assets_eur
):
    feeders = [route(1, 2, 5), route(2, 3)]
    found = planned(estate(tmp_path, {2: [1.5]}, feeders=feeders, substations=[site(3, site_eur)]))
    assert builds(found.chosen) == builds(found.baseline) == expected
    assert found.chosen.cost_eur == pytest.approx(2.5 * ENERGY_EUR_PER_MW + assets_eur / 40, abs=20)
    assert any("holds for this layout only" in note for note in found.notes)


def test_a_second_transformer_comes_with_the_demand(tmp_path):
    keys = {
        "feeders": [route(3, 2, 1, ["thick"])],
        "substations": [site(3, second_sizes=["small"])],
    }
    found = planned(estate(tmp_path, {2: [0, 2, 5]}, 3, **keys))
    assert [(b.year, b.kind) for b in found.chosen.plan.builds] == [
        (2, "feeder"),
        (2, "substation"),
        (3, "second_transformer"),
    ]
    assert not found.chosen.shortfalls


@pytest.mark.parametrize("at_once", [0, 40])
def test_an_open_point_moves_with_the_demand(tmp_path, monkeypatch, at_once):
    """Bus 2 has 1 MW, and lies between 1 and 3. Each side has room for it in one year only."""
    monkeypatch.setattr(program, "_MOST_CORRIDORS_AT_ONCE", at_once)
    peaks_mw = {1: [1.5, 2.5, 1.5], 2: [1, 1, 1], 3: [2.5, 1.5, 2.5]}
    feeders = [route(0, 3), route(1, 2), route(3, 2)]
    found = planned(estate(tmp_path, peaks_mw, 3, feeders=feeders))
    assert rows(found.chosen.plan) == {
        (1, "wire", "0-3", None),
        (1, "wire", "1-2", None),
        (2, "wire", "3-2", None),
        (2, "manual", "1-2", 2),
        (3, "manual", "3-2", None),
    }
    assert not found.chosen.shortfalls


ENGINE = {"kind": "chp", "size_mw": 1, "heat_to_power": 0, "min_load": 0, "lifetime_yr": 40}
WITH_ENGINE = {
    "feeders": [route(1, 2), route(2, 3, 5), route(3, 0, 5)],
    "technology": {"engine": ENGINE | {"capex_eur_per_kw": 400, "variable_om_eur_per_mwh": 50}},
    "sites": [{"name": "yard", "bus": 2, "types": ["engine"]}],
    "prices": {"gas_eur_per_mwh": 0},
}


def test_a_unit_displaces_a_line_and_the_baseline_has_its_own_layout(tmp_path):
    """Line 0 lacks 0.5 MW. An engine and 1 km cost 500,000, and the 10 km way round 1,000,000."""
    found = planned(estate(tmp_path, {2: [2.5]}, **WITH_ENGINE))
    assert builds(found.chosen) == {(1, "wire", "1-2"): 1, (1, "engine", "yard"): 1}
    assert builds(found.baseline) == {(1, "wire", "2-3"): 1, (1, "wire", "3-0"): 1}
    assert found.baseline.cost_eur - found.chosen.cost_eur == pytest.approx(500_000 / 40, abs=30)


def test_a_forced_unit_gets_a_route_that_the_baseline_lacks(tmp_path):
    keys = WITH_ENGINE | {"choices": [{"kind": "chp", "at_least": 1}]}
    keys["sites"] = [{"name": "yard", "bus": 3, "types": ["engine"]}]
    found = planned(estate(tmp_path, {2: [1]}, **keys))
    assert builds(found.baseline) == {(1, "wire", "1-2"): 1}
    assert builds(found.chosen)[1, "engine", "yard"] == 1
    assert len(builds(found.chosen)) == 3


def test_the_search_lays_the_conductor_that_the_layout_counts_on(tmp_path):
    keys = {
        "feeders": WITH_ENGINE["feeders"],
        "reconductoring": [{"line": 0, "conductors": ["thick"]}],
    }
    found = planned(estate(tmp_path, {2: [1, 2.5]}, 2, **keys))
    assert builds(found.chosen) == {(1, "wire", "1-2"): 1, (2, "thick", "line:0"): 1}


def test_auto_reinforces_in_place_of_a_dearer_route(tmp_path):
    keys = {"feeders": WITH_ENGINE["feeders"], "grid": {"reinforcement": "auto"}}
    found = planned(estate(tmp_path, {2: [2.5]}, **keys))
    assert {location for _, _, location in builds(found.chosen)} == {"1-2", "line:0"}
    assert not found.chosen.shortfalls


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"choices": [{"kind": "substation", "at_most": 0}]}, {"1-2"}),
        (
            {"choices": [{"location": "1-2", "at_least": 1}, {"kind": "open_point", "at_most": 0}]},
            {"1-2"},
        ),
        ({"economics": {"budget_eur_per_yr": 400_000}}, {"east", "2-3"}),
    ],
)
def test_choices_and_the_budget_bind_the_layout(tmp_path, keys, expected):
    feeders = [route(1, 2, 5), route(2, 3)]
    found = planned(estate(tmp_path, {2: [1.5]}, feeders=feeders, substations=[site(3)], **keys))
    assert {location for _, _, location in builds(found.chosen)} == expected


def test_choices_beyond_the_budget_are_named(tmp_path):
    keys = {"choices": [{"kind": "substation", "at_least": 1}], "substations": [site(2)]}
    case = estate(tmp_path, {2: [1]}, economics={"budget_eur_per_yr": 1000}, **keys)
    with pytest.raises(InputError, match="No radial layout meets the choices and the budget"):
        planned(case)


def test_without_a_layout_that_holds_the_closest_is_given_with_its_miss(tmp_path):
    found = planned(estate(tmp_path, {2: [3.3]}, feeders=WITH_ENGINE["feeders"]))
    assert builds(found.chosen) == {(1, "wire", "2-3"): 1, (1, "wire", "3-0"): 1}
    assert {(s.limit, round(s.size, 2)) for s in found.chosen.shortfalls} == {("loading", 0.3)}
    assert any(note.startswith("No layout was found") for note in found.notes)


def test_a_margin_from_a_replay_changes_the_layout(tmp_path):
    case = estate(tmp_path, {2: [1.8]}, feeders=WITH_ENGINE["feeders"])
    assert {b.location for b in designed(case).works.builds} == {"1-2"}
    tighter = designed(case, Margins(learnt={"line:0 loading": 0.1}))
    assert {b.location for b in tighter.works.builds} == {"2-3", "3-0"}


def test_ac_flow_finds_a_low_voltage_on_a_lateral_that_the_milp_does_not_see(tmp_path):
    """Through 10 ohm, 2.5 MW leave bus 1 at 0.93 pu, and the lateral's 1 MW then drops 0.06 more.
    Without the new load, its end is at 0.92."""
    net = chain(0.0, 1.0, r_ohm=10)
    net.line.loc[1, "r_ohm_per_km"] = 20
    feeders, nearly_free = [route(1, 3), route(3, 4), route(4, 0)], {"price": constant(0.1)}
    case = estate(tmp_path, {3: [1.5]}, net=net, feeders=feeders, series=nearly_free)
    layout = designed(case)
    assert {b.location for b in layout.works.builds} == {"3-4", "4-0"}
    assert layout.keeps_limits


def test_where_nothing_binds_the_layout_is_the_shortest_tree(tmp_path):
    lengths_km = {(1, 2): 4, (3, 1): 2, (0, 4): 7, (2, 3): 1, (4, 3): 5, (2, 4): 3}
    feeders = [route(*ends, km) for ends, km in lengths_km.items()]
    layout = designed(estate(tmp_path, {2: [0.1], 3: [0.1], 4: [0.1]}, feeders=feeders))
    graph = nx.Graph((*ends, {"weight": km}) for ends, km in (lengths_km | {(0, 1): 0}).items())
    tree = nx.minimum_spanning_tree(graph)
    expected = {f"{a}-{b}" for a, b in lengths_km if tree.has_edge(a, b)}
    assert {b.location for b in layout.works.builds} == expected


@pytest.mark.slow
def test_a_study_parts_an_old_street_for_a_new_substation(tmp_path):
    """Bus 4 needs 150 kW, and the street's cable carries 98."""
    net = village()
    net.load.loc[net.load.bus == 4, "p_mw"] = 0.15
    east = {"name": "east", "bus": 4, "hv_bus": 0, "sizes": ["mv_lv_400kva_regulated"]}
    moves = [{"closes": "5", "opens": "4", "switches": ["lv_link"]}, {"closes": "5", "opens": "0"}]
    case = feeder(tmp_path / "case", net, substations=[east], open_points=moves)
    run = dcnep.study(case, out=tmp_path / "run", workers=1)
    assert set(run.plan.kind) == {"substation", "open_point"}
    assert run.summary["replay"]["holds"]
    assert not [text for text in run.summary["warnings"] if ", the plan " in text]
    assert any("not leave this layout radial" in text for text in run.summary["warnings"])
    given = plan_rows(("substation", "mv_lv_630kva", "east"), ("open_point", "lv_link", "line:2"))
    other = dcnep.study(case, plan=given, out=tmp_path / "given", workers=1)
    assert other.plan.type.tolist() == ["lv_link", "mv_lv_630kva"]
    assert other.summary["plan"]["baseline_cost"] == pytest.approx(
        run.summary["plan"]["total_cost"]
    )
