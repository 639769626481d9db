"""A steady run, whose steps are iterations and whose files have one record."""

from contextlib import closing

import numpy as np

from nssim.simulation.failure import explain
from nssim.simulation.outputs import Outputs, measured
from nssim.simulation.runs.base import Run
from nssim.solver.nonlinear import NotConverged
from nssim.solver.steady import Steady
from nssim.store.checkpoints import Checkpoint, Contents


class SteadyRun(Run):
    """Once the files hold an answer, only a better one replaces it."""

    def _take_up(self, checkpoint: Checkpoint) -> None:
        contents = checkpoint.contents
        self._initial = contents.initial
        self._answered = checkpoint.records == (1, 1)
        guess = self.model.initial_fields() | contents.initial
        if checkpoint.solver:
            self._solver = Steady(self.model.equations, self.plan.options, guess)
            self._solver.restore(checkpoint.solver)
            self._solver.reopen_if_needed()
        else:
            guess = contents.levels[0] if contents.levels else guess
            earlier = contents.residuals.tolist(), contents.factorisations
            self._solver = Steady(self.model.equations, self.plan.options, guess, earlier=earlier)

    @property
    def step(self) -> int:
        return len(self._solver.changes)

    @property
    def finished(self) -> bool:
        return self._solver.done

    @property
    def place(self) -> str:
        return f"iteration {self.step}"

    def open(self) -> None:
        if not self._answered:
            self._write(with_record=False)

    def advance(self) -> None:
        try:
            self._solver.advance()
        except NotConverged as failure:
            raise explain(failure, self.plan, "on this steady flow") from None
        changes = self._solver.changes
        self.record = {"iterations": len(changes), "residual": changes[-1] if changes else np.nan}

    def _write(self, *, with_record: bool) -> None:
        """Replace both files."""
        fields, history = [], []
        if with_record:
            self.snapshot = self._solver.snapshot()
            status = {"converged": self.finished}
            with np.errstate(all="ignore"):
                self.record = measured(self.model.history, self.snapshot, 0.0) | status
                fields.append(measured(self.model.fields, self.snapshot, 0.0) | status)
            history.append(self.record)
        outputs = Outputs(
            self.directory,
            self.model,
            self._origin,
            fields=(len(fields), fields),
            history=(len(history), history),
            residuals=self._solver.changes,
        )
        with closing(outputs):
            outputs.sync(final=True)

    def save(self, *, failed: bool = False) -> None:
        if self.finished or not self._answered:
            self._write(with_record=self.finished or failed)
            self._answered = self.finished
        contents = Contents(
            initial=self._initial,
            levels=self._solver.levels,
            residuals=np.array(self._solver.changes),
            factorisations=self._solver.factorisations,
        )
        self._save(contents, self._solver.state(), (1, 1) if self._answered else (0, 0))
