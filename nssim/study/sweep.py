"""`nssim.sweep`: a parameter study, called from Python."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import xarray

from nssim.case.schema import Case
from nssim.study.driver import INTERRUPTED, Resources, run_study
from nssim.study.members import axes_of
from nssim.study.report import plot_orders
from nssim.support.errors import InputError
from nssim.support.messages import quietly

_ARGUMENTS = {"--overwrite": "overwrite=True", "--output": "`output`", "--scheduler": "scheduler"}
"""The options that messages name, as `sweep` spells them."""


def sweep(
    case: str | os.PathLike[str] | Case,
    values: Mapping[str, Iterable[Any]],
    output: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | os.PathLike[str] | None = None,
    threads: int | None = None,
    quiet: bool = False,
) -> xarray.Dataset:
    """Run a case for every combination of some values, in parallel, and gather the results.

    Each combination is a member: an ordinary run directory inside `output`. The results go to
    study.nc there, and any observed orders of convergence are drawn in orders.png. Repeating the
    call skips finished members and resumes the others, so values can be added later.

    A member that fails raises nothing. It is named on standard error, and its `status` and
    `message` record it. If the cluster fails, the remaining members are `unfinished`.

    Args:
        case: The path of a case file, or a `Case`, which may hold Python functions.
        values: The dotted keys to vary, each with a list, a range or an array of its values, as in
            `{"mesh.cells": [32, 128, 512]}`. Functions among the values need different names.
        output: The study's directory. By default `outputs/STEM_study`, where STEM is the stem of
            the case file, or `case` for a `Case`.
        overrides: Dotted keys and values that all members share, as for `run`.
        overwrite: Replace the members whose case, input files or functions have changed.
        workers: The number of local worker processes. By default one for each core.
        scheduler: Instead of `workers`, the address or the scheduler file of a Dask cluster. Its
            workers must see `output` and the case's files at the same absolute paths.
        threads: The threads of each member. By default its share of the local cores, up to 8, or
            1 with `scheduler`.
        quiet: Show only warnings and errors.

    Returns:
        The contents of study.nc, with a dimension for each varied key. It has each member's
        `status`, `message` and `directory`; the final values of its history, which are NaN unless
        it finished; its sizes and costs; and the observed order of each error.

    Raises:
        InputError: If an argument is invalid, no combination makes a valid case, the scheduler
            cannot be reached, `output` is in use, or a member has changed without `overwrite`.
        StorageError: If the study's files cannot be written.
        KeyboardInterrupt: On Ctrl-C, once study.nc has been written.
    """
    source = case if isinstance(case, Case) else Path(case)
    stem = "case" if isinstance(source, Case) else source.stem
    folder = Path("outputs", f"{stem}_study") if output is None else Path(output)
    resources = _resources(workers, scheduler, threads)
    axes = axes_of(values)
    try:
        with quietly(quiet):
            study, code = run_study(source, axes, overrides or {}, folder, resources, overwrite)
    except InputError as error:
        options = rf"(?<!\S)({'|'.join(_ARGUMENTS)})\b"
        raise InputError(re.sub(options, lambda found: _ARGUMENTS[found[0]], str(error))) from None
    if code == INTERRUPTED:
        raise KeyboardInterrupt
    plot_orders(study, folder)
    return study


def _resources(workers: Any, scheduler: Any, threads: Any) -> Resources:
    for name, count in (("workers", workers), ("threads", threads)):
        if count is not None and not (hasattr(count, "__index__") and count >= 1):
            raise InputError(f"{name}: is {count!r}, but must be a whole number of at least 1.")
    if scheduler is None:
        return Resources(workers, None, threads)
    if workers:
        raise InputError(
            "workers: does not go with scheduler, whose cluster has its own. Remove one of them."
        )
    if not isinstance(scheduler, str | os.PathLike):
        raise InputError("scheduler: must be an address, such as cluster.scheduler_address.")
    if not os.fspath(scheduler).strip():
        raise InputError(
            "scheduler: is empty. Give an address or a scheduler file, or None to run on this "
            "machine."
        )
    return Resources(None, os.fspath(scheduler), threads)
