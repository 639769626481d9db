"""Quadrature inside cells, for functions that are not polynomials."""

from typing import NamedTuple

import numpy as np

from nssim.mesh.axis import Axis
from nssim.mesh.polygons import Mesh
from nssim.mesh.strips import Strips, curved_strips, straight_strips
from nssim.support.arrays import Floats, Ints, offsets_of, ranges
from nssim.support.jit.compiled import kernel
from nssim.support.numerics.interval import gauss
from nssim.support.system.threads import in_parallel


class CellRule(NamedTuple):
    """Quadrature points, stored cell by cell from `offsets`. Each cell's weights sum to 1."""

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
    strips: Strips,
    firsts: Ints,
    geometry: tuple,
    points: Floats,
    weights: Floats,
    rule: CellRule,
) -> None:
    """Write a Gauss rule on each straight strip into `rule`, from the strip's entry of `firsts`."""
    centroids, areas, frames = geometry
    for strip in range(start, stop):
        cell = strips.cells[strip]
        rails = strips.rails[strip]
        at = firsts[strip]
        x0, y0 = rails[0, 0, 0], rails[0, 0, 1]
        x1, y1 = rails[0, 1, 0], rails[0, 1, 1]
        x2, y2 = rails[1, 1, 0], rails[1, 1, 1]
        x3, y3 = rails[1, 0, 0], rails[1, 0, 1]
        for i in range(len(points)):
            s = points[i]
            low_x, low_y = x0 + s * (x1 - x0), y0 + s * (y1 - y0)
            up_x, up_y = x3 + s * (x2 - x3) - low_x, y3 + s * (y2 - y3) - low_y
            for j in range(len(points)):
                t = points[j]
                dx, dy = low_x + t * up_x, low_y + t * up_y
                along_x = (1 - t) * (x1 - x0) + t * (x2 - x3)
                along_y = (1 - t) * (y1 - y0) + t * (y2 - y3)
                jacobian = along_x * up_y - along_y * up_x
                rule.x[at] = centroids[cell, 0] + dx
                rule.y[at] = centroids[cell, 1] + dy
                rule.xi[at] = frames[cell, 0, 0] * dx + frames[cell, 0, 1] * dy
                rule.eta[at] = frames[cell, 1, 0] * dx + frames[cell, 1, 1] * dy
                rule.weights[at] = weights[i] * weights[j] * jacobian / areas[cell]
                at += 1


def cell_rule(mesh: Mesh, frames: Floats, degree: int) -> CellRule:
    """A rule with positive weights that is exact up to `degree` on any simple polygon.

    It is exact on cells whose sides are parabolas too, however thin they are. The higher terms of
    a curve, which are smaller by powers of its angle, are integrated nearly to round-off.
    """
    across = gauss((degree + 3) // 2)
    along = gauss(degree + 2)
    straight, curved = straight_strips(mesh), curved_strips(mesh)
    cells = np.concatenate([straight.cells, curved.cells])
    sizes = len(across[0]) * np.where(mesh.curved_cells[cells], len(along[0]), len(across[0]))
    order = np.argsort(cells, kind="stable")
    starts = offsets_of(sizes[order])
    offsets = starts[np.searchsorted(cells[order], np.arange(mesh.cells + 1))]
    firsts = np.empty(len(cells), dtype=np.int64)
    firsts[order] = starts[:-1]

    rule = CellRule(offsets, *np.empty((5, offsets[-1])))
    count = len(straight.cells)
    geometry = (mesh.centroids, mesh.areas, frames)
    in_parallel(_map_points, count, 10.0 * offsets[-1], straight, firsts, geometry, *across, rule)
    if len(curved.cells):
        places = ranges(firsts[count:], sizes[count:])
        shifts = curved.points(along[0], across[0]).reshape(len(curved.cells), -1, 2)
        local = shifts @ frames[curved.cells].transpose(0, 2, 1)
        weights = curved.jacobians(along[0], across[0]) * np.outer(along[1], across[1])
        positions = mesh.centroids[curved.cells, None] + shifts
        rule.x[places], rule.y[places] = positions.reshape(-1, 2).T
        rule.xi[places], rule.eta[places] = local.reshape(-1, 2).T
        rule.weights[places] = (weights / mesh.areas[curved.cells, None, None]).ravel()
    return rule


def radius_weighted(rule: CellRule, mesh: Mesh, axis: Axis) -> CellRule:
    """The rule for means over the rings that the cells sweep. A plane rule is unchanged."""
    if not axis:
        return rule
    centroid_radii = mesh.centroids[:, axis.radial].repeat(np.diff(rule.offsets))
    return rule._replace(weights=rule.weights * (rule.x, rule.y)[axis.radial] / centroid_radii)


def edge_rule(
    mesh: Mesh, frames: Floats, edges: Ints, fractions: Floats, weights: Floats
) -> CellRule:
    """Points on boundary edges, edge by edge, in the coordinates of their cells."""
    cells = mesh.cells_at(edges)
    points = mesh.points_on(edges, fractions)
    local = (points - mesh.centroids[cells, None]) @ frames[cells].mT
    x, y, xi, eta = np.concatenate([points, local], axis=2).reshape(-1, 4).T.copy()
    offsets = len(fractions) * np.arange(len(edges) + 1)
    return CellRule(offsets, x, y, xi, eta, np.tile(weights, len(edges)))
