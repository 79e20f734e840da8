"""The layout of all stages as one MILP.

Flows are those of the linearised DistFlow equations (Baran and Wu 1989), taken along each level's
mean power factor, so that a corridor has one flow in MVA and not two. Radial operation is a
spanning forest: one parent for each live node, and a flow of tokens from the supply points
(Lavorato et al. 2012).
"""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.model.case import Case
from dcnep.model.options import option
from dcnep.model.plan import Key, Plan
from dcnep.model.tables import Choice
from dcnep.operation.lp.program import INF, Program, Terms, best_found
from dcnep.planner.offers import offers
from dcnep.planner.pricing.investment import standing_cost_eur
from dcnep.planner.reinforcement.hours import Moment
from dcnep.planner.supply_areas.levels import Generator, Level, Stage
from dcnep.planner.supply_areas.network import Corridor, Network

_PER_EUR = 1e-3
"""The objective is in thousands."""
_GAP = 0.01
"""Of what the grid's works, losses and interruptions cost."""
_EFFORT = {"mip_max_nodes": 200, "mip_pscost_minreliable": 0, "mip_pool_soft_limit": 100}
"""Counted in nodes, so that the result does not depend on the machine."""
_MOST_CORRIDORS_AT_ONCE = 40
"""Times stages."""
_TANGENTS_PU = (0.12, 0.3, 0.55, 0.85)
"""Of a corridor's rating: the flows at which the square of the flow is exact."""
_TANGENTS_AT_LIMITS_PU = (0.4, 0.85)
_DEAR_SHARE = 0.2
_OPENING_EUR = 1.0
"""Keeps open points still where nothing is gained by moving them."""
_MISS_EUR, _UNCONNECTED_EUR = 1e9, 1e10
"""For a rating, or 0.1 pu, by which a limit is missed; and for a node."""
_WIDEST_PU = 0.1, 1.5


@dataclass
class Room:
    """What a layout may use of each limit."""

    lowest_pu: Floats
    highest_pu: Floats
    """By node."""
    usable_pu: Floats
    """By corridor, of its rating."""


class Operated(NamedTuple):
    """A level as the MILP sees it."""

    vm_pu: Floats
    loading_pu: Floats
    generation_mw: Floats


@dataclass(frozen=True)
class Solution:
    standing: list[dict[Key, int]]
    """By stage, with the open points."""
    operated: dict[Moment, Operated]
    parents: list[Floats]
    """By stage: whether each corridor feeds [its second end, its first]."""


@dataclass(frozen=True)
class LayoutTask:
    """A layout beside the `units` of a plan, or with units of its own choice if that is None."""

    case: Case
    network: Network
    generators: Sequence[Generator]
    stages: Sequence[Stage]
    room: Room
    units: Plan | None
    elastic: bool = False
    """Whether limits may be missed and nodes left unconnected, at a penalty."""

    def solve(self, deadline: float, start: Solution | None) -> Solution | None:
        """A large one from the last stage back: each tree is chosen with the later ones held.

        What is built, and when, stays free throughout. None if no layout is found.
        """
        count, found = len(self.stages), None
        if count > 1 and count * len(self.network.corridors) > _MOST_CORRIDORS_AT_ONCE:
            for first in reversed(range(count)):
                share = time.monotonic() + (deadline - time.monotonic()) / (first + 1)
                held = found.parents if found else []
                tried = start.parents[first : first + 1] if start else held[:1]
                if (found := _LayoutProgram(self, first, held).solve(share, tried)) is None:
                    break
            if found or first == count - 1:
                return found
        return _LayoutProgram(self, 0, []).solve(deadline, start.parents if start else [])


class _Watched(NamedTuple):
    squared_pu: Ints
    flow_mva: Ints
    generation_mw: Ints


