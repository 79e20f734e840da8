"""The layout of all stages as one MILP: what is built and opened, and the trees that this leaves.

Radial operation is a spanning forest: one parent for each live node, and a flow of tokens from the
supply points (Lavorato et al. 2012).
"""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.model.options import option
from dcnep.model.plan import Key, Plan
from dcnep.model.tables import Choice
from dcnep.operation.lp.program import INF, Program, Terms, best_found
from dcnep.planner.offers import offers
from dcnep.planner.pricing.investment import standing_cost_eur
from dcnep.planner.reinforcement.hours import Moment
from dcnep.planner.supply_areas.flows import PER_EUR, Flows, LayoutTask, Operated
from dcnep.planner.supply_areas.levels import Stage
from dcnep.planner.supply_areas.network import Corridor

_GAP = 0.01
"""Of what the grid's works, losses and interruptions cost."""
_EFFORT = {"mip_max_nodes": 200, "mip_pscost_minreliable": 0, "mip_pool_soft_limit": 100}
"""Counted in nodes, so that the result does not depend on the machine."""
_MOST_CORRIDORS_AT_ONCE = 40
"""Times stages."""
_STATION_KINDS = ("substation", "transformer", "second_transformer")
_MOST_STATION_CHOICES = 4
_MOST_NODES_FOR_A_TREE = 1500
"""Fitting loads under nearly full transformers is a packing problem."""
_DEAR_SHARE = 0.2
_OPENING_EUR = 1.0
"""Keeps open points still where nothing is gained by moving them."""
_UNCONNECTED_EUR = 1e10
"""For each node, where limits may be missed."""


@dataclass(frozen=True)
class SolvedLayout:
    standing: list[dict[Key, int]]
    """By stage, with the open points."""
    operated: dict[Moment, Operated]
    parents: list[Floats]
    """By stage: whether each corridor feeds [its second end, its first]."""
    objective: float


def solve_layout(
    task: LayoutTask, deadline: float, start: SolvedLayout | None
) -> SolvedLayout | None:
    """A large one from the last stage back: each tree is chosen with the later ones held.

    Then the last is chosen again, now that the earlier are known. What is built, and when, stays
    free throughout. None if no layout is found.
    """
    count, found = len(task.stages), None
    trees = dict(enumerate(start.parents)) if start else {}
    if count == 1 or count * len(task.network.corridors) <= _MOST_CORRIDORS_AT_ONCE:
        return _LayoutProgram(task, 0, {}).solve(deadline, trees)
    held: dict[int, Floats] = {}
    for first in reversed(range(count)):
        share = time.monotonic() + (deadline - time.monotonic()) / (first + 2)
        tried = trees.get(first, held.get(first + 1))
        program = _LayoutProgram(task, first, held)
        if (found := program.solve(share, {} if tried is None else {first: tried})) is None:
            return _LayoutProgram(task, 0, {}).solve(deadline, trees) if held else None
        held[first] = found.parents[0]
    last = {count - 1: held.pop(count - 1)}
    if found and time.monotonic() < deadline:
        again = _LayoutProgram(task, 0, held).solve(deadline, last)
        return again if again and again.objective < found.objective else found
    return found


