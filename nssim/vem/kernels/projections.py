"""The projections and the stiffness matrix of each cell.

Every matrix here has a column for each unknown of the cell (see `Cells`). The "local velocity" is
`frame @ v`: in the cell's coordinates it has the same divergence as v, and the split of vector
polynomials into gradients and multiples of (eta, -xi) is the same for every cell.
"""

from typing import NamedTuple

from nssim.support.arrays import Floats, Ints
from nssim.support.jit.compiled import helper, kernel
from nssim.vem.kernels import dense
from nssim.vem.kernels.cells import Batches, matrix_of, nodes_of
from nssim.vem.kernels.curved import correct_gradient_matrix, is_curved
from nssim.vem.kernels.dense import (
    add_product,
    add_scaled,
    block,
    gram_of,
    product,
    scaled,
    solve_with,
    transposed,
)
from nssim.vem.kernels.lanes import Lanes, in_lanes, larger, root, zeros
from nssim.vem.polynomials import dimension, fill_substitution


class EdgeRule(NamedTuple):
    """Quadrature on [0, 1]: Gauss-Lobatto and Gauss rules, and (points, nodes) Lagrange values."""

    nodes: Floats
    node_weights: Floats
    points: Floats
    weights: Floats
    lagrange: Floats


@helper
def _boundary_points(
    corners: Lanes, area: Lanes, frame: Lanes, rule: EdgeRule, nodes: Lanes
) -> Lanes:
    """Fill `nodes`, and return xi and eta of the Gauss points of all sides."""
    sides = len(corners)
    order = len(rule.nodes) - 1
    count = len(rule.points)
    points = zeros((2, sides * count))
    for side in range(sides):
        x, y = corners[side, 0], corners[side, 1]
        dx, dy = corners[(side + 1) % sides, 0] - x, corners[(side + 1) % sides, 1] - y
        for axis in range(2):
            start = frame[axis, 0] * x + frame[axis, 1] * y
            along = frame[axis, 0] * dx + frame[axis, 1] * dy
            for j in range(order):
                nodes[axis, side * order + j] = start + rule.nodes[j] * along
            for j in range(count):
                points[axis, side * count + j] = start + rule.points[j] * along
        for j in range(order + 1):
            node = (side * order + j) % (sides * order)
            nodes[2, node] += rule.node_weights[j] * dy / area
            nodes[3, node] -= rule.node_weights[j] * dx / area
    return points


@helper
def _integrate_boundary(
    corners: Lanes, area: Lanes, rule: EdgeRule, points: Lanes, moments: Lanes, unknowns: int
) -> Lanes:
    """Fill `moments`, and return the boundary integrals of (v . n) P(k+1), over the area."""
    sides = len(corners)
    order = len(rule.nodes) - 1
    count = len(rule.points)
    table = dense.monomial_table(points, 3 * order - 1)
    flux = zeros((dimension(order + 1), unknowns))
    for side in range(sides):
        x, y = corners[side, 0], corners[side, 1]
        dx, dy = corners[(side + 1) % sides, 0] - x, corners[(side + 1) % sides, 1] - y
        across_x, across_y = dy / area, (0.0 - dx) / area
        row = 0
        for degree in range(3 * order):
            # Euler's identity for homogeneous functions
            factor = (x * dy - y * dx) / ((degree + 2) * area)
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
                flux[row, node] += mean * across_x
                flux[row, sides * order + node] += mean * across_y
    return flux


@helper
def _velocity_moments(gradient: Lanes, perp: Lanes, axes: Lanes, degree: int) -> Lanes:
    """(2, N(degree), n) moments of v.

    `gradient` and `perp` are the moments of the local velocity against grad P and (eta, -xi) P.
    """
    out = zeros((2, dimension(degree), gradient.shape[1]))
    row = 0
    for total in range(degree + 1):
        for b in range(total + 1):
            for j in range(gradient.shape[1]):
                first, second = gradient[row + total + 1, j], gradient[row + total + 2, j]
                if b > 0:
                    first += b * perp[row - total - 1, j]
                if b < total:
                    second -= (total - b) * perp[row - total, j]
                out[0, row, j] = (axes[0, 0] * first + axes[0, 1] * second) * (1 / (total + 1))
                out[1, row, j] = (axes[1, 0] * first + axes[1, 1] * second) * (1 / (total + 1))
            row += 1
    return out


