"""A scalar's form `(rate, v)_h + diffusivity a_h(T, v) + c_h(u; T, v)`, and the force of buoyancy.

With p and q the polynomials of T and v in a cell, r = T - p and s = v - q on its sides, and
<., .> the integral over those:

    (T, v)_h = (p, q) + inertia <r, s>
    a_h(T, v) = (Pi^0_(k-1) grad T, Pi^0_(k-1) grad v) + penalty <r, s>
    c_h(u; T, v) = ((Pi^0 u . grad p, q) - (Pi^0 u . grad q, p)) / 2
                   + <u . n, T q - v p + T v> / 2 + <|u . n|, r s> / 2

Convection gives zero for a constant T, the flux of T for v = 1, and for v = T the flux of T^2 / 2
plus a damping. That damping upwinds p exactly.
"""

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nssim.support.arrays import Floats, Ints
from nssim.support.system.threads import in_parallel
from nssim.vem.data import add_moments
from nssim.vem.forms import EMPTY_VECTOR
from nssim.vem.kernels.lanes import LANES, allocate, to_lanes
from nssim.vem.kernels.scalar_matrices import (
    BlockPosition,
    add_force_matrices,
    scalar_matrices,
    velocity_derivatives,
)
from nssim.vem.kernels.scalars import AdvectingVelocity, apply_scalar_form, fill_advection
from nssim.vem.scalar_space import ScalarSpace

__all__ = ["NO_ADVECTION", "AdvectingVelocity", "BlockPosition", "ScalarAction", "ScalarForms"]

NO_ADVECTION = AdvectingVelocity(np.empty((0, LANES)), np.empty((0, 0, LANES)))
_WORK = 20.0
"""The operations for each unknown and monomial of a cell."""


class ScalarAction(NamedTuple):
    """A scalar's form applied to one field.

    Attributes:
        total: the form, tested with every basis function.
        by_side: what each side of each cell gives to its nodes; see `ScalarForms.side_indices`.
        hidden: (batches, LANES) the integral of r^2 over each cell's sides.
    """

    total: Floats
    by_side: Floats
    hidden: Floats


