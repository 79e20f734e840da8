"""Inner loops as machine code: compiled by numba once, and then loaded from disk without it."""

from dcnep.physics.compiled.kernel import Kernel, Record, Records, compiled, record

__all__ = ["Kernel", "Record", "Records", "compiled", "record"]
