"""Constraints on the plan alone. Each family is one function."""

from collections.abc import Iterator
from copy import copy
from itertools import combinations

import numpy as np
from scipy import sparse

from dcnep.model.arrays import Floats
from dcnep.model.errors import InputError, Problem, nearest
from dcnep.model.grid.conflicts import conflicts
from dcnep.model.options import GRID_KINDS, option, unit_place
from dcnep.model.plan import Key
from dcnep.model.system import planned_unit
from dcnep.model.tables import Choice
from dcnep.model.technology import Wind
from dcnep.operation.dispatch.margins import Margins, Shortfall
from dcnep.operation.lp.program import Amount
from dcnep.physics.renewables import noise_share
from dcnep.planner.heat_trees.rules import TreeRules
from dcnep.planner.networks.grids import ROUTE_KINDS, loops
from dcnep.planner.networks.heat_rules import heat_rules
from dcnep.planner.offers import offers
from dcnep.planner.rule import Rule, every_year
from dcnep.planner.space import Counts, DecisionSpace
from dcnep.planner.supply_areas.scope import needs_layout, supplied_buses

PENALTY_EUR_PER_MW = 1e7
_TINY = 1e-7


class Rules:
    """All rules of a space, as matrix @ counts.ravel() <= limit."""

    def __init__(
        self, space: DecisionSpace, margins: Margins, only_kinds: frozenset[str] | None = None
    ) -> None:
        """`only_kinds` leaves out the choices that force units of other kinds."""
        families = (
            _one_type_at_a_place(space),
            _radial_routes(space),
            _taps_alike(space),
            _units_need_feeders(space),
            _units_need_the_layout(space),
            _noise(space),
            _budget(space),
            _choices(space, only_kinds),
            heat_rules(space, margins),
        )
        self.rules = [rule for family in families for rule in family]
        self.linear = len(self.rules)
        """The number of rules in the matrix. Those of `trees` follow, and have empty rows."""
        self.trees = TreeRules(space.trees, margins) if space.trees else None
        self.rules += self.trees.rules if self.trees else []
        options = space.shape[1]
        entries = [
            (weight, row, (year - 1) * options + j)
            for row, rule in enumerate(self.rules)
            for year, amount in ((rule.year, rule.excess), (rule.year - 1, rule.before))
            for j, weight in amount.chosen
        ]
        weights, *places = np.array(entries).reshape(-1, 3).T
        shape = (len(self.rules), space.shape[0] * options)
        self.matrix = sparse.csr_array((weights, np.array(places, dtype=np.intp)), shape=shape)
        self.limit = np.array([-rule.excess.known for rule in self.rules])
        self.soft = np.array([rule.soft for rule in self.rules], dtype=bool)

    def excusing(self, counts: Counts, limit: str) -> "Rules":
        """A copy in which the rules named `limit` may be missed as far as `counts` misses them."""
        eased = copy(self)
        named = np.array([rule.limit == limit for rule in self.rules], dtype=bool)
        eased.limit = self.limit + np.where(named, self.excess(counts), 0.0)
        return eased

    def excess(self, counts: Counts) -> Floats:
        over = self.matrix @ counts.ravel() - self.limit
        if self.trees:
            over[self.linear :] += self.trees.excess(counts)
        return np.where(over > _TINY, over, 0.0)

    def broken(self, counts: Counts) -> int:
        """The number of hard rules that the plan breaks."""
        return int(np.count_nonzero(self.excess(counts)[~self.soft]))

    def penalty_eur(self, counts: Counts) -> float:
        return PENALTY_EUR_PER_MW * float(self.excess(counts)[self.soft].sum())

    def shortfalls(self, counts: Counts) -> list[Shortfall]:
        return [
            Shortfall(rule.year, None, rule.element, rule.limit, over - rule.allowance_mw, "MW")
            for rule, over in zip(self.rules, self.excess(counts).tolist(), strict=True)
            if rule.soft and over > rule.allowance_mw
        ]


