"""The operating model on cases small enough to work out by hand."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from dcnep.model.conditions import conditions
from dcnep.model.system import System
from dcnep.operation.dispatch.dispatcher import AnnualTargets, Dispatcher, InitialState
from dcnep.operation.dispatch.horizon import Horizon, available_state
from dcnep.operation.dispatch.units import add_unit
from dcnep.operation.lp.integrality import search_below
from dcnep.operation.lp.program import INF, Amount, Program, value
from dcnep.physics.grid import Grid
from support.cases import chain
from support.replays import BOILER, ENGINE, heat_line, tiny, with_hours

MODES = pytest.mark.parametrize("mode", ["fast", "exact"])
BATTERY = {"kind": "battery", "size_mw": 1.0, "energy_mwh": 1.0, "round_trip": 0.81}


def schedule(case, hours, **present):
    system = System(case, 1, {})
    dispatcher = Dispatcher(system, Grid(system.net), AnnualTargets())
    dispatcher.open_day(conditions(case, 1, np.arange(hours)), {})
    return dispatcher.schedule(0, InitialState(**present))


def unit(name, **place):
    return {"name": name, "type": name, **place}


@MODES
def test_a_full_battery_earns_nothing_at_a_negative_price(tmp_path, mode):
    """Charging and discharging at once would burn 0.19 MWh and earn 19 EUR."""
    keys = {"technology": {"store": BATTERY}, "units": [unit("store", bus=1)]}
    case = tiny(tmp_path, chain(0.0), price=-100, operation={"mode": mode}, **keys)
    day = schedule(case, 1, level_mwh={"store": 1.0})
    assert day.p_mw[0, 0] == 0
    assert day.cost_eur == pytest.approx(0, abs=1e-6)


@MODES
def test_a_full_heat_store_is_no_cooler(tmp_path, mode):
    tank = {"kind": "heat_store", "size_mw": 10.0, "energy_mwh": 1.0, "round_trip": 0.81}
    keys = {
        "technology": {"chp": ENGINE | {"heat_to_power": 1.0}, "tank": tank, "boiler": BOILER},
        "units": [
            unit("chp", bus=1, heat_node="n"),
            *(unit(n, heat_node="n") for n in ("tank", "boiler")),
        ],
    }
    case = tiny(tmp_path, chain(2.0), price=1000, operation={"mode": mode}, **keys)
    assert schedule(case, 1, level_mwh={"tank": 1.0}).p_mw[0, 0] == pytest.approx(0, abs=1e-8)


def test_a_days_weight_scales_its_cost_and_not_its_length(tmp_path):
    case = tiny(tmp_path, chain(0.0), technology={"store": BATTERY}, units=[unit("store", bus=1)])
    horizon = replace(
        Horizon.ahead(case, 1, conditions(case, 1, np.arange(24))), weight=np.full(24, 365.0)
    )
    program = Program()
    unit_model = add_unit(program, horizon, available_state(horizon, System(case, 1, {}).units[0]))
    p_mw = np.r_[-1.0, np.zeros(23)]
    program.rows(24, p_mw, p_mw, unit_model.p_mw)
    program.add_cost("power", unit_model.p_mw, -50 * horizon.weight)
    assert program.solve()
    assert value(unit_model.level_mwh, program.x)[0] == pytest.approx(0.9)
    assert program.objective == pytest.approx(18_250)
    assert sum(program.costs().values()) == pytest.approx(18_250)


@MODES
def test_minimum_down_time_holds_at_the_end_of_the_horizon(tmp_path, mode):
    """Stopping for hour 6 keeps the cheap unit off in hour 7 too: 6000 + 3000, not 7000."""
    cheap = ENGINE | {"size_mw": 100.0, "min_load": 0.1, "min_down_h": 3, "efficiency": 1.0}
    case = tiny(
        tmp_path,
        chain(100.0, r_ohm=1e-8, x_ohm=1e-4),
        price=30,
        prices={"gas_eur_per_mwh": 10},
        grid={"export_limit_mw": 0},
        operation={"mode": mode},
        technology={"cheap": cheap},
        units=[unit("cheap", bus=1)],
    )
    day = schedule(with_hours(case, "constant", [1] * 6 + [0, 1]), 8, modules_on={"cheap": (1,)})
    assert day.modules_on[:, 0].tolist() == [1] * 6 + [0, 0]
    assert day.cost_eur == pytest.approx(9000, abs=0.1)


@pytest.mark.parametrize(
    ("past", "price", "expected"),
    [((0, 1), 50, [1, 1, 0, 0]), ((1, 1, 1), 50, [0, 0, 0, 0]), ((1, 0), 200, [0, 0, 1, 1])],
)
def test_run_times_reach_into_the_day_before(tmp_path, past, price, expected):
    engine = ENGINE | {"min_load": 0.5, "min_up_h": 3, "min_down_h": 3}
    case = tiny(tmp_path, chain(2.0), price, technology={"e": engine}, units=[unit("e", bus=1)])
    assert schedule(case, 4, modules_on={"e": past}).modules_on[:, 0].tolist() == expected


@pytest.mark.parametrize(("start_eur", "runs"), [(99, 1), (101, 0)])
def test_a_start_must_pay_for_itself(tmp_path, start_eur, runs):
    """One hour at 200 EUR/MWh gains 100 EUR."""
    engine = ENGINE | {"min_load": 0.5, "start_eur": start_eur}
    case = tiny(tmp_path, chain(2.0), technology={"e": engine}, units=[unit("e", bus=1)])
    assert schedule(with_hours(case, "price", [0, 200, 0]), 3).modules_on.sum() == runs


@MODES
def test_a_non_convex_region_is_not_replaced_by_its_hull(tmp_path, mode):
    """An L-shaped region. With 0.75 MW of heat the hull allows 0.75 MW of power; the L, 0.5."""
    region = [[0, 0], [1, 0], [1, 0.5], [0.5, 0.5], [0.5, 1], [0, 1]]
    dear = BOILER | {"variable_om_eur_per_mwh": 5000}
    case = tiny(
        tmp_path,
        chain(2.0),
        price=500,
        operation={"mode": mode},
        technology={"chp": ENGINE | {"region": region}, "boiler": dear},
        units=[unit("chp", bus=1, heat_node="n0"), unit("boiler", heat_node="n0")],
        **heat_line(0.75),
    )
    day = schedule(case, 1)
    assert (day.p_mw[0, 0], day.heat_mw[0, 0]) == pytest.approx((0.5, 0.75))


def test_a_rating_makes_a_dear_unit_run(tmp_path):
    """3 MW behind a line that carries 2 MVA: the engine covers the rest and a small margin."""
    net = chain(3.0, max_i_ka=2 / 20 / 3**0.5)
    case = tiny(tmp_path, net, technology={"e": ENGINE | {"size_mw": 2}}, units=[unit("e", bus=1)])
    day = schedule(case, 1)
    assert 1.0 <= day.p_mw[0, 0] <= 1.02
    assert day.broken == [None]


def test_the_voltage_limit_holds_in_the_ac_flow(tmp_path):
    net = chain(4.0, r_ohm=10, x_ohm=10)
    engine = ENGINE | {"size_mw": 4}
    keys = {"technology": {"e": engine}, "units": [unit("e", bus=1)], "grid": {"vm_min_pu": 0.95}}
    pp.create_sgen(net, 1, schedule(tiny(tmp_path, net, **keys), 1).p_mw[0, 0])
    pp.runpp(net, numba=False)
    assert 0.95 <= net.res_bus.vm_pu[1] <= 0.965


def test_the_gradient_by_the_design_supports_the_cost():
    """Serve 3 from capacity 2 d at 1 each, or from elsewhere at 5: cost = 15 - 8 min(d, 1.5)."""
    program = Program(decisions=1)
    own, bought = program.capped_columns(1, Amount.of(0), 2.0), program.columns(1)
    program.rows(1, 3.0, INF, [(own, 1.0), (bought, 1.0)])
    program.add_cost("energy", [(own, 1.0), (bought, 5.0)])
    for design, cost, slope in ((0.5, 11, -8), (2.0, 3, 0), (1.0, 7, -8)):
        program.set_design(np.array([design]))
        assert program.solve()
        assert (program.objective, *program.gradient()) == pytest.approx((cost, slope))


def test_the_peak_reached_so_far_is_not_scheduled_to_the_last_kilowatt(tmp_path):
    """Else each day's small error, such as the pumps, would ratchet the peak charge up."""
    keys = {"technology": {"e": ENGINE | {"size_mw": 2}}, "units": [unit("e", bus=1)]}
    case = tiny(tmp_path, chain(3.0), prices={"peak_eur_per_kw_yr": 120}, **keys)
    import_mw = 3 - schedule(case, 1, peak_import_mw=2.0).p_mw[0, 0]
    assert 1.95 < import_mw < 1.99


