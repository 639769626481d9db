"""An unsteady run that can change its mesh."""

import numpy as np

from nssim.physics.state import PRESSURE, add_correction, combine, select_fields
from nssim.physics.transfer import StateTransfer
from nssim.simulation.model import Model
from nssim.simulation.runs.unsteady import UnsteadyRun
from nssim.simulation.time_rounds.origin import transferred_memory
from nssim.solver.nonlinear import NotConverged
from nssim.store.checkpoints import Checkpoint
from nssim.support.arrays import Floats

_RELAXATIONS = 2
"""Trial steps after a refinement, whose jumps are then taken out of all time levels."""

_FADING = 0.99
"""A cell is judged by the largest error of its recent steps, so that the path of a moving vortex is
refined at once. That fades by this factor with each step."""


class RefinableRun(UnsteadyRun):
    """An unsteady run whose time levels can move to another mesh."""

    def _restore(self, checkpoint: Checkpoint) -> None:
        saved = checkpoint.contents.adaptation
        self._refined_at: int = saved.get("refined_at", 0)
        self._recent_errors: Floats = saved.get("worst", np.zeros(self.plan.mesh.cells))
        super()._restore(checkpoint)

    def _adaptation_state(self) -> dict[str, object]:
        return {"refined_at": self._refined_at, "worst": self._recent_errors}

    def _remember_errors(self, squares: Floats) -> None:
        self._recent_errors = np.maximum(_FADING * self._recent_errors, squares)

    def _move_to(self, model: Model, transfer: StateTransfer) -> None:
        """Carry the time levels, the latest snapshot and the diagnostics' memory to a new mesh."""
        latest = self._snapshot_state()
        memory = self.model.fields.memory
        self.model = model
        earlier = self._stepper
        self._stepper = self._new_stepper(model, earlier.factorisations)
        self._stepper.take_over_from(earlier)
        self._levels = self._levels._replace(states=list(map(transfer, self._levels.states)))
        pressure = transfer.spaces.whole_pressure(latest["fields"][PRESSURE])
        latest["fields"] = self._levels.states[0] | {PRESSURE: pressure}
        latest["history"] = transfer(latest["history"])
        latest["past"] = None
        self.snapshot = self._restored_snapshot(latest)
        model.fields.restore_memory(transferred_memory(memory, transfer))
        self._refined_at = self.controller.index
        self._recent_errors = np.zeros(model.plan.mesh.cells)

    def _relax_levels(self, time: float, step: float) -> None:
        """Take the jump that follows a change of mesh out of all time levels.

        The new cells let the flow settle into a slightly different shape within a step or two. If
        all levels take that shape at once, no force feels an acceleration.
        """
        levels = self._levels
        fields = self.model.equations.evolving
        guard = self._stepper.guard
        for _ in range(_RELAXATIONS):
            try:
                trial = self._stepper.step(levels, time, step, self.controller.step)
            except NotConverged:  # The controller will shorten the step.
                break
            self._stepper.guard = guard
            jump = combine(
                [1.0, -1.0], [select_fields(trial.flow.state, fields), levels.extrapolated(step)]
            )
            levels = levels._replace(
                states=[add_correction(state, jump) for state in levels.states]
            )
        self._levels = levels
