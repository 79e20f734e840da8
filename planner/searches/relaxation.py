"""Convex lower bounds on stages 2 and 3, from which the decomposition proposes plans."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.recent import Recent
from dcnep.operation.reliability.enumeration import RELEVANT_KINDS
from dcnep.planner.networks.loss_credit import LossCredit
from dcnep.planner.pricing.evaluation import Evaluator, only
from dcnep.planner.reliability_bound.bound import Bound, InterruptionBound
from dcnep.planner.reliability_bound.heat import HeatCost, LostHeatBound
from dcnep.planner.searches.cut_tasks import CutTask, PlanesTask, SplitTask
from dcnep.planner.searches.relaxed_year import RelaxedYears, YearCut
from dcnep.planner.searches.split_cuts import SplitCut
from dcnep.planner.space import Counts

Points = Floats
"""[year, variable]: the counts, the standing of each of `space.modules`, the figures of
`space.areas` if there are such, and the caution."""
_BOUND_CELLS_KEPT = 5_000_000


@dataclass
class Cuts:
    """Benders cuts: planes below a year's relaxed operating cost, which is convex in its point."""

    intercepts: Floats
    slopes: Floats
    credits: list[LossCredit] = field(default_factory=list)
    """Less its credit, each cut is also below the true cost."""
    splits: list[SplitCut] = field(default_factory=list)

    def add(self, at: Floats, cut: YearCut) -> None:
        self.intercepts = np.append(self.intercepts, cut.cost_eur - cut.gradient @ at)
        self.slopes = np.vstack([self.slopes, cut.gradient])
        self.credits.append(cut.credit)

    def below_truth(self, at: Floats, options: int) -> float:
        heights = self.intercepts + self.slopes @ at
        plain = float(heights.max() - self.credits[heights.argmax()].at(at[:options]))
        return max([plain, *(s.below(at) - s.prices.credit.at(at[:options]) for s in self.splits)])

    def below(self, at: Floats) -> float:
        plain = float((self.intercepts + self.slopes @ at).max())
        return max([plain, *(each.below(at) for each in self.splits)])


