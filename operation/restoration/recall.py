"""Relief that has been worked out before, for another fault or under another plan."""

import copy
import hashlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.recent import Recent
from dcnep.operation.restoration.relief import Relief, ReliefResult


def digest(*arrays: Any) -> bytes:
    """A hash of the arrays' shapes and values."""
    total = hashlib.blake2b(repr([each.shape for each in arrays]).encode(), digest_size=20)
    for each in arrays:
        total.update(each.tobytes())
    return total.digest()


@dataclass(frozen=True)
class ReliefMemory:
    """One case's results, of which those under `circuit` hold for the grid in hand.

    `circuit` stands for all of that grid but its closed switches, which change no flow.
    """

    results: Recent[Any]
    """Sizes are numbers of cells."""
    circuit: Hashable


@dataclass(frozen=True)
class RecalledRelief:
    """Stands in for the `Relief` that `start` gives, which it calls only for a new `key`."""

    memory: ReliefMemory
    key: Hashable
    cells: int
    start: Callable[[], Relief]

    def estimate(self) -> Floats:
        return np.asarray(self._recalled(Relief.estimate))

    def outcome(self) -> ReliefResult:
        found: ReliefResult = self._recalled(Relief.outcome)
        return copy.deepcopy(found)  # a response writes into it

    def _recalled(self, result: Callable[[Relief], Any]) -> Any:
        key = self.memory.circuit, self.key, result
        return self.memory.results.get(key, lambda: result(self.start()), self.cells)
