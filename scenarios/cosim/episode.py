"""What a replay covers: a case, a plan, some hours of one year, and their outages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from dcnep.model.case import Case
from dcnep.model.errors import InputError, Problem, nearest
from dcnep.model.io.validation import problems_from
from dcnep.model.plan import Plan
from dcnep.model.system import System
from dcnep.model.tables import Outage
from dcnep.operation.reliability.components import check_outages
from dcnep.operation.trading.strategy import Strategy
from dcnep.simulators import SIM_CONFIG
from dcnep.simulators.recording.table_files import tables_written

OutageLike = str | Sequence[Any]


@dataclass(frozen=True)
class Episode:
    """Some hours of one year of a case under a plan."""

    case: Case
    plan: Plan
    year: int
    hours: range
    faults: bool = True
    outages: Sequence[Outage] = ()
    strategies: Mapping[str, Strategy | str] = field(default_factory=dict)
    simulators: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """mosaik configurations that replace standard simulators, by name."""
    tables: Sequence[str] | None = None
    """The hourly tables to record beside those of verdict and accounts; by default all."""
    extremes: bool = False
    """Whether those further tables keep only the hours of each element's extremes."""
    lockstep: bool = False
    """Whether the world must step hourly, whatever `operation.stepping` says."""
    pricing: bool = True
    """Whether the planner prices the same hours, for comparison."""

    def __post_init__(self) -> None:
        microgrids = [row.name for row in self.case.settings.microgrids]
        for given, known, what in (
            (self.strategies, microgrids, "microgrid"),
            (self.simulators, list(SIM_CONFIG), "simulator"),
        ):
            for name in sorted(given.keys() - set(known)):
                raise InputError(Problem(f"There is no {what} {name!r}", nearest(name, known)))
        tables_written(self.tables)

    @property
    def in_blocks(self) -> bool:
        """A user's own simulator knows only single hours."""
        hourly = self.case.settings.operation.stepping == "hourly"
        return not (hourly or self.lockstep or self.simulators)

    @property
    def system(self) -> System:
        return System(self.case, self.year, self.plan.standing(self.year))


def check_year(case: Case, year: int) -> None:
    if year not in range(1, case.years + 1):
        remedy = f"Count years from 1 to {case.years}."
        raise InputError(Problem(f"The case has no year {year}", remedy, field="--year"))


def hour_range(case: Case, start: int, hours: int | None) -> range:
    """`hours` hours from `start`; by default the rest of the year."""
    end = case.hours if hours is None else start + hours
    if not (0 <= start < end <= case.hours and start % 1 == end % 1 == 0):
        message = f"{end - start} hours from hour {start} do not lie within a year"
        remedy = f"Keep --start and --hours within the whole hours 0 to {case.hours - 1}."
        raise InputError(Problem(message, remedy))
    return range(int(start), int(end))


def episode(
    case: Case,
    plan: Plan,
    year: int,
    start: int,
    hours: int | None,
    outages: Sequence[OutageLike],
    **more: Any,
) -> Episode:
    """An episode from what a user gives, checked."""
    check_year(case, year)
    span = hour_range(case, start, hours)
    start, end = span.start, span.stop
    given = [outages] if isinstance(outages, str) else outages
    made = Episode(case, plan, int(year), span, outages=[*map(_outage, given)], **more)
    check_outages(made.system, [*case.settings.outages, *made.outages])
    for outage in made.outages:
        if outage.hour >= end or outage.hour + outage.duration_h <= start:
            message = f"The outage of {outage.element} lies outside the hours {start} to {end - 1}"
            remedy = "Count its hour from the start of the year, or simulate more hours."
            raise InputError(Problem(message, remedy, field="--outage"))
    return made


def _outage(given: OutageLike) -> Outage:
    parts = given.rsplit(",", 2) if isinstance(given, str) else list(given)
    if len(parts) != 3:
        remedy = "Write ELEMENT,HOUR,DURATION, such as line:7,100,3."
        raise InputError(Problem(f"{given!r} is not an outage", remedy, field="--outage"))
    try:
        return Outage.model_validate(
            dict(zip(("element", "hour", "duration_h"), parts, strict=True))
        )
    except ValidationError as error:
        raise InputError(*problems_from(error, Outage, "--outage")) from None
