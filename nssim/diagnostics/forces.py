"""The force and torque of the fluid on boundaries, and their coefficients."""

from typing import Any

import numpy as np

from nssim.diagnostics.base import Diagnostic, ForceScales, Variable
from nssim.physics.boundaries.scalar_fluxes import ScalarFluxes
from nssim.physics.boundaries.wall_loads import WallLoads
from nssim.physics.state import SWIRL
from nssim.solver.snapshot import Snapshot
from nssim.support.arrays import Floats, Ints


class Forces(Diagnostic):
    """Records the force and the torque on each requested boundary, with any drag and lift."""

    def declare(self) -> dict[str, Variable]:
        request = self.request
        if not request.forces:
            return {}
        edges = np.unique(np.concatenate([boundary.edges for boundary in request.forces.values()]))
        bodies = all(self._is_whole_body(boundary.edges) for boundary in request.forces.values())
        self._loads = WallLoads(self.equations, edges, totals_only=bodies)
        self._members = np.array(
            [np.isin(edges, boundary.edges) for boundary in request.forces.values()]
        )
        x, y = (self._loads.points - request.pivot).transpose(2, 0, 1)
        self._levers = np.stack([-y, x], axis=-1)
        self._rows = np.searchsorted(self.space.mesh.boundary_edges, edges)
        self._swirl = ScalarFluxes(self.equations, SWIRL) if self.equations.flow.has_swirl else None
        variables = {}
        for ending, (name, _) in request.forces.items():
            for axis in "xy":
                about = f"{axis} force of the fluid on {name}"
                variables[f"force_{axis}_{ending}"] = Variable(about, stress=True)
            about = "anticlockwise torque of the fluid on {} about ({:g}, {:g})"
            if self.space.axis:
                about = "torque of the fluid on {} about the axis, in the sense of the swirl"
            about = about.format(name, *request.pivot)
            variables[f"torque_{ending}"] = Variable(about, stress=True)
            for kind in ("drag", "lift") if request.reference else ():
                variables[f"{kind}_{ending}"] = Variable(f"{kind} coefficient of {name}")
        return variables

    def _is_whole_body(self, edges: Ints) -> bool:
        """Whether these edges share no vertex with other boundary edges, even periodically."""
        mesh = self.space.mesh
        ends = self.equations.boundary.originals[mesh.edges]
        boundary_degrees = np.bincount(ends[mesh.boundary_edges].ravel())[ends[edges]]
        body_degrees = np.bincount(ends[edges].ravel())[ends[edges]]
        return bool((boundary_degrees == 2).all() and (body_degrees == 2).all())

    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        loads = self._loads(snapshot.flow)
        forces = self._members @ loads.sum(axis=1)
        columns = [forces, self._members @ self._torques(snapshot, loads)[:, None]]
        if reference := self.request.reference:
            columns.append(self._coefficients(forces, reference))
        return dict(zip(self.variables, np.hstack(columns).ravel(), strict=True))

    def _torques(self, snapshot: Snapshot, loads: Floats) -> Floats:
        """(edges,) the torque on each edge, about the pivot or about the axis."""
        if self._swirl:
            return self._swirl.moments(snapshot.flow)[self._rows]
        if self.space.axis:
            return np.zeros(len(loads))
        return np.einsum("eni,eni->e", loads, self._levers)

    def _coefficients(self, forces: Floats, reference: ForceScales) -> Floats:
        if axis := self.space.axis:
            area = np.pi * reference.length**2 / 4
            return forces[:, [axis.axial, axis.radial]] / (reference.speed**2 * area / 2)
        turn = np.radians(reference.angle)
        axes = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
        return forces @ axes / (reference.speed**2 * reference.length / 2)
