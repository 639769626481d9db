"""The viscosity and the shear rate, where the viscosity varies."""

from typing import Any

import numpy as np

from nssim.diagnostics.base import Diagnostic, Variable
from nssim.solver.snapshot import Snapshot
from nssim.vem.at_points import moments_of


class Rheology(Diagnostic):
    """Records the viscosity and the shear rate of each cell.

    The stored polynomial is that of the viscosity's logarithm, so that no sample is negative.
    """

    def declare(self) -> dict[str, Variable]:
        if not self.equations.viscous:
            return {}
        face = {"face": self.space.mesh.cells}
        return {
            "viscosity": Variable("kinematic viscosity", face),
            "shear_rate": Variable("shear rate", face),
            "log_viscosity_coefficients": Variable(
                "polynomial coefficients of the logarithm of the kinematic viscosity",
                face | {"pressure_term": self.space.modes},
            ),
        }

    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        flow, space = snapshot.flow, self.space
        means = np.full((2, space.mesh.cells), np.nan)
        logarithm = np.full((space.mesh.cells, space.modes), np.nan)
        for term in self.equations.viscous:
            viscosity = term.coefficient(flow.problem, flow.state)
            rate = np.linalg.norm(term.strains(flow.problem, flow.state)[0], axis=0)
            values = np.array([viscosity, rate, np.log(np.abs(viscosity))])
            moments = moments_of(term.rule, values, space.order - 1)
            means[:, term.cells] = moments[:, :2, 0].T
            basis = space.cells.orthonormal[term.cells, : space.modes, : space.modes]
            logarithm[term.cells] = (basis.mT @ (basis @ moments[:, 2, :, None]))[..., 0]
        return dict(zip(self.variables, (*means, logarithm), strict=True))
