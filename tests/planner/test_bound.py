"""What the lower bound covers, and when a search goes on."""

from itertools import product

import numpy as np
import pandapower as pp
import pytest

from dcnep.planner.pricing.feedback import ReplayFeedback
from dcnep.planner.pricing.survey import YearSurvey
from dcnep.planner.searches.decomposition import decomposition
from dcnep.planner.searches.search import Search
from support.cases import chain, make_case
from support.plans import NO_FAULTS, builds, planned, searched
from support.replays import BOILER, ENGINE, heat_line, tiny, with_hours

MVA = 1 / 20 / 3**0.5
EXACT = {"reliability": NO_FAULTS, "planning": {"gap": 0}}
CABLE = {"r_ohm_per_km": 1e-4, "x_ohm_per_km": 1e-4, "max_i_ka": 10 * MVA}
CABLE |= {"capex_eur_per_km": 1e4, "lifetime_yr": 1}


def entangled(folder, seed):
    """Lossy lines with tight limits, a seller, units, and a feeder that loads another line."""
    random = np.random.default_rng(seed)
    net = chain(*random.uniform(0.2, 0.9, 3), r_ohm=random.uniform(2, 5), x_ohm=2)
    net.line.loc[2, "max_i_ka"] = random.uniform(0.9, 1.5) * MVA
    pp.create_line_from_parameters(net, 0, pp.create_bus(net, 20), 1, 3, 2, 0, 3 * MVA)
    pp.create_load(net, 4, 0.5)
    feeder = {"name": "f", "from_bus": 4, "to_bus": 3, "length_km": 1, "opens": 2}
    return make_case(
        folder,
        net,
        economics={"years": 1},
        grid={"load_shape": "commercial", "vm_min_pu": 0.95, "vm_max_pu": 1.015},
        series={"price": {"mean": random.uniform(90, 160)}},
        planning={"days": 1},
        technology={
            "own": ENGINE | {"size_mw": 3, "efficiency": 0.6},
            "chp_1mw": {"heat_to_power": 0},
        },
        units=[{"name": "own", "type": "own", "owner": "works"}],
        microgrids=[
            {"name": "works", "bus": 3, "export_limit_mw": 0.1, "buyers": [1, 2, 4]}
            | {"controllable_share": 0}
        ],
        sites=[
            {"name": "far", "types": ["chp_1mw"], "bus": 2, "max_count": 2},
            {"name": "end", "types": [str(random.choice(["pv_1mw", "battery_1mw"]))], "bus": 3},
        ],
        feeders=[feeder | {"conductors": ["cable_95"]}],
        reconductoring=[{"line": line, "conductors": ["cable_240"]} for line in (1, 3)],
    )


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_no_cut_less_its_credit_is_above_the_true_price_of_any_plan(tmp_path, seed):
    search = searched(entangled(tmp_path, seed), lambda _: None)
    evaluator, relaxation = search.evaluator, search.relaxation
    plans = [np.array([x], float) for x in product(*(range(int(n) + 1) for n in search.most))]
    for counts in plans:
        relaxation.operation_eur(relaxation.points(counts, caution=0))
    points = [relaxation.points(counts, caution=0) for counts in plans]
    for anchor in points[:: len(points) // 3]:
        relaxation.split(anchor, points[::5])
    cuts, slack_pu = relaxation.cuts[0][0], []
    for counts in plans:
        ((priced,),), (point,) = evaluator.operate(counts), relaxation.points(counts, caution=0)
        if not priced.shortfalls:
            heights = (
                cuts.intercepts + cuts.slopes @ point - [c.at(counts[0]) for c in cuts.credits]
            )
            split = (s.below(point) - s.prices.credit.at(counts[0]) for s in cuts.splits)
            slack_pu.append(1 - max(*heights, *split) / priced.money_eur)
    assert len(slack_pu) > 20
    assert min(slack_pu) >= -1e-9
    assert slack_pu[0] == pytest.approx(0, abs=1e-9)  # with nothing built, nothing is relaxed


def test_the_bound_covers_a_plan_that_keeps_a_rating_without_its_margin(tmp_path):
    """The engine would leave the line at 99.5 %, so the plan takes the cable."""
    case = tiny(
        tmp_path,
        chain(2.99, max_i_ka=2 * MVA),
        100,
        technology={"e": ENGINE | {"capex_eur_per_kw": 1, "lifetime_yr": 1}},
        sites=[{"name": "yard", "types": ["e"], "bus": 1}],
        conductor={"cable": CABLE},
        reconductoring=[{"line": 0, "conductors": ["cable"]}],
        **EXACT,
    )
    result = planned(case).chosen
    assert builds(result) == {(1, "cable", "line:0"): 1}
    assert result.gap_eur == pytest.approx(10_000 - 1000, abs=20)


def test_a_reserve_that_the_baseline_lacks_is_not_in_the_bound(tmp_path):
    """The boiler has 2 % to spare, and only an electric one can make that 5 %."""
    spare = {"kind": "electric_boiler", "size_mw": 1, "capex_eur_per_kw": 7, "lifetime_yr": 1}
    case = tiny(
        tmp_path,
        chain(0.1),
        200,
        technology={"boiler": BOILER, "spare": spare},
        units=[{"name": "old", "type": "boiler", "heat_node": "n0"}],
        sites=[{"name": "house", "types": ["spare"], "bus": 1, "heat_node": "n0"}],
        **heat_line(0.98),
        **EXACT,
    )
    result = planned(case)
    assert result.chosen.cost_eur - result.baseline.cost_eur == pytest.approx(7000)
    assert result.chosen.bound_eur == pytest.approx(result.baseline.cost_eur)
    assert "not like for like" in result.notes[0]


def lumpy(folder, **keys):
    """Engines that pay, at 1.5 MW of load behind a 1.6 MVA line. Another 100 MW are bought."""
    engine = ENGINE | {"capex_eur_per_kw": 100, "lifetime_yr": 1}
    net = chain(1.5, 0.0)
    pp.create_line_from_parameters(net, 0, pp.create_bus(net, 20), 1, 1e-6, 1e-4, 0, 100)
    pp.create_load(net, 3, 100.0)
    net.line.loc[0, "max_i_ka"] = 1.6 * MVA
    site = {"name": "yard", "types": ["e"], "bus": 1, "max_count": 4}
    keys = {"technology": {"e": engine}, "sites": [site], "reliability": NO_FAULTS} | keys
    return tiny(folder, net, 150, **keys)


def test_the_gap_on_the_assets_keeps_the_search_going(tmp_path):
    """The line takes 3.1 engines. The LP's 0.1 is small beside the total, but not the assets."""
    loose, tight = (
        searched(lumpy(tmp_path, planning={"asset_gap": share}), decomposition)
        for share in (10, 0.01)
    )
    assert loose.gap_eur > 0.05 * loose.price.assets_eur
    assert tight.gap_eur <= 0.01 * tight.price.assets_eur


def test_a_limit_that_no_plan_can_keep_does_not_end_the_search_early(tmp_path):
    """Its penalty is a thousand times the money, and must not be what the gap is a share of."""
    boiler = {"name": "old", "type": "boiler", "heat_node": "n0"}
    engine = ENGINE | {"capex_eur_per_kw": 100, "lifetime_yr": 1}
    site = {"name": "yard", "types": ["e"], "bus": 1, "max_count": 3}
    keys = {"technology": {"boiler": BOILER, "e": engine}, "units": [boiler], "sites": [site]}
    result = planned(tiny(tmp_path, chain(5.0), 150, **keys, **heat_line(9.0))).chosen
    assert result.breaks_limits
    assert builds(result) == {(1, "e", "yard"): 3}
    assert abs(result.gap) < 0.01


def test_a_wrong_bound_shows(tmp_path, monkeypatch):
    real = Search.raise_bound
    monkeypatch.setattr(Search, "raise_bound", lambda self, eur, c: real(self, eur + 500, c))
    result = planned(tiny(tmp_path, chain(1.0), **EXACT)).chosen
    assert result.gap_eur == pytest.approx(-500, abs=0.1)


def test_a_day_on_which_the_plan_breaks_a_limit_is_added(tmp_path):
    net = chain(2.0, 1.0)
    net.line.loc[1, "max_i_ka"] = 0.8 * MVA
    keys = {"conductor": {"cable": CABLE}, "reconductoring": [{"line": 1, "conductors": ["cable"]}]}
    case = tiny(tmp_path, net, loads=[{"bus": 2, "shape": "office"}], **keys, **EXACT)
    case = with_hours(with_hours(case, "constant", [1, 0.2]), "office", [0.5] * 5000 + [1, 0.5])
    result = planned(case, feedback=ReplayFeedback(YearSurvey([0.0] * case.hours, frozenset())))
    assert result.feedback.days == {5000 // 24}
    assert builds(result.chosen) == {(1, "cable", "line:1"): 1}


def test_days_are_added_while_they_misjudge_the_saving(tmp_path):
    """All days have the same prices, but in an order that gives a battery one cycle, or twelve."""
    once, often = [10] * 12 + [90] * 12, [10, 90] * 12
    cell = {"kind": "battery", "size_mw": 1, "energy_mwh": 1, "round_trip": 1}
    cell |= {"capex_eur_per_kw": 10, "lifetime_yr": 1}
    site = {"name": "yard", "types": ["cell"], "bus": 1}
    case = tiny(tmp_path, chain(0.01), technology={"cell": cell}, sites=[site], **EXACT)
    prices = np.ravel([often if day % 5 == 2 else once for day in range(365)])
    result = planned(with_hours(case, "price", prices))
    saving_eur = result.baseline.cost_eur - result.chosen.cost_eur
    assert saving_eur == pytest.approx(80 * (73 * 12 + 292) - 10_000, rel=1e-4)
    assert result.feedback.refinement.more_days
    assert not result.notes
