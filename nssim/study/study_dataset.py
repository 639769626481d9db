"""The members' final values as one dataset, with the observed orders of convergence."""

import hashlib
import re
import tempfile
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray

from nssim._version import __version__
from nssim.case.schema import Case
from nssim.store.files import FORMAT_VERSION, publish, refuse_newer, writing
from nssim.study.members import Axes, Member, format_value, is_number
from nssim.study.worker import MemberOutcome, seconds_spent
from nssim.support.errors import InputError
from nssim.support.messages import warn

Values = dict[str, tuple[Any, str]]
"""A variable's name, to its value and its long name."""

_LEAST_REFINEMENT = 0.02
"""A smaller relative change of h or of the step is a side effect, and gives no order."""
_LONGEST_KEY = 160
"""Bytes. NetCDF allows 256, and the name of an order adds to the key."""
_LARGEST_INTEGER = 2**31 - 1


def gather(
    axes: Axes,
    members: list[Member],
    outcomes: Mapping[Path, MemberOutcome],
    folder: Path,
    reason: str = "",
) -> xarray.Dataset:
    """The study as it stands. A member that is not in `outcomes` is unfinished, for `reason`."""
    shape = tuple(map(len, axes.values()))
    dimensions = tuple(map(_dimension, axes))
    variables: dict[str, tuple[Any, np.ndarray, dict[str, str]]] = {}
    for member in members:
        path = folder / member.name
        for name, (value, long_name) in _member_values(path, outcomes.get(path), reason).items():
            if name not in variables:
                is_text = isinstance(value, str)
                blank = np.full(shape, "", dtype=object) if is_text else np.full(shape, np.nan)
                variables[name] = (dimensions, blank, {"long_name": long_name})
            variables[name][1][member.indices] = _encodable(value)
    coordinates = {
        name: (name, _coordinate(values), {"long_name": _encodable(key)})
        for name, (key, values) in zip(dimensions, axes.items(), strict=True)
    }
    if "version" in variables and len(versions := set(variables.pop("version")[1].flat) - {""}) > 1:
        warn(
            f"{folder} has members from nssim {' and '.join(sorted(versions))}, whose defaults "
            "may differ. For a uniform study, run it in a new directory."
        )
    study = xarray.Dataset(variables, coordinates)
    study = study.assign(_orders(study))
    study.attrs = {"format_version": FORMAT_VERSION, "nssim_version": __version__}
    if title := next(member.case.title for member in members if isinstance(member.case, Case)):
        study.attrs["title"] = title
    return study


def write_study(study: xarray.Dataset, folder: Path) -> xarray.Dataset:
    """Write study.nc, with the netCDF library: SciPy's writer has no UTF-8 names."""
    target = folder / "study.nc"
    with writing(target), tempfile.TemporaryDirectory() as scratch:
        draft = Path(scratch, target.name)
        study.to_netcdf(draft, engine="netcdf4", format="NETCDF3_64BIT")
        publish(target, [draft.read_bytes()])
    return study


def error_names(study: xarray.Dataset) -> list[str]:
    """The variables that hold errors against an exact solution."""
    return [name for name in map(str, study) if name.startswith("error_")]


def refinement(study: xarray.Dataset) -> list[tuple[str, str]]:
    """Each key along which orders are observed, and the size that it changes: `h` or `step`."""
    keys = map(str, study["status"].dims) if error_names(study) else ()
    return [(key, size) for key in keys if (size := _refined_size(study, key))]


def order_name(study: xarray.Dataset, error: str, key: str) -> str:
    """The variable that holds the order of `error` along `key`."""
    suffix = "" if key == refinement(study)[0][0] else "_along_" + key.replace(".", "_")
    return "order_" + error.removeprefix("error_") + suffix


