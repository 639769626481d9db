"""The drag of a porous medium."""

from dataclasses import dataclass

import numpy as np

from nssim.case.graph import Node
from nssim.physics.laws.base import Balance, Law, Point

_STILL = 1e-200
"""A squared speed that keeps the derivative finite at rest."""


@dataclass(frozen=True)
class PorousDrag(Law):
    """Darcy's and Forchheimer's, with a permeability along x and one along y."""

    permeability: tuple[Node, Node]
    forchheimer: Node

    def __call__(self, at: Point) -> Balance:
        speed = np.sqrt(at.velocity @ at.velocity + _STILL)
        inertial = 0.0 if at.is_start else self.forchheimer * speed
        rates = np.array([at.viscosity / k + inertial / np.sqrt(k) for k in self.permeability])
        least = np.minimum(*self.permeability)  # type: ignore[call-overload]
        return Balance(source=-rates * at.velocity, positive=least)
