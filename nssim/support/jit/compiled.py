"""Hot loops, compiled by Numba once and then loaded as machine code.

Importing Numba and waking its compiler take over a second, so only a process that lacks a kernel
does it. That way leans on private parts of Numba and on how Linux links. On other systems, or where
it fails, kernels are left to `plain_numba`.
"""

import os
import pickle
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from nssim.support.jit.fingerprints import TOOLCHAIN
from nssim.support.jit.kernel_cache import KernelCache
from nssim.support.jit.kernel_parts import Intrinsic, Kind, Subroutine
from nssim.support.jit.machine_code import Entry, MachineCode, can_link, load
from nssim.support.messages import say

F = TypeVar("F", bound=Callable[..., Any])

compile_listeners: list[Callable[[], None]] = []
"""Each is called before a kernel is compiled."""

_loading = threading.RLock()


def _kinds_of(values: tuple[Any, ...]) -> tuple[Kind, ...]:
    """The `Kind` of each argument. Every call comes through here, so the usual cases go first."""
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


class Kernel(Subroutine):
    """A compiled function that Python calls, with numbers, arrays and tuples of them.

    It returns a number or nothing, and other threads run meanwhile.
    """

    _announced = False
    _all_plain = sys.platform != "linux" or os.environ.get("NSSIM_PLAIN_NUMBA") == "1"

    def __init__(self, function: Callable[..., Any], *, regroup: bool = False) -> None:
        super().__init__(function)
        self._regroup = regroup
        self._entries: dict[Kind, Entry] = {}
        self._cache = KernelCache(function, regroup=regroup)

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
                make = self._plain_entry if Kernel._all_plain else self._entry_or_fallback
                self._entries[kinds] = make(kinds)
        return self._entries[kinds]

    def _entry_or_fallback(self, kinds: tuple[Kind, ...]) -> Entry:
        try:
            code = self._cache.read(kinds) or self._compile(kinds)
            if not code.needs_numba:
                if not can_link(code):
                    from nssim.support.jit.compiler import wake_numba

                    wake_numba()
                return load(code)
        except MemoryError:
            raise
        except Exception as error:  # A change inside Numba can show as any error.
            entry = self._plain_entry(kinds)  # This raises too if the kernel itself is at fault.
            Kernel._all_plain = True
            reason = f"{type(error).__name__}: {error}".partition("\n")[0]
            say(f"Using plain Numba, which starts more slowly: nssim's loader met {reason}")
            return entry
        return self._plain_entry(kinds)

    def _plain_entry(self, kinds: tuple[Kind, ...]) -> Entry:
        from nssim.support.jit.plain_numba import plain_entry

        name = self._cache.name_of(kinds) if self._cache.is_current() else None
        return plain_entry(self, kinds, name, self._announce, regroup=self._regroup)

    @staticmethod
    def _announce() -> None:
        if not Kernel._announced:
            Kernel._announced = True
            wait = "a few minutes" if Kernel._all_plain else "a minute"
            say(f"Compiling numerical kernels, which takes up to {wait}; later runs reuse them.")
        for listener in compile_listeners:
            listener()

    def _compile(self, kinds: tuple[Kind, ...]) -> MachineCode:
        self._announce()
        from nssim.support.jit.compiler import compile_kernel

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
    return cast(F, Subroutine(function))


def inlined(function: F) -> F:
    """A small `helper`, which is copied into each of its callers."""
    return cast(F, Subroutine(function, inline=True))


def intrinsic(module: str, name: str) -> Any:
    """The Numba intrinsic `name` of a module that is imported only to compile."""
    TOOLCHAIN.intrinsics(module)  # Noted now, since the file may change before it is imported.
    return Intrinsic(module, name)
