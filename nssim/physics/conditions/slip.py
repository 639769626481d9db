"""A wall without friction."""

from dataclasses import dataclass

import numpy as np

from nssim.mesh.boundary import SMOOTH_TURN
from nssim.physics.conditions.base import BoundaryTerm, Condition, Patch
from nssim.physics.problem import Problem
from nssim.support.arrays import Bools, Floats
from nssim.support.interval import lagrange_slopes, lobatto

_KINK = np.radians(3)


def transposed_stress(order: int) -> Floats:
    """(k + 1, 2, k + 1, 2) from the velocity along an edge to grad(u)^T n times the nodes' weights.

    Where u has no divergence that is (-dv/ds, du/ds), whatever the shape of the edge.
    """
    nodes, weights = lobatto(order)
    slopes = weights[:, None] * lagrange_slopes(order, nodes)
    return np.einsum("ab,ij->aibj", slopes, [[0.0, -1.0], [1.0, 0.0]])


class _Curvature(BoundaryTerm):
    """Turns nu d(u.t)/dn = 0, which the viscous form implies, into a shear stress of zero."""

    def __init__(self, patch: Patch, active: Bools) -> None:
        super().__init__(patch)
        self._matrix = -transposed_stress(patch.order)
        self._active = active

    def forces(self, problem: Problem, velocity: Floats) -> Floats:
        weights = problem.form.viscosity * self._active[:, None, None]
        return weights * np.einsum("aibj,ebj->eai", self._matrix, velocity)

    def slopes(self, problem: Problem, velocity: Floats, newton: bool) -> Floats:
        return np.multiply.outer(problem.form.viscosity * self._active, self._matrix)


@dataclass(frozen=True)
class Slip(Condition):
    kind = "slip"
    prescribes = "normal"

    def terms(self, patch: Patch) -> list[BoundaryTerm]:
        """At a kink that the fluid slides round, the term would feed energy in."""
        outline = patch.boundary.outline
        turns = np.abs([outline.turns(patch.edges), outline.turns(outline.preceding[patch.edges])])
        kinked = ((turns > _KINK) & (turns <= SMOOTH_TURN)).any(axis=0)
        active = (patch.mesh.curve_of[patch.edges] >= 0) & ~kinked
        return [_Curvature(patch, active)] if active.any() and patch.flow.discretisation > 1 else []
