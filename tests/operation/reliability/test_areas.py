"""Enumerating feeder by feeder, and recalling earlier plans, against the plain way."""

from itertools import pairwise

import numpy as np
import pandapower as pp
import pytest

from dcnep.model.plan import Key
from dcnep.model.system import System
from dcnep.operation.reliability import areas
from dcnep.operation.reliability.enumeration import FaultStudy, enumerate_faults
from dcnep.operation.restoration import response
from dcnep.physics.grid import GridState
from support.cases import chain, make_case
from support.reliability_cases import KV, SECTORS, lines, switches
from support.replays import ENGINE

LENGTH = 4
UNITS = {
    "technology": {"engine": ENGINE | {"cooler": True, "grid_forming": True}},
    "units": [{"name": "engine", "type": "engine", "bus": 8, "heat_node": "plant"}],
    "microgrids": [{"name": "works", "bus": 13, "dlc_mw": 0.2, "heat_shape": "constant"}],
}


def town(feeders, seed=0):
    """Streets with a supply each. Two ties join each to the next, and carry only a part of it."""
    rng, net = np.random.default_rng(seed), chain(1.0)
    for table in ("bus", "line", "load", "switch", "ext_grid"):
        net[table] = net[table][:0]
    streets = np.reshape(pp.create_buses(net, feeders * (LENGTH + 1), KV), (feeders, -1))
    for street in streets:
        pp.create_ext_grid(net, street[0], failure_rate_per_yr=0.1, repair_h=2.0)
        own = lines(net, street[:-1], street[1:], 4.0, 4.0 / KV / 3**0.5)
        kinds = ["CB", *["LS"] * (LENGTH - 1)]
        switches(net, [(*at, True, 1.0) for at in zip(street, own, kinds, strict=False)][:-1])
        p_mw = rng.uniform(0.4, 0.8, LENGTH)
        pp.create_loads(net, street[1:], p_mw, 0.3 * p_mw)
    for left, right in pairwise(streets):
        for a, b in ((left[-1], right[2]), (left[2], right[-1])):
            (tie,) = lines(net, [a], [b], 4.0, 2.0 / KV / 3**0.5)
            switches(net, [(a, tie, "LS", False, 1.0)])
    pp.create_sgen(net, streets[-1][2], 0.2)
    net.line["c_nf_per_km"] = 300.0  # so that a tie that is open at one end counts too
    net.load["sector"] = rng.choice(SECTORS, len(net.load))
    net.load["shape"] = rng.choice(["residential", "commercial"], len(net.load))
    return net


@pytest.fixture
def town_case(tmp_path):
    return lambda feeders, **keys: make_case(tmp_path / str(feeders), town(feeders), **keys)


@pytest.fixture
def solved_buses(monkeypatch):
    """The number of buses in each flow that is solved."""
    counts, solve = [], GridState.solve

    def counting(state, *given):
        counts.append(len(state.alive))
        return solve(state, *given)

    monkeypatch.setattr(GridState, "solve", counting)
    return counts


def assert_same(found, expected):
    assert found.by_load == pytest.approx(expected.by_load, rel=1e-6, abs=1e-9)
    ours, theirs = (
        each.components.set_index("element").sort_index().drop(columns="kind")
        for each in (found, expected)
    )
    assert ours.to_numpy() == pytest.approx(theirs.to_numpy(), rel=1e-6, abs=1e-9)


def test_feeders_apart_give_what_the_whole_grid_gives(town_case, monkeypatch, solved_buses):
    system = System(town_case(5, **UNITS), 1, {})
    with monkeypatch.context() as plain:
        plain.setattr(response.Responder, "_untouched_supplies", lambda *_: frozenset())
        whole = enumerate_faults(system)
    assert set(solved_buses) == {25}
    solved_buses.clear()
    monkeypatch.setattr(areas, "FEWEST_BUSES", 0)
    assert_same(enumerate_faults(system), whole)
    assert max(solved_buses) == 3 * 5 + 2  # a street, its neighbours, and their ties' far ends
    assert whole.summary()["dlc_mwh"] > 0  # so relief was needed


def test_a_limit_on_the_total_import_keeps_the_feeders_together(
    town_case, monkeypatch, solved_buses
):
    monkeypatch.setattr(areas, "FEWEST_BUSES", 0)
    case = town_case(4, grid={"import_limit_mw": 50.0})
    enumerate_faults(System(case, 1, {}))
    assert set(solved_buses) == {20}


@pytest.mark.parametrize("fewest_buses", [0, 1000])
def test_what_is_recalled_is_never_stale(town_case, monkeypatch, fewest_buses):
    monkeypatch.setattr(areas, "FEWEST_BUSES", fewest_buses)
    case = town_case(3, economics={"years": 2, "load_growth": 0.1}, **UNITS)
    study = FaultStudy(case)
    for year, keys in (
        (1, []),
        (1, [Key("switch", "remote", "line:3/bus:3")]),
        (1, [Key("switch", "remote", "line:3/bus:4")]),
        (1, [Key("switch", "remote", "line:1/bus:1")]),
        (1, [Key("conductor", "cable_95", "line:4")]),
        (1, [Key("battery", "battery_100kw", "bus:4")]),
        (1, [Key("dlc", "contract", "works")]),
        (2, []),
    ):
        system = System(case, year, dict.fromkeys(keys, 1))
        assert_same(study.evaluate(system), enumerate_faults(system))


def test_a_build_on_one_street_leaves_the_far_ones_alone(town_case, monkeypatch, solved_buses):
    monkeypatch.setattr(areas, "FEWEST_BUSES", 0)
    case = town_case(6)
    study = FaultStudy(case)
    study.evaluate(System(case, 1, {}))
    first = len(solved_buses)
    study.evaluate(System(case, 1, {Key("conductor", "cable_95", "line:0"): 1}))
    assert 0 < len(solved_buses) - first < first * 2.5 / 6
