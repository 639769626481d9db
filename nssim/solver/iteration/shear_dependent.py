"""The accelerated setting for a viscosity that depends on the shear rate.

Far from the solution every iteration is one of the primal-dual Newton method. Near it, an operator
is kept for as long as it contracts.
"""

import math

from nssim.physics.equations import Equations
from nssim.physics.problem import Problem
from nssim.physics.state import VELOCITY, State
from nssim.solver.arrow_hurwicz import Iterate
from nssim.solver.iteration.accelerated import TOLERANCE, Accelerated
from nssim.solver.system import Operator, System

_ROUNDING_SHARE = 1e-2
"""The tolerance, as a share of what the rounding of a singular law moves."""
_PENT_UP_SHARE = 0.1
"""The share of a `pending_plug_speed` that counts as a correction."""
_FAR = 0.03
"""After a correction above this, the viscosity has changed too much to keep the operator."""
_QUADRATIC = 0.05
"""With a singular law, no operator is kept until a correction is below this share of the last."""
_MISSCALED = 0.3
"""After a correction above this, the size of the whole flow may be wrong."""
_CONTRACTING = 0.7
"""A kept operator's correction above this share of the one before is not taken."""
_PATIENCE = 12
"""Operators that may pass without halving the least correction."""
_LARGEST_LOG_SCALE = 70.0
"""The logarithm of the largest factor on a flow."""


def rescaled(equations: Equations, problem: Problem, state: State) -> State:
    """Scale a flow that only forces drive, so that it dissipates the work that they do."""
    from scipy.optimize import brentq

    velocity = state[VELOCITY]
    if equations.has_given_speed(problem.time):
        return state

    def net_work(logarithm: float) -> float:
        scaled = state | {VELOCITY: math.exp(logarithm) * velocity}
        return float(velocity @ equations.residual_of(VELOCITY, problem, scaled))

    near, sign = 0.0, math.copysign(1.0, net_work(0.0))
    if sign < 0 and equations.flow.has_yield_stress:  # Scaling could stop a misshapen flow.
        return state
    for bound in (0.3, 2.0, 8.0, 25.0, _LARGEST_LOG_SCALE):
        if sign * net_work(sign * bound) < 0:
            logarithm = brentq(net_work, near, sign * bound, xtol=0.05) if near else 0.0
            return state | {VELOCITY: math.exp(logarithm) * velocity}
        near = sign * bound
    return state


class ShearDependent(Accelerated):
    """The accelerated `Setting` for a viscosity that depends on the shear rate."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        equations = system.equations
        self._rounding = max(
            term.law.viscosity.rounding for term in equations.shear_dependent_terms
        )
        self.tolerance = max(TOLERANCE, _ROUNDING_SHARE * self._rounding * equations.boundary.width)

    def operator(self, problem: Problem, iterate: Iterate, current: Operator | None) -> Operator:
        if not iterate.changes and problem.nonlinear and self._may_be_too_stiff(iterate, current):
            self._solve.wanted = "newton"
        return super().operator(problem, iterate, current)

    def _may_be_too_stiff(self, iterate: Iterate, current: Operator | None) -> bool:
        """Whether the operator may give small corrections however wrong the guess is."""
        equations = self.system.equations
        if not (self._rounding and current and current.about):
            return False
        states = current.about, iterate.state
        then, now = (equations.share.speed(state, equations.flow.velocities) for state in states)
        return equations.flow.has_yield_stress or not then / 2 <= now <= 2 * then

    def _linearisation_state(
        self, problem: Problem, iterate: Iterate, current: Operator | None
    ) -> State:
        """The iterate with the dual variables (guides), which start afresh in a steady solve."""
        before = current.about if current and (self._solve.fresh or problem.form.mass) else {}
        terms = self.system.equations.shear_dependent_terms
        if problem.form.mass and not self._rounding:
            return iterate.state
        guides = {
            term.guide_name: term.next_guide(problem, iterate.state, before) for term in terms
        }
        return iterate.state | guides

    def _relative_change(
        self, problem: Problem, tolerance: float, iterate: Iterate, result: State, correction: State
    ) -> float:
        """In a steady solve, count also the speed that a plug would gain by yielding.

        There is no later step in which it could.
        """
        change = super()._relative_change(problem, tolerance, iterate, result, correction)
        equations, about = self.system.equations, self._operator.about if self._operator else {}
        if problem.form.mass or not change < _FAR:
            return change
        terms = [term for term in equations.shear_dependent_terms if term.guide_name in about]
        speed = equations.share.speed(result, equations.flow.velocities) or 1.0
        pent_up = [term.pending_plug_speed(problem, result, about) / speed for term in terms]
        return max(change, min(_PENT_UP_SHARE * max(pent_up, default=0.0), _FAR))

    def _continue_nonlinear(
        self,
        problem: Problem,
        iterate: Iterate,
        correction: State,
        result: State,
        target: float,
    ) -> None:
        solve = self._solve
        recent = iterate.changes[max(solve.since, solve.trusted) :]
        change = recent[-1]
        if solve.fresh and len(recent) == 1:
            solve.setbacks = 0 if change < solve.best_start / 2 else solve.setbacks + 1
            solve.best_start = change if not solve.setbacks else solve.best_start
            if solve.setbacks > _PATIENCE and solve.radius and solve.best_start < _FAR:
                # At a bifurcation Newton's operator is singular, and amplifies the round-off.
                solve.radius, solve.setbacks = 0.0, _PATIENCE // 2
                self._renew(change)
                return
            if solve.setbacks > _PATIENCE or math.isinf(change):
                iterate.status = "stalled"
                return
        elif change > _CONTRACTING * min(recent[:-1], default=_MISSCALED):
            self._renew(change)
            return
        is_quadratic = len(iterate.changes) > 1 and change < _QUADRATIC * iterate.changes[-2]
        if change > _FAR or (
            self._rounding and len(recent) == 1 and solve.fresh and not is_quadratic
        ):
            is_off = change > _MISSCALED
            iterate.state = rescaled(self.system.equations, problem, result) if is_off else result
            self._renew(change)
        else:
            iterate.state = self._mix(correction, result)
            self._renew_if_slow(recent, target)

    def _renew(self, change: float) -> None:
        self._solve.wanted = "newton" if change < self._solve.radius else "oseen"
