"""The force of the fluid on each node of each boundary edge, from the momentum residual."""

import numpy as np

from nssim.physics.conditions.slip import transposed_stress
from nssim.physics.equations import Equations
from nssim.physics.observation import Observation
from nssim.physics.state import VELOCITY
from nssim.support.arrays import Floats, Ints
from nssim.support.numerics.interval import lobatto
from nssim.vem.at_points import at_points
from nssim.vem.polynomials import derivative_matrices, monomials
from nssim.vem.quadrature import edge_rule

_ENDS = [0, -1]
_COMPLEX = np.array([1, 1j])
_FREE_WEIGHT = 1e-8
"""An edge's weight in a direction in which it is free, so that shares are always defined."""


class WallLoads:
    """The forces and stresses on some boundary edges, from the reactions at their nodes.

    The residual at a node is the integral of `p n - nu du/dn` against its basis function.

    A vertex feels two edges. In the directions in which an edge leaves the fluid free, it gets what
    its condition applies there. In the others it gets what its own cell's polynomials give, and a
    share by length of what is still missing. So a slip plane takes none of a plate's drag.

    Args:
        totals_only: the edges form closed loops, and only the sums over whole loops are wanted. A
            vertex's load is then simply halved.

    Attributes:
        points: (edges, k + 1, 2) the nodes.
    """

    def __init__(self, equations: Equations, edges: Ints, *, totals_only: bool = False) -> None:
        self._totals_only = totals_only
        self._equations = equations
        self._space = space = equations.space
        mesh = space.mesh
        boundary = equations.boundary
        originals = boundary.originals
        ends = originals[mesh.edges[mesh.boundary_edges]]
        meeting = np.isin(ends, originals[mesh.edges[edges]]).any(axis=1)
        self._edges = around = mesh.boundary_edges[meeting]
        self._wanted = np.searchsorted(around, edges)
        self._nodes = space.edge_nodes[around]
        self._cells = mesh.cells_at(around)

        fractions, weights = lobatto(space.order)
        self._all_points = mesh.points_on(around, fractions)
        self.points = self._all_points[self._wanted]
        self._normals = space.axis.flux_weights(mesh, around, space.order)
        self._plane_normals = weights[:, None] * mesh.normals_on(around, fractions)
        self._lengths = np.linalg.norm(self._plane_normals, axis=2)
        self._stress = transposed_stress(space.order).reshape(2 * len(weights), -1).T

        self._vertices = np.unique(self._nodes[:, _ENDS])
        self._slot_of_vertex = np.unique(originals[self._vertices], return_inverse=True)[1]
        self._slots = self._slot_of_vertex[np.searchsorted(self._vertices, self._nodes[:, _ENDS])]
        self._joined = np.isin(around, boundary.twins)
        if not totals_only:
            self._prepare_estimates()
            self._prepare_shares()

    def _prepare_estimates(self) -> None:
        """Matrices from a cell's polynomials to p n and du/dn at the ends of its edge."""
        space = self._space
        frames = space.cells.frames[self._cells]
        offsets = self._all_points[:, _ENDS] - space.mesh.centroids[self._cells, None]
        local = np.einsum("eij,eaj->iea", frames, offsets).reshape(2, -1)
        xi, eta = np.ascontiguousarray(local)
        table = monomials(xi, eta, space.order - 1)
        self._values = table.T.reshape(len(frames), 2, -1)
        along_local_axes = derivative_matrices(np.eye(2), space.order)
        directions = np.einsum("eij,eaj->eai", frames, self._normals[:, _ENDS])
        self._slopes = np.einsum("eai,imn,ean->eam", directions, along_local_axes, self._values)

    def _prepare_shares(self) -> None:
        """`_constrained` projects onto the directions in which an edge holds the fluid."""
        boundary = self._equations.boundary
        units = self._plane_normals[:, _ENDS] / self._lengths[:, _ENDS, None]
        self._constrained = np.zeros((*units.shape, 2))
        for patch in boundary.patches:
            in_patch = np.isin(self._edges, patch.edges)
            if patch.condition.prescribes == "velocity":
                self._constrained[in_patch] = np.eye(2)
            elif patch.condition.prescribes == "normal":
                self._constrained[in_patch] = units[in_patch, ..., None] * units[in_patch, :, None]
        bearing = (self._constrained + _FREE_WEIGHT * np.eye(2)) * self._lengths[
            :, _ENDS, None, None
        ]
        total = np.zeros((self._slots.max() + 1, 2, 2))
        np.add.at(total, self._slots, bearing)
        self._shares = bearing @ np.linalg.inv(total)[self._slots]

    def _applied(self, observation: Observation) -> Floats:
        """(edges, 2, 2) the forces that the conditions apply to the fluid at the edges' ends."""
        hydrostatics = self._equations.hydrostatics
        loaded = [patch.edges for patch in hydrostatics.loaded_patches]
        forces = list(zip(loaded, hydrostatics(observation.time).tractions, strict=True))
        forces += observation.external_loads(VELOCITY)
        applied = np.zeros((len(self._edges), 2, 2))
        for edges, values in forces:
            places = np.minimum(np.searchsorted(self._edges, edges), len(self._edges) - 1)
            here = self._edges[places] == edges
            applied[places[here]] += values[here][:, _ENDS]
        return applied

    def _at_ends(self, observation: Observation, reactions: Floats) -> Floats:
        """(edges, 2, 2) each edge's part of the reactions at its two vertices."""
        coefficients = self._space.pressure_polynomials(observation.reduced_pressure, self._cells)
        estimate = (self._values @ coefficients[..., None]) * self._normals[:, _ENDS]
        viscosity = self._equations.fused.form(observation.problem).viscosity
        estimate -= viscosity * self._slopes @ observation.polynomials.velocity[self._cells]
        if (stresses := observation.law_fluxes(VELOCITY, self._edges)) is not None:
            estimate -= np.vecdot(stresses, self._normals[:, :, None])[:, _ENDS]
        applied = self._applied(observation)
        loads = np.vecdot(self._constrained, (estimate + applied)[:, :, None]) - applied
        missing = np.zeros((self._slots.max() + 1, 2))
        np.add.at(missing, self._slot_of_vertex, reactions[self._vertices])
        np.subtract.at(missing, self._slots, loads)
        loads += np.vecdot(self._shares, missing[self._slots][:, :, None])
        return np.where(self._joined[:, None, None], estimate, loads)

    def _loads_and_transposed(self, observation: Observation) -> tuple[Floats, Floats]:
        """The loads, and grad(u)^T n integrated alike, which a varying viscosity has in them."""
        space = self._space
        reactions = space.nodal(observation.reactions)
        loads = reactions[self._nodes]
        if self._totals_only:
            loads[:, :: space.order] /= 2
        else:
            loads[:, _ENDS] = self._at_ends(observation, reactions)
        head = self._equations.hydrostatics(observation.time).head
        loads += head.at(self._all_points)[..., None] * self._normals
        velocity = space.nodal(observation.velocity)[self._nodes].reshape(len(loads), -1)
        transposed = (velocity @ self._stress).reshape(loads.shape)
        if axis := space.axis:  # The divergence in the section is then -u_r / r.
            outward = space.nodal(observation.velocity)[self._nodes, axis.radial, None]
            transposed *= axis.girths(self._all_points)[..., None]
            transposed -= 2 * np.pi * outward * self._plane_normals
        if self._equations.flow.viscosities:
            return loads[self._wanted], transposed[self._wanted]
        loads -= observation.problem.form.viscosity * transposed
        return loads[self._wanted], transposed[self._wanted]

    def __call__(self, observation: Observation) -> Floats:
        """(edges, k + 1, 2) forces, whose sum over any edges is the force on them."""
        loads = self._loads_and_transposed(observation)[0]
        if axis := self._space.axis:  # Across it they cancel round each ring.
            loads[..., axis.radial] = 0.0
        return loads

    def stresses(self, observation: Observation) -> tuple[Floats, Floats]:
        """The pressure and the shear stress along the edges, each (edges, k + 1)."""
        loads, transposed = self._loads_and_transposed(observation)
        edges = self._edges[self._wanted]
        viscosity = self._equations.wall_viscosity(edges, observation.problem, observation.state)[
            ..., None
        ]
        pressure = self._per_area(loads + 2 * viscosity * transposed).real
        if len(rows := np.flatnonzero(np.isin(edges, self._equations.boundary.axis_edges))):
            pressure[rows] = self._pressure_of_cells(observation, edges[rows])
        return pressure, self._per_area(loads).imag

    def _pressure_of_cells(self, observation: Observation, edges: Ints) -> Floats:
        space = self._space
        rule = edge_rule(space.mesh, space.cells.frames, edges, *lobatto(space.order))
        polynomials = space.pressure_polynomials(observation.pressure, space.mesh.cells_at(edges))
        return at_points(rule, polynomials[:, None].copy()).reshape(len(edges), -1)

    def shear(self, observation: Observation) -> Floats:
        return self._per_area(self._loads_and_transposed(observation)[0]).imag

    def _per_area(self, loads: Floats) -> Floats:
        """Loads as complex stresses: the normal part is real, and the tangential imaginary."""
        normals = self._normals[self._wanted] @ _COMPLEX
        return self._space.axis.per_area(loads @ _COMPLEX, normals, self.points)
