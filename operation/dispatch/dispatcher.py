"""The operator's rolling horizon: approve the day's trades, then schedule around them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.model.case import Case
from dcnep.model.conditions import Conditions
from dcnep.model.system import System, Unit
from dcnep.model.technology import Chp, Store, WeatherDriven
from dcnep.operation.balancing import balancing_units, engine_led, system_layout
from dcnep.operation.dispatch.curtailment import with_relieving_buses
from dcnep.operation.dispatch.horizon import DAY_H, Horizon, UnitState
from dcnep.operation.dispatch.linear_grid import linearise
from dcnep.operation.dispatch.load_control import LoadControl
from dcnep.operation.dispatch.margins import NOT_MONEY, PENALTY, Margins
from dcnep.operation.dispatch.model import Equipment, OperatingModel
from dcnep.operation.dlc_calls import CallLog
from dcnep.operation.limits import BrokenLimit, Limits
from dcnep.operation.lp.integrality import make_whole, solve_exactly
from dcnep.operation.lp.program import Amount, value
from dcnep.operation.spinning_reserve import keep_spinning_reserve
from dcnep.operation.trading.approval import Approval, approve, by_bus
from dcnep.operation.trading.trader import Offer
from dcnep.physics.grid import Grid

_AC_ROUNDS = 4
_PEAK_ALLOWANCE = 0.01
"""Of the peak load. Real imports run a little above scheduled ones, so a schedule that went right
up to the peak reached so far would raise it a little every day."""
_HEAT_LED_EUR_PER_MWH = 2000.0
_TINY_MW = 1e-9
_Broken = list[BrokenLimit | None]
_Controls = dict[int, LoadControl]


@dataclass(frozen=True)
class AnnualTargets:
    """The peak import and CO2 price that the daily dispatch takes from the yearly model."""

    peak_import_mw: float = 0.0
    """The import that the year is expected to reach anyway, so that it is not shaved in vain."""
    co2_eur_per_t: float = 0.0
    """The shadow price of the CO2 cap."""


@dataclass
class InitialState:
    """The true state from which a schedule starts. Units are named."""

    level_mwh: dict[str, float] = field(default_factory=dict)
    modules_on: dict[str, tuple[int, ...]] = field(default_factory=dict)
    available_pu: dict[str, Floats] = field(default_factory=dict)
    """Over the hours ahead, for units that weather or an outage holds back."""
    closed_pipes: frozenset[str] = frozenset()
    peak_import_mw: float = 0.0


@dataclass(frozen=True)
class Schedule:
    """Set points [hour, unit] from `first_hour`, for the company's units in the system's order."""

    first_hour: int
    p_mw: Floats
    heat_mw: Floats
    cooling_mw: Floats
    modules_on: Floats
    limit_mw: Floats
    """Where a weather-driven unit is curtailed; elsewhere infinite."""
    dlc_mw: Floats
    """[hour, microgrid]"""
    feed_in_limit_mw: Floats
    """[hour, generator]: where one of the grid file's is curtailed; elsewhere infinite."""
    broken: _Broken
    """For each hour until midnight, the limit that its AC flow breaks worst, if any."""
    cost_eur: float
    """Over the whole horizon."""


def port_buses(case: Case, grid: Grid, units: Iterable[Unit]) -> Ints:
    """Positions of the buses at which units and microgrids inject."""
    homes = (row.bus for row in case.settings.microgrids)
    buses = {*(unit.bus for unit in units if unit.bus is not None), *homes}
    return np.array(sorted(grid.bus_position[bus] for bus in buses), dtype=np.intp)


