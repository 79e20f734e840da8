"""Cuts with planes of their own for each heat network."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from dcnep.planner.pricing import tasks
from dcnep.planner.searches.decomposition import decomposition
from dcnep.planner.searches.relaxation import Relaxation
from support.cases import chain, make_case
from support.plans import NO_FAULTS, NO_RESERVE, searched
from support.replays import BOILER, ENGINE, tiny

TOWNS = ("east", "west")


def towns(types, peak_mw, shape):
    """Two heat networks of one node, each with a boiler and a site."""
    return {
        "units": [{"name": t, "type": "boiler", "heat_node": t, "count": 3} for t in TOWNS],
        "heat_customers": [
            {"name": t, "node": t, "peak_mw": peak_mw, "shape": shape, "supply": "connected"}
            for t in TOWNS
        ],
        "sites": [
            {"name": t, "types": types, "bus": bus, "heat_node": t, "max_count": 2}
            for bus, t in enumerate(TOWNS, 1)
        ],
    }


def test_designs_of_two_networks_are_priced_in_a_combination_that_was_never_solved(tmp_path):
    """A MW of CHP burns 100 EUR/h, and spares 70 of power and 50 of the boiler's gas. So it saves
    20 EUR/h, but only up to the 1.5 MW of heat that its network takes."""
    technology = {"boiler": BOILER, "e": ENGINE | {"heat_to_power": 1.0, "cooler": False}}
    keys = towns(["e"], 1.5, "constant") | {"reliability": NO_FAULTS, "heat": NO_RESERVE}
    case = tiny(tmp_path, chain(3.0, 3.0, r_ohm=1e-6), 70, technology=technology, **keys)
    relaxation = searched(case, lambda _: None).relaxation
    solved = [relaxation.points(np.array([[n, n]], float)) for n in (1, 0, 2)]
    for points in solved:
        relaxation.operation_eur(points)
    (point,) = relaxation.points(np.array([[2.0, 0.0]]))
    by_hand_eur = 8760 * (6 * 70 + 3 * 50 - 1.5 * 20)
    assert relaxation.cuts[0][0].below(point) == pytest.approx(by_hand_eur - 8760 * 10, rel=1e-5)
    relaxation.split(solved[0], solved[1:])
    assert relaxation.cuts[0][0].below(point) == pytest.approx(by_hand_eur, rel=1e-5)


def coupled(folder, seed, **planning):
    """The networks meet in losses, a tight line, export, the peak charge and a CO2 cap."""
    random = np.random.default_rng(seed)
    net = chain(*random.uniform(0.3, 0.7, 2), r_ohm=4, x_ohm=2, max_i_ka=0.04)
    return make_case(
        folder,
        net,
        economics={"years": 1, "co2_cap_t_per_yr": 4500 if seed % 2 else 1e6},
        grid={"load_shape": "commercial"},
        series={"price": {"mean": random.uniform(90, 140)}},
        planning={"days": 1, **planning},
        technology={"boiler": BOILER},
        **towns(["chp_330kw", "heat_store_250kw", "chp_120kw"], 1.0, "heat_residential"),
    )


@pytest.mark.parametrize("seed", [0, 1])
def test_a_split_cut_touches_the_relaxed_cost_and_is_nowhere_above_it(tmp_path, seed):
    relaxation = searched(coupled(tmp_path, seed), lambda _: None).relaxation
    random = np.random.default_rng(seed)
    anchor = relaxation.points(random.uniform(0, 2, (1, 6)))
    plans = np.array(list(product(range(3), repeat=6)), float)[random.choice(3**6, 24)]
    points = [relaxation.points(counts[None], k % 2) for k, counts in enumerate(plans)]
    relaxation.split(anchor, points[:6])
    for each in points[6:12]:
        relaxation.add_planes(each)
    (cut,) = relaxation.cuts[0][0].splits
    assert cut.groups == 3  # the networks, and outages at the peak
    assert cut.below(anchor[0]) == pytest.approx(relaxation.operation_eur(anchor), rel=1e-7)
    for each in points:
        assert cut.below(each[0]) <= relaxation.operation_eur(each) + 0.1


class NewWorkers(ThreadPoolExecutor):
    """Each task goes to a worker that has seen none before."""

    def submit(self, task):
        tasks._received.clear()
        return super().submit(pickle.loads(pickle.dumps(task)))


def test_a_split_cut_is_the_same_on_any_worker(tmp_path):
    cuts = []
    for executor in (ThreadPoolExecutor(1), NewWorkers(1)):
        search = searched(coupled(tmp_path, 0), lambda _: None)
        search.evaluator.executor, relaxation = executor, search.relaxation
        first, second, third = (relaxation.points(np.full((1, 6), n)) for n in (0.7, 1.0, 2.0))
        relaxation.operation_eur(first)
        relaxation.split(second, [first])
        relaxation.add_planes(third)
        cuts += relaxation.cuts[0][0].splits
    assert cuts[0].constant_eur == cuts[1].constant_eur
    assert np.array_equal(cuts[0].slopes, cuts[1].slopes)


@pytest.mark.slow
def test_the_master_with_split_cuts_comes_to_the_least_relaxed_cost(tmp_path, monkeypatch):
    """All 81 plans are solved afresh."""
    monkeypatch.setattr("dcnep.planner.searches.decomposition._SMALL_CASE", 0)
    case = coupled(tmp_path, 0, gap=0.002)
    sites = [row.model_copy(update={"types": row.types[:2]}) for row in case.settings.sites]
    case = replace(case, settings=case.settings.model_copy(update={"sites": tuple(sites)}))
    ours = searched(case, decomposition)
    assert ours.relaxation.cuts[0][0].splits
    evaluator, fresh = ours.evaluator, Relaxation(ours.evaluator)
    least_eur = min(
        evaluator.assets_eur(counts)
        + fresh.operation_eur(fresh.points(counts, caution=0))
        + evaluator.interruptions_eur(fresh.least_indices(counts))
        for counts in np.array(list(product(range(3), repeat=4)), float)[:, None]
    )
    assert least_eur * (1 - 5e-4) <= ours.bound_eur <= least_eur * (1 + 1e-7)
