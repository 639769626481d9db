"""The projections and the stiffness matrix of each cell.

Every matrix here has a column for each unknown of the cell (see `Cells`). The "local velocity" is
`frame @ v`: in the cell's coordinates it has the same divergence as v, and the split of vector polynomials
into gradients and multiples of (eta, -xi) is the same for every cell.
"""

from typing import NamedTuple

import numpy as np

from nssim.arrays import Floats, Ints
from nssim.compiled import kernel
from nssim.vem.cells import Cells, matrix_of
from nssim.vem.dense import (
    add_product,
    add_scaled,
    block,
    gram_of,
    inverse_cholesky,
    product,
    solve_with,
    transposed,
)
from nssim.vem.polynomials import derivative_matrices, dimension, monomials, substitution


class EdgeRule(NamedTuple):
    """On [0, 1]: the Gauss-Lobatto nodes, a Gauss rule, and (Gauss points, nodes) Lagrange values."""

    nodes: Floats
    node_weights: Floats
    points: Floats
    weights: Floats
    lagrange: Floats


@kernel
def _boundary(corners: Floats, area: float, frame: Floats, rule: EdgeRule, nodes: Floats) -> Floats:
    """Fill `nodes`, and return xi and eta of the Gauss points of all sides."""
    sides, order, count = len(corners), len(rule.nodes) - 1, len(rule.points)
    points = np.empty((2, sides * count))
    for side in range(sides):
        x, y = corners[side, 0], corners[side, 1]
        dx, dy = corners[(side + 1) % sides, 0] - x, corners[(side + 1) % sides, 1] - y
        for axis in range(2):
            start, along = frame[axis, 0] * x + frame[axis, 1] * y, frame[axis, 0] * dx + frame[axis, 1] * dy
            for j in range(order):
                nodes[axis, side * order + j] = start + rule.nodes[j] * along
            for j in range(count):
                points[axis, side * count + j] = start + rule.points[j] * along
        for j in range(order + 1):
            node = (side * order + j) % (sides * order)
            nodes[2, node] += rule.node_weights[j] * dy / area
            nodes[3, node] -= rule.node_weights[j] * dx / area
    return points


@kernel
def _integrate_boundary(
    corners: Floats, area: float, rule: EdgeRule, points: Floats, moments: Floats, unknowns: int
) -> Floats:
    """Fill `moments`, and return the boundary integrals of (v . n) times P(k+1), over the area."""
    sides, order, count = len(corners), len(rule.nodes) - 1, len(rule.points)
    table = monomials(points[0], points[1], 3 * order - 1)
    flux = np.zeros((dimension(order + 1), unknowns))
    for side in range(sides):
        x, y = corners[side, 0], corners[side, 1]
        dx, dy = corners[(side + 1) % sides, 0] - x, corners[(side + 1) % sides, 1] - y
        row = 0
        for degree in range(3 * order):
            factor = (x * dy - y * dx) / ((degree + 2) * area)  # Euler's identity for homogeneous functions
            for _ in range(degree + 1):
                mean = 0.0
                for q in range(count):
                    mean += rule.weights[q] * table[row, side * count + q]
                moments[row] += factor * mean
                row += 1
        for j in range(order + 1):
            node = (side * order + j) % (sides * order)
            for row in range(len(flux)):
                mean = 0.0
                for q in range(count):
                    mean += rule.weights[q] * rule.lagrange[q, j] * table[row, side * count + q]
                flux[row, node] += mean * dy / area
                flux[row, sides * order + node] -= mean * dx / area
    return flux


@kernel
def _velocity_moments(gradient: Floats, perp: Floats, axes: Floats, degree: int) -> Floats:
    """(2, N(degree), n) moments of v, from those of the local velocity against grad P and (eta, -xi) P."""
    out = np.zeros((2, dimension(degree), gradient.shape[1]))
    row = 0
    for total in range(degree + 1):
        for b in range(total + 1):
            for j in range(gradient.shape[1]):
                first, second = gradient[row + total + 1, j], gradient[row + total + 2, j]
                if b > 0:
                    first += b * perp[row - total - 1, j]
                if b < total:
                    second -= (total - b) * perp[row - total, j]
                out[0, row, j] = (axes[0, 0] * first + axes[0, 1] * second) / (total + 1)
                out[1, row, j] = (axes[1, 0] * first + axes[1, 1] * second) / (total + 1)
            row += 1
    return out


