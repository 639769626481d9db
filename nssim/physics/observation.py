"""A state with everything that follows from it and from the problem that it solves."""

from copy import copy
from functools import cached_property

import numpy as np

from nssim.physics.equations import Equations
from nssim.physics.problem import Problem
from nssim.physics.state import PRESSURE, SWIRL, VELOCITY, State
from nssim.physics.terms.base import EdgeTerm, Resistance
from nssim.support.arrays import Floats, Ints
from nssim.vem import forms
from nssim.vem.sampling import PiecewiseVelocity
from nssim.vem.scalar_forms import ScalarAction


class Observation:
    """A state and its problem, with cached polynomials, residuals, reactions and pressure.

    One pass over the cells serves the check of an answer, its error estimate and all diagnostics.

    Attributes:
        momentum: the momentum form applied to the velocity.
        polynomials: the velocity's projections in each cell.
    """

    def __init__(
        self,
        equations: Equations,
        problem: Problem,
        state: State,
        momentum: forms.MomentumAction | None = None,
    ) -> None:
        self.equations = equations
        self.problem = problem
        self.state = state
        self.time = problem.time
        self.velocity = state[VELOCITY]
        self.momentum = momentum or equations.fused.observe(problem, self.velocity)
        self.polynomials = self.momentum.polynomials
        self._actions: dict[str, ScalarAction] = {}
        self._inner: State = {}

    def in_problem(self, problem: Problem, state: State) -> "Observation":
        """The same velocity in another problem and state, without a new pass over the cells."""
        return Observation(
            self.equations, problem, state | {VELOCITY: self.velocity}, self.momentum
        )

    def with_scalars(self, fields: State) -> "Observation":
        """The same flow with other fields for passive scalars."""
        other = copy(self)
        other.state = self.state | fields
        other._actions = {n: action for n, action in self._actions.items() if n not in fields}
        other._inner = {n: rows for n, rows in self._inner.items() if n == VELOCITY}
        return other

    def field_polynomials(self) -> dict[str, Floats]:
        """(cells, monomials, components) coefficients of the velocity and of each scalar."""
        return {VELOCITY: self.polynomials.velocity} | {
            name: transport.space.polynomials(self.state[name])[..., None]
            for name, transport in self.equations.scalars.items()
        }

    def action(self, name: str) -> ScalarAction:
        """A scalar's fused term applied to its field."""
        if name not in self._actions:
            self.equations.share.advecting_velocity(self.velocity, self.polynomials.velocity)
            self._actions[name] = self.equations.scalars[name].observe(self.problem, self.state)
        return self._actions[name]

    @cached_property
    def predictable_forces(self) -> Floats | float:
        equations = self.equations
        return (
            equations.predictable_forces(self.problem, self.state)
            if equations.predictable_laws
            else 0.0
        )

    def inner_terms(self, name: str) -> Floats:
        """The sum of a field's terms that are not external. The caller must not change it."""
        if name not in self._inner:
            if name == VELOCITY:
                total = self.equations.fused.vector(self.problem, self.momentum)
                total += self.predictable_forces
            else:
                total = -self.action(name).total
            for term in self.equations.terms_of(name, self.problem)[1:]:
                if not (term.is_external or term in self.equations.predictable_laws):
                    term.add_to(total, self.problem, self.state)
            self._inner[name] = total
        return self._inner[name]

    def external_loads(self, name: str) -> list[tuple[Ints, Floats]]:
        """The edges and the loads of each external term of a field. An edge may come twice."""
        return [
            (term.edges, loads)
            for term in self.equations.terms_of(name, self.problem)
            if isinstance(term, EdgeTerm) and term.is_external
            if (loads := term.loads(self.problem, self.state)) is not None
        ]

    def law_fluxes(self, name: str, edges: Ints) -> Floats | None:
        """The sum of `Term.fluxes_at` over a field's terms; None if no law has a flux."""
        terms = self.equations.terms_of(name, self.problem)
        parts = [term.fluxes_at(edges, self.problem, self.state) for term in terms]
        present = [part for part in parts if part is not None]
        return np.sum(present, axis=0) if present else None

    @property
    def speed_squared(self) -> Floats:
        """(cells,) the mean squared speed, with any swirl."""
        if not self.equations.flow.has_swirl:
            return self.polynomials.speed_squared
        swirl = self.equations.scalars[SWIRL].space.cell_coefficients(self.state[SWIRL])
        return self.polynomials.speed_squared + np.vecdot(swirl, swirl)

    def resistance(self, name: str) -> Resistance:
        return self.equations.resistance(name, self.problem, self.state)

    @cached_property
    def reactions(self) -> Floats:
        """At a boundary node, the integral of `p n - nu du/dn` against its basis function."""
        body = self.equations.hydrostatics(self.time).body
        return self._with_drives(body + self.inner_terms(VELOCITY))

    @cached_property
    def drives(self) -> Floats:
        """The uniform forces that keep up the periodic flow rates; see `Drives.strengths`."""
        return self.equations.drive_strengths(
            self.problem, self.state, self._undriven_residual(VELOCITY)
        )

    def _with_drives(self, forces: Floats) -> Floats:
        drives = self.equations.drives
        return forces + self.drives @ drives.loads if drives else forces

    @property
    def residual(self) -> State:
        """As `Equations.residual` for a pressure of cell means, with the passive scalars too."""
        return {name: self.residual_of(name) for name in (PRESSURE, *self.equations.evolving)}

    def residual_of(self, name: str) -> Floats:
        if name == PRESSURE:
            return self._continuity_residual
        residual = self._undriven_residual(name)
        return self._with_drives(residual) if name == VELOCITY else residual

    def _undriven_residual(self, name: str) -> Floats:
        residual = self.problem.load[name] + self.inner_terms(name)
        for term in self.equations.terms_of(name, self.problem):
            if term.is_external:
                term.add_to(residual, self.problem, self.state)
        return residual

    @cached_property
    def _continuity_residual(self) -> Floats:
        return -(self.equations.space.divergence_matrix @ self.velocity)

    @cached_property
    def reduced_pressure(self) -> Floats:
        """The pressure less the hydrostatic `Head`, with all its modes.

        If the state has only cell means, the other modes balance the divergence moments.
        """
        space = self.equations.space
        pressure = self.state[PRESSURE]
        if len(pressure) > space.mesh.cells:
            return pressure
        inner = slice(space.solenoidal_size, None)
        unbalanced = self._with_drives(self.problem.load[VELOCITY] + self.inner_terms(VELOCITY))[
            inner
        ]
        return np.concatenate([pressure, -unbalanced / space.divergence_diagonal])

    @cached_property
    def pressure(self) -> Floats:
        """The whole pressure vector."""
        return self.equations.hydrostatics.added_to(self.reduced_pressure, self.time)

    def with_pressure(self, pressure: Floats) -> "Observation":
        """The same velocity with this whole pressure vector."""
        head = self.equations.hydrostatics.added_to(np.zeros_like(pressure), self.time)
        other = Observation(self.equations, self.problem, self.state | {PRESSURE: pressure - head})
        other.pressure = pressure
        return other

    @property
    def piecewise_velocity(self) -> PiecewiseVelocity:
        space = self.equations.space
        traces = space.nodal(self.velocity)[space.edge_nodes]
        return PiecewiseVelocity(traces, self.polynomials.velocity)
