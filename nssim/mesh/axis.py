"""The axis that a mesh is revolved about, and the lengths and volumes that it sweeps."""

from dataclasses import dataclass

import numpy as np

from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Bools, Floats, Ints
from nssim.support.numerics.interval import gauss, lagrange, lobatto


@dataclass(frozen=True)
class Axis:
    """The axis of an axisymmetric flow. It is false for a plane flow, which has a depth of 1.

    Attributes:
        name: "x", "y", or empty.
    """

    name: str = ""

    def __bool__(self) -> bool:
        return bool(self.name)

    @property
    def radial(self) -> int:
        """The index of the coordinate that is the distance from the axis."""
        return int(self.name == "x")

    @property
    def axial(self) -> int:
        return 1 - self.radial

    def girths(self, points: Floats) -> Floats:
        """The length that each of (..., 2) points sweeps: 2 pi r, or 1 in a plane flow."""
        return 2 * np.pi * points[..., self.radial] if self else np.ones(points.shape[:-1])

    def volumes(self, mesh: Mesh) -> Floats:
        """(cells,) the volume that each cell sweeps."""
        return mesh.areas * self.girths(mesh.centroids) if self else mesh.areas

    def contains_edges(self, mesh: Mesh, edges: Ints) -> Bools:
        """(edges,) whether each edge lies on the axis."""
        ends = mesh.points[mesh.edges[edges]]
        return ~self.girths(ends).any(axis=1) & (mesh.curve_of[edges] < 0)

    def normals_on(self, mesh: Mesh, edges: Ints, fractions: Floats) -> Floats:
        """`Mesh.normals_on`, times the girths."""
        normals = mesh.normals_on(edges, fractions)
        if self:
            return normals * self.girths(mesh.points_on(edges, fractions))[..., None]
        return normals

    def flux_weights(self, mesh: Mesh, edges: Ints, order: int) -> Floats:
        """(edges, k + 1, 2) weights of the nodal velocities in the exact flux to the right."""
        nodes, weights = lobatto(order)
        fluxes = weights[:, None] * self.normals_on(mesh, edges, nodes)
        if self and (curved := mesh.curve_of[edges] >= 0).any():
            points, weights = gauss((3 * order + 1) // 2)
            tests = weights * lagrange(order, points).T
            fluxes[curved] = tests @ self.normals_on(mesh, edges[curved], points)
        return fluxes

    def per_area(self, loads: Floats, areas: Floats, points: Floats) -> Floats:
        """The quotient of two (edges, k + 1) arrays at the Gauss-Lobatto `points` of edges.

        It is extrapolated to a vertex on the axis, and zero along the axis.
        """
        if not self:
            return loads / areas
        is_off = points[..., self.radial] > 0
        values = is_off * loads / np.where(is_off, areas, 1.0)
        nodes = lobatto(loads.shape[1] - 1)[0]
        for end in (0, len(nodes) - 1):
            others = np.delete(np.arange(len(nodes)), end)
            gaps = nodes[others, None] - nodes[others] + np.eye(len(others))
            reach = nodes[end] - nodes[others]
            rows = ~is_off[:, end]
            values[rows, end] = values[rows][:, others] @ (reach.prod() / reach / gaps.prod(axis=1))
        return values


PLANE = Axis()
