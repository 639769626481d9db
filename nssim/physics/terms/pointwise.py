"""The term of any pointwise law, on the cells where it acts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nssim.case.graph import NOUGHT, Node, X, Y
from nssim.case.programs import OnPoints
from nssim.physics.blocks import BlockEntries, JacobianPart, Share
from nssim.physics.data.rough_terms import RoughCoefficient
from nssim.physics.flow import Flow
from nssim.physics.laws.base import SPEED, Law
from nssim.physics.laws.traced import Input, TracedLaw, slope_of
from nssim.physics.problem import Problem
from nssim.physics.state import State
from nssim.physics.terms.base import Linearisation, Resistance
from nssim.physics.terms.law_values import Known, Lawful
from nssim.support.arrays import Floats, Ints
from nssim.support.numerics.interval import lobatto
from nssim.vem.at_points import at_points, moments_of
from nssim.vem.pointwise import GRADIENT, Projections, rule_on
from nssim.vem.polynomials import dimension
from nssim.vem.quadrature import edge_rule


@dataclass(frozen=True)
class _CellsPart(JacobianPart):
    cells: Ints
    field: str
    hidden_mass: float

    def _groups(self, blocks: BlockEntries, name: str) -> list:
        if not len(self.cells):
            return []
        return blocks.share.projections(name, self.cells, self.hidden_mass).groups


@dataclass(frozen=True)
class _LawMatrices(_CellsPart):
    """`integrals` is (cells, tested rows, rows of `by`, monomials), of the law's slopes."""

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
class _HiddenMatrices(_CellsPart):
    """`weights` is (cells,), of the "stiffness" or the "inertia", as `form` says."""

    form: str
    weights: Floats

    def add_to(self, blocks: BlockEntries) -> None:
        for group in self._groups(blocks, self.field):
            matrices = self.weights[group.rows, None, None] * getattr(group, self.form)
            blocks.add(group.cells, self.field, self.field, matrices)


@dataclass(frozen=True)
class _WeightMatrices(_CellsPart):
    """What a change of such a weight adds. `senses` is (cells, rows of `by`, monomials)."""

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


_DIGITS = 1e-13
"""What round-off leaves of the difference of two squares."""

_FORMS = ("stiffness", "inertia")


