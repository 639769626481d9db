"""Corrections to the standard quadrature for rough data: functions with jumps or narrow peaks."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from nssim.case.expressions import Expression
from nssim.case.features import FeatureDetector
from nssim.mesh.axis import PLANE, Axis
from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Bools, Floats, Ints, ranges
from nssim.support.functions import Function
from nssim.support.numerics.interval import gauss, lagrange
from nssim.vem import fitted_rules
from nssim.vem.charts import Charts
from nssim.vem.data import moments_by_rule
from nssim.vem.polynomials import dimension, evaluate, local_coordinates
from nssim.vem.quadrature import CellRule
from nssim.vem.space import Space, along_edges

_FEWEST_POINTS = 8
_GENTLE = 0.25
"""Once a function is rough somewhere, this fraction of the usual steepness counts as rough."""
_SLIVER = 1e-7
"""The fraction of a cell or an edge, or of its data, that may lie on the wrong side of a jump."""
_BULGE = 2.0
"""A curve strays from its chord by less than this many times its largest bend."""


class QuadratureCorrection(NamedTuple):
    """The quadrature correction of one function at one time.

    It has a row for each cell or edge, which is zero where the function is smooth.

    Attributes:
        moments: the true moments less those of the standard rule.
        misfit, misfit_squared: the integral of the distance from the nearest polynomial of the
            space's order, and of its square.
        uncertainty: an estimate of the error that is left in the integral.
        rough: the rows with a fitted rule.
    """

    moments: Floats
    misfit: Floats
    misfit_squared: Floats
    uncertainty: Floats
    rough: Ints


def _finite_values(function: Expression, rule: fitted_rules.FittedRule, time: float) -> Floats:
    """The function at the rule's points.

    Points of negligible weight at a singularity get 0. Anywhere else a missing value is an error.
    """
    x, y = rule.points
    values = function.unchecked(x, y, time)
    if (missing := ~np.isfinite(values)).any():
        missing_weights = np.bincount(rule.rows, (rule.weights * missing).sum(axis=1))
        matters = missing_weights > _SLIVER * np.bincount(rule.rows, rule.weights.sum(axis=1))
        values[missing] = 0.0
        if (missing := missing & matters[rule.rows, None]).any():
            values[missing] = function(x[missing], y[missing], time)
    return values


def _misfits(rows: Ints, weights: Floats, values: Floats, fit: Floats, count: int) -> Floats:
    """(2, count) `misfit` and `misfit_squared`, from flat arrays with an entry for each point."""
    distances = np.abs(values - fit)
    both = np.array([np.bincount(rows, weights * distances**power, count) for power in (1, 2)])
    return both * (both[0] > _SLIVER * np.bincount(rows, weights * np.abs(values), count))


def _bulges(mesh: Mesh, edges: Ints) -> Floats:
    """(edges, 2) how far each edge may stray from its chord."""
    largest = np.abs(mesh.bends).max(axis=1, initial=0.0)
    return _BULGE * np.vstack([largest, np.zeros(2)])[mesh.curve_of[edges]]


class IntegrationDomain(ABC):
    """A set of cells or edges on which the moments of data are integrated."""

    @property
    @abstractmethod
    def extents(self) -> tuple[Floats, Floats]:
        """(2, rows) the least and the greatest x and y."""

    @cached_property
    def inner_extents(self) -> tuple[Floats, Floats]:
        """The extents, shrunk so that a feature on the very rim does not count."""
        low, high = self.extents
        inset = fitted_rules.INSET * (high - low)
        return low + inset, high - inset

    @abstractmethod
    def _integrate(
        self, function: Expression, time: float, features: FeatureDetector, rough: Ints
    ) -> QuadratureCorrection: ...

    @abstractmethod
    def integrals(self, function: Expression, time: float) -> Floats:
        """(rows,) the function's integrals, with their correction."""

    def correction(self, function: Function, time: float) -> QuadratureCorrection | None:
        """The correction, or None if none is needed or the function cannot be bounded."""
        if not (isinstance(function, Expression) and function.feature_graph.feature_nodes):
            return None
        cover = self.inner_extents
        features = FeatureDetector(function.feature_graph, time, *cover)
        if features.finds_none() or not np.any(features(*cover)[:2]):
            return None
        rough = np.flatnonzero(np.any(features(*cover, _GENTLE)[:2], axis=0))
        return self._integrate(function, time, features, rough)


