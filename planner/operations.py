"""Stage 2 as tasks for an executor: one for each year and scenario."""

import threading
import uuid
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass

from dcnep.model.arrays import Floats
from dcnep.model.case import Case
from dcnep.operation.dispatch.model import OperatingModel
from dcnep.planner.grids import Grids
from dcnep.planner.outage_peak import OutagePeak
from dcnep.planner.periods import Periods, Scenario, scenarios
from dcnep.planner.space import Space
from dcnep.planner.years import Lessons, Outcome, open_year

_NUDGE = 1e-3
"""Where nothing of a kind is built its duals are arbitrary. Coming from just inside the box leaves
those of the strongest cut (Magnanti and Wong 1981)."""
_KEPT_ON_A_WORKER = 2
_received: OrderedDict[str, "Operations"] = OrderedDict()
_receiving = threading.Lock()


@dataclass(frozen=True)
class Priced:
    """A year's operation for one design."""

    cost_eur: float
    """With penalties."""
    gradient: Floats
    outcome: Outcome


class Operations:
    """Holds the warm models of one search. A copy sent to another process finds its own there."""

    def __init__(self, space: Space, steps: Periods, lessons: Lessons, token: str = "") -> None:
        self._space, self._steps, self._lessons = space, steps, lessons
        self._token = token or uuid.uuid4().hex
        self.years, self.scenarios = space.case.years, scenarios(space.case)
        self._models: dict[tuple[int, int], tuple[OperatingModel, OutagePeak, int]] = {}
        self._building = threading.Lock()

    def __reduce__(self) -> tuple[object, ...]:
        return _arrive, (self._space.case, self._steps, self._lessons, self._token)

    def price(self, year: int, scenario: int, designs: Sequence[Floats]) -> Priced:
        """Price the last of `designs`, which are all that this year and scenario has been given.

        A warm solve depends on the ones before it. A worker that has missed some catches up
        first, so the result is the same wherever it is computed.
        """
        model, outages, seen = self._models.pop((year, scenario), (None, None, 0))
        if model is None or outages is None or seen >= len(designs):
            (model, outages), seen = self._open(year, self.scenarios[scenario]), 0
        for design in designs[seen:]:
            for nudge in (_NUDGE, 0.0) if (design == design.round()).all() else (0.0,):
                model.program.set_design(design + nudge * (self._space.middle - design))
                model.solve()
        self._models[year, scenario] = model, outages, len(designs)
        peak_eur, by_design = outages.price(designs[-1])
        return Priced(
            float(model.program.objective) + peak_eur,
            model.program.gradient() + by_design,
            Outcome.of(model).with_outages(peak_eur),
        )

    def _open(self, year: int, scenario: Scenario) -> tuple[OperatingModel, OutagePeak]:
        space, lessons = self._space, self._lessons
        with self._building:
            model = open_year(space, self._steps, lessons, year, scenario)
        fleets = space.fleets(year)
        return model, lessons.outage_peak(space.case, year, scenario.demand_factor, fleets)


def _arrive(case: Case, steps: Periods, lessons: Lessons, token: str) -> Operations:
    with _receiving:
        if token not in _received:
            _received[token] = Operations(Space(case, Grids(case)), steps, lessons, token)
            while len(_received) > _KEPT_ON_A_WORKER:
                _received.popitem(last=False)
        return _received[token]


@dataclass(frozen=True)
class PricingTask:
    """A call for an executor. Tasks of one `lane` are quickest on the same worker."""

    operations: Operations
    year: int
    scenario: int
    designs: tuple[Floats, ...]

    @property
    def lane(self) -> int:
        return (self.year - 1) + self.scenario * self.operations.years

    def __call__(self) -> Priced:
        return self.operations.price(self.year, self.scenario, self.designs)
