"""A run removes only what it wrote, offers only what it wrote, and trusts no damaged file."""

import errno
import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

import dcnep
from dcnep.model.io.run.files import RECORD, RunFiles
from dcnep.model.io.run.names import PRICING, coming_names
from dcnep.model.io.run.writer import RunWriter
from dcnep.model.io.storing import write_whole
from dcnep.scenarios import job as runs
from dcnep.scenarios.cosim import clock
from dcnep.scenarios.inputs import open_case
from dcnep.scenarios.workflows import trades as transfers
from support.commands import assert_same_hours, feeder

COMMANDS = {
    "reliability": {},
    "plan": {},
    "simulate": {"hours": 2},
    "trades": {"start": 167, "hours": 2},  # a part of each of two weeks
    "sweep": {"hours": 2, "seeds": 2},
}
OWN = ["notes.csv", "hourly/mine.parquet", "parts/quote.pdf", "points/gis.csv", "inputs/map.json"]
EDITED = "year,kind,type,location,notes\n1,battery,battery_1mw,bus:2,agreed\n"


@pytest.fixture(scope="module", autouse=True)
def quick_reports():
    """Drawing takes most of a small run's time."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("write_report", "write_comparison"):
            patch.setattr(f"dcnep.analysis.report.{name}", lambda *a: write_whole(a[-1], b"page"))
        yield


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return feeder(tmp_path_factory.mktemp("case"), microgrids=[{"name": "mill", "bus": 2}])


@pytest.fixture(scope="module")
def run(case):
    resolved = open_case(case)

    def run(command, out, case=resolved, **more):
        return getattr(dcnep, command)(case, out=out, workers=1, **COMMANDS[command] | more)

    return run


@pytest.fixture(scope="module")
def originals(run, tmp_path_factory):
    return {name: run(name, tmp_path_factory.mktemp(name)).folder for name in COMMANDS}


@pytest.fixture
def stored(originals, tmp_path):
    """A copy of a finished run of a command."""
    return lambda command: shutil.copytree(originals[command], tmp_path / command)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def put(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("mine")


def without_record(folder):
    """As dcnep 1.0 left it."""
    for name in ("other_loads", "generators"):
        for path in list(folder.rglob(f"hourly/{name}.parquet")):
            path.unlink()
    for later in [*folder.rglob(RECORD), *folder.rglob(PRICING)]:
        later.unlink()
    for path in folder.rglob("summary.json"):
        summary = json.loads(path.read_text())
        del summary["hourly"]
        path.write_text(json.dumps(summary))


def interrupt(run, command, out, **more):
    """Ctrl-C at the last moment, with all parts and tables written."""

    def ctrl_c(*given):
        raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(RunWriter, "finish", ctrl_c)
        with pytest.raises(KeyboardInterrupt):
            run(command, out, **more)


def refused(error, told, folder, action):
    before = contents(folder)
    with pytest.raises(error, match=told):
        action()
    assert contents(folder) == before


@pytest.mark.parametrize("command", COMMANDS)
def test_all_that_a_command_writes_is_foreseen_and_recorded(originals, command):
    folder = originals[command]
    written = {name for name in contents(folder) if not name.endswith(RECORD)}
    foreseen = {*coming_names(command)} - {"inputs/profiles.parquet"}  # this case has none
    assert {name for name in written if not name.startswith("points/")} == foreseen
    assert {path.relative_to(folder).as_posix() for path in RunFiles(folder).paths()} == written


@pytest.mark.parametrize("recorded", [True, False], ids=["recorded", "1.0"])
@pytest.mark.parametrize("command", ["plan", "simulate", "trades", "sweep"])
def test_overwriting_leaves_the_new_run_and_the_users_files(
    run, stored, originals, command, recorded
):
    put(folder := stored(command), *OWN)
    if not recorded:
        without_record(folder)
    run("reliability", folder, overwrite=True)
    assert set(contents(folder)) == {*contents(originals["reliability"]), *OWN}


@pytest.mark.parametrize("recorded", [True, False], ids=["recorded", "1.0"])
@pytest.mark.parametrize("command", ["plan", "simulate", "sweep"])
def test_an_interrupted_run_of_another_command_leaves_nothing(
    run, originals, tmp_path, command, recorded
):
    interrupt(run, command, tmp_path)
    put(tmp_path, *OWN)
    if not recorded:
        without_record(tmp_path)
    refused(dcnep.InputError, "other inputs", tmp_path, lambda: run("reliability", tmp_path))
    run("reliability", tmp_path, overwrite=True)
    left = {name for name in contents(tmp_path) if not name.endswith("plan.edited.csv")}
    left -= {"points/1-seed-0/" + RECORD}  # it marks the folder of that plan
    assert left == {*contents(originals["reliability"]), *OWN}


def test_a_users_file_in_a_point_outlives_the_sweep(run, stored):
    put(folder := stored("sweep"), "points/1-seed-0/notes.txt", "points/1-seed-1/hourly/a.txt")
    assert len(run("sweep", folder, seeds=1, overwrite=True).runs) == 1
    assert (folder / "points/1-seed-0/notes.txt").is_file()
    assert set(contents(folder / "points/1-seed-1")) == {"hourly/a.txt", RECORD}


def test_any_file_from_the_writer_goes_with_its_run(run, case, tmp_path):
    with RunWriter(open_case(case), "simulate", {}, tmp_path) as writer:
        writer.write({"inputs/more.bin": b"\0"})
        writer.finish({})
    run("reliability", tmp_path, overwrite=True)
    assert not (tmp_path / "inputs/more.bin").exists()


def test_a_record_cannot_name_a_file_elsewhere(run, stored, tmp_path):
    folder = stored("reliability")
    put(tmp_path, "beside.txt", "absolute.txt")
    record = json.loads((folder / RECORD).read_text())
    record["files"] |= {"../beside.txt": None, str(tmp_path / "absolute.txt"): None}
    (folder / RECORD).write_text(json.dumps(record))
    run("reliability", folder, overwrite=True)
    assert len(list(tmp_path.glob("*.txt"))) == 2


@pytest.mark.parametrize("recorded", [True, False], ids=["recorded", "1.0"])
def test_a_run_offers_only_its_own_tables(stored, originals, recorded):
    folder = stored("trades")
    shutil.copy(originals["plan"] / "baseline_plan.csv", folder)
    shutil.copy(originals["simulate"] / "hourly/system.parquet", folder / "hourly")
    if not recorded:
        without_record(folder)
    found = dcnep.Run(folder)
    assert found.tables == ["events", "ledger", "plan", "transfer_peak"]
    assert len(found.hourly("fallback")) == 2
    for read, name in ((found.table, "baseline_plan"), (found.hourly, "system")):
        with pytest.raises(dcnep.InputError, match="no table"):
            read(name)


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("simulate", "accounts.csv"),
        ("simulate", "hourly/buses.parquet"),
        ("simulate", "hourly"),
        ("trades", "inputs/grid.json"),
        ("sweep", "results.csv"),
        ("sweep", "points"),
        ("sweep", "points/1-seed-1/plan.csv"),
    ],
)
def test_a_users_file_in_the_way_stops_the_run_before_it_starts(run, stored, command, name):
    put(folder := stored("reliability"), name)
    refused(dcnep.InputError, "did not write", folder, lambda: run(command, folder, overwrite=True))


@pytest.mark.parametrize("recorded", [True, False], ids=["recorded", "1.0"])
def test_an_edited_plan_is_set_aside(run, stored, caplog, recorded):
    put(folder := stored("reliability"), "plan.edited.csv")
    if not recorded:
        without_record(folder)
    (folder / "plan.csv").write_text(EDITED)
    os.utime(folder / "summary.json", (0, 0))
    assert run("reliability", folder, overwrite=True).plan.empty
    assert (folder / "plan.edited-2.csv").read_text() == EDITED
    assert (folder / "plan.edited.csv").read_text() == "mine"
    assert "kept as plan.edited-2.csv" in caplog.text


def test_a_plan_edited_during_a_pause_is_set_aside(run, tmp_path):
    interrupt(run, "plan", tmp_path)
    (tmp_path / "plan.csv").write_text(EDITED)
    run("plan", tmp_path)
    assert [path.read_text() for path in tmp_path.glob("*.edited*")] == [EDITED]


@pytest.mark.parametrize(
    ("command", "given"),
    [
        ("simulate", lambda folder: {"plan": folder / "plan.csv"}),
        ("reliability", lambda folder: {"plan": str(folder / "inputs/..")}),
        ("trades", lambda folder: {"plan": dcnep.Run(folder)}),
        ("sweep", lambda folder: {"vary": {"plan": iter([None, folder])}}),
        ("plan", lambda folder: {"case": folder}),
        ("sweep", lambda folder: {"case": dcnep.Run(folder)}),
    ],
)
def test_a_run_never_replaces_its_own_plan_or_case(run, stored, command, given):
    more = given(folder := stored("reliability")) | {"overwrite": True}
    refused(dcnep.InputError, "reads this file", folder, lambda: run(command, folder, **more))


def test_a_world_never_replaces_its_own_plan(case, stored):
    folder = stored("reliability")
    with dcnep.World(case, plan=folder, hours=1) as world:
        again = {"out": folder, "overwrite": True}
        refused(dcnep.InputError, "reads this file", folder, lambda: world.run(**again))


def test_a_run_never_replaces_a_file_of_its_case(run, case, stored, tmp_path):
    folder = stored("trades")
    other = feeder(tmp_path / "other", grid={"file": "../trades/inputs/grid.json"})
    for more in (
        {"case": other},
        {"case": case, "set": {"grid.file": folder / "inputs/grid.json"}},
    ):
        with pytest.raises(dcnep.InputError, match="reads this file"):
            run("reliability", folder, overwrite=True, **more)
    assert RunFiles(folder).is_whole()


def test_a_case_and_a_plan_may_lie_in_the_run_folder(run, stored):
    folder = stored("simulate")
    inner = feeder(folder / "parts")
    (folder / "mine.csv").write_text(EDITED)
    before = contents(inner)
    done = run("simulate", folder, case=inner, plan=folder / "mine.csv", overwrite=True)
    assert done.plan.type.tolist() == ["battery_1mw"]
    assert (contents(inner), (folder / "mine.csv").read_text()) == (before, EDITED)


@pytest.mark.parametrize(
    "write",
    [
        lambda folder, **out: dcnep.snapshot(folder, hour=0, **out),
        lambda folder, **out: dcnep.report(folder, **out),
    ],
    ids=["snapshot", "report"],
)
def test_what_is_made_from_a_run_never_replaces_a_part_of_it(stored, write):
    out = {"out": (folder := stored("simulate")) / "inputs/case.json", "overwrite": True}
    refused(dcnep.InputError, "part of the run", folder, lambda: write(folder, **out))


def test_a_comparison_never_replaces_the_report_of_one_of_its_runs(stored):
    both = stored("simulate"), stored("plan")
    out = {"out": both[1] / "report.html", "overwrite": True}
    refused(dcnep.InputError, "part of the run", both[1], lambda: dcnep.compare(*both, **out))


def test_a_report_made_later_belongs_to_its_run(run, stored):
    point = (folder := stored("sweep")) / "points/1-seed-1"
    put(point, "report.html")
    refused(dcnep.InputError, "This exists", folder, lambda: dcnep.report(point))
    dcnep.report(point, overwrite=True)
    run("reliability", folder, overwrite=True)
    assert not (folder / "points").exists()


@pytest.mark.parametrize(
    ("command", "mark", "told"),
    [
        ("simulate", "~$zones.csv", "zones.csv is open in Excel"),
        ("simulate", ".~lock.zones.csv#", "zones.csv is open in LibreOffice"),
        ("sweep", "points/1-seed-1/~$plan.csv", "plan.csv is open in Excel"),
    ],
)
def test_a_table_open_in_a_spreadsheet_stops_the_run(run, stored, command, mark, told):
    put(folder := stored(command), mark)
    refused(dcnep.DcnepError, told, folder, lambda: run("plan", folder, overwrite=True))


@pytest.mark.parametrize("method", ["open", "replace"])
def test_a_table_that_windows_holds_costs_no_other_file(run, stored, monkeypatch, method):
    """Excel lets others read its file, but neither write nor move it."""
    real, folder = getattr(Path, method), stored("simulate")

    def held(path, mode="r", *given, **keys):
        if path.name == "zones.csv" and mode not in ("r", "rb"):
            raise PermissionError(errno.EACCES, "The file is used by another process")
        return real(path, mode, *given, **keys)

    (folder / "plan.csv").write_text(EDITED)
    monkeypatch.setattr(Path, method, held)
    told = "zones.csv.*Close any program"
    refused(dcnep.DcnepError, told, folder, lambda: run("plan", folder, overwrite=True))


def damage(path, how):
    data = path.read_bytes()
    half = len(data) // 2
    zeroed = data[:half] + bytes(len(data) - half - 8) + data[-8:]
    path.write_bytes({"empty": b"", "cut": data[:half], "zeroed": zeroed}[how])


@pytest.mark.parametrize(
    ("command", "part", "how", "work"),
    [
        ("plan", "plan.json", "empty", (runs, "plan_case")),
        ("plan", "plan.json", "cut", (runs, "plan_case")),
        ("simulate", "year-*/year.json", "empty", (clock, "Replay")),
        ("simulate", "year-*/buses.parquet", "cut", (clock, "Replay")),
        ("simulate", "year-*/loads.parquet", "zeroed", (clock, "Replay")),
        ("trades", "transfers-168/loads.parquet", "cut", (transfers, "_hourly_parquets")),
    ],
)
def test_a_damaged_part_is_computed_again(
    run, originals, tmp_path, monkeypatch, command, part, how, work
):
    def counted(*given):
        calls.append(given)
        return real(*given)

    interrupt(run, command, tmp_path)
    damage(next((tmp_path / "parts").glob(part)), how)
    real, calls = getattr(*work), []
    monkeypatch.setattr(*work, counted)
    done, original = run(command, tmp_path), dcnep.Run(originals[command])
    assert len(calls) == 1
    assert set(contents(tmp_path)) == set(contents(original.folder))
    pd.testing.assert_frame_equal(done.ledger, original.ledger)
    if command != "plan":
        assert_same_hours(done, original)


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("reliability", "summary.json"),
        ("reliability", "inputs/case.json"),
        ("simulate", "hourly/buses.parquet"),
        ("sweep", "points/1-seed-1/summary.json"),
        ("sweep", "points/1-seed-1/inputs/run.json"),
    ],
)
def test_a_finished_run_with_a_damaged_file_is_computed_again(run, stored, caplog, command, name):
    folder = stored(command)
    damage(folder / name, "cut")
    run(command, folder)
    assert "with files damaged" in caplog.text
    assert RunFiles(folder).is_whole()


def test_a_damaged_table_is_named(stored):
    found = dcnep.Run(stored("simulate"))
    damage(found.folder / "hourly/buses.parquet", "cut")
    damage(found.folder / "zones.csv", "empty")
    for read, name in ((found.hourly, "buses"), (found.table, "zones")):
        with pytest.raises(dcnep.InputError, match=f"{name}.*damaged"):
            read(name)
    with pytest.raises(dcnep.InputError, match="Did you mean 'import_mw'"):
        found.hourly("system", columns=["imports_mw"])


def test_a_file_is_on_the_disk_before_it_has_its_name(tmp_path, monkeypatch):
    path, synced = tmp_path / "part.json", []
    monkeypatch.setattr(
        os, "fsync", lambda fd: synced.append((os.fstat(fd).st_size, path.exists()))
    )
    write_whole(path, b"whole")
    assert synced[0] == (5, False)
