"""An open boundary."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nssim.case.expressions import graph_of
from nssim.physics.conditions.backflow import Backflow
from nssim.physics.conditions.base import BoundaryTerm, Condition, InTime, Patch
from nssim.physics.conditions.ducts import duct_axis, ends_a_duct, stretches
from nssim.physics.laws.base import NORMAL, Balance, Law, Point
from nssim.support.arrays import Floats, Ints
from nssim.support.functions import ZERO, Function
from nssim.vem.errors import ExactSolution


@dataclass(frozen=True)
class _DevelopedStress(Law):
    """The part of a symmetric stress with which a developed flow goes on beyond the boundary."""

    exact: ExactSolution | None

    def __call__(self, at: Point) -> Balance:
        gradient = at.gradient.T
        if self.exact:
            gradient = gradient + np.reshape(
                [graph_of(part) for part in self.exact.gradient], (2, 2)
            )
        return Balance(source=at.viscosity * (gradient @ NORMAL), drag=0.0)


@dataclass(frozen=True)
class Outflow(Condition):
    """An open boundary with `nu du/dn - p n = -pressure n`, or the `exact` solution's traction.

    In a buoyant flow a pressure that is not given is that of the `Surroundings`. At the end of a
    duct a swirl adds that of `RadialEquilibrium` to a uniform one.

    Attributes:
        backflow: how fluid that enters is held back: "auto", "damped" or "free".
    """

    kind = "outflow"
    prescribes = "nothing"
    is_open = True

    pressure: Function = ZERO
    backflow: str = "auto"
    exact: ExactSolution | None = None

    @classmethod
    def defaults(cls, given: set[str], exact: ExactSolution) -> dict[str, Any]:
        return {} if "pressure" in given else {"pressure": exact.pressure or ZERO, "exact": exact}

    def data(self) -> list[Function]:
        return [] if self.exact else [self.pressure]  # An exact one may be singular at a corner.

    def pressure_on(self, patch: Patch, fractions: Floats) -> InTime:
        return self.pressure.at(*patch.places(fractions))

    def traction_on(self, patch: Patch, fractions: Floats) -> InTime | None:
        if self.exact is None or patch.flow.viscosities:
            return None
        slopes = [slope.at(*patch.places(fractions)) for slope in self.exact.gradient]
        normals = patch.flow.viscosity * patch.flow.axis.normals_on(
            patch.mesh, patch.edges, fractions
        )

        def traction(time: float) -> Floats:
            gradient = np.stack([slope(time) for slope in slopes], axis=-1)
            return np.einsum("eqij,eqj->eqi", gradient.reshape(*normals.shape, 2), normals)

        return traction

    def laws(self, patch: Patch) -> list[Law]:
        continues = self.exact or not patch.flow.has_yield_stress
        return [_DevelopedStress(self.exact)] if patch.flow.viscosities and continues else []

    def flow_directions(self, patch: Patch) -> list[tuple[Ints, Floats]]:
        """With a yield stress, fluid leaves a duct along its axis.

        In a plug `_DevelopedStress` has no stable solution.
        """
        if self.exact or not patch.flow.has_yield_stress:
            return []
        ends = [run for run in stretches(patch) if ends_a_duct(patch, run)]
        return [(run, axis) for run in ends if (axis := duct_axis(patch, run)) is not None]

    def terms(self, patch: Patch) -> list[BoundaryTerm]:
        if self.backflow == "free" or patch.flow.convection == "none":
            return []
        if patch.flow.discretisation == 1:
            return [Backflow(patch, automatic=False)]
        known = self.exact.velocity if self.exact else None
        automatic = self.backflow == "auto"
        spares_parallel = automatic and patch.flow.discretisation > 2
        return [Backflow(patch, automatic=automatic, spares_parallel=spares_parallel, known=known)]