class CellDomain(IntegrationDomain):
    """The cells of a space, as a domain of integration.

    The moments are the means against the monomials up to `degree`, which is at least the order.
    """

    def __init__(self, space: Space, degree: int) -> None:
        self._space = space
        self._degree = degree
        self._count = max(_FEWEST_POINTS, space.order + 3)

    @property
    def extents(self) -> tuple[Floats, Floats]:
        mesh = self._space.mesh
        ends = mesh.points[mesh.edges[mesh.corner_edge]]
        bulges = _bulges(mesh, mesh.corner_edge)
        return (
            np.minimum.reduceat(ends.min(axis=1) - bulges, mesh.offsets[:-1]).T.copy(),
            np.maximum.reduceat(ends.max(axis=1) + bulges, mesh.offsets[:-1]).T.copy(),
        )

    @cached_property
    def _charts(self) -> Charts:
        return Charts.of_cells(self._space.mesh)

    def _standard_moments(self, function: Expression, time: float, cells: Ints) -> Floats:
        rule = self._space.rule
        sizes = np.diff(rule.offsets)[cells]
        points = ranges(rule.offsets[cells], sizes)
        offsets = np.searchsorted(points, rule.offsets)
        rule = CellRule(offsets, *(part[points] for part in rule[1:]))
        return moments_by_rule(rule, function(rule.x, rule.y, time), self._degree)

    def integrals(self, function: Expression, time: float) -> Floats:
        mesh = self._space.mesh
        means = self._standard_moments(function, time, np.arange(mesh.cells))[:, 0]
        correction = self.correction(function, time)
        return self._space.volumes * (means + correction.moments[:, 0] if correction else means)

    def _uncertainties(self, rule: fitted_rules.FittedRule, values: Floats) -> Floats:
        """(cells,) error estimates, from the last Legendre coefficients of the line integrals.

        Where a line touches a jump, these fall as n^-2 and the error of a Gauss rule as n^-3.
        """
        count = self._count
        totals = np.bincount(rule.slots, np.vecdot(rule.weights, values)).reshape(-1, count)
        last = legvander(2 * gauss(count)[0] - 1, count - 1)[:, -2:] * (2 * count - 1)
        tails = np.abs(totals @ last).max(axis=1)
        sizes = np.maximum(np.abs(totals).sum(axis=1), tails)
        errors = tails * np.sqrt(tails / np.where(sizes > 0, sizes, 1.0))
        rows = np.zeros(len(totals), dtype=np.int64)
        rows[rule.slots // count] = rule.rows
        cells = self._space.mesh.cells
        return np.bincount(rows, errors, cells) + np.bincount(rule.rows, rule.uncertainties, cells)

    def _integrate(
        self, function: Expression, time: float, features: FeatureDetector, rough: Ints
    ) -> QuadratureCorrection:
        space = self._space
        mesh = space.mesh
        fitted = fitted_rules.in_cells(self._charts, features, rough, self._count)
        girths = space.axis.girths(np.moveaxis(fitted.points, 0, -1))
        fitted = fitted._replace(
            weights=fitted.weights * girths,
            uncertainties=fitted.uncertainties * girths.mean(axis=1),
        )
        values = _finite_values(function, fitted, time)
        uncertainties = self._uncertainties(fitted, values)

        order = np.argsort(fitted.rows, kind="stable")
        cells = fitted.rows[order].repeat(self._count)
        x, y, weights, values = (
            part[order].ravel() for part in (*fitted.points, fitted.weights, values)
        )
        shifts = x - mesh.centroids[cells, 0], y - mesh.centroids[cells, 1]
        xi, eta = local_coordinates(space.cells.frames[cells], *shifts)
        offsets = np.searchsorted(cells, np.arange(mesh.cells + 1))
        rule = CellRule(offsets, x, y, xi, eta, weights / space.volumes[cells])
        moments = moments_by_rule(rule, values, self._degree)

        fit = evaluate(nearest_polynomials(space, moments), cells, xi, eta)
        misfits = _misfits(cells, weights, values, fit, mesh.cells)
        moments -= self._standard_moments(function, time, rough)
        return QuadratureCorrection(moments, misfits[0], misfits[1], uncertainties, rough)


def nearest_polynomials(space: Space, moments: Floats) -> Floats:
    """(cells, N(k)) the monomial coefficients of the L2 projection that has these moments."""
    basis = space.cells.orthonormal
    modes = np.vecdot(basis, moments[:, None, : dimension(space.order)])
    return (modes[:, None] @ basis)[:, 0]


class EdgeDomain(IntegrationDomain):
    """A list of edges, as a domain of integration.

    The moments are the integrals against the Lagrange polynomials of twice the order.

    Args:
        standard: the points and weights of the rule that is to be corrected.
    """

    def __init__(
        self,
        mesh: Mesh,
        order: int,
        edges: Ints,
        standard: tuple[Floats, Floats],
        axis: Axis = PLANE,
    ) -> None:
        self._axis = axis
        self._mesh = mesh.at_order(order)
        self._geometry = mesh.as_given()
        self._order = order
        self._edges = edges
        self._standard = standard

    @property
    def extents(self) -> tuple[Floats, Floats]:
        ends = self._geometry.points[self._geometry.edges[self._edges]]
        bulges = _bulges(self._geometry, self._edges)
        return (ends.min(axis=1) - bulges).T.copy(), (ends.max(axis=1) + bulges).T.copy()

    def _standard_moments(self, function: Expression, time: float, edges: Ints) -> Floats:
        fractions, weights = self._standard
        lengths = weights * np.linalg.norm(
            self._axis.normals_on(self._mesh, edges, fractions), axis=2
        )
        values = function(*along_edges(self._geometry, edges, fractions), time)
        return (lengths * values) @ lagrange(2 * self._order, fractions)

    def integrals(self, function: Expression, time: float) -> Floats:
        moments = self._standard_moments(function, time, self._edges)
        correction = self.correction(function, time)
        return (moments + correction.moments if correction else moments).sum(axis=1)

    def _integrate(
        self, function: Expression, time: float, features: FeatureDetector, rough: Ints
    ) -> QuadratureCorrection:
        order, edges = self._order, self._edges
        count = max(_FEWEST_POINTS, 2 * order + 2)
        rule = fitted_rules.on_edges(Charts.of_edges(self._geometry, edges), features, rough, count)
        values = _finite_values(function, rule, time).ravel()
        rows, s, weights = rule.rows.repeat(count), rule.s.ravel(), rule.weights.ravel()
        speeds = np.hypot(*Charts.of_edges(self._mesh, edges).tangents(rows, s, s))
        speeds *= self._axis.girths(np.moveaxis(rule.points, 0, -1)).ravel()

        def tested(basis: Floats, weights: Floats) -> Floats:
            sums = np.zeros((len(edges), basis.shape[1]))
            np.add.at(sums, rows, (weights * values)[:, None] * basis)
            return sums

        moments = tested(lagrange(2 * order, s), weights * speeds)
        moments[rough] -= self._standard_moments(function, time, edges[rough])
        orthonormal = legvander(2 * s - 1, order) * np.sqrt(2 * np.arange(order + 1) + 1)
        fit = np.vecdot(tested(orthonormal, weights)[rows], orthonormal)
        misfits = _misfits(rows, weights * speeds, values, fit, len(edges))
        uncertainties = np.bincount(rule.rows, rule.uncertainties * speeds[::count], len(edges))
        return QuadratureCorrection(moments, misfits[0], misfits[1], uncertainties, rough)


class RoughData:
    """A function's corrections at any time. Only a feature that moves is integrated anew.

    It is false if the function is known to need none.

    Args:
        mask: (rows,) where the function acts, if not everywhere.
    """

    def __init__(
        self, domain: IntegrationDomain, function: Function, mask: Bools | None = None
    ) -> None:
        self._domain = domain
        self._mask = mask
        self._fixed: list[tuple[Callable[[float], float], QuadratureCorrection]] = []
        self._moving: Callable[[float], QuadratureCorrection | None] | None = None
        if not (isinstance(function, Expression) and function.feature_graph.feature_nodes):
            return
        if (
            function.feature_graph.has_steady_scales
            and FeatureDetector(function.feature_graph, 0, *domain.inner_extents).finds_none()
        ):
            return
        if (terms := function.separated()) is None:
            self._moving = lru_cache(2)(partial(self._correction, function))
        for factor, shape in terms or ():
            if correction := self._correction(shape, 0.0):
                self._fixed.append((factor, correction))

    def _correction(self, function: Function, time: float) -> QuadratureCorrection | None:
        unmasked, mask = self._domain.correction(function, time), self._mask
        if unmasked is None or mask is None:
            return unmasked
        moments, misfit, squared, uncertainty = ((part.T * mask).T for part in unmasked[:-1])
        rough = unmasked.rough[mask[unmasked.rough]]
        return (
            QuadratureCorrection(moments, misfit, squared, uncertainty, rough)
            if len(rough)
            else None
        )

    def __bool__(self) -> bool:
        return bool(self._fixed or self._moving)

    def _terms(self, time: float) -> list[tuple[float, QuadratureCorrection]]:
        if self._moving and (correction := self._moving(time)):
            return [(1.0, correction)]
        return [(factor(time), correction) for factor, correction in self._fixed]

    def map_moments(self, linear: Callable[[Floats], Floats]) -> Callable[[float], Floats | float]:
        """`linear` of the moments, as a function of time. Fixed features are mapped only once."""
        if self._moving:
            return lambda time: sum(linear(term.moments) for _, term in self._terms(time))
        parts = [(factor, linear(term.moments)) for factor, term in self._fixed]
        return lambda time: sum(factor(time) * part for factor, part in parts)

    def unresolved(self, time: float) -> Floats | float:
        """(2, rows) bounds on the `misfit` and on the `uncertainty`."""
        return sum(
            abs(factor) * np.array([term.misfit, term.uncertainty])
            for factor, term in self._terms(time)
        )
