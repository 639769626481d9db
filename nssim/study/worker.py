"""What a worker does for one member. Doing it twice, or after a kill, is harmless."""

import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from nssim.case.schema import Case
from nssim.simulation import driver
from nssim.simulation.amending import differences
from nssim.store.directory import RunDirectory
from nssim.store.files import publish
from nssim.support.errors import InputError, NssimError
from nssim.support.messages import quietly

_HARMLESS = ("solver.max_iterations", "checkpoint.every")
"""Keys that may change between two runs of a study, because they do not change a result."""
_SECONDS = "seconds.txt"


class Outcome(NamedTuple):
    """`code` is the exit code that `nssim run` would have given."""

    code: int = 0
    message: str = ""


def changes_for(directory: RunDirectory, case: Case) -> dict[str, Any] | None:
    """The settings that make the run in `directory` one of `case`; None if there are none, or no run."""
    if (stored := directory.stored_case()) is None:
        return None
    changed = differences(stored, case)
    return (
        {key: new for key, (_, new) in changed.items()} if set(changed) <= set(_HARMLESS) else None
    )


def seconds_spent(path: Path) -> float:
    try:
        return float((path / _SECONDS).read_text())
    except (OSError, ValueError):
        return float("nan")


def work(tables: Mapping[str, Any], path: Path, threads: int) -> Outcome:
    directory, case = RunDirectory(path), Case(**tables)
    try:
        if not path.parent.is_dir():
            raise InputError(
                f"{path.parent}: the worker cannot see it. Put --output on a file system that all share."
            )
        directory.wait_until_free()  # A worker that the scheduler has given up may still be at it.
        changes, controls = changes_for(directory, case), driver.Controls(threads=threads)
        if changes is not None and directory.finished():
            return Outcome()
        earlier = seconds_spent(path) if changes is not None and (path / _SECONDS).exists() else 0.0
        try:
            with quietly(True):
                if changes is None:
                    driver.start(case, path, {}, True, controls)
                else:
                    driver.resume(path, changes, None, controls)
        finally:
            with suppress(NssimError):
                if directory.resumable():
                    spent = earlier + time.monotonic() - controls.started
                    directory.note_products([publish(path / _SECONDS, [f"{spent:.3f}\n".encode()])])
    except NssimError as error:
        return Outcome(error.exit_code, str(error))
    return Outcome()
