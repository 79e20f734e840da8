"""The pandapower grid with a plan's lines, transformers and switches in it."""

import copy
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import pandas as pd

from dcnep.model.case import Case
from dcnep.model.grid.elements import GENERATOR_TABLES, filled, set_power
from dcnep.model.options import GRID_KINDS, element_index, switch_place
from dcnep.model.plan import Key
from dcnep.model.tables import Route
from dcnep.model.technology import Conductor, SwitchType

_CHANGED_TABLES = ("line", "trafo", "trafo3w", "ext_grid", "switch")


def route_lines(case: Case) -> dict[str, int]:
    """The line index of each possible feeder and tie: the same whatever is built."""
    first = int(max(case.net.line.index, default=-1)) + 1
    routes = (*case.settings.feeders, *case.settings.ties)
    return {route.name: first + position for position, route in enumerate(routes)}


def built_grid(case: Case, standing: Iterable[Key]) -> Any:
    """The grid with `standing` built in order, and all reliability columns filled.

    Routes that are not built are lines out of service, so every plan's grid has the same lines.
    Generators and stores are idle: their power changes by the hour, and is given as injections.
    It is shared with other callers, so copy it before changing it.
    """
    return _built_grid(case, tuple(key for key in standing if key.kind in GRID_KINDS))


@lru_cache(4)
def _built_grid(case: Case, keys: tuple[Key, ...]) -> Any:
    """Every simulator of a replay asks for the same one."""
    net, lines = copy.copy(_with_routes(case)), route_lines(case)
    for table in _CHANGED_TABLES:
        net[table] = net[table].copy()
    _add_switches(net, [place for key in keys for place in _switch_places(case, net, key, lines)])
    for key in keys:
        _build(case, net, key, lines)
    _fill_reliability(case, net)
    return net


@lru_cache(1)
def _with_routes(case: Case) -> Any:
    """A search builds many grids of one case, and adding a line takes milliseconds."""
    net, settings, lines = copy.deepcopy(case.net), case.settings, route_lines(case)
    set_power(net, GENERATOR_TABLES, 0.0, 0.0)
    for feeder in settings.feeders:
        _add_route(net, lines[feeder.name], feeder, settings.conductor[feeder.conductors[0]])
    for tie in settings.ties:
        _add_route(net, lines[tie.name], tie, settings.conductor[tie.conductor])
    return net


def opened_switches(case: Case, net: Any) -> dict[str, int]:
    """By feeder that `net` has built: the switch that it opens, unless that was open already."""
    before, lines, found = case.net.switch.closed, route_lines(case), {}
    for feeder in case.settings.feeders:
        if feeder.opens is not None and net.line.in_service[lines[feeder.name]]:
            switch = _switch_at(net, feeder.opens, net.line.from_bus[feeder.opens])
            if before.get(switch, True):
                found[feeder.name] = switch
    return found


def _build(case: Case, net: Any, key: Key, lines: dict[str, int]) -> None:
    settings = case.settings
    if key.kind == "conductor":
        _string(net, element_index(net, "line", key.location), settings.conductor[key.type])
    elif key.kind == "transformer":
        trafo = element_index(net, "trafo", key.location)
        sn_mva = settings.transformer[key.type].sn_mva
        net.trafo.loc[trafo, "pfe_kw"] *= sn_mva / net.trafo.sn_mva[trafo]
        net.trafo.loc[trafo, "sn_mva"] = sn_mva
    elif key.kind == "switch":
        _fit_switch(net, *switch_place(net, key.location), settings.switch[key.type])
    elif key.kind == "tie":
        line = lines[key.location]
        net.line.loc[line, "in_service"] = True
        switch = _fit_switch(net, line, net.line.from_bus[line], settings.switch[key.type])
        net.switch.loc[switch, "closed"] = False
    else:
        _build_feeder(case, net, key, lines[key.location])


