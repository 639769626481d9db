"""The term of a viscosity that varies, and the guides of its Newton method."""

import math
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
from nssim.support.arrays import Floats
from nssim.vem.at_points import moments_of
from nssim.vem.pointwise import GRADIENT, VALUE


class ViscousTerm(LawTerm):
    """The term of a `ViscousStress`.

    The state of a linearisation may hold (components, points) `guides` for it, under `guide_name`.
    Its derivative is then that of the primal-dual Newton method.
    """

    law: ViscousStress

    @property
    def guide_name(self) -> str:
        return f"{GUIDE}{self.field} in {self.law.region}"

    def strains(self, problem: Problem, state: State) -> tuple[Floats, Floats]:
        """The (components, points) strain rate, and the (points,) regularised shear rate."""
        strain = strain_of(self._flow.point(self.law))
        roots = [*strain, self.law.viscosity.rate(strain @ strain)]
        bindings = self.evaluate(problem, state)[0].copy()
        for kind in (VALUE, GRADIENT) if self._flow.has_swirl else ():
            if (law_input := Input(SWIRL, kind)).variables[
                0
            ] not in bindings:  # The law does not read it.
                bindings.update(
                    zip(law_input.variables, self._sample(law_input, state[SWIRL]), strict=True)
                )
        values = self.on_points(roots, bindings)
        return values[:-1], values[-1]

    def next_guide(self, problem: Problem, state: State, before: State) -> Floats:
        """The guide for a linearisation about `state`, from the one about `before`."""
        if self.guide_name not in before:
            return 0.0 * self.strains(problem, state)[0]
        guide = self._linear_guide(problem, state, before)
        return guide / np.maximum(np.linalg.norm(guide, axis=0), 1.0)

    def pending_plug_speed(self, problem: Problem, state: State, before: State) -> float:
        """About the speed that is still to come from plugs that bear more than the yield stress.

        The linearisation about `before` gives only tiny corrections there.
        """
        space = self.share.space
        lengths = np.linalg.norm(self._linear_guide(problem, state, before), axis=0)
        speeds = self.cell_means(np.maximum(lengths - 1, 0.0)) * space.mesh.thicknesses[self.cells]
        return self.law.viscosity.yield_rate * math.sqrt(speeds**2 @ self.volumes / space.volume)

    def _linear_guide(self, problem: Problem, state: State, before: State) -> Floats:
        """Newton's update of the guide, before its length is limited to 1."""
        guide = before[self.guide_name]
        old, rate = self.strains(problem, before)
        step = self.strains(problem, state)[0] - old
        direction = old / rate
        along, guided = ((vector * step).sum(axis=0) for vector in (direction, guide))
        return direction + (step - (guide * along + direction * guided) / 2) / rate

    def derivative(self, at: Linearisation) -> list[JacobianPart]:
        if self.guide_name not in at.about:
            return super().derivative(at)
        guide = at.about[self.guide_name]
        return self._parts(at, self._guided_law, dict(zip(guides(len(guide)), guide, strict=True)))

    @cached_property
    def _guided_law(self) -> TracedLaw:
        return self._flow.traced(replace(self.law, is_guided=True))

    def cell_means(self, values: Floats) -> Floats:
        return moments_of(self.rule, values[None], 0)[:, 0, 0]

    def peak_resistance(self, problem: Problem, state: State) -> Resistance:
        """The mean viscosity of each cell, in which a plug counts even if it fills only a part."""
        if not self.law.viscosity.rounding:
            return self.resistance(problem, state)
        means = problem.thickening * self.cell_means(self.coefficient(problem, state))
        return Resistance(np.bincount(self.cells, means, self.share.space.mesh.cells))

    @cached_property
    def _tangent(self) -> list[Node]:
        """In a cell: the regularised shear rate, and the derivative of the stress by it."""
        traced = self._flow.traced(self.law)
        mean = next(iter(traced.means))
        rate = self.law.viscosity.rate(mean)
        return [rate, traced.weights[0] + 2 * rate**2 * slope_of(traced.weights[0], mean)]

    def _gradient_errors(self, problem: Problem, state: State, flux_errors: Floats) -> Floats:
        """A shear-thinning fluid gives way more than its viscosity says, but a plug hardly."""
        errors = super()._gradient_errors(problem, state, flux_errors)
        if problem.is_start or not self.law.viscosity.depends_on_shear:
            return errors
        rate, tangent = self._at_centroids(self._tangent, self._weights(problem, state)[0])
        return np.maximum(errors, flux_errors / (np.abs(tangent) + flux_errors / rate + 1e-300))

    def stresses(self, problem: Problem, state: State) -> Floats:
        """(components, points) minus the stress."""
        return self.evaluate(problem, state)[1][self._traced(problem).rows[GRADIENT]]

    def stress_at_rate(self, problem: Problem, state: State, rate: float) -> Floats:
        """(cells,) the stress that each cell would have at this shear rate."""
        bindings = self._weights(problem, state)[0]
        traced = self._traced(problem)
        mean = next(iter(traced.means))
        return rate * self._at_centroids(traced.weights[:1], bindings | {mean: rate**2})[0]
