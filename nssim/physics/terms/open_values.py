"""A scalar's value on an open boundary, which holds where fluid enters and not where it leaves."""

from typing import NamedTuple

import numpy as np

from nssim.physics.blocks import JacobianPart, Slopes
from nssim.physics.boundaries.boundary import Boundary, Patch
from nssim.physics.problem import Problem
from nssim.physics.state import VELOCITY, State
from nssim.physics.terms.base import Coupling, EdgeTerm, Linearisation, SparseVectors
from nssim.physics.terms.transport import Transport
from nssim.support.arrays import Floats, Ints
from nssim.support.functions import Function
from nssim.support.numerics.interval import lobatto
from nssim.vem.polynomials import derivative_matrices, monomials

_GRAZING = 1e-3
"""Fluid does not leave an edge at less than this Peclet number, so that round-off frees nothing."""

_LEAST_PECLET = 1e-6
"""Below this Peclet number of its outflow, a whole boundary holds its value to round-off."""


class _Enforcement(NamedTuple):
    """The share, from 0 to 1, to which each edge enforces the value, and its derivatives.

    Attributes:
        by_speed: (edges, k + 1) by the outward speed at each of the edge's nodes.
        by_peclet: (edges,) by the Peclet number of the whole outflow.
    """

    share: Floats
    by_speed: Floats
    by_peclet: Floats


