"""Solves of the relaxation as tasks for an executor, which may send them to other machines."""

from collections.abc import Sequence
from dataclasses import dataclass

from dcnep.model.arrays import Floats
from dcnep.planner.searches.relaxed_year import RelaxedYear, RelaxedYears, YearCut
from dcnep.planner.searches.split_cuts import GridPrices, GroupPlanes, SplitCut


@dataclass(frozen=True)
class _YearTask:
    """Tasks of one `lane` are quickest on the same worker."""

    operations: RelaxedYears
    year: int
    scenario: int
    points: tuple[Floats, ...]
    """All at which this year has been cut, in order."""

    @property
    def lane(self) -> int:
        return self.operations.days.lane(self.year, self.scenario)

    def _model(self) -> RelaxedYear:
        return self.operations.after(self.year, self.scenario, self.points)


class CutTask(_YearTask):
    """The cut at the last point."""

    def __call__(self) -> YearCut:
        return self._model().latest


@dataclass(frozen=True)
class SplitTask(_YearTask):
    """The split cut at the last point, with planes at `more` points too."""

    more: Sequence[Floats]

    def __call__(self) -> SplitCut:
        model = self._model()
        prices = model.prices()
        own, *others = model.planes(prices, [prices.point, *self.more])
        cut = SplitCut.of(prices, own)
        for planes in others:
            cut.add(planes)
        return cut


@dataclass(frozen=True)
class PlanesTask(_YearTask):
    """Further planes at one point, for the split cuts with these prices."""

    prices: Sequence[GridPrices]
    at: Floats

    def __call__(self) -> list[GroupPlanes]:
        return [next(self._model().planes(each, [self.at])) for each in self.prices]
