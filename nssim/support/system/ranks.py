"""A team of MPI ranks. Rank 0 runs the program, and calls functions on all ranks.

The others only serve. So they need not know what comes next, and whatever ends the program on
rank 0 ends them too.
"""

import atexit
import itertools
import os
import signal
import sys
import threading
import time
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, NoReturn

from nssim.support.errors import InputError, NssimError
from nssim.support.system.launcher import current_launch
from nssim.support.system.signals import Interrupts

_INSTALL = (
    "Install MPI and MUMPS (on Debian or Ubuntu: apt-get install libmumps-dev libopenmpi-dev "
    'openmpi-bin libopenblas0), and then: pip install "nssim[mpi]"'
)
_SINGLE_PROCESS_SETTINGS = {
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self",
}
"""Without a launcher, Open MPI then starts no daemon and looks for no network."""
_SLEEP_SHARE = 0.05
"""A waiting rank sleeps for this share of the time waited so far. MPI's blocking wait would keep a
core from the threads of rank 0."""
_SHORTEST_SLEEP = 5e-5
_LONGEST_SLEEP = 5e-3

Arguments = Callable[[int], tuple]
"""From a rank to the arguments of its call."""


@dataclass(frozen=True)
class RankHandle:
    """A reference to an object that each rank holds.

    As an argument of a call, it becomes the local object. The objects are dropped with the handle.
    """

    key: int


class _Request(NamedTuple):
    """A call that rank 0 sends to a rank. With `keep_as`, the result stays there under that key."""

    function: Callable[..., Any]
    arguments: tuple
    collective: bool = False
    keep_as: int | None = None


class _Reply(NamedTuple):
    """A rank's answer to a request, with the first signal that the rank has received."""

    result: Any
    failure: BaseException | None
    signal: int | None


