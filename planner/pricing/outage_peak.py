"""The year's peak import when generating units can fail.

In each of many seeded years of outages, the operator cannot hold the import below

    floor = max over hours of (least import with every unit in service + power out of service).

The peak charge is paid on the higher of that floor and the peak that the schedule keeps to.
Each module has its own random stream, so its outages do not depend on what else is on offer.
"""

import hashlib
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.model.system import Unit
from dcnep.operation.lp.program import INF, Program, Terms
from dcnep.operation.reliability.draws import REPAIR_SHAPE

YEARS = 400
_STREAM = 5
_YEAR_H = 8760
_DRAWN_H = 9600
"""Representative days may add up to a little more than a year."""
_MOST_OUTAGES = 400


def can_fail_at_peak(unit: Unit) -> bool:
    """Whether single outages of it count. Stores and weather-driven units are derated instead."""
    module = unit.technology
    return unit.bus is not None and module.generates_on_demand and module.outage_share > 0


@lru_cache(256)
def _spells(seed: int, name: str, rate_per_yr: float, repair_h: float) -> tuple[Ints, Ints, Ints]:
    """One module's outages: the year of each, its first hour and the first hour after it."""
    digest = int.from_bytes(hashlib.sha256(name.encode()).digest()[:16], "big")
    random = np.random.default_rng([seed, _STREAM, digest])
    count = min(int(1.1 * rate_per_yr + 5 * rate_per_yr**0.5) + 3, _MOST_OUTAGES)
    # Latin hypercube sampling: one value from each of `YEARS` equally likely classes.
    classes = random.permuted(np.tile(np.arange(YEARS)[:, None], count), axis=0)
    chance = (classes + random.random(classes.shape)) / YEARS
    running_h = -np.log1p(-chance) * max(_YEAR_H / rate_per_yr - repair_h, 0.0)
    length_h = random.gamma(REPAIR_SHAPE, repair_h / REPAIR_SHAPE, classes.shape)
    end_h = np.cumsum(running_h + length_h, axis=1)
    start, end = np.round([end_h - length_h, end_h]).astype(np.intp)
    kept = (start < _DRAWN_H) & (end > start)
    return np.nonzero(kept)[0], start[kept], end[kept]


class OutageYears:
    """The outages of all modules of some units, in `YEARS` years of `hours` hours.

    All years lie end to end on one time axis, cut into segments in which nothing changes.
    """

    def __init__(self, seed: int, units: Sequence[Unit], hours: int) -> None:
        modules = [(unit, f"{unit.name}/{k}") for unit in units for k in range(unit.count)]
        self._size_mw = np.array([unit.technology.size_mw for unit, _ in modules])
        found = [np.zeros((3, 0), dtype=np.intp)]
        for number, (unit, name) in enumerate(modules):
            module = unit.technology
            year, start, end = _spells(seed, name, module.failure_rate_per_yr, module.repair_h)
            times = (year * hours + each for each in (start, np.minimum(end, hours)))
            found.append(np.array([np.full(len(year), number), *times])[:, start < hours])
        self._module, start, end = np.hstack(found)
        self._year = start // hours
        edges = np.unique(np.r_[np.arange(YEARS + 1) * hours, start, end])
        self._first, self._after = np.searchsorted(edges, start), np.searchsorted(edges, end)
        self._segment_year, self._from_hour = np.divmod(edges[:-1], hours)
        self._length_h = np.diff(edges)
        self._year_starts = np.flatnonzero(self._from_hour == 0)

    def floors(self, least_mw: Floats, standing: Floats) -> tuple[Floats, Ints, Floats]:
        """For the least import by hour, and each module's standing from 0 to 1.

        Returns each year's floor, its hour, and the MW [year, module] that are out in that hour.
        """
        edges, lost_mw = len(self._length_h) + 1, (self._size_mw * standing)[self._module]
        steps_mw = np.bincount(self._first, lost_mw, edges)
        steps_mw -= np.bincount(self._after, lost_mw, edges)
        peak_mw = _range_maxima(least_mw, self._from_hour, self._length_h) + steps_mw.cumsum()[:-1]
        floor_mw = np.maximum.reduceat(peak_mw, self._year_starts)
        reaching = np.flatnonzero(peak_mw == floor_mw[self._segment_year])
        worst = reaching[np.unique(self._segment_year[reaching], return_index=True)[1]]
        spans = zip(self._from_hour[worst].tolist(), self._length_h[worst].tolist(), strict=True)
        hour = np.array([start + least_mw[start : start + n].argmax() for start, n in spans])
        out = (self._first <= worst[self._year]) & (worst[self._year] < self._after)
        out_mw = np.zeros((YEARS, len(standing)))
        out_mw[self._year[out], self._module[out]] = self._size_mw[self._module[out]]
        return floor_mw, hour, out_mw


def _range_maxima(values: Floats, start: Ints, length: Ints) -> Floats:
    """max(values[start : start + length]) for many ranges, from maxima over powers of two."""
    table = np.tile(values, (len(values).bit_length(), 1))
    for power in range(1, len(table)):
        half = 1 << (power - 1)
        table[power, :-half] = np.maximum(table[power - 1, :-half], table[power - 1, half:])
    level = np.frexp(length)[1] - 1
    return np.asarray(np.maximum(table[level, start], table[level, start + length - (1 << level)]))


class PeakCharge:
    """rate * mean over the years of max(peak, floor), with import <= peak in every step.

    That is piecewise linear in the peak: above the k-th lowest floor its slope is rate * k / years.
    """

    def __init__(self, program: Program, import_mw: Terms, eur_per_mw: float, years: int) -> None:
        self._program, self._eur_per_mw = program, eur_per_mw
        self._pieces = program.columns(years + 1)
        slopes = eur_per_mw * np.arange(years + 1) / years
        program.add_cost("peak_charge", [(self._pieces, slopes)])
        self._peak = peak = program.columns(1)
        program.rows(1, 0.0, 0.0, [(peak, 1.0), (self._pieces, -1.0)])
        self.rows = program.rows(len(import_mw[0][0]), -INF, 0.0, [*import_mw, (peak, -1.0)])
        self.set_floors(np.zeros(years))

    def set_floors(self, floor_mw: Floats) -> None:
        self._floor_mw = np.maximum(floor_mw, 0)
        steps_mw = np.diff(np.sort(self._floor_mw), prepend=0)
        self._program.set_bounds(self._pieces, 0.0, np.r_[steps_mw, INF])

    @property
    def floor_eur(self) -> float:
        """The part of the charge that is not in the program's objective."""
        return self._eur_per_mw * float(self._floor_mw.mean())

    def peak_mw(self) -> float:
        """In the last solution: the import up to which there is no use in shaving."""
        return max(float(self._program.x[self._peak[0]]), float(self._floor_mw.min()))

    def floor_duals(self) -> Floats:
        """EUR per MW of each year's floor: the highest bear what the schedule's peak does not."""
        years = len(self._floor_mw)
        each_eur = self._eur_per_mw / years
        left_eur = self._eur_per_mw + float(self._program.row_duals()[self.rows].sum())
        duals = np.zeros(years)
        ranked = np.argsort(-self._floor_mw, kind="stable")
        duals[ranked] = np.clip(left_eur - each_eur * np.arange(years), 0.0, each_eur)
        return np.where(self._floor_mw > 0, duals, 0.0)
