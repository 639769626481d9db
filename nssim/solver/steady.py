"""A steady solve, started on a coarser space where that saves factorisations."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from nssim.physics.equations import Equations
from nssim.physics.estimates.estimator import Estimator
from nssim.physics.observation import Observation
from nssim.physics.state import PRESSURE, State
from nssim.solver.nonlinear import Effort, NotConverged, Solver
from nssim.solver.options import Options
from nssim.solver.snapshot import Snapshot
from nssim.solver.two_grid import coarser, prolong, worth_two_grids

_COARSE_TOLERANCE = 3e-3
"""About the error of a coarse space, so that more iterations there would gain nothing."""


class Steady:
    """The solve of a steady flow.

    Args:
        guess: fields to start from, in place of the Stokes flow.
        earlier: the corrections of the iterations that led to the guess, and their factorisations.
        viscosity: the viscosity at which the guess is a solution, if that is not the flow's.
    """

    def __init__(
        self,
        equations: Equations,
        options: Options,
        guess: State | None = None,
        *,
        earlier: tuple[list[float], int] | None = None,
        viscosity: float = 0.0,
        effort: Effort = Effort.FULL,
    ) -> None:
        self.equations = equations
        self.options = options
        self.solver = Solver(equations, options, effort)
        self.solver.pose(equations.problem(0.0), options.rule())
        self._earlier, self._earlier_factorisations = earlier or ([], 0)
        self._uncounted = len(self._earlier)
        """Iterations that do not count towards the limit."""
        self._coarse = None if guess else self._coarse_solve()
        self._begin(guess, viscosity)

    def _coarse_solve(self) -> "Steady | None":
        options = self.options
        wanted = worth_two_grids(self.equations) if options.two_grid is None else options.two_grid
        coarse = coarser(self.equations) if wanted and options.method == "accelerated" else None
        if coarse is None:
            return None
        limit = max(1, options.iteration_limit // 2)
        options = replace(options, tolerance=_COARSE_TOLERANCE, max_iterations=limit, two_grid=None)
        return Steady(coarse, options, effort=Effort.GUESS)

    def _begin(self, guess: State | None, viscosity: float = 0.0) -> None:
        cells = self.equations.space.mesh.cells
        if not (guess and len(guess.get(PRESSURE, ())) > cells):  # Else it is the classic iterate.
            start = self.equations.admissible(guess or {}, 0.0)
        else:
            start = guess
        self._set_limit()
        self.solver.begin(start, from_rest=not guess, close=bool(guess), viscosity=viscosity)

    def _set_limit(self) -> None:
        self.solver.limit = self.options.iteration_limit - len(self._earlier) + self._uncounted

    @property
    def done(self) -> bool:
        return self.solver.done

    @property
    def changes(self) -> list[float]:
        """The size of every correction so far, those on coarser spaces first."""
        return self._earlier + (self._coarse or self.solver).changes

    @property
    def factorisations(self) -> int:
        return self._earlier_factorisations + (self._coarse or self.solver).factorisations

    @property
    def levels(self) -> list[State]:
        """The iterate, if it is on this space and worth starting from."""
        return [self.solver.iterate] if self.solver.has_started and not self._coarse else []

    def advance(self) -> bool:
        """One iteration; True once the flow is solved."""
        if self._coarse:
            self._advance_coarse(self._coarse)
            return False
        try:
            return self.solver.advance()
        except NotConverged as failure:
            failure.changes = self.changes
            raise

    def _advance_coarse(self, coarse: "Steady") -> None:
        try:
            if not coarse.advance():
                return
            reached = coarse.solver.iterate
            viscosity = 0.0
        except NotConverged:  # The coarse space may not resolve this flow: take over from it.
            viscosity = coarse.solver.continuation.anchor_viscosity
            reached = coarse.solver.continuation.anchor if viscosity else {}
        self._earlier = self.changes
        self._earlier_factorisations = self.factorisations
        self._coarse = None
        self._begin(reached and prolong(coarse.equations, self.equations, reached), viscosity)

    def snapshot(self) -> Snapshot:
        changes = self.changes
        residual = changes[-1] if changes else np.nan
        return self.snapshot_of(self.solver.answer)._replace(residual=residual)

    def snapshot_of(self, flow: Observation) -> Snapshot:
        estimate = self.estimator(flow)
        return Snapshot(flow, len(self.changes), np.nan, self.factorisations, estimate)

    @cached_property
    def estimator(self) -> Estimator:
        return Estimator(self.equations)

    def reopen_if_needed(self) -> None:
        """Go on from a solution that a new tolerance no longer accepts."""
        tolerance = self.options.tolerance or self.solver.usual_tolerance
        if self.done and (self.options.method == "classic" or self.changes[-1] > tolerance):
            self.solver.reopen()

    def state(self) -> dict[str, Any]:
        return {
            "coarse": self._coarse and self._coarse.state(),
            "earlier": np.array(self._earlier),
            "earlier_factorisations": self._earlier_factorisations,
            "uncounted": self._uncounted,
            "solver": self.solver.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        if state["coarse"] and self._coarse:
            self._coarse.restore(state["coarse"])
        else:
            self._coarse = None
        self._earlier = state["earlier"].tolist()
        self._earlier_factorisations = state["earlier_factorisations"]
        self._uncounted = state["uncounted"]
        self.solver.restore(state["solver"])
        self._set_limit()