class Relaxation:
    """It remembers every cut. Its models are built when they are first needed."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._space = evaluator, evaluator.space
        (years, self._options), scenarios = self._space.shape, range(len(evaluator.probability))
        first, areas = self._options + len(self._space.modules), self._space.areas
        self.figures = slice(first, first + (areas.width if areas else 0))
        self.width = self.figures.stop + 1
        self.cuts = [
            [Cuts(np.zeros(0), np.zeros((0, self.width))) for _ in scenarios] for _ in range(years)
        ]
        self._in_operation = np.r_[
            evaluator.in_operation, np.ones(self.width - self._options, bool)
        ]
        self._in_faults = np.array([key.kind in RELEVANT_KINDS for key in self._space.keys], bool)
        self._bounded: Recent[Bound] = Recent(_BOUND_CELLS_KEPT)
        self._lost: Recent[HeatCost] = Recent(_BOUND_CELLS_KEPT)
        self._more: dict[str, float] = defaultdict(float)
        self._models: RelaxedYears | None = None
        self._history: dict[int, list[Floats]] = defaultdict(list)
        self._solved: dict[tuple[int, bytes], list[float]] = {}
        self._first_split = 0
        """Those before it are of earlier models, and get no more planes."""

    def tighten(self, margins: Mapping[str, float]) -> None:
        """Add to the margins of limits on which it has been too hopeful. The cuts stay valid."""
        for name, size in margins.items():
            self._more[name] += size
        self._models, self._history, self._solved = None, defaultdict(list), {}
        self._first_split = len(self.cuts[0][0].splits)

    @property
    def tightened(self) -> bool:
        """If so, it is a lower bound only at a caution of 0."""
        return bool(self._more)

    def points(self, counts: Counts, caution: float = 1.0) -> Points:
        """Modules stand in order."""
        option, before = self._space.modules.T
        modules = (counts[:, option] - before).clip(0, 1)
        areas = self._space.areas
        figures = np.array([areas.at(y, own) if areas else [] for y, own in enumerate(counts)])
        return np.column_stack([counts, modules, figures, np.full(len(counts), caution)])

    def counts(self, points: Points) -> Counts:
        return points[:, : self._options]

    def operation_eur(self, points: Points) -> float:
        """With penalties, and before the credit for losses. Each solve leaves a cut."""
        submit, points = self._evaluator.executor.submit, only(points, self._in_operation)
        names, running = [(year, point.tobytes()) for year, point in enumerate(points)], {}
        for year, _ in (name for name in names if name not in self._solved):
            self._history[year].append(points[year])
            running[year] = [submit(CutTask(*lane)) for lane in self._lanes(year)]
        for year, futures in running.items():
            found = [future.result() for future in futures]
            self._solved[names[year]] = [each.cost_eur for each in found]
            for scenario, each in enumerate(found):
                self.cuts[year][scenario].add(points[year], each)
        return self._evaluator.risked_eur(np.array([self._solved[name] for name in names]))

    def _lanes(self, year: int) -> Iterator[tuple[RelaxedYears, int, int, tuple[Floats, ...]]]:
        """The first fields of a task in each scenario of a year, which counts from 0."""
        days, settled = self._evaluator.days, self._space.settled
        self._models = self._models or RelaxedYears(
            days.case, settled, days.steps, days.margins, dict(self._more), self._space.proposed
        )
        for scenario in range(len(self.cuts[year])):
            yield self._models, year + 1, scenario, tuple(self._history[year])

    def split(self, points: Points, more: Sequence[Points]) -> None:
        """Add a split cut with the grid's prices at `points`, and with planes at `more` too."""
        submit, running = self._evaluator.executor.submit, []
        for year, point in enumerate(only(points, self._in_operation)):
            self._history[year].append(point)
            others = [only(each[year], self._in_operation) for each in more]
            running.append([submit(SplitTask(*lane, others)) for lane in self._lanes(year)])
        for own, futures in zip(self.cuts, running, strict=True):
            for cuts, future in zip(own, futures, strict=True):
                cuts.splits.append(future.result())

    def add_planes(self, points: Points) -> None:
        """To each split cut."""
        submit, running = self._evaluator.executor.submit, []
        for year, point in enumerate(only(points, self._in_operation)):
            for cuts, lane in zip(self.cuts[year], self._lanes(year), strict=True):
                if splits := cuts.splits[self._first_split :]:
                    task = PlanesTask(*lane, [each.prices for each in splits], point)
                    running.append((splits, submit(task)))
        for splits, future in running:
            for cut, planes in zip(splits, future.result(), strict=True):
                cut.add(planes)

    def least_operation_eur(self, points: Points) -> float:
        """The same from the cuts alone, with no solve."""
        pairs = zip(self.cuts, points, strict=True)
        return self._evaluator.risked_eur(
            np.array([[c.below(at) for c in own] for own, at in pairs])
        )

    def credit_eur(self, points: Points) -> float:
        """The most by which the true cost of losses can lie below those cuts."""
        pairs, options = zip(self.cuts, points, strict=True), self._options
        eur = [[cuts.below_truth(at, options) for cuts in own] for own, at in pairs]
        return self.least_operation_eur(points) - self._evaluator.risked_eur(np.array(eur))

    @cached_property
    def _stage_3(self) -> list[tuple[InterruptionBound, LostHeatBound]]:
        space, years = self._space, range(1, self._space.case.years + 1)
        return [
            (
                InterruptionBound(space.case, year, space.keys, space.settled.standing(year)),
                LostHeatBound(space, year),
            )
            for year in years
        ]

    def bound(self, year: int, counts: Floats) -> Bound:
        """On stage 3 in one year, counted from 0. Its `ensc` includes the cost of lost heat."""
        power, heat = self._stage_3[year]
        own, heats = only(counts, self._in_faults), only(counts, heat.relevant)
        found = self._bounded.get((year, own.tobytes()), partial(power.evaluate, own), len(own))
        lost = self._lost.get((year, heats.tobytes()), partial(heat.evaluate, heats), len(own))
        ensc, gradient = found.ensc + lost.bound_eur, found.ensc_gradient + lost.gradient
        return Bound(ensc, gradient, found.mwri, found.mwri_gradient)

    def overcount_eur(self, counts: Counts) -> float:
        """What the bound charges a plan that lacks plants even while none is out."""
        pairs = zip(self._stage_3, counts, strict=True)
        return float(self._evaluator.worth @ [h.evaluate(at).overcount_eur for (_, h), at in pairs])

    def least_indices(self, counts: Counts) -> Floats:
        """As `Evaluator.indices`, from the bound."""
        bounds = (self.bound(year, at) for year, at in enumerate(counts))
        indices = np.array([(each.ensc, each.mwri) for each in bounds])
        indices[:, 0] += [
            h.unseen_eur(at) for (_, h), at in zip(self._stage_3, counts, strict=True)
        ]
        return indices

    def index_slopes(self, counts: Counts) -> Floats:
        """[year, ENSC and MWRI, option]: the bound's tangents."""
        bounds = (self.bound(year, at) for year, at in enumerate(counts))
        return np.array([(each.ensc_gradient, each.mwri_gradient) for each in bounds])
