"""Heat networks designed as trees. Tiny networks are treated as large ones here."""

import runpy

import networkx as nx
import numpy as np
import pytest

from dcnep.model.errors import NoPlanError
from dcnep.model.io.case.plan_file import plan_table
from dcnep.planner.heat_trees import routes
from dcnep.planner.heat_trees.directed_cuts import violated_cuts
from dcnep.planner.heat_trees.forest import Forest
from dcnep.planner.networks.pipe_sizes import offered_sizes
from dcnep.planner.searches.decomposition import decomposition
from dcnep.planner.searches.exhaustive import exhaustive
from dcnep.planner.searches.iaga import iaga
from dcnep.planner.searches.master import Master
from dcnep.planner.searches.moves import PipeFitter
from dcnep.scenarios.inputs import open_case
from support import reference
from support.cases import chain, make_case
from support.plans import NO_FAULTS, builds, planned, searched
from support.replays import BOILER, PIPE, tiny


@pytest.fixture(autouse=True)
def every_network_is_large(monkeypatch):
    monkeypatch.setattr(routes, "MOST_ROUTES_WITH_SIZE_OPTIONS", 0)


def size(capacity_mw, eur_per_m):
    """Eq. 11 at 1 m/s and 30 K. It lasts a year, so that its price is its yearly cost."""
    diameter_m = (4 / np.pi * capacity_mw * 1e6 / (977.8 * 4186 * 30)) ** 0.5
    own = {"diameter_m": diameter_m, "max_velocity_m_per_s": 1, "capex_eur_per_m": eur_per_m}
    return PIPE | own | {"lifetime_yr": 1}


def route(name, length_m, **more):
    """`a-b` runs from a to b."""
    ends = dict(zip(("from_node", "to_node"), name.split("-"), strict=True))
    sizes = {} if "existing" in more else {"options": ["small", "medium", "large"]}
    return {"name": name, "length_m": length_m, **ends, **sizes, **more}


def customer(node, peak_mw, supply="required"):
    return {"name": node, "node": node, "peak_mw": peak_mw, "shape": "constant", "supply": supply}


def district(folder, pipes, customers, plants_mw=None, markup=0.0, **keys):
    """Connecting saves only the markup: 8760 / 0.8 = 10,950 times itself for each MW."""
    heat = {"cold_supply_degc": 80, "warm_supply_degc": 80, "return_degc": 50, "reserve": 0}
    heat |= {"connection_eur_per_kw": 0, "local_boiler_eur_per_kw": 0}
    heat |= {"local_boiler_efficiency": 0.8, "local_gas_markup_eur_per_mwh": markup}
    return tiny(
        folder,
        chain(0.1),
        heat=heat,
        reliability=NO_FAULTS | {"pipe_failure_rate_per_km_yr": 0},
        planning={"gap": 0},
        pipe={"small": size(1, 300), "medium": size(2.1, 400), "large": size(6, 500)},
        technology={"boiler": BOILER},
        units=[
            {"name": f"boiler_{node}", "type": "boiler", "heat_node": node, "count": mw}
            for node, mw in (plants_mw or {"p": 6}).items()
        ],
        heat_pipes=pipes,
        heat_customers=customers,
        **keys,
    )


def pipes_of(case):
    """{route: (year, size)} of the plan, which must keep all limits and lie above its bound."""
    chosen = planned(case).chosen
    assert not chosen.shortfalls
    assert chosen.gap_eur >= 0
    return {place: (year, kind) for year, kind, place in builds(chosen) if "-" in place}


STAR = [
    *(route(name, 100) for name in ("p-a", "p-b", "a-b")),
    *(route(name, 55) for name in ("p-j", "j-a", "b-j")),
    route("j-nowhere", 10),
]
PAIR = [customer("a", 0.9), customer("b", 0.9)]


def test_two_customers_share_a_trunk_through_a_junction(tmp_path):
    """55 m * (400 + 2 * 300) = 55,000 EUR, against 60,000 for a small pipe to each."""
    laid = pipes_of(district(tmp_path, STAR, PAIR))
    assert laid == {"p-j": (1, "medium"), "j-a": (1, "small"), "b-j": (1, "small")}


def test_a_choice_can_forbid_the_size_that_the_flow_asks_for(tmp_path):
    """With a large trunk the star costs 60,500 EUR."""
    choices = [{"location": "p-j", "type": "medium", "at_most": 0}]
    laid = pipes_of(district(tmp_path, STAR, PAIR, choices=choices))
    assert laid == {"p-a": (1, "small"), "p-b": (1, "small")}


def test_a_choice_can_force_a_dead_end(tmp_path):
    choices = [{"location": "j-nowhere", "at_least": 1}]
    laid = pipes_of(district(tmp_path, STAR, PAIR, choices=choices))
    assert set(laid) == {"p-j", "j-a", "b-j", "j-nowhere"}


