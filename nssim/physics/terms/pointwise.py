"""The term of any pointwise law, on the cells where it acts."""

import operator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nssim.case.graph import NOUGHT, Node, T, X, Y
from nssim.case.programs import OnPoints
from nssim.physics.blocks import Blocks, Part, Share
from nssim.physics.flow import Flow
from nssim.physics.laws.base import THICKENING, Law
from nssim.physics.laws.traced import Input, TracedLaw
from nssim.physics.problem import Problem
from nssim.physics.state import VELOCITY, State
from nssim.physics.terms.base import Linearisation, Resistance, Term
from nssim.support.arrays import Floats, Ints
from nssim.support.interval import lobatto
from nssim.vem.pointwise import GRADIENT, at_points, moments_of, rule_on
from nssim.vem.polynomials import dimension
from nssim.vem.quadrature import CellRule, edge_rule


@dataclass(frozen=True)
class _CellsPart(Part):
    cells: Ints
    field: str
    hidden_mass: float

    def _groups(self, blocks: Blocks, name: str) -> list:
        if not len(self.cells):
            return []
        return blocks.share.projections(name, self.cells, self.hidden_mass).groups


@dataclass(frozen=True)
class _LawMatrices(_CellsPart):
    """`integrals` is (cells, tested rows, rows of `by`, monomials), of the law's slopes."""

    kind: int
    by: Input
    integrals: Floats

    def add_to(self, blocks: Blocks) -> None:
        space = blocks.share.space
        rows, columns = (dimension(space.order - kind) for kind in (self.kind, self.by.kind))
        products = space.batches.products[:rows, :columns]
        groups = self._groups(blocks, self.field), self._groups(blocks, self.by.field)
        for tests, trials in zip(*groups, strict=True):
            left, right = tests.matrices(self.kind), trials.matrices(self.by.kind)
            gram = self.integrals[tests.rows][..., products].swapaxes(2, 3)
            gram = -gram.reshape(len(left), left.shape[1], -1)
            blocks.add(tests.cells, self.field, self.by.field, left.mT @ (gram @ right))


@dataclass(frozen=True)
class _HiddenMatrices(_CellsPart):
    """`weights` is (cells,), of the "stiffness" or the "inertia", as `form` says."""

    form: str
    weights: Floats

    def add_to(self, blocks: Blocks) -> None:
        for group in self._groups(blocks, self.field):
            matrices = self.weights[group.rows, None, None] * getattr(group, self.form)
            blocks.add(group.cells, self.field, self.field, matrices)


@dataclass(frozen=True)
class _WeightMatrices(_CellsPart):
    """What a change of such a weight adds. `senses` is (cells, rows of `by`, monomials)."""

    form: str
    by: Input
    senses: Floats

    def add_to(self, blocks: Blocks) -> None:
        groups = self._groups(blocks, self.field), self._groups(blocks, self.by.field)
        for tests, trials in zip(*groups, strict=True):
            forces = getattr(tests, self.form) @ tests.local(blocks.about[self.field])[..., None]
            senses = self.senses[tests.rows].reshape(len(forces), 1, -1)
            matrices = forces * (senses @ trials.matrices(self.by.kind))
            blocks.add(tests.cells, self.field, self.by.field, matrices)


_FORMS = ("stiffness", "inertia")


class _Evaluated(NamedTuple):
    """A law at one state.

    Attributes:
        known: the values of the variables, at the points or in the cells.
        values: (roots, points).
        weights: (2, cells).
    """

    known: dict[Node, Floats | float]
    values: Floats
    weights: Floats


