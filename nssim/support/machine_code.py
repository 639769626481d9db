"""Loading a compiled kernel into this process, with LLVM's linker and without Numba."""

import ctypes
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import llvmlite

Entry = Callable[[tuple[Any, ...]], Any]
"""Takes the kernel's arguments. Returns its result, or the pickle of what it raised."""

_ENTRY = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.py_object)
_NUMBA_TARGET = ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_ENABLE_AVX", "NUMBA_BOUNDSCHECK")


class MachineCode(NamedTuple):
    """An object file, the name of its `Entry`, and the functions that it calls outside itself."""

    entry: str
    imports: list[str]
    data: bytes


@cache
def _llvm() -> Any:
    from llvmlite import binding

    if llvmlite.__version__ < "0.45":
        binding.initialize()
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


@cache
def target() -> tuple[str, ...]:
    """All that decides whether machine code from another process is what this one would make."""
    llvm = _llvm()
    features = ""
    with suppress(RuntimeError):  # LLVM cannot tell them on every system.
        features = llvm.get_host_cpu_features().flatten()
    processor = llvm.get_process_triple(), llvm.get_host_cpu_name(), features
    chosen = (os.environ.get(name, "") for name in _NUMBA_TARGET)
    return sys.version, llvmlite.__version__, *processor, *chosen


@cache
def _linker() -> Any:
    llvm = _llvm()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)


def load(code: MachineCode) -> Entry:
    llvm, linker = _llvm(), _linker()
    # Elsewhere Numba also supplies routines that only the object file names.
    if sys.platform != "linux" or not all(map(llvm.address_of_symbol, code.imports)):
        from nssim.support.compiler import wake_numba

        wake_numba()
    linker.add_object_file(llvm.ObjectFileRef.from_data(code.data))
    linker.finalize_object()
    return _ENTRY(linker.get_function_address(code.entry))