def test_a_fraction_does_not_hop_through_like_units(tmp_path, monkeypatch):
    """Thirty engines of 0.5 to 1 MW at 100 EUR/MWh, with 10.2 MW of load and no use for imports."""
    engine = ENGINE | {"min_load": 0.5, "min_load_efficiency": 0.3999}
    units = [{"name": f"e{k}", "type": "e", "bus": 1} for k in range(30)]
    prices = {"network_eur_per_mwh": 1000}
    case = tiny(
        tmp_path, chain(10.2), price=0, prices=prices, technology={"e": engine}, units=units
    )
    solves, solve = [], Program.solve
    monkeypatch.setattr(Program, "solve", lambda self: solves.append(1) or solve(self))
    day = schedule(case, 1)
    assert day.cost_eur == pytest.approx(1020, rel=1e-3)
    assert ((day.p_mw == 0) | (day.p_mw > 0.5 - 1e-9)).all()
    assert len(solves) < 10


@pytest.mark.parametrize(("ceiling_eur", "counts"), [(21.5, [0, 1, 1]), (20.5, None)])
def test_the_search_goes_back_on_a_rounding_to_stay_below_its_ceiling(ceiling_eur, counts):
    """7 MW from engines of 5, 4 and 3 MW at 13, 12 and 9 EUR. The LP starts with the first, but
    with it the least cost is 22 EUR, and without it 21."""
    program = Program()
    on = program.columns(3, 0.0, 1.0)
    program.integers.append(on)
    program.add_cost("fuel", [(on, np.array([13.0, 12.0, 9.0]))])
    program.rows(1, 7.0, INF, [(on, np.array([5.0, 4.0, 3.0]))])
    program.solve()
    assert program.x[0] == 1
    assert search_below(program, None, ceiling_eur) == bool(counts)
    assert not counts or program.x == pytest.approx(counts)
