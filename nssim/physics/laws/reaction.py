"""A scalar's source and diffusivity, where they depend on scalars or the latter varies."""

from dataclasses import dataclass

from nssim.case.graph import Node
from nssim.physics.laws.base import THICKENING, Balance, Law, Point


@dataclass(frozen=True)
class Reaction(Law):
    source: Node

    def __call__(self, at: Point) -> Balance:
        return Balance(source=at.formula(self.source))


@dataclass(frozen=True)
class Conduction(Law):
    """`conductivity` is as the case gave it, and `capacity` is the scalar's."""

    conductivity: Node
    capacity: float

    def __call__(self, at: Point) -> Balance:
        conductivity = at.formula(self.conductivity)
        flux = THICKENING / self.capacity * conductivity * at.slope(self.equation)
        return Balance(flux=flux, positive=conductivity)
