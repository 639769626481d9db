"""Small triangles that tile a domain, over which the cell width is integrated."""

from typing import Any, NamedTuple

import numpy as np

from nssim.mesh.generate.cells.boundary import FINEST, BoundaryPolygons
from nssim.mesh.generate.plane import Points, as_points, cross
from nssim.mesh.generate.sizes.shape_features import Width
from nssim.support.arrays import Floats

SURVEY_RATIO = 1.5
"""The longest side, in cell widths, of a triangle that is good enough to count cells on."""

_SAMPLE = 4000
"""The most triangles that `cell_count` halves in one round."""

_VERTICES_AT_ONCE = 4000
"""GEOS triangulates a polygon with many holes in more than linear time, so it gets blocks."""


class Cover(NamedTuple):
    """A background mesh: (n, 3) triangles that tile the domain, and the cell width in each."""

    triangles: Points
    widths: Floats

    @property
    def centres(self) -> Points:
        return _centres(self.triangles)

    @property
    def areas(self) -> Floats:
        a, b, c = self.triangles.T
        return np.abs(cross(b - a, c - a)) / 2

    @property
    def cells(self) -> Floats:
        """The number of cells that each triangle holds, not rounded."""
        return self.areas / self.widths**2


def triangulate(boundary: BoundaryPolygons) -> Points:
    """(n, 3) triangles of any size and shape that tile the area within the boundary."""
    import shapely

    triangles = shapely.constrained_delaunay_triangles(_blocks(boundary.shape))
    return as_points(shapely.get_coordinates(triangles)).reshape(-1, 4)[:, :3]


def _blocks(shape: Any) -> list[Any]:
    """A Shapely polygon, cut in halves until each part has few vertices."""
    import shapely

    if shapely.get_num_coordinates(shape) <= _VERTICES_AT_ONCE:
        return [shape]
    x0, y0, x1, y1 = shape.bounds
    if x1 - x0 > y1 - y0:
        halves = shapely.box([x0, (x0 + x1) / 2], y0, [(x0 + x1) / 2, x1], y1)
    else:
        halves = shapely.box(x0, [y0, (y0 + y1) / 2], x1, [(y0 + y1) / 2, y1])
    parts = shapely.get_parts(shapely.intersection(shape, halves))
    return [block for part in parts if part.area > 0 for block in _blocks(part)]


def _centres(triangles: Points) -> Points:
    return (triangles[:, 0] + triangles[:, 1] + triangles[:, 2]) * (1 / 3)


def _longest_sides(triangles: Points) -> Floats:
    a, b, c = triangles.T
    return np.maximum(np.abs(b - a), np.maximum(np.abs(c - b), np.abs(a - c)))


def _halves(triangles: Points) -> Points:
    """Each triangle cut through the middle of its longest side."""
    a, b, c = triangles.T
    ab, bc, ca = np.abs(b - a), np.abs(c - b), np.abs(a - c)
    cuts_ab = (ab >= bc) & (ab >= ca)
    cuts_bc = ~cuts_ab & (bc >= ca)
    left = np.where(cuts_bc, b, a)
    right = np.where(cuts_ab, b, c)
    halves = np.empty((len(a), 2, 3), dtype=complex)
    halves[:, :, 0] = np.where(cuts_ab, c, np.where(cuts_bc, a, b))[:, None]
    halves[:, :, 1] = (left + right)[:, None] * 0.5
    halves[:, 0, 2] = left
    halves[:, 1, 2] = right
    return halves.reshape(-1, 3)


def bisect_triangles(
    triangles: Points, width: Width, ratio: float, longest: float, budget: float
) -> Cover:
    """Halve triangles until no side exceeds `ratio` widths or `longest`, within a `budget`."""
    done, widths = [], []
    while len(triangles):
        here = width(_centres(triangles))
        side = _longest_sides(triangles)
        too_long = side > np.maximum(np.minimum(ratio * here, longest), FINEST / 4)
        split = too_long & (len(side) < budget)
        done.append(triangles[~split])
        widths.append(here[~split])
        budget -= len(widths[-1]) / 8
        triangles = _halves(triangles[split])
    return Cover(np.concatenate(done), np.concatenate(widths))


def cell_count(cover: Cover, width: Width) -> float:
    """Estimate the number of cells. Triangles too large to count on are sampled and halved."""
    total = 0.0
    weight = 1.0
    random = np.random.default_rng(0)
    while True:
        coarse = _longest_sides(cover.triangles) > np.maximum(
            SURVEY_RATIO * cover.widths, FINEST / 4
        )
        total += weight * cover.cells[~coarse].sum()
        triangles = cover.triangles[coarse]
        if not len(triangles):
            return float(total)
        if len(triangles) > _SAMPLE:
            weight *= len(triangles) / _SAMPLE
            triangles = triangles[np.sort(random.choice(len(triangles), _SAMPLE, replace=False))]
        triangles = _halves(triangles)
        cover = Cover(triangles, width(_centres(triangles)))
