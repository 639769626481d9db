"""Finding points in a mesh, and evaluating piecewise polynomials there."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from nssim.mesh.curves import bulges, powers_of
from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Bools, Floats, Ints, offsets_of
from nssim.support.numerics.interval import lagrange
from nssim.vem.kernels.distances import NearestSide, to_curved_cells, to_polygons
from nssim.vem.polynomials import evaluate, local_coordinates
from nssim.vem.slack import boundary_slack

_TOLERANCE = 1e-9
"""A point that is nearer to a side than this share of the cell's width lies on it."""


class PiecewiseVelocity(NamedTuple):
    """A velocity as values along the edges and polynomials in the cells.

    `traces` is (edges, k + 1, 2), and `polynomials` is (cells, N(k), 2).
    """

    traces: Floats
    polynomials: Floats


@dataclass(frozen=True)
class LocatedPoints:
    """Points, each paired with the cells that hold it: several on an edge, and none outside.

    Attributes:
        count: the number of points.
        points, cells: (pairs,) the point and the cell of each pair.
        xi, eta: (pairs,) the point in the cell's coordinates.
        by_edge: the pairs that lie on an edge, where the velocity is known exactly, or just inside
            a boundary that follows a curve. They take the value on that edge, and add what the
            cell's polynomial gains from their `feet` on it.
        edges, fractions: for each pair in `by_edge`, the edge and its parameter.
        feet: for each pair in `by_edge`, xi and eta of the nearest point on the edge.
    """

    count: int
    points: Ints
    cells: Ints
    xi: Floats
    eta: Floats
    by_edge: Ints
    edges: Ints
    fractions: Floats
    feet: tuple[Floats, Floats]

    @cached_property
    def shares(self) -> Floats:
        """(count,) the weight of each of a point's cells; NaN outside."""
        holders = np.bincount(self.points, minlength=self.count)
        return np.where(holders, 1 / np.maximum(holders, 1), np.nan)

    @property
    def outside(self) -> Ints:
        return np.flatnonzero(np.isnan(self.shares))

    def scalar(self, coefficients: Floats, traces: Floats | None = None) -> Floats:
        """The mean of the polynomials of the cells that hold each point; NaN outside.

        `traces` are a continuous field's values at the Gauss-Lobatto points of each edge.
        """
        coefficients = np.ascontiguousarray(coefficients)
        values = evaluate(coefficients, self.cells, self.xi, self.eta)
        if traces is not None:
            at_feet = evaluate(coefficients, self.cells[self.by_edge], *self.feet)
            gain = values[self.by_edge] - at_feet
            weights = lagrange(traces.shape[1] - 1, self.fractions)
            values[self.by_edge] = np.einsum("pj,pj->p", weights, traces[self.edges]) + gain
        return self.mean(values)

    def mean(self, values: Floats) -> Floats:
        """Average a value for each pair over each point's cells, leaving out NaN."""
        if not (is_missing := np.isnan(values)).any():
            return np.bincount(self.points, values, self.count) * self.shares
        holders = np.bincount(self.points, ~is_missing, self.count)
        totals = np.bincount(self.points, np.where(is_missing, 0.0, values), self.count)
        return totals / np.where(holders, holders, np.nan)

    def velocity(self, field: PiecewiseVelocity) -> tuple[Floats, Floats]:
        u, v = (self.scalar(field.polynomials[..., i], field.traces[..., i]) for i in range(2))
        return u, v


def nearest_sides(mesh: Mesh, x: Floats, y: Floats, cells: Ints) -> NearestSide:
    """For each point, the nearest side of its cell."""
    distances, sides, fractions = nearest = NearestSide.unknown(len(x))
    to_polygons(x, y, cells, mesh.points, mesh.offsets, mesh.vertices, nearest)
    if len(curved := np.flatnonzero(mesh.curved_cells[cells])):
        cells = cells[curved]
        distinct, rows = np.unique(cells, return_inverse=True)
        powers = powers_of(mesh.side_arcs(mesh.corners_of(distinct))) @ np.array([1, 1j])
        firsts = offsets_of(mesh.sides[distinct])[rows]
        shifts = x[curved] + 1j * y[curved] - mesh.centroids[cells] @ np.array([1, 1j])
        on_curves = NearestSide.unknown(len(curved))
        to_curved_cells(shifts, firsts, mesh.sides[cells], powers, on_curves)
        distances[curved], sides[curved], fractions[curved] = on_curves
        sides[curved] += mesh.offsets[cells]
    return nearest


class _Pairs(NamedTuple):
    """Points paired with cells, and their `nearest_sides`."""

    points: Ints
    cells: Ints
    distances: Floats
    sides: Ints
    fractions: Floats

    def take(self, chosen: Bools) -> "_Pairs":
        return _Pairs(*(array[chosen] for array in self))


