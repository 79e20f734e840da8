"""What can be built in a case, and what it costs."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from dcnep.model.case import Case
from dcnep.model.errors import InputError, Problem, nearest
from dcnep.model.grid.feeding import feeding
from dcnep.model.grid.lines import BranchEnd, end_to_open, switches_at
from dcnep.model.grid.transformers import voltage_target
from dcnep.model.money import growth
from dcnep.model.plan import Key
from dcnep.model.tables import Substation, SwitchSite
from dcnep.model.technology import Conductor, SwitchType, TransformerSize, within

_T = TypeVar("_T")
_Fitting = TypeVar("_Fitting", Conductor, SwitchType)
CONNECTION_TYPE = "substation"
DLC_TYPE = "contract"
MOVES_TO = ">"
"""In an open point's location, as in `line:31>line:5`: it closes the one and opens the other."""


class Purchase(NamedTuple):
    capex_eur: float
    lifetime_yr: int


@dataclass(frozen=True)
class Option:
    """The costs and lifetime of one module, DLC block or network element that can be built."""

    key: Key
    capex_eur: float
    lifetime_yr: int
    fixed_eur_per_yr: float = 0.0
    single: bool = True
    """Whether its location has room for only one option of this kind."""
    site: Purchase | None = None
    """The part of `capex_eur` that has a lifetime of its own."""

    @property
    def purchases(self) -> tuple[Purchase, ...]:
        if self.site is None:
            return (Purchase(self.capex_eur, self.lifetime_yr),)
        return Purchase(self.capex_eur - self.site.capex_eur, self.lifetime_yr), self.site


class OpenPointMove(NamedTuple):
    """Its places are `line:N`, a bus coupler `switch:N`, or a route's name."""

    closes: str | None
    opens: str
    end: BranchEnd | None
    """Where it is opened, if `opens` is a line."""
    needs_switch: bool

    @property
    def location(self) -> str:
        opens = f"{self.opens}/bus:{self.end.bus}" if self.end else self.opens
        return f"{self.closes}{MOVES_TO}{opens}" if self.closes else opens


def option(case: Case, key: Key) -> Option:
    """Price anything that a plan may name, whether or not the planner would offer it.

    Raises InputError, naming the field, for a kind, type or location that the case does not know.
    """
    kinds = {technology.kind for technology in case.settings.technology.values()}
    pricing = _look_up({**dict.fromkeys(sorted(kinds), _unit), **_NETWORK}, key.kind, "kind")
    return pricing(case, key)


def unit_place(case: Case, location: str) -> tuple[int | None, str | None]:
    """The bus and heat node of a site's name, or of `bus:N`."""
    rows = [site for site in case.settings.sites if site.name == location]
    if rows:
        bus = next((site.bus for site in rows if site.bus is not None), None)
        return bus, next((site.heat_node for site in rows if site.heat_node), None)
    if location.startswith("bus:"):
        return element_index(case.net, "bus", location), None
    names = dict.fromkeys(site.name for site in case.settings.sites)
    remedy = f"{nearest(location, names)} A bus is written as bus:5."
    raise InputError(Problem(f"There is no site {location!r}", remedy, field="location"))


def element_index(net: Any, table: str, location: str) -> int:
    """The pandapower index in `line:7`, checked against the grid."""
    found = re.fullmatch(rf"{table}:(0|[1-9][0-9]{{0,17}})", location)
    if found and int(found[1]) in net[table].index:
        return int(found[1])
    return _look_up({f"{table}:{index}": int(index) for index in net[table].index}, location)


def switch_location(net: Any, site: SwitchSite) -> str:
    """The `location` of a switch site in a plan, such as `line:7/bus:6`."""
    bus = net.line.from_bus[site.line] if site.bus is None else site.bus
    return f"line:{site.line}/bus:{bus}"


def switch_place(net: Any, location: str) -> tuple[int, int]:
    """Line and bus of `line:7/bus:6`; `line:7` means its from_bus."""
    line_text, _, bus_text = location.partition("/")
    line = element_index(net, "line", line_text)
    ends = {f"bus:{bus}": int(bus) for bus in (net.line.from_bus[line], net.line.to_bus[line])}
    return line, _look_up(ends, bus_text or next(iter(ends)))


def transformer_place(case: Case, location: str) -> int | Substation:
    """The index in `trafo:0`, or the new substation of that name."""
    sites = {row.name: row for row in case.settings.substations}
    if location in sites or (sites and not location.startswith("trafo:")):
        return _look_up(sites, location)
    return element_index(case.net, "trafo", location)


def open_point(case: Case, location: str) -> OpenPointMove:
    """What `line:31>line:5` or `line:5` names. A line is opened at an end that has a switch."""
    routes = {row.name for row in (*case.settings.feeders, *case.settings.ties)}
    closes, _, opens = ("", "", location) if location in routes else location.rpartition(MOVES_TO)
    closed = _switching_place(case.net, routes, closes)[0] if closes else None
    opened, end = _switching_place(case.net, routes, opens)
    return OpenPointMove(
        closed, opened, end, end is not None and not len(switches_at(case.net, end))
    )


