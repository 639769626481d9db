"""Resumes an unsteady run with an accuracy or an automatic step that nssim 0.2 began."""

import math

from nssim.physics.estimates.estimator import indicator
from nssim.simulation.adaptation.finer_model import OutOfReach, finer, not_reached
from nssim.simulation.runs.refinable import RefinableRun
from nssim.solver.controllers.released import ReleasedSteps
from nssim.solver.marking import marking_threshold
from nssim.store.checkpoints import Checkpoint

_TOO_COARSE = 0.8
_FINE_ENOUGH = 0.35
"""The shares of the accuracy at which the mesh is refined, and that it then aims at."""
_PAUSE = 8
"""Steps between two refinements at the least."""

_OLD_RULES_WARNING = (
    "this run goes on with the automatic steps of the earlier nssim that began it. They can pass "
    "over a pulse, and do not measure the error that builds up. Run it again to have that checked."
)


class ReleasedAdaptiveRun(RefinableRun):
    """A run that keeps nssim 0.2's rules for its steps and its refinement, and has no rounds."""

    controller: ReleasedSteps

    def _restore(self, checkpoint: Checkpoint) -> None:
        self._due: bool = checkpoint.contents.adaptation.get("due", False)
        super()._restore(checkpoint)
        self._warn(_OLD_RULES_WARNING)

    def _adaptation_state(self) -> dict[str, object]:
        return super()._adaptation_state() | {"due": self._due}

    def advance(self) -> None:
        accuracy = self.plan.accuracy
        if accuracy and self._due:
            self._refine(accuracy)
        super().advance()
        snapshot, controller = self.snapshot, self.controller
        squares = indicator(snapshot.estimate, snapshot.time_error.scales(snapshot.estimate))
        squares = squares / max(1.0, controller.settled / controller.time) ** 2
        self._remember_errors(squares)
        too_coarse = math.sqrt(squares.sum()) > _TOO_COARSE * (accuracy or math.inf)
        self._due = too_coarse and self.step >= self._refined_at + _PAUSE

    def _refine(self, accuracy: float) -> None:
        controller = self.controller
        priorities = self._recent_errors / marking_threshold(
            self._recent_errors, _FINE_ENOUGH * accuracy
        )
        points = self._stepper.estimator.singular_points
        try:
            self._move_to(*finer(self.model, priorities, points, self.plan.order))
        except OutOfReach as reason:
            reached = f"{self.record['estimated_error']:.2g} at t = {controller.time:g}"
            raise not_reached(accuracy, reached, str(reason)) from None
        step = min(controller.step, controller.end - controller.time)
        self._relax_levels(controller.time + step, step)
        self.controller = controller.on_new_mesh()
        self._due = False