class OpenValue(EdgeTerm):
    """Imposes a scalar's value weakly, on the part of an open boundary where fluid enters.

    The diffusive flux into the fluid is `share diffusivity (dT/dn + penalty (value - T))`, and the
    entering fluid adds `-min(u.n, 0) (value - T)`.

    With a share of 1 that is Nitsche's method, and with 0 the fluid leaves freely. An edge's share
    is the part of `(u.n)^2` that enters. Where the outflow is so slow that diffusion reaches across
    the domain against it, at a Peclet number below 1, the share returns towards 1.

    Velocities are (nodes, 2), or None for fluid that carries nothing.
    """

    def __init__(self, patch: Patch, edges: Ints, value: Function, transport: Transport) -> None:
        mesh, space = patch.mesh, transport.space
        rows = np.searchsorted(patch.edges, edges)
        fractions = lobatto(space.order)[0]
        super().__init__(mesh, edges, patch.nodes[rows])
        self.field = transport.field
        self._transport = transport
        self._space = space
        carrying = transport.materials[mesh.cells_at(edges), 2, None, None]
        self._normals = carrying * patch.normals[rows]
        """The unit normals, times `Material.carrying`."""
        self._weights = patch.weights[rows]
        self._value = value.at(*patch.places(fractions, rows))
        self._cells = cells = mesh.cells_at(edges)
        self._penalties = space.order * space.penalties[cells]

        frames = space.flow.cells.frames[cells]
        offsets = mesh.points_on(edges, fractions) - mesh.centroids[cells, None]
        xi, eta = np.ascontiguousarray(np.einsum("eij,eaj->iea", frames, offsets).reshape(2, -1))
        lower = monomials(xi, eta, space.order - 1).T.reshape(*self.nodes.shape, -1)
        directions = np.einsum("eij,eaj->eai", frames, patch.normals[rows])
        derivatives = derivative_matrices(np.eye(2), space.order)
        slopes = np.einsum("eai,imn,ean->eam", directions, derivatives, lower)
        self._gradients = slopes @ space.flow.cells.orthonormal[cells].mT
        """(edges, k + 1, N(k)) from a cell's `inner` to dT/dn at the nodes."""

    def _speeds(self, velocity: Floats | None) -> Floats:
        """(edges, k + 1) the outward speeds."""
        if velocity is None:
            return np.zeros_like(self._weights)
        return np.vecdot(velocity[self.nodes], self._normals)

    def _enforcement(self, diffusivity: Floats, speeds: Floats) -> _Enforcement:
        extent = self._space.mesh.extent
        leaving = np.maximum(speeds, 0) * (extent / diffusivity)
        entering = np.minimum(speeds, 0) * (extent / diffusivity)
        peclet = min(np.average(leaving, weights=self._weights), 1.0)
        if not peclet > _LEAST_PECLET:
            return _Enforcement(np.ones(len(speeds)), np.zeros_like(speeds), np.zeros(len(speeds)))
        shares = self._weights / self._weights.sum(axis=1, keepdims=True)
        outward = np.vecdot(shares, leaving**2)
        inward = np.vecdot(shares, entering**2) + _GRAZING**2
        # What is left of the enforcement is then a transfer that does not depend on the mesh.
        reach = (1 - peclet) / (extent * self._penalties)
        enforced = peclet**2 * inward + (1 - peclet) * reach * outward
        total = enforced + peclet**2 * outward
        factors = 2 * peclet / total / total
        slopes = outward[:, None] * entering - inward[:, None] * leaving
        by_speed = peclet**3 * extent / diffusivity * factors[:, None] * shares * slopes
        return _Enforcement(enforced / total, by_speed, -factors * reach * outward**2)

    def _nitsche_fluxes(self, time: float, diffusivity: Floats, field: Floats) -> Floats:
        """(edges, k + 1) the flux into the fluid if the value is enforced in full."""
        gradients = np.vecdot(
            self._gradients, self._space.cell_coefficients(field)[self._cells, None]
        )
        mismatch = self._value(time) - field[self.nodes]
        return diffusivity * self._weights * (gradients + self._penalties[:, None] * mismatch)

    def _diffusivity_and_velocity(
        self, problem: Problem, state: State
    ) -> tuple[Floats, Floats | None]:
        """The (edges, k + 1) diffusivity, and the velocity."""
        diffusivity = self._transport.on_edges(self.edges, problem, state)[0]
        return diffusivity, self._transport.carrying(problem, state)

    def loads(self, problem: Problem, state: State) -> Floats:
        time, field = problem.time, state[self.field]
        diffusivity, velocity = self._diffusivity_and_velocity(problem, state)
        speeds = self._speeds(velocity)
        enforced = self._enforcement(diffusivity, speeds).share[:, None]
        advected = -np.minimum(speeds, 0) * self._weights * (self._value(time) - field[self.nodes])
        return enforced * self._nitsche_fluxes(time, diffusivity, field) + advected

    def conductances(self, problem: Problem, state: State) -> Floats:
        return -self._slopes(self._diffusivity_and_velocity(problem, state)[0], None)[0]

    def derivative(self, at: Linearisation) -> list[JacobianPart]:
        name, unknowns = self.field, self.unknowns
        diffusivity, velocity = self._diffusivity_and_velocity(at.problem, at.about)
        by_value, by_inner = self._slopes(diffusivity, velocity)
        inner = unknowns.mean + np.arange(self._space.modes)
        parts: list[JacobianPart] = [
            unknowns.nodal_slopes(name, name, by_value),
            Slopes(unknowns.cells, name, unknowns.scalar, name, inner, by_inner),
        ]
        if at.newton and VELOCITY in at.fields and velocity is not None:
            slopes = self._velocity_slopes(at.problem.time, diffusivity, velocity, at.about[name])
            parts.append(unknowns.slopes(name, VELOCITY, slopes))
        return parts

    def _slopes(self, diffusivity: Floats, velocity: Floats | None) -> tuple[Floats, Floats]:
        """The derivatives of `loads`: (edges, k + 1) by each nodal value, and
        (edges, k + 1, N(k)) by the cell's `inner` modes.
        """
        speeds = self._speeds(velocity)
        enforced = (
            diffusivity * self._enforcement(diffusivity, speeds).share[:, None] * self._weights
        )
        by_value = np.minimum(speeds, 0) * self._weights - enforced * self._penalties[:, None]
        return by_value, enforced[..., None] * self._gradients

    def _velocity_slopes(
        self, time: float, diffusivity: Floats, velocity: Floats, field: Floats
    ) -> Floats:
        """(edges, k + 1, k + 1, 2) the derivative of `loads` by the velocity on the same edge."""
        speeds = self._speeds(velocity)
        by_speed = self._enforcement(diffusivity, speeds).by_speed
        slopes = self._nitsche_fluxes(time, diffusivity, field)[..., None] * by_speed[:, None]
        advected = (speeds < 0) * self._weights * (self._value(time) - field[self.nodes])
        slopes -= advected[..., None] * np.eye(speeds.shape[1])
        return slopes[..., None] * self._normals[:, None]

    def couplings(self, at: Linearisation) -> list[Coupling]:
        """The derivative by the velocity through the Peclet number, while that is below 1."""
        diffusivity, velocity = self._diffusivity_and_velocity(at.problem, at.about)
        if velocity is None or not (at.newton and VELOCITY in at.fields):
            return []
        name, time, field = self.field, at.problem.time, at.about[self.field]
        speeds = self._speeds(velocity)
        by_peclet = self._enforcement(diffusivity, speeds).by_peclet
        if not by_peclet.any():
            return []
        effects = by_peclet[:, None] * self._nitsche_fluxes(time, diffusivity, field)
        shares = (speeds > 0) * self._weights / self._weights.sum()
        senses = (self._space.mesh.extent / diffusivity * shares)[..., None] * self._normals
        entries = 2 * self.nodes[..., None] + np.arange(2)
        return [
            Coupling(
                SparseVectors(name, self.nodes.ravel(), effects.reshape(1, -1)),
                SparseVectors(VELOCITY, entries.ravel(), senses.reshape(1, -1)),
            )
        ]


def open_values(boundary: Boundary, transport: Transport) -> list[OpenValue]:
    return [
        OpenValue(patch, shared, value, transport)
        for edges, value in transport.boundary.open_values
        for patch in boundary.patches
        if len(shared := np.intersect1d(edges, patch.edges))
    ]
