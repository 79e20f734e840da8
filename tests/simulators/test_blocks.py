"""Blocks of hours give what hourly lockstep gives, and show the operator nothing of the future."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pytest import approx

import dcnep
from dcnep.model.case import Case
from dcnep.model.hourly import HOURLY
from dcnep.scenarios.inputs import open_case
from dcnep.simulators.grid import GridSimulator
from dcnep.simulators.plants import Plants
from support.cases import chain, constant
from support.commands import feeder
from support.replays import BOILER, ENGINE, PIPE, equipped_bus33, heat_line, replayed, tiny

START, HOURS = 150, 60
"""From 6:00, over two midnights and the end of the sources' first week."""
FAILING = ("line:1", "line:2", "line:3", "chp", "boiler", "cells", "tank", "roof", "pipe:p2")


def town(folder, leader="boiler", stores=True, **operation):
    """Bus 1 has a PV roof, bus 2 an engine that can hold an island, and bus 3 a works that trades.

    Bus 4 is on a feeder of its own. The heat network is balanced by `leader`.
    """
    net = chain(1.2, 0.6, 0.5, r_ohm=2, x_ohm=2)
    pp.create_line_from_parameters(net, 0, pp.create_bus(net, 20.0), 1.0, 2, 2, 0, 100.0)
    pp.create_load(net, 4, 0.4)
    pp.create_motor(net, 4, 0.1, 0.9)
    pp.create_sgen(net, 4, 0.2)
    for bus, line in ((1, 1), (2, 1), (2, 2), (0, 3)):
        pp.create_switch(net, bus, line, "l", type="CB")
    store = {"size_mw": 0.3, "energy_mwh": 1.0, "round_trip": 0.9}
    engine = {"heat_to_power": 1, "min_load": 0.3, "start_eur": 9, "min_up_h": 3, "cooler": True}
    units = [
        {"name": "chp", "type": "chp", "bus": 2, "heat_node": "n0"},
        {"name": "boiler", "type": "boiler", "heat_node": "n0"},
        {"name": "pump", "type": "heat_pump_500kw", "bus": 1, "heat_node": "n2"},
        {"name": "roof", "type": "pv_100kw", "bus": 1, "count": 3},
        {"name": "own", "type": "own", "owner": "works"},
        {"name": "own_roof", "type": "pv_100kw", "owner": "works"},
        {"name": "own_cells", "type": "cells", "owner": "works"},
    ]
    if stores:
        units.append({"name": "tank", "type": "tank", "heat_node": "n0"})
        units.append({"name": "cells", "type": "cells", "bus": 2})
    synthetic = {"source": "synthetic"}
    return tiny(
        folder,
        net,
        series={"price": synthetic, "irradiance": constant(300), "temperature": "try04"},
        prices={"peak_eur_per_kw_yr": 50},
        operation=operation,
        heat={"balancing": [leader]},
        technology={
            "chp": ENGINE | engine | {"grid_forming": True},
            "boiler": BOILER,
            "own": ENGINE | {"efficiency": 0.5},
            "tank": store | {"kind": "heat_store"},
            "cells": store | {"kind": "battery"},
        },
        units=units,
        microgrids=[{"name": "works", "bus": 3, "buyers": [1, 4], "dlc_mw": 0.1}],
        **heat_line(0.3, 0.4, 0.3, pipe=PIPE | {"u_w_per_m_k": 0.3}),
    )


def drawn_outages(seed, first_hour, stores=True):
    """A line that leaves an island, the boiler within that time, and five more at random."""
    random = np.random.default_rng(seed)
    start_h = first_hour + random.uniform(0, 10)
    names = [name for name in FAILING[1:] if stores or name not in ("cells", "tank")]
    more = [
        (name, random.uniform(start_h + 2, START + HOURS - 1), random.uniform(0.3, 12))
        for name in random.choice([name for name in names if name != "boiler"], 5, replace=False)
    ]
    return [("line:1", start_h, 4.5), ("boiler", start_h + 1.3, 20), *more]


def hourly(case):
    return open_case(case, {"operation.stepping": "hourly"})


def assert_same(first, second, before_hour=np.inf):
    """Every column of every table, with numbers within 1e-6."""
    for name in HOURLY:
        tables = [getattr(run, name).reset_index(drop=name != "system") for run in (first, second)]
        tables = [table[table.hour < before_hour] for table in tables]
        if name == "system":
            one, other = (leaves(table.pop("without_outages").tolist()) for table in tables)
            assert one == approx(other, abs=1e-6)
        pd.testing.assert_frame_equal(*tables, rtol=0, atol=1e-6, obj=name)


def leaves(value):
    if isinstance(value, str) and value.startswith("{"):
        value = json.loads(value)
    if isinstance(value, dict | list):
        return [
            x
            for each in (value.values() if isinstance(value, dict) else value)
            for x in leaves(each)
        ]
    return [None if pd.isna(value) else value]


