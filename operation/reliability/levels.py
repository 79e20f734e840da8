"""A year's demand as a few levels, and the resources that can be counted on in each."""

import copy
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import networkx as nx
import numpy as np

from dcnep.model.arrays import Bools, Floats, Ints, ratio
from dcnep.model.case import Case
from dcnep.model.conditions import Conditions, conditions, year_in_parts
from dcnep.model.system import System, Unit
from dcnep.model.technology import KINDS, Chp, Store
from dcnep.operation.restoration.actions import ReliefResources
from dcnep.operation.restoration.recall import digest
from dcnep.physics.feed_in import FeedIn, feed_in

FIRM_KINDS = frozenset(name for name, kind in KINDS.items() if kind.firm_power)
"""The kinds of unit whose power is counted on in a fault."""
_HEAT_LEVELS = 40


@dataclass(frozen=True)
class LoadLevels:
    """Each level is the mean over a class of hours, so every load keeps its yearly energy."""

    share: Floats
    """Of the year."""
    load_p_mw: Floats
    load_q_mvar: Floats
    heat_demand_mw: Floats
    generator_p_mw: Floats
    generator_q_mvar: Floats
    """What the grid file's generators can be counted on for."""


@dataclass(frozen=True)
class HeatLevels:
    """Like `LoadLevels`. They need no power flow, so there are more of them."""

    share: Floats
    demand_mw: Floats
    """[level, heat customer]"""


def _classes(total_mw: Floats, count: int) -> list[Ints]:
    """The k highest of n classes hold (k / n)³ of the hours, since limits bind near the peak."""
    cuts = np.ceil(len(total_mw) * (np.arange(1, count) / count) ** 3).astype(int)
    return [each for each in np.split(np.argsort(-total_mw, kind="stable"), cuts) if len(each)]


def heat_levels(case: Case, year: int) -> HeatLevels:
    """Hours are classed by total heat demand, the highest first."""
    demand_mw = np.vstack([part.heat_demand_mw for part in year_in_parts(case, year)])
    classes = _classes(demand_mw.sum(axis=1), _HEAT_LEVELS)
    share = np.array([len(hours) / case.hours for hours in classes])
    return HeatLevels(share, np.array([demand_mw[hours].mean(axis=0) for hours in classes]))


def demand_levels(case: Case, year: int) -> LoadLevels:
    """Hours are classed by total electric demand, the highest first."""
    first, total_mw, constant = _demand(conditions(case, year, np.zeros(1, np.intp))), [], True
    for part in year_in_parts(case, year):
        total_mw.append(part.load_p_mw.sum(axis=1))
        constant = constant and bool((_demand(part) == first).all())
    count = 1 if constant else case.settings.reliability.load_levels
    classes, level = _classes(np.concatenate(total_mw), count), np.zeros(case.hours, dtype=np.intp)
    for number, hours in enumerate(classes):
        level[hours] = number
    in_level = level == np.arange(len(classes))[:, None]
    weight = in_level / in_level.sum(axis=1, keepdims=True)
    means: Any = 0.0
    start = None
    least_mw = np.full((len(classes), len(case.generators)), np.inf)
    for part in year_in_parts(case, year):
        fed = feed_in(case, part)
        hourly = np.hstack([_demand(part), fed.p_mw, fed.q_mvar])
        start = hourly[0] if start is None else start  # from which a constant differs by exactly 0
        means = means + weight[:, part.hour] @ (hourly - start)
        for own_mw, inside in zip(least_mw, in_level[:, part.hour], strict=True):
            np.minimum(own_mw, fed.p_mw[inside].min(axis=0, initial=np.inf), out=own_mw)
    loads, customers = len(case.loads.bus), len(case.settings.heat_customers)
    p_mw, q_mvar, heat_mw, fed_mw, fed_mvar = np.hsplit(
        means + start, np.cumsum([loads, loads, customers, len(case.generators)])
    )
    firm = _firm_feed_in(FeedIn(fed_mw, fed_mvar), least_mw)
    return LoadLevels(in_level.mean(axis=1), p_mw, q_mvar, heat_mw, firm.p_mw, firm.q_mvar)


def _demand(hours: Conditions) -> Floats:
    return np.hstack([hours.load_p_mw, hours.load_q_mvar, hours.heat_demand_mw])


def _firm_feed_in(mean: FeedIn, least_mw: Floats) -> FeedIn:
    """By level: the least that each generator gives, but a store's mean intake."""
    p_mw = np.maximum(least_mw, np.minimum(mean.p_mw, 0))
    scaled_mvar = mean.q_mvar * ratio(p_mw, mean.p_mw)
    return FeedIn(p_mw, np.where(np.abs(mean.p_mw) < 1e-12, mean.q_mvar, scaled_mvar))


