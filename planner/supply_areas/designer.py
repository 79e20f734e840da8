"""Designing a layout until AC flows confirm it. Each hour and error that they show is added."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from dcnep.model.arrays import Floats, Ints, ratio
from dcnep.model.case import Case
from dcnep.model.conditions import Conditions, conditions, extreme_years
from dcnep.model.errors import InputError, Problem
from dcnep.model.grid.additions import added_branches, trafo_index
from dcnep.model.options import GRID_KINDS
from dcnep.model.plan import Build, Key, Plan
from dcnep.operation.dispatch.horizon import DAY_H
from dcnep.operation.dispatch.margins import Margins, Shortfall
from dcnep.operation.limits import TOLERANCE, Limits
from dcnep.physics.feed_in import feed_in
from dcnep.planner.networks.grids import Grids
from dcnep.planner.pricing.periods import Periods, hours_of
from dcnep.planner.reinforcement.hours import Moment
from dcnep.planner.supply_areas.flows import LayoutTask, Operated, Room
from dcnep.planner.supply_areas.levels import Levels, Stage
from dcnep.planner.supply_areas.network import OUTSIDE, CandidateGrid
from dcnep.planner.supply_areas.program import SolvedLayout, solve_layout
from dcnep.planner.supply_areas.scope import is_of_layout

_MOST_ROUNDS = 8
_NEW_HOURS = 2
"""For a stage, in one round."""
_ROOM_PU = 2e-4
"""Added to an error, so that the same layout is not found again."""
_MARGIN_FACTOR = 1.25
_CELLS_AT_ONCE = 500_000


@dataclass(frozen=True)
class SupplyLayout:
    works: Plan
    """Its routes, substations and open points."""
    beside: Plan
    """The reinforcement and the units that it was designed with."""
    keeps_limits: bool
    """By AC flow."""


class LayoutDesigner:
    """Keeps the hours and errors that it has learnt from one design to the next."""

    def __init__(self, case: Case, steps: Periods, margins: Margins) -> None:
        self._case, self._margins, self._grids = case, margins, Grids(case)
        self._network = CandidateGrid(case)
        self._levels = Levels(case, self._network, steps)
        self._stages = self._levels.stages()
        self._days = set((steps.hour // DAY_H).tolist())
        self._room = self._first_room()
        self._last: SolvedLayout | None = None
        self.units = {each.key for each in self._levels.generators if each.key}
        """Those on offer that it can weigh against lines."""

    def _first_room(self) -> Room:
        network, margins, grid = self._network, self._margins, self._case.settings.grid
        lowest_pu, highest_pu = np.zeros((2, network.nodes))
        for bus, node in zip(network.net.bus.index, network.bus_node, strict=True):
            for learnt_pu, side in ((lowest_pu, "low"), (highest_pu, "high")):
                if node != OUTSIDE:
                    learnt = margins.learnt.get(f"bus:{bus} {side} voltage", 0.0)
                    learnt_pu[node] = max(learnt_pu[node], learnt)
        # A voltage that a supply point or a tap changer holds needs no margin.
        set_pu = [size.vm_set_pu or 0.0 for size in network.sizes]
        held_pu = min(max([0.0, *network.source_pu.values(), *set_pu]), grid.vm_max_pu)
        learnt_loading = [
            margins.learnt.get(f"{c.element} loading", 0.0) for c in network.corridors
        ]
        return Room(
            grid.vm_min_pu + margins.voltage_pu + lowest_pu,
            max(grid.vm_max_pu - margins.voltage_pu, held_pu) - highest_pu,
            grid.max_loading_pu * (1 - margins.loading_pu - np.array(learnt_loading)),
        )

    def design(self, units: Plan | None, deadline: float) -> SupplyLayout:
        """The cheapest beside these `units`, or with units of its own choice if that is None.

        If none keeps the limits, the one that misses them least.
        """
        if not self._network.corridors:
            return SupplyLayout(Plan(), Plan(), True)
        for _ in range(_MOST_ROUNDS):
            if (found := self._solved(units, deadline, elastic=False)) is None:
                return self._least_missing(units, deadline)
            by_stage = zip(self._stages, found.standing, strict=True)
            holds = [self._confirmed(*each, found) for each in by_stage]  # each stage learns
            if all(holds):
                return self._layout(found, keeps_limits=True)
        assert found is not None
        return self._layout(found, keeps_limits=False)

    def learn(self, shortfalls: Iterable[Shortfall]) -> bool:
        """Tighten the limits that the last layout misses at true prices. True if there are any."""
        found, learnt = self._last, False
        for miss in shortfalls if found else ():
            assert found is not None
            number = next(k for k, stage in enumerate(self._stages) if miss.year in stage.years)
            standing, name = found.standing[number], f"{miss.element} {miss.limit}"
            limits = self._limits(standing)
            limit = next((k for k in range(len(limits.kinds)) if limits.name(k) == name), None)
            if limit is None or (at := self._places(limits, standing)[limit]) == OUTSIDE:
                continue
            error, learnt = _MARGIN_FACTOR * miss.size, True
            if miss.limit == "loading":
                circuit = limits.grid.state().topology.circuit
                error /= circuit.rated_mva[:, circuit.branches.index(miss.element)].min()
            hours = [
                found.operated[m] for m in found.operated if m.year in self._stages[number].years
            ]
            worst = Operated(
                (np.min if miss.limit == "low voltage" else np.max)(
                    [h.vm_pu for h in hours], axis=0
                ),
                np.max([each.loading_pu for each in hours], axis=0),
                np.zeros(0),
            )
            self._narrow(miss.limit, at, worst, error)
        return learnt

    def _limits(self, standing: Mapping[Key, int]) -> Limits:
        return self._grids.limits([key for key in standing if key.kind in GRID_KINDS])

    def _solved(self, units: Plan | None, deadline: float, elastic: bool) -> SolvedLayout | None:
        model = self._network, self._levels.generators, self._stages, self._room
        found = solve_layout(LayoutTask(self._case, *model, units, elastic), deadline, self._last)
        self._last = found or self._last
        return found

    def _least_missing(self, units: Plan | None, deadline: float) -> SupplyLayout:
        if (found := self._solved(units, deadline, elastic=True)) is None:
            message = "No radial layout meets the choices and the budget"
            remedy = "Force fewer substations, routes or units, or raise the budget."
            raise InputError(Problem(message, remedy, field="choices"))
        return self._layout(found, keeps_limits=False)

    def _layout(self, found: SolvedLayout, keeps_limits: bool) -> SupplyLayout:
        works, beside = list[Build](), list[Build]()
        for build in self._builds(found.standing):
            is_work = build.kind == "open_point" or is_of_layout(self._case, build.key)
            (works if is_work else beside).append(build)
        return SupplyLayout(Plan.of(works), Plan.of(beside), keeps_limits)

    def _builds(self, standing: list[dict[Key, int]]) -> Iterator[Build]:
        for key in {key for own in standing for key in own}:
            counts = zip((own.get(key, 0) for own in standing), self._stages, strict=True)
            before = 0
            for count, run in groupby(counts, lambda pair: pair[0]):
                years = [year for _, stage in run for year in stage.years]
                ends = key.kind == "open_point" and years[-1] < self._case.years
                if count > before:
                    yield Build(
                        year=years[0],
                        count=count - before,
                        last_year=years[-1] if ends else None,
                        reason="keeps the layout radial" if key.kind == "open_point" else None,
                        **key._asdict(),
                    )
                before = count

    def _confirmed(self, stage: Stage, standing: Mapping[Key, int], found: SolvedLayout) -> bool:
        """If not, the worst hours become levels. Where they are already, limits are tightened."""
        limits = self._limits(standing)
        place = self._places(limits, standing)
        excess, moments = self._worst(stage, limits, standing)
        weighed = np.where(place == OUTSIDE, 0.0, excess * np.where(limits.is_voltage, 10.0, 1.0))
        broken = [k for k in np.argsort(-weighed).tolist() if weighed[k] > TOLERANCE]
        known = {level.moment for level in stage.levels}
        new = dict.fromkeys(moments[k] for k in broken if moments[k] not in known)
        stage.levels += [self._levels.at(moment) for moment in list(new)[:_NEW_HOURS]]
        for moment in dict.fromkeys(moments[k] for k in broken if moments[k] in known):
            self._tighten(limits, place, moment, found.operated[moment])
        return not broken

    def _places(self, limits: Limits, standing: Mapping[Key, int]) -> Ints:
        """By limit: its node or corridor, if the layout answers for it."""
        network = self._network
        corridor = {each.element: k for k, each in enumerate(network.corridors)}
        for key, added in added_branches(self._case, standing):
            if key.kind == "second_transformer":
                corridor[added.element] = corridor[f"trafo:{trafo_index(self._case, key.location)}"]
        is_ours = network.is_watched & ~np.isin(network.bus_node, list(network.source_pu))
        nodes = np.where(is_ours, network.bus_node, OUTSIDE)
        branches = [corridor.get(name, OUTSIDE) for name in limits.grid.branches]
        return np.array([*nodes, *nodes, *branches, *branches, *[OUTSIDE] * 3], dtype=np.intp)

    def _worst(
        self, stage: Stage, limits: Limits, standing: Mapping[Key, int]
    ) -> tuple[Floats, list[Moment]]:
        """By limit. An hour's excess is the lesser of those with the units idle and running."""
        case, idle, count = self._case, self._levels.idle, len(limits.kinds)
        modules = np.array(
            [standing.get(g.key, 0) if g.key else g.unit.count for g in self._levels.generators]
        )
        highest, moments = np.full(count, -np.inf), [Moment(0, 0, 0.0)] * count
        sides = (True, False) if idle.feeds_in else (True,)
        for year in sorted({y for side in sides for y in extreme_years(case, stage.years, side)}):
            hours = hours_of(np.array(sorted(self._days | idle.days_to_survey(limits, year))))
            parts = np.array_split(hours, -(-len(hours) * count // _CELLS_AT_ONCE))
            for factor, part in ((factor, part) for factor in idle.factors for part in parts):
                own = conditions(case, year, part, factor)
                most_mw = self._levels.available_mw(year, own) * modules
                excess = self._excess(limits, own, factor, 0 * most_mw)
                if most_mw.any():
                    excess = np.minimum(excess, self._excess(limits, own, factor, most_mw))
                for k in np.flatnonzero(excess.max(axis=0) > highest + TOLERANCE).tolist():
                    hour = excess[:, k].argmax()
                    highest[k], moments[k] = excess[hour, k], Moment(year, int(part[hour]), factor)
        return highest, moments

    def _excess(self, limits: Limits, hours: Conditions, factor: float, made_mw: Floats) -> Floats:
        """[hour, limit] by AC flow, in pu of voltage or as a share of the rating."""
        p_mw, q_mvar = (each.copy() for each in feed_in(self._case, hours).by_bus(self._case))
        p_mw += self._levels.idle.made_mw(int(hours.year[0]), hours.hour, factor)
        for (unit, *_), own_mw in zip(self._levels.generators, made_mw.T, strict=True):
            bus = limits.grid.bus_position[unit.bus or 0]
            p_mw[:, bus] += own_mw
            q_mvar[:, bus] += own_mw * unit.technology.q_per_p
        loads = hours.load_p_mw, hours.load_q_mvar
        reading, _ = limits.measure(limits.grid.state(), *loads, p_mw, q_mvar)
        excess = limits.with_margins(reading, Margins(learnt=self._margins.learnt))
        return np.where(reading.rating_mva > 0, ratio(excess, reading.rating_mva), excess)

    def _tighten(self, limits: Limits, place: Ints, moment: Moment, seen: Operated) -> None:
        """Each limit that AC breaks at the MILP's dispatch: to its figure, less the excess."""
        year, hour, factor = moment
        own = conditions(self._case, year, np.array([hour]), factor)
        excess = self._excess(limits, own, factor, seen.generation_mw[None])[0]
        for k in np.flatnonzero((excess > TOLERANCE) & (place != OUTSIDE)).tolist():
            self._narrow(limits.kinds[k], place[k], seen, excess[k] + _ROOM_PU)

    def _narrow(self, kind: str, at: int, seen: Operated, error: float) -> None:
        room = self._room
        if kind == "low voltage":
            room.lowest_pu[at] = max(room.lowest_pu[at], seen.vm_pu[at] + error)
        elif kind == "high voltage":
            room.highest_pu[at] = min(room.highest_pu[at], seen.vm_pu[at] - error)
        else:
            room.usable_pu[at] = min(room.usable_pu[at], seen.loading_pu[at] / (1 + error))
