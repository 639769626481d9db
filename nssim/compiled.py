"""Compiling hot loops with Numba, and sharing their iterations between threads.

Kernels release the interpreter lock and run on a plain thread pool. Its threads sleep between calls, so
they never compete with the factorisation's, and no threading runtime has to be installed.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from threadpoolctl import ThreadpoolController

from nssim.messages import say

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_REORDER = {"contract", "reassoc", "nsz"}
_WORK_WORTH_A_THREAD = 400_000
_threads: ContextVar[int | None] = ContextVar("threads", default=None)


def _cached(function: F, **options: Any) -> F:
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:  # Neither the package nor the user's cache directory can be written.
        return cast(F, numba.njit(**_OPTIONS, **options)(function))


def kernel(function: F) -> F:
    """Compile `function` on first use, with arithmetic exactly as written, and cache it on disk."""
    return _cached(function, fastmath=False)


def vector_kernel(function: F) -> F:
    """As `kernel`, but sums may be regrouped for SIMD. The grouping is fixed at compile time."""
    return _cached(function, fastmath=_REORDER)


def inlined(function: F) -> F:
    """A piece of a `vector_kernel`. Inlining keeps fresh and cached code equal to the last bit."""
    return cast(F, numba.njit(forceinline=True, fastmath=_REORDER, **_OPTIONS)(function))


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


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """The threads in force: those of `using_threads`, else the cores, up to 8."""
    return _threads.get() or min(core_count(), 8)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Give kernels and factorisations `count` threads, and BLAS, whose idle threads spin, only one."""
    token = _threads.set(count or _threads.get())
    try:
        with _blas().limit(limits=1, user_api="blas"):
            yield
    finally:
        _threads.reset(token)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool a process: a forked child does not inherit its parent's threads."""
    return ThreadPoolExecutor(max_workers=256, thread_name_prefix=f"nssim-{process}")


def in_parallel(function: Callable[..., None], count: int, work: float, *arguments: Any) -> None:
    """Call `function(start, stop, *arguments)` on ranges that together cover `range(count)`.

    `work` is a rough count of the operations in all. Each range must write only its own results, so
    that they do not depend on the number of threads.
    """
    parts = max(1, min(int(work // _WORK_WORTH_A_THREAD), count))
    parts = min(parts, thread_count()) if parts > 1 else 1
    cuts = [count * part // parts for part in range(parts + 1)]
    others = [_pool(os.getpid()).submit(function, cuts[part], cuts[part + 1], *arguments) for part in range(1, parts)]
    try:
        function(0, cuts[1], *arguments)
    finally:
        for other in others:
            other.result()
