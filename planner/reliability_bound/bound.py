"""A convex lower bound on the enumerated interruption cost and MWRI, for the planner's cuts."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dcnep.model.arrays import Floats, Ints
from dcnep.model.case import Case
from dcnep.model.grid.feeding import feeding
from dcnep.model.options import element_index
from dcnep.model.plan import Key
from dcnep.operation.reliability.components import Component, grid_components
from dcnep.operation.reliability.indices import zone_weights
from dcnep.operation.reliability.levels import demand_levels
from dcnep.operation.restoration.damage import DamageCurves
from dcnep.planner.reliability_bound.function import Items, Measure, Numbering, Shares, Term
from dcnep.planner.reliability_bound.islands import carriers
from dcnep.planner.reliability_bound.terms import Slice, Supply, Ways
from dcnep.planner.reliability_bound.tree import ALWAYS, OptionTree, Sum

# Whole counts lie on many kinks. The slope just inside the box gives the strongest cut there
# (Magnanti and Wong 1981).
_NUDGE, _INSIDE = 1e-7, 0.1

_Supplies = dict[int, tuple[int | None, Supply]]
"""By section that a fault may cut off: the top of its branch, and its supply."""
_LineFaults = tuple[float, float, Sum, Sum]
"""A rate and a repair time, and then `applies` and `unless` as in `_FaultGroup`."""


@dataclass(frozen=True)
class Bound:
    """Each figure is at least  value + gradient · (other counts − counts)  for any other plan."""

    ensc: float
    ensc_gradient: Floats
    mwri: float
    mwri_gradient: Floats


class _FaultGroup(NamedTuple):
    """Faults with one effect. They happen where `applies` is 1 and `unless` is 0."""

    section: int
    repair_h: float
    applies: Sum
    unless: Sum


class _IslandBranch(NamedTuple):
    """Loads that may be islanded together in one slice of time, and the term of each section."""

    top: int
    start_h: float
    end_h: float
    island_until_h: float
    terms: tuple[tuple[int, int], ...]


class InterruptionBound:
    """Of one year, as a function of how many of each of the `keys` stand.

    It follows which loads can be supplied at each age of each fault, and leaves out the grid's
    limits. So at whole counts it never exceeds the enumeration. It equals it on a radial grid
    where no limit binds, no island runs and no tie leads only to another tie.
    """

    def __init__(
        self, case: Case, year: int, keys: Sequence[Key], settled: Iterable[Key] = ()
    ) -> None:
        self._case, self._keys = case, tuple(keys)
        self._tree = tree = OptionTree(case, keys, tuple(settled))
        self._curves, self._zone_weights = DamageCurves(case), zone_weights(case, year)
        levels = demand_levels(case, year)
        self._share, self._load_mw = levels.share, np.maximum(levels.load_p_mw, 0)
        self._mean_mw = self._share @ self._load_mw
        self._load_section = np.array([tree.bus_section[bus] for bus in case.loads.bus], np.intp)
        self._carriers = carriers(case, year, keys, tree, levels)
        self._ages_h = self._read_ages()
        terms = Numbering[Term]()
        weights, branches = self._collect(terms)
        self._shares = Shares(list(terms), len(keys))
        self._capacity_mw, self._lost_mw = self._capacities(list(branches), len(terms))
        self._capacity_back, self._lost_back = self._capacity_mw.T.tocsr(), self._lost_mw.T.tocsr()
        items = [pair for branch, rate in branches.items() for pair in self._items(branch, rate)]
        self._measures = [Measure(weights[k], [pair[k] for pair in items]) for k in (0, 1)]

    def evaluate(self, counts: Floats) -> Bound:
        """`counts` may be fractions. Those of rivals for one place add up to at most 1."""
        nudge = _NUDGE * (_INSIDE - np.asarray(counts, dtype=float))
        point = self._shares.at(counts + nudge)
        capacity_mw = self._capacity_mw @ np.append(counts + nudge, 1) - self._lost_mw @ point.q
        found = []
        for measure in self._measures:
            value, on_r, on_q, on_capacity = measure.at(point, capacity_mw)
            slope = self._shares.gradient(point, on_r, on_q - self._lost_back @ on_capacity)
            slope += (self._capacity_back @ on_capacity)[:-1]
            found.append((value - float(slope @ nudge), slope))
        (ensc, ensc_slope), (indices, indices_slope) = found
        weight = self._case.settings.reliability.ensc_weight
        return Bound(ensc, ensc_slope, indices + weight * ensc, indices_slope + weight * ensc_slope)

    def _read_ages(self) -> list[float]:
        """Every age of a fault at which something can change."""
        settings, tree = self._case.settings, self._tree
        devices = [*tree.above.values(), *(link.variants for link in tree.links)]
        ages_h = {0.0, *(variant.switching_h for variants in devices for variant in variants)}
        ages_h |= {link.closes_back_h for link in tree.links}
        if self._carriers:
            ages_h |= {settings.reliability.island_start_h, settings.reliability.switching_h}
            ages_h |= {each.until_h for each in self._carriers} - {np.inf}
        return sorted(ages_h)

    def _fault_rates(self) -> dict[_FaultGroup, float]:
        tree = self._tree
        conductors: dict[str, list[tuple[Sum, str]]] = defaultdict(list)
        beside: dict[str, list[tuple[Sum, str]]] = defaultdict(list)
        for number, key in enumerate(self._keys):
            if key.kind in ("conductor", "parallel_line"):
                at_place = conductors if key.kind == "conductor" else beside
                at_place[key.location].append((1 << number, key.type))
        rates: dict[_FaultGroup, float] = defaultdict(float)
        for part in grid_components(tree.net):
            section = tree.layout.section[part.element]
            if section in tree.parent and part.element not in tree.layout.standby:
                opened = tree.opened_by.get(part.element, 0)
                kinds = list(self._by_conductor(part, conductors[part.element]))
                for rate, repair_h, applies, unless in self._with_parallel(
                    part, kinds, beside[part.element]
                ):
                    if rate > 0:
                        rates[_FaultGroup(section, repair_h, applies, unless | opened)] += rate
        for faults, rate in self._feeder_faults():
            rates[faults] += rate
        return rates

    def _new_cable(self, name: str) -> tuple[float, float]:
        """Its faults per km and year, and its repair time."""
        new, defaults = self._case.settings.conductor[name], self._case.settings.reliability
        per_km = new.failure_rate_per_km_yr
        per_km = defaults.line_failure_rate_per_km_yr if per_km is None else per_km
        return per_km, new.repair_h or defaults.line_repair_h

    def _feeder_faults(self) -> Iterator[tuple[_FaultGroup, float]]:
        """A new feeder has no switch at its far end, so its faults are those of that section."""
        case, tree = self._case, self._tree
        routes = {row.name: row for row in case.settings.feeders}
        for number, key in enumerate(self._keys):
            if key.kind == "feeder":
                bus, length_km = routes[key.location].to_bus, routes[key.location].length_km
            elif key.kind == "split_feeder":
                path = feeding(case).path(element_index(case.net, "line", key.location))
                bus, length_km = path.downstream_bus, path.length_km
            else:
                continue
            if (section := tree.bus_section[bus]) in tree.parent:
                per_km, repair_h = self._new_cable(key.type)
                yield _FaultGroup(section, repair_h, 1 << number, 0), per_km * length_km

    def _with_parallel(
        self, part: Component, kinds: list[_LineFaults], beside: list[tuple[Sum, str]]
    ) -> list[_LineFaults]:
        """A second cable adds its faults. The pair's repair takes at least the lesser time."""
        for stands, name in beside:
            per_km, repair_h = self._new_cable(name)
            length_km = self._tree.net.line.length_km[int(part.element[5:])]
            kinds = [*kinds, (per_km * length_km, repair_h, stands, 0)]
        least_h = min(repair_h for _, repair_h, *_ in kinds)
        return [(each[0], least_h, *each[2:]) for each in kinds] if beside else kinds

    def _by_conductor(
        self, part: Component, conductors: list[tuple[Sum, str]]
    ) -> Iterator[_LineFaults]:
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
        same_repair = all(repair_h == part.repair_h for _, repair_h, *_ in kinds)
        common = min(rate for rate, *_ in kinds) if same_repair else 0.0
        yield common, part.repair_h, ALWAYS, 0
        for rate, repair_h, applies, unless in kinds:
            yield rate - common, repair_h, applies, unless

    def _collect(self, terms: Numbering[Term]) -> tuple[Floats, dict[_IslandBranch, float]]:
        """The weights [measure, term], and the rate of faults that each branch meets."""
        weights: list[dict[int, float]] = [defaultdict(float), defaultdict(float)]
        branches: dict[_IslandBranch, float] = defaultdict(float)
        for faults, rate, index, supplies in self._slices():
            start_h = self._ages_h[index]
            end_h = min([*self._ages_h[index + 1 : index + 2], faults.repair_h])
            cost, indices = self._by_section(start_h, end_h)
            members = defaultdict(list)
            for cut, (top, supply) in supplies[index].items():
                shielded = supply._replace(above=supply.above | faults.unless)
                term = terms[Term(faults.applies, shielded)]
                weights[0][term] += rate * cost[cut]
                weights[1][term] += rate * indices[cut]
                if top is not None and Ways() not in supply.island:
                    members[top].append((cut, term))
            for top, pairs in members.items():
                until_h = min(self._cut_off_until_h(supplies, index, pairs), faults.repair_h)
                branches[_IslandBranch(top, start_h, end_h, until_h, tuple(pairs))] += rate
        loaded = set(self._load_section.tolist())
        branches = {b: rate for b, rate in branches.items() if any(s in loaded for s, _ in b.terms)}
        return np.array([list(each.values()) for each in weights]), branches

    def _slices(self) -> Iterator[tuple[_FaultGroup, float, int, list[_Supplies]]]:
        """Each kind of fault, its rate, each slice before its repair, and all slices' supplies."""
        views = [Slice(self._tree, age_h, self._formers(age_h)) for age_h in self._ages_h]
        wanted = {*self._load_section.tolist(), *(each.section for each in self._carriers)}
        for section, rated in groupby(sorted(self._fault_rates().items()), lambda x: x[0].section):
            supplies = [
                {cut: (top, supply) for top, cut, supply in view.supplies(section) if cut in wanted}
                for view in views
            ]
            for faults, rate in rated:
                for index in range(bisect_left(self._ages_h, faults.repair_h)):
                    yield faults, rate, index, supplies

    def _cut_off_until_h(
        self, supplies: list[_Supplies], index: int, members: list[tuple[int, int]]
    ) -> float:
        """The first later age that offers one of these sections a new way to a supply point."""
        now = supplies[index]
        for age_h, later in zip(self._ages_h[index + 1 :], supplies[index + 1 :], strict=True):
            if any(s not in later or later[s][1][:2] != now[s][1][:2] for s, _ in members):
                return age_h
        return np.inf

    def _formers(self, age_h: float) -> list[tuple[int, Sum]]:
        if age_h + 1e-9 < self._case.settings.reliability.island_start_h:
            return []
        return [(each.section, each.stands) for each in self._carriers if each.forms]

    def _index_weights(self, start_h: float, end_h: float) -> Floats:
        """By load: what being out for this time adds to SAIFI and SAIDI, as MWRI weighs them."""
        terms = self._case.settings.reliability
        weight = terms.saidi_weight * (end_h - start_h)
        if start_h == 0:  # an interruption is counted once, when it begins
            weight += terms.saifi_weight
        return weight * self._zone_weights

    def _by_section(self, start_h: float, end_h: float) -> list[list[float]]:
        cost_eur = self._mean_mw * self._curves.eur_per_mw(start_h, end_h)
        by_load = (cost_eur, self._index_weights(start_h, end_h))
        size = self._tree.layout.size
        return [np.bincount(self._load_section, each, size).tolist() for each in by_load]

    def _items(self, branch: _IslandBranch, rate: float) -> Iterator[tuple[Items, Items]]:
        """At each load level: an island that carries the mean load may fail at the peak.

        A load that an island leaves out may have had supply before, so its damage may be that
        of a younger interruption. The least of these is charged.
        """
        term_of = np.full(self._tree.layout.size, -1)
        sections, terms = zip(*branch.terms, strict=True)
        term_of[list(sections)] = terms
        term = term_of[self._load_section]
        here, start_h, end_h = term >= 0, branch.start_h, branch.end_h
        since_h = (age_h for age_h in self._ages_h if age_h <= start_h)
        damage = np.min([self._curves.eur_per_mw(start_h - h, end_h - h) for h in since_h], axis=0)
        indices = self._index_weights(start_h, end_h)
        for share, load_mw in zip(self._share, self._load_mw[:, here], strict=True):
            yield (
                _pooled(term[here], load_mw, rate * share * damage[here] * load_mw, 16),
                _pooled(term[here], load_mw, rate * share * indices[here], 2),
            )

    def _capacities(self, branches: Sequence[_IslandBranch], terms: int) -> tuple[Any, Any]:
        """MW by branch and level: [key and then the constant], and what is lost of it [term].

        What stands in any plan is lost where its section is dead. For what may be built, that
        would be a product of two variables, so it always counts.
        """
        levels = len(self._share)
        by_key = np.zeros((len(branches) * levels, len(self._keys) + 1))
        lost = sparse.dok_array((len(by_key), terms))
        for number, branch in enumerate(branches):
            term_of, first = dict(branch.terms), number * levels
            for each in self._carriers:
                if self._tree.below(each.section, branch.top):
                    mw = each.lasting_mw(branch.start_h, branch.island_until_h)
                    by_key[first : first + levels, -1 if each.key is None else each.key] += mw
                    if each.key is None and each.section in term_of:
                        for row, own_mw in enumerate(mw, first):
                            lost[row, term_of[each.section]] += own_mw
        return sparse.csr_array(by_key), lost.tocsr()


def _pooled(term: Ints, load_mw: Floats, value: Floats, classes_per_octave: int) -> Items:
    """Loads with one term and a like value per MW become one item, at the best of those values."""
    per_mw = value / np.maximum(load_mw, 1e-9)
    like = np.floor(classes_per_octave * np.log2(np.maximum(per_mw, 1e-30))).astype(np.intp)
    _, first, pool = np.unique(term * 2**14 + like + 2**13, return_index=True, return_inverse=True)
    best = np.full(len(first), 1e-30)
    np.maximum.at(best, pool, per_mw)
    order = np.argsort(-best, kind="stable")
    return Items(term[first][order], (np.bincount(pool, value) / best)[order], best[order])
