"""Seeds held in the wedges that the outlines of regions make, where free ones would fare badly.

Too few would start in a slender wedge, and Lloyd's iteration would drive them into its tip.
"""

import numpy as np

from nssim.mesh.generate.cells.boundary import BoundaryPolygons
from nssim.mesh.generate.cells.seeds import HeldSeeds
from nssim.mesh.generate.plane import Points
from nssim.mesh.generate.sizes.shape_features import Width
from nssim.support.arrays import Floats

_SHARP = np.radians(70)
"""A corner whose sides enclose less than this is the tip of a wedge."""

_OPEN = 0.8
"""A row ends where its wedge is this many cells wide."""

_LONGEST_ROW = 0.2
"""The longest row, as a share of its loop's perimeter. It lines two walls, as may another row."""

_APART = 0.6
"""Of two seeds that are closer than this many widths, the one farther from its tip goes."""


def wedge_seeds(boundary: BoundaryPolygons, width: Width, most: int) -> HeldSeeds:
    """A row of seeds from each tip along the middle of its wedge; at `most` so many in all."""
    found = []
    for tip in np.flatnonzero(boundary.turns > np.pi - _SHARP).tolist():
        longest = _LONGEST_ROW * boundary.perimeters[boundary.loop[tip]]
        reached = min(float(width(boundary.points[[tip]])[0]), longest) / 2
        for place in range(most):
            walls = _points_along(boundary, tip, np.array([reached, -reached]))
            middle = walls.mean(keepdims=True)
            step, gap = float(width(middle)[0]), abs(walls[0] - walls[1])
            if not boundary.contains(middle)[0] or (place and gap > _OPEN * step):
                break
            found.append((place, middle[0], step, gap / 2))
            if (reached := reached + step) > longest:
                break
    points, widths, depths = np.empty(0, dtype=complex), [], []
    for _, point, step, depth in sorted(found, key=lambda seed: seed[0]):
        if len(points) < most and (np.abs(points - point) > _APART * step).all():
            points = np.append(points, point)
            widths.append(step)
            depths.append(depth)
    return HeldSeeds(points, np.array(widths), np.array(depths))


def _points_along(boundary: BoundaryPolygons, vertex: int, distances: Floats) -> Points:
    """The points at these distances round the loop from a vertex."""
    loop = boundary.loop[vertex]
    members = boundary.loop == loop
    return np.interp(  # type: ignore[no-any-return]
        boundary.distances[vertex] + distances,
        boundary.distances[members],
        boundary.points[members],
        period=boundary.perimeters[loop],
    )


def with_wedge_seeds(held: HeldSeeds, in_wedges: HeldSeeds, most: int) -> HeldSeeds:
    """The seeds in wedges, then the `held` seeds that keep clear of them; at `most` so many."""
    distances = np.abs(held.points[:, None] - in_wedges.points).min(axis=1, initial=np.inf)
    others = held.where(distances > _APART * held.widths)
    return HeldSeeds(
        *(np.concatenate(parts)[:most] for parts in zip(in_wedges, others, strict=True))
    )
