"""The grid in parts that can be enumerated apart.

A feeder, here, is all that hangs together in the normal state. Its faults reach only itself and the
feeders that its ties lead to. These make up its area, and no flow outside that has to be solved.
"""

import copy
import hashlib
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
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
from dcnep.physics.grid import Grid
from dcnep.physics.grid.coverage import fallback_reasons

FEWEST_BUSES = 200
"""On a smaller grid, setting up the areas takes longer than solving all of it each time."""
_ON_ONE_BUS = (*LOAD_TABLES, *GENERATOR_TABLES, "ext_grid", "shunt")


@dataclass(frozen=True, eq=False)
class Area:
    """A grid, or a part of one as a pandapower net of its own."""

    case: Case
    net: Any
    loads: Ints
    """Positions among the case's loads."""
    memory: ReliefMemory
    beyond: frozenset[int] | None = None
    """Of a part: the buses that are in `net` only as the far ends of open branches."""

    @property
    def is_part(self) -> bool:
        return self.beyond is not None

    @property
    def responder(self) -> Responder:
        """A part's is not kept: the factorised states of a town's would take a gigabyte."""
        return self._responder(Grid(self.net)) if self.is_part else self._kept_responder

    @cached_property
    def _kept_responder(self) -> Responder:
        return self._responder(shared_grid(self.net))

    def _responder(self, grid: Grid) -> Responder:
        return Responder(self.case, self.net, grid, self.layout, self.loads, self.memory)

    @cached_property
    def layout(self) -> SectionGraph:
        return SectionGraph(self.net, self.beyond or ())

    def positions(self, whole: "Area") -> Ints:
        """By bus of the `whole` grid: its position in this one, or -1."""
        buses = whole.net.bus.index
        return np.where(buses.isin(self.beyond or ()), -1, self.net.bus.index.get_indexer(buses))

    @cached_property
    def digest(self) -> Hashable:
        """Equal for areas of one case in which plans have built the same."""
        devices = (replace(each, name="", switch=None) for each in self.layout.devices)
        return self.memory.circuit, tuple(devices)


class Feeders:
    """The feeders of a whole grid, numbered, and the area of each."""

    def __init__(self, whole: Area) -> None:
        self._whole, self._layout = whole, whole.layout
        self._members: dict[int, list[int]] = defaultdict(list)
        for section, feeder in enumerate(whole.layout.feeder):
            self._members[feeder].append(section)

    def of_bus(self, bus: int) -> int:
        section = self._layout.bus_section[self._whole.net.bus.index.get_loc(bus)]
        return self._layout.feeder[int(section)]

    @cached_property
    def areas(self) -> dict[int, Area]:
        """By feeder that has a supply. Feeders that reach the same ones share their area."""
        supplied = dict.fromkeys(self._layout.feeder[source] for source in self._layout.sources)
        if len(supplied) < 2 or not self._can_part():
            return dict.fromkeys(supplied, self._whole)
        area = cache(self._area)
        return {feeder: area(self._reached(feeder)) for feeder in supplied}

    def _can_part(self) -> bool:
        """A limit on all supply points together joins the feeders, and so may a DC link."""
        net, shared = self._whole.net, self._whole.case.settings.grid.limits_total
        return len(net.bus) >= FEWEST_BUSES and not shared and not fallback_reasons(net)

    def _reached(self, feeder: int) -> Numbers:
        """A tie may lead through parts with no supply, but it ends in the first that has one."""
        layout, feeders = self._layout, [feeder]
        for each in feeders:
            if each == feeder or layout.supplied.isdisjoint(self._members[each]):
                others = (other for s in self._members[each] for _, other in layout.links[s])
                feeders += sorted({layout.feeder[s] for s in others}.difference(feeders))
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
