"""A study from Python."""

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
    """Run a case for every combination of some values, and return what study.nc then holds.

    A member that fails raises nothing. It is named on standard error, and the dataset has its
    `status` and `message`. Repeating the call skips finished members and resumes the others.

    Args:
        case: a case file, or a `Case`.
        values: each dotted key to vary, to a list, a range or an array of its values.
        output: the study's directory; by default outputs/STEM_study, or outputs/case_study.
        overrides: dotted keys to values that all members share.
        overwrite: replace the members whose case, files or functions have changed.
        workers: local processes; by default one for each core.
        scheduler: instead, the address or the scheduler file of a Dask cluster.
        threads: of each member; by default its share of the cores.
        quiet: show no progress.

    Raises:
        InputError, StorageError.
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
