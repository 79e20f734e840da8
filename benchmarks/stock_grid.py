"""Peers made of mosaik: its pandapower adapter, and simulators that do nothing."""

import copy
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import mosaik
import mosaik_api_v3
import numpy as np
import pandas as pd
from mosaik.starters import PythonStarter

from benchmarks.cases import system_of
from benchmarks.measuring import timed
from dcnep.physics.grid import Grid

_LOAD = ("P_load[MW]", "Q_load[MVar]")
_RESULTS = ("Vm[pu]", "loading[%]")


class _Stub(mosaik_api_v3.Simulator):
    """Its entities are numbered. `act` gets each step's inputs, and gives the outputs."""

    def __init__(self, act: Callable[[int, Any], Any]) -> None:
        model = {"public": True, "params": [], "attrs": ["in", "out", *_LOAD, *_RESULTS]}
        super().__init__({"type": "time-based", "models": {"Stub": model}})
        self._act = act

    def create(self, num: int, model: str) -> Any:
        return [{"eid": str(number), "type": model} for number in range(num)]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        self._outputs = self._act(time, inputs)
        return time + 1

    def get_data(self, outputs: Any) -> Any:
        return self._outputs


def _world(config: dict[str, Any]) -> Any:
    return mosaik.World(config, time_resolution=3600, skip_greetings=True, configure_logging=False)


def _stubs(world: Any, name: str, count: int, act: Callable[[int, Any], Any]) -> list[Any]:
    return world.start(PythonStarter(_Stub, args=(act,)), sim_id=name).Stub.create(count)


def empty_world(simulators: int, hours: int, chained: bool) -> None:
    """mosaik's own cost. In a chain, each simulator hands one number to the next."""
    with _world({}) as world:
        names = (f"empty-{number}" for number in range(simulators))
        stubs = [_stubs(world, name, 1, lambda *_: {"0": {"out": 0}})[0] for name in names]
        for source, target in pairwise(stubs if chained else ()):
            world.connect(source, target, ("out", "in"))
        with timed():
            world.run(until=hours, print_progress=False)


def replay(name: str, buses: pd.DataFrame, loads: pd.DataFrame, tuned: bool) -> float:
    """Solve recorded hours with the adapter. Returns the largest difference from our voltages.

    The adapter has no tap control, so it is handed each hour's taps at no cost. As installed it
    has no numba. If `tuned` it has, with the compilation not timed, and starts from the last hour.
    """
    import pandapower as pp

    snapshots = _snapshots(name, buses, loads)
    net = copy.deepcopy(snapshots[0])
    pp.NUMBA_INSTALLED = tuned  # the adapter's only switch for it
    pp.runpp(net, numba=tuned)
    net.user_pf_options = {"init": "results", "max_iteration": 50} if tuned else {}
    net.load["in_service"] = net.sgen["in_service"] = False
    drawn = [_drawn(snapshot) for snapshot in snapshots]
    fed = pd.concat(drawn).index.unique()
    rows = (hour.reindex(fed, fill_value=0.0).to_numpy().tolist() for hour in drawn)
    feed = [{str(k): dict(zip(_LOAD, pq, strict=True)) for k, pq in enumerate(r)} for r in rows]
    heard: list[Any] = []

    def give(time: int, _: Any) -> Any:
        if len(net.trafo):
            net.trafo["tap_pos"] = snapshots[time].trafo.tap_pos
        return feed[time]

    with _world({"grid": {"python": "mosaik_components.pandapower:Simulator"}}) as world:
        parts = world.start("grid", sim_id="grid", step_size=1).Grid(net=net).children
        part = {each.eid: each for each in parts}
        for bus, source in zip(fed, _stubs(world, "feed", len(fed), give), strict=True):
            world.connect(source, part[f"Bus-{bus}"], *_LOAD)
        (sink,) = _stubs(world, "sink", 1, lambda _, inputs: heard.append(inputs["0"]["Vm[pu]"]))
        for kind, result in zip(("Bus", "Line"), _RESULTS, strict=True):
            for each in (each for each in parts if each.type == kind):
                world.connect(each, sink, result)
        with timed():
            world.run(until=len(feed), print_progress=False)
    vm_pu = [hour[f"grid.Bus-{bus}"] for hour in heard for bus in net.bus.index]
    return float(np.abs(np.nan_to_num(vm_pu) - buses.vm_pu.fillna(0).to_numpy()).max())


def _snapshots(name: str, buses: pd.DataFrame, loads: pd.DataFrame) -> list[Any]:
    grid, none = Grid(system_of(name).net), frozenset()
    hours = zip(loads.groupby("hour"), buses.groupby("hour"), strict=True)
    return [
        grid.snapshot(none, none, (), load.p_mw, load.q_mvar, bus.p_mw, bus.q_mvar)
        for (_, load), (_, bus) in hours
    ]


def _drawn(net: Any) -> pd.DataFrame:
    """P and Q by bus, net of what units give."""
    load, sgen = (net[name].groupby("bus")[["p_mw", "q_mvar"]].sum() for name in ("load", "sgen"))
    return load.sub(sgen, fill_value=0.0)
