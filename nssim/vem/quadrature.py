"""Quadrature inside cells, for functions that are not polynomials."""

from typing import NamedTuple

import numpy as np

from nssim.mesh.patches import patches
from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Floats, Ints
from nssim.support.compiled import kernel
from nssim.support.interval import gauss
from nssim.support.threads import in_parallel


class CellRule(NamedTuple):
    """Points inside the cells, cell by cell from `offsets`. Each cell's weights sum to 1."""

    offsets: Ints
    x: Floats
    y: Floats
    xi: Floats
    eta: Floats
    weights: Floats


@kernel
def _map_points(
    start: int,
    stop: int,
    corners: Floats,
    geometry: tuple,
    points: Floats,
    weights: Floats,
    rule: CellRule,
) -> None:
    cells, centroids, areas, frames = geometry
    for patch in range(start, stop):
        cell, at = cells[patch], patch * len(points) ** 2
        x0, x1, x2, x3 = (
            corners[patch, 0, 0],
            corners[patch, 1, 0],
            corners[patch, 2, 0],
            corners[patch, 3, 0],
        )
        y0, y1, y2, y3 = (
            corners[patch, 0, 1],
            corners[patch, 1, 1],
            corners[patch, 2, 1],
            corners[patch, 3, 1],
        )
        for i in range(len(points)):
            s = points[i]
            low_x, low_y = x0 + s * (x1 - x0), y0 + s * (y1 - y0)
            up_x, up_y = x3 + s * (x2 - x3) - low_x, y3 + s * (y2 - y3) - low_y
            for j in range(len(points)):
                t = points[j]
                dx, dy = low_x + t * up_x, low_y + t * up_y
                along_x, along_y = (
                    (1 - t) * (x1 - x0) + t * (x2 - x3),
                    (1 - t) * (y1 - y0) + t * (y2 - y3),
                )
                rule.x[at], rule.y[at] = centroids[cell, 0] + dx, centroids[cell, 1] + dy
                rule.xi[at] = frames[cell, 0, 0] * dx + frames[cell, 0, 1] * dy
                rule.eta[at] = frames[cell, 1, 0] * dx + frames[cell, 1, 1] * dy
                rule.weights[at] = (
                    weights[i] * weights[j] * (along_x * up_y - along_y * up_x) / areas[cell]
                )
                at += 1


def cell_rule(mesh: Mesh, frames: Floats, degree: int) -> CellRule:
    """A rule with positive weights that is exact up to `degree` on any simple polygon."""
    points, weights = gauss((degree + 3) // 2)
    cells, nodes = patches(mesh)
    offsets = np.searchsorted(cells, np.arange(mesh.cells + 1)) * len(points) ** 2
    rule = CellRule(offsets, *np.empty((5, offsets[-1])))
    corners = mesh.points[nodes] - mesh.centroids[cells, None]
    geometry = (cells, mesh.centroids, mesh.areas, frames)
    in_parallel(
        _map_points, len(cells), 10.0 * offsets[-1], corners, geometry, points, weights, rule
    )
    return rule
