"""An outage excuses an hour only if that hour would have passed without it."""

import copy
from typing import ClassVar

import mosaik
import pandapower as pp
import pandas as pd
import pytest
from pytest import approx

import dcnep
from dcnep.printing import lines
from dcnep.simulators import SIM_CONFIG
from dcnep.simulators.conditions import ConditionsSimulator
from dcnep.simulators.grid import GridSimulator
from dcnep.simulators.heat_network import HeatNetworkSimulator
from dcnep.simulators.operator import Operator
from dcnep.simulators.plants import Plants
from dcnep.simulators.recording.outage_free import OutageFreeWorld
from support.cases import chain, constant
from support.commands import feeder
from support.replays import BOILER, ENGINE, PIPE, heat_line, replayed, tiny, with_hours
from support.reported import Page, read_number

KA_PER_MVA = 1 / (20 * 3**0.5)
ROOF = {"name": "roof", "type": "pv_100kw", "bus": 2}


def two_feeders(load_mw):
    """Line 0, of 2 MVA, feeds `load_mw`. Line 1 is another feeder, strong, with 1 MW."""
    net = chain(load_mw, max_i_ka=2 * KA_PER_MVA)
    bus = pp.create_bus(net, 20.0)
    pp.create_line_from_parameters(net, 0, bus, 1.0, 1e-4, 1e-4, 0, 100.0)
    pp.create_load(net, bus, 1.0)
    pp.create_switch(net, 0, 1, "l", type="CB")
    return net


def hours(run, excused):
    return sorted(set(run.violations.hour[run.violations.fault == excused]))


def own(name, simulator):
    return {name: {"python": f"{__name__}:{simulator.__name__}"}}


@pytest.fixture
def second_runs(monkeypatch):
    """The import in each hour that is run again."""
    seen, advance = {}, OutageFreeWorld.advance

    def noted(self, recorded):
        again = advance(self, recorded)
        seen.update(zip(again.hours, again.array("import_mw"), strict=True))
        return again

    monkeypatch.setattr(OutageFreeWorld, "advance", noted)
    return seen


@pytest.mark.parametrize("element", ["roof", "line:1", "line:0"])
@pytest.mark.parametrize("shedding", [True, False])
def test_no_outage_excuses_a_feeder_that_is_overloaded_anyway(tmp_path, element, shedding):
    """3 MW on 2 MVA is half the rating too much, whatever the outage makes of the hour."""
    case = tiny(tmp_path, two_feeders(3.0), units=[ROOF], operation={"shedding": shedding})
    run = replayed(case, 3, (element, 1, 1))
    assert (hours(run, False), hours(run, True)) == ([0, 1, 2], [])
    assert run.troubles == [(h, "line:0 loading", approx(0.5, abs=1e-3)) for h in range(3)]


def test_an_engine_that_keeps_a_line_within_its_rating_excuses_its_own_outage(tmp_path):
    units = [{"name": "engine", "type": "e", "bus": 1}]
    case = tiny(tmp_path, two_feeders(2.5), technology={"e": ENGINE}, units=units)
    run = replayed(case, 4, ("engine", 1, 2))
    assert run.system.shed_mw.tolist() == approx([0, 0.5, 0.5, 0], abs=2e-3)
    assert (hours(run, True), run.figures["violation_hours"], run.troubles) == ([1, 2], 0, [])


@pytest.mark.parametrize(("demand_mw", "anyway_mw"), [(1.5, 0), (2.3, 0.3)])
def test_a_boilers_outage_excuses_only_a_network_that_has_enough(tmp_path, demand_mw, anyway_mw):
    units = [{"name": name, "type": "b", "heat_node": "n0"} for name in "ab"]
    case = tiny(tmp_path, chain(1.0), technology={"b": BOILER}, units=units, **heat_line(demand_mw))
    run = replayed(case, 1, ("b", 0, 1))
    assert run.figures["unserved_heat_mwh"] == approx(demand_mw - 1)
    assert run.troubles == ([(0, "node:n0", approx(anyway_mw))] if anyway_mw else [])
    assert run.violations.fault.tolist() == [not anyway_mw]