def _build_feeder(case: Case, net: Any, key: Key, line: int) -> None:
    feeder = next(row for row in case.settings.feeders if row.name == key.location)
    # The route was laid out with its first conductor, whose failure data must not carry over.
    net.line.loc[line, net.line.columns.intersection(["failure_rate_per_km_yr", "repair_h"])] = None
    _string(net, line, case.settings.conductor[key.type])
    net.line.loc[line, "in_service"] = True
    net.switch.loc[_switch_at(net, line, feeder.from_bus), "type"] = "CB"
    if feeder.opens is not None:
        opened = _switch_at(net, feeder.opens, net.line.from_bus[feeder.opens])
        net.switch.loc[opened, "closed"] = False


def _add_route(net: Any, line: int, route: Route, conductor: Conductor) -> None:
    import pandapower

    pandapower.create_line_from_parameters(
        net, route.from_bus, route.to_bus, route.length_km, 1, 1, 0, 1,
        name=route.name, index=line, in_service=False,
    )  # fmt: skip
    _string(net, line, conductor)


def _string(net: Any, line: int, conductor: Conductor) -> None:
    figures = conductor.model_dump(
        exclude={"lifetime_yr", "source", "capex_eur_per_km"}, exclude_none=True
    )
    for column, value in figures.items():
        net.line.loc[line, column] = value


def _switch_places(case: Case, net: Any, key: Key, lines: dict[str, int]) -> list[tuple[int, int]]:
    """The line and bus of each switch that a build needs."""
    if key.kind == "switch":
        return [switch_place(net, key.location)]
    if key.kind not in ("tie", "feeder"):
        return []
    feeders = (row for row in case.settings.feeders if key.kind == "feeder")
    opened = [row.opens for row in feeders if row.name == key.location and row.opens is not None]
    return [(line, net.line.from_bus[line]) for line in (lines[key.location], *opened)]


def _add_switches(net: Any, places: Sequence[tuple[int, int]]) -> None:
    """A closed switch wherever there is none. One call for all, as each takes milliseconds."""
    import pandapower

    if new := [place for place in dict.fromkeys(places) if not len(_switches_at(net, *place))]:
        lines, buses = zip(*new, strict=True)
        pandapower.create_switches(net, list(buses), list(lines), "l", type="LS")


def _switches_at(net: Any, line: int, bus: int) -> Any:
    kind, element, at = (net.switch[name].to_numpy() for name in ("et", "element", "bus"))
    return net.switch.index[(kind == "l") & (element == line) & (at == bus)]


def _switch_at(net: Any, line: int, bus: int) -> int:
    """The first switch at that end of a line."""
    return int(_switches_at(net, line, bus)[0])


def _fit_switch(net: Any, line: int, bus: int, device: SwitchType) -> int:
    switch = _switch_at(net, line, bus)
    net.switch.at[switch, "switching_h"] = device.switching_h
    if device.clears_faults:
        net.switch.at[switch, "type"] = "CB"
    return switch


def _fill_reliability(case: Case, net: Any) -> None:
    defaults = case.settings.reliability
    for table, column, default in (
        ("line", "failure_rate_per_km_yr", defaults.line_failure_rate_per_km_yr),
        ("line", "repair_h", defaults.line_repair_h),
        ("trafo", "failure_rate_per_yr", defaults.trafo_failure_rate_per_yr),
        ("trafo", "repair_h", defaults.trafo_repair_h),
        ("trafo3w", "failure_rate_per_yr", defaults.trafo_failure_rate_per_yr),
        ("trafo3w", "repair_h", defaults.trafo_repair_h),
        ("ext_grid", "failure_rate_per_yr", defaults.ext_grid_failure_rate_per_yr),
        ("ext_grid", "repair_h", defaults.ext_grid_repair_h),
        ("switch", "switching_h", defaults.switching_h),
    ):
        if column not in net[table]:
            net[table][column] = float(default)
        else:
            net[table][column] = pd.to_numeric(filled(net[table], column, default)).astype(float)
