"""The pressure and the shear stress along all boundaries."""

from typing import Any

from nssim.diagnostics.base import Diagnostic, Variable
from nssim.physics.wall_loads import WallLoads
from nssim.solver.snapshot import Snapshot


class WallStresses(Diagnostic):
    """The Gauss-Lobatto rule integrates them to the forces, where the wall does not stretch."""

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
        return {"wall_pressure": pressure, "wall_shear": shear}
