"""Giving the two sides of each periodic pair the same nodes."""

from dataclasses import replace

import numpy as np

from nssim.mesh.generate.cells.draft import BoundaryEdges, CellDraft
from nssim.mesh.generate.plane import Points
from nssim.support.arrays import Bools, Floats, Ints

_SAME_NODE = 0.05
"""A node moves by up to this share of its shorter edge to meet one on the other side."""


def match_periodic_nodes(draft: CellDraft) -> CellDraft:
    """The draft in which each periodic side also has the nodes of its twin, as further vertices."""
    for one, other in draft.contour.twins:
        here = nodes_on(draft.boundary_edges, one)[2]
        there = 1 - nodes_on(draft.boundary_edges, other)[2][::-1]
        nearest = np.rint(np.interp(there, here, np.arange(len(here)))).astype(np.int64)
        steps = np.diff(there)
        allowed = _SAME_NODE * np.minimum(np.append(steps, 1), np.append(1, steps))
        there = np.where(np.abs(here[nearest] - there) <= allowed, here[nearest], there)
        both = np.union1d(here, there)
        piece = draft.contour.pieces[one]
        image = draft.contour.pieces[other]
        # Measured from the same end, a coordinate along a line agrees to the last bit.
        images = image.reversed().at(both)
        draft = _with_nodes(draft, one, both, piece.at(both), np.isin(both, here))
        draft = _with_nodes(draft, other, 1 - both[::-1], images[::-1], np.isin(both, there)[::-1])
    return draft


def nodes_on(edges: BoundaryEdges, piece: int) -> tuple[Ints, Ints, Floats]:
    """A piece's rows of `edges`, its nodes and their parameters, in order along it."""
    rows = np.flatnonzero((edges.piece == piece) & edges.is_edge)
    rows = rows[np.argsort(edges.spans[rows, 0])]
    return (
        rows,
        np.append(edges.ends[rows, 0], edges.ends[rows[-1], 1]),
        np.append(edges.spans[rows, 0], 1),
    )


def _with_nodes(
    draft: CellDraft, piece: int, parameters: Floats, points: Points, old: Bools
) -> CellDraft:
    """The draft with nodes at `points` along a piece. `old` marks the nodes that it has already."""
    rows, present, _ = nodes_on(draft.boundary_edges, piece)
    corners = draft.corners_of(draft.boundary_edges.ends[rows])
    nodes = np.empty(len(points), dtype=np.int64)
    nodes[old] = present
    nodes[~old] = len(draft.points) + np.arange((~old).sum())
    after = corners[np.cumsum(old)[~old] - 1]
    gained = np.bincount(draft.corner_cell[after] + 1, minlength=len(draft.offsets))
    draft = draft.with_points(points[~old])
    draft.points[nodes] = points
    ends = draft.boundary_edges.ends.copy()
    ends[rows] = 0
    return replace(
        draft,
        node=np.insert(draft.node, after + 1, nodes[~old]),
        offsets=draft.offsets + np.cumsum(gained),
        boundary_edges=BoundaryEdges.union(
            [
                draft.boundary_edges._replace(ends=ends),
                BoundaryEdges.along(nodes, piece, parameters),
            ]
        ),
    )
