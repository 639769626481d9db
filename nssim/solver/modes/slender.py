"""An eigenproblem without the slow spurious modes of slender cells.

Viscosity damps the velocity that a cell's polynomials cannot see at a rate of about viscosity /
area. A real eddy in that cell decays at viscosity / thickness^2. So in a long channel hundreds of
the mesh's modes may outlast the first of the flow.
"""

from functools import partial
from typing import Self

import numpy as np

from nssim.linalg.blocks import multiply
from nssim.physics.state import VELOCITY
from nssim.solver.modes.pencil import Mode, Pencil, by_parts
from nssim.solver.modes.rates import weighted_median
from nssim.support.arrays import Floats

_FRICTION = np.pi**2
"""The friction on the hidden velocity at each node, in units of viscosity * area / thickness^2."""


class StiffenedPencil(Pencil):
    """A pencil whose A damps the hidden velocity as fast as an eddy across each cell.

    That term vanishes on polynomials, so it moves a mode of the flow by no more than the error of
    the mesh.
    """

    @classmethod
    def of(cls, pencil: Pencil) -> Self:
        stiffened = cls.__new__(cls)
        vars(stiffened).update(vars(pencil), _masses={})
        stiffened._stiffen()
        return stiffened

    def _stiffen(self) -> None:
        viscosity = self.equations.resistance(VELOCITY, self.problem, self.state).diffusivity
        self._diffusion = viscosity / self.equations.space.mesh.thicknesses**2
        rates = _FRICTION * self._diffusion / self._mass_form(stabilised=True).hidden_mass
        self._friction = self._mass_entries(stabilised=True) - self._mass_entries(stabilised=False)
        self._friction *= np.repeat(rates, self.jacobian.layout.widths**2)
        self._entries = self._entries + self._friction

    def added_forces(self, unknowns: Floats) -> Floats:
        return -by_parts(partial(multiply, self.jacobian.layout, self._friction), unknowns)

    def nodes_in_a_wave(self, mode: Mode) -> float:
        """The nodes per wavelength across a mode's cells, for a viscous wave with its decay rate.

        The friction suppresses what the polynomials miss, so `hidden_share` cannot show a poor
        resolution.
        """
        space = self.equations.space
        parts = (self.jacobian.scatter(part) for part in (mode.unknowns.real, mode.unknowns.imag))
        squares = sum(self.equations.momentum.polynomials(p[VELOCITY]).speed_squared for p in parts)
        mesh = space.mesh
        oblong = np.sqrt(np.maximum(1 - 4 * mesh.thicknesses**2 / mesh.areas, 0.0))
        # A rectangle of the same area and perimeter is 2 / (1 + oblong) thicknesses high.
        phases = np.sqrt(abs(mode.value.real) / self._diffusion) * 2 / (1 + oblong)
        phase = weighted_median(phases, squares * mesh.areas)
        return 2 * np.pi * space.order / phase if phase else np.inf
