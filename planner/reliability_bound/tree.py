"""The grid with every option in it, as a tree whose devices and links depend on the counts."""

from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import NamedTuple

from dcnep.model.case import Case
from dcnep.model.grid.additions import added_branch, trafo_index
from dcnep.model.grid.built import built_grid, opened_end
from dcnep.model.grid.lines import BranchEnd, add_switches
from dcnep.model.options import element_index, open_point, switch_place
from dcnep.model.plan import Key
from dcnep.operation.restoration.sections import SectionGraph, SwitchingDevice
from dcnep.operation.restoration.switching import INSTANT_H
from dcnep.planner.networks.grids import ROUTE_KINDS

Sum = int
"""A sum of counts, as one bit for each key. `ALWAYS` has every bit, and stands for 1."""
ALWAYS: Sum = -1
ROOT = -1
"""The upstream grid, parent of the supply points."""


class Variant(NamedTuple):
    """One way in which a device can stand, and the counts that say whether it does."""

    stands: Sum
    switching_h: float
    clears_faults: bool = False


@dataclass
class Link:
    """Something outside the tree that may join two sections: a tie, a feeder or a closed loop.

    An end of None lies outside the tree, where nothing is known.
    """

    ends: tuple[int | None, int | None]
    variants: list[Variant] = field(default_factory=list)
    closed: bool = False
    """Whether it is closed in normal operation, where it stands."""
    takes_over: int | None = None
    """For a feeder: the section just below the switch that it opens."""
    closes_back_h: float = 0.0
    """The soonest that this switch can be closed again."""


def ready(variants: Sequence[Variant], age_h: float, trips: bool = False) -> Sum:
    """Whether a device can have been moved by `age_h`. It `trips` if it may feed the fault."""
    total = 0
    for variant in variants:
        if variant.switching_h <= age_h + INSTANT_H or (trips and variant.clears_faults):
            total |= variant.stands
    return total


