"""The measures that dcnep proposes, and their reasons, on cases that are worked out by hand.

The grids have 40 kV, for which the default catalogue has nothing. Lines lose next to nothing unless
a test says so, and all assets last one year, so a plan costs its investment.
"""

import pandapower as pp
import pytest

from dcnep.model.grid.built import built_grid
from dcnep.planner.networks.grids import Grids
from dcnep.planner.pricing.feedback import ReplayFeedback
from dcnep.planner.reinforcement.proposal import reinforced
from dcnep.planner.space import DecisionSpace
from support.cases import chain
from support.plans import NO_FAULTS, planned
from support.replays import ENGINE, short, tiny, with_hours
from support.villages import village

KA_PER_MVA = 1 / 40 / 3**0.5
CABLE = {"r_ohm_per_km": 1e-3, "x_ohm_per_km": 1e-3, "max_i_ka": 4 * KA_PER_MVA}
CABLE |= {"capex_eur_per_km": 1e4, "lifetime_yr": 1, "voltage_kv": 40}
TRAFO = {"sn_mva": 8, "capex_eur": 3e4, "bay_eur": 5e3, "lv_kv": 40, "lifetime_yr": 1}


def line(*loads_mw, rating_mva=2, ohm=1e-4):
    """With a tenth of the cable's impedance by default, so that a cable beside it takes little."""
    return chain(*loads_mw, r_ohm=ohm, x_ohm=ohm, max_i_ka=rating_mva * KA_PER_MVA, vn_kv=40)


def behind_transformer(net, sn_mva):
    net.ext_grid["bus"] = supply = pp.create_bus(net, 220)
    pp.create_transformer_from_parameters(net, supply, 0, sn_mva, 220, 40, 1e-3, 0.1, 0, 0)
    return net


def auto(folder, net, grid=None, **keys):
    keys = {"conductor": {"cable": CABLE}, "reliability": NO_FAULTS, "planning": {"gap": 0}} | keys
    return tiny(folder, net, grid={"reinforcement": "auto", **(grid or {})}, **keys)


def proposed(case, **learnt):
    listed = DecisionSpace(case, Grids(case))
    first = ReplayFeedback.first(listed)
    return reinforced(listed, ReplayFeedback(first.survey, **learnt))


def rows(plan):
    return {(b.year, b.kind, b.location) for b in plan.builds}


def settled(case, **learnt):
    space = proposed(short(case, 48), **learnt)
    assert not space.keys
    return rows(space.settled)


def assert_holds_by_runpp(case, plan):
    net = pp.from_json_string(pp.to_json(built_grid(case, plan.standing(1))))
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu.between(case.settings.grid.vm_min_pu, 1.1).all()
    assert (net.res_line.loading_percent.fillna(0) <= 100).all()
    assert (net.res_trafo.loading_percent <= 100).all()


def test_a_grid_that_holds_gets_nothing(tmp_path):
    assert settled(auto(tmp_path, line(1.99))) == set()


def test_a_larger_cable_comes_in_the_year_that_needs_it(tmp_path):
    """The line carries 2 MW. The load is 1.2, 1.8 and 2.7 MW."""
    case = auto(tmp_path, line(1.2), economics={"years": 3, "load_growth": 0.5})
    assert settled(case) == {(3, "conductor", "line:0")}


def test_a_parallel_cable_carries_what_no_single_one_can(tmp_path):
    """Line and cable are alike, and each takes half of the 7 MW."""
    case = auto(tmp_path, line(7, rating_mva=4, ohm=1e-3))
    assert settled(case) == {(1, "parallel_line", "line:0")}


def test_a_split_takes_less_cable_than_a_pair_in_place_of_the_line(tmp_path):
    """Line 0 has 6 MW on 4 MVA. A split at line 1 takes 5 + 1 km, and two new cables 10 km."""
    net = line(3, 3, rating_mva=4)
    net.line.loc[0, "length_km"] = 5
    assert settled(auto(tmp_path, net)) == {(1, "split_feeder", "line:1")}


def with_tie(net, load_mw):
    """A second feeder to a new bus, and from there an open tie to the first one's end."""
    end, bus = net.bus.index[-1], pp.create_bus(net, 40)
    pp.create_load(net, bus, load_mw)
    for start, stop in ((0, bus), (bus, end)):
        tie = pp.create_line_from_parameters(net, start, stop, 1, 1e-4, 1e-4, 0, 4 * KA_PER_MVA)
    pp.create_switch(net, bus, tie, "l", closed=False)
    return net


