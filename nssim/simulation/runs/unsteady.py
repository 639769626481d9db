"""An unsteady run: a controller takes its steps, and each is measured and written."""

from contextlib import suppress
from typing import Any, cast

import numpy as np

from nssim.physics.observation import Observation
from nssim.physics.state import PRESSURE, State, select_fields
from nssim.simulation.checks.flow_checks import naming_imbalance
from nssim.simulation.model import Model
from nssim.simulation.output import schedules
from nssim.simulation.output.output_files import history_stream, measure_record
from nssim.simulation.output.schedules import Writer
from nssim.simulation.output.snapshots import Outputs, Snapshots, finish_moving
from nssim.simulation.reports.advice import poor_answer_warning
from nssim.simulation.reports.failure import explain_failure
from nssim.simulation.runs.base import Run
from nssim.simulation.settling import SettlingWatch
from nssim.simulation.setup import time_steps
from nssim.solver.controllers import Controller
from nssim.solver.controllers.fixed import FixedSteps
from nssim.solver.nonlinear import NotConverged
from nssim.solver.snapshot import Snapshot
from nssim.solver.stepping.stepper import Levels, Stepper
from nssim.solver.stepping.time_error import TimeError
from nssim.store.checkpoints import Checkpoint, CheckpointContents
from nssim.store.parts import SnapshotPart
from nssim.vem.errors import ProjectedFunction

_FLUSH_SECONDS = 0.25
_JUDGED_FROM = 0.25
"""The share of a run that passes before its error is judged, since starts are often rough."""
_JUDGED_EVERY = 10
_DOUBLING_TIME = 0.1
"""A field that doubles within this share of the run is not judged until it slows, or the end."""


