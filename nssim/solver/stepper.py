"""One implicit time step, through the same loop as a steady flow."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from nssim.physics.equations import Equations
from nssim.physics.observation import Observation
from nssim.physics.state import PRESSURE, State, combine, only
from nssim.solver.arrow_hurwicz import StoppingRule
from nssim.solver.nonlinear import Solver
from nssim.solver.options import Options
from nssim.solver.snapshot import Snapshot

Scheme = Literal["euler", "bdf2"]

_SLACK = 0.1
"""The share of the extrapolation's error, which is of the size of BDF2's own, that a step may
leave. Below 1/7 the quadratic extrapolation cannot amplify what is left."""
_PROJECTION = StoppingRule(tolerance=1e-11)
_TRAPEZOID = 2 - math.sqrt(2)
"""The share of TR-BDF2's step that its first stage takes, so that both have one operator."""
_KEPT = 3


class Levels(NamedTuple):
    """The time levels.

    Attributes:
        states: the latest first.
        gaps: the time from each state but the last back to the next.
        rates: the time derivatives of the only state, before the first step.
    """

    states: list[State]
    gaps: list[float]
    rates: State

    def extrapolated(self, step: float) -> State:
        """The polynomial through the states, `step` after the latest."""
        return combine(_extrapolation([step, *self.gaps]), self.states)

    def followed_by(self, snapshot: Snapshot) -> "Levels":
        flow = snapshot.flow
        means = flow.state[PRESSURE][: flow.equations.space.mesh.cells]
        states = [flow.state | {PRESSURE: means}, *self.states]
        return Levels(states[:_KEPT], [snapshot.step, *self.gaps][: _KEPT - 1], {})


def _extrapolation(gaps: Sequence[float]) -> list[float]:
    """Weights that extend a polynomial through earlier values, which lie `gaps` apart."""
    ages = [sum(gaps[: i + 1]) for i in range(len(gaps))]
    return [math.prod(other / (other - age) for other in ages if other != age) for age in ages]


def _bdf2(step: float, before: float) -> tuple[float, list[float]]:
    """du/dt is the first number times u, less the others times the two earlier values."""
    ratio = step / before
    weights = [(1 + ratio) / step, -(ratio**2) / ((1 + ratio) * step)]
    return (1 + 2 * ratio) / ((1 + ratio) * step), weights


class Stepper:
    """It keeps the factorised operator between steps; the caller keeps the `Levels`.

    Args:
        factorisations: those that the run has made before this stepper.
    """

    def __init__(
        self, equations: Equations, options: Options, scheme: Scheme, factorisations: int = 0
    ) -> None:
        self.equations = equations
        self.scheme = scheme
        self._tolerance = options.tolerance
        self._solver = Solver(equations, options)
        self._earlier_factorisations = factorisations

    @property
    def factorisations(self) -> int:
        return self._earlier_factorisations + self._solver.factorisations

    def project(self, load: State, guess: State) -> State:
        """The solution of `Equations.projection`, with the boundary values of `guess`."""
        if not any(values.any() for values in (*load.values(), *guess.values())):
            return guess
        return self._solver.solve(self.equations.projection(load), guess, _PROJECTION).state

    def start(self, initial: State, step: float) -> tuple[Levels, Snapshot]:
        """Take the divergence out of the fields at t = 0, and find their pressure and rates."""
        equations = self.equations
        initial = equations.at_rest() | initial
        state = self.project(equations.times_mass(initial), equations.admissible(initial, 0.0))
        state = state | {PRESSURE: 0.0 * state[PRESSURE]}
        forces = Observation(equations, equations.problem(0.0), state).residual
        solution = self.project(only(forces, equations.evolving), equations.boundary_rates(step))
        state[PRESSURE] = solution[PRESSURE]
        rates = only(solution, equations.evolving)
        history = combine([-1.0, 1 / step], [rates, state])
        flow = Observation(equations, equations.problem(0.0, 1 / step, history), state)
        return Levels([state], [], rates), Snapshot(flow, 0, 0.0, self.factorisations, step)

    def step(self, levels: Levels, time: float, step: float) -> Snapshot:
        """A step of length `step` from the latest of `levels` to `time`."""
        if self.scheme == "bdf2" and not levels.gaps:
            return self._first_second_order_step(levels, time, step)
        if self.scheme == "bdf2":
            mass, weights = _bdf2(step, levels.gaps[0])
        else:
            mass, weights = 1 / step, [1 / step]
        history = self._history(weights, levels.states)
        lenient = self._tolerance is None and len(levels.states) == _KEPT
        rule = StoppingRule(self._tolerance, _SLACK if lenient else 0.0)
        return self._solve(time, mass, history, levels.extrapolated(step), rule)._replace(step=step)

    def _history(self, weights: list[float], states: list[State]) -> State:
        return combine(weights, [only(state, self.equations.evolving) for state in states])

    def _solve(
        self, time: float, mass: float, history: State, guess: State, rule: StoppingRule
    ) -> Snapshot:
        equations = self.equations
        guess = equations.impose(guess, equations.boundary_values(time))
        flow = self._solver.solve(equations.problem(time, mass, history), guess, rule)
        changes = self._solver.changes
        return Snapshot(flow, len(changes), changes[-1], self.factorisations)

    def _first_second_order_step(self, levels: Levels, time: float, step: float) -> Snapshot:
        """TR-BDF2: of second order like the steps to come, and as strongly damped."""
        rule = StoppingRule(self._tolerance)
        old = levels.states[0]
        part = _TRAPEZOID * step
        mass = 2 / part
        history = self._history([mass, 1.0], [old, levels.rates])
        stage = self._solve(time - step + part, mass, history, old, rule)
        halfway = levels.followed_by(stage._replace(step=part))
        history = self._history(_bdf2(step - part, part)[1], halfway.states)
        result = self._solve(time, mass, history, halfway.extrapolated(step - part), rule)
        return result._replace(iterations=stage.iterations + result.iterations, step=step)

    def state(self) -> dict[str, Any]:
        return {
            "solver": self._solver.state(between_solves=True),
            "earlier_factorisations": self._earlier_factorisations,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._solver.restore(state["solver"])
        self._earlier_factorisations = state["earlier_factorisations"]
