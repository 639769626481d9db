"""Compiling hot loops with Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from nssim.support.kernel_cache import KernelCache
from nssim.support.messages import say

F = TypeVar("F", bound=Callable[..., Any])

_numba: Any = numba  # Its stubs lack some settings.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_REORDER = {"contract", "reassoc", "nsz"}


def _cached(function: F, **options: Any) -> F:
    compiled = _numba.njit(**_OPTIONS, **options)(function)
    compiled._cache = KernelCache(function)
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile `function` on first use, with arithmetic exactly as written, and cache it on disk."""
    return _cached(function, fastmath=False)


def vector_kernel(function: F) -> F:
    """As `kernel`, but sums may be regrouped for SIMD. The grouping is fixed at compile time."""
    return _cached(function, fastmath=_REORDER)


def inlined(function: F) -> F:
    """A piece of other kernels, which Python never calls."""
    return cast(F, _numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def helper(function: F) -> F:
    """As `inlined`, but compiled as a function of its own, which is quicker where it is large."""
    return cast(F, _numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


class _Announcer(event.Listener):
    announced = False

    def on_start(self, _: event.Event) -> None:
        if not self.announced:
            self.announced = True
            say("Compiling numerical kernels, which takes up to a minute; later runs reuse them.")

    def on_end(self, started: event.Event) -> None:
        pass

    def notify(self, happened: event.Event) -> None:
        if happened.data["dispatcher"].py_func.__module__.startswith("nssim."):
            super().notify(happened)


event.register("numba:compile", _Announcer())
