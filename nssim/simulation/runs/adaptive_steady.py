"""A steady run that solves, estimates and refines until it meets an accuracy."""

import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from nssim.case.schema import is_automatic
from nssim.mesh.refine.layer_cuts import Roughness
from nssim.physics.estimates.estimator import indicator
from nssim.physics.estimates.roughness import roughness_of
from nssim.physics.observation import Observation
from nssim.physics.state import PRESSURE, State
from nssim.simulation.adaptation.finer_model import OutOfReach, finer, not_reached
from nssim.simulation.adaptation.steady_rounds import Judgement, RoundHistory, judge
from nssim.simulation.reports.advice import POOR_ANSWER
from nssim.simulation.runs.steady import Answer, SteadyRun
from nssim.solver.marking import best_order, highest_order, marking_threshold
from nssim.solver.nonlinear import Effort, NotConverged
from nssim.solver.options import ROUND_OFF
from nssim.solver.steady import Steady
from nssim.store.checkpoints import Checkpoint
from nssim.support.arrays import Floats

_TOLERANCE = 0.003
"""The tolerance of each solve, as a share of the accuracy, unless the case gives one."""
_LOOSEST_TOLERANCE = 1e-5
_TIGHTEST_TOLERANCE = 1e-11

_MOST_ROUNDS = 60
_MOST_FAILURES = 5
"""Rounds that may fail, each on a finer mesh, before the flow is taken to have no steady state."""
_BRIEF_ITERATIONS = 150
_RESOLVED = 2e-3
"""A solve that fails with less error in space than this does not fail for want of cells."""

_SPREAD = 0.25
"""Where more than this share of the cells would be split, a higher order is cheaper."""
_ORDER_IN_LAYERS = 5
"""From this order on, halving cells along the layers of a law gains more than one more order."""
_GAIN_OF_AN_ORDER = 5.0
"""One more order divides the error by about this, on a coarse mesh."""