def _refined_size(study: xarray.Dataset, key: str) -> str | None:
    for size in ("h", "step"):
        if size in study and key != "time.end":
            changes = np.diff(np.log(study[size].values), axis=study[size].dims.index(key))
            if (np.abs(changes) > _LEAST_REFINEMENT).any():
                return size
    return None


def _orders(study: xarray.Dataset) -> dict[str, tuple[Any, np.ndarray, dict[str, str]]]:
    def log_ratio(name: str, key: str) -> np.ndarray:
        return np.log(study[name].values / study[name].shift({key: 1}).values)

    orders = {}
    for key, size in refinement(study):
        for name in error_names(study):
            long_name = f"order of the {study[name].long_name} in {size}, from the previous {key}"
            with np.errstate(all="ignore"):
                order = log_ratio(name, key) / log_ratio(size, key)
            orders[order_name(study, name, key)] = (
                study[name].dims,
                order,
                {"long_name": long_name},
            )
    return orders


def _member_values(path: Path, outcome: MemberOutcome | None, reason: str) -> Values:
    status = "unfinished"
    if outcome is not None:
        status = "failed" if outcome.code else "finished"
    return {
        "status": (status, "finished, failed or unfinished"),
        "message": (outcome.message if outcome else reason, "why the member did not finish"),
        "directory": (path.name, "the member's run directory, beside this file"),
        **(_final_values(path) if status == "finished" else {}),
    }


def _final_values(path: Path) -> Values:
    """A member's final values, read without xarray, which takes ten times as long to open."""
    file = path / "history.nc"
    try:
        with netCDF4.Dataset(file) as history:
            refuse_newer(file, history.__dict__)
            history.set_auto_mask(False)
            values = _history_values(history)
    except (OSError, LookupError, AttributeError):
        raise InputError(f"{file}: is damaged. Remove {path}, and repeat the study.") from None
    return values | {"seconds": (seconds_spent(path), "wall-clock time in seconds")}


def _history_values(history: Any) -> Values:
    values = {
        name: (variable[-1], f"final {getattr(variable, 'long_name', name)}")
        for name, variable in history.variables.items()
        if variable.dimensions == ("time",) and name not in ("time", "converged", "residual")
    }
    values |= {
        "iterations": (np.nansum(history["iterations"][:]), "Arrow-Hurwicz iterations in all"),
        "factorisations": (history["factorisations"][-1], "factorisations in all"),
        "cells": (history.cells, "cells"),
        "velocity_dofs": (history.velocity_dofs, "velocity unknowns"),
        "h": (history.h, "mean cell width"),
        "version": (history.nssim_version, ""),
    }
    steps = len(history["time"]) - 1
    if steps and (duration := history["time"][-1]) > 0:
        values |= {"steps": (steps, "time steps"), "step": (duration / steps, "mean time step")}
    if warnings := getattr(history, "warnings", ""):
        values["warnings"] = (str(warnings), "the member's warnings")
    return values


def _coordinate(values: list[Any]) -> np.ndarray:
    if not all(map(is_number, values)):
        return np.array([_encodable(format_value(value)) for value in values], dtype=object)
    fits_integers = max(map(abs, values)) <= _LARGEST_INTEGER
    return np.array(values, dtype=None if fits_integers else float)


def _dimension(key: str) -> str:
    """The name of the dimension of a key: the key itself, as far as NetCDF allows."""
    whole = unicodedata.normalize("NFC", _encodable(key))
    name = re.sub(r"^\W|[/\x00-\x1f\x7f]|\s$", "_", whole).encode()
    if name.decode() == whole and len(name) <= _LONGEST_KEY:
        return whole
    digest = hashlib.sha256(whole.encode()).hexdigest()[:8]
    return f"{name[:_LONGEST_KEY].decode(errors='ignore')}-{digest}"


def _encodable(value: Any) -> Any:
    """Replace what UTF-8 cannot encode, such as the stray bytes of a file name."""
    return value.encode(errors="replace").decode() if isinstance(value, str) else value
