"""Giving the two sides of each periodic pair the same nodes."""

from dataclasses import replace

import numpy as np

from nssim.mesh.generate.cells.draft import CellDraft, Rim
from nssim.mesh.generate.plane import Points
from nssim.support.arrays import Bools, Floats, Ints

_SAME_NODE = 0.05
"""A node moves by up to this share of its shorter edge to meet one on the other side."""


def matched(draft: CellDraft) -> CellDraft:
    """Each side gets the nodes that only its twin has, as further vertices of its cells."""
    for one, other in draft.contour.twins:
        here = nodes_on(draft.rim, one)[2]
        there = 1 - nodes_on(draft.rim, other)[2][::-1]
        nearest = np.rint(np.interp(there, here, np.arange(len(here)))).astype(np.int64)
        steps = np.diff(there)
        allowed = _SAME_NODE * np.minimum(np.append(steps, 1), np.append(1, steps))
        there = np.where(np.abs(here[nearest] - there) <= allowed, here[nearest], there)
        both = np.union1d(here, there)
        piece = draft.contour.pieces[one]
        image = draft.contour.pieces[other]
        # Measured from the same end, a coordinate along a line agrees to the last bit.
        images = image.reversed().at(both)
        draft = _renoded(draft, one, both, piece.at(both), np.isin(both, here))
        draft = _renoded(draft, other, 1 - both[::-1], images[::-1], np.isin(both, there)[::-1])
    return draft


def nodes_on(rim: Rim, piece: int) -> tuple[Ints, Ints, Floats]:
    """In order along a piece: its rows of the rim, its nodes and their parameters."""
    rows = np.flatnonzero((rim.piece == piece) & rim.real)
    rows = rows[np.argsort(rim.spans[rows, 0])]
    return (
        rows,
        np.append(rim.ends[rows, 0], rim.ends[rows[-1], 1]),
        np.append(rim.spans[rows, 0], 1),
    )


def _renoded(
    draft: CellDraft, piece: int, parameters: Floats, points: Points, old: Bools
) -> CellDraft:
    """With nodes at `points` along a piece, of which those marked `old` are its present ones."""
    rows, present, _ = nodes_on(draft.rim, piece)
    corners = draft.corners_of(draft.rim.ends[rows])
    nodes = np.empty(len(points), dtype=np.int64)
    nodes[old] = present
    nodes[~old] = len(draft.points) + np.arange((~old).sum())
    after = corners[np.cumsum(old)[~old] - 1]
    gained = np.bincount(draft.corner_cell[after] + 1, minlength=len(draft.offsets))
    draft = draft.with_points(points[~old])
    draft.points[nodes] = points
    ends = draft.rim.ends.copy()
    ends[rows] = 0
    return replace(
        draft,
        node=np.insert(draft.node, after + 1, nodes[~old]),
        offsets=draft.offsets + np.cumsum(gained),
        rim=Rim.union([draft.rim._replace(ends=ends), Rim.along(nodes, piece, parameters)]),
    )