def heat_networks(system: System, broken: str | None = None) -> dict[str, int]:
    """For each heat node, the number of its connected network without the pipe `broken`."""
    graph = nx.Graph()
    graph.add_nodes_from(system.case.heat_nodes)
    routes = (pipe.route for pipe in system.pipes if pipe.route.name != broken)
    graph.add_edges_from((route.from_node, route.to_node) for route in routes)
    return {node: n for n, nodes in enumerate(nx.connected_components(graph)) for node in nodes}


def heat_demand_mw(system: System, customer_mw: Floats, networks: dict[str, int]) -> Floats:
    """[level, network], from [level, heat customer]."""
    homes = np.array([networks[row.node] for row in system.case.settings.heat_customers])
    members = homes[:, None] == np.arange(max(networks.values(), default=-1) + 1)
    return np.asarray(np.where(system.connected, customer_mw, 0.0) @ members)


def _is_firm(unit: Unit) -> bool:
    """Whether the enumeration counts on it. A microgrid keeps its stores to itself."""
    private_store = bool(unit.owner) and isinstance(unit.technology, Store)
    return unit.bus is not None and unit.technology.firm_power and not private_store


def _usable_mwh(store: Store) -> float:
    """What one half-full module delivers."""
    return 0.5 * store.energy_mwh * store.one_way


