"""The kinds of run. Each says what a step does, what is written, and what a checkpoint holds."""

from nssim.simulation.model import Model
from nssim.simulation.runs.adaptive_steady import AdaptiveSteadyRun
from nssim.simulation.runs.adaptive_unsteady import AdaptiveUnsteadyRun
from nssim.simulation.runs.base import Run
from nssim.simulation.runs.released_adaptive import ReleasedAdaptiveRun
from nssim.simulation.runs.staged import StagedRun
from nssim.simulation.runs.steady import SteadyRun
from nssim.simulation.runs.unsteady import UnsteadyRun
from nssim.solver.controllers import released
from nssim.store.checkpoints import Checkpoint
from nssim.store.directory import RunDirectory

__all__ = ["Run", "SteadyRun", "UnsteadyRun", "make_run"]


def make_run(model: Model, directory: RunDirectory, checkpoint: Checkpoint) -> Run:
    plan = model.plan
    if checkpoint.contents.controller.get("kind") == released.KIND:
        return ReleasedAdaptiveRun(model, directory, checkpoint)
    if plan.timing and plan.timing.accuracy:
        assert plan.case.time
        kind = StagedRun if plan.case.time.until == "settled" else AdaptiveUnsteadyRun
        return kind(model, directory, checkpoint)
    if plan.timing:
        return UnsteadyRun(model, directory, checkpoint)
    return (AdaptiveSteadyRun if plan.accuracy else SteadyRun)(model, directory, checkpoint)
