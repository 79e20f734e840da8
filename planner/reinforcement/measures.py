"""What the catalogue allows at each place of a grid, with its effect and its present cost."""

from collections.abc import Collection, Iterable, Iterator
from functools import cache
from math import sqrt
from typing import NamedTuple

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.model.case import Case
from dcnep.model.grid.feeding import feeding
from dcnep.model.money import outlay, present_worths
from dcnep.model.options import MOVES_TO, option
from dcnep.model.plan import Key
from dcnep.model.technology import TransformerSize, within
from dcnep.planner.networks.branches import PiSection, cable, line_with
from dcnep.planner.reinforcement.areas import Ends, Feed, GridArea, GridAreas, Regulation

Keys = frozenset[Key]


class Move(NamedTuple):
    """A split feeder or a moved open point: what lies behind one line gets another supply."""

    opens: int
    closes: int
    """Edges."""
    ends: Ends
    """Of the edge that closes: where the supply comes from, and the node that it reaches."""
    key: Key | None = None
    """Of an open point. A split's key is the size of its cable."""


class Station(NamedTuple):
    """The transformers of an area."""

    keys: Keys
    feeds: list[Feed]

    @property
    def regulation(self) -> Regulation | None:
        own = [feed.regulation for feed in self.feeds]
        return own[0] if all(own) else None


