"""Dask workers on this machine, as processes that are replaced whenever they die.

Dask's own local workers import the caller's script again, which then needs a `__main__` guard, and
are given up after two deaths in quick succession. These run this module instead.
"""

import asyncio
import logging
import os
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from nssim.support.errors import NssimError

_MOST_FAILED_STARTS = 4
"""Workers in a row that may die before they have joined the scheduler."""


class ClusterError(NssimError):
    """The cluster cannot go on, through no fault of a member."""


class LocalWorkers:
    """Keeps `count` single-threaded worker processes alive for the scheduler at `address`.

    Call `maintain` often, to replace those that have died.
    """

    def __init__(self, address: str, count: int) -> None:
        self._address = address
        self._count = count
        self._scratch = tempfile.TemporaryDirectory(prefix="nssim-", ignore_cleanup_errors=True)
        self._processes: dict[Path, subprocess.Popen[bytes]] = {}
        self._failed_starts = 0

    def maintain(self) -> None:
        """Start the workers that are missing."""
        for folder, process in list(self._processes.items()):
            if process.poll() is not None:
                process.communicate()
                del self._processes[folder]
                self._failed_starts = 0 if _has_joined(folder) else self._failed_starts + 1
        if self._failed_starts >= _MOST_FAILED_STARTS:
            raise ClusterError("The workers die as they start, perhaps for lack of memory.")
        while len(self._processes) < self._count:
            folder = Path(tempfile.mkdtemp(dir=self._scratch.name))
            self._processes[folder] = self._start(folder)

    def have_joined(self) -> bool:
        return all(map(_has_joined, self._processes))

    def _start(self, folder: Path) -> subprocess.Popen[bytes]:
        # The caller's path finds nssim, and the modules of a case's Python functions.
        search_path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, self._address, folder],
            stdin=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": search_path},
            start_new_session=True,  # Ctrl-C is for the study to handle.
        )

    def close(self) -> None:
        for process in self._processes.values():
            process.kill()
            process.communicate()
        self._scratch.cleanup()


def _has_joined(folder: Path) -> bool:
    return (folder / "joined").exists()


def _take_pipe_from_parent() -> int:
    """Move the pipe off standard input.

    On Windows, NumPy's and SciPy's libraries inspect standard input as they load, and hang while
    another thread waits on it.
    """
    pipe = os.dup(0)
    with open(os.devnull) as nothing:
        os.dup2(nothing.fileno(), 0)
    return pipe


def _end_with_parent(pipe: int) -> None:
    """Exit when the pipe closes, which it does however the study's process ends."""
    os.read(pipe, 1)
    os._exit(0)


async def _serve(address: str, folder: Path) -> None:
    from distributed import Worker

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    async with Worker(
        address,
        nthreads=1,
        host="127.0.0.1",
        memory_limit=0,
        dashboard_address="127.0.0.1:0",
        local_directory=str(folder),
        silence_logs=logging.CRITICAL,
    ) as worker:
        (folder / "joined").touch()
        await worker.finished()


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, args=[_take_pipe_from_parent()], daemon=True).start()
    asyncio.run(_serve(sys.argv[1], Path(sys.argv[2])))
