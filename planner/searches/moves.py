"""Small changes to a plan, for local search and mutation."""

from collections.abc import Iterator

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.planner.heat_trees.fitting import TreeFitter
from dcnep.planner.heat_trees.moves import TreeMoves
from dcnep.planner.rules import PENALTY_EUR_PER_MW
from dcnep.planner.searches.search import Search
from dcnep.planner.space import Counts


def gene_moves(counts: Counts, gene: Ints, most: Floats) -> Iterator[Counts]:
    """Each plan in which one module of the gene is added, dropped, moved in time or retyped.

    A move is one removal, one addition or both, each from some year to the horizon. A gene is one
    option, or a set of mutually exclusive options.
    """
    years = len(counts)
    own = counts[:, gene]
    removals = [(None, 0), *np.argwhere(np.diff(own, axis=0, prepend=0).T > 0).tolist()]
    additions = [(None, 0), *((place, year) for place in range(len(gene)) for year in range(years))]
    for removed, removed_year in removals:
        for added, added_year in additions:
            changed = own.copy()
            if removed is not None:
                changed[removed_year:, removed] -= 1
            if added is not None:
                changed[added_year:, added] += 1
            fits = (changed[-1] <= most[gene]).all() and (len(gene) == 1 or changed[-1].sum() <= 1)
            if fits and (removed, removed_year) != (added, added_year):
                moved = counts.copy()
                moved[:, gene] = changed
                yield moved


class PipeFitter:
    """Pipes to suit a plan's connections, for networks of either kind."""

    def __init__(self, search: Search) -> None:
        self._search, evaluator = search, search.evaluator
        space, self._moves = evaluator.space, None
        self.free_genes = space.genes
        """Those that `moves` does not cover."""
        self._fitter: _BranchFitter | TreeFitter
        if not (space.trees and space.areas and search.rules.trees):
            self._fitter = _BranchFitter(search)
            return
        trees, self._fitter = (
            space.trees,
            TreeFitter(search.rules.trees.flows, evaluator.standing_eur),
        )
        self._moves = TreeMoves(trees, space.areas, self._fitter, evaluator.standing_eur)
        covered = {*trees.connection.tolist(), *trees.sized_by_flow.tolist()}
        self.free_genes = [gene for gene in space.genes if gene[0] not in covered]

    def fit(self, counts: Counts) -> Counts:
        return self._fitter.fit(counts)

    def moves(self, counts: Counts) -> Iterator[Counts]:
        """Changes to networks that are designed as trees, at the prices of the highest cuts."""
        if self._moves is None:
            return
        evaluator, relaxation = self._search.evaluator, self._search.relaxation
        slopes = [
            [
                own.slopes[(own.intercepts + own.slopes @ at).argmax(), relaxation.figures]
                for own in cuts
            ]
            for cuts, at in zip(relaxation.cuts, relaxation.points(counts), strict=True)
        ]
        slopes_eur = evaluator.worth[:, None] * (evaluator.probability @ np.array(slopes))
        yield from self._moves.around(counts, slopes_eur)


class _BranchFitter:
    """Resizes the branch pipes, which have no plant downstream, to suit the connected customers.

    A connection pays only with its pipes, and pipes only with a connection, so moves of one gene
    alone would find neither. Each pipe gets the sizes over the years that cost least, counting the
    penalty on the rules that they miss.
    """

    def __init__(self, search: Search) -> None:
        space, rules = search.evaluator.space, search.rules
        options, elements = space.shape[1], np.array([rule.element for rule in rules.rules])
        genes = {
            space.keys[g[0]].location: g for g in space.genes if space.keys[g[0]].kind == "pipe"
        }
        self._pipes = []
        for branch in space.layout.branches:
            if (gene := genes.get(branch.pipe.route.name)) is not None:
                rows = np.flatnonzero(elements == f"pipe:{branch.pipe.route.name}")
                paths = space.paths(gene, search.most)
                columns = (np.arange(space.shape[0])[:, None] * options + gene).ravel()
                matrix = rules.matrix[rows].toarray()
                # The excess of this pipe's rules is effect[path] + matrix @ the other counts.
                effect = paths.reshape(len(paths), -1) @ matrix[:, columns].T - rules.limit[rows]
                matrix[:, columns] = 0
                used = np.flatnonzero(matrix.any(axis=0))
                cost = (paths * search.evaluator.standing_eur[:, gene]).sum(axis=(1, 2))
                self._pipes.append((gene, paths, used, matrix[:, used], effect, cost))

    def fit(self, counts: Counts) -> Counts:
        fitted = counts.copy()
        for gene, paths, used, matrix, effect, cost in self._pipes:  # from the ends inwards
            missed = np.maximum(effect + matrix @ fitted.flat[used] - 1e-9, 0).sum(axis=1)
            fitted[:, gene] = paths[(cost + PENALTY_EUR_PER_MW * missed).argmin()]
        return fitted
