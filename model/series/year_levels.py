"""How the power of a grid's loads and generators changes over the years."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dcnep.model.arrays import Bools, Floats
from dcnep.model.series.by_year import YearPath
from dcnep.model.settings import Settings


@dataclass(frozen=True)
class YearLevels:
    """The factor on each element's power in each year."""

    factors: Floats
    """[year, element]"""
    has_path: Bools
    turning_years: frozenset[int]
    """Those of the plan in which a path changes its slope."""

    @classmethod
    def of(
        cls, settings: Settings, count: int, rate: float, paths: Mapping[int, YearPath]
    ) -> "YearLevels":
        """The elements at the positions in `paths` follow those, and the others grow at `rate`."""
        years = range(1, settings.economics.years + 1)
        grown = np.array([settings.in_year(1.0, year, rate) for year in years])
        factors = np.repeat(grown[:, None], count, axis=1)
        for position, path in paths.items():
            factors[:, position] = [settings.in_year(path, year) for year in years]
        given = {year for path in paths.values() for year in path.years}
        turning = frozenset(year for year in years if settings.calendar_year(year) in given)
        return cls(factors, np.isin(np.arange(count), list(paths)), turning)

    def __getitem__(self, year: int) -> Floats:
        """By element, in a year that counts from 1."""
        return np.asarray(self.factors[year - 1])
