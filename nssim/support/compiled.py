"""Hot loops, compiled by Numba once and then loaded as machine code.

Importing Numba and waking its compiler take over a second, so only a process that lacks a kernel
does it.
"""

import pickle
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from nssim.support.kernel_cache import KernelCache
from nssim.support.machine_code import Entry, MachineCode, load
from nssim.support.messages import say
from nssim.support.pieces import Intrinsic, Kind, Piece

F = TypeVar("F", bound=Callable[..., Any])

compile_listeners: list[Callable[[], None]] = []
"""Each is called before a kernel is compiled."""

_loading = threading.RLock()


def _kinds_of(values: tuple[Any, ...]) -> tuple[Kind, ...]:
    """Every call comes through here, so the usual cases go first."""
    kinds: list[Kind] = []
    for value in values:
        kind = type(value)
        if kind is np.ndarray:
            kinds.append((value.dtype, value.ndim, value.flags.c_contiguous))
        elif kind is int or kind is float or kind is bool:
            kinds.append(kind)
        elif isinstance(value, tuple):
            kinds.append((kind, _kinds_of(value)))
        elif isinstance(value, np.bool_ | np.integer | np.float64):
            kinds.append(type(value.item()))
        elif isinstance(value, np.ndarray):
            kinds += _kinds_of((np.asarray(value),))
        else:
            raise TypeError(f"a kernel cannot take {value!r}")
    return tuple(kinds)


class Kernel(Piece):
    """A piece that Python calls, with numbers, arrays and tuples of them.

    It returns a number or nothing, and other threads run meanwhile.
    """

    _announced = False

    def __init__(self, function: Callable[..., Any], *, regroup: bool = False) -> None:
        super().__init__(function)
        self._regroup = regroup
        self._entries: dict[Kind, Entry] = {}
        self._cache = KernelCache(function)

    def __call__(self, *arguments: Any) -> Any:
        kinds = _kinds_of(arguments)
        entry = self._entries.get(kinds) or self._entry(kinds)
        result = entry(arguments)
        if type(result) is bytes:
            error, details, *_ = pickle.loads(result)
            raise error(*details)
        return result

    def _entry(self, kinds: tuple[Kind, ...]) -> Entry:
        with _loading:
            if kinds not in self._entries:
                self._entries[kinds] = load(self._cache.read(kinds) or self._compile(kinds))
        return self._entries[kinds]

    def _compile(self, kinds: tuple[Kind, ...]) -> MachineCode:
        if not Kernel._announced:
            Kernel._announced = True
            say("Compiling numerical kernels, which takes up to a minute; later runs reuse them.")
        for listener in compile_listeners:
            listener()
        from nssim.support.compiler import compile_kernel

        code = compile_kernel(self, kinds, self._cache.name_of(kinds), regroup=self._regroup)
        self._cache.write(code)
        return code


def kernel(function: F) -> F:
    """Compile `function` on first use, with arithmetic exactly as written, and cache it on disk."""
    return cast(F, Kernel(function))


def vector_kernel(function: F) -> F:
    """As `kernel`, but sums may be regrouped for SIMD. The grouping is fixed at compile time."""
    return cast(F, Kernel(function, regroup=True))


def helper(function: F) -> F:
    """A function that kernels call. If Python calls it, it runs as Python."""
    return cast(F, Piece(function))


def inlined(function: F) -> F:
    """A small `helper`, which is copied into each of its callers."""
    return cast(F, Piece(function, inline=True))


def intrinsic(module: str, name: str) -> Any:
    """The Numba intrinsic `name` of a module that is imported only to compile."""
    return Intrinsic(module, name)
