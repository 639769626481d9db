"""VTK's cell types, which its legacy and XML files share, and XDMF too.

Line cells label edges if a cell array holds their tags. A field array `[tag, 1]` names a tag.
On polygons, such an array gives the regions, and a field array `[tag, 2]` names one.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from nssim.mesh.formats import layouts
from nssim.mesh.formats.cell_tags import region_arrays, set_regions_from_arrays
from nssim.mesh.formats.common import (
    damage_error,
    group_by_tag,
    is_whole,
    polyline_edges,
    tagged_edges,
    three_d_error,
)
from nssim.mesh.formats.tag_arrays import boundary_tags
from nssim.mesh.polygons import Mesh
from nssim.mesh.raw import RawMesh, pluralise
from nssim.support.arrays import Bools, Floats, Ints, offsets_of, ranges

POLYVERTEX = 2
LINE = 3
POLYLINE = 4
TRIANGLE = 5
STRIP = 6
POLYGON = 7
PIXEL = 8
QUAD = 9
QUADRATIC_EDGE = 21
QUADRATIC_TRIANGLE = 22
QUADRATIC_QUAD = 23
BIQUADRATIC_QUAD = 28
QUADRATIC_LINEAR_QUAD = 30
BIQUADRATIC_TRIANGLE = 34
CUBIC_LINE = 35
QUADRATIC_POLYGON = 36
LAGRANGE_CURVE = 68
LAGRANGE_TRIANGLE = 69
LAGRANGE_QUAD = 70

POLYDATA = {"verts": POLYVERTEX, "lines": POLYLINE, "polys": POLYGON, "strips": STRIP}
"""The type of the cells in each list of a PolyData, in the order of its cell data."""

GHOSTS = "vtkGhostType"
"""The array whose bits hide cells or points."""

_REGION_PREFIX = "region:"
"""Goes before the name of a region, if a boundary's field array has that name already."""

_HIDDEN_CELL = 1 | 8 | 32  # A copy from another piece, replaced by finer cells, or blanked
_HIDDEN_POINT = 2

# The numbers without a name are Bezier cells and abstract ones, whose curves are not read.
_LINES = (LINE, QUADRATIC_EDGE, CUBIC_LINE, LAGRANGE_CURVE, 60, 75)
_TRIANGLES = (TRIANGLE, QUADRATIC_TRIANGLE, BIQUADRATIC_TRIANGLE, LAGRANGE_TRIANGLE, 61, 76)
_QUADS = (PIXEL, QUAD, QUADRATIC_QUAD, BIQUADRATIC_QUAD, QUADRATIC_LINEAR_QUAD, LAGRANGE_QUAD)
_CORNERS = {
    **dict.fromkeys((0, 1, POLYVERTEX), 0),
    **dict.fromkeys(_LINES, 2),
    **dict.fromkeys(_TRIANGLES, 3),
    **dict.fromkeys((*_QUADS, 62, 77), 4),
}
_SIZES = {
    TRIANGLE: 3,
    PIXEL: 4,
    QUAD: 4,
    QUADRATIC_EDGE: 3,
    QUADRATIC_TRIANGLE: 6,
    QUADRATIC_QUAD: 8,
    BIQUADRATIC_QUAD: 9,
    QUADRATIC_LINEAR_QUAD: 6,
    BIQUADRATIC_TRIANGLE: 7,
    CUBIC_LINE: 4,
}
_SOLIDS = {*range(10, 17), *range(24, 28), 29, 31, 32, 33, 37, 41, 42}
_SOLIDS |= {*range(64, 68), *range(71, 75), *range(78, 82)}

_HIGHEST_DEGREE = 12
"""Beyond this, a polynomial through evenly spaced nodes magnifies their rounding too much."""


class Grid(NamedTuple):
    """Cells of any type. `nodes` joins their lists, whose lengths are `sizes`."""

    points: Floats
    types: Ints
    sizes: Ints
    nodes: Ints


def is_line(types: Ints) -> Bools:
    return np.isin(types, [POLYLINE, *_LINES])


