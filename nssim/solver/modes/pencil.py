"""The eigenproblem `(A + lambda M) q = 0` of a steady flow, and its shifted inverses.

A is Newton's Jacobian in mixed form, for the flow and its coupled scalars. A passive scalar cannot
act back, and is left out. M is the mass matrix, which has no rows for the pressure. So the
constraint's eigenvalues are infinite, and a shifted inverse takes them to zero.

The stabilisation of M gives each cell decaying modes that its polynomials cannot see. On a coarse
mesh they can crowd among the least stable modes of the flow. Without the velocity's stabilisation
they are infinite too, so searches leave it out, and put it back for each mode that they find.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nssim.linalg.backends import Backend
from nssim.linalg.low_rank import LowRank, woodbury_inverse
from nssim.physics.equations import Equations
from nssim.physics.jacobian import Jacobian
from nssim.physics.problem import Problem
from nssim.physics.state import PRESSURE, VELOCITY, State
from nssim.solver.iteration.inverse import Inverter
from nssim.solver.modes.conserved import conserved_momenta
from nssim.solver.modes.distant_terms import distant_terms
from nssim.solver.modes.rates import Rates, rates_of
from nssim.solver.system import least_mass
from nssim.support.arrays import Floats
from nssim.support.errors import SolverError
from nssim.vem.forms import Form

_NUDGE = 1e-6
"""How far a shift moves off an eigenvalue that it has hit, relative to `Pencil.scale`."""
_CLEAR_OF_ZERO = 0.01
"""The least shift where a rigid motion makes A singular, as a share of the slowest rate."""
_KINK = 1e-7
"""Speeds below this share of the greatest are zero, to the tolerance of the steady solver."""


class Mode(NamedTuple):
    """An eigenvalue and its eigenvector.

    Attributes:
        value: lambda, the growth rate plus i times the angular frequency.
        unknowns: q, on the Jacobian's unknowns.
        stabilised: whether M has its stabilisation, as it has in a time step.
    """

    value: complex
    unknowns: Floats
    stabilised: bool


def by_parts(linear: Callable[[Floats], Floats], vector: Floats) -> Floats:
    """Apply a real linear function to the real and imaginary parts of a vector."""
    if not np.iscomplexobj(vector):
        return linear(vector)
    return linear(vector.real) + 1j * linear(vector.imag)


class Pencil:
    """The matrix pencil (A, M) of a steady flow.

    Eigensolvers see `reduced` vectors: no pressure, and the rest scaled to an energy.

    Attributes:
        unloaded: the problem without its loads, whose round-off would spoil differences.
        momenta: (n, unknowns) the `conserved_momenta`, which are zero in every mode.
        size: of a reduced vector.
        dimension: the number of finite eigenvalues.
        factorisations, solves: the work so far.
    """

    def __init__(
        self, equations: Equations, state: State, backend: Backend = "tree", time: float = 0.0
    ) -> None:
        cells = equations.space.mesh.cells
        self.equations = equations
        self.state = equations.admissible(state | {PRESSURE: state[PRESSURE][:cells]}, time)
        self.problem = equations.problem(time)
        zeros = {name: np.zeros_like(load) for name, load in self.problem.load.items()}
        self.unloaded = self.problem._replace(load=zeros)
        self.jacobian = jacobian = Jacobian(equations)
        self.fields = tuple(name for name in jacobian.fields if name in equations.evolving)
        self.rates: Rates = rates_of(equations, self.problem, self.state)
        self.factorisations = 0
        self.solves = 0
        self._inverter = Inverter(jacobian, backend)
        self._entries = self._linearised(self.problem)
        self._masses: dict[bool, Floats] = {}
        moving = np.abs(self.state[VELOCITY]).max() > _KINK * self.rates.speed
        streaming = moving and self.problem.nonlinear and not equations.boundary.closed
        self.momenta = conserved_momenta(jacobian, self._entries, streaming=streaming)
        self._low_rank = [
            *jacobian.couplings(jacobian.linearisation(self.problem, self.state, newton=True)),
            *jacobian.low_rank(distant_terms(equations.terms[VELOCITY], self.problem, self.state)),
            LowRank.constraints(self.momenta),
        ]
        least = least_mass(equations, self.problem.form)
        if len(self.momenta) and _CLEAR_OF_ZERO * self.rates.slowest < least:
            # A shift on the scale of so slow a scalar cannot hold a rigid motion against round-off.
            self._entries = self._linearised(self.problem.with_velocity_mass(least))
        self._evolving = np.flatnonzero(~jacobian.layout.is_pressure)
        self._units = np.ones(jacobian.layout.size)
        for name, unit in self.rates.units.items():
            self._units[jacobian.rows_of(name)] = unit
        self._weights = (self._units * self._widths())[self._evolving]
        self.size = len(self._evolving)
        boundary = equations.boundary
        constraints = (
            boundary.is_wet.sum() - len(boundary.closed_basins) + len(equations.drives.names)
        )
        self.dimension = int(self.size - constraints - len(self.momenta))

    @property
    def has_modes(self) -> bool:
        """Whether the mesh leaves the fluid room to move."""
        return self.dimension >= 1 and self.size >= 3

    def _linearised(self, problem: Problem) -> Floats:
        """The entries of A.

        A scalar's upwinding has a kink where no fluid crosses an edge, as on a line of symmetry.
        Round-off would choose the slope of one side. The mean of both keeps the symmetry.
        """
        jacobian = self.jacobian
        if not self.equations.coupled:
            return jacobian.entries(jacobian.linearisation(problem, self.state, newton=True))
        noise = jacobian.scatter(np.random.default_rng(0).standard_normal(jacobian.layout.size))

        def perturbed_entries(share: float) -> Floats:
            velocity = self.state[VELOCITY] + share * _KINK * self.rates.speed * noise[VELOCITY]
            state = self.state | {VELOCITY: velocity}
            return jacobian.entries(jacobian.linearisation(problem, state, newton=True))

        mean = (perturbed_entries(1) + perturbed_entries(-1)) / 2
        # Beside a viscosity that varies, the damping grows in proportion to the perturbation.
        return (
            perturbed_entries(0.5) + perturbed_entries(-0.5) - mean
            if self.equations.viscous
            else mean
        )

    def _widths(self) -> Floats:
        """(unknowns,) the square root of the area that each unknown stands for."""
        layout = self.jacobian.layout
        areas = self.equations.space.volumes[layout.row_cells] * layout.weights**2
        return np.sqrt(np.bincount(layout.unknowns + 1, areas, layout.size + 1)[1:])

    def scale(self, value: complex) -> float:
        """The size against which a change of this eigenvalue is small or large."""
        return abs(value) + self.rates.slowest

    def reduced(self, unknowns: Floats) -> Floats:
        return unknowns[self._evolving] * self._weights

    def expanded(self, reduced: Floats) -> Floats:
        unknowns = np.zeros(self.jacobian.layout.size, reduced.dtype)
        unknowns[self._evolving] = reduced / self._weights
        return unknowns

    def norm_of_forces(self, rows: Floats) -> float:
        """The norm of the rows of the evolving fields' equations, in the units of an energy."""
        return float(np.linalg.norm((self._units**2 * rows)[self._evolving] / self._weights))

    def _mass_form(self, stabilised: bool) -> Form:
        form = self.equations.projection({}).form
        return form if stabilised else form._replace(hidden_mass=0.0)

    def times_mass(self, unknowns: Floats, stabilised: bool) -> Floats:
        equations = self.equations
        negative = self._mass_form(stabilised)._replace(mass=-1.0)

        def product(part: Floats) -> Floats:
            fields = self.jacobian.scatter(part)
            rows = {name: np.zeros_like(fields[name]) for name in (VELOCITY, PRESSURE)}
            equations.momentum.subtract(rows[VELOCITY], negative, fields[VELOCITY], solenoidal=True)
            for name in equations.coupled:
                rows[name] = equations.scalars[name].forms.times_mass(fields[name])
            return self.jacobian.gather(rows)

        return by_parts(product, unknowns)

    def added_forces(self, unknowns: Floats) -> Floats:
        """The forces of any terms that A has and the run's equations lack."""
        return np.zeros_like(unknowns)

    def energy(self, unknowns: Floats, *, stabilised: bool) -> float:
        inertia = self.times_mass(unknowns, stabilised)
        return float(np.vdot(self._units**2 * unknowns, inertia).real)

    def _mass_entries(self, stabilised: bool) -> Floats:
        if stabilised not in self._masses:
            self._masses.clear()
            form = self._mass_form(stabilised)
            with_mass, without = (
                self.jacobian.linearisation(
                    self.equations.projection({})._replace(form=variant), {}
                )
                for variant in (form, form._replace(mass=0.0))
            )
            entries = self.jacobian.entries(with_mass)
            entries -= self.jacobian.entries(without)
            self._masses[stabilised] = entries
        return self._masses[stabilised]

    def shifted(self, shift: complex, *, stabilised: bool) -> "Shifted":
        """Factorises `A + shift M`, in real numbers if the shift is real."""
        if len(self.momenta) and abs(shift) < _CLEAR_OF_ZERO * self.rates.slowest:
            shift = _CLEAR_OF_ZERO * self.rates.slowest + 1j * shift.imag
        for nudge in (0.0, _NUDGE * self.scale(shift)):
            moved = shift + nudge if shift.imag else shift.real + nudge
            entries = moved * self._mass_entries(stabilised)
            entries += self._entries
            inverse = self._inverter.invert(entries)
            self.factorisations += 1
            if np.isfinite(inverse(np.ones(self.jacobian.layout.size))).all():
                inverse = woodbury_inverse(inverse, self.jacobian.layout.size, self._low_rank)
                return Shifted(self, moved, stabilised, inverse)
        raise SolverError(
            f"The linearised equations are singular at the shift {shift:.6g}. Try another shift."
        )


class Shifted:
    """The shift-and-invert operator `(A + shift M)^-1 M`, on reduced vectors.

    Its eigenvalues are `1 / (shift - lambda)`.
    """

    def __init__(
        self, pencil: Pencil, shift: complex, stabilised: bool, inverse: Callable[[Floats], Floats]
    ) -> None:
        self.shift = shift
        self._pencil = pencil
        self._stabilised = stabilised
        self._inverse = inverse

    def _image(self, reduced: Floats) -> Floats:
        pencil = self._pencil
        pencil.solves += 1
        return self._inverse(pencil.times_mass(pencil.expanded(reduced), self._stabilised))

    def __call__(self, reduced: Floats) -> Floats:
        return self._pencil.reduced(self._image(reduced))

    def mode(self, value: complex, reduced: Floats) -> Mode:
        """The mode of an eigenpair of this operator. One more solve finds the pressure."""
        return Mode(complex(self.shift - 1 / value), self._image(reduced) / value, self._stabilised)
