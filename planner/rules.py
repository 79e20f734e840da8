"""Constraints on the plan alone. Each family is one function."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import networkx as nx
import numpy as np
from scipy import sparse

from dcnep.model.arrays import Floats
from dcnep.model.conditions import conditions
from dcnep.model.errors import InputError, Problem, nearest
from dcnep.model.options import unit_place
from dcnep.model.technology import Wind
from dcnep.operation.dispatch.heat_layout import loss_drive_k
from dcnep.operation.dispatch.horizon import supply_degc
from dcnep.operation.dispatch.margins import Margins, Shortfall
from dcnep.operation.program import Amount
from dcnep.physics.renewables import noise_share
from dcnep.planner.pipe_sizes import heat_factor, need_mw_per_k
from dcnep.planner.space import Counts, Space

PENALTY_EUR_PER_MW = 1e7
HEAT_RESERVE = "plant reserve"
_TINY = 1e-7


@dataclass(frozen=True)
class Rule:
    """excess <= 0, where the excess is linear in the counts of `year`, and of the year before."""

    year: int
    element: str
    limit: str
    excess: Amount
    before: Amount = Amount()  # noqa: RUF009
    soft: bool = False
    """A physical limit in MW. It may be missed at a penalty, so that the miss can be named."""
    allowance_mw: float = 0.0
    """The part of a soft rule's excess that is only margin."""


class Rules:
    """All rules of a space, as matrix @ counts.ravel() <= limit."""

    def __init__(
        self, space: Space, margins: Margins, only_kinds: frozenset[str] | None = None
    ) -> None:
        """`only_kinds` leaves out the choices that force units of other kinds."""
        families = (
            _rivals(space),
            _radial_feeders(space),
            _units_need_feeders(space),
            _noise(space),
            _budget(space),
            _choices(space, only_kinds),
            _required_connections(space),
            _pipes_reach_plants(space),
            _no_new_loops(space),
            _pipe_capacity(space, margins),
            _plant_reserve(space, margins),
        )
        self.rules = [rule for family in families for rule in family]
        options = space.shape[1]
        matrix = sparse.dok_array((len(self.rules), space.shape[0] * options))
        for row, rule in enumerate(self.rules):
            for year, amount in ((rule.year, rule.excess), (rule.year - 1, rule.before)):
                for j, weight in amount.chosen:
                    matrix[row, (year - 1) * options + j] += weight
        self.matrix = matrix.tocsr()
        self.limit = np.array([-rule.excess.known for rule in self.rules])
        self.soft = np.array([rule.soft for rule in self.rules], dtype=bool)

    def excess(self, counts: Counts) -> Floats:
        over = self.matrix @ counts.ravel() - self.limit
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


def _every_year(space: Space, element: str, limit: str, excess: Amount) -> Iterator[Rule]:
    return (Rule(year + 1, element, limit, excess) for year in range(space.case.years))


def _sum(decisions: object) -> Amount:
    return Amount(0.0, tuple((int(j), 1.0) for j in np.ravel(np.asarray(decisions))))


def _rivals(space: Space) -> Iterator[Rule]:
    """One type at a place."""
    for gene in space.genes:
        if len(gene) > 1:
            place = space.keys[gene[0]].location
            yield from _every_year(space, place, "one type at a place", _sum(gene) - Amount(1.0))


def _radial_feeders(space: Space) -> Iterator[Rule]:
    """No feeder, alone or with another, closes a loop or cuts off a bus."""
    base = space.reference([])
    moving = [
        g for g in space.grid_groups if (key := next(iter(g))).kind == "feeder" and key not in base
    ]
    if not moving:
        return
    normal = space.grids.limits(base).grid.state()
    for groups in (*combinations(moving, 1), *combinations(moving, 2)):
        keys = [next(iter(group)) for group in groups]
        state = space.grids.limits([*base, *keys]).grid.state()
        if state.meshed > normal.meshed or (normal.alive & ~state.alive).any():
            names = " and ".join(key.location for key in keys)
            if len(groups) == 1:
                remedy = "Name a line on the loop that the feeder closes."
                message = f"Feeder {names!r} would not leave the grid radial"
                raise InputError(Problem(message, remedy, "feeders", field="opens"))
            both = _sum([j for group in groups for j in group.values()])
            yield from _every_year(space, names, "radial operation", both - Amount(1.0))


