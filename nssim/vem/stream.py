"""The stream function psi, with u = dpsi/dy and v = -dpsi/dx.

About an axis it is Stokes's stream function, whose derivatives are the velocity times the radius.
Every mesh here is at the order of the velocity, as `Space.mesh` is.
"""

import numpy as np

from nssim.mesh.axis import PLANE, Axis
from nssim.mesh.curves import powers_of
from nssim.mesh.polygons import Mesh
from nssim.mesh.seams import seam_edges
from nssim.mesh.strips import Strips, curved_strips, straight_strips
from nssim.support.arrays import Floats, Ints
from nssim.support.jit.compiled import kernel
from nssim.support.numerics.graphs import spanning_forest
from nssim.support.numerics.interval import gauss, lagrange, lobatto
from nssim.vem.polynomials import (
    degree_of,
    dimension,
    evaluate,
    exponents,
    local_coordinates,
    position,
    times_linear,
    value_at,
)

_CANDIDATES = 12
"""The number of cells that are searched for an extreme value."""


@kernel
def _accumulate(nodes: Ints, parents: Ints, rises: Floats, values: Floats) -> None:
    for i in range(len(nodes)):
        values[nodes[i]] = values[parents[i]] + rises[i]


@kernel
def _minimum_on_strips(polynomials: Floats, degree: int, rails: Floats) -> float:
    """The least value of a polynomial on each strip, found on shrinking grids of 7 x 7 points.

    `rails` is (strips, 2, powers, 2), from `powers_of` in the cells' coordinates.
    """
    least = np.inf
    for strip in range(len(rails)):
        lower, upper = rails[strip, 0], rails[strip, 1]
        best = np.inf
        best_s = best_t = 0.5
        for level in range(7):
            middle_s, middle_t = best_s, best_t
            spacing = 1 / (6 * 4.0**level)
            for point in range(49):
                s = min(1.0, max(0.0, middle_s + (point % 7 - 3) * spacing))
                t = min(1.0, max(0.0, middle_t + (point // 7 - 3) * spacing))
                xi = eta = 0.0
                for power in range(len(lower) - 1, -1, -1):
                    xi = xi * (2 * s - 1) + (1 - t) * lower[power, 0] + t * upper[power, 0]
                    eta = eta * (2 * s - 1) + (1 - t) * lower[power, 1] + t * upper[power, 1]
                value = value_at(polynomials[strip], degree, xi, eta)
                if value < best:
                    best = value
                    best_s, best_t = s, t
        least = min(least, best)
    return least


def flux_per_psi(axis: Axis) -> float:
    """The flux between two streamlines, over the difference of their psi."""
    return 2 * np.pi if axis else 1.0


class StreamFunction:
    """Computes the stream function at the vertices, and its extremes.

    psi is zero at the lowest of the leftmost vertices, or at the first of those nearest to an axis.
    It jumps round a hole with a net flux.
    """

    def __init__(self, mesh: Mesh, frames: Floats, axis: Axis = PLANE) -> None:
        self._mesh = mesh
        self._axis = axis
        self._frames = frames
        x, y = mesh.points.T[[axis.radial, axis.axial]]
        leftmost = np.flatnonzero(x <= x.min() + 1e-7 * mesh.extent)
        root = leftmost[np.argmin(y[leftmost])]
        seams = seam_edges(mesh)  # psi is the same on both sides of a seam.
        across = np.column_stack([mesh.edges[seams[:, 0], 0], mesh.edges[seams[:, 1], 1]])
        first, second = np.concatenate([mesh.edges[np.lexsort(mesh.edges.T[::-1])], across]).T
        order, parents = spanning_forest(len(x), first, second, np.array([root]))
        self._nodes = order[1:]
        self._parents = parents[self._nodes]
        self._edges = mesh.find_edges(np.column_stack([self._parents, self._nodes]))
        self._signs = np.where(mesh.edges[self._edges, 0] == self._parents, 1.0, -1.0)
        self._signs[self._edges < 0] = 0.0
        self._strips = (straight_strips(mesh), curved_strips(mesh))

    def at_vertices(self, fluxes: Floats) -> Floats:
        """psi at the vertices, exactly, as sums of the fluxes through edges."""
        values = np.zeros(len(self._nodes) + 1)
        _accumulate(self._nodes, self._parents, self._signs * fluxes[self._edges], values)
        return values / flux_per_psi(self._axis)

    def extremes(self, at_vertices: Floats, polynomials: Floats) -> tuple[float, float]:
        """The least and the greatest value, at vertices or inside cells."""
        return self._least(at_vertices, polynomials), -self._least(-at_vertices, -polynomials)

    def _least(self, at_vertices: Floats, polynomials: Floats) -> float:
        mesh = self._mesh
        corners = np.minimum.reduceat(at_vertices[mesh.vertices], mesh.offsets[:-1])
        likely_minima = np.minimum(corners, polynomials[:, 0])
        cells = np.argpartition(likely_minima, min(_CANDIDATES, mesh.cells - 1))[:_CANDIDATES]
        inside = (self._least_inside(polynomials, strips, cells) for strips in self._strips)
        return float(min(corners.min(), *inside))

    def _least_inside(self, polynomials: Floats, strips: Strips, cells: Ints) -> float:
        chosen = np.flatnonzero(np.isin(strips.cells, cells))
        if not len(chosen):
            return np.inf
        cells = strips.cells[chosen]
        local = strips.rails[chosen] @ self._frames[cells, None].swapaxes(2, 3)
        degree = degree_of(polynomials.shape[1])
        return _minimum_on_strips(
            np.ascontiguousarray(polynomials[cells]), degree, powers_of(local)
        )


def stream_polynomials(
    mesh: Mesh, frames: Floats, velocity: Floats, at_vertices: Floats, axis: Axis = PLANE
) -> Floats:
    """(cells, N(k+1)) coefficients of psi, from the (cells, N(k), 2) velocity.

    About an axis the degree is k + 2.
    """
    if axis:
        radius = np.vstack(
            [mesh.centroids[:, axis.radial], np.linalg.inv(frames)[:, axis.radial].T]
        )
        velocity = times_linear(velocity.transpose(1, 2, 0), radius).transpose(2, 0, 1)
    degree = degree_of(velocity.shape[1])
    a, b = exponents(degree).T
    determinants = frames[:, 0, 0] * frames[:, 1, 1] - frames[:, 0, 1] * frames[:, 1, 0]
    local = frames @ velocity.transpose(0, 2, 1) / (determinants[:, None, None] * (a + b + 1))
    out = np.zeros((mesh.cells, dimension(degree + 1)))
    out[:, position(a, b + 1)] += local[:, 0]
    out[:, position(a + 1, b)] -= local[:, 1]
    cell = mesh.corner_cell
    xi, eta = local_coordinates(frames[cell], *mesh.corner_offsets.T)
    missing = at_vertices[mesh.vertices] - evaluate(out, cell, xi, eta)
    out[:, 0] = np.add.reduceat(missing, mesh.offsets[:-1]) / mesh.sides
    return out


def stream_traces(mesh: Mesh, traces: Floats, at_vertices: Floats, axis: Axis = PLANE) -> Floats:
    """(edges, k + 2) psi at Gauss-Lobatto points, exactly, from the (edges, k + 1, 2) velocity.

    About an axis there are k + 3 points.
    """
    order = traces.shape[1] - 1
    points, weights = gauss((3 * order + 1) // 2 if axis else order)
    ends = lobatto(order + 1 + bool(axis))[0]
    integrals = np.array([end * weights @ lagrange(order, end * points) for end in ends])
    rises = np.einsum("eji,ei->ej", traces, mesh.edge_normals) @ integrals.T
    if len(curved := np.arange(len(traces)) if axis else mesh.curved_edges):
        fractions = np.outer(ends, points).ravel()
        velocity = lagrange(order, fractions) @ traces[curved]
        flux = np.einsum("eqi,eqi->eq", velocity, axis.normals_on(mesh, curved, fractions))
        rises[curved] = ends * (flux.reshape(len(curved), len(ends), -1) @ weights)
    return at_vertices[mesh.edges[:, :1]] + rises / flux_per_psi(axis)
