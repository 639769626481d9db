"""The functions that `import nssim` offers."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray

from nssim.case.schema import Case
from nssim.post.result import Result
from nssim.simulation import driver
from nssim.simulation.checks.rank_checks import users_run
from nssim.simulation.step import Step
from nssim.support.errors import InputError
from nssim.support.messages import quietly, say
from nssim.support.system.signals import Interrupts
from nssim.support.system.threads import using_threads
from nssim.support.text.durations import seconds

if TYPE_CHECKING:
    from nssim.study.onset import Onset


def _check_count(name: str, value: Any, least: int) -> None:
    if value is not None and not (hasattr(value, "__index__") and value >= least):
        raise InputError(f"{name}: is {value!r}, but must be a whole number of at least {least}.")


def _controls(
    max_steps: int | None,
    max_time: str | float | None,
    threads: int | None,
    callback: Callable[[Step], object] | None,
) -> driver.Controls:
    _check_count("max_steps", max_steps, 0)
    _check_count("threads", threads, 1)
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
        with controls.interrupts, users_run(controls.interrupts, from_python=True):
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
        with controls.interrupts, users_run(controls.interrupts, from_python=True):
            resumed = driver.resume(directory, overrides or {}, case, controls)
        return Result(resumed.path)


def open(directory: str | os.PathLike[str]) -> Result:
    """Open a run directory, finished or not."""
    return Result(directory)


def stability(
    directory: str | os.PathLike[str] | Result,
    modes: int = 6,
    near: complex | None = None,
    *,
    case: Case | None = None,
    threads: int | None = None,
    quiet: bool = False,
) -> xarray.Dataset:
    """Compute the least stable modes of a finished steady run, and return what modes.nc then holds.

    Args:
        directory: the run's, or its `Result`.
        modes: how many. A conjugate pair counts once, and a double eigenvalue twice.
        near: take the modes nearest to this growth rate plus 1j times this angular frequency, and
            search no further.
        case: supplies the Python functions of a run that had some.
        threads: for kernels and factorisations; by default the cores, up to 8.
        quiet: show no progress and no verdict.

    Raises:
        InputError, SolverError, StorageError.
    """
    from nssim.simulation.stability.driver import analyse, checked_count, checked_shift

    _check_count("threads", threads, 1)
    if not isinstance(case, Case | None):
        raise InputError(f"case: is {case!r}, but must be the nssim.Case that was run.")
    path = directory.path if isinstance(directory, Result) else directory
    count = checked_count(modes, "modes")
    with quietly(quiet):
        found = analyse(path, count, checked_shift(near, "near"), case, threads)
        say(f"{found.attrs['searched']} {found.attrs['verdict']}")
    return found


def onset(
    case: str | os.PathLike[str] | Case,
    key: str,
    low: float,
    high: float,
    output: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    overwrite: bool = False,
    threads: int | None = None,
    quiet: bool = False,
) -> "Onset":
    """Find the value of a key at which a steady flow turns unstable.

    Repeating the call uses the trials that are there, and so goes on after a kill.

    Args:
        case: a steady case: a file, or a `Case`.
        key: dotted, such as "fluid.reynolds" or "parameters.Ra".
        low, high: the flow must be stable at one, and unstable at the other.
        output: where the trials go; by default outputs/STEM_onset, or outputs/case_onset.
        overrides: dotted keys to values that all trials share.
        overwrite: replace the trials that the directory holds.
        threads: for kernels and factorisations; by default the cores, up to 8.
        quiet: show no progress.

    Raises:
        InputError: also if both ends are stable, or both unstable.
        SolverError, StorageError.
    """
    from nssim.study.onset import find_onset

    source = case if isinstance(case, Case) else Path(case)
    _check_count("threads", threads, 1)
    try:
        with quietly(quiet), using_threads(threads):
            return find_onset(source, key, (low, high), output, overrides or {}, overwrite).onset
    except InputError as error:
        message = str(error).replace("with --overwrite", "with overwrite=True")
        raise InputError(message.replace("with --output", "with output=")) from None
