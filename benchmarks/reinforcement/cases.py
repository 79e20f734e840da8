"""Two SimBench grids grown beyond their limits, and a town with heat pumps."""

from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any

import pandapower as pp
import pandapower.networks
import pandas as pd

import dcnep

VM_MIN_PU, VM_MAX_PU = 0.9, 1.1
KEYS = {
    "economics.years": 1,
    "grid.vm_min_pu": VM_MIN_PU,
    "grid.vm_max_pu": VM_MAX_PU,
    "grid.max_loading_pu": 1.0,
}
_GROWING = ("load", "sgen", "storage")
_HEAT_PUMP_MW = 0.004


def broken(net: Any) -> tuple[set[int], set[int], set[int]]:
    """The transformers, lines and buses that are beyond their limits after `runpp`."""
    vm_pu = net.res_bus.vm_pu
    return (
        set(net.trafo.index[net.res_trafo.loading_percent > 100]),
        set(net.line.index[net.res_line.loading_percent > 100]),
        set(net.bus.index[(vm_pu < VM_MIN_PU) | (vm_pu > VM_MAX_PU)]),
    )


def _simbench(code: str) -> tuple[Any, str]:
    """All loads, generators and stores grow by quarters, until the hours of the highest and the
    lowest net load break a transformer, five lines and a voltage limit."""
    import simbench

    net = simbench.get_simbench_net(code)
    quarters = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    hourly = {name: each.groupby(each.index // 4).mean() for name, each in quarters.items()}
    net_mw = sum(hourly[t, "p_mw"].sum(axis=1) * (-1 if t == "sgen" else 1) for t in _GROWING)
    for factor in (1 + k / 4 for k in count()):
        found: list[set[int]] = [set(), set(), set()]
        for hour in (net_mw.idxmax(), net_mw.idxmin()):
            trial = pp.pandapowerNet(net)
            for (table, column), values in hourly.items():
                if table in _GROWING and len(net[table]):
                    trial[table] = trial[table].assign(**{column: factor * values.loc[hour]})
            pp.runpp(trial, numba=False)
            found = [a | b for a, b in zip(found, broken(trial), strict=True)]
        if found[0] and len(found[1]) >= 5 and found[2]:
            break
    for table in _GROWING:
        net[table][["p_mw", "q_mvar"]] *= factor
    sizes = ", ".join(map(str, map(len, found)))
    return net, f"{code} times {factor:g}; transformers, lines and buses broken: {sizes}"


def _schutterwald() -> tuple[Any, str]:
    net = pandapower.networks.lv_schutterwald()
    net.load["shape"] = "residential"
    pumps = net.load.iloc[::2].assign(p_mw=_HEAT_PUMP_MW, q_mvar=0.0, shape="heat_residential")
    net.load = pd.concat([net.load, pumps.assign(scaling=1.0, customers=0.0)], ignore_index=True)
    return net, f"lv_schutterwald with {len(pumps)} heat pumps of 4 kW"


GRIDS: dict[str, Callable[[], tuple[Any, str]]] = {
    "low": lambda: _simbench("1-LV-rural3--2-sw"),
    "medium": lambda: _simbench("1-MV-rural--2-sw"),
    "town": _schutterwald,
}


def write_case(name: str, folder: Path) -> str:
    """Write the case into `folder`/case, and say what it is."""
    net, title = GRIDS[name]()
    pp.to_json(net, str(folder / "given.json"))
    dcnep.new(folder / "case", folder / "given.json")
    return f"{title}; {len(net.bus):,} buses"
