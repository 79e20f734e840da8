"""Whole modules in the price of a plan: beside branch and bound, and beside the replay."""

import numpy as np
import pytest

from dcnep.model.system import System
from dcnep.operation.dispatch.margins import Margins
from dcnep.operation.lp.integrality import solve_exactly
from dcnep.planner.networks.grids import Grids
from dcnep.planner.pricing.all_days import AllDays
from dcnep.planner.pricing.periods import real_hours
from dcnep.planner.pricing.schedule.commitment import commit
from dcnep.planner.pricing.trades import Market
from dcnep.planner.pricing.years import OwnYear
from dcnep.scenarios.inputs import open_case, open_plan
from support import ROOT
from support.cases import chain
from support.replays import ENGINE, heat_line, replayed, tiny, with_hours

TIMED = ENGINE | {"min_load": 0.5, "start_eur": 10, "min_up_h": 2, "min_down_h": 2}


@pytest.mark.parametrize("seed", range(4))
def test_the_rounding_keeps_the_peak_and_costs_within_a_percent_of_the_best(tmp_path, seed):
    """Two kinds of engine follow the load between the prices of import and export."""
    random = np.random.default_rng(seed)
    case = tiny(
        tmp_path,
        chain(4.0),
        prices={"network_eur_per_mwh": 30, "peak_eur_per_kw_yr": 120},
        technology={"small": TIMED, "large": TIMED | {"size_mw": 2}},
        units=[{"name": name, "type": name, "bus": 1} for name in ("small", "large")],
    )
    daily = np.tile(np.sin(np.pi * np.arange(24) / 24), 3)
    case = with_hours(case, "constant", 0.3 + 0.5 * daily + random.uniform(0, 0.2, 72))
    case = with_hours(case, "price", 40 + 50 * daily + random.uniform(0, 20, 72))
    year = OwnYear(System(case, 1, {}), Grids(case).limits({}), Margins())
    rounded, exact = (year.model(Market(real_hours(case, 1, np.arange(72)))) for _ in range(2))
    for model in (rounded, exact):
        model.charge_peak(year_share=72 / 8760)
        model.solve()
    peak_mw, on = rounded.value(rounded.grid.import_mw).max(), np.r_[*rounded.program.integers]
    assert rounded.program.x[on] != pytest.approx(rounded.program.x[on].round())
    commit(rounded, peak_mw)
    solve_exactly(exact.program)
    assert rounded.program.x[on] == pytest.approx(rounded.program.x[on].round())
    assert rounded.value(rounded.grid.import_mw).max() <= peak_mw + 1e-5
    assert 0.9999 <= rounded.program.objective / exact.program.objective <= 1.01


def test_calls_that_only_whole_modules_need_are_counted_too(tmp_path):
    """Once a day the import must fall by 0.05 MW. A part of the engine could do that, but its
    least load is more than the grid takes. So DLC does, until its 40 calls are used up."""
    case = tiny(
        tmp_path,
        chain(0.3),
        grid={"import_limit_mw": 0.25, "export_limit_mw": 0.0001},
        planning={"loading_margin_pu": 0},
        technology={"e": ENGINE | {"min_load": 0.9}},
        units=[{"name": "e", "type": "e", "bus": 1}],
        microgrids=[{"name": "works", "bus": 1, "dlc_mw": 0.1, "controllable_share": 1}],
    )
    case = with_hours(case, "constant", ([0.5] * 12 + [1] + [0.5] * 11) * 60)
    found = AllDays(case, 1).year({}).forecast
    assert found.costs_eur["dlc_energy"] == pytest.approx(40 * 0.05 * 250, rel=0.05)
    assert [each.limit for each in found.shortfalls] == ["import limit"]


def test_a_networks_only_engine_is_priced_as_it_is_replayed(tmp_path):
    """Demand falls below its least load each night, so the cooler takes the rest."""
    engine = TIMED | {"heat_to_power": 1, "cooler": True, "min_load_efficiency": 0.35}
    case = tiny(
        tmp_path,
        chain(2.0),
        technology={"e": engine},
        units=[{"name": "e", "type": "e", "bus": 1, "heat_node": "n0"}],
        **heat_line(0.8),
    )
    case = with_hours(case, "constant", ([0.3] * 8 + [1] * 16) * 3)
    case = with_hours(case, "price", ([30] * 12 + [150] * 6 + [60] * 6) * 3)
    result = replayed(case, 72)
    assert result.costs_eur["fuel"] == pytest.approx(result.planned_eur["fuel"], rel=0.01)
    assert sum(result.costs_eur.values()) == pytest.approx(
        sum(result.planned_eur.values()), rel=0.01
    )


def test_half_of_the_calls_are_kept_for_what_only_they_can_do(tmp_path):
    """Each day 0.05 MW too many are drawn for an hour. A call mends that for 12.50 EUR, and the
    engine for more. On day 50 it takes both, so one of the four calls must be left."""
    case = tiny(
        tmp_path,
        chain(2.0),
        grid={"import_limit_mw": 1},
        planning={"loading_margin_pu": 0},
        dlc={"max_calls_per_yr": 4},
        technology={"e": ENGINE | {"size_mw": 0.5, "min_load": 1, "efficiency": 0.2}},
        units=[{"name": "e", "type": "e", "bus": 1}],
        microgrids=[{"name": "works", "bus": 1, "dlc_mw": 0.2, "controllable_share": 1}],
    )
    days = [[0.4] * 12 + [0.775 if day == 50 else 0.525] + [0.4] * 11 for day in range(52)]
    case = with_hours(case, "constant", np.ravel(days))
    run = replayed(case, 52 * 24)
    assert run.system.index[run.system.dlc_mw > 1e-6].tolist() == [12, 36, 50 * 24 + 12]
    assert not run.system.shed_mw.any()
    assert not AllDays(case, 1).year({}).forecast.shortfalls


def test_scarce_calls_still_lower_the_peak(tmp_path):
    """All four calls, of 4 h each, take 0.2 MW off the only four peaks of 2 MW."""
    case = tiny(
        tmp_path,
        chain(2.0),
        prices={"peak_eur_per_kw_yr": 120},
        dlc={"max_calls_per_yr": 4},
        microgrids=[{"name": "works", "bus": 1, "dlc_mw": 0.2, "controllable_share": 1}],
    )
    case = with_hours(case, "constant", ([0.5] * 10 + [1] * 4 + [0.5] * 10) * 4)
    found = AllDays(case, 1).year({}).forecast
    assert found.costs_eur["peak_charge"] == pytest.approx(1.8 * 120_000, rel=1e-4)


@pytest.mark.slow
def test_no_day_of_a_winter_is_rounded_above_the_peak():
    """On some of these days the quick dive ends above it."""
    case = open_case("bus123")
    standing = open_plan(case, ROOT / "benchmarks/plans/bus123.csv").standing(2)
    year = OwnYear(System(case, 2, standing), Grids(case).limits(standing), Margins())
    model = year.model(Market(real_hours(case, 2, np.arange(28 * 24))))
    model.charge_peak(year_share=28 / 365)
    model.solve()
    peak_mw = model.value(model.grid.import_mw).max()
    commit(model, peak_mw)
    assert model.value(model.grid.import_mw).max() <= peak_mw + 1e-4