@pytest.mark.parametrize(
    ("other_mw", "measure"),
    [(1, ("open_point", "line:3>line:1/bus:1")), (3.5, ("conductor", "line:0"))],
)
def test_an_open_point_moves_if_the_other_feeder_has_room(tmp_path, other_mw, measure):
    """It costs a switch of 3,000 EUR, and hands 1.5 MW to a feeder of 4 MVA."""
    assert settled(auto(tmp_path, with_tie(line(1.5, 1.5), other_mw))) == {(1, *measure)}


@pytest.mark.parametrize(
    ("load_mw", "kinds"),
    [
        (7, ["transformer"]),
        (12, ["second_transformer"]),
        (15, ["transformer", "second_transformer"]),
    ],
)
def test_transformers_grow_from_5_to_8_to_13_to_16_mva(tmp_path, load_mw, kinds):
    net = behind_transformer(line(load_mw, rating_mva=20), 5)
    assert settled(auto(tmp_path, net, transformer={"t": TRAFO})) == {
        (1, kind, "trafo:0") for kind in kinds
    }


@pytest.mark.parametrize(("taps_eur", "kind"), [(5e3, "transformer"), (15e3, "conductor")])
def test_taps_or_a_cable_mend_a_voltage_whichever_is_cheaper(tmp_path, taps_eur, kind):
    """2 MW over 48 ohm drop by 2 x 48 / 40² = 6 % and a little more, and 5 % are allowed."""
    net = behind_transformer(line(2, rating_mva=4), 5)
    net.line["r_ohm_per_km"] = 48.0
    taps = TRAFO | {"capex_eur": taps_eur, "vm_set_pu": 1.04, "tap_step_percent": 1.5}
    keys = {"transformer": {"taps": taps}, "choices": [{"kind": "parallel_line", "at_most": 0}]}
    case = auto(tmp_path, net, {"vm_min_pu": 0.95}, price=0.0, **keys)
    assert {row[1] for row in settled(case)} == {kind}


def test_the_fewest_metres_mend_a_voltage(tmp_path):
    """Each km of 8 ohm drops 1 %, and lines of 1, 2.5 and 4 km drop 7.5 %. With 5.7 % allowed,
    2.5 km must be replaced: 1 km is too little, and the cables with most effect cost more."""
    net = line(0, 0, 2, rating_mva=4)
    net.line["r_ohm_per_km"], net.line["length_km"] = 8.0, [1, 2.5, 4]
    case = auto(tmp_path, net, {"vm_min_pu": 0.943}, price=0.0)
    assert {row[2] for row in settled(case)} == {"line:1"}


def test_a_margin_from_a_replay_is_kept(tmp_path):
    case = auto(tmp_path, line(1.9, ohm=1e-5))
    assert settled(case, margins={"line:0 loading": 0.1}) == {(1, "conductor", "line:0")}


def test_a_ring_is_reinforced(tmp_path):
    """Half of the 5 MW takes each way round, on lines of 2 MVA."""
    net = line(0, 5, 0, ohm=1e-3)
    pp.create_line_from_parameters(net, 0, 3, 1, 1e-3, 1e-3, 0, 2 * KA_PER_MVA)
    case = short(auto(tmp_path, net), 48)
    plan = proposed(case).settled
    assert_holds_by_runpp(case, plan)
    assert len(plan.builds) <= 4


def test_a_village_behind_a_weak_medium_voltage_line_holds_by_runpp(tmp_path):
    """Its loads are four times their size, and a factory overloads the line that feeds it."""
    net = village()
    net.load["p_mw"] *= 4
    net.ext_grid["bus"] = supply = pp.create_bus(net, 20)
    pp.create_line_from_parameters(net, supply, 0, 8, 0.8, 0.4, 0, 0.1)
    pp.create_load(net, 0, 3.3)
    case = short(auto(tmp_path, net), 48)
    plan = proposed(case).settled
    assert {"line:6", "trafo:0"} <= {build.location for build in plan.builds}
    assert_holds_by_runpp(case, plan)


def evening_peak(folder, **keys):
    """3 MW for one hour of the year, and otherwise 1.5 MW, on a line of 2 MVA."""
    net = line(3)
    net.load["shape"] = "residential"
    case = auto(folder, net, **keys)
    return short(with_hours(case, "residential", [0.5] * 18 + [1, 0.5]), 48)