def _corner_counts(grid: Grid) -> Ints:
    sizes_agree = (grid.sizes >= 0).all() and grid.sizes.sum() == len(grid.nodes)
    if len(grid.types) != len(grid.sizes) or not sizes_agree:
        raise damage_error("the types, offsets and connectivity of its cells do not agree")
    corners = np.where(grid.types == QUADRATIC_POLYGON, grid.sizes // 2, grid.sizes)
    for kind in np.unique(grid.types).tolist():
        of_kind = grid.types == kind
        if kind in _SOLIDS:
            raise three_d_error(f"cell {of_kind.argmax()} is a volume, of VTK type {kind}")
        if kind in _CORNERS:
            fits = grid.sizes == _SIZES[kind] if kind in _SIZES else grid.sizes >= _CORNERS[kind]
            if (bad := of_kind & ~fits).any():
                cell = bad.argmax()
                raise damage_error(
                    f"cell {cell} has {grid.sizes[cell]} nodes, which do not fit its type {kind}"
                )
            corners[of_kind] = _CORNERS[kind]
        elif kind not in (POLYLINE, STRIP, POLYGON, QUADRATIC_POLYGON):
            raise damage_error(f"cell {of_kind.argmax()} has the unknown VTK type {kind}")
    return corners


def _lagrange_quad(size: int) -> Ints | None:
    degree = math.isqrt(size) - 1
    if size != (degree + 1) ** 2:
        return None
    layout = layouts.corners_first(4, degree)
    # The nodes of the last two sides run along the axes, not round the cell.
    layout[2:, 1:-1] = layout[2:, -2:0:-1].copy()
    return layout


def _layout(kind: int, size: int) -> Ints | None:
    """The layout of a cell with more nodes than corners; None if its curves are not read."""
    if kind in (QUADRATIC_EDGE, CUBIC_LINE, LAGRANGE_CURVE):
        return layouts.corners_first(2, size - 1)
    if kind in (QUADRATIC_TRIANGLE, BIQUADRATIC_TRIANGLE) or (kind, size) == (LAGRANGE_TRIANGLE, 7):
        return layouts.corners_first(3, 2)
    if kind in (QUADRATIC_QUAD, BIQUADRATIC_QUAD):
        return layouts.corners_first(4, 2)
    if kind == QUADRATIC_LINEAR_QUAD:
        return np.array([[0, 4, 1], [2, 5, 3]])
    if kind == QUADRATIC_POLYGON and size >= 6:
        return layouts.corners_first(size // 2, 2)
    if kind == LAGRANGE_TRIANGLE:
        degree = math.isqrt(2 * size) - 1
        return layouts.corners_first(3, degree) if size == math.comb(degree + 2, 2) else None
    return _lagrange_quad(size) if kind == LAGRANGE_QUAD else None


def _add_curves(raw: RawMesh, grid: Grid, cells: Ints) -> None:
    starts = offsets_of(grid.sizes)
    shapes = np.column_stack([grid.types[cells], grid.sizes[cells]])
    for kind, size in np.unique(shapes, axis=0).tolist():
        alike = cells[(shapes == (kind, size)).all(axis=1)]
        layout = _layout(kind, size)
        if layout is None or layout.shape[1] > _HIGHEST_DEGREE + 1:
            raw.unread_curves += len(alike)
        else:
            raw.side_nodes.append(layouts.side_nodes(grid.nodes, starts[alike], layout))


def _has_bits(flags: Any, count: int, bits: int) -> Bools:
    if flags is None or len(flags) != count:
        return np.zeros(count, dtype=bool)
    with np.errstate(invalid="ignore"):
        return flags.astype(np.int64) & bits != 0


def _hidden_cells(grid: Grid, cell_ghosts: Any, point_ghosts: Any) -> Bools:
    hidden = _has_bits(cell_ghosts, len(grid.types), _HIDDEN_CELL)
    points = np.flatnonzero(_has_bits(point_ghosts, len(grid.points), _HIDDEN_POINT))
    if len(points):
        owner = np.repeat(np.arange(len(grid.types)), grid.sizes)
        hidden[owner[np.isin(grid.nodes, points)]] = True
    return hidden


def _polygons(grid: Grid, corners: Ints, chosen: Bools) -> RawMesh:
    """The chosen cells by their corners, with a strip as its triangles."""
    starts = offsets_of(grid.sizes)[:-1]
    nodes = grid.nodes.copy()
    thirds = starts[grid.types == PIXEL] + 2
    nodes[thirds] = grid.nodes[thirds + 1]
    nodes[thirds + 1] = grid.nodes[thirds]
    pieces = np.where(grid.types == STRIP, (corners - 2).clip(0), 1)
    pieces[~chosen] = 0
    cells = np.repeat(np.arange(len(pieces)), pieces)
    sizes = np.where(grid.types[cells] == STRIP, 3, corners[cells])
    vertices = nodes[ranges(ranges(starts, pieces), sizes)]
    return RawMesh(grid.points, offsets_of(sizes), vertices, numbers=cells)


def line_edges(grid: Grid, lines: Ints) -> tuple[Ints, Ints]:
    """The (n, 2) edges of these line cells, and the position in `lines` of each."""
    corners = _corner_counts(grid)[lines]
    nodes = grid.nodes[ranges(offsets_of(grid.sizes)[lines], corners)]
    return polyline_edges(offsets_of(corners), nodes)


def _tag_names(fields: Mapping[str, Any], dimension: int) -> dict[int, str]:
    return {
        int(values[0]): name.removeprefix(_REGION_PREFIX) if dimension == 2 else name
        for name, values in fields.items()
        if values.shape == (2,) and values[1] == dimension and np.isfinite(values[0])
    }


def raw_mesh(
    grid: Grid, fields: Mapping[str, Any], at_cells: Mapping[str, Any], point_ghosts: Any = None
) -> RawMesh:
    """The mesh of a grid, with tags from its cell arrays and their names from its field arrays."""
    corners = _corner_counts(grid)
    hidden = _hidden_cells(grid, at_cells.get(GHOSTS), point_ghosts)
    shown = ~hidden & (grid.types > POLYVERTEX)
    raw = _polygons(grid, corners, shown & ~is_line(grid.types))
    if hidden.any():
        raw.notes.add(f"Left out {pluralise(int(hidden.sum()), 'cell')} that {GHOSTS} hides.")
    _add_curves(raw, grid, np.flatnonzero(shown & (corners < grid.sizes)))
    on_polygons = {
        name: values[raw.numbers]
        for name, values in at_cells.items()
        if len(values) == len(grid.types)
    }
    set_regions_from_arrays(raw, on_polygons, _tag_names(fields, 2))

    lines = np.flatnonzero(shown & is_line(grid.types))
    arrays = {
        name: values[lines]
        for name, values in at_cells.items()
        if len(lines) and len(values) == len(grid.types) and name != GHOSTS
        if (is_whole(values) | np.isnan(values)).all()
    }
    tags = boundary_tags(arrays, raw.notes, any_name=False)
    if tags is not None:
        pairs, owner = line_edges(grid, lines)
        # Gmsh writes -1 for no group, and negates the tag of a reversed curve.
        tags = np.where(tags < -1, -tags, tags)[owner]
        raw.labels, raw.aliases = group_by_tag(
            pairs[tags > 0], tags[tags > 0], _tag_names(fields, 1)
        )
    return raw


def grid_of(mesh: Mesh) -> tuple[Grid, dict[str, Ints], dict[str, Ints]]:
    """The inverse of `raw_mesh`: a grid, the arrays of tags on its cells, and the names of tags.

    The polygons are followed by a line for each labelled edge, and a curve for each curved one.
    """
    pairs, tags, names = tagged_edges(mesh)
    curved = mesh.curved_edges
    degree = mesh.curves.degree
    inner_points = mesh.points_on(curved, np.arange(1, degree) / degree).reshape(-1, 2)
    inner_nodes = len(mesh.points) + np.arange(len(inner_points)).reshape(len(curved), degree - 1)
    points = np.concatenate([mesh.points, inner_points])
    counts = [mesh.cells, len(pairs), len(curved)]
    grid = Grid(
        points=np.column_stack([points, np.zeros(len(points))]),
        types=np.repeat([POLYGON, LINE, LAGRANGE_CURVE], counts),
        sizes=np.append(mesh.sides, np.repeat([2, degree + 1], counts[1:])),
        nodes=np.concatenate(
            [mesh.vertices, pairs, np.hstack([mesh.edges[curved], inner_nodes])], axis=None
        ),
    )
    fields = {name: np.array([tag, 1]) for tag, name in names.items()}
    regions, region_names = region_arrays(mesh)
    for tag, name in region_names.items():
        is_taken = name in fields or name.startswith(_REGION_PREFIX)
        fields[_REGION_PREFIX + name if is_taken else name] = np.array([tag, 2])
    at_cells = {name: np.pad(values, (0, sum(counts[1:]))) for name, values in regions.items()}
    return grid, {"boundary": np.pad(tags, (mesh.cells, len(curved)))} | at_cells, fields
