"""Inner loops as machine code: compiled by numba once, and then loaded from disk without it."""

from dcnep.physics.compiled.calling import Record, Records, compiled, kernel, record

__all__ = ["Record", "Records", "compiled", "kernel", "record"]
