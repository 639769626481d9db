"""The term of a pointwise law on boundary edges, whose source acts on each unit of their length."""

import numpy as np

from nssim.case.graph import Node
from nssim.physics.blocks import JacobianPart, Share, Slopes
from nssim.physics.conditions import Patch
from nssim.physics.laws.base import NORMAL, SPEED, Law
from nssim.physics.laws.traced import Input, slope_of
from nssim.physics.problem import Problem
from nssim.physics.state import VELOCITY, State
from nssim.physics.terms.base import EdgeTerm, Linearisation
from nssim.physics.terms.law_values import PointwiseTerm
from nssim.support.arrays import Floats, Ints
from nssim.support.numerics.interval import lobatto
from nssim.vem.at_points import at_points
from nssim.vem.pointwise import GRADIENT, VALUE
from nssim.vem.polynomials import monomials
from nssim.vem.quadrature import edge_rule


class EdgeLawTerm(PointwiseTerm, EdgeTerm):
    """A `Law` on boundary edges. It reads the nodal values, and the adjacent cells' gradients.

    Args:
        rows: the patch's edges on which it acts.
    """

    def __init__(self, law: Law, patch: Patch, rows: Ints, share: Share, at_rest: State) -> None:
        space = share.space
        EdgeTerm.__init__(self, space.mesh, patch.edges[rows], patch.nodes[rows])
        PointwiseTerm.__init__(self, law, patch.flow, share, at_rest)
        self.rule = edge_rule(space.mesh, space.cells.frames, self.edges, *lobatto(space.order))
        self._weights = patch.weights[rows]
        self._normals = patch.normals[rows].reshape(-1, 2).T.copy()
        self._cells, self._cell_rows = np.unique(self.unknowns.cells, return_inverse=True)

    def _places(self) -> dict[Node, Floats]:
        return super()._places() | dict(zip(NORMAL, self._normals, strict=True))

    def _sample(self, law_input: Input, field: Floats) -> Floats:
        if law_input.kind == VALUE:
            nodal = self.share.space.nodal(field) if law_input.field == VELOCITY else field[:, None]
            return nodal[self.nodes.ravel()].T
        projections = self.share.projections(law_input.field, self._cells, self._hidden_mass)
        return at_points(self.rule, projections.polynomials(field, GRADIENT)[self._cell_rows])

    def _weighted(self, values: Floats) -> Floats:
        """From (..., points) to (edges, k + 1, ...), times the nodes' weights."""
        values = np.moveaxis(values * self._weights.ravel(), -1, 0)
        return values.reshape(*self.nodes.shape, *values.shape[1:])

    def loads(self, problem: Problem, state: State) -> Floats:
        sources = self.evaluate(problem, state)[1][self._traced(problem).rows[VALUE]]
        return self._weighted(sources).reshape(self.entries.shape)

    def _derivative_by_speed(self, problem: Problem, state: State) -> Floats:
        roots = [slope_of(root, SPEED) for root in self._traced(problem).tested[VALUE]]
        slopes = self._weighted(self.on_points(roots, self.evaluate(problem, state)[0]))
        return np.bincount(self.entries.ravel(), slopes.ravel(), len(state[self.field]))

    def conductances(self, problem: Problem, state: State) -> Floats:
        slopes = self.source_derivatives(problem, state, self.field)
        return np.abs(self._weighted(slopes.diagonal().T)).reshape(self.entries.shape)

    def derivative(self, at: Linearisation) -> list[JacobianPart]:
        traced = self._traced(at.problem)
        bindings = self.evaluate(at.problem, at.about)[0]
        parts: list[JacobianPart] = []
        for by in traced.inputs_among([name for name in self._fields if name in at.fields]):
            slopes = self._weighted(self._slopes(traced, by, bindings)[traced.rows[VALUE]])
            if by.kind == VALUE:
                parts.append(self.unknowns.nodal_slopes(self.field, by.field, slopes))
            else:
                parts += self._gradient_parts(by.field, slopes)
        return parts

    def _gradient_parts(self, name: str, slopes: Floats) -> list[JacobianPart]:
        """The derivative through a field's gradient.

        `slopes` is (edges, k + 1, components, rows of the gradient).
        """
        space = self.share.space
        table = monomials(self.rule.xi, self.rule.eta, space.order - 1).T
        by_terms = slopes[..., None] * table.reshape(*self.nodes.shape, 1, 1, -1)
        rows = self.unknowns.along(self.field)
        by_terms = by_terms.reshape(*rows.shape, -1)
        parts: list[JacobianPart] = []
        for group in self.share.projections(name, self._cells, self._hidden_mass).groups:
            edges = np.flatnonzero(np.isin(self._cell_rows, group.rows))
            matrices = group.matrices(GRADIENT)[np.searchsorted(group.rows, self._cell_rows[edges])]
            count = matrices.shape[2] - (space.modes - 1 if name == VELOCITY else 0)
            columns = np.tile(np.arange(count), (len(edges), 1))
            values = by_terms[edges] @ matrices[..., :count]
            cells = self.unknowns.cells[edges]
            parts.append(Slopes(cells, self.field, rows[edges], name, columns, values))
        return parts
