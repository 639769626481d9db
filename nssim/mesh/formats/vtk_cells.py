"""VTK's cell types, which its legacy and XML files share.

Line cells label the boundary if a cell array holds their tags. A field array `[tag, 1]` names a tag.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from nssim.mesh.formats.common import (
    by_tag,
    curved_note,
    damaged,
    segments,
    solid,
    tagged_edges,
    whole,
)
from nssim.mesh.polygons import Mesh
from nssim.mesh.raw import RawMesh
from nssim.support.arrays import Floats, Ints, offsets_of, ranges

LINE, POLYLINE, STRIP, POLYGON, PIXEL, QUAD = 3, 4, 6, 7, 8, 9
POLYDATA = {"verts": 2, "lines": POLYLINE, "polys": POLYGON, "strips": STRIP}
"""The type of the cells in each list of a PolyData, in the order in which its cell data count them."""

_QUADRATIC_POLYGON = 36
_CORNERS = {0: 0, 1: 0, 2: 0} | dict.fromkeys((LINE, 21, 35, 60, 68, 75), 2)
_CORNERS |= dict.fromkeys((5, 22, 34, 61, 69, 76), 3) | dict.fromkeys(
    (PIXEL, QUAD, 23, 28, 30, 62, 70, 77), 4
)
_SOLIDS = [
    *range(10, 17),
    24,
    25,
    26,
    27,
    29,
    31,
    32,
    33,
    37,
    41,
    42,
    *range(64, 68),
    *range(71, 75),
    *range(78, 82),
]
_TAG_WORDS = (
    "boundar",
    "physical",
    "marker",
    "label",
    "tag",
    "ref",
    "entity",
    "attribute",
    "material",
    "name_to_read",
)


class Grid(NamedTuple):
    """Cells of any type, with the `tags` of each if they have some."""

    points: Floats
    types: Ints
    sizes: Ints
    nodes: Ints
    tags: Any = None


def tag_array(names: list[str]) -> str | None:
    """The cell array, of those named, that most likely holds boundary tags."""
    return next(
        (name for word in _TAG_WORDS for name in names if re.search(word, name, re.IGNORECASE)),
        None,
    )


def _corner_counts(grid: Grid) -> Ints:
    corners = np.where(grid.types == _QUADRATIC_POLYGON, grid.sizes // 2, grid.sizes)
    for kind in np.unique(grid.types).tolist():
        own = grid.types == kind
        if kind in _SOLIDS:
            raise solid(f"cell {own.argmax()} is a volume, of VTK type {kind}")
        if kind in _CORNERS:
            wrong = (
                grid.sizes != _CORNERS[kind]
                if kind in (5, PIXEL, QUAD)
                else grid.sizes < _CORNERS[kind]
            )
            if (bad := own & wrong).any():
                raise damaged(
                    f"cell {bad.argmax()} has {grid.sizes[bad][0]} nodes, which do not fit its type {kind}"
                )
            corners[own] = _CORNERS[kind]
        elif kind not in (POLYLINE, STRIP, POLYGON, _QUADRATIC_POLYGON):
            raise damaged(f"cell {own.argmax()} has the unknown VTK type {kind}")
    return corners


def raw_mesh(grid: Grid, fields: Mapping[str, Any]) -> RawMesh:
    if (
        len(grid.types) != len(grid.sizes)
        or (grid.sizes < 0).any()
        or grid.sizes.sum() != len(grid.nodes)
    ):
        raise damaged("the types, offsets and connectivity of its cells do not agree")
    corners, starts, nodes = _corner_counts(grid), offsets_of(grid.sizes)[:-1], grid.nodes.copy()
    pixels = starts[grid.types == PIXEL, None]
    nodes[pixels + [2, 3]] = nodes[pixels + [3, 2]]  # noqa: RUF005
    is_line = np.isin(
        grid.types, [POLYLINE, *(kind for kind, count in _CORNERS.items() if count == 2)]
    )
    is_cell = ~is_line & (grid.types > 2)

    pieces = np.where(grid.types == STRIP, (corners - 2).clip(0), 1) * is_cell
    cells = np.repeat(np.arange(len(pieces)), pieces)
    sizes = np.where(grid.types[cells] == STRIP, 3, corners[cells])
    notes = curved_note(int((is_cell & (corners < grid.sizes)).sum()))
    vertices = nodes[ranges(ranges(starts, pieces), sizes)]
    raw = RawMesh(grid.points, offsets_of(sizes), vertices, notes=notes, numbers=cells)

    if grid.tags is not None and len(grid.tags) == len(corners) and is_line.any():
        lines = np.flatnonzero(is_line)
        pairs, owner = segments(
            offsets_of(corners[lines]), nodes[ranges(starts[lines], corners[lines])]
        )
        tags = whole(grid.tags[lines], "the array of boundary tags")[owner]
        tags = np.where(
            tags < -1, -tags, tags
        )  # Gmsh writes -1 for no group, and negates a reversed curve's.
        pairs_of = {
            name: own
            for name, own in fields.items()
            if own.shape == (2,) and own.dtype.kind in "iuf"
        }
        names = {
            int(own[0]): name
            for name, own in pairs_of.items()
            if own[1] == 1 and np.isfinite(own[0])
        }
        raw.labels, raw.aliases = by_tag(pairs[tags > 0], tags[tags > 0], names)
    return raw


def grid_of(mesh: Mesh) -> tuple[Grid, dict[str, Ints]]:
    """The inverse of `raw_mesh`: the polygons, followed by a line for each labelled edge."""
    pairs, tags, names = tagged_edges(mesh)
    grid = Grid(
        points=np.column_stack([mesh.points, np.zeros(len(mesh.points))]),
        types=np.repeat([POLYGON, LINE], [mesh.cells, len(pairs)]),
        sizes=np.append(mesh.sides, np.full(len(pairs), 2)),
        nodes=np.append(mesh.vertices, pairs),
        tags=np.append(np.zeros(mesh.cells, dtype=np.int64), tags),
    )
    return grid, {name: np.array([tag, 1]) for tag, name in names.items()}
