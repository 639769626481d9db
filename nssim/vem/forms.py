"""The momentum form `mass (u, v)_h + viscosity a_h(u, v) + N_h(u; u, v)`, matrix-free.

Convection multiplies polynomials coefficient by coefficient and integrates with the cell's
moments, which is exact and needs no quadrature points. The mass form is stabilised at the boundary
nodes, scaled by the area.
"""

from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from nssim.support.arrays import Floats, Ints
from nssim.support.system.threads import in_parallel
from nssim.vem.kernels.actions import (
    FormCoefficients,
    VelocityPolynomials,
    apply_form,
    subtract_local,
)
from nssim.vem.kernels.lanes import allocate
from nssim.vem.kernels.matrices import cell_matrices
from nssim.vem.polynomials import dimension
from nssim.vem.space import Space

__all__ = [
    "EMPTY_VECTOR",
    "Convection",
    "Form",
    "Momentum",
    "MomentumAction",
    "VelocityPolynomials",
]

Convection = Literal["none", "convective", "skew"]
EMPTY_VECTOR = np.empty(0)


class Form(NamedTuple):
    """The coefficients of the momentum form. The paper's a~ is its mass and viscous part.

    Convection and the mass form each include, in every cell, the sum over the nodes of
    (u - Pi^0 u) . (v - Pi^0 v). In convection this damps the hidden part, with the weight
    `max(w^2 / (w + a viscosity) - b viscosity, 0)`. Here `w = damping U sqrt(area)`, and U is the
    root mean square speed at the cell's nodes.

    Attributes:
        damping_onset: a, which fades the damping out where viscosity dominates.
        damping_offset: b, which takes a multiple of the viscosity off the damping.
        hidden_mass: the weight of that sum in the mass form, over the area.
    """

    viscosity: float
    mass: float = 0.0
    convection: Convection = "none"
    damping: float = 0.0
    damping_offset: float = 0.0
    hidden_mass: float = 1.0
    damping_onset: float = 0.0

    @property
    def coefficients(self) -> FormCoefficients:
        convective = self.convection != "none"
        return FormCoefficients(
            viscosity=float(self.viscosity),
            mass=float(self.mass),
            convective=convective,
            skew=self.convection == "skew",
            damping=float(self.damping) if convective else 0.0,
            damping_onset=float(self.damping_onset),
            damping_offset=float(self.damping_offset),
            hidden_mass=float(self.hidden_mass),
        )


class MomentumAction(NamedTuple):
    """A form applied to one velocity and tested with every basis function, in two parts.

    Attributes:
        resistance: `-(viscosity a_h(u, v) + N_h(u; u, v))`.
        inertia: `-(u, v)_h`; empty if the form has no mass.
    """

    polynomials: VelocityPolynomials
    resistance: Floats
    inertia: Floats


class Momentum:
    """Applies momentum forms on one space, and computes their cell matrices."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self._local = allocate(2, len(space.batches.dofs))
        self._widest = int(np.diff(space.batches.dof_offsets).max())
        self._unobserved = self._blank_polynomials(0)

    def _blank_polynomials(self, cells: int) -> VelocityPolynomials:
        velocity, moments = np.empty((2, cells, dimension(self.space.order), 2))
        vorticity = np.empty((cells, self.space.modes))
        return VelocityPolynomials(velocity, moments, vorticity, *np.empty((4, cells)))

    def subtract(
        self, out: Floats, form: Form, velocity: Floats, *, solenoidal: bool = False
    ) -> None:
        """Subtract from `out` the form tested with every basis function.

        With `solenoidal`, the divergence moments are zero and their rows are not wanted.
        """
        skipped = self.space.modes - 1 if solenoidal else 0
        self._apply([out], form, velocity, skipped, skipped, self._unobserved)

    def observe(self, form: Form, velocity: Floats) -> MomentumAction:
        """Apply the form, and keep the velocity's polynomials.

        The result depends on whether the form has a mass, but not on its size.
        """
        space = self.space
        observed = self._blank_polynomials(space.mesh.cells)
        parts = [np.zeros(space.size) for _ in range(2 if form.mass else 1)]
        divergent = velocity[space.solenoidal_size :].any()
        self._apply(parts, form, velocity, 0, 0 if divergent else space.modes - 1, observed)
        return MomentumAction(observed, parts[0], parts[1] if form.mass else EMPTY_VECTOR)

    def polynomials(self, velocity: Floats) -> VelocityPolynomials:
        return self.observe(Form(0.0), velocity).polynomials

    def _apply(
        self,
        parts: list[Floats],
        form: Form,
        velocity: Floats,
        skipped_rows: int,
        skipped_columns: int,
        observed: VelocityPolynomials,
    ) -> None:
        cells = self.space.batches
        local = self._local[: len(parts)]
        in_parallel(
            apply_form,
            len(cells.filled),
            8.0 * cells.l2_projection.size,
            *(cells, velocity, form.coefficients, skipped_rows, skipped_columns),
            *(self._widest, local, observed),
        )
        for out, cell_vectors in zip(parts, local, strict=True):
            subtract_local(
                cells.dof_offsets, cells.filled, cells.dofs, skipped_rows, cell_vectors, out
            )

    def fill_matrices(
        self,
        out: Floats,
        widths: Ints,
        offsets: Ints,
        form: Form,
        about: Floats = EMPTY_VECTOR,
        *,
        newton: bool = False,
        solenoidal: bool = False,
    ) -> None:
        """Write each cell's matrix into the top left of its block of `out`.

        Args:
            widths, offsets: (cells,) of the blocks, which are stored row by row.
            about: the velocity that convection is linearised about, by Oseen's method or, with
                `newton`, by Newton's. An empty one leaves convection out.
            solenoidal: leave out the divergence moments.
        """
        cells = self.space.batches
        skipped = self.space.modes - 1 if solenoidal else 0
        work = len(out) * (40.0 if form.mass or len(about) else 2.0)
        arguments = (cells, form.coefficients, about, newton, skipped, widths, offsets, out)
        in_parallel(cell_matrices, len(cells.filled), work, *arguments)

    @cached_property
    def stiffness_diagonal(self) -> Floats:
        """(size,) the diagonal of a_h."""
        cells = self.space.batches
        counts = np.diff(cells.dof_offsets)
        rows = np.arange(len(cells.dofs)) - cells.dof_offsets[:-1].repeat(counts)
        places = cells.stiffness_offsets[:-1].repeat(counts) + rows * (rows + 3) // 2
        out = np.zeros(self.space.size)
        subtract_local(
            cells.dof_offsets, cells.filled, cells.dofs, 0, -cells.stiffness[places], out
        )
        return out
