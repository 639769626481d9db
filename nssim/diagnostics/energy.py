"""Half the integrals of the squared speed and of the squared vorticity."""

from typing import Any

from nssim.diagnostics.base import Diagnostic, Variable
from nssim.solver.snapshot import Snapshot


class Energy(Diagnostic):
    def declare(self) -> dict[str, Variable]:
        return {"kinetic_energy": Variable("kinetic energy"), "enstrophy": Variable("enstrophy")}

    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        seen = snapshot.flow.polynomials
        areas = self.space.mesh.areas
        return {
            "kinetic_energy": seen.speed_squared @ areas / 2,
            "enstrophy": seen.vorticity_squared @ areas / 2,
        }
