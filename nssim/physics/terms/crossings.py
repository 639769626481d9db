"""A scalar's term where the velocity crosses a boundary on which the scalar has no value.

Either the boundary is a wall, and nothing should pass, or fluid enters and must bring something.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from nssim.physics.blocks import JacobianPart, Slopes
from nssim.physics.boundaries.boundary import Boundary, Patch
from nssim.physics.conditions import Periodic
from nssim.physics.problem import Problem
from nssim.physics.state import VELOCITY, State
from nssim.physics.terms.base import EdgeTerm, Linearisation
from nssim.physics.terms.transport import Transport
from nssim.support.arrays import Floats, Ints
from nssim.support.numerics.interval import lagrange, lobatto

_RESOLVED = 0.5
"""Diffusion holds back an inflow up to this share of a cell's penalty, a Peclet number of 2k."""

_IMPERMEABLE = 1e-6
"""A boundary is a wall if no edge lets this share of the speed along it through."""

_ROUND_OFF = 1e-13
"""Below this share, a velocity crosses by round-off alone."""


class _EdgeFlux(NamedTuple):
    """A diffusive flux into the fluid, which is linear in the scalar.

    Attributes:
        matrices: (edges, k + 1, k + 2) from the values along an edge, and then the mean of its
            cell, to the flux against each node's basis function. A constant gives zero.
        slopes: from those values less the mean, to the (edges, k + 1, k + 1, 2) derivative of that
            flux by the velocity.
    """

    matrices: Floats
    slopes: Callable[[Floats], Floats]


