"""Values for a block of hours, and the plain values of one hour that lockstep exchanges.

In a block an attribute is an array whose first axis is the hour, with NaN for a missing number.
Those in `LISTED` are lists with an entry for each hour.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dcnep.operation.outages import OutageEvent

Inputs = Mapping[str, Mapping[str, Any]]
"""What one entity receives in a step: attribute, then source, then value."""
Outputs = dict[str, Any]
PACE = "pace"
"""An input whose value is ignored: the link to it keeps a source from running far ahead."""
LISTED = frozenset((
    "forecast", "forecast_mw", "offer", "outages", "limits_mw", "served_pu", "other_served_pu",
    "segments", "trades", "cut_mw", "broken_limit", "branches", "renewable_mw", "topology",
    "violations", "injections",
))  # fmt: skip
_NO_NUMBERS = (str, dict)
"""What a subclass may be sent under an attribute of its own."""
_LONGEST_H = 168


class Block(NamedTuple):
    """The hours that a simulator has worked through, and each entity's outputs in them."""

    hours: range
    outputs: dict[str, Outputs]


class BlockValues(NamedTuple):
    """A block's values on their way through mosaik."""

    hours: range
    values: Any


def as_block(name: str, value: Any) -> Any:
    """One hour's plain value as a block. None stays, and stands for the input's default."""
    if value is None or name == PACE:
        return None
    if name == "outages":
        return [[OutageEvent.from_dict(each) for each in value]]
    if name in LISTED or isinstance(value, _NO_NUMBERS):
        return [value]
    return np.array([value], dtype=float)


def as_plain(values: Any) -> Any:
    """The first hour of a block. JSON has no NaN, so a missing number is None."""
    if not isinstance(values, np.ndarray):
        return values[0]
    plain = values[0].tolist()
    if values.ndim == 1:
        return None if plain != plain else plain
    if (total := sum(plain)) != total:
        return [None if value != value else value for value in plain]
    return plain


def next_block(hour: int, end_hour: int, sent: Mapping[str, Inputs]) -> tuple[range, Any]:
    """The hours from `hour` for which every input is there, and the inputs cut to them.

    What is of earlier hours has come over a time-shifted link, and stays whole.
    """
    end_hour = min(end_hour, hour - hour % _LONGEST_H + _LONGEST_H)
    for own in sent.values():
        for name, sources in own.items():
            for value in sources.values():
                if (
                    type(value) is BlockValues
                    and hour < value.hours.stop < end_hour
                    and name != PACE
                ):
                    end_hour = value.hours.stop
    hours = range(hour, end_hour)

    def cut(name: str, value: Any) -> Any:
        if type(value) is not BlockValues:
            return as_block(name, value)
        span, values = value
        if span == hours or span.stop <= hour:
            return values
        return values[hour - span.start : end_hour - span.start]

    return hours, {
        eid: {
            name: {source: cut(name, value) for source, value in sources.items()}
            for name, sources in own.items()
            if name != PACE
        }
        for eid, own in sent.items()
    }


def sliced(inputs: Inputs, steps: slice) -> dict[str, Mapping[str, Any]]:
    """Some hours of a block's inputs."""
    return {
        name: {source: None if each is None else each[steps] for source, each in sources.items()}
        for name, sources in inputs.items()
    }