class FirmResources:
    """CHP units, half-full batteries and DLC at each level. Sun and wind are not counted on."""

    def __init__(self, system: System, levels: LoadLevels, bus_position: dict[int, int]) -> None:
        self._system, self._levels = system, levels
        self.units = list(filter(_is_firm, system.units))
        self.energy_mwh = np.array([_energy_mwh(unit) for unit in self.units])
        self.resources = self._resources(bus_position)
        self._heat_led = [n for n, unit in enumerate(self.units) if _needs_heat_load(unit)]
        networks = heat_networks(system) if self._heat_led else {}
        self._network = [networks[self.units[n].heat_node or ""] for n in self._heat_led]
        customer_mw = levels.heat_demand_mw
        self._heat_mw = heat_demand_mw(system, customer_mw, networks) if networks else np.zeros(0)

    def high_mw(self, first: Bools) -> Floats:
        """[level, resource]. Units that cannot dump heat share their network's demand for it.

        Those marked `first` take theirs before the others.
        """
        high_mw = self.resources.high_mw.copy()
        for network in set(self._network):
            left_mw = self._heat_mw[:, network]
            members = [
                n for n, k in zip(self._heat_led, self._network, strict=True) if k == network
            ]
            for turn in ([n for n in members if first[n]], [n for n in members if not first[n]]):
                most_mw = sum(
                    self.units[n].count * self.units[n].technology.heat_max_mw for n in turn
                )
                share = np.minimum(ratio(left_mw, most_mw), 1)
                for n in turn:
                    high_mw[:, n] = _power_for_heat_mw(self.units[n], share)
                left_mw = np.maximum(left_mw - most_mw, 0)
        return np.where(high_mw >= self.resources.min_running_mw - 1e-9, high_mw, 0.0)

    def _resources(self, bus_position: dict[int, int]) -> ReliefResources:
        levels, units, settings = self._levels, self.units, self._system.case.settings
        homes = np.array([each.bus for each in settings.microgrids], dtype=np.intp)
        own_mw = np.maximum(levels.load_p_mw, 0) @ (self._system.case.loads.bus[:, None] == homes)
        size_mw = np.array([unit.count * unit.technology.size_mw for unit in units])
        high_mw = np.tile(size_mw, (len(levels.share), 1))
        for number, microgrid in enumerate(settings.microgrids):
            if microgrid.export_limit_mw is not None:
                own = np.array([unit.owner == microgrid.name for unit in units], dtype=bool)
                most_mw = own_mw[:, [number]] + microgrid.export_limit_mw
                high_mw[:, own] *= np.minimum(ratio(most_mw, size_mw[own].sum()), 1)
        controllable_mw = own_mw * [each.controllable_share for each in settings.microgrids]
        contract_mw = np.where(settings.dlc.max_calls_per_yr > 0, self._system.dlc_mw, 0.0)
        modules = [unit.technology for unit in units]
        mva_per_mw = [1 / each.power_factor if each.grid_forming else 0.0 for each in modules]
        nobody: Ints = np.zeros(0, dtype=np.intp)
        return ReliefResources(
            load_p_mw=levels.load_p_mw,
            load_q_mvar=levels.load_q_mvar,
            bus=np.array([bus_position[unit.bus or 0] for unit in units], dtype=np.intp),
            p_mw=np.zeros_like(high_mw),
            low_mw=np.zeros_like(high_mw),
            high_mw=high_mw,
            q_per_p=np.array([module.q_per_p for module in modules]),
            cost_eur_per_mwh=np.isfinite(self.energy_mwh).astype(float),  # stores are spared
            forming_mva=size_mw * mva_per_mw,
            min_running_mw=np.array([module.min_running_mw for module in modules]),
            dlc_bus=np.array([bus_position[int(bus)] for bus in homes], dtype=np.intp),
            dlc_mw=np.zeros_like(own_mw),
            dlc_most_mw=np.minimum(contract_mw, controllable_mw),
            seller_bus=nobody,
            buyer_bus=nobody,
            trade_mw=np.zeros((len(levels.share), 0)),
            generator_bus=self._system.case.generators.bus,
            generator_p_mw=levels.generator_p_mw,
            generator_q_mvar=levels.generator_q_mvar,
        )

    @property
    def sharing_heat(self) -> list[Unit]:
        """The units whose power depends on what others of their heat network give."""
        pairs = zip(self._heat_led, self._network, strict=True)
        return [self.units[n] for n, network in pairs if self._network.count(network) > 1]

    def within(self, position: Ints, loads: Ints) -> "FirmResources":
        """Those of a part of the grid. `position` is each bus's there, or -1."""
        part, every = copy.copy(self), self.resources
        units, homes, generators = (
            np.flatnonzero(position[bus] >= 0)
            for bus in (every.bus, every.dlc_bus, every.generator_bus)
        )
        kept = {"load": loads, "dlc": homes, "generator": generators, "trade": slice(0)}
        kept |= {"seller": slice(0), "buyer": slice(0)}
        arrays = {
            name: values[..., kept.get(name.partition("_")[0], units)]
            for name, values in vars(every).items()
        }
        arrays |= {name: position[buses] for name, buses in arrays.items() if name.endswith("bus")}
        part.resources = ReliefResources(**arrays)
        part.units, part.energy_mwh = [self.units[n] for n in units], self.energy_mwh[units]
        led = [k for k, n in enumerate(self._heat_led) if n in units]
        part._heat_led = [int(np.searchsorted(units, self._heat_led[k])) for k in led]
        part._network = [self._network[k] for k in led]
        return part

    def key(self) -> Hashable:
        """Equal where faults meet the same demand and resources."""
        heat_mw = [self._heat_mw[:, network] for network in self._network]
        units = repr([(unit.name, unit.count, unit.heat_node) for unit in self.units])
        arrays = (self._levels.share, *vars(self.resources).values(), *heat_mw)
        return units, tuple(self._network), digest(*arrays)

    def without_stores(self) -> ReliefResources:
        """What can be kept up for any length of time."""
        high_mw = self.high_mw(np.zeros(len(self.units), dtype=bool))
        return replace(self.resources, high_mw=np.where(np.isinf(self.energy_mwh), high_mw, 0.0))


def _energy_mwh(unit: Unit) -> float:
    module = unit.technology
    return unit.count * _usable_mwh(module) if isinstance(module, Store) else np.inf


def _needs_heat_load(unit: Unit) -> bool:
    return unit.technology.heat_limits_power and unit.heat_node is not None


def _power_for_heat_mw(unit: Unit, share: Floats) -> Floats:
    """The most power with no more than this share of the unit's most heat.

    It is the best over the number of modules running, and over the edges of their region.
    """
    chp = unit.technology
    assert isinstance(chp, Chp)
    running = np.arange(1, unit.count + 1)[:, None]
    heat_mw = share * unit.count * chp.heat_max_mw / running
    best_mw = np.zeros(heat_mw.shape)
    for edge in zip(chp.corners, chp.corners[1:] + chp.corners[:1], strict=True):
        (p0, h0), (p1, h1) = sorted(edge, key=lambda corner: corner[1])
        along = np.clip((heat_mw - h0) / (h1 - h0), 0, 1) if h1 > h0 else 1.0
        on_edge_mw = np.maximum(p0, p0 + along * (p1 - p0))
        best_mw = np.maximum(best_mw, np.where(heat_mw >= h0, on_edge_mw, 0.0))
    return np.asarray((best_mw * running).max(axis=0))
