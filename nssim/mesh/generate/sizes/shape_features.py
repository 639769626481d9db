"""The small cells that a domain's shape asks for, at bends, crowded vertices, gaps and corners."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nssim.mesh.generate.cells.boundary import BoundaryPolygons, Knots
from nssim.mesh.generate.domain import FillArea
from nssim.mesh.generate.plane import Points, as_pairs
from nssim.support.arrays import Bools, Floats, Ints

Width = Callable[[Points], Floats]
"""Maps points to the cell width at each, both normalised."""

CELLS_PER_TURN = 12
"""The number of cells round a circle, or per full turn of any bend."""

REENTRANT = np.radians(40)
"""The least turn of a corner that juts into the fluid and counts as sharp."""

_SIDES_PER_CELL = 8
"""The number of sides of a finely sampled polygon that one cell may span."""

_CELLS_ACROSS_A_GAP = 1.5

_DETOUR = 6
"""Two walls form a gap if the way between them along the boundary is this many times as long.

Otherwise they form a corner or a shallow dent.
"""

_LONGEST_RAY = 64
"""The longest ray, in lengths of its segment. A wall sampled so finely has small cells anyway."""

_CORNER_RAYS = 9
_MOST_CORNERS_PER_CELL = 4


class Sources(NamedTuple):
    """Segments or points, each with a cell width. The size field grows away from them."""

    starts: Points
    ends: Points
    widths: Floats

    @classmethod
    def at(cls, points: Points, widths: Floats) -> "Sources":
        return cls(points, points, widths)

    @classmethod
    def union(cls, *parts: "Sources") -> "Sources":
        nothing = cls.at(np.empty(0, dtype=complex), np.empty(0))
        return cls(*map(np.concatenate, zip(nothing, *parts, strict=True)))


def curved_walls(boundary: BoundaryPolygons, domain: FillArea) -> Sources:
    """Sources that resolve the bends of curves. Circular holes have a size already."""
    round_holes = [loop for loop in domain.circles if loop]
    bent = ~boundary.fixed & (boundary.turns != 0) & ~np.isin(boundary.loop, round_holes)
    lengths = (boundary.lengths + boundary.lengths[boundary.previous])[bent] / 2
    radii = lengths / np.abs(boundary.turns[bent])
    return Sources.at(boundary.points[bent], 2 * np.pi / CELLS_PER_TURN * radii)


def crowded_vertices(boundary: BoundaryPolygons) -> Sources:
    """Sources where so many short pieces follow each other that a cell would get too many sides."""
    contour = boundary.contour
    lengths = np.bincount(boundary.piece, boundary.lengths)
    previous = np.argsort(contour.following)
    ahead, behind = np.arange(len(lengths)), previous
    spanned = np.zeros(len(lengths))
    for _ in range(_SIDES_PER_CELL // 2):
        spanned += lengths[ahead] + lengths[behind]
        ahead, behind = contour.following[ahead], previous[behind]
    many = np.bincount(contour.loop)[contour.loop] > 2 * _SIDES_PER_CELL
    return Sources.at(boundary.points[boundary.spans[:, 0] == 0][many], spanned[many])


def sharp_corners(boundary: BoundaryPolygons, width: Width) -> Sources:
    """Sources at re-entrant corners, except along a rough wall.

    They ask for a third of the width at a right angle, and a fifth at a cusp.
    """
    sharp = boundary.turns < -REENTRANT
    points = boundary.points[sharp]
    if not len(points):
        return Sources.union()
    from scipy.spatial import KDTree

    widths = width(points)
    pairs = as_pairs(points)
    distances, nearest = KDTree(pairs).query(pairs, k=_MOST_CORNERS_PER_CELL + 1)
    near = distances < widths[:, None] / 2
    # The two corners of a blunt trailing edge act as one.
    turns = (np.append(-boundary.turns[sharp], 0)[nearest] * near).sum(axis=1)
    finer = widths / (1 + 4 * np.minimum(turns / np.pi, 1))
    alone = distances[:, -1] > widths
    return Sources.at(points[alone], finer[alone])


def narrow_gaps(boundary: BoundaryPolygons, domain: FillArea, width: Width) -> Sources:
    """Sources across each narrow gap, found by rays from the walls and from sharp corners."""
    is_convex = boundary.turns[boundary.loop == 0].min() > -1e-6
    if is_convex and boundary.loop[-1] == 0:
        return Sources.union()
    finest = domain.finest_in_gaps(boundary)[boundary.piece]

    def across(segment: Ints, origins: Points, rays: Points) -> Sources:
        shares, met = boundary.first_hits(origins, rays)
        ends = origins + np.minimum(shares, 1) * rays
        gaps = np.abs(ends - origins)
        loop = boundary.loop[segment]
        along = np.abs(
            _distance_along_loop(boundary, met, ends)
            - _distance_along_loop(boundary, segment, origins)
        )
        along = np.minimum(along, boundary.perimeters[loop] - along)
        apart = (along > _DETOUR * gaps) & ~(is_convex & (loop == 0))
        found = (met >= 0) & (apart | (boundary.loop[met] != loop))
        widths = np.maximum(gaps / _CELLS_ACROSS_A_GAP, np.minimum(finest[segment], finest[met]))
        return Sources(origins, ends, np.where(found, widths, np.inf))

    found = [across(*_corner_rays(boundary, width))]
    segment = np.arange(len(boundary.points))
    starts, ends = boundary.points, boundary.ends
    while len(segment):
        middles = (starts + ends) / 2
        widths = width(middles)
        reach = np.minimum(_CELLS_ACROSS_A_GAP * widths, _LONGEST_RAY * boundary.lengths[segment])
        found.append(across(segment, middles, 1j * boundary.tangents[segment] * reach))
        steps = np.maximum(np.minimum(widths, found[-1].widths), finest[segment])
        long = np.abs(ends - starts) > steps
        segment = np.tile(segment[long], 2)
        starts, ends = np.append(starts[long], middles[long]), np.append(middles[long], ends[long])
    return Sources.union(*found)


def _distance_along_loop(boundary: BoundaryPolygons, segment: Ints, points: Points) -> Floats:
    return boundary.distances[segment] + np.abs(points - boundary.points[segment])


def _corner_rays(boundary: BoundaryPolygons, width: Width) -> tuple[Ints, Points, Points]:
    """A fan from each corner that juts out, and a ray to each of the nearest such corners."""
    corners = np.flatnonzero(boundary.fixed & (boundary.turns < -REENTRANT / 4))
    points, turns = boundary.points[corners], boundary.turns[corners, None]
    normals = 1j * boundary.tangents[corners, None]
    angles = -turns * np.linspace(0, 1, _CORNER_RAYS)
    if len(corners) > 1:
        from scipy.spatial import KDTree

        pairs = as_pairs(points)
        nearest = KDTree(pairs).query(pairs, k=min(4, len(corners)))[1][:, 1:]
        towards = np.angle((points[nearest] - points[:, None]) / normals)
        angles = np.column_stack([angles, np.clip(towards, 0, -turns)])
    rays = normals * np.exp(1j * angles) * _CELLS_ACROSS_A_GAP * width(points)[:, None]
    return corners.repeat(angles.shape[1]), points.repeat(angles.shape[1]), rays.ravel()


def periodic_images(domain: FillArea, width: Width) -> Sources:
    """Sources that give each periodic side the cell width at its image."""
    twin = domain.contour.twin
    knots = subdivide_knots(domain, Knots.of(domain.contour), twin >= 0, width)
    piece, parameter = (column[twin[knots.piece] >= 0] for column in knots[:2])
    images = domain.local.at(twin[piece], 1 - parameter)
    return Sources.at(images, width(domain.local.at(piece, parameter)))


def subdivide_knots(domain: FillArea, knots: Knots, pieces: Bools, spacing: Width) -> Knots:
    """The knots with their steps halved, on the marked `pieces`, until none exceeds `spacing`.

    Periodic sides get the same knots.
    """
    contour, twin = domain.local, domain.contour.twin
    fresh = pieces[knots.piece]
    while fresh.any():
        piece, spans = knots.piece[fresh], knots.spans[fresh]
        middles = spans.mean(axis=1)
        allowed = spacing(contour.at(piece, middles))
        paired = twin[piece] >= 0
        at_images = spacing(contour.at(twin[piece[paired]], 1 - middles[paired]))
        allowed[paired] = np.minimum(allowed[paired], at_images)
        lengths = (spans[:, 1] - spans[:, 0]) * contour.lengths[piece]
        fresh[fresh] = lengths > np.maximum(allowed, domain.frame.noise)
        knots = knots.halved(fresh)
        fresh = np.repeat(fresh, np.where(fresh, 2, 1))
    return knots
