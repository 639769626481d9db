"""The sizes of a flow, against which corrections and residuals are judged in any units."""

import math
from functools import cached_property

import numpy as np

from nssim.physics.equations import Equations
from nssim.physics.laws.reaction import Reaction
from nssim.physics.problem import Problem
from nssim.physics.state import PRESSURE, VELOCITY, State
from nssim.physics.terms.base import EdgeTerm, greatest, least
from nssim.support.arrays import Floats

_ROUND_OFF = 1e-14
"""The round-off of a sum of terms, relative to the largest."""

_LAST_DIGIT = 0.01
"""The round-off of one number, as a share of `_ROUND_OFF`."""

_CREEP_NOISE = 1e-3
"""This share of the speed at which a plug at rest may creep is noise."""

_LEVEL_SHARE = 0.1
"""A reaction moves a scalar's level as a whole, so this share of that counts as its size."""

UNDERFLOW = 1e-120
"""A field this small, as in the tail of a bell, counts as zero, before its squares underflow."""


class FlowScales:
    """The sizes of one flow's fields and terms.

    Attributes:
        length: the extent of the mesh.
        slenderness: its length over its width, at least 1.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._mesh = mesh = equations.space.mesh
        self.length = mesh.extent
        self.girth = equations.space.volume / mesh.area
        self.width = equations.boundary.width
        self.slenderness = max(1.0, self.length / self.width)
        rates = [
            viscosity.least_rate
            for viscosity in equations.flow.viscosities.values()
            if viscosity.yield_rate
        ]
        self._creep = _CREEP_NOISE * min(rates, default=0.0) * self.width

    @cached_property
    def _reacting(self) -> set[str]:
        return {term.field for term in self._equations.laws if isinstance(term.law, Reaction)}

    def stiffness(self, problem: Problem, state: State) -> float:
        """The viscosity, inertia and drag that resist a domain-wide flow, as one viscosity."""
        form = problem.form
        speed = self._equations.top_speed(state) if form.convection != "none" else 0.0
        inertia = (speed + form.mass * self.length) * self.length
        viscosity, drag, _ = map(greatest, self._equations.resistance(VELOCITY, problem, state))
        return viscosity * self.slenderness**2 + inertia + drag * self.length**2

    def turnover_time(self, problem: Problem, state: State) -> float:
        speed = self._equations.top_speed(state)
        viscosity = self._equations.resistance(VELOCITY, problem, state).least_diffusivity
        return self.width / (speed + viscosity / self.width)

    def size(self, state: State, name: str) -> float:
        """The Euclidean norm of the velocity with its swirl, or of a scalar less its mean."""
        if name in (parts := self._equations.flow.velocities):
            return math.sqrt(sum(state[part] @ state[part] for part in parts))
        field = state[name]
        floor = _LEVEL_SHARE * math.sqrt(field @ field) if name in self._reacting else 0.0
        if transport := self._equations.scalars.get(name):
            field = field - transport.mean(field) * transport.space.one
        return max(math.sqrt(field @ field), floor)

    def noise(self, problem: Problem, state: State, name: str, near: State | None = None) -> float:
        """The norm of what round-off in the forces could stir up in a field at rest.

        A state `near` this one, at which the laws were just evaluated, spares doing that again.
        """
        if name in self._equations.scalars:
            return self._scalar_noise(problem, state, name) + UNDERFLOW
        return self._velocity_noise(problem, state, near or state) + UNDERFLOW

    def _velocity_noise(self, problem: Problem, state: State, near: State) -> float:
        form = problem.form
        push = np.abs(problem.load[VELOCITY]).max() / (self._mesh.h * self.girth)
        head = max(np.abs(state[PRESSURE]).max(), push)
        for scalar, buoyancy in () if problem.is_projection else self._equations.buoyant.items():
            weight = buoyancy.strength(problem.time) * np.abs(state[scalar]).max()
            head = max(head, _LAST_DIGIT * weight * self.width)
        viscosity, drag, _ = self._equations.resistance(VELOCITY, problem, near)
        resistance = least(viscosity / self.width + (form.mass + drag) * self._mesh.h)
        return float(
            (_ROUND_OFF * head / resistance + self._creep) * math.sqrt(len(state[VELOCITY]))
        )

    def _scalar_noise(self, problem: Problem, state: State, name: str) -> float:
        """The round-off of a scalar or, if it is buoyant and near zero, of the other forces."""
        equations = self._equations
        largest = max(np.abs(state[name]).max(), abs(equations.scalars[name].boundary.level))
        buoyancy = equations.buoyant.get(name)
        if buoyancy and (strength := buoyancy.strength(problem.time)):
            largest = max(largest, np.abs(state[PRESSURE]).max() / (strength * self.length))
        return float(_ROUND_OFF * largest * math.sqrt(len(state[name])))

    @cached_property
    def _around_unknowns(self) -> tuple[Floats, Floats]:
        """For each velocity unknown, the summed sections and volumes of the cells that share it."""
        space = self._equations.space
        counts, dofs = np.diff(space.cells.dof_offsets), space.cells.dofs
        widths = np.bincount(dofs, (space.girths * np.sqrt(self._mesh.areas)).repeat(counts))
        return widths, np.bincount(dofs, space.volumes.repeat(counts))

    def diagonal(self, problem: Problem, state: State, name: str) -> Floats:
        """About the diagonal of a field's equation: how its terms respond to one unknown."""
        equations = self._equations
        resistance = equations.resistance(name, problem, state, peak=True)
        diffusivity, drag, capacity = (
            equations.share.at_unknowns(name, part) for part in resistance
        )
        if transport := equations.scalars.get(name):
            stiffness, areas, widths = transport.forms.diagonals
            is_carried = transport.is_carried(problem)
        else:
            stiffness = equations.momentum.stiffness_diagonal
            widths, areas = self._around_unknowns
            is_carried = problem.form.convection != "none"
        diagonal = diffusivity * stiffness + (problem.form.mass * capacity + drag) * areas
        if is_carried:
            diagonal += np.abs(state[VELOCITY]).max() * widths
        for term in equations.terms_of(name, problem):
            if (
                isinstance(term, EdgeTerm)
                and (added := term.conductances(problem, state)) is not None
            ):
                np.add.at(diagonal, term.entries, added)
        return diagonal
