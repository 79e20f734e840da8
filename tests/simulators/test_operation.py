"""Normal hours through the whole co-simulation: failed flows, modes, forecasts and real prices."""

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

from dcnep.operation.dispatch import dispatcher
from dcnep.operation.trading import trader
from dcnep.scenarios.inputs import open_case
from dcnep.simulators.conditions import ConditionsSimulator
from support import reference
from support.cases import chain
from support.replays import (
    BOILER,
    ENGINE,
    equipped_bus33,
    heat_line,
    of,
    replayed,
    tiny,
    with_hours,
)


def test_an_hour_without_a_flow_is_marked_and_spoils_no_other(tmp_path):
    case = tiny(tmp_path, chain(1.0, r_ohm=10, x_ohm=10), operation={"shedding": False})
    run = replayed(with_hours(case, "constant", [1, 50, 1]), 3)
    assert of(run.buses, bus=1).vm_pu.tolist() == approx(
        [0.974, np.nan, 0.974], abs=5e-5, nan_ok=True
    )
    assert run.system.failed.tolist() == [False, True, False]
    assert np.isfinite([*run.figures.values(), *run.costs_eur.values()]).all()


@pytest.mark.parametrize(
    ("mode", "chp_mw"), [("fast", [0, 1]), ("exact", [0, 1]), ("heat_led", [0.6, 0.6])]
)
def test_the_modes_follow_the_price_or_the_heat(tmp_path, mode, chp_mw):
    """With a credit of 50 for its heat, CHP power costs 50 up to 0.6 MW and 100 beyond."""
    chp = ENGINE | {"heat_to_power": 1.0, "min_load": 0.5, "cooler": True}
    case = tiny(
        tmp_path,
        chain(2.0),
        operation={"mode": mode},
        technology={"chp": chp, "b": BOILER},
        units=[
            {"name": "chp", "type": "chp", "bus": 1, "heat_node": "n0"},
            {"name": "b", "type": "b", "heat_node": "n0"},
        ],
        **heat_line(0, 0.6),
    )
    run = replayed(with_hours(case, "price", [40, 110]), 2)
    assert of(run.units, unit="chp").p_mw.tolist() == approx(chp_mw)
    assert run.figures["violation_hours"] == 0


def test_forecast_errors_are_seeded_and_of_the_size_asked_for(tmp_path):
    case = tiny(tmp_path, chain(1.0), operation={"forecast_error": 0.1})

    def forecasts(seed):
        simulator = ConditionsSimulator()
        simulator.init("conditions", 3600, case=open_case(case, {"seed": seed}).to_dict())
        simulator.create(1, "Conditions")
        for hour in range(0, 8760, 24):
            simulator.step(hour, {}, 8760)
            told = simulator.get_data({"conditions": ["forecast", "load_p_mw"]})["conditions"]
            assert told["load_p_mw"] == [1.0]
            yield told["forecast"]["load_p_mw"]

    first, again, other = (np.array([*forecasts(seed)]) for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).all()
    assert (first.mean(), first.std()) == approx((1, 0.1), abs=0.01)


@pytest.mark.slow
def test_bus33_balances_under_forecast_errors_and_faults():
    case = open_case("bus33", {"operation.forecast_error": 0.1})
    outages = [("ext_grid:0", 2566.4, 4), ("line:27", 2569, 3.5), ("chp_330kw@centre", 2575, 9)]
    run = replayed(case, 30, *outages, start=2556, plan=equipped_bus33())
    assert run.figures["failed_hours"] == 0
    assert run.events[0]["islands"] and run.figures["traded_mwh"] > 1
    assert run.units.missed_mw.max() < 1e-6
    net_mw = run.microgrids.assign(mw=lambda m: m.generation_mw - m.load_mw)
    sold_mw = run.trades.assign(mw=lambda t: t.approved_mw - t.cancelled_mw)
    for (hour, seller), mw in sold_mw.groupby(["hour", "seller"]).mw.sum().items():
        if not run.system.fault[hour]:
            assert mw <= max(of(net_mw, microgrid=seller).mw[hour], 0) + 1e-6


