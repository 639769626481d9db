"""The divergence, which shows the round-off that is left in it."""

from typing import Any

from nssim.diagnostics.base import Diagnostic, Variable
from nssim.solver.snapshot import Snapshot


class Divergence(Diagnostic):
    def declare(self) -> dict[str, Variable]:
        return {"divergence": Variable("L2 norm of the divergence")}

    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        return {"divergence": self.space.divergence_norm(snapshot.flow.velocity)}
