"""fields.nc and history.nc: their variables and attributes, and the streams that write them."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nssim._version import __version__
from nssim.diagnostics import Monitor, Variable
from nssim.mesh.formats.ugrid import mesh_variables
from nssim.simulation.model import Model
from nssim.solver.snapshot import Snapshot
from nssim.store import netcdf
from nssim.store.checkpoints import Checkpoint
from nssim.store.files import FORMAT_VERSION
from nssim.store.streams import Record, Stream

Records = tuple[int, Iterable[Record]]
"""A count, and so many records."""

# CF's time axis counts from a date, and xarray would turn it into dates. So this claims no axis.
_TIME = (("time",), np.empty(0), {"long_name": "time", "units": "1"})
_CONVERGED = (("time",), np.empty(0, int), {"long_name": "1 if the iteration converged, else 0"})
_PLACES = ("node", "face", "probe")
"""Dimensions whose positions the files hold."""


def _stored(name: str, variable: Variable) -> netcdf.Variable:
    attributes = {"long_name": variable.long_name}
    dimensions = tuple(variable.sizes)
    place = dimensions[0] if dimensions else ""
    if place in _PLACES and name not in (f"{place}_x", f"{place}_y"):
        attributes["coordinates"] = f"{place}_x {place}_y"
    if dimensions in (("node",), ("face",)):  # VTK reads nothing if a wider variable claims these.
        attributes |= {"mesh": "mesh", "location": place}
    if variable.values is not None:
        return dimensions, variable.values, attributes
    blank = np.empty((0, *variable.sizes.values()), int if variable.integer else float)
    return ("time", *dimensions), blank, attributes


def _variables(monitor: Monitor, steady: bool) -> dict[str, netcdf.Variable]:
    stored = {
        netcdf.valid_name(name): _stored(name, variable)
        for name, variable in monitor.variables.items()
    }
    return {"time": _TIME, **stored, **({"converged": _CONVERGED} if steady else {})}


def _residual_variables(residuals: Sequence[float]) -> dict[str, netcdf.Variable]:
    if not len(residuals):
        return {}
    about = {"long_name": "size of each correction"}
    return {
        "iteration": (("iteration",), np.arange(1, len(residuals) + 1), {"long_name": "iteration"}),
        "iteration_residual": (("iteration",), np.array(residuals), about),
    }


def measure_record(monitor: Monitor, snapshot: Snapshot, time: float) -> dict[str, Any]:
    """A record, by the names that its variables have in the file."""
    record = monitor.measure(snapshot)
    return {"time": time} | {
        name if name.isascii() else netcdf.valid_name(name): value for name, value in record.items()
    }


def _attributes(model: Model, run: Checkpoint) -> dict[str, Any]:
    plan = model.plan
    optional = {"title": plan.case.title, "history": run.changes, "density": plan.request.density}
    return {
        **{name: value for name, value in optional.items() if value},
        "warnings": "\n".join(run.warnings),
        "format_version": FORMAT_VERSION,
        "nssim_version": __version__,
        "run": run.run,
        "case": run.case,
        "cells": plan.mesh.cells,
        "order": plan.order,
        "velocity_dofs": model.space.size,
        "h": plan.mesh.h,
        "viscosity": plan.flow.viscosity,
    }


def record_dimensions(monitor: Monitor) -> dict[str, tuple[str, ...]]:
    """For each variable of a record, its dimensions after the time."""
    variables = _variables(monitor, steady=False).items()
    return {name: along[1:] for name, (along, _, _) in variables if along[:1] == ("time",)}


def fields_stream(
    path: Path, model: Model, run: Checkpoint, keep: int = 0, first: Records = (0, ())
) -> Stream:
    """fields.nc, open for writing. `run` gives the attributes, and the rest is as for `Stream`."""
    steady = model.plan.timing is None
    variables = mesh_variables(model.space.mesh) | _variables(model.fields, steady)
    attributes = {"Conventions": "CF-1.11 UGRID-1.0", **_attributes(model, run)}
    return Stream(path, variables, attributes, keep, first)


def history_stream(
    path: Path,
    model: Model,
    run: Checkpoint,
    keep: int = 0,
    first: Records = (0, ()),
    *,
    residuals: Sequence[float] = (),
    ending: Mapping[str, Any] = {},
) -> Stream:
    """history.nc, open for writing, with a steady run's `residuals` or an unsteady's `ending`."""
    steady = model.plan.timing is None
    variables = _variables(model.history, steady) | _residual_variables(residuals)
    attributes = {"Conventions": "CF-1.11", **_attributes(model, run), **ending}
    return Stream(path, variables, attributes, keep, first)
