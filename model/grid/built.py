"""The pandapower grid with a plan's lines, transformers and switches in it."""

import copy
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any

import pandas as pd

from dcnep.model.case import Case
from dcnep.model.grid import transformers
from dcnep.model.grid.additions import added_branch, supply_index, trafo_index
from dcnep.model.grid.additions import route_lines as route_lines
from dcnep.model.grid.elements import filled
from dcnep.model.grid.feeding import feeding
from dcnep.model.grid.laid_out import laid_out
from dcnep.model.grid.lines import (
    FAILURE_COLUMNS,
    BranchEnd,
    add_switches,
    end_to_open,
    lay_beside,
    line_switches,
    string,
    switch_at,
)
from dcnep.model.options import GRID_KINDS, element_index, open_point, switch_place
from dcnep.model.plan import Key
from dcnep.model.technology import SwitchType

_CHANGED_TABLES = ("line", "trafo", "trafo3w", "ext_grid", "switch")


def built_grid(case: Case, standing: Iterable[Key], spare: Iterable[Key] = ()) -> Any:
    """The grid with `standing` built, and all reliability columns filled.

    Of two types at one place, the later replaces the earlier; otherwise the order does not matter.
    The lines and transformers that the case lists, or that `spare` would add, are there but out of
    service unless built, so grids with the same `spare` can be compared row by row.
    Generators and stores are idle: their power changes by the hour, and is given as injections.
    It is shared with other callers, so copy it before changing it.
    """
    keys = tuple(key for key in standing if key.kind in GRID_KINDS)
    return _built_grid(case, keys, frozenset(spare))


@lru_cache(4)
def _built_grid(case: Case, keys: tuple[Key, ...], spare: frozenset[Key]) -> Any:
    """Every simulator of a replay asks for the same one."""
    net = copy.copy(laid_out(case, (*keys, *spare)))
    for table in _CHANGED_TABLES:
        net[table] = net[table].copy()
    latest = {(key.kind, key.location): key for key in keys}
    # These kinds leave something behind for the type that follows: failure data, and a breaker.
    keys = tuple(
        key
        for key in keys
        if key.kind in ("conductor", "switch", "tie") or latest[key.kind, key.location] == key
    )
    add_switches(net, [end for key in keys for end in _switch_places(case, key)])
    for kind, build in _BUILDERS.items():
        for key in (key for key in keys if key.kind == kind):
            build(case, net, key)
    _move_open_points(case, net, [key for key in keys if key.kind == "open_point"])
    _fill_reliability(case, net)
    for key in (key for key in keys if key.kind == "parallel_line"):
        line = element_index(case.net, "line", key.location)
        lay_beside(net, line, case.settings.conductor[key.type], case.settings.reliability)
    return net


def opened_end(case: Case, key: Key) -> BranchEnd | None:
    """Where a `feeder` or a `split_feeder` opens a line of the case's grid."""
    if key.kind == "split_feeder":
        line = element_index(case.net, "line", key.location)
        return end_to_open(case.net, line, feeding(case).path(line).downstream_bus)
    opens = next(row.opens for row in case.settings.feeders if row.name == key.location)
    return None if opens is None else _from_end(case.net, opens)


def _from_end(net: Any, line: int) -> BranchEnd:
    return BranchEnd(line, int(net.line.from_bus[line]))


def _head(case: Case, key: Key) -> BranchEnd:
    """Where a new line has its breaker or switch."""
    added = added_branch(case, key)
    return BranchEnd(added.label, added.ends[0])


def _breakers(case: Case, key: Key) -> list[BranchEnd]:
    """Both sides of a new transformer, and of the one that it stands beside."""
    added = added_branch(case, key)
    labels = dict.fromkeys((trafo_index(case, key.location), added.label))
    return [BranchEnd(label, bus, "t") for label in labels for bus in added.ends]


def _switch_places(case: Case, key: Key) -> list[BranchEnd]:
    """Where a build needs a switch."""
    if key.kind == "switch":
        return [BranchEnd(*switch_place(case.net, key.location))]
    if key.kind == "tie":
        return [_head(case, key)]
    if key.kind in ("feeder", "split_feeder"):
        return [end for end in (_head(case, key), opened_end(case, key)) if end]
    if key.kind in ("substation", "second_transformer"):
        return _breakers(case, key)
    if key.kind == "open_point" and (end := open_point(case, key.location).end):
        return [end]
    return []


