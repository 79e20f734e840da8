"""Designing until AC flows confirm the design: each hour and each error that they show is added."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dcnep.model.case import Case
from dcnep.model.conditions import conditions
from dcnep.model.grid.additions import added_branches
from dcnep.model.grid.built import built_grid
from dcnep.model.plan import Key
from dcnep.operation.dispatch.horizon import DAY_H
from dcnep.operation.dispatch.margins import Margins
from dcnep.operation.limits import TOLERANCE, Limits
from dcnep.physics.grid import Grid
from dcnep.planner.pricing.periods import Periods
from dcnep.planner.reinforcement.areas import GridArea, GridAreas
from dcnep.planner.reinforcement.designer import Designer
from dcnep.planner.reinforcement.hours import IdleHours, Moment, Worst
from dcnep.planner.reinforcement.layout import Loading
from dcnep.planner.reinforcement.measures import Measures
from dcnep.planner.reinforcement.running import RunningCosts

_MOST_ROUNDS = 8
_ROOM = 2e-4
"""Added to an error of the quick flow, as neighbours of a limit err by nearly as much."""
_LOW, _HIGH, _FORWARD, _BACK = range(4)


class _Limit(NamedTuple):
    area: GridArea
    side: int
    place: int
    """A node or an edge."""
    excess: float
    moment: Moment


class Reinforcing:
    """Of a case's grid with the measures `standing`. `years` is the design once `run` has ended."""

    def __init__(
        self, case: Case, reference: Limits, standing: Sequence[Key], steps: Periods
    ) -> None:
        self._case, self._reference, self._standing = case, reference, standing
        self.areas = areas = GridAreas(reference.grid)
        self._idle, self.measures = IdleHours(case, reference), Measures(case, areas)
        self.running = RunningCosts(case, reference.grid, areas, self._idle, steps)
        self._days = set((steps.hour // DAY_H).tolist())
        self._columns: dict[Moment, int] = {}
        self.others_mva = np.zeros((areas.nodes, 0), dtype=complex)
        """[node, hour]: the part of the demand that the grid file's generators and stores cause."""
        grid = case.settings.grid
        loading = Loading(
            np.zeros(0, dtype=np.intp),
            self.others_mva,
            self.others_mva.real,
            np.full(areas.nodes, grid.vm_min_pu),
            np.full(areas.nodes, grid.vm_max_pu),
            np.full(areas.edges, grid.max_loading_pu),
        )
        self.designer = Designer(areas, self.measures, self.running, loading)
        self.years: dict[Key, int] = {}
        self._fed = {feed.edge: area for area in areas.areas for feed in area.feeds}

    def run(self, margins: Margins) -> None:
        for round_ in range(_MOST_ROUNDS):
            changed: set[GridArea] = set()
            for worst in self._checks(margins, whole_years=round_ > 0):
                changed |= self._learn(worst, every_area=round_ == 0)
            if not changed:
                return
            self.designer.redesign(changed)
            self.years = self.designer.years(self._case.years)

    def _keys(self, year: int) -> list[Key]:
        return sorted(key for key, first in self.years.items() if first <= year)

    def _checks(self, margins: Margins, whole_years: bool) -> Iterator[Worst]:
        """The last and the first year on all days, whose worst then serve the other years."""
        case, ends = self._case, (self._case.years, 1)
        limits, built = self._reference, list[Key]()
        for year in dict.fromkeys([*ends, *range(2, case.years)]):
            if (keys := self._keys(year)) != built:
                grid = Grid(built_grid(case, [*self._standing, *keys]))
                limits, built = Limits(grid, case.settings.grid), keys
            more = self._idle.days_to_survey(limits, year) if whole_years and year in ends else ()
            yield self._idle.worst(limits, year, self._days.union(more), margins)

    def _limits(self, worst: Worst) -> list[_Limit]:
        """Those that measures can act on, worst first."""
        areas, grid, found = self.areas, worst.limits.grid, []
        edges, buses = dict(areas.edge), len(grid.buses)
        for key, added in added_branches(self._case, self.years):
            edges[added.element] = self.measures.edge_of.get(key, areas.edge[key.location])
        for k in np.argsort(-worst.excess[:-3], kind="stable").tolist():
            if k < 2 * buses:
                side, place = k // buses, int(areas.bus_node[k % buses])
                area = areas.of_node.get(place)
            else:
                side = _FORWARD + (k - 2 * buses) // len(grid.branches)
                place = edges.get(worst.limits.elements[k], -1)
                ends = areas.ends.get(place % areas.first_split, (-1, -1))
                area = self._fed.get(place, areas.of_node.get(ends[1])) if place >= 0 else None
            if area:
                found.append(_Limit(area, side, place, worst.excess[k], worst.moments[k]))
        return found

    def _learn(self, worst: Worst, every_area: bool) -> set[GridArea]:
        """Add the hour of each area's worst limits. Returns the areas to design again."""
        designer, groups = self.designer, defaultdict(list)
        for limit in self._limits(worst):
            groups[limit.area, limit.side].append(limit)
        changed, broken = set(), defaultdict[GridArea, list[_Limit]](list)
        for (area, _), limits in groups.items():
            over = [limit for limit in limits if limit.excess > TOLERANCE]
            moments = [*dict.fromkeys(limit.moment for limit in over)][:3]
            self._days |= {moment.hour // DAY_H for moment in moments}
            columns = {*map(self._column, moments or ([limits[0].moment] if every_area else []))}
            for each in designer.linked(area):
                if over and (each not in designer.sized or not columns <= designer.hours[each]):
                    changed.add(each)
                designer.hours[each] |= columns
                broken[each] += [limit for limit in over if limit.moment in moments]
        keys = frozenset(self._keys(worst.moments[0].year))
        designer.update_voltages(keys)
        return changed | {a for a, own in broken.items() if own and self._tighten(a, own, keys)}

    def _column(self, moment: Moment) -> int:
        if moment not in self._columns:
            (year, hour, factor), old = moment, self.designer.loading
            own = conditions(self._case, year, np.array([hour]), factor)
            buses = np.arange(len(self.areas.bus_node))
            demand_mva, others_mva = (
                self.areas.at_nodes(each, buses)
                for each in self._idle.demand_mva(year, own, factor)
            )
            self._columns[moment] = len(old.year)
            self.others_mva = np.hstack([self.others_mva, others_mva])
            self.designer.loading = replace(
                old,
                year=np.append(old.year, year - 1),
                demand_mva=np.hstack([old.demand_mva, demand_mva]),
                vm_pu=np.hstack([old.vm_pu, np.ones(demand_mva.shape)]),
            )
        return self._columns[moment]

    def _tighten(self, area: GridArea, broken: Sequence[_Limit], keys: frozenset[Key]) -> bool:
        """Limits that the quick flow thought kept, by its error. True if there were any."""
        loading = self.designer.loading
        layout, flow = self.designer.flow(area, keys, loading)
        branch = {edge: k for k, edge in enumerate(layout.edges.tolist())}
        errors: dict[tuple[int, int], float] = defaultdict(float)
        for limit in broken:
            is_voltage, hour = limit.side <= _HIGH, self._columns[limit.moment]
            if (k := (layout.tree.position if is_voltage else branch).get(limit.place)) is not None:
                quick = (
                    flow.outside_pu[limit.side, k, hour] if is_voltage else flow.over_pu[k, hour]
                )
                if quick <= 0:
                    name = min(limit.side, _FORWARD), limit.place
                    errors[name] = max(errors[name], limit.excess - quick + _ROOM)
        for (side, place), error in errors.items():
            if side == _LOW:
                loading.lowest_pu[place] += error
            elif side == _HIGH:
                loading.highest_pu[place] -= error
            else:
                loading.usable_pu[place] /= 1 + error
        return bool(errors)
