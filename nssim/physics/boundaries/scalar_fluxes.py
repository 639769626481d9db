"""The flux of a scalar through each boundary edge, from the residual of its equation."""

import numpy as np

from nssim.physics.equations import Equations
from nssim.physics.observation import Observation
from nssim.support.arrays import Floats
from nssim.support.numerics.interval import lagrange, lobatto

_ENDS = [0, -1]


class ScalarFluxes:
    """A scalar's outward fluxes on `mesh.boundary_edges`, which balance its source and storage.

    Where the value is given, the residual at a node is the diffusive flux against its basis
    function. At a vertex each such edge gets what its own cell sends there, and a share by length
    of what is still missing. Periodic sides and the faces of solids are treated alike.
    """

    def __init__(self, equations: Equations, name: str) -> None:
        self._name = name
        transport = equations.scalars[name]
        space = equations.space
        mesh = space.mesh
        self._edges = edges = mesh.boundary_edges
        self._nodes = space.edge_nodes[edges]
        self._sides = transport.forms.side_indices(edges)
        fractions, weights = lobatto(space.order)
        self._axis = axis = space.axis
        self._points = mesh.points_on(edges, fractions)
        normals = mesh.normals_on(edges, fractions)
        self._lengths = weights * np.linalg.norm(normals, axis=2)
        self._units = normals / np.linalg.norm(normals, axis=2, keepdims=True)
        self._areas = self._lengths * axis.girths(self._points)
        fractions, weights = transport.space.flow.sides.rule(curved=True)
        self._basis = lagrange(space.order, fractions)
        self._weighted_normals = weights[:, None] * axis.normals_on(mesh, edges, fractions)

        boundary = transport.boundary
        self._carrying = transport.materials[mesh.cells_at(edges), 2:]
        self._capacity = transport.scalar.capacity
        self._twins = np.searchsorted(edges, boundary.twins)
        given = np.isin(edges, boundary.given_edges) & ~axis.contains_edges(mesh, edges)
        self._is_constrained = given | np.isin(edges, boundary.twins)
        self._vertices, slots = np.unique(self._nodes[:, _ENDS], return_inverse=True)
        self._slots = slots.reshape(-1, 2)
        self._originals = np.unique(boundary.originals[self._vertices], return_inverse=True)[1]
        self._shares = self._shares_among(self._is_constrained, self._slots)
        self._given_shares = self._shares_among(given, self._originals[self._slots])

    def _shares_among(self, takes_part: Floats, slots: Floats) -> Floats:
        """(edges, 2) each edge's share by length of its vertices, among those that take part."""
        lengths = np.where(takes_part[:, None], self._lengths[:, _ENDS], 0.0)
        totals = np.bincount(slots.ravel(), lengths.ravel())[slots]
        return lengths / np.where(totals > 0, totals, 1.0)

    def diffusive(self, observation: Observation) -> Floats:
        """(edges, k + 1) the flux against each node's basis function."""
        total = observation.inner_terms(self._name)
        fluxes = -observation.action(self._name).by_side.ravel()[self._sides]
        if (law_fluxes := observation.law_fluxes(self._name, self._edges)) is not None:
            fluxes -= self._areas * np.vecdot(law_fluxes[:, :, 0], self._units)
        fluxes[:, 1:-1] = total[self._nodes[:, 1:-1]]
        fluxes[~self._is_constrained] = 0.0
        for edges, inflows in observation.external_loads(self._name):
            fluxes[np.searchsorted(self._edges, edges)] -= inflows
        fluxes[:, _ENDS] += self._shares * self._vertex_remainders(fluxes, total)[self._slots]
        if len(self._twins):  # What leaves through one side enters through the other.
            here, there = self._twins.T
            fluxes[here] = (fluxes[here] - fluxes[there, ::-1]) / 2
            fluxes[there, ::-1] = -fluxes[here]
            missing = np.bincount(self._originals, self._vertex_remainders(fluxes, total))
            fluxes[:, _ENDS] += self._given_shares * missing[self._originals[self._slots]]
        return fluxes

    def _vertex_remainders(self, fluxes: Floats, total: Floats) -> Floats:
        return total[self._vertices] - np.bincount(self._slots.ravel(), fluxes[:, _ENDS].ravel())

    def totals(self, observation: Observation) -> Floats:
        """(edges,) the whole flux, advective plus diffusive."""
        velocity = (
            self._basis @ observation.equations.space.nodal(observation.velocity)[self._nodes]
        )
        values = observation.state[self._name][self._nodes] @ self._basis.T
        carried = np.einsum(
            "eq,eqi,eqi->e", self._carrying * values, velocity, self._weighted_normals
        )
        return self._capacity * (carried + self.diffusive(observation).sum(axis=1))

    def local(self, observation: Observation) -> Floats:
        """(edges, k + 1) the whole flux per unit of area, at the nodes."""
        velocity = observation.equations.space.nodal(observation.velocity)[self._nodes]
        across = np.vecdot(velocity, self._units)
        carried = self._carrying * across * observation.state[self._name][self._nodes]
        diffusive = self._axis.per_area(self.diffusive(observation), self._areas, self._points)
        return self._capacity * (diffusive + carried)

    def moments(self, observation: Observation) -> Floats:
        """(edges,) the diffusive flux times the radius. That of a swirl is the fluid's torque."""
        return np.vecdot(self.diffusive(observation), self._points[..., self._axis.radial])
