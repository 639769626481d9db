"""The time scales on which a flow may become unstable, judged from its Reynolds numbers."""

import math
from typing import NamedTuple

import numpy as np

from nssim.physics.equations import Equations
from nssim.physics.observation import Observation
from nssim.physics.state import VELOCITY
from nssim.physics.terms.base import least

_SHEDDING = 40.0
"""The Reynolds number from which a body may shed vortices."""

_UNSTABLE = 400.0
"""The Reynolds number, on the width of the domain, from which any flow may be unstable."""


class SheddingBody(NamedTuple):
    """A body that may shed vortices. Fluid passes its `width` in the `passage_time`."""

    width: float
    passage_time: float
    reynolds: float


class Unsteadiness:
    """Finds the bodies in a mesh, and judges whether a flow round them may be unstable."""

    def __init__(self, equations: Equations) -> None:
        mesh = equations.space.mesh
        self._equations = equations
        edges = equations.boundary.edges if equations.boundary.patches else mesh.boundary_edges
        loops = mesh.chains(edges)
        perimeters = np.bincount(loops, np.hypot(*mesh.edge_normals[edges].T))
        outer = loops[mesh.points[mesh.edges[edges, 0], 0].argmin()]
        self._widths = np.sort(np.delete(perimeters, outer)) / np.pi
        self._width = equations.boundary.width

    def _speed(self, observation: Observation) -> float:
        if self._equations.flow.convection == "none":
            return 0.0
        space = self._equations.space
        return math.sqrt(observation.speed_squared @ space.volumes / space.volume)

    def _viscosity(self, observation: Observation) -> float:
        """The least viscosity, with what a drag adds on the scale of the domain."""
        equations = self._equations
        if not equations.laws:
            return equations.flow.viscosity
        resistance = equations.resistance(
            VELOCITY, equations.problem(observation.time), observation.state
        )
        return least(resistance.diffusivity + resistance.drag * (self._width / np.pi) ** 2)

    def shedding_body(self, observation: Observation) -> SheddingBody | None:
        """The smallest body that could shed vortices."""
        speed = self._speed(observation)
        reynolds = speed * self._widths / self._viscosity(observation)
        shedding = np.flatnonzero(reynolds > _SHEDDING)
        if not len(shedding):
            return None
        width = float(self._widths[shedding[0]])
        return SheddingBody(width, width / speed, float(reynolds[shedding[0]]))

    def passage_time(self, observation: Observation) -> float:
        """The shortest time scale on which the flow could be unstable; infinite if it has none."""
        if body := self.shedding_body(observation):
            return body.passage_time
        speed = self._speed(observation)
        unstable = speed * self._width > _UNSTABLE * self._viscosity(observation)
        return self._width / speed if unstable else math.inf
