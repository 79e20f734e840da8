"""Benders decomposition: bound the relaxation, dive to whole modules, improve in a trust region."""

import numpy as np

from dcnep.model.errors import NoPlanError
from dcnep.planner.improvement import Improver
from dcnep.planner.master import Master, Proposal
from dcnep.planner.search import Search
from dcnep.planner.space import SWITCHING_KINDS, Counts

_STEP = 0.3
"""How far each trial moves from the best fractional plan towards the master's answer."""
_MOST_RELAXED_ROUNDS = 200
_LEAST_WHOLE_ROUNDS = 4
_MOST_WHOLE_ROUNDS = 25
_NODES = 200
_MEMORY = 15
_POLISH_SOLVES = 20
_LAST_RESORT_SOLVES = 200


def decomposition(search: Search) -> None:
    """Leave the best plan and a lower bound in `search`."""
    _Decomposition(search).run()


class _Decomposition:
    def __init__(self, search: Search) -> None:
        self._search, self._evaluator = search, search.evaluator
        self._master, self._improver = Master(search), Improver(search)
        space = search.evaluator.space
        self._none = np.zeros(space.shape)
        self._all = self._none + search.most
        self._switching = space.of_kind(*SWITCHING_KINDS)

    def run(self) -> None:
        search = self._search
        centre = self._relax()
        self._descend(centre)
        if search.best is None:
            raise NoPlanError(self._master.conflict())
        self._improver.polish(_POLISH_SOLVES)
        if not search.closed:
            self._raise_bound()
        if not search.closed:
            self._improver.polish(_LAST_RESORT_SOLVES)

    def _price(self, counts: Counts) -> float:
        """The relaxation's objective. It leaves cuts of both stages in the master."""
        evaluator = self._evaluator
        self._master.cut_interruptions(counts)
        stages = evaluator.operation_eur(counts)
        stages += evaluator.interruptions_eur(evaluator.least_indices(counts))
        return evaluator.assets_eur(counts) + self._search.rules.penalty_eur(counts) + stages

    def _raise_to(self, proposal: Proposal) -> None:
        self._search.bound_eur = max(self._search.bound_eur, proposal.bound_eur)
        self._search.tell()

    def _relax(self) -> Counts:
        """In-out stabilised cutting planes (Ben-Ameur and Neto 2007), in half the time at most."""
        search, master = self._search, self._master
        rivals = np.ones(len(search.most))
        for gene in self._evaluator.space.genes:
            rivals[gene] = len(gene)
        self._price(self._all / rivals / 2)
        proposal = master.relaxed()
        centre = proposal.counts if search.best is None else search.best
        centre_eur, stop_s = self._price(centre), search.seconds_left / 2
        for _ in range(_MOST_RELAXED_ROUNDS):
            proposal = master.relaxed()
            self._raise_to(proposal)
            close = centre_eur - proposal.bound_eur <= max(search.gap / 10, 1e-4) * abs(centre_eur)
            if close or search.seconds_left < stop_s < np.inf:
                break
            master.cut_interruptions(proposal.counts)
            trial = centre + _STEP * (proposal.counts - centre)
            if (trial_eur := self._price(trial)) < centre_eur:
                centre, centre_eur = trial, trial_eur
        return centre

    def _descend(self, centre: Counts) -> None:
        """Whole plans near the fractional one, and then near the best so far."""
        search, gap = self._search, max(self._search.gap / 20, 1e-5)
        low, high = np.floor(centre + 0.02), np.ceil(centre - 0.02)
        for round_ in range(_MOST_WHOLE_ROUNDS):
            proposal = self._propose(low, high, gap) or self._propose(self._none, self._all, gap)
            if proposal is None:
                return
            before_eur = search.best_eur
            exact = self._try(proposal)
            search.check_time()
            if round_ >= _LEAST_WHOLE_ROUNDS and search.closed:
                return
            if search.best is not None and (exact or search.best_eur < before_eur):
                if exact and round_ and search.best_eur >= before_eur:
                    return
                low, high = search.best - 1, search.best + 1

    def _propose(self, low: Counts, high: Counts, gap: float) -> Proposal | None:
        low, high = low.clip(0, self._all), high.clip(0, self._all)
        low[:, self._switching], high[:, self._switching] = 0, self._all[:, self._switching]
        return self._master.whole(low, high, gap, _NODES, _MEMORY)

    def _try(self, proposal: Proposal) -> bool:
        """Price a proposal; True if the master had foreseen its cost."""
        search = self._search
        cost_eur = self._price(proposal.counts)
        if cost_eur < search.best_eur:
            self._improver.complete(proposal.counts)
        return cost_eur - proposal.estimate_eur <= max(search.gap / 10, 1e-6) * abs(cost_eur)

    def _raise_bound(self) -> None:
        """Branch and bound over all plans gives a better bound than the relaxation."""
        search = self._search
        for _ in range(_MOST_WHOLE_ROUNDS):
            search.check_time()
            gap = max(search.gap / 10, 1e-6)
            proposal = self._master.whole(self._none, self._all, gap, 10 * _NODES, 10 * _MEMORY)
            if proposal is None:
                return
            self._raise_to(proposal)
            if search.closed or self._try(proposal):
                return
