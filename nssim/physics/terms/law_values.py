"""The evaluation of a law at fixed points, which its terms in cells and on edges share."""

import operator
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from nssim.case.graph import ONE, Node, T, X, Y, has_variables
from nssim.case.programs import PointEvaluator
from nssim.physics.blocks import Share
from nssim.physics.flow import Flow
from nssim.physics.laws.base import CURVATURE, SPEED, THICKENING, Law
from nssim.physics.laws.traced import Input, TracedLaw, divisors
from nssim.physics.problem import Problem
from nssim.physics.state import VELOCITY, State
from nssim.physics.terms.base import Coupling, Linearisation, SparseVectors, Term
from nssim.support.arrays import Floats
from nssim.support.errors import SolverError
from nssim.vem.pointwise import VALUE
from nssim.vem.quadrature import CellRule

Bindings = dict[Node, Floats | float]
"""The values of a law's variables."""


def _as_rows(name: str, vector: Floats) -> SparseVectors:
    return SparseVectors(name, np.arange(len(vector)), vector[None])


class Unphysical(SolverError):
    """Raised when a coefficient that must be positive and finite is not."""


class PointwiseTerm(Term, ABC):
    """The base of the terms that evaluate a `Law` at the points of a quadrature `rule`.

    Args:
        at_rest: the state that the law reads in a Stokes start: for the other fields in the
            residual, and for all fields in the matrix.
    """

    rule: CellRule

    def __init__(self, law: Law, flow: Flow, share: Share, at_rest: State) -> None:
        self.law = law
        self.field = law.equation
        self._flow = flow
        self.share = share
        self._at_rest = at_rest
        self._fields = [VELOCITY, *flow.scalars]
        self._hidden_mass = flow.form(share.space.order).hidden_mass
        read = {law_input.field for law_input in flow.traced(law).inputs_among(self._fields)}
        self.reads = tuple(name for name in flow.scalars if name in read - {self.field})
        self._fields_read = [name for name in self._fields if name in read]
        self._latest: tuple[tuple, list[Floats], Bindings, Floats] | None = None

    @cached_property
    def is_linear(self) -> bool:
        """Whether one matrix holds its derivative at all states and times."""
        traced = self._flow.traced(self.law)
        constants = {"x", "y", "call"}.union(
            *(part.depends for part in (THICKENING, *self._places()))
        )
        slopes = [slope for by in traced.inputs_among(self._fields) for slope in traced.slopes(by)]
        return all(slope.depends <= constants for slope in slopes)

    def _places(self) -> dict[Node, Floats]:
        """The variables that never change."""
        return self._places_of(self.rule)

    def _places_of(self, rule: CellRule) -> dict[Node, Floats]:
        places = {X: rule.x, Y: rule.y}
        if axis := self._flow.axis:
            radii = (rule.x, rule.y)[axis.radial]
            places[CURVATURE] = 1 / np.where(radii > 0, radii, np.inf)
        return places

    @cached_property
    def on_points(self) -> PointEvaluator:
        return PointEvaluator(self._places())

    @abstractmethod
    def _sample(self, law_input: Input, field: Floats) -> Floats:
        """(rows, points) a field's value or gradient at the points."""

    def _traced(self, problem: Problem) -> TracedLaw:
        return self._flow.traced(self.law, is_start=problem.is_start)

    def speed(self, state: State) -> float:
        """The value of `SPEED`: the root mean square speed of the whole flow."""
        return self.share.speed(state, self._flow.velocities)

    def _constants(self, problem: Problem, state: State) -> Bindings:
        bindings: Bindings = {T: problem.time, THICKENING: problem.thickening}
        if SPEED.depends <= self._traced(problem).depends:
            bindings[SPEED] = self.speed(state)
        return bindings

    def evaluate(self, problem: Problem, state: State) -> tuple[Bindings, Floats]:
        """The variables' values, and the (roots, points) values of `TracedLaw.roots`.

        The latest are cached, since the matrix and the scales need them again.
        """
        if problem.is_start:
            state = self._at_rest | {self.field: (state or self._at_rest)[self.field]}
        key = problem.time, problem.thickening, problem.is_start
        fields = [state[name] for name in self._fields_read]
        latest = self._latest
        if not (latest and latest[0] == key and all(map(operator.is_, fields, latest[1]))):
            traced = self._traced(problem)
            bindings = self._constants(problem, state)
            for law_input in traced.inputs_among(self._fields):
                bindings.update(
                    zip(
                        law_input.variables,
                        self._sample(law_input, state[law_input.field]),
                        strict=True,
                    )
                )
            self._latest = latest = key, fields, bindings, self.on_points(traced.roots, bindings)
        return latest[2:]

    def _slopes(self, traced: TracedLaw, by: Input, bindings: Bindings) -> Floats:
        """(roots, rows of `by`, points) the derivatives of the roots by one input."""
        slopes = self.on_points(traced.slopes(by), bindings)
        slopes[~np.isfinite(slopes)] = 0.0  # As at the foot of a square root.
        return slopes.reshape(len(traced.roots), len(by.variables), -1)

    @abstractmethod
    def _derivative_by_speed(self, problem: Problem, state: State) -> Floats:
        """The derivative of the term's vector by `SPEED`."""

    def couplings(self, at: Linearisation) -> list[Coupling]:
        """The speed of the whole flow matters so little that only an exact Jacobian has it."""
        if not (at.is_exact and SPEED.depends <= self._traced(at.problem).depends):
            return []
        effects = _as_rows(self.field, self._derivative_by_speed(at.problem, at.about))
        speed = self.speed(at.about) or 1.0
        return [
            Coupling(effects, _as_rows(name, self.share.node_shares(name) * at.about[name] / speed))
            for name in self._flow.velocities
        ]

    def source_derivatives(self, problem: Problem, state: State, by: str) -> Floats:
        """(components, components of `by`, points) the source's derivative by a field's value."""
        traced = self._traced(problem)
        rows = traced.rows.get(VALUE, slice(0))
        return self._slopes(traced, Input(by, VALUE), self.evaluate(problem, state)[0])[rows]

    @cached_property
    def _divisors(self) -> list[Node]:
        return divisors(self._flow.traced(self.law).tested.get(VALUE, []))

    def passes_a_pole(self, problem: Problem, before: State, after: State) -> bool:
        """Whether a divisor of the source has lost the sign that it had at most of the points."""
        if not (self._divisors and problem.nonlinear):
            return False
        old, new = (
            np.sign(self.on_points(self._divisors, self.evaluate(problem, state)[0]))
            for state in (before, after)
        )
        return bool((old.sum(axis=1, keepdims=True) * new < 0).any())

    @property
    def coefficient_is_unknown(self) -> bool:
        """Whether the law's `positive` coefficient depends on the fields."""
        return has_variables(self._flow.traced(self.law).positive or ONE)

    def coefficient(self, problem: Problem, state: State) -> Floats:
        """(points,) the law's `positive`, or ones."""
        root = self._traced(problem).positive or ONE
        return self.on_points([root], self.evaluate(problem, state)[0])[0]

    def refuse_unphysical(self, problem: Problem, state: State) -> None:
        if self._traced(problem).positive is None:
            return
        values = self.coefficient(problem, state)
        if not (np.isfinite(values) & (values > 0)).all():
            worst = np.where(np.isfinite(values), values, -np.inf).argmin()
            when = f", t = {problem.time:g}" if problem.form.mass else ""
            raise Unphysical(
                f"{self.law.key}: is {values[worst]:.4g} at x = {self.rule.x[worst]:.4g}, "
                f"y = {self.rule.y[worst]:.4g}{when}, but must be positive and finite. "
                "Change it, or bound it with max(..., least) or min(..., greatest)."
            )
