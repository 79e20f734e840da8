"""The benchmarks' command runs, and its checks can fail. No time is judged here."""

import subprocess
import sys

import pytest

from benchmarks.cases import planned
from benchmarks.measuring import Bench
from dcnep.model.system import System
from dcnep.physics.grid import Grid
from support import ROOT


@pytest.mark.slow
def test_rows_that_need_no_peer_run_and_agree():
    rows = ("--only", "contingencies", "--only", "help")
    command = [sys.executable, "-m", "benchmarks", "--quick", *rows]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert done.stdout.count("  agree:") == 2
    assert "=> faster" in done.stdout


@pytest.mark.parametrize("difference", [0.2, -0.2, float("nan")])
def test_one_disagreement_fails_the_run(difference):
    bench = Bench(24, 24, 1, 1)
    bench.check("first", difference, 0.1)
    bench.check("second", 0.0, 0.1)
    assert not bench.agreed


@pytest.mark.slow
def test_the_large_case_is_ten_feeders_side_by_side():
    def import_mw(name):
        case, plan = planned(name)
        grid = Grid(System(case, 5, plan.standing(5)).net)
        idle = 0.0 * grid.buses[None]
        flow = grid.state().solve(grid.load_p_mw[None], grid.load_q_mvar[None], idle, idle)
        return flow.import_mw[0]

    assert import_mw("bus1281") == pytest.approx(10 * import_mw("bus123"), rel=1e-6)
