"""A whole year's AC flows with the company's units idle, to find the days that stress the grid.

A microgrid stops its engines when power is cheap, so imports often peak on days that the demand
alone would not single out.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.model.case import Case
from dcnep.model.conditions import conditions, extreme_years, year_in_parts
from dcnep.model.system import Unit, existing_units
from dcnep.model.technology import WeatherDriven
from dcnep.operation.dispatch.horizon import DAY_H
from dcnep.operation.dispatch.linear_grid import measure_idle
from dcnep.operation.limits import Limits
from dcnep.physics.feed_in import feed_in, net_load_mw
from dcnep.physics.renewables import weather_pu
from dcnep.planner.networks.pipe_sizes import need_mw_per_k
from dcnep.planner.pricing.periods import hours_of, real_hours, scenarios
from dcnep.planner.pricing.trades import Market

MOST_BUSES_SURVEYED = 300
"""A larger grid has only its candidate days solved hour by hour."""
_CANDIDATE_DAYS = 6
_SHARE_BY_NEWTON = 0.05
"""Of the hours. Where more need Newton's method, a year of flows takes too long."""
_DAYS_AT_ONCE = 14
_PEAK_DAYS = 2
_MOST_STRESS_DAYS = 3
_STRESS_TOLERANCE = 0.002
"""Of the peak load: how far short of a limit's worst hour a chosen day may stay."""


@dataclass(frozen=True)
class YearSurvey:
    generation_mw: list[float]
    """By hour: of all microgrids together."""
    days: frozenset[int]
    """Those of the highest imports, of single limits broken worst, and of the fullest pipes."""


