"""What dcnep proposes for a grid: works that are settled, and options for the search.

Where nothing else can change what an area needs, its design is settled. Elsewhere its measures and
their rivals are options, which compete with stores, DLC, curtailment and units at true prices.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from dcnep.model.arrays import Complexes
from dcnep.model.case import Case
from dcnep.model.grid.additions import added_branches
from dcnep.model.options import GRID_KINDS, open_point
from dcnep.model.plan import Build, Key, Plan
from dcnep.model.system import existing_units
from dcnep.model.technology import PowerToHeat, Store, within
from dcnep.physics.plants import heat_per_power
from dcnep.planner.networks.grids import FLOW_KINDS
from dcnep.planner.offers import Proposals
from dcnep.planner.pricing.feedback import ReplayFeedback
from dcnep.planner.reinforcement.areas import GridArea
from dcnep.planner.reinforcement.confirming import Reinforcing
from dcnep.planner.reinforcement.designer import Designer
from dcnep.planner.reinforcement.switches import SwitchSites
from dcnep.planner.searches.exhaustive import check_size
from dcnep.planner.space import DecisionSpace

_SHARES = (0.5, 1.0)
"""Of all units on offer: the outputs for which measures are offered too."""


def reinforced(listed: DecisionSpace, feedback: ReplayFeedback) -> DecisionSpace:
    """The space of a case's own options, with dcnep's proposals for the days of `feedback`."""
    return _Proposer(listed, feedback).space() if _is_auto(listed) else listed


def _is_auto(space: DecisionSpace) -> bool:
    return space.case.settings.grid.reinforcement == "auto"


def coverage_notes(space: DecisionSpace) -> list[str]:
    """Which of the proposed measures the bound covers, and what could not be proposed."""
    if not _is_auto(space):
        return []
    offered, settled = len(space.proposed.keys), len(space.settled.builds)
    note = "The bound covers the listed options"
    if offered:
        note += f", and {offered} that dcnep proposed for the grid"
    if settled:
        note += (
            f". It takes as given {settled} measures that a heuristic chose, in areas that no "
            "unit, DLC or curtailment can relieve"
        )
    return [f"{note}. It says nothing of other measures.", *_lacking(space.case)]


def _lacking(case: Case) -> Iterator[str]:
    cables = [each.voltage_kv for each in case.settings.conductor.values() if each.voltage_kv]
    for vn_kv in sorted(set(case.net.bus.vn_kv[case.net.line.from_bus])):
        if not any(within(bounds_kv, vn_kv) for bounds_kv in cables):
            yield f"No cable is proposed at {vn_kv:g} kV. Give a conductor this voltage_kv."


class _Proposer:
    def __init__(self, listed: DecisionSpace, feedback: ReplayFeedback) -> None:
        self._listed, self._case, self._steps = listed, listed.case, feedback.periods(listed.case)
        self._reference = listed.grids.limits(listed.reference)
        self._work = Reinforcing(listed.case, self._reference, listed.reference, self._steps)
        self._work.run(feedback.margins_for(listed.case))
        self._drawn_mva, self._fed_mva = self._reach_of_units()

    def space(self) -> DecisionSpace:
        listed, work, contested = self._listed, self._work, self._contested()
        disputed = {k: y for k, y in work.years.items() if work.designer.area_of(k) in contested}
        settled = {key: year for key, year in work.years.items() if key not in disputed}
        keys = set(SwitchSites(self._case, work).proposed())
        keys |= {key for key in work.designer.keys if work.designer.area_of(key) in contested}
        for design in self._designs(contested):
            keys |= {key for area in contested for key in self._with_rivals(design, area)}
        start = _plan(dict.fromkeys(listed.reference, 1) | disputed)
        works = Plan.of([*listed.settled.builds, *_plan(settled).builds])
        proposed = Proposals(tuple(sorted(keys - {*listed.keys, *settled})), start)
        space = DecisionSpace(self._case, listed.grids, works, proposed)
        if self._case.settings.planning.method == "exhaustive":
            check_size(space)
        return space

    def _reach_of_units(self) -> tuple[Complexes, Complexes]:
        """[node, 1]: the most that the units on offer or standing can draw, and feed in."""
        case, grid = self._case, self._reference.grid
        years = range(1, case.years + 1)
        units = {unit.name: unit for year in years for unit in existing_units(case, year)}
        units |= {unit.name: unit for unit, _ in self._listed.units(case.years)}
        horizon, reach_mva = (
            self._steps.horizon(case, 1, 1.0),
            np.zeros((2, len(grid.buses)), complex),
        )
        for unit in (unit for unit in units.values() if unit.bus is not None):
            module, bus = unit.technology, grid.bus_position[unit.bus or 0]
            size_mva = unit.count * module.size_mw * complex(1, module.q_per_p)
            if isinstance(module, PowerToHeat):
                temperatures = horizon.conditions.temp_degc, horizon.supply_degc
                gain = heat_per_power(module, *temperatures, case.settings.heat.return_degc)
                reach_mva[0, bus] += size_mva / np.min(gain)
            else:
                reach_mva[[0, 1] if isinstance(module, Store) else 1, bus] += size_mva
        both = self._work.areas.at_nodes(reach_mva, np.arange(len(grid.buses)))
        return both[:, :1], both[:, 1:]

    def _contested(self) -> list[GridArea]:
        """The areas in which the search has a say."""
        settings, work = self._case.settings, self._work
        ruled = (c for c in settings.choices if c.kind in (None, *GRID_KINDS) and c.type is None)
        ruled_types = {*settings.conductor, *settings.transformer, *settings.switch}
        if settings.economics.budget_eur_per_yr is not None or any(
            c.at_most is not None and (c.at_most or c.from_year > 1 or c.to_year)
            for c in (*ruled, *(c for c in settings.choices if c.type in ruled_types))
        ):
            return work.areas.areas
        grid = self._reference.grid
        homes = np.array([grid.bus_position[row.bus] for row in settings.microgrids], dtype=np.intp)
        acting = work.areas.at_nodes(np.ones((1, len(homes))), homes).real
        acting += np.abs(self._drawn_mva) + np.abs(self._fed_mva)
        acting[work.areas.bus_node[[grid.bus_position[b] for b in self._listed_buses()]]] = 1.0
        found = [a for a in work.areas.areas if acting[a.nodes].any() or self._can_curtail(a)]
        for area in found:
            found += [each for each in work.designer.linked(area) if each not in found]
        return found

    def _listed_buses(self) -> Iterator[int]:
        """Where the case's own options change flows."""
        case, keys = self._case, [key for key in self._listed.keys if key.kind in FLOW_KINDS]
        for key, added in added_branches(case, keys):
            yield from added.ends if key.kind == "feeder" else added.ends[1:]
        for key in keys:
            move = open_point(case, key.location) if key.kind == "open_point" else None
            for place in (move.closes or "", move.opens) if move else (key.location,):
                table, _, index = place.partition(":")
                columns = {"line": ["from_bus", "to_bus"], "trafo": ["lv_bus"]}.get(table)
                yield from case.net[table].loc[int(index), columns] if columns else ()

    def _can_curtail(self, area: GridArea) -> bool:
        """Whether the grid file's generators or stores add to a broken limit."""
        designer, loading = self._work.designer, self._work.designer.loading
        if not (self._case.settings.operation.shedding and area in designer.sized):
            return False
        curtailed = replace(loading, demand_mva=loading.demand_mva - 0.01 * self._work.others_mva)
        now, then = (designer.flow(area, frozenset(), each)[1] for each in (loading, curtailed))
        pairs = (now.over_pu, then.over_pu), (now.outside_pu, then.outside_pu)
        return any(((before > 0) & (after < before - 1e-6)).any() for before, after in pairs)

    def _designs(self, contested: list[GridArea]) -> Iterator[Designer]:
        """As it is, with more drawn or fed in by units, and with half of the feed-in curtailed."""
        yield (designer := self._work.designer)
        changes = [s * each for each in (self._drawn_mva, -self._fed_mva) for s in _SHARES]
        for more_mva in (*changes, -0.5 * self._work.others_mva):
            if moved := [area for area in contested if more_mva[area.nodes].any()]:
                old = designer.loading
                loading = replace(old, demand_mva=old.demand_mva + more_mva, vm_pu=old.vm_pu.copy())
                yield designer.under(loading, moved)

    def _with_rivals(self, design: Designer, area: GridArea) -> Iterator[Key]:
        """With part of the need met otherwise, a cheaper measure at the same place may do."""
        if (sized := design.sized.get(area)) is None:
            return
        measures = self._work.measures
        yield from sized.keys
        for edge in {measures.edge_of[key] for key in sized.keys - sized.station.keys}:
            larger = measures.rating_mva[edge] > measures.rating_mva[edge, 0]
            eur = np.where(larger, measures.size_eur[edge, :, 0], np.inf)
            yield from measures.sizes[edge][eur.argmin()]
        standing, *others = measures.stations(area)
        spent_eur = measures.all_eur(sized.station.keys)[0]
        for station in (each for each in others if measures.all_eur(each.keys)[0] < spent_eur):
            rating_mva = station.feeds[0].branch.rating_mva
            if rating_mva > 1.001 * standing.feeds[0].branch.rating_mva:
                yield from station.keys


def _plan(years: Mapping[Key, int]) -> Plan:
    return Plan.of(Build(year=year, **key._asdict()) for key, year in years.items())
