"""A side that is joined to another."""

from dataclasses import dataclass

from nssim.mesh.periodic import twin_edges
from nssim.mesh.polygons import Mesh
from nssim.physics.conditions.base import Condition
from nssim.support.arrays import Ints
from nssim.support.functions import Function


@dataclass(frozen=True)
class Periodic(Condition):
    """A side that is joined to its `partner`, which has this condition too.

    One of the two may have the `flow_rate` that enters through it, which `Drives` imposes.
    """

    kind = "periodic"
    prescribes = "nothing"

    partner: str
    flow_rate: Function | None = None

    def twins(self, mesh: Mesh, name: str) -> Ints:
        if self.partner < name:
            return super().twins(mesh, name)
        return twin_edges(mesh, name, self.partner)
