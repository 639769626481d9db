"""The paper's setting of the iteration."""

from typing import Any

import numpy as np

from nssim.solver.arrow_hurwicz import Goal, Iterate
from nssim.solver.equations import Problem
from nssim.solver.system import Operator, System
from nssim.support.arrays import Floats
from nssim.support.compiled import kernel
from nssim.vem.polynomials import fill_substitution

_PATIENCE = 1000
"""Iterations between checks that the corrections still fall."""


@kernel
def _to_scaled_monomials(
    points: Floats, offsets: Floats, frames: Floats, degree: int, out: Floats
) -> None:
    for cell in range(len(frames)):
        squared = 0.0
        for i in range(offsets[cell], offsets[cell + 1]):
            for j in range(offsets[cell], i):
                squared = max(
                    squared, (points[i, 0] - points[j, 0]) ** 2 + (points[i, 1] - points[j, 1]) ** 2
                )
        fill_substitution(frames[cell] * np.sqrt(squared), degree, out[cell])


class Classic:
    """`K = a~ / (nu rho) + N(u)`, factorised every iteration; `gamma = 0`, `omega = rho / alpha`; no mixing.

    The paper's rule stops when no coefficient of the pressure, in monomials scaled by the cell's diameter,
    moves by h^4. A tolerance replaces it by a bound on the relative changes of velocity and pressure.
    """

    def __init__(self, system: System, rho: float, alpha: float) -> None:
        self.system, self.rho, self.alpha = system, rho, alpha
        space = system.equations.space
        self._scaled = np.zeros((space.mesh.cells, space.modes, space.modes))
        corners = space.mesh.points[space.mesh.vertices]
        _to_scaled_monomials(
            corners, space.mesh.offsets, space.cells.frames, space.order - 1, self._scaled
        )

    def begin(self, problem: Problem, iterate: Iterate, close: bool) -> None:
        pass

    def operator(self, problem: Problem, iterate: Iterate, current: Operator | None) -> Operator:
        form = problem.form
        scaled = form._replace(viscosity=1 / self.rho, mass=form.mass / (form.viscosity * self.rho))
        if form.convection == "none":
            same = current is not None and current.form == scaled
            return current if current and same else Operator(scaled, 0.0, self.rho / self.alpha)
        return Operator(scaled, 0.0, self.rho / self.alpha, iterate.velocity)

    def update(
        self, problem: Problem, goal: Goal, iterate: Iterate, step: Floats, shift: Floats
    ) -> None:
        space = self.system.equations.space
        velocity, pressure = iterate.velocity + step, iterate.pressure + shift
        if goal.tolerance is None:
            coefficients = np.einsum("ci,cij->cj", space.pressure_polynomials(shift), self._scaled)
            change, bound = float(np.abs(coefficients).max()), space.mesh.h**4
        else:
            # Each is measured against the size that the other gives it, in case it vanishes itself.
            drag = (
                problem.form.viscosity / space.mesh.extent + problem.form.mass * space.mesh.extent
            )
            speed, head = np.abs(velocity).max(), np.abs(pressure).max()
            sizes = np.maximum(
                [speed + 1e-3 * head / drag, head + drag * speed], np.finfo(float).tiny
            )
            change, bound = (
                float(np.max([np.abs(step).max(), np.abs(shift).max()] / sizes)),
                goal.tolerance,
            )
        iterate.changes.append(change)
        count, third = len(iterate.changes), len(iterate.changes) // 3
        stuck = count % _PATIENCE == 0 and max(iterate.changes[-third:]) > 0.98 * max(
            iterate.changes[-2 * third : -third]
        )
        if stuck or not np.isfinite(change) or np.abs(step).max() > 1e100:
            iterate.status = "stalled"
        else:
            iterate.velocity, iterate.pressure = velocity, pressure
            iterate.status = "converged" if change < bound else "running"

    def state(self) -> dict[str, Any]:
        return {}

    def restore(self, state: dict[str, Any]) -> None:
        pass
