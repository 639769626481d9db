"""Compiling hot loops with Numba, and sharing their iterations between threads.

Kernels release the interpreter lock and run on a plain thread pool. Its threads sleep between calls, so
they never compete with the factorisation's, and no threading runtime has to be installed.
"""

import hashlib
import inspect
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from threadpoolctl import ThreadpoolController

from nssim.messages import say

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

_numba: Any = numba  # Its stubs lack some settings.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_REORDER = {"contract", "reassoc", "nsz"}
_WORK_WORTH_A_THREAD = 1_000_000
_threads: ContextVar[int | None] = ContextVar("threads", default=None)


@cache
def _cache_directory(package: Path) -> str | None:
    """Named by the sources of a package's kernels: Numba itself misses a change in a kernel that another calls."""
    sources = [path.read_bytes() for path in (Path(__file__), *sorted(package.glob("*.py")))]
    digest = hashlib.sha256(b"".join(text for text in sources if b"nssim.compiled" in text or b"numba" in text))
    name = f"kernels-{package.name}-{digest.hexdigest()[:12]}"
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    own = package / "__pycache__"
    for folder in map(Path, filter(None, (_numba.config.CACHE_DIR, own, Path(home, "nssim")))):
        with suppress(OSError):
            (folder / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder / name).close()
            for stale in set(own.glob("kernels-*")) - {own / name}:
                shutil.rmtree(stale, ignore_errors=True)
            return str(folder / name)
    return None


def _save_if_there_is_room(save: Callable[..., None], *arguments: Any) -> None:
    with suppress(OSError):
        save(*arguments)


def _cached(function: F, **options: Any) -> F:
    folder, theirs = _cache_directory(Path(inspect.getfile(function)).parent), _numba.config.CACHE_DIR
    _numba.config.CACHE_DIR = folder or theirs
    try:
        compiled = _numba.njit(cache=folder is not None, no_cfunc_wrapper=True, **_OPTIONS, **options)(function)
    finally:
        _numba.config.CACHE_DIR = theirs
    if store := getattr(compiled, "_cache", None):
        store.save_overload = partial(_save_if_there_is_room, store.save_overload)
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile `function` on first use, with arithmetic exactly as written, and cache it on disk."""
    return _cached(function, fastmath=False)


def vector_kernel(function: F) -> F:
    """As `kernel`, but sums may be regrouped for SIMD. The grouping is fixed at compile time."""
    return _cached(function, fastmath=_REORDER)


def inlined(function: F) -> F:
    """A piece of other kernels, which Python never calls."""
    return cast(F, _numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function))


def helper(function: F) -> F:
    """As `inlined`, but compiled as a function of its own, which is quicker where it is large."""
    return cast(F, _numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function))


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


def in_background(function: Callable[..., T], *arguments: Any) -> Callable[[], T]:
    """A function that waits for the result of the call. With one thread, it makes the call when first asked."""
    if thread_count() == 1:
        return cache(partial(function, *arguments))
    return _pool(os.getpid()).submit(copy_context().run, function, *arguments).result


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
