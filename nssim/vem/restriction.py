"""Transfers fields to a coarser space, whose cells are unions of the old ones, at one order."""

import numpy as np
from numpy.polynomial.legendre import legvander

from nssim.support.arrays import Floats, Ints
from nssim.support.numerics.interval import gauss, lagrange, lobatto
from nssim.vem.data import from_moments
from nssim.vem.forms import Momentum
from nssim.vem.polynomials import dimension, product_table
from nssim.vem.scalar_space import ScalarSpace
from nssim.vem.space import Space
from nssim.vem.transfer import Transfer


class Restriction:
    """Transfers fields to merged cells, keeping each cell's moments and each edge's flux.

    So a scalar keeps its integral. It undoes a `Transfer` to the finer mesh, and has its methods.

    Args:
        parents: (source cells,) the target's cell that each lies in, sorted.
    """

    def __init__(self, source: Space, target: Space, parents: Ints) -> None:
        self.source = source
        self.target = target
        self.parents = parents
        self._prolongation = Transfer(target, source, parents)
        self._firsts = np.flatnonzero(np.diff(parents, prepend=-1))
        self._shares = source.volumes / np.bincount(parents, source.volumes)[parents]
        size = dimension(source.order)
        identities = np.broadcast_to(np.eye(size), (target.mesh.cells, size, size))
        self._expansions = self._prolongation.polynomials(identities)
        """(source cells, N(k), N(k)) each monomial of a cell's parent, in the cell's monomials."""
        self._grams = source.cells.moments[:, product_table(source.order, source.order)]

    def _modes(self, polynomials: Floats) -> Floats:
        """Project (source cells, N, n) polynomials onto the target's orthonormal bases."""
        size = polynomials.shape[1]
        levels = polynomials[self._firsts, 0]  # A constant stays exact, in curved cells too.
        varying = polynomials.copy()
        varying[:, 0] -= levels[self.parents]
        moments = self._expansions[:, :size, :size].mT @ (self._grams[:, :size, :size] @ varying)
        moments = np.add.reduceat(self._shares[:, None, None] * moments, self._firsts)
        modes = self.target.cells.orthonormal[:, :size, :size] @ moments
        modes[:, 0] += levels
        return modes

    def polynomials(self, polynomials: Floats) -> Floats:
        """The L2 projections of (source cells, N, n) polynomials, in the target's monomials."""
        size = polynomials.shape[1]
        return self.target.cells.orthonormal[:, :size, :size].mT @ self._modes(polynomials)

    def losses(self, polynomials: Floats) -> Floats:
        """(target cells,) the squared L2 error of merging (source cells, N(k), n) polynomials."""
        remainders = polynomials - self._expansions @ self.polynomials(polynomials)[self.parents]
        squares = np.abs((remainders * (self._grams @ remainders)).sum(axis=(1, 2)))
        return np.bincount(self.parents, self.source.volumes * squares)

    def pressure(self, pressure: Floats) -> Floats:
        """The target's cell means, from a whole pressure vector or from the source's means."""
        return np.bincount(self.parents, self._shares * pressure[: len(self.parents)])

    def whole_pressure(self, pressure: Floats) -> Floats:
        modes = self._modes(self.source.pressure_polynomials(pressure)[..., None])[..., 0]
        return np.concatenate([modes[:, 0], modes[:, 1:].ravel()])

    def velocity(self, velocity: Floats) -> Floats:
        """A velocity vector of the target, divergence-free if the source's is."""
        source, target = self.source, self.target
        nodal = self._nodal(source.nodal(velocity))
        parts, wholes, ranges = self._prolongation.edge_parts
        fluxes = np.sign(ranges[:, 1] - ranges[:, 0]) * source.edge_fluxes(velocity, parts)
        missing = np.bincount(wholes, fluxes) - target.edge_fluxes(nodal.ravel())
        target.add_fluxes(nodal, np.arange(len(missing)), missing)
        polynomials = self.polynomials(Momentum(source).polynomials(velocity).velocity)
        products = product_table(target.order, target.order - 2)
        low = polynomials.mT @ target.cells.moments[:, products]
        return from_moments(target, nodal, low, solenoidal=True)

    def scalar(self, source: ScalarSpace, target: ScalarSpace, field: Floats) -> Floats:
        nodal = self._nodal(source.nodal(field)[:, None])
        inner = self._modes(source.polynomials(field)[..., None])
        return np.concatenate([nodal.ravel(), inner.ravel()])

    def _nodal(self, nodal: Floats) -> Floats:
        target = self.target
        merged = np.empty((target.node_count, nodal.shape[1]))
        edges = np.arange(len(target.mesh.edges))
        merged[target.edge_nodes] = self.along_old_edges(nodal[self.source.edge_nodes], edges)
        return merged

    def along_old_edges(self, values: Floats, edges: Ints) -> Floats:
        """Transfer (source edges, k + 1, n) nodal values to `edges` of the target.

        An edge keeps the values at its ends, and its moments up to degree k - 2.
        """
        order = self.source.order
        parts, wholes, ranges = self._prolongation.edge_parts
        values = values[parts]
        merged = np.zeros((len(self.target.mesh.edges), *values.shape[1:]))
        for end in (0, -1):
            rows, sides = np.nonzero(ranges == -end)
            merged[wholes[rows], end] = values[rows, -sides]

        points, weights = gauss(order)
        places = (1 - points) * ranges[:, :1] + points * ranges[:, 1:]
        tests = legvander(2 * places - 1, order - 2) * (weights[:, None])
        tests *= np.abs(ranges[:, 1] - ranges[:, 0])[:, None, None]
        moments = np.zeros((len(merged), order - 1, values.shape[2]))
        np.add.at(moments, wholes, tests.mT @ (lagrange(order, points) @ values))
        nodes, node_weights = lobatto(order)
        of_nodes = legvander(2 * nodes - 1, order - 2).T * node_weights
        merged[:, 1:-1] = np.linalg.inv(of_nodes[:, 1:-1]) @ (moments - of_nodes @ merged)
        return merged[edges]