class _LayoutProgram:
    """Of the stages from the `first` on. The last have the trees that are `held`."""

    def __init__(self, task: LayoutTask, first: int, held: Sequence[Floats]) -> None:
        case, network, generators = task.case, task.network, task.generators
        self._case, self._network, self._generators = case, network, generators
        self._stages = stages = task.stages[first:]
        self._room, self._units, self._elastic = task.room, task.units, task.elastic
        self._parents: list[Ints] = []
        self._program, corridors = Program(), network.corridors
        self._sizes = [size for each in corridors for size in each.sizes]
        self._owner = np.array([k for k, each in enumerate(corridors) for _ in each.sizes], np.intp)
        self._ends = np.array([each.ends for each in corridors], dtype=np.intp).reshape(-1, 2).T
        self._z_pu = np.array([size.branch.z_pu for size in self._sizes], dtype=complex)
        self._is_source = np.isin(np.arange(network.nodes), list(network.source_pu))
        self._generator_node = np.array([each.node for each in generators], dtype=np.intp)
        self._most_mva = self._largest_flow_mva()
        self._rating_mva = np.array([size.branch.rating_mva for size in self._sizes])
        self._fault_eur_per_mwh = _fault_eur_per_mwh(case, network)
        self._watched: dict[Moment, _Watched] = {}
        self._add_decisions()
        self._add_budget(first)
        self._add_choices()
        for number, stage in enumerate(stages):
            standing = dict(zip(self._keys, self._counts[number].tolist(), strict=True))
            parent, live = self._add_forest(stage)
            in_use = self._add_sizes(standing, parent, live)
            for levels in _groups(stage):
                self._add_flows(levels, standing, parent, live, in_use)
        for parent, tree in zip(reversed(self._parents), reversed(held), strict=False):
            self._program.set_bounds(parent.ravel(), tree.ravel(), tree.ravel())

    def _largest_flow_mva(self) -> float:
        levels = (level for stage in self._stages for level in stage.levels)
        drawn_mva = max(float(np.abs(level.demand_mva).sum()) for level in levels)
        made_mw = sum(each.unit.count * each.unit.technology.size_mw for each in self._generators)
        return 1.5 * max(drawn_mva, made_mw, 1e-3)

    def _row(self, terms: Sequence[tuple[int, float]], lower: float, upper: float) -> None:
        self._program.rows(1, lower, upper, [(np.array([j]), weight) for j, weight in terms])

    def _add_decisions(self) -> None:
        """Counts [stage, key]. What is built stays; an open point is paid for whenever it opens."""
        case, program, stages = self._case, self._program, self._stages
        most = {key: 1 for size in self._sizes for key in size.keys}
        most |= {each.opening: 1 for each in self._network.corridors if each.opening}
        offered = {each.key: each.unit.count for each in self._generators if each.key}
        self._keys = list(most | offered)
        lower = np.zeros((len(stages), len(self._keys)))
        upper = lower + list((most | offered).values())
        for number, stage in enumerate(stages) if self._units is not None else ():
            given = (self._units or Plan()).standing(stage.years[0])
            own = number, slice(len(most), None)
            lower[own] = upper[own] = [given.get(key, 0) for key in offered]
        self._counts = counts = program.columns(lower.shape, lower, upper)
        self._options = tuple(option(case, key) for key in self._keys)
        yearly_eur = standing_cost_eur(case, self._options)
        moves = np.array([key.kind == "open_point" for key in self._keys], dtype=bool)
        is_unit = np.arange(len(self._keys)) >= len(most)
        self._bought = program.columns(lower.shape)
        for number, stage in enumerate(stages):
            bought, eur = self._bought[number], yearly_eur[stage.years[0] - 1 :].sum(axis=0)
            terms: Terms = [(bought, 1.0), (counts[number], -1.0)]
            terms += [(counts[number - 1], 1.0)] if number else []
            program.rows(len(bought), 0.0, np.where(moves, INF, 0.0), terms)
            eur = _PER_EUR * np.where(moves, eur + _OPENING_EUR, eur)
            program.add_cost("grid", [(bought[~is_unit], eur[~is_unit])])
            program.add_cost("units", [(bought[is_unit], eur[is_unit])])

    def _add_budget(self, earlier: int) -> None:
        """The first stage has also the budgets of the `earlier` ones that are left out.

        Of what costs c or more, a budget B buys floor(B / c). That follows, but speeds the solve.
        """
        if (budget_eur := self._case.settings.economics.budget_eur_per_yr) is None:
            return
        capex_eur = np.array([each.capex_eur for each in self._options])
        for number, bought in enumerate(self._bought):
            budgets = 1 if number else 1 + earlier
            spent = list(zip(bought, _PER_EUR * capex_eur, strict=True))
            self._row(spent, -INF, _PER_EUR * budget_eur * budgets)
            for eur in np.unique(capex_eur[capex_eur > _DEAR_SHARE * budget_eur]):
                dear = [(j, 1.0) for j in bought[capex_eur >= eur]]
                self._row(dear, -INF, budgets * np.floor(budget_eur / eur + 1e-9))

    def _add_choices(self) -> None:
        """A choice forces nothing here that the search could meet with other options."""
        case = self._case
        given = {each.key for each in self._generators} if self._units is not None else set()
        others = {key for key, most in offers(case) if most} - set(self._keys) | given
        for choice in case.settings.choices:
            own = [j for j, key in enumerate(self._keys) if _matches(choice, key)]
            is_ours = own and not any(key and _matches(choice, key) for key in others)
            least = choice.at_least if is_ours else 0
            most = INF if choice.at_most is None else choice.at_most
            for stage, counts in zip(self._stages, self._counts, strict=True):
                if own and choice.from_year <= stage.years[0] <= (choice.to_year or case.years):
                    self._row([(counts[j], 1.0) for j in own], least, most)

    def _add_forest(self, stage: Stage) -> tuple[Ints, Ints]:
        """Whether each corridor feeds [its second end, its first], and whether each node lives."""
        program, network, ends = self._program, self._network, self._ends
        allowed = np.where(self._is_source[ends[::-1]], 0.0, 1.0)
        allowed[1, [_is_substation(each) for each in network.corridors]] = 0.0
        tree = np.array([not each.closes_loop for each in network.corridors], dtype=bool)
        allowed[:, ~tree] = [[1.0], [0.0]]
        parent = program.columns(allowed.shape, 0.0, allowed)
        self._parents.append(parent)
        needed = network.is_supplied if self._elastic else stage.needs_supply
        live = program.columns(network.nodes, np.where(needed, 1.0, 0.0), 1.0)
        program.add_cost(
            "penalty", [(live[stage.needs_supply & ~needed], -_PER_EUR)], _UNCONNECTED_EUR
        )
        free = np.where(self._is_source, INF, 0.0)
        parents, tokens = (program.rows(network.nodes, -free, free, [(live, -1.0)]) for _ in "pt")
        for way in (0, 1):
            feeds, start, end = parent[way, tree], ends[way, tree], ends[1 - way, tree]
            carried = program.columns(len(feeds))
            program.rows(len(feeds), upper=0.0, terms=[(carried, 1.0), (feeds, -network.nodes)])
            program.add_terms(parents[end], [(feeds, 1.0)])
            program.add_terms(tokens[end], [(carried, 1.0)])
            program.add_terms(tokens[start], [(carried, -1.0)])
            closed = [(parent[0], 1.0), (parent[1], 1.0), (live[ends[way]], -1.0)]
            program.rows(len(tree), upper=0.0, terms=closed)
        return parent, live

    def _add_sizes(self, standing: Mapping[Key, int], parent: Ints, live: Ints) -> Ints:
        """Whether each size is in use: it stands, and its corridor is closed."""
        program = self._program
        in_use = program.columns(len(self._sizes), 0.0, 1.0)
        closed = program.rows(parent.shape[1], 0.0, 0.0, [(parent[0], -1.0), (parent[1], -1.0)])
        program.add_terms(closed[self._owner], [(in_use, 1.0)])
        for k, corridor in enumerate(self._network.corridors):
            own = list(zip(in_use[self._owner == k].tolist(), corridor.sizes, strict=True))
            kinds: dict[str, dict[Key, int]] = defaultdict(dict)
            for key in (key for size in corridor.sizes for key in size.keys):
                kinds[key.kind][key] = standing[key]
            for rivals in kinds.values():
                without = [(j, 1.0) for j, size in own if rivals.keys().isdisjoint(size.keys)]
                self._row([*without, *((j, 1.0) for j in rivals.values())], -INF, 1.0)
                for key, count in rivals.items():
                    using = [(j, 1.0) for j, size in own if key in size.keys]
                    self._row(
                        [*using, (count, -1.0)], 0.0 if _is_substation(corridor) else -INF, 0.0
                    )
            # What stands at a live node is closed, or has an open point.
            state = [(j, 1.0) for j, _ in own]
            state += [(standing[corridor.opening], 1.0)] if corridor.opening else []
            built = (
                [(j, -1.0) for j in kinds[corridor.place.kind].values()] if corridor.place else []
            )
            self._row([*state, *built], -INF, 0.0 if built else 1.0)
            for node in corridor.ends:
                self._row([*state, *built, (live[node], -1.0)], -1.0 if built else 0.0, INF)
        for unit, node, key in self._generators:
            if key:
                self._row([(standing[key], 1.0), (live[node], -unit.count)], -INF, 0.0)
        return in_use

    def _add_generation(self, level: Level, standing: Mapping[Key, int]) -> tuple[Ints, Floats]:
        """Its columns and their bounds. It saves imports, and beyond the demand it is exported."""
        program, units = self._program, self._generators
        counts = np.array([each.unit.count for each in units], dtype=float)
        chosen = np.array([each.key is not None for each in units], dtype=bool)
        if self._units is not None and not self._units.builds:
            counts[chosen] = 0.0
        made_mw = program.columns(len(units), 0.0, counts * level.available_mw)
        built = np.array([standing[each.key] for each in units if each.key], dtype=np.intp)
        terms = [(made_mw[chosen], 1.0), (built, -level.available_mw[chosen])]
        program.rows(len(built), upper=0.0, terms=terms)
        eur_per_mw = level.running_eur_per_mw - level.import_eur_per_mw
        program.add_cost("units", [(made_mw, eur_per_mw)], _PER_EUR)
        export_mw = program.columns(1)
        sold = [(export_mw[0], -1.0), *((j, 1.0) for j in made_mw)]
        self._row(sold, -INF, max(level.demand_mva.real.sum(), 0.0))
        lost_eur_per_mw = max(level.import_eur_per_mw - level.export_eur_per_mw, 0.0)
        program.add_cost("units", [(export_mw, lost_eur_per_mw)], _PER_EUR)
        return made_mw, counts * level.available_mw

    def _add_flows(
        self,
        levels: Sequence[Level],
        standing: Mapping[Key, int],
        parent: Ints,
        live: Ints,
        in_use: Ints,
    ) -> None:
        """The balance of each node at the mean of `levels`. A flow is that at a corridor's middle."""
        program, ends, owner = self._program, self._ends, self._owner
        level, shares = _mean(levels)
        along = _direction(level)
        demand_mva, z_pu = (level.demand_mva / along).real, (self._z_pu / along).real
        q_per_p = np.array([each.unit.technology.q_per_p for each in self._generators])
        made_pu = ((1 + 1j * q_per_p) / along).real
        free = np.where(self._is_source, INF, 0.0)
        balance = program.rows(len(free), -free, free, [(live, -demand_mva)])
        most_mw = np.zeros(len(made_pu))
        for each, share in zip(levels, shares, strict=True):
            made_mw, own_mw = self._add_generation(each, standing)
            program.add_terms(balance[self._generator_node], [(made_mw, share * made_pu)])
            most_mw += share * own_mw
        flow_mva = program.columns((2, len(owner)))
        for way in (0, 1):
            program.add_terms(balance[ends[1 - way, owner]], [(flow_mva[way], 1.0)])
            program.add_terms(balance[ends[way, owner]], [(flow_mva[way], -1.0)])
        back_mva = float(most_mw @ np.abs(made_pu) + np.maximum(-demand_mva, 0).sum())
        self._add_capacity(flow_mva, parent, in_use, back_mva)
        squared = self._add_losses(level, flow_mva, in_use)
        if level.moment is None:
            return
        # Under feed-in the solver would invent losses to be rid of power.
        if (demand_mva >= 0).all():
            for end in ends[:, owner]:
                program.add_terms(balance[end], [(squared, -np.maximum(z_pu, 0) / 2)])
        squared_pu = self._add_voltages(flow_mva, z_pu, in_use)
        self._add_currents(flow_mva, squared_pu)
        self._watched[level.moment] = _Watched(squared_pu, flow_mva, made_mw)

    def _add_capacity(self, flow_mva: Ints, parent: Ints, in_use: Ints, back_mva: float) -> None:
        """Only a size in use carries power, and only `back_mva` can flow towards a parent."""
        program, owner, grid = self._program, self._owner, self._case.settings.grid
        most_mva = self._rating_mva * self._room.usable_pu[owner] * grid.vm_max_pu
        most_mva = np.minimum(np.where(self._elastic, INF, most_mva), self._most_mva)
        terms = [(flow_mva[0], 1.0), (flow_mva[1], 1.0), (in_use, -most_mva)]
        program.rows(len(owner), upper=0.0, terms=terms)
        widest_mva = np.zeros(parent.shape[1])
        np.maximum.at(widest_mva, owner, most_mva)
        if not any(each.closes_loop for each in self._network.corridors):
            for way in (0, 1):
                terms = [
                    (parent[way], -widest_mva),
                    (parent[1 - way], -np.minimum(widest_mva, back_mva)),
                ]
                rows = program.rows(len(widest_mva), upper=0.0, terms=terms)
                program.add_terms(rows[owner], [(flow_mva[way], 1.0)])

    def _add_losses(self, level: Level, flow_mva: Ints, in_use: Ints) -> Ints:
        """The square of the flow, from below: f² >= 2 a f - a² u, for a size in use u."""
        program = self._program
        squared = program.columns(len(in_use))
        for share in _TANGENTS_PU if level.hours else _TANGENTS_AT_LIMITS_PU:
            at_mva = share * np.minimum(self._rating_mva, self._most_mva)
            terms = [(flow_mva[0], 2 * at_mva), (flow_mva[1], 2 * at_mva), (in_use, -(at_mva**2))]
            program.rows(len(in_use), upper=0.0, terms=[*terms, (squared, -1.0)])
        iron_mw = np.array([max(size.branch.y_pu.real, 0.0) for size in self._sizes])
        lost = [(squared, np.maximum(self._z_pu.real, 0)), (in_use, iron_mw)]
        program.add_cost("grid", lost, _PER_EUR * max(level.import_eur_per_mw, 0.0))
        cut_off = [(flow, self._fault_eur_per_mwh) for flow in flow_mva]
        program.add_cost("grid", cut_off, _PER_EUR * level.hours)
        return squared

    def _misses(self, count: int, per_unit: float) -> Ints:
        columns = self._program.columns(count, 0.0, INF if self._elastic else 0.0)
        if self._elastic:
            self._program.add_cost("penalty", [(columns, per_unit)], _PER_EUR * _MISS_EUR)
        return columns

    def _add_voltages(self, flow_mva: Ints, z_pu: Floats, in_use: Ints) -> Ints:
        """v₁² / t² - v₂² = 2 z f over a closed corridor, unless its taps hold v₂."""
        program, network, room, owner = self._program, self._network, self._room, self._owner
        low_pu, high_pu = room.lowest_pu.copy(), room.highest_pu.copy()
        sources = list(network.source_pu)
        low_pu[sources] = high_pu[sources] = list(network.source_pu.values())
        widest = np.array(_WIDEST_PU if self._elastic else (low_pu.min(), high_pu.max())) ** 2
        bounds = (np.where(self._is_source, low_pu**2, each) for each in widest)
        squared_pu, missed = program.columns(len(low_pu), *bounds), self._misses(len(low_pu), 5.0)
        program.rows(len(missed), low_pu**2, INF, [(squared_pu, 1.0), (missed, 1.0)])
        program.rows(len(missed), -INF, high_pu**2, [(squared_pu, 1.0), (missed, -1.0)])
        turns = np.array([each.sizes[0].branch.ratio for each in network.corridors]) ** -2.0
        span = np.maximum(widest[1] * turns - widest[0], widest[1] - widest[0] * turns)
        set_pu = np.array([size.vm_set_pu or 0.0 for size in self._sizes])
        held, start, end = set_pu > 0, *squared_pu[self._ends]
        span += np.where(np.bincount(owner, held, len(span)), 1.0, 0.0)  # room for its own drop
        for sign in (1.0, -1.0):
            rows = program.rows(len(span), -INF, span, [(start, sign * turns), (end, -sign)])
            drop = [(flow_mva[0], -2 * sign * z_pu), (flow_mva[1], 2 * sign * z_pu)]
            program.add_terms(rows[owner], [*drop, (in_use, np.where(held, 0.0, span[owner]))])
            at, most = owner[held], span[owner[held]]
            terms = [(end[at], sign), (in_use[held], most)]
            program.rows(len(at), -INF, most + sign * set_pu[held] ** 2, terms)
        return squared_pu

    def _add_currents(self, flow_mva: Ints, squared_pu: Ints) -> None:
        """f / rating <= usable v, where v = (1 + v²) / 2 is the mean of both ends."""
        program, usable_pu = self._program, self._room.usable_pu
        terms = [(squared_pu[end], -usable_pu / 4) for end in self._ends]
        missed = self._misses(len(usable_pu), 1.0)
        rows = program.rows(len(missed), -INF, usable_pu / 2, [*terms, (missed, -1.0)])
        program.add_terms(rows[self._owner], [(flow, 1 / self._rating_mva) for flow in flow_mva])

    def solve(self, deadline: float, tried: Sequence[Floats]) -> Solution | None:
        """From the first stages' `tried` trees. Past the `deadline` it stops at the first layout."""
        program, parents = self._program, np.array(self._parents)
        if not program.solve():
            return None
        whole = np.r_[self._counts.ravel(), parents.ravel()]
        options = {"mip_rel_gap": 0.0, "mip_abs_gap": _GAP * program.costs().get("grid", 0.0)}
        options["time_limit"] = max(deadline - time.monotonic(), 0.0)
        milp = program.as_milp(whole, options | _EFFORT)
        if len(known := parents[: len(tried)].ravel()):
            milp.setSolution(len(known), known.astype(np.int32), np.ravel(tried))
        if (x := best_found(milp)) is None and "nfeasible" not in milp.getModelStatus().name:
            x = best_found(program.as_milp(whole, {"mip_max_improving_sols": 1}))
        if x is None:
            return None
        counts = x[self._counts].round().astype(int).tolist()
        return Solution(
            [{key: n for key, n in zip(self._keys, own, strict=True) if n} for own in counts],
            {moment: self._operated(columns, x) for moment, columns in self._watched.items()},
            list(x[parents].round()),
        )

    def _operated(self, columns: _Watched, x: Floats) -> Operated:
        squared_pu, flow_mva = x[columns.squared_pu], np.abs(np.subtract(*x[columns.flow_mva]))
        loading_pu = np.bincount(self._owner, flow_mva / self._rating_mva, self._ends.shape[1])
        mean_pu = (1 + squared_pu[self._ends].mean(axis=0)) / 2
        return Operated(np.sqrt(squared_pu), loading_pu / mean_pu, x[columns.generation_mw])


