"""The uniform forces that drive given flow rates through periodic sides."""

import numpy as np

from nssim.physics.boundaries.boundary import Boundary
from nssim.physics.boundaries.constraints import Constraints
from nssim.physics.conditions import Periodic
from nssim.physics.data.hydrostatics import Hydrostatics
from nssim.support.arrays import Floats
from nssim.support.numerics.interval import lobatto
from nssim.vem.space import Space

_ANYWHERE = np.zeros(1)


class Drives:
    """Imposes the flow rates of periodic sides, and finds the forces that keep them up.

    A flow rate is imposed like a boundary value, and its force follows from the residual. The
    object is false if no side has a flow rate.

    Attributes:
        names: the sides that have a flow rate.
        fluxes: (n, size) from a velocity to the flow that enters through each side.
        loads: (n, size) the vector of a unit force along each side's period.
    """

    def __init__(
        self, space: Space, boundary: Boundary, constraints: Constraints, hydrostatics: Hydrostatics
    ) -> None:
        driven = [
            (patch, condition.flow_rate)
            for patch in boundary.patches
            if isinstance(condition := patch.condition, Periodic) and condition.flow_rate
        ]
        self.names = [patch.name for patch, _ in driven]
        self._rates = [rate.at(_ANYWHERE, _ANYWHERE) for _, rate in driven]
        self.fluxes, self.loads, self._bumps = np.zeros((3, len(driven), space.size))
        if not driven:
            return
        fractions = lobatto(space.order)[0]
        for row, (patch, _) in enumerate(driven):
            inward = -patch.flux_weights
            np.add.at(space.nodal(self.fluxes[row]), patch.nodes, inward)
            bump = -(fractions * (1 - fractions))[:, None] * patch.normals
            bump /= np.sum(bump * inward)
            pairs = boundary.twins[np.isin(boundary.twins, patch.edges).any(axis=1)]
            here, there = np.where(np.isin(pairs[:, :1], patch.edges), pairs, pairs[:, ::-1]).T
            nodal = space.nodal(self._bumps[row])
            nodal[patch.nodes] = bump
            nodal[boundary.edge_nodes[there, ::-1]] = nodal[boundary.edge_nodes[here]]
            ends = space.mesh.points[space.mesh.edges[[here[0], there[0]]]]
            period = ends[1, 1] - ends[0, 0]
            self.loads[row] = period / np.hypot(*period) @ hydrostatics.unit_loads
        self._free = constraints.free_unknowns(space.size, space.solenoidal_size)
        self._force_rows = self._force_rows_for(1.0)

    def _force_rows_for(self, viscosity: Floats | float) -> Floats:
        """(n, size) from a residual to the forces, by least squares weighted by 1 / viscosity."""
        unknown, weight = self._free
        tests = np.array(
            [np.bincount(unknown + 1, weight * load / viscosity) for load in self.loads]
        )
        tests = weight * tests[:, unknown + 1]
        return -np.linalg.solve(tests @ self.loads.T, tests)

    def __bool__(self) -> bool:
        return bool(self.names)

    def rates(self, time: float) -> Floats:
        return np.array([rate(time).item() for rate in self._rates])

    def impose(self, velocity: Floats, rates: Floats) -> Floats:
        return velocity + (rates - self.fluxes @ velocity) @ self._bumps

    def strengths(self, residual: Floats, viscosity: Floats | None) -> Floats:
        """(n,) the forces that best cancel a residual that was computed without them.

        Rows count less where the viscosity is high, since a slight error leaves large forces there.
        """
        return (
            self._force_rows if viscosity is None else self._force_rows_for(viscosity)
        ) @ residual