class ScalarForms:
    """Applies a scalar's form on one space, and computes its cell matrices."""

    def __init__(self, space: ScalarSpace) -> None:
        self._materials = to_lanes(np.ones((space.mesh.cells, 3)), space.flow.batches.members)
        self.space = space
        self._cells = cells = space.flow.batches
        self._scalars = scalars = space.batches
        self._local = allocate(len(scalars.dofs))
        filled = cells.filled.repeat(np.diff(scalars.dof_offsets))
        self._rows = np.where(np.arange(LANES) < filled[:, None], scalars.dofs, space.size).ravel()
        self._work = _WORK * space.modes * scalars.dofs.size / LANES

    def with_materials(self, materials: Floats) -> "ScalarForms":
        """A copy with (cells, 3) factors on diffusion, on the rate and on convection."""
        other = copy(self)
        relative = materials / np.column_stack([materials[:, [2, 2]], np.ones(len(materials))])
        other._materials = to_lanes(relative, self._cells.members)
        return other

    def _run(self, kernel: Callable[..., None], repeats: float, *arguments: object) -> None:
        count = len(self._cells.filled)
        in_parallel(kernel, count, repeats * self._work, self._cells, self._scalars, *arguments)

    def advecting_velocity(self, velocity: Floats, polynomials: Floats) -> AdvectingVelocity:
        """Prepare a velocity vector and its (cells, N(k), 2) polynomials for advection."""
        modes = self.space.modes
        fluxes = allocate(self._scalars.point_offsets[-1])
        advecting = AdvectingVelocity(
            fluxes, allocate(len(self._cells.filled), modes * (modes - 1) // 2)
        )
        self._run(fill_advection, 0.5, velocity, polynomials, advecting)
        return advecting

    def apply(
        self,
        field: Floats,
        diffusivity: float,
        advecting: AdvectingVelocity = NO_ADVECTION,
        rates: Floats = EMPTY_VECTOR,
    ) -> ScalarAction:
        """Apply the form. A diffusivity of zero turns off convection too, leaving only the mass."""
        by_side = np.empty((self._cells.offsets[-1], self.space.order + 1, LANES))
        hidden = np.empty((len(self._cells.filled), LANES))
        arguments = (
            field,
            rates,
            float(diffusivity),
            self._materials,
            advecting,
            by_side,
            hidden,
            self._local,
        )
        self._run(apply_scalar_form, 1.0, *arguments)
        total = np.bincount(self._rows, self._local.ravel(), self.space.size + 1)
        return ScalarAction(total[:-1], by_side, hidden)

    def times_mass(self, field: Floats) -> Floats:
        return self.apply(field, 0.0, rates=field).total

    def side_indices(self, edges: Ints) -> Ints:
        """(edges, k + 1) where boundary edges lie in the flattened `ScalarAction.by_side`."""
        flow, mesh = self.space.flow, self.space.mesh
        corners = mesh.edge_corner[edges]
        cells = mesh.corner_cell[corners]
        rows = self._cells.offsets[flow.batch_of[cells]] + corners - mesh.offsets[cells]
        nodes = (flow.order + 1) * rows[:, None] + np.arange(flow.order + 1)
        return LANES * nodes + flow.lane_of[cells, None]

    def fill_matrices(
        self,
        out: Floats,
        place: BlockPosition,
        mass: float,
        diffusivity: float,
        advecting: AdvectingVelocity = NO_ADVECTION,
    ) -> None:
        """Write each cell's matrix for the rate `mass T`."""
        arguments = float(mass), float(diffusivity), self._materials, advecting, place, out
        self._run(scalar_matrices, self._scalars.widest, *arguments)

    def fill_velocity_derivatives(
        self, out: Floats, place: BlockPosition, field: Floats, advecting: AdvectingVelocity
    ) -> None:
        """Write the derivative with respect to the velocity, whose columns begin each block."""
        self._run(
            velocity_derivatives,
            self._scalars.widest,
            field,
            self._materials,
            advecting,
            place,
            out,
        )

    def force_weights(self, moments: Floats) -> Floats:
        """(cells, 2, N(k), N(k)) from a scalar's cell coefficients to the moments of b T.

        `moments` is (cells, 2, N(2k)), of the buoyancy b per unit of T.
        """
        products = self._cells.products[: self.space.modes]
        return moments[:, :, products] @ self.space.flow.cells.orthonormal[:, None].mT

    def add_force(self, out: Floats, weights: Floats, coefficients: Floats) -> None:
        """Add `(b T, Pi^0 v)` to a velocity's rows."""
        moments = (weights @ coefficients[:, None, :, None])[..., 0]
        for component in range(2):
            if moments[:, component].any():
                add_moments(self.space.flow, out, component, moments[:, component])

    def subtract_force_matrices(self, out: Floats, place: BlockPosition, weights: Floats) -> None:
        """Subtract the matrix of `add_force` from the velocity's rows, which begin each block."""
        volumes = self.space.flow.volumes[:, None, None]
        integrals = volumes * weights.reshape(len(weights), -1, self.space.modes)
        batched = to_lanes(integrals, self._cells.members)
        add_force_matrices(self._cells, batched, place, out)

    @cached_property
    def diagonals(self) -> Floats:
        """(3, size) approximate diagonals of stiffness, mass, and convection at unit speed."""
        space = self.space
        volumes = space.flow.volumes
        lengths = space.perimeters
        stiffness = (space.penalties + space.order**2 * lengths / volumes) * lengths
        counts = np.diff(space.dof_offsets)
        shares = np.where(space.dofs < space.node_count, 1 / space.order, 1.0)
        return np.array(
            [
                np.bincount(space.dofs, shares * by_cell.repeat(counts), space.size)
                for by_cell in (stiffness / 4, space.order * volumes, lengths)
            ]
        )
