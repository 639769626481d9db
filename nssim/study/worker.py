"""Runs one member of a study on a worker. Doing so twice, or after a kill, is harmless."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, NamedTuple

from nssim.case.schema import Case
from nssim.simulation import driver
from nssim.simulation.start.amendments import case_differences
from nssim.store.directory import RunDirectory
from nssim.store.files import publish
from nssim.study.inputs import (
    Digests,
    InputHasher,
    changed_keys,
    functions_in,
    read_digests,
    write_digests,
)
from nssim.support.errors import InputError, NssimError
from nssim.support.messages import quietly

ATTEMPTS = ".attempts"
"""The folder of a study in which members note that a worker is on them."""
MOST_DEATHS = 4
"""A member fails when this many workers die on it without its reaching a new checkpoint."""

_CHANGEABLE = ("solver.max_iterations", "checkpoint.every")
"""Keys that may change between two runs of a study, because they do not change a result."""
_SECONDS_FILE = "seconds.txt"
_retry_lock = threading.Lock()


class Job(NamedTuple):
    """A member that needs a worker: its case, and the digests of its inputs."""

    tables: Mapping[str, Any]
    digests: Digests


class MemberOutcome(NamedTuple):
    """The exit code that `nssim run` would have given for a member, and any error message."""

    code: int = 0
    message: str = ""


def changes_for(directory: RunDirectory, case: Case) -> dict[str, Any] | None:
    """The settings that make the run in `directory` one of `case`. None if no settings can."""
    if (stored := directory.stored_case()) is None:
        return None
    changed = case_differences(stored, case)
    if not set(changed) <= set(_CHANGEABLE):
        return None
    return {key: new for key, (_, new) in changed.items()}


def seconds_spent(path: Path) -> float:
    """The wall-clock time of the member in `path`, or NaN."""
    try:
        return float((path / _SECONDS_FILE).read_text())
    except (OSError, ValueError):
        return float("nan")


def work(
    tables: Mapping[str, Any],
    path: Path,
    threads: int,
    digests: Digests | None = None,
    is_leaving: Callable[[], bool] = lambda: False,
) -> MemberOutcome | None:
    """Bring the member in `path` to its end, replacing a run of another case or other inputs.

    Args:
        tables: the member's case.
        path: its run directory.
        threads: its share of the cores.
        digests: those that its inputs had when the study began.
        is_leaving: whether the worker is closing. The member then saves itself and stops.

    Returns:
        None if the member stopped before its end.
    """
    directory = RunDirectory(path)
    try:
        directory.wait_until_free()  # A worker that the scheduler has given up may still be at it.
        with _attempt(directory), quietly(True):
            _start_or_resume(tables, directory, threads, digests or {}, is_leaving)
    except NssimError as error:
        return MemberOutcome(error.exit_code, str(error))
    except (Exception, SystemExit) as error:  # Whatever befalls one member must not stop the rest.
        return MemberOutcome(1, f"{type(error).__name__}: {error}")
    return MemberOutcome() if directory.finished() else None


@contextmanager
def _attempt(directory: RunDirectory) -> Iterator[None]:
    """Note the attempt in a file that only the death of the worker leaves behind.

    Dask's own count of deaths also blames the members that were waiting on the worker.
    """
    marker = directory.path.parent / ATTEMPTS / directory.path.name
    progress = "".join(path.name for path in directory.checkpoints()[:1])
    earlier = marker.read_text().splitlines() if marker.exists() else []
    deaths = earlier.count(progress)
    if deaths >= MOST_DEATHS:
        raise NssimError("Its worker died again and again, perhaps for lack of memory.")
    # Members that shared a worker when it died take turns, so that only the culprit dies again.
    with _retry_lock if deaths else nullcontext():
        publish(marker, [f"{progress}\n".encode()] * (deaths + 1))
        try:
            yield
        finally:
            marker.unlink(missing_ok=True)


def _start_or_resume(
    tables: Mapping[str, Any],
    directory: RunDirectory,
    threads: int,
    digests: Digests,
    is_leaving: Callable[[], bool],
) -> None:
    case = Case(**tables)
    changes = changes_for(directory, case)
    before = read_digests(directory)
    if digests and (before is None or changed_keys(before, digests)):
        changes = None
    if changes is not None and directory.complete():
        return
    unrecorded = _checked_digests(tables, digests) if changes is None else {}

    def after_step(step: Any) -> None:
        if unrecorded:  # Only now is an earlier run in the directory sure to be gone.
            write_digests(directory, unrecorded)
            unrecorded.clear()
        if is_leaving():
            step.stop()

    controls = driver.Controls(threads=threads, callback=after_step)
    with _timed(directory, afresh=changes is None):
        if changes is None:
            if unrecorded:
                write_digests(directory, None)
            driver.start(case, directory.path, {}, True, controls)
        else:
            has_functions = any(functions_in(tables))
            driver.resume(directory.path, changes, case if has_functions else None, controls)
    if unrecorded:
        write_digests(directory, unrecorded)


def _checked_digests(tables: Mapping[str, Any], expected: Digests) -> Digests:
    """The digests of a member's inputs. Raises if a file has changed since the study began."""
    present = InputHasher().of_files(tables)
    for key in changed_keys(expected, present):
        raise InputError(
            f"{key}: has changed since the study began. Restore it, or repeat the study with "
            "--overwrite."
        )
    return expected | present


@contextmanager
def _timed(directory: RunDirectory, *, afresh: bool) -> Iterator[None]:
    """Add the time that the block takes to the member's total."""
    path = directory.path / _SECONDS_FILE
    earlier = 0.0 if afresh or not path.exists() else seconds_spent(directory.path)
    started = time.monotonic()
    try:
        yield
    finally:
        with suppress(NssimError):
            if directory.resumable():
                total = earlier + time.monotonic() - started
                directory.record_products([publish(path, [f"{total:.3f}\n".encode()])])