def _switching_place(net: Any, routes: set[str], text: str) -> tuple[str, BranchEnd | None]:
    if text in routes or ":" not in text:
        return _look_up({name: name for name in sorted(routes)}, text), None
    if text.startswith("switch:"):
        switch = net.switch.loc[element_index(net, "switch", text)]
        if switch.et == "b":
            return text, None
        if switch.et != "l":
            remedy = "Name a line, or a switch between two buses."
            raise InputError(Problem(f"{text} is a transformer's", remedy, field="location"))
        text = f"line:{switch.element}/bus:{switch.bus}"
    line, bus = switch_place(net, text)
    if not net.line.in_service.at[line]:
        remedy = "If it is a tie, put it in service in the grid file, with an open switch."
        raise InputError(Problem(f"Line {line} is out of service", remedy, field="location"))
    return f"line:{line}", BranchEnd(line, bus) if "/" in text else end_to_open(net, line, bus)


def horizon_heat_peak_kw(case: Case, customer: int) -> float:
    """A customer's highest peak over the horizon, which sizes its substation or local boiler."""
    factor = max(growth(case.settings.economics.heat_growth, case.years), 1)
    return float(1000 * case.heat_peak_mw[customer] * factor)


def element_table(element: str) -> str | None:
    """The pandapower table that an outage's element belongs to, if any."""
    found = re.fullmatch(r"(line|trafo|trafo3w|ext_grid):\d+", element)
    return found[1] if found else None


def _look_up(known: Mapping[str, _T], name: str, field: str = "location") -> _T:
    if name not in known:
        raise InputError(Problem(f"{name!r} is not known", nearest(name, known), field=field))
    return known[name]


def _named(rows: Iterable[Any], name: str) -> Any:
    return _look_up({row.name: row for row in rows}, name)


def _unit(case: Case, key: Key) -> Option:
    of_kind = {name: t for name, t in case.settings.technology.items() if t.kind == key.kind}
    technology = _look_up(of_kind, key.type, "type")
    bus, heat_node = unit_place(case, key.location)
    for needed, given, what in (
        (technology.on_grid, bus, "bus"),
        (technology.needs_heat_node, heat_node, "heat_node"),
    ):
        if needed and given is None:
            message = f"A {key.kind} needs a {what}, and {key.location!r} has none"
            raise InputError(Problem(message, "Name a site that has one.", field="location"))
    return Option(
        key, technology.capex_eur, technology.lifetime_yr, technology.fixed_om_eur_per_yr, False
    )


def _fitting(case: Case, types: Mapping[str, _Fitting], name: str, bus: int) -> _Fitting:
    """The catalogue entry, if it is made for the voltage of that bus."""
    entry, vn_kv = _look_up(types, name, "type"), float(case.net.bus.vn_kv.at[bus])
    if not within(entry.voltage_kv, vn_kv):
        others = [
            n for n, each in types.items() if each.voltage_kv and within(each.voltage_kv, vn_kv)
        ]
        raise _wrong_voltage(name, _range_text(entry.voltage_kv), f"{vn_kv:g}", others)
    return entry


def _fitting_transformer(case: Case, key: Key) -> TransformerSize:
    types, place = case.settings.transformer, transformer_place(case, key.location)
    size = _look_up(types, key.type, "type")
    if isinstance(place, int):
        buses = case.net.trafo.hv_bus.at[place], case.net.trafo.lv_bus.at[place]
    else:
        buses = case.substation_hv_bus(place), place.bus
    hv_kv, lv_kv = (float(case.net.bus.vn_kv.at[bus]) for bus in buses)
    if not size.suits(hv_kv, lv_kv):
        others = [name for name, each in types.items() if each.lv_kv and each.suits(hv_kv, lv_kv)]
        made_for = f"{_range_text(size.hv_kv)} / {_range_text(size.lv_kv)}"
        raise _wrong_voltage(key.type, made_for, f"{hv_kv:g} / {lv_kv:g}", others)
    if size.vk_percent is None and not isinstance(place, int):
        remedy = f"Give vk_percent and vkr_percent under [transformer.{key.type}]."
        message = f"{key.type} has no impedance, and a new substation has none to pass on"
        raise InputError(Problem(message, remedy, field="type"))
    return size


def _range_text(bounds_kv: tuple[float, float] | None) -> str:
    return " to ".join(f"{kv:g}" for kv in dict.fromkeys(bounds_kv or ())) or "any"


def _wrong_voltage(name: str, made_for: str, found: str, others: list[str]) -> InputError:
    remedy = f"Use one of {', '.join(others)}." if others else "Add a type for that voltage."
    message = f"{name} is for {made_for} kV, and this place has {found} kV"
    return InputError(Problem(message, remedy, field="type"))


def _feeder(case: Case, key: Key) -> Option:
    route = _named(case.settings.feeders, key.location)
    conductor = _fitting(case, case.settings.conductor, key.type, route.from_bus)
    return Option(key, conductor.capex_eur_per_km * route.length_km, conductor.lifetime_yr)


