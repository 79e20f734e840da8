"""Why a plan builds each grid measure, found by taking it away in its first year."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from dcnep.model.case import Case
from dcnep.model.grid.additions import added_branches
from dcnep.model.grid.built import built_grid
from dcnep.model.grid.conflicts import conflicts
from dcnep.model.money import annuity
from dcnep.model.options import GRID_KINDS, open_point, option
from dcnep.model.plan import Key, Plan
from dcnep.model.system import System
from dcnep.operation.dispatch.horizon import DAY_H
from dcnep.operation.limits import TOLERANCE, Limits
from dcnep.physics.grid import Grid
from dcnep.planner.networks.grids import FLOW_KINDS
from dcnep.planner.pricing.evaluation import Faults
from dcnep.planner.pricing.feedback import ReplayFeedback
from dcnep.planner.pricing.trades import Market
from dcnep.planner.pricing.years import OwnYear, YearResult
from dcnep.planner.reinforcement.areas import GridArea, GridAreas
from dcnep.planner.reinforcement.hours import IdleHours, Worst

_LEAST_CHANGE = 1e-5
_TRADE_ITEMS = ("wheeling_income", "lost_sales", "surplus_purchase")


def with_reasons(case: Case, plan: Plan, feedback: ReplayFeedback, faults: Faults) -> Plan:
    """The plan with a reason for each grid measure that has none."""
    by_year = defaultdict(list)
    for build in (b for b in plan.builds if b.kind in GRID_KINDS and not b.reason):
        by_year[build.year].append(build.key)
    reasons: dict[Key, str] = {}
    for year, keys in by_year.items():
        reasons |= _Year(System(case, year, plan.standing(year)), feedback, faults).reasons(keys)
    return plan.with_reasons(reasons)


class _Year:
    """A limit on the idle grid is looked for first. Failing that, the year is priced."""

    def __init__(self, system: System, feedback: ReplayFeedback, faults: Faults) -> None:
        self._case, self._year, self._standing = system.case, system.year, system.standing
        self._feedback, self._faults = feedback, faults
        self._margins = feedback.margins_for(system.case)

    def reasons(self, keys: Sequence[Key]) -> dict[Key, str]:
        found = {key: self._for_switch() for key in keys if key.kind not in FLOW_KINDS}
        for batch in self._batches([key for key in keys if key.kind in FLOW_KINDS]):
            without = self._worst(self._without(batch))
            for key in batch:
                found[key] = self._limit(without, self._areas_of(key)) or self._saving(key)
        return {key: self._choice(key) or reason for key, reason in found.items()}

    def _for_switch(self) -> str:
        if self._case.settings.reliability.mwri_limit is None:
            return "pays by fewer or shorter interruptions"
        return "lessens interruptions, for their cost or the MWRI limit"

    def _choice(self, key: Key) -> str | None:
        for row, choice in enumerate(self._case.settings.choices, 1):
            fields = {name: getattr(choice, name) for name in key._fields}
            matching = [
                each
                for each in self._standing
                if all(wanted in (None, getattr(each, name)) for name, wanted in fields.items())
            ]
            applies = choice.from_year <= self._year <= (choice.to_year or self._year)
            if applies and key in matching and len(matching) <= (choice.at_least or 0):
                return f"choice {row} demands it"
        return None

    def _without(self, keys: Sequence[Key]) -> dict[Key, int]:
        """Also without a second transformer that cannot stand beside the old first one."""
        rest = {key: count for key, count in self._standing.items() if key not in keys}
        clashing = {clash.key for clash in conflicts(self._case, rest)}
        return {key: count for key, count in rest.items() if key not in clashing}

    def _limits(self, standing: Mapping[Key, int]) -> Limits:
        keys = [key for key in standing if key.kind in FLOW_KINDS]
        return Limits(Grid(built_grid(self._case, keys, self._standing)), self._case.settings.grid)

    @cached_property
    def _built(self) -> Limits:
        return self._limits(self._standing)

    @cached_property
    def _idle(self) -> IdleHours:
        return IdleHours(self._case, self._built)

    @cached_property
    def _market(self) -> Market:
        return Market(self._feedback.periods(self._case).horizon(self._case, self._year, 1.0))

    @cached_property
    def _with_all(self) -> Worst:
        """A design for `auto` has seen more days than the search."""
        days = set((self._market.horizon.conditions.hour // DAY_H).tolist())
        if self._case.settings.grid.reinforcement == "auto":
            days |= self._idle.days_to_survey(self._built, self._year)
        return self._idle.worst(self._built, self._year, days, self._margins)

    @cached_property
    def _hours(self) -> list[int]:
        """Those in which some limit of the plan's grid is at its worst, and not far from broken."""
        worst = self._with_all
        return sorted({worst.moments[k].hour for k in np.flatnonzero(worst.excess > -0.95)})

    def _worst(self, standing: Mapping[Key, int]) -> Worst:
        return self._idle.worst_in(self._limits(standing), self._year, self._hours, self._margins)

    @cached_property
    def _areas(self) -> GridAreas:
        return GridAreas(self._built.grid)

    def _areas_of(self, key: Key) -> set[GridArea]:
        """Those whose limits it acts on: where its branches end, and all that these feed."""
        areas, places = self._areas, [key.location]
        places += [added.element for _, added in added_branches(self._case, [key])]
        if key.kind == "open_point":
            move = open_point(self._case, key.location)
            places = [move.closes or "", move.opens]
        edges = [areas.edge[place] for place in places if place in areas.edge]
        nodes = (node for edge in edges for node in self._fed_ends(edge))
        found = {areas.of_node[node] for node in nodes if node in areas.of_node}
        for area in areas.areas:
            if not found.isdisjoint(areas.of_node.get(feed.upstream) for feed in area.feeds):
                found.add(area)
        return found if found and key.kind != "feeder" else set(areas.areas)

    def _fed_ends(self, edge: int) -> tuple[int, ...]:
        ends = self._areas.ends[edge]
        return ends[1:] if self._areas.name[edge].startswith("trafo") else ends

    def _batches(self, keys: list[Key]) -> Iterator[list[Key]]:
        """Measures in different areas are taken away together, so a town needs few grids."""
        waiting = {key: self._areas_of(key) for key in keys}
        while waiting:
            taken, batch = set[GridArea](), []
            for key, areas in waiting.items():
                if taken.isdisjoint(areas):
                    taken |= areas
                    batch.append(key)
            waiting = {key: areas for key, areas in waiting.items() if key not in batch}
            yield batch

    def _limit(self, without: Worst, own: set[GridArea]) -> str | None:
        """The broken limit in these areas that the measure eases most."""
        limits, areas = without.limits, self._areas
        nodes = [node for area in own for node in area.nodes]
        at_bus = np.isin(areas.bus_node, nodes)
        ends = np.array([areas.ends[edge][1] for edge in range(len(limits.grid.branches))])
        at_branch = np.isin(ends, nodes)
        near = np.r_[at_bus, at_bus, at_branch, at_branch, [len(own) == len(areas.areas)] * 3]
        eased = without.excess - np.maximum(self._with_all.excess, 0)
        counts = near & (without.excess > TOLERANCE) & (eased > _LEAST_CHANGE)
        if not counts.any():
            return None
        weight = np.where(limits.is_voltage, 10.0, 1.0)
        weight[-1] = np.inf
        limit = int(np.where(counts, weight * np.maximum(eased, _LEAST_CHANGE), 0.0).argmax())
        year, hour, factor = without.moments[limit]
        demand = "" if factor == 1 else f", at {factor:.3g} times the forecast demand"
        return f"without it, {self._figure(without, limit)} in year {year}, hour {hour}{demand}"

    def _figure(self, worst: Worst, limit: int) -> str:
        grid, limits = self._case.settings.grid, worst.limits
        element, kind = limits.elements[limit], limits.kinds[limit]
        learnt = self._margins.learnt.get(limits.name(limit), 0.0)
        excess, note = (
            worst.excess[limit] - learnt,
            " (a replay needed more room)" if learnt else "",
        )
        if kind == "loading":
            return f"{element} is loaded to {100 * grid.max_loading_pu * (1 + excess):.1f} %{note}"
        if kind == "low voltage":
            return f"{element} falls to {grid.vm_min_pu - excess:.4f} pu{note}"
        if kind == "high voltage":
            return f"{element} rises to {grid.vm_max_pu + excess:.4f} pu{note}"
        if kind == "connection of load":
            return f"{excess:.3g} MW have no connection"
        return f"the {kind} is exceeded"

    def _priced(self, standing: Mapping[Key, int]) -> YearResult:
        system = System(self._case, self._year, standing)
        return OwnYear(system, self._limits(standing), self._margins).on_days(self._market)

    @cached_property
    def _as_planned(self) -> YearResult:
        return self._priced(self._standing)

    def _saving(self, key: Key) -> str:
        """By the price of the year on the search's days."""
        rest = self._without([key])
        before, after = self._as_planned, self._priced(rest)
        known = {(each.element, each.limit) for each in before.shortfalls}
        for each in (each for each in after.shortfalls if (each.element, each.limit) not in known):
            return f"without it, {each}"
        if after.penalty_eur > before.penalty_eur + 1 and after.missed_margins:
            limit = max(after.missed_margins, key=after.missed_margins.__getitem__)
            return f"without it, {limit} misses its margin in year {self._year}"
        saved_eur = {self._cause(before, after): after.money_eur - before.money_eur}
        thing, rate = option(self._case, key), self._case.settings.economics.discount_rate
        # Faults are slow to enumerate, and are not needed where operation pays for it alone.
        if max(saved_eur.values()) < max(thing.capex_eur * annuity(rate, thing.lifetime_yr), 1.0):
            built, without = (self._faults.of(self._year, each) for each in (self._standing, rest))
            limit_mwri = self._case.settings.reliability.mwri_limit or np.inf
            if without.mwri > max(built.mwri, limit_mwri):
                return f"without it, MWRI is {without.mwri:.4g} in year {self._year}, too high"
            saved_eur["interruptions"] = without.ensc - built.ensc
        cause = max(saved_eur, key=saved_eur.__getitem__)
        if saved_eur[cause] < 0.5:
            return f"no limit or saving calls for it on the search's days of year {self._year}"
        return f"pays by {cause}: saves {saved_eur[cause]:,.0f} EUR in year {self._year}"

    def _cause(self, before: YearResult, after: YearResult) -> str:
        """Of the difference between two years' operation."""
        traded_eur = (
            after.costs_eur.get(i, 0.0) - before.costs_eur.get(i, 0.0) for i in _TRADE_ITEMS
        )
        if abs(sum(traded_eur)) > 1:
            return "trades"
        units = System(self._case, self._year, self._standing).company_units
        runs = any(unit.bus is not None for unit in units)
        return "losses and the units' operation" if runs else "losses"
