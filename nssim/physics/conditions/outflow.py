"""An open boundary."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nssim.physics.conditions.backflow import Backflow
from nssim.physics.conditions.base import BoundaryTerm, Condition, InTime, Patch
from nssim.support.arrays import Floats
from nssim.support.functions import ZERO, Function
from nssim.vem.errors import Solution


@dataclass(frozen=True)
class Outflow(Condition):
    """`nu du/dn - p n = -pressure n`, or what the `exact` solution gives.

    In a buoyant flow a pressure that is left unsaid is that of the `Surroundings`.

    Attributes:
        backflow: how fluid that enters is held back: "auto", "damped" or "free".
    """

    kind = "outflow"
    prescribes = "nothing"
    is_open = True

    pressure: Function = ZERO
    backflow: str = "auto"
    exact: Solution | None = None

    @classmethod
    def defaults(cls, given: set[str], exact: Solution) -> dict[str, Any]:
        return {} if "pressure" in given else {"pressure": exact.pressure or ZERO, "exact": exact}

    def data(self) -> list[Function]:
        return [] if self.exact else [self.pressure]  # An exact one may be singular at a corner.

    def pressure_on(self, patch: Patch, fractions: Floats) -> InTime:
        return self.pressure.at(*patch.places(fractions))

    def traction_on(self, patch: Patch, fractions: Floats) -> InTime | None:
        if self.exact is None:
            return None
        slopes = [slope.at(*patch.places(fractions)) for slope in self.exact.gradient]
        normals = patch.flow.viscosity * patch.mesh.normals_on(patch.edges, fractions)

        def traction(time: float) -> Floats:
            gradient = np.stack([slope(time) for slope in slopes], axis=-1)
            return np.einsum("eqij,eqj->eqi", gradient.reshape(*normals.shape, 2), normals)

        return traction

    def terms(self, patch: Patch) -> list[BoundaryTerm]:
        if self.backflow == "free" or patch.flow.convection == "none":
            return []
        if patch.flow.discretisation == 1:
            return [Backflow(patch, automatic=False)]
        known = self.exact.velocity if self.exact else None
        automatic = self.backflow == "auto"
        spares_parallel = automatic and patch.flow.discretisation > 2
        return [Backflow(patch, automatic=automatic, spares_parallel=spares_parallel, known=known)]
