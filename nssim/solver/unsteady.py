"""An unsteady flow: a sequence of implicit steps through the same loop as a steady one."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from nssim.solver.arrow_hurwicz import Goal
from nssim.solver.continuation import Solve
from nssim.solver.equations import Equations, Problem
from nssim.solver.options import Options, loops
from nssim.solver.snapshot import Snapshot
from nssim.support.arrays import Floats
from nssim.vem.forms import NOTHING, Form

Scheme = Literal["euler", "bdf2"]
_SLACK = 0.1
"""The share of the extrapolation's error, which is of the size of BDF2's own, that a step may leave. Below
1/7 the quadratic extrapolation cannot amplify what is left."""
_PROJECTION = Goal(tolerance=1e-11)
_TRAPEZOID = 2 - math.sqrt(2)


def _combine(weights: Sequence[float], vectors: Sequence[Floats]) -> Floats:
    out = weights[0] * vectors[0]
    for weight, vector in zip(weights[1:], vectors[1:], strict=False):
        out += weight * vector
    return out


def _extrapolation(gaps: Sequence[float]) -> list[float]:
    """Weights that extend a polynomial through earlier values, newest first, which lie `gaps` apart."""
    ages = [sum(gaps[: i + 1]) for i in range(len(gaps))]
    return [math.prod(other / (other - age) for other in ages if other != age) for age in ages]


def _bdf2(step: float, before: float) -> tuple[float, list[float]]:
    """du/dt is the first number times u, less the others times the two earlier values."""
    ratio = step / before
    return (1 + 2 * ratio) / ((1 + ratio) * step), [
        (1 + ratio) / step,
        -(ratio**2) / ((1 + ratio) * step),
    ]


class Unsteady:
    """Call `start` or `restore`, then `advance` for each step."""

    def __init__(self, equations: Equations, options: Options, scheme: Scheme) -> None:
        self.equations, self.options, self.scheme = equations, options, scheme
        self._loops = loops(equations, options)
        self._velocities: list[Floats] = []
        self._pressures: list[Floats] = []
        self._gaps: list[float] = []
        self._acceleration = NOTHING

    @property
    def factorisations(self) -> int:
        return sum(loop.factorisations for loop in set(self._loops))

    def _project(self, load: Floats, guess: Floats) -> tuple[Floats, Floats]:
        """The divergence-free v, with the boundary values of `guess`, and q with `M v - B^T q = load`."""
        starter, cells = self._loops[0], self.equations.space.mesh.cells
        if not (load.any() or guess.any()):
            return guess, np.zeros(cells)
        solve = Solve(starter, starter, Problem(Form(0.0, 1.0), load), _PROJECTION, 500)
        return solve.begin(guess, np.zeros(cells), stokes=False).finish()

    def start(self, velocity: Floats, step: float) -> Snapshot:
        """Make `velocity` divergence-free, and find the pressure and the acceleration that go with it."""
        equations, space = self.equations, self.equations.space
        load = np.zeros(space.size)
        equations.momentum.subtract(load, Form(0.0, -1.0), velocity)
        guess = equations.constrained(velocity, 0.0)
        guess[space.solenoidal_size :] = 0.0
        velocity, _ = self._project(load, guess)

        problem, constraints = equations.problem(0.0), equations.constraints
        start, middle, end = (constraints.values(time) for time in (0.0, step / 4, step / 2))
        guess = constraints.impose(
            np.zeros(space.size), (4 * (middle - start) - (end - start)) * 2 / step
        )
        acceleration, pressure = self._project(equations.residual(problem, velocity), guess)
        self._velocities, self._pressures, self._gaps = [velocity], [pressure], []
        self._acceleration = acceleration if self.scheme == "bdf2" else NOTHING
        history = velocity / step - acceleration
        return Snapshot(
            0.0,
            velocity,
            equations.absolute(pressure),
            equations.problem(0.0, 1 / step, history),
            0,
            0.0,
        )

    def _solve(
        self, time: float, mass: float, history: Floats, guess: Floats, pressure: Floats
    ) -> Snapshot:
        """`guess` is used up."""
        options, constraints = self.options, self.equations.constraints
        problem = self.equations.problem(time, mass, history)
        lenient = options.tolerance is None and len(self._velocities) == 3
        solve = Solve(
            *self._loops,
            problem,
            Goal(options.tolerance, _SLACK * lenient),
            options.iteration_limit,
        )
        constraints.impose(guess, constraints.values(time))
        velocity, pressure = solve.begin(guess, pressure, stokes=False).finish()
        return Snapshot(
            time, velocity, pressure, problem, len(solve.course.changes), solve.course.changes[-1]
        )

    def _first_second_order_step(self, time: float, step: float) -> Snapshot:
        """TR-BDF2: of second order like the steps to come, and as strongly damped."""
        old, pressure, part = self._velocities[0], self._pressures[0], _TRAPEZOID * step
        mass = 2 / part
        stage = self._solve(
            time - step + part, mass, mass * old + self._acceleration, old.copy(), pressure
        )
        history = _combine(_bdf2(step - part, part)[1], [stage.velocity, old])
        guess = _combine(_extrapolation([step - part, part]), [stage.velocity, old])
        result = self._solve(time, mass, history, guess, stage.pressure)
        return result._replace(iterations=stage.iterations + result.iterations)

    def advance(self, time: float, step: float) -> Snapshot:
        """Take a step of length `step` that ends at `time`."""
        if len(self._acceleration):
            result = self._first_second_order_step(time, step)
        else:
            mass, weights = (
                _bdf2(step, self._gaps[0]) if self.scheme == "bdf2" else (1 / step, [1 / step])
            )
            forward = _extrapolation([step, *self._gaps])
            guess, pressure = (
                _combine(forward, self._velocities),
                _combine(forward, self._pressures),
            )
            result = self._solve(time, mass, _combine(weights, self._velocities), guess, pressure)
        self._velocities = [result.velocity, *self._velocities[:2]]
        self._pressures = [result.pressure[: self.equations.space.mesh.cells], *self._pressures[:2]]
        self._gaps, self._acceleration = [step, *self._gaps[:1]], NOTHING
        return result._replace(pressure=self.equations.absolute(result.pressure))

    def state(self) -> dict[str, Any]:
        return {
            "velocities": self._velocities,
            "pressures": self._pressures,
            "gaps": self._gaps,
            "acceleration": self._acceleration,
            "loops": [loop.state(between_solves=True) for loop in dict.fromkeys(self._loops)],
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._velocities, self._pressures, self._gaps = (
            state["velocities"],
            state["pressures"],
            state["gaps"],
        )
        self._acceleration = state["acceleration"]
        for loop, saved in zip(dict.fromkeys(self._loops), state["loops"], strict=True):
            loop.restore(saved)
