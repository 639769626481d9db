"""The functions that `import nssim` offers."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from nssim.case.schema import Case
from nssim.post.result import Result
from nssim.simulation import driver
from nssim.simulation.step import Step
from nssim.support.durations import seconds
from nssim.support.errors import InputError
from nssim.support.messages import quietly
from nssim.support.signals import Interrupts


def _controls(
    max_steps: int | None,
    max_time: str | float | None,
    threads: int | None,
    callback: Callable[[Step], object] | None,
) -> driver.Controls:
    for name, value, least in (("max_steps", max_steps, 0), ("threads", threads, 1)):
        if value is not None and not (hasattr(value, "__index__") and value >= least):
            raise InputError(
                f"{name}: is {value!r}, but must be a whole number of at least {least}."
            )
    limit = seconds(max_time)
    return driver.Controls(Interrupts(), max_steps, limit, threads, callback, from_python=True)


def run(
    case: str | os.PathLike[str] | Case,
    output: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    overwrite: bool = False,
    max_steps: int | None = None,
    max_time: str | float | None = None,
    threads: int | None = None,
    quiet: bool = False,
    callback: Callable[[Step], object] | None = None,
) -> Result:
    """Solve a case.

    Args:
        case: a case file, or a `Case`.
        output: the run directory; by default outputs/ and the file's stem, or outputs/case.
        overrides: dotted keys to values, as with `--set`. None removes a key.
        overwrite: replace a run that the directory holds.
        max_steps: stop after this many steps, or iterations of a steady flow.
        max_time: stop after this long: seconds, or text such as "2h".
        threads: for kernels and factorisations; by default the cores, up to 8.
        quiet: show no progress.
        callback: called with a `Step` after each step.

    Raises:
        InputError, SolverError, StorageError.
    """
    controls = _controls(max_steps, max_time, threads, callback)
    with quietly(quiet):
        with controls.interrupts:
            directory = driver.start(case, output, overrides or {}, overwrite, controls)
        return Result(directory.path)


def resume(
    directory: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    case: Case | None = None,
    max_steps: int | None = None,
    max_time: str | float | None = None,
    threads: int | None = None,
    quiet: bool = False,
    callback: Callable[[Step], object] | None = None,
) -> Result:
    """Continue a run; by default the latest unfinished one under outputs/.

    `case` supplies the Python functions of a run that had some. The other arguments are `run`'s.
    """
    controls = _controls(max_steps, max_time, threads, callback)
    with quietly(quiet):
        with controls.interrupts:
            resumed = driver.resume(directory, overrides or {}, case, controls)
        return Result(resumed.path)


def open(directory: str | os.PathLike[str]) -> Result:
    """Open a run directory, finished or not."""
    return Result(directory)
