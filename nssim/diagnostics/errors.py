"""The errors against an exact solution."""

from typing import Any

from nssim.diagnostics.base import Diagnostic, Variable
from nssim.solver.snapshot import Snapshot
from nssim.vem.errors import FlowErrors


class ExactErrors(Diagnostic):
    """Records the errors of the velocity and the pressure, if the case has an exact solution."""

    def declare(self) -> dict[str, Variable]:
        exact = self.request.exact
        if exact is None:
            return {}
        boundary = self.equations.boundary
        self._errors = FlowErrors(self.space, exact, boundary.volumes, boundary.closed_basins)
        variables = {
            "error_velocity_h1": Variable("velocity error in the H1 seminorm"),
            "error_velocity_l2": Variable("velocity error in the L2 norm"),
        }
        if exact.pressure:
            variables["error_pressure_l2"] = Variable("pressure error in the L2 norm", stress=True)
        return variables

    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        flow = snapshot.flow
        return self._errors(flow.time, flow.velocity, flow.pressure)
