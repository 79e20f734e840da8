"""A plan is priced as it would stand, on cases that are worked out by hand."""

import numpy as np
import pandapower as pp
import pytest

from dcnep.model.plan import Build, Plan
from dcnep.planner.pricing.all_days import AllDays
from support.cases import chain, make_case
from support.plans import NO_FAULTS, builds, planned
from support.replays import BOILER, ENGINE, heat_line, tiny, with_hours

MVA = 1 / 20 / 3**0.5
CABLE = {"r_ohm_per_km": 1e-4, "x_ohm_per_km": 1e-4, "max_i_ka": 10 * MVA}
CABLE |= {"capex_eur_per_km": 1e4, "lifetime_yr": 1}
EXACT = {"reliability": NO_FAULTS, "planning": {"gap": 0}}


def year(case):
    return AllDays(case, 1).year({}).forecast


def test_a_line_that_the_plan_opens_gets_no_new_cable(tmp_path):
    """Each would save the 0.16 MW that 4 MW lose in 4 ohm, but both together no more."""
    feeder = {"name": "new", "from_bus": 0, "to_bus": 1, "length_km": 0.5, "opens": 0}
    case = tiny(
        tmp_path,
        chain(4.0, r_ohm=4),
        conductor={"cable": CABLE},
        feeders=[feeder | {"conductors": ["cable"]}],
        reconductoring=[{"line": 0, "conductors": ["cable"]}],
        **EXACT,
    )
    result = planned(case).chosen
    assert builds(result) == {(1, "cable", "new"): 1}
    assert (result.cost_eur, result.bound_eur) == pytest.approx(
        [4 * 8760 * 50 + 5000] * 2, rel=1e-5
    )


def test_a_cable_pays_by_the_losses_of_an_engine_that_is_built_with_it(tmp_path):
    """The idle line loses nothing. 4 MW of export lose 0.04 MW in 1 ohm: 52,000 EUR a year."""
    case = tiny(
        tmp_path,
        chain(0.0, r_ohm=1),
        150,
        conductor={"cable": CABLE},
        technology={"e": ENGINE | {"size_mw": 4}},
        sites=[{"name": "yard", "types": ["e"], "bus": 1}],
        reconductoring=[{"line": 0, "conductors": ["cable"]}],
        **EXACT,
    )
    result = planned(case).chosen
    assert builds(result) == {(1, "cable", "line:0"): 1, (1, "e", "yard"): 1}
    assert (result.cost_eur, result.bound_eur) == pytest.approx([1e4 - 200 * 8760] * 2, rel=1e-4)


def test_settled_works_stand_in_plan_and_baseline_and_in_their_bound(tmp_path):
    """The line carries 2 MW of the 4 MW. With a cable settled for year 2, an engine at 75 EUR/MWh
    is needed in year 1 alone, and power costs 50."""
    case = tiny(
        tmp_path,
        chain(4.0, max_i_ka=2 * MVA),
        conductor={"cable": CABLE},
        technology={"e": ENGINE | {"size_mw": 4, "efficiency": 0.4, "capex_eur_per_kw": 0}},
        prices={"gas_eur_per_mwh": 30},
        sites=[{"name": "yard", "types": ["e"], "bus": 1}],
        reconductoring=[{"line": 0, "conductors": ["cable"]}],
        economics={"years": 2, "discount_rate": 0},
        reliability=NO_FAULTS,
        planning={"gap": 0, "loading_margin_pu": 0},
    )
    settled = Plan.of([Build(year=2, kind="conductor", type="cable", location="line:0")])
    result = planned(case, settled=settled)
    assert builds(result.baseline) == {(2, "cable", "line:0"): 1}
    assert builds(result.chosen) == {(1, "e", "yard"): 1, (2, "cable", "line:0"): 1}
    cost_eur = 8760 * (2 * 75 + 2 * 50 + 4 * 50) + 1e4
    assert (result.chosen.cost_eur, result.chosen.bound_eur) == pytest.approx([cost_eur] * 2, 1e-3)


