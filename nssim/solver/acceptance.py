"""The check that an answer must pass. It evaluates the equations, and uses no factorisation."""

import math
from typing import NamedTuple

import numpy as np

from nssim.physics.estimates.scales import FlowScales
from nssim.physics.observation import Observation
from nssim.physics.state import PRESSURE, VELOCITY, State
from nssim.solver.system import System
from nssim.support.arrays import Floats

_MARGIN = 10.0
"""How far a residual may exceed what the error of the iteration accounts for."""

_ROUND_OFF = 1e-12
"""What round-off may leave of a sum, relative to the sizes of its terms."""

_LEAK = 1e-8
"""The share of its flux that a cell, or the whole domain, may lose."""


class Defect(NamedTuple):
    """A check that an answer has failed: the `quantity`, and its `ratio` to what is allowed."""

    quantity: str
    ratio: float


def _norm(values: Floats) -> float:
    return math.sqrt(values @ values)


class Acceptance:
    """Checks the residuals of an answer against the error that the iteration claims."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._scales = FlowScales(system.equations)
        space = system.equations.space
        self._fluxes = abs(space.divergence_matrix)
        self._apertures = self._fluxes @ np.ones(space.size)
        self._net_outflow = np.ones(space.mesh.cells) @ space.divergence_matrix

    @np.errstate(all="ignore")
    def defect(
        self, answer: Observation, error: float, noises: float = 1.0, *, leak: float = _LEAK
    ) -> Defect | None:
        """The worst failed check, if any. `error` and `noises` are those of the `Iterate`."""
        jacobian = self._system.jacobian
        defects = []
        residual = jacobian.gather({name: answer.residual_of(name) for name in jacobian.fields})
        for name in jacobian.fields:
            if name == PRESSURE:
                defects += self._mass_defects(answer, leak)
            else:
                defects.append(self._field_defect(answer, name, residual, error, noises))
        failed = [defect for defect in defects if not defect.ratio <= 1]
        return max(failed, key=lambda defect: defect.ratio, default=None)

    def is_unchanged(self, answer: Observation, earlier: State) -> bool:
        """Whether the answer's velocity differs from an earlier one only by round-off."""
        change = _norm(answer.velocity - earlier[VELOCITY])
        if change <= _ROUND_OFF * _norm(answer.velocity):
            return True
        return change <= self._scales.noise(answer.problem, answer.state, VELOCITY)

    def _field_defect(
        self, answer: Observation, name: str, residual: Floats, error: float, noises: float
    ) -> Defect:
        """Each row is divided by its diagonal, which gives it the unit of its field."""
        system = self._system
        problem = answer.problem
        if name == VELOCITY and system.has_free_motions(problem.form):
            multipliers = np.linalg.lstsq(system.momenta.T, residual)[0]
            residual = residual - multipliers @ system.momenta
        diagonal = self._scales.diagonal(problem, answer.state, name)
        if name != VELOCITY and system.equations.flow.solids:
            # The two nodes on a solid's face share one row, in which the larger diagonal dominates.
            originals = system.equations.scalars[name].boundary.originals
            np.maximum.at(diagonal, originals, diagonal[: len(originals)].copy())
            diagonal[: len(originals)] = diagonal[originals]
        misfit = _norm(system.jacobian.scatter(residual)[name] / diagonal)
        size = self._scales.size(answer.state, name)
        terms = size + _norm(problem.load[name] / diagonal)
        if name == VELOCITY and misfit > _MARGIN * error * size:
            pressure = np.abs(answer.state[PRESSURE][: len(self._apertures)])
            terms += _norm((pressure @ self._fluxes) / diagonal)
        noise = self._scales.noise(problem, answer.state, name) if misfit > error * size else 0.0
        allowed = _MARGIN * (error * size + noises * noise) + _ROUND_OFF * terms
        equation = "momentum" if name == VELOCITY else name
        return Defect(f"the residual of {equation}", misfit / allowed if misfit else 0.0)

    def _mass_defects(self, answer: Observation, leak: float) -> list[Defect]:
        velocity = answer.velocity
        imbalances = answer.residual_of(PRESSURE)
        if not imbalances.any():
            return []
        noise = self._scales.noise(answer.problem, answer.state, VELOCITY) / math.sqrt(
            len(velocity)
        )
        speed = answer.equations.top_speed(answer.state)
        allowed = leak * speed + _MARGIN * noise
        in_cells = np.abs(imbalances / self._apertures).max() / allowed
        # Small losses in many cells can add up to more than passes through a slender domain.
        throughflow = np.abs(self._net_outflow) @ np.abs(velocity)
        section = self._scales.width * self._scales.girth
        floor = _ROUND_OFF * speed * self._apertures.sum() + _MARGIN * noise * section
        in_all = abs(imbalances.sum()) / (leak * throughflow + floor)
        return [Defect("the residual of mass", in_cells), Defect("the balance of fluxes", in_all)]
