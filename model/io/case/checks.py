"""Checks that span a case's tables, catalogue and grid."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dcnep.model.case import Case
from dcnep.model.errors import InputError, nearest
from dcnep.model.grid.elements import GENERATOR_TABLES, LOAD_TABLES, elements, filled
from dcnep.model.grid.generators import generating_at, generator_columns, weather_models
from dcnep.model.grid.listed import listed_measures
from dcnep.model.grid.loads import load_columns
from dcnep.model.grid.profiles import Profiles
from dcnep.model.io.tables.yes_no import parse_yes_no
from dcnep.model.options import option
from dcnep.model.series.shapes import STANDARD_SHAPES
from dcnep.model.settings import Settings


class Finding(NamedTuple):
    """A problem or warning, before its file and line are known.

    `table` is a case table, `grid`, or empty for a key of `case.toml`. `position` is the row.
    """

    table: str
    position: int
    field: str
    message: str
    remedy: str


_REFERENCES = {
    "loads": {"bus": "load bus", "shape": "shape", "sector": "damage"},
    "generation": {"bus": "bus"},
    "units": {"type": "technology", "bus": "bus", "owner": "microgrids"},
    "sites": {"types": "technology", "bus": "bus"},
    "microgrids": {"bus": "bus", "heat_shape": "shape", "buyers": "load bus"},
    "contracts": {"seller": "microgrids", "buyer_bus": "load bus"},
    "heat_pipes": {"existing": "pipe", "options": "pipe"},
    "heat_customers": {"shape": "shape"},
    "feeders": {"from_bus": "bus", "to_bus": "bus", "conductors": "conductor", "opens": "line"},
    "ties": {"from_bus": "bus", "to_bus": "bus", "conductor": "conductor", "switches": "switch"},
    "reconductoring": {"line": "line", "conductors": "conductor"},
    "transformer_upgrades": {"trafo": "trafo", "sizes": "transformer"},
    "parallel_lines": {"line": "line", "conductors": "conductor"},
    "feeder_splits": {"line": "line", "conductors": "conductor"},
    "second_transformers": {"trafo": "trafo", "sizes": "transformer"},
    "open_points": {"switches": "switch"},
    "substations": {
        "bus": "bus",
        "hv_bus": "bus",
        "sizes": "transformer",
        "second_sizes": "transformer",
    },
    "switch_sites": {"line": "line", "types": "switch"},
}
_UNIQUE = {
    "loads": "bus",
    "units": "name",
    "microgrids": "name",
    "heat_nodes": "name",
    "heat_pipes": "name",
    "heat_customers": "name",
    "feeders": "name",
    "ties": "name",
    "reconductoring": "line",
    "transformer_upgrades": "trafo",
    "parallel_lines": "line",
    "feeder_splits": "line",
    "second_transformers": "trafo",
    "substations": "name",
}
_RELIABILITY_COLUMNS = {
    "line": ("failure_rate_per_km_yr", "repair_h"),
    "trafo": ("failure_rate_per_yr", "repair_h"),
    "trafo3w": ("failure_rate_per_yr", "repair_h"),
    "ext_grid": ("failure_rate_per_yr", "repair_h"),
    "switch": ("switching_h",),
    **dict.fromkeys(LOAD_TABLES, ("customers", "from_year")),
}
_FLOW_TABLES = (
    *("bus", "line", "trafo", "trafo3w", "ext_grid", "shunt"),
    *(*LOAD_TABLES, *GENERATOR_TABLES),
)
_NUMBER_ENDINGS = (
    *("_mw", "_mvar", "_mva", "_kw", "_kv", "_ka", "_km", "_pu", "_percent", "_degree"),
    *("scaling", "parallel", "df"),
)
_NEEDED = {
    **dict.fromkeys(("load", "sgen", "storage"), ("p_mw", "q_mvar", "scaling")),
    "gen": ("scaling",),
    "line": ("length_km", "r_ohm_per_km", "x_ohm_per_km"),
}
_NEVER_NEGATIVE = ("length_km", "max_i_ka", "parallel")
_ACCOUNT_NAMES = ("company", "other customers", "upstream market", "outside suppliers")


def case_problems(
    settings: Settings, net: Any | None, unread: Collection[str]
) -> Iterator[Finding]:
    """Everything that makes the case unusable. `net` is None if the grid could not be read."""
    known = {what: names for what, names in _known(settings, net).items() if what not in unread}
    if "shapes" in unread:
        del known["shape"]
    yield from _references(settings, known)
    yield from _duplicates(settings)
    yield from _units(settings)
    yield from _sites(settings)
    yield from _heat(settings)
    yield from _microgrids(settings)
    if net is not None:
        yield from _grid(net)
        yield from _grid_attributes(settings, net, known)
        yield from _routes(settings, net)
        yield from _generation(settings, net, known)


def measure_problems(case: Case) -> Iterator[Finding]:
    """Listed grid measures that no plan could build, in a case with no other problem."""
    for key, table, position, column in listed_measures(case):
        try:
            option(case, key)
        except InputError as error:
            place = next(iter(type(getattr(case.settings, table)[position]).model_fields))
            for each in error.problems:
                field = column if each.field == "type" else place
                yield Finding(table, position, field, each.message, each.remedy)


def shapes_in_use(settings: Settings, net: Any, profiles: Profiles) -> list[str]:
    """Names of the shapes that loads, generators, heat customers and microgrids follow."""
    loads = map(str, load_columns(net, settings, profiles)["shape"])
    generators = set(generator_columns(net, profiles)["shape"]) - set(weather_models(settings))
    heat = [row.shape for row in settings.heat_customers]
    on_site = [row.heat_shape for row in settings.microgrids]
    return sorted({*loads, *generators, *heat, *on_site})


def _known(settings: Settings, net: Any | None) -> dict[str, Collection[Any]]:
    """The valid names or indices for each kind of reference."""
    known: dict[str, Collection[Any]] = {
        section: getattr(settings, section)
        for section in ("technology", "pipe", "conductor", "transformer", "switch", "damage")
    }
    known["shape"] = [*STANDARD_SHAPES, *settings.shapes]
    known["microgrids"] = [row.name for row in settings.microgrids]
    if net is not None:
        known |= {table: set(net[table].index) for table in ("bus", "line", "trafo")}
        known["load bus"] = {bus for table in LOAD_TABLES for bus in net[table].bus}
    return known


def _unknown(what: str, value: Any, names: Collection[Any]) -> tuple[str, str]:
    """The message and remedy for a reference that is not among `names`."""
    if isinstance(value, int):
        close = sorted(names, key=lambda index: abs(index - value))[:3]
        listed = ", ".join(map(str, close)) or "none"
        return f"The grid has no {what} {value}", f"Use a pandapower index; nearest: {listed}."
    label = {"microgrids": "microgrid", "damage": "damage function"}.get(what, what)
    return f"There is no {label} {value!r}", nearest(str(value), names)


def _references(settings: Settings, known: dict[str, Collection[Any]]) -> Iterator[Finding]:
    for table, columns in _REFERENCES.items():
        for position, row in enumerate(getattr(settings, table)):
            for column, what in columns.items():
                cell = getattr(row, column)
                for value in cell if isinstance(cell, tuple) else [cell]:
                    if value is not None and what in known and value not in known[what]:
                        yield Finding(table, position, column, *_unknown(what, value, known[what]))
    for key, value, what in (
        ("grid.load_shape", settings.grid.load_shape, "shape"),
        ("reliability.sector", settings.reliability.sector, "damage"),
    ):
        if what in known and value not in known[what]:
            yield Finding("", 0, key, *_unknown(what, value, known[what]))


def _duplicates(settings: Settings) -> Iterator[Finding]:
    for table, column in (*_UNIQUE.items(), ("microgrids", "bus")):
        seen = {row.name for row in settings.feeders} if table == "ties" else set()
        for position, row in enumerate(getattr(settings, table)):
            if (value := getattr(row, column)) in seen:
                remedy = f"Give each row its own {column}."
                yield Finding(table, position, column, f"{value!r} is used twice", remedy)
            seen.add(value)


def _connections(
    settings: Settings, table: str, position: int, name: str, row: Any
) -> Iterator[Finding]:
    technology = settings.technology.get(name)
    if technology is None:
        return
    for needed, column in ((technology.on_grid, "bus"), (technology.needs_heat_node, "heat_node")):
        if needed and getattr(row, column) is None:
            yield Finding(table, position, column, f"{name} needs a {column}", "Fill it in.")


def _units(settings: Settings) -> Iterator[Finding]:
    microgrid_bus = {row.name: row.bus for row in settings.microgrids}
    for position, unit in enumerate(settings.units):
        if set(unit.name) & set(":@#,"):
            remedy = "Rename it: : @ # and , have a meaning in outages and plans."
            yield Finding("units", position, "name", f"{unit.name!r} is not allowed", remedy)
        if unit.owner is None:
            yield from _connections(settings, "units", position, unit.type, unit)
        elif unit.bus not in (None, microgrid_bus.get(unit.owner, unit.bus)) or unit.heat_node:
            message = "A microgrid's unit stands inside the microgrid"
            yield Finding("units", position, "owner", message, "Leave bus and heat_node empty.")
    for name, technology in settings.technology.items():
        if technology.grid_forming and not technology.can_form_grid:
            key = f"technology.{name}.grid_forming"
            yield Finding("", 0, key, f"A {technology.kind} cannot hold an island", "Remove it.")


def _sites(settings: Settings) -> Iterator[Finding]:
    places: dict[tuple[str, str], Any] = {}
    offered = set()
    for position, site in enumerate(settings.sites):
        for column in ("bus", "heat_node"):
            value = getattr(site, column)
            if value is not None and places.setdefault((site.name, column), value) != value:
                message = f"An earlier row puts {site.name!r} elsewhere"
                yield Finding("sites", position, column, message, "Give this site its own name.")
        for name in site.types:
            yield from _connections(settings, "sites", position, name, site)
            if (site.name, name) in offered:
                message = f"{name} is listed twice for {site.name!r}"
                yield Finding("sites", position, "types", message, "Keep one of them.")
            offered.add((site.name, name))


def _heat(settings: Settings) -> Iterator[Finding]:
    for position, pipe in enumerate(settings.heat_pipes):
        if pipe.from_node == pipe.to_node:
            yield Finding("heat_pipes", position, "to_node", "Both ends are equal", "Correct one.")
    for position, row in enumerate(settings.heat_customers):
        if (row.peak_mw is None) == (row.annual_mwh is None):
            remedy = "Give either peak_mw or annual_mwh."
            yield Finding("heat_customers", position, "peak_mw", "The demand is unclear", remedy)
    names = [unit.name for unit in settings.units]
    names += [f"{name}@{site.name}" for site in settings.sites for name in site.types]
    for name in settings.heat.balancing:
        if name not in names:
            yield Finding("", 0, "heat.balancing", *_unknown("unit", name, names))


def _microgrids(settings: Settings) -> Iterator[Finding]:
    microgrid_bus = {row.name: row.bus for row in settings.microgrids}
    remedy = "Name another bus."
    for position, row in enumerate(settings.microgrids):
        if row.bus in row.buyers:
            yield Finding("microgrids", position, "buyers", "It cannot sell to itself", remedy)
        if row.name in _ACCOUNT_NAMES:
            yield Finding("microgrids", position, "name", "This names an account", "Rename it.")
    for position, contract in enumerate(settings.contracts):
        if microgrid_bus.get(contract.seller) == contract.buyer_bus:
            yield Finding("contracts", position, "buyer_bus", "This is the seller's bus", remedy)


def _grid(net: Any) -> Iterator[Finding]:
    slack_gens = net.gen.slack.astype(bool) & net.gen.in_service.astype(bool)
    if not (net.ext_grid.in_service.any() or slack_gens.any()):
        remedy = "Add one with pandapower.create_ext_grid."
        yield Finding("grid", 0, "ext_grid", "The grid has no supply point", remedy)
    for table, columns in _RELIABILITY_COLUMNS.items():
        for column in columns:
            values = pd.to_numeric(filled(net[table], column, 1), errors="coerce")
            for index in values.index[~(np.isfinite(values) & (values >= 0))]:
                message = f"{table} {index} has {net[table][column][index]!r}"
                yield Finding("grid", 0, f"{table}.{column}", message, "Give a number, 0 or more.")


def _grid_attributes(
    settings: Settings, net: Any, known: dict[str, Collection[Any]]
) -> Iterator[Finding]:
    """The columns that name a shape or a sector, or say yes or no."""
    named = [(table, "shape", "shape") for table in (*LOAD_TABLES, *GENERATOR_TABLES)]
    named += [(table, "sector", "damage") for table in LOAD_TABLES]
    for table, column, what in (each for each in named if each[2] in known):
        valid = [*known[what], *(weather_models(settings) if table in GENERATOR_TABLES else ())]
        for value in dict.fromkeys(map(str, filled(net[table], column, ""))):
            if value and value not in valid:
                yield Finding("grid", 0, f"{table}.{column}", *_unknown(what, value, valid))
    for table in LOAD_TABLES:
        for index, cell in filled(net[table], "critical", False).items():
            if parse_yes_no(cell) is None:
                message, remedy = f"{table} {index} has {str(cell)[:40]!r}", "Write yes or no."
                yield Finding("grid", 0, f"{table}.critical", message, remedy)


def grid_numbers(net: Any) -> Iterator[Finding]:
    """Cells that a power flow needs as numbers, but that are text, missing or wrongly negative."""
    for table in _FLOW_TABLES:
        for column, cells in net[table].items():
            if not str(column).endswith(_NUMBER_ENDINGS) or column in _RELIABILITY_COLUMNS.get(
                table, ()
            ):
                continue
            values = pd.to_numeric(cells.astype(object), errors="coerce").astype(float)
            wrong = ~np.isfinite(values) & cells.map(lambda cell: isinstance(cell, str))
            if column in _NEEDED.get(table, ()):
                wrong |= ~np.isfinite(values)
            if column in _NEVER_NEGATIVE:
                wrong |= values < 0
            remedy = "Give a number, 0 or more." if column in _NEVER_NEGATIVE else "Give a number."
            for index, cell in cells[wrong].items():
                message = f"{table} {index} has {str(cell)[:40]!r}"
                yield Finding("grid", 0, f"{table}.{column}", message, remedy)


def _generation(
    settings: Settings, net: Any, known: dict[str, Collection[Any]]
) -> Iterator[Finding]:
    if not settings.generation:
        return
    shapes = [*weather_models(settings), *known.get("shape", ())]
    generators, seen = elements(net, GENERATOR_TABLES), set()
    for position, row in enumerate(settings.generation):
        if (row.bus, row.shape) in seen:
            message = f"An earlier row has the same bus, {row.bus}, and the same shape"
            yield Finding("generation", position, "bus", message, "Add them up in one row.")
        seen.add((row.bus, row.shape))
        if row.shape is None:
            if row.bus in known["bus"] and not generating_at(generators, row.bus).any():
                message = f"The grid has no generator with power at bus {row.bus}"
                remedy = "Give a shape, such as pv, to add one."
                yield Finding("generation", position, "shape", message, remedy)
        elif "shape" in known and row.shape not in shapes:
            yield Finding("generation", position, "shape", *_unknown("shape", row.shape, shapes))


def _routes(settings: Settings, net: Any) -> Iterator[Finding]:
    vn_kv = net.bus.vn_kv
    for table in ("feeders", "ties"):
        for position, route in enumerate(getattr(settings, table)):
            ends_kv = [vn_kv[bus] for bus in (route.from_bus, route.to_bus) if bus in vn_kv]
            if route.from_bus == route.to_bus or len(set(ends_kv)) > 1:
                remedy = "Join two different buses of one voltage."
                yield Finding(table, position, "to_bus", "A line cannot join these buses", remedy)
    for position, row in enumerate(settings.substations):
        hv_kv = row.hv_kv if row.hv_bus is None else vn_kv.get(row.hv_bus, np.inf)
        if row.bus in vn_kv and hv_kv <= vn_kv[row.bus]:
            column = "hv_kv" if row.hv_bus is None else "hv_bus"
            message = f"Its supply has {hv_kv:g} kV, and its busbar {vn_kv[row.bus]:g} kV"
            yield Finding(
                "substations", position, column, message, "Feed it from a higher voltage."
            )
    for position, site in enumerate(settings.switch_sites):
        if site.bus is not None and site.line in net.line.index:
            ends = net.line.loc[site.line, ["from_bus", "to_bus"]].tolist()
            if site.bus not in ends:
                message = f"Line {site.line} does not end at bus {site.bus}"
                yield Finding(
                    "switch_sites", position, "bus", message, "Use {} or {}.".format(*ends)
                )