@kernel
def gradient_moments(nodes: Floats, table: Floats, derivatives: Floats, low: Floats, order: int) -> Floats:
    """[i, j] holds the moments of dv_i/dx_j against P(k-1), by parts from the moments `low` of v."""
    count, lower = nodes.shape[1], dimension(order - 1)
    out = np.zeros((2, 2, lower, low.shape[2]))
    for j in range(2):
        inside = block(derivatives[j], lower, dimension(order - 2), -1.0)
        for i in range(2):
            add_product(out[i, j], inside, low[i])
            for row in range(lower):
                for node in range(count):
                    out[i, j, row, i * count + node] += table[row, node] * nodes[2 + j, node]
    return out


@kernel
def nodal_remainder(table: Floats, projection: Floats) -> Floats:
    """(2 m, n) the values of v minus its (2, N(k), n) projection at the boundary nodes."""
    count = table.shape[1]
    out = np.zeros((2 * count, projection.shape[2]))
    values = transposed(table, -1.0)
    for i in range(2):
        add_product(out[i * count : (i + 1) * count], values, projection[i])
    for row in range(2 * count):
        out[row, row] += 1.0
    return out


@kernel
def _elliptic_projection(gram: Floats, derivatives: Floats, gradient: Floats, low: Floats, area: float) -> tuple:
    """Pi^K as (2, N(k), n), and the moments of grad m . grad m for the monomials."""
    size, lower = derivatives.shape[1], derivatives.shape[2]
    laplace = np.zeros((size, size))
    for j in range(2):
        weighted = product(derivatives[j], block(gram, lower, lower, 1.0))
        add_product(laplace, weighted, transposed(derivatives[j], 1.0))
    # A rank-one term fixes the mean and keeps the matrix positive definite.
    means = block(gram, size, 1, 1.0 / area)
    matrix = product(means, gram)
    add_scaled(matrix, 1.0, laplace)
    inverse = inverse_cholesky(matrix)
    projection = np.zeros((2, size, low.shape[2]))
    for i in range(2):
        right = product(means, low[i])
        for j in range(2):
            add_product(right, derivatives[j], gradient[i, j])
        add_scaled(projection[i], 1.0, solve_with(inverse, right))
    return projection, laplace


@kernel
def _enhance(perp: Floats, elliptic: Floats, frame: Floats, moments: Floats, products: Ints, order: int) -> Floats:
    """Complete `perp` up to P(k-1): v - Pi^K v has no moments orthogonal to those that are unknowns.

    Returns the moments of v - Pi^K v against (eta, -xi) P(k-3).
    """
    size, lower, known = dimension(order), dimension(order - 1), dimension(order - 3)
    projected = np.zeros(perp.shape)
    weights = np.empty((lower, size))
    for i in range(2):
        for row in range(lower):
            for column in range(size):
                both = products[row, column]
                weights[row, column] = (
                    frame[0, i] * moments[products[both, 2]] - frame[1, i] * moments[products[both, 1]]
                )
        add_product(projected, weights, elliptic[i])
    remainder = block(perp, known, perp.shape[1], 1.0)
    add_scaled(remainder, -1.0, projected)
    gram = np.empty((lower, known))
    for row in range(lower):
        for column in range(known):
            both = products[row, column]
            gram[row, column] = moments[products[both, 3]] + moments[products[both, 5]]
    add_product(projected, gram, solve_with(inverse_cholesky(gram[:known]), remainder))
    add_scaled(perp[known:], 1.0, projected[known:])
    return remainder


