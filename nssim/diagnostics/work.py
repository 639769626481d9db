"""The cost of a time step or a steady solve."""

from typing import Any

from nssim.diagnostics.base import Diagnostic, Variable
from nssim.solver.snapshot import Snapshot


class Work(Diagnostic):
    """Records the solver's iterations, its factorisations and its last correction."""

    def declare(self) -> dict[str, Variable]:
        return {
            "iterations": Variable("Arrow-Hurwicz iterations", integer=True),
            "factorisations": Variable("factorisations so far", integer=True),
            "residual": Variable("size of the last correction"),
        }

    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        return {
            "iterations": snapshot.iterations,
            "factorisations": snapshot.factorisations,
            "residual": snapshot.residual,
        }
