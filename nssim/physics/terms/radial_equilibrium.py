"""The pressure that holds a swirling fluid on its circles where a duct goes on beyond its end.

It rises outward by `swirl² / r`, and has a mean of zero on each opening. A uniform pressure would
suck the core of the vortex back in. Beyond any other open boundary the fluid does not turn.
"""

import numpy as np

from nssim.case.expressions import graph_of
from nssim.physics.blocks import EdgeUnknowns, JacobianPart
from nssim.physics.boundaries.boundary import Boundary, Patch
from nssim.physics.conditions import Outflow
from nssim.physics.conditions.ducts import ends_a_duct, stretches
from nssim.physics.problem import Problem
from nssim.physics.state import SWIRL, VELOCITY, State
from nssim.physics.terms.base import Coupling, EdgeTerm, Linearisation
from nssim.physics.terms.surroundings import Openings
from nssim.support.arrays import Floats


class RadialEquilibrium(EdgeTerm):
    """The force that the pressure of radial equilibrium exerts on the open ends of ducts."""

    reads = (SWIRL,)

    def __init__(self, openings: Openings) -> None:
        boundary = openings.boundary
        super().__init__(boundary.mesh, openings.edges, openings.nodes)
        self._openings = openings
        self._runs = boundary.outline.runs(openings.edges)
        radial = boundary.axis.radial
        self._log_radius_slopes = openings.tangents[..., radial] / openings.points[..., radial]

    def _swirl(self, state: State) -> Floats:
        """(edges, points) the swirl at the Gauss points."""
        return state[SWIRL][self.nodes] @ self._openings.basis.T

    def _at_vertices(self, slopes: Floats) -> Floats:
        """(..., edges, 2) the pressure at the ends of each edge, from its slopes along them."""
        openings = self._openings
        rises, bubbles = slopes @ openings.weights, slopes @ openings.bubbles
        pressure = np.empty((*rises.shape, 2))
        for run in self._runs:
            cumulative = np.cumsum(rises[..., run], axis=-1)
            ends = np.stack([cumulative - rises[..., run], cumulative], axis=-1)
            shares = openings.areas[run] / openings.areas[run].sum()
            values = ends @ openings.hats + bubbles[..., run, :]
            pressure[..., run, :] = ends - (values * shares).sum(axis=(-2, -1), keepdims=True)
        return pressure

    def loads(self, problem: Problem, state: State) -> Floats:
        openings = self._openings
        slopes = self._log_radius_slopes * self._swirl(state) ** 2
        pressure = self._at_vertices(slopes) @ openings.hats + slopes @ openings.bubbles
        return np.einsum("eq,eqic->eic", pressure, openings.force_weights)

    def _slopes_by_swirl(self, state: State) -> Floats:
        """(edges, k + 1, points) the derivative of the slopes by the swirl at an edge's nodes."""
        return (2 * self._log_radius_slopes * self._swirl(state))[:, None] * self._openings.basis.T

    def derivative(self, at: Linearisation) -> list[JacobianPart]:
        if not at.about:
            return []
        openings = self._openings
        pressures = self._slopes_by_swirl(at.about) @ openings.bubbles
        slopes = np.einsum("eqic,ejq->eicj", openings.force_weights, pressures)
        unknowns = EdgeUnknowns(self._mesh, openings.boundary.order, self.edges)
        return [unknowns.slopes(VELOCITY, SWIRL, slopes)]

    def couplings(self, at: Linearisation) -> list[Coupling]:
        """The derivative of the forces by the swirl, through the pressures at the vertices."""
        if not at.about or not (by_edge := self._slopes_by_swirl(at.about)).any():
            return []
        edges = np.arange(len(self.edges))
        slopes = np.zeros((*self.nodes.shape, *self._log_radius_slopes.shape))
        slopes[edges, :, edges] = by_edge
        senses = self._at_vertices(slopes.reshape(-1, *self._log_radius_slopes.shape))
        return [self._openings.coupling(SWIRL, edges, np.moveaxis(senses, 0, -1))]


def _has_radial_equilibrium(patch: Patch) -> bool:
    """Whether a patch ends ducts, with a given pressure that is uniform across them."""
    condition = patch.condition
    if not isinstance(condition, Outflow) or condition.exact:
        return False
    is_uniform = graph_of(condition.pressure).depends <= {"t"}
    return is_uniform and all(ends_a_duct(patch, run) for run in stretches(patch))


def radial_equilibrium(boundary: Boundary) -> list[RadialEquilibrium]:
    """The term, if a swirl with inertia reaches the end of a duct."""
    if not boundary.flow.has_swirl or boundary.flow.convection == "none":
        return []
    patches = list(filter(_has_radial_equilibrium, boundary.patches))
    return [RadialEquilibrium(Openings(boundary, patches))] if patches else []
