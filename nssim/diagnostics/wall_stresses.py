"""The pressure and the shear stress along all boundaries."""

from typing import Any

import numpy as np

from nssim.diagnostics.averages import Averages
from nssim.diagnostics.base import Diagnostic, Variable, nan_outside
from nssim.physics.boundaries.wall_loads import WallLoads
from nssim.physics.observation import Observation
from nssim.physics.state import State, combine
from nssim.solver.snapshot import Snapshot
from nssim.support.arrays import Floats

_LARGEST_STEP_RATIO = 100.0
"""No step is this many times longer than the one before."""


def _nan_where_dry(diagnostic: Diagnostic, values: Floats) -> Floats:
    mesh = diagnostic.space.mesh
    return nan_outside(
        diagnostic.equations.boundary.is_wet[mesh.cells_at(mesh.boundary_edges)], values
    )


class WallStresses(Diagnostic):
    """Records the pressure and the shear stress at the Gauss-Lobatto points of boundary edges.

    The Gauss-Lobatto rule integrates them to the forces, where the wall does not stretch.
    """

    def declare(self) -> dict[str, Variable]:
        edges = self.space.mesh.boundary_edges
        self._loads = WallLoads(self.equations, edges)
        wall = {"wall_edge": len(edges)}
        sizes = wall | {"wall_point": self.space.order + 1}
        where = "at the Gauss-Lobatto points of the boundary edges"
        return {
            "wall_edge": Variable("number of each boundary edge", wall, values=edges),
            "wall_pressure": Variable(f"pressure {where}", sizes, stress=True),
            "wall_shear": Variable(f"pull of the fluid along the edge {where}", sizes, stress=True),
        }

    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        pressure, shear = self._loads.stresses(snapshot.flow)
        return {
            "wall_pressure": _nan_where_dry(self, pressure),
            "wall_shear": _nan_where_dry(self, shear),
        }


class WallAverages(Averages):
    """Records the time means of the wall shear stress and of its magnitude."""

    def declare(self) -> dict[str, Variable]:
        if not super().declare():
            return {}
        edges = self.space.mesh.boundary_edges
        self._loads = WallLoads(self.equations, edges)
        sizes = {"wall_edge": len(edges), "wall_point": self.space.order + 1}
        since = f"since t = {self._start:g}"
        return {
            "wall_mean_shear": Variable(f"mean of wall_shear {since}", sizes, stress=True),
            "wall_mean_absolute_shear": Variable(f"mean of its size {since}", sizes, stress=True),
        }

    def _fields(self, flow: Observation) -> State:
        shear = self._loads.shear(flow).ravel()
        return {"wall shear": shear, "wall size": np.abs(shear)}

    def follow(self, snapshot: Snapshot) -> None:
        """Update the means, skipping the steps long before they begin.

        They are NaN in a run that was resumed after that time from a checkpoint without them.
        """
        if snapshot.flow.time + _LARGEST_STEP_RATIO * snapshot.step < self._start and self.memory:
            return
        is_late = not self.memory and snapshot.flow.time > self._start and snapshot.flow.time > 0
        super().follow(snapshot)
        if is_late:
            self.memory = self.memory | {"mean": combine([np.nan], [self.memory["mean"]])}

    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        if not self.memory:
            self.follow(snapshot)
        means = (
            values.reshape(-1, self.space.order + 1) for values in self._means(snapshot).values()
        )
        return {
            name: _nan_where_dry(self, mean)
            for name, mean in zip(self.variables, means, strict=True)
        }