def _units_need_feeders(space: Space) -> Iterator[Rule]:
    """A unit at a new bus waits for its feeder."""
    for j in space.units:
        bus = unit_place(space.case, space.keys[j].location)[0]
        names = [name for name, buses in space.new_buses.items() if bus in buses]
        if names and space.case.settings.technology[space.keys[j].type].on_grid:
            fed = sum((space.amount("feeder", name) for name in names), Amount())
            excess = Amount.of(j) - fed * space.most[j]
            yield from _every_year(space, space.keys[j].location, "a feeder to the site", excess)


def _noise(space: Space) -> Iterator[Rule]:
    """The sound energies of a site's turbines add up to no more than its limit (Eq. 28)."""
    settings = space.case.settings
    for site in settings.sites:
        if site.noise_limit_dba is None:
            continue
        excess = Amount(-1.0)
        for j, _ in space.amount("wind", site.name).chosen:
            turbine = settings.technology[space.keys[j].type]
            assert isinstance(turbine, Wind)
            excess += Amount.of(j) * noise_share(turbine, site.neighbour_m, site.noise_limit_dba)
        yield from _every_year(space, site.name, "noise limit", excess)


def _budget(space: Space) -> Iterator[Rule]:
    """Each year's new investment <= the budget, in thousands."""
    if (budget_eur := space.case.settings.economics.budget_eur_per_yr) is not None:
        stock = Amount(0.0, tuple((j, o.capex_eur / 1000) for j, o in enumerate(space.options)))
        for rule in _every_year(space, "system", "budget", stock - Amount(budget_eur / 1000)):
            yield rule if rule.year == 1 else replace(rule, before=stock * -1.0)


def _choices(space: Space, only_kinds: frozenset[str] | None) -> Iterator[Rule]:
    """What the user forces or forbids."""
    for row, choice in enumerate(space.case.settings.choices, 1):
        matching = list(range(len(space.keys)))
        for column in ("kind", "type", "location"):
            if (wanted := getattr(choice, column)) is not None:
                names = {j: getattr(space.keys[j], column) for j in matching}
                matching = [j for j, name in names.items() if name == wanted]
                if not matching:
                    remedy = nearest(wanted, dict.fromkeys(names.values()))
                    message = f"No option has the {column} {wanted!r}"
                    raise InputError(Problem(message, remedy, field=f"choices[{row}].{column}"))
        allowed = only_kinds is None or all(space.keys[j].kind in only_kinds for j in matching)
        for year in range(choice.from_year, min(choice.to_year or 10**6, space.case.years) + 1):
            if choice.at_least and allowed:
                excess = Amount(choice.at_least) - _sum(matching)
                yield Rule(year, f"choice {row}", f"at least {choice.at_least}", excess)
            if choice.at_most is not None:
                excess = _sum(matching) - Amount(choice.at_most)
                yield Rule(year, f"choice {row}", f"at most {choice.at_most}", excess)


def _required_connections(space: Space) -> Iterator[Rule]:
    for row in space.case.settings.heat_customers:
        if row.supply == "required":
            excess = Amount(1.0) - space.amount("connection", row.name)
            yield from _every_year(space, row.name, "required connection", excess)


def _pipes_reach_plants(space: Space) -> Iterator[Rule]:
    """A customer needs every pipe on its path. Bounding each by the next implies the whole path."""
    branches, customers = space.layout.branches, space.case.settings.heat_customers
    far_ends = {}
    for branch in branches:
        route = branch.pipe.route
        far_ends[route.to_node if route.from_node == branch.near_node else route.from_node] = branch

    def next_new_pipe(node: str) -> Iterator[tuple[str, Amount]]:
        while node in far_ends and far_ends[node].pipe.route.existing:
            node = far_ends[node].near_node
        if node in far_ends:
            yield f"pipe:{far_ends[node].pipe.route.name}", far_ends[node].pipe.laid

    users = [(row.node, amount) for row, amount in zip(customers, space.connected, strict=True)]
    users += [(b.near_node, b.pipe.laid) for b in branches if not b.pipe.route.existing]
    for node, amount in users:
        for name, laid in next_new_pipe(node):
            yield from _every_year(space, name, "a pipe for what lies behind it", amount - laid)


