"""UGRID NetCDF: other programs' files, and the variables by which nssim's own files hold their mesh."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nssim.mesh.curves import STRAIGHT, Curves
from nssim.mesh.formats.common import damaged, whole
from nssim.mesh.polygons import Mesh
from nssim.mesh.raw import RawMesh, check_size
from nssim.support.arrays import Floats, Ints, offsets_of
from nssim.support.errors import InputError

Variable = tuple[tuple[str, ...], Any, Mapping[str, Any]]
"""Dimension names, values and attributes."""

_LABEL_VARIABLES = (
    "boundary_name",
    "boundary_edge_count",
    "boundary_edge_nodes",
    "alias_name",
    "alias_boundary",
)


def _characters(strings: Iterable[str]) -> Any:
    encoded = np.array([string.encode() for string in strings], dtype="S")
    return encoded.view("S1").reshape(len(encoded), -1)


def _strings(values: Any) -> list[str]:
    """The inverse of `_characters`, also after a library has joined or decoded the characters."""
    rows = np.ma.filled(values, b"").reshape(len(values), -1).tolist()
    return [
        b"".join(part if isinstance(part, bytes) else str(part).encode() for part in row).decode(
            errors="replace"
        )
        for row in rows
    ]


def _label_variables(mesh: Mesh) -> dict[str, Variable]:
    """Classic NetCDF has no empty dimension, so a variable that would be empty is left out."""
    found: dict[str, Variable] = {}
    counts = np.array([len(pairs) for pairs in mesh.labels.values()], dtype=np.int32)
    if mesh.labels:
        found["boundary_name"] = (
            ("boundary", "boundary_name_length"),
            _characters(mesh.labels),
            {"long_name": "name of each boundary, in UTF-8"},
        )
        found["boundary_edge_count"] = (
            ("boundary",),
            counts,
            {
                "long_name": "number of consecutive rows of boundary_edge_nodes that each boundary has"
            },
        )
    if counts.any():
        found["boundary_edge_nodes"] = (
            ("boundary_edge", "two"),
            np.concatenate(list(mesh.labels.values())).astype(np.int32),
            {"long_name": "end nodes of the edges of the named boundaries, counted from 0"},
        )
    if mesh.aliases:
        found["alias_name"] = (
            ("alias", "alias_name_length"),
            _characters(mesh.aliases),
            {"long_name": "other name of a boundary, such as its numeric tag, in UTF-8"},
        )
        found["alias_boundary"] = (
            ("alias", "alias_boundary_length"),
            _characters(mesh.aliases.values()),
            {"long_name": "name of the boundary that each alias stands for, in UTF-8"},
        )
    return found


def mesh_variables(mesh: Mesh) -> dict[str, Variable]:
    """The mesh as UGRID variables that fit classic NetCDF. `face_nodes` has a `_FillValue` attribute."""
    faces = np.full((mesh.cells, mesh.sides.max()), -1, dtype=np.int32)
    faces[np.arange(faces.shape[1]) < mesh.sides[:, None]] = mesh.vertices
    topology = {
        "cf_role": "mesh_topology",
        "long_name": "topology of the polygonal mesh",
        "topology_dimension": 2,
        "node_coordinates": "node_x node_y",
        "face_coordinates": "face_x face_y",
        "face_node_connectivity": "face_nodes",
        "edge_node_connectivity": "edge_nodes",
        "face_dimension": "face",
        "edge_dimension": "edge",
    }
    found: dict[str, Variable] = {"mesh": ((), np.array(0, dtype=np.int32), topology)}
    for place, points, what in (
        ("node", mesh.points, "node"),
        ("face", mesh.centroids, "cell's centroid"),
    ):
        for axis, values in zip("xy", points.T, strict=True):
            found[f"{place}_{axis}"] = (
                (place,),
                np.ascontiguousarray(values, dtype=float),
                {
                    "standard_name": f"projection_{axis}_coordinate",
                    "long_name": f"{axis} of each {what}",
                    "units": "1",
                },
            )
    found["face_nodes"] = (
        ("face", "max_face_nodes"),
        faces,
        {
            "cf_role": "face_node_connectivity",
            "long_name": "nodes of each cell, counter-clockwise",
            "start_index": 0,
            "_FillValue": -1,
        },
    )
    found["edge_nodes"] = (
        ("edge", "two"),
        mesh.edges.astype(np.int32),
        {
            "cf_role": "edge_node_connectivity",
            "long_name": "end nodes of each edge",
            "start_index": 0,
        },
    )
    return found | _label_variables(mesh) | _curve_variables(mesh.curves)


def _curve_variables(curves: Curves) -> dict[str, Variable]:
    if not len(curves.ends):
        return {}
    return {
        "curve_nodes": (
            ("curve", "two"),
            curves.ends.astype(np.int32),
            {"long_name": "end nodes of each curved edge, counted from 0"},
        ),
        "curve_bends": (
            ("curve", "curve_point", "two"),
            curves.bends,
            {"long_name": "the curve less its chord, at the inner Gauss-Lobatto parameters"},
        ),
    }


def _labels(values: Mapping[str, Any]) -> tuple[dict[str, Ints], dict[str, str]]:
    labels, aliases = {}, {}
    if "boundary_name" in values and "boundary_edge_count" in values:
        names, counts = _strings(values["boundary_name"]), np.asarray(values["boundary_edge_count"])
        offsets = offsets_of(whole(counts, "boundary_edge_count"))
        pairs = whole(
            np.asarray(values.get("boundary_edge_nodes", np.empty((0, 2)))), "boundary_edge_nodes"
        )
        if len(names) != len(counts) or pairs.shape != (offsets[-1], 2):
            raise damaged("boundary_name, boundary_edge_count and boundary_edge_nodes do not agree")
        labels = dict(zip(names, np.split(pairs, offsets[1:-1]), strict=True))
    if "alias_name" in values and "alias_boundary" in values:
        aliases = dict(
            zip(_strings(values["alias_name"]), _strings(values["alias_boundary"]), strict=False)
        )
    return labels, aliases


def mesh_from_variables(variables: Mapping[str, Variable]) -> Mesh:
    """The exact inverse of `mesh_variables`, without repair. Other variables are ignored."""
    for name in ("node_x", "node_y", "face_nodes"):
        if name not in variables:
            raise InputError(f"the mesh variable '{name}' is missing. Use a file that nssim wrote.")
    points = np.column_stack(
        [np.asarray(variables[name][1], dtype=float) for name in ("node_x", "node_y")]
    )
    faces = np.ma.filled(variables["face_nodes"][1], -1)
    present = faces >= 0
    labels, aliases = _labels(
        {name: variables[name][1] for name in _LABEL_VARIABLES if name in variables}
    )
    curves = STRAIGHT
    if "curve_nodes" in variables:
        curves = Curves(variables["curve_nodes"][1].astype(np.int64), variables["curve_bends"][1])
    offsets, vertices = offsets_of(present.sum(axis=1)), faces[present].astype(np.int64)
    return Mesh(points, offsets, vertices, labels, aliases, curves=curves)


def _attribute(variable: Any, name: str, default: Any = "") -> Any:
    return variable.getncattr(name) if name in variable.ncattrs() else default


def _named(dataset: Any, topology: Any, role: str) -> list[Any]:
    names = str(_attribute(topology, role)).split()
    if not names or any(name not in dataset.variables for name in names):
        raise damaged(
            f"the variables that {topology.name}:{role} names ({', '.join(names) or 'none'}) are missing"
        )
    return [dataset.variables[name] for name in names]


def _points(variables: list[Any], notes: list[str]) -> Floats:
    def axis(variable: Any) -> int:
        standard, name = str(_attribute(variable, "standard_name")), variable.name.lower()
        if standard in ("projection_y_coordinate", "latitude") or name.endswith(("_y", "lat")):
            return 1
        return (
            0
            if standard in ("projection_x_coordinate", "longitude") or name.endswith(("_x", "lon"))
            else -1
        )

    def in_degrees(variable: Any) -> bool:
        standard, units = (str(_attribute(variable, name)) for name in ("standard_name", "units"))
        return standard in ("longitude", "latitude") or units.startswith("degree")

    planar = [variable for variable in variables if not in_degrees(variable)]
    chosen = (planar if len(planar) >= 2 else variables)[:2]
    if len(chosen) != 2 or chosen[0].ndim != 1 or chosen[0].shape != chosen[1].shape:
        raise damaged("node_coordinates must name an x and a y variable of one length")
    check_size(nodes=chosen[0].size)
    if axis(chosen[0]) == 1 or axis(chosen[1]) == 0:
        chosen.reverse()
    if in_degrees(chosen[0]):
        notes.append("Took longitude and latitude as x and y, without a projection.")
    return np.column_stack([np.ma.filled(variable[:].astype(float), np.nan) for variable in chosen])


def _read(dataset: Any) -> RawMesh:
    meshes = [
        variable
        for variable in dataset.variables.values()
        if str(_attribute(variable, "cf_role")) == "mesh_topology"
        and "face_node_connectivity" in variable.ncattrs()
        and "volume_node_connectivity" not in variable.ncattrs()
    ]
    if not meshes:
        raise InputError(
            "it has no 2-D UGRID mesh (a variable with cf_role = mesh_topology and face_node_connectivity). "
            "Use a file that has one, such as a run's fields.nc."
        )
    topology = meshes[0]
    notes = (
        [f"Read '{topology.name}', the first of {len(meshes)} meshes."] if len(meshes) > 1 else []
    )
    points = _points(_named(dataset, topology, "node_coordinates"), notes)
    variable = _named(dataset, topology, "face_node_connectivity")[0]
    if variable.ndim != 2:
        raise damaged(f"'{variable.name}' must have two dimensions")
    check_size(cells=max(max(variable.shape), variable.size // 64))
    stored = variable[:]
    if variable.dimensions[1] == str(_attribute(topology, "face_dimension")):
        stored = stored.T
    start = int(_attribute(variable, "start_index", 0))
    faces = np.ma.getdata(stored)
    present = ~np.ma.getmaskarray(stored) & (faces >= start)
    if (gap := (present[:, 1:] & ~present[:, :-1]).any(axis=1)).any():
        raise damaged(
            f"face {gap.argmax() + start} lacks a node, or has one below start_index = {start}"
        )
    labels, aliases = _labels(
        {name: dataset[name][:] for name in _LABEL_VARIABLES if name in dataset.variables}
    )
    vertices = whole(faces[present], f"'{variable.name}'") - start
    numbers = np.arange(len(faces)) + start
    return RawMesh(
        points, offsets_of(present.sum(axis=1)), vertices, labels, aliases, notes, numbers, "face"
    )


def read(data: bytes) -> RawMesh:
    import netCDF4

    try:
        with netCDF4.Dataset("mesh.nc", memory=data) as dataset:
            return _read(dataset)
    except InputError:
        raise
    except (
        OSError,
        RuntimeError,
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        OverflowError,
    ) as error:
        reason = getattr(error, "strerror", None) or error
        raise damaged(f"it is cut short, damaged or not NetCDF ({reason})") from error


def write(mesh: Mesh, path: Path) -> None:
    import netCDF4

    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as dataset:
        dataset.Conventions = "CF-1.11 UGRID-1.0"
        for name, (dimensions, values, attributes) in mesh_variables(mesh).items():
            for dimension, size in zip(dimensions, values.shape, strict=True):
                if dimension not in dataset.dimensions:
                    dataset.createDimension(dimension, size)
            attributes = dict(attributes)
            fill = attributes.pop("_FillValue", None)
            variable = dataset.createVariable(name, values.dtype, dimensions, fill_value=fill)
            variable.setncatts(attributes)
            variable[...] = values
