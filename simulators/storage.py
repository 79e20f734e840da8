"""Batteries and heat stores."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from dcnep.model.errors import InputError, Problem
from dcnep.model.system import Unit
from dcnep.model.technology import Store
from dcnep.operation.outages import available_in
from dcnep.physics.storage import run_store
from dcnep.simulators.base import HourlySimulator, model, named, one, outages_in
from dcnep.simulators.blocks import Block, Inputs, Outputs

OUTPUTS = ("p_mw", "heat_mw", "charge_mw", "discharge_mw", "level_mwh", "missed_mw")


def half_full_mwh(unit: Unit) -> float:
    """The content with which a store starts a run."""
    assert isinstance(unit.technology, Store)
    return unit.count * unit.technology.energy_mwh / 2


def first_level_mwh(unit: Unit, given_mwh: float | None) -> float:
    """The content that a user gives, checked; by default half full."""
    if given_mwh is not None and not 0 <= given_mwh <= (full_mwh := 2 * half_full_mwh(unit)):
        message, remedy = f"{unit.name!r} cannot hold {given_mwh} MWh", f"Give 0 to {full_mwh:g}."
        raise InputError(Problem(message, remedy, field="level_mwh"))
    return half_full_mwh(unit) if given_mwh is None else given_mwh


class Storage(HourlySimulator):
    """A positive set point discharges. `level_mwh` is the content at the end of the hour."""

    models: ClassVar = {
        "Store": model(["p_set_mw", "heat_set_mw", "outages"], OUTPUTS, ["unit", "level_mwh"])
    }

    def __init__(self) -> None:
        super().__init__()
        self._units: dict[str, Unit] = {}
        self._level_mwh: dict[str, float] = {}

    def add(self, model: str, unit: str = "", level_mwh: float | None = None, **params: Any) -> str:
        units = (each for each in self.system.company_units if isinstance(each.technology, Store))
        self._units[unit] = named(units, unit, "store")
        self._level_mwh[unit] = first_level_mwh(self._units[unit], level_mwh)
        return unit

    def advance_block(self, hours: range, inputs: Mapping[str, Inputs]) -> Block:
        units = self._units.items()
        return Block(hours, {eid: self._run(u, hours, inputs.get(eid, {})) for eid, u in units})

    def _run(self, unit: Unit, hours: range, inputs: Inputs) -> Outputs:
        store, none_mw = unit.technology, np.zeros(len(hours))
        assert isinstance(store, Store)
        available = available_in(unit, outages_in(inputs, hours), hours.start).tolist()
        asked_mw = one(inputs, "p_set_mw" if store.on_grid else "heat_set_mw", none_mw)
        level_mwh = self._level_mwh[unit.name]
        steps = run_store(store, unit.count, level_mwh, asked_mw.tolist(), available)
        self._level_mwh[unit.name] = steps[-1][2]
        charge_mw, discharge_mw, levels_mwh = np.array(steps).T
        net_mw = discharge_mw - charge_mw
        return {
            "charge_mw": charge_mw,
            "discharge_mw": discharge_mw,
            "level_mwh": levels_mwh,
            "p_mw": net_mw if store.on_grid else none_mw,
            "heat_mw": none_mw if store.on_grid else net_mw,
            "missed_mw": np.abs(asked_mw - net_mw),
        }
