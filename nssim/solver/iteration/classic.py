"""The paper's setting of the iteration."""

from typing import Any

import numpy as np

from nssim.physics.problem import Problem
from nssim.physics.state import PRESSURE, VELOCITY, State, add_correction
from nssim.solver.arrow_hurwicz import Iterate, StoppingRule
from nssim.solver.system import Operator, System
from nssim.support.arrays import Floats
from nssim.support.jit.compiled import kernel
from nssim.vem.polynomials import fill_substitution

_STALL_CHECK_INTERVAL = 1000
"""Iterations between checks that the corrections still fall."""
_FALLING = 0.98
"""Corrections still fall if the last third of them is below this share of the third before."""
_BLOWN_UP = 1e100
_SPEED_FROM_PRESSURE = 1e-3
"""The share of the speed that the pressure could drive, below which the fluid is at rest."""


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
    """The paper's `Setting`, with its parameters rho and alpha.

    `K = a~ / (nu rho) + N(u)`, factorised every iteration; `gamma = 0`, `omega = rho / alpha`.

    The paper's rule stops when no coefficient of the pressure, in monomials scaled by the cell's
    diameter, moves by h^4. A tolerance replaces it by a bound on the relative changes of velocity
    and pressure.
    """

    def __init__(self, system: System, rho: float, alpha: float) -> None:
        self.system = system
        self.rho = rho
        self.omega = rho / alpha
        space = system.equations.space
        mesh = space.mesh
        self._scaled = np.zeros((mesh.cells, space.modes, space.modes))
        corners = mesh.points[mesh.vertices]
        _to_scaled_monomials(
            corners, mesh.offsets, space.cells.frames, space.order - 1, self._scaled
        )

    def begin(self, problem: Problem, iterate: Iterate, close: bool) -> None:
        pass

    def operator(self, problem: Problem, iterate: Iterate, current: Operator | None) -> Operator:
        form = problem.form
        form = form._replace(viscosity=1 / self.rho, mass=form.mass / (form.viscosity * self.rho))
        if problem.nonlinear:
            return Operator(form, 0.0, self.omega, iterate.state).of(problem)
        return current if current and current.form == form else Operator(form, 0.0, self.omega)

    def _relative_change(self, problem: Problem, result: State, correction: State) -> float:
        """The larger relative change of velocity and pressure.

        Either may vanish, so the size of each includes what the other could drive.
        """
        extent = self.system.equations.space.mesh.extent
        drag = problem.form.viscosity / extent + problem.form.mass * extent
        speed = np.abs(result[VELOCITY]).max()
        head = np.abs(result[PRESSURE]).max()
        sizes = {
            VELOCITY: speed + _SPEED_FROM_PRESSURE * head / drag,
            PRESSURE: head + drag * speed,
        }
        tiny = np.finfo(float).tiny
        return float(np.max([np.abs(correction[n]).max() / max(s, tiny) for n, s in sizes.items()]))

    def update(
        self, problem: Problem, rule: StoppingRule, iterate: Iterate, correction: State
    ) -> None:
        space = self.system.equations.space
        result = add_correction(iterate.state, correction)
        if rule.tolerance is None:
            shift = space.pressure_polynomials(correction[PRESSURE])
            change = float(np.abs(np.einsum("ci,cij->cj", shift, self._scaled)).max())
        else:
            change = self._relative_change(problem, result, correction)
        iterate.changes.append(change)
        blown_up = not np.isfinite(change) or np.abs(correction[VELOCITY]).max() > _BLOWN_UP
        if blown_up or _is_stuck(iterate.changes):
            iterate.status = "stalled"
            return
        iterate.state = result
        if change < (rule.tolerance or space.mesh.h**4):
            iterate.status = "converged"
            iterate.error = rule.tolerance or 0.0

    def state(self) -> dict[str, Any]:
        return {}

    def restore(self, state: dict[str, Any]) -> None:
        pass


def _is_stuck(changes: list[float]) -> bool:
    if len(changes) % _STALL_CHECK_INTERVAL:
        return False
    third = len(changes) // 3
    return max(changes[-third:]) > _FALLING * max(changes[-2 * third : -third])
