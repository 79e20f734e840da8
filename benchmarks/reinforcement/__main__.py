"""Plan each grid with `auto` and by the usual rule. Fail if `auto` is dearer or does not hold."""

import argparse
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pandapower as pp

import dcnep
from benchmarks.reinforcement.cases import GRIDS, KEYS, broken, write_case
from benchmarks.reinforcement.usual_rule import UsualRule
from dcnep.model.io.case.plan_file import plan_from_table
from dcnep.model.io.run.reader import Run
from dcnep.planner.appraisal import Appraisal, appraise
from dcnep.planner.networks.grids import Grids
from dcnep.planner.pricing.evaluation import Faults
from dcnep.planner.pricing.feedback import ReplayFeedback
from dcnep.planner.pricing.tasks import SearchDays
from dcnep.planner.space import DecisionSpace
from dcnep.scenarios.parallel.workers import Workers


def _priced_rule(run: Run) -> Appraisal:
    """On all days, as the planner's own plan is."""
    case = run.case
    plan = plan_from_table(UsualRule(case).plan(), case)
    feedback = ReplayFeedback.first(DecisionSpace(case, Grids(case)))
    days = SearchDays(case, feedback.periods(case), feedback.margins_for(case))
    with Workers(1).for_planning() as executor:
        return appraise([plan], days, Faults(case), executor, every_day=True)[0]


def _replay(run: Run, out: Path, **more: Any) -> Run:
    lean = {"report": False, "enumeration": False, "pricing": False, "workers": 1}
    return dcnep.simulate(run.case, plan=run, faults=False, out=out, **lean, **more)


def _confirmed(run: Run, replay: Run, folder: Path) -> bool:
    """By `runpp`, in the hours of the lowest and highest voltage and the highest loading."""
    vm_pu = replay.hourly("buses_extremes").set_index("hour").vm_pu
    loading_pu = replay.hourly("branches_extremes").set_index("hour").loading_pu
    hours, holds = (vm_pu.idxmin(), vm_pu.idxmax(), loading_pu.idxmax()), True
    for hour in dict.fromkeys(hours):
        start = min(int(hour) // 24 * 24, run.case.hours - 24)
        day = _replay(run, folder / f"hour-{hour}", start=start, hours=24)
        pp.runpp(net := dcnep.snapshot(day, hour=int(hour)), numba=False)
        loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
        voltages = f"{net.res_bus.vm_pu.min():.4f} to {net.res_bus.vm_pu.max():.4f} pu"
        print(f"  runpp in hour {hour}: {voltages}, {loading:.1f} % loading")
        holds &= not any(broken(net))
    return holds


def _compare(name: str, folder: Path, curtailment: bool) -> bool:
    print(f"{name}: {write_case(name, folder)}", flush=True)
    keys = KEYS | {"grid.reinforcement": "auto", "operation.shedding": curtailment}
    started = time.process_time()
    run = dcnep.plan(folder / "case", set=keys, out=folder / "plan", workers=1)
    ours, seconds, rule = run.summary["plan"], time.process_time() - started, _priced_rule(run)
    gap = "no bound" if ours["gap"] is None else f"a gap of {ours['gap']:.2%}"
    print(f"  auto, in {seconds:.0f} s and with {gap}: {run.plan.kind.value_counts().to_dict()}")
    print(f"    investment {run.plan.cost.sum():,.0f} EUR, total {ours['total_cost']:,.0f} EUR")
    kinds = [build.kind for build in rule.plan.builds]
    print(f"  usual rule: { {kind: kinds.count(kind) for kind in sorted(set(kinds))} }")
    investment_eur = sum(rule.ledger["investment"])
    note = ", and it breaks limits" if rule.breaks_limits else ""
    print(f"    investment {investment_eur:,.0f} EUR, total {rule.cost_eur:,.0f} EUR{note}")
    print(f"  auto saves {rule.cost_eur - ours['total_cost']:,.0f} EUR a year", flush=True)
    replay = _replay(run, folder / "replay", tables=["buses", "branches"], extremes=True)
    holds = replay.summary["replay"]["holds"]
    print(f"  the replay {'holds' if holds else 'FAILS'}")
    return _confirmed(run, replay, folder) and holds and ours["total_cost"] <= rule.cost_eur


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.reinforcement", description=__doc__)
    parser.add_argument("--only", action="append", choices=GRIDS, help="may be repeated")
    parser.add_argument("--no-curtailment", action="store_true", help="of others' generators")
    given, agreed = parser.parse_args(), []
    for name in given.only or GRIDS:
        with tempfile.TemporaryDirectory() as folder:
            agreed.append(_compare(name, Path(folder), not given.no_curtailment))
    return 0 if all(agreed) else 1


if __name__ == "__main__":
    sys.exit(main())
