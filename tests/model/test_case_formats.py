"""What an earlier dcnep stored still opens. Add a sample for each new format; never edit one."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import dcnep
from dcnep.model.io.case.case_file import read_case
from dcnep.model.io.case.plan_file import plan_table, read_plan

FORMATS = Path(__file__).with_name("formats")


def test_case_and_plan_of_format_1():
    case = read_case(FORMATS / "case-1")
    for path in (FORMATS / "case-1").glob("*.csv"):
        assert len(getattr(case.settings, path.stem)) == len(pd.read_csv(path)) > 0
    stored = pd.read_csv(FORMATS / "plan-1.csv").drop(columns="cost").to_numpy().tolist()
    read = read_plan(FORMATS / "plan-1.csv", case).builds
    assert sorted([b.year, *b.key, b.count] for b in read) == sorted(stored)


def test_plan_of_format_2():
    stored = pd.read_csv(FORMATS / "plan-2.csv", dtype={"last_year": "Int64"})
    read = plan_table(read_plan(FORMATS / "plan-2.csv", read_case(FORMATS / "case-1")))
    pd.testing.assert_frame_equal(read.drop(columns="cost"), stored.drop(columns="cost"))


def test_run_of_format_1(tmp_path):
    """Four hours of 3 MW at 50 EUR/MWh, with 100 kW of PV in the dark and a fault in hour 2."""
    shutil.unpack_archive(FORMATS / "run-1.zip", tmp_path)
    run = dcnep.Run(tmp_path)
    assert run.request["options"]["hours"] == run.summary["replay"]["hours"] == 4
    assert (run.plan.type.tolist(), len(run.events)) == (["pv_100kw"], 1)
    assert run.ledger.cost.sum() == pytest.approx(run.summary["replay"]["operating_cost"])
    assert {f"{name}.csv" for name in run.tables if len(run.table(name).columns)} == {
        name for name in run.summary["files"] if name.endswith(".csv")
    }
    for path in (tmp_path / "hourly").iterdir():
        assert run.hourly(path.stem).columns[:2].tolist() == ["year", "hour"]
    assert run.hourly("system").import_mw.tolist() == pytest.approx([3, 3, 0, 3], abs=1e-4)
    assert dcnep.snapshot(run, hour=0).load.p_mw.sum() == 3
    assert dcnep.check(run, plan=run).case.years == 1
    assert dcnep.report(run).is_file()


def test_a_run_of_format_1_is_repeated_and_compared_with_a_warning(tmp_path):
    shutil.unpack_archive(FORMATS / "run-1.zip", tmp_path / "old")
    old = dcnep.Run(tmp_path / "old")
    new = dcnep.simulate(old, plan=old, hours=2, faults=False, out=tmp_path / "new")
    assert new.hourly("system").import_mw.tolist() == pytest.approx([3, 3], abs=1e-4)
    warnings = dcnep.compare(old, new, out=tmp_path / "both.html").warnings
    assert [text for text in warnings if "different versions" in text]
