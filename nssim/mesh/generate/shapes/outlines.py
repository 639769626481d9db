"""The shapes that bound a domain, and the simple closed loop of pieces that each gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nssim.mesh.generate.cells.boundary import FINEST, Frame
from nssim.mesh.generate.plane import Points, as_pairs, as_points, cross, extent_of, format_point
from nssim.mesh.generate.shapes.pieces import Piece, lines, polygon_of
from nssim.support.arrays import Floats
from nssim.support.errors import InputError

Circle = tuple[float, float, float]
"""x, y, radius."""

LARGEST = 1e150
"""The largest coordinate allowed, so that its square is finite."""

_JOINT = 1e-4
"""A gap between two sides below this share of the loop's extent comes from rounded input."""

_JOINT_OF_SIDE = 0.01
"""Such a gap must also be below this share of the shortest side."""


@dataclass(frozen=True)
class Hole:
    """An obstacle: a `circle`, an (n, 2) `polygon` or a closed loop of `pieces`.

    Attributes:
        size: the cell width beside it.
        key: how messages name it, if not by its number.
    """

    name: str
    circle: Circle | None = None
    polygon: Floats | None = None
    size: float | None = None
    pieces: Sequence[Piece] | None = None
    key: str | None = None


def polygon_pieces(vertices: Any, names: Sequence[str] | str) -> list[Piece]:
    """The sides, from each vertex to the next, that have a length. One name may serve all."""
    try:
        pairs = np.array(vertices, dtype=float)
    except (TypeError, ValueError):
        pairs = np.empty(0)
    if pairs.shape[1:] != (2,) or len(pairs) < 3 or not (np.abs(pairs) < LARGEST).all():
        raise InputError("this is not a polygon. Give at least three finite points [x, y].")
    points = as_points(pairs)
    sides = np.flatnonzero(np.abs(np.roll(points, -1) - points) > 1e-13 * extent_of(points))
    if len(sides) < 3 or extent_of(points) < 1 / LARGEST:
        raise InputError("the polygon has no area. Give at least three distinct points.")
    if isinstance(names, str):
        names = [names] * len(points)
    if len(names) <= sides[-1]:
        raise InputError(f"{len(names)} names are too few. Give one for each side.")
    return lines([names[side] for side in sides.tolist()], points[np.append(sides, sides[0])])


def checked_circle(circle: Circle) -> tuple[complex, float]:
    """The centre and the radius."""
    if len(circle) != 3 or not (np.abs(circle) < LARGEST).all() or circle[2] < 1 / LARGEST:
        raise InputError(
            f"{list(circle)} is not a circle. Give finite [x, y, radius] with a positive radius."
        )
    return complex(*circle[:2]), float(circle[2])


def reversed_loop(pieces: Sequence[Piece]) -> list[Piece]:
    return [piece.reversed() for piece in pieces[::-1]]


def join_sides(sides: Sequence[Sequence[Piece]]) -> list[Piece]:
    """The closed loop of some runs of pieces, which may come in any order and direction."""
    ends = np.array([(side[0].start, side[-1].end) for side in sides], dtype=complex)
    extent = extent_of(np.append(ends, polygon_of([piece for side in sides for piece in side])))
    lengths = np.array([sum(piece.length for piece in side) for side in sides])
    allowed = min(_JOINT * extent, _JOINT_OF_SIDE * lengths.min())
    loop = list(sides[0])
    free = np.arange(len(sides)) > 0
    for _ in sides[1:]:
        gaps = np.where(free[:, None], np.abs(ends - loop[-1].end), np.inf)
        number, backwards = divmod(int(gaps.argmin()), 2)
        if gaps.min() > allowed:
            raise _open_outline_error(loop[-1], ends[number, backwards], sides[number][0].name)
        free[number] = False
        loop += reversed_loop(sides[number]) if backwards else sides[number]
    if abs(loop[-1].end - loop[0].start) > allowed:
        raise _open_outline_error(loop[-1], loop[0].start, loop[0].name)
    # A line keeps its ends, so that one along an axis stays exactly on it.
    joints = [
        before.end if before.path is None else after.start
        for before, after in zip([loop[-1], *loop[:-1]], loop, strict=True)
    ]
    return [
        piece.between(start, end)
        for piece, start, end in zip(loop, joints, [*joints[1:], joints[0]], strict=True)
    ]


def _open_outline_error(last: Piece, nearest: complex, name: str) -> InputError:
    return InputError(
        f"the outline is open: '{last.name}' ends at {format_point(last.end)}, and the nearest "
        f"free end, of '{name}', is {abs(nearest - last.end):.3g} away at {format_point(nearest)}. "
        "Make them meet."
    )


def self_crossing_point(shape: Any) -> complex:
    """Where a Shapely polygon is invalid or, if it is valid, comes nearest to itself."""
    import shapely

    if shape.is_valid:
        return complex(*shapely.minimum_clearance_line(shape).coords[0])
    x, y = shapely.is_valid_reason(shape).partition("[")[2].rstrip("]").split()
    return complex(float(x), float(y))


def orient_loop(pieces: Sequence[Piece], *, clockwise: bool) -> list[Piece]:
    """A closed loop in the sense asked for, after refusing one that is not simple."""
    import shapely

    points: Points = polygon_of(pieces)
    if not (np.abs(points) < LARGEST).all() or extent_of(points) < 1 / LARGEST:
        raise InputError("the outline is too large or too small to compute with. Use other units.")
    frame = Frame.around(points)
    local = frame.normalised(points)
    if len(local) < 3 or shapely.multipoints(as_pairs(local)).convex_hull.area < FINEST:
        raise InputError("the outline has no area. Give points that are not all on one line.")
    shape = shapely.polygons(as_pairs(local))
    if not shape.is_valid or shapely.minimum_clearance(shape) < FINEST:
        where = format_point(frame.actual(self_crossing_point(shape)))
        raise InputError(
            f"the outline crosses or touches itself near {where}. "
            "List its points in order along the boundary, each once."
        )
    is_clockwise = cross(local, np.roll(local, -1)).sum() < 0
    return list(pieces) if is_clockwise == clockwise else reversed_loop(pieces)
