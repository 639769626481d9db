"""The force that drives a flow rate through a periodic side."""

from typing import Any

from nssim.diagnostics.base import Diagnostic, Variable
from nssim.solver.snapshot import Snapshot


class PressureGradients(Diagnostic):
    """Records the mean pressure gradient that maintains each prescribed periodic flow rate."""

    def declare(self) -> dict[str, Variable]:
        endings = {boundary.name: ending for ending, boundary in self.request.boundaries.items()}
        about = "fall of the pressure per unit of length that drives the flow rate through {}"
        return {
            f"pressure_gradient_{endings[name]}": Variable(about.format(name), stress=True)
            for name in self.equations.drives.names
        }

    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        return dict(zip(self.variables, snapshot.flow.drives, strict=True))
