"""The accelerated setting: a huge gamma, Anderson mixing, and an operator that is seldom renewed.

Every decision rests on counts, sizes and ratios, never on the clock or on the user's units.
"""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from nssim.physics.estimates.scales import FlowScales
from nssim.physics.problem import Problem
from nssim.physics.state import State, add_correction, select_fields
from nssim.solver.arrow_hurwicz import Iterate, StoppingRule
from nssim.solver.iteration.anderson import Anderson
from nssim.solver.system import Operator, System

Linearisation = Literal["none", "oseen", "newton"]

TOLERANCE = 1e-9
_ANDERSON_DEPTH = 10
GAMMA = 1e13
"""gamma over the stiffness of the whole domain. One iteration then leaves almost no divergence."""

_LARGEST_ERROR = 1e-4
"""The most error, relative to the fields, that a stopping rule's slack may leave."""
_LEAST_CARRIED_RATE = 0.02
"""An operator that contracts fast while it is new says little about the steps to come."""
_RATE_INFLATION = 1.6
"""A rate that is carried over from earlier solves grows by this until it is measured again."""
_AMPLIFIED = 1.1
"""A first correction that has grown by this since the last solve may be that solve's error,
amplified by the extrapolation. The rate is then measured again."""

_MASS_MISMATCH = 0.25
"""The share by which the mass of one step may differ from the operator's."""

_NEWTON_RADIUS = 0.3
"""Corrections above this are too far from the solution for Newton's linearisation."""
_DIVERGING = 2.0
"""A correction this many times the least so far, or the fields themselves, is taken back."""
_FIRST_STALE_CORRECTION = 0.25
"""Stands in for the least correction so far, in the first iteration with an old operator."""
_PROGRESS = 0.6
"""A new operator makes progress if its first correction is below this share of the best before."""
_HUGE_CORRECTION = 0.7
"""A first correction above this counts as two setbacks."""
_MOST_SETBACKS = 3
_RATE_WINDOW = 3
"""The iterations over which the rate of contraction is measured."""
_STAGNANT = 0.7
"""Corrections have stopped falling if those iterations leave this share of the least before."""
_NEWTON_ITERATIONS = 4
"""The iterations that a solve still takes after a new operator."""
_LINEAR_PATIENCE = 15
"""A linear problem has stalled once this many iterations fail to halve the correction."""


@dataclass
class _OperatorHistory:
    """The convergence of the current operator, over all the solves that have used it.

    Attributes:
        rate: the last contraction measured.
        fewest: the fewest iterations that a solve has taken.
        excess: the iterations spent beyond that, which a new operator might have saved.
        first: the first correction of the last solve.
    """

    rate: float = 1.0
    fewest: int = 0
    excess: int = 0
    first: float = 0.0


@dataclass
class _SolveHistory:
    """The record of the current solve, which decides when to renew the operator or to give up.

    Attributes:
        wanted: the linearisation to factorise next; None keeps the operator.
        fresh: the operator was linearised in this solve.
        since: the iteration from which the operator has been in use.
        trusted: the first iteration that had the true residual.
        fallback: the state to return to if the iteration diverges.
        radius: the largest correction at which Newton's linearisation is trusted.
        best_start: the least first correction of a fresh operator.
        setbacks: the number of fresh operators since `best_start` last fell clearly.
        weights: of each field's correction in the mixing.
    """

    wanted: Linearisation | None = None
    fresh: bool = False
    since: int = 0
    trusted: int = 0
    fallback: State = field(default_factory=dict)
    radius: float = _NEWTON_RADIUS
    best_start: float = 1e300
    setbacks: int = 0
    weights: dict[str, float] = field(default_factory=dict)


def _round_off_level(changes: list[float], floor: float) -> float:
    """The size of the latest corrections if they have stopped falling below `floor`, else 0."""
    latest, earlier = changes[-_RATE_WINDOW:], changes[:-_RATE_WINDOW]
    stalled = min(latest) > _STAGNANT * min(earlier, default=math.inf)
    return max(latest) if stalled and max(latest) < floor else 0.0


