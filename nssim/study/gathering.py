"""The members' final values as one dataset, with the observed orders of convergence."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from nssim._version import __version__
from nssim.post.result import Result
from nssim.store.files import FORMAT_VERSION
from nssim.study.members import Axes, Member, written
from nssim.study.worker import Outcome, seconds_spent

Values = dict[str, tuple[Any, str]]
"""A variable's name, to its value and its long name."""


def _final_values(path: Path) -> Values:
    with Result(path) as result:
        history = result.history
    values = {
        str(name): (variable.values[-1], f"final {variable.attrs['long_name']}")
        for name, variable in history.data_vars.items()
        if variable.dims == ("time",) and name not in ("converged", "residual")
    }
    values |= {
        "iterations": (history.iterations.values.sum(), "Arrow-Hurwicz iterations in all"),
        "factorisations": (history.factorisations.values[-1], "factorisations in all"),
        "cells": (history.attrs["cells"], "cells"),
        "velocity_dofs": (history.attrs["velocity_dofs"], "velocity unknowns"),
        "h": (history.attrs["h"], "mean cell width"),
        "seconds": (seconds_spent(path), "wall-clock time in seconds"),
    }
    if steps := history.sizes["time"] - 1:
        values |= {
            "steps": (steps, "time steps"),
            "step": (history.time.values[-1] / steps, "time step"),
        }
    return values


def _coordinate(values: list[Any]) -> Any:
    numeric = all(
        isinstance(value, int | float) and not isinstance(value, bool) for value in values
    )
    return (
        np.array(values)
        if numeric
        else np.array([written(value) for value in values], dtype=object)
    )


def refined(study: xarray.Dataset, key: str) -> str | None:
    """`h` or `step`, if the values of `key` refine the one or else the other, and there are errors to compare."""
    for size in ("h", "step"):
        if size in study and "error_velocity_h1" in study and key != "time.end":
            change = np.abs(np.log(study[size]).diff(key).values)  # type: ignore[attr-defined]
            if (change > 0.02).any():
                return size
    return None


def refinement(study: xarray.Dataset) -> list[tuple[str, str]]:
    """Each key along which orders are observed, and the size that it changes."""
    return [(key, size) for key in map(str, study["status"].dims) if (size := refined(study, key))]


def order_name(study: xarray.Dataset, error: str, key: str) -> str:
    suffix = "" if key == refinement(study)[0][0] else "_along_" + key.replace(".", "_")
    return error.replace("error_", "order_") + suffix


def gather(
    axes: Axes, members: list[Member], outcomes: Mapping[Path, Outcome], folder: Path
) -> xarray.Dataset:
    """A member that is not in `outcomes` is unfinished."""
    shape = tuple(map(len, axes.values()))
    study = xarray.Dataset(
        coords={key: (key, _coordinate(own), {"long_name": key}) for key, own in axes.items()}
    )
    for member in members:
        outcome = outcomes.get(folder / member.name)
        status = "unfinished" if outcome is None else "failed" if outcome.code else "finished"
        values: Values = {
            "status": (status, "finished, failed or unfinished"),
            "message": (outcome.message if outcome else "", "why the member failed"),
            "directory": (member.name, "the member's run directory, beside this file"),
            **(_final_values(folder / member.name) if status == "finished" else {}),
        }
        for name, (value, long_name) in values.items():
            if name not in study:
                blank = (
                    np.full(shape, "", dtype=object)
                    if isinstance(value, str)
                    else np.full(shape, np.nan)
                )
                study[name] = (tuple(axes), blank, {"long_name": long_name})
            study[name].values[member.place] = value
    errors = [name for name in map(str, study) if name.startswith("error_")]
    with np.errstate(all="ignore"):
        for key, size in refinement(study):
            for name in errors:
                error, width = (
                    np.log(study[own] / study[own].shift({key: 1})) for own in (name, size)
                )
                about = f"order of the {study[name].long_name} in {size}, from the previous {key}"
                study[order_name(study, name, key)] = (
                    tuple(axes),
                    np.asarray(error / width),
                    {"long_name": about},
                )
    return study.assign_attrs(format_version=FORMAT_VERSION, nssim_version=__version__)
