"""XDMF, as FEniCS and meshio write it.

Boundary tags are on line cells: among the others, in a grid of their own, or in another XDMF file
of the same folder whose lines are edges of this mesh. Regions are tags on the cells, in their grid
or in a further one that lists some of them again.
"""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial import KDTree

from nssim.mesh.formats import vtk_cells as vtk
from nssim.mesh.formats.cell_tags import may_hold_regions, set_regions_from_arrays
from nssim.mesh.formats.common import damage_error, file_bytes, group_by_tag, is_whole
from nssim.mesh.formats.tag_arrays import boundary_tags
from nssim.mesh.formats.xdmf_document import XdmfDocument, topology_type
from nssim.mesh.polygons import Mesh
from nssim.mesh.raw import Notes, RawMesh, short_list
from nssim.support.arrays import Floats, Ints
from nssim.support.errors import InputError

_LINE_TYPES = ("polyline", "edge_")
_HAS_LINES = re.compile(rb"""(?i)Type\s*=\s*["'](polyline|edge_)""")

_SAME_POINT = 1e-6
"""Two files hold the same point if they agree to this part of the largest coordinate."""

_UNMARKED = 2**31 - 1
"""FEniCS fills a function on all edges with the largest number of its type, of at least this."""


class _EdgeTags(NamedTuple):
    """Boundary tags from a grid of lines: (n, 2) edges between the mesh's nodes, and (n,) tags."""

    pairs: Ints
    tags: Ints
    notes: Notes


def _cells(document: XdmfDocument) -> RawMesh:
    ignored = (*_LINE_TYPES, "polyvertex")
    grids = [grid for grid in document.grids if not topology_type(grid).startswith(ignored)]
    if not grids:
        _refuse_failed_includes(document)
        raise InputError(
            "it holds no 2-D cells. Give the file of the mesh; one of facet tags beside it is "
            "found by itself."
        )
    try:
        types, sizes, nodes = document.cells(grids[0])
        points = document.points(grids[0])
        if points is None:
            raise damage_error("its first grid of cells has no Geometry")
    except InputError:
        _refuse_failed_includes(document, within=grids[0])
        raise
    at_cells = document.at_cells(grids[0]) if vtk.is_line(types).any() else {}
    raw = vtk.raw_mesh(vtk.Grid(points, types, sizes, nodes), {}, at_cells)
    _set_regions(raw, document, grids, vtk.Grid(points, types, sizes, nodes))
    # Cell tags and results come as further grids, which share the points or repeat them.
    for grid in grids[1:]:
        other = document.points(grid)
        if other is not None and not np.array_equal(other, points):
            name = grids[0].get("Name", "")
            raw.notes.warn(f"Read the grid '{name}', the first of several meshes.")
            break
    for failure in document.failed_includes:
        if failure.is_of_a_file:
            raw.notes.warn(f"Went on without a part of the file: {failure.reason}")
    return raw


def _set_regions(
    raw: RawMesh, document: XdmfDocument, grids: list[Element], first: vtk.Grid
) -> None:
    """Set regions from the first grid with tags. A damaged one may be results, and is skipped."""
    for grid in grids:
        if not raw.regions and len(raw.vertices):
            with suppress(InputError):
                arrays = _cell_tags(document, grid, first, is_first=grid is grids[0])
                set_regions_from_arrays(raw, {k: v[raw.numbers] for k, v in arrays.items()}, {})


def _cell_tags(
    document: XdmfDocument, grid: Element, first: vtk.Grid, *, is_first: bool
) -> dict[str, Ints]:
    """The arrays of a grid that may hold tags, on the cells of the first grid; -1 for no tag."""
    integers = document.integer_names(grid)
    names = [array.get("Name", "") for array in grid.findall("Attribute")]
    if not (wanted := {name for name in names if name in integers or may_hold_regions(name)}):
        return {}
    count = len(first.types)
    rows = np.arange(count)
    if not is_first:
        points = document.points(grid)
        if points is not None and not np.array_equal(points, first.points):
            return {}
        other = vtk.Grid(first.points, *document.cells(grid))
        rows, count = _same_cells(first, other), len(other.types)
    arrays = {
        name: np.where(values >= _UNMARKED, -1.0, values)
        for name, values in document.at_cells(grid).items()
        if name in wanted and len(values) == count
    }
    return {
        name: np.append(values, -1).astype(np.int64)[rows]
        for name, values in arrays.items()
        if is_whole(values).all()
    }


def _same_cells(grid: vtk.Grid, other: vtk.Grid) -> Ints:
    """For each cell of a grid, the one of another that has the same nodes, or -1."""
    sizes = np.append(grid.sizes, other.sizes)
    table = np.full((len(sizes), sizes.max()), -1)
    table[np.arange(sizes.max()) < sizes[:, None]] = np.append(grid.nodes, other.nodes)
    kinds = np.unique(np.sort(table, axis=1), axis=0, return_inverse=True)[1].ravel()
    rows = np.full(len(sizes), -1)
    rows[kinds[len(grid.sizes) :]] = np.arange(len(other.sizes))
    return rows[kinds[: len(grid.sizes)]]