class LawTerm(Lawful):
    """A `Law` on some cells."""

    def __init__(self, law: Law, flow: Flow, share: Share, cells: Ints, rest: State) -> None:
        super().__init__(law, flow, share, rest)
        self.cells = cells
        self.rule = rule_on(share.space, cells, 2 * share.space.order)
        self._volumes = share.space.volumes[cells]
        x, y = share.space.mesh.centroids[cells].T.copy()
        self._in_cells = OnPoints({X: x, Y: y})
        self._weighed: tuple[Floats, Known, Floats] | None = None

    @cached_property
    def rough_coefficients(self) -> list[RoughCoefficient]:
        space = self._share.space
        within = np.isin(np.arange(space.mesh.cells), self.cells)
        found = [
            RoughCoefficient(space, part, within) for part in self._flow.coefficients(self.law)
        ]
        return list(filter(None, found))

    def _projections(self, name: str) -> Projections:
        return self._share.projections(name, self.cells, self._hidden_mass)

    def _sample(self, one: Input, field: Floats) -> Floats:
        return at_points(self.rule, self._projections(one.field).polynomials(field, one.kind))

    def _weights(self, problem: Problem, state: State) -> tuple[Known, Floats]:
        """The variables with the cells' means, and (2, cells) the diffusivity and the drag."""
        known, values = self.evaluated(problem, state)
        if self._weighed is None or self._weighed[0] is not values:
            traced = self._traced(problem)
            means = moments_of(self.rule, values[len(values) - len(traced.means) :], 0)
            known = known | dict(zip(traced.means, means[..., 0].T.copy(), strict=True))
            self._weighed = values, known, self._in_cells(traced.weights, known)
        return self._weighed[1:]

    def _integrals(self, values: Floats, degree: int) -> Floats:
        return self._volumes[:, None, None] * moments_of(self.rule, values, degree)

    def integral(self, root: Node, problem: Problem, state: State) -> float:
        """Of an expression in what the law reads."""
        values = self.on_points([root], self.evaluated(problem, state)[0])
        return float(self._integrals(values, 0).sum())

    def _add_tested(
        self, out: Floats, problem: Problem, state: State, values: Floats, weights: Floats
    ) -> None:
        order = self._share.space.order
        rows = self._traced(problem).rows
        integrals = {kind: self._integrals(values[rows[kind]], order - kind) for kind in rows}
        self._projections(self.field).add_tested(out, integrals, state[self.field], weights)

    def add_to(self, residual: Floats, problem: Problem, state: State) -> None:
        weights = self._weights(problem, state)[1]
        self._add_tested(residual, problem, state, self.evaluated(problem, state)[1], weights)

    def derivative(self, at: Linearisation) -> list[JacobianPart]:
        return self._parts(at, self._traced(at.problem), {})

    def _parts(self, at: Linearisation, traced: TracedLaw, further: Known) -> list[JacobianPart]:
        known, weights = self._weights(at.problem, at.about)
        known = known | further
        common = self.cells, self.field, self._hidden_mass
        parts: list[JacobianPart] = [
            _HiddenMatrices(*common, form, row)
            for form, row in zip(_FORMS, weights, strict=True)
            if row.any()
        ]
        order = self._share.space.order
        for by in traced.inputs_among([name for name in self._fields if name in at.fields]):
            slopes = self._slopes(traced, by, known)
            for kind, rows in traced.rows.items():
                if (block := slopes[rows]).any():
                    degree = 2 * order - kind - by.kind
                    integrals = self._integrals(block.reshape(-1, block.shape[2]), degree)
                    integrals = integrals.reshape(len(self.cells), *block.shape[:2], -1)
                    parts.append(_LawMatrices(*common, kind, by, integrals))
            if at.about and at.newton and traced.means:
                parts += self._through_weights(traced, known, by, slopes[-len(traced.means) :])
        return parts

    def _through_weights(
        self, traced: TracedLaw, known: Known, by: Input, slopes: Floats
    ) -> list[JacobianPart]:
        """`slopes` is (means, rows of `by`, points)."""
        count = len(self.cells)
        degree = self._share.space.order - by.kind
        means = moments_of(self.rule, slopes.reshape(-1, slopes.shape[2]), degree)
        by_mean = self._in_cells(traced.weight_slopes, known).reshape(2, -1, count)
        by_mean[~np.isfinite(by_mean)] = 0.0
        senses = np.einsum("wmc,cmrn->wcrn", by_mean, means.reshape(count, *slopes.shape[:2], -1))
        return [
            _WeightMatrices(self.cells, self.field, self._hidden_mass, form, by, rows)
            for form, rows in zip(_FORMS, senses, strict=True)
            if rows.any()
        ]

    def _by_speed(self, problem: Problem, state: State) -> Floats:
        traced, known = self._traced(problem), self._weights(problem, state)[0]
        values = self.on_points([slope_of(root, SPEED) for root in traced.roots], known)
        weights = self._in_cells([slope_of(weight, SPEED) for weight in traced.weights], known)
        out = np.zeros_like(state[self.field])
        self._add_tested(out, problem, state, values, weights)
        return out

    def resistance(self, problem: Problem, state: State) -> Resistance:
        weights = np.zeros((2, self._share.space.mesh.cells))
        weights[:, self.cells] = self._weights(problem, state)[1]
        return Resistance(*(row if row.any() else 0.0 for row in weights))

    def _fluxes(self, problem: Problem, state: State) -> tuple[Floats, Floats]:
        """(cells, rows, modes) the flux in the orthonormal basis, and (cells,) its mean square."""
        space = self._share.space
        values = self.evaluated(problem, state)[1][self._traced(problem).rows[GRADIENT]]
        basis = space.cells.orthonormal[self.cells, : space.modes, : space.modes]
        modes = moments_of(self.rule, values, space.order - 1) @ basis.mT
        return modes, moments_of(self.rule, (values**2).sum(axis=0)[None], 0)[:, 0, 0]

    def _missed_slopes(self, problem: Problem, state: State, missed: Floats) -> Floats:
        """(cells,) the error of the gradient, from that of the flux."""
        return missed / np.abs(self._weights(problem, state)[1][0])

    def missed(self, problem: Problem, state: State) -> Floats | float:
        """The equation sees only the polynomial of the flux. The rest is an error in slope."""
        if GRADIENT not in self._traced(problem).rows:
            return 0.0
        space = self._share.space
        modes, squares = self._fluxes(problem, state)
        left = squares * (1 - _DIGITS) - (modes**2).sum(axis=(1, 2))
        slopes = self._missed_slopes(problem, state, np.sqrt(np.maximum(left, 0.0)))
        lengths = space.mesh.thicknesses[self.cells] / (2 * space.order)
        return np.bincount(self.cells, self._volumes * (lengths * slopes) ** 2, space.mesh.cells)

    def at_edges(self, roots: list[Node], edges: Ints, problem: Problem, state: State) -> Floats:
        """(roots, edges, k + 1) from the cells' polynomials; zero where the law does not act."""
        space = self._share.space
        cells = space.mesh.cells_at(edges)
        inside = np.isin(cells, self.cells)
        rule = edge_rule(space.mesh, space.cells.frames, edges[inside], *lobatto(space.order))
        rows = np.searchsorted(self.cells, cells[inside])
        known = self._constants(problem, state)
        for one in self._traced(problem).inputs_among(self._fields):
            values = at_points(
                rule, self._projections(one.field).polynomials(state[one.field], one.kind)[rows]
            )
            known.update(zip(one.variables, values, strict=True))
        out = np.zeros((len(roots), len(edges), space.order + 1))
        values = OnPoints(self._places_of(rule))(roots, known)
        out[:, inside] = values.reshape(len(roots), -1, space.order + 1)
        return out

    def coefficient_at(self, edges: Ints, problem: Problem, state: State) -> Floats:
        """(edges, k + 1) its `positive`."""
        root = self._traced(problem).positive or NOUGHT
        return self.at_edges([root], edges, problem, state or self._rest)[0]

    def fluxes_at(self, edges: Ints, problem: Problem, state: State) -> Floats | None:
        roots = self._traced(problem).tested.get(GRADIENT, [NOUGHT])
        if roots == [NOUGHT]:
            return None
        values = -self.at_edges(roots, edges, problem, state)
        return np.moveaxis(values, 0, -1).reshape(*values.shape[1:], -1, 2)
