"""Kernels as ordinary Numba functions, in Numba's own cache.

This way needs none of Numba's private methods, but takes longer to compile and to load.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from types import FunctionType, ModuleType
from typing import Any

import numba
from numba import types
from numba.core import event

from nssim.support.jit.fingerprints import is_library, names_in
from nssim.support.jit.kernel_parts import Intrinsic, Kind, Subroutine
from nssim.support.jit.machine_code import Entry

REGROUPING = {"contract", "reassoc", "nsz"}
"""LLVM's liberties with the arithmetic of a `vector_kernel`."""

_NUMBERS = {bool: types.boolean, int: types.int64, float: types.float64}


def numba_type(kind: Kind) -> Any:
    if kind in _NUMBERS:
        return _NUMBERS[kind]
    if len(kind) == 2:
        return types.BaseTuple.from_types([numba_type(item) for item in kind[1]], kind[0])
    dtype, dimensions, contiguous = kind
    return types.Array(numba.from_dtype(dtype), dimensions, "C" if contiguous else "A")


@contextmanager
def jit_enabled() -> Iterator[None]:
    """Overrule NUMBA_DISABLE_JIT: kernels use LLVM's instructions, and cannot run as Python."""
    config: Any = numba.config
    config.reload_config()  # Or the compiler would, and undo this.
    disabled, config.DISABLE_JIT = config.DISABLE_JIT, 0
    try:
        yield
    finally:
        config.DISABLE_JIT = disabled


def _for_numba(value: Any, names: set[str], regroup: bool) -> Any:
    """A global as Numba knows it. Of a module, only the attributes `names` are needed."""
    if isinstance(value, Subroutine):
        return _helper(value, regroup)
    if isinstance(value, Intrinsic):
        return getattr(import_module(value.module), value.name)
    if isinstance(value, ModuleType) and not is_library(value):
        stand_in = ModuleType(value.__name__)
        for name in names & vars(value).keys():
            setattr(stand_in, name, _for_numba(getattr(value, name), names - {name}, regroup))
        return stand_in
    return value


def _rebound(function: Callable[..., Any], regroup: bool) -> FunctionType:
    """A copy of a function that calls Numba's functions in place of `Subroutine`s."""
    names = set(names_in(function.__code__))
    scope = dict(function.__globals__)
    for name in names & scope.keys():
        scope[name] = _for_numba(scope[name], names, regroup)
    return FunctionType(function.__code__, scope, None, function.__defaults__, function.__closure__)


def _jitted(function: FunctionType, regroup: bool, **options: bool) -> Any:
    fastmath: Any = REGROUPING if regroup else False
    decorator: Any = numba.njit
    return decorator(error_model="numpy", fastmath=fastmath, **options)(function)


@cache
def _helper(subroutine: Subroutine, regroup: bool) -> Any:
    function = _rebound(subroutine.function, regroup)
    return _jitted(function, regroup, forceinline=subroutine.inline, no_cpython_wrapper=True)


class _CompileListener(event.Listener):
    """Calls a function when Numba compiles, as opposed to loading from its cache."""

    def __init__(self, on_compile: Callable[[], None]) -> None:
        self._on_compile = on_compile

    def on_start(self, _: Any) -> None:
        self._on_compile()

    def on_end(self, _: Any) -> None:
        pass


class _PlainEntry:
    """The `Entry` of one signature. Its dispatcher owns the machine code."""

    def __init__(self, dispatcher: Any, signature: tuple[Any, ...]) -> None:
        self._dispatcher = dispatcher
        self._compiled = dispatcher.compile(signature)

    def __call__(self, arguments: tuple[Any, ...]) -> Any:
        return self._compiled(*arguments)


def _cached_entry(dispatcher: Any, signature: tuple[Any, ...]) -> Entry:
    try:
        return _PlainEntry(dispatcher, signature)
    except (OSError, numba.NumbaError):
        raise
    except Exception:  # Unpickling a damaged file can raise anything.
        dispatcher.recompile()  # This empties the function's cache.
        return _PlainEntry(dispatcher, signature)


def plain_entry(
    kernel: Subroutine,
    kinds: tuple[Kind, ...],
    name: str | None,
    on_compile: Callable[[], None],
    *,
    regroup: bool,
) -> Entry:
    """Compile a kernel, or load what Numba has cached under this `name`. None means no cache."""
    signature = tuple(map(numba_type, kinds))
    with jit_enabled(), event.install_listener("numba:compile", _CompileListener(on_compile)):
        function = _rebound(kernel.function, regroup)
        if name:
            # Numba names its files after this, and would itself miss a change in another module.
            function.__qualname__ = name.rpartition(".")[2].replace("-", "_")
            with suppress(RuntimeError, OSError):  # No folder can be written to, or it is full.
                return _cached_entry(_jitted(function, regroup, nogil=True, cache=True), signature)
        return _PlainEntry(_jitted(function, regroup, nogil=True), signature)
