"""Grid measures that each make sense alone, but cannot stand as a plan combines them."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from dcnep.model.case import Case
from dcnep.model.grid.built import opened_end
from dcnep.model.grid.transformers import voltage_target
from dcnep.model.options import open_point, transformer_place
from dcnep.model.plan import Key


class Clash(NamedTuple):
    key: Key
    message: str
    remedy: str


def conflicts(case: Case, standing: Mapping[Key, int]) -> Iterator[Clash]:
    """Among what stands in one year."""
    yield from _substations(case, standing)
    yield from _parallel_taps(case, standing)
    yield from _open_points(case, standing)


def _substations(case: Case, standing: Mapping[Key, int]) -> Iterator[Clash]:
    sites, built = {row.name for row in case.settings.substations}, Counter[str]()
    for key in (key for key in standing if key.kind == "substation"):
        built[key.location] += standing[key]
        if built[key.location] > 1:
            remedy = "Use the kind transformer or second_transformer there."
            yield Clash(key, f"the substation {key.location} stands already", remedy)
    for key in standing:
        if key.kind in ("transformer", "second_transformer") and key.location in sites - {*built}:
            yield Clash(key, f"there is no substation at {key.location}", "Build it by then.")


def _parallel_taps(case: Case, standing: Mapping[Key, int]) -> Iterator[Clash]:
    """A second transformer gets the taps of the first, so it must have paid for them."""
    types, seconds, regulated = case.settings.transformer, {}, set()
    latest = {(key.kind, key.location): key for key in standing}
    for key in latest.values():
        if key.kind == "second_transformer":
            seconds[key.location] = key
        elif key.kind in ("substation", "transformer") and types[key.type].is_regulated:
            regulated.add(key.location)
    for location, key in seconds.items():
        place = transformer_place(case, location)
        always = isinstance(place, int) and voltage_target(case.net, place) is not None
        if not always and types[key.type].is_regulated != (location in regulated):
            message = f"only one of the two transformers at {location} is regulated"
            yield Clash(key, message, "Regulate both or neither, or current circulates.")


def _open_points(case: Case, standing: Mapping[Key, int]) -> Iterator[Clash]:
    latest = {key.location: key for key in standing if key.kind == "open_point"}
    if not latest:
        return
    points = {key: open_point(case, location) for location, key in latest.items()}
    routes = {row.name for row in (*case.settings.feeders, *case.settings.ties)}
    unbuilt = routes - {key.location for key in standing if key.kind in ("feeder", "tie")}
    opened = Counter(_open_places(case, standing))
    opened.update(point.opens for point in points.values())
    opened.subtract(point.closes for point in points.values() if point.closes)
    ending = "Give the earlier row a last_year."
    for key, point in points.items():
        if missing := [place for place in (point.closes, point.opens) if place in unbuilt]:
            yield Clash(key, f"{missing[0]} is not built", "Build it by then.")
        elif standing[key] > 1:
            yield Clash(key, "this open point stands twice", ending)
        elif point.closes and opened[point.closes] < 0:
            yield Clash(key, f"{point.closes} is not open", "Write the open place first.")
        elif opened[point.opens] > 1:
            yield Clash(key, f"{point.opens} is open already", "Name a closed place.")


def _open_places(case: Case, standing: Mapping[Key, int]) -> set[str]:
    """Before any open point is moved."""
    switch = case.net.switch[~case.net.switch.closed.astype(bool)]
    ends = (opened_end(case, key) for key in standing if key.kind in ("feeder", "split_feeder"))
    return {
        *(f"line:{line}" for line in switch.element[switch.et == "l"]),
        *(f"switch:{index}" for index in switch.index[switch.et == "b"]),
        *(f"line:{end.element}" for end in ends if end),
        *(key.location for key in standing if key.kind == "tie"),
    }
