"""The base class of all runs, which is the interface that the driver uses."""

from abc import ABC, abstractmethod
from dataclasses import asdict, replace
from typing import Any

from nssim.simulation.model import Model
from nssim.simulation.output.schedules import Writer
from nssim.simulation.plan import Plan
from nssim.simulation.reports.advice import POOR_ANSWER
from nssim.simulation.reports.backflow import DAMPED, BackflowWatch
from nssim.simulation.setup.fallback import fallback_in_keys
from nssim.solver.nonlinear import NotConverged
from nssim.solver.snapshot import Snapshot
from nssim.store.checkpoints import Checkpoint, CheckpointContents
from nssim.store.directory import RunDirectory
from nssim.store.meshes import pack_tree
from nssim.support.messages import warn

_FIRST_WARNED_STEP = 32
"""Backflow is reported at the end and whenever the steps have doubled, not whenever it grows."""


class Run(ABC):
    """A simulation in progress, restored from a checkpoint. It writes nothing until `open`.

    Attributes:
        record: the latest values of the history.
        snapshot: the state that they were measured on.
    """

    def __init__(self, model: Model, directory: RunDirectory, checkpoint: Checkpoint) -> None:
        self.model = model
        self.directory = directory
        self.record: dict[str, Any] = {}
        self.snapshot: Snapshot | None = None
        self._template = replace(checkpoint, contents=CheckpointContents(), solver=None)
        """The part that all checkpoints of this call have in common."""
        self._tables = checkpoint.contents.tables
        self._backflow = BackflowWatch(**checkpoint.contents.backflow)
        self._restore(checkpoint)

    @property
    def plan(self) -> Plan:
        return self.model.plan

    @property
    @abstractmethod
    def step(self) -> int:
        """The steps taken; a steady run counts iterations."""

    @property
    def work(self) -> int:
        """The steps taken, counting those of a pilot too."""
        return self.step

    @property
    def recording(self) -> bool:
        """False while the steps are a pilot's, which no output and no callback sees."""
        return True

    @property
    def round_number(self) -> int:
        return 1

    @property
    @abstractmethod
    def finished(self) -> bool: ...

    @property
    @abstractmethod
    def place(self) -> str:
        """The point that the run has reached, in words."""

    @abstractmethod
    def _restore(self, checkpoint: Checkpoint) -> None: ...

    @abstractmethod
    def open(self) -> None:
        """Bring the output files to where the run stands."""

    @abstractmethod
    def advance(self) -> None:
        """Take a step. If that fails, the run stays where it was."""

    def _adaptation_state(self) -> dict[str, Any]:
        """The state that a run which refines its mesh keeps in a checkpoint."""
        return {}

    def adaptation_status(self) -> list[str]:
        """Entries for the progress bar."""
        return []

    def writers(self) -> list[Writer]:
        """The output that is written between steps, apart from checkpoints."""
        return []

    @abstractmethod
    def save(self, *, failed: bool = False) -> None:
        """Write a checkpoint. After a failure fields.nc gets the last state too, until a resume."""

    def catch_up(self) -> None:  # noqa: B027
        """Show in the output files all that has been recorded, before the run stops."""

    def close(self) -> None:  # noqa: B027
        pass

    def _reopen(self) -> None:  # noqa: B027
        """Write the files' headers again, so that they have the latest warnings."""

    def watch_backflow(self) -> None:
        """Call after each recorded step. A warning of a larger effect replaces the one before."""
        if not (self.plan.timing and self.snapshot):
            return
        self._backflow.observe(self.plan, self.snapshot, is_last=self.finished)
        text = self._backflow.warning
        doubled = self.step >= _FIRST_WARNED_STEP and self.step.bit_count() == 1
        if text and (doubled or self.finished) and text not in self._template.warnings:
            others = tuple(other for other in self._template.warnings if DAMPED not in other)
            self._template = replace(self._template, warnings=others)
            self._warn(text)
            self._reopen()

    @property
    def _has_warned_of_its_error(self) -> bool:
        return any(text.startswith(POOR_ANSWER) for text in self._template.warnings)

    def _may_fall_back(self, failure: NotConverged) -> bool:
        plan = self.plan
        stalled = failure.cause in ("stalled", "blow-up")
        stalled |= failure.cause == "limit" and not plan.options.max_iterations
        return stalled and not failure.unphysical and bool(fallback_in_keys(plan.flow, plan.case))

    def _fall_back(self, model: Model, where: str) -> None:
        """Warn, and go on with the model of `Plan.with_fallback`."""
        self._warn(
            f"the iteration stalled {where}, so nssim goes on as with "
            f"{fallback_in_keys(self.plan.flow, self.plan.case)}. That is sturdier on a coarse "
            "mesh, and a little less accurate."
        )
        self.model = model

    def _warn(self, text: str) -> None:
        """Give a warning that the files will record."""
        if text in self._template.warnings:
            return
        warn(text)
        self._template = replace(self._template, warnings=(*self._template.warnings, text))

    def _save(
        self, contents: CheckpointContents, solver: dict[str, Any], records: tuple[int, int]
    ) -> None:
        self.directory.save(
            replace(
                self._template,
                mesh=self.plan.mesh,
                order=self.plan.order,
                step=self.step,
                finished=self.finished,
                records=records,
                contents=replace(
                    contents,
                    tables=self._tables,
                    tree=pack_tree(self.plan.tree) if self.plan.timing else {},
                    adaptation=self._adaptation_state(),
                    backflow=asdict(self._backflow),
                    cured=self.plan.uses_fallback,
                ),
                solver=solver,
            )
        )
