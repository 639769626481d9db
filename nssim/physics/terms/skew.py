"""The part of convection that the skew form leaves on the boundary."""

import numpy as np

from nssim.physics.conditions import BoundaryTerm
from nssim.physics.problem import Problem
from nssim.support.arrays import Floats


class SkewFlux(BoundaryTerm):
    """The force `-(u.n) u / 2`."""

    is_external = False

    def _half_fluxes(self, velocity: Floats) -> Floats:
        return self.patch.weights * np.vecdot(velocity, self.patch.normals) / 2

    def forces(self, problem: Problem, velocity: Floats) -> Floats | None:
        if problem.form.convection != "skew":
            return None
        return -self._half_fluxes(velocity)[..., None] * velocity

    def slopes(self, problem: Problem, velocity: Floats, newton: bool) -> Floats | None:
        if problem.form.convection != "skew":
            return None
        slopes = self._half_fluxes(velocity)[..., None, None] * np.eye(2)
        if newton:
            halves = self.patch.weights[..., None] * self.patch.normals / 2
            slopes += velocity[..., :, None] * halves[..., None, :]
        return -slopes
