"""A replayed year beside mosaik's pandapower adapter, pandapipes and PyPSA."""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks import sizing, stock_grid, stock_heat
from benchmarks.cases import YEAR, planned
from benchmarks.measuring import Bench, Measured, measure, timed
from dcnep.scenarios.cosim.clock import replay_year
from dcnep.scenarios.cosim.episode import Episode
from dcnep.simulators import SIM_CONFIG


@dataclass(frozen=True)
class Recorded:
    """The first hours on the intact grid, for a peer to solve again."""

    buses: pd.DataFrame
    loads: pd.DataFrame


def replay(name: str, hours: int, kept_hours: int = 0) -> Recorded | None:
    """All of a replay is timed: the annual targets, wiring, the hours, and the accounts."""
    case, plan = planned(name)
    with TemporaryDirectory() as scratch:
        with timed():
            replay_year(Episode(case, plan, YEAR, range(hours)), None, Path(scratch))
        if not kept_hours:
            return None
        system = pd.read_parquet(Path(scratch, "system.parquet"))
        intact = [("hour", "in", system.hour[system.topology.isna()].tolist()[:kept_hours])]
        paths = (Path(scratch, f"{name}.parquet") for name in ("buses", "loads"))
        return Recorded(*(pd.read_parquet(path, filters=intact) for path in paths))


def _ours(bench: Bench, name: str) -> Measured:
    ours = measure(replay, name, bench.hours, bench.peer_hours)
    bench.show(f"dcnep, {bench.hours} hours of year {YEAR}", ours)
    return ours


def _scaled(bench: Bench, who: str, peer: Measured, hours: int) -> float:
    peer = peer.scaled(bench.hours / hours)
    bench.show(f"{who}, timed on {hours} hours and scaled", peer)
    return peer.cpu_s


def _grids_s(bench: Bench, name: str, recorded: Recorded) -> dict[str, float]:
    """The adapter as it is installed, and as fast as its options make it."""
    found = {}
    for tuned, how in ((False, "as installed"), (True, "tuned")):
        peer = measure(stock_grid.replay, name, recorded.buses, recorded.loads, tuned)
        bench.check("voltages, pu", peer.answer, 1e-6)
        hours = recorded.buses.hour.nunique()
        found[how] = _scaled(bench, f"mosaik-pandapower-2, {how}", peer, hours)
    return found


def _heat_s(bench: Bench) -> float:
    peer = measure(stock_heat.solve, "bus33", bench.peer_hours)
    bench.check("steady supply temperatures, K", peer.answer, 0.05)
    return _scaled(bench, "pandapipes", peer, bench.peer_hours)


def _dispatch_s(bench: Bench) -> float:
    days = bench.peer_hours // 24
    peer = measure(sizing.rolling_horizon, days)
    bench.check("cost of the rolling dispatch, relative", peer.answer, 1e-3)
    return _scaled(bench, "PyPSA's rolling horizon", peer, 24 * days)


def bus33_year(bench: Bench) -> None:
    """a bus33 year with every simulator, on one core"""
    ours = _ours(bench, "bus33")
    for chained, how in ((False, "unconnected"), (True, "in a chain")):
        floor = measure(stock_grid.empty_world, len(SIM_CONFIG), bench.hours, chained)
        bench.show(f"{len(SIM_CONFIG)} empty simulators, {how}", floor)
        bench.ratio("our time over that floor", ours.cpu_s / floor.cpu_s, "2x at most")
    if not bench.has("mosaik_components.pandapower"):
        return
    grids_s = _grids_s(bench, "bus33", ours.answer)
    for how, grid_s in grids_s.items():
        bench.ratio(f"faster than the stock grid alone, {how}", grid_s / ours.cpu_s, "7x, tuned")
    if bench.has("pandapipes", "pypsa"):
        rest_s = _heat_s(bench) + _dispatch_s(bench)
        for how, grid_s in grids_s.items():
            bench.ratio(
                f"faster than all three, {how}", (grid_s + rest_s) / ours.cpu_s, "50x, tuned"
            )


def bus123_year(bench: Bench) -> None:
    """a bus123 year with every simulator, on one core"""
    ours = _ours(bench, "bus123")
    if bench.has("mosaik_components.pandapower"):
        for how, grid_s in _grids_s(bench, "bus123", ours.answer).items():
            bench.ratio(f"faster than the stock grid alone, {how}", grid_s / ours.cpu_s, "6x")
