"""Holding back the fluid that enters through an open boundary."""

from typing import NamedTuple

import numpy as np

from nssim.physics.conditions.base import BoundaryTerm, Patch
from nssim.physics.conditions.ducts import duct_axis, ends_a_duct
from nssim.physics.problem import Problem
from nssim.support.arrays import Floats
from nssim.support.functions import Vector
from nssim.support.numerics.interval import lobatto

_TURNING = 0.1
"""Fluid that crosses a duct at this share of the speed at which it enters gets half the damping."""


class _EnteringFlow(NamedTuple):
    """The fluid that enters, at each node of a patch.

    Attributes:
        speed: u . n where that is negative, else 0.
        projection: onto the part of the velocity that is damped.
        damped: that part, w.
    """

    speed: Floats
    projection: Floats
    damped: Floats


class Backflow(BoundaryTerm):
    """The force `min(u.n, 0) w / 2`. With w = u it cancels the energy that returning fluid brings.

    Each stretch of the boundary spares the share (inflow - outflow) / inflow of w, if that is
    positive, so a pure inlet is left alone. What w is depends on the stretch:

    - The end of a duct has a wall on both sides. There w = u, and only its part along the duct is
      spared, since nothing else keeps the fluid that enters from turning sideways. That
      part is also spared as far as the flow runs parallel to the walls: a developed flow that
      goes both ways is then exact, and an eddy is held back.
    - Elsewhere the stretch is a far field, and w is u less its mean on the stretch.
    - Where the velocity is `known`, w is u less that, and nothing is spared.

    Args:
        automatic: tell far fields from ducts. Otherwise each stretch ends a duct along its normal.
        spares_parallel: whether a parallel flow is spared.
    """

    def __init__(
        self,
        patch: Patch,
        *,
        automatic: bool,
        spares_parallel: bool = False,
        known: Vector | None = None,
    ) -> None:
        super().__init__(patch)
        self._spares_parallel = spares_parallel
        runs = patch.boundary.outline.runs(patch.edges, break_at_corners=automatic)
        self._stretch = np.empty(len(patch.edges), dtype=np.int64)
        self._far = np.zeros(len(patch.edges), dtype=bool)
        axes = patch.normals.copy()
        for number, run in enumerate(runs):
            self._stretch[run] = number
            if automatic and not ends_a_duct(patch, run):
                self._far[run] = True
            elif automatic and (axis := duct_axis(patch, run)) is not None:
                axes[run] = axis
        self._sparable = axes[..., :, None] * axes[..., None, :]
        self._sparable[self._far] = np.eye(2)
        x, y = patch.places(lobatto(patch.order)[0])
        self._known = known and [part.at(x, y) for part in known]

    def _over_stretch(self, values: Floats) -> Floats:
        """(edges,) the integral of (edges, k + 1) values over the stretch of each edge."""
        integrals = np.vecdot(values, self.patch.weights)
        return np.bincount(self._stretch, integrals)[self._stretch]

    def _parallel_share(self, velocity: Floats, speed: Floats) -> Floats:
        """(edges,) 1 where all fluid moves along the duct, and 0 in an eddy or a far field."""
        across = velocity - np.vecdot(self._sparable, velocity[..., None, :])
        turning = self._over_stretch(np.vecdot(across, across))
        entering = _TURNING**2 * self._over_stretch(speed**2)
        return ~self._far * entering / np.where(entering > 0, entering + turning, 1.0)

    def _inflow(self, problem: Problem, velocity: Floats) -> _EnteringFlow | None:
        normal = np.vecdot(velocity, self.patch.normals)
        if problem.form.convection == "none" or not normal.min() < 0:
            return None
        speed = np.minimum(normal, 0)
        if self._known:
            known = np.stack([part(problem.time) for part in self._known], axis=-1)
            return _EnteringFlow(speed, np.eye(2), velocity - known)
        entering = -self._over_stretch(speed)
        surplus = np.maximum(-self._over_stretch(normal), 0)
        spared = surplus / np.where(entering > 0, entering, 1.0)
        if self._spares_parallel:
            spared += (1 - spared) * self._parallel_share(velocity, speed)
        projection = np.eye(2) - spared[:, None, None, None] * self._sparable
        if self._far.any():
            sums = np.column_stack([self._over_stretch(velocity[..., i]) for i in range(2)])
            means = sums / self._over_stretch(np.ones_like(normal))[:, None]
            velocity = velocity - np.where(self._far[:, None], means, 0.0)[:, None]
        return _EnteringFlow(speed, projection, np.vecdot(projection, velocity[..., None, :]))

    def forces(self, problem: Problem, velocity: Floats) -> Floats | None:
        inflow = self._inflow(problem, velocity)
        if inflow is None:
            return None
        return (self.patch.weights * inflow.speed / 2)[..., None] * inflow.damped

    def slopes(self, problem: Problem, velocity: Floats, newton: bool) -> Floats | None:
        inflow = self._inflow(problem, velocity)
        if inflow is None:
            return None
        slopes = inflow.speed[..., None, None] * inflow.projection
        if newton:
            normals = self.patch.normals * (inflow.speed < 0)[..., None]
            slopes += inflow.damped[..., :, None] * normals[..., None, :]
        return self.patch.weights[..., None, None] / 2 * slopes
