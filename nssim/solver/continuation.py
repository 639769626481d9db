"""One nonlinear solve: a Stokes start, the Arrow-Hurwicz loop, and continuation in viscosity if it stalls."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nssim.solver.arrow_hurwicz import ArrowHurwicz, Goal
from nssim.solver.equations import Problem
from nssim.support.arrays import Floats
from nssim.support.errors import SolverError

_ON_THE_WAY = Goal(tolerance=1e-2)
_ROUND_OFF = 1e-7


class NotConverged(SolverError):
    """`cause` is "limit", "round-off", "blow-up" or "stalled"; `viscosity` is the least that was solved."""

    def __init__(self, cause: str, changes: list[float], viscosity: float | None = None) -> None:
        super().__init__(f"The iteration did not converge ({cause}).")
        self.cause, self.changes, self.viscosity = cause, changes, viscosity


@dataclass
class Course:
    """The state of a solve.

    Attributes:
        stokes: the Stokes start is still being found.
        viscosity: the one being solved for now.
        anchor: the velocity and pressure to go back to, which solve the problem at `anchor_viscosity`, or are
            only the first guess while that is 0.
        changes: the size of every correction that counts as an iteration.
    """

    stokes: bool
    viscosity: float
    anchor: list[Floats]
    anchor_viscosity: float = 0.0
    ratio: float = 2.5
    done: bool = False
    changes: list[float] = field(default_factory=list)


class Solve:
    """Advances one iteration at a time, so that its caller can report, save and stop in between."""

    def __init__(
        self, starter: ArrowHurwicz, loop: ArrowHurwicz, problem: Problem, goal: Goal, limit: int
    ) -> None:
        self.starter, self.loop, self.problem, self.goal, self.limit = (
            starter,
            loop,
            problem,
            goal,
            limit,
        )
        self.least_ratio = 1.01
        """Continuation gives up when its steps in viscosity become smaller than this factor."""
        self.course = Course(False, problem.form.viscosity, [])

    def begin(
        self,
        velocity: Floats,
        pressure: Floats,
        *,
        stokes: bool,
        close: bool = False,
        viscosity: float = 0.0,
    ) -> "Solve":
        """Start from a guess, which is `close` to the solution at `viscosity` (default: the problem's)."""
        classic = self.loop is not self.starter
        stokes = classic or (stokes and self.problem.form.convection != "none")
        guess = [velocity, pressure[: len(self.starter.system.areas)]]
        if classic:
            guess[0] = velocity * (
                np.arange(len(velocity)) < self.loop.system.equations.space.solenoidal_size
            )
        self.course = Course(stokes, viscosity or self.problem.form.viscosity, guess)
        self.current.begin(self._stage(), *guess, close=close)
        return self

    @property
    def current(self) -> ArrowHurwicz:
        return self.starter if self.course.stokes else self.loop

    def _stage(self) -> Problem:
        form, course = self.problem.form, self.course
        if course.stokes:
            return self.problem._replace(form=form._replace(convection="none"))
        if course.viscosity == form.viscosity:
            return self.problem
        return self.problem._replace(form=form._replace(viscosity=course.viscosity))

    def advance(self) -> bool:
        """One iteration; True once the problem is solved."""
        course, loop, stage = self.course, self.current, self._stage()
        if len(course.changes) >= self.limit:
            raise NotConverged("limit", course.changes, course.anchor_viscosity or None)
        classic = self.loop is not self.starter
        if (
            course.stokes
        ):  # With a large gamma, one iteration is start enough for the accelerated loop.
            goal = Goal() if classic else Goal(tolerance=1e300)
        else:
            goal = self.goal if stage is self.problem else _ON_THE_WAY
        status = loop.advance(stage, goal)
        if not (classic and course.stokes):
            course.changes.append(loop.iterate.changes[-1])
        if status == "stalled":
            self._retreat()
        elif status == "converged":
            self._proceed(stage)
        return course.done

    def _proceed(self, stage: Problem) -> None:
        course, iterate = self.course, self.current.iterate
        if stage is self.problem:
            course.done, course.anchor = True, []
            return
        course.anchor = [iterate.velocity, iterate.pressure]
        if not course.stokes:
            course.anchor_viscosity = course.viscosity
            course.viscosity = max(self.problem.form.viscosity, course.viscosity / course.ratio)
            course.ratio = min(2.5, course.ratio**1.3)
        elif self.loop is not self.starter:
            equations = self.loop.system.equations
            course.anchor[1] = equations.whole_pressure(
                iterate.pressure, equations.residual(stage, iterate.velocity)
            )
        course.stokes = False
        self.loop.begin(self._stage(), *course.anchor, close=course.anchor_viscosity > 0)

    def _retreat(self) -> None:
        """Go back to the anchor and aim for a viscosity nearer to it, or give up."""
        course, loop, target = self.course, self.current, self.problem.form.viscosity
        iterate, cause = loop.iterate, ""
        if min(iterate.changes) < _ROUND_OFF:
            cause, course.anchor = "round-off", [iterate.velocity, iterate.pressure]
        elif not math.isfinite(iterate.changes[-1]):
            cause = "blow-up"
        elif self.loop is not self.starter or self._stage().form.convection == "none":
            cause = "stalled"
        elif not course.anchor_viscosity:
            course.viscosity *= 4
            cause = "stalled" if course.viscosity > 1e8 * target else ""
        else:
            course.ratio = math.sqrt(course.anchor_viscosity / course.viscosity)
            course.viscosity = course.anchor_viscosity / course.ratio
            cause = "stalled" if course.ratio < self.least_ratio else ""
        loop.begin(self._stage(), *course.anchor, close=course.anchor_viscosity > 0)
        if course.viscosity > target and not course.anchor_viscosity:
            loop.operator = None
        if cause:
            raise NotConverged(cause, course.changes, course.anchor_viscosity or None)

    def finish(self) -> tuple[Floats, Floats]:
        """Iterate to the end; the velocity and the pressure."""
        while not self.advance():
            pass
        return self.loop.iterate.velocity, self.loop.iterate.pressure

    def state(self) -> dict[str, Any]:
        return {**vars(self.course), "changes": np.array(self.course.changes)}

    def restore(self, state: dict[str, Any]) -> None:
        self.course = Course(**{**state, "changes": state["changes"].tolist()})
