"""The functions that `import nssim` offers."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray

from nssim.case.schema import Case
from nssim.post.result import Result
from nssim.simulation import driver
from nssim.simulation.checks.rank_checks import run_or_resume_call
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


def _check_is_case(case: Any) -> None:
    if not isinstance(case, Case | None):
        raise InputError(f"case: is {case!r}, but must be the nssim.Case that was run.")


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
    """Solve a case, and write its results to a run directory.

    A run that stops early, at a limit or by the callback, is saved and can be continued with
    `resume`.

    Args:
        case: The path of a case file, or a `Case`.
        output: The run directory. By default `outputs/STEM`, where STEM is the stem of the case
            file, or `case` for a `Case`.
        overrides: Dotted keys and values to set in the case, as in `{"mesh.cells": 32}`. Setting a
            key drops those that it excludes, and the value None removes a key.
        overwrite: Replace a run that the directory already holds.
        max_steps: Stop after this many time steps, or iterations of a steady flow. The steps of
            pilot runs do not count.
        max_time: Stop after the step that passes this wall-clock time: a number of seconds, or
            text such as "90s", "1h30m" or "01:30:00".
        threads: The threads for kernels and factorisations. By default the cores, up to 8.
        quiet: Show no progress and no summary. Warnings are still shown.
        callback: A function that is called with a `Step` after each time step, or each iteration
            of a steady flow. It may call `step.stop()` to end the run early.

    Returns:
        The run, opened for reading. Its `finished` is False if it stopped early.

    Raises:
        InputError: If the case, its mesh or an argument is invalid, if the directory holds a run
            and `overwrite` is False, or if another process is using the directory.
        SolverError: If the solver fails, or cannot reach the accuracy. What was computed is kept.
        StorageError: If the results cannot be written.
        KeyboardInterrupt: On Ctrl-C, once the step is finished and saved.
    """
    controls = _controls(max_steps, max_time, threads, callback)
    with quietly(quiet):
        with controls.interrupts, run_or_resume_call(controls.interrupts, from_python=True):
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
    """Continue a run from its latest intact checkpoint.

    A finished run is left as it is, unless `overrides` takes it further, as a later `time.end`
    does.

    Args:
        directory: The run directory. By default the latest unfinished run under `outputs/` or, if
            all are finished, the latest.
        overrides: Dotted keys and values to change. Only `accuracy`, `time.end`, `time.step`,
            `time.until`, `output.every`, `checkpoint.every`, `solver.tolerance`,
            `solver.max_iterations` and `solver.backend` may change.
        case: The `Case` that was run, if it had Python functions, which cannot be stored. Only its
            functions are used.
        max_steps: Stop after this many further time steps, or iterations of a steady flow.
        max_time: Stop after the step that passes this wall-clock time: a number of seconds, or
            text such as "90s", "1h30m" or "01:30:00".
        threads: The threads for kernels and factorisations. By default the cores, up to 8.
        quiet: Show no progress and no summary. Warnings are still shown.
        callback: A function that is called with a `Step` after each time step, or each iteration
            of a steady flow. It may call `step.stop()` to end the run early.

    Returns:
        The run, opened for reading. Its `finished` is False if it stopped early.

    Raises:
        InputError: If an argument is invalid, there is no run or no intact checkpoint, another
            process is using the directory, a key may not change, or `case` is needed but missing.
        SolverError: If the solver fails, or cannot reach the accuracy. What was computed is kept.
        StorageError: If the results cannot be written.
        KeyboardInterrupt: On Ctrl-C, once the step is finished and saved.
    """
    _check_is_case(case)
    controls = _controls(max_steps, max_time, threads, callback)
    with quietly(quiet):
        with controls.interrupts, run_or_resume_call(controls.interrupts, from_python=True):
            resumed = driver.resume(directory, overrides or {}, case, controls)
        return Result(resumed.path)


def open(directory: str | os.PathLike[str]) -> Result:
    """Open a run for reading. It may be finished, stopped or still going.

    Args:
        directory: The run directory.

    Returns:
        The results that the run has written so far. Their `close()`, or a `with` block, releases
        fields.nc.

    Raises:
        InputError: If fields.nc or history.nc is missing, damaged or of a newer format, or if the
            two belong to different runs.
    """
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
    """Compute the least stable linear modes of a finished steady run.

    A mode is a small disturbance that goes as `exp((growth_rate + 1j * angular_frequency) * t)`.
    The flow is stable if all its modes decay. They are written to modes.nc in the run directory.

    Args:
        directory: The run directory, or its `Result`.
        modes: The number of modes, from 1 to 200. A conjugate pair counts once, and a double
            eigenvalue twice. If the mesh resolves fewer, there is a warning.
        near: Take the modes nearest to this eigenvalue, such as `-0.1 + 0.7j`, and search no
            further. This is usually quicker, but cannot show that a flow is stable.
        case: The `Case` that was run, if it had Python functions, which cannot be stored.
        threads: The threads for kernels and factorisations. By default the cores, up to 8.
        quiet: Show no progress and no verdict. Warnings are still shown.

    Returns:
        The contents of modes.nc: `growth_rate`, `angular_frequency`, `residual` and the fields of
        each `mode`, numbered from 1 for the least stable. The attribute `verdict` says in words
        whether the flow is stable.

    Raises:
        InputError: If an argument is invalid, the directory holds no finished steady run, another
            process is using it, or `case` is needed but missing.
        SolverError: If the mesh resolves no mode, or the linearised equations cannot be solved.
        StorageError: If modes.nc cannot be written.
    """
    from nssim.simulation.stability.driver import analyse, checked_count, checked_shift

    _check_count("threads", threads, 1)
    _check_is_case(case)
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

    Each trial solves the steady flow at one value, and finds the growth rate of the mode that grows
    at the unstable end. The search stops within a relative 1e-5 of the value, or within the flow's
    estimated error if that is larger, up to 1e-3. It finds one crossing, so it misses a mode that
    grows only in the middle of the range.

    The trials and onset.nc are kept in `output`. Repeating the call uses the trials that are there,
    and so goes on after a kill.

    Args:
        case: The path of a steady case file, or a steady `Case`.
        key: The dotted key to vary, such as "fluid.reynolds" or "parameters.Ra".
        low: One end of the range to search.
        high: The other end. The flow must be stable at one end, and unstable at the other.
        output: The directory of the search. By default `outputs/STEM_onset`, where STEM is the
            stem of the case file, or `case` for a `Case`.
        overrides: Dotted keys and values that all trials share, as for `run`.
        overwrite: Replace the trials that the directory holds.
        threads: The threads for kernels and factorisations. By default the cores, up to 8.
        quiet: Show no progress. Warnings are still shown.

    Returns:
        A named tuple of the `value` at the onset, and the `angular_frequency` of the mode that
        starts to grow there, which is 0 if it does not oscillate.

    Raises:
        InputError: If the case or an argument is invalid, the case is unsteady, both ends are
            stable or both unstable, or the directory holds other trials and `overwrite` is False.
        SolverError: If a trial fails, the growth rate jumps far across zero, or 60 trials do not
            find the onset.
        StorageError: If the results cannot be written.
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
