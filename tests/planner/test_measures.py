"""Parallel cables, splits, open points and transformers as listed options: searches and bounds."""

from itertools import product

import numpy as np
import pytest

from dcnep.model.errors import InputError
from dcnep.model.system import System
from dcnep.operation.reliability.enumeration import FaultStudy
from dcnep.planner.networks.grids import Grids
from dcnep.planner.reliability_bound.bound import InterruptionBound
from dcnep.planner.searches.decomposition import decomposition
from dcnep.planner.searches.exhaustive import exhaustive
from dcnep.planner.searches.iaga import iaga
from dcnep.planner.space import DecisionSpace
from dcnep.scenarios.plannable import check_plannable
from support.plans import searched
from support.replays import short, tiny
from support.villages import village

CABLE = ["lv_cable_150"]
LINES = {
    "parallel_lines": [{"line": 0, "conductors": CABLE}],
    "reconductoring": [{"line": 0, "conductors": CABLE}],
    "feeder_splits": [{"line": 1, "conductors": CABLE}],
    "open_points": [{"closes": "line:5", "opens": "line:2", "switches": ["lv_link"]}],
}
STATION = {
    "transformer_upgrades": [{"trafo": 0, "sizes": ["mv_lv_400kva", "mv_lv_400kva_regulated"]}],
    "second_transformers": [{"trafo": 0, "sizes": ["mv_lv_400kva", "mv_lv_400kva_regulated"]}],
}


def grown(folder, factor, **keys):
    net = village()
    net.load["p_mw"] *= factor
    return short(tiny(folder, net, **keys), 24)


def plans(search):
    every = (np.array([x], float) for x in product(*(range(int(n) + 1) for n in search.most)))
    return [counts for counts in every if not search.rules.broken(counts)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "offers", [LINES, STATION | {"feeder_splits": LINES["feeder_splits"]}], ids=["lines", "station"]
)
def test_all_searches_agree_and_no_cut_is_above_a_true_price(tmp_path, offers):
    case = grown(tmp_path, 1.5, planning={"gap": 0}, grid={"vm_min_pu": 0.92}, **offers)
    full = searched(case, exhaustive)
    assert full.price.keeps_limits
    assert full.best.any()
    search = searched(case, decomposition, full.evaluator)
    for other in (search, searched(case, iaga, full.evaluator)):
        assert other.best_eur == pytest.approx(full.best_eur, rel=1e-6)
    assert search.bound_eur <= full.price.money_eur + 0.01
    relaxation = search.relaxation
    for counts in plans(search):
        ((priced,),), points = full.evaluator.operate(counts), relaxation.points(counts, caution=0)
        least_eur = relaxation.operation_eur(points) - relaxation.credit_eur(points)
        assert priced.shortfalls or least_eur <= priced.money_eur * (1 + 1e-3)


def test_transformers_in_parallel_are_both_regulated_or_neither(tmp_path):
    """No second, beside any of three; a plain one beside two; a regulated one beside one."""
    search = searched(grown(tmp_path, 1, **STATION), lambda _: None)
    assert len(plans(search)) == 3 + 2 + 1


def test_the_bound_on_interruptions_is_below_their_enumeration_for_every_plan(tmp_path):
    second = [{"trafo": 0, "sizes": ["mv_lv_400kva"]}]
    case = grown(tmp_path, 0.3, **LINES | {"reconductoring": [], "second_transformers": second})
    space, study = DecisionSpace(case, Grids(case)), FaultStudy(case)
    bound, shares = InterruptionBound(case, 1, space.keys), []
    for counts in map(np.array, product((0.0, 1.0), repeat=len(space.keys))):
        true_eur = study.evaluate(System(case, 1, space.standing(counts))).ensc
        shares.append(bound.evaluate(counts).ensc / true_eur)
    assert max(shares) <= 1 + 1e-6
    assert shares[0] == pytest.approx(1)


def test_an_open_point_off_the_loop_is_refused(tmp_path):
    case = grown(tmp_path, 1, open_points=[{"opens": "line:2", "switches": ["lv_link"]}])
    with pytest.raises(InputError, match="would not leave the grid radial"):
        check_plannable(case)