@helper
def gradient_moments(
    nodes: Lanes, table: Lanes, derivatives: Lanes, low_moments: Lanes, order: int
) -> Lanes:
    """[i, j] holds the moments of dv_i/dx_j against P(k-1), by parts from `low_moments` of v.

    A curved batch needs `correct_gradient_matrix` after this.
    """
    count = nodes.shape[1]
    lower = dimension(order - 1)
    out = zeros((2, 2, lower, low_moments.shape[2]))
    for j in range(2):
        inside = zeros((lower, dimension(order - 2)))
        add_scaled(inside, -1.0, derivatives[j])
        for i in range(2):
            add_product(out[i, j], inside, low_moments[i])
            for row in range(lower):
                for node in range(count):
                    out[i, j, row, i * count + node] += table[row, node] * nodes[2 + j, node]
    return out


@helper
def nodal_remainder(table: Lanes, projection: Lanes) -> Lanes:
    """(2 m, n) the values of v minus its (2, N(k), n) projection at the boundary nodes."""
    count = table.shape[1]
    out = zeros((2 * count, projection.shape[2]))
    values = transposed(table, -1.0)
    for i in range(2):
        add_product(out[i * count : (i + 1) * count], values, projection[i])
    for row in range(2 * count):
        out[row, row] += 1.0
    return out


@helper
def _strengthen_across(remainder: Lanes, cross_weight: Lanes) -> Lanes:
    """Turn each node's vector r of a `nodal_remainder` into r + (w . r) w; w is `cross_weight`."""
    count = len(remainder) // 2
    for node in range(count):
        for j in range(remainder.shape[1]):
            across = (
                cross_weight[0] * remainder[node, j] + cross_weight[1] * remainder[count + node, j]
            )
            remainder[node, j] += across * cross_weight[0]
            remainder[count + node, j] += across * cross_weight[1]
    return remainder


@helper
def _elliptic_projection(
    gram: Lanes, derivatives: Lanes, gradient: Lanes, low_moments: Lanes, area: Lanes
) -> tuple:
    """Pi^K as (2, N(k), n), and its gradient in a basis that is orthonormal in the energy."""
    size, lower = derivatives.shape[1], derivatives.shape[2]
    laplace = zeros((size, size))
    for j in range(2):
        weighted = product(derivatives[j], block(gram, lower, lower))
        add_product(laplace, weighted, transposed(derivatives[j], 1.0))
    # A rank-one term makes the mean zero and keeps the matrix positive definite.
    means = scaled(block(gram, size, 1), 1.0 / area)
    matrix = product(means, gram)
    add_scaled(matrix, 1.0, laplace)
    inverse = dense.inverse_cholesky(matrix)
    projection = zeros((2, size, low_moments.shape[2]))
    energy = zeros((2, size, low_moments.shape[2]))
    for i in range(2):
        right = product(derivatives[0], gradient[i, 0])
        add_product(right, derivatives[1], gradient[i, 1])
        add_product(energy[i], inverse, right)
        add_product(projection[i], transposed(inverse, 1.0), energy[i])
        add_scaled(projection[i][:1], 1.0, low_moments[i])
    return projection, energy


@helper
def _enhance(
    perp: Lanes, elliptic: Lanes, frame: Lanes, moments: Lanes, products: Ints, order: int
) -> Lanes:
    """Complete `perp` up to P(k-1): v - Pi^K v has no moments orthogonal to the unknown ones.

    Returns the moments of v - Pi^K v against (eta, -xi) P(k-3).
    """
    size, lower, perp_count = dimension(order), dimension(order - 1), dimension(order - 3)
    projected = zeros(perp.shape)
    weights = zeros((lower, size))
    for i in range(2):
        for row in range(lower):
            for column in range(size):
                both = products[row, column]
                weights[row, column] = (
                    frame[0, i] * moments[products[both, 2]]
                    - frame[1, i] * moments[products[both, 1]]
                )
        add_product(projected, weights, elliptic[i])
    remainder = block(perp, perp_count, perp.shape[1])
    add_scaled(remainder, -1.0, projected)
    gram = zeros((lower, perp_count))
    for row in range(lower):
        for column in range(perp_count):
            both = products[row, column]
            gram[row, column] = moments[products[both, 3]] + moments[products[both, 5]]
    add_product(projected, gram, solve_with(dense.inverse_cholesky(gram[:perp_count]), remainder))
    add_scaled(perp[perp_count:], 1.0, projected[perp_count:])
    return remainder


@helper
def _diameter(corners: Lanes) -> Lanes:
    largest = 0.0
    for i in range(len(corners)):
        for j in range(i):
            dx, dy = corners[i, 0] - corners[j, 0], corners[i, 1] - corners[j, 1]
            largest = larger(largest, dx * dx + dy * dy)
    return root(largest)


