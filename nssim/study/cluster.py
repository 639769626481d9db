"""Handing members to Dask workers."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import dask
from distributed import Client, KilledWorker, LocalCluster, as_completed

from nssim.case.reading import tables_of
from nssim.case.schema import Case
from nssim.study.worker import Outcome, work
from nssim.support.errors import InputError
from nssim.support.messages import say
from nssim.support.threads import core_count


@contextmanager
def connected(
    scheduler: str | None, workers: int | None, members: int
) -> Iterator[tuple[Client, int]]:
    """A client, and the threads that are a member's share."""
    with ExitStack() as stack:
        if scheduler:
            try:
                where = {"scheduler_file" if Path(scheduler).is_file() else "address": scheduler}
                client = stack.enter_context(Client(**where, timeout=15, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(
                    f"--scheduler: cannot reach {scheduler} ({error}). Give the address that `dask scheduler` prints."
                ) from None
            if not client.nthreads():
                say(f"Waiting for workers to join {scheduler}.")
            yield client, 1  # A Dask worker counts one core for each task.
        else:
            count = min(workers or core_count(), members)
            stack.enter_context(dask.config.set({"distributed.scheduler.worker-ttl": None}))
            cluster = LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                host="127.0.0.1",
                memory_limit=0,
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
            yield (
                stack.enter_context(Client(cluster, set_as_default=False)),
                max(1, min(8, core_count() // count)),
            )


def outcomes(
    client: Client, cases: dict[Path, Case], threads: int
) -> Iterator[tuple[Path, Outcome]]:
    """In the order of completion. Dask gives a dead worker's member to another, which resumes it."""
    futures = {
        client.submit(work, tables_of(case), path.resolve(), threads, pure=False): path
        for path, case in cases.items()
    }
    for future in as_completed(futures, loop=client.loop):
        try:
            yield futures[future], future.result()
        except KilledWorker:
            yield (
                futures[future],
                Outcome(1, "Its worker died again and again, perhaps for lack of memory."),
            )
        except Exception as error:  # Whatever befalls one member must not stop the rest.
            yield futures[future], Outcome(1, f"{type(error).__name__}: {error}")
