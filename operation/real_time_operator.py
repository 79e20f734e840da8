"""The operator's hours: follow the schedule, and depart from it when the grid demands."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcnep.model.arrays import Bools, Floats
from dcnep.model.conditions import Conditions
from dcnep.model.system import System
from dcnep.model.technology import Store, WeatherDriven
from dcnep.operation.balancing import balancing_stores
from dcnep.operation.dispatch.dispatcher import AnnualTargets, Dispatcher, InitialState, Schedule
from dcnep.operation.dispatch.load_control import controllable_mw, own_loads
from dcnep.operation.heat_backup import HeatBackup
from dcnep.operation.limits import BrokenLimit
from dcnep.operation.memory import OperatorMemory
from dcnep.operation.operating_point import OperatingPoint, Segment
from dcnep.operation.outages import Outages, available_pu, closed_pipes, overlapping
from dcnep.operation.redispatch import Redispatch, SetPoints
from dcnep.operation.restoration.manager import RestorationManager
from dcnep.operation.trading.approval import deliverable
from dcnep.operation.trading.decisions import Decisions
from dcnep.operation.trading.trader import Offer
from dcnep.physics.feed_in import FeedIn, feed_in
from dcnep.physics.grid import Grid
from dcnep.physics.storage import step_store

_TINY_MW = 1e-7
_PUMP_ROOM_PU = 5e-4


@dataclass(frozen=True)
class Measurements:
    """What the operator is told of the next hours, which are the first axis.

    The mappings are by name of unit or microgrid.
    """

    load_p_mw: Floats
    load_q_mvar: Floats
    feed_in: FeedIn
    """What the grid file's generators and stores would do."""
    outages: Sequence[Outages]
    weather_mw: Mapping[str, Floats]
    """What weather-driven units can give."""
    generation_mw: Mapping[str, Floats]
    """What the microgrids make without trades."""
    level_mwh: Mapping[str, float]
    """As the first of these hours begins."""


@dataclass(frozen=True)
class Orders:
    """What the operator decides for some hours, which are the first axis."""

    set_points: SetPoints
    generation_mw: Floats
    """By microgrid, with trades and any curtailment."""
    dlc_mw: Floats
    trades: Decisions
    cancelled_mw: Floats
    cut_mw: Floats
    """By slot of `trades`, as in `Segment`."""
    feed_in_limit_mw: Floats
    """By generator: the schedule's cap, or infinite. Segments may curtail further."""
    shed_mw: Floats
    interruption_eur: Floats
    served_pu: list[Floats | None]
    """By load; None if all is served."""
    segments: list[tuple[Segment, ...]]
    """Empty if the hour runs on the intact grid."""
    broken: list[BrokenLimit | None]
    """A limit that the schedule could not keep."""

    def __len__(self) -> int:
        return len(self.segments)

    def first(self, hours: int) -> "Orders":
        return Orders(*(values[:hours] for values in vars(self).values()))


def _with_room_for_pumps(system: System) -> System:
    """The system with the limits that the operator keeps.

    Trades and relief stop right at a limit, and what the heat networks' pumps draw is known only
    after the hour.
    """
    if not system.pipes:
        return system
    settings = system.case.settings
    tighter = {
        "max_loading_pu": settings.grid.max_loading_pu - _PUMP_ROOM_PU,
        "vm_min_pu": settings.grid.vm_min_pu + _PUMP_ROOM_PU / 5,
    }
    return system.with_limits(**tighter)


