"""A Python function over arrays, called as machine code.

numba's own cache is not used. Importing numba and reading that cache costs every process about
ten times what loading the bare machine code does, and the cache does not notice a change in a
function that the kernel calls from another file.
"""

import ctypes
import hashlib
import sys
import threading
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from dcnep.physics.compiled import store

Record = Any
"""One element of `Records`. It is a view: setting a field changes the array."""
Records = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])
Layout = tuple[tuple[np.dtype[Any], int], ...]
"""The type and the number of axes of each array that a kernel takes."""

_CALLABLE: list[Callable[..., Any]] = []
_LOCK = threading.Lock()


def compiled(function: Function) -> Function:
    """Let kernels call `function`. It may neither allocate nor raise, and no index is checked."""
    _CALLABLE.append(function)
    return function


def record(**fields: DTypeLike) -> np.dtype[Any]:
    """The type of an array whose elements have these fields as attributes."""
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


class Kernel:
    """`function(*arrays, first, last)`, which works through a range of steps or hours.

    It and all that it calls or reads must be in its own package, whose files are watched for
    changes. Nothing is imported, compiled or loaded before the first call.
    """

    def __init__(self, function: Callable[..., None], *layout: tuple[DTypeLike, int]) -> None:
        self._function = compiled(function)
        self._layout: Layout = tuple((np.dtype(kind), axes) for kind, axes in layout)

    def on(self, *arrays: NDArray[Any]) -> Callable[[int, int], None]:
        """The kernel as a function of `first` and `last`, working in place on these arrays."""
        arguments: list[int] = []
        for array, (kind, axes) in zip(arrays, self._layout, strict=True):
            if array.dtype != kind or array.ndim != axes or not array.flags.c_contiguous:
                raise TypeError(f"Expected a C-contiguous array of {kind} with {axes} axes.")
            arguments += array.ctypes.data, *array.shape
        with _LOCK:
            call = partial(_loaded(self), *arguments)
        call.arrays = arrays  # type: ignore[attr-defined]  # their memory must outlive the call
        return call


@cache
def _loaded(kernel: Kernel) -> Callable[..., None]:
    from dcnep.physics.compiled import machine

    function, layout = kernel._function, kernel._layout
    package = Path(str(sys.modules[function.__module__].__file__)).parent
    sources = [*sorted(package.glob("*.py")), *sorted(Path(__file__).parent.glob("*.py"))]
    digest = hashlib.sha256(repr((machine.identity(), layout)).encode())
    for source in sources:
        digest.update(source.read_bytes())

    def make() -> bytes:
        from dcnep.physics.compiled.translation import llvm_text

        return machine.object_code(llvm_text(function, layout, _CALLABLE, machine.ENTRY))

    code = store.kept(package, f"{function.__name__}-{digest.hexdigest()[:24]}", make)
    count = sum(1 + axes for _, axes in layout) + 2
    return ctypes.CFUNCTYPE(None, *[ctypes.c_ssize_t] * count)(machine.address(code))
