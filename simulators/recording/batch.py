"""The recorder's inputs of some hours, read as arrays."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.hourly import long_columns
from dcnep.simulators.blocks import LISTED, Inputs, sliced

Columns = dict[str, Any]


@dataclass(frozen=True)
class Batch:
    """Some hours of inputs. What is not connected reads as zero."""

    year: int
    hours: range
    inputs: Inputs

    @classmethod
    def joined(cls, parts: Sequence["Batch"]) -> "Batch":
        """Batches that follow each other, as one."""
        if len(parts) == 1:
            return parts[0]
        found: dict[tuple[str, str], list[Any]] = defaultdict(lambda: [None] * len(parts))
        for place, part in enumerate(parts):
            for name, sources in part.inputs.items():
                for source, values in sources.items():
                    found[name, source][place] = values
        inputs: dict[str, dict[str, Any]] = {}
        lengths = [len(part.hours) for part in parts]
        for (name, source), own in found.items():
            inputs.setdefault(name, {})[source] = _joined(name, own, lengths)
        return cls(parts[0].year, range(parts[0].hours.start, parts[-1].hours.stop), inputs)

    def between(self, first_hour: int, end_hour: int) -> "Batch":
        steps = slice(first_hour - self.hours.start, end_hour - self.hours.start)
        return Batch(self.year, self.hours[steps], sliced(self.inputs, steps))

    def only(self, names: Collection[str]) -> "Batch":
        inputs = {name: self.inputs[name] for name in names if name in self.inputs}
        return Batch(self.year, self.hours, inputs)

    def values(self, name: str, default: Any = None) -> list[Any]:
        """By hour, for one of the `LISTED` attributes."""
        listed = next(iter(self.inputs.get(name, {}).values()), None) or [None] * len(self.hours)
        return listed if default is None else [default if x is None else x for x in listed]

    def array(self, name: str, width: int | None = None, default: float = 0.0) -> Floats:
        """[hour] or [hour, width]; None becomes NaN."""
        shape = (len(self.hours),) if width is None else (len(self.hours), width)
        if not (sources := self.inputs.get(name)):
            return np.full(shape, default)
        if (values := next(iter(sources.values()))) is None:
            return np.full(shape, np.nan)
        return np.asarray(values, dtype=float).reshape(shape)

    def by_entity(self, name: str, entities: Sequence[str]) -> Floats:
        """[hour, entity]"""
        values = np.zeros((len(self.hours), len(entities)))
        for source, own in self.inputs.get(name, {}).items():
            if (entity := source.partition(".")[2]) in entities:
                values[:, entities.index(entity)] = own
        return values

    def long(self, labels: Mapping[str, Sequence[Any]], **tables: Any) -> Columns:
        """Tables [hour, label] as long columns."""
        hours = np.arange(self.hours.start, self.hours.stop)
        return long_columns(self.year, hours, labels, **tables)


def _joined(name: str, parts: list[Any], lengths: list[int]) -> Any:
    pairs = zip(parts, lengths, strict=True)
    if name in LISTED:
        return [each for part, hours in pairs for each in part or [None] * hours]
    if (given := next((part for part in parts if part is not None), None)) is None:
        return None
    shape = np.shape(given)[1:]
    return np.concatenate([np.full((n, *shape), np.nan) if x is None else x for x, n in pairs])