class Accelerated:
    """The default `Setting`. It renews its operator only where that saves more than it costs."""

    tolerance = TOLERANCE
    """The default, for a stopping rule that has none."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._scales = FlowScales(system.equations)
        self._measured_fields = [
            name for name in system.jacobian.fields if name in system.equations.evolving
        ]
        laws = (*system.equations.laws, *system.equations.edge_laws)
        self._has_laws = not all(
            law.is_linear for law in laws if law.field in self._measured_fields
        )
        self._mixer = Anderson(_ANDERSON_DEPTH)
        self._history = _OperatorHistory()
        self._solve = _SolveHistory()
        self._operator: Operator | None = None
        self._factorisation_cost = 8 + 0.08 * math.sqrt(system.jacobian.layout.size)
        """The iterations that take as long as computing and factorising an operator."""

    def begin(self, problem: Problem, iterate: Iterate, close: bool) -> None:
        self._mixer.reset()
        self._solve = _SolveHistory(fallback=iterate.state)
        if problem.nonlinear and (close or self._history.excess > self._factorisation_cost):
            self._solve.wanted = "newton"

    def operator(self, problem: Problem, iterate: Iterate, current: Operator | None) -> Operator:
        solve = self._solve
        form = problem.form
        if abs(form.mass - problem.usual_mass) < _MASS_MISMATCH * problem.usual_mass:
            form = form._replace(mass=problem.usual_mass)
        if (
            abs(form.mass - problem.form.mass) > _LEAST_CARRIED_RATE * form.mass
            and not iterate.changes
        ):
            self._history.rate = 1.0
        if not solve.wanted and (current is None or current.form.mass != form.mass):
            linearised = problem.nonlinear and (self._has_laws or (current and current.about))
            solve.wanted = "newton" if linearised else "none"
        if current is None or solve.wanted:
            gamma = GAMMA * self._scales.stiffness(problem, iterate.state)
            about = (
                {}
                if solve.wanted == "none"
                else self._linearisation_state(problem, iterate, current)
            )
            newton = solve.wanted == "newton"
            current = Operator(form, gamma, gamma, about, newton).of(problem)
            solve.wanted = None
            solve.fresh = bool(about)
            solve.since = len(iterate.changes)
            solve.weights = {}
            self._history = _OperatorHistory()
            self._mixer.reset()
        self._operator = current
        return current

    def _linearisation_state(
        self, problem: Problem, iterate: Iterate, current: Operator | None
    ) -> State:
        """The state that the next operator is linearised about."""
        return iterate.state

    def _relative_change(
        self, problem: Problem, tolerance: float, iterate: Iterate, result: State, correction: State
    ) -> float:
        """The largest correction relative to its field or, in one at rest, to its round-off."""
        changes = []
        for name in self._measured_fields:
            change = math.sqrt(correction[name] @ correction[name])
            size = self._scales.size(result, name)
            if change > tolerance * size:
                noise = self._scales.noise(problem, result, name, near=iterate.state)
                size = max(size, noise / max(tolerance, TOLERANCE))
            if not math.isfinite(change + size):
                return math.inf
            changes.append(change / size if change and size else math.inf if change else 0.0)
            self._solve.weights.setdefault(name, 1 / size if size else 1.0)
        return max(changes)

    def _mix(self, correction: State, result: State) -> State:
        weights = self._solve.weights
        direction = np.concatenate(
            [weights[name] * correction[name] for name in self._measured_fields]
        )
        return result | self._mixer.mix(direction, select_fields(result, list(correction)))

    def update(
        self, problem: Problem, rule: StoppingRule, iterate: Iterate, correction: State
    ) -> None:
        tolerance = rule.tolerance or self.tolerance
        result = add_correction(iterate.state, correction)
        change = self._relative_change(problem, tolerance, iterate, result, correction)
        iterate.changes.append(change)
        if iterate.foreseen is not None:  # A predicted residual cannot show convergence.
            iterate.foreseen = None
            iterate.state = result if math.isfinite(change) else iterate.state
            self._solve.trusted = 1
            return
        recent = iterate.changes[self._solve.since :]
        allowed = min(rule.slack * iterate.changes[0], _LARGEST_ERROR)
        noise = _round_off_level(iterate.changes, rule.floor)
        if self._error_left(recent) < allowed or change <= max(tolerance, noise):
            iterate.state = result
            iterate.status = "converged"
            iterate.error = max(tolerance, allowed, noise)
            iterate.noises = max(1.0, allowed / max(tolerance, TOLERANCE))
            self._end_solve(len(recent))
        elif not problem.nonlinear:
            latest, earlier = recent[-_LINEAR_PATIENCE:], recent[:-_LINEAR_PATIENCE]
            if math.isinf(change) or min(latest) > min(earlier, default=math.inf) / 2:
                iterate.status = "stalled"
            else:
                iterate.state = self._mix(correction, result)
        else:
            self._continue_nonlinear(problem, iterate, correction, result, max(tolerance, allowed))

    def _continue_nonlinear(
        self, problem: Problem, iterate: Iterate, correction: State, result: State, target: float
    ) -> None:
        """Take or refuse a correction that is still above the `target`, in a nonlinear problem."""
        trusted = iterate.changes[max(self._solve.since, self._solve.trusted) :]
        if self._is_safe(iterate, trusted, result):
            iterate.state = self._mix(correction, result)
            self._renew_if_slow(trusted, target)

    def _error_left(self, recent: list[float]) -> float:
        """The error after the latest correction, estimated from the rate of contraction."""
        history = self._history
        if len(recent) > 1 and recent[-2]:
            history.rate = recent[-1] / recent[-2]
        elif recent[0] > _AMPLIFIED * history.first:
            history.rate = 1.0
        else:
            history.rate = min(1.0, _RATE_INFLATION * max(history.rate, _LEAST_CARRIED_RATE))
        history.first = recent[0]
        return recent[-1] * history.rate / (1 - history.rate) if history.rate < 1 else math.inf

    def _end_solve(self, iterations: int) -> None:
        history = self._history
        if self._operator and self._operator.about:
            history.fewest = min(history.fewest or iterations, iterations)
        history.excess += max(0, iterations - max(2, history.fewest))
        self._solve = _SolveHistory()
        self._mixer.reset()

    def _is_safe(self, iterate: Iterate, recent: list[float], result: State) -> bool:
        """Whether to take the correction. If not, the iterate has gone back or has stalled."""
        solve = self._solve
        change = recent[-1]
        newton = solve.fresh and self._operator is not None and self._operator.newton
        if solve.fresh and len(recent) == 1:
            self._judge_first_correction(change)
            if solve.setbacks > _MOST_SETBACKS or math.isinf(change):
                iterate.status = "stalled"
                return False
            solve.fallback = iterate.state if newton else result
            return True
        if newton and len(recent) == 2 and change > recent[0]:
            solve.radius = min(solve.radius, recent[0]) / 2
            solve.wanted = "oseen"
        elif change > _DIVERGING * min(1.0, min(recent[:-1], default=_FIRST_STALE_CORRECTION)):
            solve.wanted = "newton" if min(recent) < solve.radius else "oseen"
        else:
            if change == min(recent):
                solve.fallback = iterate.state
            return True
        iterate.state = solve.fallback
        return False

    def _judge_first_correction(self, change: float) -> None:
        solve = self._solve
        if change < _PROGRESS * solve.best_start:
            solve.best_start = change
            solve.setbacks = 0
        else:
            solve.setbacks += 2 if change > _HUGE_CORRECTION else 1

    def _renew_if_slow(self, recent: list[float], target: float) -> None:
        """Ask for a new operator if that costs less than the iterations which it would save."""
        if len(recent) <= 2:
            return
        window = min(len(recent) - 1, _RATE_WINDOW)
        rate = (recent[-1] / recent[-1 - window]) ** (1 / window)
        remaining = math.log(target / recent[-1]) / math.log(rate) if rate < 1 else math.inf
        if remaining > self._factorisation_cost + _NEWTON_ITERATIONS:
            self._solve.wanted = "newton" if recent[-1] < self._solve.radius else "oseen"

    def state(self) -> dict[str, Any]:
        return {
            "history": dict(vars(self._history)),
            "solve": {**vars(self._solve), "weights": dict(self._solve.weights)},
            "mixer": self._mixer.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._history = _OperatorHistory(**state["history"])
        self._solve = _SolveHistory(**state["solve"])
        self._mixer.restore(state["mixer"])
