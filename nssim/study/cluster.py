"""Runs a study's members on Dask workers, and tells a cluster's faults from a member's."""

import json
import logging
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import cloudpickle
import dask
from distributed import Client, Future, KilledWorker, LocalCluster, get_worker

from nssim._version import __version__
from nssim.study.local_workers import ClusterError, LocalWorkers
from nssim.study.worker import Job, MemberOutcome, work
from nssim.support.errors import InputError
from nssim.support.messages import say, tell
from nssim.support.system.machine import core_count

_CONNECTION_SECONDS = 15
_ANSWER_SECONDS = 120
"""A scheduler that is silent for this long is taken to be gone."""
_POLL_SECONDS = 0.5
_FETCH_SECONDS = 3
_WRITING_SECONDS = 0.5
_MOST_THREADS = 8
"""More threads than this do not make one member faster."""
_MOST_RESUBMISSIONS = 10
"""The most times that one member is submitted again after workers died, while no member ends."""


class Cluster:
    """A connection to Dask workers. Make one with `connected`."""

    def __init__(self, client: Client, threads: int, local: LocalWorkers | None = None) -> None:
        self._client = client
        self._threads = threads
        self._local = local
        self._address = client.scheduler.address
        self._workers: set[str] | None = None

    def outcomes(
        self, jobs: Mapping[Path, Job], on_idle: Callable[[], object]
    ) -> Iterator[tuple[Path, MemberOutcome]]:
        """Run the members, and yield each as it ends. If a worker dies, another resumes its work.

        `on_idle` is called when the last worker of an existing cluster has gone.

        Raises:
            ClusterError: if the rest cannot be run.
        """
        if not self._local:
            self._check_scheduler()
        done: SimpleQueue[Future] = SimpleQueue()
        running: dict[Future, Path] = {}
        resubmissions: Counter[Path] = Counter()
        task = _make_task()

        def submit(path: Path) -> None:
            call = cloudpickle.dumps((_run_member, jobs[path], path.resolve(), self._threads))
            future = self._request(self._client.submit, task, __version__, call, pure=False)
            running[future] = path
            future.add_done_callback(done.put)

        for path in jobs:
            submit(path)
        while running:
            future = self._next_done(done, on_idle)
            path = running.pop(future)
            if (outcome := self._outcome(future, on_idle)) is not None:
                resubmissions.clear()
                yield path, outcome
                continue
            resubmissions[path] += 1
            if resubmissions[path] > _MOST_RESUBMISSIONS:
                raise ClusterError("The workers keep dying, whatever they are given.")
            submit(path)

    def _request(self, request: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """Make a call to the Dask client, and turn its failures into ClusterError."""
        try:
            return request(*arguments, **options)
        except Exception as error:  # Dask has many ways to say that it has no connection.
            if isinstance(error, OSError) or self._client.status != "running":
                raise self._scheduler_lost() from None
            raise ClusterError(f"The cluster has failed: {error!r}.") from None

    def _scheduler_lost(self) -> ClusterError:
        return ClusterError(f"The scheduler at {self._address} has gone.")

    def _check_scheduler(self) -> None:
        fault, _ = self._request(self._client.run_on_scheduler, _make_task(), __version__, None)
        if fault:
            raise ClusterError(f"The scheduler at {self._address} {fault}")

    def _next_done(self, done: "SimpleQueue[Future]", on_idle: Callable[[], object]) -> Future:
        while True:
            if self._local:
                self._local.maintain()
            try:
                return done.get(timeout=_POLL_SECONDS)
            except Empty:
                self._watch_workers(on_idle)

    def _watch_workers(self, on_idle: Callable[[], object]) -> None:
        """Tell the user when workers join or leave."""
        if self._client.status != "running":
            raise self._scheduler_lost()
        before = self._workers
        self._workers = set(self._request(self._client.nthreads, callback_timeout=_ANSWER_SECONDS))
        if self._workers or self._local:
            if before and before - self._workers:
                say("A worker has gone. Another takes over its members.")
            elif before == set() and not self._local:
                say("A worker has joined.")
        elif before is None:
            say(f"Waiting for workers to join {self._address}.")
        elif before:
            on_idle()
            tell(
                f"All workers have left {self._address}, and members are unfinished. Waiting for "
                "new ones; or press Ctrl-C, and repeat the study later."
            )

    def _fetch(self, future: Future, on_idle: Callable[[], object]) -> Any:
        """Wait for a result. If it was lost with its worker, Dask runs the task again."""
        while True:
            try:
                return future.result(timeout=_FETCH_SECONDS)
            except TimeoutError:
                if self._local:
                    self._local.maintain()
                self._watch_workers(on_idle)

    def _outcome(self, future: Future, on_idle: Callable[[], object]) -> MemberOutcome | None:
        """The member's outcome, or None if it has to be submitted again."""
        if future.cancelled():
            raise self._scheduler_lost()
        try:
            fault, outcome = self._fetch(future, on_idle)
        except KilledWorker:
            return None
        except ClusterError:
            raise
        except Exception as error:  # A member's own errors come back as its outcome.
            self._request(self._client.nthreads, callback_timeout=_ANSWER_SECONDS)
            raise ClusterError(f"The cluster has given up: {error}") from None
        if fault:
            raise ClusterError(f"A worker of {self._address} {fault}")
        return outcome


def _make_task() -> Callable[[str, bytes | None], tuple[str, Any]]:
    """The function that Dask runs. It is nested, so that it is pickled whole and needs no nssim.

    It returns a fault of the process that it runs in, or else the result of a pickled call.
    """

    def member(version: str, call: bytes | None) -> tuple[str, Any]:
        import pickle

        try:
            import nssim

            if nssim.__version__ != version:
                return f"has nssim {nssim.__version__}, not {version}. Install that there.", None
            if call is None:
                return "", None
            function, *arguments = pickle.loads(call)
        except (ImportError, AttributeError) as error:
            return (
                f"lacks a module ({error}). It needs nssim {version}, and whatever the case's "
                "Python functions import."
            ), None
        return function(*arguments)

    return member


def _run_member(job: Job, path: Path, threads: int) -> tuple[str, MemberOutcome | None]:
    if not path.parent.is_dir():
        return f"cannot see {path.parent}. Put --output on a file system that all share.", None
    worker = get_worker()

    def is_leaving() -> bool:
        return worker.status.name in ("closing_gracefully", "closing", "closed")

    return "", work(job.tables, path, threads, job.digests, is_leaving)


@contextmanager
def connected(
    scheduler: str | None, workers: int | None, threads: int | None, members: int
) -> Iterator[Cluster]:
    """Connect to `scheduler`, an address or a scheduler file; or else start a local cluster."""
    with ExitStack() as stack:
        # Dask logs the faults that ClusterError explains, with tracebacks.
        for log in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)
        if scheduler:
            client = stack.enter_context(_connect_to(scheduler))
            yield Cluster(client, threads or 1)  # A Dask worker counts one core for each task.
            return
        count = min(workers or core_count(), members)
        # A worker inside a long factorisation may miss its heartbeats.
        stack.enter_context(dask.config.set({"distributed.scheduler.worker-ttl": None}))
        address = stack.enter_context(_local_scheduler()).scheduler_address
        local = stack.enter_context(closing(LocalWorkers(address, count)))
        client = stack.enter_context(Client(address, set_as_default=False))
        local.maintain()
        while not local.have_joined():
            time.sleep(_POLL_SECONDS / 10)
            local.maintain()
        share = max(1, min(_MOST_THREADS, core_count() // count))
        yield Cluster(client, threads or share, local)


def _address_in(scheduler_file: Path) -> str:
    """The address in a scheduler file. A scheduler that is starting gets a moment to write it."""
    for pause in (0, _WRITING_SECONDS):
        time.sleep(pause)
        try:
            match json.loads(scheduler_file.read_bytes()):
                case {"address": str(address)} if address:
                    return address
        except OSError as error:
            fault = f"cannot be read ({error.strerror})"
        except ValueError:
            fault = "is empty, or is not JSON"
        else:
            fault = 'has no "address"'
    raise InputError(
        f"--scheduler: {scheduler_file} {fault}. Give the scheduler file once `dask scheduler` "
        "has written it, or the address that it prints."
    )


def _connect_to(scheduler: str) -> Client:
    address = _address_in(Path(scheduler)) if os.path.isfile(scheduler) else scheduler
    try:
        return Client(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: cannot reach {scheduler} ({error}). "
            "Give the address that `dask scheduler` prints."
        ) from None


def _local_scheduler() -> LocalCluster:
    return LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    )
