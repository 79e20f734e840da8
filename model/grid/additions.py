"""The lines and transformers that plans can add to a grid, and their pandapower indices.

An index follows from the case and the element's place alone, never from what else is built.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from dcnep.model.case import Case
from dcnep.model.grid.feeding import feeding
from dcnep.model.options import element_index, transformer_place
from dcnep.model.plan import Key

ADDING_KINDS = frozenset({"feeder", "tie", "split_feeder", "substation", "second_transformer"})


class AddedBranch(NamedTuple):
    """A line or transformer that the case's grid does not have."""

    table: str
    label: int
    """Its index in that table."""
    ends: tuple[int, int]
    """From and to, or high and low side."""
    title: str

    @property
    def element(self) -> str:
        return f"{self.table}:{self.label}"


def _first_free(table: Any) -> int:
    return int(table.index.max()) + 1 if len(table) else 0


def route_lines(case: Case) -> dict[str, int]:
    """The line index of each possible feeder and tie: the same whatever is built."""
    routes = (*case.settings.feeders, *case.settings.ties)
    return {route.name: n for n, route in enumerate(routes, _first_free(case.net.line))}


def trafo_index(case: Case, location: str) -> int:
    """Of `trafo:N`, or of a new substation's first transformer."""
    if isinstance(place := transformer_place(case, location), int):
        return place
    return _first_free(case.net.trafo) + case.settings.substations.index(place)


def added_branch(case: Case, key: Key) -> AddedBranch:
    """What a key of the `ADDING_KINDS` adds."""
    net, settings = case.net, case.settings
    routes = (*settings.feeders, *settings.ties)
    if key.kind in ("feeder", "tie"):
        position, route = next(pair for pair in enumerate(routes) if pair[1].name == key.location)
        label = _first_free(net.line) + position
        return AddedBranch("line", label, (route.from_bus, route.to_bus), route.name)
    if key.kind == "split_feeder":
        line = element_index(net, "line", key.location)
        path = feeding(case).path(line)
        label = _first_free(net.line) + len(routes) + net.line.index.get_loc(line)
        return AddedBranch(
            "line", label, (path.busbar, path.downstream_bus), f"split at {key.location}"
        )
    place, first = transformer_place(case, key.location), trafo_index(case, key.location)
    if isinstance(place, int):
        ends = int(net.trafo.hv_bus.at[place]), int(net.trafo.lv_bus.at[place])
        position = net.trafo.index.get_loc(place)
    else:
        ends = case.substation_hv_bus(place), place.bus
        position = len(net.trafo) + settings.substations.index(place)
    if key.kind == "substation":
        return AddedBranch("trafo", first, ends, key.location)
    label = _first_free(net.trafo) + len(settings.substations) + position
    return AddedBranch("trafo", label, ends, f"second at {key.location}")


def added_branches(case: Case, keys: Iterable[Key]) -> Iterator[tuple[Key, AddedBranch]]:
    """For those keys that add one."""
    return ((key, added_branch(case, key)) for key in keys if key.kind in ADDING_KINDS)


def supply_index(case: Case, name: str) -> int:
    """The `ext_grid` of a new substation that has its own supply point."""
    names = [row.name for row in case.settings.substations]
    return _first_free(case.net.ext_grid) + names.index(name)
