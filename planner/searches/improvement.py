"""Local search: choosing switches, and improving an integer plan one move at a time."""

from collections.abc import Callable, Iterator
from itertools import combinations, product

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.planner.searches.moves import PipeFitter, gene_moves
from dcnep.planner.searches.search import Search
from dcnep.planner.space import SWITCHING_KINDS, Counts

_STAGE_3_ROUNDS = 5
_MOST_PAIRS = 5000
_INFEASIBLE_EUR = 1e15
_HIDDEN_SHARE = 0.9
_LEAST_GAIN = 2e-5
"""The share of the cost that a move must promise to save, to be worth a stage 2 solve."""


class LocalSearch:
    """Ranks moves by cheap estimates, and evaluates only the promising ones.

    A true price needs the LPs of stage 2 and the fault enumeration of stage 3. The estimate needs
    neither: it takes stage 2 from the Benders cuts and stage 3 from its convex lower bound.
    """

    def __init__(self, search: Search) -> None:
        self._search, self._evaluator = search, search.evaluator
        space, self._relaxation = search.evaluator.space, search.relaxation
        self._switching = [g for g in space.genes if space.keys[g[0]].kind in SWITCHING_KINDS]
        self._fitter = PipeFitter(search)
        self._bound_error = np.zeros((space.shape[0], 2))
        """[year, ENSC and MWRI]: enumeration less the lower bound, at the plan last enumerated.
        Added to the bound, it gives a close estimate for plans nearby."""

    def _cost_without_operation_eur(self, counts: Counts, bound_error: Floats | float) -> float:
        """Assets, penalties and estimated interruption cost.

        A plan that breaks hard rules gets a prohibitive cost that grows with the violation, so that
        moves towards feasibility count as gains.
        """
        evaluator, rules = self._evaluator, self._search.rules
        excess = rules.excess(counts)
        if excess[~rules.soft].any():
            return _INFEASIBLE_EUR * (1 + float(excess[~rules.soft].sum()))
        indices = self._relaxation.least_indices(counts) + bound_error
        assets_eur = evaluator.assets_eur(counts) + rules.penalty_eur(counts)
        return assets_eur + evaluator.interruptions_eur(indices)

    def _update_bound_error(self, counts: Counts) -> None:
        evaluator = self._evaluator
        self._bound_error = evaluator.indices(counts) - self._relaxation.least_indices(counts)

    def add_switches(self, counts: Counts) -> None:
        """Choose switches and ties for a proposal, and offer the plan to the search.

        This is the paper's three-stage loop: choose them on the estimate, enumerate the faults,
        correct the estimate and choose again, until MWRI meets its limit.
        """
        search, counts = self._search, counts.copy()
        for gene in self._switching:  # round to the type that has the largest share at the end
            built = counts[:, gene].sum(axis=1) > 0.5
            chosen = gene[counts[-1, gene].argmax()]
            counts[:, gene] = 0.0
            counts[built, chosen] = 1.0
        limit = search.evaluator.space.case.settings.reliability.mwri_limit or np.inf
        for _ in range(_STAGE_3_ROUNDS):
            counts = self._best_switches(counts)
            cannot_improve = self._estimate_eur(counts, 0.0, solve=True) >= self._to_beat_eur()
            if cannot_improve or search.rules.broken(counts) or counts.tobytes() in search.tried:
                return
            search.offer(counts)
            self._update_bound_error(counts)
            if self._evaluator.indices(counts)[:, 1].max() <= limit:
                return
            search.check_time()

    def _to_beat_eur(self) -> float:
        """What an estimate must be below for its plan to be worth a true price.

        Estimates leave out part load, and about as much for one plan as for another nearby.
        """
        search = self._search
        if search.best is None or search.price.penalty_eur(1):
            return search.best_eur
        hidden_eur = search.best_eur - self._estimate_eur(search.best, 0.0, solve=True)
        return search.best_eur - _HIDDEN_SHARE * max(hidden_eur, 0.0)

    def _best_switches(self, counts: Counts) -> Counts:
        """Coordinate descent: take each switch's best move in turn, until none lowers the cost."""
        cost_eur, improved = self._cost_without_operation_eur(counts, self._bound_error), True
        least_change_eur = self._tangent(counts)
        while improved:
            improved = False
            for gene in self._switching:
                for moved in list(gene_moves(counts, gene, self._search.most)):
                    if cost_eur < _INFEASIBLE_EUR and least_change_eur(moved, gene) >= 0:
                        continue
                    moved_eur = self._cost_without_operation_eur(moved, self._bound_error)
                    if moved_eur < cost_eur - 1e-12 * max(abs(cost_eur), 1e6):
                        counts, cost_eur, improved = moved, moved_eur, True
                        least_change_eur = self._tangent(counts)
        return counts

    def _tangent(self, counts: Counts) -> Callable[[Counts, Ints], float]:
        """A function for a lower bound on the change in cost when one switch's gene changes.

        Stage 3's bound is convex, so a move that does not gain along its tangent cannot gain at
        all, and need not be estimated.
        """
        evaluator = self._evaluator
        indices = self._relaxation.least_indices(counts) + self._bound_error
        slopes, now_eur = (
            self._relaxation.index_slopes(counts),
            evaluator.interruptions_eur(indices),
        )

        def least_change_eur(moved: Counts, gene: Ints) -> float:
            step = moved[:, gene] - counts[:, gene]
            after = indices + (slopes[:, :, gene] * step[:, None]).sum(axis=2)
            assets_eur = float((evaluator.standing_eur[:, gene] * step).sum())
            return assets_eur + evaluator.interruptions_eur(after) - now_eur

        return least_change_eur

    def _estimate_eur(
        self, counts: Counts, bound_error: Floats | float, solve: bool = False
    ) -> float:
        """A plan's relaxed cost, with stage 2 solved if `solve`, or else taken from the cuts."""
        known_eur = self._cost_without_operation_eur(counts, bound_error)
        if known_eur >= _INFEASIBLE_EUR:
            return known_eur
        relaxation, points = self._relaxation, self._relaxation.points(counts)
        if solve:
            return known_eur + relaxation.operation_eur(points)
        return known_eur + relaxation.least_operation_eur(points)

    def _neighbours(self, counts: Counts, pairs: bool) -> Iterator[Counts]:
        """The plans one move away and, with `pairs` in a small case, two moves away.

        A change to a heat connection also comes with the pipes resized to suit it.
        """
        space, most = self._evaluator.space, self._search.most
        pairable: list[list[Counts]] | None = [] if pairs else None
        yield from self._fitter.moves(counts)
        for gene in self._fitter.free_genes:
            own = list(gene_moves(counts, gene, most))
            yield from own
            if space.keys[gene[0]].kind == "connection":
                yield from map(self._fitter.fit, own)
            if pairable is not None:
                pairable.append(own)
                if sum(map(len, pairable)) ** 2 > 2 * _MOST_PAIRS:
                    pairable = None  # too many to pair, and in a large case too many to keep
        for first, second in combinations(pairable or [], 2):
            yield from (a + b - counts for a, b in product(first, second))

    def descend(self, solves: int) -> None:
        """First-improvement descent from the best plan, with at most `solves` stage 2 solves.

        Moves are tried in the order of their estimates, and the first that a solve confirms is
        taken. Faults, the slowest part, are enumerated only at the start and the end.
        """
        if (counts := self._search.best) is None:
            return
        self._update_bound_error(counts)
        cost_eur, failed_moves = (
            self._estimate_eur(counts, self._bound_error, solve=True),
            set[bytes](),
        )
        while solves > 0 and self._search.seconds_left > 0:
            start, target_eur = counts, cost_eur - _LEAST_GAIN * self._search.scale_eur
            for moved in self._ranked(start, pairs=False):
                if solves <= 0 or self._search.seconds_left <= 0:
                    break
                # A move that has failed once is unlikely to succeed from a neighbouring plan.
                move_key = (moved - start + 0.0).tobytes()
                if (
                    move_key in failed_moves
                    or self._estimate_eur(moved, self._bound_error) > target_eur
                ):
                    continue
                solves -= 1
                if (
                    moved_eur := self._estimate_eur(moved, self._bound_error, solve=True)
                ) < cost_eur:
                    counts, cost_eur = moved, moved_eur
                    break
                failed_moves.add(move_key)
            if counts is start:
                break
        self.add_switches(counts)

    def _ranked(self, counts: Counts, pairs: bool) -> Iterator[Counts]:
        """The neighbours, lowest estimate first. To save memory only their changes are kept."""
        found = []
        for moved in self._neighbours(counts, pairs):
            if self._search.seconds_left <= 0:
                break
            where = np.flatnonzero(moved != counts)
            found.append((self._estimate_eur(moved, self._bound_error), where, moved.flat[where]))
        for _, where, values in sorted(found, key=lambda each: each[0]):
            moved = counts.copy()
            moved.flat[where] = values
            yield moved

    def trim(self) -> None:
        """Take away, by true prices, what the relaxation overrates: DLC and grid options."""
        search, space = self._search, self._evaluator.space
        assert search.best is not None
        self._try(self._with_dlc_as_called(search.best))
        for j in (j for rivals in space.grid_groups for j in rivals.values()):
            while (years := np.flatnonzero(search.best[:, j])).size:
                never, later = search.best.copy(), search.best.copy()
                never[:, j] = later[years[0], j] = 0
                if not (self._try(never) or self._try(later)):
                    break

    def _with_dlc_as_called(self, counts: Counts) -> Counts:
        space, settings = self._evaluator.space, self._evaluator.space.case.settings
        called_mw = np.array([[s.dlc_mw for s in year] for year in self._evaluator.operate(counts)])
        trimmed = counts.copy()
        for position, row in enumerate(settings.microgrids):
            more_mw = np.maximum.accumulate(called_mw[:, :, position].max(axis=1)) - row.dlc_mw
            blocks = np.ceil(more_mw / settings.dlc.block_mw - 1e-6).clip(0)
            for j, _ in space.amount("dlc", row.name).chosen:
                trimmed[:, j] = np.minimum(counts[:, j], blocks)
        return trimmed

    def _try(self, counts: Counts) -> bool:
        """Offer a plan unless the rules or cuts speak against it. True if it is now the best."""
        search, before = self._search, self._search.best
        search.check_time()
        if self._may_improve(counts, 0.0, caution=0):
            search.offer(counts)
        return search.best is not before

    def _may_improve(self, counts: Counts, hidden_eur: float, caution: int = 1) -> bool:
        """`hidden_eur` is what the cuts and stage 3's bound are thought to leave out."""
        search, relaxation = self._search, self._relaxation
        if (counts + 0.0).tobytes() in search.tried:
            return False
        points = relaxation.points(counts, caution)
        least_eur = self._cost_without_operation_eur(counts, 0.0) + hidden_eur
        least_eur += relaxation.least_operation_eur(points) - relaxation.credit_eur(points)
        return least_eur < search.best_eur - 1e-9 * search.scale_eur

    def polish(self, most_years: int) -> None:
        """Price neighbours of the best plan, lowest estimate first, in about `most_years` years.

        Pairs of moves are tried once no single move improves. A neighbour is skipped if its lower
        bound, with a part of what that bound leaves out at the best plan, is no better.
        """
        search, pairs, begun = self._search, False, self._evaluator.years_priced

        def effort_left() -> bool:
            return self._evaluator.years_priced - begun + offers < most_years

        offers = 0
        while effort_left() and (start := search.best) is not None:
            self._update_bound_error(start)
            hidden_eur = search.best_eur - self._to_beat_eur()
            for counts in self._ranked(start, pairs):
                search.check_time()
                if not effort_left() or search.best is not start:
                    break
                if self._may_improve(counts, hidden_eur):
                    offers += 1
                    search.offer(counts)
            search.check_time()
            if search.best is start and pairs:
                return
            pairs = search.best is start
