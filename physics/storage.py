"""Batteries and heat stores (Qaeini et al. 2020, Eq. 19-26, with an energy balance)."""

from collections.abc import Iterable
from functools import singledispatch
from typing import NamedTuple

from dcnep.model.technology import Battery, Module, Store


class StoreStep(NamedTuple):
    charge_mw: float
    discharge_mw: float
    level_mwh: float


def retention(store: Store, step_h: float = 1.0) -> float:
    """The share of the content that is still there after standing for `step_h`."""
    return float((1 - store.standing_loss_per_h) ** step_h)


def run_store(
    store: Store,
    modules: float,
    level_mwh: float,
    asked_mw: Iterable[float],
    available: Iterable[float],
    step_h: float = 1.0,
) -> list[tuple[float, float, float]]:
    """E' = E (1 - loss)^dt + (eta charge - discharge / eta) dt, with 0 <= E' <= capacity.

    In each step `asked_mw` is positive to discharge. The store gives or takes what it can, with
    the `available` share of its power. Each row has the fields of `StoreStep`.
    """
    keep, eta, rated_mw = retention(store, step_h), store.one_way, modules * store.size_mw
    full_mwh, steps = modules * store.energy_mwh, []
    for own_mw, share in zip(asked_mw, available, strict=False):
        level_mwh, charge_mw, discharge_mw = level_mwh * keep, 0.0, 0.0
        if own_mw < 0:
            room_mwh = max(full_mwh - level_mwh, 0.0)
            charge_mw = min(-own_mw, rated_mw * share, room_mwh / eta / step_h)
            level_mwh += charge_mw * eta * step_h
        elif own_mw:
            discharge_mw = min(own_mw, rated_mw * share, level_mwh * eta / step_h)
            level_mwh = max(level_mwh - discharge_mw / eta * step_h, 0.0)
        steps.append((charge_mw, discharge_mw, level_mwh))
    return steps


def step_store(
    store: Store,
    modules: float,
    level_mwh: float,
    asked_mw: float,
    step_h: float = 1.0,
    available: float = 1.0,
) -> StoreStep:
    """One step of `run_store`."""
    return StoreStep(*run_store(store, modules, level_mwh, [asked_mw], [available], step_h)[0])


@singledispatch
def wear_eur_per_mwh(technology: Module) -> float:
    """The cost of ageing by use, per MWh of the rated output. Most kinds age by years alone."""
    return 0.0


@wear_eur_per_mwh.register
def _battery_wear_eur_per_mwh(battery: Battery) -> float:
    """The price of the cells over the energy that they deliver in their cycle life."""
    if battery.cycle_life is None:
        return 0.0
    return 1000 * battery.capex_eur_per_kwh / (battery.cycle_life * battery.one_way)
