"""A steady run, whose steps are iterations and whose files have one record."""

from contextlib import closing
from typing import NamedTuple

import numpy as np

from nssim.physics.state import State
from nssim.simulation.checks.scalar_checks import unstable_rest_warning
from nssim.simulation.model import Model
from nssim.simulation.output.output_files import fields_stream, history_stream, measure_record
from nssim.simulation.reports.advice import poor_answer_warning, round_off_warning
from nssim.simulation.reports.backflow import backflow_warning
from nssim.simulation.reports.failure import explain_failure
from nssim.simulation.runs.base import Run
from nssim.solver.nonlinear import NotConverged
from nssim.solver.snapshot import Snapshot
from nssim.solver.steady import Steady
from nssim.store.checkpoints import Checkpoint, CheckpointContents


class Answer(NamedTuple):
    """The contents of a steady run's files. `snapshot` is None while there are only residuals."""

    model: Model
    snapshot: Snapshot | None
    residuals: list[float]
    converged: bool


class SteadyRun(Run):
    """A steady solve on one mesh. Once the files hold an answer, only a better one replaces it."""

    def _restore(self, checkpoint: Checkpoint) -> None:
        contents = checkpoint.contents
        self._initial = contents.initial
        self._answered = checkpoint.records == (1, 1)
        self._unwritten: Answer | None = None
        guess = self.model.initial_fields() | contents.initial
        if checkpoint.solver:
            self._solver = self._new_solver(guess, ([], 0))
            self._solver.restore(checkpoint.solver)
            self._solver.reopen_if_needed()
        else:
            earlier = contents.residuals.tolist(), contents.factorisations
            self._solver = self._new_solver(
                contents.levels[0] if contents.levels else guess, earlier
            )

    def _new_solver(self, guess: State, earlier: tuple[list[float], int]) -> Steady:
        return Steady(self.model.equations, self.plan.options, guess, earlier=earlier)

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
            self._write(Answer(self.model, None, self._solver.changes, False))

    def advance(self) -> None:
        try:
            self._solver.advance()
        except NotConverged as failure:
            self._fall_back_or_fail(failure, "on this steady flow")
        self._note_iteration()

    def _fall_back_or_fail(self, failure: NotConverged, where: str) -> None:
        if not self._may_fall_back(failure):
            raise explain_failure(failure, self.plan, where) from None
        self._fall_back(Model(self.plan.with_fallback()), where)
        earlier = self._solver.changes, self._solver.factorisations
        self._solver = self._new_solver(self.model.initial_fields() | self._initial, earlier)

    def _note_iteration(self) -> None:
        changes = self._solver.changes
        self.record = {"iterations": len(changes), "residual": changes[-1] if changes else np.nan}

    def _write(self, answer: Answer) -> None:
        """Replace both files."""
        fields, history = [], []
        if answer.snapshot:
            self.snapshot = answer.snapshot
            status = {"converged": answer.converged}
            with np.errstate(all="ignore"):
                self.record = measure_record(answer.model.history, answer.snapshot, 0.0) | status
                fields.append(measure_record(answer.model.fields, answer.snapshot, 0.0) | status)
            history.append(self.record)
        directory, model, run = self.directory, answer.model, self._template
        with closing(fields_stream(directory.fields, model, run, 0, (len(fields), fields))) as file:
            file.sync(final=True)
        records = len(history), history
        outputs = history_stream(
            directory.history, model, run, 0, records, residuals=answer.residuals
        )
        with closing(outputs):
            outputs.sync(final=True)
        self._answered = answer.converged

    def _final_answer(self) -> Answer:
        snapshot = self._solver.snapshot()
        if not self._has_warned_of_its_error:
            text = poor_answer_warning(self.plan, snapshot) or round_off_warning(
                self.plan, snapshot
            )
            if text:
                self._warn(text)
        return Answer(self.model, snapshot, self._solver.changes, True)

    def save(self, *, failed: bool = False) -> None:
        if self.finished:
            if text := unstable_rest_warning(self._solver.solver.answer):
                self._warn(text)
            answer = self._final_answer()
            assert answer.snapshot
            if text := backflow_warning(self.plan, answer.snapshot, self._solver.solver.system):
                self._warn(text)
            self._write(answer)
        elif self._unwritten:
            self._write(self._unwritten)
        elif not self._answered:
            with np.errstate(all="ignore"):
                snapshot = self._solver.snapshot() if failed else None
            self._write(Answer(self.model, snapshot, self._solver.changes, False))
        self._unwritten = None
        contents = CheckpointContents(
            initial=self._initial,
            levels=self._solver.levels,
            residuals=np.array(self._solver.changes),
            factorisations=self._solver.factorisations,
        )
        self._save(contents, self._solver.state(), (1, 1) if self._answered else (0, 0))
