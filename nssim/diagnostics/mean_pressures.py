"""The mean pressure on each named boundary."""

from typing import Any

import numpy as np

from nssim.diagnostics.base import Diagnostic, Variable, boundary_indices
from nssim.physics.boundaries.wall_loads import WallLoads
from nssim.solver.snapshot import Snapshot
from nssim.support.arrays import Floats, Ints
from nssim.support.numerics.interval import gauss, lobatto
from nssim.support.numerics.sparse_rows import SparseRows
from nssim.vem.polynomials import monomials


class MeanPressures(Diagnostic):
    """Records the mean pressure on the wetted part of each named boundary.

    A steady flow takes it from the wall loads, which are some ten times as accurate as the cells'
    polynomials. An unsteady flow uses the polynomials, since the loads would slow down every step.
    """

    def declare(self) -> dict[str, Variable]:
        boundaries = {
            ending: boundary._replace(edges=edges)
            for ending, boundary in self.request.boundaries.items()
            if len(edges := self.equations.boundary.wetted(boundary.edges))
        }
        if not boundaries:
            return {}
        space = self.space
        mesh = space.mesh
        edges = np.concatenate([boundary.edges for boundary in boundaries.values()])
        rows = boundary_indices(boundaries)
        self._edges = edges
        self._rows = rows
        cells = mesh.cells_at(edges)
        integrals = self._integrals_of_modes(edges, cells)
        lengths = np.bincount(rows, integrals[:, 0])
        upper = mesh.cells + (space.modes - 1) * cells[:, None] + np.arange(space.modes - 1)
        places = rows.repeat(space.modes), np.column_stack([cells, upper]).ravel()
        shape = len(boundaries), mesh.cells * space.modes
        shares = (integrals / lengths[rows, None]).ravel()
        self._matrix = SparseRows.from_entries(*places, shares, shape)
        return {
            f"pressure_{ending}": Variable(f"mean pressure on {boundary.name}", stress=True)
            for ending, boundary in boundaries.items()
        }

    def _areas(self, fractions: Floats) -> Floats:
        """(edges, fractions) area per unit of the edges' parameter; on the axis, length."""
        mesh = self.space.mesh
        lengths = np.linalg.norm(mesh.normals_on(self._edges, fractions), axis=2)
        girths = self.space.axis.girths(mesh.points_on(self._edges, fractions))
        has_area = np.bincount(self._rows, girths.sum(axis=1)) > 0
        return lengths * np.where(has_area[self._rows, None], girths, 1.0)

    def _integrals_of_modes(self, edges: Ints, cells: Ints) -> Floats:
        """(edges, modes) the integrals along each edge of its cell's pressure basis."""
        space = self.space
        mesh = space.mesh
        fractions, weights = gauss(2 * space.order)
        offsets = mesh.points_on(edges, fractions) - mesh.centroids[cells, None]
        local = np.einsum("eij,eqj->ieq", space.cells.frames[cells], offsets).reshape(2, -1)
        xi, eta = np.ascontiguousarray(local)
        table = monomials(xi, eta, space.order - 1)
        lengths = self._areas(fractions) * weights
        moments = np.einsum("meq,eq->em", table.reshape(-1, *lengths.shape), lengths)
        basis = space.cells.orthonormal[cells, : space.modes, : space.modes]
        return np.einsum("eim,em->ei", basis, moments)

    def _from_loads(self, snapshot: Snapshot) -> Floats:
        fractions, weights = lobatto(self.space.order)
        lengths = self._areas(fractions) * weights
        pressures = WallLoads(self.equations, self._edges).stresses(snapshot.flow)[0]
        integrals = np.bincount(self._rows, np.vecdot(pressures, lengths))
        return integrals / np.bincount(self._rows, lengths.sum(axis=1))

    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        is_unsteady = snapshot.step > 0
        means = self._matrix @ snapshot.flow.pressure if is_unsteady else self._from_loads(snapshot)
        return dict(zip(self.variables, means, strict=True))
