"""The laws with constant coefficients. Fused kernels evaluate them, and a test holds both equal."""

from dataclasses import dataclass

import numpy as np

from nssim.case.expressions import graph_of
from nssim.physics.laws.base import THICKENING, Balance, Law, Point
from nssim.physics.state import VELOCITY
from nssim.support.functions import Vector


@dataclass(frozen=True)
class Advection(Law):
    """The term `-capacity u . grad` of a field."""

    capacity: float = 1.0

    def __call__(self, at: Point) -> Balance:
        return Balance(source=-self.capacity * (at.slope(self.equation) @ at.velocity), drag=0.0)


@dataclass(frozen=True)
class Diffusion(Law):
    """The term `diffusivity Lap` of a field. For the velocity about an axis it has -u_r / r^2."""

    diffusivity: float

    def __call__(self, at: Point) -> Balance:
        diffusivity = THICKENING * self.diffusivity
        flux = diffusivity * at.slope(self.equation)
        if at.axis and self.equation == VELOCITY:
            return Balance(-at.outward * (diffusivity * at.curvature * at.hoop), flux, drag=0.0)
        return Balance(flux=flux)


@dataclass(frozen=True)
class Weight(Law):
    """The force `buoyancy T` of a scalar."""

    scalar: str
    buoyancy: Vector

    def __call__(self, at: Point) -> Balance:
        return Balance(source=np.array(list(map(graph_of, self.buoyancy))) * at.value(self.scalar))