class OptionTree:
    """Every candidate switch parts two sections. The tree is that of the `settled` grid.

    A feeder, split or open point is a link that is closed from the start, with a device on the line
    that it opens. A second transformer brings breakers, and takes away the faults of the first.
    That allows all that the real grid can do and more, so a bound on the tree holds for it too.
    """

    def __init__(self, case: Case, keys: Sequence[Key], settled: Sequence[Key] = ()) -> None:
        self._case = case
        self.opened_by: dict[str, Sum] = defaultdict(int)
        """By element: the options with which its faults interrupt nobody."""
        self._offers: dict[BranchEnd, list[Variant]] = defaultdict(list)
        for number, key in enumerate(keys):
            self._read_offer(key, 1 << number)
        self.net = copy(built_grid(case, settled))
        self.net.switch = self.net.switch.copy()
        add_switches(self.net, list(self._offers))
        default_h = case.settings.reliability.switching_h
        self.net.switch["switching_h"] = self.net.switch.switching_h.fillna(default_h)
        self.layout = layout = SectionGraph(self.net)
        before = SectionGraph(built_grid(case, settled))
        self._existing = {each.name: each for each in before.devices}
        self.bus_section = dict(zip(self.net.bus.index, layout.bus_section.tolist(), strict=True))
        through = layout.reach(layout.sources, lambda device, _: layout.closed[device])
        self.parent = {s: ROOT if d < 0 else layout.beyond(d, s) for s, d in through.items()}
        """Parents come before their children."""
        self.above = {
            s: [Variant(ALWAYS, 0.0)] if d < 0 else self._variants(layout.devices[d])
            for s, d in through.items()
        }
        """The device between each section and its parent."""
        self.line: dict[int, list[int]] = {ROOT: [ROOT]}
        """The sections from the root down to each."""
        for section, parent in self.parent.items():
            self.line[section] = [*self.line[parent], section]
        self.links = [*self._grid_links(set(through.values())), *self._route_links(keys)]
        self.fed_from_below = {
            section
            for link in self.links
            if link.closed
            for end in link.ends
            if end is not None
            for section in self.line[end]
        }

    def meeting(self, a: int, b: int) -> int:
        """The lowest section that has both below it."""
        return [x for x, y in zip(self.line[a], self.line[b], strict=False) if x == y][-1]

    def below(self, section: int | None, top: int) -> bool:
        """Whether `section` is `top` or lies beyond it."""
        depth = len(self.line[top]) - 1
        return section is not None and self.line[section][depth : depth + 1] == [top]

    def _read_offer(self, key: Key, stands: Sum) -> None:
        case = self._case
        if key.kind == "switch":
            device = case.settings.switch[key.type]
            variant = Variant(stands, device.switching_h, device.clears_faults)
            self._offers[BranchEnd(*switch_place(case.net, key.location))].append(variant)
        elif key.kind == "second_transformer":
            for bus in added_branch(case, key).ends:
                end = BranchEnd(trafo_index(case, key.location), bus, "t")
                self._offers[end].append(Variant(stands, 0.0, clears_faults=True))
            self.opened_by[key.location] |= stands
        elif key.kind in ROUTE_KINDS and (opened := _opened(case, key)):
            self._offers[opened].append(Variant(stands, 0.0))
            if opened.et == "l":
                self.opened_by[f"line:{opened.element}"] |= stands

    def _variants(self, device: SwitchingDevice) -> list[Variant]:
        variants = []
        if old := self._existing.get(device.name):
            variants.append(Variant(ALWAYS, old.switching_h, old.clears_faults))
        if device.switch is not None:
            row = self.net.switch.loc[device.switch]
            variants += self._offers.get(BranchEnd(row.element, row.bus, row.et), [])
        return variants

    def _link(self, a: int, b: int, variants: list[Variant], closed: bool) -> Link:
        return Link(
            (a if a in self.parent else None, b if b in self.parent else None), variants, closed
        )

    def _grid_links(self, in_tree: set[int]) -> list[Link]:
        links = []
        for number, device in enumerate(self.layout.devices):
            if number not in in_tree:
                variants = [Variant(ALWAYS, 0.0)] if device.closed else self._variants(device)
                links.append(self._link(*self.layout.ends[number], variants, device.closed))
        return links

    def _route_links(self, keys: Sequence[Key]) -> list[Link]:
        types = self._case.settings.switch
        links: dict[tuple[str, str], Link] = {}
        for number, key in enumerate(keys):
            if (key.kind == "tie" or key.kind in ROUTE_KINDS) and (
                ends := _joined(self._case, key)
            ):
                a, b = (self.bus_section[bus] for bus in ends)
                new = self._link(a, b, [], key.kind != "tie")
                delay_h = 0.0 if new.closed else types[key.type].switching_h
                link = links.setdefault((key.kind, key.location), new)
                link.variants.append(Variant(1 << number, delay_h))
                if link.closed:
                    self._find_opening(link, Variant(1 << number, 0.0))
                if key.kind == "open_point":
                    link.closes_back_h = 0.0  # its switch may be of any of the types on offer
        return list(links.values())

    def _find_opening(self, link: Link, opening: Variant) -> None:
        feeders = sum(self.opened_by.values())
        for section, variants in self.above.items():
            if opening in variants:
                own = [v for v in variants if v.stands == ALWAYS or not v.stands & feeders]
                default_h = self._case.settings.reliability.switching_h
                link.takes_over = section
                link.closes_back_h = min([default_h, *(variant.switching_h for variant in own)])


def _opened(case: Case, key: Key) -> BranchEnd | None:
    """The switch that a route opens."""
    if key.kind != "open_point":
        return opened_end(case, key)
    move = open_point(case, key.location)
    if move.opens.startswith("switch:"):
        row = case.net.switch.loc[element_index(case.net, "switch", move.opens)]
        return BranchEnd(row.element, row.bus, row.et)
    return move.end


def _joined(case: Case, key: Key) -> tuple[int, int] | None:
    """The buses that a route or tie joins."""
    if key.kind != "open_point":
        return added_branch(case, key).ends
    table, _, index = (open_point(case, key.location).closes or "").partition(":")
    columns = {"line": ["from_bus", "to_bus"], "switch": ["bus", "element"]}.get(table)
    return tuple(case.net[table].loc[int(index), columns]) if columns else None
