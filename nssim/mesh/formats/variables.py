"""The UGRID variables by which nssim's own NetCDF files hold their mesh."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from nssim.mesh.curves import STRAIGHT, Curves
from nssim.mesh.formats.common import as_integers, damage_error, group_by_tag
from nssim.mesh.polygons import Mesh
from nssim.mesh.regions import aliases_of, region_numbers
from nssim.support.arrays import Floats, Ints, offsets_of
from nssim.support.errors import InputError

Variable = tuple[tuple[str, ...], Any, Mapping[str, Any]]
"""Dimension names, values and attributes."""

EXTRA_VARIABLES = (
    "boundary_name",
    "boundary_edge_count",
    "boundary_edge_nodes",
    "alias_name",
    "alias_boundary",
    "curve_nodes",
    "curve_bends",
    "region",
    "region_name",
    "region_overlap",
    "region_alias_name",
    "region_alias_target",
)
"""The variables that nssim adds to UGRID. Classic NetCDF has no empty dimension, so any may be
absent."""

_TOPOLOGY = {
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


def _characters(strings: Iterable[str]) -> Any:
    """(strings, longest) bytes of UTF-8."""
    encoded = np.array([string.encode() for string in strings], dtype="S")
    return encoded.view("S1").reshape(len(encoded), -1)


def _strings(values: Any) -> list[str]:
    """The inverse of `_characters`, also after a library has joined or decoded the characters."""
    strings = []
    for row in np.ma.filled(values, b"").reshape(len(values), -1).tolist():
        parts = [part if isinstance(part, bytes) else str(part).encode() for part in row]
        strings.append(b"".join(parts).decode(errors="replace"))
    return strings


def _coordinate_variables(place: str, points: Floats, what: str) -> dict[str, Variable]:
    """CF's standard names for x and y all promise metres or degrees, so these have none."""
    return {
        f"{place}_{axis}": (
            (place,),
            np.ascontiguousarray(values, dtype=float),
            {"long_name": f"{axis} of each {what}", "units": "1"},
        )
        for axis, values in zip("xy", points.T, strict=True)
    }


def _connectivity_variables(mesh: Mesh) -> dict[str, Variable]:
    faces = np.full((mesh.cells, mesh.sides.max()), -1, dtype=np.int32)
    faces[np.arange(faces.shape[1]) < mesh.sides[:, None]] = mesh.vertices
    of_faces = {
        "cf_role": "face_node_connectivity",
        "long_name": "nodes of each cell, counter-clockwise",
        "start_index": 0,
        "_FillValue": -1,
    }
    of_edges = {
        "cf_role": "edge_node_connectivity",
        "long_name": "end nodes of each edge",
        "start_index": 0,
    }
    return {
        "face_nodes": (("face", "max_face_nodes"), faces, of_faces),
        "edge_nodes": (("edge", "two"), mesh.edges.astype(np.int32), of_edges),
    }


def _label_variables(mesh: Mesh) -> dict[str, Variable]:
    variables: dict[str, Variable] = {}
    counts = np.array([len(pairs) for pairs in mesh.labels.values()], dtype=np.int32)
    if mesh.labels:
        variables["boundary_name"] = (
            ("boundary", "boundary_name_length"),
            _characters(mesh.labels),
            {"long_name": "name of each boundary, in UTF-8"},
        )
        variables["boundary_edge_count"] = (
            ("boundary",),
            counts,
            {"long_name": "number of consecutive rows of boundary_edge_nodes of each boundary"},
        )
    if counts.any():
        variables["boundary_edge_nodes"] = (
            ("boundary_edge", "two"),
            np.concatenate(list(mesh.labels.values())).astype(np.int32),
            {"long_name": "end nodes of the edges of the named boundaries, counted from 0"},
        )
    if mesh.aliases:
        variables["alias_name"] = (
            ("alias", "alias_name_length"),
            _characters(mesh.aliases),
            {"long_name": "other name of a boundary, such as its numeric tag, in UTF-8"},
        )
        variables["alias_boundary"] = (
            ("alias", "alias_boundary_length"),
            _characters(mesh.aliases.values()),
            {"long_name": "name of the boundary that each alias stands for, in UTF-8"},
        )
    return variables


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


def _region_variables(mesh: Mesh) -> dict[str, Variable]:
    if not mesh.regions:
        return {}
    numbers = region_numbers(mesh)
    # CF allows only these characters in the word for a flag.
    words = [re.sub(r"[^A-Za-z0-9_.+@-]", "_", name) or "_" for name in mesh.regions]
    flags = {
        "long_name": "region of each cell; of several, the smallest",
        "mesh": "mesh",
        "location": "face",
        "flag_values": np.arange(len(words) + 1, dtype=np.int32),
        "flag_meanings": " ".join(["none", *words]),
    }
    variables: dict[str, Variable] = {
        "region": (("face",), numbers.astype(np.int32), flags),
        "region_name": (
            ("region_number", "region_name_length"),
            _characters(mesh.regions),
            {"long_name": "name of each region, from number 1 on, in UTF-8"},
        ),
    }
    overlaps = [
        cells[numbers[cells] != number] for number, cells in enumerate(mesh.regions.values(), 1)
    ]
    if sum(counts := [len(cells) for cells in overlaps]):
        rows = [np.concatenate(overlaps), np.repeat(np.arange(len(overlaps)) + 1, counts)]
        variables["region_overlap"] = (
            ("region_overlap_row", "two"),
            np.column_stack(rows).astype(np.int32),
            {"long_name": "a cell, counted from 0, and the number of a further region that has it"},
        )
    if mesh.region_aliases:
        variables["region_alias_name"] = (
            ("region_alias", "region_alias_name_length"),
            _characters(mesh.region_aliases),
            {"long_name": "other name of a region, such as its numeric tag, in UTF-8"},
        )
        variables["region_alias_target"] = (
            ("region_alias", "region_alias_target_length"),
            _characters(mesh.region_aliases.values()),
            {"long_name": "name of the region that each alias stands for, in UTF-8"},
        )
    return variables


