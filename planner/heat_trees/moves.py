"""Changes to a plan's heat networks: subtrees grafted, dropped or put off, and links cut."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dcnep.model.arrays import Floats, Ints, ratio
from dcnep.planner.heat_trees.areas import SupplyAreas
from dcnep.planner.heat_trees.fitting import TreeFitter
from dcnep.planner.heat_trees.trees import HeatTrees, LaidNetworks

_MOST_OF_A_KIND = 12
"""Only the most promising moves are made, so that a step's work grows as the network does."""


class _Change(NamedTuple):
    """The counts of `options` become `standing` in `years`."""

    years: slice
    options: Ints
    standing: float


class TreeMoves:
    """Moves are ranked at fixed prices of heat and fixed sizes of the pipes upstream."""

    def __init__(
        self, trees: HeatTrees, areas: SupplyAreas, fitter: TreeFitter, standing_eur: Floats
    ) -> None:
        self._trees, self._areas, self._fitter = trees, areas, fitter
        self._standing_eur = standing_eur

    def around(self, counts: Floats, slopes_eur: Floats) -> Iterator[Floats]:
        """Whole plans, with their pipes fitted. `slopes_eur` [year, figure of the areas] are the
        present values by which the operating cost rises."""
        trees, last = self._trees, len(counts) - 1
        laid = LaidNetworks(trees, last, counts[last])
        spanning = LaidNetworks(trees, last, counts[last], self._fitter.spanning(laid, laid.laid))
        gain_eur, pipe_eur = self._worth(counts, spanning, slopes_eur)
        changes = (
            *self._grafts(counts, spanning, gain_eur, pipe_eur),
            *self._drops(counts, spanning, gain_eur, pipe_eur),
            *self._link_cuts(laid),
        )
        seen = {counts.tobytes()}
        for change in changes:
            moved = counts.copy()
            moved[change.years, change.options] = change.standing
            if (key := (moved := self._fitter.fit(moved)).tobytes()) not in seen:
                seen.add(key)
                yield moved

    def _worth(
        self, counts: Floats, spanning: LaidNetworks, slopes_eur: Floats
    ) -> tuple[Floats, Floats]:
        """What each connection gains [year, joiner], and each pipe costs [year, route].

        Heat has the price of the largest source of its network. A route without a pipe has its
        cheapest size.
        """
        trees, graph, areas, pipes = self._trees, self._trees.graph, self._areas, self._trees.pipes
        largest, ranked = np.zeros(len(graph.nodes), np.intp), np.argsort(spanning.capacity_mw)
        largest[spanning.network[graph.sources[ranked]]] = ranked
        source = largest[spanning.network]
        by_group_eur = np.zeros((len(counts), len(graph.sources), len(areas.group_mw)))
        by_group_eur[:, areas.cell_source, areas.cell_group] = slopes_eur[:, areas.demand]
        node, group = graph.customer_node[trees.joiners], areas.group[trees.joiners]
        gain_eur = -by_group_eur[:, source[node], group] * areas.share[trees.joiners]
        gain_eur -= self._standing_eur[:, trees.connection]
        loss_eur = ratio(slopes_eur[:, areas.loss], areas.most_loss_mw_per_k)
        size_eur = loss_eur[:, source[graph.ends[pipes.route, 0]]] * pipes.loss_mw_per_k
        size_eur += self._standing_eur[:, pipes.option]
        size, built = self._fitter.smallest().copy(), np.flatnonzero(counts[-1, pipes.option])
        size[pipes.route[built]] = built
        return gain_eur, np.where(graph.existing, 0.0, size_eur[:, size])

    def _grafts(
        self, counts: Floats, spanning: LaidNetworks, gain_eur: Floats, pipe_eur: Floats
    ) -> Iterator[_Change]:
        """From some year on: the best subtree behind a route, or one customer on a laid pipe."""
        trees, graph, forest = self._trees, self._trees.graph, spanning.forest
        node = graph.customer_node[trees.joiners]
        lacking = np.array([1 - trees.by_route(own) for own in counts])
        joins_eur = _from_year_on(gain_eur * (1 - counts[:, trees.connection]))
        joins_eur[:, ~spanning.supplied[node]] = 0.0
        lays_eur = _from_year_on(pipe_eur * lacking)
        best_eur = np.zeros((len(graph.nodes), len(counts)))
        np.add.at(best_eur, node, joins_eur.T.clip(0))
        for route, near, far in zip(forest.branches, forest.near, forest.far, strict=True):
            best_eur[far] -= lays_eur[:, route]
            best_eur[near] += best_eur[far].clip(0)
        # A subtree is worth the pipes on the way to it only if no node on that way loses.
        way_eur = np.zeros(best_eur.shape)
        for route, near, far in zip(
            *(x[::-1] for x in (forest.branches, forest.near, forest.far)), strict=True
        ):
            way_eur[far] = way_eur[near] + lays_eur[:, route]
        grafts_eur = np.zeros(best_eur.shape)
        first = (way_eur[forest.near] == 0) & (way_eur[forest.far] != 0)
        grafts_eur[forest.far] = np.where(first, best_eur[forest.far], 0.0)
        for top, year in _best(grafts_eur, above=0.0):
            kept = np.zeros(len(graph.nodes), dtype=bool)
            kept[forest.hanging_from(top)] = True
            for lost in np.flatnonzero(kept & (best_eur[:, year] <= 0)).tolist():
                if kept[lost]:
                    kept[forest.hanging_from(lost)] = False
            joining = kept[node] & (joins_eur[year] > 0)
            yield _Change(slice(year, None), trees.connection[joining], 1.0)
        for joiner, year in _best(joins_eur.T - way_eur[node], above=0.0):
            yield _Change(slice(year, None), trees.connection[[joiner]], 1.0)

    def _drops(
        self, counts: Floats, spanning: LaidNetworks, gain_eur: Floats, pipe_eur: Floats
    ) -> Iterator[_Change]:
        """Up to some year: all customers behind a route, or one customer.

        Moves that seem to lose are among them, as they also shrink pipes and relieve plants.
        """
        trees, graph, forest = self._trees, self._trees.graph, spanning.forest
        node, optional = graph.customer_node[trees.joiners], ~trees.required
        connected = np.where(optional, counts[:, trees.connection], 0.0)
        laid = np.array([trees.by_route(own) for own in counts])
        saved_eur, leaving = np.zeros((2, len(graph.nodes), len(counts)))
        np.add.at(saved_eur, node, -(gain_eur * connected).T)
        np.add.at(leaving, node, connected.T)
        saved_eur[forest.far] += (pipe_eur * laid).T[forest.branches]
        saved_eur, leaving = forest.behind(saved_eur).cumsum(axis=1), forest.behind(leaving)
        # Of the nodes with the same customers behind them, the one nearest the plant saves most.
        tops = forest.far[
            (leaving[forest.near, -1] > leaving[forest.far, -1]) | ~np.isin(forest.near, forest.far)
        ]
        for k, year in _best(np.where(leaving[tops] > 0, saved_eur[tops], -np.inf)):
            behind = optional & np.isin(node, forest.hanging_from(tops[k]))
            yield _Change(slice(year + 1), trees.connection[behind], 0.0)
        alone_eur = -(gain_eur * connected).cumsum(axis=0)
        for joiner, year in _best(np.where(connected > 0, alone_eur, -np.inf).T):
            yield _Change(slice(year + 1), trees.connection[[joiner]], 0.0)

    def _link_cuts(self, laid: LaidNetworks) -> Iterator[_Change]:
        """The longest new routes between plants. What then leads nowhere goes with them."""
        graph, pipes, core = self._trees.graph, self._trees.pipes, laid.forest.core
        core = core[~graph.existing[core]]
        for route in core[np.argsort(-graph.length_m[core], kind="stable")[:_MOST_OF_A_KIND]]:
            yield _Change(slice(None), pipes.option[pipes.route == route], 0.0)


def _from_year_on(eur: Floats) -> Floats:
    return np.asarray(eur[::-1].cumsum(axis=0)[::-1])


def _best(eur: Floats, above: float = -np.inf) -> Iterator[tuple[int, int]]:
    """The best few rows of [row, year], each with its best year."""
    most_eur = eur.max(axis=1)
    for row in np.argsort(-most_eur, kind="stable")[:_MOST_OF_A_KIND].tolist():
        if most_eur[row] > above:
            yield row, int(eur[row].argmax())
