"""The fused term of a scalar: its storage, diffusion and convection."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nssim.physics.blocks import Blocks, Part, Share
from nssim.physics.boundary import Boundary
from nssim.physics.problem import Problem
from nssim.physics.rough_terms import rough_in_cells
from nssim.physics.scalar_boundary import ScalarBoundary
from nssim.physics.state import VELOCITY, State
from nssim.physics.terms.base import Linearisation, Resistance, Term
from nssim.support.arrays import Floats
from nssim.vem.data import linear_in_time
from nssim.vem.forms import NOTHING
from nssim.vem.rough_data import RoughData
from nssim.vem.scalar_forms import STILL, Action


@dataclass(frozen=True)
class _TransportMatrices(Part):
    """It writes over the scalar's rows, so it comes first."""

    field: str
    mass: float
    diffusivity: float
    by_velocity: bool

    def add_to(self, blocks: Blocks) -> None:
        forms, place = blocks.share.scalar_forms, blocks.place(self.field)
        forms.fill_matrices(blocks.entries, place, self.mass, self.diffusivity, blocks.carrier)
        if self.by_velocity:
            field = blocks.about[self.field]
            forms.fill_carrier_matrices(blocks.entries, place, field, blocks.carrier)


class Transport(Term):
    """The first term of a scalar's equation. It also has the scalar's source and boundary.

    Attributes:
        is_passive: the scalar does not act on the flow.
    """

    in_projections = True

    def __init__(self, name: str, boundary: Boundary, share: Share) -> None:
        self.field = name
        self.scalar = boundary.flow.scalars[name]
        self.space = share.scalar_space
        self.forms = share.scalar_forms
        self.boundary = ScalarBoundary(boundary, self.scalar)
        self.is_passive = True
        self._share = share
        self._flow = boundary.flow

    @cached_property
    def rough_source(self) -> RoughData:
        return rough_in_cells(self.space.flow, self._flow, self.scalar.source, self.space.order)

    @cached_property
    def load(self) -> Callable[[float], Floats]:
        """The vector of the source at any time. The caller must not change it."""
        space = self.space
        if self.scalar.source.zero:
            nothing = np.zeros(space.size)
            return lambda _: nothing

        def tested(inner: Floats) -> Floats:
            inner = space.mesh.areas[:, None] * inner
            return np.concatenate([np.zeros(space.node_count), inner.ravel()])

        source = self.scalar.source
        usual = linear_in_time(space.flow, source, lambda values: tested(space.project(values)))
        if not self.rough_source:
            return usual
        missed = self.rough_source.mapped(lambda means: tested(space.from_moments(means)))
        return lambda time: usual(time) + missed(time)

    def diffusivity(self, problem: Problem) -> float:
        return 0.0 if problem.is_projection else self.scalar.diffusivity * problem.thickening

    def is_carried(self, problem: Problem) -> bool:
        """A passive scalar leaves the flow linear, so it is carried whatever `nonlinear` says."""
        return not problem.is_projection if self.is_passive else problem.nonlinear

    def carrying(self, problem: Problem, state: State) -> Floats | None:
        """The (nodes, 2) velocity, if it carries the scalar."""
        carried = state and self.is_carried(problem)
        return self.space.flow.nodal(state[VELOCITY]) if carried else None

    def observe(self, problem: Problem, state: State) -> Action:
        """Its `total` is what `add_to` subtracts."""
        field = state[self.field]
        rates = problem.form.mass * field if problem.form.mass else NOTHING
        if self.field in problem.history:
            rates -= problem.history[self.field]
        carrier = self._share.carrier(state[VELOCITY]) if self.is_carried(problem) else STILL
        return self.forms.apply(field, self.diffusivity(problem), carrier, rates)

    def add_to(self, residual: Floats, problem: Problem, state: State) -> None:
        residual -= self.observe(problem, state).total

    def derivative(self, at: Linearisation) -> list[Part]:
        by_velocity = bool(at.about) and at.newton and VELOCITY in at.fields
        diffusivity = self.diffusivity(at.problem)
        return [_TransportMatrices(self.field, at.problem.scalar_mass, diffusivity, by_velocity)]

    def resistance(self, problem: Problem, state: State) -> Resistance:
        return Resistance(self.diffusivity(problem))