def test_the_search_charges_the_margin_that_the_operator_keeps(tmp_path):
    """On a 2 MVA line that is 0.01 MW of the planner's 0.02. So the engine makes 1.01 MW of the 3,
    at 50 EUR/MWh more: 442,380 EUR. The cable costs more than that, and less than 1.02 MW would."""
    case = tiny(
        tmp_path,
        chain(3.0, max_i_ka=2 * MVA),
        technology={"e": ENGINE | {"size_mw": 2}},
        units=[{"name": "e", "type": "e", "bus": 1}],
        conductor={"cable": CABLE | {"capex_eur_per_km": 444_500}},
        reconductoring=[{"line": 0, "conductors": ["cable"]}],
        **EXACT,
    )
    result = planned(case).chosen
    assert builds(result) == {}
    assert result.cost_eur == pytest.approx(3 * 8760 * 50 + 442_380, rel=1e-5)


def seller(folder, wheeling, thin=(1,), **keys):
    """A works at bus 3 could sell 1.5 MW to the 3 MW at bus 1, but thin lines carry 0.505 MVA."""
    net = chain(3.0, 0.0, 0.0)
    net.line.loc[list(thin), "max_i_ka"] = 0.505 * MVA
    technology = {"own": ENGINE | {"size_mw": 3, "efficiency": 0.8}} | keys.pop("technology", {})
    return tiny(
        folder,
        net,
        100,
        prices={"wheeling_eur_per_mwh": wheeling} | keys.pop("prices", {}),
        technology=technology,
        conductor={"cable": CABLE},
        units=[{"name": "own", "type": "own", "owner": "works"}, *keys.pop("units", [])],
        microgrids=[{"name": "works", "bus": 3, "export_limit_mw": 0, "buyers": [1]}],
        reconductoring=[{"line": line, "conductors": ["cable"]} for line in thin],
        **EXACT,
        **keys,
    )


@pytest.mark.parametrize(
    ("wheeling", "thin", "cables"), [(62, [1], 1), (61, [1], 0), (63, [1, 2], 2), (62, [1, 2], 0)]
)
def test_trades_pay_for_a_line_and_for_two_in_a_row(tmp_path, wheeling, thin, cables):
    """One more MW of trades gains 8760 EUR for each EUR of wheeling above the margin of 60."""
    result = planned(seller(tmp_path, wheeling, thin)).chosen
    traded_mw = 1.5 if cables else 0.5
    assert len(builds(result)) == cables
    cost_eur = 8760 * (300 + traded_mw * (60 - wheeling)) + 1e4 * cables
    assert (result.cost_eur, result.bound_eur) == pytest.approx([cost_eur] * 2, rel=1e-5)


@pytest.mark.parametrize(("capex_eur_per_kw", "built"), [(9, "spare"), (11, "cable")])
@pytest.mark.parametrize(
    "spare", [ENGINE, {"kind": "battery", "size_mw": 1, "energy_mwh": 2, "round_trip": 1}]
)
def test_trades_displace_a_unit_or_a_store(tmp_path, spare, capex_eur_per_kw, built):
    """In one hour a day the import of 2.5 MW must come down to 2: by either, or by more trades."""
    case = seller(
        tmp_path,
        60,
        grid={"import_limit_mw": 2},
        technology={"spare": spare | {"capex_eur_per_kw": capex_eur_per_kw, "lifetime_yr": 1}},
        sites=[{"name": "yard", "types": ["spare"], "bus": 1}],
    )
    result = planned(with_hours(case, "constant", ([0.3] * 23 + [1]) * 365)).chosen
    assert [kind for _, kind, _ in builds(result)] == [built]


