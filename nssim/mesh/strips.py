"""Cutting cells, curved or not, into strips: surfaces ruled between two arcs."""

from typing import NamedTuple

import numpy as np

from nssim.mesh.convex_pieces import convex_pieces
from nssim.mesh.curves import (
    arc_parts,
    arc_points,
    arc_slopes,
    arcs_between,
    cross,
    parameters_at,
    turning_points,
)
from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Bools, Floats, Ints, ranges

_NARROW = 1e-12
"""Cuts that are closer than this share of the cell's width are one."""

_MOST_HALVINGS = 8
"""Each halving of a strip brings its rulings four times nearer to parallel."""


class Strips(NamedTuple):
    """Ruled surfaces that tile cells, ordered by cell.

    Attributes:
        cells: (strips,).
        rails: (strips, 2, degree + 1, 2) two arcs, relative to the cell's centroid. Straight lines
            join their points of equal parameter. The second lies to the left of the first.
    """

    cells: Ints
    rails: Floats

    def take(self, chosen: Ints | Bools) -> "Strips":
        return Strips(self.cells[chosen], self.rails[chosen])

    def points(self, along: Floats, across: Floats) -> Floats:
        """(strips, along, across, 2) positions relative to the centroids, given two parameters."""
        lower, upper = (arc_points(self.rails[:, side], along)[:, :, None] for side in range(2))
        return lower + across[:, None] * (upper - lower)

    def jacobians(self, along: Floats, across: Floats) -> Floats:
        """(strips, along, across) the determinants of the derivative of `points`."""
        rulings = arc_points(self.rails[:, 1] - self.rails[:, 0], along)
        lower, upper = (cross(arc_slopes(self.rails[:, side], along), rulings) for side in range(2))
        return lower[..., None] + across * (upper - lower)[..., None]


def straight_strips(mesh: Mesh) -> Strips:
    """The strips of the cells without a curved side. Their rails have degree 1."""
    cells, nodes = convex_pieces(mesh)
    straight = ~mesh.curved_cells[cells]
    cells, nodes = cells[straight], nodes[straight]
    corners = mesh.points[nodes[:, [0, 1, 3, 2]]] - mesh.centroids[cells, None]
    return Strips(cells, np.ascontiguousarray(corners).reshape(-1, 2, 2, 2))


def curved_strips(mesh: Mesh) -> Strips:
    """The strips of the cells with a curved side."""
    if not len(mesh.curves.ends):
        return Strips(np.empty(0, dtype=np.int64), np.empty((0, 2, 2, 2)))
    parts = [_curved_pieces(mesh)]
    remaining = mesh.curved_cells.copy()
    remaining[parts[0].cells] = False
    if remaining.any():
        parts += _slab_strips(mesh, np.flatnonzero(remaining))
    strips = _concatenate(parts)
    return strips.take(np.argsort(strips.cells, kind="stable"))


