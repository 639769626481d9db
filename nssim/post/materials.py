"""The region, the viscosity and the shear rate of a stored flow, inside its cells."""

from typing import NamedTuple

import numpy as np

from nssim.support.arrays import Floats, Ints
from nssim.vem.polynomials import degree_of, derivative_matrices, evaluate

REGION = "region"
VISCOSITY = "viscosity"
SHEAR_RATE = "shear_rate"


class Rheology(NamedTuple):
    """A viscosity that varies, as (cells, monomials) coefficients. They are NaN in solids.

    Attributes:
        velocity: (cells, monomials, 2).
    """

    log_viscosity: Floats
    velocity: Floats
    frames: Floats

    def viscosity(self, cells: Ints, xi: Floats, eta: Floats) -> Floats:
        """The kinematic one, at points in the coordinates of their cells."""
        return np.exp(evaluate(self.log_viscosity, cells, xi, eta))

    def shear_rate(self, cells: Ints, xi: Floats, eta: Floats) -> Floats:
        along_local_axes = derivative_matrices(np.eye(2), degree_of(self.velocity.shape[1]))
        local = self.velocity.mT[:, :, None, None] @ along_local_axes
        (ux, uy), (vx, vy) = np.einsum("cij,cain->ajcn", self.frames, local[:, :, :, 0])
        strains = (np.sqrt(2) * ux, np.sqrt(2) * vy, uy + vx)
        values = [evaluate(np.ascontiguousarray(part), cells, xi, eta) for part in strains]
        is_solid = np.isnan(self.log_viscosity[cells, 0])
        return np.where(is_solid, np.nan, np.linalg.norm(values, axis=0))

    def at(self, cells: Ints, xi: Floats, eta: Floats) -> dict[str, Floats]:
        return {
            VISCOSITY: self.viscosity(cells, xi, eta),
            SHEAR_RATE: self.shear_rate(cells, xi, eta),
        }
