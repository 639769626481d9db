"""Transfers fields to a space on a refined mesh, or of another order, or both."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nssim.support.arrays import Floats, Ints
from nssim.support.numerics.interval import gauss, lagrange, lobatto
from nssim.vem.data import from_moments
from nssim.vem.forms import Momentum
from nssim.vem.polynomials import (
    degree_of,
    evaluate,
    local_coordinates,
    position,
    product_table,
    times_linear,
)
from nssim.vem.sampling import PiecewiseVelocity, nearest_sides
from nssim.vem.scalar_space import ScalarSpace
from nssim.vem.space import CellGeometry, Space


class CellCoordinates(NamedTuple):
    """The coordinates of cells: (cells, 2) centroids and (cells, 2, 2) frames."""

    centroids: Floats
    matrices: Floats


def transfer_polynomials(
    coefficients: Floats, old: CellCoordinates, new: CellCoordinates, parents: Ints
) -> Floats:
    """Rewrite the polynomials of cells in the coordinates of those cells' children.

    Args:
        coefficients: (old cells, monomials, ...).
        parents: (new cells,) the old cell of each, over any number of refinements.
    """
    degree = degree_of(coefficients.shape[1])
    frames = old.matrices[parents]
    linear = frames @ np.linalg.inv(new.matrices)
    shifts = np.einsum("cij,cj->ci", frames, new.centroids - old.centroids[parents])
    xi, eta = np.concatenate([shifts[..., None], linear], axis=2).transpose(1, 2, 0)
    source = np.moveaxis(coefficients[parents], 0, -1)

    total = np.zeros((0, *source.shape[1:]))
    for b in reversed(range(degree + 1)):  # Horner's scheme in eta, and within it in xi
        inner = total[:0]
        for a in reversed(range(degree - b + 1)):
            inner = times_linear(inner, xi)
            inner[0] += source[position(np.array(a), np.array(b))]
        total = times_linear(total, eta) + inner
    return np.moveaxis(total, -1, 0).copy()


class PolynomialTransfer:
    """Transfers fields as snapshots store them: cell polynomials and values along the edges.

    Args:
        parents: from `refine`, if the target's mesh is a refinement of the source's.
    """

    def __init__(self, source: CellGeometry, target: Space, parents: Ints | None = None) -> None:
        self.source = source
        self.target = target
        mesh = target.mesh
        self.parents = np.arange(mesh.cells) if parents is None else parents
        self._left, self._right = mesh.cells_beside()
        inner = (self._right >= 0) & (self.parents[self._left] == self.parents[self._right])
        self._inner = np.flatnonzero(inner)
        self._inherited = np.flatnonzero(~inner)
        if parents is None:
            self._old_edges = self._inherited
            self._ranges = np.tile([0.0, 1.0], (len(mesh.edges), 1))
        else:
            self._old_edges, self._ranges = self._find_old_edges()

    def _find_old_edges(self) -> tuple[Ints, Floats]:
        """The old edge under each inherited one, and its (n, 2) parameters at that one's ends."""
        old, new = self.source.mesh.as_given(), self.target.mesh.as_given()
        x, y = new.points_on(self._inherited, np.array([0.25, 0.75])).reshape(-1, 2).T
        cells = self.parents[self._left[self._inherited]].repeat(2)
        _, sides, fractions = nearest_sides(old, x.copy(), y.copy(), cells)
        edges = old.corner_edge[sides]
        fractions = np.where(old.edge_corner[edges] == sides, fractions, 1 - fractions)
        ends = fractions.reshape(-1, 2) @ np.array([[1.5, -0.5], [-0.5, 1.5]])
        # Edges are only ever halved, so the exact parameters are multiples of a power of 1/2.
        widths = 2.0 ** np.round(np.log2(np.abs(ends[:, 1:] - ends[:, :1])))
        return edges[::2], np.round(ends / widths) * widths

    @property
    def edge_parts(self) -> tuple[Ints, Ints, Floats]:
        """The new edges that lie on old ones, those old ones, and their (n, 2) parameters."""
        return self._inherited, self._old_edges, self._ranges

    def polynomials(self, coefficients: Floats) -> Floats:
        """See `transfer_polynomials`."""
        old, new = (
            CellCoordinates(space.mesh.centroids, space.frames)
            for space in (self.source, self.target)
        )
        return transfer_polynomials(coefficients, old, new, self.parents)

    def piecewise_velocity(self, field: PiecewiseVelocity) -> Floats:
        """The target's velocity vector, from the source's traces and polynomials.

        An old edge keeps its flux. It keeps its trace too, unless the order falls or the edge is
        curved: a curve moves by its geometric error, which changes the trace as little. New edges
        take the parent's polynomial, and the least change that balances every child.
        """
        target = self.target
        polynomials = self.polynomials(field.polynomials)
        nodal = self.nodal(field.traces, polynomials)
        traces = field.traces[self._old_edges]

        missing = self._old_fluxes(traces) - target.edge_fluxes(nodal.ravel(), self._inherited)
        target.add_fluxes(nodal, self._inherited, self._share_on_curves(missing))
        if len(self._inner):
            target.add_fluxes(
                nodal, self._inner, self._balancing_fluxes(target.edge_fluxes(nodal.ravel()))
            )
        products = product_table(self.source.order, target.order - 2)
        low_moments = polynomials.transpose(0, 2, 1) @ target.cells.moments[:, products]
        return from_moments(target, nodal, low_moments, solenoidal=True)

    def piecewise_scalar(self, space: ScalarSpace, traces: Floats, polynomials: Floats) -> Floats:
        """The target's scalar vector, from (edges, k + 1) traces and (cells, N(k)) polynomials.

        A cell keeps its polynomial, unless the order falls, and its integral, unless it is curved.
        """
        polynomials = self.polynomials(polynomials)
        nodal = self.nodal(traces[..., None], polynomials[..., None])
        return np.concatenate([nodal.ravel(), space.project_polynomials(polynomials).ravel()])

    def nodal(self, traces: Floats, polynomials: Floats) -> Floats:
        """(target nodes, n) the nodal values of continuous fields.

        `traces` is (edges, k + 1, n) in the source, and `polynomials` is (cells, N(k), n), already
        in the target's cells.
        """
        target = self.target
        nodal = np.empty((target.node_count, traces.shape[2]))
        nodal[target.edge_nodes[self._inner]] = self._inner_traces(polynomials)
        nodal[target.edge_nodes[self._inherited]] = self.along_old_edges(traces, self._inherited)
        return nodal

    def along_old_edges(self, values: Floats, edges: Ints) -> Floats:
        """Transfer (source edges, k + 1, n) nodal values to `edges`, which lie on old ones."""
        new_values = self._interpolate_on_edges(
            lobatto(self.target.order)[0], values[self._old_edges]
        )
        return new_values[np.searchsorted(self._inherited, edges)]

    def _inner_traces(self, polynomials: Floats) -> Floats:
        """(inner edges, k + 1, n) the polynomials' values."""
        target = self.target
        nodes = target.edge_nodes[self._inner]
        cells = self._left[self._inner].repeat(nodes.shape[1])
        offsets = target.node_points[nodes.ravel()] - target.mesh.centroids[cells]
        xi, eta = local_coordinates(target.cells.frames[cells], *offsets.T)
        values = [
            evaluate(component, cells, xi, eta) for component in np.moveaxis(polynomials, 2, 0)
        ]
        return np.stack(values, axis=1).reshape(*nodes.shape, len(values))

    def _interpolate_on_edges(self, fractions: Floats, values: Floats) -> Floats:
        """Interpolate (inherited edges, k + 1, 2) old nodal values at `fractions` of new edges."""
        ranges, kinds = self._distinct_ranges
        places = (1 - fractions) * ranges[:, :1] + fractions * ranges[:, 1:]
        weights = lagrange(self.source.order, places.ravel()).reshape(*places.shape, -1)
        return weights[kinds] @ values

    @cached_property
    def _distinct_ranges(self) -> tuple[Floats, Ints]:
        ranges, kinds = np.unique(self._ranges @ np.array([1, 1j]), return_inverse=True)
        return np.column_stack([ranges.real, ranges.imag]), kinds

    def _old_fluxes(self, traces: Floats) -> Floats:
        """The source's flux through each inherited edge."""
        source = self.source
        points, weights = gauss((3 * source.order + 1) // 2 if source.axis else source.order)
        nodes = lobatto(source.order)[0]
        normals = self._interpolate_on_edges(points, source.mesh.normals_on(self._old_edges, nodes))
        if source.axis:
            places = self._interpolate_on_edges(
                points, source.mesh.points_on(self._old_edges, nodes)
            )
            normals *= source.axis.girths(places)[..., None]
        velocity = self._interpolate_on_edges(points, traces)
        flux = np.einsum("q,eqi,eqi->e", weights, velocity, normals)
        return flux * (self._ranges[:, 1] - self._ranges[:, 0])

    def _share_on_curves(self, fluxes: Floats) -> Floats:
        """Share the `fluxes` of a curved edge's parts evenly among those parts.

        The nodes between them have moved across the flow, so each part rightly has a new flux.
        Holding it to the old one would send the difference along the thin cells of a layer.
        """
        widths = self._ranges[:, 1] - self._ranges[:, 0]
        totals = np.bincount(self._old_edges, np.sign(widths) * fluxes)
        curved = self.source.mesh.curve_of[self._old_edges] >= 0
        return np.where(curved, widths * totals[self._old_edges], fluxes)

    def _balancing_fluxes(self, fluxes: Floats) -> Floats:
        """The changes of the inner edges' fluxes after which siblings have the same divergence."""
        mesh, volumes = self.target.mesh, self.target.volumes
        shared = self._right >= 0
        outflow = np.bincount(self._left, fluxes, mesh.cells)
        outflow -= np.bincount(self._right[shared], fluxes[shared], mesh.cells)
        divergence = np.bincount(self.parents, outflow) / np.bincount(self.parents, volumes)
        return self._flux_solver(divergence[self.parents] * volumes - outflow)

    @cached_property
    def _flux_solver(self) -> Callable[[Floats], Floats]:
        """A function from the cells' outflows to the inner fluxes of least speed that give them.

        The outflows must sum to zero in each parent.
        """
        from scipy.sparse import coo_array, diags_array
        from scipy.sparse.linalg import splu

        mesh = self.target.mesh
        count = len(self._inner)
        cells = np.concatenate([self._left[self._inner], self._right[self._inner]])
        entries = (np.repeat([1.0, -1.0], count), (cells, np.tile(np.arange(count), 2)))
        # The first child of each parent is balanced once the others are.
        free = np.setdiff1d(np.arange(mesh.cells), np.unique(self.parents, return_index=True)[1])
        incidence = coo_array(entries, shape=(mesh.cells, count)).tocsr()[free]
        lengths = np.hypot(*mesh.edge_normals[self._inner].T)
        lengths *= self.target.axis.girths(mesh.points[mesh.edges[self._inner]]).mean(axis=1)
        weighted = diags_array(lengths) @ incidence.T
        factors = splu((incidence @ weighted).tocsc())
        return lambda outflows: weighted @ factors.solve(outflows[free])


class Transfer(PolynomialTransfer):
    """Transfers the vectors of one space to another, with the same cells or their children."""

    source: Space

    def pressure(self, pressure: Floats) -> Floats:
        """The target's cell means, from a whole pressure vector or from the source's means."""
        if len(pressure) == self.source.mesh.cells:
            return pressure[self.parents]
        polynomials = self.polynomials(self.source.pressure_polynomials(pressure))
        moments = self.target.cells.moments[:, : self.source.modes]
        return np.einsum("cm,cm->c", polynomials, moments)

    def whole_pressure(self, pressure: Floats) -> Floats:
        """The target's pressure vector with all its modes, at the same order."""
        target = self.target
        polynomials = self.polynomials(self.source.pressure_polynomials(pressure))
        gram = target.cells.moments[:, target.batches.products[: target.modes, : target.modes]]
        basis = target.cells.orthonormal[:, : target.modes, : target.modes]
        modes = np.einsum("cij,cjm,cm->ci", basis, gram, polynomials)
        return np.concatenate([modes[:, 0], modes[:, 1:].ravel()])

    def velocity(self, velocity: Floats) -> Floats:
        """A velocity vector of the target, divergence-free if the source's is."""
        traces = self.source.nodal(velocity)[self.source.edge_nodes]
        polynomials = Momentum(self.source).polynomials(velocity).velocity
        return self.piecewise_velocity(PiecewiseVelocity(traces, polynomials))

    def scalar(self, source: ScalarSpace, target: ScalarSpace, field: Floats) -> Floats:
        """A scalar's vector, between the scalars' spaces on the two meshes."""
        return self.piecewise_scalar(target, source.traces(field), source.polynomials(field))
