"""An unsteady run that is computed in rounds, until its measured error meets an accuracy."""

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from nssim import diagnostics
from nssim.case.schema import is_automatic
from nssim.physics.equations import Equations
from nssim.physics.state import State, select_fields
from nssim.physics.transfer import StateTransfer
from nssim.simulation.adaptation.finer_model import OutOfReach, not_reached
from nssim.simulation.model import Model
from nssim.simulation.output.output_files import measure_record
from nssim.simulation.output.schedules import Writer
from nssim.simulation.reports.failure import explain_failure
from nssim.simulation.runs.refinable import RefinableRun
from nssim.simulation.setup.data_in_time import make_timeline, places_of_data, totals_of_data
from nssim.simulation.time_rounds import remeshing
from nssim.simulation.time_rounds.forces import ForceErrors
from nssim.simulation.time_rounds.grace_periods import GracePeriods
from nssim.simulation.time_rounds.origin import Origin
from nssim.simulation.time_rounds.reference import ReferenceRound
from nssim.simulation.time_rounds.remeshing import MergeAttempt
from nssim.simulation.time_rounds.round import Round
from nssim.simulation.time_rounds.step_count import refuse_too_many_steps
from nssim.simulation.time_rounds.targets import AccuracyGoal, Targets, first_targets, next_targets
from nssim.simulation.time_rounds.verdict import VerdictHistory, judge
from nssim.solver.controllers.adaptive import AdaptiveSteps, StepGuide
from nssim.solver.marking import HIGHEST_ORDER
from nssim.solver.nonlinear import NotConverged
from nssim.solver.snapshot import Snapshot
from nssim.solver.stepping.error_transport import transport_errors
from nssim.solver.stepping.schemes import ORDERS
from nssim.store.checkpoints import Checkpoint, CheckpointContents
from nssim.support.errors import StorageError

_PILOT_DIAGNOSTICS = [diagnostics.Work, diagnostics.Forces, diagnostics.ErrorEstimates]


def _is_linear(equations: Equations, *, at_rest: bool) -> bool:
    if equations.laws or equations.coupled:
        return False
    return at_rest or equations.flow.convection == "none"