class UnsteadyRun(Run):
    """A run in time on one mesh. Subclasses add the changes of mesh and the rounds."""

    snapshot: Snapshot

    def _restore(self, checkpoint: Checkpoint) -> None:
        contents = checkpoint.contents
        assert self.plan.timing
        self._timing = self.plan.timing
        self._watch = self._new_watch(contents.settling)
        if self._watch and self._watch.memory.stage_end:
            self._timing = self._timing._replace(end=self._watch.memory.stage_end)
        self._outputs: Outputs | None = None
        self._kept_records = checkpoint.records
        self._parts = [SnapshotPart(*part) for part in contents.parts]
        self._unmoved_parents = contents.adaptation.get("parents")
        self._stepper = self._new_stepper(self.model, contents.factorisations)
        if not contents.controller:
            self.controller = self._timing.controller()
            self._start(self.model.initial_fields() | contents.initial, 0.0)
            self.record = measure_record(self.model.history, self.snapshot, 0.0)
            return
        if checkpoint.solver:
            self._stepper.restore(checkpoint.solver)
        self.controller = time_steps.restored_controller(contents.controller)
        error = TimeError(**{"added": {}, "total": {}, "sizes": {}} | contents.time_error)
        self._levels = Levels(
            contents.levels, contents.gaps, contents.rates, error, self._stepper.kept
        )
        self.model.fields.restore_memory(contents.memory)
        self.snapshot = self._restored_snapshot(contents.latest)
        self.record = measure_record(self.model.history, self.snapshot, self.controller.label)

    def _new_watch(self, saved: dict[str, Any]) -> SettlingWatch | None:
        plan = self.plan
        assert plan.timing and plan.case.time
        if plan.case.time.until != "settled":
            return None
        accuracy = plan.accuracy or time_steps.USUAL_ACCURACY
        return SettlingWatch(plan.timing.end, accuracy, [*plan.timing, plan.accuracy], saved)

    def _new_stepper(self, model: Model, factorisations: int) -> Stepper:
        return Stepper(model.equations, model.plan.options, self._timing.scheme, factorisations)

    def _first_levels(self, fields: State, time: float) -> tuple[Levels, Snapshot]:
        try:
            with naming_imbalance():
                return self._stepper.start(fields, self.controller.step, time)
        except NotConverged as failure:
            where = f"on the state at t = {time:g}" if self.step else "on the initial state"
            raise explain_failure(failure, self.plan, where) from None

    def _start(self, fields: State, time: float) -> None:
        self._levels, snapshot = self._first_levels(fields, time)
        exact = self.plan.request.exact
        if exact and exact.pressure and not self.plan.case.initial:
            boundary = self.model.equations.boundary
            pressure = ProjectedFunction(self.model.space, exact.pressure, boundary.volumes).modes(
                time
            )
            for cells in boundary.closed_basins:
                pressure[cells] -= np.average(pressure[cells], weights=boundary.volumes[cells])
            snapshot = snapshot._replace(flow=snapshot.flow.with_pressure(pressure))
        self.snapshot = snapshot
        self.model.fields.restore_memory({})
        self.model.fields.follow(snapshot)

    def _snapshot_state(self) -> dict[str, Any]:
        """The latest snapshot as a tree, for `_restored_snapshot`."""
        flow = self.snapshot.flow
        return {
            "time": flow.time,
            "step": self.snapshot.step,
            "mass": flow.problem.form.mass,
            "history": flow.problem.history,
            "past": flow.problem.past,
            "fields": flow.state | {PRESSURE: flow.pressure},
            "iterations": self.snapshot.iterations,
            "residual": self.snapshot.residual,
        }

    def _restored_snapshot(self, latest: dict[str, Any]) -> Snapshot:
        equations = self.model.equations
        problem = equations.problem(latest["time"], latest["mass"], latest["history"])
        problem = problem._replace(past=latest.get("past"))
        fields = latest["fields"]
        flow = Observation(equations, problem, fields).with_pressure(fields[PRESSURE])
        work = latest["iterations"], latest["residual"], self._stepper.factorisations
        estimate = self._stepper.estimator(flow)
        return Snapshot(flow, *work, estimate, latest["step"], self._levels.error)

    @property
    def step(self) -> int:
        return self.controller.index

    @property
    def work(self) -> int:
        return self.controller.index

    @property
    def finished(self) -> bool:
        return self.controller.finished

    @property
    def place(self) -> str:
        return f"step {self.step:,} (t = {self.controller.time:g})"

    @property
    def outputs(self) -> Outputs:
        assert self._outputs
        return self._outputs

    def open(self) -> None:
        if self._unmoved_parents is not None:
            finish_moving(
                self.directory,
                self.model,
                self._template,
                self._kept_records[0],
                self._unmoved_parents,
            )
            self._unmoved_parents = None
        self._open_outputs(self._kept_records)
        if self.step == 0 or self.finished:
            if self._lacks_latest(self.outputs.history.last_time()):
                self._write_history()
            self._write_fields()
            self.outputs.history.flush()

    def _open_outputs(self, counts: tuple[int, int]) -> None:
        model, run = self.model, self._template
        fields = Snapshots(self.directory, model, run, counts[0], self._parts)
        self._parts = fields.parts
        ending = self._watch.attributes if self._watch else {"settled": ""}
        try:
            path = self.directory.history
            history = history_stream(path, model.finest, run, counts[1], ending=ending)
        except BaseException:
            fields.close()
            raise
        self._outputs = Outputs(fields, history)

    def _reopen(self) -> None:
        """Write the files' headers again, keeping all their records."""
        self.outputs.sync(final=False)
        self.outputs.close()
        counts, self._outputs = self.outputs.counts, None
        self._open_outputs(counts)

    def catch_up(self) -> None:
        if self._outputs and self.outputs.fields.is_behind(self.model):
            self._reopen()

    def _warn_if_poor(self) -> None:
        snapshot = self.snapshot._replace(time_error=self._levels.error)
        if text := poor_answer_warning(self.plan, snapshot, self._stepper.estimator.unsteadiness):
            self._warn(text)
            self._reopen()

    def _has_fast_growing_field(self) -> bool:
        """Whether a field grows so fast that its present size says nothing of the run's."""
        fields = self.model.equations.evolving
        now, before = (
            self._stepper.estimator.norms(select_fields(s, fields)) for s in self._levels.states[:2]
        )
        allowed = 2 ** (self.snapshot.step / (_DOUBLING_TIME * self.controller.end))
        return any(now[name] > allowed * before[name] for name in fields)

    def _is_time_to_judge(self) -> bool:
        controller = self.controller
        if self._has_warned_of_its_error or controller.time < _JUDGED_FROM * controller.end:
            return False
        return self.finished or (
            self.step % _JUDGED_EVERY == 0 and not self._has_fast_growing_field()
        )

    def _lacks_latest(self, last_time: float | None) -> bool:
        return last_time is None or self.controller.time - last_time > self.snapshot.step / 2

    def _attempt(self, stepper: Stepper) -> tuple[Controller, Snapshot]:
        """Try the next step. If it fails, the stepper is as it was."""
        before = stepper.state()
        try:
            with naming_imbalance():
                return self.controller.advance(stepper, self._levels)
        except Exception:
            stepper.restore(before)
            raise

    @property
    def _where(self) -> str:
        return f"in step {self.work + 1}, to t = {self.controller.time + self.controller.step:g}"

    def _attempt_with_fallback(self, failure: NotConverged) -> tuple[Controller, Snapshot]:
        """Try the step with sturdier equations, which the run keeps only if they succeed."""
        if self._may_fall_back(failure):
            model = Model(self.plan.with_fallback())
            stepper = self._new_stepper(model, self._stepper.factorisations)
            with suppress(NotConverged):
                taken = self._attempt(stepper)
                model.fields.restore_memory(self.model.fields.memory)
                self._fall_back(model, self._where)
                self._stepper = stepper
                self._reopen()
                return taken
        raise explain_failure(failure, self.plan, self._where) from None

    def advance(self) -> None:
        stepper = self._stepper
        before = stepper.state()
        try:
            controller, snapshot = self._attempt(stepper)
        except NotConverged as failure:
            controller, snapshot = self._attempt_with_fallback(failure)
        try:
            self.record = measure_record(self.model.history, snapshot, controller.label)
        except Exception:
            stepper.restore(before)
            raise
        self.controller = controller
        self.snapshot = snapshot
        self._levels = self._levels.followed_by(snapshot)
        self.model.fields.follow(snapshot)
        if self._watch:
            self._end_if_settled(self._watch)

    def _sample_for_settling(self, watch: SettlingWatch) -> None:
        endings = self.plan.request.forces
        forces = [np.array([self.record[f"force_{way}_{end}"] for way in "xy"]) for end in endings]
        watch.follow(self.snapshot, forces)

    def _end_if_settled(self, watch: SettlingWatch) -> None:
        self._sample_for_settling(watch)
        if (watch.is_due or self.finished) and watch.has_settled(watch.accuracy):
            self.controller = cast(FixedSteps, self.controller).ended()
            self._reopen()

    def writers(self) -> list[Writer]:
        return [
            Writer(schedules.always, self._write_history),
            Writer(self._snapshot_is_due, self._write_fields),
            Writer(self._is_time_to_judge, self._warn_if_poor),
            Writer(schedules.every_seconds(_FLUSH_SECONDS), lambda: self.outputs.history.flush()),
        ]

    def _snapshot_is_due(self) -> bool:
        every = self._timing.every
        return self.finished or schedules.reaches_multiple(
            self.controller, self.snapshot.step, every
        )

    def _write_history(self) -> None:
        self.outputs.history.append(self.record)

    def _write_fields(self) -> None:
        """Append a snapshot, unless the file has this state already."""
        snapshots = self.outputs.fields
        if self._lacks_latest(snapshots.last_time()):
            with np.errstate(all="ignore"):
                record = measure_record(self.model.fields, self.snapshot, self.controller.label)
                snapshots.append(record, self.model)
            if snapshots.lags:
                self._reopen()

    def _contents(self) -> CheckpointContents:
        return CheckpointContents(
            levels=self._levels.states,
            gaps=self._levels.gaps,
            rates=self._levels.rates,
            controller=self.controller.state(),
            time_error=self._levels.error._asdict(),
            latest=self._snapshot_state(),
            memory=self.model.fields.memory,
            parts=list(self._parts),
            settling=self._watch.state() if self._watch else {},
            factorisations=self._stepper.factorisations,
        )

    def save(self, *, failed: bool = False) -> None:
        if self.finished:
            self.catch_up()
        self.outputs.sync(final=self.finished)
        self._save(self._contents(), self._stepper.state(), self.outputs.counts)
        if failed:
            self._write_fields()

    def close(self) -> None:
        if self._outputs:
            self._outputs.close()