@kernel
def diameter(corners: Floats) -> float:
    largest = 0.0
    for i in range(len(corners)):
        for j in range(i):
            largest = max(largest, (corners[i, 0] - corners[j, 0]) ** 2 + (corners[i, 1] - corners[j, 1]) ** 2)
    return np.sqrt(largest)


@kernel
def project_cells(start: int, stop: int, cells: Cells, offsets: Floats, axes: Floats, rule: EdgeRule) -> None:
    """Fill the zeroed arrays of `cells`, given each corner's `offsets` from its centroid and frame^-1."""
    order = cells.order
    size, lower, known = dimension(order), dimension(order - 1), dimension(order - 3)
    for cell in range(start, stop):
        corners = offsets[cells.offsets[cell] : cells.offsets[cell + 1]]
        first, last = cells.dof_offsets[cell], cells.dof_offsets[cell + 1]
        count, unknowns = order * len(corners), last - first
        area, frame, moments = cells.areas[cell], cells.frames[cell], cells.moments[cell]
        width = np.sqrt(area)
        nodes = matrix_of(cells.nodes, 4, order * cells.offsets[cell], order * cells.offsets[cell + 1])
        points = _boundary(corners, area, frame, rule, nodes)
        against_gradients = _integrate_boundary(corners, area, rule, points, moments, unknowns)
        gram = gram_of(moments, cells.products, size, size)
        orthonormal = inverse_cholesky(gram)
        add_scaled(cells.orthonormal[cell], 1.0, orthonormal)

        modes = np.zeros((lower, unknowns))
        add_scaled(modes[:1], 1.0, against_gradients)
        for row in range(1, lower):
            modes[row, 2 * count + known + row - 1] = 1.0 / width
        divergence = product(transposed(block(orthonormal, lower, lower, 1.0), 1.0), modes)
        tall = gram_of(moments, cells.products, dimension(order + 1), lower)
        add_scaled(against_gradients, -1.0, product(tall, divergence))
        perp = np.zeros((lower, unknowns))
        for row in range(known):
            perp[row, 2 * count + row] = 1.0 / width

        table = monomials(nodes[0], nodes[1], order)
        derivatives = derivative_matrices(frame, order)
        low = _velocity_moments(against_gradients, perp, axes[cell], order - 2)
        gradient = gradient_moments(nodes, table, derivatives, low, order)
        elliptic, laplace = _elliptic_projection(gram, derivatives, gradient, low, area)
        perp_remainder = _enhance(perp, elliptic, frame, moments, cells.products, order)
        full = _velocity_moments(against_gradients, perp, axes[cell], order)

        stiffness = np.zeros((unknowns, unknowns))
        for i in range(2):
            rows = matrix_of(cells.l2_projection, 2 * size, first, last)[i * size : (i + 1) * size]
            add_scaled(rows, 1.0, solve_with(orthonormal, full[i]))
            if len(cells.elliptic_projection):
                rows = matrix_of(cells.elliptic_projection, 2 * size, first, last)[i * size : (i + 1) * size]
                add_scaled(rows, 1.0, elliptic[i])
            add_product(stiffness, transposed(elliptic[i], area), product(laplace, elliptic[i]))
            add_product(divergence, transposed(derivatives[i], -1.0), elliptic[i])

        # The stabilisation sums the squares of the paper's unknowns, which use monomials scaled by the diameter.
        h = diameter(corners)
        scaled = substitution(block(axes[cell], 2, 2, 1.0 / h), order - 1)
        stretch = axes[cell, 0, 0] * axes[cell, 1, 1] - axes[cell, 0, 1] * axes[cell, 1, 0]
        for remainder in (
            nodal_remainder(table, elliptic),
            product(block(scaled, known, known, stretch / h), perp_remainder),
            product(product(scaled[1:], block(gram, lower, lower, h)), divergence),
        ):
            add_product(stiffness, transposed(remainder, 1.0), remainder)
        at = cells.stiffness_offsets[cell]
        for i in range(unknowns):
            for j in range(i + 1):
                cells.stiffness[at + j] = stiffness[i, j]
            at += i + 1