def test_no_outage_excuses_a_pipe_that_is_too_narrow_anyway(tmp_path):
    units = [{"name": name, "type": "b", "heat_node": "n0"} for name in "ab"]
    network = heat_line(0, 0.5, pipe=PIPE | {"diameter_m": 0.03})
    case = tiny(tmp_path, chain(1.0), technology={"b": BOILER}, units=units, **network)
    run = replayed(case, 2, ("b", 1, 1))
    assert hours(run, False) == [0, 1]
    assert [each.limit for each in run.troubles] == ["pipe:p1"] * 2


def test_a_flow_that_fails_anyway_excuses_nothing_and_is_a_trouble(tmp_path):
    """20 kV carry at most 100 MW over 1 ohm."""
    net = two_feeders(500.0)
    net.line.loc[0, ["r_ohm_per_km", "max_i_ka"]] = 1.0, 100.0
    case = tiny(tmp_path, net, operation={"shedding": False}, units=[ROOF])
    run = replayed(case, 2, ("roof", 0, 1), ("line:0", 1, 1))
    assert run.system.failed.tolist() == [True, False]
    assert (hours(run, False), run.troubles) == ([1], [(0, "", 0), (1, "", 0)])


def test_a_store_that_an_outage_has_left_empty_excuses_the_next_day(tmp_path):
    """The battery's 0.5 MWh are for the peak at 1:00, but an island has drained it by then."""
    net = two_feeders(2.0)
    pp.create_switch(net, 1, 0, "l", type="CB")
    battery = {"kind": "battery", "size_mw": 1.0, "energy_mwh": 1.0, "grid_forming": True}
    case = tiny(
        tmp_path,
        net,
        reliability={"switching_h": 0, "island_start_h": 0},
        technology={"b": battery | {"round_trip": 1.0}},
        units=[{"name": "b", "type": "b", "bus": 1}],
    )
    case = with_hours(case, "constant", [0.99] * 25 + [1.2, 0.99])
    assert replayed(case, 6, start=21).violations.empty
    run = replayed(case, 6, ("line:0", 22, 2), start=21)
    assert run.system.shed_mw[25] == approx(0.4 - 0.02, abs=0.02)
    assert (hours(run, True), hours(run, False)) == ([22, 23, 25], [])
    (event,) = run.events
    totals = run.system.shed_mw.sum(), run.system.interruption_eur.sum()
    assert (event["shed_mwh"], event["cost_eur"]) == approx(totals)


@pytest.mark.parametrize(("peak_hour", "excused"), [(47, True), (48, False)])
def test_a_call_spent_in_an_outage_excuses_until_the_next_day_ends(tmp_path, peak_hour, excused):
    """The year's only DLC call goes to an engine's outage in hour 23, and is lacking at the peak.

    The second outage has no effect, but makes the peak's hour run again.
    """
    case = tiny(
        tmp_path,
        two_feeders(2.2),
        dlc={"max_call_h": 1, "max_calls_per_yr": 1},
        microgrids=[{"name": "mill", "bus": 1, "dlc_mw": 0.3}],
        technology={"e": ENGINE | {"size_mw": 0.5}},
        units=[{"name": "engine", "type": "e", "bus": 1}, ROOF],
    )
    case = with_hours(case, "constant", [1] * peak_hour + [1.2, 1])
    run = replayed(case, 26, ("engine", 23, 1), ("roof", 46, 3), start=23)
    assert run.system.index[run.system.dlc_mw > 0].tolist() == [23]
    assert (hours(run, excused), hours(run, not excused)) == ([peak_hour], [])


def test_only_hours_that_go_wrong_after_an_outage_are_run_again(tmp_path, second_runs):
    case = tiny(tmp_path, two_feeders(1.0), units=[ROOF])
    assert replayed(case, 3, ("roof", 0, 3)).system.without_outages.isna().all()
    assert len(replayed(with_hours(case, "constant", [3]), 3).troubles) == 3
    assert not second_runs
    run = replayed(case, 6, ("line:1", 48, 2), start=45)
    assert list(second_runs) == [45, 46, 47, 48, 49]
    assert run.system.without_outages.dropna().index.tolist() == [48, 49]


