"""An unsteady run whose mesh is refined as the flow develops."""

import math
from typing import Any

import numpy as np

from nssim.physics.estimate import indicator
from nssim.physics.state import PRESSURE, combine, corrected, only
from nssim.physics.transfer import StateTransfer
from nssim.simulation.carrying import carried_records
from nssim.simulation.first_mesh import FINE_ENOUGH, TOO_COARSE
from nssim.simulation.outputs import Outputs
from nssim.simulation.refining import OutOfReach, finer, not_reached
from nssim.simulation.runs.unsteady import UnsteadyRun
from nssim.solver.controllers.adaptive import AdaptiveSteps
from nssim.solver.marking import threshold
from nssim.solver.nonlinear import NotConverged
from nssim.solver.stepper import Stepper
from nssim.store.checkpoints import Checkpoint
from nssim.support.arrays import Floats

_PAUSE = 8
"""Steps between two refinements at the least, in which the flow takes up the new cells."""

_RELAXATIONS = 2
"""Trial steps after a refinement, whose jumps are then taken out of all time levels."""

_FADING = 0.99
"""A cell is judged by the largest error of its recent steps, so that the path of a moving vortex is
refined at once. That fades by this factor with each step."""


class AdaptiveUnsteadyRun(UnsteadyRun):
    """A refinement first writes a checkpoint on the new mesh, and then moves fields.nc to it."""

    def _take_up(self, checkpoint: Checkpoint) -> None:
        assert self.plan.accuracy
        self._accuracy = self.plan.accuracy
        saved = checkpoint.contents.adaptation
        self._round: int = saved.get("round", 1)
        self._refined_at: int = saved.get("refined_at", 0)
        self._worst: Floats = saved.get("worst", np.zeros(self.plan.mesh.cells))
        self._parents = saved.get("parents", np.empty(0)).astype(np.int64)
        self._due: bool = saved.get("due", False)
        super()._take_up(checkpoint)

    def _adaptation(self) -> dict[str, Any]:
        return {
            "round": self._round,
            "refined_at": self._refined_at,
            "worst": self._worst,
            "parents": self._parents,
            "due": self._due,
        }

    def adaptation_status(self) -> list[str]:
        estimate = self.record["estimated_error"]
        return [
            f"round={self._round}",
            f"cells={self.plan.mesh.cells:,}",
            f"estimate={estimate:.1e}",
        ]

    def _new_outputs(self, counts: tuple[int, int]) -> Outputs:
        if not (counts[0] and self.directory.cells_in_fields() < self.plan.mesh.cells):
            return super()._new_outputs(counts)
        records = carried_records(self.directory.fields, counts[0], self.model.space, self._parents)
        fields = counts[0], records
        return Outputs(self.directory, self.model, self._origin, (0, counts[1]), fields=fields)

    def _leniency(self) -> float:
        """The thin layers of an impulsive start would draw cells that are never needed again."""
        controller = self.controller
        settled = controller.settled if isinstance(controller, AdaptiveSteps) else 0.0
        return max(1.0, settled / controller.time)

    def advance(self) -> None:
        if self._due:
            self._refine()
        super().advance()
        snapshot = self.snapshot
        squares = indicator(snapshot.estimate, snapshot.time_error.scales(snapshot.estimate))
        squares = squares / self._leniency() ** 2
        self._worst = np.maximum(_FADING * self._worst, squares)
        too_coarse = math.sqrt(squares.sum()) > TOO_COARSE * self._accuracy
        self._due = too_coarse and self.step >= self._refined_at + _PAUSE

    def _refine(self) -> None:
        excess = self._worst / threshold(self._worst, FINE_ENOUGH * self._accuracy)
        points = self._stepper.estimator.singular_points
        try:
            model, transfer = finer(self.model, excess, points, self.plan.order)
        except OutOfReach as reason:
            reached = f"{self.record['estimated_error']:.2g} at t = {self.controller.time:g}"
            raise not_reached(self._accuracy, reached, str(reason)) from None
        latest = self._latest()
        memory = self.model.fields.memory
        factorisations = self._stepper.factorisations

        self.model = model
        self._stepper = Stepper(
            model.equations, self.plan.options, self._timing.scheme, factorisations
        )
        self._carry_levels(transfer)
        pressure = transfer.spaces.whole_pressure(latest["fields"][PRESSURE])
        latest["fields"] = self._levels.states[0] | {PRESSURE: pressure}
        latest["history"] = transfer(latest["history"])
        latest["past"] = None
        self.snapshot = self._restored(latest)
        model.fields.recall(
            {
                name: {key: transfer(state) for key, state in own.items()}
                for name, own in memory.items()
            }
        )
        if isinstance(self.controller, AdaptiveSteps):
            self.controller = self.controller.on_new_mesh()
        self._round += 1
        self._refined_at = self.step
        self._worst = np.zeros(model.plan.mesh.cells)
        self._parents = transfer.spaces.parents
        self._due = False
        self.save()
        self._reopen()

    def _carry_levels(self, transfer: StateTransfer) -> None:
        """The new cells let the flow settle into a slightly different shape within a step or two.
        If all levels take that shape at once, no force feels an acceleration."""
        levels = self._levels
        levels = levels._replace(states=[transfer(state) for state in levels.states])
        step = min(self.controller.step, self.controller.end - self.controller.time)
        fields = self.model.equations.evolving
        for _ in range(_RELAXATIONS):
            try:
                trial = self._stepper.step(
                    levels, self.controller.time + step, step, self.controller.step
                )
            except NotConverged:  # The controller will shorten the step.
                break
            jump = combine([1.0, -1.0], [only(trial.flow.state, fields), levels.extrapolated(step)])
            levels = levels._replace(states=[corrected(state, jump) for state in levels.states])
        self._levels = levels
