"""NetCDF files that follow the UGRID conventions."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nssim.mesh.formats.cell_tags import may_hold_regions, region_name_rank, set_regions_from_arrays
from nssim.mesh.formats.common import as_integers, damage_error
from nssim.mesh.formats.variables import (
    EXTRA_VARIABLES,
    mesh_from_variables,
    mesh_variables,
    stored_aliases,
    stored_curves,
    stored_labels,
    stored_regions,
)
from nssim.mesh.polygons import Mesh
from nssim.mesh.raw import Notes, RawMesh, check_size
from nssim.mesh.seams import close_seams
from nssim.support.arrays import Floats, offsets_of
from nssim.support.errors import InputError
from nssim.support.system.netcdf_lock import netcdf_lock

__all__ = ["LIBRARY_ERRORS", "mesh_from_variables", "mesh_variables", "read", "write"]

LIBRARY_ERRORS = (
    OSError,
    RuntimeError,
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    OverflowError,
)
"""The ways in which `netCDF4` reports a damaged file."""

_READ_AHEAD = 1 << 16
"""The library reads a classic header in blocks, and fails in memory if one passes the end."""

_MOST_SIDES = 64
"""A table of faces that is wider than this counts as so many more cells, against their limit."""


def _attribute(variable: Any, name: str) -> str:
    return str(variable.getncattr(name)) if name in variable.ncattrs() else ""


def _variables_in_role(dataset: Any, topology: Any, role: str) -> list[Any]:
    """The variables that an attribute of the topology lists."""
    names = _attribute(topology, role).split()
    if not names or any(name not in dataset.variables for name in names):
        listed = ", ".join(names) or "none"
        raise damage_error(
            f"the variables that {topology.name}:{role} names ({listed}) are missing"
        )
    return [dataset.variables[name] for name in names]


def _axis(variable: Any) -> str:
    """Which of "x" and "y" a coordinate says that it is, if any."""
    standard = _attribute(variable, "standard_name")
    name = variable.name.lower()
    if standard in ("projection_y_coordinate", "latitude") or name.endswith(("_y", "lat")):
        return "y"
    if standard in ("projection_x_coordinate", "longitude") or name.endswith(("_x", "lon")):
        return "x"
    return ""


def _in_degrees(variable: Any) -> bool:
    if _attribute(variable, "standard_name") in ("longitude", "latitude"):
        return True
    return _attribute(variable, "units").startswith("degree")


def _points(variables: list[Any], notes: Notes) -> Floats:
    planar = [variable for variable in variables if not _in_degrees(variable)]
    chosen = (planar if len(planar) >= 2 else variables)[:2]
    if len(chosen) != 2 or chosen[0].ndim != 1 or chosen[0].shape != chosen[1].shape:
        raise damage_error("node_coordinates must name an x and a y variable of one length")
    check_size(nodes=chosen[0].size)
    if _axis(chosen[0]) == "y" or _axis(chosen[1]) == "x":
        chosen.reverse()
    if _in_degrees(chosen[0]):
        notes.warn("Took longitude and latitude as x and y, without a projection.")
    return np.column_stack([np.ma.filled(variable[:].astype(float), np.nan) for variable in chosen])


def _topology(dataset: Any, notes: Notes) -> Any:
    meshes = [
        variable
        for variable in dataset.variables.values()
        if _attribute(variable, "cf_role") == "mesh_topology"
        and "face_node_connectivity" in variable.ncattrs()
        and "volume_node_connectivity" not in variable.ncattrs()
    ]
    if not meshes:
        raise InputError(
            "it has no 2-D UGRID mesh (a variable with cf_role = mesh_topology and "
            "face_node_connectivity). Use a file that has one, such as a run's fields.nc, "
            "or the .xdmf file that belongs to an .h5 file."
        )
    if len(meshes) > 1:
        notes.warn(f"Read '{meshes[0].name}', the first of {len(meshes)} meshes.")
    return meshes[0]


def _read(dataset: Any) -> RawMesh:
    notes = Notes()
    topology = _topology(dataset, notes)
    points = _points(_variables_in_role(dataset, topology, "node_coordinates"), notes)
    variable = _variables_in_role(dataset, topology, "face_node_connectivity")[0]
    if variable.ndim != 2:
        raise damage_error(f"'{variable.name}' must have two dimensions")
    check_size(cells=max(*variable.shape, variable.size // _MOST_SIDES))
    stored = variable[:]
    if transposed := variable.dimensions[1] == _attribute(topology, "face_dimension"):
        stored = stored.T
    start = int(float(_attribute(variable, "start_index") or 0))
    faces = np.ma.getdata(stored)
    present = ~np.ma.getmaskarray(stored) & (faces >= start)
    has_gap = (present[:, 1:] & ~present[:, :-1]).any(axis=1)
    if has_gap.any():
        face = has_gap.argmax() + start
        raise damage_error(f"face {face} lacks a node, or has one below start_index = {start}")
    extras = {
        name: dataset[name][:]
        for name in EXTRA_VARIABLES
        if name in dataset.variables and "time" not in dataset[name].dimensions
    }
    regions, region_aliases = stored_regions(extras, len(faces))
    raw = RawMesh(
        points=points,
        offsets=offsets_of(present.sum(axis=1)),
        vertices=as_integers(faces[present], f"'{variable.name}'") - start,
        labels=stored_labels(extras),
        aliases=stored_aliases(extras),
        notes=notes,
        numbers=np.arange(len(faces)) + start,
        noun="face",
        curves=stored_curves(extras),
        regions=regions,
        region_aliases=region_aliases,
    )
    if not regions:
        _set_foreign_regions(raw, dataset, variable.dimensions[transposed])
    return raw


def _set_foreign_regions(raw: RawMesh, dataset: Any, face_dimension: str) -> None:
    """Set regions from an integer variable on the faces, whose CF flags may name its values."""
    found = {
        name: variable
        for name, variable in dataset.variables.items()
        if variable.dimensions == (face_dimension,) and may_hold_regions(name)
        if np.dtype(variable.dtype).kind in "iu"
    }
    for name in sorted(found, key=lambda name: region_name_rank(name) or 0)[:1]:
        values = np.atleast_1d(getattr(found[name], "flag_values", []))
        meanings = _attribute(found[name], "flag_meanings").split()
        fits = values.dtype.kind in "iu" and len(values) == len(meanings)
        names = dict(zip(values.tolist(), meanings, strict=True)) if fits else {}
        tags = np.ma.filled(found[name][:].astype(np.int64), -1)
        set_regions_from_arrays(raw, {name: tags}, names)


def _without_seams(raw: RawMesh) -> RawMesh:
    """Join the seams of a run with solids. A faulty mesh is left for repair to refuse."""
    if not raw.regions or np.diff(raw.offsets).min() < 3 or not np.isfinite(raw.points).all():
        return raw
    tables = [raw.vertices, raw.curves.ends, *raw.labels.values()]
    if any(((nodes < 0) | (nodes >= len(raw.points))).any() for nodes in tables):
        return raw
    parts = Mesh(raw.points, raw.offsets, raw.vertices, raw.labels, curves=raw.curves)
    with np.errstate(all="ignore"):
        mesh = close_seams(replace(parts, regions=raw.regions))
    return replace(
        raw, points=mesh.points, vertices=mesh.vertices, labels={**mesh.labels}, curves=mesh.curves
    )


def _contents(raw: RawMesh) -> list[bytes]:
    arrays = [raw.points, raw.vertices, *raw.curves, *raw.labels.values(), *raw.regions.values()]
    names = [*raw.labels, raw.aliases, *raw.regions, raw.region_aliases]
    return [array.tobytes() for array in arrays] + [repr(names).encode()]


def _from_memory(data: bytes) -> RawMesh:
    import netCDF4

    with netcdf_lock(), netCDF4.Dataset("mesh.nc", memory=data) as dataset:
        return _read(dataset)


def _from_classic(data: bytes) -> RawMesh:
    """Read classic NetCDF, padded for the library's reading ahead.

    If the mesh depends on the padding, the file was cut short.
    """
    raw = _from_memory(data + b"\0" * _READ_AHEAD)
    if _contents(raw) != _contents(_from_memory(data + b"\1" * _READ_AHEAD)):
        raise ValueError("its variables go on beyond its end")
    return raw


def read(data: bytes) -> RawMesh:
    try:
        raw = _from_classic(data) if data.startswith(b"CDF") else _from_memory(data)
        return _without_seams(raw)
    except InputError:
        raise
    except LIBRARY_ERRORS as error:
        reason = getattr(error, "strerror", None) or error
        raise damage_error(f"it is cut short, damaged or not NetCDF ({reason})") from error


def write(mesh: Mesh, path: Path) -> None:
    import netCDF4

    variables = mesh_variables(mesh)
    with netcdf_lock(), netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as dataset:
        dataset.Conventions = "CF-1.11 UGRID-1.0"
        for name, (dimensions, values, attributes) in variables.items():
            for dimension, size in zip(dimensions, values.shape, strict=True):
                if dimension not in dataset.dimensions:
                    dataset.createDimension(dimension, size)
            attributes = dict(attributes)
            fill = attributes.pop("_FillValue", None)
            variable = dataset.createVariable(name, values.dtype, dimensions, fill_value=fill)
            variable.setncatts(attributes)
            variable[...] = values
