"""Turns cells that follow the polygons of a boundary into a mesh that follows its curves."""

from typing import NamedTuple

import numpy as np

from nssim.mesh.folds import folded_cells, straighten_folded_edges
from nssim.mesh.generate.cells.clipped_cells import Faces
from nssim.mesh.generate.cells.diagram import DegenerateCells
from nssim.mesh.generate.cells.draft import BoundaryEdges, CellDraft
from nssim.mesh.generate.cells.periodic_nodes import match_periodic_nodes
from nssim.mesh.generate.plane import successors
from nssim.mesh.generate.wall_layers.columns import with_columns
from nssim.mesh.generate.wall_layers.fronts import Front
from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Bools, Floats, Ints, offsets_of

_WIDEST_ARC = np.radians(46)
"""The most by which one edge turns: an eighth of a circle, and a margin."""


class FinishedMesh(NamedTuple):
    """A mesh, and the draft of which it was made."""

    mesh: Mesh
    draft: CellDraft


def finish_mesh(faces: Faces, front: Front) -> FinishedMesh:
    """The mesh with one edge a cell along each curve, and more where a cell needs them.

    Raises:
        DegenerateCells: if a cell is spoilt even with all the vertices of the polygons.
    """
    outer = np.unique(faces.node[faces.segment[faces.node] >= 0])
    kept = _needed_nodes(faces, front, outer)
    while True:
        draft, layer, heights = _make_draft(faces, front, outer, kept)
        beside = draft.corner_cell[draft.corners_of(draft.boundary_edges.ends)]
        draft, rows_below = with_columns(draft, front.layers, layer, heights)
        draft = match_periodic_nodes(draft)
        faulty = draft.invalid_cells()
        mesh = None
        if not faulty.any():
            mesh, order = draft.to_mesh()
            faulty[order[folded_cells(mesh, np.flatnonzero(mesh.curved_cells))]] = True
            if not faulty.any():
                return FinishedMesh(mesh, draft)
        blamed = faulty[beside]
        blamed[rows_below[faulty[len(faces.areas) :]]] = True
        starts = np.flatnonzero(kept)
        stops = np.append(starts[1:], len(kept))
        middles = ((starts + stops) // 2)[blamed & (stops > starts + 1)]
        if len(middles):
            kept[middles] = True
        elif mesh is None:
            raise DegenerateCells
        else:
            return FinishedMesh(straighten_folded_edges(mesh), draft)


def _needed_nodes(faces: Faces, front: Front, outer: Ints) -> Bools:
    """Marks the boundary nodes to keep: corners, borders of cells, and ends of wide arcs."""
    boundary = front.boundary
    segment = faces.segment[outer]
    shared = np.bincount(faces.node)[outer] > 1
    kept = shared | boundary.fixed[segment] | (faces.fraction[outer] >= 0)
    run = np.cumsum(kept) - 1
    turns = np.where(kept, 0, np.abs(front.turns[segment]))
    total = np.bincount(run, turns)
    arcs = np.ceil(total / _WIDEST_ARC)
    turned = np.cumsum(turns) - turns / 2 - (np.cumsum(total) - total)[run]
    arc = np.floor(turned * (arcs / np.maximum(total, _WIDEST_ARC))[run] - 1e-6).clip(0)
    return kept | (np.diff(arc, prepend=0) > 0)


def _make_draft(
    faces: Faces, front: Front, outer: Ints, kept: Bools
) -> tuple[CellDraft, Ints, Floats]:
    """The draft with the `kept` boundary nodes, and the layer and its thickness at each of them."""
    boundary = front.boundary
    tails = outer[kept]
    segment = faces.segment[tails]
    ahead = boundary.following[segment]
    fraction = np.maximum(faces.fraction[tails], 0)
    following = successors(boundary.loop[segment])
    piece = boundary.piece[segment]
    layer = front.layer[segment]

    low, high = boundary.spans[segment].T
    starts = low + fraction * (high - low)
    arrivals = np.where(fraction > 0, starts, boundary.spans[boundary.previous[segment], 1])
    edges = BoundaryEdges(
        np.column_stack([tails, tails[following]]),
        piece,
        np.column_stack([starts, arrivals[following]]),
    )

    points = boundary.frame.actual(faces.points)
    actual = boundary.actual
    points[tails] = actual[segment] + fraction * (actual[ahead] - actual[segment])
    on_curves = (fraction > 0) & boundary.contour.curved[piece] & (layer < 0)
    points[tails[on_curves]] = boundary.contour.at(piece[on_curves], starts[on_curves])

    stays = ~np.isin(faces.node, outer[~kept])
    offsets = offsets_of(np.bincount(faces.face[stays]))
    draft = CellDraft(
        boundary.frame, boundary.contour, points, faces.points, faces.node[stays], offsets, edges
    )
    heights = front.heights[segment] + fraction * (front.heights[ahead] - front.heights[segment])
    return draft, layer, np.where((layer >= 0) | (fraction == 0), heights, 0)