class Measures:
    """The sizes of lines are arrays [edge, size], filled as needed. Size 0 is what stands.

    Only catalogue entries that state their voltage are proposed, and none that `choices` forbid.
    """

    def __init__(self, case: Case, areas: GridAreas) -> None:
        self._case, self._areas, self._worth = case, areas, present_worths(case.settings.economics)
        self._per_eur, self.eur = cache(self._present_share), cache(self._present_eur)
        self.stations = cache(self._stations)
        self._cables = {n: c for n, c in case.settings.conductor.items() if c.voltage_kv}
        levels = case.net.bus.vn_kv.unique()
        shape = areas.edges, 1 + 3 * max(len(self._cables_for(vn_kv)) for vn_kv in levels)
        self.z_pu, self.y_pu = np.ones(shape, dtype=complex), np.zeros(shape, dtype=complex)
        self.rating_mva, self.more_faults_per_yr = np.zeros((2, *shape))
        self.size_eur = np.full((*shape, case.years), np.inf)
        """If it is built in each year."""
        self.sizes: dict[int, list[Keys]] = {}
        self.edge_of: dict[Key, int] = {}

    def _present_share(self, lifetime_yr: int) -> Floats:
        economics, years = self._case.settings.economics, range(1, self._case.years + 1)
        return np.array([self._worth @ outlay(economics, y, lifetime_yr).total for y in years])

    def _present_eur(self, key: Key) -> Floats:
        """By year of building."""
        thing = option(self._case, key)
        return thing.capex_eur * self._per_eur(thing.lifetime_yr)

    def all_eur(self, keys: Iterable[Key]) -> Floats:
        return sum(map(self.eur, sorted(keys)), np.zeros(self._case.years))

    def allowed(self, key: Key) -> bool:
        return not any(
            choice.at_most == 0
            and choice.from_year == 1
            and (choice.to_year or self._case.years) >= self._case.years
            and all(getattr(choice, name) in (None, own) for name, own in key._asdict().items())
            for choice in self._case.settings.choices
        )

    def _cables_for(self, vn_kv: float) -> list[str]:
        return [name for name, each in self._cables.items() if within(each.voltage_kv, vn_kv)]

    def line(self, edge: int) -> int | None:
        """The index of the case's own line, if the edge is one."""
        table, _, index = self._areas.name.get(edge, "").partition(":")
        return int(index) if table == "line" and int(index) in self._case.net.line.index else None

    def vn_kv(self, line: int) -> float:
        net = self._case.net
        return float(net.bus.vn_kv.at[net.line.from_bus.at[line]])

    def fill(self, edges: Ints) -> None:
        for edge in (edge for edge in edges.tolist() if edge not in self.sizes):
            is_split = edge >= self._areas.first_split
            own = (
                self._split_sizes(edge - self._areas.first_split) if is_split else self._sizes(edge)
            )
            kept = [each for each in own if all(map(self.allowed, each[0]))]
            self.sizes[edge] = [keys for keys, *_ in kept]
            for size, (keys, branch, faults_per_yr) in enumerate(kept):
                self.z_pu[edge, size], self.y_pu[edge, size] = branch.z_pu, branch.y_pu
                self.rating_mva[edge, size] = branch.rating_mva
                self.more_faults_per_yr[edge, size] = faults_per_yr
                self.size_eur[edge, size] = self.all_eur(keys)
                self.edge_of |= dict.fromkeys(keys, edge)

    def _faults_per_yr(self, name: str, length_km: float) -> float:
        own, defaults = self._cables[name].failure_rate_per_km_yr, self._case.settings.reliability
        return length_km * (defaults.line_failure_rate_per_km_yr if own is None else own)

    def _sizes(self, edge: int) -> Iterator[tuple[Keys, PiSection, float]]:
        """A new cable in place of the line, one beside it, or both."""
        case, standing = self._case, self._areas.branch.get(edge, PiSection(1j, 0j, np.inf))
        yield frozenset(), standing, 0.0
        if (line := self.line(edge)) is not None:
            for name in self._cables_for(self.vn_kv(line)):
                new, second = (Key(k, name, f"line:{line}") for k in ("conductor", "parallel_line"))
                faults_per_yr = self._faults_per_yr(name, case.net.line.length_km.at[line])
                replaced = line_with(case, new, standing)
                yield frozenset({new}), replaced, 0.0
                yield frozenset({second}), line_with(case, second, standing), faults_per_yr
                yield frozenset({new, second}), line_with(case, second, replaced), faults_per_yr

    def _split_sizes(self, opened: int) -> Iterator[tuple[Keys, PiSection, float]]:
        """No cable stands, so size 0 is the cheapest."""
        line = self.line(opened)
        assert line is not None
        length_km, vn_kv = feeding(self._case).path(line).length_km, self.vn_kv(line)
        keys = [Key("split_feeder", name, f"line:{line}") for name in self._cables_for(vn_kv)]
        for key in sorted(keys, key=lambda key: self.eur(key)[0]):
            new = cable(self._case, key.type, length_km, vn_kv)
            yield frozenset({key}), new, self._faults_per_yr(key.type, length_km)

    def split(self, edge: int) -> Move | None:
        line, areas, paths = self.line(edge), self._areas, feeding(self._case)
        if line is None or line not in paths.downstream_bus:
            return None
        self.fill(np.array([new := areas.first_split + edge]))
        path, rows = paths.path(line), self._case.net.bus.index
        start, end = (
            int(areas.bus_node[rows.get_loc(b)]) for b in (path.busbar, path.downstream_bus)
        )
        return Move(edge, new, (start, end)) if self.sizes[new] else None

    def open_point(self, tie: int, ends: Ends, edge: int) -> Move | None:
        """With the cheapest switch, should the line have none."""
        closed, opened = self.line(tie), self.line(edge)
        if closed is None or opened is None:
            return None
        location = f"line:{closed}{MOVES_TO}line:{opened}"
        types = sorted(self._case.settings.switch.items(), key=lambda each: each[1].capex_eur)
        for name in (name for name, each in types if within(each.voltage_kv, self.vn_kv(opened))):
            if self.allowed(key := option(self._case, Key("open_point", name, location)).key):
                return Move(edge, tie, ends, key)
        return None

    def _stations(self, area: GridArea) -> list[Station]:
        """Cheapest first. Transformers that work in parallel are replaced together."""
        net, places = self._case.net, [self._areas.name.get(feed.edge, "") for feed in area.feeds]
        own = {f"trafo:{index}" for index in net.trafo.index}
        steps_down = all(self._areas.ends.get(f.edge, (0, -1))[1] == f.node for f in area.feeds)
        choices: list[Keys] = [frozenset()]
        if steps_down and own.issuperset(places):
            row = net.trafo.loc[int(places[0].partition(":")[2])]
            voltages = net.bus.vn_kv.at[row.hv_bus], net.bus.vn_kv.at[row.lv_bus]
            for name, size in self._case.settings.transformer.items():
                pointless = size.is_regulated and area.feeds[0].regulation
                if size.lv_kv and size.suits(*voltages) and not pointless:
                    new = frozenset(Key("transformer", name, place) for place in places)
                    second = frozenset({Key("second_transformer", name, places[0])})
                    choices += [new, second, new | second]
        allowed = (self.station(area, keys) for keys in choices if all(map(self.allowed, keys)))
        return sorted(filter(None, allowed), key=lambda station: self.all_eur(station.keys)[0])

    def station(self, area: GridArea, keys: Collection[Key]) -> Station | None:
        """With those of `keys` that stand there; None if only some of it would be regulated."""
        types, feeds, built = self._case.settings.transformer, [], list[Key]()
        for old in area.feeds:
            place = self._areas.name.get(old.edge)
            here = {key.kind: key for key in keys if key.location == place}
            feed, built = old, [*built, *here.values()]
            if first := here.get("transformer"):
                feed = self._fitted(old, types[first.type], as_many=True)
            if second := here.get("second_transformer"):
                if not old.regulation and types[second.type].is_regulated != bool(feed.regulation):
                    return None
                beside = self._fitted(old, types[second.type], as_many=False).branch
                feed = feed._replace(branch=feed.branch.beside(beside))
            feeds.append(feed)
        uneven = built and len({bool(feed.regulation) for feed in feeds}) > 1
        return None if uneven else Station(frozenset(built), feeds)

    def _fitted(self, feed: Feed, size: TransformerSize, as_many: bool) -> Feed:
        """One of this type in the feed's place, or `as_many` as its row has in parallel."""
        net, old = self._case.net, feed.branch
        row = net.trafo.loc[int(self._areas.name[feed.edge].partition(":")[2])]
        high, low = (row[f"vn_{s}_kv"] / net.bus.vn_kv.at[row[f"{s}_bus"]] for s in ("hv", "lv"))
        count = row.parallel if as_many else 1
        scale = size.sn_mva * count / (row.sn_mva * row.parallel)
        new = PiSection(old.z_pu / scale, old.y_pu * scale, old.rating_mva * scale, old.ratio)
        if size.vk_percent is not None and size.vkr_percent is not None:
            z_percent = complex(size.vkr_percent, sqrt(size.vk_percent**2 - size.vkr_percent**2))
            new = new._replace(z_pu=z_percent / 100 / (size.sn_mva * count) * low**2)
        if size.pfe_kw is not None:
            new = new._replace(y_pu=complex(size.pfe_kw * count / 1000, new.y_pu.imag))
        if size.vm_set_pu is None:
            return feed._replace(branch=new)
        step_pu = size.tap_step_percent / 100
        ends = 1 / (1 + size.tap_steps * step_pu), 1 / (1 - size.tap_steps * step_pu)
        held = Regulation(size.vm_set_pu, *ends, step_pu)
        return feed._replace(branch=new._replace(ratio=high / low), regulation=held)
