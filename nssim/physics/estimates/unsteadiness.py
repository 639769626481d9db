"""How fast a flow can move by itself, judged from its scales before it does."""

import math
from typing import NamedTuple

import numpy as np

from nssim.physics.equations import Equations
from nssim.physics.observation import Observation
from nssim.physics.state import VELOCITY
from nssim.physics.terms.base import least

_SHEDDING = 40.0
"""The Reynolds number from which a body may shed vortices."""

_TURBULENT = 400.0
"""The same for the whole domain, on its width."""


class Body(NamedTuple):
    """`passage` is the time in which the fluid passes its `width`."""

    width: float
    passage: float
    reynolds: float


class Unsteadiness:
    def __init__(self, equations: Equations) -> None:
        mesh = equations.space.mesh
        self._equations = equations
        edges = equations.boundary.edges if equations.boundary.patches else mesh.boundary_edges
        loops = mesh.chains(edges)
        perimeters = np.bincount(loops, np.hypot(*mesh.edge_normals[edges].T))
        outer = loops[mesh.points[mesh.edges[edges, 0], 0].argmin()]
        self._widths = np.sort(np.delete(perimeters, outer)) / np.pi
        self._width = equations.boundary.width

    def _speed(self, flow: Observation) -> float:
        if self._equations.flow.convection == "none":
            return 0.0
        space = self._equations.space
        return math.sqrt(flow.speed_squared @ space.volumes / space.volume)

    def _viscosity(self, flow: Observation) -> float:
        """The least, with what a drag adds on the scale of the domain."""
        equations = self._equations
        if not equations.laws:
            return equations.flow.viscosity
        resistance = equations.resistance(VELOCITY, equations.problem(flow.time), flow.state)
        return least(resistance.diffusivity + resistance.drag * (self._width / np.pi) ** 2)

    def shedding_body(self, flow: Observation) -> Body | None:
        """The smallest that could shed vortices."""
        speed = self._speed(flow)
        reynolds = speed * self._widths / self._viscosity(flow)
        able = np.flatnonzero(reynolds > _SHEDDING)
        if not len(able):
            return None
        width = float(self._widths[able[0]])
        return Body(width, width / speed, float(reynolds[able[0]]))

    def passage(self, flow: Observation) -> float:
        """The shortest time scale on which the flow could be unstable; infinite if it has none."""
        if body := self.shedding_body(flow):
            return body.passage
        speed = self._speed(flow)
        unstable = speed * self._width > _TURBULENT * self._viscosity(flow)
        return self._width / speed if unstable else math.inf