@pytest.mark.slow
def test_the_second_run_is_the_replay_without_outages(tmp_path, second_runs):
    """It starts from the record of hour 23, with every kind of state and of source."""
    chp = ENGINE | {"heat_to_power": 1, "min_load": 0.5, "start_eur": 9, "min_up_h": 4}
    store = {"size_mw": 0.4, "energy_mwh": 2.0, "round_trip": 0.9}
    case = tiny(
        tmp_path,
        two_feeders(1.5),
        series={"price": {"source": "synthetic"}, "irradiance": constant(300)},
        prices={"peak_eur_per_kw_yr": 50},
        operation={"forecast_error": 0.02},
        technology={
            "chp": chp,
            "own": ENGINE | {"size_mw": 1.5, "efficiency": 0.6},
            "tank": store | {"kind": "heat_store"},
            "cells": store | {"kind": "battery"},
        },
        units=[
            {"name": "chp", "type": "chp", "bus": 1, "heat_node": "n0"},
            {"name": "tank", "type": "tank", "heat_node": "n0"},
            {"name": "cells", "type": "cells", "bus": 1},
            {"name": "own", "type": "own", "owner": "works"},
            ROOF,
        ],
        microgrids=[{"name": "works", "bus": 2, "buyers": [1]}],
        **heat_line(0.3),
    )
    intact = replayed(case, 40, start=20)
    replayed(case, 40, ("line:0", 50, 10), start=20)
    assert list(second_runs) == [*range(24, 60)]
    again_mw = list(second_runs.values())
    assert again_mw == approx(intact.system.import_mw.loc[24:].tolist(), abs=1e-6)


class Hungry(ConditionsSimulator):
    def advance(self, eid, hour, inputs):
        return super().advance(eid, hour, inputs) | {"load_p_mw": [3.0, 1.0]}


class Fussy(GridSimulator):
    def advance(self, eid, hour, inputs):
        return super().advance(eid, hour, inputs) | {"violations": [["line:0", "sag", 0.2, "m"]]}


def of_release_1(simulator, *new):
    """Its models without these attributes and parameters."""
    models = copy.deepcopy(simulator.models)
    for entry in models.values():
        for key in ("attrs", "params"):
            entry[key] = [name for name in entry[key] if name not in new]
    return models


class OldGrid(GridSimulator):
    models: ClassVar = of_release_1(GridSimulator, "injections")


class OldOperator(Operator):
    models: ClassVar = of_release_1(Operator, "cut_mw")


class OldHeat(HeatNetworkSimulator):
    models: ClassVar = HeatNetworkSimulator.models | {
        "Balancing": {"public": True, "params": ["unit"], "attrs": ["p_mw", "heat_mw", "fuel_mw"]}
    }


def test_a_users_own_demand_counts_in_the_second_run(tmp_path):
    case = tiny(tmp_path, two_feeders(1.0))
    run = replayed(case, 1, ("line:1", 0, 1), simulators=own("conditions", Hungry))
    assert run.violations.fault.tolist() == [False]


def test_a_users_own_limit_that_was_broken_before_the_outage_is_not_excused(tmp_path):
    case = tiny(tmp_path, two_feeders(1.0))
    run = replayed(case, 3, ("line:1", 1, 1), simulators=own("grid", Fussy))
    assert run.troubles == [(hour, "line:0 sag", 0.2) for hour in range(3)]


def test_simulators_written_for_release_1_still_get_a_verdict(tmp_path):
    tank = {"kind": "heat_store", "size_mw": 0.1, "energy_mwh": 0.1}
    case = tiny(
        tmp_path,
        two_feeders(1.0),
        technology={"chp": ENGINE | {"heat_to_power": 1.0}, "tank": tank},
        units=[
            {"name": "chp", "type": "chp", "bus": 1, "heat_node": "n0"},
            {"name": "tank", "type": "tank", "heat_node": "n0"},
        ],
        **heat_line(0.4),
    )
    old = own("grid", OldGrid) | own("operator", OldOperator) | own("heat_network", OldHeat)
    run = replayed(case, 3, ("line:1", 1, 1), simulators=old)
    assert (hours(run, True), hours(run, False)) == ([1], [])


