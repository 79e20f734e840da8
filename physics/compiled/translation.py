"""From Python to LLVM's language, by numba. Only a kernel's first use on a machine imports this."""

from collections.abc import Callable, Iterable
from typing import Any

import numba
from numba.extending import register_jitable

from dcnep.physics.compiled.kernel import Layout

# Without numba's runtime and Python's exceptions, the code needs nothing but the C library.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_registered: set[Callable[..., Any]] = set()


def llvm_text(
    function: Callable[..., None], layout: Layout, callees: Iterable[Callable[..., Any]], name: str
) -> str:
    """A module whose C function `name` takes each array's address and shape, then the range."""
    for callee in set(callees) - _registered:
        register_jitable(**_OPTIONS, no_cfunc_wrapper=True)(callee)
        _registered.add(callee)
    scope = {"function": function, "carray": numba.carray}
    parameters, types, arrays = [], [], []
    for number, (kind, axes) in enumerate(layout):
        shape = [f"size_{number}_{axis}" for axis in range(axes)]
        parameters += [f"address_{number}", *shape]
        types += [numba.types.CPointer(numba.from_dtype(kind)), *[numba.intp] * axes]
        arrays.append(f"carray(address_{number}, ({', '.join(shape)},))")
    # numba wants a function with one named parameter for each of the C function's.
    source = f"lambda {', '.join(parameters)}, i, j: function({', '.join(arrays)}, i, j)"
    signature = numba.void(*types, numba.intp, numba.intp)
    entry = numba.cfunc(signature, error_model="numpy")(eval(source, scope))
    return str(entry.inspect_llvm()).replace(entry.native_name, name)
