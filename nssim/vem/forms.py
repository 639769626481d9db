"""The momentum form `(mass u - history, v)_h + viscosity a_h(u, v) + N_h(u; u, v)`, applied without a matrix.

Convection multiplies polynomials coefficient by coefficient and integrates with the cell's moments, which is
exact and needs no quadrature points. The mass form is stabilised at the boundary nodes, scaled by the area.
"""

from typing import Literal, NamedTuple

import numpy as np

from nssim.support.arrays import Floats, Ints
from nssim.support.threads import in_parallel
from nssim.vem.kernels.actions import apply_form, subtract_local, visible_parts
from nssim.vem.kernels.lanes import allocate
from nssim.vem.polynomials import dimension
from nssim.vem.space import Space

Convection = Literal["none", "convective", "skew"]
CONVECTIONS = ("none", "convective", "skew")
NOTHING = np.empty(0)


class Form(NamedTuple):
    """The paper's a~ is `mass (u, v)_h + viscosity a_h(u, v)`."""

    viscosity: float
    mass: float = 0.0
    convection: Convection = "none"


class Polynomials(NamedTuple):
    """What can be seen of a velocity field inside the cells.

    Attributes:
        velocity: (cells, N(k), 2) coefficients of Pi^0_k u.
        vorticity: (cells, N(k-1)) coefficients of the curl of Pi^0_(k-1) grad u.
        squares: (3, cells) the mean squares of both, and the largest squared speed at the cell's nodes.
    """

    velocity: Floats
    vorticity: Floats
    squares: Floats


class Momentum:
    """Applies forms on one space."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self._all = np.arange(len(space.batches.members))
        self._local = allocate(len(space.batches.dofs))
        self._widest = int(np.diff(space.batches.dof_offsets).max())
        self._work = 1.5 * space.batches.l2_projection.size / len(self._all)

    def subtract(
        self,
        out: Floats,
        form: Form,
        velocity: Floats,
        history: Floats = NOTHING,
        *,
        solenoidal: bool = False,
        chosen: Ints | None = None,
    ) -> None:
        """Subtract from `out` the form tested with every basis function.

        Args:
            solenoidal: the divergence moments are zero, and their rows are not wanted.
            chosen: take these batches of cells only.
        """
        cells, chosen = self.space.batches, self._all if chosen is None else chosen
        skipped = (self.space.modes - 1) * solenoidal
        numbers = (float(form.viscosity), float(form.mass), CONVECTIONS.index(form.convection))
        arguments = (cells, chosen, velocity, history, numbers, skipped, self._widest, self._local)
        in_parallel(apply_form, len(chosen), self._work * len(chosen), *arguments)
        subtract_local(cells, chosen, skipped, self._local, out)

    def polynomials(self, velocity: Floats) -> Polynomials:
        space, count = self.space, self.space.mesh.cells
        shapes = (count, dimension(space.order), 2), (count, space.modes), (3, count)
        out = Polynomials(*map(np.empty, shapes))
        skipped = 0 if velocity[space.solenoidal_size :].any() else space.modes - 1
        arguments = (space.batches, velocity, skipped, self._widest, tuple(out))
        in_parallel(visible_parts, len(self._all), self._work * len(self._all) / 2, *arguments)
        return out
