"""A steady flow: one solve, after the same on a coarser space where that saves factorisations."""

from dataclasses import replace
from typing import Any

import numpy as np

from nssim.solver.accelerated import TOLERANCE
from nssim.solver.arrow_hurwicz import Goal
from nssim.solver.continuation import NotConverged, Solve
from nssim.solver.equations import Equations
from nssim.solver.options import Options, loops
from nssim.solver.snapshot import Snapshot
from nssim.solver.two_grid import coarser, prolong, worth_two_grids
from nssim.support.arrays import Floats


class Steady:
    """`guess` is a velocity to start from, in place of the Stokes flow."""

    def __init__(self, equations: Equations, options: Options, guess: Floats | None = None) -> None:
        self.equations, self.options = equations, options
        self._loops = loops(equations, options)
        self.solve = Solve(
            *self._loops, equations.problem(0.0), Goal(options.tolerance), options.iteration_limit
        )
        self._coarse: Steady | None = None
        self._earlier: list[float] = []
        self._earlier_factorisations = 0
        wanted = worth_two_grids(equations) if options.two_grid is None else options.two_grid
        staged = guess is None and options.method == "accelerated" and wanted
        if staged and equations.flow.convection != "none":
            self.solve.loop.system.prepare(symmetric=False)
        if staged and (coarse := coarser(equations)):
            limit = max(1, options.iteration_limit // 2)
            self._coarse = Steady(
                coarse, replace(options, tolerance=3e-3, max_iterations=limit, two_grid=None)
            )
            self._coarse.solve.least_ratio = 1.4  # Finer steps are better spent on the finer space.
        self._begin(guess)

    def _begin(
        self, guess: Floats | None, pressure: Floats | None = None, viscosity: float = 0.0
    ) -> None:
        space = self.equations.space
        velocity = self.equations.constrained(np.zeros(space.size) if guess is None else guess, 0.0)
        pressure = np.zeros(space.mesh.cells) if pressure is None else pressure
        self.solve.limit = self.options.iteration_limit - len(self._earlier)
        self.solve.begin(
            velocity, pressure, stokes=guess is None, close=guess is not None, viscosity=viscosity
        )

    @property
    def done(self) -> bool:
        return self.solve.course.done

    @property
    def changes(self) -> list[float]:
        """The size of every correction so far, those on coarser spaces first."""
        return self._coarse.changes if self._coarse else self._earlier + self.solve.course.changes

    @property
    def factorisations(self) -> int:
        if self._coarse:
            return self._coarse.factorisations
        return self._earlier_factorisations + sum(loop.factorisations for loop in set(self._loops))

    def advance(self) -> bool:
        """One iteration; True once the flow is solved."""
        if self._coarse is None:
            try:
                return self.solve.advance()
            except NotConverged as failure:
                failure.changes = self.changes
                raise
        coarse = self._coarse
        try:
            if not coarse.advance():
                return False
            iterate = coarse.solve.loop.iterate
            reached, viscosity = [iterate.velocity, iterate.pressure], 0.0
        except (
            NotConverged
        ):  # The coarse space may not resolve this flow: take over where it stopped.
            viscosity = coarse.solve.course.anchor_viscosity
            reached = coarse.solve.course.anchor if viscosity else []
        self._earlier, self._earlier_factorisations, self._coarse = (
            coarse.changes,
            coarse.factorisations,
            None,
        )
        if reached:
            self._begin(*prolong(coarse.equations, self.equations, *reached), viscosity)
        else:
            self._begin(None)
        return False

    def snapshot(self) -> Snapshot:
        iterate, changes = self.solve.current.iterate, self.changes
        pressure, residual = (
            self.equations.absolute(iterate.pressure),
            changes[-1] if changes else np.nan,
        )
        return Snapshot(0.0, iterate.velocity, pressure, self.solve.problem, len(changes), residual)

    def state(self) -> dict[str, Any]:
        return {
            "coarse": self._coarse and self._coarse.state(),
            "earlier": np.array(self._earlier),
            "earlier_factorisations": self._earlier_factorisations,
            "solve": self.solve.state(),
            "loops": [loop.state() for loop in dict.fromkeys(self._loops)],
        }

    def restore(self, state: dict[str, Any]) -> None:
        if state["coarse"] and self._coarse:
            self._coarse.restore(state["coarse"])
        else:
            self._coarse = None
        self._earlier, self._earlier_factorisations = (
            state["earlier"].tolist(),
            state["earlier_factorisations"],
        )
        self.solve.restore(state["solve"])
        self.solve.limit = self.options.iteration_limit - len(self._earlier)
        for loop, saved in zip(dict.fromkeys(self._loops), state["loops"], strict=True):
            loop.restore(saved)

    def reopen(self) -> None:
        """Go on from a solution that a new tolerance no longer accepts."""
        if self.done and (
            self.options.method == "classic"
            or self.changes[-1] > (self.options.tolerance or TOLERANCE)
        ):
            iterate, course = self.solve.loop.iterate, self.solve.course
            course.done, course.anchor = False, [iterate.velocity, iterate.pressure]
            self.solve.loop.begin(self.solve.problem, *course.anchor)
