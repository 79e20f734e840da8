"""A convex lower bound on the cost of the heat that single faults leave unserved."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dcnep.model.arrays import Bools, Floats
from dcnep.model.recent import Recent
from dcnep.operation.lp.program import Amount
from dcnep.operation.rates import Rates
from dcnep.operation.reliability.levels import heat_levels
from dcnep.planner.heat_trees.trees import HeatTrees, LaidNetworks
from dcnep.planner.space import DecisionSpace

_PLANS_KEPT = 200


class HeatCost(NamedTuple):
    """In EUR a year."""

    bound_eur: float
    gradient: Floats
    overcount_eur: float
    """The most of `bound_eur` that is heat which the intact system lacks too."""


class LostHeatBound:
    """With S = demand - capacity in a network that has every route laid, at each level of demand:

    a module of an existing unit is out for its hours a year, and leaves (S + module)+ unserved;
    a unit with n of at most N modules leaves at least (S + module n / N)+ for one module's hours;
    a pipe with no plant behind it leaves all the demand behind it.

    Pipes between plants, and faults of the grid, are left out. Each MWh costs its damage, less the
    fuel that it saves.
    """

    def __init__(self, space: DecisionSpace, year: int) -> None:
        settings, options = space.case.settings, len(space.keys)
        levels, customers = heat_levels(space.case, year), settings.heat_customers
        connected, mean_mw = _matrix(space.connected, options), levels.share @ levels.demand_mw
        pipes = settings.reliability
        pipe_h_per_m = pipes.pipe_failure_rate_per_km_yr * pipes.pipe_repair_h / 1000
        cut_off_h, pipes_h = dict.fromkeys(space.case.heat_nodes, 0.0), 0.0
        for branch in space.layout.branches:
            out_h = pipe_h_per_m * branch.pipe.route.length_m
            for node in branch.nodes_behind:
                cut_off_h[node] += out_h
            pipes_h += out_h
        self._cut_off_mwh = ([cut_off_h[row.node] for row in customers] * mean_mw) @ connected
        self._trees, self._year, self._pipe_h_per_m = space.trees, year, pipe_h_per_m
        self._demand_mw, self._unseen = levels.demand_mw, Recent[float](_PLANS_KEPT)
        saved_eur_per_mwh = sum(Rates(settings, year).unmade_heat().values())
        self._eur_per_mwh = settings.heat.unserved_eur_per_mwh - max(saved_eur_per_mwh, 0.0)
        self._share, self._pipes_h = levels.share, pipes_h
        self._networks: list[tuple[Floats, Floats, Floats]] = []
        """S [level, count], and for each unit its module [unit, count] and its hours."""
        for part in space.layout.parts:
            inside = np.array([row.node in part for row in customers], dtype=bool)
            short_mw, module_mw, out_hours = levels.demand_mw[:, inside] @ connected[inside], [], []
            for unit, count in space.units(year):
                if unit.heat_node in part and (size_mw := unit.technology.heat_max_mw):
                    short_mw -= count.dense(options) * size_mw
                    module_mw.append(count.dense(options) * size_mw / unit.count)
                    each_h = unit.technology.failure_rate_per_yr * unit.technology.repair_h
                    out_hours.append(each_h * (count.known or 1.0))
            if inside.any():
                modules = np.array(module_mw).reshape(-1, options + 1)
                self._networks.append((short_mw, modules, np.array(out_hours)))
        planes = [each for short, modules, _ in self._networks for each in (short, modules)]
        self.relevant: Bools = np.abs(np.vstack([self._cut_off_mwh, *planes])).max(axis=0)[:-1] > 0
        """By option: whether the bound depends on it."""

    def evaluate(self, counts: Floats) -> HeatCost:
        at, plane, overcount_mwh = np.r_[counts, 1.0], self._cut_off_mwh.copy(), 0.0
        for short, modules, out_h in self._networks:
            short_mw = short @ at
            lacking = short_mw[:, None] + modules @ at > 0
            hours = np.where(lacking, self._share[:, None] * out_h, 0.0)
            plane += hours.sum(axis=1) @ short + hours.sum(axis=0) @ modules
            overcount_mwh += (out_h.sum() + self._pipes_h) * float(self._share @ short_mw.clip(0))
        price = self._eur_per_mwh
        return HeatCost(price * float(plane @ at), price * plane[:-1], price * overcount_mwh)

    def unseen_eur(self, counts: Floats) -> float:
        """What whole counts lose beyond the bound, where networks are designed as trees.

        There, one possible network has many separate ones, each of which needs its own backup.
        """
        if not (self._trees and self._trees.is_whole(counts)):
            return 0.0
        key = self._trees.key(self._year, counts)
        return self._unseen.get(key, partial(self._unseen_eur, self._trees, counts))

    def _unseen_eur(self, trees: HeatTrees, counts: Floats) -> float:
        """Of single modules and branches of the networks as they are laid."""
        graph, laid = trees.graph, LaidNetworks(trees, self._year - 1, counts)
        forest, units, nodes = laid.forest, laid.units, len(graph.nodes)
        mean_mw = np.bincount(
            graph.customer_node, self._share @ self._demand_mw * laid.connected, nodes
        )
        cut_off_mw = forest.behind(mean_mw.astype(float))[forest.far]
        lost_mwh = self._pipe_h_per_m * graph.length_m[forest.branches] @ cut_off_mw
        network = laid.network[graph.sources]
        served = laid.network[graph.customer_node, None] == network
        short_mw = (self._demand_mw * laid.connected) @ served
        short_mw = (short_mw - np.bincount(network, laid.capacity_mw)[network])[:, units.source]
        lost_mw = self._share @ ((short_mw + units.module_mw).clip(0) - short_mw.clip(0))
        out_h = [
            unit.technology.failure_rate_per_yr * unit.technology.repair_h for unit in units.units
        ]
        lost_mwh += (laid.modules * out_h) @ lost_mw
        return max(self._eur_per_mwh * float(lost_mwh) - self.evaluate(counts).bound_eur, 0.0)


def _matrix(amounts: list[Amount], options: int) -> sparse.csr_array:
    """[amount, each option and then a constant]"""
    entries = [
        (weight, row, j)
        for row, amount in enumerate(amounts)
        for j, weight in (*amount.chosen, (options, amount.known))
    ]
    weights, *places = np.array(entries).reshape(-1, 3).T
    shape = len(amounts), options + 1
    return sparse.csr_array((weights, np.array(places, dtype=np.intp)), shape=shape)
