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

_STILL = 1e-6
"""Below this Peclet number of its outflow, a whole boundary holds its value to round-off."""


class _Hold(NamedTuple):
    """How far each edge holds the value, from 0 to 1.

    Attributes:
        by_speed: (edges, k + 1) its derivative by the outward speed at each of the edge's nodes.
        by_peclet: (edges,) that by the Peclet number of the whole outflow.
    """

    share: Floats
    by_speed: Floats
    by_peclet: Floats


class OpenValue(EdgeTerm):
    """The diffusive flux into the fluid is `hold diffusivity (dT/dn + penalty (value - T))`, and
    the entering fluid adds `-min(u.n, 0) (value - T)`.

    With a hold of 1 that is Nitsche's way to impose the value, and with 0 the fluid leaves freely.
    An edge's hold is the share of `(u.n)^2` that enters. Where the outflow is so slow that
    diffusion reaches across the domain against it, at a Peclet number below 1, the hold returns.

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
        """Times the factor on what is carried."""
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
        """(edges, k + 1) outward."""
        if velocity is None:
            return np.zeros_like(self._weights)
        return np.vecdot(velocity[self.nodes], self._normals)

    def _hold(self, diffusivity: Floats, speeds: Floats) -> _Hold:
        extent = self._space.mesh.extent
        leaving = np.maximum(speeds, 0) * (extent / diffusivity)
        entering = np.minimum(speeds, 0) * (extent / diffusivity)
        peclet = min(np.average(leaving, weights=self._weights), 1.0)
        if not peclet > _STILL:
            return _Hold(np.ones(len(speeds)), np.zeros_like(speeds), np.zeros(len(speeds)))
        shares = self._weights / self._weights.sum(axis=1, keepdims=True)
        outward = np.vecdot(shares, leaving**2)
        inward = np.vecdot(shares, entering**2) + _GRAZING**2
        # What is left of the hold is then a transfer that does not depend on the mesh.
        reach = (1 - peclet) / (extent * self._penalties)
        holding = peclet**2 * inward + (1 - peclet) * reach * outward
        whole = holding + peclet**2 * outward
        factors = 2 * peclet / whole / whole
        slopes = outward[:, None] * entering - inward[:, None] * leaving
        by_speed = peclet**3 * extent / diffusivity * factors[:, None] * shares * slopes
        return _Hold(holding / whole, by_speed, -factors * reach * outward**2)

    def _held_inflows(self, time: float, diffusivity: Floats, field: Floats) -> Floats:
        """(edges, k + 1) Nitsche's flux."""
        gradients = np.vecdot(self._gradients, self._space.inner(field)[self._cells, None])
        lacks = self._value(time) - field[self.nodes]
        return diffusivity * self._weights * (gradients + self._penalties[:, None] * lacks)

    def _setting(self, problem: Problem, state: State) -> tuple[Floats, Floats | None]:
        """The (edges, k + 1) diffusivity, and the velocity."""
        diffusivity = self._transport.on_edges(self.edges, problem, state)[0]
        return diffusivity, self._transport.carrying(problem, state)

    def loads(self, problem: Problem, state: State) -> Floats:
        time, field = problem.time, state[self.field]
        diffusivity, velocity = self._setting(problem, state)
        speeds = self._speeds(velocity)
        held = self._hold(diffusivity, speeds).share[:, None]
        brought = -np.minimum(speeds, 0) * self._weights * (self._value(time) - field[self.nodes])
        return held * self._held_inflows(time, diffusivity, field) + brought

    def conductances(self, problem: Problem, state: State) -> Floats:
        return -self._slopes(self._setting(problem, state)[0], None)[0]

    def derivative(self, at: Linearisation) -> list[JacobianPart]:
        name, unknowns = self.field, self.unknowns
        diffusivity, velocity = self._setting(at.problem, at.about)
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
        """Of `loads`: (edges, k + 1) by each value, and (edges, k + 1, N(k)) by `inner`."""
        speeds = self._speeds(velocity)
        held = diffusivity * self._hold(diffusivity, speeds).share[:, None] * self._weights
        by_value = np.minimum(speeds, 0) * self._weights - held * self._penalties[:, None]
        return by_value, held[..., None] * self._gradients

    def _velocity_slopes(
        self, time: float, diffusivity: Floats, velocity: Floats, field: Floats
    ) -> Floats:
        """(edges, k + 1, k + 1, 2) of `loads`, by the velocity along the same edge."""
        speeds = self._speeds(velocity)
        by_speed = self._hold(diffusivity, speeds).by_speed
        slopes = self._held_inflows(time, diffusivity, field)[..., None] * by_speed[:, None]
        brought = (speeds < 0) * self._weights * (self._value(time) - field[self.nodes])
        slopes -= brought[..., None] * np.eye(speeds.shape[1])
        return slopes[..., None] * self._normals[:, None]

    def couplings(self, at: Linearisation) -> list[Coupling]:
        """The rest of that derivative, through the Peclet number while it is below 1."""
        diffusivity, velocity = self._setting(at.problem, at.about)
        if velocity is None or not (at.newton and VELOCITY in at.fields):
            return []
        name, time, field = self.field, at.problem.time, at.about[self.field]
        speeds = self._speeds(velocity)
        by_peclet = self._hold(diffusivity, speeds).by_peclet
        if not by_peclet.any():
            return []
        effects = by_peclet[:, None] * self._held_inflows(time, diffusivity, field)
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
