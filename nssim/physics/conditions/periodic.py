"""A side that is joined to another."""

from dataclasses import dataclass

from nssim.mesh.periodic import twin_edges
from nssim.physics.conditions.base import Condition, Patch
from nssim.support.arrays import Ints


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
