"""A what-if does no work that was not asked for, and what it keeps is never stale."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import dcnep
from dcnep.model.system import System
from dcnep.operation.reliability import enumeration
from dcnep.planner.networks.grids import Grids
from dcnep.planner.pricing import all_days, survey
from dcnep.planner.pricing.years import OwnYear
from dcnep.scenarios import kept
from support.cases import chain
from support.commands import assert_same_hours, command, feeder
from support.replays import ENGINE, short, tiny, with_hours

PEAKER = {
    "technology": {"engine": ENGINE | {"cooler": True}},
    "units": [{"name": "engine", "type": "engine", "bus": 2, "heat_node": "plant"}],
    "prices": {"peak_eur_per_kw_yr": 100},
}
LEAN = {"workers": 1, "report": False, "faults": False}


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def calls(monkeypatch, owner, name):
    """A list that grows with each call of that function."""
    heard, function = [], getattr(owner, name)

    def listening(*given, **more):
        heard.append(given)
        return function(*given, **more)

    monkeypatch.setattr(owner, name, listening)
    return heard


def rewrite(path, old, new):
    """An edit that keeps the file's size and time."""
    before, text = path.stat(), path.read_text()
    assert old in text
    assert len(old) == len(new)
    path.write_text(text.replace(old, new))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def test_a_system_with_nothing_to_steer_needs_no_survey(tmp_path, monkeypatch):
    surveys = calls(monkeypatch, all_days, "survey")
    replay = dcnep.simulate(feeder(tmp_path / "case"), hours=3, **LEAN).summary["replay"]
    assert not surveys
    assert replay["planned_operating_cost"] == pytest.approx(3 * 3 * 50, rel=1e-4)


def test_the_next_call_reads_surveys_and_enumerates_nothing_again(tmp_path, monkeypatch):
    case = feeder(tmp_path / "case", **PEAKER)
    first = dcnep.simulate(case, hours=3, **LEAN)
    redone = [
        calls(monkeypatch, kept, "open_case"),
        calls(monkeypatch, all_days, "survey"),
        calls(monkeypatch, enumeration, "_area_effects"),
    ]
    again = dcnep.simulate(case, hours=3, **LEAN)
    dcnep.simulate(case, start=100, hours=3, **LEAN)
    assert redone == [[], [], []]
    assert_same_hours(first, again)
    assert again.summary["reliability"] == first.summary["reliability"]


def test_every_edit_reaches_the_next_call(tmp_path):
    (tmp_path / "case").mkdir()
    (tmp_path / "case" / "loads.csv").write_text("bus,annual_mwh\n1,8760\n")
    case, plan = feeder(tmp_path / "case", loads="loads.csv"), tmp_path / "plan.csv"
    plan.write_text("year,kind,type,location,count\n1,switch,remote,line:1,0\n")

    def figures(**more):
        summary = dcnep.simulate(case, plan=plan, hours=1, **LEAN, **more).summary
        costs = (summary["replay"][f"{side}operating_cost"] for side in ("", "planned_"))
        return pytest.approx([*costs, summary["reliability"]["ens_mwh"]], rel=1e-3)

    lost_h = 2 * 0.065 * 5  # two lines of 1 km, each repaired in 5 hours
    assert figures() == [150, 150, 3 * lost_h]
    rewrite(case / "loads.csv", "8760", "4380")
    assert figures() == [125, 125, 2.5 * lost_h]
    rewrite(case / "case.toml", "mean = 50", "mean = 80")
    assert figures() == [200, 200, 2.5 * lost_h]
    rewrite(case / "grid.json", ",2,2.0,", ",2,3.0,")
    assert figures() == [280, 280, 3.5 * lost_h]
    assert figures(set={"reliability.line_repair_h": 10}) == [280, 280, 7 * lost_h]
    rewrite(plan, "line:1,0", "line:1,1")
    switching_h = dcnep.check(case).case.settings.switch["remote"].switching_h
    assert figures() == [280, 280, 3.5 * lost_h - 0.5 * 0.065 * (5 - switching_h)]
    (case / "loads.csv").unlink()
    with pytest.raises(dcnep.InputError, match="no such file"):
        figures()


def test_a_case_that_a_user_has_changed_in_place_does_not_stand_in_for_its_folder(tmp_path):
    folder = feeder(tmp_path / "case")
    own = dcnep.reliability(folder).case
    own.net.line["length_km"] = 2.0
    lost_mwh = [dcnep.reliability(each).summary["reliability"]["ens_mwh"] for each in (own, folder)]
    assert lost_mwh == pytest.approx([3 * 4 * 0.065 * 5, 3 * 2 * 0.065 * 5])


def test_a_planned_run_lends_its_pricing_to_the_same_system_only(tmp_path, monkeypatch):
    case = tiny(tmp_path / "case", chain(1.0, 2.0), **PEAKER)
    case = short(with_hours(case, "constant", [0.5] * 30 + [1, 0.5]), 72)
    planned = dcnep.plan(case, gap=0.05, workers=1)
    from_table = dcnep.simulate(case, plan=planned.plan, workers=1, report=False)
    surveys, priced = calls(monkeypatch, all_days, "survey"), calls(monkeypatch, OwnYear, "model")

    def pricings(**options):
        kept._kept_years.cache_clear()
        surveys.clear(), priced.clear()
        run = dcnep.simulate(case, plan=planned, workers=1, report=False, **options)
        return run, len(surveys), len(priced)

    lent, *work = pricings()
    assert work == [0, 0]
    assert_same_hours(lent, from_table)
    pd.testing.assert_frame_equal(*(run.table("replay_ledger") for run in (lent, from_table)))
    part, *work = pricings(hours=24)
    assert work == [0, 1]
    whole_eur, part_eur = (r.summary["replay"]["planned_operating_cost"] for r in (lent, part))
    assert part_eur < whole_eur / 2
    assert pricings(set={"prices.gas_eur_per_mwh": 41})[1] == 1
    assert pricings(faults=False)[1] == 1
    with (planned.folder / "plan.csv").open("a") as file:
        file.write("1,battery,battery_100kw,bus:1,1,0\n")
    assert pricings()[1] == 1


