"""The run's estimates of its errors."""

from typing import Any

import numpy as np

from nssim.diagnostics.base import Diagnostic, Variable
from nssim.physics.estimates.estimator import indicator
from nssim.solver.snapshot import Snapshot


def _relative_squares(snapshot: Snapshot) -> list[Any]:
    """For each field, the (cells,) squared errors over its squared size."""
    sizes = {
        name: estimate.norm for name, estimate in snapshot.estimate.items()
    } | snapshot.time_error.sizes
    return [indicator({name: estimate}, sizes) for name, estimate in snapshot.estimate.items()]


class ErrorEstimates(Diagnostic):
    """Records the estimated errors in space and in time, the number of cells and the time step."""

    def declare(self) -> dict[str, Variable]:
        variables = {
            "estimated_error": Variable("estimate of the relative L2 error in space"),
            "cell_count": Variable("cells of the mesh", integer=True),
        }
        if self.request.unsteady:
            variables["step"] = Variable("length of the time step")
            variables["estimated_time_error"] = Variable(
                "estimate of the relative L2 error in time"
            )
        for name in self.equations.evolving if self.request.has_pilot_runs else ():
            about = f"L2 norm that the estimates of the error in {name} are relative to"
            variables[f"reference_norm_{name}"] = Variable(about)
        if self.request.has_pilot_runs and self.request.forces:
            about = "estimate of the largest error of a force, relative to its largest length"
            variables["estimated_force_error"] = Variable(about)  # The run fills it in.
        return variables

    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        record = {
            "estimated_error": np.sqrt(
                max(squares.sum() for squares in _relative_squares(snapshot))
            ),
            "cell_count": self.space.mesh.cells,
        }
        if self.request.unsteady:
            record["step"] = snapshot.step
            record["estimated_time_error"] = snapshot.time_error.relative
        if self.request.has_pilot_runs:
            sizes = snapshot.time_error.sizes
            record |= {f"reference_norm_{name}": size for name, size in sizes.items()}
        return record


class ErrorIndicator(Diagnostic):
    """Records each cell's part of the estimated error."""

    def declare(self) -> dict[str, Variable]:
        about = "part of the relative L2 error that is put down to each cell; the squares add up"
        return {"error_indicator": Variable(about, {"face": self.space.mesh.cells})}

    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        return {"error_indicator": np.sqrt(sum(_relative_squares(snapshot)))}