def _is_substation(corridor: Corridor) -> bool:
    return corridor.place is not None and corridor.place.kind == "substation"


def _matches(choice: Choice, key: Key) -> bool:
    return all(getattr(choice, name) in (None, getattr(key, name)) for name in key._fields)


def _groups(stage: Stage) -> list[list[Level]]:
    """The levels that share a flow: all weighted ones that draw, and all that feed in."""
    groups: dict[object, list[Level]] = defaultdict(list)
    for level in stage.levels:
        groups[level.moment or bool(level.demand_mva.real.sum() < 0)].append(level)
    return list(groups.values())


def _mean(levels: Sequence[Level]) -> tuple[Level, Floats]:
    """With each level's share. Its price is that of the losses, which go with the demand squared."""
    hours = np.array([each.hours for each in levels])
    if not hours.any():
        return levels[0], np.ones(1)
    shares, demand_mva = hours / hours.sum(), np.array([each.demand_mva for each in levels])
    size_mva = np.abs(demand_mva).sum(axis=1) + 1e-9
    eur_per_mw = np.maximum([each.import_eur_per_mw for each in levels], 0)
    mean = levels[0]._replace(
        demand_mva=shares @ demand_mva,
        hours=float(hours.sum()),
        import_eur_per_mw=float(eur_per_mw @ (size_mva / (shares @ size_mva)) ** 2),
    )
    return mean, shares


def _direction(level: Level) -> complex:
    """The mean of P + jQ as a unit, with feed-in counted as the reverse of demand."""
    total = complex(np.where(level.demand_mva.real < 0, -level.demand_mva, level.demand_mva).sum())
    return total / abs(total) if total else 1.0


def _fault_eur_per_mwh(case: Case, network: Network) -> Floats:
    """By size of a line: what it carries waits for each repair, at the loads' mean damage."""
    settings, loads, found = case.settings, case.loads, []
    share = np.abs(loads.p_mw) / (np.abs(loads.p_mw).sum() or 1.0)
    sectors = {name: share[np.array(loads.sector) == name].sum() for name in set(loads.sector)}
    for corridor in network.corridors:
        table, _, index = corridor.element.partition(":")
        eur_per_kw_yr = 0.0
        if table == "line":
            line = network.net.line.loc[int(index)]
            for name, weight in sorted(sectors.items()):
                damage = settings.damage[name]
                eur_per_kw = np.interp(line.repair_h, damage.duration_h, damage.eur_per_kw)
                eur_per_kw_yr += weight * line.failure_rate_per_km_yr * line.length_km * eur_per_kw
        found += [1000 * eur_per_kw_yr / case.hours] * len(corridor.sizes)
    return np.array(found)
