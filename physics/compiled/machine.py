"""Machine code for this processor: making it from LLVM's language, and loading it."""

from contextlib import suppress
from typing import Any

import llvmlite
from llvmlite import binding as llvm

ENTRY = "dcnep_kernel"
_engines: list[Any] = []  # each owns the memory of the code that it has loaded


def identity() -> tuple[str, ...]:
    """All that machine code depends on beside its source."""
    return llvmlite.__version__, llvm.get_process_triple(), llvm.get_host_cpu_name(), _features()


def _features() -> str:
    with suppress(RuntimeError):  # LLVM cannot tell them on every system
        return str(llvm.get_host_cpu_features().flatten())
    return ""


def _target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(
        llvm.get_host_cpu_name(), _features(), reloc=relocation, codemodel="jitdefault", jit=True
    )


def object_code(text: str) -> bytes:
    """The optimised object file of a module, with `ENTRY` as its only public function."""
    module, machine = llvm.parse_assembly(text), _target_machine()
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != ENTRY:
            value.linkage = "internal"
    options = llvm.create_pipeline_tuning_options(2)
    options.loop_vectorization = options.loop_unrolling = False  # no gain on records
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
    needed = [each.name for each in module.functions if each.is_declaration]
    if foreign := [name for name in needed if name.startswith(("numba_", "NRT_", "Py"))]:
        # A process that has not imported numba would crash on them.
        raise TypeError(f"The kernel needs more than the C library: {', '.join(foreign)}.")
    return bytes(machine.emit_object(module))


def address(code: bytes) -> int:
    """Load an object file, and find its `ENTRY`."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return int(engine.get_function_address(ENTRY))