@pytest.mark.parametrize(("fee", "built"), [(5, "dlc"), (15, "conductor")])
def test_dlc_displaces_a_cable_if_it_is_cheaper(tmp_path, fee, built):
    """1.2 MW cost 6,000 or 18,000 EUR and 250 EUR for the call. The cable costs 10,000."""
    case = evening_peak(
        tmp_path,
        microgrids=[{"name": "works", "bus": 1, "controllable_share": 0.5}],
        dlc={"block_mw": 1.2, "capacity_eur_per_kw_yr": fee},
    )
    assert [build.kind for build in planned(case).chosen.plan.builds] == [built]


def test_a_store_displaces_the_cable_that_the_baseline_needs(tmp_path):
    store = {"kind": "battery", "size_mw": 1.2, "capex_eur_per_kw": 2, "lifetime_yr": 1}
    store |= {"capex_eur_per_kwh": 0, "energy_mwh": 2.4}
    sites = [{"name": "yard", "types": ["store"], "bus": 1}]
    result = planned(evening_peak(tmp_path, technology={"store": store}, sites=sites))
    assert rows(result.chosen.plan) == {(1, "battery", "yard")}
    assert rows(result.baseline.plan) == {(1, "conductor", "line:0")}


@pytest.mark.parametrize(("paid", "built"), [(100, []), (400, ["conductor"])])
def test_curtailment_displaces_a_cable_if_it_is_cheaper(tmp_path, paid, built):
    """1 MW too much for 48 hours costs 4,800 or 19,200 EUR."""
    net = line(0)
    pp.create_sgen(net, 1, 3)
    case = short(auto(tmp_path, net, prices={"curtailment_eur_per_mwh": paid}), 48)
    assert [build.kind for build in planned(case).chosen.plan.builds] == built


def test_the_cable_that_an_offered_engine_needs_is_offered_and_says_why(tmp_path):
    """At 200 EUR/MWh the engine earns 100 on each of 3.5 MW. The line carries 2 of them."""
    engine = ENGINE | {"size_mw": 3.5, "efficiency": 0.4, "capex_eur_per_kw": 0}
    sites = [{"name": "yard", "types": ["e"], "bus": 1}]
    case = auto(tmp_path, line(0), price=200.0, technology={"e": engine}, sites=sites)
    result = planned(short(case, 96))
    assert rows(result.chosen.plan) == {(1, "chp", "yard"), (1, "conductor", "line:0")}
    assert not result.baseline.plan.builds
    cable = next(build for build in result.chosen.plan.builds if build.kind == "conductor")
    assert cable.reason.startswith("pays by losses and the units' operation: saves 14,")


def test_a_reason_names_limit_year_and_hour_and_the_run_says_what_the_bound_covers(tmp_path):
    """3 MW grow to 3.3 MW, in hour 18, on 3.1 MVA."""
    case = evening_peak(
        tmp_path, grid={"max_loading_pu": 1.55}, conductor={"cable": CABLE},
        economics={"years": 2, "load_growth": 0.1},
    )  # fmt: skip
    result = planned(case)
    (build,) = result.chosen.plan.builds
    assert build.reason == "without it, line:0 is loaded to 165.0 % in year 2, hour 18"
    assert "takes as given 1 " in result.notes[-1]


def test_a_listed_cable_says_what_it_saves_in_losses(tmp_path):
    """4 MW lose 4² / 39.9² = 0.01005 MW in 1 ohm: at 500 EUR/MWh, 241 EUR in 48 hours."""
    cable = CABLE | {"capex_eur_per_km": 100, "max_i_ka": 1}
    net = line(4, rating_mva=8, ohm=1)
    listed = {
        "reconductoring": [{"line": 0, "conductors": ["cable"]}],
        "conductor": {"cable": cable},
    }
    case = auto(tmp_path, net, {"reinforcement": "listed"}, price=500.0, **listed)
    (build,) = planned(short(case, 48)).chosen.plan.builds
    assert build.reason == "pays by losses: saves 241 EUR in year 1"


def test_a_recloser_is_proposed_where_it_pays(tmp_path):
    """A long spur fails ten times a year, and each time cuts 1.5 MW off for 5 hours."""
    net = line(1.5, 0.01)
    net.line["failure_rate_per_km_yr"] = [0, 10]
    plan = planned(auto(tmp_path, net)).chosen.plan
    assert [(b.type, b.location) for b in plan.builds] == [("recloser", "line:1/bus:1")]
    assert "interruptions" in plan.builds[0].reason
