"""The drag of a porous medium."""

from dataclasses import dataclass

import numpy as np

from nssim.case.graph import Node
from nssim.physics.laws.base import Balance, Law, Point
from nssim.physics.state import VELOCITY

_LEAST_SPEED_SQUARED = 1e-200
"""A squared speed that keeps the derivative finite at rest."""


@dataclass(frozen=True)
class PorousDrag(Law):
    """Darcy and Forchheimer drag, with one permeability along x and one along y.

    A swirl uses the radial permeability.
    """

    permeability: tuple[Node, Node]
    forchheimer: Node

    def __call__(self, at: Point) -> Balance:
        speed = np.sqrt(at.velocity @ at.velocity + at.swirl**2 + _LEAST_SPEED_SQUARED)
        inertial = 0.0 if at.is_start else self.forchheimer * speed
        rates = np.array([at.viscosity / k + inertial / np.sqrt(k) for k in self.permeability])
        least = np.minimum(*self.permeability)  # type: ignore[call-overload]
        rate = rates if self.equation == VELOCITY else rates[at.axis.radial]
        return Balance(source=-rate * at.value(self.equation), positive=least)
