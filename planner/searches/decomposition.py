"""Benders decomposition of the planning problem: propose by a relaxation, then price in truth.

The master problem (stage 1) chooses what is built. It knows operation (stage 2) and interruptions
(stage 3) through cuts: planes below convex functions, which in turn lie below the true price.
Only whole plans are priced truly, and only those prices are compared.

1. Solve the LP relaxation, with fractional counts. It gives most cuts.
2. Dive: solve the master as a MILP in a small box (a trust region) round that solution.
3. Where the gap is wide, add split cuts and whole solutions of single years; elsewhere, improve the
   plan by local search. Then dive again with the cuts that this has added.
4. Polish: price the most promising neighbours of the best plan.
5. Bound: by the LP without margins and then, while the gap is open, by Lagrangian relaxation.
6. In a small case, price the master's best plan and tell it that price, until the gap closes.

Plain Benders would solve a MILP in every round. Cuts from fractional points are as valid and far
cheaper, so the MILP is solved only a few times.
"""

import numpy as np

from dcnep.planner.searches.conflict import no_plan
from dcnep.planner.searches.improvement import LocalSearch
from dcnep.planner.searches.master import Master, Proposal
from dcnep.planner.searches.relaxation import Points
from dcnep.planner.searches.search import Search
from dcnep.planner.space import Counts

_FIRST_STEP = 0.3
"""The share of the way from the stability centre to the master's solution at which the next cut is
made. It grows while these trial points improve on the centre."""
_MOST_RELAXED_ROUNDS = 200
_RELIABILITY_CUT_ROUNDS = 4
"""Rounds of stage 3 cuts, which need no subproblem solve, for each round of stage 2 cuts."""
_INTEGRALITY_TOLERANCE = 0.02
_DIVE_ROUNDS, _REDESIGN_ROUNDS = 2, 3
_SPLIT_ABOVE = 1.5
"""Of the gap asked for. From a first plan that is closer, plain cuts get there sooner."""
_DRAWN_DESIGNS = 6
_FIRST_LAGRANGIAN_ROUNDS = 3
_LAGRANGIAN_ROUNDS, _MOST_LAGRANGIAN_ROUNDS = 5, 20
"""The further rounds are taken only while, at their recent pace, they would close the gap."""
_ROUNDS_FOR_PACE = 4
_LAGRANGIAN_ROUNDS_FOR_ASSETS = 2
"""The most, once only `planning.asset_gap` is still open."""
_DESCENT_SOLVES = 40
_POLISH_YEARS, _POLISH_YEARS_IF_GAP_OPEN = 15, 40
"""The effort of polishing, in years and scenarios priced."""
_MOST_TIGHTENINGS = 3
_TIGHTENING = 1.25
_SMALL_CASE = 60
"""The most counts, over all years, with which the master is solved whole again and again."""
_MOST_TRUE_PRICES, _MOST_WITH_PROPOSALS = 60, 12
"""Proposed measures come with a good first plan, and on grids whose true price is slow."""


def decomposition(search: Search) -> None:
    """Leave the best plan and a lower bound in `search`."""
    _Decomposition(search).run()


def _worth_another_round(gaps_eur: list[float], asked_eur: float) -> bool:
    """From the gap before the first Lagrangian round, and after each one so far."""
    rounds, open_eur = len(gaps_eur) - 1, gaps_eur[-1] - asked_eur
    if open_eur <= 0:
        return rounds < _LAGRANGIAN_ROUNDS_FOR_ASSETS
    if rounds < _LAGRANGIAN_ROUNDS:
        return True
    pace_eur = (gaps_eur[-1 - _ROUNDS_FOR_PACE] - gaps_eur[-1]) / _ROUNDS_FOR_PACE
    return open_eur <= pace_eur * (_MOST_LAGRANGIAN_ROUNDS - rounds)


