"""Sharing the iterations of kernels between threads.

Kernels release the interpreter lock and run on plain threads. These sleep between
calls, so no threading runtime has to be installed.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from nssim.support.numerics.blas import thread_pools
from nssim.support.system.machine import core_count

T = TypeVar("T")

_WORK_WORTH_A_THREAD = 1_000_000
_threads: ContextVar[int | None] = ContextVar("threads", default=None)


@cache
def _default_count() -> int:
    return min(core_count(), 8)


@cache
def _pool() -> ThreadPoolExecutor:
    """It starts a thread only when none is idle, so its limit is never meant to be reached."""
    return ThreadPoolExecutor(1024, "nssim")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # A child does not inherit the threads.


def thread_count() -> int:
    """The number of threads: that of `using_threads`, else the cores, up to 8."""
    return _threads.get() or _default_count()


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Give kernels and factorisations `count` threads, and BLAS, whose idle threads spin, one."""
    token = _threads.set(count or _threads.get())
    try:
        with thread_pools().limit(limits=1, user_api="blas"):
            yield
    finally:
        _threads.reset(token)


def in_parallel(function: Callable[..., None], count: int, work: float, *arguments: Any) -> None:
    """Call `function(start, stop, *arguments)` on ranges that together cover `range(count)`.

    `work` is a rough count of the operations in all. Each range must write only its own results,
    so that they do not depend on the number of threads.
    """
    parts = max(1, min(int(work // _WORK_WORTH_A_THREAD), count))
    parts = min(parts, thread_count()) if parts > 1 else 1
    cuts = [count * part // parts for part in range(parts + 1)]
    others = [
        _pool().submit(function, cuts[part], cuts[part + 1], *arguments) for part in range(1, parts)
    ]
    try:
        function(0, cuts[1], *arguments)
    finally:
        for other in others:
            other.result()


def for_each(function: Callable[[T], None], items: Iterable[T]) -> None:
    """Call `function` on each item, for tasks of unequal length: a free thread takes the next.

    After an error no task starts, and those under way end before it is raised.
    """
    pending = deque(items)

    def work() -> None:
        try:
            while True:
                try:
                    item = pending.popleft()
                except IndexError:
                    return
                function(item)
        finally:
            pending.clear()

    others = [_pool().submit(work) for _ in range(1, min(thread_count(), len(pending)))]
    try:
        work()
    finally:
        for other in others:
            other.exception()  # Waits for it.
    for other in others:
        other.result()