@pytest.mark.parametrize(("drawn_mw", "holds"), [(0.5, True), (1.5, False)])
def test_a_users_injection_counts_in_the_second_run(tmp_path, drawn_mw, holds):
    case = feeder(tmp_path / "case", two_feeders(1.0))
    world = dcnep.World(case, hours=1, faults=False, outages=["line:0,0,1"])
    tape = world.start("support.tape:Tape").Tape(values=[-drawn_mw], heard={})
    world.connect(tape, world.bus(1), ("out", "p_mw"))
    assert world.run(out=tmp_path / "run").summary["replay"]["holds"] == holds


@pytest.mark.parametrize(("load_mw", "excused"), [(1.0, True), (3.0, False)])
def test_a_plain_mosaik_world_with_few_links_gets_a_verdict(tmp_path, load_mw, excused):
    case = tiny(tmp_path / "case", two_feeders(load_mw))
    scripted = [{"element": "line:1", "hour": 0, "duration_h": 1}]
    quiet = {"skip_greetings": True, "configure_logging": False}
    with mosaik.World(SIM_CONFIG, time_resolution=3600, **quiet) as world:
        conditions = world.start("conditions", case=case).Conditions()
        faults = world.start("contingencies", case=case).Faults(random=False, scripted=scripted)
        operator = world.start("operator", case=case).Operator()
        recorder = world.start("recorder", case=case).Recorder(folder=str(tmp_path))
        world.connect(conditions, operator, "forecast", "load_p_mw", "load_q_mvar")
        for target in (operator, recorder):
            world.connect(faults, target, "outages")
        world.connect(operator, recorder, "shed_mw")
        world.run(until=1, print_progress=False)
    assert pd.read_parquet(tmp_path / "violations.parquet").fault.tolist() == [excused]


class LeakyGrid(GridSimulator):
    """In hour 1 it draws 1 kW more from upstream than it passes on or books as loss."""

    def advance(self, eid, hour, inputs):
        outputs = super().advance(eid, hour, inputs)
        return outputs | {"import_mw": outputs["import_mw"] + (1e-3 if hour == 1 else 0)}


class LeakyHeat(HeatNetworkSimulator):
    """In hour 1 it takes in a tenth less than the plants have sent."""

    def prepare(self, hour, inputs):
        sent = inputs["heat"]["heat_mw"]
        taken = {source: mw * (0.9 if hour == 1 else 1) for source, mw in sent.items()}
        super().prepare(hour, {"heat": inputs["heat"] | {"heat_mw": taken}})


@pytest.mark.parametrize(
    ("replaced", "residuals_mw"),
    [
        (own("plants", Plants), (0, 0)),
        (own("grid", LeakyGrid), (1e-3, 0)),
        (own("heat_network", LeakyHeat), (0, 0.1)),
    ],
)
def test_a_simulator_that_loses_energy_fails_the_replay(tmp_path, replaced, residuals_mw):
    case = feeder(
        tmp_path / "case",
        series={"price": constant(300)},
        technology={"b": BOILER, "chp": ENGINE | {"heat_to_power": 1.0}},
        units=[
            {"name": "b", "type": "b", "heat_node": "n0"},
            {"name": "chp", "type": "chp", "heat_node": "n0", "bus": 1},
        ],
        **heat_line(1.5),
    )
    run = dcnep.World(case, hours=3, faults=False, simulators=replaced).run(out=tmp_path / "run")
    replay, lost = run.summary["replay"], int(any(residuals_mw))
    assert (replay["power_residual_mw"], replay["heat_residual_mw"]) == approx(
        residuals_mw, abs=1e-7
    )
    assert (replay["failed_hours"], replay["unbalanced_hours"]) == (lost, lost)
    assert (replay["holds"], replay["violation_hours"]) == (not lost, 0)
    if lost:
        report = Page(run.folder / "report.html")
        for text in (report.text, "\n".join(lines(run))):
            assert "1 hour in which power or heat was out of balance" in text
            assert "a flow did not converge" not in text.lower()
        assert "Power or heat was out of balance in 1 of the hours" in run.summary["warnings"][-1]
        _, *shown_kw = report.row("year 1, hour 1 (01 Jan 01:00)")
        assert [read_number(kw)[0] / 1000 for kw in shown_kw] == approx(residuals_mw, abs=1e-6)
