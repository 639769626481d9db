"""Finding points in a mesh, and evaluating piecewise polynomials there."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Floats, Ints
from nssim.support.compiled import kernel
from nssim.support.interval import lagrange
from nssim.vem.polynomials import evaluate, local_coordinates

_CURVED = np.radians(50)
"""A boundary that turns by less than this at a vertex is taken to follow a curve."""


class PiecewiseVelocity(NamedTuple):
    """`traces` is (edges, k + 1, 2), the values along each edge; `polynomials` is (cells, N(k), 2)."""

    traces: Floats
    polynomials: Floats


@kernel
def _compare(
    x: Floats, y: Floats, cells: Ints, points: Floats, offsets: Ints, vertices: Ints
) -> tuple:
    """For each point and its cell: the distance to the nearest side, negative inside; that side; how far along."""
    distances, sides, fractions = (
        np.empty(len(x)),
        np.empty(len(x), dtype=np.int64),
        np.empty(len(x)),
    )
    for pair in range(len(x)):
        first, last = offsets[cells[pair]], offsets[cells[pair] + 1]
        nearest, inside = np.inf, False
        for side in range(first, last):
            start, end = vertices[side], vertices[side + 1 if side + 1 < last else first]
            px, py = x[pair] - points[start, 0], y[pair] - points[start, 1]
            dx, dy = points[end, 0] - points[start, 0], points[end, 1] - points[start, 1]
            if (points[start, 1] > y[pair]) != (points[end, 1] > y[pair]) and px < dx * py / dy:
                inside = not inside
            along = min(1.0, max(0.0, (px * dx + py * dy) / (dx * dx + dy * dy)))
            squared = (px - along * dx) ** 2 + (py - along * dy) ** 2
            if squared < nearest:
                nearest, sides[pair], fractions[pair] = squared, side, along
        distances[pair] = -np.sqrt(nearest) if inside else np.sqrt(nearest)
    return distances, sides, fractions


@dataclass(frozen=True)
class Located:
    """Points, each paired with the cells that hold it: one, several on an edge or vertex, or none outside.

    The pairs `by_edge` lie on an edge, where the velocity is known exactly, or just inside a curved boundary.
    They take the value on that edge, and add what the cell's polynomial gains from their `feet` on it.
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
        holders = np.bincount(self.points, minlength=self.count)
        return np.where(holders, 1 / np.maximum(holders, 1), np.nan)

    @property
    def outside(self) -> Ints:
        return np.flatnonzero(np.isnan(self.shares))

    def scalar(self, coefficients: Floats, traces: Floats | None = None) -> Floats:
        """The mean of the polynomials of the cells that hold each point; NaN outside.

        `traces` are a continuous field's values at the Gauss-Lobatto points of each edge.
        """
        own = np.ascontiguousarray(coefficients)
        values = evaluate(own, self.cells, self.xi, self.eta)
        if traces is not None:
            gain = values[self.by_edge] - evaluate(own, self.cells[self.by_edge], *self.feet)
            weights = lagrange(traces.shape[1] - 1, self.fractions)
            values[self.by_edge] = np.einsum("pj,pj->p", weights, traces[self.edges]) + gain
        return np.bincount(self.points, values, self.count) * self.shares

    def velocity(self, field: PiecewiseVelocity) -> tuple[Floats, Floats]:
        u, v = (self.scalar(field.polynomials[..., i], field.traces[..., i]) for i in range(2))
        return u, v


class Locator:
    """A spatial index of the cells.

    A point counts as on the boundary if it misses it by round-off or, where the boundary follows a curve, by
    no more than that curve can lie from the edges.
    """

    def __init__(self, mesh: Mesh, frames: Floats) -> None:
        self.mesh, self.frames = mesh, frames
        self._touch = 1e-9 * np.sqrt(mesh.areas) + 4 * np.spacing(np.abs(mesh.points).max())
        self._slack = np.zeros(len(mesh.edges))
        self._slack[mesh.boundary_edges] = self._boundary_slack()
        margins = self._touch + np.maximum.reduceat(
            self._slack[mesh.corner_edge], mesh.offsets[:-1]
        )
        corners = mesh.points[mesh.vertices]
        low = np.minimum.reduceat(corners, mesh.offsets[:-1]) - margins[:, None]
        high = np.maximum.reduceat(corners, mesh.offsets[:-1]) + margins[:, None]
        self._tree = shapely.STRtree(shapely.linestrings(np.stack([low, high], axis=1)))

    def _boundary_slack(self) -> Floats:
        mesh = self.mesh
        start, end = mesh.edges[mesh.boundary_edges].T
        normals = mesh.edge_normals[mesh.boundary_edges] @ np.array([1, 1j])
        leaving = np.ones(len(mesh.points), dtype=complex)
        leaving[start] = normals
        turns = np.zeros(len(mesh.points))
        turns[end] = np.abs(np.angle(leaving[end] / normals))
        turns[turns > _CURVED] = 0.0
        return np.abs(normals) * np.maximum(turns[start], turns[end]) / 4 + 1e-8 * mesh.extent

    def locate(self, x: Floats, y: Floats, *, anywhere: bool = False) -> Located:
        """With `anywhere`, a point outside goes to the nearest edge, however far."""
        mesh, geometries = self.mesh, shapely.points(x, y)
        points, cells = self._tree.query(geometries)
        distances, sides, fractions = _compare(
            x[points], y[points], cells, mesh.points, mesh.offsets, mesh.vertices
        )
        keep = distances <= self._touch[cells]
        lost = np.bincount(points[keep], minlength=len(x)) == 0
        near = lost[points] & (distances <= self._slack[mesh.corner_edge[sides]])
        nearest = np.full(len(x), np.inf)
        np.minimum.at(nearest, points[near], distances[near])
        keep |= near & (distances <= nearest[points] + self._touch[cells])
        pairs = [array[keep] for array in (points, cells, distances, sides, fractions)]
        if anywhere and len(far := np.flatnonzero(lost & np.isinf(nearest))):
            lines = shapely.linestrings(mesh.points[mesh.edges[mesh.boundary_edges]])
            found = shapely.STRtree(lines).nearest(geometries[far])
            cells = mesh.corner_cell[mesh.edge_corner[mesh.boundary_edges[found]]]
            more = (
                far,
                cells,
                *_compare(x[far], y[far], cells, mesh.points, mesh.offsets, mesh.vertices),
            )
            pairs = [np.concatenate(both) for both in zip(pairs, more, strict=True)]
        points, cells, distances, sides, fractions = pairs
        xi, eta = self._local(cells, x[points], y[points])
        on = np.flatnonzero(distances >= -self._touch[cells] - self._slack[mesh.corner_edge[sides]])
        edges = mesh.corner_edge[sides[on]]
        along = np.where(mesh.edge_corner[edges] == sides[on], fractions[on], 1 - fractions[on])
        start, end = mesh.points[mesh.edges[edges]].transpose(1, 2, 0)
        inside = distances[on] < -self._touch[cells[on]]
        feet = np.where(
            inside, self._local(cells[on], *(start + along * (end - start))), [xi[on], eta[on]]
        )
        return Located(len(x), points, cells, xi, eta, on, edges, along, (feet[0], feet[1]))

    def _local(self, cells: Ints, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        centres = self.mesh.centroids[cells]
        return local_coordinates(self.frames[cells], x - centres[:, 0], y - centres[:, 1])
