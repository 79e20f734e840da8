"""A Python function over arrays, called as machine code.

numba's own cache is not used. Importing numba and reading that cache costs every process about
ten times what loading the bare machine code does, and the cache does not notice a change in a
function that the kernel calls from another file.
"""

import ctypes
import hashlib
import os
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from dcnep.model.errors import SolveError
from dcnep.physics.compiled import store

Record = Any
"""One element of `Records`. It is a view: setting a field changes the array."""
Records = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

CALLABLE: list[Callable[..., Any]] = []
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_ssize_t, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_ssize_t)
_LOCK = threading.Lock()


class _NotCompiled(Exception):
    pass


def compiled(function: Function) -> Function:
    """Let kernels call `function`. It cannot allocate memory, and no index is checked."""
    CALLABLE.append(function)
    return function


def record(**fields: DTypeLike) -> np.dtype[Any]:
    """The type of an array whose elements have these fields as attributes."""
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


def kernel(*layout: tuple[DTypeLike, int]) -> Callable[[Callable[..., None]], "Kernel"]:
    """Make a `Kernel` of a function whose arrays have these types and numbers of axes."""
    return lambda function: Kernel(function, layout)


class Kernel:
    """`function(*arrays, first, last)`, which works through a range of steps or hours.

    All that it calls or reads must be in its own folder, whose files are watched for changes.
    Nothing is imported, compiled or loaded before the first call.
    """

    def __init__(
        self, function: Callable[..., None], layout: tuple[tuple[DTypeLike, int], ...]
    ) -> None:
        self.function = function
        self.layout = [(np.dtype(kind), axes) for kind, axes in layout]
        self._entry: Callable[..., int] | None = None
        self.interpreted = False
        """Whether it runs as Python, which is slow but checks every index."""

    def on(self, *arrays: NDArray[Any]) -> Callable[[int, int], None]:
        """The kernel as a function of `first` and `last`, working in place on these arrays."""
        numbers: list[int] = []
        for array, (kind, axes) in zip(arrays, self.layout, strict=True):
            is_kind = array.dtype is kind or array.dtype == kind  # comparing records is slow
            if not is_kind or array.ndim != axes or not array.flags.c_contiguous:
                raise TypeError(f"Expected a C-contiguous array of {kind} with {axes} axes.")
            numbers += array.ctypes.data, *array.shape, *array.strides
        table = (ctypes.c_ssize_t * len(numbers))(*numbers)
        table.arrays = arrays  # type: ignore[attr-defined]  # their memory must outlive the call
        return partial(self._call, table)

    def is_compiled(self) -> bool:
        """Load it if need be. False if it would run as Python."""
        if not (self._entry or self.interpreted):
            self._load()
        return not self.interpreted

    def _call(self, table: Any, first: int, last: int) -> None:
        if not self.is_compiled() or not self._entry:
            with np.errstate(all="ignore"):
                self.function(*table.arrays, first, last)
        elif self._entry(table, first, last):
            raise SolveError(f"The compiled {self.function.__name__} raised an exception.")

    def _load(self) -> None:
        """Compiling leans on numba's inner workings, so a later numba must not end every replay."""
        with _LOCK:
            try:
                if not (self._entry or self.interpreted):
                    self._entry = self._machine_code()
            except (_NotCompiled, ImportError, AttributeError) as error:
                self.interpreted = True
                warnings.warn(
                    f"numba could not compile {self.function.__name__}, which will be far slower. "
                    f"Install the numba and llvmlite of dcnep's constraints.txt.\n{error}",
                    RuntimeWarning,
                    stacklevel=1,
                )

    def _machine_code(self) -> Callable[..., int]:
        from dcnep.physics.compiled import machine

        folder = Path(str(sys.modules[self.function.__module__].__file__)).parent
        digest = hashlib.sha256(repr((machine.identity(), self.layout)).encode())
        for source in (*sorted(folder.glob("*.py")), *sorted(Path(__file__).parent.glob("*.py"))):
            digest.update(source.read_bytes())
        name = f"{self.function.__name__}-{digest.hexdigest()[:24]}"
        return _ENTRY(machine.address(store.kept(folder, name, self._translate)))

    def _translate(self) -> bytes:
        module, name = self.function.__module__, self.function.__name__
        settings = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
        # numba would optimise each function again in every caller; `machine` does it once.
        settings |= {"NUMBA_OPT": "0", "PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        with TemporaryDirectory() as scratch:
            file = Path(scratch, name)
            command = [sys.executable, "-P", "-m", f"{__package__}.translation", module, name]
            command += repr(self.layout), str(file)
            done = subprocess.run(command, env=settings, capture_output=True, text=True)
            if done.returncode:
                raise _NotCompiled(done.stderr[-2000:])
            return file.read_bytes()
