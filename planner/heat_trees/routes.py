"""The graph of the routes from which heat networks are chosen."""

from collections import Counter
from collections.abc import Collection

import numpy as np

from dcnep.model.arrays import Bools, Ints
from dcnep.model.case import Case
from dcnep.model.tables import HeatPipe
from dcnep.planner.heat_trees.forest import Forest, labels

MOST_ROUTES_WITH_SIZE_OPTIONS = 24
"""New routes in one possible network. Beyond this, branching on sizes no longer ends."""


class RouteGraph:
    """Nodes and routes by number, less the dead ends: new routes that lead to nothing.

    A *source* is a node that has or may get a unit. An existing network that has none gets a
    source without units, where its lack of heat shows. A *place* is a set of nodes that existing
    pipes join, and a *part* one that any routes join.
    """

    def __init__(self, case: Case, plant_nodes: Collection[str]) -> None:
        settings, self.nodes = case.settings, case.heat_nodes
        self.number = number = {name: k for k, name in enumerate(self.nodes)}
        self.customer_node = self._numbers([row.node for row in settings.heat_customers])
        plants = self._numbers(sorted(plant_nodes))
        routes = settings.heat_pipes
        ends = self._numbers([n for r in routes for n in (r.from_node, r.to_node)]).reshape(-1, 2)
        existing = np.array([bool(route.existing) for route in routes], dtype=bool)
        named = np.array([_named_by_a_choice(case, route) for route in routes], dtype=bool)
        kept = np.ones(len(routes), dtype=bool)
        wanted = np.r_[self.customer_node, plants, ends[existing | named].ravel()]
        kept[Forest(len(number), ends, kept, wanted).branches] = False

        self.routes = tuple(route for route, keep in zip(routes, kept, strict=True) if keep)
        self.ends, self.existing = ends[kept], existing[kept]
        self.named: Bools = named[kept]
        """By route: whether one of the case's `choices` may force or forbid a pipe on it."""
        self.length_m = np.array([route.length_m for route in self.routes])
        self.part = labels(len(number), self.ends)
        self.place = labels(len(number), self.ends[self.existing])
        served = [row.supply == "connected" for row in settings.heat_customers]
        in_use = np.r_[self.ends[self.existing].ravel(), self.customer_node[np.array(served, bool)]]
        self.in_use: Bools = np.isin(self.place, self.place[in_use])
        """By node: whether it belongs to an existing network."""
        places, first = np.unique(self.place[in_use], return_index=True)
        self.sources = np.r_[plants, in_use[first[~np.isin(places, self.place[plants])]]]
        self.whole = self.forest(np.ones(len(self.routes), dtype=bool), self.sources)
        """With every route laid. Heat can pass its branches in one direction only."""

    def _numbers(self, names: list[str]) -> Ints:
        return np.array([self.number[name] for name in names], dtype=np.intp)

    def forest(self, laid: Bools, roots: Ints) -> Forest:
        return Forest(len(self.nodes), self.ends, laid, roots)


def designed_as_trees(case: Case) -> bool:
    """Whether a possible network has too many new routes for each size to be an integer."""
    number = {name: k for k, name in enumerate(case.heat_nodes)}
    routes = case.settings.heat_pipes
    ends = np.array([(number[r.from_node], number[r.to_node]) for r in routes], dtype=np.intp)
    part = labels(len(number), ends.reshape(-1, 2))
    new = Counter(part[number[route.from_node]] for route in routes if not route.existing)
    return max(new.values(), default=0) > MOST_ROUTES_WITH_SIZE_OPTIONS


def _named_by_a_choice(case: Case, route: HeatPipe) -> bool:
    return any(
        choice.kind in (None, "pipe")
        and choice.location in (None, route.name)
        and (choice.type is None or choice.type in case.settings.pipe)
        for choice in case.settings.choices
    )
