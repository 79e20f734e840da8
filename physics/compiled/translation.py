"""From Python to machine code, by numba. Run as a program: MODULE NAME LAYOUT FILE.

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
_SIGNATURE = types.intp(types.CPointer(types.intp), types.intp, types.intp)


def _llvm_text(kernel: Kernel) -> str:
    """A module with the C function ENTRY(table, first, last), which is not 0 after an exception."""
    for callee in CALLABLE:
        register_jitable(**_OPTIONS, no_cfunc_wrapper=True)(callee)
    call = _call(kernel)
    entry = numba.cfunc(_SIGNATURE, **_OPTIONS)(lambda table, first, last: call(table, first, last))
    return str(entry.inspect_llvm()).replace(entry.native_name, machine.ENTRY)


def _call(kernel: Kernel) -> Any:
    """Calls the kernel on the arrays whose addresses, shapes and strides are in the table."""
    kinds = [types.Array(numba.from_dtype(kind), axes, "C") for kind, axes in kernel.layout]
    parameters = (*kinds, types.intp, types.intp)
    bare = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    callee = numba.njit(parameters, **_OPTIONS, **bare)(kernel.function).overloads[parameters]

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
        context.add_linking_libs([callee.library])
        # To pass an exception on would take numba's runtime.
        status, _ = context.call_internal_no_propagate(
            builder, callee.fndesc, callee.signature, [*arrays, *given[1:]]
        )
        return builder.zext(status.is_error, context.get_value_type(types.intp))

    return intrinsic(lambda context, table, first, last: (_SIGNATURE, generate))


if __name__ == "__main__":
    gc.disable()  # a waste of time in a process that is about to end
    module, name, layout, file = sys.argv[1:]
    wanted = getattr(import_module(module), name)
    if repr(wanted.layout) != layout:
        sys.exit("Its source has changed since it was imported. Start Python again.")
    Path(file).write_bytes(machine.object_code(_llvm_text(wanted)))
