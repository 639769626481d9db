"""The term of any pointwise law, on the cells where it acts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nssim.case.graph import NOUGHT, Node, X, Y
from nssim.case.programs import PointEvaluator
from nssim.physics.blocks import BlockEntries, JacobianPart, Share
from nssim.physics.data.rough_terms import RoughCoefficient
from nssim.physics.flow import Flow
from nssim.physics.laws.base import SPEED, Law
from nssim.physics.laws.traced import Input, TracedLaw, slope_of
from nssim.physics.problem import Problem
from nssim.physics.state import State
from nssim.physics.terms.base import Linearisation, Resistance
from nssim.physics.terms.law_values import Bindings, PointwiseTerm
from nssim.support.arrays import Floats, Ints
from nssim.support.numerics.interval import lobatto
from nssim.vem.at_points import at_points, moments_of
from nssim.vem.pointwise import GRADIENT, FieldProjections, rule_on_cells
from nssim.vem.polynomials import dimension
from nssim.vem.quadrature import edge_rule


@dataclass(frozen=True)
class _CellsPart(JacobianPart):
    """The base of a law's Jacobian parts: its cells, its field and the mass stabilisation."""

    cells: Ints
    field: str
    hidden_mass: float

    def _groups(self, blocks: BlockEntries, name: str) -> list:
        if not len(self.cells):
            return []
        return blocks.share.projections(name, self.cells, self.hidden_mass).groups


@dataclass(frozen=True)
class _LawMatrices(_CellsPart):
    """The derivative of a law's source or flux by one input.

    `integrals` is (cells, tested rows, rows of `by`, monomials), the moments of that derivative.
    """

    kind: int
    by: Input
    integrals: Floats

    def add_to(self, blocks: BlockEntries) -> None:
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
class _StabilisationMatrices(_CellsPart):
    """The stabilising "stiffness" or "inertia" matrices, as `form` says, times (cells,) weights."""

    form: str
    weights: Floats

    def add_to(self, blocks: BlockEntries) -> None:
        for group in self._groups(blocks, self.field):
            matrices = self.weights[group.rows, None, None] * getattr(group, self.form)
            blocks.add(group.cells, self.field, self.field, matrices)


@dataclass(frozen=True)
class _WeightMatrices(_CellsPart):
    """The derivative of the stabilisation through its weights.

    `senses` is (cells, rows of `by`, monomials), the moments of a weight's derivative by `by`.
    """

    form: str
    by: Input
    senses: Floats

    def add_to(self, blocks: BlockEntries) -> None:
        groups = self._groups(blocks, self.field), self._groups(blocks, self.by.field)
        for tests, trials in zip(*groups, strict=True):
            forces = getattr(tests, self.form) @ tests.local(blocks.about[self.field])[..., None]
            senses = self.senses[tests.rows].reshape(len(forces), 1, -1)
            matrices = forces * (senses @ trials.matrices(self.by.kind))
            blocks.add(tests.cells, self.field, self.by.field, matrices)


_ROUND_OFF = 1e-13
"""What round-off leaves of the difference of two squares."""

_FORMS = ("stiffness", "inertia")