class AdaptiveSteadyRun(SteadyRun):
    """A steady run with an accuracy. Each round solves, estimates the error and refines."""

    def _restore(self, checkpoint: Checkpoint) -> None:
        assert self.plan.accuracy
        self._accuracy = self.plan.accuracy
        self._history = RoundHistory(**checkpoint.contents.adaptation)
        if checkpoint.records != (1, 1):
            self._history.best = math.inf
        self._final: Answer | None = None
        self._latest_error = math.nan
        others = tuple(text for text in self._template.warnings if not text.startswith(POOR_ANSWER))
        self._template = replace(self._template, warnings=others)
        super()._restore(checkpoint)

    @property
    def _is_last_try(self) -> bool:
        return self._history.failures >= _MOST_FAILURES

    def _new_solver(
        self, guess: State, earlier: tuple[list[float], int], viscosity: float = 0.0
    ) -> Steady:
        options = self.plan.options
        if options.tolerance is None:
            tolerance = np.clip(
                _TOLERANCE * self._accuracy, _TIGHTEST_TOLERANCE, _LOOSEST_TOLERANCE
            )
            options = replace(
                options, tolerance=float(tolerance), floor=min(ROUND_OFF, self._accuracy / 10)
            )
        if not (self._is_last_try or options.max_iterations):
            options = replace(options, max_iterations=_BRIEF_ITERATIONS)
        equations = self.model.equations
        return Steady(
            equations,
            options,
            guess,
            earlier=earlier,
            viscosity=viscosity,
            effort=Effort.FULL if self._is_last_try else Effort.BRIEF,
        )

    @property
    def finished(self) -> bool:
        return self._final is not None

    def adaptation_status(self) -> list[str]:
        status = [f"round={self._history.round}", f"cells={self.plan.mesh.cells:,}"]
        return status + ([f"estimate={self._latest_error:.1e}"] if self._latest_error >= 0 else [])

    def advance(self) -> None:
        try:
            if self._solver.done or self._solver.advance():
                self._end_round()
        except NotConverged as failure:
            self._after_failure(failure)
        self._note_iteration()

    def _end_round(self) -> None:
        solver = self._solver
        judgement = judge(self.model, solver, self._initial, self._history)
        errors = {name: quantity.error for name, quantity in judgement.quantities.items()}
        self._latest_error = max(errors.values())
        answer = Answer(self.model, judgement.snapshot, solver.changes, True)
        if judgement.confirmed and self._latest_error <= self._accuracy:
            self._final = answer
            return
        # An unconfirmed estimate may flatter, and a later one that is calibrated may not.
        if self._latest_error < self._history.best or len(self._history.calibrations) == 0:
            self._unwritten = answer
            judgement.history.best = self._latest_error
        try:
            self._refine(judgement, solver.solver.answer)
        except OutOfReach as reason:
            self._unwritten = answer
            reached = ", ".join(f"{error:.2g} in {name}" for name, error in errors.items())
            raise not_reached(self._accuracy, reached, str(reason)) from None

    def _refine(self, judgement: Judgement, flow: Observation) -> None:
        wanted = {
            name: quantity
            for name, quantity in judgement.quantities.items()
            if name not in judgement.unbounded
            and (quantity.error > self._accuracy or not judgement.confirmed)
        }
        if not wanted:
            raise OutOfReach(
                f"{judgement.unbounded[0]} does not settle as the mesh is refined. It has no "
                "finite value where the velocity jumps at a corner, as beside a lid or a uniform "
                "inlet: smooth that, or leave it out of output.forces"
            )
        if self._history.round >= _MOST_ROUNDS:
            raise OutOfReach(f"the error no longer falls after {_MOST_ROUNDS} rounds")
        aims = {name: min(self._accuracy, quantity.error) for name, quantity in wanted.items()}
        priorities = np.max(
            [quantity.priorities(aims[name]) for name, quantity in wanted.items()], axis=0
        )
        order = self._next_order(max(quantity.error for quantity in wanted.values()), priorities)
        if order > self.plan.order:
            left = {name: quantity.error / _GAIN_OF_AN_ORDER for name, quantity in wanted.items()}
            spread = (priorities >= 1).mean() > _SPREAD
            if spread or max(left.values()) < self._accuracy:
                priorities = np.zeros_like(priorities)
        roughness = None
        if self.model.equations.laws:  # Their layers are far thinner than those of a plain fluid.
            estimate = judgement.snapshot.estimate
            roughness = roughness_of(
                flow, estimate, {n: field.scale for n, field in estimate.items()}
            )
        state = flow.state | {PRESSURE: flow.reduced_pressure}
        self._begin_round(priorities, order, state, judgement.history, roughness=roughness)

    def _next_order(self, error: float, priorities: Floats) -> int:
        order = self.plan.order
        if not is_automatic(self.plan.case.solver.order):
            return order
        spread = (priorities >= 1).mean() > _SPREAD
        spread &= not self.model.equations.laws or order < _ORDER_IN_LAYERS
        worth_it = order < best_order(self._accuracy) or (spread and error > self._accuracy)
        highest = highest_order(self.plan.mesh, self.plan.flow)
        return min(order + 1, max(order, highest)) if worth_it else order

    def _begin_round(
        self,
        priorities: Floats,
        order: int,
        state: State,
        history: RoundHistory,
        viscosity: float = 0.0,
        roughness: Roughness | None = None,
    ) -> None:
        """Begin the next round from `state`."""
        solver = self._solver
        points = solver.estimator.singular_points
        self.model, transfer = finer(self.model, priorities, points, order, roughness)
        self._history = history
        self._initial = transfer(state) if state else {}
        self._solver = self._new_solver(
            self._initial, (solver.changes, solver.factorisations), viscosity
        )

    def _after_failure(self, failure: NotConverged) -> None:
        """Refine for the flow at the least viscosity that this mesh could carry."""
        ran_out = failure.cause == "limit" and self.plan.options.max_iterations
        is_final = self._is_last_try or ran_out or failure.unphysical
        if is_final or failure.cause not in ("stalled", "limit", "reactions"):
            self._fall_back_or_fail(failure, self._where)
            return
        solver = self._solver
        continuation = solver.solver.continuation
        state = continuation.anchor
        equations = self.model.equations
        estimate = solver.estimator(Observation(equations, equations.problem(0.0), state))
        squares = indicator(estimate, {name: field.scale for name, field in estimate.items()})
        history = RoundHistory(
            self._history.round + 1, failures=self._history.failures + 1, best=self._history.best
        )
        viscosity = continuation.anchor_viscosity
        if math.sqrt(squares.sum()) < _RESOLVED:
            history.failures = _MOST_FAILURES
        if not squares.any():
            squares = np.ones_like(squares)
        try:
            self._begin_round(
                squares / marking_threshold(squares, 0.0),
                self.plan.order,
                state,
                history,
                viscosity,
            )
        except OutOfReach:
            self._fall_back_or_fail(failure, self._where)

    @property
    def _where(self) -> str:
        cells = self.plan.mesh.cells
        return f"on this steady flow, in round {self._history.round} on {cells:,} cells"

    def _final_answer(self) -> Answer:
        assert self._final
        return self._final

    def _adaptation_state(self) -> dict[str, Any]:
        return asdict(self._history)
