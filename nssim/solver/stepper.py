"""One implicit time step, through the same loop as a steady flow."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from nssim.physics.equations import Equations
from nssim.physics.estimate import Estimator
from nssim.physics.observation import Observation
from nssim.physics.problem import Problem
from nssim.physics.state import PRESSURE, VELOCITY, State, combine, only
from nssim.solver.arrow_hurwicz import StoppingRule
from nssim.solver.foresight import Foresight, forecast, past
from nssim.solver.nonlinear import Solver
from nssim.solver.options import ROUND_OFF, Options
from nssim.solver.snapshot import Snapshot
from nssim.solver.time_error import TimeError
from nssim.support.arrays import Floats

Scheme = Literal["euler", "bdf2"]

_SLACK = 0.1
"""The share of the extrapolation's error, which is of the size of BDF2's own, that a step may
leave. Below 1/7 the quadratic extrapolation cannot amplify what is left."""
_PROJECTION = StoppingRule(tolerance=1e-11, floor=ROUND_OFF)
_TRAPEZOID = 2 - math.sqrt(2)
"""The share of TR-BDF2's step that its first stage takes, so that both have one operator."""
_KEPT = 3
_BDF2_OVER_TR_BDF2 = 8.0
"""The ratio of their errors in one step."""


class Levels(NamedTuple):
    """The time levels.

    Attributes:
        states: the latest first.
        gaps: the time from each state but the last back to the next.
        rates: the time derivatives of the only state, before the first step.
        error: the estimate of the latest state's error in time.
    """

    states: list[State]
    gaps: list[float]
    rates: State
    error: TimeError

    def extrapolated(self, step: float) -> State:
        """The polynomial through the states, `step` after the latest."""
        return combine(_extrapolation([step, *self.gaps]), self.states)

    def followed_by(self, snapshot: Snapshot) -> "Levels":
        states = [_with_mean_pressure(snapshot.flow), *self.states]
        return Levels(
            states[:_KEPT], [snapshot.step, *self.gaps][: _KEPT - 1], {}, snapshot.time_error
        )


