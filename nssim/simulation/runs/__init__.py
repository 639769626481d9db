"""A steady and an unsteady run: what a step does, what is written, and what a checkpoint holds."""

from nssim.simulation.model import Model
from nssim.simulation.runs.base import Run
from nssim.simulation.runs.steady import SteadyRun
from nssim.simulation.runs.unsteady import UnsteadyRun
from nssim.store.checkpoints import Checkpoint
from nssim.store.directory import RunDirectory

__all__ = ["Run", "SteadyRun", "UnsteadyRun", "make_run"]


def make_run(model: Model, directory: RunDirectory, checkpoint: Checkpoint) -> Run:
    kind = UnsteadyRun if model.plan.timing else SteadyRun
    return kind(model, directory, checkpoint)
