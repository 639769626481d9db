"""A pool of threads that sleep until they are handed a call.

A kernel often runs for only half a millisecond, and this pool hands it over faster than
`concurrent.futures`. `python -m benchmarks stand_ins` compares the two.
"""

import atexit
import os
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

_idle: list[SimpleQueue["BackgroundCall"]] = []
_unfinished: set["BackgroundCall"] = set()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)  # A child does not inherit the threads.
    os.register_at_fork(after_in_child=_unfinished.clear)


class BackgroundCall:
    """A call that starts at once on another thread."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call: Any = function, arguments
        self._value: Any = None
        self._error: BaseException | None = None
        self._running = threading.Lock()
        self._running.acquire()
        _free_worker().put(self)

    def run(self, inbox: SimpleQueue["BackgroundCall"]) -> None:
        _unfinished.add(self)
        try:
            self._value = self._call[0](*self._call[1])
        except BaseException as error:
            self._error = error
        self._call = None
        _unfinished.remove(self)
        _idle.append(inbox)
        self._running.release()

    def wait(self) -> None:
        with self._running:
            pass

    def result(self) -> Any:
        self.wait()
        if self._error:
            raise self._error
        return self._value


@atexit.register
def _wait_for_all() -> None:
    """Wait for calls whose caller was interrupted: a kernel must not outlive its arrays."""
    for task in list(_unfinished):
        task.wait()


def _serve(inbox: SimpleQueue[BackgroundCall]) -> None:
    while True:
        inbox.get().run(inbox)


def _free_worker() -> SimpleQueue[BackgroundCall]:
    try:
        return _idle.pop()
    except IndexError:
        inbox: SimpleQueue[BackgroundCall] = SimpleQueue()
        threading.Thread(target=_serve, args=(inbox,), name="nssim", daemon=True).start()
        return inbox