class Locator:
    """A spatial index of the cells.

    A point counts as on the boundary if it misses it by round-off or, where the boundary follows a
    curve, by no more than that curve can lie from the edges.

    Args:
        mesh: at the order of the fields that will be evaluated.
        lenient: take any turn of under 50 degrees as the sign of a curve, as runs of the first
            format did when they accepted their probes.
    """

    def __init__(self, mesh: Mesh, frames: Floats, *, lenient: bool = False) -> None:
        self.mesh = mesh
        self.frames = frames
        self._tolerances = _TOLERANCE * np.sqrt(mesh.areas) + 4 * np.spacing(
            np.abs(mesh.points).max()
        )
        self._inner_slack, strict = boundary_slack(mesh)
        self._outer_slack = self._inner_slack if lenient else strict
        reach = self._outer_slack.copy()
        if len(mesh.curves.ends):
            reach[mesh.curved_edges] += 1.1 * bulges(mesh.bends)
        starts = mesh.offsets[:-1]
        margins = self._tolerances + np.maximum.reduceat(reach[mesh.corner_edge], starts)
        corners = mesh.points[mesh.vertices]
        low = np.minimum.reduceat(corners, starts) - margins[:, None]
        high = np.maximum.reduceat(corners, starts) + margins[:, None]
        self._tree = shapely.STRtree(shapely.linestrings(np.stack([low, high], axis=1)))

    def locate(self, x: Floats, y: Floats, *, anywhere: bool = False) -> LocatedPoints:
        """Find the cells of points. With `anywhere`, a point outside goes to the nearest edge."""
        mesh = self.mesh
        geometries = shapely.points(x, y)
        pairs = self._pair_up(x, y, *self._tree.query(geometries))
        tolerances = self._tolerances[pairs.cells]
        inside = pairs.distances <= tolerances
        searches = pairs.points
        if mesh.regions:  # Search on each side of a seam separately.
            keys = pairs.points * mesh.cells + mesh.pieces[pairs.cells]
            searches = np.unique(keys, return_inverse=True)[1]
        in_no_cell = np.bincount(searches, inside) == 0
        slack = self._outer_slack[mesh.corner_edge[pairs.sides]]
        near = in_no_cell[searches] & (pairs.distances <= slack)
        nearest = np.full(len(in_no_cell), np.inf)
        np.minimum.at(nearest, searches[near], pairs.distances[near])
        pairs = pairs.take(inside | near & (pairs.distances <= nearest[searches] + tolerances))
        if anywhere and len(far := np.flatnonzero(np.bincount(pairs.points, None, len(x)) == 0)):
            edges = mesh.boundary_edges[self._boundary_tree.nearest(geometries[far])]
            far_pairs = self._pair_up(x, y, far, mesh.cells_at(edges))
            pairs = _Pairs(*map(np.concatenate, zip(pairs, far_pairs, strict=True)))
        return self._located_points(x, y, pairs)

    @cached_property
    def _boundary_tree(self) -> shapely.STRtree:
        fractions = np.linspace(0, 1, 9 if len(self.mesh.curves.ends) else 2)
        lines = self.mesh.points_on(self.mesh.boundary_edges, fractions)
        return shapely.STRtree(shapely.linestrings(lines))

    def _pair_up(self, x: Floats, y: Floats, points: Ints, cells: Ints) -> _Pairs:
        return _Pairs(points, cells, *nearest_sides(self.mesh, x[points], y[points], cells))

    def _located_points(self, x: Floats, y: Floats, pairs: _Pairs) -> LocatedPoints:
        mesh = self.mesh
        points, cells, distances, sides, fractions = pairs
        xi, eta = self._local_coordinates(cells, x[points], y[points])
        tolerances = self._tolerances[cells]
        by_edge = np.flatnonzero(
            distances >= -tolerances - self._inner_slack[mesh.corner_edge[sides]]
        )
        edges = mesh.corner_edge[sides[by_edge]]
        along = np.where(
            mesh.edge_corner[edges] == sides[by_edge], fractions[by_edge], 1 - fractions[by_edge]
        )
        start, end = mesh.points[mesh.edges[edges].T]
        feet = start + along[:, None] * (end - start)
        if (curved := mesh.curve_of[edges] >= 0).any():
            weights = lagrange(mesh.curves.degree, along[curved])[:, 1:-1]
            bends = mesh.bends[mesh.curve_of[edges[curved]]]
            feet[curved] += np.einsum("pj,pji->pi", weights, bends)
        inside = distances[by_edge] < -tolerances[by_edge]
        foot_xi, foot_eta = np.where(
            inside, self._local_coordinates(cells[by_edge], *feet.T), [xi[by_edge], eta[by_edge]]
        )
        return LocatedPoints(
            len(x), points, cells, xi, eta, by_edge, edges, along, (foot_xi, foot_eta)
        )

    def _local_coordinates(self, cells: Ints, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        centres = self.mesh.centroids[cells]
        return local_coordinates(self.frames[cells], x - centres[:, 0], y - centres[:, 1])
