"""What a worker does for one member. Doing it twice, or after a kill, is harmless."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, NamedTuple

from nssim.case.schema import Case
from nssim.simulation import driver
from nssim.simulation.start.amendments import differences
from nssim.store.directory import RunDirectory
from nssim.store.files import publish
from nssim.study.inputs import Digests, Inputs, changed_keys, functions_in, record, recorded
from nssim.support.errors import InputError, NssimError
from nssim.support.messages import quietly

ATTEMPTS = ".attempts"
"""The folder of a study in which members note that a worker is on them."""
MOST_DEATHS = 4
"""A member fails when this many workers die on it without its reaching a new checkpoint."""

_HARMLESS = ("solver.max_iterations", "checkpoint.every")
"""Keys that may change between two runs of a study, because they do not change a result."""
_SECONDS = "seconds.txt"
_one_suspect = threading.Lock()


class Job(NamedTuple):
    """A member that needs a worker: its case, and the digests of its inputs."""

    tables: Mapping[str, Any]
    digests: Digests


class MemberOutcome(NamedTuple):
    """How a member ended. `code` is the exit code that `nssim run` would have given."""

    code: int = 0
    message: str = ""


def changes_for(directory: RunDirectory, case: Case) -> dict[str, Any] | None:
    """The settings that make the run in `directory` one of `case`. None if no settings can."""
    if (stored := directory.stored_case()) is None:
        return None
    changed = differences(stored, case)
    if not set(changed) <= set(_HARMLESS):
        return None
    return {key: new for key, (_, new) in changed.items()}


def is_complete(directory: RunDirectory) -> bool:
    """Whether the run is finished and still has its output."""
    return directory.finished() and directory.fields.exists() and directory.history.exists()


def seconds_spent(path: Path) -> float:
    """The wall-clock time of the member in `path`, or NaN."""
    try:
        return float((path / _SECONDS).read_text())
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
        digests: of its inputs, when the study began.
        is_leaving: whether the worker is closing. The member then saves itself and stops.

    Returns:
        None if the member stopped before its end.
    """
    directory = RunDirectory(path)
    try:
        directory.wait_until_free()  # A worker that the scheduler has given up may still be at it.
        with _attempt(directory), quietly(True):
            _advance(tables, directory, threads, digests or {}, is_leaving)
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
    note = directory.path.parent / ATTEMPTS / directory.path.name
    progress = "".join(path.name for path in directory.checkpoints()[:1])
    earlier = note.read_text().splitlines() if note.exists() else []
    deaths = earlier.count(progress)
    if deaths >= MOST_DEATHS:
        raise NssimError("Its worker died again and again, perhaps for lack of memory.")
    # Members that shared a worker when it died take turns, so that only the culprit dies again.
    with _one_suspect if deaths else nullcontext():
        publish(note, [f"{progress}\n".encode()] * (deaths + 1))
        try:
            yield
        finally:
            note.unlink(missing_ok=True)


def _advance(
    tables: Mapping[str, Any],
    directory: RunDirectory,
    threads: int,
    digests: Digests,
    is_leaving: Callable[[], bool],
) -> None:
    case = Case(**tables)
    changes = changes_for(directory, case)
    before = recorded(directory)
    if digests and (before is None or changed_keys(before, digests)):
        changes = None
    if changes is not None and is_complete(directory):
        return
    unrecorded = _present_digests(tables, digests) if changes is None else {}

    def after_step(step: Any) -> None:
        if unrecorded:  # Only now is an earlier run in the directory sure to be gone.
            record(directory, unrecorded)
            unrecorded.clear()
        if is_leaving():
            step.stop()

    controls = driver.Controls(threads=threads, callback=after_step)
    with _timed(directory, afresh=changes is None):
        if changes is None:
            if unrecorded:
                record(directory, None)
            driver.start(case, directory.path, {}, True, controls)
        else:
            has_functions = any(functions_in(tables))
            driver.resume(directory.path, changes, case if has_functions else None, controls)
    if unrecorded:
        record(directory, unrecorded)


def _present_digests(tables: Mapping[str, Any], expected: Digests) -> Digests:
    present = Inputs().of_files(tables)
    for key in changed_keys(expected, present):
        raise InputError(
            f"{key}: has changed since the study began. Restore it, or repeat the study with "
            "--overwrite."
        )
    return expected | present


@contextmanager
def _timed(directory: RunDirectory, *, afresh: bool) -> Iterator[None]:
    """Add the time that the block takes to the member's total."""
    path = directory.path / _SECONDS
    earlier = 0.0 if afresh or not path.exists() else seconds_spent(directory.path)
    started = time.monotonic()
    try:
        yield
    finally:
        with suppress(NssimError):
            if directory.resumable():
                total = earlier + time.monotonic() - started
                directory.note_products([publish(path, [f"{total:.3f}\n".encode()])])
