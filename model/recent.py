"""Results kept for the next call. The key must hold all that a result depends on."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

_T = TypeVar("_T")


class Recent(Generic[_T]):
    """The latest results, up to a total `size` of `most`. Threads may share it."""

    def __init__(self, most: int) -> None:
        self._room, self._lock = most, threading.Lock()
        self._kept: OrderedDict[Hashable, tuple[_T, int]] = OrderedDict()

    def get(self, key: Hashable, make: Callable[[], _T], size: int = 1) -> _T:
        """What is kept under `key`; failing that, what `make` gives."""
        with self._lock:
            if key in self._kept:
                self._kept.move_to_end(key)
                return self._kept[key][0]
        made = make()
        with self._lock:
            if key not in self._kept:
                self._kept[key] = made, size
                self._room -= size
            while self._room < 0:
                self._room += self._kept.popitem(last=False)[1][1]
        return made
