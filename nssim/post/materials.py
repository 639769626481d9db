"""The region, the viscosity and the shear rate of a stored flow, inside its cells."""

from typing import NamedTuple

import numpy as np

from nssim.mesh.axis import Axis
from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Floats, Ints
from nssim.vem.polynomials import degree_of, derivative_matrices, evaluate

REGION = "region"
VISCOSITY = "viscosity"
SHEAR_RATE = "shear_rate"

_ON_AXIS = 1e-6
"""A point within this share of its cell's width from the axis lies on it."""


class StoredViscosity(NamedTuple):
    """A viscosity that varies, as (cells, monomials) coefficients. They are NaN in solids.

    Attributes:
        velocity: (cells, monomials, 2).
    """

    log_viscosity: Floats
    velocity: Floats
    frames: Floats
    mesh: Mesh
    axis: Axis
    swirl: Floats | None

    def viscosity(self, cells: Ints, xi: Floats, eta: Floats) -> Floats:
        """The kinematic viscosity at points, given in the local coordinates of their cells."""
        return np.exp(evaluate(self.log_viscosity, cells, xi, eta))

    def _gradient(self, field: Floats, cells: Ints, xi: Floats, eta: Floats) -> Floats:
        """(2, points) the gradient of a field that is given by its coefficients."""
        local = field @ derivative_matrices(np.eye(2), degree_of(field.shape[1]))
        slopes = np.einsum("cij,icn->jcn", self.frames, local)
        return np.array([evaluate(np.ascontiguousarray(part), cells, xi, eta) for part in slopes])

    def _over_radius(self, field: Floats, cells: Ints, xi: Floats, eta: Floats) -> Floats:
        """field / r, for a field that vanishes on the axis.

        A cell's polynomial is not quite zero there, so in the cells that touch the axis its value
        on the axis is subtracted first.
        """
        mesh, radial = self.mesh, self.axis.radial
        field = np.ascontiguousarray(field)
        to_radius = np.linalg.inv(self.frames)[cells, radial]
        radii = mesh.centroids[cells, radial] + to_radius[:, 0] * xi + to_radius[:, 1] * eta
        on_axis = np.array([xi, eta]) - radii * self.frames[cells, :, radial].T
        touches_axis = (
            np.minimum.reduceat(mesh.points[mesh.vertices, radial], mesh.offsets[:-1]) == 0
        )
        numerators = evaluate(field, cells, xi, eta) - touches_axis[cells] * evaluate(
            field, cells, *on_axis
        )
        limits = self._gradient(field, cells, xi, eta)[radial]
        return np.divide(
            numerators, radii, out=limits, where=radii > _ON_AXIS * np.sqrt(mesh.areas[cells])
        )

    def shear_rate(self, cells: Ints, xi: Floats, eta: Floats) -> Floats:
        place = cells, xi, eta
        (ux, uy), (vx, vy) = (
            self._gradient(self.velocity[..., component], *place) for component in (0, 1)
        )
        values = [np.sqrt(2) * ux, np.sqrt(2) * vy, uy + vx]
        if self.axis:
            values.append(
                np.sqrt(2) * self._over_radius(self.velocity[..., self.axis.radial], *place)
            )
        if self.swirl is not None:
            swirl_strain = self._gradient(self.swirl, *place)
            swirl_strain[self.axis.radial] -= self._over_radius(self.swirl, *place)
            values.extend(swirl_strain)
        is_solid = np.isnan(self.log_viscosity[cells, 0])
        return np.where(is_solid, np.nan, np.linalg.norm(values, axis=0))

    def at(self, cells: Ints, xi: Floats, eta: Floats) -> dict[str, Floats]:
        return {
            VISCOSITY: self.viscosity(cells, xi, eta),
            SHEAR_RATE: self.shear_rate(cells, xi, eta),
        }
