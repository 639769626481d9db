"""The force of the fluid on parts of the boundary, from the momentum residual at their nodes."""

import numpy as np
from scipy.sparse import csr_array

from nssim.support.arrays import Floats, Ints
from nssim.support.interval import lobatto
from nssim.vem.polynomials import derivative_matrices, local_coordinates, monomials
from nssim.vem.space import Space


class Force:
    """The residual at a node is the integral of `p n - nu du/dn` against its basis function.

    A node where the part meets the rest of the boundary feels both. There each edge gets what its own cell's
    polynomials give, and a share by length of the little that these miss.
    """

    def __init__(self, space: Space, edges: Ints, viscosity: float) -> None:
        mesh = space.mesh
        self._space, self._viscosity = space, viscosity
        nodes = np.unique(space.edge_nodes[edges])
        self.cells = np.unique(mesh.corner_cell[np.isin(mesh.vertices, nodes)])
        """The cells whose residual is needed."""

        ends, own = mesh.edges[mesh.boundary_edges], np.isin(mesh.boundary_edges, edges)
        rows, columns = np.nonzero(np.isin(ends, np.intersect1d(ends[own], ends[~own])))
        junction_edges, vertices, own = mesh.boundary_edges[rows], ends[rows, columns], own[rows]
        normals = lobatto(space.order)[1][0] * mesh.edge_normals[junction_edges]
        lengths, slots = np.hypot(*normals.T), np.searchsorted(nodes, vertices)
        total = np.bincount(slots, lengths, len(nodes))
        shares = np.where(
            total > 0, np.bincount(slots, lengths * own, len(nodes)) / np.where(total, total, 1), 1
        )
        self._nodes, self._shares = nodes, shares
        self._pressure = csr_array(
            np.array([shares @ space.outflow[:, 2 * nodes + i].T for i in range(2)]).reshape(2, -1)
        )

        self._junction_cells = cells = mesh.corner_cell[mesh.edge_corner[junction_edges]]
        normals = normals * (own - shares[slots])[:, None]
        xi, eta = local_coordinates(
            space.cells.frames[cells], *(mesh.points[vertices] - mesh.centroids[cells]).T
        )
        values = monomials(xi, eta, space.order - 1).T
        self._from_pressure = values[:, :, None] * normals[:, None]
        slopes = [derivative_matrices(space.cells.frames[cell], space.order) for cell in cells]
        self._from_velocity = np.array(
            [n @ (d @ m) for n, d, m in zip(normals, slopes, values, strict=True)]
        )
        # The rest of the stress, nu grad(u)^T n, integrates to differences between the ends of the part.
        self._ends, self._end_signs = vertices[own], 2.0 * columns[own] - 1

    def __call__(
        self, residual: Floats, velocity: Floats, polynomials: Floats, pressure: Floats
    ) -> Floats:
        """`residual` is without the pressure, and `polynomials` are those of `velocity`."""
        space, cells = self._space, self._junction_cells
        force = (
            self._shares @ space.nodal(residual)[self._nodes]
            + self._pressure @ pressure[: space.mesh.cells]
        )
        if len(cells):
            force += np.einsum(
                "cm,cmi->i", space.pressure_polynomials(pressure, cells), self._from_pressure
            )
            du, dv = self._end_signs @ space.nodal(velocity)[self._ends]
            viscous = np.einsum("cm,cmi->i", self._from_velocity, polynomials[cells])
            force -= self._viscosity * (viscous + np.array([-dv, du]))
        return force