def mesh_variables(mesh: Mesh) -> dict[str, Variable]:
    """The mesh as variables that fit classic NetCDF. `face_nodes` has a `_FillValue` attribute."""
    return {
        "mesh": ((), np.array(0, dtype=np.int32), dict(_TOPOLOGY)),
        **_coordinate_variables("node", mesh.points, "node"),
        **_coordinate_variables("face", mesh.centroids, "cell's centroid"),
        **_connectivity_variables(mesh),
        **_label_variables(mesh),
        **_curve_variables(mesh.curves),
        **_region_variables(mesh),
    }


def stored_labels(extras: Mapping[str, Any]) -> dict[str, Ints]:
    """The labelled edges, from the values of those `EXTRA_VARIABLES` that a file has."""
    if "boundary_name" not in extras or "boundary_edge_count" not in extras:
        return {}
    names = _strings(extras["boundary_name"])
    counts = as_integers(np.asarray(extras["boundary_edge_count"]), "boundary_edge_count")
    offsets = offsets_of(counts)
    pairs = np.asarray(extras.get("boundary_edge_nodes", np.empty((0, 2))))
    if len(names) != len(counts) or pairs.shape != (offsets[-1], 2):
        raise damage_error(
            "boundary_name, boundary_edge_count and boundary_edge_nodes do not agree"
        )
    edges = np.split(as_integers(pairs, "boundary_edge_nodes"), offsets[1:-1])
    return dict(zip(names, edges, strict=True))


def stored_aliases(extras: Mapping[str, Any]) -> dict[str, str]:
    if "alias_name" not in extras or "alias_boundary" not in extras:
        return {}
    aliases = _strings(extras["alias_name"])
    return dict(zip(aliases, _strings(extras["alias_boundary"]), strict=False))


def stored_curves(extras: Mapping[str, Any]) -> Curves:
    if "curve_nodes" not in extras or "curve_bends" not in extras:
        return STRAIGHT
    ends = as_integers(np.asarray(extras["curve_nodes"]), "curve_nodes")
    bends = np.asarray(extras["curve_bends"], dtype=float)
    if bends.ndim != 3 or ends.shape != (len(bends), 2) or bends.shape[2] != 2:
        raise damage_error("curve_nodes and curve_bends do not agree")
    return Curves(ends, bends)


def stored_regions(extras: Mapping[str, Any], cells: int) -> tuple[dict[str, Ints], dict[str, str]]:
    """Regions and their aliases. On a mesh without regions, a scalar may have these names."""
    if "region" not in extras or np.asarray(extras.get("region_name", 0)).dtype.kind not in "SUO":
        return {}, {}
    names = _strings(extras["region_name"])
    numbers = as_integers(np.asarray(extras["region"]), "region")
    overlaps = as_integers(
        np.asarray(extras.get("region_overlap", np.empty((0, 2)))), "region_overlap"
    )
    fits = numbers.shape == (cells,) and overlaps.shape[1:] == (2,)
    if not fits or ((overlaps[:, 0] < 0) | (overlaps[:, 0] >= cells)).any():
        raise damage_error("region and region_overlap do not agree with the cells")
    found = group_by_tag(
        np.append(np.arange(cells), overlaps[:, 0]), np.append(numbers, overlaps[:, 1]), {}
    )[0]
    regions = {
        name: np.unique(found[str(number)])
        for number, name in enumerate(names, 1)
        if str(number) in found
    }
    if "region_alias_name" not in extras or "region_alias_target" not in extras:
        return regions, {}
    tags, targets = _strings(extras["region_alias_name"]), _strings(extras["region_alias_target"])
    return regions, aliases_of(dict(zip(tags, targets, strict=False)), regions)


def mesh_from_variables(variables: Mapping[str, Variable]) -> Mesh:
    """The exact inverse of `mesh_variables`, without repair. Other variables are ignored."""
    for name in ("node_x", "node_y", "face_nodes"):
        if name not in variables:
            raise InputError(f"the mesh variable '{name}' is missing. Use a file that nssim wrote.")
    x = np.asarray(variables["node_x"][1], dtype=float)
    y = np.asarray(variables["node_y"][1], dtype=float)
    faces = np.ma.filled(variables["face_nodes"][1], -1)
    present = faces >= 0
    extras = {name: variables[name][1] for name in EXTRA_VARIABLES if name in variables}
    regions, region_aliases = stored_regions(extras, len(faces))
    return Mesh(
        points=np.column_stack([x, y]),
        offsets=offsets_of(present.sum(axis=1)),
        vertices=faces[present].astype(np.int64),
        labels=stored_labels(extras),
        aliases=stored_aliases(extras),
        curves=stored_curves(extras),
        regions=regions,
        region_aliases=region_aliases,
    )
