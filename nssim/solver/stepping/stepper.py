"""One implicit time step, through the same loop as a steady flow."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

from nssim.physics.equations import Equations
from nssim.physics.estimates.estimator import Estimator, ratio
from nssim.physics.observation import Observation
from nssim.physics.problem import Problem
from nssim.physics.state import PRESSURE, VELOCITY, State, combine, select_fields
from nssim.solver.arrow_hurwicz import StoppingRule
from nssim.solver.nonlinear import Solver
from nssim.solver.options import ROUND_OFF, Options
from nssim.solver.snapshot import Snapshot
from nssim.solver.stepping.frozen_flow import FrozenFlow
from nssim.solver.stepping.residual_predictor import (
    ResidualPredictor,
    extrapolated_residual,
    history_term,
)
from nssim.solver.stepping.schemes import (
    ORDERS,
    OrderGuard,
    Scheme,
    differentiation,
    error_weights,
    extrapolation,
)
from nssim.solver.stepping.time_error import TimeError
from nssim.support.arrays import Floats

_SLACKS = {3: 0.1, 4: 0.05}
"""By the levels kept: the share of the extrapolation's error, which is of the size of the scheme's
own, that a step may leave. Below 1/7 and 1/15 the extrapolation cannot amplify what is left."""
_PROJECTION = StoppingRule(tolerance=1e-11, floor=ROUND_OFF)
_TRAPEZOID = 2 - math.sqrt(2)
"""The share of TR-BDF2's step that its first stage takes, so that both have one operator."""
_BDF2_OVER_TR_BDF2 = 8.0
"""The ratio of their errors in one step."""


class Levels(NamedTuple):
    """The latest time levels of a run.

    Attributes:
        states: the latest first.
        gaps: the time from each state but the last back to the next.
        rates: the time derivatives of the only state, before the first step.
        error: the estimate of the latest state's error in time.
        kept: how many states the scheme needs.
    """

    states: list[State]
    gaps: list[float]
    rates: State
    error: TimeError
    kept: int

    def extrapolated(self, step: float) -> State:
        """The polynomial through the states, `step` after the latest."""
        return combine(extrapolation([step, *self.gaps]), self.states)

    def followed_by(self, snapshot: Snapshot) -> "Levels":
        states = [with_mean_pressure(snapshot.flow), *self.states][: self.kept]
        gaps = [snapshot.step, *self.gaps][: self.kept - 1]
        return Levels(states, gaps, {}, snapshot.time_error, self.kept)


def with_mean_pressure(flow: Observation) -> State:
    return flow.state | {PRESSURE: flow.state[PRESSURE][: flow.equations.space.mesh.cells]}


