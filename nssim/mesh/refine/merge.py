"""Joins cells that came from one parent, and removes the nodes that only their cuts needed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nssim.mesh.curves import Curves, arc_parts, arc_points, arcs_between
from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Bools, Floats, Ints, offsets_of
from nssim.support.numerics.interval import lobatto

_SAME_CURVE = 1e-9
"""Two sides are the halves of one if they lie on it to within this share of its length."""


class _MergedSides(NamedTuple):
    """The sides of the merged cells, in no order.

    Attributes:
        edges: the edge of the fine mesh with which each begins, and whose labels it has.
        bends: (sides, degree - 1, 2), as in `Curves`.
    """

    cells: Ints
    starts: Ints
    ends: Ints
    edges: Ints
    bends: Floats

    def take(self, chosen: Ints | Bools) -> "_MergedSides":
        return _MergedSides(*(array[chosen] for array in self))

    def following(self, nodes: int) -> Ints:
        """(sides,) the side of the same cell that starts where each ends."""
        keys = self.cells * nodes + self.starts
        order = np.argsort(keys)
        return order[np.searchsorted(keys[order], self.cells * nodes + self.ends)]


def merge(mesh: Mesh, parents: Ints, root_nodes: int, twins: Ints) -> tuple[Mesh, Ints]:
    """The mesh of the cells' `parents`, and the number in `mesh` of each node that it keeps.

    Args:
        parents: (cells,) sorted. Each must be a cell that `refine` has split, or one of `mesh`.
        root_nodes: so many of the first nodes are those of the unrefined mesh, and stay.
        twins: (n, 2) boundary edges that have to stay alike, as in `refine`.
    """
    owners = parents[mesh.corner_cell]
    lowest = np.full(len(mesh.edges), mesh.cells)
    np.minimum.at(lowest, mesh.corner_edge, owners)
    is_outline = np.zeros(len(mesh.edges), dtype=bool)
    is_outline[mesh.corner_edge[owners != lowest[mesh.corner_edge]]] = True
    is_outline[mesh.boundary_edges] = True
    corners = np.flatnonzero(is_outline[mesh.corner_edge])
    starts, ends = mesh.vertices[corners], mesh.vertices[mesh.next_corner[corners]]
    edges = mesh.corner_edge[corners]
    sides = _MergedSides(owners[corners], starts, ends, edges, mesh.side_bends(corners))
    twin_nodes = np.stack([mesh.edges[twins[:, 0]], mesh.edges[twins[:, 1], ::-1]]).reshape(2, -1)
    while True:
        fewer = _without_midpoints(mesh, sides, root_nodes, twin_nodes)
        if len(fewer.cells) >= len(sides.cells):
            break
        sides = fewer
    return _as_mesh(mesh, parents, sides.take(_ring_order(sides, len(mesh.points))))


def _without_midpoints(
    mesh: Mesh, sides: _MergedSides, root_nodes: int, twin_nodes: Ints
) -> _MergedSides:
    """Undo the latest halving of each edge at whose midpoint no other edge ends.

    A midpoint has a higher number than the ends of the edge that it halved.
    """
    count = len(mesh.points)
    pairs = np.unique(np.sort([sides.starts, sides.ends], axis=0).T @ np.array([count, 1]))
    lower, higher = np.divmod(pairs, count)
    is_spare = (np.bincount(higher, minlength=count) == 2) & (
        np.bincount(lower, minlength=count) == 0
    )
    is_spare[:root_nodes] = False
    following = sides.following(count)
    firsts = np.flatnonzero(is_spare[sides.ends])
    bends, fits = _whole_bends(mesh.points, sides.take(firsts), sides.take(following[firsts]))
    is_spare[sides.ends[firsts[~fits]]] = False
    is_spare[twin_nodes[:, ~is_spare[twin_nodes].all(axis=0)]] = False

    joined = is_spare[sides.ends[firsts]]
    firsts = firsts[joined]
    whole = sides._replace(ends=sides.ends.copy(), bends=sides.bends.copy())
    whole.ends[firsts] = sides.ends[following[firsts]]
    whole.bends[firsts] = bends[joined] * (mesh.curve_of[sides.edges[firsts], None, None] >= 0)
    return whole.take(~is_spare[sides.starts])


def _whole_bends(points: Floats, first: _MergedSides, second: _MergedSides) -> tuple[Floats, Bools]:
    """The bends of the sides whose halves are `first` and `second`, and whether the halves fit."""
    start = points[first.starts]
    middle, end = points[first.ends] - start, points[second.ends] - start
    halves = arcs_between(0 * middle, middle, first.bends), arcs_between(middle, end, second.bends)
    fractions = lobatto(first.bends.shape[1] + 1)[0]
    early = fractions <= 0.5
    whole = np.hstack(
        [
            arc_points(halves[0], 2 * fractions[early]),
            arc_points(halves[1], 2 * fractions[~early] - 1),
        ]
    )
    origins = np.zeros(len(start))
    gaps = [
        arc_parts(whole, origins + part / 2, origins + (part + 1) / 2) - halves[part]
        for part in range(2)
    ]
    allowed = _SAME_CURVE * np.hypot(*end.T) + 64 * np.spacing(np.abs(start).max(axis=1))
    return Curves.through(first.starts, whole).bends, np.abs(gaps).max(axis=(0, 2, 3)) <= allowed


def _ring_order(sides: _MergedSides, nodes: int) -> Ints:
    """The order that lists each cell's sides counter-clockwise."""
    following = sides.following(nodes)
    _, current, counts = np.unique(sides.cells, return_index=True, return_counts=True)
    offsets = offsets_of(counts)[:-1]
    order = np.empty(len(following), dtype=np.int64)
    for place in range(counts.max()):
        unfinished = place < counts
        order[offsets[unfinished] + place] = current[unfinished]
        current = following[current]
    return order


def _as_mesh(fine: Mesh, parents: Ints, sides: _MergedSides) -> tuple[Mesh, Ints]:
    nodes, vertices = np.unique(sides.starts, return_inverse=True)
    pairs = np.column_stack([vertices, np.searchsorted(nodes, sides.ends)])
    keys = np.sort(pairs, axis=1) @ np.array([len(nodes), 1])
    once = np.unique(keys, return_index=True)[1]
    pairs, edges = pairs[once], sides.edges[once]
    curved = fine.curve_of[edges] >= 0
    mesh = replace(
        fine,
        points=fine.points[nodes],
        offsets=offsets_of(np.bincount(sides.cells)),
        vertices=vertices,
        labels={
            name: pairs[np.isin(edges, fine.find_edges(ends))] for name, ends in fine.labels.items()
        },
        curves=Curves(pairs[curved], sides.bends[once[curved]]),
        regions={name: np.unique(parents[cells]) for name, cells in fine.regions.items()},
    )
    return mesh, nodes
