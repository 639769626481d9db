"""Starts and resumes runs. Both restore a run from a checkpoint, and march it until it stops."""

import os
import signal
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from nssim.case.case_files import load_case, tables_of, to_toml
from nssim.case.input_files import files_read
from nssim.case.schema import Case
from nssim.simulation.model import Model
from nssim.simulation.output import schedules
from nssim.simulation.output.schedules import Writer
from nssim.simulation.plan import make_plan
from nssim.simulation.reports.progress import ProgressBar
from nssim.simulation.reports.summary import opening_message, summary
from nssim.simulation.runs import Run, make_run
from nssim.simulation.start.amendments import amended
from nssim.simulation.start.first_model import first_model
from nssim.simulation.start.precompilation import compiling_side_by_side
from nssim.simulation.step import Step
from nssim.store.checkpoints import Checkpoint, CheckpointContents, run_identity
from nssim.store.directory import RunDirectory, latest_run, shell_quoted
from nssim.store.meshes import pack_tree
from nssim.support.errors import NssimError, StorageError, naming_file_in_errors
from nssim.support.messages import is_quiet, recording_warnings, say, tell
from nssim.support.system.signals import Interrupts
from nssim.support.system.threads import using_threads

OUTPUTS = Path("outputs")
_CHECKPOINT_SECONDS = 60.0
PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Controls:
    """The options of one call of run or resume, as against those of the case.

    `from_python` chooses whether advice is worded for Python or for the command line.
    """

    interrupts: Interrupts = field(default_factory=Interrupts)
    max_steps: int | None = None
    max_time: float | None = None
    threads: int | None = None
    callback: Callable[[Step], object] | None = None
    started: float = field(default_factory=time.monotonic)
    from_python: bool = False


def prepare(source: PathLike | Case, overrides: Mapping[str, Any]) -> tuple[Model, Checkpoint]:
    """The model of a case, and the checkpoint that its run begins with.

    Everything that can be refused is refused here, and nothing is written.
    """
    with recording_warnings() as warnings:
        case = load_case(source, overrides)
        with naming_file_in_errors(None if isinstance(source, Case) else source):
            model, initial = first_model(make_plan(case))
    plan = model.plan
    contents = CheckpointContents(
        tables=plan.scope.tables, initial=initial, tree=pack_tree(plan.tree)
    )
    text = to_toml(case)
    return model, Checkpoint(
        run=run_identity(text, plan.mesh, contents),
        case=text,
        discretisation=plan.flow.discretisation,
        mesh=plan.mesh,
        order=plan.order,
        h=plan.scope.h or plan.mesh.h,
        warnings=tuple(warnings),
        contents=contents,
    )


def start(
    source: PathLike | Case,
    output: PathLike | None,
    overrides: Mapping[str, Any],
    overwrite: bool,
    controls: Controls,
) -> RunDirectory:
    path = None if isinstance(source, Case) else Path(source)
    directory = RunDirectory(
        OUTPUTS / (path.stem if path else "case") if output is None else output
    )
    with using_threads(controls.threads), compiling_side_by_side(), ExitStack() as stack:
        if occupied := directory.holds_run():
            stack.enter_context(directory.locked())
        directory.check_can_begin(overwrite, from_python=controls.from_python)
        model, checkpoint = prepare(source, overrides)
        with naming_file_in_errors(path):
            run = make_run(model, directory, checkpoint)
        if occupied and controls.interrupts.received:
            tell(f"Stopped before the start. The run in {directory.path} is as it was.")
            return directory
        if not occupied:
            stack.enter_context(directory.locked())
            directory.check_can_begin(overwrite, from_python=controls.from_python)
        directory.begin(checkpoint, _inputs(model.plan.case, path))
        with naming_file_in_errors(path):
            _march(run, controls, checkpoint)
    return directory


def _inputs(case: Case, path: Path | None) -> list[Path]:
    files = [*files_read(tables_of(case)).values(), *([path] if path else [])]
    if case.mesh.file:
        from nssim.mesh.formats import companions

        files += companions(Path(case.mesh.file))
    return files


