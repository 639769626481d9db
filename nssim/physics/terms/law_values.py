"""A law's values at fixed points: what its terms in cells and on edges share."""

import operator
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from nssim.case.graph import ONE, Node, T, X, Y, has_variables
from nssim.case.programs import OnPoints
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

Known = dict[Node, Floats | float]
"""The values of a law's variables."""


def _as_rows(name: str, vector: Floats) -> SparseVectors:
    return SparseVectors(name, np.arange(len(vector)), vector[None])


class Unphysical(SolverError):
    """A coefficient that must be positive and finite is not."""


class Lawful(Term, ABC):
    """A term that a `Law` gives at the points of a `rule`.

    Args:
        rest: what the law sees of other fields in a Stokes start, and of all in its operator.
    """

    rule: CellRule

    def __init__(self, law: Law, flow: Flow, share: Share, rest: State) -> None:
        self.law = law
        self.field = law.equation
        self._flow = flow
        self._share = share
        self._rest = rest
        self._fields = [VELOCITY, *flow.scalars]
        self._hidden_mass = flow.form(share.space.order).hidden_mass
        read = {one.field for one in flow.traced(law).inputs_among(self._fields)}
        self.reads = tuple(name for name in flow.scalars if name in read - {self.field})
        self._sources = [name for name in self._fields if name in read]
        self._latest: tuple[tuple, list[Floats], Known, Floats] | None = None

    @cached_property
    def is_linear(self) -> bool:
        """Whether one matrix holds its derivative at all states and times."""
        traced = self._flow.traced(self.law)
        fixed = {"x", "y", "call"}.union(*(part.depends for part in (THICKENING, *self._places())))
        slopes = [slope for by in traced.inputs_among(self._fields) for slope in traced.slopes(by)]
        return all(slope.depends <= fixed for slope in slopes)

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
    def on_points(self) -> OnPoints:
        return OnPoints(self._places())

    @abstractmethod
    def _sample(self, one: Input, field: Floats) -> Floats:
        """(rows, points)."""

    def _traced(self, problem: Problem) -> TracedLaw:
        return self._flow.traced(self.law, is_start=problem.is_start)

    def _speed(self, state: State) -> float:
        return self._share.speed(state, self._flow.velocities)

    def _constants(self, problem: Problem, state: State) -> Known:
        known: Known = {T: problem.time, THICKENING: problem.thickening}
        if SPEED.depends <= self._traced(problem).depends:
            known[SPEED] = self._speed(state)
        return known

    def evaluated(self, problem: Problem, state: State) -> tuple[Known, Floats]:
        """With (roots, points) values. The latest are kept for the matrix and the scales."""
        if problem.is_start:
            state = self._rest | {self.field: (state or self._rest)[self.field]}
        key = problem.time, problem.thickening, problem.is_start
        fields = [state[name] for name in self._sources]
        latest = self._latest
        if not (latest and latest[0] == key and all(map(operator.is_, fields, latest[1]))):
            traced = self._traced(problem)
            known = self._constants(problem, state)
            for one in traced.inputs_among(self._fields):
                known.update(zip(one.variables, self._sample(one, state[one.field]), strict=True))
            self._latest = latest = key, fields, known, self.on_points(traced.roots, known)
        return latest[2:]

    def _slopes(self, traced: TracedLaw, by: Input, known: Known) -> Floats:
        """(roots, rows of `by`, points)."""
        slopes = self.on_points(traced.slopes(by), known)
        slopes[~np.isfinite(slopes)] = 0.0  # As at the foot of a square root.
        return slopes.reshape(len(traced.roots), len(by.variables), -1)

    @abstractmethod
    def _by_speed(self, problem: Problem, state: State) -> Floats:
        """The derivative of its vector by `SPEED`."""

    def couplings(self, at: Linearisation) -> list[Coupling]:
        """The speed of the whole flow matters so little that only an exact Jacobian has it."""
        if not (at.is_exact and SPEED.depends <= self._traced(at.problem).depends):
            return []
        effects = _as_rows(self.field, self._by_speed(at.problem, at.about))
        speed = self._speed(at.about) or 1.0
        return [
            Coupling(
                effects, _as_rows(name, self._share.node_shares(name) * at.about[name] / speed)
            )
            for name in self._flow.velocities
        ]

    def own_slopes(self, problem: Problem, state: State, by: str) -> Floats:
        """(components, components of `by`, points) the source's derivative by a field's value."""
        traced = self._traced(problem)
        rows = traced.rows.get(VALUE, slice(0))
        return self._slopes(traced, Input(by, VALUE), self.evaluated(problem, state)[0])[rows]

    @cached_property
    def _divisors(self) -> list[Node]:
        return divisors(self._flow.traced(self.law).tested.get(VALUE, []))

    def passes_a_pole(self, problem: Problem, before: State, after: State) -> bool:
        """Whether a divisor of the source has lost the sign that it had at most of the points."""
        if not (self._divisors and problem.nonlinear):
            return False
        old, new = (
            np.sign(self.on_points(self._divisors, self.evaluated(problem, state)[0]))
            for state in (before, after)
        )
        return bool((old.sum(axis=1, keepdims=True) * new < 0).any())

    @property
    def coefficient_is_unknown(self) -> bool:
        """Whether it depends on the fields."""
        return has_variables(self._flow.traced(self.law).positive or ONE)

    def coefficient(self, problem: Problem, state: State) -> Floats:
        """(points,) the law's `positive`, or ones."""
        root = self._traced(problem).positive or ONE
        return self.on_points([root], self.evaluated(problem, state)[0])[0]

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