class _Decomposition:
    def __init__(self, search: Search) -> None:
        self._search, self._evaluator = search, search.evaluator
        self._relaxation = search.relaxation
        self._master, self._local = Master(search), LocalSearch(search)
        self._switches = search.evaluator.space.of_kind("switch")
        self._proposed: Counts | None = None
        self._yearly: list[Counts] = []

    def run(self) -> None:
        search = self._search
        centre = self._first_plan()
        self._bound_by_lp(centre)
        small = np.count_nonzero(search.most) * len(centre) <= _SMALL_CASE
        if not small and search.gap_eur > _SPLIT_ABOVE * search.asked_eur:
            self._split(centre)
            yearly = self._bound_by_year(centre, _FIRST_LAGRANGIAN_ROUNDS)
            self._dive_again(centre, yearly, always_descend=True)
            self._redesign_networks()
        else:
            self._local.descend(_DESCENT_SOLVES)
            # With the cuts from the local search, the master finds swaps that no single move makes.
            if search.gap_eur > search.wanted_eur / 2:
                self._dive_again(centre, centre)
        self._local.trim()
        if small:
            self._close_gap(caution=1)
        self._local.polish(_POLISH_YEARS)
        # For the gap on the assets alone, the rounds that came with a split cut are effort enough.
        if search.gap_eur > (search.asked_eur if self._yearly else search.wanted_eur):
            self._bound_by_lp(centre)
            if not small and search.gap_eur > search.asked_eur:
                self._split(centre, search.best)
            yearly = self._bound_by_year(centre, _MOST_LAGRANGIAN_ROUNDS)
            if not search.converged:
                self._dive_again(centre, yearly)
            if search.gap_eur > search.asked_eur:
                self._redesign_networks()
        if search.gap_eur > search.asked_eur:
            self._local.polish(_POLISH_YEARS_IF_GAP_OPEN)
        if small:
            self._close_gap(search.bound_caution)
        if not np.isfinite(search.bound_eur):  # the plan has only now come to keep its limits
            self._bound_by_lp(centre)

    def _split(self, centre: Counts, at: Counts | None = None) -> None:
        """Add a split cut with the prices of the plan `at`, or else of the fractional `centre`.

        One solve gives planes for all heat networks, so a few draws of whole counts around the
        centre show each network most of its likely designs.
        """
        search, relaxation, space = self._search, self._relaxation, self._evaluator.space
        assert search.best is not None
        search.check_time()
        drawn = np.tile(search.best, (_DRAWN_DESIGNS, 1, 1))
        units = np.r_[space.unit_decisions, space.of_kind("dlc")]
        shifts = np.tile(np.linspace(-0.2, 1.4, _DRAWN_DESIGNS), (len(units), 1))
        shifts = np.random.default_rng(search.seed).permuted(shifts, axis=1).T[:, None]
        drawn[:, :, units] = np.floor(centre[:, units] + shifts).clip(0, search.most[units])
        caution = search.bound_caution
        more = [relaxation.points(each, caution) for each in (search.best, *drawn, *self._yearly)]
        relaxation.split(relaxation.points(centre if at is None else at, caution), more)

    def _first_plan(self) -> Counts:
        """Returns the relaxation's solution.

        Where the plan rounded from it misses a limit that the relaxation thought kept, that limit
        is tightened for proposals, and the relaxation solved again.
        """
        search, relaxation = self._search, self._relaxation
        middle = np.minimum(search.most, self._evaluator.space.middle)
        self._evaluate_and_cut(relaxation.points(np.tile(middle, (len(self._master.counts), 1))))
        # On the way from a baseline's trees to the plan's, the master's LP is slow at every step.
        afresh = self._evaluator.space.trees is not None
        start = None if afresh or search.best is None else relaxation.points(search.best)
        for attempts_left in reversed(range(_MOST_TIGHTENINGS + 1)):
            start = self._solve_relaxation(start)
            self._dive(centre := relaxation.counts(start), [centre])
            if search.best is None:
                raise no_plan(search)
            if not (attempts_left and (missed := self._unforeseen())):
                break
            search.check_time()
            relaxation.tighten({name: _TIGHTENING * size for name, size in missed.items()})
        return centre

    def _unforeseen(self) -> dict[str, float]:
        """The margins that the latest proposal misses, if the relaxation was far from knowing."""
        evaluator, counts, missed = self._evaluator, self._proposed, dict[str, float]()
        if counts is None:
            return missed
        true_eur = evaluator.operation_eur(counts)
        penalty_eur = true_eur - evaluator.operation_eur(counts, penalties=False)
        if (
            true_eur - self._relaxation.operation_eur(self._relaxation.points(counts))
            > penalty_eur / 2
        ):
            for each in (each for year in evaluator.operate(counts) for each in year):
                missed |= {n: max(pu, missed.get(n, 0.0)) for n, pu in each.missed_margins.items()}
        return missed

    def _evaluate_and_cut(self, points: Points) -> float:
        """The relaxed cost of `points`. Adds both stages' cuts there."""
        evaluator, relaxation = self._evaluator, self._relaxation
        self._master.add_reliability_cuts(counts := relaxation.counts(points))
        relaxation.add_planes(points)
        stages = relaxation.operation_eur(points)
        stages += evaluator.interruptions_eur(relaxation.least_indices(counts))
        return evaluator.assets_eur(counts) + self._search.rules.penalty_eur(counts) + stages

    def _solve_master(self) -> Proposal:
        for _ in range(_RELIABILITY_CUT_ROUNDS):
            proposal = self._master.solve_relaxed()
            self._master.add_reliability_cuts(proposal.counts)
        return proposal

    def _solve_relaxation(self, start: Points | None) -> Points:
        """Solve the LP relaxation in at most half the time, and return its best point.

        With few cuts, the master's solution jumps between far corners, where cuts are of little
        use. In-out stabilisation (Ben-Ameur and Neto 2007) therefore cuts at a point between that
        solution and the stability centre, which is the best point so far.
        """
        search = self._search
        centre = self._master.solve_relaxed().points if start is None else start
        centre_eur, stop_s = self._evaluate_and_cut(centre), search.seconds_left / 2
        close_eur, step = max(search.asked_eur / 10, 1e-4 * search.scale_eur), _FIRST_STEP
        for _ in range(_MOST_RELAXED_ROUNDS):
            proposal = self._solve_master()
            search.report(f"relaxation, {proposal.bound_eur:,.0f} EUR with penalties")
            if (
                centre_eur - proposal.bound_eur <= close_eur
                or search.seconds_left < stop_s < np.inf
            ):
                break
            trial = centre + step * (proposal.points - centre)
            if (trial_eur := self._evaluate_and_cut(trial)) < centre_eur:
                centre, centre_eur, step = trial, trial_eur, min(step * 1.6, 0.9)
            else:
                step = _FIRST_STEP
        return centre

    def _dive_again(self, centre: Counts, towards: Counts, always_descend: bool = False) -> None:
        search, before_eur = self._search, self._search.best_eur
        assert search.best is not None
        search.check_time()
        self._dive(centre, [search.best, towards])
        if always_descend or search.best_eur < before_eur:
            self._local.descend(_DESCENT_SOLVES)

    def _redesign_networks(self) -> None:
        """Solve the master for one heat network at a time, with the others as in the best plan.

        Such a MILP is small enough to be solved well, which one of all networks is not. What
        belongs to no network is free each time. Every count may move by one.
        """
        search, master = self._search, self._master
        if self._evaluator.space.trees or not (splits := self._relaxation.cuts[0][0].splits):
            return
        master.aim(caution=1, hopeful=False)
        group = splits[-1].prices.option_group
        names, sizes = np.unique(group[group >= 0], return_counts=True)
        networks = names[sizes > 1]
        for network in networks:
            free = (group == network) | ~np.isin(group, networks)
            free[self._switches] = False
            for _ in range(_REDESIGN_ROUNDS):
                search.check_time()
                assert search.best is not None
                low, high = (np.where(free, search.best + way, search.best) for way in (-1, 1))
                box = low.clip(0), np.minimum(high, search.most)
                found = master.solve_integer(box, search.asked_eur / 100)
                if found is None or self._check_proposal(found):
                    break

    def _dive(self, centre: Counts, around: list[Counts]) -> None:
        """Look for integer plans in the smallest integer box that contains the points `around`.

        The cuts are accurate only near points already evaluated, and a small box keeps branch and
        bound short. If the master underestimated its proposal, the dive repeats with the new cuts
        and a box that also contains the latest solutions. A box without a solution is dropped.
        Switches are held at `centre`; the local search chooses them afterwards.
        """
        search, master = self._search, self._master
        master.aim(caution=1, hopeful=False)
        gap_eur, inside = max(search.asked_eur / 20, 1e-5 * search.scale_eur), around
        for round_ in range(1, 5 * _DIVE_ROUNDS):
            low = np.floor(np.min(inside, axis=0) + _INTEGRALITY_TOLERANCE)
            high = np.ceil(np.max(inside, axis=0) - _INTEGRALITY_TOLERANCE)
            low[:, self._switches] = high[:, self._switches] = centre[:, self._switches]
            found = master.solve_integer((low, high), gap_eur) or master.solve_integer(
                None, gap_eur
            )
            if found is None:
                return
            if (self._check_proposal(found) or round_ >= _DIVE_ROUNDS) and search.best is not None:
                return
            search.check_time()
            inside = [*around, master.solve_relaxed().counts, found.counts]

    def _check_proposal(self, proposal: Proposal) -> bool:
        """Evaluate a proposal, and offer it with switches if it may beat the best plan.

        Returns whether the master's estimate of its cost was accurate.
        """
        search = self._search
        cost_eur = self._evaluate_and_cut(proposal.points)
        if cost_eur < search.best_eur:
            self._proposed = proposal.counts
            self._local.add_switches(proposal.counts)
        return cost_eur - proposal.estimate_eur <= max(
            search.asked_eur / 10, 1e-6 * search.scale_eur
        )

    def _bound_by_lp(self, centre: Counts) -> None:
        """Cuts made with the margins say little of plans without them, so some are added."""
        search, caution = self._search, self._search.bound_caution
        self._master.aim(caution, hopeful=True)
        if search.seconds_left > 0:
            self._evaluate_and_cut(self._relaxation.points(centre, caution))
        search.raise_bound(self._solve_master().bound_eur, caution)

    def _bound_by_year(self, counts: Counts, most_rounds: int) -> Counts:
        """Raise the lower bound with integer counts in each year; returns the last such counts.

        The LP bound is weak where modules are large, as it may build a fraction of one. Each round
        solves the years separately and adds cuts at their solutions, until the cuts there match the
        relaxed operating cost or the gap is closed.
        """
        search, relaxation = self._search, self._relaxation
        close_eur = max(search.wanted_eur / 20, 1e-6 * search.scale_eur)
        gaps_eur = [search.gap_eur]
        while len(gaps_eur) <= most_rounds and _worth_another_round(gaps_eur, search.asked_eur):
            search.check_time()
            if (proposal := self._master.solve_by_year(close_eur)) is None:
                break
            search.raise_bound(proposal.bound_eur, self._master.caution)
            gaps_eur.append(search.gap_eur)
            counts, estimate_eur = proposal.counts, relaxation.least_operation_eur(proposal.points)
            self._evaluate_and_cut(proposal.points)
            self._yearly.append(counts)
            if (
                search.converged
                or relaxation.operation_eur(proposal.points) - estimate_eur <= close_eur
            ):
                break
        return counts

    def _close_gap(self, caution: int) -> None:
        """Each plan that the master proposes is priced, and cannot be underrated again."""
        search, master = self._search, self._master
        master.aim(caution, hopeful=True)
        proposed = self._evaluator.space.proposed.keys
        for _ in range(_MOST_WITH_PROPOSALS if proposed else _MOST_TRUE_PRICES):
            search.check_time()
            if search.converged:
                return
            if (
                proposal := master.solve_integer(None, search.wanted_eur / 4, switches=True)
            ) is None:
                return
            search.raise_bound(proposal.bound_eur, caution)
            if proposal.bound_eur >= search.best_eur - search.wanted_eur:
                return
            self._evaluate_and_cut(proposal.points)
            search.offer(proposal.counts)
            if not master.add_true_price(proposal.counts):
                return