class LawTerm(PointwiseTerm):
    """A `Law` integrated over some cells, with the stabilisation that its `Balance` asks for."""

    def __init__(self, law: Law, flow: Flow, share: Share, cells: Ints, at_rest: State) -> None:
        super().__init__(law, flow, share, at_rest)
        self.cells = cells
        self.rule = rule_on_cells(share.space, cells, 2 * share.space.order)
        self.volumes = share.space.volumes[cells]
        x, y = share.space.mesh.centroids[cells].T.copy()
        self._at_centroids = PointEvaluator({X: x, Y: y})
        self._latest_weights: tuple[Floats, Bindings, Floats] | None = None

    @cached_property
    def rough_coefficients(self) -> list[RoughCoefficient]:
        space = self.share.space
        within = np.isin(np.arange(space.mesh.cells), self.cells)
        found = [
            RoughCoefficient(space, part, within) for part in self._flow.coefficients(self.law)
        ]
        return list(filter(None, found))

    def _projections(self, name: str) -> FieldProjections:
        return self.share.projections(name, self.cells, self._hidden_mass)

    def _sample(self, law_input: Input, field: Floats) -> Floats:
        return at_points(
            self.rule, self._projections(law_input.field).polynomials(field, law_input.kind)
        )

    def _weights(self, problem: Problem, state: State) -> tuple[Bindings, Floats]:
        """The bindings with the cell means, and the (2, cells) stabilising diffusivity and drag."""
        bindings, values = self.evaluate(problem, state)
        if self._latest_weights is None or self._latest_weights[0] is not values:
            traced = self._traced(problem)
            means = moments_of(self.rule, values[len(values) - len(traced.means) :], 0)
            bindings = bindings | dict(zip(traced.means, means[..., 0].T.copy(), strict=True))
            self._latest_weights = values, bindings, self._at_centroids(traced.weights, bindings)
        return self._latest_weights[1:]

    def _integrals(self, values: Floats, degree: int) -> Floats:
        return self.volumes[:, None, None] * moments_of(self.rule, values, degree)

    def integral(self, root: Node, problem: Problem, state: State) -> float:
        """The integral over the term's cells of an expression in what the law reads."""
        values = self.on_points([root], self.evaluate(problem, state)[0])
        return float(self._integrals(values, 0).sum())

    def _add_tested(
        self, out: Floats, problem: Problem, state: State, values: Floats, weights: Floats
    ) -> None:
        order = self.share.space.order
        rows = self._traced(problem).rows
        integrals = {kind: self._integrals(values[rows[kind]], order - kind) for kind in rows}
        self._projections(self.field).add_tested(out, integrals, state[self.field], weights)

    def add_to(self, residual: Floats, problem: Problem, state: State) -> None:
        weights = self._weights(problem, state)[1]
        self._add_tested(residual, problem, state, self.evaluate(problem, state)[1], weights)

    def derivative(self, at: Linearisation) -> list[JacobianPart]:
        return self._parts(at, self._traced(at.problem), {})

    def _parts(self, at: Linearisation, traced: TracedLaw, extra: Bindings) -> list[JacobianPart]:
        bindings, weights = self._weights(at.problem, at.about)
        bindings = bindings | extra
        common = self.cells, self.field, self._hidden_mass
        parts: list[JacobianPart] = [
            _StabilisationMatrices(*common, form, row)
            for form, row in zip(_FORMS, weights, strict=True)
            if row.any()
        ]
        order = self.share.space.order
        for by in traced.inputs_among([name for name in self._fields if name in at.fields]):
            slopes = self._slopes(traced, by, bindings)
            for kind, rows in traced.rows.items():
                if (block := slopes[rows]).any():
                    degree = 2 * order - kind - by.kind
                    integrals = self._integrals(block.reshape(-1, block.shape[2]), degree)
                    integrals = integrals.reshape(len(self.cells), *block.shape[:2], -1)
                    parts.append(_LawMatrices(*common, kind, by, integrals))
            if at.about and at.newton and traced.means:
                parts += self._weight_derivatives(
                    traced, bindings, by, slopes[-len(traced.means) :]
                )
        return parts

    def _weight_derivatives(
        self, traced: TracedLaw, bindings: Bindings, by: Input, slopes: Floats
    ) -> list[JacobianPart]:
        """The parts through the weights. `slopes` is (means, rows of `by`, points)."""
        count = len(self.cells)
        degree = self.share.space.order - by.kind
        means = moments_of(self.rule, slopes.reshape(-1, slopes.shape[2]), degree)
        by_mean = self._at_centroids(traced.weight_slopes, bindings).reshape(2, -1, count)
        by_mean[~np.isfinite(by_mean)] = 0.0
        senses = np.einsum("wmc,cmrn->wcrn", by_mean, means.reshape(count, *slopes.shape[:2], -1))
        return [
            _WeightMatrices(self.cells, self.field, self._hidden_mass, form, by, rows)
            for form, rows in zip(_FORMS, senses, strict=True)
            if rows.any()
        ]

    def _derivative_by_speed(self, problem: Problem, state: State) -> Floats:
        traced, bindings = self._traced(problem), self._weights(problem, state)[0]
        values = self.on_points([slope_of(root, SPEED) for root in traced.roots], bindings)
        weights = self._at_centroids(
            [slope_of(weight, SPEED) for weight in traced.weights], bindings
        )
        out = np.zeros_like(state[self.field])
        self._add_tested(out, problem, state, values, weights)
        return out

    def resistance(self, problem: Problem, state: State) -> Resistance:
        weights = np.zeros((2, self.share.space.mesh.cells))
        weights[:, self.cells] = self._weights(problem, state)[1]
        return Resistance(*(row if row.any() else 0.0 for row in weights))

    def _fluxes(self, problem: Problem, state: State) -> tuple[Floats, Floats]:
        """(cells, rows, modes) the flux in the orthonormal basis, and (cells,) its mean square."""
        space = self.share.space
        values = self.evaluate(problem, state)[1][self._traced(problem).rows[GRADIENT]]
        basis = space.cells.orthonormal[self.cells, : space.modes, : space.modes]
        modes = moments_of(self.rule, values, space.order - 1) @ basis.mT
        return modes, moments_of(self.rule, (values**2).sum(axis=0)[None], 0)[:, 0, 0]

    def _gradient_errors(self, problem: Problem, state: State, flux_errors: Floats) -> Floats:
        """(cells,) the error of the gradient, from that of the flux."""
        return flux_errors / np.abs(self._weights(problem, state)[1][0])

    def squared_error(self, problem: Problem, state: State) -> Floats | float:
        """The equation sees only the flux's polynomial part. The rest is an error of gradient."""
        if GRADIENT not in self._traced(problem).rows:
            return 0.0
        space = self.share.space
        modes, squares = self._fluxes(problem, state)
        remainders = squares * (1 - _ROUND_OFF) - (modes**2).sum(axis=(1, 2))
        errors = self._gradient_errors(problem, state, np.sqrt(np.maximum(remainders, 0.0)))
        lengths = space.mesh.thicknesses[self.cells] / (2 * space.order)
        return np.bincount(self.cells, self.volumes * (lengths * errors) ** 2, space.mesh.cells)

    def at_edges(self, roots: list[Node], edges: Ints, problem: Problem, state: State) -> Floats:
        """(roots, edges, k + 1) expressions at edges' nodes; zero where the law does not act.

        They are evaluated from the polynomials of the adjacent cells.
        """
        space = self.share.space
        cells = space.mesh.cells_at(edges)
        inside = np.isin(cells, self.cells)
        rule = edge_rule(space.mesh, space.cells.frames, edges[inside], *lobatto(space.order))
        rows = np.searchsorted(self.cells, cells[inside])
        bindings = self._constants(problem, state)
        for law_input in self._traced(problem).inputs_among(self._fields):
            values = at_points(
                rule,
                self._projections(law_input.field).polynomials(
                    state[law_input.field], law_input.kind
                )[rows],
            )
            bindings.update(zip(law_input.variables, values, strict=True))
        out = np.zeros((len(roots), len(edges), space.order + 1))
        values = PointEvaluator(self._places_of(rule))(roots, bindings)
        out[:, inside] = values.reshape(len(roots), -1, space.order + 1)
        return out

    def coefficient_at(self, edges: Ints, problem: Problem, state: State) -> Floats:
        """(edges, k + 1) the law's `positive` coefficient at the edges' nodes."""
        root = self._traced(problem).positive or NOUGHT
        return self.at_edges([root], edges, problem, state or self._at_rest)[0]

    def fluxes_at(self, edges: Ints, problem: Problem, state: State) -> Floats | None:
        roots = self._traced(problem).tested.get(GRADIENT, [NOUGHT])
        if roots == [NOUGHT]:
            return None
        values = -self.at_edges(roots, edges, problem, state)
        return np.moveaxis(values, 0, -1).reshape(*values.shape[1:], -1, 2)
