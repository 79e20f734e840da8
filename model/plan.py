"""A plan: what is built, where and when."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from dcnep.model.record import Record
from dcnep.model.tables import Count, Name, Year

PLAN_COLUMNS = ("year", "kind", "type", "location", "count", "cost")
"""Those that every plan's table has."""
OPTIONAL_COLUMNS = ("last_year", "reason")


class Key(NamedTuple):
    """Names one thing that can be built."""

    kind: str
    type: str
    location: str


class Build(Record):
    """One row of a plan."""

    year: Year
    """From this year on it stands, and is replaced at the end of each life."""
    kind: Name
    """A unit's kind, a grid measure, or pipe, connection or dlc."""
    type: Name
    """Its catalogue entry."""
    location: Name
    """A site, route, substation, customer or microgrid; or `bus:5`, `line:7`, `line:7/bus:6`,
    `trafo:0`, `line:31>line:5`."""
    count: Count = 1
    """Modules or blocks added."""
    cost: Annotated[float | str | None, Field(union_mode="left_to_right")] = None
    """Investment in EUR, for the reader. It is worked out anew whenever a plan is read."""
    last_year: Year | None = None
    """The last year in which it stands; by default it stays. Ending early saves upkeep and
    replacements, but none of the investment, and leaves no residual value."""
    reason: str | None = None
    """Why it is built, for the reader."""
    format: Literal[1, 2] = 2
    """Version of the plan format. Format 2 only adds to format 1, so the column may be left out."""

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        if self.last_year is not None and self.last_year < self.year:
            raise ValueError("last_year is before year. Count both from 1, or leave it empty.")
        return self

    def stands(self, year: int) -> bool:
        return self.year <= year <= (self.last_year or year)

    @property
    def key(self) -> Key:
        return Key(self.kind, self.type, self.location)


@dataclass(frozen=True)
class Plan:
    """Builds in order of year. The empty plan leaves the system as it is."""

    builds: tuple[Build, ...] = ()

    @classmethod
    def of(cls, builds: Iterable[Build]) -> "Plan":
        kept = (build for build in builds if build.count)
        return cls(tuple(sorted(kept, key=lambda build: (build.year, build.key))))

    @classmethod
    def from_rows(cls, rows: Iterable[Mapping[str, Any]]) -> "Plan":
        """The inverse of `rows`. An empty cell of a table, which is NaN, counts as not given."""
        return cls.of(Build(**{k: v for k, v in row.items() if v == v}) for row in rows)

    def rows(self) -> list[dict[str, Any]]:
        """The plan as JSON-able data. A row has the `OPTIONAL_COLUMNS` only where it uses them."""
        return [
            build.model_dump(include=set(PLAN_COLUMNS))
            | build.model_dump(include=set(OPTIONAL_COLUMNS), exclude_none=True)
            for build in self.builds
        ]

    def with_reasons(self, reasons: Mapping[Key, str]) -> "Plan":
        """With these reasons, in the rows that have none."""
        told = (
            b.model_copy(update={"reason": b.reason or reasons.get(b.key)}) for b in self.builds
        )
        return Plan(tuple(told))

    def standing(self, year: int) -> dict[Key, int]:
        """The number installed of each option in `year`, oldest first."""
        counts: Counter[Key] = Counter()
        for build in self.builds:
            if build.stands(year):
                counts[build.key] += build.count
        return dict(counts)
