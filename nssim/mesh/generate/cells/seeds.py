"""The first seeds: held ones along circles and at sharp corners, and free ones elsewhere."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from nssim.mesh.generate.cells.boundary import BoundaryPolygons
from nssim.mesh.generate.domain import FillArea
from nssim.mesh.generate.plane import Points, as_pairs, hilbert_order
from nssim.mesh.generate.shapes.pieces import CIRCLE_EDGES
from nssim.mesh.generate.sizes.cones import Cones
from nssim.mesh.generate.sizes.cover import Cover
from nssim.mesh.generate.sizes.shape_features import REENTRANT
from nssim.mesh.generate.sizes.size_field import SizeField
from nssim.support.arrays import Bools, Floats

_KNOTS_PER_CELL = 4
_FEWEST_IN_A_RING = 8
_FEWEST_FOR_TWO_RINGS = 16

_EVEN = 1.5
"""A circle gets rings if the width varies round it by less than this factor."""

_MOST_HELD = 0.6
"""The greatest share of all seeds that is held. More would leave too few to fill the rest."""

_REACH = 0.72
"""No free seed starts within this many widths of a held one."""


class HeldSeeds(NamedTuple):
    """Seeds that Lloyd's iteration does not move, with their cells' widths and wall distances."""

    points: Points
    widths: Floats
    depths: Floats

    def where(self, kept: Bools) -> "HeldSeeds":
        return HeldSeeds(*(part[kept] for part in self))


def ring_seeds(
    domain: FillArea, sizing: SizeField, layered: Collection[int]
) -> tuple[list[HeldSeeds], dict[int, int]]:
    """Staggered rings of seeds along circles, and the number of knots that suits each circle."""
    found, knots = [], {}
    for loop, (centre, radius) in domain.circles.items():
        widths = sizing(centre + radius * np.exp(2j * np.pi * np.arange(64) / 64))
        count = 4 * round((2 * np.pi * radius / widths).mean() / 4)
        if loop in layered or count < _FEWEST_IN_A_RING or widths.max() > _EVEN * widths.min():
            continue
        angle = 2 * np.pi / count
        into_fluid = 1 if loop else -1
        for row in range(2 if count >= _FEWEST_FOR_TWO_RINGS else 1):
            distance = np.full(count, radius * np.exp(into_fluid * (0.45 + 0.9 * row) * angle))
            points = centre + distance * np.exp(1j * angle * (np.arange(count) + (1 - row) / 2))
            found.append(HeldSeeds(points, distance * angle, np.abs(distance - radius)))
        piece = int(np.searchsorted(domain.contour.loop, loop))
        knots[piece] = count * max(_KNOTS_PER_CELL, -(-CIRCLE_EDGES // count))
    return found, knots


def _corner_pairs(boundary: BoundaryPolygons, sizing: SizeField) -> HeldSeeds:
    """Two seeds astride each re-entrant corner, whose common border leaves both cells convex."""
    following = boundary.following
    corners = boundary.points.copy()
    ahead = boundary.ends - boundary.points
    bend = -boundary.turns
    sharp = bend > REENTRANT
    widths = np.zeros(len(bend))
    widths[sharp] = sizing(corners[sharp])
    # The blunt tip of a thin obstacle counts as one corner.
    tip = np.flatnonzero(sharp & sharp[following] & (np.abs(ahead) < 0.6 * widths))
    tip = tip[~np.isin(boundary.previous[tip], tip)]
    corners[tip] += ahead[tip] / 2
    bend[tip] += bend[following[tip]]
    ahead[tip] = ahead[following[tip]]
    sharp[following[tip]] = False

    widths = widths[sharp]
    opening = np.pi + bend[sharp, None]
    turns = np.exp(1j * (opening / 2 + np.minimum(opening / 4, 1.2) * [-1, 1]))
    along_wall = 0.55 * widths * ahead[sharp] / np.abs(ahead[sharp])
    points = corners[sharp, None] + along_wall[:, None] * turns
    return HeldSeeds(points.ravel(), np.repeat(widths, 2), np.repeat(0.5 * widths, 2))


def held_seeds(
    boundary: BoundaryPolygons, sizing: SizeField, in_rings: list[HeldSeeds], cells: float
) -> HeldSeeds:
    """The seeds in rings and at corners for which there is room among so many `cells`."""
    pairs = _corner_pairs(boundary, sizing)
    pairs = pairs.where(np.full(len(pairs.points), len(pairs.points) <= cells / 4))
    held = HeldSeeds(*map(np.concatenate, zip(*in_rings, pairs, strict=True)))
    if not len(held.points):
        return held
    import shapely

    room = Cones(boundary.points, boundary.ends, 0.0, 1.0)(held.points)
    clear = room > np.minimum(0.8 * held.depths, 0.45 * held.widths)
    held = held.where(clear & boundary.contains(held.points))
    places = shapely.points(as_pairs(held.points))
    near = shapely.STRtree(places).query(places, "dwithin", 0.7 * held.widths)[0]
    apart = np.bincount(near, minlength=len(places)) == 1
    return held.where(apart & (apart.sum() <= _MOST_HELD * cells))


def free_seeds(
    boundary: BoundaryPolygons,
    cover: Cover,
    held: HeldSeeds,
    count: int,
    random: np.random.Generator,
) -> Points:
    """`count` points at equal steps of the number of cells along a space-filling curve."""
    centres = cover.centres
    shares = cover.cells
    if len(held.points):
        taken = Cones(held.points, held.points, -_REACH * held.widths, 1.0)(centres, 0.0) < 0
        shares = np.where(taken, 1e-9 * shares, shares)
    order = hilbert_order(centres)
    total = np.cumsum(shares[order])
    steps = (np.arange(count) + random.uniform(0.25, 0.75, count)) / max(count, 1)
    chosen = order[np.searchsorted(total, steps * total[-1])]
    within = (random.dirichlet([1, 1, 1], count) * cover.triangles[chosen]).sum(axis=1)
    return _move_inside(boundary, (centres[chosen] + within) / 2)


def _move_inside(boundary: BoundaryPolygons, points: Points) -> Points:
    """The points, with those outside the boundary reflected across its nearest side.

    Some lie outside because the cover follows a coarser polygon.
    """
    import shapely

    outside = np.flatnonzero(~boundary.contains(points))
    if len(outside):
        segment = boundary.tree.nearest(shapely.points(as_pairs(points[outside])))
        start, tangent = boundary.points[segment], boundary.tangents[segment]
        offset = (points[outside] - start) / tangent
        length = boundary.lengths[segment]
        feet = start + tangent * np.clip(offset.real, 0.01 * length, 0.99 * length)
        rays = 2j * tangent * np.maximum(np.abs(offset.imag), 1e-3 * length)
        points[outside] = feet + rays * np.minimum(boundary.first_hits(feet, rays)[0], 1) / 2
    return points