def test_dead_ends_and_needless_sizes_are_not_offered(tmp_path):
    pipes = [route("p-j", 50), route("j-a", 50), route("j-b", 50), route("j-nowhere", 10)]
    case = district(tmp_path, pipes, [customer("a", 0.5), customer("b", 1.5)])
    assert offered_sizes(case, {"p"}) == {
        "p-j": ("small", "medium", "large"),
        "j-a": ("small",),
        "j-b": ("small", "medium"),
    }


@pytest.mark.parametrize(("markup", "pipes"), [(2.3, 0), (2.4, 3)])
def test_a_street_is_connected_if_its_customers_pay_for_it_together(tmp_path, markup, pipes):
    """100 * 400 + 20 * 300 = 46,000 EUR, against 1.8 * 10,950 = 19,710 times the markup.

    One customer alone would cost 33,000 EUR and save half as much.
    """
    street = [route("p-j", 100), route("j-a", 10), route("j-b", 10)]
    customers = [customer(node, 0.9, "optional") for node in "ab"]
    assert len(pipes_of(district(tmp_path, street, customers, markup=markup))) == pipes


def test_a_pipe_is_sized_once_for_the_flow_of_its_last_year(tmp_path):
    economics = {"years": 2, "heat_growth": 0.5}
    case = district(tmp_path, [route("p-a", 100)], [customer("a", 0.9)], economics=economics)
    assert pipes_of(case) == {"p-a": (1, "medium")}


def test_an_old_pipe_is_replaced_when_it_becomes_too_small(tmp_path):
    """It carries 0.8 MW, and then 1.2 MW."""
    pipes = [route("p-a", 100, existing="small", options=["medium", "large"]), route("a-b", 50)]
    customers = [customer("a", 0.4, "connected"), customer("b", 0.4)]
    case = district(tmp_path, pipes, customers, economics={"years": 2, "heat_growth": 0.5})
    assert pipes_of(case) == {"a-b": (1, "small"), "p-a": (2, "medium")}


def test_an_old_pipe_that_is_full_takes_only_the_customer_who_fits(tmp_path):
    pipes = [route("p-j", 100, existing="small"), route("j-a", 10), route("j-b", 10)]
    customers = [customer("a", 0.6, "optional"), customer("b", 0.7, "optional")]
    assert pipes_of(district(tmp_path, pipes, customers, markup=10)) == {"j-b": (1, "small")}


def test_two_plants_feed_one_customer_whom_neither_can_serve(tmp_path):
    """Of 2.9 MW, the near plant gives 2 MW, so that the long pipe can be small."""
    pipes = [route("p-a", 50), route("a-q", 200)]
    case = district(tmp_path, pipes, [customer("a", 2.9)], {"p": 2, "q": 2})
    assert pipes_of(case) == {"p-a": (1, "medium"), "a-q": (1, "small")}


def test_the_budget_spreads_a_network_over_the_years(tmp_path):
    """Each pipe costs 30,000 EUR. The larger customer saves more, so it comes first."""
    customers = [customer("a", 0.9, "optional"), customer("b", 0.8, "optional")]
    economics = {"years": 2, "budget_eur_per_yr": 35_000}
    pipes = [route("p-a", 100), route("p-b", 100)]
    case = district(tmp_path, pipes, customers, markup=10, economics=economics)
    assert pipes_of(case) == {"p-a": (1, "small"), "p-b": (2, "small")}


def test_a_required_customer_whom_no_plant_can_reach_is_named(tmp_path):
    pipes = [route("p-a", 100), route("b-c", 100)]
    site = {"name": "yard", "types": ["boiler"], "heat_node": "c"}
    choices = [{"location": "yard", "at_most": 0}]
    case = district(tmp_path, pipes, PAIR, sites=[site], choices=choices)
    with pytest.raises(NoPlanError, match=r"b \(a pipe or plant to serve it\)"):
        planned(case)


def test_a_pipe_that_no_size_makes_large_enough_is_named(tmp_path):
    case = district(tmp_path, [route("p-a", 100, options=["small"])], [customer("a", 1.5)])
    (missed,) = planned(case).chosen.shortfalls
    assert (missed.element, missed.limit) == ("pipe:p-a", "capacity")
    assert missed.size == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize("method", [iaga, exhaustive])
def test_the_other_searches_find_the_star_too(tmp_path, method):
    pipes = [each | {"options": ["small", "medium"]} for each in STAR[2:]]
    search = searched(district(tmp_path, pipes, PAIR), method)
    standing = search.evaluator.space.standing(search.best[0])
    assert {key.location for key in standing} == {"p-j", "j-a", "b-j", "a", "b"}


def test_sums_behind_each_node_are_those_of_its_descendants():
    random = np.random.default_rng(0)
    ends = np.array([(random.integers(node), node) for node in range(1, 40)])
    forest = Forest(40, random.permuted(ends, axis=1), np.ones(39, dtype=bool), np.array([0]))
    tree, values = nx.DiGraph(ends.tolist()), random.random(40)
    expected = [values[[node, *nx.descendants(tree, node)]].sum() for node in range(40)]
    assert forest.behind(values) == pytest.approx(expected)


