"""Transformers in a pandapower grid: their voltage control, and fitting a catalogue type."""

from typing import Any, NamedTuple

import numpy as np

from dcnep.model.errors import listed
from dcnep.model.technology import TransformerSize

_OWN_FIGURES = {"sn_mva", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent"}


class VoltageTarget(NamedTuple):
    """What a tap changer holds."""

    side: str
    vm_set_pu: float


def voltage_targets(net: Any, notes: list[str]) -> dict[tuple[str, int], VoltageTarget]:
    """By table and index: each transformer's, from its column or its controller.

    The controllers that give none are added to `notes`.
    """
    from pandapower.control import ContinuousTapControl, DiscreteTapControl

    targets = {}
    if "vm_set_pu" in net.trafo:
        for index, value in net.trafo.vm_set_pu.dropna().items():
            targets["trafo", index] = VoltageTarget("lv", _number(value))
    not_run = []
    for number, control in net.controller.object[net.controller.in_service.astype(bool)].items():
        if type(control) is DiscreteTapControl:
            values = (np.asarray(control.vm_lower_pu) + control.vm_upper_pu) / 2
        elif type(control) is ContinuousTapControl:
            values = control.vm_set_pu
        else:
            not_run.append(f"{type(control).__name__} {number}")
            continue
        for index, value in np.broadcast(control.element_index, values):
            if index in net[control.element].index:
                targets[control.element, int(index)] = VoltageTarget(control.side, float(value))
            else:
                not_run.append(f"{type(control).__name__} {number} (its transformer is missing)")
    if not_run:
        notes.append(f"These controllers are not run: {listed(not_run)}.")
    return {key: value for key, value in targets.items() if net[key[0]].in_service.at[key[1]]}


def _number(value: str | float) -> float:
    try:
        return float(value)
    except ValueError:
        return np.nan


def voltage_target(net: Any, trafo: int) -> VoltageTarget | None:
    """None for a transformer whose taps stay where they are."""
    return voltage_targets(net, []).get(("trafo", trafo))


def fit_rating(net: Any, trafo: int, size: TransformerSize) -> None:
    """What the type leaves open stays as it is, per unit of the rating."""
    table = net.trafo
    table.loc[trafo, "pfe_kw"] *= size.sn_mva / table.sn_mva[trafo]
    for column, value in size.model_dump(include=_OWN_FIGURES, exclude_none=True).items():
        table.loc[trafo, column] = value
    if size.vk_percent is not None and "tap_dependency_table" in table:
        table.loc[trafo, "tap_dependency_table"] = False  # it holds the old impedance


def fit_tap_changer(net: Any, trafo: int, size: TransformerSize) -> None:
    """On-load taps on the high side. A set point that the grid already has there stays."""
    taps = {
        "tap_side": "hv",
        "tap_changer_type": "Ratio",
        "tap_dependency_table": False,
        "tap_neutral": 0,
        "tap_pos": 0,
        "tap_min": -size.tap_steps,
        "tap_max": size.tap_steps,
        "tap_step_percent": size.tap_step_percent,
        "tap_step_degree": 0.0,
    }
    for column, value in taps.items():
        _write(net, trafo, column, value)
    if voltage_target(net, trafo) is None:
        _write(net, trafo, "vm_set_pu", size.vm_set_pu)


def stand_beside(net: Any, trafo: int, leader: int, size: TransformerSize) -> None:
    """Transformers in parallel need one ratio, or current circulates between them."""
    table = net.trafo
    for column in _OWN_FIGURES:
        table.at[trafo, column] = table.at[leader, column]
    fit_rating(net, trafo, size)
    for column in (name for name in table.columns if str(name).startswith(("tap_", "tap2_"))):
        table.at[trafo, column] = table.at[leader, column]
    if target := voltage_target(net, leader):
        _write(net, trafo, "vm_set_pu", target.vm_set_pu)


def _write(net: Any, trafo: int, column: str, value: Any) -> None:
    """A column that is missing or empty has no type yet, or the wrong one."""
    table = net.trafo
    if column not in table:
        table[column] = False if isinstance(value, bool) else np.nan
    if isinstance(value, str):
        table[column] = table[column].astype(object)
    table.at[trafo, column] = value
