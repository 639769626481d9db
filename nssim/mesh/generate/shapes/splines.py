"""The closed curve through a list of points: cubic splines from corner to corner."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np

from nssim.mesh.generate.plane import Points, as_pairs, extent_of, segment_shapes
from nssim.mesh.generate.shapes.formula_curves import (
    SAME_POINT,
    sample_curve,
    smooth_piece,
    turns_along,
)
from nssim.mesh.generate.shapes.outlines import self_crossing_point
from nssim.mesh.generate.shapes.pieces import Piece, polygon_of
from nssim.support.arrays import Bools, Floats
from nssim.support.errors import InputError

_SLOWING = 0.75
"""A spline's parameter is the length of the chords, stretched by this for each radian of turn.

On coarsely tabulated four-digit airfoils it leaves a half to a ninth of the plain length's error.
"""

_BASE_CONTRAST = 3
"""The factor by which a base stands out from its neighbours, in length or in turn."""

_CHECKS_PER_KNOT = 16
"""The number of points between two knots at which a spline is checked for crossing itself."""


def _corners(points: Points) -> Bools:
    """The vertices of a closed polygon at which it turns too abruptly to stand for a curve.

    The nose of a thin airfoil of 35 points turns by 110 degrees and is smooth, so the test
    compares each turn with its neighbours.
    """
    turns = np.degrees(turns_along(np.concatenate([points[-1:], points, points[:1]])))
    lesser, greater = np.sort([np.roll(turns, 1), np.roll(turns, -1)], axis=0)
    pointed = turns > 125
    blunt_end = (turns > 75) & (greater > 75)
    ends_a_stretch = (turns > 30) & (turns > 8 * lesser)
    kinked = (turns > 5) & (turns > 8 * greater)
    corners = pointed | blunt_end | ends_a_stretch | kinked
    corners[[0, -1]] |= _ends_at_a_base(points, turns)
    return corners


def _ends_at_a_base(points: Points, turns: Floats) -> bool:
    """Whether the way from the last point to the first is the base of an open trailing edge.

    A base lies across the rear of the shape. Unlike one more step along a round end, it is much
    longer than the steps beside it, or the polygon turns much more at its ends than next to them.
    """
    base = points[0] - points[-1]
    is_across = abs(base.real) < abs(base.imag) / 2
    is_at_rear = points[0].real > (points.real.min() + points.real.max()) / 2
    is_long = (abs(base) > _BASE_CONTRAST * np.abs(points[[1, -2]] - points[[0, -1]])).all()
    is_abrupt = (turns[[0, -1]] > _BASE_CONTRAST * turns[[1, -2]]).all()
    return bool(is_across and is_at_rear and (is_long or is_abrupt))


def _subdivide(values: Floats, parts: int) -> Floats:
    """Rising values, with each interval cut into equal parts."""
    inner = values[:-1, None] + np.diff(values)[:, None] * np.arange(parts) / parts
    return np.append(inner.ravel(), values[-1])


def _spline(name: str, points: Points, ends: str) -> Piece:
    """The cubic spline through the points, with SciPy's condition for its `ends`."""
    from scipy.interpolate import CubicSpline

    if len(points) == 2:
        return Piece(name, *points)
    if ends == "periodic":
        turns = turns_along(np.concatenate([points[-2:-1], points, points[1:2]]))
    else:
        turns = np.pad(turns_along(points), 1)
    turns = np.minimum(turns, np.pi / 2)
    steps = np.abs(np.diff(points)) * (1 + _SLOWING * (turns[:-1] + turns[1:]))
    s = np.append(0, np.cumsum(steps))
    s /= s[-1]
    spline = CubicSpline(s, points - points[0], bc_type=ends)

    def function(s: Floats) -> Points:
        return points[0] + spline(s)

    first = _subdivide(s, 4)
    return smooth_piece(name, function, *sample_curve(function, first)).between(
        points[0], points[-1]
    )


def _self_crossing(pieces: list[Piece]) -> complex | None:
    """A point where a loop, or the polygon that traces it, crosses itself; or None."""
    import shapely

    finer = [replace(piece, knots=_subdivide(piece.knots, _CHECKS_PER_KNOT)) for piece in pieces]
    shapes = (shapely.polygons(as_pairs(polygon_of(loop))) for loop in (pieces, finer))
    return next((self_crossing_point(shape) for shape in shapes if not shape.is_valid), None)


def spline_pieces(name: str, points: Points) -> list[Piece]:
    """The closed curve through the points, which is smooth except where they show a corner.

    Where a thin shape's spline would cross itself though its polygon does not, it is straight.
    """
    import shapely

    extent = extent_of(points)
    points = points[np.abs(np.roll(points, -1) - points) > SAME_POINT * extent]
    if len(points) < 3:
        raise InputError("has fewer than three distinct points. List points all round the shape.")
    twice = np.tile(points, 2)

    @cache
    def spline_between(first: int, last: int) -> Piece:
        return _spline(name, twice[first : last + 1], "not-a-knot")

    def pieces_between(corners: Bools) -> list[Piece]:
        cuts = np.flatnonzero(corners).tolist()
        if not cuts:
            return [_spline(name, twice[: len(points) + 1], "periodic")]
        return [spline_between(*ends) for ends in pairwise([*cuts, cuts[0] + len(points)])]

    corners = _corners(points)
    pieces = pieces_between(corners)
    if not shapely.polygons(as_pairs(points)).is_valid:
        return pieces
    steps = segment_shapes(points, np.roll(points, -1))
    while (place := _self_crossing(pieces)) is not None:
        distances = shapely.distance(steps, shapely.points(place.real, place.imag))
        is_straight = corners & np.roll(corners, -1)
        step = np.where(is_straight, np.inf, distances).argmin()
        corners[[step, (step + 1) % len(points)]] = True
        pieces = pieces_between(corners)
    return pieces