def resume(
    path: PathLike | None, overrides: Mapping[str, Any], given: Case | None, controls: Controls
) -> RunDirectory:
    directory = latest_run(OUTPUTS) if path is None else RunDirectory(path)
    with using_threads(controls.threads), compiling_side_by_side(), ExitStack() as stack:
        # A finished run is only read, so that it may lie where nothing can be written.
        idle = not directory.resumable() or (directory.complete() and not overrides)
        if not (idle and (checkpoint := directory.latest_checkpoint(warn=lambda _: None)).finished):
            stack.enter_context(directory.locked())
            checkpoint = directory.latest_checkpoint()
        with naming_file_in_errors(directory.path):
            with recording_warnings(checkpoint.warnings):
                plan, amended_checkpoint = amended(
                    checkpoint, overrides, given, has_files=directory.complete()
                )
            if plan is None:
                unsteady = checkpoint.contents.controller
                hint = " To go further, add --set time.end=..." if unsteady else ""
                tell(f"{directory.path} is already finished; nothing was changed.{hint}")
                return directory
            run = make_run(Model(plan), directory, amended_checkpoint)
            say(f"Resuming {directory.path} at step {checkpoint.step:,}.")
            _march(
                run,
                controls,
                amended_checkpoint,
                changed=amended_checkpoint.changes != checkpoint.changes,
            )
    return directory


def _march(run: Run, controls: Controls, checkpoint: Checkpoint, *, changed: bool = False) -> None:
    command = f"nssim resume {shell_quoted(run.directory.path)}"
    say(opening_message(run))
    try:
        with closing(run):
            run.directory.discard_after(checkpoint.step)
            if changed:  # The change counts from the moment that a checkpoint holds it.
                run.directory.save(replace(checkpoint, finished=False))
            run.open()
            march = _March(run, controls)
            march.run_until_stopped()
    except StorageError as error:
        raise StorageError(f"{error} What was saved is intact; continue with: {command}") from None
    if not run.finished:
        tell(f"Stopped by {march.reason} at {run.place}. Continue with: {command}")
    elif not is_quiet():
        say(summary(run, march.iterations, time.monotonic() - controls.started))


class _March:
    """The main loop: it takes steps and calls the writers that are due, until the run stops.

    Attributes:
        reason: why it stopped before the end.
        iterations: the nonlinear iterations of its steps.
    """

    def __init__(self, run: Run, controls: Controls) -> None:
        self._run = run
        self._controls = controls
        self._taken = 0
        self._has_advanced = False
        self._unsaved = True
        self.reason = ""
        self.iterations = 0

    def run_until_stopped(self) -> None:
        run = self._run
        with closing(ProgressBar(run)) as progress:
            writers = [*run.writers(), *self._writers(), Writer(schedules.always, progress.update)]
            try:
                while not (run.finished or self._must_stop()):
                    self._advance()
                    for writer in writers:
                        if writer.is_due():
                            writer.write()
            except StorageError:
                raise
            except Exception as error:
                self._keep_what_was_computed(error)
                raise
            if self._unsaved:
                self._save()
            run.catch_up()

    def _advance(self) -> None:
        run = self._run
        before = run.step
        run.advance()
        self.iterations += run.record["iterations"]
        self._taken += max(run.step - before, 1) if run.recording and run.step != before else 0
        self._has_advanced = self._unsaved = True

    def _writers(self) -> list[Writer]:
        every = self._run.plan.checkpoint_every
        saving = schedules.every_seconds(_CHECKPOINT_SECONDS)
        if every:
            saving = schedules.every_steps(every, lambda: self._run.work)
        calling = Writer(lambda: self._run.recording, self._call_back)
        backflow = Writer(lambda: self._run.recording, self._run.watch_backflow)
        return [
            backflow,
            Writer(saving, self._save),
            *([calling] if self._controls.callback else []),
        ]

    def _save(self) -> None:
        self._run.save()
        self._unsaved = False

    def _call_back(self) -> None:
        assert self._controls.callback
        self._controls.callback(step := Step(self._run))
        if step._stopped:
            self.reason = "the callback"

    def _must_stop(self) -> bool:
        controls = self._controls
        spent = time.monotonic() - controls.started
        if controls.interrupts.received:
            self.reason = signal.Signals(controls.interrupts.received).name
        elif controls.max_steps is not None and self._taken >= controls.max_steps:
            self.reason = "--max-steps"
        elif controls.max_time is not None and self._has_advanced and spent >= controls.max_time:
            self.reason = "--max-time"
        return bool(self.reason)

    def _keep_what_was_computed(self, error: Exception) -> None:
        with suppress(StorageError):
            self._run.save(failed=isinstance(error, NssimError))
            self._run.catch_up()
            if isinstance(error, NssimError):
                error.args = (f"{error}\nWhat was computed is kept in {self._run.directory.path}.",)
