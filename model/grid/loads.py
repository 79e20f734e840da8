"""The grid's demand, with what the case adds to it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dcnep.model.arrays import Bools, Floats, Ints, ratio
from dcnep.model.grid.elements import LOAD_TABLES, elements, filled
from dcnep.model.grid.profiles import Followers, Profiles
from dcnep.model.io.tables.yes_no import parse_yes_no
from dcnep.model.series.by_year import YearPath
from dcnep.model.series.year_levels import YearLevels
from dcnep.model.settings import Settings

_ATTRIBUTES = ("shape", "sector", "zone", "customers", "critical", "from_year")


@dataclass(frozen=True)
class Loads:
    """The rows of the grid's load table in its order, then motors, asymmetric loads and wards."""

    element: tuple[str, ...]
    """Such as `load:7` or `motor:0`."""
    index: Ints
    """Of the first ones, in the load table."""
    bus: Ints
    p_mw: Floats
    """Year 1's peak; for demand that is given by year, the highest of the horizon."""
    q_mvar: Floats
    """What goes with that peak; under a profile, at the year's mean power factor."""
    shape: tuple[str, ...]
    p_profile: Followers
    q_profile: Followers
    """These replace the shape."""
    sector: tuple[str, ...]
    zone: tuple[str, ...]
    customers: Floats
    critical: Bools
    from_year: Ints
    levels: YearLevels
    """On `p_mw`, `q_mvar` and the profiles."""

    def present(self, year: int) -> Bools:
        """Which have come by `year`, and have not gone."""
        return np.asarray((self.from_year <= year) & (self.levels[year] > 0))


def load_columns(net: Any, settings: Settings, profiles: Profiles) -> pd.DataFrame:
    """Each load's attributes: from the case's table, else the grid's columns, else defaults.

    `profiled` marks the loads that follow their profile if they have one: those that name no shape.
    """
    load = elements(net, LOAD_TABLES, _ATTRIBUTES)
    for row in settings.loads:
        here = load.bus == row.bus
        given = row.model_dump(exclude={"bus", "peak_mw", "annual_mwh"}, exclude_none=True)
        if "customers" in given:
            given["customers"] /= max(load.in_service[here].sum(), 1)
        for name, value in given.items():
            load.loc[here, name] = value
    load["profiled"] = load["shape"].isna() & load.in_service
    load.loc[load.profiled & load.index.isin(list(profiles.p_mw)), "shape"] = "constant"
    defaults = {
        "shape": settings.grid.load_shape,
        "sector": settings.reliability.sector,
        "zone": "bus:" + load.bus.astype(str),
        "customers": settings.reliability.customers,
        "critical": load.bus.isin([microgrid.bus for microgrid in settings.microgrids]),
        "from_year": 1,
    }
    return load.assign(**{name: filled(load, name, value) for name, value in defaults.items()})


def read_loads(
    net: Any, settings: Settings, shapes: Mapping[str, Floats], profiles: Profiles
) -> Loads:
    """The loads of a checked case."""
    load = load_columns(net, settings, profiles)
    names = load.index.where(load.profiled, "").tolist()
    p_profile, q_profile = (Followers.among(names, own) for own in (profiles.p_mw, profiles.q_mvar))
    p_mw, q_mvar = load.p_mw.to_numpy(copy=True), load.q_mvar.to_numpy(copy=True)
    sums_h = {name: values.sum() for name, values in shapes.items()}
    full_load_h = np.array([sums_h.get(name, np.nan) for name in load["shape"]], dtype=float)
    if len(p_profile.rows):
        hourly_mw = p_profile.power(profiles.values)
        p_mw[p_profile.rows] = peak_mw = hourly_mw.max(axis=0)
        full_load_h[p_profile.rows] = ratio(hourly_mw.sum(axis=0), peak_mw)
    if len(q_profile.rows):
        mvarh = q_profile.power(profiles.values.sum(axis=0)[None])[0]
        q_mvar[q_profile.rows] = ratio(mvarh, full_load_h[q_profile.rows])
    peak_mw, paths = _given_peaks(settings, load, p_mw, full_load_h)
    scale = np.where(p_mw == 0, peak_mw == 0, ratio(peak_mw, p_mw))
    return Loads(
        element=tuple(load.index),
        index=net.load.index.to_numpy(np.intp),
        bus=load.bus.to_numpy(np.intp),
        p_mw=peak_mw,
        q_mvar=q_mvar * scale,
        shape=tuple(map(str, load["shape"])),
        p_profile=p_profile.times(scale),
        q_profile=q_profile.times(scale),
        sector=tuple(map(str, load.sector)),
        zone=tuple(map(str, load.zone)),
        customers=np.where(load.in_service, load.customers.to_numpy(float), 0.0),
        critical=np.array([parse_yes_no(cell) is not False for cell in load.critical], dtype=bool),
        from_year=load.from_year.to_numpy(float).astype(np.intp),
        levels=YearLevels.of(settings, len(load), settings.economics.load_growth, paths),
    )


def _given_peaks(
    settings: Settings, load: pd.DataFrame, p_mw: Floats, full_load_h: Floats
) -> tuple[Floats, dict[int, YearPath]]:
    """The peaks, scaled at each bus whose demand is given; and by position, the factors on them."""
    peak_mw, paths = p_mw.copy(), dict[int, YearPath]()
    buses, usable = load.bus.to_numpy(), load.in_service.to_numpy(bool) & (full_load_h > 0)
    for row in settings.loads:
        given = row.annual_mwh if row.peak_mw is None else row.peak_mw
        if given is None or not len(here := np.flatnonzero((buses == row.bus) & usable)):
            continue
        most = max(settings.in_year(given, year + 1) for year in range(settings.economics.years))
        weight = p_mw[here] if p_mw[here].sum() > 0 else np.ones(len(here))
        total = weight @ full_load_h[here] if row.peak_mw is None else weight.sum()
        peak_mw[here] = weight * most / total
        if isinstance(given, YearPath):
            paths |= dict.fromkeys(here.tolist(), (1 / most if most else 0.0) * given)
    return peak_mw, paths