@pytest.fixture
def steps(monkeypatch):
    """The number of hours in each mosaik step of the grid."""
    seen, step = [], GridSimulator.step

    def noted(self, time, inputs, max_advance):
        seen.append(step(self, time, inputs, max_advance) - time)
        return time + seen[-1]

    monkeypatch.setattr(GridSimulator, "step", noted)
    return seen


CASES = [
    (0, "boiler", True, 0.0),
    (1, "chp", True, 0.05),
    (2, "boiler", False, 0.05),
    *(
        pytest.param(seed, leader, True, error, marks=pytest.mark.slow)
        for seed, (leader, error) in enumerate([("chp", 0.0), ("boiler", 0.1), ("boiler", 0.0)], 3)
    ),
]


@pytest.mark.parametrize(("seed", "leader", "stores", "error"), CASES)
def test_blocks_and_lockstep_agree(tmp_path, steps, seed, leader, stores, error):
    case = town(tmp_path, leader, stores, forecast_error=error)
    outages = drawn_outages(seed, START + 5, stores)
    blocks = replayed(case, HOURS, *outages, start=START)
    assert sum(steps) == HOURS
    # With a forecast error, every hour needs relief, and relief needs the stores' levels.
    assert max(steps) > 1 or (stores and error)
    steps.clear()
    lockstep = replayed(hourly(case), HOURS, *outages, start=START)
    assert steps == [1] * HOURS
    assert_same(blocks, lockstep)
    for name in ("events", "interruptions"):
        assert leaves(getattr(blocks, name)) == approx(leaves(getattr(lockstep, name)), abs=1e-6)
    assert any(event["islands"] for event in blocks.events)
    assert blocks.system.without_outages.notna().any()
    assert blocks.figures["traded_mwh"] > 0
    assert blocks.storage.discharge_mw.sum() > 0 or not stores


@pytest.mark.slow
@pytest.mark.parametrize("error", [0.0, 0.1])
def test_blocks_and_lockstep_agree_on_bus33(error):
    case = open_case("bus33", {"operation.forecast_error": error})
    outages = [("ext_grid:0", 2566.4, 4), ("line:27", 2569, 3.5), ("chp_330kw@centre", 2568, 9)]
    given = {"start": 2556, "plan": equipped_bus33(), "faults": True, "pricing": False}
    blocks, lockstep = (replayed(each, 40, *outages, **given) for each in (case, hourly(case)))
    assert_same(blocks, lockstep)
    assert any(event["islands"] for event in blocks.events)


@pytest.mark.parametrize(
    ("element", "error"),
    [
        pytest.param(element, error, marks=[pytest.mark.slow] if error or k % 3 else [])
        for error in (0.0, 0.05)
        for k, element in enumerate(FAILING)
        if not error or k < 2
    ],
)
def test_the_operator_never_acts_on_a_future_outage(tmp_path, element, error):
    """It begins within a block, for which the operator has been sent all outages."""
    case, hour = town(tmp_path, forecast_error=error), START + 10
    earlier = ("pump", START + 2.5, 30)
    without = replayed(case, 18, earlier, start=START)
    with_it = replayed(case, 18, earlier, (element, hour + 0.2, 5), start=START)
    assert_same(without, with_it, before_hour=hour)
    assert [event["element"] for event in with_it.events] == ["pump", element]


def test_a_block_ends_at_midnight_and_before_each_decision(tmp_path, steps):
    """The roof's failure needs a schedule, and relief reads the battery's level in each hour."""
    outages = ("roof", 5.5, 30), ("line:3", 30.5, 2)
    replayed(town(tmp_path), 50, *outages)
    assert steps == [5, 19, 6, 1, 1, 16, 2]


def test_a_users_own_code_gets_single_hours(tmp_path, steps):
    case = feeder(tmp_path / "case")
    dcnep.simulate(case, hours=3, faults=False, out=tmp_path / "command")
    dcnep.World(case, hours=3, faults=False).run(out=tmp_path / "world")
    own = {"plants": {"python": f"{Plants.__module__}:Plants"}}
    replayed(open_case(case), 3, simulators=own)
    assert steps == [3, 1, 1, 1, 1, 1, 1]


def test_stepping_is_stored_only_where_it_is_hourly(tmp_path):
    case = tiny(tmp_path, chain(1.0))
    assert "stepping" not in case.to_dict()["settings"]["operation"]
    assert Case.from_dict(hourly(case).to_dict()).settings.operation.stepping == "hourly"


def test_chosen_tables_and_extremes_leave_verdict_and_accounts_as_they_are(tmp_path):
    case, outage = town(tmp_path), ("line:3", 7.5, 2)
    whole = replayed(case, 30, outage)
    less = replayed(case, 30, outage, tables=["buses"], extremes=True)
    assert (less.figures, less.accounts, less.events) == (
        whole.figures,
        whole.accounts,
        whole.events,
    )
    assert less.branches.empty
    assert len(less.buses) < len(whole.buses) / 2
    ends = [
        run.buses.drop(columns="hour").groupby("bus").agg(["min", "max"]) for run in (less, whole)
    ]
    pd.testing.assert_frame_equal(*ends, check_exact=True)
