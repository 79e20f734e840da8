"""Planning large heat networks. The cases are outside data, found by `DCNEP_REFERENCE_DATA`."""

import os
import runpy
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.measuring import Bench, measure_within, timed
from dcnep.model.io.case.plan_file import plan_table
from dcnep.planner.planning import PlanningResult, plan_case
from dcnep.scenarios.inputs import open_case

_SEARCH_S = 200
_BEST_KNOWN = {"heat_200": (140, 17_046), "schutterwald": (150, 73_867)}
"""By town: the heat price in EUR/MWh, and the best profit known at it, in EUR a year."""


def _data(bench: Bench, name: str) -> Path | None:
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    if (folder := Path(os.environ.get("DCNEP_REFERENCE_DATA", beside)) / name).is_dir():
        return folder
    bench.say(f"not measured: the data {name!r} is absent; set DCNEP_REFERENCE_DATA")
    return None


def _plan(folder: Path) -> PlanningResult:
    case = open_case(folder, {"planning.time_limit_s": _SEARCH_S})
    with timed(), ThreadPoolExecutor(1) as executor:
        return plan_case(case, executor)


def _planned(bench: Bench, name: str, folder: Path) -> PlanningResult | None:
    if (run := measure_within(bench.limit_s, _plan, folder)) is None:
        bench.say(f"{name}: no result within {bench.limit_s:g} s")
        return None
    found: PlanningResult = run.answer
    gap = "no bound" if found.chosen.gap is None else f"gap {found.chosen.gap:.2%}"
    bench.show(f"{name}, {found.chosen.cost_eur:,.0f} EUR, {gap}", run)
    bench.check("limits that the plan misses", len(found.chosen.shortfalls), 0)
    return found


def oberrhein(bench: Bench) -> None:
    """planning five years of 179 buses, with four plant sites and 60 heat customers, on one core"""
    import pandapower as pp
    from pandapower.networks import mv_oberrhein

    if data := _data(bench, "oberrhein"):
        with tempfile.TemporaryDirectory() as folder:
            for file in data.iterdir():
                shutil.copyfile(file, Path(folder, file.name))
            pp.to_json(mv_oberrhein(), str(Path(folder, "grid.json")))
            _planned(bench, "oberrhein", Path(folder))


def towns(bench: Bench) -> None:
    """designing the heat networks of 200 and of 1,506 buildings, priced by topotherm's equations"""
    if (data := _data(bench, "towns")) is None:
        return
    problem = runpy.run_path(str(data / "design_problem.py"))
    for name, (price, best_eur) in _BEST_KNOWN.items():
        with tempfile.TemporaryDirectory() as folder:
            found = _planned(bench, name, problem["write_case"](Path(folder), data / name, price))
        if found:
            profit_eur = problem["profit"](data / name, plan_table(found.chosen.plan), price)
            what = f"{profit_eur:,.0f} EUR a year, against the best known"
            bench.ratio(what, profit_eur / best_eur, "0.95x")