@pytest.mark.parametrize("trading", [True, False])
@pytest.mark.parametrize(
    "spare",
    [
        {"kind": "electric_boiler", "size_mw": 1, "efficiency": 1},
        {"kind": "battery", "size_mw": 1, "energy_mwh": 1, "round_trip": 1},
    ],
)
def test_trades_justify_a_unit_or_a_store(tmp_path, spare, trading):
    """Trades free half of the company's engine, whose power costs 50 EUR/MWh and not 100.

    That beats a boiler's heat at 80, and a battery saves 18,250 EUR on it in each day's peak.
    """
    place = {"bus": 1} | ({"heat_node": "n0"} if "efficiency" in spare else {})
    case = seller(
        tmp_path,
        60,
        thin=(),
        trading={"enabled": trading},
        prices={"export_fee_eur_per_mwh": 60},
        technology={
            "spare": spare | {"capex_eur_per_kw": 10, "lifetime_yr": 1},
            "b": BOILER | {"efficiency": 0.5},
        },
        units=[
            {"name": "e", "type": "own", "bus": 1},
            {"name": "b", "type": "b", "heat_node": "n0"},
        ],
        sites=[{"name": "yard", "types": ["spare"], **place}],
        **heat_line(0.2),
    )
    result = planned(with_hours(case, "constant", ([1] * 23 + [3]) * 365)).chosen
    assert builds(result) == ({(1, "spare", "yard"): 1} if trading else {})


def test_what_is_offered_and_not_built_changes_no_cost(tmp_path):
    def cost_eur(most, more_types, **more):
        sites = [{"name": "yard", "types": ["chp_250kw", *more_types], "bus": 2, "max_count": most}]
        case = make_case(
            tmp_path,
            chain(0.5, 0.5, r_ohm=1),
            economics={"years": 1},
            grid={"load_shape": "commercial"},
            planning={"days": 2, "gap": 0.05, "asset_gap": 10},
            uncertainty={"demand": [{"factor": f, "probability": 0.5} for f in (1, 0.7)]},
            technology={"chp_250kw": {"heat_to_power": 0}, "pv_1mw": {"capex_eur_per_kw": 9000}},
            sites=sites,
            choices=[{"kind": "chp", "at_least": 2, "at_most": 2}],
            **more,
        )
        result = planned(case).chosen
        assert builds(result) == {(1, "chp_250kw", "yard"): 2}
        return result.cost_eur

    cable = [{"line": 1, "conductors": ["cable_240"]}]
    assert cost_eur(9, ["pv_1mw"], reconductoring=cable) == pytest.approx(cost_eur(2, []), rel=1e-9)


def test_outages_take_their_share_of_the_energy_but_not_of_the_rating(tmp_path):
    """Out for a tenth of the time, and just large enough for the import limit."""
    engine = ENGINE | {"failure_rate_per_yr": 10, "repair_h": 87.6}
    keys = {"technology": {"e": engine}, "units": [{"name": "e", "type": "e", "bus": 1}]}
    found = year(tiny(tmp_path, chain(2.0), 150, grid={"import_limit_mw": 1.001}, **keys))
    assert found.costs_eur["fuel"] == pytest.approx(0.9 * 8760 * 100)
    assert found.costs_eur["power_import"] == pytest.approx(1.1 * 8760 * 150, rel=1e-5)
    assert not found.shortfalls


def test_starts_and_part_load_are_paid_for(tmp_path):
    """It runs half of each day at its least load of 0.5 MW, where a MWh costs 40 / 0.25 EUR."""
    engine = ENGINE | {"min_load": 0.5, "min_load_efficiency": 0.25, "start_eur": 30}
    keys = {"technology": {"e": engine}, "units": [{"name": "e", "type": "e", "bus": 1}]}
    case = tiny(tmp_path, chain(0.5), grid={"export_limit_mw": 0.0001}, **keys)
    found = year(with_hours(case, "price", ([10] * 12 + [300] * 12) * 365)).costs_eur
    assert found["fuel"] == pytest.approx(4380 * 0.5 * 160, rel=1e-3)
    assert found["variable_om"] == pytest.approx(365 * 30)


def test_every_day_is_in_the_ledger(tmp_path):
    random = np.random.default_rng(0)
    price, load_pu = random.lognormal(4, 0.8, 8760), random.uniform(0.2, 1, 8760)
    case = with_hours(with_hours(tiny(tmp_path, chain(1.0)), "price", price), "constant", load_pu)
    assert planned(case).chosen.ledger["power_import"] == pytest.approx([price @ load_pu], rel=1e-5)


