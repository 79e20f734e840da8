"""The cases and plans on which the benchmarks run."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dcnep
from dcnep.model.case import Case
from dcnep.model.plan import Plan
from dcnep.model.settings import TABLES, Settings
from dcnep.model.system import System
from dcnep.operation.balancing import system_layout
from dcnep.scenarios.inputs import open_case, open_plan

YEAR = 5
"""The year that is replayed: the last, with the most units and the highest load."""
_COPIES = 10
_STRIDE = 10_000
_NAMES = {"name", "node", "from_node", "to_node", "heat_node", "owner", "seller"}
_INDICES = {"bus", "from_bus", "to_bus", "buyer_bus", "buyers", "line", "opens", "trafo"}
_GRID_TABLES = ("bus", "load", "switch", "shunt", "line", "trafo")
_GRID_INDICES = ("bus", "from_bus", "to_bus", "hv_bus", "lv_bus", "element")


def planned(name: str, changes: dict[str, Any] | None = None) -> tuple[Case, Plan]:
    """A bundled case with its stored plan; `bus1281` is `bus123` ten times over."""
    if name == "bus1281":
        return _tenfold(*planned("bus123", changes))
    case = open_case(name, changes)
    return case, open_plan(case, Path(__file__).parent / "plans" / f"{name}.csv")


def system_of(name: str) -> System:
    case, plan = planned(name)
    return System(case, YEAR, plan.standing(YEAR))


def low_voltage_case(folder: Path) -> Path:
    """Write a case of pandapower's lv_schutterwald, 2,940 buses, whose loads are all households."""
    import pandapower as pp
    from pandapower.networks import lv_schutterwald

    net = lv_schutterwald()
    net.load["shape"] = "residential"
    pp.to_json(net, str(folder / "grid.json"))
    dcnep.new(folder / "case", folder / "grid.json")
    return folder / "case"


def _tenfold(case: Case, plan: Plan) -> tuple[Case, Plan]:
    """Ten feeders on one supply point, each with all loads, districts, microgrids and options."""
    import pandapower as pp

    net, copies = pp.from_json_string(case.grid_json), range(_COPIES)
    (supply,) = net.ext_grid.bus
    for name in _GRID_TABLES:
        parts = [net[name].set_axis(net[name].index + copy * _STRIDE) for copy in copies]
        for copy, part in enumerate(parts):
            for column in part.columns.intersection(_GRID_INDICES):
                part[column] = part[column].where(
                    part[column] == supply, part[column] + copy * _STRIDE
                )
        net[name] = pd.concat(parts)
    net.bus = net.bus.drop([supply + copy * _STRIDE for copy in copies[1:]])
    keys = case.settings.model_dump(mode="json")
    for name in TABLES:
        keys[name] = [_copied(row, copy) for copy in copies for row in keys[name]]
    keys["reliability"]["ensc_weight"] /= _COPIES  # the same target for each feeder
    builds = (
        build.model_copy(update={"location": _location(build.location, copy)})
        for copy in copies
        for build in plan.builds
    )
    larger = replace(case, settings=Settings.model_validate(keys), grid_json=pp.to_json(net))
    return larger, Plan.of(builds)


def _copied(row: dict[str, Any], copy: int) -> dict[str, Any]:
    given = {key for key, value in row.items() if value is not None}
    names = {key: f"{row[key]}_{copy}" for key in given & _NAMES}
    return row | names | {k: np.add(row[k], copy * _STRIDE).tolist() for k in given & _INDICES}


def _location(location: str, copy: int) -> str:
    if ":" not in location:
        return f"{location}_{copy}"
    return re.sub(r"\d+", lambda index: str(int(index[0]) + copy * _STRIDE), location)


def copper_plate(system: System) -> Case:
    """One year of a system's units and sites, less all that PyPSA cannot express in the same way.

    The grid is lossless and each heat network one node. Nothing fails or trades, engines have no
    least load and start for free, and there is no peak charge. Prices stay above 0, where no store
    gains by charging and discharging at once.
    """
    import pandapower as pp

    case, net = system.case, pp.from_json_string(pp.to_json(system.net))
    net.line[["r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka"]] = 1e-7, 1e-3, 0.0, 100.0
    net.line["failure_rate_per_km_yr"] = net.ext_grid["failure_rate_per_yr"] = 0.0
    series = {**case.series, "price": np.maximum(case.series["price"], 1.0)}
    old = case.settings.model_dump(mode="json")
    keys = {name: value for name, value in old.items() if name not in TABLES}
    keys |= _plain_tables(system) | {"loads": old["loads"], "uncertainty": {}, "reliability": {}}
    keys["economics"]["years"] = 1
    keys["prices"]["peak_eur_per_kw_yr"] = 0
    keys["heat"] |= {"reserve": 0, "spare_mw": 0}
    for entry in keys["technology"].values():
        entry["failure_rate_per_yr"] = 0
        if entry["kind"] == "chp":
            entry |= {"min_load": 0, "min_load_efficiency": None, "start_eur": 0, "cooler": True}
            entry |= {"min_up_h": 1, "min_down_h": 1, "region": (), "fuel_per_heat": 0}
    settings = Settings.model_validate(keys)
    return replace(case, settings=settings, grid_json=pp.to_json(net), series=series)


def _plain_tables(system: System) -> dict[str, list[dict[str, Any]]]:
    settings = system.case.settings
    hub = {node: min(part) for part in system_layout(system).parts for node in part}
    units = [
        {"name": f"unit_{number}", "type": unit.type, "count": unit.count, "bus": unit.bus}
        | {"heat_node": hub.get(unit.heat_node)}
        for number, unit in enumerate(system.company_units)
    ]
    customers = [
        row.model_dump() | {"node": hub[row.node], "supply": "connected"}
        for row, connected in zip(settings.heat_customers, system.connected, strict=True)
        if connected
    ]
    heated = {None, *(row["node"] for row in customers)}
    sites = [
        row.model_dump() | {"heat_node": hub.get(row.heat_node), "noise_limit_dba": None}
        for row in settings.sites
        if hub.get(row.heat_node, row.heat_node) in heated
    ]
    return {"units": units, "heat_customers": customers, "sites": sites}
