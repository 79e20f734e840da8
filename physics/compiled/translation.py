"""From Python to machine code, by numba. Run as a program: MODULE NAME FILE.

It has a process to itself, so that the user's settings of numba and ours do not meet.
"""

import gc
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable
from numba.np.arrayobj import populate_array

from dcnep.physics.compiled import machine
from dcnep.physics.compiled.calling import CALLABLE, Kernel

# Without numba's runtime and Python's exceptions, the code needs nothing but the C library.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}


def _llvm_text(kernel: Kernel) -> str:
    """A module with the C function ENTRY(table, first, last)."""
    for callee in CALLABLE:
        register_jitable(**_OPTIONS, no_cfunc_wrapper=True)(callee)
    function, arguments = kernel.function, _arguments(kernel)

    def entry(table: Any, first: int, last: int) -> None:
        function(*arguments(table, first, last))

    signature = types.void(types.CPointer(types.intp), types.intp, types.intp)
    translated = numba.cfunc(signature, **_OPTIONS)(entry)
    return str(translated.inspect_llvm()).replace(translated.native_name, machine.ENTRY)


def _arguments(kernel: Kernel) -> Any:
    """Makes the kernel's arguments from a table of each array's address, shape and strides."""
    kinds = [types.Array(numba.from_dtype(kind), axes, "C") for kind, axes in kernel.layout]
    result = types.Tuple([*kinds, types.intp, types.intp])

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        count = sum(1 + 2 * kind.ndim for kind in kinds)
        table = (builder.load(cgutils.gep(builder, given[0], place)) for place in range(count))
        arrays = []
        for kind, (dtype, axes) in zip(kinds, kernel.layout, strict=True):
            array = context.make_array(kind)(context, builder)
            data = builder.inttoptr(next(table), array.data.type)
            shape, strides = ([next(table) for _ in range(axes)] for _ in range(2))
            populate_array(array, data, shape, strides, dtype.itemsize, meminfo=None)
            arrays.append(array._getvalue())
        return context.make_tuple(builder, result, [*arrays, *given[1:]])

    return intrinsic(lambda context, table, first, last: (result(table, first, last), generate))


if __name__ == "__main__":
    gc.disable()  # it would take a tenth of the time, in a process that is about to end
    module, name, file = sys.argv[1:]
    Path(file).write_bytes(machine.object_code(_llvm_text(getattr(import_module(module), name))))
