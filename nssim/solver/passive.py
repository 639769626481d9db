"""Passive scalars, which are solved group by group once the flow is known."""

import math
from typing import NamedTuple

import numpy as np

from nssim.linalg.backends import Backend
from nssim.physics.equations import Equations
from nssim.physics.observation import Observation
from nssim.physics.problem import Problem
from nssim.physics.state import State, select_fields
from nssim.solver.acceptance import Acceptance, Defect
from nssim.solver.arrow_hurwicz import ArrowHurwicz, StoppingRule
from nssim.solver.iteration.accelerated import TOLERANCE, Accelerated
from nssim.solver.system import System

_MOST_ITERATIONS = 200
"""A new operator solves a linear problem at once, and Newton's method needs few."""

_MOST_RENEWALS = 3
_STAGE_RULE = StoppingRule(tolerance=1e-3)
_MOST_STAGES = 150
_GROWTH, _BACKOFF = 4.0, 8.0
"""The factors on a step in pseudo-time, after it has succeeded and after it has stalled."""
_GROWTH_PER_STEP = 0.5
"""A step times the rate at which a source feeds itself. Above 1 it would reverse that growth."""
_SETTLED = 1e-3
"""A relative change below this, in a step that is as long as can be, ends the pseudo-time."""


class Stalled(NamedTuple):
    """The outcome for reactions whose solution was not found, with the last state reached."""

    state: State


class PassiveScalars:
    """Solves all groups of passive scalars in turn, each with a loop of its own."""

    def __init__(self, equations: Equations, backend: Backend) -> None:
        self._groups = [_GroupSolver(equations, names, backend) for names in equations.passive]
        self.loops = [group.loop for group in self._groups]

    def solve(self, flow: Observation, rule: StoppingRule) -> Observation | Defect | Stalled:
        """The flow with its passive scalars, or the reason why a group has no solution.

        The scalars may follow another formula in time than the flow. The result is then restated
        with the flow's mass, so that one problem describes all of its fields.
        """
        problem = flow.problem
        if problem.passive_mass:
            flow = flow.in_problem(problem.of_passive_scalars(), flow.state)
        for group in self._groups:
            result = group.solve(flow, rule)
            if not isinstance(result, Observation):
                return result
            flow = result
        if problem.passive_mass:
            scalars = select_fields(flow.state, flow.equations.passive_names)
            flow = flow.in_problem(problem.with_flow_mass(scalars), flow.state)
        return flow


class _GroupSolver:
    """Solves one group of passive scalars, and keeps its operator for as long as that pays."""

    def __init__(self, equations: Equations, names: tuple[str, ...], backend: Backend) -> None:
        self._names = names
        self._equations = equations
        system = System(equations, False, backend, passive=names)
        self.loop = ArrowHurwicz(Accelerated(system))
        self._acceptance = Acceptance(system)
        self._laws = [law for law in equations.laws if law.field in names]
        self._is_linear = all(law.is_linear for law in self._laws)

    def solve(self, flow: Observation, rule: StoppingRule) -> Observation | Defect | Stalled:
        """The flow with this group's scalars, or the reason why none were found."""
        loop = self.loop
        problem = flow.problem._replace(nonlinear=not flow.problem.is_projection)
        if problem.nonlinear:
            flow.equations.share.advecting_velocity(flow.velocity, flow.polynomials.velocity)
        renew = not (problem.form.mass and loop.operator and loop.operator.about)
        guess = flow.state
        may_settle = problem.nonlinear and not self._is_linear
        if may_settle and not problem.form.mass and self._source_rates(problem, guess)[1] > 0:
            guess, may_settle = self._march_in_pseudo_time(problem, guess), False
        renewals = 0
        while True:
            converged = self._iterate(problem, guess, rule, renew)
            answer = flow.with_scalars(select_fields(loop.iterate.state, self._names))
            if converged:
                defect = self._acceptance.defect(answer, loop.iterate.error, loop.iterate.noises)
            elif may_settle:
                guess, may_settle, renew = (
                    self._march_in_pseudo_time(problem, flow.state),
                    False,
                    True,
                )
                continue
            elif problem.nonlinear and not self._is_linear:
                return Stalled(guess)
            else:
                defect = Defect(
                    f"the correction of {' and '.join(self._names)}",
                    self._least_change_over_tolerance(rule),
                )
            if defect is None:
                return answer
            if converged and not self._is_linear and renewals < _MOST_RENEWALS:
                # An operator from a distant guess can be so stiff that its corrections are small.
                guess, renewals = loop.iterate.state, renewals + 1
            elif renew and not loop.system.raise_robustness():
                return defect
            loop.operator = None
            renew = True

    def _iterate(self, problem: Problem, guess: State, rule: StoppingRule, renew: bool) -> bool:
        """Run the loop; True if it converges. `renew` asks for a new operator."""
        self.loop.begin(problem, guess, close=renew)
        for _ in range(_MOST_ITERATIONS):
            if self.loop.advance(problem, rule) != "running":
                break
        iterate = self.loop.iterate
        # The scalars could never reach a solution that lies beyond a pole of a source.
        return iterate.status == "converged" and not any(
            law.passes_a_pole(problem, guess, iterate.state) for law in self._laws
        )

    def _least_change_over_tolerance(self, rule: StoppingRule) -> float:
        return min(self.loop.iterate.changes) / (rule.tolerance or TOLERANCE)

    def _source_rates(self, problem: Problem, state: State) -> tuple[float, float]:
        """The greatest magnitude, and the greatest value, of a source's slope by its scalar."""
        parts = [law.source_derivatives(problem, state, law.field).ravel() for law in self._laws]
        slopes = np.concatenate([np.zeros(1), *parts])
        return float(np.abs(slopes).max()), float(slopes.max())

    def _march_in_pseudo_time(self, problem: Problem, state: State) -> State:
        """Follow the scalars in pseudo-time, which leads to the solution that they would reach."""
        equations = self._equations
        extent = equations.space.mesh.extent
        slowest = min(
            equations.resistance(n, problem, state).least_diffusivity for n in self._names
        )
        longest = 10 / (slowest / extent**2 + problem.form.mass)
        step = 1 / (self._source_rates(problem, state)[0] + 1e3 / longest)
        for _ in range(_MOST_STAGES):
            if not self._iterate(problem.in_pseudo_time(step, state), state, _STAGE_RULE, True):
                step /= _BACKOFF
                continue
            earlier, state = state, self.loop.iterate.state
            change = max(
                math.dist(state[name], earlier[name]) / (np.linalg.norm(state[name]) or 1.0)
                for name in self._names
            )
            limit = 1 / (self._source_rates(problem, state)[1] / _GROWTH_PER_STEP + 1 / longest)
            if step > limit / 2 and (change < _SETTLED or limit > longest / 2):
                break
            step = min(_GROWTH * step, limit)
        return state