def test_a_loop_that_feeds_itself_is_cut_off():
    """The root, node 4, enters 0. Only 0.2 of a pipe leads on to the loop 1, 2, 3."""
    tail, head = np.array([(4, 0), (0, 1), (1, 2), (2, 3), (3, 1)]).T
    laid = np.array([1, 0.2, 1, 0.8, 0.8])
    ((node, inside),) = violated_cuts(tail, head, laid, np.array([1, 1, 1, 0.8]))
    assert (node, inside.tolist()) == (1, [False, True, True, True])


def random_town(folder, seed):
    """Twelve nodes with loops, two sites, an old network and customers of two shapes."""
    random = np.random.default_rng(seed)
    links = {(int(random.integers(node)), node) for node in range(1, 12)}
    links |= {tuple(sorted(random.choice(12, 2, replace=False).tolist())) for _ in range(3)}
    pipes = [
        {"name": f"{a}-{b}", "from_node": f"n{a}", "to_node": f"n{b}"}
        | {"length_m": random.uniform(30, 400)}
        | ({"existing": "DN65", "options": ["DN100"]} if (a, b) == (0, 1) else {})
        for a, b in sorted(links)
    ]
    shapes = ("heat_residential", "constant")
    customers = [
        {"name": f"c{k}", "node": f"n{k}", "peak_mw": random.uniform(0.05, 0.5)}
        | {"shape": shapes[k % 2], "supply": "connected" if k == 1 else "optional"}
        for k in (1, 3, 4, 6, 8, 9, 10)
    ]
    types = ["chp_250kw", "boiler_500kw", "heat_store_250kw"]
    return make_case(
        folder,
        chain(1.0, 1.0),
        economics={"years": 2, "heat_growth": 0.05},
        series={"price": {"mean": random.uniform(80, 140)}},
        heat={"spare_mw": 0.1 * (seed % 2)},
        planning={"days": 2},
        units=[{"name": "old", "type": "boiler_500kw", "heat_node": "n0", "count": 2}],
        sites=[
            {"name": f"s{k}", "types": types, "bus": bus, "heat_node": f"n{k}", "max_count": 2}
            for bus, k in ((1, 0), (2, 11))
        ],
        heat_pipes=pipes,
        heat_customers=customers,
    )


def random_plans(search, random):
    """Fitted trees over random routes, some with other sizes than their flows ask for."""
    space, fit = search.evaluator.space, PipeFitter(search).fit
    while True:
        counts = np.zeros(space.shape)
        for gene in (gene for gene in space.genes if random.random() < 0.6):
            j = random.choice(gene)
            counts[random.choice(2, p=[0.8, 0.2]) :, j] = random.integers(1, space.most[j] + 1)
        counts = fit(counts)
        for gene in (gene for gene in space.genes if random.random() < 0.1):
            counts[:, gene] = np.roll(counts[:, gene], 1, axis=1)
        if not search.rules.broken(counts):
            yield counts


@pytest.mark.parametrize("seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in (1, 2, 3))])
def test_the_master_with_all_its_cuts_lies_below_every_plans_price(tmp_path, monkeypatch, seed):
    masters, made = [], Master.__init__
    monkeypatch.setattr(Master, "__init__", lambda *both: masters.append(both[0]) or made(*both))
    search = searched(random_town(tmp_path, seed), decomposition)
    (master,), plans = masters, random_plans(search, np.random.default_rng(seed))
    master.aim(caution=1, hopeful=True)
    for counts in (search.best, *(next(plans) for _ in range(8))):
        price = search.evaluator.price(counts, search.rules)
        search.relaxation.operation_eur(search.relaxation.points(counts))
        master.program.set_bounds(master.counts.ravel(), counts.ravel(), counts.ravel())
        most_eur = price.money_eur + price.penalty_eur(1) + search.relaxation.overcount_eur(counts)
        assert master.solve_relaxed().bound_eur <= most_eur * (1 + 1e-7)
        assert search.bound_eur <= most_eur


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_trees_and_size_options_keep_to_each_others_bounds(tmp_path, monkeypatch, seed):
    """Size options offer four sizes on a route, and trees all, so only one bound covers both."""
    case = random_town(tmp_path, seed)
    trees = searched(case, decomposition)
    monkeypatch.setattr(routes, "MOST_ROUTES_WITH_SIZE_OPTIONS", 100)
    options = searched(case, decomposition)
    assert trees.bound_eur <= options.price.money_eur
    assert trees.best_eur <= options.best_eur * (1 + case.settings.planning.gap)


@pytest.mark.slow
def test_a_village_earns_nearly_its_proven_best(tmp_path):
    """17,046 EUR a year, by topotherm's model of the same streets and buildings."""
    towns = reference("towns")
    problem = runpy.run_path(str(towns / "design_problem.py"))
    case = open_case(problem["write_case"](tmp_path, towns / "heat_200", 140), None)
    plan = plan_table(planned(case).chosen.plan)
    assert problem["profit"](towns / "heat_200", plan, 140) >= 0.95 * 17_046
