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


class MachineCode(NamedTuple):
    """An object file, the name of its `Entry`, and the functions that it calls outside itself."""

    entry: str
    imports: list[str]
    data: bytes

    @property
    def needs_numba(self) -> bool:
        """Whether it uses Numba's run time, as do lists and exceptions with computed arguments."""
        return any(name.startswith("NRT_") for name in self.imports)


@cache
def _llvm() -> Any:
    from llvmlite import binding

    if llvmlite.__version__ < "0.45":
        binding.initialize()
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


def _processor() -> tuple[str, ...]:
    """The host processor's name and features, or nothing if Numba's settings fix both."""
    name = os.environ.get("NUMBA_CPU_NAME", "")
    if name.lower() == "generic" or (name and "NUMBA_CPU_FEATURES" in os.environ):
        return ()
    features = ""
    with suppress(RuntimeError):  # LLVM cannot tell them on every system.
        features = _llvm().get_host_cpu_features().flatten()
    return _llvm().get_host_cpu_name(), features


@cache
def target() -> tuple[str, ...]:
    """The Python, the LLVM and the machine that code from another process must be made for."""
    return sys.version, llvmlite.__version__, _llvm().get_process_triple(), *_processor()


@cache
def _linker() -> Any:
    llvm = _llvm()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)


def can_link(code: MachineCode) -> bool:
    """Whether this process has every function that the code calls."""
    _linker()
    return all(map(_llvm().address_of_symbol, code.imports))


def load(code: MachineCode) -> Entry:
    llvm, linker = _llvm(), _linker()
    linker.add_object_file(llvm.ObjectFileRef.from_data(code.data))
    linker.finalize_object()
    return _ENTRY(linker.get_function_address(code.entry))