class Stepper:
    """Takes implicit time steps with backward Euler, BDF2 or BDF3.

    It keeps the factorised operator between steps; the caller keeps the `Levels`.

    Args:
        factorisations: those that the run has made before this stepper.

    Attributes:
        kept: the time levels that the scheme needs.
        guard, passive_guard: choose the order. With fixed steps, passive scalars have their own,
            so that they leave the flow as it is without them.
        sizes: by field, the scale by which the guard weighs errors, if not the present one.
        tolerance: of the iteration where the case gives none, if not the usual one.
    """

    def __init__(
        self, equations: Equations, options: Options, scheme: Scheme, factorisations: int = 0
    ) -> None:
        self.equations = equations
        self.scheme = scheme
        self.kept = max(3, ORDERS[scheme] + 1)
        self.sizes: dict[str, float] = {}
        self.tolerance: float | None = None
        self.guard = self.passive_guard = OrderGuard()
        self._options = options
        self._solver = Solver(equations, options)
        self._frozen = FrozenFlow(self._solver)
        self._earlier_factorisations = factorisations
        self.estimator = Estimator(equations)
        self._predictor = ResidualPredictor(equations)

    @property
    def factorisations(self) -> int:
        return self._earlier_factorisations + self._solver.factorisations

    def take_over_from(self, other: "Stepper") -> None:
        """Begin with what a stepper on another mesh has learnt of the flow."""
        self.guard = OrderGuard(other.guard.order)
        self._frozen.active = other._frozen.active
        self._solver.linearise_like(other._solver)

    @property
    def usual_tolerance(self) -> float:
        return self._solver.usual_tolerance

    @property
    def _usual_order(self) -> int:
        return min(ORDERS[self.scheme], self.guard.order)

    def order(self, levels: Levels) -> int:
        """The order of the next step. BDF3 waits for the level that its error estimate needs."""
        return min(self._usual_order, max(2, len(levels.gaps)))

    @property
    def _separate_fields(self) -> list[str]:
        """The fields that follow `passive_guard`."""
        return [] if self.sizes else self.equations.passive_names

    def _passive_order(self, levels: Levels) -> int:
        return min(ORDERS[self.scheme], self.passive_guard.order, max(2, len(levels.gaps)))

    def project(self, load: State, guess: State) -> State:
        """The solution of `Equations.projection`, with the boundary values of `guess`."""
        if not any(values.any() for values in (*load.values(), *guess.values())):
            return guess
        return self._solver.solve(self.equations.projection(load), guess, _PROJECTION).state

    def start(self, initial: State, step: float, time: float = 0.0) -> tuple[Levels, Snapshot]:
        """Fit fields to the boundary values at `time`, and find their pressure and rates."""
        equations = self.equations
        self.guard = self.passive_guard = OrderGuard()
        initial = equations.at_rest() | select_fields(
            initial, [n for n in initial if n != PRESSURE]
        )
        state = self.project(equations.times_mass(initial), equations.admissible(initial, time))
        state = state | {PRESSURE: 0.0 * state[PRESSURE]}
        forces = Observation(equations, equations.problem(time), state).residual
        boundary_rates = equations.boundary_rates(time, step)
        solution = self.project(select_fields(forces, equations.evolving), boundary_rates)
        state[PRESSURE] = solution[PRESSURE]
        rates = select_fields(solution, equations.evolving)
        history = combine([-1.0, 1 / step], [rates, state])
        flow = Observation(equations, equations.problem(time, 1 / step, history), state)
        estimate = self.estimator(flow)
        error = TimeError.at_start(estimate)
        snapshot = Snapshot(flow, 0, 0.0, self.factorisations, estimate, step, error)
        return Levels([state], [], rates, error, self.kept), snapshot

    def step(self, levels: Levels, time: float, step: float, usual_step: float = 0.0) -> Snapshot:
        """A step of length `step` from the latest of `levels` to `time`.

        Args:
            usual_step: the length of the steps to come, if this one's may differ.
        """
        guess = levels.extrapolated(step)
        order = self.order(levels)
        if self.scheme != "euler" and not levels.gaps:
            flow, iterations = self._first_second_order_step(levels, time, step)
        else:
            flow = self._multistep(levels, time, step, usual_step, guess)
            iterations = len(self._solver.changes)
        self._frozen.update(levels.states[0])
        estimate = self.estimator(flow)
        if len(levels.gaps) == 3:
            sizes = self.sizes or {name: field.scale for name, field in estimate.items()}
            added = self._guarded_errors(levels, flow, step, sizes)
        else:
            added = self._local_errors(levels, flow, step, guess)
        error = levels.error.after(step, added, estimate)
        self._predictor.remember(flow)
        residual = self._solver.changes[-1]
        return Snapshot(
            flow, iterations, residual, self.factorisations, estimate, step, error, order
        )

    def solve_nearby(self, problem: Problem, guess: State) -> Observation:
        """Solve a problem close to the last step's, to the same share of its first correction."""
        rule = self._rule(_SLACKS[3])
        return self._frozen.solve(problem, guess, rule) or self._solve(problem, guess, rule)

    def _rule(self, slack: float = 0.0) -> StoppingRule:
        rule = self._options.rule(slack)
        return rule if rule.tolerance else replace(rule, tolerance=self.tolerance)

    def _multistep(
        self, levels: Levels, time: float, step: float, usual_step: float, guess: State
    ) -> Observation:
        order = self.order(levels)
        mass, weights = differentiation([step, *levels.gaps][:order])
        if order < self._usual_order:
            usual_step = usual_step or step
        usual_mass = differentiation([usual_step] * self._usual_order)[0] if usual_step else 0.0
        problem = self.equations.problem(time, mass, self._sum_evolving(weights, levels.states))
        if self._separate_fields and (passive_order := self._passive_order(levels)) != order:
            passive_mass, factors = differentiation([step, *levels.gaps][:passive_order])
            history = combine(
                factors, [select_fields(state, self._separate_fields) for state in levels.states]
            )
            problem = problem._replace(history=problem.history | history, passive_mass=passive_mass)
        actions = self._predictor.actions(problem, levels.states)
        known_past = history_term(weights, actions)
        problem = problem._replace(usual_mass=usual_mass, past=known_past)
        lenient = self._options.tolerance is None and len(levels.states) == self.kept
        predicted = None
        if lenient and self._may_predict(problem):
            predicted = (
                extrapolated_residual(extrapolation([step, *levels.gaps]), actions, mass)
                + known_past
            )
        rule = self._rule(_SLACKS[self.kept] if lenient else 0.0)
        frozen_guess = guess | select_fields(levels.states[0], (VELOCITY, PRESSURE))
        flow = self._frozen.solve(problem, frozen_guess, rule)
        flow = flow or self._solve(problem, guess, rule, predicted)
        self._predictor.update_pause(self._solver.changes, predicted=predicted is not None)
        return flow

    def _may_predict(self, problem: Problem) -> bool:
        """Whether to predict the first residual. A coupled scalar needs the full pass anyway."""
        plain = self._options.method == "accelerated" and not self.equations.coupled
        plain &= not self.equations.flow.is_singular
        return plain and problem.nonlinear and not self._predictor.pause

    def _sum_evolving(self, weights: list[float], states: list[State]) -> State:
        """A weighted sum of the fields that have a time derivative."""
        return combine(weights, [select_fields(state, self.equations.evolving) for state in states])

    def _solve(
        self, problem: Problem, guess: State, rule: StoppingRule, predicted: Floats | None = None
    ) -> Observation:
        guess = self.equations.impose(guess, self.equations.boundary_values(problem.time))
        return self._solver.solve(problem, guess, rule, predicted)

    def _first_second_order_step(
        self, levels: Levels, time: float, step: float
    ) -> tuple[Observation, int]:
        """TR-BDF2: of second order like the steps to come, and as strongly damped."""
        rule = self._rule()
        old = levels.states[0]
        part = _TRAPEZOID * step
        mass = 2 / part
        history = self._sum_evolving([mass, 1.0], [old, levels.rates])
        stage = self._solve(self.equations.problem(time - step + part, mass, history), old, rule)
        iterations = len(self._solver.changes)
        halfway = levels._replace(states=[with_mean_pressure(stage), old], gaps=[part])
        history = self._sum_evolving(differentiation([step - part, part])[1], halfway.states)
        problem = self.equations.problem(time, mass, history)
        flow = self._solve(problem, halfway.extrapolated(step - part), rule)
        return flow, iterations + len(self._solver.changes)

    def _local_errors(
        self, levels: Levels, flow: Observation, step: float, guess: State
    ) -> dict[str, float]:
        """The norm of what this step adds to each field's error, from a divided difference."""
        if not levels.gaps:
            return self._first_local_errors(levels, flow, step)
        if self.scheme != "euler" and len(levels.gaps) == 1:
            growth = _BDF2_OVER_TR_BDF2 * (step / levels.gaps[0]) ** 3
            changes = self.estimator.norms(self._sum_evolving([1.0, -1.0], [flow.state, guess]))
            earlier = levels.error.added
            return {name: min(growth * earlier[name], changes[name] / 3) for name in earlier}
        return self._errors_of_order(self.order(levels), levels, flow, step)

    def _errors_of_order(
        self, order: int, levels: Levels, flow: Observation, step: float
    ) -> dict[str, float]:
        weights = error_weights([step, *levels.gaps[:order]])
        # What polynomials cannot see may ring quickly, but that is an error in space.
        actions = [flow.momentum, *self._predictor.actions(flow.problem, levels.states)]
        visible = self.estimator.norm_of_sum(weights, [action.polynomials for action in actions])
        names = list(self.equations.scalars)
        scalars = [select_fields(state, names) for state in (flow.state, *levels.states)]
        return {VELOCITY: visible} | self.estimator.norms(combine(weights, scalars))

    def _guarded_errors(
        self, levels: Levels, flow: Observation, step: float, sizes: dict[str, float]
    ) -> dict[str, float]:
        """`_local_errors` with BDF3, whose guards then choose the next step's orders."""
        errors = {order: self._errors_of_order(order, levels, flow, step) for order in (2, 3)}
        together = [name for name in sizes if name not in self._separate_fields]
        added = errors[self.guard.order] | {
            name: errors[self.passive_guard.order][name] for name in self._separate_fields
        }

        def worst(names: list[str]) -> list[float]:
            return [max(ratio(errors[order][n], sizes[n]) for n in names) for order in (2, 3)]

        self.guard = self.guard.after(*worst(together))
        if self._separate_fields:
            self.passive_guard = self.passive_guard.after(*worst(self._separate_fields))
        return added

    def _first_local_errors(
        self, levels: Levels, flow: Observation, step: float
    ) -> dict[str, float]:
        """The first step's local errors. The rates at the start stand in for earlier levels."""
        problem = flow.problem
        rise = self._sum_evolving([1.0, -1.0], [flow.state, levels.states[0]])
        rates = combine([-1.0, problem.form.mass], [problem.history, flow.state])
        if not levels.rates:  # A run of format 1 has not kept them.
            missed = combine([0.0], [rise])
        elif self.scheme == "euler":
            missed = combine([0.5, -step / 2], [rise, levels.rates])
        else:
            missed = combine([0.5, -step / 4, -step / 4], [rise, levels.rates, rates])
        # After an impulsive start those rates say nothing, but no error exceeds the change.
        changes = self.estimator.norms(rise)
        return {
            name: min(norm, changes[name]) for name, norm in self.estimator.norms(missed).items()
        }

    def state(self) -> dict[str, Any]:
        return {
            "solver": self._solver.state(between_solves=True),
            "earlier_factorisations": self._earlier_factorisations,
            "pause": self._predictor.pause,
            "stands_still": self._frozen.active,
            "guard": vars(self.guard),
            "passive_guard": vars(self.passive_guard),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._solver.restore(state["solver"])
        self._earlier_factorisations = state["earlier_factorisations"]
        self._predictor.pause = state["pause"]
        self.guard = OrderGuard(**state.get("guard", {}))
        self.passive_guard = OrderGuard(**state.get("passive_guard", {}))
        self._frozen.active = state.get("stands_still", False)
