"""Recorded hours run again by the standard simulators, with nothing out of service."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.system import System
from dcnep.model.technology import Store, WeatherDriven
from dcnep.operation.balancing import balancing_names, balancing_stores
from dcnep.operation.dispatch.dispatcher import AnnualTargets
from dcnep.operation.memory import OperatorMemory
from dcnep.simulators.base import by_entity, one, outages_in
from dcnep.simulators.blocks import Inputs, Outputs, sliced
from dcnep.simulators.conditions import VALUES, ConditionsSimulator
from dcnep.simulators.grid import GridSimulator
from dcnep.simulators.heat_network import HeatNetworkSimulator
from dcnep.simulators.operator import Operator
from dcnep.simulators.plants import Plants
from dcnep.simulators.recording.batch import Batch
from dcnep.simulators.renewables import Renewables
from dcnep.simulators.storage import Storage, half_full_mwh
from dcnep.simulators.traders import Traders

TAKEN_FROM_RECORD = (
    *VALUES, "forecast", "outages", "available_mw", "forecast_mw", "offer", "generation_mw",
    "injections", "import_mw", "modules_on", "level_mwh", "dlc_mw",
)  # fmt: skip
_ByEntity = Mapping[str, Outputs]


def _sent(outputs: _ByEntity, *names: str) -> dict[str, dict[str, Any]]:
    """These entities' outputs as mosaik would deliver them; by default all attributes."""
    inputs: dict[str, dict[str, Any]] = {}
    for eid, own in outputs.items():
        for name in own.keys() & names if names else own:
            inputs.setdefault(name, {})[f"rerun.{eid}"] = own[name]
    return inputs