def _with_mean_pressure(flow: Observation) -> State:
    return flow.state | {PRESSURE: flow.state[PRESSURE][: flow.equations.space.mesh.cells]}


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
        self._options = options
        self._solver = Solver(equations, options)
        self._earlier_factorisations = factorisations
        self.estimator = Estimator(equations)
        self._foresight = Foresight(equations.momentum)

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
        estimate = self.estimator(flow)
        error = TimeError.at_start(estimate)
        snapshot = Snapshot(flow, 0, 0.0, self.factorisations, estimate, step, error)
        return Levels([state], [], rates, error), snapshot

    def step(self, levels: Levels, time: float, step: float, usual_step: float = 0.0) -> Snapshot:
        """A step of length `step` from the latest of `levels` to `time`.

        Args:
            usual_step: the length of the steps to come, if this one's may differ.
        """
        guess = levels.extrapolated(step)
        if self.scheme == "bdf2" and not levels.gaps:
            flow, iterations = self._first_second_order_step(levels, time, step)
        else:
            flow = self._multistep(levels, time, step, usual_step, guess)
            iterations = len(self._solver.changes)
        estimate = self.estimator(flow)
        error = levels.error.after(step, self._local_errors(levels, flow, step, guess), estimate)
        self._foresight.remember(flow)
        residual = self._solver.changes[-1]
        return Snapshot(flow, iterations, residual, self.factorisations, estimate, step, error)

    def _multistep(
        self, levels: Levels, time: float, step: float, usual_step: float, guess: State
    ) -> Observation:
        if self.scheme == "bdf2":
            mass, weights = _bdf2(step, levels.gaps[0])
            usual_mass = _bdf2(usual_step, usual_step)[0] if usual_step else 0.0
        else:
            mass, weights = 1 / step, [1 / step]
            usual_mass = 1 / usual_step if usual_step else 0.0
        problem = self.equations.problem(time, mass, self._evolving(weights, levels.states))
        actions = self._foresight.actions(problem.form, levels.states)
        problem = problem._replace(usual_mass=usual_mass, past=past(weights, actions))
        lenient = self._options.tolerance is None and len(levels.states) == _KEPT
        foreseen = None
        if lenient and self._may_foresee(problem):
            foreseen = forecast(_extrapolation([step, *levels.gaps]), actions, mass)
        flow = self._solve(problem, guess, self._options.rule(_SLACK if lenient else 0.0), foreseen)
        self._foresight.judge(self._solver.changes, foreseen=foreseen is not None)
        return flow

    def _may_foresee(self, problem: Problem) -> bool:
        """A buoyant scalar's residual needs the pass over the cells anyway."""
        plain = self._options.method == "accelerated" and not self.equations.buoyant
        return plain and problem.nonlinear and not self._foresight.pause

    def _evolving(self, weights: list[float], states: list[State]) -> State:
        """A weighted sum of the fields that have a time derivative."""
        return combine(weights, [only(state, self.equations.evolving) for state in states])

    def _solve(
        self, problem: Problem, guess: State, rule: StoppingRule, foreseen: Floats | None = None
    ) -> Observation:
        guess = self.equations.impose(guess, self.equations.boundary_values(problem.time))
        return self._solver.solve(problem, guess, rule, foreseen)

    def _first_second_order_step(
        self, levels: Levels, time: float, step: float
    ) -> tuple[Observation, int]:
        """TR-BDF2: of second order like the steps to come, and as strongly damped."""
        rule = self._options.rule()
        old = levels.states[0]
        part = _TRAPEZOID * step
        mass = 2 / part
        history = self._evolving([mass, 1.0], [old, levels.rates])
        stage = self._solve(self.equations.problem(time - step + part, mass, history), old, rule)
        iterations = len(self._solver.changes)
        halfway = levels._replace(states=[_with_mean_pressure(stage), old], gaps=[part])
        history = self._evolving(_bdf2(step - part, part)[1], halfway.states)
        problem = self.equations.problem(time, mass, history)
        flow = self._solve(problem, halfway.extrapolated(step - part), rule)
        return flow, iterations + len(self._solver.changes)

    def _local_errors(
        self, levels: Levels, flow: Observation, step: float, guess: State
    ) -> dict[str, float]:
        """The norm of what this step adds to each field's error, from a divided difference."""
        norms = self.estimator.norms
        if not levels.gaps:
            return self._first_local_errors(levels, flow, step)
        if self.scheme == "bdf2" and len(levels.gaps) == 1:
            growth = _BDF2_OVER_TR_BDF2 * (step / levels.gaps[0]) ** 3
            changes = norms(self._evolving([1.0, -1.0], [flow.state, guess]))
            return {n: min(growth * own, changes[n] / 3) for n, own in levels.error.added.items()}
        gaps = levels.gaps[:1] if self.scheme == "euler" else levels.gaps
        share = step / (step + sum(gaps))
        weights = [share, *(-share * own for own in _extrapolation([step, *gaps]))]
        states = [flow.state, *levels.states]
        # What polynomials cannot see may ring quickly, but that is an error in space.
        actions = [flow.momentum, *self._foresight.actions(flow.problem.form, levels.states)]
        visible = self.estimator.norm_of_sum(weights, [own.polynomials for own in actions])
        scalars = [only(state, list(self.equations.scalars)) for state in states]
        return {VELOCITY: visible} | norms(combine(weights, scalars))

    def _first_local_errors(
        self, levels: Levels, flow: Observation, step: float
    ) -> dict[str, float]:
        """The rates at the start stand in for earlier levels."""
        problem = flow.problem
        rise = self._evolving([1.0, -1.0], [flow.state, levels.states[0]])
        rates = combine([-1.0, problem.form.mass], [problem.history, flow.state])
        if not levels.rates:  # A run of format 1 has not kept them.
            missed = combine([0.0], [rise])
        elif self.scheme == "bdf2":
            missed = combine([0.5, -step / 4, -step / 4], [rise, levels.rates, rates])
        else:
            missed = combine([0.5, -step / 2], [rise, levels.rates])
        # After an impulsive start those rates say nothing, but no error exceeds the change.
        changes = self.estimator.norms(rise)
        return {name: min(own, changes[name]) for name, own in self.estimator.norms(missed).items()}

    def state(self) -> dict[str, Any]:
        return {
            "solver": self._solver.state(between_solves=True),
            "earlier_factorisations": self._earlier_factorisations,
            "pause": self._foresight.pause,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._solver.restore(state["solver"])
        self._earlier_factorisations = state["earlier_factorisations"]
        self._foresight.pause = state["pause"]