class Crossing(EdgeTerm):
    """Corrects a scalar's flux on those edges of a patch where it has no value.

    A wall that slides or slips is crossed back and forth, since its edges are not quite its curve.
    What that carries out of an edge is given back to it.

    Fluid that really enters would bring whatever its cell's polynomial extrapolates to, which grows
    without bound. It brings the cell's mean instead. That term only makes up what diffusion and
    transfer lack, so it vanishes on a mesh that resolves the scalar.
    """

    def __init__(self, patch: Patch, edges: Ints, transport: Transport) -> None:
        mesh, space = patch.mesh, transport.space
        self._rows = np.searchsorted(patch.edges, edges)
        super().__init__(mesh, edges, patch.nodes[self._rows])
        self.field = transport.field
        self._transport = transport
        self._patch = patch
        self._normals = patch.flux_weights
        fractions, weights = space.flow.sides.rule(curved=True)
        self._basis = lagrange(space.order, fractions)
        self._exact_normals = weights[:, None] * patch.flow.axis.normals_on(mesh, edges, fractions)
        self._conductances = _RESOLVED * space.penalties[mesh.cells_at(edges)]
        self._latest: tuple[object, object, _EdgeFlux | None] = None, None, None
        self._transfers = [
            (exchanger.transfer, *np.intersect1d(edges, exchanger.edges, return_indices=True)[1:])
            for exchanger in transport.boundary.exchangers
            if not exchanger.condition.transfer.zero
        ]

    @cached_property
    def _mean_profile(self) -> Floats:
        """(edges, k + 1) the values that a cell mean of 1 brings in: a rigid rotation, if swirl."""
        flow, space = self._patch.flow, self._transport.space
        if not (self.field in flow.velocities and self._patch.condition.is_open):
            return np.ones(self.nodes.shape)
        rule, radial = space.flow.rule, flow.axis.radial
        means = space.project((rule.x, rule.y)[radial])[self.unknowns.cells, :1]
        return self._mesh.points_on(self.edges, lobatto(space.order)[0])[..., radial] / means

    def _above_mean(self, field: Floats) -> Floats:
        """(edges, k + 1) the values along the edges, less the means of their cells."""
        means = self._transport.space.cell_coefficients(field)[self.unknowns.cells, :1]
        return field[self.nodes] - self._mean_profile * means

    def loads(self, problem: Problem, state: State) -> Floats | None:
        if not (inflow := self._latest_inflow(problem, state)):
            return None
        return np.vecdot(inflow.matrices[..., :-1], self._above_mean(state[self.field])[:, None])

    def derivative(self, at: Linearisation) -> list[JacobianPart]:
        if not (inflow := self._inflow(at.problem, at.about)):
            return []
        name, unknowns = self.field, self.unknowns
        columns = np.hstack([unknowns.scalar, unknowns.mean])
        parts: list[JacobianPart] = [
            Slopes(unknowns.cells, name, unknowns.scalar, name, columns, inflow.matrices)
        ]
        if at.newton and VELOCITY in at.fields:
            slopes = inflow.slopes(self._above_mean(at.about[name]))
            parts.append(unknowns.slopes(name, VELOCITY, slopes))
        return parts

    def _latest_inflow(self, problem: Problem, state: State) -> _EdgeFlux | None:
        """`_inflow`, cached for a passive scalar, whose iterations all share their velocity."""
        if not self._transport.is_passive or self._transport.conducting:
            return self._inflow(problem, state)
        when = problem.time, problem.thickening, problem.is_projection
        if self._latest[0] is not state[VELOCITY] or self._latest[1] != when:
            self._latest = state[VELOCITY], when, self._inflow(problem, state)
        return self._latest[2]

    def _inflow(self, problem: Problem, state: State) -> _EdgeFlux | None:
        if (velocity := self._transport.carrying(problem, state)) is None:
            return None
        patch = self._patch
        velocity = velocity[patch.nodes]
        fluxes = np.vecdot(velocity, self._normals)
        if not patch.condition.is_open:
            sliding = np.abs(velocity).max() * patch.weights.sum(axis=1)
            slips = patch.condition.prescribes == "normal"
            if slips or (np.abs(fluxes.sum(axis=1)) <= _IMPERMEABLE * sliding).all():
                return self._leak_correction(velocity[self._rows], sliding.max())
        return self._inflow_penalty(problem, state, fluxes[self._rows])

    @cached_property
    def _leak_matrices(self) -> Floats:
        """(edges, k + 1, k + 1, 2) from a wall's velocity to what leaks at each node."""
        carried = np.einsum("qj,qa,eqi->ejai", self._basis, self._basis, self._exact_normals)
        carrying = self._transport.materials[self.unknowns.cells, 2, None, None, None]
        if self._patch.condition.prescribes == "normal":
            # The fluxes at the nodes cancel between neighbouring edges.
            at_nodes = np.eye(carried.shape[1])[..., None] * self._normals[self._rows, None]
            return carrying * (carried - at_nodes)
        shares = lobatto(self._patch.order)[1]
        return carrying * (carried - shares[:, None, None] * carried.sum(axis=1, keepdims=True))

    def _leak_correction(self, velocity: Floats, sliding: float) -> _EdgeFlux | None:
        """The flux that gives back what leaks through a wall; None if only round-off does."""
        shares = lobatto(self._patch.order)[1]
        leaks = np.einsum("ejai,eai->ej", self._leak_matrices, velocity)
        if np.abs(leaks).max() <= _ROUND_OFF * sliding:
            return None
        matrices = shares[:, None] * np.pad(leaks, ((0, 0), (0, 1)))[:, None]
        return _EdgeFlux(
            matrices, partial(np.einsum, "r,ejai,ej->erai", shares, self._leak_matrices)
        )

    def _inflow_penalty(self, problem: Problem, state: State, fluxes: Floats) -> _EdgeFlux | None:
        """The flux that draws entering fluid towards its cell's mean; None if none enters."""
        if not fluxes.min() < 0:
            return None
        diffusivity, carrying = self._transport.on_edges(self.edges, problem, state)
        conductance = diffusivity.min(axis=1) * self._conductances
        for transfer, here, there in self._transfers:
            conductance[here] += transfer(problem.time)[there].max(axis=1)
        weights = np.maximum(
            -carrying * fluxes - conductance[:, None] * self._patch.weights[self._rows], 0.0
        )
        count = weights.shape[1]
        away = np.broadcast_to(-np.eye(count), (*weights.shape, count))
        towards_mean = np.concatenate([away, self._mean_profile[..., None]], axis=-1)
        normals = ((weights > 0) * carrying)[..., None] * self._normals[self._rows]
        slopes = partial(np.einsum, "ra,eai,ea->erai", np.eye(count), normals)
        return _EdgeFlux(weights[..., None] * towards_mean, slopes)


def crossings(boundary: Boundary, transport: Transport) -> list[Crossing]:
    """A term for every patch that is neither periodic nor a wall at rest."""
    terms = []
    scalar_boundary = transport.boundary
    with_values = np.concatenate(
        [scalar_boundary.given_edges, *(edges for edges, _ in scalar_boundary.open_values)]
    )
    for patch in boundary.patches:
        condition = patch.condition
        moves = condition.prescribes == "normal" or not all(
            function.zero for function in condition.data()
        )
        edges = np.setdiff1d(patch.edges, with_values)
        edges = np.setdiff1d(edges, boundary.axis_edges)
        if len(edges) and (condition.is_open or moves) and not isinstance(condition, Periodic):
            terms.append(Crossing(patch, edges, transport))
    return terms