def stretches(case: Case, year: int, hours: Ints, factor: float = 1.0) -> list[Market]:
    """These hours, a few days at a time, so that memory does not grow with their number."""
    cuts = np.flatnonzero(np.diff(hours // DAY_H))[_DAYS_AT_ONCE - 1 :: _DAYS_AT_ONCE] + 1
    return [Market(real_hours(case, year, part, factor)) for part in np.split(hours, cuts)]


@lru_cache(8)
def _net_load_mw(case: Case, year: int) -> Floats:
    return np.concatenate([net_load_mw(case, part) for part in year_in_parts(case, year)])


def flows_are_quick(case: Case, limits: Limits, year: int) -> bool:
    """False where each hour goes through `runpp`, or the heaviest diverges."""
    if limits.grid.fallback:
        return False
    peak = conditions(case, year, np.array([_net_load_mw(case, year).argmax()]))
    _, flow = measure_idle(case, limits, peak, np.zeros((1, len(limits.grid.buses))))
    return bool(flow.converged.all())


def _often_needs_newton(case: Case, limits: Limits, year: int) -> bool:
    """Judged by the hours near either end of the net load's duration curve."""
    ranked = np.argsort(_net_load_mw(case, year), kind="stable")
    few = int(_SHARE_BY_NEWTON * case.hours)
    hours = conditions(case, year, ranked[[few, -1 - few]])
    fed = feed_in(case, hours).by_bus(case)
    return limits.grid.state().needs_newton(hours.load_p_mw, hours.load_q_mvar, *fed)


def hours_to_survey(case: Case, limits: Limits, year: int, is_quick: bool) -> Ints:
    """All; on a large grid, the days that may matter; where flows are slow, the heaviest."""
    load_mw = _net_load_mw(case, year)
    days = [*_peak_days(load_mw), *(_peak_days(-load_mw) if len(case.generators) else [])]
    if not is_quick or _often_needs_newton(case, limits, year):
        return hours_of(np.unique(days))
    if len(limits.grid.buses) <= MOST_BUSES_SURVEYED:
        return np.arange(case.hours)
    days += _peak_days(load_mw, _CANDIDATE_DAYS)
    over_mw = _daily_envelopes_mw(case, limits, year)
    return hours_of(np.unique(_with_stress_days(case, days, over_mw, _CANDIDATE_DAYS)))


def _daily_envelopes_mw(case: Case, limits: Limits, year: int) -> Floats:
    """The excess [day, limit] if all loads peaked together, and all generators were at their least.

    With generation, also the reverse. So a day takes one flow or two, and a street whose own peak
    falls on an ordinary day is still seen.
    """
    state, found = limits.grid.state(), []
    own_mw = np.zeros(len(limits.grid.buses))
    for unit in (
        unit for unit in existing_units(case, year) if unit.owner and unit.bus is not None
    ):
        own_mw[limits.grid.bus_position[unit.bus or 0]] += unit.count * unit.technology.size_mw
    ends = [(np.max, np.min, 0 * own_mw)]
    ends += [(np.min, np.max, own_mw)] if len(case.generators) or own_mw.any() else []
    for part in year_in_parts(case, year):
        hourly = part.load_p_mw, part.load_q_mvar, *feed_in(case, part).by_bus(case)
        daily, excess = [each.reshape(len(part) // DAY_H, DAY_H, -1) for each in hourly], []
        for of_loads, of_generators, more_mw in ends:
            p_mw, q_mvar = (of_loads(each, axis=1) for each in daily[:2])
            fed_mw, fed_mvar = (of_generators(each, axis=1) for each in daily[2:])
            reading, _ = limits.measure(state, p_mw, q_mvar, fed_mw + more_mw, fed_mvar)
            excess.append(reading.excess)
        found.append(np.max(excess, axis=0))
    return np.asarray(np.vstack(found) * limits.mw_per_unit)


def survey(
    markets: Sequence[Market], limits: Limits, units: Iterable[Unit], known: Collection[int] = ()
) -> YearSurvey:
    """`units` are the company's. A limit that is at its worst on a `known` day adds none."""
    case, made_mw, import_mw, excess = markets[0].horizon.case, [], [], []
    for approval in (market.on(limits) for market in markets):
        made_mw.append(approval.generation_mw.sum(axis=1))
        import_mw.append(approval.reading.import_mw)
        excess.append(approval.reading.excess.reshape(-1, DAY_H, len(limits.kinds)).max(axis=1))
    hours = np.concatenate([market.horizon.conditions.hour for market in markets])
    looked_at, idle_mw = hours[::DAY_H] // DAY_H, np.concatenate(import_mw)
    generation_mw = np.full(case.hours, np.concatenate(made_mw).mean())
    generation_mw[hours] = np.concatenate(made_mw)
    chosen = [*_peak_days(idle_mw), *_peak_days(idle_mw - _weather_mw(case, units, hours))]
    chosen = chosen[:1] if known else chosen
    chosen += np.flatnonzero(np.isin(looked_at, list(known))).tolist()
    days = looked_at[_with_stress_days(case, chosen, np.vstack(excess) * limits.mw_per_unit)]
    fullest = (
        [need_mw_per_k(case).sum(axis=1).argmax() // DAY_H] if case.settings.heat_pipes else []
    )
    return YearSurvey(generation_mw.tolist(), frozenset(map(int, (*days, *fullest))))


def survey_horizon(case: Case, limits: Limits, units: Sequence[Unit]) -> YearSurvey:
    """The last year's survey, with the days of every other year and demand that can bind."""
    found: list[YearSurvey] = []
    for year, factor in dict.fromkeys([(case.years, 1.0), *_extremes(case)]):
        hours = hours_to_survey(case, limits, year, flows_are_quick(case, limits, year))
        markets = stretches(case, year, hours, factor)
        found.append(survey(markets, limits, units, found[-1].days if found else ()))
    return YearSurvey(found[0].generation_mw, frozenset().union(*(each.days for each in found)))


def _extremes(case: Case) -> Iterator[tuple[int, float]]:
    """The year and factor of the highest and, with feed-in, the lowest demand in each epoch.

    In an epoch the same loads and microgrids' units stand.
    """
    factors = [each.demand_factor for each in scenarios(case)]
    epochs: dict[tuple[int, frozenset[str]], list[int]] = {}
    for year in range(1, case.years + 1):
        units = frozenset(unit.name for unit in existing_units(case, year) if unit.owner)
        epochs.setdefault((int((case.loads.from_year <= year).sum()), units), []).append(year)
    for years in epochs.values():
        yield from ((year, max(1.0, *factors)) for year in extreme_years(case, years, True))
        if len(case.generators) or case.settings.microgrids:
            yield from ((year, min(1.0, *factors)) for year in extreme_years(case, years, False))


def _peak_days(p_mw: Floats, count: int = _PEAK_DAYS) -> list[int]:
    ranked = np.argsort(-p_mw.reshape(-1, DAY_H).max(axis=1), kind="stable")
    return [int(day) for day in ranked[:count]]


def _weather_mw(case: Case, units: Iterable[Unit], hours: Ints) -> Floats:
    """What the weather-driven ones among `units` can give."""
    weather, p_mw = conditions(case, 1, hours), np.zeros(len(hours))
    for unit in units:
        if isinstance(technology := unit.technology, WeatherDriven):
            p_mw += unit.count * technology.size_mw * weather_pu(case, technology, weather)
    return p_mw


def _with_stress_days(
    case: Case, days: list[int], over_mw: Floats, most: int = _MOST_STRESS_DAYS
) -> list[int]:
    """Add the days that show the most broken limits at their worst, from excess [day, limit]."""
    over_mw = over_mw[:, over_mw.max(axis=0) > 0]
    meets = over_mw >= over_mw.max(axis=0) - _STRESS_TOLERANCE * case.loads.p_mw.sum()
    for _ in range(most):
        if (unmet := meets[:, ~meets[days].any(axis=0)]).any():
            days = [*days, int(unmet.sum(axis=1).argmax())]
    return days