def _sum(decisions: object) -> Amount:
    return Amount(0.0, tuple((int(j), 1.0) for j in np.ravel(np.asarray(decisions))))


def _one_type_at_a_place(space: DecisionSpace) -> Iterator[Rule]:
    """Of the alternatives for one line, route or switch site, at most one is built."""
    for gene in space.genes:
        if len(gene) > 1:
            place = space.keys[gene[0]].location
            yield from every_year(space, place, "one type at a place", _sum(gene) - Amount(1.0))


def _radial_routes(space: DecisionSpace) -> Iterator[Rule]:
    """No feeder, split or open point, alone or with another, closes a loop or cuts off a bus."""
    base, groups = space.reference, {next(iter(group)): group for group in space.grid_groups}
    moving = [key for key in groups if key.kind in ROUTE_KINDS and key not in base]
    if not moving:
        return
    normal = space.grids.limits(base).grid.state()
    state_with = space.grids.switching_feeders(base, moving)
    for keys in (*combinations(moving, 1), *combinations(moving, 2)):
        state = state_with(keys)
        # A feeder may add a loop to a grid that has one.
        may_mesh = normal.meshed and all(key.kind == "feeder" for key in keys)
        meshes = loops(state) > loops(normal) and not may_mesh
        clash = any(conflicts(space.case, dict.fromkeys((*base, *keys), 1)))
        if meshes or clash or (normal.alive & ~state.alive).any():
            if len(keys) == 1:
                raise _not_radial(keys[0])
            both = _sum([j for key in keys for j in groups[key].values()])
            names = " and ".join(key.location for key in keys)
            yield from every_year(space, names, "radial operation", both - Amount(1.0))


def _not_radial(key: Key) -> InputError:
    name, table, field, remedy = {
        "feeder": ("Feeder", "feeders", "opens", "Name a line on the loop that the feeder closes."),
        "split_feeder": ("A split at", "feeder_splits", "line", "Name a line that is closed."),
        "open_point": (
            "The open point",
            "open_points",
            "opens",
            "Close a place that is open, and open one on the loop that this makes.",
        ),
    }[key.kind]
    message = f"{name} {key.location!r} would not leave the grid radial"
    return InputError(Problem(message, remedy, table, field=field))


def _taps_alike(space: DecisionSpace) -> Iterator[Rule]:
    """A second transformer is regulated if the first is, and only then."""
    for j in space.of_kind("second_transformer").tolist():
        second = space.keys[j]
        firsts = {space.keys[k]: k for k, _ in space.amount("transformer", second.location).chosen}

        def clash(*keys: Key, second: Key = second) -> bool:
            return any(conflicts(space.case, dict.fromkeys((*space.reference, *keys, second), 1)))

        if clash():
            excess = Amount.of(j) - _sum([k for key, k in firsts.items() if not clash(key)])
        elif unlike := [k for key, k in firsts.items() if clash(key)]:
            excess = _sum([j, *unlike]) - Amount(1.0)
        else:
            continue
        yield from every_year(space, second.location, "the same taps in parallel", excess)


def _units_need_feeders(space: DecisionSpace) -> Iterator[Rule]:
    """A unit at a new bus waits for its feeder."""
    for j in space.unit_decisions:
        bus = unit_place(space.case, space.keys[j].location)[0]
        names = [name for name, buses in space.new_buses.items() if bus in buses]
        if names and space.case.settings.technology[space.keys[j].type].on_grid:
            fed = sum((space.amount("feeder", name) for name in names), Amount())
            excess = Amount.of(j) - fed * space.most[j]
            yield from every_year(space, space.keys[j].location, "a feeder to the site", excess)


def _units_need_the_layout(space: DecisionSpace) -> Iterator[Rule]:
    """A unit waits until the settled layout reaches its bus."""
    case = space.case
    for year in range(1, case.years + 1) if needs_layout(case) else ():
        supplied = supplied_buses(case, space.settled, year)
        for j in space.unit_decisions.tolist():
            key = space.keys[j]
            if planned_unit(case, key, 1).bus not in (None, *supplied):
                yield Rule(year, key.location, "a feeder to the site", Amount.of(j))


