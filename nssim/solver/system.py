"""The linear algebra of one Arrow-Hurwicz iteration."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack, vstack

from nssim.solver.divergence import Divergence, corrections, right_side
from nssim.solver.equations import Equations, Problem
from nssim.solver.factorisation import BACKENDS, Backend, Factoriser, Solver
from nssim.support.arrays import Floats
from nssim.support.threads import in_background
from nssim.vem.assembly import Assembler
from nssim.vem.forms import NOTHING, Form


class Operator(NamedTuple):
    """All that defines `K = a~ + gamma B^T C^-1 B + J` and the pressure step `omega`.

    J is convection linearised `about` a velocity, after Oseen or Newton; an empty `about` leaves it out.
    """

    form: Form
    gamma: float
    omega: float
    about: Floats = NOTHING
    newton: bool = False

    @property
    def symmetric(self) -> bool:
        return not len(self.about)


class System:
    """B, C and the factorised K on the free unknowns.

    Args:
        solenoidal: hold the divergence moments at zero, their value in the solution. Pressures are then one
            mean a cell; `Equations.whole_pressure` gives the other modes afterwards.
    """

    def __init__(self, equations: Equations, solenoidal: bool, backend: Backend = "rslab") -> None:
        self.equations, self.solenoidal = equations, solenoidal
        space = equations.space
        matrix, self.areas = space.outflow, space.mesh.areas
        if not solenoidal:
            skip = csr_array((len(space.mode_widths), space.solenoidal_size))
            matrix = vstack(
                [space.outflow.copy(), hstack([skip, diags_array(space.mode_widths)])], "csr"
            )
            self.areas = np.concatenate([self.areas, space.mode_widths**2])
        unknown, weight = equations.constraints.free_unknowns(
            space.size, space.solenoidal_size if solenoidal else space.size
        )
        self.assembler = Assembler(space, unknown, weight, solenoidal)
        self._divergence = Divergence.of(matrix, self.areas, unknown, weight)
        self._backend = BACKENDS[backend]
        self._analyses: dict[bool, Callable[[], Factoriser]] = {}
        self._factorised: tuple[Operator, Solver] | None = None

    def prepare(self, symmetric: bool) -> None:
        """Start the analysis of a pattern that will be needed, on a spare thread if there is one."""
        if symmetric not in self._analyses and self.assembler.size:
            self._analyses[symmetric] = in_background(
                self._backend, self.assembler.pattern(symmetric), symmetric
            )

    def solver(self, operator: Operator) -> Solver:
        """K^-1 on the free unknowns; factorised unless this very operator was the last one."""
        if self._factorised is None or self._factorised[0] is not operator:
            self._factorised = None  # The old factors go before the new ones come.
            self.prepare(operator.symmetric)
            terms = [] if operator.symmetric else self.equations.boundary_terms
            matrix = self.assembler.assemble(
                operator.form,
                operator.gamma,
                operator.about,
                newton=operator.newton,
                lower=operator.symmetric,
                nodal=[
                    blocks
                    for term in terms
                    for blocks in term.blocks(operator.about, operator.newton)
                ],
            )
            self._factorised = operator, self._factorise(matrix, operator.symmetric)
        return self._factorised[1]

    def _factorise(self, matrix: csr_array, symmetric: bool) -> Solver:
        if not matrix.shape[0]:
            return lambda right: right
        try:
            if np.isfinite(matrix.data).all():
                return self._analyses[symmetric]()(matrix)
        except RuntimeError:  # A singular matrix
            pass
        return lambda right: np.full_like(right, np.nan)

    def corrections(
        self, problem: Problem, operator: Operator, velocity: Floats, pressure: Floats
    ) -> tuple[Floats, Floats]:
        """One Arrow-Hurwicz iteration:

        du = K^-1 (F - a~ u - N(u) u + B^T (p - gamma C^-1 B u))
        dp = -omega C^-1 B (u + du)
        """
        residual = self.equations.residual(problem, velocity, solenoidal=self.solenoidal)
        right, flux = right_side(
            self._divergence, self.assembler.size, residual, velocity, pressure, operator.gamma
        )
        step, shift = corrections(
            self._divergence, self.solver(operator)(right), flux, operator.omega
        )
        if self.equations.constraints.closed:
            mesh = self.equations.space.mesh
            shift[: mesh.cells] -= (pressure + shift)[: mesh.cells] @ mesh.areas / mesh.area
        return step, shift
