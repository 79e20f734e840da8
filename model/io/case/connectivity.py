"""What a plan's routes and open points leave without supply, or join into a loop."""

from collections.abc import Iterator, Mapping
from itertools import groupby

import numpy as np

from dcnep.model.case import Case
from dcnep.model.errors import listed
from dcnep.model.grid.additions import added_branches
from dcnep.model.grid.built import built_grid
from dcnep.model.grid.feeding import Feeding, feeding
from dcnep.model.plan import Key, Plan

_ROUTING_KINDS = ("feeder", "split_feeder", "tie", "substation", "open_point")


def connectivity_warnings(case: Case, plan: Plan) -> list[str]:
    """Such a plan can still be replayed: the load is shed, and the loop is solved as it is."""
    reaches_out = case.settings.feeders or case.settings.substations
    if not (reaches_out or any(build.kind in _ROUTING_KINDS for build in plan.builds)):
        return []
    grids: dict[frozenset[Key], Feeding] = {frozenset(): feeding(case)}
    years: dict[str, list[int]] = {}
    for year in range(1, case.years + 1):
        standing = {key: n for key, n in plan.standing(year).items() if key.kind in _ROUTING_KINDS}
        if (keys := frozenset(standing)) not in grids:
            grids[keys] = Feeding(built_grid(case, standing))
        for text in _faults_of_layout(case, year, standing, grids[keys]):
            years.setdefault(text, []).append(year)
    return [f"In {_spans(own)}, the plan {text}" for text, own in years.items()]


def _faults_of_layout(
    case: Case, year: int, standing: Mapping[Key, int], grid: Feeding
) -> Iterator[str]:
    loads = case.loads
    waiting = loads.bus[loads.present(year) & (loads.p_mw > 0)]
    if buses := [str(bus) for bus in np.unique(waiting) if bus not in grid.supplied]:
        yield f"leaves load unconnected, at bus {listed(buses)}."
    if lines := grid.lines_in_loops - feeding(case).lines_in_loops:
        routes = {added.element: added.title for _, added in added_branches(case, standing)}
        names = [routes.get(f"line:{n}", f"line:{n}") for n in sorted(lines, reverse=True)]
        yield (
            f"closes a loop, or joins two supply points, through {listed(names)}. "
            "Unless that is meant, add an open_point."
        )


def _spans(years: list[int]) -> str:
    runs = ([y for _, y in run] for _, run in groupby(enumerate(years), lambda p: p[1] - p[0]))
    texts = (f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return f"year{'s' if len(years) > 1 else ''} {', '.join(texts)}"