class AdaptiveUnsteadyRun(RefinableRun):
    """A run in time with an accuracy, which is a series of rounds: see `time_rounds`.

    Pilot rounds write only checkpoints. A recorded round begins the files anew from the origin.
    """

    controller: AdaptiveSteps

    def _restore(self, checkpoint: Checkpoint) -> None:
        contents = checkpoint.contents
        saved = contents.adaptation.get("rounds")
        if saved and saved["latest"]:
            checkpoint = replace(checkpoint, contents=replace(contents, latest=saved["latest"]))
        self._round: Round | None = None
        self._reference: ReferenceRound | None = None
        self._can_save = True
        self._last_merge_attempt = MergeAttempt(*saved["tried_merging"] if saved else (0, 0))
        super()._restore(checkpoint)
        if saved:
            self._restore_rounds(saved)
        if saved and saved["asked"] == self._settings():
            return
        if not saved or (self.recording and self._round):
            self._origin = self._origin_here(checkpoint.records, checkpoint.contents.initial)
        self._begin_rounds()

    def _begin_rounds(self) -> None:
        boundary = self.model.equations.boundary
        totals = totals_of_data(boundary, self._timing.end, self._timing.accuracy)
        self._origin = replace(self._origin, totals=totals)
        self._plan_rounds()
        self._verdict_history = VerdictHistory()
        self._reference = None
        self._next_targets = None if self._goal.length <= 0 else first_targets(self._goal)

    def _settings(self) -> list[Any]:
        """The settings whose change makes the rounds begin again from where the files stand."""
        return [*self._timing, self.plan.accuracy, self._watch is not None]

    def _origin_here(self, records: tuple[int, int], initial: State) -> Origin:
        places = places_of_data(self.model.equations.boundary)
        mesh = self.plan.mesh, self.plan.tree.cut
        if self.controller.index == 0:
            if self._round:
                return replace(self._origin, places=places)
            return Origin(*mesh, self.plan.order, places, fields=initial)
        errors = self._round.lasting_errors() if self._round else self._levels.error.total
        return Origin(
            *(*mesh, self.plan.order, places, self.controller.time, self.controller.index),
            records=records,
            factorisations=self._stepper.factorisations,
            fields=select_fields(self._levels.states[0], self.model.equations.evolving),
            memory=self.model.fields.memory,
            errors=errors,
        )

    def _plan_rounds(self) -> None:
        plan, timing, origin = self.plan, self._timing, self._origin
        assert timing.accuracy
        boundary = self.model.equations.boundary
        timeline = make_timeline(
            boundary, origin.places, origin.totals, timing.end, timing.accuracy
        )
        may_rise = is_automatic(plan.case.solver.order) and not origin.index
        self._goal = AccuracyGoal(
            *(timing.accuracy, origin.time, timeline, timing.step, timing.every),
            power=ORDERS[timing.scheme],
            refines=plan.accuracy is not None,
            orders=(origin.order, HIGHEST_ORDER if may_rise else origin.order),
            has_forces=bool(plan.request.forces),
            grace=GracePeriods(timeline, origin.time, timing.every),
            inherited=origin.errors,
        )

    def _restore_rounds(self, saved: dict[str, Any]) -> None:
        self._origin = Origin.restored(saved["origin"])
        self._plan_rounds()
        self._verdict_history = VerdictHistory(*saved["progress"])
        self._next_targets = saved["next"] and Targets.restored(saved["next"])
        self._reference = saved["reference"] and ReferenceRound.restored(saved["reference"])
        if saved["targets"]:
            self._open_round(Targets.restored(saved["targets"]))
            self.round.restore(saved["round"], self.model.equations)
            self._on_new_model()
            self._set_record(self.snapshot)
            self.record |= self._forces.recorded()

    def _adaptation_state(self) -> dict[str, object]:
        rounds = {
            "asked": self._settings(),
            "origin": self._origin.state(),
            "progress": self._verdict_history,
            "tried_merging": self._last_merge_attempt,
            "next": self._next_targets,
            "reference": self._reference and self._reference.state(),
            "targets": self._round and self._round.targets,
            "round": self._round and self._round.state(),
            "latest": None if self.recording else self._snapshot_state(),
        }
        return super()._adaptation_state() | {"rounds": rounds}

    @property
    def round(self) -> Round:
        assert self._round
        return self._round

    @property
    def round_number(self) -> int:
        return self._round.targets.number if self._round else 1

    @property
    def recording(self) -> bool:
        return self._round is None or self._round.targets.recorded

    @property
    def step(self) -> int:
        return self.controller.index if self.recording else self._origin.index

    @property
    def finished(self) -> bool:
        return self.controller.finished and self._next_targets is None

    @property
    def place(self) -> str:
        if self.recording:
            return super().place
        return f"t = {self.controller.time:g} of pilot run {self.round_number}"

    def adaptation_status(self) -> list[str]:
        estimate = math.hypot(self.record["estimated_error"], self.record["estimated_time_error"])
        return [
            f"round={self.round_number}{'' if self.recording else ' (pilot)'}",
            f"cells={self.plan.mesh.cells:,}",
            f"estimate={estimate:.1e}",
        ]

    def open(self) -> None:
        if self.recording:
            super().open()

    def writers(self) -> list[Writer]:
        def while_recording(writer: Writer) -> Writer:
            return Writer(lambda: self.recording and writer.is_due(), writer.write)

        return list(map(while_recording, super().writers()))

    def _snapshot_is_due(self) -> bool:
        return self._goal.grace.is_snapshot(self.controller.time)

    def _is_time_to_judge(self) -> bool:
        return not self.plan.accuracy and super()._is_time_to_judge()

    def _contents(self) -> CheckpointContents:
        """A pilot's checkpoint has no `latest`, which other runs would take for a result."""
        contents = super()._contents()
        return contents if self.recording else replace(contents, latest={})

    def save(self, *, failed: bool = False) -> None:
        if not self._can_save:  # A round has failed to begin, so the last checkpoint stands.
            return
        if self.recording:
            super().save(failed=failed)
        else:
            self._save(self._contents(), self._stepper.state(), self._origin.records)

    def advance(self) -> None:
        if self._next_targets:
            self._can_save = False
            self._begin_round(self._next_targets)
            self._can_save = True
        try:
            self._take_step()
        except StorageError:
            raise
        except Exception:
            if self.recording:
                raise
            # The pilot may only be too coarse. If not, a recorded round keeps what comes before.
            self._end_round(failed=True)
        else:
            self._after_step()

    def _after_step(self) -> None:
        if self.controller.finished:
            self._end_round(failed=False)

    def _open_round(self, targets: Targets) -> None:
        self._round = Round(self._goal, targets, self._reference)
        guide = StepGuide(targets.steps, self._goal.timeline, self._step_error)
        self.controller = replace(self.controller, guide=guide)

    def _step_error(self, snapshot: Snapshot) -> float:
        return self.round.error_control.step_error(snapshot)

    def _on_new_model(self) -> None:
        model = self.model
        self._forces = ForceErrors(model, self.round)
        self._monitor = model.history
        if not self.recording:
            self._monitor = diagnostics.Monitor(
                _PILOT_DIAGNOSTICS, model.equations, self.plan.request
            )

    def _begin_round(self, targets: Targets) -> None:
        origin = self._origin
        self.model = remeshing.model_for_round(self.model, origin, self._goal, targets)
        self._origin = origin = origin.on_mesh_of(self.model)
        files_are_ahead = self.step > origin.index
        self.close()
        self._outputs = None
        self._next_targets = None
        self._stepper = self._new_stepper(self.model, origin.factorisations)
        self.controller = AdaptiveSteps(self._timing.end, 0.0, origin.time, origin.index)
        self._open_round(targets)
        self._refined_at = origin.index - remeshing.PAUSE
        self._recent_errors = np.zeros(self.plan.mesh.cells)
        self._last_merge_attempt = MergeAttempt(origin.index, self.plan.mesh.cells)
        self._on_new_model()
        self.controller = self.controller.restarted()
        self._start(
            self._origin.first_fields(self.model), self._goal.timeline.just_after(origin.time)
        )
        if origin.index and self.recording:
            self.model.fields.restore_memory(origin.memory)
        self.round.begin_on(self.model.equations, self._levels.states[0])
        self.round.note_start(self.snapshot)
        self._note(self.snapshot)
        self._kept_records = origin.records
        if self.recording or files_are_ahead:
            self._save(self._contents(), self._stepper.state(), origin.records)
        self.open()

    def _restart_scheme(self) -> None:
        """Restart after a break in the data, or on a finer mesh before a round's first step."""
        controller = self.controller
        at_origin = controller.index == self._origin.index
        fields = self._origin.first_fields(self.model) if at_origin else self._levels.states[0]
        time = self._goal.timeline.just_after(controller.time)
        levels, _ = self._first_levels(fields, time)
        self._levels = levels._replace(error=self._levels.error)
        if at_origin:
            self.round.begin_on(self.model.equations, levels.states[0])

    def _take_step(self) -> None:
        refuse_too_many_steps(self.round, self.snapshot, self._goal.timeline)
        self._coarsen_if_due()
        while True:
            old_controller, old_levels = self.controller, self._levels
            if self.controller.afresh:  # The scheme has to restart, as after a jump in the data.
                self.controller = self.controller.restarted()
                self._restart_scheme()
            self.round.error_control.prepare(self._stepper)
            try:
                controller, snapshot = self._attempt(self._stepper)
            except NotConverged as failure:  # The shortest steps have been tried.
                raise explain_failure(failure, self.plan, self._where) from None
            squares = self.round.error_control.cell_errors(snapshot)
            self._remember_errors(squares)
            steps_on_mesh = self.controller.index - self._refined_at
            if not remeshing.is_too_coarse(self.round, math.sqrt(squares.sum()), steps_on_mesh):
                break
            if old_controller.afresh:  # A jump that coarse cells have taken up would leave ripples.
                self.controller, self._levels = old_controller, old_levels
            self._refine(snapshot)
        self.controller = cast(AdaptiveSteps, controller)
        corrected = None
        if self.round.targets.transports:
            errors, flow = transport_errors(
                self.round.errors, self._stepper, self._levels, snapshot
            )
            self.round.errors, corrected = errors, snapshot._replace(flow=flow)
        self._levels = self._levels.followed_by(snapshot)
        self.round.note_step(snapshot, self.controller.time, self._levels)
        self._note(snapshot, corrected)
        if self.recording:
            self.model.fields.follow(snapshot)

    def _refine(self, attempt: Snapshot) -> None:
        """Refine for a step that the mesh could not hold, which is then taken again."""
        try:
            model, transfer = remeshing.split_cells(
                self.round, self.model, self._stepper, attempt, self._recent_errors
            )
        except OutOfReach as reason:
            reached = f"{self.record['estimated_error']:.2g} at t = {self.controller.time:g}"
            raise not_reached(self._goal.accuracy, reached, str(reason)) from None
        if self.controller.index == self._origin.index:
            self._origin = self._origin.on_mesh_of(model)
        self.round.refine(attempt, transfer)
        self._change_mesh(model, transfer, attempt.flow.time, attempt.step)

    def _coarsen_if_due(self) -> None:
        """Merge cells between two steps, if enough of them can go."""
        snapshot = self.snapshot
        if not remeshing.is_merging_due(
            self.round,
            self.plan,
            self.controller,
            snapshot,
            self._last_merge_attempt,
            self._origin.index,
        ):
            return
        if found := remeshing.merge_cells(self.round, self.model, snapshot, self._recent_errors):
            self.round.coarsen(snapshot, found.transfer, found.losses)
            step = min(self.controller.step, self.controller.end - self.controller.time)
            self._change_mesh(found.model, found.transfer, self.controller.time + step, step)
        self._last_merge_attempt = MergeAttempt(self.controller.index, self.plan.mesh.cells)

    def _change_mesh(self, model: Model, transfer: StateTransfer, time: float, step: float) -> None:
        """Move to another mesh, on which the next step is to reach `time`."""
        self._move_to(model, transfer)
        self._on_new_model()
        self.round.error_control.prepare(self._stepper)
        if not self._levels.gaps:
            self._restart_scheme()
        elif not self.controller.afresh:
            if len(self._levels.states) == self._levels.kept:
                self._relax_levels(time, step)
            self.controller = self.controller.on_new_mesh()

    def _note(self, snapshot: Snapshot, corrected: Snapshot | None = None) -> None:
        self._set_record(snapshot)
        if self._goal.has_forces:
            self._forces.note(self.record, snapshot, corrected)
            self.record |= self._forces.recorded()

    def _set_record(self, snapshot: Snapshot) -> None:
        self.snapshot = self.round.calibrated_snapshot(snapshot)
        self.record = measure_record(self._monitor, self.snapshot, self.controller.label)

    def _end_round(self, *, failed: bool) -> None:
        targets, track, earlier = self.round.targets, self.round.track, self._reference
        given = bool(self._origin.fields)
        finished = ReferenceRound.from_track(
            track, earlier, pilot=not targets.recorded, given=given
        )
        names = [f"the {name}" for name in self.model.equations.evolving] + self._forces.names
        linear = _is_linear(self.model.equations, at_rest=not finished.peak_norm)
        verdict = judge(
            self._goal, targets, finished, earlier, self._verdict_history, names, linear=linear
        )
        if verdict.reductions is None:
            self._reference = None
            self.round.track.drop_samples()
            for text in verdict.warnings:
                self._warn(text)
            if verdict.warnings:
                self._reopen()
            return
        self._verdict_history = verdict.history
        self._reference = finished.evenly_weighted() if verdict.history.statistical else finished
        self._next_targets = next_targets(
            self._goal, targets, track, verdict.reductions, must_record=failed
        )
