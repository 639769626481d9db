"""A wall without friction."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from nssim.physics.conditions.base import BoundaryTerm, Condition
from nssim.physics.problem import Problem
from nssim.support.arrays import Floats
from nssim.support.interval import lagrange_slopes, lobatto

if TYPE_CHECKING:
    from nssim.physics.boundary import Patch


def transposed_stress(order: int) -> Floats:
    """(k + 1, 2, k + 1, 2) from the velocity along an edge to grad(u)^T n times the nodes' weights.

    Where u has no divergence that is (-dv/ds, du/ds), whatever the shape of the edge.
    """
    nodes, weights = lobatto(order)
    slopes = weights[:, None] * lagrange_slopes(order, nodes)
    return np.einsum("ab,ij->aibj", slopes, [[0.0, -1.0], [1.0, 0.0]])


class _Curvature(BoundaryTerm):
    """Turns nu d(u.t)/dn = 0, which the viscous form implies, into a shear stress of zero."""

    def __init__(self, patch: Patch) -> None:
        super().__init__(patch)
        self._matrix = -transposed_stress(patch.order)

    def forces(self, problem: Problem, velocity: Floats) -> Floats:
        return problem.form.viscosity * np.einsum("aibj,ebj->eai", self._matrix, velocity)

    def slopes(self, problem: Problem, velocity: Floats, newton: bool) -> Floats:
        return np.repeat(problem.form.viscosity * self._matrix[None], len(velocity), axis=0)


@dataclass(frozen=True)
class Slip(Condition):
    kind = "slip"
    prescribes = "normal"

    def terms(self, patch: Patch) -> list[BoundaryTerm]:
        curved = (patch.mesh.curve_of[patch.edges] >= 0).any()
        return [_Curvature(patch)] if curved and patch.flow.discretisation > 1 else []
