"""A year's operation with every option as a design variable: a convex bound on its true price.

It differs from `pricing.years` only in the plan's favour. Modules may run for part of an hour, grid
options have their best effects, and trades that depend on the grid are the company's to choose.

The design is the counts, then the figures of `space.areas` if there are such, and then the caution:
1 to keep the margins, 0 to keep only the limits.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.case import Case
from dcnep.model.plan import Key, Plan
from dcnep.model.technology import PowerToHeat, Store
from dcnep.operation.dispatch.grid_side import Port
from dcnep.operation.dispatch.horizon import Horizon, UnitState
from dcnep.operation.dispatch.linear_grid import LinearGrid, OptionEffect
from dcnep.operation.dispatch.load_control import controllable_mw, q_per_p
from dcnep.operation.dispatch.margins import STEERING, Margins
from dcnep.operation.dispatch.model import Equipment
from dcnep.operation.lp.program import INF, Amount
from dcnep.operation.lp.separable import Separable
from dcnep.operation.trading.approval import Approval, by_bus
from dcnep.physics.plants import heat_per_power
from dcnep.planner.networks.alternatives import Alternative, alternatives
from dcnep.planner.networks.best_effects import BestEffects
from dcnep.planner.networks.loss_credit import Injection, LossCredit, Solution, loss_credit
from dcnep.planner.offers import NO_PROPOSALS, Proposals
from dcnep.planner.pricing.least_import import ImportRelief, calendar_steps
from dcnep.planner.pricing.outage_peak import YEARS, OutageYears, can_fail_at_peak
from dcnep.planner.pricing.periods import Periods
from dcnep.planner.pricing.schedule.call_windows import callable_steps, urgency
from dcnep.planner.pricing.tasks import Resident, SearchDays
from dcnep.planner.pricing.trades import Market
from dcnep.planner.pricing.year_model import Surroundings, YearModel, derated_state, linear_grid
from dcnep.planner.searches.split_cuts import GridPrices, GroupPlanes
from dcnep.planner.space import DecisionSpace

_NUDGE = 1e-4
"""Where nothing of a kind is built its duals are arbitrary. Coming from just inside the box leaves
those of the strongest cut (Magnanti and Wong 1981)."""


class YearCut(NamedTuple):
    """A year's relaxed cost at a point, with penalties, and its slope by that point."""

    cost_eur: float
    gradient: Floats
    credit: LossCredit
    """What may yet come off it."""


class _TradeChange(NamedTuple):
    """One microgrid's generation for trades may move by `most_mw`, if options allow it."""

    port: int
    most_mw: Floats
    """By step; negative for fewer trades."""
    gates: Sequence[tuple[Amount, Floats]]
    """The number of such options built, with 1 in the steps in which they count."""


class _RelaxedModel(YearModel):
    def __init__(
        self,
        around: Surroundings,
        equipment: Equipment,
        margins: Margins,
        changes: Sequence[_TradeChange],
    ) -> None:
        self._changes, settings = changes, around.horizon.case.settings
        calls = np.full(len(settings.microgrids), float(settings.dlc.max_calls_per_yr))
        super().__init__(around, equipment, margins, calls)
        self.program.waive(STEERING)

    def _ports(self, grid: LinearGrid) -> list[Port]:
        return [*super()._ports(grid), *map(self._trade_port, self._changes)]

    def _trade_port(self, change: _TradeChange) -> Port:
        """0 <= change <= its most, and <= its most * the options built that allow it."""
        program, horizon, size_mw = self.program, self.horizon, np.abs(change.most_mw)
        columns, sign = program.columns(len(horizon), 0.0, size_mw), np.sign(change.most_mw.sum())
        steps = np.flatnonzero(size_mw)
        rows = program.rows(len(steps), -INF, 0.0, [(columns[steps], 1.0)])
        for amount, counted in change.gates:
            program.shift_rows(rows, amount, (size_mw * counted)[steps])
        price, none = horizon.conditions.price_eur_per_mwh, np.zeros(len(horizon))
        for item, eur_per_mwh in horizon.rates.trading(price, none, none + sign).items():
            program.add_cost(item, [(columns, eur_per_mwh)], horizon.weight)
        ends_mw = min(change.most_mw.min(), 0.0), max(change.most_mw.max(), 0.0)
        return Port(change.port, [(columns, sign)], 0.0, *ends_mw)

    def _reliefs(self) -> Iterator[ImportRelief]:
        yield from super()._reliefs()
        for change in (each for each in self._changes if each.most_mw.sum() > 0):
            most_mw = change.most_mw * self._gain(change.port, 0.0)
            yield ImportRelief(change.gates[0][0], most_mw, most_mw)


