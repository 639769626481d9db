"""Tracing a curved outline so finely that its polygon stays clear of the holes beside it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nssim.mesh.generate.cells.boundary import Frame
from nssim.mesh.generate.plane import Points, segment_shapes
from nssim.mesh.generate.shapes.pieces import Piece
from nssim.support.arrays import Floats

_BULGES_PER_GAP = 4.0
"""A chord lies at least this many times as far from any hole as from its own curve."""

_LEAST_BULGE = 1e-7
"""A chord within this share of the domain's extent of its curve is not halved again."""


def trace_near_holes(
    outline: Sequence[Piece], frame: Frame, cores: Points, margins: Floats
) -> list[Piece]:
    """The pieces with more knots where a hole is close.

    Each hole is a Shapely shape of `cores`, grown by its margin, in normalised coordinates.
    """
    import shapely

    if not len(cores) or all(piece.path is None for piece in outline):
        return list(outline)
    tree = shapely.STRtree(cores)

    def with_more_knots(piece: Piece) -> Piece:
        knots = piece.knots
        while piece.path is not None:
            middles = (knots[:-1] + knots[1:]) / 2
            points = frame.normalised(piece.at(knots))
            chords = segment_shapes(points[:-1], points[1:])
            offsets = frame.normalised(piece.at(middles)) - points[:-1]
            bulges = np.abs((offsets * np.exp(-1j * np.angle(np.diff(points)))).imag)
            room = _BULGES_PER_GAP * bulges
            near, hole = tree.query(chords, "dwithin", room + margins.max())
            close = shapely.distance(chords[near], cores[hole]) - margins[hole] < room[near]
            halved = near[close & (bulges[near] > _LEAST_BULGE)]
            if not len(halved):
                break
            knots = np.union1d(knots, middles[halved])
        return replace(piece, knots=knots)

    return [with_more_knots(piece) for piece in outline]
