"""An unsteady run that can move to a finer mesh, and takes its files along."""

from typing import Any

import numpy as np

from nssim.physics.state import PRESSURE, combine, corrected, only
from nssim.physics.transfer import StateTransfer
from nssim.simulation.carrying import carried_records
from nssim.simulation.model import Model
from nssim.simulation.outputs import Outputs
from nssim.simulation.runs.unsteady import UnsteadyRun
from nssim.simulation.time_rounds.origin import carried_memory
from nssim.solver.nonlinear import NotConverged
from nssim.store.checkpoints import Checkpoint
from nssim.support.arrays import Floats

_RELAXATIONS = 2
"""Trial steps after a refinement, whose jumps are then taken out of all time levels."""

_FADING = 0.99
"""A cell is judged by the largest error of its recent steps, so that the path of a moving vortex is
refined at once. That fades by this factor with each step."""


class RefinableRun(UnsteadyRun):
    """A refinement first writes a checkpoint on the new mesh, and then moves fields.nc to it."""

    def _take_up(self, checkpoint: Checkpoint) -> None:
        saved = checkpoint.contents.adaptation
        self._refined_at: int = saved.get("refined_at", 0)
        self._worst: Floats = saved.get("worst", np.zeros(self.plan.mesh.cells))
        self._parents = saved.get("parents", np.empty(0)).astype(np.int64)
        """For each cell, the one of fields.nc that it lies in, until that file has moved."""
        super()._take_up(checkpoint)

    def _adaptation(self) -> dict[str, object]:
        return {"refined_at": self._refined_at, "worst": self._worst, "parents": self._parents}

    def _new_outputs(self, counts: tuple[int, int], **options: Any) -> Outputs:
        if not (counts[0] and self.directory.cells_in_fields() < self.plan.mesh.cells):
            return super()._new_outputs(counts)
        records = carried_records(self.directory.fields, counts[0], self.model.space, self._parents)
        return super()._new_outputs((0, counts[1]), fields=(counts[0], records))

    def _remember_errors(self, squares: Floats) -> None:
        self._worst = np.maximum(_FADING * self._worst, squares)

    def _note_parents(self, transfer: StateTransfer) -> None:
        behind = 0 < self.directory.cells_in_fields() < self.plan.mesh.cells and len(self._parents)
        parents = transfer.spaces.parents
        self._parents = self._parents[parents] if behind else parents

    def _move_to(self, model: Model, transfer: StateTransfer) -> None:
        """Carry the time levels, the latest snapshot and the diagnostics' memory to a new mesh."""
        latest = self._latest()
        memory = self.model.fields.memory
        self._note_parents(transfer)
        self.model = model
        self._stepper = self._new_stepper(model, self._stepper.factorisations)
        self._levels = self._levels._replace(states=list(map(transfer, self._levels.states)))
        pressure = transfer.spaces.whole_pressure(latest["fields"][PRESSURE])
        latest["fields"] = self._levels.states[0] | {PRESSURE: pressure}
        latest["history"] = transfer(latest["history"])
        latest["past"] = None
        self.snapshot = self._restored(latest)
        model.fields.recall(carried_memory(memory, transfer))
        self._refined_at = self.controller.index
        self._worst = np.zeros(model.plan.mesh.cells)

    def _relax(self, time: float, step: float) -> None:
        """The new cells let the flow settle into a slightly different shape within a step or two.
        If all levels take that shape at once, no force feels an acceleration."""
        levels = self._levels
        fields = self.model.equations.evolving
        for _ in range(_RELAXATIONS):
            try:
                trial = self._stepper.step(levels, time, step, self.controller.step)
            except NotConverged:  # The controller will shorten the step.
                break
            jump = combine([1.0, -1.0], [only(trial.flow.state, fields), levels.extrapolated(step)])
            levels = levels._replace(states=[corrected(state, jump) for state in levels.states])
        self._levels = levels