class RelaxedYear:
    """One year and scenario, kept warm. A point is the design, with `space.modules` after the
    counts."""

    latest: YearCut
    _solved_at: Floats

    def __init__(self, shared: "RelaxedYears", market: Market) -> None:
        horizon = market.horizon
        self._space = space = shared.space.in_year(horizon.year)
        limits, units = space.grids.limits(space.reference), list(space.units(horizon.year))
        approval = market.on(limits)
        states = [replace(derated_state(horizon, *each), pays_starts=True) for each in units]
        equipment = _equipment(space, states)
        decisions, self._modules = (
            equipment.decisions,
            len(space.keys) + np.arange(len(space.modules)),
        )
        figures = space.areas.at(horizon.year - 1, space.middle) if space.areas else np.zeros(0)
        self._inside = np.r_[space.middle, np.full(len(space.modules), 0.5), figures]
        grid = linear_grid(horizon, limits, approval, equipment, shared.days.margins)
        self._injections = list(_injections(space, horizon, grid, equipment, approval))
        best = BestEffects(
            space.grids,
            horizon,
            grid,
            by_bus(space.case, limits, approval.generation_mw),
            self._injections,
            shared.alternatives(space),
        )
        self._places = best.loss_savings()
        allowed = callable_steps(horizon, urgency(grid)) | callable_steps(horizon, grid.import_mw)
        relaxed = replace(_with_caution(best.applied(), decisions - 1), losses_from_below=True)
        around = Surroundings(horizon, relaxed, approval, allowed)
        changes = list(_trade_changes(space.case, grid, approval, best))
        self.model = _RelaxedModel(around, equipment, shared.days.margins, changes)
        self._failing = [(unit, count) for unit, count in units if can_fail_at_peak(unit)]
        self._charge = self.model.add_yearly_terms(YEARS if self._failing else 1)
        self._least, self._calendar = self.model.least_import(), calendar_steps(horizon)
        fleet, seed = [unit for unit, _ in self._failing], space.case.settings.seed
        self._outages = OutageYears(seed, fleet, len(self._calendar))
        self._existing = sum(unit.count for unit, count in self._failing if not count.chosen)

    def cut(self, point: Floats) -> YearCut:
        self._solved_at = nudged = self._nudged(point)
        program, options = self.model.program, len(self._space.keys)
        floor_mw, by_floor = self._floors(nudged)
        if self._failing:
            self._charge.set_floors(floor_mw)
        program.set_design(self._design(nudged))
        self.model.solve()
        gradient = self._by_point(program.gradient()) + self._charge.floor_duals() @ by_floor
        credit = loss_credit(self._places, self._injections, self._solution(), nudged[:options])
        cost_eur = float(program.objective + gradient @ (point - nudged)) + self._charge.floor_eur
        self.latest = YearCut(cost_eur, gradient, credit)
        return self.latest

    def _nudged(self, point: Floats) -> Floats:
        built = np.r_[point[: len(self._space.keys) + len(self._modules)], point[-1]]
        if (built != built.round()).any():
            return point
        return np.asarray(point + _NUDGE * (np.r_[self._inside, point[-1]] - point))

    def _design(self, point: Floats) -> Floats:
        return np.delete(point, self._modules)

    def _by_point(self, by_design: Floats) -> Floats:
        """Slopes by the design, with zeros for the modules."""
        places = [len(self._space.keys)] * len(self._space.modules)
        return np.insert(by_design, places, 0.0, axis=-1)

    def _floors(self, point: Floats) -> tuple[Floats, Floats]:
        """The peak that each year of outages forces, and its slopes [year, variable]."""
        if not self._failing:
            return np.zeros(1), np.zeros((1, len(point)))
        least_mw, by_day = self._least.at(self._design(point))
        standing = np.r_[np.ones(self._existing), point[self._modules]]
        floor_mw, hour, out_mw = self._outages.floors(least_mw[self._calendar], standing)
        by_count, by_rest = np.hsplit(by_day[self._calendar[hour] // 24], [len(self._space.keys)])
        return floor_mw, np.c_[by_count, out_mw[:, self._existing :], by_rest]

    @cached_property
    def _separable(self) -> Separable:
        return Separable(self.model.program, self.model.shared_rows)

    def prices(self) -> GridPrices:
        """Of the last cut. Their credit holds for any schedule, so it knows of no idle unit."""
        point, costs = self._solved_at, self._separable.costs(self.model.shared_rows)
        solved = self._solution()
        solved = solved._replace(reduced_eur_per_mw=np.zeros_like(solved.reduced_eur_per_mw))
        return GridPrices(
            point,
            float(self.model.program.objective) + self._charge.floor_eur,
            costs.by_column,
            self._by_point(costs.by_decision),
            self._charge.floor_duals(),
            loss_credit(self._places, self._injections, solved, point[: len(self._space.keys)]),
            self._separable.decision_group[:-1],
        )

    def planes(self, prices: GridPrices, points: Sequence[Floats]) -> Iterator[GroupPlanes]:
        """They do not depend on any earlier solve, nor change a later one."""
        nudged = [self._nudged(point) for point in points]
        solved = self._separable.solve(prices.by_column, np.array([*map(self._design, nudged)]))
        for point, (eur, gradient) in zip(nudged, solved, strict=True):
            floor_eur, by_floor = (prices.floor_eur_per_mw @ each for each in self._floors(point))
            slopes = np.vstack([self._by_point(gradient), by_floor])
            yield GroupPlanes(point, np.r_[eur, floor_eur], slopes)

    def _solution(self) -> Solution:
        model, reduced = self.model, self.model.program.reduced_costs()
        terms = {each.state.unit.name: each.p_mw for each in model.unit_models}
        start_eur = np.zeros((2, len(model.horizon), len(self._injections)))
        for k, each in enumerate(self._injections):
            if each.unit:
                start_eur[:, :, k] = np.inf
            for columns, mw in terms.get(each.unit, ()):
                own = start_eur[int(np.sum(mw) < 0), :, k]
                more = reduced[columns] / np.maximum(np.abs(mw), 1e-9)
                # Of several corners, none need stay at its bound.
                own[:] = np.where(np.isinf(own), more, np.minimum(own, more).clip(0))
        p_mw, q_mvar = (
            np.where(model.grid.curved[:, None], x, 0.0) for x in model.grid.injections()
        )
        return Solution(model.grid.power_eur_per_mw(), p_mw, q_mvar, start_eur)


def _equipment(space: DecisionSpace, states: list[UnitState]) -> Equipment:
    options = len(space.keys)
    if (areas := space.areas) is None:
        return Equipment(states, space.layout, space.connected, space.dlc_mw, options + 1)
    layout, connected = areas.layout(options), areas.connected(options)
    return Equipment(states, layout, connected, space.dlc_mw, options + areas.width + 1)


def _with_caution(grid: LinearGrid, decision: int) -> LinearGrid:
    """The margins apply as far as that design variable says."""
    amount, limits = Amount(1.0) - Amount.of(decision), np.flatnonzero(grid.margin.any(axis=0))
    return replace(
        grid, effects=(*grid.effects, OptionEffect(amount, limits, -grid.margin[:, limits]))
    )


def _injections(
    space: DecisionSpace, horizon: Horizon, grid: LinearGrid, equipment: Equipment, trades: Approval
) -> Iterator[Injection]:
    """All that moves power against the idle grid. Batteries come last, as their reach is widest."""
    case, hours, one = space.case, horizon.conditions, Amount(1.0)
    on_grid = (each for each in equipment.unit_states if each.unit.bus is not None)
    for state in sorted(on_grid, key=lambda each: isinstance(each.unit.technology, Store)):
        unit, module = state.unit, state.unit.technology
        p_mw = module.size_mw * state.available_pu
        if isinstance(module, PowerToHeat):
            return_degc = case.settings.heat.return_degc
            p_mw /= -heat_per_power(module, hours.temp_degc, horizon.supply_degc, return_degc)
        port, both_ways = grid.port(unit.bus), isinstance(module, Store)
        yield Injection(state.count, unit.count, port, module.q_per_p, p_mw, both_ways, unit.name)
    for position, row in enumerate(case.settings.microgrids):
        port, contract = grid.port(row.bus), equipment.dlc_mw[position]
        yield Injection(one, 1, port, 0.0, trades.held_back_mw[:, position])
        if contract.at(space.most):
            # Calls are few and short, so only hours that break a limit or set the peak count.
            most_mw = controllable_mw(case, row, hours.load_p_mw)
            used = (grid.excess > 0).any(axis=1) | (grid.import_mw == grid.import_mw.max())
            yield Injection(one, 1, port, q_per_p(case, row), np.where(used, most_mw, 0.0))
    if case.settings.operation.shedding:
        broken = (grid.excess > 0).any(axis=1, keepdims=True)
        fed_mw = np.where(broken, horizon.feed_in.by_bus(case)[0][:, grid.buses], 0.0)
        for port in np.flatnonzero(fed_mw.any(axis=0)).tolist():
            yield Injection(one, 1, port, 0.0, -fed_mw[:, port], bool(fed_mw[:, port].min() < 0))


def _trade_changes(
    case: Case, grid: LinearGrid, trades: Approval, best: BestEffects
) -> Iterator[_TradeChange]:
    """More where an option acts on a limit that refused them, fewer where one tightens a limit."""
    limits, ones = grid.limits, np.ones(len(trades.extra_mw))
    decisions = [each for hour in trades.decisions for each in hour if each.reason]
    tightening = [(amount, np.where(steps, 1.0, 0.0)) for amount, steps in best.tightening()]
    for position, row in enumerate(case.settings.microgrids):
        reasons = {each.reason for each in decisions if each.trade.seller == row.name}
        refusing = [k for k in range(len(limits.kinds)) if limits.name(k) in reasons]
        port, more_mw = grid.port(row.bus), trades.held_back_mw[:, position]
        if more_mw.any() and (gate := best.relieving(refusing)).chosen:
            yield _TradeChange(port, more_mw, [(gate, ones)])
        at_risk = sum((steps for _, steps in tightening), 0 * ones) > 0
        if (fewer_mw := np.where(at_risk, trades.extra_mw[:, position], 0.0)).any():
            yield _TradeChange(port, -fewer_mw, tightening)


class RelaxedYears(Resident):
    """The warm models of one search. `more` are margins beyond those of the pricing."""

    def __init__(
        self,
        case: Case,
        settled: Plan,
        steps: Periods,
        margins: Margins,
        more: Mapping[str, float],
        proposed: Proposals = NO_PROPOSALS,
    ) -> None:
        learnt = {
            n: margins.learnt.get(n, 0.0) + more.get(n, 0.0) for n in {*margins.learnt, *more}
        }
        self.days = SearchDays(case, steps, replace(margins, learnt=learnt))
        self.space = DecisionSpace(case, self.days.grids, settled, proposed)
        self._alternatives: dict[tuple[Key, ...], list[Alternative]] = {}
        self._years: dict[tuple[int, int], tuple[RelaxedYear, int]] = {}

    def alternatives(self, space: DecisionSpace) -> list[Alternative]:
        """Years with the same reference grid share them."""
        if (reference := tuple(space.reference)) not in self._alternatives:
            self._alternatives[reference] = list(alternatives(space))
        return self._alternatives[reference]

    def after(self, year: int, scenario: int, points: Sequence[Floats]) -> RelaxedYear:
        """The model that has made a cut at each of `points`, and at no other.

        A warm solve depends on the ones before it. A worker that has missed some catches up
        first, so the result is the same wherever it is computed.
        """
        relaxed, seen = self._years.pop((year, scenario), (None, 0))
        if relaxed is None or seen > len(points):
            with self.days.flowing:
                relaxed, seen = RelaxedYear(self, self.days.market(year, scenario)), 0
        for point in points[seen:]:
            relaxed.cut(point)
        self._years[year, scenario] = relaxed, len(points)
        return relaxed
