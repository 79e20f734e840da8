"""The generators and stores of the grid file. They are other people's, and not dispatched."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dcnep.model.arrays import Bools, Floats, Ints
from dcnep.model.grid.elements import GENERATOR_TABLES, elements
from dcnep.model.grid.profiles import Followers, Profiles
from dcnep.model.series.by_year import YearPath
from dcnep.model.series.year_levels import YearLevels
from dcnep.model.settings import Settings
from dcnep.model.technology import Pv, WeatherDriven, Wind

_ASSUMED = {
    "pv": Pv(
        size_mw=1.0,
        dc_to_ac=1.1,
        performance_ratio=0.86,
        source="assumed: tilted by 30 degrees towards the equator, performance ratio 0.86",
    ),
    "wind": Wind(
        size_mw=1.0,
        rated_m_per_s=13.0,
        hub_height_m=100.0,
        source="assumed: hub at 100 m, cut-in at 3 m/s, rated at 13 m/s",
    ),
}
_WORDS = {
    "pv": re.compile(r"pv(a|anlage)?|solar(park|farm|anlage)?|[pf]h?otovolt\w*"),
    "wind": re.compile(r"wind(park|farm|turbine|kraft\w*|rad)?|[eé]oli\w*|wp|wtg?|wka|wea"),
}
_OTHER_SOURCE = re.compile(r"bhkw|kwk|chp|bio\w*|gas\w*|diesel|hydro\w*|wasserkraft\w*|batter\w*")
_NOT_A_KIND = ("", "wye", "delta")  # what pandapower puts in `type` by default


@dataclass(frozen=True)
class Generators:
    """Static generators, generators other than slacks, and stores. Power is into the grid."""

    element: tuple[str, ...]
    """Such as `sgen:3` or `storage:0`."""
    bus: Ints
    """Position in the grid's bus table."""
    p_mw: Floats
    q_mvar: Floats
    """The nameplate, which the shape multiplies."""
    shape: tuple[str, ...]
    p_profile: Followers
    q_profile: Followers
    """These replace the shape."""
    levels: YearLevels
    """On the nameplate and the profiles."""

    def __len__(self) -> int:
        return len(self.element)


def weather_models(settings: Settings) -> dict[str, WeatherDriven]:
    """The shapes that follow the weather: `pv`, `wind`, and the case's types of those kinds."""
    models = {**settings.technology, **_ASSUMED}
    return {
        name: model
        for name, model in models.items()
        if isinstance(model, WeatherDriven) and name not in settings.shapes
    }


def generator_columns(net: Any, profiles: Profiles) -> pd.DataFrame:
    """Each generator's `shape`: its own, else none under a profile, else its kind's, else constant.

    `profiled` marks those that name no shape, and `assumed` those for which nothing tells.
    """
    rows = elements(net, GENERATOR_TABLES, ("shape", "type", "name"))
    rows["profiled"] = rows["shape"].isna() & rows.in_service
    unknown = rows.profiled & ~rows.index.isin(list(profiles.p_mw))
    kinds = rows.loc[unknown & (rows.table != "storage"), ["type", "name"]]
    rows.loc[kinds.index, "shape"] = [_kind(*cells) for cells in kinds.to_numpy()]
    rows["assumed"] = unknown & rows["shape"].isna()
    rows["shape"] = rows["shape"].where(rows["shape"].notna(), "constant").astype(str)
    return rows


def _kind(type_: object, name: object) -> str | None:
    """`pv` or `wind`, if a whole word of the type says so, and none names another source.

    The name counts only where there is no type.
    """
    text = str(name if type_ is None or str(type_).lower() in _NOT_A_KIND else type_)
    words = re.findall(r"[^\W\d_]+", text.lower())
    if any(map(_OTHER_SOURCE.fullmatch, words)):
        return None
    return next((kind for kind, own in _WORDS.items() if any(map(own.fullmatch, words))), None)


def into_grid(rows: pd.DataFrame) -> Floats:
    """The sign between pandapower's power and ours: a store's is positive when it charges."""
    return np.where(rows.table == "storage", -1.0, 1.0)


def read_generators(net: Any, settings: Settings, profiles: Profiles) -> Generators:
    """The generators of a checked case."""
    rows = generator_columns(net, profiles)
    names, sign = rows.index.where(rows.profiled, "").tolist(), into_grid(rows)
    return Generators(
        element=tuple(rows.index),
        bus=np.asarray(net.bus.index.get_indexer(rows.bus), dtype=np.intp),
        p_mw=sign * rows.p_mw.to_numpy(),
        q_mvar=sign * rows.q_mvar.to_numpy(),
        shape=tuple(rows["shape"]),
        p_profile=Followers.among(names, profiles.p_mw).times(sign),
        q_profile=Followers.among(names, profiles.q_mvar).times(sign),
        levels=YearLevels.of(settings, len(rows), 0.0, _paths(settings, rows)),
    )


def generating_at(rows: pd.DataFrame, bus: int) -> Bools:
    """Which of the `elements` a row of `generation` without a shape scales."""
    own = (rows.bus.to_numpy() == bus) & (rows.table.to_numpy() != "storage")
    return np.asarray(own & (rows.p_mw.to_numpy() > 0))


def _paths(settings: Settings, rows: pd.DataFrame) -> dict[int, YearPath]:
    """By position: the factors on the nameplate. The generators that the case adds are last."""
    static = np.flatnonzero(rows.table == "sgen")
    added = static[len(static) - sum(row.shape is not None for row in settings.generation) :]
    waiting, paths = iter(added), dict[int, YearPath]()
    for row in settings.generation:
        if row.shape is None:
            here = np.setdiff1d(np.flatnonzero(generating_at(rows, row.bus)), added)
        else:
            here = np.array([next(waiting)])
        path = row.installed_mw
        if not isinstance(path, YearPath):
            path = YearPath((settings.calendar_year(1),), (path,))
        nameplate_mw = float(rows.p_mw.to_numpy()[here].sum())
        paths |= dict.fromkeys(here.tolist(), (1 / nameplate_mw if nameplate_mw else 0.0) * path)
    return paths
