"""Outages as they happen, and what they mean for units and heat pipes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.options import element_table
from dcnep.model.system import Unit

PIPE = "pipe:"


class OutageEvent(NamedTuple):
    """One outage, drawn or scripted. Between simulators it is a dictionary with these keys."""

    id: int
    element: str
    start_h: float
    end_h: float
    """From the start of the year."""
    modules: int | None = None
    """How many modules of a unit have failed; None for the whole unit or element."""

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Only the operator tells outages apart, so others may be sent them without an `id`."""
        times_h = data["start_h"], data["end_h"]
        return cls(data.get("id", 0), data["element"], *times_h, data.get("modules"))

    def to_dict(self) -> dict[str, Any]:
        return self._asdict()

    @property
    def is_on_grid(self) -> bool:
        """Whether a line, transformer or supply point is out, rather than a unit or pipe."""
        return bool(element_table(self.element))

    @property
    def is_on_pipe(self) -> bool:
        return self.element.startswith(PIPE)


Outages = Sequence[OutageEvent]
"""Those that overlap one hour."""


def available_pu(unit: Unit, outages: Outages, hour: int, steps: int) -> Floats:
    """The share of a unit's module-hours that is in service, in each of `steps` hours."""
    if not (own := [outage for outage in outages if outage.element == unit.name]):
        return np.ones(steps)
    starts_h, lost = hour + np.arange(steps), np.zeros(steps)
    for outage in own:
        out_h = np.minimum(outage.end_h, starts_h + 1) - np.maximum(outage.start_h, starts_h)
        lost += out_h.clip(0) * (outage.modules or unit.count)
    return (1 - lost / unit.count).clip(0)


def available_now(unit: Unit, outages: Outages, hour: int) -> float:
    """The same for one hour, and quick when the unit has no outage."""
    if any(outage.element == unit.name for outage in outages):
        return float(available_pu(unit, outages, hour, 1)[0])
    return 1.0


def overlapping(by_hour: Sequence[Outages]) -> Outages:
    """The outages of hours that follow each other, each once."""
    found, before = [*by_hour[0]], by_hour[0]
    for outages in by_hour[1:]:
        if outages and outages != before:
            found += [each for each in outages if each not in before]
        before = outages
    return found


def available_in(unit: Unit, by_hour: Sequence[Outages], hour: int) -> Floats:
    """The same for the hours from `hour`, given the outages of each."""
    return available_pu(unit, overlapping(by_hour) if any(by_hour) else (), hour, len(by_hour))


def closed_pipes(outages: Outages) -> frozenset[str]:
    """The names of the heat pipes that these outages close."""
    return frozenset(outage.element.removeprefix(PIPE) for outage in outages if outage.is_on_pipe)
