"""Time steps in which the flow has stopped changing, so that only passive scalars are solved."""

import numpy as np

from nssim.physics.observation import Observation
from nssim.physics.problem import Problem
from nssim.physics.state import VELOCITY, State
from nssim.solver.arrow_hurwicz import StoppingRule
from nssim.solver.nonlinear import Solver

_LEAK = 1e-13
"""A frozen flow must conserve mass to round-off, or it would not conserve its scalars."""


class FrozenFlow:
    """Skips the iteration of a flow that changes by no more than round-off from step to step.

    The tolerance is no measure here: what one step may leave would be left by every step, and a
    drift or a growing disturbance would never begin.

    Attributes:
        active: the last step left the velocity unchanged, and there are passive scalars to solve.
    """

    def __init__(self, solver: Solver) -> None:
        self._solver = solver
        self._flow: Observation | None = None
        """Of the frozen velocity. Reusing it spares a pass over the cells."""
        self.active = False

    def update(self, previous: State) -> None:
        """After a step, compare the solver's answer with the previous time level."""
        solver = self._solver
        equations = solver.equations
        applies = bool(equations.passive) and not (equations.coupled or solver.has_classic_loop)
        self.active = applies and solver.acceptance.is_unchanged(solver.answer, previous)

    def solve(self, problem: Problem, guess: State, rule: StoppingRule) -> Observation | None:
        """Solve for the passive scalars alone. None if the flow of the guess needs an iteration."""
        if not self.active:
            return None
        solver = self._solver
        equations = solver.equations
        guess = equations.impose(guess, equations.boundary_values(problem.time))
        solver.pose(problem, rule)
        solver.begin(guess)
        if self._flow and np.array_equal(self._flow.velocity, guess[VELOCITY]):
            flow = self._flow.in_problem(problem, solver.iterate)
        else:
            self._flow = flow = Observation(equations, problem, solver.iterate)
        if solver.acceptance.defect(flow, 0.0, leak=_LEAK):
            return None
        solver.changes = [0.0]
        solver.accept(flow)
        return solver.answer