class OutageFreeWorld:
    """The standard world from `hour` on, stepped without mosaik, which is busy with the real one.

    Whatever does not depend on outages is taken from the record, so a user's own demand, weather,
    traders and injections act here too. What was not recorded comes from the case. `before` is
    the record of the hour before; the pipes start in steady state.
    """

    def __init__(
        self,
        system: System,
        targets: AnnualTargets,
        memory: OperatorMemory,
        hour: int,
        before: Inputs,
    ) -> None:
        self.next_hour, self._system = hour, system
        self._has_forecasts: bool | None = None
        self._conditions, self._renewables = ConditionsSimulator.of(system), Renewables.of(system)
        self._traders, self._operator = Traders.of(system), Operator.of(system)
        self._plants, self._storage = Plants.of(system), Storage.of(system)
        self._heat, self._grid = HeatNetworkSimulator.of(system), GridSimulator.of(system)
        self._conditions.create(1, "Conditions")
        self._operator.create(1, "Operator", memory=memory, **asdict(targets))
        self._heat_id = self._heat.create(1, "HeatNetwork")[0]["eid"]
        self._grid.create(1, "Grid")
        self._buses: set[int] = set()
        for microgrid in system.case.settings.microgrids:
            self._traders.create(1, "Microgrid", name=microgrid.name)
        levels_mwh = self._add_units(
            {n: mwh.item() for n, mwh in by_entity(before, "level_mwh").items()}
        )
        self._before = {name: before.get(name, {}) for name in ("import_mw", "modules_on")}
        self._before |= _sent(
            {name: {"level_mwh": np.array([mwh])} for name, mwh in levels_mwh.items()}
        )

    def _add_units(self, recorded_mwh: Mapping[str, float]) -> dict[str, float]:
        """Returns the stores' contents."""
        system, levels_mwh = self._system, {}
        following = balancing_names(system) | balancing_stores(system).keys()
        for unit in system.units:
            if isinstance(unit.technology, WeatherDriven):
                self._renewables.create(1, "Renewable", unit=unit.name)
            elif not unit.owner:
                self._operator.create(1, "SetPoint", unit=unit.name)
                params: dict[str, Any] = {"unit": unit.name}
                if isinstance(unit.technology, Store):
                    half_mwh = half_full_mwh(unit)
                    level_mwh = min(max(recorded_mwh.get(unit.name, half_mwh), 0.0), 2 * half_mwh)
                    levels_mwh[unit.name] = params["level_mwh"] = level_mwh
                if unit.name in following:
                    self._heat.create(1, "Balancing", **params)
                elif isinstance(unit.technology, Store):
                    self._storage.create(1, "Store", **params)
                else:
                    self._plants.create(1, "Plant", **params)
        return levels_mwh

    def advance(self, recorded: Batch) -> Batch:
        """Run the next hours. Returns what the recorder would get from operator and networks."""
        hours, self.next_hour = recorded.hours, recorded.hours.stop
        conditions = self._conditions_in(hours, recorded.inputs)
        given = conditions | self._sources(hours, recorded.inputs, conditions)
        injections, parts, done = self._injections(recorded), [], 0
        while done < len(hours):
            sent = sliced(given, slice(done, None)) | self._before
            own, told = self._operator.advance_block(hours[done:], {"operator": sent})
            steps, done = slice(done, done + len(own)), done + len(own)
            buses = {eid: sliced(inputs, steps) for eid, inputs in injections.items()}
            solved = self._run_networks(own, sliced(given, steps), told, buses)
            parts.append(Batch(recorded.year, own, solved))
        return Batch.joined(parts)

    def _run_networks(
        self, hours: range, given: Inputs, told: _ByEntity, buses: Mapping[str, Inputs]
    ) -> Inputs:
        units, orders = self._system.company_units, _sent({"operator": told["operator"]})
        del orders["trades"], orders["cut_mw"]
        set_points = {
            unit.name: {**given, **_sent({"set": told[f"set:{unit.name}"]})}
            for unit in units
            if not isinstance(unit.technology, WeatherDriven)
        }
        made = self._plants.advance_block(hours, set_points).outputs
        made |= self._storage.advance_block(hours, set_points).outputs
        heating = {
            unit.name: made[unit.name] for unit in units if unit.heat_node and unit.name in made
        }
        for_heat = {**given, **orders, **_sent(heating, "heat_mw")}
        balanced = self._heat.advance_block(hours, set_points | {self._heat_id: for_heat}).outputs
        heat = _sent({"heat": balanced.pop(self._heat_id)})
        made |= balanced
        feeding = {u.name: made[u.name] for u in units if u.bus is not None and u.name in made}
        for_grid = {**given, **orders, **heat, **_sent(feeding, "p_mw")}
        solved = self._grid.advance_block(hours, {"grid": for_grid, **buses}).outputs
        grid = _sent({"grid": solved["grid"]})
        self._before = {"import_mw": grid["import_mw"], **_sent(made, "level_mwh", "modules_on")}
        return orders | heat | grid

    def _conditions_in(self, hours: range, recorded: Inputs) -> dict[str, Mapping[str, Any]]:
        given = {name: recorded[name] for name in VALUES if name in recorded}
        now = self._conditions.advance_block(hours, {"conditions": given}).outputs["conditions"]
        if self._has_forecasts is None:
            self._has_forecasts = one(recorded, "forecast", [None])[0] is not None
        if self._has_forecasts:
            now["forecast"] = one(recorded, "forecast")
        return {**_sent({"conditions": now})}

    def _sources(
        self, hours: range, recorded: Inputs, conditions: Inputs
    ) -> dict[str, Mapping[str, Any]]:
        """What the company's PV and wind and the microgrids tell the operator."""
        units = [each for each in self._system.units if isinstance(each.technology, WeatherDriven)]
        weather = self._renewables.advance_block(hours, {u.name: conditions for u in units}).outputs
        out = [{outage.element for outage in own} for own in outages_in(recorded, hours)]
        for name, p_mw in by_entity(recorded, "available_mw").items():
            if name in weather:
                intact_mw, is_out = weather[name]["available_mw"], [name in own for own in out]
                weather[name]["available_mw"] = np.where(is_out, intact_mw, p_mw)
        for name, ahead_mw in by_entity(recorded, "forecast_mw").items():
            if name in weather and self._has_forecasts:
                weather[name]["forecast_mw"] = ahead_mw
        company = _sent({unit.name: weather[unit.name] for unit in units if not unit.owner})
        if self._has_forecasts and {"offer", "generation_mw"} <= recorded.keys():
            return {**company, **{name: recorded[name] for name in ("offer", "generation_mw")}}
        own = {
            row.name: {
                **conditions,
                **_sent(
                    {unit.name: weather[unit.name] for unit in units if unit.owner == row.name}
                ),
            }
            for row in self._system.case.settings.microgrids
        }
        return {**company, **_sent(self._traders.advance_block(hours, own).outputs)}

    def _injections(self, recorded: Batch) -> dict[str, Inputs]:
        """What other simulators fed in, by `Bus` entity."""
        fed: dict[int, Floats] = defaultdict(lambda: np.zeros((2, len(recorded.hours))))
        for step, rows in enumerate(recorded.values("injections", ())):
            for bus, p_mw, q_mvar in rows:
                fed[bus][:, step] = p_mw, q_mvar
        for bus in sorted(fed.keys() - self._buses):
            self._buses.add(bus)
            self._grid.create(1, "Bus", bus=bus)
        return {
            f"bus:{bus}": _sent({"other": {"p_mw": p_mw, "q_mvar": q_mvar}})
            for bus, (p_mw, q_mvar) in fed.items()
        }