def _restring(case: Case, net: Any, key: Key) -> None:
    string(net, element_index(case.net, "line", key.location), case.settings.conductor[key.type])


def _build_feeder(case: Case, net: Any, key: Key) -> None:
    head = _head(case, key)
    # The route was laid out with its first conductor, whose failure data must not carry over.
    net.line.loc[head.element, net.line.columns.intersection(FAILURE_COLUMNS)] = None
    string(net, head.element, case.settings.conductor[key.type])
    net.line.loc[head.element, "in_service"] = True
    net.switch.loc[switch_at(net, head), "type"] = "CB"
    if opened := opened_end(case, key):
        net.switch.loc[switch_at(net, opened), "closed"] = False


def _build_tie(case: Case, net: Any, key: Key) -> None:
    head = _head(case, key)
    net.line.loc[head.element, "in_service"] = True
    net.switch.loc[_fit_switch(net, head, case.settings.switch[key.type]), "closed"] = False


def _build_switch(case: Case, net: Any, key: Key) -> None:
    end = BranchEnd(*switch_place(case.net, key.location))
    _fit_switch(net, end, case.settings.switch[key.type])


def _fit_switch(net: Any, end: BranchEnd, device: SwitchType) -> int:
    switch = switch_at(net, end)
    net.switch.at[switch, "switching_h"] = device.switching_h
    if device.clears_faults:
        net.switch.at[switch, "type"] = "CB"
    return switch


def _fit_new_open_point(case: Case, net: Any, key: Key) -> None:
    point = open_point(case, key.location)
    if point.end and point.needs_switch:
        _fit_switch(net, point.end, case.settings.switch[key.type])


def _replace_transformer(case: Case, net: Any, key: Key) -> None:
    trafo, size = trafo_index(case, key.location), case.settings.transformer[key.type]
    transformers.fit_rating(net, trafo, size)
    if size.is_regulated:
        transformers.fit_tap_changer(net, trafo, size)


def _build_substation(case: Case, net: Any, key: Key) -> None:
    _put_in_service(case, net, key)
    _replace_transformer(case, net, key)
    if (supply := supply_index(case, key.location)) in net.ext_grid.index:
        net.ext_grid.loc[supply, "in_service"] = True


def _build_second_transformer(case: Case, net: Any, key: Key) -> None:
    second = _put_in_service(case, net, key)
    size = case.settings.transformer[key.type]
    transformers.stand_beside(net, second, trafo_index(case, key.location), size)


def _put_in_service(case: Case, net: Any, key: Key) -> int:
    for end in _breakers(case, key):
        net.switch.loc[switch_at(net, end), "type"] = "CB"
    trafo = added_branch(case, key).label
    net.trafo.loc[trafo, "in_service"] = True
    return trafo


_BUILDERS: dict[str, Callable[[Case, Any, Key], None]] = {
    "conductor": _restring,
    "feeder": _build_feeder,
    "split_feeder": _build_feeder,
    "tie": _build_tie,
    "open_point": _fit_new_open_point,
    "switch": _build_switch,
    "substation": _build_substation,
    "transformer": _replace_transformer,
    "second_transformer": _build_second_transformer,
}
"""In the order of building: each kind may rest on those before it."""


def _move_open_points(case: Case, net: Any, keys: Sequence[Key]) -> None:
    """A place is open if it has been opened more often than closed, so moves can be chained."""
    if not keys:
        return
    routes = route_lines(case)

    def switches(place: str) -> Any:
        if place in routes:
            return line_switches(net, routes[place])
        table, _, index = place.partition(":")
        return [int(index)] if table == "switch" else line_switches(net, int(index))

    points = [open_point(case, key.location) for key in keys]
    balance = Counter(point.opens for point in points)
    closed = Counter(point.closes for point in points if point.closes)
    for place, times in closed.items():
        balance[place] += int(not net.switch.closed[switches(place)].all()) - times
        net.switch.loc[switches(place), "closed"] = True
    for point in (point for point in points if balance[point.opens] > 0):
        own = [switch_at(net, point.end)] if point.end else switches(point.opens)
        net.switch.loc[own, "closed"] = False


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
