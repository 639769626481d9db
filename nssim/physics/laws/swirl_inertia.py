"""The inertia that ties the swirl to the flow in the section."""

from dataclasses import dataclass

from nssim.physics.laws.base import Balance, Law, Point
from nssim.physics.state import SWIRL


@dataclass(frozen=True)
class Centrifugal(Law):
    """The outward force `swirl^2 / r`."""

    def __call__(self, at: Point) -> Balance:
        return Balance(source=at.outward * (at.curvature * at.swirl**2), drag=0.0)


@dataclass(frozen=True)
class Coriolis(Law):
    """The term `-u_r swirl / r`, by which fluid keeps its angular momentum as it moves outward."""

    def __call__(self, at: Point) -> Balance:
        return Balance(source=-at.hoop * at.swirl, drag=0.0)


INERTIA_OF_SWIRL = Centrifugal(), Coriolis(equation=SWIRL)
