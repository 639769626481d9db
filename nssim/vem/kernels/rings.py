"""The kernel of `revolution`. Every matrix has a column for each unknown of the cell."""

from typing import NamedTuple

from nssim.support.arrays import Floats, Ints
from nssim.support.jit.compiled import helper, kernel
from nssim.vem.kernels import dense
from nssim.vem.kernels.cells import Batches, matrix_of
from nssim.vem.kernels.curved import is_curved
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
from nssim.vem.kernels.lanes import Lanes, in_lanes, root, zeros
from nssim.vem.polynomials import dimension


class RingGeometry(NamedTuple):
    """The data that revolving needs beyond the `Batches`, with the same last axis.

    Attributes:
        point_offsets, points, straight, curved: as in `ScalarBatches`.
        axes: (batches, 2, 2) the inverses of the frames.
        hoops: (batches, N(2k)) the moments of 1 / r^2.
        radial: the component of the velocity that points away from the axis.
    """

    point_offsets: Ints
    points: Floats
    straight: Floats
    curved: Floats
    axes: Floats
    hoops: Floats
    radial: int


@helper
def _side_integrals(tests: Lanes, basis: Floats, sides: int) -> Lanes:
    """Sum (2, rows, points) values against each node's basis function."""
    count, order = basis.shape[0], basis.shape[1] - 1
    out = zeros((2, tests.shape[1], sides * order))
    for j in range(2):
        for row in range(tests.shape[1]):
            for side in range(sides):
                for node in range(order + 1):
                    total = 0.0
                    for point in range(count):
                        total += basis[point, node] * tests[j, row, side * count + point]
                    out[j, row, (side * order + node) % (sides * order)] += total
    return out


@helper
def _divergence(side_integrals: Lanes, moments: Lanes, slopes: Lanes, means: Lanes) -> Lanes:
    """The moments of div v against the monomials of P(k+1) less their means, by parts."""
    nodes = side_integrals.shape[2]
    out = zeros((side_integrals.shape[1], means.shape[2]))
    for j in range(2):
        add_product(out, scaled(slopes[j], 0.0 * moments[0] - 1.0), means[j])
        for row in range(len(out)):
            for node in range(nodes):
                centred = side_integrals[j, row, node] - moments[row] * side_integrals[j, 0, node]
                out[row, j * nodes + node] += centred
    return out


@helper
def _add_gradient_correction(
    values: Lanes, high_moments: Lanes, gram: Lanes, axes: Lanes, order: int
) -> None:
    """Add to the polynomial `values` the smallest gradient that has given moments.

    They are `high_moments` against the gradients of the last monomials of P(k+1), and zero against
    the gradients of the other monomials.
    """
    identity = zeros((2, 2))
    identity[0, 0] = identity[1, 1] = 1.0
    slopes = dense.derivatives_of(identity, order + 1)
    higher, size = slopes.shape[1], slopes.shape[2]
    laplace = zeros((higher, higher))
    laplace[0, 0] = 1.0
    for j in range(2):
        add_product(
            laplace, product(slopes[j], block(gram, size, size)), transposed(slopes[j], 1.0)
        )
    units = zeros((higher, len(high_moments)))
    for column in range(len(high_moments)):
        units[higher - len(high_moments) + column, column] = 1.0
    potentials = solve_with(dense.inverse_cholesky(laplace), units)
    along_xi = product(transposed(slopes[0], 1.0), potentials)
    along_eta = product(transposed(slopes[1], 1.0), potentials)
    for i in range(2):
        corrections = scaled(along_xi, axes[i, 0])
        add_scaled(corrections, 1.0, scaled(along_eta, axes[i, 1]))
        add_product(values[i], corrections, high_moments)


@helper
def _new_unknowns(means: Lanes, modes: Lanes, frame: Lanes, order: int) -> Lanes:
    """The ring's interior unknowns in terms of the plane ones, over the root of the area."""
    known = dimension(order - 3)
    out = zeros((known + len(modes), modes.shape[1]))
    add_scaled(out[known:], 1.0, modes)
    row = 0
    for degree in range(order - 2):
        for _ in range(degree + 1):
            by_xi = row + degree + 1
            for i in range(2):
                for j in range(out.shape[1]):
                    out[row, j] += (
                        frame[0, i] * means[i, by_xi + 1, j] - frame[1, i] * means[i, by_xi, j]
                    )
            row += 1
    return out


@helper
def _old_unknowns(new: Lanes) -> Lanes:
    """Invert `_new_unknowns`, keeping the nodal unknowns.

    It uses Givens rotations, since lanes cannot pivot separately.
    """
    count, columns = new.shape
    first = columns - count
    out = zeros((count, columns))
    square = zeros((count, count))
    for i in range(count):
        out[i, first + i] = 1.0
        for j in range(first):
            out[i, j] = 0.0 - new[i, j]
        for j in range(count):
            square[i, j] = new[i, first + j]
    for i in range(count):
        for other in range(i + 1, count):
            a, b = square[i, i] + 1e-100, square[other, i]
            length = root(a * a + b * b)
            cosine, sine = a / length, b / length
            for matrix in (square, out):
                for j in range(matrix.shape[1]):
                    x, y = matrix[i, j], matrix[other, j]
                    matrix[i, j], matrix[other, j] = cosine * x + sine * y, cosine * y - sine * x
    for back in range(count):
        i = count - 1 - back
        reciprocal = 1.0 / square[i, i]
        for j in range(columns):
            total = out[i, j]
            for other in range(i + 1, count):
                total -= square[i, other] * out[other, j]
            out[i, j] = total * reciprocal
    return out


