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
    """What is wrong with an answer, and by how many times it exceeds what is allowed."""

    what: str
    excess: float


def _norm(values: Floats) -> float:
    return math.sqrt(values @ values)


class Acceptance:
    def __init__(self, system: System) -> None:
        self._system = system
        self._scales = FlowScales(system.equations)
        space = system.equations.space
        self._fluxes = abs(space.outflow)
        self._apertures = self._fluxes @ np.ones(space.size)
        self._outlets = np.ones(space.mesh.cells) @ space.outflow

    @np.errstate(all="ignore")
    def defect(
        self, answer: Observation, error: float, noises: float = 1.0, *, leak: float = _LEAK
    ) -> Defect | None:
        """The worst, if any. `error` and `noises` are what the `Iterate` claims to have left."""
        jacobian = self._system.jacobian
        defects = []
        residual = jacobian.gather({name: answer.residual_of(name) for name in jacobian.fields})
        for name in jacobian.fields:
            if name == PRESSURE:
                defects += self._mass_defects(answer, leak)
            else:
                defects.append(self._field_defect(answer, name, residual, error, noises))
        failed = [own for own in defects if not own.excess <= 1]
        return max(failed, key=lambda own: own.excess, default=None)

    def is_unchanged(self, answer: Observation, earlier: State) -> bool:
        """Whether only round-off tells its velocity from an earlier one."""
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
        if name == VELOCITY and system.floats(problem.form):
            along = np.linalg.lstsq(system.momenta.T, residual)[0]
            residual = residual - along @ system.momenta
        diagonal = self._scales.diagonal(problem, answer.state, name)
        if name != VELOCITY and system.equations.flow.solids:
            # The two nodes on a solid's face share one row, which the firmer side rules.
            originals = system.equations.scalars[name].boundary.originals
            np.maximum.at(diagonal, originals, diagonal[: len(originals)].copy())
            diagonal[: len(originals)] = diagonal[originals]
        left = _norm(system.jacobian.scatter(residual)[name] / diagonal)
        size = self._scales.size(answer.state, name)
        terms = size + _norm(problem.load[name] / diagonal)
        if name == VELOCITY and left > _MARGIN * error * size:
            pressure = np.abs(answer.state[PRESSURE][: len(self._apertures)])
            terms += _norm((pressure @ self._fluxes) / diagonal)
        noise = self._scales.noise(problem, answer.state, name) if left > error * size else 0.0
        allowed = _MARGIN * (error * size + noises * noise) + _ROUND_OFF * terms
        equation = "momentum" if name == VELOCITY else name
        return Defect(f"the residual of {equation}", left / allowed if left else 0.0)

    def _mass_defects(self, answer: Observation, leak: float) -> list[Defect]:
        velocity = answer.velocity
        lost = answer.residual_of(PRESSURE)
        if not lost.any():
            return []
        noise = self._scales.noise(answer.problem, answer.state, VELOCITY) / math.sqrt(
            len(velocity)
        )
        speed = answer.equations.top_speed(answer.state)
        allowed = leak * speed + _MARGIN * noise
        in_cells = np.abs(lost / self._apertures).max() / allowed
        # Small losses in many cells can add up to more than passes through a slender domain.
        through = np.abs(self._outlets) @ np.abs(velocity)
        section = self._scales.width * self._scales.girth
        floor = _ROUND_OFF * speed * self._apertures.sum() + _MARGIN * noise * section
        in_all = abs(lost.sum()) / (leak * through + floor)
        return [Defect("the residual of mass", in_cells), Defect("the balance of fluxes", in_all)]
