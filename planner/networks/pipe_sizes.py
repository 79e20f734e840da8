"""The flow that each heat customer needs, and the pipe sizes worth offering on each route."""

from collections.abc import Collection

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.case import Case
from dcnep.model.conditions import conditions
from dcnep.model.technology import PipeSize
from dcnep.operation.dispatch.heat_layout import PipeChoice, heat_layout, mw_per_k
from dcnep.operation.dispatch.horizon import supply_degc
from dcnep.planner.heat_trees.demand import DesignDemand, heat_factor
from dcnep.planner.heat_trees.routes import RouteGraph, designed_as_trees

_MOST_SIZES = 4
_HEADROOM = 1.25
"""On the most that a route can have to carry, for the margins that a replay may add."""


def need_mw_per_k(case: Case) -> Floats:
    """[hour, customer]: year 1's demand over the difference of supply and return temperature.

    This is mass flow times specific heat. Pipes are sized by it, as their limit is on the flow.
    """
    year = conditions(case, 1, np.arange(case.hours))
    spread_k = supply_degc(case, year.temp_degc) - case.settings.heat.return_degc
    return year.heat_demand_mw / spread_k[:, None]


def offered_sizes(case: Case, plant_nodes: Collection[str]) -> dict[str, tuple[str, ...]]:
    """The pipe sizes offered on each route.

    A new route that lists no options gets a few, from the size for the smallest customer downstream
    to the size for all of them. Each size is an integer variable in every year.
    """
    if designed_as_trees(case):
        return _sizes_for_trees(case, RouteGraph(case, plant_nodes))
    settings = case.settings
    offered = {route.name: route.options for route in settings.heat_pipes}
    if all(route.options or route.existing for route in settings.heat_pipes):
        return offered
    layout = heat_layout(
        case.heat_nodes, [PipeChoice(r, ()) for r in settings.heat_pipes], plant_nodes
    )
    behind = {branch.pipe.route.name: branch.nodes_behind for branch in layout.branches}
    factor = max(heat_factor(case, year) for year in (1, case.years)) * (1 + settings.heat.reserve)
    need = need_mw_per_k(case).max(axis=0) * factor
    ranked = sorted(settings.pipe, key=lambda name: mw_per_k(settings.pipe[name]))
    capacity = [mw_per_k(settings.pipe[name]) for name in ranked]
    for route in settings.heat_pipes:
        if not (route.options or route.existing):
            part = next(part for part in layout.parts if route.from_node in part)
            own = need[
                [row.node in behind.get(route.name, part) for row in settings.heat_customers]
            ]
            if len(own):
                ends = np.searchsorted(capacity, [own.min(), own.sum()]).clip(max=len(ranked) - 1)
                picks = np.linspace(ends[0], ends[1], _MOST_SIZES).round().astype(int)
                offered[route.name] = tuple(dict.fromkeys(ranked[pick] for pick in picks))
    return offered


def _sizes_for_trees(case: Case, graph: RouteGraph) -> dict[str, tuple[str, ...]]:
    """A route's listed sizes, or else all from the size for the smallest customer it can serve.

    Left out are dead ends, and sizes that only add room for flows which the route cannot have. A
    route that a choice may name keeps every size.
    """
    catalogue, offered = case.settings.pipe, {}
    capacity = {name: mw_per_k(size) for name, size in catalogue.items()}
    ranked = sorted(catalogue, key=capacity.__getitem__)
    ranges = zip(graph.routes, graph.named, *_flow_ranges(case, graph), strict=True)
    for route, named, least, most in ranges:
        sizes = list(route.options or (() if route.existing else ranked))
        if not (named or route.existing):
            if not route.options:
                sizes = [name for name in sizes if capacity[name] >= least] or sizes[-1:]
            ample = sorted(
                (name for name in sizes if capacity[name] >= most), key=capacity.__getitem__
            )
            for name in ample[1:]:
                if not route.options or _no_better(catalogue[name], catalogue[ample[0]]):
                    sizes.remove(name)
        offered[route.name] = tuple(sizes)
    return offered


def _no_better(size: PipeSize, other: PipeSize) -> bool:
    return (
        size.capex_eur_per_m >= other.capex_eur_per_m
        and size.u_w_per_m_k >= other.u_w_per_m_k
        and size.lifetime_yr <= other.lifetime_yr
    )


def _flow_ranges(case: Case, graph: RouteGraph) -> tuple[Floats, Floats]:
    """By route, in MW/K: the smallest customer's flow, and that of all with the highest losses.

    For a branch they are the customers behind it, and for the core all of its part.
    """
    settings, demand, whole = case.settings, DesignDemand(case), graph.whole
    own = demand.highest_mw_per_k(np.eye(len(demand.shapes)))[demand.shape] * demand.peak_mw
    least, most = np.full(len(graph.nodes), np.inf), np.zeros(len(graph.nodes))
    np.minimum.at(least, graph.customer_node, own * demand.factor.min())
    np.add.at(most, graph.customer_node, own * demand.factor.max())
    sizes = (
        (*(route.options or settings.pipe), *filter(None, [route.existing]))
        for route in graph.routes
    )
    w_per_m_k = np.array([max(settings.pipe[name].u_w_per_m_k for name in own) for own in sizes])
    fed = graph.ends[:, 0].copy()
    fed[whole.branches] = whole.far
    np.add.at(most, fed, w_per_m_k * 1e-6 * graph.length_m * demand.loss_per_spread)
    least_in_part = np.full(len(graph.nodes), np.inf)
    np.minimum.at(least_in_part, graph.part, least)
    for near, far in zip(whole.near, whole.far, strict=True):
        least[near] = min(least[near], least[far])
    lowest, highest = (
        least_in_part[graph.part[fed]],
        np.bincount(graph.part, most).astype(float)[graph.part[fed]],
    )
    highest += settings.heat.spare_mw / demand.least_spread_k
    lowest[whole.branches], highest[whole.branches] = (
        least[whole.far],
        whole.behind(most)[whole.far],
    )
    return np.nan_to_num(lowest, posinf=0.0), highest * (1 + settings.heat.reserve) * _HEADROOM
