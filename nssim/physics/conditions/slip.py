"""A wall along which the fluid slips: freely, against friction, or under a given traction."""

from dataclasses import dataclass

import numpy as np

from nssim.case.expressions import graph_of
from nssim.case.graph import Node
from nssim.mesh.boundary import SMOOTH_TURN
from nssim.physics.conditions.base import BoundaryTerm, Condition, Patch
from nssim.physics.laws.base import NORMAL, Balance, Law, Point
from nssim.physics.problem import Problem
from nssim.physics.state import SWIRL
from nssim.support.arrays import Bools, Floats
from nssim.support.functions import REST, ZERO, Function, Vector
from nssim.support.numerics.interval import lagrange_slopes, lobatto

_KINK = np.radians(3)


def transposed_stress(order: int) -> Floats:
    """(k + 1, 2, k + 1, 2) from the velocity along an edge to grad(u)^T n times the nodes' weights.

    Where u has no divergence that is (-dv/ds, du/ds), whatever the shape of the edge.
    """
    nodes, weights = lobatto(order)
    slopes = weights[:, None] * lagrange_slopes(order, nodes)
    return np.einsum("ab,ij->aibj", slopes, [[0.0, -1.0], [1.0, 0.0]])


class _CurvatureCorrection(BoundaryTerm):
    """Turns nu d(u.t)/dn = 0, which the viscous form implies, into a shear stress of zero."""

    def __init__(self, patch: Patch, active: Bools) -> None:
        super().__init__(patch)
        girths = patch.weights / patch.lengths * active[:, None]
        self._matrices = -girths[..., None, None, None] * transposed_stress(patch.order)

    def forces(self, problem: Problem, velocity: Floats) -> Floats:
        return problem.form.viscosity * np.einsum("eaibj,ebj->eai", self._matrices, velocity)

    def slopes(self, problem: Problem, velocity: Floats, newton: bool) -> Floats:
        return problem.form.viscosity * self._matrices


@dataclass(frozen=True)
class _Friction(Law):
    """Navier's friction: the viscosity over the slip length, times the sliding velocity."""

    length: Node
    velocity: Vector
    swirl: Function

    def __call__(self, at: Point) -> Balance:
        sliding = at.velocity - np.array([graph_of(part) for part in self.velocity])
        sliding = sliding - NORMAL * (NORMAL @ sliding)
        if self.equation == SWIRL:
            sliding = at.swirl - graph_of(self.swirl)
        return Balance(source=-at.viscosity / self.length * sliding, positive=self.length)


@dataclass(frozen=True)
class Slip(Condition):
    """An impermeable wall along which the fluid slides.

    The shear stress is `traction`, less the viscosity times the sliding over `slip_length`.

    Attributes:
        velocity, swirl: those of the wall itself.
    """

    kind = "slip"
    prescribes = "normal"

    slip_length: Function | None = None
    velocity: Vector = REST
    traction: Vector | None = None
    swirl: Function = ZERO

    @property
    def given_traction(self) -> Vector | None:
        return self.traction

    @property
    def has_friction(self) -> bool:
        return self.slip_length is not None

    def laws(self, patch: Patch) -> list[Law]:
        if self.slip_length is None:
            return []
        key = f"boundary.{patch.name}.slip_length"
        wall = graph_of(self.slip_length), self.velocity, self.swirl
        return [_Friction(*wall, key=key, equation=name) for name in patch.flow.velocities]

    def terms(self, patch: Patch) -> list[BoundaryTerm]:
        """The correction on curved edges. It skips kinks, where it would feed energy in."""
        if patch.flow.viscosities:  # Their stress is symmetric already.
            return []
        outline = patch.boundary.outline
        turns = np.abs([outline.turns(patch.edges), outline.turns(outline.preceding[patch.edges])])
        kinked = ((turns > _KINK) & (turns <= SMOOTH_TURN)).any(axis=0)
        active = (patch.mesh.curve_of[patch.edges] >= 0) & ~kinked
        return (
            [_CurvatureCorrection(patch, active)]
            if active.any() and patch.flow.discretisation > 1
            else []
        )
