"""Which cases need a layout, and which of their options it leaves to the search."""

from functools import lru_cache

import networkx as nx

from dcnep.model.case import Case
from dcnep.model.grid.built import built_grid
from dcnep.model.grid.conflicts import conflicts
from dcnep.model.grid.feeding import SUPPLIED, Feeding, feeding
from dcnep.model.plan import Key, Plan
from dcnep.planner.networks.grids import ROUTE_KINDS


@lru_cache(4)
def needs_layout(case: Case) -> bool:
    """A search takes a feeder between two new buses to supply its `to_bus`, and adds no source."""
    feeders = [row for row in case.settings.feeders if row.opens is None]
    if case.settings.substations or not feeders:
        return bool(case.settings.substations)
    grid = feeding(case)
    ends = [(grid.part_of(row.from_bus), grid.part_of(row.to_bus)) for row in feeders]
    graph = nx.Graph(ends)
    graph.add_node(SUPPLIED)
    return any(
        start == end or nx.has_path(nx.restricted_view(graph, [start], []), SUPPLIED, end)
        for start, end in ends
        if SUPPLIED not in (start, end)
    )


def is_of_layout(case: Case, key: Key) -> bool:
    """Whether it is a route that opens no line, or stands at a new substation."""
    if key.kind == "feeder":
        return any(row.name == key.location and row.opens is None for row in case.settings.feeders)
    at_site = any(row.name == key.location for row in case.settings.substations)
    return at_site and key.kind in ("substation", "second_transformer")


def is_withheld(case: Case, settled: Plan, key: Key) -> bool:
    """Whether a search may not build it, as the layout decides it or leaves no room for it."""
    if not needs_layout(case):
        return False
    return is_of_layout(case, key) or (key.kind in ROUTE_KINDS and not _fits(case, settled, key))


def _fits(case: Case, settled: Plan, key: Key) -> bool:
    """In every year, it must close no loop and cut off no bus."""
    for standing in {tuple(settled.standing(year + 1)) for year in range(case.years)}:
        if any(conflicts(case, dict.fromkeys((*standing, key), 1))):
            return False
        before, after = _feeding(case, standing), _feeding(case, (*standing, key))
        if after.supplied != before.supplied or after.lines_in_loops - before.lines_in_loops:
            return False
    return True


def supplied_buses(case: Case, settled: Plan, year: int) -> frozenset[int]:
    return _feeding(case, tuple(settled.standing(year))).supplied


@lru_cache(16)
def _feeding(case: Case, standing: tuple[Key, ...]) -> Feeding:
    return Feeding(built_grid(case, standing))
