"""The lock on a run directory. The operating system holds it, so it ends with the process."""

import errno
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from nssim.store.files import writing
from nssim.support.errors import InputError, StorageError
from nssim.support.messages import warn

_PAUSE = 0.5
"""Seconds between two tries."""

_UNSUPPORTED = (errno.ENOSYS, errno.EOPNOTSUPP)


def _try_to_lock(path: Path, stack: ExitStack) -> bool:
    """Take the lock until `stack` closes. Returns False if another process has it."""
    if os.name == "nt":
        import filelock

        try:
            stack.enter_context(filelock.FileLock(path, blocking=False))
        except filelock.Timeout:
            return False
        return True

    import fcntl  # filelock would hide why a file system cannot lock.

    file = stack.enter_context(path.open("ab"))
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError as error:
        cause = f"flock gives {errno.errorcode.get(error.errno or 0)}: {error.strerror}"
        if error.errno not in _UNSUPPORTED:
            raise StorageError(
                f"{path.parent}: its file system has no lock to give ({cause}). On NFS, start the "
                "lock daemon or use version 4; or choose a local directory with --output."
            ) from None
        warn(
            f"{path.parent}: its file system does not support locks ({cause}), so nothing keeps a "
            "second nssim process out. Mount it with flock, or run one at a time."
        )
    return True


@contextmanager
def locked(folder: Path, *, wait: bool = False) -> Iterator[None]:
    """Hold the lock on `folder`, creating that. If another process has it, `wait` or raise."""
    while True:
        with ExitStack() as stack:
            with writing(folder):
                folder.mkdir(parents=True, exist_ok=True)
                acquired = _try_to_lock(folder / ".lock", stack)
            if acquired:
                yield
                return
        if not wait:
            raise InputError(
                f"{folder}: is in use by another nssim process. Wait for it, stop it, or choose "
                "another directory with --output."
            )
        time.sleep(_PAUSE)
