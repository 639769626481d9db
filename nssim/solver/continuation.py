"""Continuation: reaching a problem that is too hard to solve at once through easier ones.

It first comes down from a higher viscosity. If that path ends at a fold, it marches the flow in
pseudo-time.
"""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from nssim.physics.problem import Problem
from nssim.physics.state import VELOCITY, State

_BACKOFF = 4.0
"""The factor by which the viscosity rises, or the pseudo-time step falls, after a stall."""
_LONGEST_STRIDE = 2.5
"""The largest factor between two viscosities."""
_RECOVERY = 1.3
"""The power by which the stride grows again after a success."""
_MAX_VISCOSITY_RATIO = 1e8
"""Viscosities above this multiple of the problem's are of no use."""
_SHORTEST_STEP = 1e-4
_LONGEST_STEP = 300.0
"""Pseudo-time steps, in turnover times. After the longest comes the problem itself."""
_STEP_GROWTH = 2.0
_GROWTH_PER_STEP = 0.4
"""A step times the rate at which the flow grows. Above 1 it would reverse that growth, and above
2 it would damp it and so end at an unstable flow."""
_FASTEST_STEP_GROWTH = 3.0


@dataclass
class Continuation:
    """Chooses the sequence of easier problems, or stages, from their successes and stalls.

    Attributes:
        anchor: the state to go back to. It solves the problem at `anchor_viscosity`, or is only
            the first guess while that is 0.
        viscosity: that of the current stage.
        stride: the factor from one viscosity to the next.
        shortest_stride: below this, continuation in the viscosity is given up.
        step: the step in pseudo-time, in turnover times; 0 until pseudo-time begins.
        following: the steps are kept short enough to follow a flow that grows.
    """

    anchor: State = field(default_factory=dict)
    viscosity: float = 0.0
    anchor_viscosity: float = 0.0
    stride: float = _LONGEST_STRIDE
    shortest_stride: float = 1.05
    step: float = 0.0
    turnover_time: float = 0.0
    following: bool = False

    def stage(self, problem: Problem) -> Problem:
        """The problem to solve now; `problem` itself in the last stage."""
        if 0 < self.step < _LONGEST_STEP:
            return problem.in_pseudo_time(self.step * self.turnover_time, self.anchor)
        if self.viscosity == problem.form.viscosity:
            return problem
        return problem.at_viscosity(self.viscosity)

    @property
    def is_close(self) -> bool:
        """Whether the anchor is near the solution of the stage."""
        return self.anchor_viscosity > 0 or self.step > 0

    def proceed(self, problem: Problem, solution: State) -> None:
        """Move on to the next stage, once the current one has this solution."""
        earlier = self.anchor
        self.anchor = solution
        if self.step:
            self.step *= _step_growth(earlier, solution) if self.following else _STEP_GROWTH
            return
        self.anchor_viscosity = self.viscosity
        self.viscosity = max(problem.form.viscosity, self.viscosity / self.stride)
        self.stride = min(_LONGEST_STRIDE, self.stride**_RECOVERY)

    def retreat(self, problem: Problem) -> Literal["retry", "stuck"]:
        """Choose a stage nearer to the anchor, after the current one has stalled."""
        if self.step:
            self.step = min(self.step, _LONGEST_STEP) / _BACKOFF
            return "retry" if self.step > _SHORTEST_STEP else "stuck"
        if not self.anchor_viscosity:
            self.viscosity *= _BACKOFF
            return (
                "retry"
                if self.viscosity < _MAX_VISCOSITY_RATIO * problem.form.viscosity
                else "stuck"
            )
        self.stride = math.sqrt(self.anchor_viscosity / self.viscosity)
        self.viscosity = self.anchor_viscosity / self.stride
        return "retry" if self.stride >= self.shortest_stride else "stuck"

    def turn_to_pseudo_time(
        self, problem: Problem, turnover_time: float, *, following: bool = False
    ) -> None:
        self.following = following
        self.viscosity = problem.form.viscosity
        self.turnover_time = turnover_time
        self.step = 1.0


def _step_growth(earlier: State, later: State) -> float:
    """The factor for the next step, from how much the speed has grown in the last."""
    before, after = (float(np.linalg.norm(state[VELOCITY])) for state in (earlier, later))
    if after <= before:
        return _FASTEST_STEP_GROWTH
    return min(max(_GROWTH_PER_STEP / (1 - before / after), 1.0), _FASTEST_STEP_GROWTH)
