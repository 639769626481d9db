"""The earlier home of `nssim.physics.equations`, which programs may still import from."""

from nssim.physics import equations
from nssim.support.arrays import Floats


class Equations(equations.Equations):
    """The equations, with the method `constrained` that earlier releases documented."""

    def constrained(self, velocity: Floats, time: float) -> Floats:
        """A copy of a velocity vector with the boundary values of `time`."""
        return self.constraints.impose(velocity, self.constraints.values(time))
