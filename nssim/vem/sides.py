"""Gauss points on the sides of cells, for integrals by parts."""

from typing import NamedTuple

import numpy as np

from nssim.mesh.axis import Axis
from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Floats, Ints, offsets_of, ranges
from nssim.support.numerics.interval import gauss, lagrange, lagrange_slopes
from nssim.vem.kernels.lanes import LANES, allocate
from nssim.vem.polynomials import monomials


def group_by_shape(mesh: Mesh, cells: Ints) -> list[Ints]:
    """Groups of indices into `cells`, with equally many sides and all curved or all straight."""
    kinds = 2 * mesh.sides[cells] + mesh.curved_cells[cells]
    return [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]


def monomials_by_cell(xi: Floats, eta: Floats, degree: int) -> Floats:
    """(cells, points, monomials) the monomials at (cells, points) local coordinates."""
    return monomials(xi.ravel(), eta.ravel(), degree).T.reshape(*xi.shape, -1)


class SideQuadrature(NamedTuple):
    """Gauss rules on the sides of all cells of a space."""

    mesh: Mesh
    frames: Floats
    order: int
    axis: Axis

    def rule(self, curved: bool) -> tuple[Floats, Floats]:
        """The points and weights on one side.

        The rule is exact for the flux of a cell's polynomial, on which conservation rests. About an
        axis it is exact for the flux of that polynomial's moment too.
        """
        order, extra = self.order, bool(self.axis)
        return gauss(order * (order + 3 + 2 * extra) // 2 if curved else order + 1 + extra)

    def _rule_for(self, cells: Ints) -> tuple[Floats, Floats]:
        return self.rule(bool(self.mesh.curved_cells[cells[0]]))

    def points(self, cells: Ints) -> Floats:
        """(cells, 5, points) `ScalarBatches.points`, for one group from `group_by_shape`."""
        mesh = self.mesh
        corners = ranges(mesh.offsets[cells], mesh.sides[cells])
        if mesh.curved_cells[cells[0]]:
            arcs = mesh.side_arcs(corners)
        else:
            arcs = mesh.corner_offsets[np.column_stack([corners, mesh.next_corner[corners]])]
        fractions, weights = self._rule_for(cells)
        degree = arcs.shape[1] - 1
        offsets = (lagrange(degree, fractions) @ arcs).reshape(len(cells), -1, 2)
        slopes = weights[:, None] * lagrange_slopes(degree, fractions)
        dx, dy = (slopes @ (arcs - arcs[:, :1])).reshape(len(cells), -1, 2).transpose(2, 0, 1)
        xi, eta = (self.frames[cells] @ offsets.mT).transpose(1, 0, 2)
        points = np.stack([xi, eta, dy, -dx, np.hypot(dx, dy)], axis=1)
        if self.axis:
            centroids = mesh.centroids[cells, None]
            points[:, 2:4] *= self.axis.girths(centroids + offsets)[:, None]
            points[:, 4] *= self.axis.girths(centroids)
        return points

    def batched(self, members: Ints) -> tuple[Ints, Floats, Floats, Floats]:
        """`point_offsets`, `points`, `straight` and `curved` of `ScalarBatches`."""
        leaders = members[:, 0]
        straight, curved = (lagrange(self.order, self.rule(kind)[0]) for kind in (False, True))
        per_side = np.where(self.mesh.curved_cells[leaders], len(curved), len(straight))
        counts = self.mesh.sides[leaders] * per_side
        offsets = offsets_of(counts)
        points = allocate(5 * offsets[-1])
        for chosen in group_by_shape(self.mesh, leaders):
            values = self.points(members[chosen].ravel()).reshape(len(chosen), LANES, -1)
            points[ranges(5 * offsets[chosen], 5 * counts[chosen])] = values.mT.reshape(-1, LANES)
        return offsets, points, straight, curved

    def traces(self, cells: Ints) -> Floats:
        """(points, nodes) the nodal basis at a cell's points, which all cells of a group share."""
        order, sides = self.order, self.mesh.sides[cells[0]]
        basis = lagrange(order, self._rule_for(cells)[0])
        traces = np.zeros((sides, len(basis), sides * order))
        for side in range(sides):
            traces[side][:, (side * order + np.arange(order + 1)) % (sides * order)] = basis
        return traces.reshape(-1, sides * order)
