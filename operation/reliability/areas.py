"""The grid in parts that can be enumerated apart.

A feeder, here, is all that hangs together in the normal state. Its faults reach only itself and the
feeders that its ties lead to. These make up its area, and no flow outside that has to be solved.
"""

import copy
import hashlib
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dcnep.model.arrays import Bools, Ints
from dcnep.model.case import Case
from dcnep.model.grid.elements import GENERATOR_TABLES, LOAD_TABLES
from dcnep.operation.limits import shared_grid
from dcnep.operation.restoration.recall import ReliefMemory
from dcnep.operation.restoration.response import Responder
from dcnep.operation.restoration.sections import BRANCH_ENDS, SWITCHED_TABLE, SectionGraph
from dcnep.operation.restoration.switching import Numbers
from dcnep.physics.grid.coverage import fallback_reasons

FEWEST_BUSES = 200
"""On a smaller grid, setting up the areas takes longer than solving all of it each time."""
_MOST_SHARE = 0.75
"""Of the buses. A larger area is not worth a grid of its own."""
_ON_ONE_BUS = (*LOAD_TABLES, *GENERATOR_TABLES, "ext_grid", "shunt")


@dataclass(frozen=True, eq=False)
class Area:
    """A grid, or a part of one as a pandapower net of its own."""

    case: Case
    net: Any
    loads: Ints
    """Positions among the case's loads."""
    memory: ReliefMemory
    beyond: frozenset[int] = frozenset()
    """Buses that are in `net` only as the far ends of open branches."""

    @cached_property
    def responder(self) -> Responder:
        return Responder(
            self.case, self.net, shared_grid(self.net), self.layout, self.loads, self.memory
        )

    @cached_property
    def layout(self) -> SectionGraph:
        return SectionGraph(self.net, self.beyond)

    def positions(self, whole: "Area") -> Ints:
        """By bus of the `whole` grid: its position in this one, or -1."""
        buses = whole.net.bus.index
        return np.where(buses.isin(self.beyond), -1, self.net.bus.index.get_indexer(buses))

    @cached_property
    def digest(self) -> Hashable:
        """Equal for areas of one case in which plans have built the same."""
        devices = (replace(each, name="", switch=None) for each in self.layout.devices)
        return self.memory.circuit, tuple(devices)


class Feeders:
    """The feeders of a whole grid, numbered, and the area of each."""

    def __init__(self, whole: Area) -> None:
        self._whole, self._layout = whole, whole.layout
        layout, self._members = whole.layout, list[Numbers]()
        self.of_section: Ints = np.full(layout.size, -1)
        for section in range(layout.size):
            if self.of_section[section] < 0:
                members = layout.reach([section], lambda d, _: layout.closed[d])
                self.of_section[list(members)] = len(self._members)
                self._members.append(frozenset(members))

    def of_bus(self, bus: int) -> int:
        return int(
            self.of_section[self._layout.bus_section[self._whole.net.bus.index.get_loc(bus)]]
        )

    @cached_property
    def areas(self) -> dict[int, Area]:
        """By feeder that has a supply. Feeders that reach the same ones share their area."""
        whole, by_reach = self._whole, defaultdict(list)
        for feeder in dict.fromkeys(self.of_section[self._layout.sources].tolist()):
            by_reach[self._reached(feeder) if self._can_part() else None].append(feeder)
        found: dict[int, Area] = {}
        for sections, feeders in by_reach.items():
            is_small = sections and self._layout.mask(sections).mean() <= _MOST_SHARE
            found |= dict.fromkeys(
                feeders, self._area(sections) if sections and is_small else whole
            )
        return found

    def _can_part(self) -> bool:
        """A limit on all supply points together joins the feeders, and so may a DC link."""
        net, limits = self._whole.net, self._whole.case.settings.grid
        shared = limits.import_limit_mw is not None or limits.export_limit_mw is not None
        return len(net.bus) >= FEWEST_BUSES and not shared and not self._needs_runpp

    @cached_property
    def _needs_runpp(self) -> bool:
        return bool(fallback_reasons(self._whole.net))

    def _reached(self, feeder: int) -> Numbers:
        """A tie may lead through parts with no supply, but it ends in the first that has one."""
        layout, feeders = self._layout, [feeder]
        for each in feeders:
            if each == feeder or layout.supplied.isdisjoint(self._members[each]):
                others = (other for s in self._members[each] for _, other in layout.links[s])
                feeders += sorted({int(self.of_section[s]) for s in others}.difference(feeders))
        return frozenset().union(*(self._members[each] for each in feeders))

    def _area(self, sections: Numbers) -> Area:
        whole, net = self._whole, self._whole.net
        own = net.bus.index[self._layout.mask(sections)]
        part, beyond = copy.copy(net), set[int]()
        for name in _ON_ONE_BUS:
            part[name] = net[name][net[name].bus.isin(own)]
        for name, inside in self._branches(sections):
            part[name] = net[name][inside]
            beyond.update(part[name][list(BRANCH_ENDS[name])].to_numpy().ravel().tolist())
        beyond.difference_update(own)
        part["bus"] = net.bus[net.bus.index.isin([*own, *beyond])]
        switch = net.switch
        kept = (switch.et == "b") & switch.bus.isin(own) & switch.element.isin(own)
        for kind, name in SWITCHED_TABLE.items():
            kept |= (switch.et == kind) & switch.element.isin(part[name].index)
        part["switch"] = switch[kept]
        loads = np.flatnonzero(np.isin(whole.case.loads.bus, own))
        memory = replace(whole.memory, circuit=_circuit_digest(part))
        return Area(whole.case, part, loads, memory, frozenset(beyond))

    def _branches(self, sections: Numbers) -> Iterator[tuple[str, Bools]]:
        section = self._layout.section
        for name in BRANCH_ENDS:
            labels = self._whole.net[name].index
            yield name, np.array([section.get(f"{name}:{n}") in sections for n in labels], bool)


def _circuit_digest(net: Any) -> bytes:
    """Of all that a plan can change in a net, but its closed switches."""
    opened = net.switch.loc[~net.switch.closed.astype(bool), ["bus", "element", "et"]]
    rows = [net.bus.index.tolist(), sorted(opened.to_numpy().tolist())]
    for table in (net.line, net.trafo):
        rows += table.index.tolist(), table.drop(columns="geo", errors="ignore").to_numpy().tolist()
    return hashlib.sha256(repr(rows).encode()).digest()