def _no_new_loops(space: Space) -> Iterator[Rule]:
    """Flows in a loop follow the hydraulics and not the schedule, so none is closed."""
    graph = nx.Graph()
    for pipe in space.layout.core_pipes:
        graph.add_edges_from((pipe, node) for node in (pipe.route.from_node, pipe.route.to_node))
    for cycle in nx.cycle_basis(graph):
        new = [each for each in cycle if not isinstance(each, str) and not each.route.existing]
        if new:
            excess = sum((pipe.laid for pipe in new), Amount(1.0 - len(new)))
            yield from _every_year(space, f"loop at {new[0].route.name}", "no new loop", excess)


def _pipe_capacity(space: Space, margins: Margins) -> Iterator[Rule]:
    """What is connected behind a pipe <= its capacity (Eq. 11 and 30), at the design spread."""
    case, heat = space.case, space.case.settings.heat
    if not space.layout.branches:
        return
    spread_k, need = heat.cold_supply_degc - heat.return_degc, need_mw_per_k(case)
    factors = [heat_factor(case, year + 1) for year in range(case.years)]
    certain = np.array([not amount.chosen for amount in space.connected], dtype=bool)
    for branch in space.layout.branches:
        behind = np.array(
            [c.node in branch.nodes_behind for c in case.settings.heat_customers], bool
        )
        together = Amount(float(need[:, behind & certain].sum(axis=1).max()))
        own = (space.connected[c] * need[:, c].max() for c in np.flatnonzero(behind & ~certain))
        carried, name = sum(own, together), branch.pipe.route.name
        usable = margins.pipe_usable(heat, name)
        for year, factor in enumerate(factors, 1):
            most = carried.at(np.ones(len(space.keys))) * factor / usable
            excess = (carried * (factor / usable) - branch.pipe.capacity_mw_per_k(most)) * spread_k
            allowance_mw = most * (1 - usable) * spread_k
            yield Rule(
                year, f"pipe:{name}", "capacity", excess, soft=True, allowance_mw=allowance_mw
            )


def _plant_reserve(space: Space, margins: Margins) -> Iterator[Rule]:
    """Plants, not counting stores, >= (1 + reserve) peak + losses + spare, in each network."""
    case, layout, heat = space.case, space.layout, space.case.settings.heat
    if not case.settings.heat_customers:
        return
    year_1 = conditions(case, 1, np.arange(case.hours))
    drive_k = float(loss_drive_k(heat, supply_degc(case, year_1.temp_degc)).max())
    pipes = [*layout.core_pipes, *(branch.pipe for branch in layout.branches)]
    for part in layout.parts:
        inside = [c for c, row in enumerate(case.settings.heat_customers) if row.node in part]
        if not inside:
            continue
        peak_mw = year_1.heat_demand_mw[year_1.heat_demand_mw[:, inside].sum(axis=1).argmax()]
        demand = sum((space.connected[c] * peak_mw[c] for c in inside), Amount())
        learnt_mw = sum(margins.learnt.get(f"node:{node}", 0.0) for node in sorted(part))
        fixed = Amount((heat.spare_mw if demand.known else 0.0) + learnt_mw)
        fixed = sum((p.loss_mw_per_k * drive_k for p in pipes if p.route.from_node in part), fixed)
        node = next(node for node in layout.core_nodes if node in part)
        for year in range(1, case.years + 1):
            excess = demand * ((1 + heat.reserve) * heat_factor(case, year)) + fixed
            for fleet, count in space.fleets(year):
                if fleet.heat_node in part:
                    excess -= count * fleet.technology.heat_max_mw
            yield Rule(year, f"node:{node}", HEAT_RESERVE, excess, soft=True)