@pytest.mark.parametrize(("capex_eur_per_kw", "backup"), [(66, True), (68, False)])
def test_a_second_boiler_is_built_if_the_heat_that_it_saves_pays(
    tmp_path, capex_eur_per_kw, backup
):
    """0.8 MW are lost for 3.65 x 24 h a year, at 1000 EUR/MWh: 70,080 EUR.

    That heat is not made, which saves 70.08 x 40 / 0.8 = 3,504 EUR of gas.
    """
    boiler = BOILER | {"failure_rate_per_yr": 3.65, "repair_h": 24}
    case = tiny(
        tmp_path,
        chain(0.1),
        technology={"b": boiler | {"capex_eur_per_kw": capex_eur_per_kw, "lifetime_yr": 1}},
        units=[{"name": "old", "type": "b", "heat_node": "n0"}],
        sites=[{"name": "house", "types": ["b"], "heat_node": "n0"}],
        **heat_line(0.8),
        heat={"local_boiler_efficiency": 0.8},
        **EXACT,
    )
    result = planned(case).chosen
    assert bool(result.plan.builds) == backup
    assert result.ledger["fuel"] == pytest.approx([8760 * 40 - (0 if backup else 3504)])
    assert result.ledger["heat_interruptions"] == pytest.approx([0 if backup else 70_080])
    assert result.ledger["interruptions"] == [0]
    assert result.gap_eur == pytest.approx(0, abs=1)


def overloaded(folder, hours, days=1):
    """The import limit is passed by 0.145 MW while the works draws half of its own peak of 2 MW."""
    case = tiny(
        folder,
        chain(4.0, 2.0),
        grid={"import_limit_mw": 4.855},
        microgrids=[{"name": "works", "bus": 2}],
        loads=[{"bus": 2, "shape": "office"}],
        **EXACT,
    )
    town = [0.5] * 30 + ([1] * hours + [0.5] * (24 - hours)) * days + [0.5]
    return with_hours(with_hours(case, "constant", town), "office", [1, 0.5])


def test_dlc_is_contracted_for_the_need_and_not_for_the_works_own_peak(tmp_path):
    result = planned(overloaded(tmp_path, 4, 40)).chosen
    assert builds(result) == {(1, "contract", "works"): 15}
    assert not result.shortfalls


@pytest.mark.parametrize(("hours", "days"), [(5, 1), (1, 41)])
def test_no_contract_makes_a_call_longer_or_calls_more_frequent(tmp_path, hours, days):
    result = planned(overloaded(tmp_path, hours, days)).chosen
    assert [(s.limit, round(s.size, 3)) for s in result.shortfalls] == [("import limit", 0.145)]


def test_falling_demand_is_planned_for_from_its_first_year(tmp_path):
    """The small line is overloaded at its own load's peak, in the first two years only."""
    net = chain(10.0)
    pp.create_line_from_parameters(net, 0, pp.create_bus(net, 20), 1, 1e-4, 1e-4, 0, 0.92 * MVA)
    pp.create_load(net, 2, 1.0)
    case = tiny(
        tmp_path,
        net,
        economics={"years": 3, "load_growth": -0.05},
        loads=[{"bus": 2, "shape": "office"}],
        conductor={"cable": CABLE | {"lifetime_yr": 40}},
        reconductoring=[{"line": 1, "conductors": ["cable"]}],
        **EXACT,
    )
    case = with_hours(
        with_hours(case, "constant", [1] * 72 + [0.5]), "office", [0.5] * 6010 + [1, 0.5]
    )
    result = planned(case)
    assert builds(result.chosen) == {(1, "cable", "line:1"): 1}
    assert 6010 // 24 in result.feedback.survey.days


def test_a_given_plan_is_priced_though_the_case_does_not_offer_it(tmp_path):
    engine = ENGINE | {"capex_eur_per_kw": 100, "lifetime_yr": 1}
    site = {"name": "yard", "types": ["e"], "bus": 1}
    case = tiny(tmp_path, chain(5.0), 150, technology={"e": engine}, sites=[site], **EXACT)
    plan = Plan.from_rows([{"year": 1, "kind": "chp", "type": "e", "location": "yard", "count": 3}])
    result = planned(case, given=plan).chosen
    assert result.cost_eur == pytest.approx(8760 * (2 * 150 + 3 * 100) + 300_000, rel=1e-5)
    assert (result.plan, result.gap_eur) == (plan, None)
