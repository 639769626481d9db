"""A prescribed velocity, and a wall at rest."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nssim.physics.conditions.base import Condition, InTime, Patch
from nssim.support.arrays import Floats, Ints
from nssim.support.functions import REST, Vector
from nssim.vem.errors import ExactSolution

_TANGENTIAL = 1e-9
"""A velocity whose normal part is below this share of it runs along the boundary."""


@dataclass(frozen=True)
class Wall(Condition):
    """A no-slip wall at rest."""

    kind = "wall"
    prescribes = "velocity"

    def is_impermeable(self, patch: Patch, row: int) -> bool:
        return True


@dataclass(frozen=True)
class Velocity(Condition):
    """A prescribed velocity: an inlet, an outlet or a moving wall."""

    kind = "velocity"
    prescribes = "velocity"

    velocity: Vector = REST

    @classmethod
    def defaults(cls, given: set[str], exact: ExactSolution) -> dict[str, Any]:
        return {"velocity": exact.velocity}

    def velocity_on(self, patch: Patch, rows: Ints, fractions: Floats) -> InTime | None:
        if all(part.zero for part in self.velocity):
            return None
        x, y = patch.places(fractions, rows)
        parts = [part.at(x, y) for part in self.velocity]
        return lambda time: np.stack([part(time) for part in parts], axis=-1)

    def is_impermeable(self, patch: Patch, row: int) -> bool:
        middle = np.array([0.5])
        normal = patch.mesh.normals_on(patch.edges[[row]], middle)[0, 0]
        if self.steady:
            x, y = patch.places(middle, np.array([row]))
            velocity = np.array([part(x, y).item() for part in self.velocity])
            across = abs(velocity @ normal)
        else:
            velocity = np.array([0.0 if part.zero else 1.0 for part in self.velocity])
            across = velocity @ np.abs(normal)
        return bool(across <= _TANGENTIAL * np.hypot(*velocity) * np.hypot(*normal))
