"""The flux of a scalar through each boundary edge, from the residual of its equation."""

import numpy as np

from nssim.physics.equations import Equations
from nssim.physics.observation import Observation
from nssim.support.arrays import Floats
from nssim.support.numerics.interval import lagrange, lobatto

_ENDS = [0, -1]


class ScalarFluxes:
    """Outward, on `mesh.boundary_edges`. They balance the source and the change of content.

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
        self._sides = transport.forms.sides_of(edges)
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
        given = np.isin(edges, boundary.given_edges) & ~axis.holds(mesh, edges)
        self._held = given | np.isin(edges, boundary.twins)
        self._vertices, slots = np.unique(self._nodes[:, _ENDS], return_inverse=True)
        self._slots = slots.reshape(-1, 2)
        self._originals = np.unique(boundary.originals[self._vertices], return_inverse=True)[1]
        self._shares = self._shares_among(self._held, self._slots)
        self._given_shares = self._shares_among(given, self._originals[self._slots])

    def _shares_among(self, bearing: Floats, slots: Floats) -> Floats:
        """(edges, 2) each bearing edge's share of its vertices."""
        lengths = np.where(bearing[:, None], self._lengths[:, _ENDS], 0.0)
        totals = np.bincount(slots.ravel(), lengths.ravel())[slots]
        return lengths / np.where(totals > 0, totals, 1.0)

    def diffusive(self, flow: Observation) -> Floats:
        """(edges, k + 1) the flux against each node's basis function."""
        total = flow.inner_terms(self._name)
        fluxes = -flow.action(self._name).by_side.ravel()[self._sides]
        if (further := flow.law_fluxes(self._name, self._edges)) is not None:
            fluxes -= self._areas * np.vecdot(further[:, :, 0], self._units)
        fluxes[:, 1:-1] = total[self._nodes[:, 1:-1]]
        fluxes[~self._held] = 0.0
        for edges, inflows in flow.external_loads(self._name):
            fluxes[np.searchsorted(self._edges, edges)] -= inflows
        fluxes[:, _ENDS] += self._shares * self._missing(fluxes, total)[self._slots]
        if len(self._twins):  # What leaves through one side enters through the other.
            here, there = self._twins.T
            fluxes[here] = (fluxes[here] - fluxes[there, ::-1]) / 2
            fluxes[there, ::-1] = -fluxes[here]
            missing = np.bincount(self._originals, self._missing(fluxes, total))
            fluxes[:, _ENDS] += self._given_shares * missing[self._originals[self._slots]]
        return fluxes

    def _missing(self, fluxes: Floats, total: Floats) -> Floats:
        return total[self._vertices] - np.bincount(self._slots.ravel(), fluxes[:, _ENDS].ravel())

    def totals(self, flow: Observation) -> Floats:
        """(edges,) carried plus diffusive."""
        velocity = self._basis @ flow.equations.space.nodal(flow.velocity)[self._nodes]
        values = flow.state[self._name][self._nodes] @ self._basis.T
        carried = np.einsum(
            "eq,eqi,eqi->e", self._carrying * values, velocity, self._weighted_normals
        )
        return self._capacity * (carried + self.diffusive(flow).sum(axis=1))

    def local(self, flow: Observation) -> Floats:
        """(edges, k + 1) the same per unit of area, at the nodes."""
        velocity = flow.equations.space.nodal(flow.velocity)[self._nodes]
        across = np.vecdot(velocity, self._units)
        carried = self._carrying * across * flow.state[self._name][self._nodes]
        diffusive = self._axis.per_area(self.diffusive(flow), self._areas, self._points)
        return self._capacity * (diffusive + carried)

    def moments(self, flow: Observation) -> Floats:
        """(edges,) the diffusive flux times the radius. That of a swirl is the fluid's torque."""
        return np.vecdot(self.diffusive(flow), self._points[..., self._axis.radial])
