"""The matrix of the linearised momentum form on each cell."""

import numpy as np

from nssim.support.arrays import Floats, Ints
from nssim.support.jit.compiled import helper, kernel
from nssim.vem.kernels import dense
from nssim.vem.kernels.actions import (
    TINY,
    FormCoefficients,
    damping_fraction,
    damping_weight,
    nodal_speed,
)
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
from nssim.vem.kernels.lanes import Lanes, gather, in_lanes, lane, root, zeros
from nssim.vem.kernels.projections import gradient_moments, nodal_remainder
from nssim.vem.polynomials import dimension


@helper
def _weighted_gram(weight: Lanes, moments: Lanes, products: Ints, rows: int, columns: int) -> Lanes:
    """[i, j] is the moment of monomials i and j times the polynomial in the one column `weight`."""
    weighted = zeros((np.int64(products[rows - 1, columns - 1]) + 1,))
    for i in range(len(weighted)):
        for j in range(len(weight)):
            weighted[i] += weight[j, 0] * moments[products[i, j]]
    return gram_of(weighted, products, rows, columns)


@helper
def _convection(
    cells: Batches,
    batch: int,
    nodes: Lanes,
    projection: Lanes,
    about: Lanes,
    skew: bool,
    newton: bool,
) -> Lanes:
    """The matrix of N_h(about; ., .), with `newton` plus N_h(.; about, .), over the area."""
    order = cells.order
    products = cells.products
    moments = in_lanes(cells.moments[batch])
    size = dimension(order)
    lower = dimension(order - 1)
    active = len(about)
    low_moments = zeros((2, dimension(order - 2), active))
    plane_gram = gram_of(in_lanes(cells.plane_moments[batch]), products, low_moments.shape[1], size)
    for i in range(2):
        add_product(low_moments[i], plane_gram, projection[i])
    table = dense.monomial_table(nodes, order - 1)
    gradient = gradient_moments(
        nodes, table, dense.derivatives_of(in_lanes(cells.frames[batch]), order), low_moments, order
    )
    if is_curved(cells, batch):
        correct_gradient_matrix(cells, batch, gradient)
    orthonormal = block(in_lanes(cells.plane_orthonormal[batch]), lower, lower)
    advection = zeros((2, size, active))
    reaction = zeros((2, size, active))
    adjoint = zeros((2, size, active))
    for j in range(2):
        velocity_gram = _weighted_gram(
            product(projection[j], about), moments, products, size, lower
        )
        for i in range(2):
            slope = solve_with(orthonormal, gradient[i, j])
            add_product(advection[i], velocity_gram, slope)
            if newton:
                weight = _weighted_gram(product(slope, about), moments, products, size, size)
                add_product(reaction[i], weight, projection[j])
                if skew:
                    add_product(adjoint[i], velocity_gram, solve_with(orthonormal, gradient[j, i]))
    matrix = zeros((active, active))
    reverse = zeros((active if skew else 0, active))
    for i in range(2):
        tests = transposed(projection[i], 0.5 if skew else 1.0)
        add_scaled(reaction[i], 1.0, advection[i])
        add_product(matrix, tests, reaction[i])
        if skew:
            add_scaled(adjoint[i], 1.0, advection[i])
            add_product(reverse, tests, adjoint[i])
    if skew:
        add_scaled(matrix, 1.0, transposed(reverse, -1.0))
    return matrix


@helper
def _add_damping_slope(
    form: FormCoefficients, remainder: Lanes, about: Lanes, speed: Lanes, area: Lanes, matrix: Lanes
) -> None:
    """Add to Newton's matrix, over the area, the derivative of the damping's weight."""
    values = len(remainder)
    weight = damping_weight(form, speed, area)
    is_damped = weight / (weight + TINY)  # 1 where there is damping, else 0
    share = damping_fraction(form, form.damping * speed * root(area))
    slope = (
        is_damped
        * share
        * (2.0 - share)
        * form.damping
        / (root(area) * (values // 2) * speed + TINY)
    )
    tested = product(transposed(remainder, 1.0), product(remainder, about))
    for i in range(len(matrix)):
        for j in range(values):
            matrix[i, j] += tested[i, 0] * (slope * about[j, 0])


@kernel
def cell_matrices(
    start: int,
    stop: int,
    cells: Batches,
    form: FormCoefficients,
    about: Floats,
    newton: bool,
    skipped: int,
    widths: Ints,
    offsets: Ints,
    out: Floats,
) -> None:
    """Write `viscosity a_h + mass (., .)_h + J` into the top left of each cell's block.

    The block of cell c is stored row by row from `offsets[c]`, and is `widths[c]` wide. J is left
    out when `about` is empty, and so are the last `skipped` unknowns of each cell.
    """
    order = cells.order
    size = dimension(order)
    linearised = len(about) > 0
    damped = linearised and form.damping > 0
    for batch in range(start, stop):
        first = cells.dof_offsets[batch]
        last = cells.dof_offsets[batch + 1]
        active = last - first - skipped
        area, volume = in_lanes(cells.areas)[batch], in_lanes(cells.volumes)[batch]
        nodes = nodes_of(cells, batch)
        full_projection = matrix_of(cells.l2_projection, 2 * size, first, last)
        projection = zeros((2, size, active))
        for i in range(2 if form.mass or linearised else 0):
            add_scaled(projection[i], 1.0, full_projection[i * size :])

        values = zeros((active,))
        frozen = zeros((active, 1))
        if linearised:
            for i in range(active):
                values[i] = frozen[i, 0] = gather(about, cells.dofs, first + i)
            matrix = _convection(cells, batch, nodes, projection, frozen, form.skew, newton)
        else:
            matrix = zeros((active, active))

        inertia = zeros((active * (active + 1) // 2,))
        if form.mass:
            gram = gram_of(in_lanes(cells.moments[batch]), cells.products, size, size)
            for i in range(2):
                weighted = scaled(product(gram, projection[i]), form.mass + 0.0 * area)
                dense.add_lower_product(inertia, projection[i], weighted)
        if form.mass or damped:
            remainder = nodal_remainder(dense.monomial_table(nodes, order), projection)
            speed = nodal_speed(values, nodes.shape[1])
            weight = form.hidden_mass * form.mass + damping_weight(form, speed, area) / area
            dense.add_lower_product(inertia, remainder, scaled(remainder, weight))
            if damped and newton:
                _add_damping_slope(form, remainder, frozen, speed, area, matrix)

        stiffness = in_lanes(cells.stiffness[cells.stiffness_offsets[batch] :])
        at = 0
        for i in range(active):
            for j in range(i + 1):
                symmetric = form.viscosity * stiffness[at] + volume * inertia[at]
                below = symmetric + volume * matrix[i, j]
                matrix[j, i] = symmetric + volume * matrix[j, i]
                matrix[i, j] = below
                at += 1
        for member in range(cells.filled[batch]):
            cell = cells.members[batch, member]
            for i in range(active):
                row = out[offsets[cell] + i * widths[cell] :]
                for j in range(active):
                    row[j] = lane(matrix[i, j], member)