def _tie(case: Case, key: Key) -> Option:
    tie = _named(case.settings.ties, key.location)
    switch = _fitting(case, case.settings.switch, key.type, tie.from_bus)
    conductor = _fitting(case, case.settings.conductor, tie.conductor, tie.from_bus)
    capex_eur = conductor.capex_eur_per_km * tie.length_km + switch.capex_eur
    return Option(key, capex_eur, conductor.lifetime_yr)


def _line_and_conductor(case: Case, key: Key) -> tuple[int, Conductor]:
    line = element_index(case.net, "line", key.location)
    return line, _fitting(case, case.settings.conductor, key.type, case.net.line.from_bus.at[line])


def _conductor(case: Case, key: Key) -> Option:
    (line, conductor), lines = _line_and_conductor(case, key), case.net.line
    capex_eur = conductor.capex_eur_per_km * lines.length_km.at[line] * lines.parallel.at[line]
    return Option(key, float(capex_eur), conductor.lifetime_yr)


def _parallel_line(case: Case, key: Key) -> Option:
    line, conductor = _line_and_conductor(case, key)
    capex_eur = conductor.capex_eur_per_km * case.net.line.length_km.at[line]
    return Option(key, float(capex_eur), conductor.lifetime_yr)


def _split_feeder(case: Case, key: Key) -> Option:
    line, conductor = _line_and_conductor(case, key)
    capex_eur = conductor.capex_eur_per_km * feeding(case).path(line).length_km + conductor.bay_eur
    return Option(key, capex_eur, conductor.lifetime_yr)


def _transformer(case: Case, key: Key) -> Option:
    size, place = _fitting_transformer(case, key), transformer_place(case, key.location)
    parallel = case.net.trafo.parallel.at[place] if isinstance(place, int) else 1
    return Option(key, float(size.capex_eur * parallel), size.lifetime_yr)


def _second_transformer(case: Case, key: Key) -> Option:
    size, place = _fitting_transformer(case, key), transformer_place(case, key.location)
    if (
        isinstance(place, int)
        and (target := voltage_target(case.net, place))
        and target.side != "lv"
    ):
        message = f"{key.location} regulates its high side, which a second one cannot follow"
        raise InputError(Problem(message, "Replace it by a larger one.", field="location"))
    return Option(key, size.capex_eur + size.bay_eur, size.lifetime_yr)


def _substation(case: Case, key: Key) -> Option:
    row, size = _named(case.settings.substations, key.location), _fitting_transformer(case, key)
    site = Purchase(row.site_eur, row.site_lifetime_yr)
    return Option(key, size.capex_eur + row.site_eur, size.lifetime_yr, site=site)


def _switch(case: Case, key: Key) -> Option:
    line, bus = switch_place(case.net, key.location)
    switch = _fitting(case, case.settings.switch, key.type, bus)
    key = key._replace(location=f"line:{line}/bus:{bus}")
    return Option(key, switch.capex_eur, switch.lifetime_yr)


def _open_point(case: Case, key: Key) -> Option:
    point, types = open_point(case, key.location), case.settings.switch
    key = key._replace(location=point.location)
    if point.end and point.needs_switch:
        switch = _fitting(case, types, key.type, point.end.bus)
        return Option(key, switch.capex_eur, switch.lifetime_yr)
    return Option(key, 0.0, _look_up(types, key.type, "type").lifetime_yr)


def _pipe(case: Case, key: Key) -> Option:
    size = _look_up(case.settings.pipe, key.type, "type")
    length_m = _named(case.settings.heat_pipes, key.location).length_m
    return Option(key, size.capex_eur_per_m * length_m, size.lifetime_yr)


def _connection(case: Case, key: Key) -> Option:
    _look_up({CONNECTION_TYPE: None}, key.type, "type")
    rows, heat = case.settings.heat_customers, case.settings.heat
    unconnected = {row.name: i for i, row in enumerate(rows) if row.supply != "connected"}
    size_kw = horizon_heat_peak_kw(case, _look_up(unconnected, key.location))
    return Option(key, heat.connection_eur_per_kw * size_kw, heat.customer_lifetime_yr)


def _dlc(case: Case, key: Key) -> Option:
    _look_up({DLC_TYPE: None}, key.type, "type")
    _named(case.settings.microgrids, key.location)
    terms = case.settings.dlc
    return Option(key, 0.0, 1, 1000 * terms.block_mw * terms.capacity_eur_per_kw_yr, False)


_GRID: dict[str, Callable[[Case, Key], Option]] = {
    "feeder": _feeder,
    "tie": _tie,
    "conductor": _conductor,
    "parallel_line": _parallel_line,
    "split_feeder": _split_feeder,
    "transformer": _transformer,
    "second_transformer": _second_transformer,
    "substation": _substation,
    "switch": _switch,
    "open_point": _open_point,
}
_NETWORK = {**_GRID, "pipe": _pipe, "connection": _connection, "dlc": _dlc}
NETWORK_KINDS = frozenset(_NETWORK)
GRID_KINDS = frozenset(_GRID)