class _LayoutProgram:
    """Of the stages from the `first` on. Some have their trees `held`."""

    def __init__(self, task: LayoutTask, first: int, held: Mapping[int, Floats]) -> None:
        case, network, generators = task.case, task.network, task.generators
        self._case, self._network, self._generators = case, network, generators
        self._stages = stages = task.stages[first:]
        self._units, self._elastic = task.units, task.elastic
        self._parents: dict[int, Ints] = {}
        self._program = Program()
        self._sizes, self._owner, self._ends = network.sizes, network.owner, network.ends
        self._flows = Flows(self._program, task)
        self._add_decisions()
        self._add_budget(first)
        self._add_choices()
        for number, stage in enumerate(stages):
            standing = dict(zip(self._keys, self._counts[number].tolist(), strict=True))
            parent, live = self._add_forest(stage)
            self._parents[first + number] = parent
            in_use = self._add_sizes(standing, parent, live)
            self._flows.add(stage, standing, parent, live, in_use)
        for number, tree in held.items():
            self._program.set_bounds(self._parents[number].ravel(), tree.ravel(), tree.ravel())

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
            eur = PER_EUR * np.where(moves, eur + _OPENING_EUR, eur)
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
            spent = list(zip(bought, PER_EUR * capex_eur, strict=True))
            self._row(spent, -INF, PER_EUR * budget_eur * budgets)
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
        allowed = np.where(network.is_source[ends[::-1]], 0.0, 1.0)
        allowed[1, [_is_substation(each) for each in network.corridors]] = 0.0
        tree = np.array([not each.closes_loop for each in network.corridors], dtype=bool)
        allowed[:, ~tree] = [[1.0], [0.0]]
        parent = program.columns(allowed.shape, 0.0, allowed)
        needed = network.is_supplied if self._elastic else stage.needs_supply
        live = program.columns(network.nodes, np.where(needed, 1.0, 0.0), 1.0)
        program.add_cost(
            "penalty", [(live[stage.needs_supply & ~needed], -PER_EUR)], _UNCONNECTED_EUR
        )
        free = np.where(network.is_source, INF, 0.0)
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
        for unit, node, offered in self._generators:
            if offered:
                self._row([(standing[offered], 1.0), (live[node], -unit.count)], -INF, 0.0)
        return in_use

    def _stations_first(self, whole: Ints, options: Mapping[str, float]) -> Floats | None:
        """A layout for the transformers that would do if lines came in fractions.

        They cost most, and the solver's own heuristics tend to buy one too many. A choice that
        leaves no tree is ruled out, and the next is tried.
        """
        stations = self._counts[:, [key.kind in _STATION_KINDS for key in self._keys]].ravel()
        if len(self._stages) > 1 or not len(stations):
            return None
        relaxed, columns = self._program.as_milp(stations, options), stations.astype(np.int32)
        for _ in range(_MOST_STATION_CHOICES):
            if (x := best_found(relaxed)) is None:
                break
            milp, counts = self._program.as_milp(whole, options), x[stations].round()
            milp.setOptionValue("mip_max_nodes", _MOST_NODES_FOR_A_TREE)
            milp.changeColsBounds(len(columns), columns, counts, counts)
            if (x := best_found(milp)) is not None:
                return x
            relaxed.addRow(1 - counts.sum(), INF, len(columns), columns, 1 - 2 * counts)
        return None

    def solve(self, deadline: float, tried: Mapping[int, Floats]) -> SolvedLayout | None:
        """Starting from the `tried` trees. Past the `deadline`, any layout will do."""
        program, parents = self._program, np.array(list(self._parents.values()))
        if not program.solve():
            return None
        whole = np.r_[self._counts.ravel(), parents.ravel()]
        options = {"mip_rel_gap": 0.0, "mip_abs_gap": _GAP * program.costs().get("grid", 0.0)}
        options["time_limit"] = max(deadline - time.monotonic(), 0.0)
        milp = program.as_milp(whole, options | _EFFORT)
        if (start := self._stations_first(whole, options | _EFFORT)) is not None:
            milp.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        elif tried:
            known = np.ravel([self._parents[number] for number in tried]).astype(np.int32)
            milp.setSolution(len(known), known, np.ravel(list(tried.values())))
        if (x := best_found(milp)) is None and "nfeasible" not in milp.getModelStatus().name:
            x = best_found(milp := program.as_milp(whole, {"mip_max_improving_sols": 1}))
        if x is None:
            return None
        counts = x[self._counts].round().astype(int).tolist()
        return SolvedLayout(
            [{key: n for key, n in zip(self._keys, own, strict=True) if n} for own in counts],
            self._flows.operated(x),
            list(x[parents].round()),
            milp.getInfo().objective_function_value,
        )


def _is_substation(corridor: Corridor) -> bool:
    return corridor.place is not None and corridor.place.kind == "substation"


def _matches(choice: Choice, key: Key) -> bool:
    return all(getattr(choice, name) in (None, getattr(key, name)) for name in key._fields)