@kernel
def project_cells(
    start: int,
    stop: int,
    cells: Batches,
    offsets: Floats,
    inverses: Floats,
    cross_weights: Floats,
    rule: EdgeRule,
    curved_fluxes: Floats,
) -> None:
    """Fill the zeroed arrays of `cells`, after `integrate_curved` has filled its part.

    Args:
        offsets: (corners, 2, LANES) positions relative to the centroids.
        inverses: (batches, 2, 2, LANES) of the frames.
        cross_weights: (batches, 2, LANES) see `_strengthen_across`.
        curved_fluxes: from `integrate_curved`.
    """
    order = cells.order
    size, lower, perp_count = dimension(order), dimension(order - 1), dimension(order - 3)
    higher = dimension(order + 1)
    for batch in range(start, stop):
        corners = in_lanes(offsets[cells.offsets[batch] : cells.offsets[batch + 1]])
        first, last = cells.dof_offsets[batch], cells.dof_offsets[batch + 1]
        count = order * len(corners)
        unknowns = last - first
        area = in_lanes(cells.areas)[batch]
        moments = in_lanes(cells.moments[batch])
        frame = in_lanes(cells.frames[batch])
        axes = in_lanes(inverses[batch])
        nodes = nodes_of(cells, batch)

        if is_curved(cells, batch):
            begin = cells.curved_offsets[batch]
            fluxes = matrix_of(curved_fluxes, higher, begin, begin + 2 * count)
            against_gradients = zeros((higher, unknowns))
            for row in range(higher):
                for column in range(2 * count):
                    against_gradients[row, column] = fluxes[row, column]
        else:
            points = _boundary_points(corners, area, frame, rule, nodes)
            against_gradients = _integrate_boundary(corners, area, rule, points, moments, unknowns)
        gram = gram_of(moments, cells.products, size, size)
        orthonormal = dense.inverse_cholesky(gram)
        add_scaled(in_lanes(cells.orthonormal[batch]), 1.0, orthonormal)

        modes = zeros((lower, unknowns))
        add_scaled(modes[:1], 1.0, against_gradients)
        for row in range(1, lower):
            modes[row, 2 * count + perp_count + row - 1] = 1.0 / root(area)
        divergence = product(transposed(block(orthonormal, lower, lower), 1.0), modes)
        mixed_gram = gram_of(moments, cells.products, higher, lower)
        add_scaled(against_gradients, -1.0, product(mixed_gram, divergence))
        perp = zeros((lower, unknowns))
        for row in range(perp_count):
            perp[row, 2 * count + row] = 1.0 / root(area)

        table = dense.monomial_table(nodes, order)
        derivatives = dense.derivatives_of(frame, order)
        low_moments = _velocity_moments(against_gradients, perp, axes, order - 2)
        gradient = gradient_moments(nodes, table, derivatives, low_moments, order)
        if is_curved(cells, batch):
            correct_gradient_matrix(cells, batch, gradient)
        elliptic, energy = _elliptic_projection(gram, derivatives, gradient, low_moments, area)
        perp_remainder = _enhance(perp, elliptic, frame, moments, cells.products, order)
        full = _velocity_moments(against_gradients, perp, axes, order)

        stiffness = in_lanes(
            cells.stiffness[cells.stiffness_offsets[batch] : cells.stiffness_offsets[batch + 1]]
        )
        for i in range(2):
            stored = matrix_of(cells.l2_projection, 2 * size, first, last)
            add_scaled(stored[i * size : (i + 1) * size], 1.0, solve_with(orthonormal, full[i]))
            if len(cells.elliptic_projection):
                stored = matrix_of(cells.elliptic_projection, 2 * size, first, last)
                add_scaled(stored[i * size : (i + 1) * size], 1.0, elliptic[i])
            if not cells.is_round:
                dense.add_lower_product(stiffness, energy[i], scaled(energy[i], area))
            add_product(divergence, transposed(derivatives[i], -1.0), elliptic[i])

        # The stabilisation sums the squares of the paper's unknowns, whose monomials are scaled
        # by the diameter.
        h = _diameter(corners)
        to_paper_basis = zeros((lower, lower))
        fill_substitution(scaled(axes, 1.0 / h), order - 1, to_paper_basis)
        stretch = axes[0, 0] * axes[1, 1] - axes[0, 1] * axes[1, 0]
        for remainder in (
            _strengthen_across(nodal_remainder(table, elliptic), in_lanes(cross_weights[batch])),
            product(
                scaled(block(to_paper_basis, perp_count, perp_count), stretch / h), perp_remainder
            ),
            product(product(to_paper_basis[1:], scaled(block(gram, lower, lower), h)), divergence),
        ):
            dense.add_lower_product(stiffness, remainder, remainder)