def _failure_message(rank: int, error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return f"rank {rank} ran out of memory. Use more machines, or fewer cells."
    return f"rank {rank} failed with {type(error).__name__}: {error}"


def _drop(keys: list[int]) -> None:
    team().drop(keys)


class Team:
    """The MPI ranks of a run, on which rank 0 calls functions.

    Attributes:
        communicator: mpi4py's, for the libraries that the ranks call together.
        ranks_on_machine: the number of ranks on this machine, including this one.
        interrupts: on rank 0, where a signal to another rank is noted.
    """

    def __init__(self, communicator: Any) -> None:
        from mpi4py import MPI
        from mpi4py.util import pkl5

        self.communicator = communicator
        self.rank: int = communicator.rank
        self.size: int = communicator.size
        self.ranks_on_machine: int = communicator.Split_type(MPI.COMM_TYPE_SHARED).size
        self.interrupts: Interrupts | None = None
        self._channel = pkl5.Intracomm(communicator.Dup())  # Its messages may exceed 2 GB.
        self._objects: dict[int, Any] = {}
        self._keys = itertools.count()
        self._released_keys: list[int] = []
        self._lock = threading.RLock()

    def each(self, function: Callable[..., Any], arguments: Arguments) -> list[Any]:
        """The results, by rank, of a function that does not communicate."""
        return self._call(lambda rank: _Request(function, arguments(rank)))

    def make(self, kind: Callable[..., Any], arguments: Arguments) -> RankHandle:
        """As `each`, but the ranks keep the results. When dropped, any `close` method is called."""
        handle = RankHandle(key := next(self._keys))
        # Garbage is collected at any moment, so it only leaves a note for the next call.
        weakref.finalize(handle, self._released_keys.append, key)
        self._call(lambda rank: _Request(kind, arguments(rank), keep_as=key))
        return handle

    def together(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Rank 0's result of a function in which the ranks communicate. The arguments are small.

        It must not raise, since the others would wait for ever. If it does, all are aborted.
        """
        return self._call(lambda _: _Request(function, arguments, collective=True))[0]

    def here(self, handle: RankHandle) -> Any:
        """This rank's object behind a handle."""
        return self._objects[handle.key]

    def _call(self, request_of: Callable[[int], _Request]) -> list[Any]:
        with self._lock:
            if keys := self._released_keys[:]:
                del self._released_keys[: len(keys)]
                self._exchange(lambda _: _Request(_drop, (keys,), collective=True))
            return self._exchange(request_of)

    def _exchange(self, request_of: Callable[[int], _Request]) -> list[Any]:
        asked = []
        try:
            for rank in range(1, self.size):
                self._or_abort(self._channel.send, request_of(rank), rank)
                asked.append(rank)
            local_result = self._perform(request_of(0))
        finally:
            replies = [self._or_abort(self._receive, rank) for rank in asked]
        for reply in replies:
            if self.interrupts and not self.interrupts.received:
                self.interrupts.received = reply.signal
        for reply in replies:
            if reply.failure:
                raise reply.failure
        return [local_result, *(reply.result for reply in replies)]

    def _perform(self, request: _Request) -> Any:
        arguments = [
            self.here(argument) if isinstance(argument, RankHandle) else argument
            for argument in request.arguments
        ]
        if request.collective:
            return self._or_abort(request.function, *arguments)
        result = request.function(*arguments)
        if request.keep_as is None:
            return result
        self._objects[request.keep_as] = result
        return None

    def _receive(self, rank: int) -> Any:
        start = time.monotonic()
        while not self._channel.Iprobe(rank):
            if (pause := _SLEEP_SHARE * (time.monotonic() - start)) > _SHORTEST_SLEEP:
                time.sleep(min(pause, _LONGEST_SLEEP))
        return self._channel.recv(source=rank)

    def _or_abort(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function, and abort all ranks if it fails, since they would wait for ever."""
        try:
            return function(*arguments)
        except BaseException as error:
            if self.size == 1:
                raise
            self.abort(error)

    def abort(self, error: BaseException) -> NoReturn:
        """End all ranks at once."""
        try:
            sys.stderr.write(
                f"\nError: {_failure_message(self.rank, error)}\n"
                "`nssim resume` continues from the last checkpoint.\n"
            )
            sys.stderr.flush()
        finally:
            self.communicator.Abort(1)
            os._exit(1)

    def serve(self, signals: list[int]) -> int:
        """Answer rank 0 until it stops, and return its exit code.

        `signals` are those that this rank has received.
        """
        while isinstance(request := self._or_abort(self._receive, 0), _Request):
            result = failure = None
            try:
                result = self._perform(request)
            except NssimError as error:
                failure = error
            except Exception as error:
                failure = NssimError(_failure_message(self.rank, error))
            del request
            reply = _Reply(result, failure, signals[0] if signals else None)
            self._or_abort(self._channel.send, reply, 0)
        self._or_abort(self.drop, sorted(self._objects))
        return int(request)

    def stop(self, exit_code: int = 0) -> None:
        """On rank 0: let the others go."""
        for rank in range(1, self.size):
            self._or_abort(self._channel.send, exit_code, rank)
        self._or_abort(self.drop, sorted(self._objects))

    def drop(self, keys: list[int]) -> None:
        """Close and forget objects, on all ranks together. A rank may have failed to make one."""
        for key in keys:
            if hasattr(instance := self._objects.pop(key, None), "close"):
                instance.close()


def collect_stop_signals() -> list[int]:
    """A list that gathers the signals which ask a run to stop, from now on."""
    received: list[int] = []
    for name in ("SIGINT", "SIGTERM", "SIGUSR1"):
        if number := getattr(signal, name, None):
            signal.signal(number, lambda number, _: received.append(number))
    return received


def _import_libraries() -> Any:
    """mpi4py's `MPI`, whose import starts MPI. Without MUMPS, nothing is started."""
    settings = (
        {}
        if current_launch()
        else {
            name: _SINGLE_PROCESS_SETTINGS[name]
            for name in _SINGLE_PROCESS_SETTINGS.keys() - os.environ
        }
    )
    os.environ.update(settings)
    try:
        import mpi4py
        from mumps import DMumpsContext  # noqa: F401

        mpi4py.rc.thread_level = "serialized"
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:  # The latter if mpi4py finds no library.
        reason = str(error).partition("\n")[0]
        raise InputError(
            f'solver.backend: "mumps" needs the extra nssim[mpi] ({reason}). {_INSTALL}'
        ) from None
    finally:
        for name in settings:
            del os.environ[name]
    return MPI


@cache
def team() -> Team:
    """The ranks that were launched together, all of which must call this, or this process alone.

    Raises:
        InputError: if the libraries are missing, or do not fit the launcher.
    """
    mpi = _import_libraries()
    launch = current_launch()
    if not launch or launch.size == 1:
        alone = Team(mpi.COMM_SELF)
        atexit.register(alone.stop)
        return alone
    if mpi.COMM_WORLD.size != launch.size:
        raise InputError(
            f"{launch.size} ranks were started, but MPI joined {mpi.COMM_WORLD.size}. Use the "
            "mpirun of the MPI that mpi4py and MUMPS were built with, or give srun --mpi."
        )
    return Team(mpi.COMM_WORLD)