class Dispatcher:
    """Schedules one system through one year."""

    def __init__(self, system: System, grid: Grid, targets: AnnualTargets) -> None:
        settings = system.case.settings
        self._system, self._targets, self._mode = system, targets, settings.operation.mode
        self.limits = Limits(grid, settings.grid)
        self.calls = [CallLog(settings.dlc) for _ in settings.microgrids]
        self._margins = Margins.of_operator(settings.planning)
        self._buses = port_buses(system.case, grid, system.company_units)
        self._layouts = {frozenset[str](): system_layout(system)}
        stacks = balancing_units(system)
        self._stacks = [stack for stack in stacks if not isinstance(stack[0].technology, Chp)]
        self._engine_led = engine_led(system)

    def open_day(self, forecast: Conditions, offers: Mapping[str, Offer]) -> Approval:
        """Answer the requests for the hours of `forecast`, and linearise the grid with them."""
        self._forecast = forecast
        self._approval = approval = approve(self._system.case, self.limits, forecast, offers)
        idle = self.limits, approval.reading.excess, approval.flow
        buses = with_relieving_buses(self._system.case, self._buses, *idle)
        self._grid = linearise(self.limits, approval.reading, approval.flow, buses, self._margins)
        return approval

    def schedule(self, hour: int, initial: InitialState) -> Schedule:
        """Schedule from `hour` of the open day to the end of its forecast."""
        step = hour - int(self._forecast.hour[0])
        horizon = Horizon.ahead(self._system.case, self._system.year, self._forecast[step:])
        model = self._model(horizon, step, initial)
        firm = min(DAY_H - hour % DAY_H, len(horizon))
        uncalled = dict(model.controls)
        for rounds_left in reversed(range(_AC_ROUNDS)):
            self._solve(model, firm, hour, uncalled)
            excess, broken = self._check(model, step, firm)
            if not rounds_left:
                break
            relaxed = model.grid.relax(excess, model.curtailment.curtailed_mw().sum(axis=1))
            if not (model.grid.correct(excess) or relaxed):
                break
            model.program.reset_bounds()
            model.grid.enforce()
        for row in [row for row, limit in enumerate(broken) if limit]:
            if model.curtailment.curtailed_mw()[row].any():
                p_mw, q_mvar = self._injections(model, step, firm)
                if model.curtailment.shorten(self.limits, row, p_mw[row], q_mvar[row]):
                    broken[row] = None
        return _schedule(model, hour, broken)

    def _model(self, horizon: Horizon, step: int, initial: InitialState) -> OperatingModel:
        system, closed = self._system, initial.closed_pipes
        if closed not in self._layouts:
            self._layouts[closed] = system_layout(system, closed)
        unit_states = {
            unit.name: self._state(unit, len(horizon), initial) for unit in system.company_units
        }
        for stack in self._stacks:
            self._keep_reserve(horizon, [unit_states[unit.name] for unit in stack])
        equipment = Equipment(
            list(unit_states.values()),
            self._layouts[closed],
            [Amount(float(connected)) for connected in system.connected],
            [Amount(float(dlc_mw)) for dlc_mw in system.dlc_mw],
        )
        model = OperatingModel(horizon, equipment, self._grid.from_step(step), self._margins)
        for group in self._engine_led:
            keep_spinning_reserve(model, system, self._layouts[closed], group)
        reached_mw = initial.peak_import_mw - _PEAK_ALLOWANCE * system.case.loads.p_mw.sum()
        model.charge_peak(max(self._targets.peak_import_mw, reached_mw))
        if self._targets.co2_eur_per_t:
            model.price_co2(self._targets.co2_eur_per_t)
        for unit_model in model.unit_models:
            if self._mode == "heat_led" and isinstance(unit_model.technology, Chp):
                model.program.add_cost(PENALTY, unit_model.heat_mw, -_HEAT_LED_EUR_PER_MWH)
        return model

    def _state(self, unit: Unit, steps: int, initial: InitialState) -> UnitState:
        grid, technology = self.limits.grid, unit.technology
        available_pu = np.ones(steps) * initial.available_pu.get(unit.name, 1.0)
        if unit.bus is not None and not grid.state().alive[grid.bus_position[unit.bus]]:
            available_pu[:] = 0
        if self._mode == "heat_led" and isinstance(technology, Store):
            available_pu[:] = 0
        if self._mode == "heat_led" and isinstance(technology, Chp):
            unit = replace(unit, technology=technology.model_copy(update={"cooler": False}))
        return UnitState(
            unit,
            Amount(unit.count),
            available_pu,
            initial.level_mwh.get(unit.name, 0.0),
            initial.modules_on.get(unit.name, (0,)) if isinstance(technology, Chp) else None,
        )

    def _keep_reserve(self, horizon: Horizon, stack: list[UnitState]) -> None:
        """Balancing units keep free a share of their network's demand."""
        settings, node = self._system.case.settings, stack[0].unit.heat_node
        part = next(part for part in self._layouts[frozenset()].parts if node in part)
        served = self._system.connected & np.array(
            [row.node in part for row in settings.heat_customers], dtype=bool
        )
        reserve_mw = settings.heat.reserve * horizon.conditions.heat_demand_mw[:, served].sum(
            axis=1
        )
        sizes_mw = (
            each.unit.count * each.unit.technology.heat_max_mw * each.available_pu for each in stack
        )
        free_pu = np.clip(1 - reserve_mw / np.maximum(sum(sizes_mw), _TINY_MW), 0, 1)
        for state in stack:
            state.available_pu[:] *= free_pu

    def _solve(self, model: OperatingModel, firm: int, hour: int, uncalled: _Controls) -> None:
        """Solve with whole commitments, adding grid and DLC rows until the solution breaks none."""
        spared = False
        while True:
            model.solve()
            if self._limit_calls(model, hour, uncalled):
                continue
            needed_mw = {k: model.value(dlc.p_mw) for k, dlc in model.controls.items()}
            if self._mode == "exact":
                solve_exactly(model.program)
            else:
                make_whole(model.program, firm)
            wastes_calls = not spared and self._wastes_calls(model, needed_mw)
            if not (model.grid.enforce() | self._limit_calls(model, hour, uncalled) | wastes_calls):
                return
            if wastes_calls:
                spared = True
                for position, dlc in model.controls.items():
                    dlc.spare_calls(needed_mw[position])
            model.program.reset_bounds()

    def _wastes_calls(self, model: OperatingModel, needed_mw: dict[int, Floats]) -> bool:
        """Whether whole modules use a scarce call where their fractions needed none."""
        return any(
            dlc.are_scarce(self.calls[k].calls_left - 1)
            and ((model.value(dlc.p_mw) > _TINY_MW) & (needed_mw[k] <= _TINY_MW)).any()
            for k, dlc in model.controls.items()
        )

    def _limit_calls(self, model: OperatingModel, hour: int, uncalled: _Controls) -> bool:
        used = [k for k, dlc in uncalled.items() if model.value(dlc.p_mw).max() > _TINY_MW]
        for position in used:
            uncalled.pop(position).limit_calls(self.calls[position], hour)
        return bool(used)

    def _injections(self, model: OperatingModel, step: int, firm: int) -> tuple[Floats, Floats]:
        """P and Q [hour, bus] of generators, microgrids and the schedule, until midnight."""
        case = self._system.case
        p_mw, q_mvar = model.horizon.feed_in[:firm].by_bus(case)
        p_mw += by_bus(case, self.limits, self._approval.generation_mw[step : step + firm])
        own_mw, own_mvar = model.grid.injections()
        p_mw[:, self._grid.buses] += own_mw[:firm]
        q_mvar[:, self._grid.buses] += own_mvar[:firm]
        return p_mw, q_mvar

    def _check(self, model: OperatingModel, step: int, firm: int) -> tuple[Floats, _Broken]:
        """By an AC flow: the schedule's excess with half the margins, and the limits it breaks."""
        hours = slice(step, step + firm)
        reading = self._approval.reading[hours]
        if np.any(model.grid.injections()):  # otherwise it is the flow that approved the trades
            p_mw, q_mvar = self._injections(model, step, firm)
            loads = self._forecast.load_p_mw[hours], self._forecast.load_q_mvar[hours]
            reading, _ = self.limits.measure(self.limits.grid.state(), *loads, p_mw, q_mvar)
        half_margin = (self._grid.excess[hours] - self._approval.reading.excess[hours]) / 2
        return reading.excess + half_margin, self.limits.worst(reading)


