"""Half the integrals of the squared speed and of the squared vorticity."""

from typing import Any

from nssim.diagnostics.base import Diagnostic, Variable
from nssim.physics.state import SWIRL, VELOCITY
from nssim.physics.terms.viscous import ViscousTerm
from nssim.solver.snapshot import Snapshot


class Energy(Diagnostic):
    """Records the kinetic energy and the enstrophy, including any swirl."""

    def declare(self) -> dict[str, Variable]:
        return {"kinetic_energy": Variable("kinetic energy"), "enstrophy": Variable("enstrophy")}

    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        flow, volumes = snapshot.flow, self.space.volumes
        vorticity_squared = flow.polynomials.vorticity_squared @ volumes
        for term in self.equations.laws:
            if isinstance(term, ViscousTerm) and term.field != VELOCITY:
                at = self.equations.flow.point(term.law)
                curl = at.slope(SWIRL) + at.outward * (at.curvature * at.swirl)
                vorticity_squared += term.integral(curl @ curl, flow.problem, flow.state)
        return {
            "kinetic_energy": flow.speed_squared @ volumes / 2,
            "enstrophy": vorticity_squared / 2,
        }
