"""A side that is joined to another."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from nssim.mesh.periodic import twin_edges
from nssim.physics.conditions.base import Condition
from nssim.support.arrays import Ints

if TYPE_CHECKING:
    from nssim.physics.boundary import Patch


@dataclass(frozen=True)
class Periodic(Condition):
    """Both sides of a pair have this condition, each with the name of the other."""

    kind = "periodic"
    prescribes = "nothing"

    partner: str

    def twins(self, patch: Patch) -> Ints:
        if self.partner < patch.name:
            return super().twins(patch)
        return twin_edges(patch.mesh, patch.name, self.partner)
