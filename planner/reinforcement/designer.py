"""The measures for each area, by local search on the quick flow, and the year of each."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from copy import copy
from functools import lru_cache

import numpy as np

from dcnep.model.plan import Key
from dcnep.planner.reinforcement.areas import GridArea, GridAreas
from dcnep.planner.reinforcement.layout import AreaLayout, Branches, Loading, QuickFlow
from dcnep.planner.reinforcement.measures import Keys, Measures, Move
from dcnep.planner.reinforcement.moves import Moves
from dcnep.planner.reinforcement.running import RunningCosts
from dcnep.planner.reinforcement.sizing import Sizer, Sizing

_LEAST_GAIN = 0.005
"""Of what an area's measures cost: a switching that saves less is not worth its trouble."""
_LAYOUTS_KEPT = 64
_Moves = frozenset[Move]


class Designer:
    """`hours` are each area's columns of `loading`. Call `redesign` after changing either."""

    def __init__(
        self, areas: GridAreas, measures: Measures, running: RunningCosts, loading: Loading
    ) -> None:
        self._areas, self._measures, self._running, self.loading = areas, measures, running, loading
        self._offers = Moves(areas, measures, running.has_switch)
        self._layout = lru_cache(_LAYOUTS_KEPT)(self._new_layout)
        self.hours: dict[GridArea, set[int]] = defaultdict(set)
        self.moves: _Moves = frozenset()
        self.sized: dict[GridArea, Sizing] = {}
        """Of the areas that break a limit, or take over load from one that does."""
        self._tried: dict[tuple[GridArea, _Moves], Sizing] = {}

    def _new_layout(self, area: GridArea, moves: _Moves) -> AreaLayout:
        ordered = sorted(moves, key=lambda move: move.opens)
        return AreaLayout(area, ordered, self._areas, self._measures, self._running)

    def _own(self, area: GridArea, moves: Iterable[Move]) -> _Moves:
        return frozenset(move for move in moves if area in self._offers.areas_of(move))

    def linked(self, area: GridArea) -> list[GridArea]:
        """The area, and those with which it exchanges load."""
        return self._ordered({area}.union(*map(self._offers.areas_of, self._own(area, self.moves))))

    def _ordered(self, areas: Iterable[GridArea]) -> list[GridArea]:
        return sorted(areas, key=lambda area: (area.level, area.nodes[0]))

    def loading_of(self, area: GridArea) -> Loading:
        return self.loading.of(np.array(sorted(self.hours[area]), dtype=np.intp))

    def _sizing(self, area: GridArea, moves: _Moves, every_station: bool = False) -> Sizing:
        own = self._own(area, moves)
        if every_station or (area, own) not in self._tried:
            sizer = Sizer(self._layout(area, own), self.loading_of(area), self._measures)
            self._tried[area, own] = sizer.best(self._measures.stations(area), every_station)
        return self._tried[area, own]

    def redesign(self, changed: Collection[GridArea], with_moves: bool = True) -> None:
        """From the top down, since an area's voltage depends on the design above it."""
        self._tried = {}
        for level in sorted({area.level for area in changed}):
            self.update_voltages(self.keys)
            own = self._ordered(area for area in changed if area.level == level)
            for area in own if with_moves else ():
                self._improve(area)
            touched = {area for move in self.moves for area in self._offers.areas_of(move)}
            for area in self._ordered({*own, *self.sized, *touched}):
                if area.level == level:
                    self.sized[area] = self._sizing(area, self.moves, every_station=True)

    def under(self, loading: Loading, areas: Collection[GridArea]) -> "Designer":
        """A copy that has sized these areas for another loading, with the same moves."""
        other = copy(self)
        other.loading, other.sized = loading, {}
        other.redesign(areas, with_moves=False)
        return other

    @property
    def keys(self) -> Keys:
        opened = frozenset(move.key for move in self.moves if move.key)
        return opened.union(*(each.keys for each in self.sized.values()))

    def update_voltages(self, keys: Keys) -> None:
        """Those from which transformers are fed, with the measures `keys`."""
        areas = self._areas
        feeding = {areas.of_node.get(f.upstream) for area in areas.areas for f in area.feeds}
        for area in (area for area in areas.areas if area in feeding):
            layout, flow = self.flow(area, keys, self.loading)
            self.loading.vm_pu[layout.tree.node] = np.abs(flow.voltage_pu).clip(0.8, 1.2)

    def _improve(self, area: GridArea) -> None:
        """Changes are ranked by their gain, and taken in turn as long as each still gains."""
        improved = True
        while improved:
            now = self._sizing(area, self.moves)
            least_eur = max(_LEAST_GAIN * now.measures_eur, 1.0)
            changes = list(self._changes(area, now))
            gains_eur, improved = [self._gain_eur(old, new, now) for old, new in changes], False
            for k in np.argsort(gains_eur, kind="stable")[::-1]:
                dropped, added = changes[k]
                if gains_eur[k] > least_eur and self._gain_eur(dropped, added, now) > least_eur:
                    self.moves, improved = (self.moves - dropped) | added, True

    def _changes(self, area: GridArea, now: Sizing) -> Iterator[tuple[_Moves, _Moves]]:
        """Moves to drop, and moves to add."""
        own, none = self._own(area, self.moves), frozenset[Move]()
        for move in sorted(own, key=lambda move: move.opens):
            yield frozenset({move}), none
            yield from ((frozenset({move}), frozenset({new})) for new in self._offers.beside(move))
        layout, loading = self._layout(area, own), self.loading_of(area)
        stressed = set(layout.edges[now.sizes > 0].tolist())
        if now.violation:
            stressed |= set(layout.edges.tolist())
        elif now.station.keys:
            stressed |= {feed.edge for feed in area.feeds}
        size_mva = np.abs(loading.demand_mva).max(axis=1, initial=0.0)
        for new in self._offers.relieving(area, stressed, size_mva) if stressed else ():
            yield none, frozenset({new})

    def _gain_eur(self, dropped: _Moves, added: _Moves, now: Sizing) -> float:
        kept = self.moves - dropped
        if not dropped <= self.moves or not all(self._offers.go_together(m, kept) for m in added):
            return -np.inf
        areas = self._ordered({a for move in dropped | added for a in self._offers.areas_of(move)})
        before_eur, after_eur = (
            sum(self._sizing(area, moves).objective_eur for area in areas)
            + self._measures.all_eur(move.key for move in own if move.key)[now.first_year]
            for moves, own in ((self.moves, dropped), (kept | added, added))
        )
        return float(before_eur - after_eur)

    def built(self, area: GridArea, keys: Keys) -> tuple[AreaLayout, Branches, np.ndarray] | None:
        """With some of the design's measures; None if its transformers cannot stand so."""
        table, on_edge = self._measures, defaultdict(set)
        for key in keys & table.edge_of.keys():
            on_edge[table.edge_of[key]].add(key)
        own = self._own(area, self.moves)
        moves = frozenset(m for m in own if (m.key in keys if m.key else m.closes in on_edge))
        layout, station = self._layout(area, moves), table.station(area, keys)
        sizes = np.array(
            [table.sizes[e].index(frozenset(on_edge.get(e, ()))) for e in layout.edges.tolist()]
        )
        return None if station is None else (layout, layout.branches(station, sizes), sizes)

    def flow(self, area: GridArea, keys: Keys, loading: Loading) -> tuple[AreaLayout, QuickFlow]:
        built = self.built(area, keys)
        assert built is not None
        return built[0], built[0].flow(built[1], loading)

    def area_of(self, key: Key) -> GridArea:
        """Where a measure of the design lies in the grid as it stands."""
        areas, edge = self._areas, self._measures.edge_of.get(key)
        for move in (move for move in self.moves if key == move.key or edge == move.closes):
            return areas.of_node[move.ends[1]]
        return areas.of_node[areas.ends[areas.edge[key.location]][1]]

    def years(self, horizon: int) -> dict[Key, int]:
        """The year of each measure. From the horizon back, each is put off if that keeps the limits
        of all years up to then, and saves more than it adds to that year's running costs."""
        standing, found = self.keys, dict[Key, int]()
        for year in reversed(range(horizon)):
            before = None
            while standing != before:
                before, known = standing, dict[GridArea, tuple[float, float]]()
                for group in self._dearest_first(standing):
                    if group <= standing and self._can_wait(group, standing, year, known):
                        standing -= group
            found |= dict.fromkeys(standing, year + 1)
        return found

    def _dearest_first(self, standing: Keys) -> list[Keys]:
        """Each measure alone, and each station's together."""
        stations = (each.station.keys & standing for each in self.sized.values())
        groups = {*filter(None, stations), *(frozenset({key}) for key in standing)}
        return sorted(groups, key=lambda keys: (-self._measures.all_eur(keys)[0], sorted(keys)))

    def _can_wait(
        self, group: Keys, standing: Keys, year: int, known: dict[GridArea, tuple[float, float]]
    ) -> bool:
        """`known` keeps `_judged` for what stands."""
        areas = self.linked(self.area_of(min(group)))
        known |= {area: self._judged(area, standing, year) for area in areas if area not in known}
        without = {area: self._judged(area, standing - group, year) for area in areas}
        violation, running_eur = np.sum([np.subtract(without[a], known[a]) for a in areas], axis=0)
        by_year_eur = np.append(self._measures.all_eur(group), 0.0)
        if violation > 1e-9 or running_eur > by_year_eur[year] - by_year_eur[year + 1]:
            return False
        known |= without
        return True

    def _judged(self, area: GridArea, keys: Keys, year: int) -> tuple[float, float]:
        """The violation up to a year, and that year's running cost."""
        if (built := self.built(area, keys)) is None:
            return np.inf, 0.0
        (layout, branches, sizes), loading = built, self.loading_of(area)
        flow = layout.flow(branches, loading.of(loading.year <= year))
        return flow.violation, float(layout.running_eur(branches, sizes)[year])
