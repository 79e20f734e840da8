"""Loads and generators as they travel between simulators.

Attributes such as `load_p_mw` and `served_pu` run over pandapower's load table alone. Motors,
asymmetric loads and wards have twins that begin with `other_`. What is not connected, or not in a
forecast, is taken from the case, so that a world which knows none of these is still right.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.case import Case
from dcnep.model.conditions import Conditions, conditions
from dcnep.model.errors import InputError, Problem
from dcnep.model.system import System
from dcnep.physics.feed_in import FeedIn, feed_in
from dcnep.simulators.base import one
from dcnep.simulators.blocks import Inputs

LOADS = ("load_p_mw", "load_q_mvar")
OTHER_LOADS = ("other_load_p_mw", "other_load_q_mvar")
GENERATORS = ("generator_p_mw", "generator_q_mvar")


def split_by_load(case: Case, name: str, values: Floats) -> dict[str, Floats]:
    """An array [..., load] as the attribute `name` and its twin."""
    listed = len(case.loads.index)
    return {name: values[..., :listed], f"other_{name}": values[..., listed:]}


def listed_by_load(case: Case, name: str, values: Floats | None) -> dict[str, Any]:
    """The same as JSON-able data."""
    if values is None:
        return {name: None, f"other_{name}": None}
    return {twin: own.tolist() for twin, own in split_by_load(case, name, values).items()}


def joined_share(case: Case, listed: Any, others: Any) -> Floats:
    """A share by load, from an attribute and its twin. None stands for 1."""
    share, count = np.ones(len(case.loads.bus)), len(case.loads.index)
    share[:count], share[count:] = (1.0 if part is None else part for part in (listed, others))
    return share


def forecast_to_dict(case: Case, ahead: Conditions) -> dict[str, Any]:
    data = replace(ahead, load_p_mw=np.zeros(0), load_q_mvar=np.zeros(0)).to_dict()
    for name in LOADS:
        data |= listed_by_load(case, name, getattr(ahead, name))
    return data


def read_forecast(system: System, data: Conditions | Mapping[str, Any]) -> Conditions:
    """An entry of the input `forecast`. In lockstep it is what `forecast_to_dict` gives."""
    if isinstance(data, Conditions):
        return data
    ahead, listed = Conditions.from_dict(data, system.year), len(system.case.loads.index)
    if listed == len(system.case.loads.bus):
        return ahead
    own = conditions(system.case, system.year, ahead.hour)
    p_mw, q_mvar = (
        np.hstack([getattr(ahead, name), data.get(twin, getattr(own, name)[:, listed:])])
        for name, twin in zip(LOADS, OTHER_LOADS, strict=True)
    )
    return replace(ahead, load_p_mw=p_mw, load_q_mvar=q_mvar)


def loads_in(system: System, hours: range, inputs: Inputs, listed: Any) -> Floats:
    """[P and Q, hour, load], given those of the load table as `listed`."""
    count = len(system.case.loads.index)
    loads = np.empty((2, len(hours), len(system.case.loads.bus)))
    for power, name, given in zip(loads, LOADS, listed, strict=True):
        if given.shape[-1:] != (count,):
            message = f"{name!r} does not have one value for each of the {count} loads"
            raise InputError(Problem(message, "Send a list that follows the grid's load table."))
        power[:, :count] = given
    if count < loads.shape[2]:
        for power, name, twin in zip(loads, LOADS, OTHER_LOADS, strict=True):
            if (others := one(inputs, twin)) is None:
                others = getattr(_own(system, hours), name)[:, count:]
            power[:, count:] = others
    return loads


def feed_in_in(system: System, hours: range, inputs: Inputs) -> FeedIn:
    """What the generators would feed in."""
    if not len(system.case.generators):
        return FeedIn(np.zeros((len(hours), 0)), np.zeros((len(hours), 0)))
    given = [one(inputs, name) for name in GENERATORS]
    if any(each is None for each in given):
        own = feed_in(system.case, _own(system, hours))
        defaults = own.p_mw, own.q_mvar
        given = [one(inputs, name, x) for name, x in zip(GENERATORS, defaults, strict=True)]
    return FeedIn(*np.array(given, dtype=float))


def _own(system: System, hours: range) -> Conditions:
    return conditions(system.case, system.year, np.array(hours))
