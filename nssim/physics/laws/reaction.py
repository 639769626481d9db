"""A scalar's source or conductivity that depends on scalars, and a conductivity that varies."""

from dataclasses import dataclass

from nssim.case.graph import Node
from nssim.physics.laws.base import THICKENING, Balance, Law, Point


@dataclass(frozen=True)
class Reaction(Law):
    """A source that depends on the scalars."""

    source: Node

    def __call__(self, at: Point) -> Balance:
        return Balance(source=at.formula(self.source))


@dataclass(frozen=True)
class Conduction(Law):
    """Diffusion with a varying `conductivity` as the case gave it, over the scalar's `capacity`."""

    conductivity: Node
    capacity: float

    def __call__(self, at: Point) -> Balance:
        conductivity = at.formula(self.conductivity)
        flux = THICKENING / self.capacity * conductivity * at.slope(self.equation)
        return Balance(flux=flux, positive=conductivity)