@helper
def _change_columns(matrix: Lanes, old: Lanes) -> None:
    """Rewrite a matrix in place, so that its columns stand for the ring's unknowns."""
    first = matrix.shape[1] - len(old)
    inner = zeros((len(matrix), len(old)))
    for i in range(len(matrix)):
        for j in range(len(old)):
            inner[i, j] = matrix[i, first + j]
            matrix[i, first + j] = 0.0
    add_product(matrix, inner, old)


@helper
def _change_symmetric(packed: Lanes, old: Lanes, factor: Lanes) -> None:
    """Rewrite a packed symmetric matrix for the ring's unknowns, and multiply it by `factor`."""
    count = old.shape[1]
    matrix = zeros((count, count))
    for i in range(count):
        for j in range(i + 1):
            matrix[i, j] = matrix[j, i] = packed[i * (i + 1) // 2 + j]
    _change_columns(matrix, old)
    matrix = transposed(matrix, 1.0)
    _change_columns(matrix, old)
    for i in range(count):
        for j in range(i + 1):
            packed[i * (i + 1) // 2 + j] = factor * matrix[i, j]


@kernel
def revolve_cells(start: int, stop: int, cells: Batches, rings: RingGeometry) -> None:
    """Given the `volumes` and `moments`, fill `orthonormal` and write over the plane matrices."""
    order = cells.order
    higher, size, lower = dimension(order + 1), dimension(order), dimension(order - 1)
    for batch in range(start, stop):
        first, last = cells.dof_offsets[batch], cells.dof_offsets[batch + 1]
        area, volume = in_lanes(cells.areas)[batch], in_lanes(cells.volumes)[batch]
        moments, frame = in_lanes(cells.moments[batch]), in_lanes(cells.frames[batch])
        gram = gram_of(moments, cells.products, higher, size)
        orthonormal = dense.inverse_cholesky(gram[:size])
        add_scaled(in_lanes(cells.orthonormal[batch]), 1.0, orthonormal)
        basis = block(orthonormal, lower, lower)

        begin, end = rings.point_offsets[batch], rings.point_offsets[batch + 1]
        points = matrix_of(rings.points, 5, begin, end)
        table = dense.monomial_table(points, order + 1)
        tests = zeros((2, higher, end - begin))
        for j in range(2):
            for point in range(end - begin):
                normal = points[2 + j, point] / volume
                for row in range(higher):
                    tests[j, row, point] = table[row, point] * normal
        sides = cells.offsets[batch + 1] - cells.offsets[batch]
        side_integrals = _side_integrals(
            tests, rings.curved if is_curved(cells, batch) else rings.straight, sides
        )

        stored = matrix_of(cells.l2_projection, 2 * size, first, last)
        values, means = zeros((2, size, last - first)), zeros((2, size, last - first))
        for i in range(2):
            add_scaled(values[i], 1.0, stored[i * size :])
            add_product(means[i], gram[:size], values[i])
        slopes = dense.derivatives_of(frame, order + 1)
        divergence = _divergence(side_integrals, moments, slopes, means)
        modes = product(basis[1:], divergence)
        high_moments = divergence[lower:]
        projected = product(
            block(gram[lower:], len(high_moments), lower), transposed(basis[1:], -1.0)
        )
        add_product(high_moments, projected, modes)
        _add_gradient_correction(values, high_moments, gram, in_lanes(rings.axes[batch]), order)

        old = _old_unknowns(scaled(_new_unknowns(means, modes, frame, order), root(area)))
        stiffness = in_lanes(cells.stiffness[cells.stiffness_offsets[batch] :])
        _change_symmetric(stiffness, old, volume / area)
        if len(cells.elliptic_projection):
            _change_columns(matrix_of(cells.elliptic_projection, 2 * size, first, last), old)
        for i in range(2):
            _change_columns(values[i], old)
            for row in range(size):
                for j in range(last - first):
                    stored[i * size + row, j] = values[i, row, j]

        for j in range(2):
            derivative = transposed(block(slopes[j], size, lower), 1.0)
            by_values = product(block(gram, lower, lower), derivative)
            add_product(by_values, tests[j][:lower], transposed(table[:size], -1.0))
            for i in range(2):
                gradient = product(by_values, values[i])
                for row in range(lower):
                    for node in range(sides * order):
                        gradient[row, i * sides * order + node] += side_integrals[j, row, node]
                strain = product(basis, gradient)
                dense.add_lower_product(stiffness, strain, scaled(strain, volume))
        hoop = scaled(gram_of(in_lanes(rings.hoops[batch]), cells.products, size, size), volume)
        radial = values[rings.radial]
        dense.add_lower_product(stiffness, radial, product(hoop, radial))
