"""The term of a viscosity that varies, and the guides of its Newton method."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from nssim.case.graph import Node
from nssim.physics.blocks import JacobianPart
from nssim.physics.laws.traced import Input, TracedLaw, slope_of
from nssim.physics.laws.viscous import ViscousStress, guides, strain_of
from nssim.physics.problem import Problem
from nssim.physics.state import SWIRL, State
from nssim.physics.terms.base import GUIDE, Linearisation, Resistance
from nssim.physics.terms.pointwise import LawTerm
from nssim.support.arrays import Floats, offsets_of
from nssim.vem.at_points import moments_of
from nssim.vem.pointwise import GRADIENT, VALUE
from nssim.vem.polynomials import local_coordinates, monomials

_CREEP = 1e3
"""A fluid that is rounded off at its least rate creeps at less than this many times that."""

_RIGID = 0.1
"""A cell is rigid beside a shear rate if its own is below this share of that."""

_UNYIELDED = 1e-3
"""Rest is judged against this share of the speed at twice the yield stress."""


class ViscousTerm(LawTerm):
    """An operator's state may hold (components, points) guides for it, under `guide_name`."""

    law: ViscousStress

    @property
    def guide_name(self) -> str:
        return f"{GUIDE}{self.field} in {self.law.region}"

    def strains(self, problem: Problem, state: State) -> tuple[Floats, Floats]:
        """(components, points) the strain rate, and (points,) its rounded length."""
        strain = strain_of(self._flow.point(self.law))
        roots = [*strain, self.law.viscosity.rate(strain @ strain)]
        known = self.evaluated(problem, state)[0].copy()
        for kind in (VALUE, GRADIENT) if self._flow.has_swirl else ():
            if (one := Input(SWIRL, kind)).variables[0] not in known:  # The law does not read it.
                known.update(zip(one.variables, self._sample(one, state[SWIRL]), strict=True))
        values = self.on_points(roots, known)
        return values[:-1], values[-1]

    def next_guide(self, problem: Problem, state: State, before: State) -> Floats:
        """For an operator about `state`, from the state and the guide of the one `before`."""
        if self.guide_name not in before:
            return 0.0 * self.strains(problem, state)[0]
        guide = self._linear_guide(problem, state, before)
        return guide / np.maximum(np.linalg.norm(guide, axis=0), 1.0)

    def pent_up_speed(self, problem: Problem, state: State, before: State) -> float:
        """About the speed that is still to come where the operator `before` lets a plug bear more
        than its yield stress. Its corrections are tiny there."""
        space = self._share.space
        lengths = np.linalg.norm(self._linear_guide(problem, state, before), axis=0)
        speeds = self._means(np.maximum(lengths - 1, 0.0)) * space.mesh.thicknesses[self.cells]
        return self.law.viscosity.yield_rate * math.sqrt(speeds**2 @ self._volumes / space.volume)

    def _linear_guide(self, problem: Problem, state: State, before: State) -> Floats:
        guide = before[self.guide_name]
        old, rate = self.strains(problem, before)
        step = self.strains(problem, state)[0] - old
        direction = old / rate
        along, guided = ((way * step).sum(axis=0) for way in (direction, guide))
        return direction + (step - (guide * along + direction * guided) / 2) / rate

    def derivative(self, at: Linearisation) -> list[JacobianPart]:
        if self.guide_name not in at.about:
            return super().derivative(at)
        guide = at.about[self.guide_name]
        return self._parts(at, self._guided, dict(zip(guides(len(guide)), guide, strict=True)))

    @cached_property
    def _guided(self) -> TracedLaw:
        return self._flow.traced(replace(self.law, is_guided=True))

    def _means(self, values: Floats) -> Floats:
        return moments_of(self.rule, values[None], 0)[:, 0, 0]

    def firmness(self, problem: Problem, state: State) -> Resistance:
        """A plug can fill a part of a cell."""
        if not self.law.viscosity.rounding:
            return self.resistance(problem, state)
        means = problem.thickening * self._means(self.coefficient(problem, state))
        return Resistance(np.bincount(self.cells, means, self._share.space.mesh.cells))

    @cached_property
    def _tangent(self) -> list[Node]:
        """In a cell: the rounded shear rate, and the slope of the stress against it."""
        traced = self._flow.traced(self.law)
        mean = next(iter(traced.means))
        rate = self.law.viscosity.rate(mean)
        return [rate, traced.weights[0] + 2 * rate**2 * slope_of(traced.weights[0], mean)]

    def _missed_slopes(self, problem: Problem, state: State, missed: Floats) -> Floats:
        """A fluid that thins gives way more than its viscosity says, but a plug hardly at all."""
        slopes = super()._missed_slopes(problem, state, missed)
        if problem.is_start or not self.law.viscosity.depends_on_shear:
            return slopes
        rate, tangent = self._in_cells(self._tangent, self._weights(problem, state)[0])
        return np.maximum(slopes, missed / (np.abs(tangent) + missed / rate + 1e-300))

    def _at_corners(self, values: Floats) -> Floats:
        """(corners,) the length of the polynomials of (rows, points) values, for its cells."""
        space, mesh = self._share.space, self._share.space.mesh
        basis = space.cells.orthonormal[self.cells, : space.modes, : space.modes]
        polynomials = moments_of(self.rule, values, space.order - 1) @ basis.mT @ basis
        rows = np.repeat(np.arange(len(self.cells)), mesh.sides[self.cells])
        offsets = mesh.corner_offsets[mesh.corners_of(self.cells)]
        places = local_coordinates(space.cells.frames[self.cells[rows]], *offsets.T)
        table = monomials(*places, space.order - 1).T[:, None]
        return np.linalg.norm(np.vecdot(polynomials[rows], table), axis=1)

    def _over_corners(self, reduction: np.ufunc, values: Floats) -> Floats:
        sides = self._share.space.mesh.sides[self.cells]
        return reduction.reduceat(values, offsets_of(sides)[:-1])

    def missed(self, problem: Problem, state: State) -> Floats | float:
        squares = super().missed(problem, state)
        if self.law.viscosity.yield_rate and (speed := self._speed(state)):
            share = self._share.speed(state, (self.field,)) / speed
            return squares + share**2 * self._locked(problem, state)
        return squares

    def _locked(self, problem: Problem, state: State) -> Floats:
        """A cell that yields only in a strip may stay rigid, with nothing hidden. Its neighbour's
        shear rate then ends in a jump, and the whole plug lacks the speed that the strip adds."""
        mesh = self._share.space.mesh
        strains, sizes = self.strains(problem, state)
        rates = self._at_corners(strains)
        vertices = mesh.vertices[mesh.corners_of(self.cells)]
        sides, thicknesses = mesh.sides[self.cells], mesh.thicknesses[self.cells]
        spans = self._over_corners(np.maximum, rates) - self._over_corners(np.minimum, rates)
        highest, steepest = np.zeros((2, len(mesh.points)))
        np.maximum.at(highest, vertices, rates)
        np.maximum.at(steepest, vertices, (spans / thicknesses).repeat(sides))
        jumps = highest[vertices] - rates
        strips = np.minimum(jumps / (steepest[vertices] + 1e-300), thicknesses.repeat(sides))
        speeds = self._over_corners(np.maximum, jumps * strips / 2)
        is_rigid = self._means(sizes) < _RIGID * self._over_corners(np.maximum, jumps)
        plugs = self._volumes @ (self._means(sizes) < _RIGID * self.law.viscosity.yield_rate)
        depth = plugs / self._share.space.volume * mesh.area / mesh.extent / 2
        volumes = self._volumes * np.maximum(depth / thicknesses, 1.0)
        return np.bincount(self.cells, is_rigid * volumes * speeds**2, mesh.cells)

    def _borne(self, problem: Problem, state: State, residual: Floats) -> float:
        """The share of the stresses that loads bear. What is left of a flow that has stopped is
        too slow to be solved for, but is stressed to the limit."""
        forces = np.zeros_like(residual)
        self.add_to(forces, problem, state)
        dissipation = -forces @ state[self.field]
        return float(np.clip(1 + residual @ state[self.field] / (dissipation or 1.0), 0.0, 1.0))

    def creep(
        self, problem: Problem, state: State, residual: Callable[[], Floats]
    ) -> tuple[float, Floats] | None:
        """For a yield stress that holds all the fluid at rest: the speed that counts as none, and
        (cells,) the squared L2 norm of a flow that the cells may be too stiff to show."""
        viscosity, space = self.law.viscosity, self._share.space
        width = space.mesh.area / space.mesh.extent
        if not viscosity.yield_rate or self._speed(state) > _CREEP * viscosity.least_rate * width:
            return None
        known = self._weights(problem, state)[0]
        mean = next(iter(self._traced(problem).means))
        rate = _CREEP * viscosity.least_rate
        limits = (
            rate * self._in_cells(self._traced(problem).weights[:1], known | {mean: rate**2})[0]
        )
        mesh = space.mesh
        fluxes = self.evaluated(problem, state)[1][self._traced(problem).rows[GRADIENT]]
        stresses = self._over_corners(np.maximum, self._at_corners(fluxes))
        stresses *= self._borne(problem, state, residual()) / np.sqrt(len(fluxes) / 2)
        excess = np.maximum(stresses / limits - 1, 0.0)
        speeds = viscosity.yield_rate * excess * mesh.thicknesses[self.cells] / space.order
        squares = np.bincount(self.cells, self._volumes * speeds**2, mesh.cells)
        return _UNYIELDED * viscosity.yield_rate * width, squares
