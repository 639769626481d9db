"""Means over time, by the trapezoidal rule over every step."""

from typing import Any

import numpy as np

from nssim.diagnostics.base import Diagnostic, Variable, nan_outside
from nssim.physics.observation import Observation
from nssim.physics.state import PRESSURE, VELOCITY, State, combine
from nssim.solver.snapshot import Snapshot


class Averages(Diagnostic):
    """Records the time means of the velocity and the pressure.

    A snapshot has the means up to its time, or NaN before the averaging begins.
    """

    def declare(self) -> dict[str, Variable]:
        if self.request.average_from is None:
            return {}
        self._start = self.request.average_from
        mesh = self.space.mesh
        node = {"node": len(mesh.points)}
        since = f"since t = {self._start:g}"
        return {
            "mean_u": Variable(f"mean x velocity {since}", node),
            "mean_v": Variable(f"mean y velocity {since}", node),
            "mean_p": Variable(f"mean pressure {since}", {"face": mesh.cells}, stress=True),
        }

    def _fields(self, flow: Observation) -> State:
        """The quantities to average. A subclass may choose others."""
        return flow.state | {PRESSURE: flow.pressure[: self.space.mesh.cells]}

    def follow(self, snapshot: Snapshot) -> None:
        flow = snapshot.flow
        now = self._fields(flow)
        elapsed = flow.time - self._start
        averaged_span = min(elapsed, snapshot.step)
        if averaged_span <= 0 or not self.memory:
            self.memory = {"latest": now, "mean": now}
            return
        start_weight = averaged_span / (2 * snapshot.step)  # In the mean over this step.
        share = averaged_span / elapsed
        weights = [share * (1 - start_weight), share * start_weight, 1 - share]
        mean = combine(weights, [now, self.memory["latest"], self.memory["mean"]])
        self.memory = {"latest": now, "mean": mean}

    def _means(self, snapshot: Snapshot) -> State:
        begun = snapshot.flow.time >= self._start - 1e-9 * snapshot.step
        return combine([1.0 if begun else np.nan], [self.memory["mean"]])

    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        mean = self._means(snapshot)
        u, v = self.space.nodal(mean[VELOCITY])[: len(self.space.mesh.points)].T
        return {
            "mean_u": u,
            "mean_v": v,
            "mean_p": nan_outside(self.equations.boundary.is_wet, mean[PRESSURE]),
        }
