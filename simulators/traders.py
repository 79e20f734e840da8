"""Microgrids that schedule themselves and ask for trades."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from itertools import pairwise, repeat
from typing import Any, ClassVar

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.errors import InputError, Problem
from dcnep.model.system import Unit
from dcnep.model.technology import Store, WeatherDriven
from dcnep.operation.dispatch.horizon import Horizon, UnitState
from dcnep.operation.lp.program import Amount
from dcnep.operation.trading.strategy import Strategy
from dcnep.operation.trading.trader import Offer, OwnSchedule, Trader
from dcnep.physics.storage import run_store
from dcnep.simulators.base import HourlySimulator, by_entity, model, named, one
from dcnep.simulators.blocks import Block, Inputs, Outputs
from dcnep.simulators.grid_lists import read_forecast
from dcnep.simulators.storage import half_full_mwh

OUTPUTS = ("generation_mw", "own_cost_eur", "extra_eur_per_mwh")


@dataclass
class _Agent:
    trader: Trader
    units: list[Unit]
    level_mwh: dict[str, float]
    schedule: OwnSchedule | None = None
    first_hour: int = 0
    expected_mw: Floats = field(default_factory=lambda: np.zeros(0))
    """What its PV and wind were forecast to have."""


class Traders(HourlySimulator):
    """With each forecast a microgrid sends an `offer`: `generation_mw` for each hour if no trade is
    approved, and `requests` as `[step, buyer_bus, p_mw, price_eur_per_mwh, extra_mw]`, where
    `extra_mw` is the part of `p_mw` that it would generate only for that trade."""

    models: ClassVar = {
        "Microgrid": model(
            ["forecast", "available_mw", "forecast_mw"], ["offer", *OUTPUTS], ["name", "strategy"]
        )
    }

    def __init__(self) -> None:
        super().__init__()
        self._agents: dict[str, _Agent] = {}
        self._read: tuple[Any, Horizon] | None = None

    def add(
        self, model: str, name: str = "", strategy: Strategy | str | None = None, **params: Any
    ) -> str:
        """`strategy` is a `Strategy` or, for a simulator in another process, `module:Class`."""
        case = self.system.case
        microgrid = named(case.settings.microgrids, name, "microgrid")
        units = [unit for unit in self.system.units if unit.owner == name]
        levels = {
            unit.name: half_full_mwh(unit) for unit in units if isinstance(unit.technology, Store)
        }
        self._agents[name] = _Agent(Trader(case, microgrid, _strategy(strategy)), units, levels)
        return name

    def advance_block(self, hours: range, inputs: Mapping[str, Inputs]) -> Block:
        return Block(
            hours, {eid: self._run(eid, hours, inputs.get(eid, {})) for eid in self._agents}
        )

    def plain(self, name: str, values: Any) -> Any:
        if name == "offer" and values[0] is not None:
            return values[0].to_dict()
        return super().plain(name, values)

    def _run(self, eid: str, hours: range, inputs: Inputs) -> Outputs:
        agent, forecasts = self._agents[eid], one(inputs, "forecast", [None] * len(hours))
        real_mw = np.zeros(len(hours))
        for _, own_mw in sorted(inputs.get("available_mw", {}).items()):
            real_mw += own_mw
        offers: list[Offer | None] = [None] * len(hours)
        done = np.empty((len(OUTPUTS), len(hours)))
        opens = [step for step, forecast in enumerate(forecasts) if step and forecast is not None]
        for start, end in pairwise([0, *opens, len(hours)]):
            if forecasts[start] is not None:
                ahead = by_entity(inputs, "forecast_mw").items()
                weather_mw = {name: own[start] for name, own in ahead}
                offers[start] = self._plan_day(agent, forecasts[start], weather_mw)
            if agent.schedule is None:
                message = f"Microgrid {eid!r} has no forecast"
                raise InputError(Problem(message, "Connect `forecast`."))
            done[:, start:end] = _follow(agent, agent.schedule, hours[start], real_mw[start:end])
        return {"offer": offers, **dict(zip(OUTPUTS, done, strict=True))}

    def _horizon(self, forecast: Any) -> Horizon:
        """The microgrids usually share one forecast, which is then read once."""
        if self._read is None or self._read[0] is not forecast:
            ahead = read_forecast(self.system, forecast)
            self._read = forecast, Horizon.ahead(self.system.case, self.system.year, ahead)
        return self._read[1]

    def _plan_day(self, agent: _Agent, forecast: Any, weather_mw: dict[str, Any]) -> Offer:
        horizon = self._horizon(forecast)
        unit_states, expected_mw = [], np.zeros(len(horizon))
        for unit in agent.units:
            share = np.ones(len(horizon))
            if isinstance(unit.technology, WeatherDriven):
                own_mw = share * weather_mw.get(unit.name, 0.0)
                share, expected_mw = (
                    own_mw / (unit.count * unit.technology.size_mw),
                    expected_mw + own_mw,
                )
            unit_states.append(
                UnitState(unit, Amount(unit.count), share, agent.level_mwh.get(unit.name, 0.0))
            )
        agent.schedule = agent.trader.schedule(horizon, unit_states)
        agent.first_hour, agent.expected_mw = int(horizon.conditions.hour[0]), expected_mw
        return agent.schedule.offer


def _follow(agent: _Agent, own: OwnSchedule, hour: int, real_mw: Floats) -> tuple[Floats, ...]:
    """The `OUTPUTS` from `hour` on, in which its PV and wind really have `real_mw`."""
    steps = slice(hour - agent.first_hour, hour - agent.first_hour + len(real_mw))
    expected_mw = agent.expected_mw[steps]
    real_pu = np.divide(real_mw, expected_mw, out=np.ones(len(real_mw)), where=expected_mw > 0)
    generation_mw = own.offer.generation_mw[steps] + own.renewable_mw[steps] * (real_pu - 1)
    for unit in agent.units:
        if isinstance(store := unit.technology, Store):
            level_mwh, asked_mw = agent.level_mwh[unit.name], own.store_mw[unit.name][steps]
            moved = run_store(store, unit.count, level_mwh, asked_mw.tolist(), repeat(1.0))
            agent.level_mwh[unit.name] = moved[-1][2]
    return generation_mw, own.cost_eur[steps], own.extra_eur_per_mwh[steps]


def _strategy(given: Strategy | str | None) -> Strategy | None:
    if not isinstance(given, str):
        return given
    module, _, name = given.partition(":")
    try:
        made: Strategy = getattr(import_module(module), name)()
    except (ImportError, AttributeError) as error:
        remedy = "Write it as module:Class, with the module on Python's path."
        raise InputError(
            Problem(f"The strategy {given!r} cannot be loaded: {error}", remedy)
        ) from None
    return made
