"""Where the cells start: seeds held round circles and at re-entrant corners, and free ones elsewhere."""

from typing import NamedTuple

import numpy as np

from nssim.mesh.generate.cones import Cones
from nssim.mesh.generate.domain import CIRCLE_EDGES, CIRCLE_REACH, Boundary, Domain
from nssim.mesh.generate.plane import Points, curve_order
from nssim.mesh.generate.sizing import Cover, Sizing
from nssim.support.arrays import Floats

_EDGES_A_CELL = 4
_REENTRANT = np.radians(40)


class Held(NamedTuple):
    """Seeds that do not move, the width of their cells, and their distance from their own boundary."""

    points: Points
    widths: Floats
    depths: Floats


def _rings(centre: complex, radius: float, sizing: Sizing) -> tuple[int, list[Held]]:
    """The number of edges on a circle, and staggered rings of seeds if the width is even round it."""
    widths = sizing(centre + CIRCLE_REACH * radius * np.exp(2j * np.pi * np.arange(64) / 64))
    fitting = 2 * np.pi * radius / widths
    count = 4 * round(fitting.mean() / 4)
    if count < 8 or widths.max() > 1.5 * widths.min():
        return max(CIRCLE_EDGES, _EDGES_A_CELL * count, 4 * round(fitting.max() / 2)), []
    angle, rings = 2 * np.pi / count, []
    for row in range(2 if count >= 16 else 1):
        distance = np.full(count, radius * np.exp((0.45 + 0.9 * row) * angle))
        points = centre + distance * np.exp(1j * angle * (np.arange(count) + (1 - row) / 2))
        rings.append(Held(points, distance * angle, distance - radius))
    return count * max(_EDGES_A_CELL, -(-CIRCLE_EDGES // count)), rings


def _corner_pairs(boundary: Boundary, sizing: Sizing) -> Held:
    """Two seeds astride each re-entrant corner, whose common border leaves both cells convex."""
    following, ahead = boundary.following, boundary.ends - boundary.points
    previous = np.argsort(following)
    bend = np.angle(ahead[previous] / ahead)
    sharp = bend > _REENTRANT
    corners, widths = boundary.points.copy(), np.zeros(len(bend))
    widths[sharp] = sizing(corners[sharp])
    # The blunt tip of a thin obstacle counts as one corner.
    tip = np.flatnonzero(sharp & sharp[following] & (np.abs(ahead) < 0.6 * widths))
    tip = tip[~np.isin(previous[tip], tip)]
    corners[tip] += ahead[tip] / 2
    bend[tip] += bend[following[tip]]
    ahead[tip] = ahead[following[tip]]
    sharp[following[tip]] = False
    corners, ahead, opening, widths = (
        corners[sharp],
        ahead[sharp],
        np.pi + bend[sharp],
        widths[sharp],
    )
    turns = np.exp(1j * (opening[:, None] / 2 + np.minimum(opening / 4, 1.2)[:, None] * [-1, 1]))
    points = corners[:, None] + (0.55 * widths * ahead / np.abs(ahead))[:, None] * turns
    return Held(points.ravel(), np.repeat(widths, 2), np.repeat(0.5 * widths, 2))


def held_seeds(domain: Domain, sizing: Sizing) -> tuple[Boundary, Held]:
    """The final boundary, and those of the held seeds for which there is room."""
    edges, groups = {}, []
    for loop, (centre, radius) in domain.circles.items():
        edges[loop], rings = _rings(centre, radius, sizing)
        groups += rings
    boundary = domain.boundary(edges)
    pairs = _corner_pairs(boundary, sizing)
    if len(pairs.points) <= sizing.cells / 4:
        groups.append(pairs)
    held = Held(
        *map(np.concatenate, zip(*groups, Held(*(part[:0] for part in pairs)), strict=True))
    )
    if len(held.points):
        from scipy.spatial import KDTree

        room = Cones(boundary.points, boundary.ends, 0.0, 1.0)(held.points)
        keep = boundary.contains(held.points) & (
            room > np.minimum(0.8 * held.depths, 0.45 * held.widths)
        )
        held = Held(*(part[keep] for part in held))
        positions = held.points.view(float).reshape(-1, 2)
        keep = KDTree(positions).query(positions, k=2)[0][:, 1] > 0.7 * held.widths
        held = Held(*(part[keep & (keep.sum() <= 0.6 * sizing.cells)] for part in held))
    return boundary, held


def free_seeds(
    domain: Domain, cover: Cover, held: Held, count: int, random: np.random.Generator
) -> Points:
    """`count` points at equal steps of the number of cells along a space-filling curve."""
    centres, shares = cover.centres, cover.cells
    if len(held.points):
        taken = Cones(held.points, held.points, -0.72 * held.widths, 1.0)(centres, 0.0) < 0
        shares = np.where(taken, 1e-9 * shares, shares)
    order = curve_order(centres)
    total = np.cumsum(shares[order])
    steps = (np.arange(count) + random.uniform(0.25, 0.75, count)) / max(count, 1)
    chosen = order[np.searchsorted(total, steps * total[-1])]
    within = (random.dirichlet([1, 1, 1], count) * cover.triangles[chosen]).sum(axis=1)
    points = (centres[chosen] + within) / 2
    for (
        centre,
        radius,
    ) in domain.circles.values():  # The cover follows a coarser polygon than the mesh.
        close = np.abs(points - centre) < CIRCLE_REACH * radius
        points[close] = centre + CIRCLE_REACH * radius * np.exp(
            1j * np.angle(points[close] - centre)
        )
    return points
