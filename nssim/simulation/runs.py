"""A steady and an unsteady run: what one step does, what is written, and what a checkpoint holds."""

import time
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from nssim.case.reading import to_toml
from nssim.simulation import recording
from nssim.simulation.clock import Clock
from nssim.simulation.diagnostics import Monitor, View
from nssim.simulation.failure import explain
from nssim.simulation.plan import Plan
from nssim.solver.continuation import NotConverged
from nssim.solver.equations import Equations
from nssim.solver.steady import Steady
from nssim.solver.unsteady import Unsteady
from nssim.store.checkpoints import Checkpoint
from nssim.store.directory import RunDirectory
from nssim.store.streams import Stream
from nssim.support.arrays import Floats
from nssim.vem.data import interpolate, sampler
from nssim.vem.errors import Projected
from nssim.vem.space import Space

_FLUSH_SECONDS = 0.25


class Run(ABC):
    """Building one writes nothing. `open` takes it up at a checkpoint, and `advance` takes a step.

    Attributes:
        step: steps taken; a steady run counts iterations.
        record: what was measured last.
        view: the state that it was measured on.
    """

    def __init__(self, plan: Plan, directory: RunDirectory) -> None:
        self.plan, self.directory = plan, directory
        self.space = Space(plan.mesh, plan.order, elliptic=plan.exact is not None)
        self.equations = Equations(self.space, plan.flow)
        self._monitor = Monitor(plan, self.equations)
        self._contents = recording.Fields(self.space, steady=plan.clock is None)
        self._streams: list[Stream] = []
        self.step = 0
        self.record: dict[str, Any] = {}
        self.view: View | None = None

    def open(self, checkpoint: Checkpoint) -> None:
        self._identity, self._changes, self.step = (
            checkpoint.run,
            checkpoint.changes,
            checkpoint.step,
        )
        self._attributes = recording.global_attributes(
            self.plan, self.space, checkpoint.run, checkpoint.changes
        )
        self._take_up(checkpoint)

    def _initial(self, checkpoint: Checkpoint) -> Floats | None:
        if "initial" in checkpoint.state:
            return checkpoint.state["initial"]  # type: ignore[no-any-return]
        return self.plan.initial and interpolate(self.space, sampler(self.plan.initial, 0.0))

    def _open_streams(self, records: tuple[int, int], residuals: list[float]) -> None:
        self.close()
        history = recording.history_variables(self.plan, self._monitor.long_names, residuals)
        self._streams.append(
            Stream(self.directory.fields, self._contents.variables(), self._attributes, records[0])
        )
        self._streams.append(Stream(self.directory.history, history, self._attributes, records[1]))

    def _save(self, state: dict[str, Any], *, records: tuple[int, int] | None = None) -> None:
        for stream in self._streams:
            stream.sync(final=self.finished)
        records = records or (self._streams[0].count, self._streams[1].count)
        case, mesh = to_toml(self.plan.case), self.plan.mesh
        self.directory.save(
            Checkpoint(
                self._identity, case, self._changes, mesh, self.step, self.finished, records, state
            )
        )

    def close(self) -> None:
        while self._streams:
            self._streams.pop().close()

    @property
    @abstractmethod
    def finished(self) -> bool: ...

    @abstractmethod
    def _take_up(self, checkpoint: Checkpoint) -> None: ...

    @abstractmethod
    def advance(self) -> None: ...

    @abstractmethod
    def save(self, *, failed: bool = False) -> None:
        """Write a checkpoint. After a failure, fields.nc also gets the last state, until the run resumes."""


class SteadyRun(Run):
    @property
    def finished(self) -> bool:
        return self._solver.done

    def _take_up(self, checkpoint: Checkpoint) -> None:
        self._guess = self._initial(checkpoint)
        self._solver = Steady(self.equations, self.plan.options, self._guess)
        if "solver" in checkpoint.state:
            self._solver.restore(checkpoint.state["solver"])
            self._solver.reopen()
        self._open_streams((0, 0), self._solver.changes)

    def advance(self) -> None:
        try:
            self._solver.advance()
        except NotConverged as failure:
            raise explain(failure, self.plan, "on this steady flow") from None
        finally:
            changes = self._solver.changes
            self.step = len(changes)
        self.record = {"iterations": self.step, "residual": changes[-1] if changes else np.nan}

    def save(self, *, failed: bool = False) -> None:
        self._open_streams((0, 0), self._solver.changes)
        state = {
            "solver": self._solver.state(),
            **({} if self._guess is None else {"initial": self._guess}),
        }
        if self.finished or failed:
            self.view = view = View(self.equations, self._solver.snapshot())
            status = {
                "time": 0.0,
                "converged": self.finished,
                "factorisations": self._solver.factorisations,
            }
            with np.errstate(all="ignore"):
                self.record = self._monitor.measure(view, 0.0) | status
                fields = (
                    self._contents.record(0.0, view.velocity, view.polynomials, view.pressure)
                    | status
                )
            for stream, record in zip(self._streams, (fields, self.record), strict=True):
                stream.append(record)
        self._save(state, records=(int(self.finished),) * 2)


