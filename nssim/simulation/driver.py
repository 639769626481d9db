"""Starting and resuming runs: both take a run up at a checkpoint and march it until something stops it."""

import os
import signal
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from nssim.case.reading import load_case, to_toml
from nssim.case.schema import Case
from nssim.simulation.amending import amended
from nssim.simulation.plan import make_plan
from nssim.simulation.progress import Progress, opening, summary
from nssim.simulation.runs import Run, UnsteadyRun, make_run
from nssim.simulation.step import Step
from nssim.store.checkpoints import Checkpoint, identify
from nssim.store.directory import RunDirectory, latest_run, quoted
from nssim.support.errors import NssimError, StorageError, naming
from nssim.support.messages import say, tell
from nssim.support.signals import Interrupts
from nssim.support.threads import using_threads
from nssim.vem.data import interpolate

OUTPUTS = Path("outputs")
_CHECKPOINT_SECONDS = 60.0
PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Controls:
    """What belongs to one call, not to the case."""

    interrupts: Interrupts = field(default_factory=Interrupts)
    max_steps: int | None = None
    max_time: float | None = None
    threads: int | None = None
    callback: Callable[[Step], object] | None = None
    started: float = field(default_factory=time.monotonic)


def start(
    source: PathLike | Case,
    output: PathLike | None,
    overrides: Mapping[str, Any],
    overwrite: bool,
    controls: Controls,
) -> RunDirectory:
    case = load_case(source, overrides)
    path = None if isinstance(source, Case) else Path(source)
    directory = RunDirectory(
        OUTPUTS / (path.stem if path else "case") if output is None else output
    )
    with using_threads(controls.threads), ExitStack() as stack:
        if occupied := directory.holds_run():
            stack.enter_context(directory.locked())
        directory.refuse_to_begin(overwrite)
        with naming(path):
            run, state = make_run(make_plan(case), directory), {}
            if case.initial and case.initial.from_:
                from nssim.simulation.initial import source_flow

                state["initial"] = interpolate(
                    run.space, source_flow(case.initial.from_, run.plan.mesh)
                )
        if not occupied:
            stack.enter_context(directory.locked())
            directory.refuse_to_begin(overwrite)
        text, mesh = to_toml(case), run.plan.mesh
        checkpoint = Checkpoint(identify(text, mesh), text, "", mesh, 0, False, (0, 0), state)
        directory.begin(checkpoint)
        with naming(path):
            _march(run, checkpoint, controls, save_first=False)
    return directory


def resume(
    path: PathLike | None, overrides: Mapping[str, Any], given: Case | None, controls: Controls
) -> RunDirectory:
    directory = latest_run(OUTPUTS) if path is None else RunDirectory(path)
    with using_threads(controls.threads), ExitStack() as stack:
        # A finished run is only read, so that it may lie where nothing can be written.
        idle = not directory.resumable() or (directory.finished() and not overrides)
        if not (idle and (checkpoint := directory.latest(warn=lambda _: None)).finished):
            stack.enter_context(directory.locked())
            checkpoint = directory.latest()
        with naming(directory.path):
            plan, taken_up = amended(checkpoint, overrides, given)
            if plan is None:
                hint = (
                    " To go further, add --set time.end=..." if "clock" in checkpoint.state else ""
                )
                tell(f"{directory.path} is already finished; nothing was changed.{hint}")
                return directory
            run = make_run(plan, directory)
            say(f"Resuming {directory.path} at step {checkpoint.step:,}.")
            _march(run, taken_up, controls, save_first=taken_up.changes != checkpoint.changes)
    return directory


def _march(run: Run, checkpoint: Checkpoint, controls: Controls, *, save_first: bool) -> None:
    command = f"nssim resume {quoted(run.directory.path)}"
    say(opening(run))
    try:
        with closing(run):
            run.directory.discard_after(checkpoint.step)
            if save_first:  # The change counts from the moment that a checkpoint holds it.
                run.directory.save(replace(checkpoint, finished=False))
            run.open(checkpoint)
            reason, iterations = _steps(run, controls)
    except StorageError as error:
        raise StorageError(f"{error} What was saved is intact; continue with: {command}") from None
    if run.finished:
        say(summary(run, iterations, time.monotonic() - controls.started))
    else:
        where = (
            f"step {run.step:,} (t = {run.clock.time(run.step):g})"
            if isinstance(run, UnsteadyRun)
            else None
        )
        tell(f"Stopped by {reason} at {where or f'iteration {run.step}'}. Continue with: {command}")


def _reason_to_stop(controls: Controls, taken: int) -> str:
    if controls.interrupts.received:
        return signal.Signals(controls.interrupts.received).name
    if controls.max_steps is not None and taken >= controls.max_steps:
        return "--max-steps"
    if (
        controls.max_time is not None
        and taken
        and time.monotonic() - controls.started >= controls.max_time
    ):
        return "--max-time"
    return ""


def _steps(run: Run, controls: Controls) -> tuple[str, int]:
    """Why the run stopped, if it did not finish, and the iterations that it took."""
    first, every, saved = run.step, run.plan.checkpoint_every, time.monotonic()
    reason, iterations, unsaved = "", 0, True
    with closing(Progress(run)) as progress:
        try:
            while not run.finished and not (
                reason := reason or _reason_to_stop(controls, run.step - first)
            ):
                run.advance()
                iterations, unsaved = iterations + run.record["iterations"], True
                if (
                    run.step % every == 0
                    if every
                    else time.monotonic() > saved + _CHECKPOINT_SECONDS
                ):
                    run.save()
                    saved, unsaved = time.monotonic(), False
                progress.update()
                if controls.callback:
                    controls.callback(step := Step(run))
                    reason = "the callback" if step._stopped else ""
        except StorageError:
            raise
        except Exception as error:
            with suppress(StorageError):
                run.save(failed=isinstance(error, NssimError))
                if isinstance(error, NssimError):
                    error.args = (f"{error}\nWhat was computed is kept in {run.directory.path}.",)
            raise
        if unsaved:
            run.save()
    return reason, iterations