def _refuse_failed_includes(document: XdmfDocument, within: Element | None = None) -> None:
    """Blame an include that could not be followed, if there is one."""
    for failure in document.failed_includes:
        if within is None or failure.parent in within.iter():
            raise InputError(failure.reason) from None


def _same_nodes(points: Floats, wanted: Floats) -> Ints | None:
    """The nearest of `points` to each that is wanted, if they all coincide."""
    if not (np.isfinite(points).all() and np.isfinite(wanted).all()):
        return None
    distances, nodes = KDTree(points, balanced_tree=False).query(wanted)
    return nodes if (distances <= _SAME_POINT * np.abs(points).max()).all() else None


def _grid_tags(document: XdmfDocument, grid: Element, mesh: Mesh) -> _EdgeTags | None:
    """The tags of a grid of lines, if it has any and its lines are edges of the mesh."""
    types, sizes, nodes = document.cells(grid)
    arrays = {
        name: np.where(values >= _UNMARKED, 0, values)
        for name, values in document.at_cells(grid).items()
        if len(values) == len(types)
    }
    notes = Notes()
    tags = boundary_tags(arrays, notes, any_name=True) if len(types) else None
    points = document.points(grid)
    points = mesh.points if points is None else points
    if tags is None or nodes.min() < 0 or nodes.max() >= len(points):
        return None
    pairs, owner = vtk.line_edges(vtk.Grid(points, types, sizes, nodes), np.arange(len(types)))
    if not np.array_equal(points, mesh.points):
        same = _same_nodes(mesh.points, points[pairs.ravel()])
        if same is None:
            return None
        pairs = same.reshape(-1, 2)
    edges = mesh.find_edges(pairs)
    if (edges < 0).any():
        return None
    tags = tags[owner]
    marked = tags >= 0
    inner = ~np.isin(edges, mesh.boundary_edges)
    if inner.any() and len(np.unique(edges)) == len(mesh.edges):
        # A function on all edges: what most of the inner ones have stands for no tag.
        values, counts = np.unique(tags[inner], return_counts=True)
        marked &= (tags != 0) & ~(inner & (tags == values[counts.argmax()]))
    return _EdgeTags(pairs[marked], tags[marked], notes)


def _tags(document: XdmfDocument, mesh: Mesh) -> _EdgeTags | None:
    grids = [grid for grid in document.grids if topology_type(grid).startswith(_LINE_TYPES)]
    found = [(grid, tags) for grid in grids if (tags := _grid_tags(document, grid, mesh))]
    if not found:
        return None
    grid, tags = found[0]
    if len(found) > 1:
        name = grid.get("Name", "")
        tags.notes.warn(f"Took the boundary tags from '{name}', the first of {len(found)} grids.")
    return tags


def _sibling_tags(path: Path, mesh: Mesh) -> tuple[_EdgeTags | None, list[Path]]:
    """The tags of the one file beside `path` that fits the mesh, and the files that hold them."""
    found = {}
    for other in sorted(path.parent.iterdir()):
        if other.suffix.lower() in (".xdmf", ".xmf") and other.name != path.name:
            with suppress(InputError):
                if _HAS_LINES.search(file_bytes(other).replace(b"\0", b"")):
                    document = XdmfDocument(other)
                    if tags := _tags(document, mesh):
                        found[other] = (tags, [other, *document.files])
    chosen = [other for other in found if other.stem.startswith(path.stem)] or list(found)
    if not chosen:
        return None, []
    if len(chosen) > 1:
        raise InputError(
            f"several files beside it hold tags for its edges: "
            f"{short_list([other.name for other in chosen])}. Keep one of them in the folder."
        )
    tags, files = found[chosen[0]]
    tags.notes.add(f"Took the boundary tags from {chosen[0].name}.")
    return tags, files


def _read(path: Path) -> tuple[RawMesh, list[Path]]:
    document = XdmfDocument(path)
    raw = _cells(document)
    if raw.labels or not len(raw.vertices) or np.diff(raw.offsets).min() < 3:
        return raw, document.files
    mesh = Mesh(raw.points, raw.offsets, raw.vertices)
    tags = _tags(document, mesh)
    siblings: list[Path] = []
    if tags is None:
        if any(topology_type(grid).startswith(_LINE_TYPES) for grid in document.grids):
            raw.notes.warn("Its grid of lines has no tags, or does not fit the cells.")
        tags, siblings = _sibling_tags(path, mesh)
    if tags is not None:
        raw.labels, _ = group_by_tag(tags.pairs, tags.tags, {})
        raw.notes.sentences += tags.notes.sentences
        raw.notes.warnings += tags.notes.warnings
    return raw, list(dict.fromkeys([*document.files, *siblings]))


def read_files(path: Path) -> RawMesh:
    return _read(path)[0]


def companions(path: Path) -> list[Path]:
    return _read(path)[1]