def _concatenate(parts: list[Strips]) -> Strips:
    return Strips(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def _has_positive_jacobian(strips: Strips) -> Bools:
    """Whether each strip has a positive Jacobian throughout, so that it lies inside its cell."""
    jacobians = strips.jacobians(np.linspace(0.002, 0.998, 25), np.arange(2.0))
    return jacobians.min(axis=(1, 2)) > 0


def _curved_pieces(mesh: Mesh) -> Strips:
    """The convex pieces of curved cells with the curves put back, for the cells that allow it.

    A piece can take curves on two opposite sides only.
    """
    cells, nodes = convex_pieces(mesh)
    nodes = nodes[mesh.curved_cells[cells]]
    cells = cells[mesh.curved_cells[cells]]
    following = np.roll(nodes, -1, axis=1)
    edges = mesh.find_edges(np.column_stack([nodes.ravel(), following.ravel()])).reshape(-1, 4)
    rows = np.where(edges >= 0, mesh.curve_of[edges], -1)
    bends = np.where((rows >= 0)[..., None, None], mesh.bends[rows], 0.0)
    forward = mesh.edges[edges, 0] == nodes
    bends = np.where(forward[..., None, None], bends, bends[:, :, ::-1])

    pieces = np.arange(len(cells))
    first = np.where((rows[:, ::2] >= 0).any(axis=1), 0, 1)
    lower, upper = (
        arcs_between(
            mesh.points[nodes[pieces, side]] - mesh.centroids[cells],
            mesh.points[following[pieces, side]] - mesh.centroids[cells],
            bends[pieces, side],
        )
        for side in (first, first + 2)
    )
    strips = Strips(cells, np.stack([lower, upper[:, ::-1]], axis=1))

    # The pieces tile a cell if they have its sides, and each other side is shared by two of them.
    sides = np.flatnonzero(mesh.curved_cells[mesh.corner_cell])
    owners = np.concatenate([cells.repeat(4), mesh.corner_cell[sides]])
    starts = np.concatenate([nodes.ravel(), mesh.vertices[mesh.next_corner[sides]]])
    ends = np.concatenate([following.ravel(), mesh.vertices[sides]])
    keys = np.column_stack([owners, np.minimum(starts, ends), np.maximum(starts, ends)])
    keys, pair = np.unique(keys, axis=0, return_inverse=True)
    unmatched = np.bincount(pair.ravel(), np.sign(ends - starts)) != 0

    adjacent = (rows[:, ::2] >= 0).any(axis=1) & (rows[:, 1::2] >= 0).any(axis=1)
    failed = np.concatenate([keys[unmatched, 0], cells[adjacent | ~_has_positive_jacobian(strips)]])
    return strips.take(~np.isin(cells, failed))


def _slab_strips(mesh: Mesh, cells: Ints) -> list[Strips]:
    """Strips between parallel cuts through every vertex, square to the cell's longest chord.

    That works for any cell: one that is not convex, or so thin that its chords cross.
    """
    corners = mesh.corners_of(cells)
    owners = mesh.corner_cell[corners]
    arcs = mesh.side_arcs(corners)
    chords = arcs[:, -1] - arcs[:, 0]
    lengths = np.hypot(*chords.T)
    longest = np.lexsort((lengths, owners))[np.cumsum(mesh.sides[cells]) - 1]
    cosine, sine = (chords[longest] / lengths[longest, None]).T
    rotations = np.zeros((mesh.cells, 2, 2))
    rotations[cells] = np.stack([cosine, -sine, sine, cosine], axis=1).reshape(-1, 2, 2)

    strips = _strips_between_cuts(*_monotone_arcs(owners, arcs @ rotations[owners]))
    parts = []
    for _ in range(_MOST_HALVINGS):
        upright = _has_positive_jacobian(strips)
        if upright.all():
            break
        parts.append(strips.take(upright))
        strips = _halve_strips(strips.take(~upright))
    return [
        Strips(part.cells, part.rails @ rotations[part.cells, None].swapaxes(2, 3))
        for part in (*parts, strips)
    ]


def _monotone_arcs(owners: Ints, arcs: Floats) -> tuple[Ints, Floats]:
    """The arcs, cut where their first coordinate turns back, and the cell of each part."""
    bent = np.flatnonzero(np.ptp(arcs[..., 0], axis=1) > _NARROW * np.ptp(arcs[..., 1], axis=1))
    turning, fractions = turning_points(arcs[bent], 0)
    rows = np.concatenate([np.arange(len(arcs)), bent[turning]])
    starts = np.concatenate([np.zeros(len(arcs)), fractions])
    order = np.lexsort((starts, rows))
    rows, starts = rows[order], starts[order]
    ends = np.where(np.roll(rows, -1) == rows, np.roll(starts, -1), 1.0)
    return owners[rows], arc_parts(arcs[rows], starts, ends)


def _strips_between_cuts(owners: Ints, arcs: Floats) -> Strips:
    """The strips of cells, given their boundaries as monotone arcs in order."""
    x = arcs[:, 0, 0]
    firsts = np.flatnonzero(np.diff(owners, prepend=-1))
    counts = np.diff(firsts, append=len(owners))
    widths = (np.maximum.reduceat(x, firsts) - np.minimum.reduceat(x, firsts)).repeat(counts)
    order = np.lexsort((x, owners))
    distinct = np.diff(x[order], prepend=0.0) > _NARROW * widths
    distinct[firsts] = True
    cuts = x[order][distinct]
    start_cut = np.empty(len(arcs), dtype=np.int64)
    start_cut[order] = np.cumsum(distinct) - 1
    end_cut = np.roll(start_cut, -1)
    end_cut[firsts + counts - 1] = start_cut[firsts]

    # The cell lies above an arc that runs to the right, and below one that runs to the left.
    floor = end_cut > start_cut
    arcs = np.where(floor[:, None, None], arcs, arcs[:, ::-1])
    left, right = np.minimum(start_cut, end_cut), np.maximum(start_cut, end_cut)
    rows = np.repeat(np.arange(len(arcs)), right - left)
    slabs = ranges(left, right - left)
    starts = np.where(slabs == left[rows], 0.0, parameters_at(arcs[rows], cuts[slabs]))
    ends = np.where(slabs + 1 == right[rows], 1.0, np.roll(starts, -1))
    parts = arc_parts(arcs[rows], starts, ends)
    order = np.lexsort((_at_middle(parts)[1], slabs))
    lower, upper = order[floor[rows[order]]], order[~floor[rows[order]]]
    return Strips(owners[rows[lower]], np.stack([parts[lower], parts[upper]], axis=1))


def _at_middle(arcs: Floats) -> tuple[Floats, Floats]:
    """The parameter and the second coordinate where the first is halfway."""
    fractions = parameters_at(arcs, (arcs[:, 0, 0] + arcs[:, -1, 0]) / 2)
    return fractions, arc_points(arcs, fractions[:, None])[:, 0, 1]


def _halve_strips(strips: Strips) -> Strips:
    arcs = strips.rails.reshape(-1, *strips.rails.shape[2:])
    middles = _at_middle(arcs)[0]
    halves = (
        arc_parts(arcs, np.zeros(len(arcs)), middles),
        arc_parts(arcs, middles, np.ones(len(arcs))),
    )
    return _concatenate([Strips(strips.cells, half.reshape(strips.rails.shape)) for half in halves])
