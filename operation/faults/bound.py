"""A convex lower bound on the enumerated interruption cost and MWRI, for the planner's cuts."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.model.case import Case
from dcnep.model.plan import Key
from dcnep.model.system import Fleet, existing_fleets, planned_fleet
from dcnep.model.technology import Battery
from dcnep.operation.faults.bound_function import Items, Measure, Numbering, Shares, Term
from dcnep.operation.faults.bound_terms import Slice, Ways
from dcnep.operation.faults.bound_tree import ALWAYS, OptionTree, Sum
from dcnep.operation.faults.components import Component, grid_components
from dcnep.operation.faults.damage import DamageCurves
from dcnep.operation.faults.indices import zone_weights
from dcnep.operation.faults.levels import demand_levels, is_firm, usable_mwh

# Whole counts lie on many kinks. The slope just inside the box gives the strongest cut there
# (Magnanti and Wong 1981).
_NUDGE, _INSIDE = 1e-7, 0.1
_OWN_POWER = {"sgen": "p_mw", "gen": "p_mw", "storage": "p_mw", "ward": "ps_mw", "xward": "ps_mw"}


@dataclass(frozen=True)
class Bound:
    """Each figure is at least  value + gradient · (other counts − counts)  for any other plan."""

    ensc: float
    ensc_gradient: Floats
    mwri: float
    mwri_gradient: Floats


class _Faults(NamedTuple):
    """Faults with one effect. They happen where `applies` is 1 and `unless` is 0."""

    section: int
    repair_h: float
    applies: Sum
    unless: Sum


class _Branch(NamedTuple):
    """Loads that may be islanded together in one slice of time, and the term of each section."""

    top: int
    start_h: float
    end_h: float
    terms: tuple[tuple[int, int], ...]


class InterruptionBound:
    """Of one year, as a function of how many of each of the `keys` stand.

    It follows which loads can be supplied at each age of each fault, and leaves out the grid's
    limits. So at whole counts it never exceeds the enumeration, and equals it on a radial grid
    where no limit binds and no island runs.
    """

    def __init__(self, case: Case, year: int, keys: Sequence[Key]) -> None:
        self._case, self._keys = case, tuple(keys)
        self._tree = tree = OptionTree(case, keys)
        self._curves, self._zone_weights = DamageCurves(case), zone_weights(case, year)
        levels = demand_levels(case, year)
        self._mean_mw = levels.share @ np.maximum(levels.load_p_mw, 0)
        self._least_mw = levels.load_p_mw.min(axis=0)
        self._load_section = np.array([tree.bus_section[bus] for bus in case.loads.bus], np.intp)
        self._units = self._read_units(year)
        self._ages_h = self._read_ages()
        terms = Numbering[Term]()
        weights, branches = self._collect(terms)
        self._shares = Shares(list(terms), len(keys))
        capacities = [self._capacity_mw(branch) for branch in branches]
        self._capacities = np.array(capacities).reshape(len(branches), len(keys) + 1)
        items = [self._items(branch, rate) for branch, rate in branches.items()]
        self._measures = [Measure(weights[k], [pair[k] for pair in items]) for k in (0, 1)]

    def evaluate(self, counts: Floats) -> Bound:
        """`counts` may be fractions. Those of rivals for one place add up to at most 1."""
        nudge = _NUDGE * (_INSIDE - np.asarray(counts, dtype=float))
        point = self._shares.at(counts + nudge)
        capacity_mw = self._capacities @ np.append(counts + nudge, 1)
        found = []
        for measure in self._measures:
            value, on_r, on_q, on_capacity = measure.at(point, capacity_mw)
            slope = self._shares.gradient(point, on_r, on_q) + (on_capacity @ self._capacities)[:-1]
            found.append((value - float(slope @ nudge), slope))
        (ensc, ensc_slope), (indices, indices_slope) = found
        weight = self._case.settings.reliability.ensc_weight
        return Bound(ensc, ensc_slope, indices + weight * ensc, indices_slope + weight * ensc_slope)

    def _read_units(self, year: int) -> list[tuple[Fleet, int]]:
        """The firm units with the position of their key; the last position is the constant."""
        units = [(fleet, len(self._keys)) for fleet in existing_fleets(self._case, year)]
        for number, key in enumerate(self._keys):
            if key.kind in ("chp", "battery"):
                units.append((planned_fleet(self._case, key, 1), number))
        return [(fleet, number) for fleet, number in units if is_firm(fleet)]

    def _read_ages(self) -> list[float]:
        """Every age of a fault at which something can change."""
        settings, tree = self._case.settings, self._tree
        devices = [*tree.above.values(), *(link.variants for link in tree.links)]
        ages_h = {0.0, *(variant.switching_h for variants in devices for variant in variants)}
        if self._units:
            ages_h |= {settings.reliability.island_start_h, settings.reliability.switching_h}
            ages_h |= {settings.dlc.max_call_h} if settings.microgrids else set()
        return sorted(ages_h)

    def _fault_rates(self) -> dict[_Faults, float]:
        tree = self._tree
        conductors = defaultdict(list)
        for number, key in enumerate(self._keys):
            if key.kind == "conductor":
                conductors[key.location].append((1 << number, key.type))
        rates: dict[_Faults, float] = defaultdict(float)
        for part in grid_components(tree.net):
            section = tree.layout.section[part.element]
            if section in tree.parent and part.element not in tree.layout.standby:
                opened = tree.opened_by.get(part.element, 0)
                for rate, repair_h, applies, unless in self._kinds(part, conductors[part.element]):
                    if rate > 0:
                        rates[_Faults(section, repair_h, applies, unless | opened)] += rate
        return rates

    def _kinds(
        self, part: Component, conductors: list[tuple[Sum, str]]
    ) -> Iterator[tuple[float, float, Sum, Sum]]:
        """A line's faults with each conductor. What all have in common is kept as one term."""
        kinds = [(part.failure_rate_per_yr, part.repair_h, ALWAYS, sum(s for s, _ in conductors))]
        for stands, name in conductors:
            new = self._case.settings.conductor[name]
            rate = part.failure_rate_per_yr
            if new.failure_rate_per_km_yr is not None:
                rate = (
                    new.failure_rate_per_km_yr
                    * self._tree.net.line.length_km[int(part.element[5:])]
                )
            kinds.append((rate, new.repair_h or part.repair_h, stands, 0))
        common = min(rate for rate, *_ in kinds) * all(kind[1] == part.repair_h for kind in kinds)
        yield common, part.repair_h, ALWAYS, 0
        for rate, repair_h, applies, unless in kinds:
            yield rate - common, repair_h, applies, unless

    def _collect(self, terms: Numbering[Term]) -> tuple[Floats, dict[_Branch, float]]:
        """The weights [measure, term], and the rate of faults that each branch meets."""
        by_section = defaultdict(list)
        for faults, rate in self._fault_rates().items():
            by_section[faults.section].append((faults, rate))
        loaded = set(self._load_section.tolist())
        weights: list[dict[int, float]] = [defaultdict(float), defaultdict(float)]
        branches: dict[_Branch, float] = defaultdict(float)
        for start_h, next_h in zip(self._ages_h, [*self._ages_h[1:], np.inf], strict=True):
            view = Slice(self._tree, start_h, self._formers(start_h))
            for section, rated in by_section.items():
                supplies = [each for each in view.supplies(section) if each[1] in loaded]
                for faults, rate in (each for each in rated if each[0].repair_h > start_h):
                    end_h = min(next_h, faults.repair_h)
                    cost, indices = self._by_section(start_h, end_h)
                    members = defaultdict(list)
                    for top, cut, supply in supplies:
                        shielded = supply._replace(above=supply.above | faults.unless)
                        term = terms[Term(faults.applies, shielded)]
                        weights[0][term] += rate * cost[cut]
                        weights[1][term] += rate * indices[cut]
                        if top is not None and Ways() not in supply.island:
                            members[top].append((cut, term))
                    for top, pairs in members.items():
                        branches[_Branch(top, start_h, end_h, tuple(pairs))] += rate
        return np.array([list(each.values()) for each in weights]), branches

    def _formers(self, age_h: float) -> list[tuple[int, Sum]]:
        if age_h + 1e-9 < self._case.settings.reliability.island_start_h:
            return []
        return [
            (section, ALWAYS if number == len(self._keys) else 1 << number)
            for fleet, number in self._units
            if fleet.technology.grid_forming
            and (section := self._tree.bus_section[fleet.bus]) in self._tree.parent
        ]

    def _index_weights(self, start_h: float, end_h: float) -> Floats:
        """By load: what being out for this time adds to SAIFI and SAIDI, as MWRI weighs them."""
        terms = self._case.settings.reliability
        weight = terms.saidi_weight * (end_h - start_h) + terms.saifi_weight * (start_h == 0)
        return weight * self._zone_weights

    def _by_section(self, start_h: float, end_h: float) -> list[list[float]]:
        cost_eur = self._mean_mw * self._curves.eur_per_mw(start_h, end_h)
        by_load = (cost_eur, self._index_weights(start_h, end_h))
        return [np.bincount(self._load_section, each).tolist() for each in by_load]

    def _items(self, branch: _Branch, rate: float) -> tuple[Items, Items]:
        """A load that an island leaves out may have had supply before, so its damage may be that
        of a younger interruption. The least of these is charged.
        """
        term_of = np.full(self._tree.layout.size, -1)
        sections, terms = zip(*branch.terms, strict=True)
        term_of[list(sections)] = terms
        term = term_of[self._load_section]
        here, (_, start_h, end_h, _) = term >= 0, branch
        since_h = (age_h for age_h in self._ages_h if age_h <= start_h)
        damage = np.min([self._curves.eur_per_mw(start_h - h, end_h - h) for h in since_h], axis=0)
        indices = self._index_weights(start_h, end_h)
        return (
            _pooled(term[here], self._mean_mw[here], rate * (damage * self._mean_mw)[here], 16),
            _pooled(term[here], self._least_mw[here], rate * indices[here], 2),
        )

    def _capacity_mw(self, branch: _Branch) -> Floats:
        """The most load that islands in a branch can carry, by key and then the constant."""
        case, tree, length_h = self._case, self._tree, branch.end_h - branch.start_h
        settings, row = case.settings, np.zeros(len(self._keys) + 1)

        def inside(bus: Any) -> bool:
            section = tree.bus_section[bus]
            return section in tree.parent and tree.below(section, branch.top)

        for fleet, number in self._units:
            module = fleet.technology
            lasting_mw = usable_mwh(module) / length_h if isinstance(module, Battery) else np.inf
            row[number] += inside(fleet.bus) * fleet.count * min(module.size_mw, lasting_mw)
        if branch.start_h < settings.dlc.max_call_h:
            homes = {each.name: each.dlc_mw for each in settings.microgrids if inside(each.bus)}
            row[-1] += sum(homes.values())
            blocks = [key.kind == "dlc" and key.location in homes for key in self._keys]
            row[:-1] += settings.dlc.block_mw * np.array(blocks)
        row[-1] += sum(p_mw for bus, p_mw in self._own_power_mw if inside(bus))
        return row * self._load_per_mw

    @cached_property
    def _own_power_mw(self) -> list[tuple[int, float]]:
        """The most that the grid's own generators, stores, wards and loads feed in, by bus."""
        found = list(zip(self._case.loads.bus, -self._least_mw, strict=True))
        for name, column in _OWN_POWER.items():
            table = self._tree.net[name]
            p_mw = table[column].abs() * table.get("scaling", 1) * table.in_service
            found += zip(table.bus, p_mw, strict=True)
        return [(bus, p_mw) for bus, p_mw in found if p_mw > 0]

    @cached_property
    def _load_per_mw(self) -> float:
        """Loads that depend on the voltage draw less than they demand, where it is low."""
        depends = self._tree.net.load.filter(like="const_").to_numpy(float).any()
        return 1 / max(self._case.settings.grid.vm_min_pu, 0.5) ** 2 if depends else 1.0


def _pooled(term: Ints, load_mw: Floats, value: Floats, classes_per_octave: int) -> Items:
    """Loads with one term and a like value per MW become one item, at the best of those values."""
    per_mw = value / np.maximum(load_mw, 1e-9)
    like = np.floor(classes_per_octave * np.log2(np.maximum(per_mw, 1e-30))).astype(np.intp)
    _, first, pool = np.unique(term * 2**14 + like + 2**13, return_index=True, return_inverse=True)
    best = np.full(len(first), 1e-30)
    np.maximum.at(best, pool, per_mw)
    order = np.argsort(-best, kind="stable")
    return Items(term[first][order], (np.bincount(pool, value) / best)[order], best[order])