def _schedule(model: OperatingModel, hour: int, broken: _Broken) -> Schedule:
    steps, unit_models = len(model.horizon), model.unit_models

    def table(name: str) -> Floats:
        values = np.zeros((steps, len(unit_models)))
        for own, each in zip(values.T, unit_models, strict=True):
            if terms := getattr(each, name):
                own += value(terms, model.program.x)
        return np.where(np.abs(values) > _TINY_MW, values, 0.0)

    heat_mw = table("heat_mw")
    cooling_mw = np.zeros_like(heat_mw)
    for node, terms in model.heat.cooling.items():
        here = [
            each.technology.can_release_heat and each.state.unit.heat_node == node
            for each in unit_models
        ]
        if terms:
            made_mw = heat_mw[:, here].sum(axis=1, keepdims=True)
            share = heat_mw[:, here] / np.maximum(made_mw, _TINY_MW)
            cooling_mw[:, here] = model.value(terms)[:, None].clip(0) * share
    dlc_mw = np.zeros((steps, len(model.horizon.case.settings.microgrids)))
    for position, dlc in model.controls.items():
        dlc_mw[:, position] = model.value(dlc.p_mw)
    cost_eur = sum(eur for item, eur in model.program.costs().items() if item not in NOT_MONEY)
    p_mw = table("p_mw")
    limit_mw = np.full_like(p_mw, np.inf)
    for k, state in enumerate(unit_model.state for unit_model in unit_models):
        if isinstance(technology := state.unit.technology, WeatherDriven):
            curtailed = (
                p_mw[:, k] < state.unit.count * technology.size_mw * state.available_pu - 1e-7
            )
            limit_mw[curtailed, k] = p_mw[curtailed, k]
    return Schedule(
        hour,
        p_mw,
        heat_mw,
        cooling_mw,
        np.ceil(np.round(table("modules_on"), 5)),
        limit_mw,
        np.where(dlc_mw > 1e-7, dlc_mw, 0.0),
        model.curtailment.limit_mw(),
        broken,
        cost_eur,
    )
