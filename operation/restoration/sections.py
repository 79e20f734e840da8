"""The grid as sections, which no switch divides, and the devices between them."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from dcnep.model.arrays import Bools, Ints

BRANCH_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    "tcsc": ("from_bus", "to_bus"),
}
SWITCHED_TABLE = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_CLEARING_TYPES = ("cb", "fuse")


@dataclass(frozen=True)
class SwitchingDevice:
    """A switch, or the breaker that every supply point is taken to have."""

    name: str
    """`switch:3`, or the supply point's name."""
    switch: int | None
    closed: bool
    """In the normal state."""
    clears_faults: bool
    switching_h: float
    element: str = ""
    """The line or transformer at whose end it sits."""
    bus: int | None = None

    @property
    def place(self) -> tuple[str, int | None]:
        """The same under every plan, which the label of a new switch is not."""
        return self.element or self.name, self.bus


class SectionGraph:
    """Sections are numbered from 0; devices are positions in `devices` and `ends`.

    A supply point is a section of its own. `standby` holds the lines and transformers that are
    open in the normal state. The buses `without` count as out of service.
    """

    def __init__(self, net: Any, without: Iterable[int] = ()) -> None:
        self.devices: list[SwitchingDevice] = []
        self.standby: set[str] = set()
        self._wires = nx.utils.UnionFind()
        self._terminals: list[tuple[str, str]] = []
        self._buses_on = set(net.bus.index[net.bus.in_service.astype(bool)]).difference(without)
        elements = self._read_branches(net, self._read_switches(net))
        self.supplies = sources = self._read_sources(net)
        numbers: dict[str, int] = {}

        def section(name: str) -> int:
            return numbers.setdefault(self._wires[name], len(numbers))

        self.bus_section: Ints = np.array([section(f"bus:{b}") for b in net.bus.index], np.intp)
        self.section = {name: section(name) for name in (*elements, *sources)}
        self.sources = [self.section[name] for name in sources]
        self.ends = [(section(a), section(b)) for a, b in self._terminals]
        self.size = len(numbers)
        self.links: list[list[tuple[int, int]]] = [[] for _ in range(self.size)]
        for device, (a, b) in enumerate(self.ends):
            if a != b:
                self.links[a].append((device, b))
                self.links[b].append((device, a))
        self.closed = [device.closed for device in self.devices]
        self.ties = [d for d, (a, b) in enumerate(self.ends) if a != b and not self.closed[d]]
        self.supplied = frozenset(self.reach(self.sources, lambda d, _: self.closed[d]))

    def reach(self, start: Iterable[int], passes: Callable[[int, int], bool]) -> dict[int, int]:
        """The sections reached through every (device, next section) that `passes`.

        Each maps to the device that it was reached through, or -1, and follows its parent.
        """
        through = dict.fromkeys(start, -1)
        queue = list(through)
        for section in queue:
            for device, other in self.links[section]:
                if other not in through and passes(device, other):
                    through[other] = device
                    queue.append(other)
        return through

    def beyond(self, device: int, section: int) -> int:
        """The section at the device's other side."""
        return sum(self.ends[device]) - section

    def mask(self, sections: Iterable[int]) -> Bools:
        """By bus: whether it lies in one of the `sections`."""
        chosen = np.zeros(self.size, dtype=bool)
        chosen[list(sections)] = True
        return chosen[self.bus_section]

    @cached_property
    def feeder(self) -> list[int]:
        """By section: the lowest of those that hang together with it in the normal state."""
        lowest: dict[int, int] = {}
        for section in range(self.size):
            if section not in lowest:
                lowest |= dict.fromkeys(self.reach([section], lambda d, _: self.closed[d]), section)
        return [lowest[section] for section in range(self.size)]

    @cached_property
    def in_loops(self) -> frozenset[int]:
        """Closed devices on a loop, or on a path between two supply points."""
        graph = nx.Graph([("upstream", source) for source in self.sources])
        closed = [d for d in range(len(self.devices)) if self.closed[d]]
        # Each device is a node of its own, so that parallel devices make a loop.
        graph.add_edges_from(((d,), end) for d in closed for end in self.ends[d])
        bridging = {node for edge in nx.bridges(graph) for node in edge}
        return frozenset(d for d in closed if (d,) not in bridging)

    def _read_switches(self, net: Any) -> dict[tuple[str, int], list[SwitchingDevice]]:
        """Add the bus couplers, and return the other switches by element and bus."""
        at_ends = defaultdict(list)
        names = ("bus", "element", "et", "type", "closed", "switching_h")
        rows = zip(net.switch.index, *(net.switch[name] for name in names), strict=True)
        for index, bus, element, place, kind, closed, switching_h in rows:
            name = "" if place == "b" else f"{SWITCHED_TABLE[place]}:{int(element)}"
            clears = str(kind).strip().lower() in _CLEARING_TYPES
            device = SwitchingDevice(
                f"switch:{index}", int(index), bool(closed), clears, switching_h, name, int(bus)
            )
            if name:
                at_ends[name, int(bus)].append(device)
            elif element in self._buses_on:
                self._join(f"bus:{int(element)}", int(bus), [device])
        return at_ends

    def _read_branches(
        self, net: Any, at_ends: dict[tuple[str, int], list[SwitchingDevice]]
    ) -> list[str]:
        names = []
        for kind, columns in BRANCH_ENDS.items():
            table = net[kind]
            rows = zip(table.index, table.in_service, *(table[c] for c in columns), strict=True)
            for index, in_service, *buses in rows:
                if not in_service:
                    continue
                names.append(name := f"{kind}:{index}")
                joined = 0
                for bus in buses:
                    switches = at_ends.get((name, bus), [])
                    self._join(name, bus, switches)
                    if bus in self._buses_on and all(each.closed for each in switches):
                        joined += 1
                if joined < 2:
                    self.standby.add(name)
        return names

    def _read_sources(self, net: Any) -> list[str]:
        names = []
        for kind, table in (("ext_grid", net.ext_grid), ("gen", net.gen)):
            slack = table.get("slack", table.in_service)
            for index, bus, on, holds in zip(
                table.index, table.bus, table.in_service, slack, strict=True
            ):
                if on and holds:
                    names.append(name := f"{kind}:{index}")
                    self._join(name, bus, [SwitchingDevice(name, None, True, True, 0.0)])
        return names

    def _join(self, terminal: str, bus: int, devices: list[SwitchingDevice]) -> None:
        """Wire `terminal` to a bus through devices in series."""
        if bus not in self._buses_on:
            return
        for device in devices:
            self.devices.append(device)
            self._terminals.append((terminal, terminal := f"behind {device.name}"))
        self._wires.union(terminal, f"bus:{bus}")
