"""The price of a plan as it would stand, which every search compares (Eq. 2 and 43)."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from dcnep.model.arrays import Bools, Floats
from dcnep.model.case import Case
from dcnep.model.money import cvar, present_worths
from dcnep.model.plan import Key
from dcnep.model.system import System
from dcnep.operation.reliability.enumeration import RELEVANT_KINDS, FaultStudy, Reliability
from dcnep.planner.pricing.investment import asset_ledger, present_value, standing_cost_eur
from dcnep.planner.pricing.periods import scenarios
from dcnep.planner.pricing.tasks import PricingTask, SearchDays
from dcnep.planner.pricing.years import YearResult
from dcnep.planner.rules import Rules
from dcnep.planner.space import SWITCHING_KINDS, Counts, DecisionSpace

PENALTY_EUR_PER_MWRI = 1e7
_BROKEN_LIMIT_EUR = 1e9


class Price(NamedTuple):
    """Present values."""

    money_eur: float
    assets_eur: float
    """The part of `money_eur` that does not depend on how the system is run."""
    operation_penalty_eur: float
    other_penalty_eur: float
    """On soft rules and MWRI."""
    keeps_limits: bool
    """In operation. If so, its penalty is only on margins."""

    @property
    def objective_eur(self) -> float:
        """What the searches minimise. No saving makes up for a broken limit, however small."""
        broken_eur = 0.0 if self.keeps_limits else _BROKEN_LIMIT_EUR
        return self.money_eur + self.penalty_eur(caution=1) + broken_eur

    def penalty_eur(self, caution: int) -> float:
        """With a `caution` of 0, missed margins do not count."""
        counted = caution or not self.keeps_limits
        return self.other_penalty_eur + (self.operation_penalty_eur if counted else 0.0)


def only(counts: Floats, relevant: Bools) -> Floats:
    """The counts of the `relevant` options, as a cache key: adding 0.0 turns -0.0 into 0.0."""
    return np.where(relevant, counts, 0.0) + 0.0


def risked_eur(case: Case, totals_eur: Floats, probability: Floats) -> float:
    """(1 - w) mean + w CVaR of the scenarios' present values."""
    wanted, mean = case.settings.uncertainty, float(probability @ totals_eur)
    if not wanted.cvar_weight:
        return mean
    tail = cvar(totals_eur.tolist(), probability.tolist(), wanted.cvar_level)
    return mean + wanted.cvar_weight * (tail - mean)


class Faults:
    """Stage 3 of any system. Plants that give only heat do not need the grid's faults again."""

    def __init__(self, case: Case) -> None:
        self._case, self._study = case, FaultStudy(case)
        self._found: dict[tuple[int, frozenset[tuple[Key, int]]], Reliability] = {}

    def of(self, year: int, standing: Mapping[Key, int]) -> Reliability:
        if (whole := (year, frozenset(standing.items()))) not in self._found:
            electric = {key: n for key, n in standing.items() if key.kind in RELEVANT_KINDS}
            system = System(self._case, year, standing)
            self._found[whole] = (
                self._study.evaluate(system)
                if len(electric) == len(standing)
                else self.of(year, electric).with_heat_of(system)
            )
        return self._found[whole]


class Evaluator:
    """Prices plans on the days of a search, and remembers every year that it has priced."""

    def __init__(
        self, space: DecisionSpace, days: SearchDays, executor: Executor, faults: Faults
    ) -> None:
        self.space, self.days, self.executor, self._faults = space, days, executor, faults
        case = space.case
        self.probability = np.array([each.probability for each in scenarios(case)])
        self.worth = present_worths(case.settings.economics)
        self.standing_eur = standing_cost_eur(case, space.options)
        self.fixed_eur = present_value(case, asset_ledger(case, space.settled))
        self.in_operation = np.array([key.kind not in SWITCHING_KINDS for key in space.keys], bool)
        self.years_priced = 0
        """Counts the work done, each scenario apart, so that a search can bound its effort."""
        self._priced: dict[tuple[int, bytes], list[YearResult]] = {}

    def operate(self, counts: Counts) -> list[list[YearResult]]:
        """Stage 2, by year and scenario."""
        designs = only(counts, self.in_operation)
        names, running = [(y, design.tobytes()) for y, design in enumerate(designs)], {}
        for year, _ in (name for name in names if name not in self._priced):
            standing = self.space.with_settled(year + 1, designs[year])
            running[year] = [
                self.executor.submit(PricingTask(self.days, year + 1, scenario, standing))
                for scenario in range(len(self.probability))
            ]
        for year, futures in running.items():
            self._priced[names[year]] = [future.result() for future in futures]
            self.years_priced += len(futures)
        return [self._priced[name] for name in names]

    def indices(self, counts: Counts) -> Floats:
        """Stage 3 by enumeration: [year, the cost of lost power and heat, and MWRI].

        The fuel that lost heat saves is taken off here, since the bound on stage 3 covers it.
        """
        standing = self.space.with_settled
        found = (self._faults.of(y, standing(y, own)) for y, own in enumerate(counts, 1))
        return np.array(
            [(r.ensc + r.unserved_heat_cost - r.unmade_heat_eur, r.mwri) for r in found]
        )

    def assets_eur(self, counts: Counts) -> float:
        return self.fixed_eur + float((self.standing_eur * counts).sum())

    def risked_eur(self, cost_eur: Floats) -> float:
        """Of costs [year, scenario]."""
        return risked_eur(self.space.case, self.worth @ cost_eur, self.probability)

    def operation_eur(self, counts: Counts, penalties: bool = True) -> float:
        priced = self.operate(counts)
        eur = np.array([[each.money_eur for each in year] for year in priced])
        if penalties:
            eur += [[each.penalty_eur for each in year] for year in priced]
        return self.risked_eur(eur)

    def mwri_penalty_eur(self, indices: Floats) -> float:
        limit = self.space.case.settings.reliability.mwri_limit or np.inf
        return PENALTY_EUR_PER_MWRI * float(np.maximum(indices[:, 1] - limit, 0).sum())

    def interruptions_eur(self, indices: Floats) -> float:
        """Eq. 12, and the penalty on MWRI above its limit."""
        return float(self.worth @ indices[:, 0]) + self.mwri_penalty_eur(indices)

    def price(self, counts: Counts, rules: Rules) -> Price:
        """Of a plan that keeps the hard rules."""
        assets_eur, indices = self.assets_eur(counts), self.indices(counts)
        running_eur = self.operation_eur(counts, penalties=False)
        return Price(
            assets_eur + running_eur + float(self.worth @ indices[:, 0]),
            assets_eur,
            self.operation_eur(counts) - running_eur,
            rules.penalty_eur(counts) + self.mwri_penalty_eur(indices),
            not any(each.shortfalls for year in self.operate(counts) for each in year),
        )
