"""The flows, losses and limits of a layout's MILP.

They follow the linearised DistFlow equations (Baran and Wu 1989), taken along each level's mean
power factor, so that a corridor has one flow in MVA and not two.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.model.case import Case
from dcnep.model.plan import Key, Plan
from dcnep.operation.lp.program import INF, Program
from dcnep.planner.reinforcement.hours import Moment
from dcnep.planner.supply_areas.levels import Generator, Level, Stage
from dcnep.planner.supply_areas.network import CandidateGrid

PER_EUR = 1e-3
"""The objective is in thousands."""
_MISS_EUR = 1e9
"""For a rating, or 0.1 pu, by which a limit is missed."""
_TANGENTS_PU = (0.12, 0.3, 0.55, 0.85)
"""Of a corridor's rating: the flows at which the square of the flow is exact."""
_TANGENTS_AT_LIMITS_PU = (0.4, 0.85)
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


class _Watched(NamedTuple):
    squared_pu: Ints
    flow_mva: Ints
    generation_mw: Ints


@dataclass(frozen=True)
class LayoutTask:
    """A layout beside the `units` of a plan, or with units of its own choice if that is None."""

    case: Case
    network: CandidateGrid
    generators: Sequence[Generator]
    stages: Sequence[Stage]
    room: Room
    units: Plan | None
    elastic: bool = False
    """Whether limits may be missed and nodes left unconnected, at a penalty."""


class Flows:
    """Adds each stage's levels to a program. Sizes are numbered through all corridors."""

    def __init__(self, program: Program, task: LayoutTask) -> None:
        self._program, self._case, self._network = program, task.case, task.network
        self._generators, self._stages, self._room = task.generators, task.stages, task.room
        self._elastic, self._has_no_units = task.elastic, task.units == Plan()
        network = task.network
        self._sizes, self._owner, self._ends = network.sizes, network.owner, network.ends
        self._z_pu = np.array([size.branch.z_pu for size in self._sizes], dtype=complex)
        self._generator_node = np.array([each.node for each in task.generators], dtype=np.intp)
        self._most_mva = self._largest_flow_mva()
        self._rating_mva = np.array([size.branch.rating_mva for size in self._sizes])
        self._fault_eur_per_mwh = _fault_eur_per_mwh(task.case, network)
        self._watched: dict[Moment, _Watched] = {}

    def _largest_flow_mva(self) -> float:
        levels = (level for stage in self._stages for level in stage.levels)
        drawn_mva = max(float(np.abs(level.demand_mva).sum()) for level in levels)
        made_mw = sum(each.unit.count * each.unit.technology.size_mw for each in self._generators)
        return 1.5 * max(drawn_mva, made_mw, 1e-3)

    def add(
        self, stage: Stage, standing: Mapping[Key, int], parent: Ints, live: Ints, in_use: Ints
    ) -> None:
        """Given the columns of the stage's counts, trees, live nodes and sizes in use."""
        for levels in _groups(stage):
            self._add_flows(levels, standing, parent, live, in_use)

    def _add_generation(self, level: Level, standing: Mapping[Key, int]) -> tuple[Ints, Floats]:
        """Its columns and their bounds. It saves imports, and beyond the demand it is exported."""
        program, units = self._program, self._generators
        counts = np.array([each.unit.count for each in units], dtype=float)
        chosen = np.array([each.key is not None for each in units], dtype=bool)
        if self._has_no_units:
            counts[chosen] = 0.0
        made_mw = program.columns(len(units), 0.0, counts * level.available_mw)
        built = np.array([standing[each.key] for each in units if each.key], dtype=np.intp)
        terms = [(made_mw[chosen], 1.0), (built, -level.available_mw[chosen])]
        program.rows(len(built), upper=0.0, terms=terms)
        eur_per_mw = level.running_eur_per_mw - level.import_eur_per_mw
        program.add_cost("units", [(made_mw, eur_per_mw)], PER_EUR)
        export_mw = program.columns(1)
        sold = program.rows(1, -INF, max(level.demand_mva.real.sum(), 0.0), [(export_mw, -1.0)])
        program.add_terms(sold, [(made_mw, 1.0)])
        lost_eur_per_mw = max(level.import_eur_per_mw - level.export_eur_per_mw, 0.0)
        program.add_cost("units", [(export_mw, lost_eur_per_mw)], PER_EUR)
        return made_mw, counts * level.available_mw

    def _add_flows(
        self,
        levels: Sequence[Level],
        standing: Mapping[Key, int],
        parent: Ints,
        live: Ints,
        in_use: Ints,
    ) -> None:
        """Each node's balance at the mean of `levels`. A flow is that at a corridor's middle."""
        program, ends, owner = self._program, self._ends, self._owner
        level, shares = _mean(levels)
        along = _direction(level)
        demand_mva, z_pu = (level.demand_mva / along).real, (self._z_pu / along).real
        q_per_p = np.array([each.unit.technology.q_per_p for each in self._generators])
        made_pu = ((1 + 1j * q_per_p) / along).real
        free = np.where(self._network.is_source, INF, 0.0)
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
        program.add_cost("grid", lost, PER_EUR * max(level.import_eur_per_mw, 0.0))
        cut_off = [(flow, self._fault_eur_per_mwh) for flow in flow_mva]
        program.add_cost("grid", cut_off, PER_EUR * level.hours)
        return squared

    def _misses(self, count: int, per_unit: float) -> Ints:
        columns = self._program.columns(count, 0.0, INF if self._elastic else 0.0)
        if self._elastic:
            self._program.add_cost("penalty", [(columns, per_unit)], PER_EUR * _MISS_EUR)
        return columns

    def _add_voltages(self, flow_mva: Ints, z_pu: Floats, in_use: Ints) -> Ints:
        """v₁² / t² - v₂² = 2 z f over a closed corridor, unless its taps hold v₂."""
        program, network, room, owner = self._program, self._network, self._room, self._owner
        low_pu, high_pu = room.lowest_pu.copy(), room.highest_pu.copy()
        sources = list(network.source_pu)
        low_pu[sources] = high_pu[sources] = list(network.source_pu.values())
        widest = np.array(_WIDEST_PU if self._elastic else (low_pu.min(), high_pu.max())) ** 2
        bounds = (np.where(self._network.is_source, low_pu**2, each) for each in widest)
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

    def operated(self, x: Floats) -> dict[Moment, Operated]:
        """The hours that are there for the limits, in the solution `x`."""
        return {moment: self._operated(columns, x) for moment, columns in self._watched.items()}

    def _operated(self, columns: _Watched, x: Floats) -> Operated:
        squared_pu, flow_mva = x[columns.squared_pu], np.abs(np.subtract(*x[columns.flow_mva]))
        loading_pu = np.bincount(self._owner, flow_mva / self._rating_mva, self._ends.shape[1])
        mean_pu = (1 + squared_pu[self._ends].mean(axis=0)) / 2
        return Operated(np.sqrt(squared_pu), loading_pu / mean_pu, x[columns.generation_mw])


def _groups(stage: Stage) -> list[list[Level]]:
    """The levels that share a flow: all weighted ones that draw, and all that feed in."""
    groups: dict[object, list[Level]] = defaultdict(list)
    for level in stage.levels:
        groups[level.moment or bool(level.demand_mva.real.sum() < 0)].append(level)
    return list(groups.values())


def _mean(levels: Sequence[Level]) -> tuple[Level, Floats]:
    """With each level's share. Its price is that of losses, which go with the demand squared."""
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


def _fault_eur_per_mwh(case: Case, network: CandidateGrid) -> Floats:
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