def _noise(space: DecisionSpace) -> Iterator[Rule]:
    """The sound energies of a site's turbines add up to no more than its limit (Eq. 28)."""
    settings = space.case.settings
    for site in settings.sites:
        if site.noise_limit_dba is None:
            continue
        excess = Amount(-1.0)
        for j in space.unit_decisions.tolist():
            key = space.keys[j]
            if key.location == site.name and isinstance(
                turbine := settings.technology[key.type], Wind
            ):
                share = noise_share(turbine, site.neighbour_m, site.noise_limit_dba)
                excess += Amount.of(j) * share
        yield from every_year(space, site.name, "noise limit", excess)


def _budget(space: DecisionSpace) -> Iterator[Rule]:
    """Each year's new investment <= the budget, in thousands."""
    if (budget_eur := space.case.settings.economics.budget_eur_per_yr) is not None:
        stock = Amount(0.0, tuple((j, o.capex_eur / 1000) for j, o in enumerate(space.options)))
        for year in range(1, space.case.years + 1):
            settled = (build for build in space.settled.builds if build.year == year)
            spent_eur = sum(option(space.case, b.key).capex_eur * b.count for b in settled)
            excess = stock - Amount((budget_eur - spent_eur) / 1000)
            yield Rule(year, "system", "budget", excess, stock * -1.0 if year > 1 else Amount())


def _limits_proposals(space: DecisionSpace, choice: Choice) -> bool:
    """Whether it caps grid measures that dcnep may propose, so that it need match no option."""
    settings = space.case.settings
    known = (
        choice.kind in (None, *GRID_KINDS),
        choice.type in (None, *settings.conductor, *settings.transformer, *settings.switch),
        (choice.location or "line:").startswith(("line:", "trafo:")),
    )
    return settings.grid.reinforcement == "auto" and not choice.at_least and all(known)


def _limits_moves(space: DecisionSpace, choice: Choice) -> bool:
    """Whether it caps all open points of a layout, which no table lists."""
    named = choice.kind, choice.type, choice.location, choice.at_least
    return named == ("open_point", None, None, 0) and needs_layout(space.case)


def _choices(space: DecisionSpace, only_kinds: frozenset[str] | None) -> Iterator[Rule]:
    """What the user forces or forbids."""
    keys, options = space.keys, len(space.keys)
    if needs_layout(space.case):  # what the layout decides may be named too
        others = (*(key for key, _ in offers(space.case)), *(b.key for b in space.settled.builds))
        keys = tuple(dict.fromkeys((*keys, *others)))
    for row, choice in enumerate(space.case.settings.choices, 1):
        matching = list(range(len(keys)))
        for column in ("kind", "type", "location"):
            if (wanted := getattr(choice, column)) is not None:
                names = {j: getattr(keys[j], column) for j in matching}
                matching = [j for j, name in names.items() if name == wanted]
                if not (
                    matching or _limits_proposals(space, choice) or _limits_moves(space, choice)
                ):
                    remedy = nearest(wanted, dict.fromkeys(names.values()))
                    message = f"No option has the {column} {wanted!r}"
                    raise InputError(Problem(message, remedy, field=f"choices[{row}].{column}"))
        allowed = only_kinds is None or all(keys[j].kind in only_kinds for j in matching)
        for year in range(choice.from_year, min(choice.to_year or 10**6, space.case.years) + 1):
            standing = space.settled.standing(year)
            built = Amount(sum(standing.get(keys[j], 0) for j in matching if j >= options))
            built += _sum([j for j in matching if j < options])
            if choice.at_least and allowed:
                excess = Amount(choice.at_least) - built
                yield Rule(year, f"choice {row}", f"at least {choice.at_least}", excess)
            if choice.at_most is not None:
                excess = built - Amount(choice.at_most)
                yield Rule(year, f"choice {row}", f"at most {choice.at_most}", excess)
