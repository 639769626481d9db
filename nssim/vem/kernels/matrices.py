"""The matrix of the linearised momentum form on each cell."""

import numpy as np

from nssim.support.arrays import Floats, Ints
from nssim.support.compiled import helper, kernel
from nssim.vem.kernels import dense
from nssim.vem.kernels.cells import Batches, matrix_of
from nssim.vem.kernels.dense import (
    add_product,
    add_scaled,
    block,
    gram_of,
    product,
    solve_with,
    transposed,
)
from nssim.vem.kernels.lanes import LANES, Lanes, gather, in_lanes, lane, zeros
from nssim.vem.kernels.projections import gradient_moments, nodal_remainder
from nssim.vem.polynomials import dimension


@helper
def _weighted_gram(weight: Lanes, moments: Lanes, products: Ints, rows: int, columns: int) -> Lanes:
    """[i, j] is the moment of monomials i and j times the polynomial in the single column of `weight`."""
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
    """The matrix of N_h(about; ., .), and with `newton` of N_h(.; about, .) too, over the area."""
    order, moments, products = cells.order, in_lanes(cells.moments[batch]), cells.products
    size, lower, active = dimension(order), dimension(order - 1), len(about)
    low = zeros((2, dimension(order - 2), active))
    for i in range(2):
        add_product(low[i], gram_of(moments, products, low.shape[1], size), projection[i])
    table = dense.monomial_table(nodes, order - 1)
    gradient = gradient_moments(
        nodes, table, dense.derivatives_of(in_lanes(cells.frames[batch]), order), low, order
    )
    orthonormal = block(in_lanes(cells.orthonormal[batch]), lower, lower)
    carried, stretched = zeros((2, size, active)), zeros((2, size, active))
    adjoint = zeros((2, size, active))
    for j in range(2):
        carrier = _weighted_gram(product(projection[j], about), moments, products, size, lower)
        for i in range(2):
            slope = solve_with(orthonormal, gradient[i, j])
            add_product(carried[i], carrier, slope)
            if newton:
                weight = _weighted_gram(product(slope, about), moments, products, size, size)
                add_product(stretched[i], weight, projection[j])
                if skew:
                    add_product(adjoint[i], carrier, solve_with(orthonormal, gradient[j, i]))
    matrix, reverse = zeros((active, active)), zeros((active * skew, active))
    for i in range(2):
        tests = transposed(projection[i], 0.5 if skew else 1.0)
        add_scaled(stretched[i], 1.0, carried[i])
        add_product(matrix, tests, stretched[i])
        if skew:
            add_scaled(adjoint[i], 1.0, carried[i])
            add_product(reverse, tests, adjoint[i])
    if skew:
        add_scaled(matrix, 1.0, transposed(reverse, -1.0))
    return matrix


@kernel
def cell_matrices(
    start: int,
    stop: int,
    cells: Batches,
    base: int,
    numbers: tuple[float, float, float],
    flags: tuple[bool, bool],
    about: Floats,
    skipped: int,
    offsets: Ints,
    out: Floats,
) -> None:
    """Write `viscosity a_h + mass (., .)_h + gamma B^T C^-1 B + J`, column by column, for the cell in lane j of
    batch `base + i` at `offsets[LANES * i + j]`.

    `numbers` is (viscosity, mass, gamma), where B has only its rows for constant pressures. `flags` is
    (skew, newton). J is left out when `about` is empty, and so are the last `skipped` unknowns of each cell.
    """
    viscosity, mass, gamma = numbers
    order, size = cells.order, dimension(cells.order)
    for index in range(start, stop):
        batch = base + index
        first, last = cells.dof_offsets[batch], cells.dof_offsets[batch + 1]
        active, area = last - first - skipped, in_lanes(cells.areas)[batch]
        nodes = matrix_of(
            cells.nodes, 4, order * cells.offsets[batch], order * cells.offsets[batch + 1]
        )
        stiffness, inertia = (
            in_lanes(cells.stiffness[cells.stiffness_offsets[batch] :]),
            zeros((active * active,)),
        )
        whole = matrix_of(cells.l2_projection, 2 * size, first, last)
        projection, own = zeros((2, size, active)), zeros((active, 1))
        for i in range(2 if mass or len(about) else 0):
            add_scaled(projection[i], 1.0, whole[i * size :])
        if mass:
            gram = gram_of(in_lanes(cells.moments[batch]), cells.products, size, size)
            for i in range(2):
                dense.add_lower_product(inertia, projection[i], product(gram, projection[i]))
            remainder = nodal_remainder(dense.monomial_table(nodes, order), projection)
            dense.add_lower_product(inertia, remainder, remainder)
        if len(about):
            for i in range(active):
                own[i, 0] = gather(about, cells.dofs, first + i)
            matrix = _convection(cells, batch, nodes, projection, own, flags[0], flags[1])
        else:
            matrix = zeros((active, active))
        count, at = nodes.shape[1], 0
        for i in range(active):
            own[i, 0] = nodes[2 + i // count, i % count] if i < 2 * count else 0.0
            for j in range(i + 1):
                shared = viscosity * stiffness[at] + area * (
                    mass * inertia[at] + gamma * own[i, 0] * own[j, 0]
                )
                matrix[i, j], matrix[j, i] = (
                    shared + area * matrix[j, i],
                    shared + area * matrix[i, j],
                )
                at += 1
        for member in range(cells.filled[batch]):
            at = offsets[LANES * index + member]
            for i in range(active):
                for j in range(active):
                    out[at + i * active + j] = lane(matrix[i, j], member)