class LawTerm(Term):
    """A `Law` on one space.

    Args:
        rest: the state that an operator without transport is linearised about.
    """

    def __init__(self, law: Law, flow: Flow, share: Share, cells: Ints, rest: State) -> None:
        self.law = law
        self.field = law.equation
        self.cells = cells
        self._flow = flow
        self._share = share
        self._rest = rest
        self._fields = [VELOCITY, *flow.scalars]
        self._hidden_mass = flow.form(share.space.order).hidden_mass
        self._areas = share.space.mesh.areas[cells]
        read = {one.field for one in flow.traced(law).inputs_among(self._fields)}
        self.reads = tuple(name for name in flow.scalars if name in read - {self.field})
        self._sources = [name for name in self._fields if name in read]
        self._latest: tuple[tuple, list[Floats], _Evaluated] | None = None

    @cached_property
    def rule(self) -> CellRule:
        return rule_on(self._share.space, self.cells, 2 * self._share.space.order)

    @cached_property
    def _on_points(self) -> OnPoints:
        return OnPoints({X: self.rule.x, Y: self.rule.y})

    @cached_property
    def _in_cells(self) -> OnPoints:
        x, y = self._share.space.mesh.centroids[self.cells].T.copy()
        return OnPoints({X: x, Y: y})

    def _traced(self, problem: Problem) -> TracedLaw:
        return self._flow.traced(self.law, is_start=not problem.nonlinear)

    def _polynomials(self, one: Input, state: State) -> Floats:
        projections = self._share.projections(one.field, self.cells, self._hidden_mass)
        return projections.polynomials(state[one.field], one.kind)

    def _evaluated(self, problem: Problem, state: State) -> _Evaluated:
        """The latest is kept, since the residual, the matrix and the scales all ask for it."""
        key = problem.time, problem.thickening, problem.nonlinear
        fields = [state[name] for name in self._sources]
        latest = self._latest
        if latest and latest[0] == key and all(map(operator.is_, fields, latest[1])):
            return latest[2]
        traced = self._traced(problem)
        known: dict[Node, Floats | float] = {T: problem.time, THICKENING: problem.thickening}
        for one in traced.inputs_among(self._fields):
            values = at_points(self.rule, self._polynomials(one, state))
            known.update(zip(one.variables, values, strict=True))
        values = self._on_points(traced.roots, known)
        means = moments_of(self.rule, values[len(values) - len(traced.means) :], 0)
        known.update(zip(traced.means, means[..., 0].T.copy(), strict=True))
        evaluated = _Evaluated(known, values, self._in_cells(traced.weights, known))
        self._latest = key, fields, evaluated
        return evaluated

    def _rows(self, traced: TracedLaw) -> dict[int, slice]:
        """Where each kind of `tested` stands among the roots."""
        ends = np.cumsum([len(row) for row in traced.tested.values()])
        pairs = zip(traced.tested.items(), ends, strict=True)
        return {kind: slice(end - len(row), end) for (kind, row), end in pairs}

    def _integrals(self, values: Floats, degree: int) -> Floats:
        return self._areas[:, None, None] * moments_of(self.rule, values, degree)

    def add_to(self, residual: Floats, problem: Problem, state: State) -> None:
        evaluated = self._evaluated(problem, state)
        order = self._share.space.order
        integrals = {
            kind: self._integrals(evaluated.values[rows], order - kind)
            for kind, rows in self._rows(self._traced(problem)).items()
        }
        projections = self._share.projections(self.field, self.cells, self._hidden_mass)
        projections.add_tested(residual, integrals, state[self.field], evaluated.weights)

    def derivative(self, at: Linearisation) -> list[Part]:
        traced = self._traced(at.problem)
        evaluated = self._evaluated(at.problem, at.about or self._rest)
        common = self.cells, self.field, self._hidden_mass
        parts: list[Part] = [
            _HiddenMatrices(*common, form, weights)
            for form, weights in zip(_FORMS, evaluated.weights, strict=True)
            if weights.any()
        ]
        order = self._share.space.order
        for by in traced.inputs_among([name for name in self._fields if name in at.fields]):
            slopes = self._on_points(traced.slopes(by), evaluated.known)
            slopes[~np.isfinite(slopes)] = 0.0  # As at the foot of a square root.
            slopes = slopes.reshape(len(traced.roots), len(by.variables), -1)
            for kind, rows in self._rows(traced).items():
                if (block := slopes[rows]).any():
                    degree = 2 * order - kind - by.kind
                    integrals = self._integrals(block.reshape(-1, block.shape[2]), degree)
                    integrals = integrals.reshape(len(self.cells), *block.shape[:2], -1)
                    parts.append(_LawMatrices(*common, kind, by, integrals))
            if at.about and at.newton and traced.means:
                parts += self._through_weights(traced, evaluated, by, slopes[-len(traced.means) :])
        return parts

    def _through_weights(
        self, traced: TracedLaw, evaluated: _Evaluated, by: Input, slopes: Floats
    ) -> list[Part]:
        """`slopes` is (means, rows of `by`, points)."""
        count = len(self.cells)
        degree = self._share.space.order - by.kind
        means = moments_of(self.rule, slopes.reshape(-1, slopes.shape[2]), degree)
        by_mean = self._in_cells(traced.weight_slopes, evaluated.known).reshape(2, -1, count)
        by_mean[~np.isfinite(by_mean)] = 0.0
        senses = np.einsum("wmc,cmrn->wcrn", by_mean, means.reshape(count, *slopes.shape[:2], -1))
        return [
            _WeightMatrices(self.cells, self.field, self._hidden_mass, form, by, rows)
            for form, rows in zip(_FORMS, senses, strict=True)
            if rows.any()
        ]

    def resistance(self, problem: Problem, state: State) -> Resistance:
        weights = np.zeros((2, self._share.space.mesh.cells))
        weights[:, self.cells] = self._evaluated(problem, state).weights
        return Resistance(*(row if row.any() else 0.0 for row in weights))

    def at_edges(self, roots: list[Node], edges: Ints, problem: Problem, state: State) -> Floats:
        """(roots, edges, k + 1) from the cells' polynomials; zero where the law does not act."""
        space = self._share.space
        cells = space.mesh.corner_cell[space.mesh.edge_corner[edges]]
        inside = np.isin(cells, self.cells)
        rule = edge_rule(space.mesh, space.cells.frames, edges[inside], *lobatto(space.order))
        rows = np.searchsorted(self.cells, cells[inside])
        known: dict[Node, Floats | float] = {T: problem.time, THICKENING: problem.thickening}
        for one in self._traced(problem).inputs_among(self._fields):
            values = at_points(rule, self._polynomials(one, state)[rows])
            known.update(zip(one.variables, values, strict=True))
        out = np.zeros((len(roots), len(edges), space.order + 1))
        values = OnPoints({X: rule.x, Y: rule.y})(roots, known)
        out[:, inside] = values.reshape(len(roots), -1, space.order + 1)
        return out

    def fluxes_at(self, edges: Ints, problem: Problem, state: State) -> Floats | None:
        roots = self._traced(problem).tested.get(GRADIENT, [NOUGHT])
        if roots == [NOUGHT]:
            return None
        values = -self.at_edges(roots, edges, problem, state)
        return np.moveaxis(values, 0, -1).reshape(*values.shape[1:], -1, 2)
