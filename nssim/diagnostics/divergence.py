"""The divergence of the velocity, which should be round-off."""

from typing import Any

from nssim.diagnostics.base import Diagnostic, Variable
from nssim.solver.snapshot import Snapshot


class Divergence(Diagnostic):
    """Records the L2 norm of the divergence."""

    def declare(self) -> dict[str, Variable]:
        return {"divergence": Variable("L2 norm of the divergence")}

    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        return {"divergence": self.space.divergence_norm(snapshot.flow.velocity)}