class RealTimeOperator:
    """Schedules at midnight, and again when a unit or pipe fails or relief has departed from it."""

    def __init__(
        self,
        system: System,
        grid: Grid,
        targets: AnnualTargets,
        memory: OperatorMemory | None = None,
    ) -> None:
        self._system = system = _with_room_for_pumps(system)
        self.memory = memory or OperatorMemory(system)
        self._dispatcher = Dispatcher(system, grid, targets)
        self._dispatcher.calls = self.memory.calls
        self.restoration = RestorationManager(system, grid)
        self._redispatch = Redispatch(system, grid)
        self._heat_backup = HeatBackup(system)
        self._carries_state = np.array(
            [unit.technology.carries_state for unit in system.company_units], bool
        )
        self._microgrids = system.case.settings.microgrids
        self._stores = [system.company_units.index(s) for s in balancing_stores(system).values()]
        self._has_stores = any(isinstance(unit.technology, Store) for unit in system.company_units)
        self.resources = self._redispatch.names
        """The names behind the segments' `p_mw`."""
        self._schedule: Schedule | None = None
        self._usual_dlc_mw: dict[int, Floats] = {}
        """By hour: what the latest schedule with every unit in service would have called."""
        self._outage_dlc_mwh: dict[int, float] = defaultdict(float)
        self._on_grid = {unit.name for unit in system.company_units if unit.bus is not None}
        self._known_outages: set[int] = set()
        self._closed: frozenset[str] = frozenset()

    def open_day(
        self, forecast: Conditions, offers: Mapping[str, Offer], weather_mw: Mapping[str, Floats]
    ) -> None:
        """Take the forecast from now on, and answer the requests for trades."""
        self._forecast, self._offers, self._weather_mw = forecast, offers, weather_mw
        self._feed_in = feed_in(self._system.case, forecast)
        self._approval = self._dispatcher.open_day(forecast, offers)
        self._schedule = None

    def run(self, hour: int, measured: Measurements) -> Orders:
        """Decide the hours of the open day from `hour`, as far as that needs no newer readings.

        Each hour's orders rest only on what is told of it and of earlier ones. The later hours
        serve to find where to stop, so the orders are those of one call for each hour.
        """
        schedule, step = self._current_schedule(hour, measured), hour - int(self._forecast.hour[0])
        row = hour - schedule.first_hour
        count = self._hours_on_schedule(schedule, row, measured.outages)
        outages, rows = measured.outages[:count], slice(row, row + count)
        scheduled = SetPoints.of(schedule, rows)
        foreseen = self._as_foreseen(step, count, measured)
        relieved = ~foreseen | [
            bool(broken or (own and self.restoration.concerns(own)))
            for broken, own in zip(schedule.broken[rows], outages, strict=True)
        ]
        departs = relieved | self._heat_backup.is_short(scheduled, hour, outages)
        if self._has_stores and departs[1:].any():  # relief and heat cover read their levels
            count = 1 + int(departs[1:].argmax())
        orders = self._as_scheduled(schedule, row, step, count)
        for k in np.flatnonzero(departs[:count] | orders.dlc_mw.any(axis=1)).tolist():
            if not foreseen[k]:
                self._fit_to_real_hour(hour, k, measured, orders)
            called_mw = orders.dlc_mw[k].copy()
            if relieved[k]:
                self._relieve(hour, k, measured, orders)
                orders.broken[k] = schedule.broken[row + k]
            elif called_mw.any():
                orders.served_pu[k] = self._served_pu(called_mw, measured.load_p_mw[k])
            if departs[k]:
                orders.set_points[k] = self._heat_backup.covered(
                    scheduled[k], orders.set_points[k], hour + k, outages[k], measured.level_mwh
                )
            self._note_calls(hour + k, outages[k], called_mw, orders.dlc_mw[k])
            if departs[k] and self._is_stale(scheduled[k], schedule.dlc_mw[row + k], orders, k):
                self._schedule, orders = None, orders.first(k + 1)
                break
        self.restoration.note(hour, overlapping(outages[: len(orders)]))
        return orders

    def _hours_on_schedule(self, schedule: Schedule, row: int, outages: Sequence[Outages]) -> int:
        """How many hours pass before one that needs a new schedule, or may need one."""
        for k in range(1, len(outages)):
            if outages[k] != outages[k - 1] and self._is_news(outages[k]):
                return k
            if self._stores and (schedule.heat_mw[row + k, self._stores] > 0).any():
                return k
        return len(outages)

    def _as_scheduled(self, schedule: Schedule, row: int, step: int, count: int) -> Orders:
        """A copy of the schedule and the approved trades, into which departures are written."""
        rows, steps = slice(row, row + count), np.arange(step, step + count)
        trades = self._approval.granted[steps]
        return Orders(
            SetPoints.of(schedule, rows).copy(),
            self._approval.generation_mw[steps],
            schedule.dlc_mw[rows].copy(),
            trades,
            np.zeros_like(trades.p_mw),
            np.zeros_like(trades.p_mw),
            schedule.feed_in_limit_mw[rows],
            np.zeros(count),
            np.zeros(count),
            [None] * count,
            [()] * count,
            [None] * count,
        )

    def _fit_to_real_hour(self, hour: int, k: int, measured: Measurements, orders: Orders) -> None:
        """Cut the trades and calls of the `k`th hour to its real demand and generation."""
        now, made_mw, load_p_mw = slice(k, k + 1), measured.generation_mw, measured.load_p_mw
        own_mw = [made_mw[row.name][k] if row.name in made_mw else 0.0 for row in self._microgrids]
        trades, orders.generation_mw[now] = deliverable(
            self._system.case, load_p_mw[now], np.array([own_mw]), orders.trades[now]
        )
        orders.trades.p_mw[now], orders.trades.extra_mw[now] = trades.p_mw, trades.extra_mw
        orders.trades.reason[now] = trades.reason
        orders.dlc_mw[k] = np.minimum(orders.dlc_mw[k], self._dlc_most_mw(hour + k, load_p_mw[k]))

    def _note_calls(self, hour: int, outages: Outages, called_mw: Floats, dlc_mw: Floats) -> None:
        if failed := self._failed_units(outages):
            # A scheduled call finds no load on a dead bus. Relief books what it calls on top.
            more_mw = np.minimum(called_mw, dlc_mw) - self._usual_dlc_mw.get(hour, 0.0)
            self._outage_dlc_mwh[failed[0]] += float(more_mw.clip(0).sum())
        self.memory.note_calls(hour, dlc_mw[None])

    def events(self) -> list[dict[str, Any]]:
        """The event log, with the DLC that was scheduled because a unit had failed."""
        return [
            row | {"dlc_mwh": row["dlc_mwh"] + self._outage_dlc_mwh.get(row["id"], 0.0)}
            for row in self.restoration.events()
        ]

    def _failed_units(self, outages: Outages) -> list[int]:
        return [outage.id for outage in outages if outage.element in self._on_grid]

    def _is_news(self, outages: Outages) -> bool:
        """Whether a unit has failed, or a pipe has failed or come back, since the schedule."""
        unknown = any(not x.is_on_grid and x.id not in self._known_outages for x in outages)
        return unknown or closed_pipes(outages) != self._closed

    def _current_schedule(self, hour: int, measured: Measurements) -> Schedule:
        outages = measured.outages[0]
        if self._stores_fall_short(hour, measured):
            self._schedule = None
        if self._schedule is None or self._is_news(outages):
            self._known_outages = {outage.id for outage in outages if not outage.is_on_grid}
            self._closed = closed_pipes(outages)
            initial = self._initial(hour, outages, measured.level_mwh)
            self._schedule = self._dispatcher.schedule(hour, initial)
            if not self._failed_units(outages):
                self._usual_dlc_mw = dict(enumerate(self._schedule.dlc_mw, hour))
        return self._schedule

    def _stores_fall_short(self, hour: int, measured: Measurements) -> bool:
        """Whether a balancing store has drifted too low for its order and the reserve on it."""
        if self._schedule is None:
            return False
        reserve = self._system.case.settings.heat.reserve
        for k in self._stores:
            unit = self._system.company_units[k]
            assert isinstance(unit.technology, Store)
            level_mwh = measured.level_mwh.get(unit.name, 0.0)
            able_mw = step_store(unit.technology, unit.count, level_mwh, np.inf).discharge_mw
            ordered_mw = self._schedule.heat_mw[hour - self._schedule.first_hour, k]
            wanted_mw = min(ordered_mw * (1 + reserve), unit.count * unit.technology.size_mw)
            if able_mw < wanted_mw - _TINY_MW:
                return True
        return False

    def _initial(self, hour: int, outages: Outages, level_mwh: Mapping[str, float]) -> InitialState:
        step = hour - int(self._forecast.hour[0])
        runs, peak_mw = dict(self.memory.modules_on), self.memory.peak_import_mw
        initial = InitialState(dict(level_mwh), runs, {}, self._closed, peak_mw)
        for unit in self._system.company_units:
            share = available_pu(unit, outages, hour, len(self._forecast) - step)
            if unit.name in self._weather_mw:
                share *= self._weather_mw[unit.name][step:] / (unit.count * unit.technology.size_mw)
            elif isinstance(unit.technology, WeatherDriven):
                share *= 0
            initial.available_pu[unit.name] = share
        return initial

    def _as_foreseen(self, step: int, count: int, measured: Measurements) -> Bools:
        """Whether each hour matches its forecast, so that the schedule's AC check holds for it."""
        steps, forecast = slice(step, step + count), self._forecast
        same = measured.feed_in[:count].is_near(self._feed_in[steps], _TINY_MW)
        same &= (measured.load_p_mw[:count] == forecast.load_p_mw[steps]).all(axis=1)
        same &= (measured.load_q_mvar[:count] == forecast.load_q_mvar[steps]).all(axis=1)
        for name, offer in self._offers.items():
            error_mw = offer.generation_mw[steps] - measured.generation_mw[name][:count]
            same &= np.abs(error_mw) < _TINY_MW
        with_outages = np.array([*map(bool, measured.outages[:count])])
        for name, p_mw in measured.weather_mw.items():
            same &= with_outages | (np.abs(self._weather_mw[name][steps] - p_mw[:count]) < _TINY_MW)
        return same

    def _dlc_most_mw(self, hour: int, load_p_mw: Floats) -> Floats:
        case, calls = self._system.case, self._dispatcher.calls
        own_mw = [controllable_mw(case, row, load_p_mw) for row in self._microgrids]
        allowed = [log.allows(hour) for log in calls]
        return np.where(allowed, np.minimum(own_mw, self._system.dlc_mw), 0.0)

    def _served_pu(self, dlc_mw: Floats, load_p_mw: Floats) -> Floats:
        served_pu = np.ones(len(load_p_mw))
        for position in np.flatnonzero(dlc_mw):
            own = own_loads(self._system.case, self._microgrids[position])
            served_pu[own] = 1 - dlc_mw[position] / load_p_mw[own].sum()
        return served_pu

    def _relieve(self, hour: int, k: int, measured: Measurements, orders: Orders) -> None:
        """Switch and relieve in the `k`th hour."""
        outages, points, dlc_mw = measured.outages[k], orders.set_points[k], orders.dlc_mw[k].copy()
        weather_mw = {name: float(p_mw[k]) for name, p_mw in measured.weather_mw.items()}
        resources = self._redispatch.resources(
            hour + k, points, orders.generation_mw[k], outages, weather_mw, measured.level_mwh
        )
        fed = measured.feed_in[k : k + 1].capped(orders.feed_in_limit_mw[k])
        operating_point = OperatingPoint(
            measured.load_p_mw[k],
            measured.load_q_mvar[k],
            resources,
            dlc_mw,
            np.maximum(self._dlc_most_mw(hour + k, measured.load_p_mw[k]), dlc_mw),
            tuple(decision.trade for decision in orders.trades.of_hour(k)),
            fed.p_mw[0],
            fed.q_mvar[0],
        )
        response = self.restoration.step(hour + k, outages, operating_point)
        orders.segments[k] = segments = response.segments

        def mean(name: str) -> Floats:
            return np.asarray(sum(segment.share * getattr(segment, name) for segment in segments))

        slots = orders.trades.slots(k)
        orders.set_points[k] = self._redispatch.set_points(points, resources, segments)
        orders.generation_mw[k] = mean("p_mw")[len(resources) - len(self._microgrids) :]
        orders.dlc_mw[k], orders.served_pu[k] = mean("dlc_mw"), mean("served_pu")
        orders.cancelled_mw[k, slots], orders.cut_mw[k, slots] = (
            mean("cancelled_mw"),
            mean("cut_mw"),
        )
        orders.shed_mw[k] = mean("shed_mw").sum()
        orders.interruption_eur[k] = response.interruption_eur

    def _is_stale(self, scheduled: SetPoints, dlc_mw: Floats, orders: Orders, k: int) -> bool:
        """Whether a store, a CHP unit or a DLC call leaves the schedule in the `k`th hour."""
        points = orders.set_points[k]
        moved_mw = np.abs(scheduled.p_mw - points.p_mw) + np.abs(scheduled.heat_mw - points.heat_mw)
        other_calls = (dlc_mw > _TINY_MW) != (orders.dlc_mw[k] > _TINY_MW)
        return bool((moved_mw[self._carries_state] > _TINY_MW).any() or other_calls.any())
