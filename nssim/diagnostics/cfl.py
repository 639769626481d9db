"""The largest distance that the fluid moves in a step, in cell widths."""

from typing import Any

import numpy as np

from nssim.diagnostics.base import Diagnostic, Variable
from nssim.solver.snapshot import Snapshot


class Cfl(Diagnostic):
    """Records the CFL number, from each cell's largest nodal speed and the root of its area."""

    def declare(self) -> dict[str, Variable]:
        return {"cfl": Variable("CFL number")}

    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        squares = snapshot.flow.polynomials.peak_squared / self.space.mesh.areas
        return {"cfl": snapshot.step * np.sqrt(squares.max())}
