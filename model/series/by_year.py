"""Values by calendar year, written `KEY = { 2025 = 80, 2045 = 300 }`.

A field of a record takes them once it is annotated with `NonNegativeByYear`, or with
`Annotated[float | YearPath, EachYear(bounds)]`. `Settings.in_year` then gives its value. Reading
it from `case.toml`, from `--set` and from a table with years as columns needs nothing more.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler, NonNegativeFloat
from pydantic_core import CoreSchema, core_schema

CALENDAR_YEAR = r"(?:19|20|21)[0-9]{2}"
"""A regular expression."""


@dataclass(frozen=True)
class YearPath:
    """Linear between the years given, and flat outside them."""

    years: tuple[int, ...]
    """Rising."""
    values: tuple[float, ...]

    def at(self, calendar_year: int) -> float:
        return float(np.interp(calendar_year, self.years, self.values))

    def __rmul__(self, factor: float) -> "YearPath":
        return YearPath(self.years, tuple(factor * value for value in self.values))

    def to_dict(self) -> dict[str, float]:
        """As it is written in `case.toml`."""
        return dict(zip(map(str, self.years), self.values, strict=True))


def is_by_year(value: Any) -> bool:
    """Whether a table of keys holds one value by year, and not several settings."""
    if not isinstance(value, Mapping) or not value:
        return False
    return all(str(k).isdigit() and not isinstance(v, Mapping) for k, v in value.items())


@dataclass(frozen=True)
class EachYear:
    """Lets a field be one number or a `YearPath`. Each number must be of the type `bounds`."""

    bounds: Any

    def __get_pydantic_core_schema__(self, _: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        number = handler.generate_schema(self.bounds)
        return core_schema.no_info_wrap_validator_function(
            _validated,
            number,
            serialization=core_schema.plain_serializer_function_ser_schema(_plain),
        )

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> Any:
        return {**handler(schema), "by_year": True}


def _validated(given: Any, number: core_schema.ValidatorFunctionWrapHandler) -> Any:
    if isinstance(given, YearPath):
        given = given.to_dict()
    if not isinstance(given, Mapping):
        return number(given)
    example = "Write it as { 2025 = 80, 2045 = 300 }."
    if not given:
        raise ValueError(f"No year is given. {example}")
    for year in given:
        if not re.fullmatch(CALENDAR_YEAR, str(year)):
            raise ValueError(f"{str(year)[:20]!r} is not a calendar year. {example}")
    by_year = {int(year): number(value, str(year)) for year, value in given.items()}
    years = tuple(sorted(by_year))
    return YearPath(years, tuple(by_year[year] for year in years))


def _plain(value: float | YearPath) -> float | dict[str, float]:
    return value.to_dict() if isinstance(value, YearPath) else value


NonNegativeByYear = Annotated[float | YearPath, EachYear(NonNegativeFloat)]