class UnsteadyRun(Run):
    clock: Clock

    @property
    def finished(self) -> bool:
        return self.step == self.clock.last

    def _take_up(self, checkpoint: Checkpoint) -> None:
        plan, state = self.plan, checkpoint.state
        assert plan.clock and plan.case.time
        self._stepper = Unsteady(self.equations, plan.options, plan.case.time.scheme)
        self._open_streams(checkpoint.records, [])
        self._flushed = 0.0
        if "solver" not in state:
            self.clock = plan.clock
            self._start(self._initial(checkpoint))
            return
        self._stepper.restore(state["solver"])
        self.clock, self._latest, self._in_fields = (
            Clock(*state["clock"]),
            state["latest"],
            state["in_fields"],
        )
        if self.finished and not self._in_fields:
            self._write_fields()

    def _start(self, velocity: Floats | None) -> None:
        plan, space = self.plan, self.space
        try:
            snapshot = self._stepper.start(
                np.zeros(space.size) if velocity is None else velocity, self.clock.step
            )
        except NotConverged as failure:
            raise explain(failure, plan, "on the initial state") from None
        if plan.exact and plan.exact.pressure and not plan.case.initial:
            pressure = Projected(space, plan.exact.pressure).modes(0.0)
            if self.equations.constraints.closed:
                pressure[: space.mesh.cells] -= (
                    pressure[: space.mesh.cells] @ space.mesh.areas / space.mesh.area
                )
            snapshot = snapshot._replace(pressure=pressure)
        self._write(View(self.equations, snapshot), 0)

    def advance(self) -> None:
        index, before = self.step + 1, self._stepper.state()
        try:
            view = View(
                self.equations, self._stepper.advance(self.clock.time(index), self.clock.step)
            )
            self._write(view, index)
        except Exception as failure:
            self._stepper.restore(before)
            if isinstance(failure, NotConverged):
                raise explain(
                    failure, self.plan, f"in step {index}, to t = {self.clock.time(index):g}"
                ) from None
            raise

    def _write(self, view: View, index: int) -> None:
        record = self._monitor.measure(view, self.clock.step)
        record |= {"time": self.clock.label(index), "factorisations": self._stepper.factorisations}
        self.step, self.view, self.record, self._in_fields = index, view, record, False
        self._streams[1].append(record)
        if index == 0 or self.clock.snapshot_due(index, self.plan.snapshot_every):
            self._write_fields()
        if (now := time.monotonic()) > self._flushed + _FLUSH_SECONDS:
            self._streams[1].flush()
            self._flushed = now

    def _latest_state(self) -> dict[str, Any]:
        if self.view:
            self._latest = {
                "order": self.space.order,
                "velocity": self.view.velocity,
                "pressure": self.view.pressure,
            }
        return self._latest  # type: ignore[no-any-return]

    def _write_fields(self) -> None:
        latest, label = self._latest_state(), self.clock.label(self.step)
        polynomials = (
            self.view.polynomials
            if self.view
            else self.equations.momentum.polynomials(latest["velocity"])
        )
        self._streams[0].append(
            self._contents.record(label, latest["velocity"], polynomials, latest["pressure"])
        )
        self._streams[0].flush()
        self._in_fields = True

    def save(self, *, failed: bool = False) -> None:
        state = {
            "clock": list(self.clock),
            "latest": self._latest_state(),
            "in_fields": self._in_fields,
        }
        self._save({**state, "solver": self._stepper.state()})
        if failed and not self._in_fields:
            self._write_fields()


def make_run(plan: Plan, directory: RunDirectory) -> Run:
    return UnsteadyRun(plan, directory) if plan.clock else SteadyRun(plan, directory)