@pytest.mark.slow
def test_at_the_negative_prices_of_2016_no_store_runs_both_ways(tmp_path, monkeypatch):
    """The simulator's stores cannot do both, so this reads the solved programs themselves.

    With no wear and no margin, both the company and the mill would gain by burning energy.
    """
    battery = {"kind": "battery", "size_mw": 1.0, "energy_mwh": 1.0, "round_trip": 0.81}
    tank = battery | {"kind": "heat_store"}
    case = tiny(
        tmp_path,
        chain(1.0, 1.0),
        calendar={"year": 2016},
        series={"price": str(reference("germany_2016") / "price.csv")},
        prices={"retail_margin_eur_per_mwh": 0},
        microgrids=[{"name": "mill", "bus": 2}],
        technology={"b": battery, "t": tank, "gas": BOILER},
        units=[
            {"name": "ours", "type": "b", "bus": 1},
            {"name": "theirs", "type": "b", "owner": "mill"},
            {"name": "tank", "type": "t", "heat_node": "n0"},
            {"name": "gas", "type": "gas", "heat_node": "n0"},
            {"name": "rod", "type": "electric_boiler_500kw", "heat_node": "n0", "bus": 1},
        ],
        **heat_line(0, 0.2),
    )
    negative = np.flatnonzero(case.series["price"] < 0)
    assert len(negative) == 97
    both_mw = {trader: [], dispatcher: []}

    def watch(module, make_whole):
        def watched(program, steps):
            relaxed_mw = overlap_mw(program, steps)
            make_whole(program, steps)
            both_mw[module].append((relaxed_mw, overlap_mw(program, steps)))

        monkeypatch.setattr(module, "make_whole", watched)

    for module in both_mw:
        watch(module, module.make_whole)
    days = np.unique(negative // 24)
    for spell in np.split(days, np.flatnonzero(np.diff(days) > 1) + 1):
        start, hours = 24 * int(spell[0]), 24 * int(np.ptp(spell) + 1)
        run = replayed(case, hours, start=start)
        assert run.units.missed_mw.max() < 1e-6
        assert run.storage.charge_mw.any()
    for found in both_mw.values():
        relaxed_mw, final_mw = np.max(found, axis=0)
        assert final_mw < 1e-8 and relaxed_mw > 1e-3  # the relaxation does do it


def overlap_mw(program, steps):
    pairs = (np.minimum(program.x[a[:steps]], program.x[b[:steps]]) for a, b in program.exclusive)
    return max((both.max() for both in pairs), default=0.0)


def test_scarce_calls_are_not_spent_on_what_an_idle_engine_can_do(tmp_path):
    """The line takes 2 MW. For four days an hour needs a tenth of the engine, or a call.
    On the fifth it needs all the engine, and the last calls of the year."""
    net = chain(3.1, max_i_ka=2 / 20 / 3**0.5)
    pp.create_line_from_parameters(net, 0, pp.create_bus(net, 20), 1, 1e-6, 1e-4, 0, 100)
    pp.create_load(net, 2, 10.0)
    case = tiny(
        tmp_path,
        net,
        technology={"e": ENGINE | {"min_load": 0.5}},
        units=[{"name": "e", "type": "e", "bus": 1}],
        loads=[{"bus": 1, "shape": "office"}],
        dlc={"max_calls_per_yr": 2},
        microgrids=[{"name": "works", "bus": 1, "dlc_mw": 0.2, "controllable_share": 1}],
    )
    days = [[0.3] * 8 + [mw / 3.1] + [0.3] * 15 for mw in (2.1, 2.1, 2.1, 2.1, 3.1)]
    run = replayed(with_hours(case, "office", np.ravel(days)), 120)
    assert run.system.shed_mw.max() == 0
    assert run.system.dlc_mw[4 * 24 + 8] > 0.09
