"""What the driver asks of a run."""

from abc import ABC, abstractmethod
from dataclasses import asdict, replace
from typing import Any

from nssim.simulation.model import Model
from nssim.simulation.output.schedules import Writer
from nssim.simulation.plan import Plan
from nssim.simulation.reports.advice import POOR
from nssim.simulation.reports.backflow import DAMPED, BackflowWatch
from nssim.simulation.setup.fallback import cure_in_keys
from nssim.solver.nonlinear import NotConverged
from nssim.solver.snapshot import Snapshot
from nssim.store.checkpoints import Checkpoint, Contents
from nssim.store.directory import RunDirectory
from nssim.store.meshes import pack_tree
from nssim.support.messages import warn

_FIRST_WARNED_STEP = 32
"""Backflow is told at the end and whenever the steps have doubled, not each time that it grows."""


class Run(ABC):
    """It is taken up at a checkpoint in memory, and writes nothing until `open`.

    Attributes:
        record: what was measured last.
        snapshot: the state that it was measured on.
    """

    def __init__(self, model: Model, directory: RunDirectory, checkpoint: Checkpoint) -> None:
        self.model = model
        self.directory = directory
        self.record: dict[str, Any] = {}
        self.snapshot: Snapshot | None = None
        self._origin = replace(checkpoint, contents=Contents(), solver=None)
        """What every checkpoint of this call has in common."""
        self._tables = checkpoint.contents.tables
        self._backflow = BackflowWatch(**checkpoint.contents.backflow)
        self._take_up(checkpoint)

    @property
    def plan(self) -> Plan:
        return self.model.plan

    @property
    @abstractmethod
    def step(self) -> int:
        """The steps taken; a steady run counts iterations."""

    @property
    def work(self) -> int:
        """The same, but of a pilot too."""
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
        """How far it has come, in words."""

    @abstractmethod
    def _take_up(self, checkpoint: Checkpoint) -> None: ...

    @abstractmethod
    def open(self) -> None:
        """Bring the output files to where the run stands."""

    @abstractmethod
    def advance(self) -> None:
        """Take a step. If that fails, the run stays where it was."""

    def _adaptation(self) -> dict[str, Any]:
        """What a run that refines its mesh keeps in a checkpoint."""
        return {}

    def adaptation_status(self) -> list[str]:
        """For the progress bar."""
        return []

    def writers(self) -> list[Writer]:
        """What is written between steps, apart from checkpoints."""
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
        """After each recorded step. A warning of a larger effect replaces the one before."""
        if not (self.plan.timing and self.snapshot):
            return
        self._backflow.observe(self.plan, self.snapshot, is_last=self.finished)
        text = self._backflow.warning
        doubled = self.step >= _FIRST_WARNED_STEP and self.step.bit_count() == 1
        if text and (doubled or self.finished) and text not in self._origin.warnings:
            others = tuple(other for other in self._origin.warnings if DAMPED not in other)
            self._origin = replace(self._origin, warnings=others)
            self._warn(text)
            self._reopen()

    @property
    def _has_warned_of_its_error(self) -> bool:
        return any(text.startswith(POOR) for text in self._origin.warnings)

    def _may_cure(self, failure: NotConverged) -> bool:
        plan = self.plan
        stalled = failure.cause in ("stalled", "blow-up")
        stalled |= failure.cause == "limit" and not plan.options.max_iterations
        return stalled and not failure.unphysical and bool(cure_in_keys(plan.flow, plan.case))

    def _cure(self, model: Model, where: str) -> None:
        """Go on with the model of `Plan.with_cure`."""
        self._warn(
            f"the iteration stalled {where}, so nssim goes on as with "
            f"{cure_in_keys(self.plan.flow, self.plan.case)}. That is sturdier on a coarse mesh, "
            "and a little less accurate."
        )
        self.model = model

    def _warn(self, text: str) -> None:
        """Give a warning that the files will record."""
        if text in self._origin.warnings:
            return
        warn(text)
        self._origin = replace(self._origin, warnings=(*self._origin.warnings, text))

    def _save(self, contents: Contents, solver: dict[str, Any], records: tuple[int, int]) -> None:
        self.directory.save(
            replace(
                self._origin,
                mesh=self.plan.mesh,
                order=self.plan.order,
                step=self.step,
                finished=self.finished,
                records=records,
                contents=replace(
                    contents,
                    tables=self._tables,
                    tree=pack_tree(self.plan.tree) if self.plan.timing else {},
                    adaptation=self._adaptation(),
                    backflow=asdict(self._backflow),
                    cured=self.plan.is_cured,
                ),
                solver=solver,
            )
        )
