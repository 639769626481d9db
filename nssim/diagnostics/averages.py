"""Means over time, by the trapezoidal rule over every step."""

from typing import Any

import numpy as np

from nssim.diagnostics.base import Diagnostic, Variable, only_in
from nssim.physics.observation import Observation
from nssim.physics.state import PRESSURE, VELOCITY, State, combine
from nssim.solver.snapshot import Snapshot


class Averages(Diagnostic):
    """A snapshot has the means up to its own time; NaN before they begin."""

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
        return flow.state | {PRESSURE: flow.pressure[: self.space.mesh.cells]}

    def follow(self, snapshot: Snapshot) -> None:
        flow = snapshot.flow
        now = self._fields(flow)
        elapsed = flow.time - self._start
        covered = min(elapsed, snapshot.step)
        if covered <= 0 or not self.memory:
            self.memory = {"latest": now, "mean": now}
            return
        earlier = covered / (2 * snapshot.step)  # The weight of the step's start in its mean.
        share = covered / elapsed
        weights = [share * (1 - earlier), share * earlier, 1 - share]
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
            "mean_p": only_in(self.equations.boundary.is_wet, mean[PRESSURE]),
        }