def test_a_study_enumerates_nothing_that_its_planner_has(tmp_path, monkeypatch):
    case = short(tiny(tmp_path / "case", chain(1.0, 2.0)), 24)
    evaluated = calls(monkeypatch, enumeration.FaultStudy, "evaluate")
    run = dcnep.study(case, workers=1)
    assert len(evaluated) == 1
    assert run.summary["reliability"]["ens_mwh"] == pytest.approx(3 * 2 * 0.065 * 5)


def test_on_a_large_grid_the_survey_finds_a_streets_own_worst_day(tmp_path, monkeypatch):
    """The small load overloads its line on day 20, when the total demand is at its lowest."""
    net = chain(5.0, 1.0)
    net.line.loc[1, "max_i_ka"] = 0.8 / 20 / 3**0.5
    case = tiny(tmp_path / "case", net, loads=[{"bus": 2, "shape": "office"}])
    case = with_hours(case, "office", [0.5] * (20 * 24 + 7) + [1.0, 0.5])
    case = short(with_hours(case, "constant", np.linspace(1, 0.2, 15 * 24)), 30 * 24)
    monkeypatch.setattr(survey, "MOST_BUSES_SURVEYED", 0)
    limits = Grids(case).limits([])
    hours = survey.hours_to_survey(case, limits, 1, is_quick=True)
    assert np.unique(hours // 24).tolist() == [0, 1, 2, 3, 4, 5, 20]
    assert survey.survey(survey.stretches(case, 1, hours), limits, []).days == {0, 1, 20}


def test_a_grid_that_needs_newtons_method_has_only_its_heaviest_days_surveyed(tmp_path):
    """P R / V² = 0.2475, so the voltage is (1 + √(1 - 4 × 0.2475)) / 2 = 0.55 pu.

    A sweep then leaves 0.45 / 0.55 of the error, which is too much for 50 sweeps.
    """
    case = tiny(tmp_path / "case", chain(1.0, r_ohm=99.0))
    assert len(survey.hours_to_survey(case, Grids(case).limits([]), 1, is_quick=True)) == 2 * 24


@pytest.mark.parametrize(
    ("keys", "steers"),
    [
        ({}, False),
        (PEAKER, True),
        ({"economics": {"co2_cap_t_per_yr": 100}}, True),
        ({"microgrids": [{"name": "works", "bus": 1, "dlc_mw": 0.1}]}, True),
    ],
)
def test_what_makes_the_targets_matter(tmp_path, keys, steers):
    case = tiny(tmp_path / "case", chain(1.0, 2.0), **keys)
    assert all_days.follows_targets(System(case, 1, {})) is steers


def test_a_lean_run_has_the_same_replay_and_says_what_it_lacks(tmp_path):
    case = feeder(tmp_path / "case", **PEAKER)
    span = ["simulate", case, "--hours", 6, "--outage", "line:1,2,1", "--workers", 1]
    assert command(*span, "--out", "full", "--no-report").status == 0
    skips = ["--no-report", "--no-enumeration", "--no-pricing", "--tables", "buses", "--extremes"]
    shown = command(*span, "--out", "lean", *skips)
    full, lean = dcnep.Run("full"), dcnep.Run("lean")
    pd.testing.assert_frame_equal(lean.hourly("system"), full.hourly("system"))
    assert lean.summary["replay"]["planned_operating_cost"] is None
    assert lean.table("replay_ledger").planned.isna().all()
    assert "reliability" not in lean.summary
    ends = [
        run.hourly(name).groupby("bus").vm_pu.agg(["min", "max"])
        for run, name in ((full, "buses"), (lean, "buses_extremes"))
    ]
    pd.testing.assert_frame_equal(*ends)
    assert "Skipped: the enumeration of faults; the planner's estimate; the hourly" in shown.out
    assert not (lean.folder / "report.html").exists()

    page = dcnep.report(lean).read_text(encoding="utf-8")
    assert "extremes were recorded of buses" in page
    assert "The worst faults of the replay" in page
    assert "faults included" in dcnep.figures.network_map(lean).layout.title.text
    assert "Skipped" in lean._repr_html_()
    assert [trace.name for trace in dcnep.figures.emissions(lean).data] == ["Replayed"]
    compared = dcnep.compare(full, lean)
    assert compared.table.operating_cost.nunique() == 1
    assert compared.warnings[0].startswith("lean: Skipped")
    for ask, remedy in (
        (lambda: lean.hourly("buses"), "Read 'buses_extremes'"),
        (lambda: lean.hourly("branches"), "It was skipped"),
        (lambda: lean.table("components"), "It was skipped"),
        (lambda: dcnep.figures.envelopes(lean), "without --tables"),
        (lambda: dcnep.snapshot(lean, hour=0), "It was skipped"),
    ):
        with pytest.raises(dcnep.InputError, match=remedy):
            ask()

    assert "other inputs" in command(*span, "--out", "lean").err
    assert "report.html" in command(*span, "--out", "full").out


@pytest.mark.slow
def test_check_loads_no_simulator_and_no_report(tmp_path):
    words = [sys.executable, "-X", "importtime", "-m", "dcnep", "check", feeder(tmp_path / "case")]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "no problems found" in done.stdout
    assert not imported & {"mosaik_api_v3", "dcnep.scenarios.job", "dcnep.analysis.report", "rich"}
