"""The decisions of Eq. 2: how many of each option stand in each year."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from itertools import combinations_with_replacement
from math import comb, prod

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.model.case import Case
from dcnep.model.errors import InputError, Problem
from dcnep.model.io.case.plan_file import checked_plan
from dcnep.model.options import NETWORK_KINDS, option
from dcnep.model.plan import Build, Key, Plan
from dcnep.model.system import Unit, existing_units, planned_unit
from dcnep.operation.dispatch.heat_layout import HeatLayout, PipeChoice, heat_layout
from dcnep.operation.lp.program import Amount
from dcnep.planner.heat_trees.areas import SupplyAreas
from dcnep.planner.heat_trees.routes import RouteGraph, designed_as_trees
from dcnep.planner.heat_trees.trees import HeatTrees
from dcnep.planner.networks.grids import FLOW_KINDS, Grids, Rivals
from dcnep.planner.offers import NO_PROPOSALS, Proposals, offers, plant_nodes
from dcnep.planner.pricing.outage_peak import can_fail_at_peak
from dcnep.planner.supply_areas.scope import is_withheld

SWITCHING_KINDS = frozenset({"switch", "tie"})
"""The options that matter only after a fault."""
Counts = Floats
"""[year, option]: the number standing. A plan has whole numbers that never fall."""


class DecisionSpace:
    """The options of a case. A gene is one option, or alternatives of which one may be built.

    The `settled` works on the grid stand in every plan, and their places offer nothing else.
    """

    def __init__(
        self,
        case: Case,
        grids: Grids,
        settled: Plan | None = None,
        proposed: Proposals = NO_PROPOSALS,
    ) -> None:
        self.case, self.settled, self.proposed = case, settled or Plan(), proposed
        self.grids = Grids(case, proposed.keys) if proposed.keys else grids
        self._year = case.years
        taken = {(build.kind, build.location) for build in self.settled.builds}
        free = ((key, most) for key, most in offers(case) if (key.kind, key.location) not in taken)
        offered = {key: most for key, most in free if most > 0} | dict.fromkeys(proposed.keys, 1)
        offered = {key: n for key, n in offered.items() if not is_withheld(case, self.settled, key)}
        self.keys = tuple(offered)
        self.index = {key: j for j, key in enumerate(self.keys)}
        self.most = np.array(list(offered.values()), dtype=float)
        self.options = tuple(option(case, key) for key in self.keys)
        self.shape = (case.years, len(self.keys))
        self.new_buses = self._new_buses()
        self.genes = self._genes()
        self._at_place: dict[tuple[str, str], list[int]] = {}
        for j, key in enumerate(self.keys):
            self._at_place.setdefault((key.kind, key.location), []).append(j)
        self.trees = self._heat_trees() if designed_as_trees(case) else None
        """None where heat networks are small enough for each size to be an option of its own."""
        self.areas = SupplyAreas(self.trees) if self.trees else None

    def _heat_trees(self) -> HeatTrees:
        units = [self.units(year + 1) for year in range(self.case.years)]
        return HeatTrees(self.case, RouteGraph(self.case, plant_nodes(self.case)), self.keys, units)

    def of_kind(self, *kinds: str) -> Ints:
        return np.flatnonzero([key.kind in kinds for key in self.keys])

    @cached_property
    def unit_decisions(self) -> Ints:
        return np.flatnonzero([key.kind not in NETWORK_KINDS for key in self.keys])

    @cached_property
    def modules(self) -> Ints:
        """[module, its option and the number before it], where single outages set the peak."""
        units = ((j, planned_unit(self.case, self.keys[j], 1)) for j in self.unit_decisions)
        failing = (j for j, unit in units if can_fail_at_peak(unit))
        pairs = [(j, k) for j in failing for k in range(int(self.most[j]))]
        return np.array(pairs, dtype=np.intp).reshape(-1, 2)

    @cached_property
    def middle(self) -> Floats:
        """One year's counts at the centre of the box: half the most of each option."""
        rivals = np.ones(len(self.keys))
        for gene in self.genes:
            rivals[gene] = len(gene)
        return np.asarray(self.most / rivals / 2)

    def _new_buses(self) -> dict[str, frozenset[int]]:
        """The buses that each feeder alone brings to life, with all the others built."""
        offered = {key.location for key in self.keys if key.kind == "feeder"}
        feeders = [r for r in self.case.settings.feeders if r.opens is None and r.name in offered]
        if not feeders:
            return {}
        grid = self.grids.limits(self.settled.standing(self._year)).grid
        state = grid.state()
        dead = {int(bus) for bus in grid.buses[~state.alive]}
        parts = _dead_parts(self.case, dead)
        reached = {}
        for row in feeders:
            far = row.to_bus if row.to_bus in dead else row.from_bus
            if far not in dead:
                message = f"Feeder {row.name!r} would close a loop"
                remedy = "Name the line that it opens, or list it under ties."
                raise InputError(Problem(message, remedy, "feeders", field="opens"))
            reached[row.name] = parts[far]
        return reached

    def _genes(self) -> list[Ints]:
        genes: dict[object, list[int]] = {}
        for j, (key, thing) in enumerate(zip(self.keys, self.options, strict=True)):
            place = self.new_buses.get(key.location) if key.kind == "feeder" else None
            genes.setdefault(
                place or ((key.kind, key.location) if thing.single else key), []
            ).append(j)
        return [np.array(gene) for gene in genes.values()]

    @cached_property
    def grid_groups(self) -> list[Rivals]:
        genes = (gene for gene in self.genes if self.keys[gene[0]].kind in FLOW_KINDS)
        return [{self.keys[j]: int(j) for j in gene} for gene in genes]

    @property
    def reference(self) -> list[Key]:
        """The grid with the settled works, and a feeder to every new bus so that all can be
        linearised. It is that of the last year, unless the space is taken `in_year`."""
        firsts = (next(iter(rivals)) for rivals in self.grid_groups)
        new = (key for key in firsts if key.kind == "feeder" and key.location in self.new_buses)
        return [*self.settled.standing(self._year), *new]

    def in_year(self, year: int) -> "DecisionSpace":
        """The same options, beside the settled works of that year."""
        space = copy(self)
        space._year = year
        return space

    def amount(self, kind: str, location: str) -> Amount:
        """The number standing of a kind at a location."""
        return Amount(0.0, tuple((j, 1.0) for j in self._at_place.get((kind, location), ())))

    @cached_property
    def connected(self) -> list[Amount]:
        return [
            self.amount("connection", row.name) if row.supply == "optional" else Amount(1.0)
            for row in self.case.settings.heat_customers
        ]

    @cached_property
    def dlc_mw(self) -> list[Amount]:
        settings = self.case.settings
        return [
            Amount(row.dlc_mw) + self.amount("dlc", row.name) * settings.dlc.block_mw
            for row in settings.microgrids
        ]

    @cached_property
    def layout(self) -> HeatLayout:
        """The heat network with every route that is or may be laid."""
        settings, pipes = self.case.settings, []
        for route in settings.heat_pipes:
            new = self.amount("pipe", route.name)
            sizes = [(settings.pipe[self.keys[j].type], Amount.of(j)) for j, _ in new.chosen]
            if route.existing:
                sizes.append((settings.pipe[route.existing], Amount(1.0) - new))
            pipes.append(PipeChoice(route, tuple(sizes)))
        return heat_layout(self.case.heat_nodes, pipes, plant_nodes(self.case))

    def units(self, year: int) -> Iterator[tuple[Unit, Amount]]:
        """The company's units that stand or may stand in `year`, each at its largest."""
        for unit in existing_units(self.case, year):
            if unit.owner is None:
                yield unit, Amount(unit.count)
        for j in self.unit_decisions:
            yield planned_unit(self.case, self.keys[j], int(self.most[j])), Amount.of(int(j))

    def standing(self, counts: Floats) -> dict[Key, int]:
        """One year's whole counts by key."""
        return {key: round(n) for key, n in zip(self.keys, counts.tolist(), strict=True) if n > 0.5}

    def with_settled(self, year: int, counts: Floats) -> dict[Key, int]:
        """All that stands in `year`."""
        return self.settled.standing(year) | self.standing(counts)

    def plan(self, counts: Counts) -> Plan:
        added = np.diff(counts, axis=0, prepend=0)
        builds = (
            Build(year=year + 1, count=count, **key._asdict())
            for year in range(self.case.years)
            for key, count in self.standing(added[year]).items()
        )
        return checked_plan(self.case, enumerate((*self.settled.builds, *builds)), "")

    def counts(self, plan: Plan) -> Counts:
        """The inverse of `plan`."""
        years = (plan.standing(year + 1) for year in range(self.case.years))
        return np.array([[each.get(key, 0) for key in self.keys] for each in years], dtype=float)

    def paths(self, gene: Ints, most: Floats) -> Floats:
        """[path, year, option of the gene]: every history that it can have within `most`."""
        years = self.case.years
        found = [np.zeros((years, len(gene)))]
        for place, j in enumerate(gene):
            for path in combinations_with_replacement(range(int(most[j]) + 1), years):
                if path[-1]:
                    found.append(np.zeros((years, len(gene))))
                    found[-1][:, place] = path
        return np.array(found)

    def size(self, most: Floats) -> int:
        """The number of plans within `most`, before any rule between options."""
        years = self.case.years
        return prod(1 + sum(comb(int(most[j]) + years, years) - 1 for j in g) for g in self.genes)


def _dead_parts(case: Case, dead: set[int]) -> dict[int, frozenset[int]]:
    import networkx as nx
    from pandapower.topology import create_nxgraph

    graph = create_nxgraph(case.net).subgraph(dead)
    parts = {bus: frozenset(part) for part in nx.connected_components(graph) for bus in part}
    return {bus: parts.get(bus, frozenset({bus})) for bus in dead}
