"""The stream function psi, with u = dpsi/dy and v = -dpsi/dx."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from nssim.mesh.patches import patches
from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Floats, Ints
from nssim.support.compiled import kernel
from nssim.support.interval import gauss, lagrange, lobatto
from nssim.vem.polynomials import (
    degree_of,
    dimension,
    evaluate,
    exponents,
    local_coordinates,
    position,
    value_at,
)

_CANDIDATES = 12


@kernel
def _accumulate(nodes: Ints, parents: Ints, rises: Floats) -> Floats:
    values = np.zeros(len(nodes) + 1)
    for i in range(len(nodes)):
        values[nodes[i]] = values[parents[i]] + rises[i]
    return values


@kernel
def _search(polynomials: Floats, degree: int, corners: Floats) -> float:
    """The least value of a polynomial on each of (pieces, 4, 2) convex quadrangles, found on shrinking grids."""
    least = np.inf
    for piece in range(len(corners)):
        best, best_s, best_t, own = np.inf, 0.5, 0.5, corners[piece]
        for level in range(7):
            middle_s, middle_t, spacing = best_s, best_t, 1 / (6 * 4.0**level)
            for point in range(49):
                s = min(1.0, max(0.0, middle_s + (point % 7 - 3) * spacing))
                t = min(1.0, max(0.0, middle_t + (point // 7 - 3) * spacing))
                a, b, c, d = (1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t
                xi = a * own[0, 0] + b * own[1, 0] + c * own[2, 0] + d * own[3, 0]
                eta = a * own[0, 1] + b * own[1, 1] + c * own[2, 1] + d * own[3, 1]
                value = value_at(polynomials[piece], degree, xi, eta)
                if value < best:
                    best, best_s, best_t = value, s, t
        least = min(least, best)
    return least


class StreamFunction:
    """psi is zero at the lowest of the leftmost vertices. Round a hole with a net flux it has a jump."""

    def __init__(self, mesh: Mesh, frames: Floats) -> None:
        self._mesh, self._frames = mesh, frames
        x, y = mesh.points.T
        leftmost = np.flatnonzero(x <= x.min() + 1e-7 * mesh.extent)
        graph = coo_array(
            (np.ones(len(mesh.edges)), tuple(mesh.edges.T)), shape=(len(x), len(x))
        ).tocsr()
        order, parents = breadth_first_order(
            graph, leftmost[np.argmin(y[leftmost])], directed=False
        )
        self._nodes, self._parents = order[1:].astype(np.int64), parents[order[1:]].astype(np.int64)
        self._edges = mesh.find_edges(np.column_stack([self._parents, self._nodes]))
        self._signs = np.where(mesh.edges[self._edges, 0] == self._parents, 1.0, -1.0)
        self._patch_cells, self._patch_nodes = patches(mesh)

    def at_vertices(self, fluxes: Floats) -> Floats:
        """Exact: a sum of the fluxes through edges."""
        return _accumulate(self._nodes, self._parents, self._signs * fluxes[self._edges])

    def extremes(self, at_vertices: Floats, polynomials: Floats) -> tuple[float, float]:
        """The least and the greatest value, at vertices or inside cells."""
        mesh, found = self._mesh, []
        for sign in (1.0, -1.0):
            corners = np.minimum.reduceat(sign * at_vertices[mesh.vertices], mesh.offsets[:-1])
            promise = np.minimum(corners, sign * polynomials[:, 0])
            cells = np.argpartition(promise, min(_CANDIDATES, mesh.cells - 1))[:_CANDIDATES]
            found.append(sign * min(corners.min(), self._least_inside(sign * polynomials, cells)))
        return float(found[0]), float(found[1])

    def _least_inside(self, polynomials: Floats, cells: Ints) -> float:
        pieces = np.flatnonzero(np.isin(self._patch_cells, cells))
        cells = self._patch_cells[pieces]
        corners = self._mesh.points[self._patch_nodes[pieces]] - self._mesh.centroids[cells, None]
        local = corners @ self._frames[cells].transpose(0, 2, 1)
        return _search(
            np.ascontiguousarray(polynomials[cells]), degree_of(polynomials.shape[1]), local
        )


def stream_polynomials(mesh: Mesh, frames: Floats, velocity: Floats, at_vertices: Floats) -> Floats:
    """(cells, N(k+1)) coefficients of psi, from the (cells, N(k), 2) velocity and the values at vertices."""
    degree = degree_of(velocity.shape[1])
    a, b = exponents(degree).T
    determinants = frames[:, 0, 0] * frames[:, 1, 1] - frames[:, 0, 1] * frames[:, 1, 0]
    local = frames @ velocity.transpose(0, 2, 1) / (determinants[:, None, None] * (a + b + 1))
    out = np.zeros((mesh.cells, dimension(degree + 1)))
    out[:, position(a, b + 1)] += local[:, 0]
    out[:, position(a + 1, b)] -= local[:, 1]
    cell = mesh.corner_cell
    xi, eta = local_coordinates(frames[cell], *mesh.corner_offsets.T)
    out[:, 0] = (
        np.add.reduceat(
            at_vertices[mesh.vertices] - evaluate(out, cell, xi, eta), mesh.offsets[:-1]
        )
        / mesh.sides
    )
    return out


def stream_traces(mesh: Mesh, traces: Floats, at_vertices: Floats) -> Floats:
    """(edges, k + 2) psi at the Gauss-Lobatto points of each edge, exactly, from the (edges, k + 1, 2) velocity."""
    order = traces.shape[1] - 1
    points, weights = gauss(order)
    integrals = np.array(
        [end * weights @ lagrange(order, end * points) for end in lobatto(order + 1)[0]]
    )
    return (
        at_vertices[mesh.edges[:, :1]]
        + np.einsum("eji,ei->ej", traces, mesh.edge_normals) @ integrals.T
    )
