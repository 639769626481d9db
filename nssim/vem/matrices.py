"""The matrix of the linearised momentum form on each cell."""

import numpy as np

from nssim.arrays import Floats, Ints
from nssim.compiled import kernel
from nssim.vem.cells import Cells, matrix_of
from nssim.vem.dense import add_product, add_scaled, block, gram_of, product, solve_with, transposed
from nssim.vem.polynomials import derivative_matrices, dimension, monomials
from nssim.vem.projections import gradient_moments, nodal_remainder


@kernel
def _weighted_gram(weight: Floats, moments: Floats, products: Ints, rows: int, columns: int) -> Floats:
    """[i, j] is the moment of monomials i and j times the polynomial in the single column of `weight`."""
    weighted = np.zeros(np.int64(products[rows - 1, columns - 1]) + 1)
    for i in range(len(weighted)):
        for j in range(len(weight)):
            weighted[i] += weight[j, 0] * moments[products[i, j]]
    return gram_of(weighted, products, rows, columns)


@kernel
def _convection(
    cells: Cells, cell: int, nodes: Floats, projection: Floats, about: Floats, skew: bool, newton: bool
) -> Floats:
    """The matrix of N_h(about; ., .), and with `newton` of N_h(.; about, .) too, over the area."""
    order, moments, products = cells.order, cells.moments[cell], cells.products
    size, lower, active = dimension(order), dimension(order - 1), len(about)
    low = np.zeros((2, dimension(order - 2), active))
    for i in range(2):
        add_product(low[i], gram_of(moments, products, low.shape[1], size), projection[i])
    table = monomials(nodes[0], nodes[1], order - 1)
    gradient = gradient_moments(nodes, table, derivative_matrices(cells.frames[cell], order), low, order)
    orthonormal = block(cells.orthonormal[cell], lower, lower, 1.0)
    carried, stretched = np.zeros((2, size, active)), np.zeros((2, size, active))
    adjoint = np.zeros((2, size, active))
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
    matrix, reverse = np.zeros((active, active)), np.zeros((active, active))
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
    cells: Cells,
    base: int,
    numbers: tuple[float, float, float],
    flags: tuple[bool, bool],
    about: Floats,
    skipped: int,
    offsets: Ints,
    out: Floats,
) -> None:
    """Write `viscosity a_h + mass (., .)_h + gamma B^T C^-1 B + J` of cell `base + i` at `offsets[i]`.

    `numbers` is (viscosity, mass, gamma), where B has only its rows for constant pressures. `flags` is
    (skew, newton). J is left out when `about` is empty, and so are the last `skipped` unknowns of each cell.
    """
    viscosity, mass, gamma = numbers
    order, size = cells.order, dimension(cells.order)
    for index in range(start, stop):
        cell = base + index
        first, last = cells.dof_offsets[cell], cells.dof_offsets[cell + 1]
        active, area = last - first - skipped, cells.areas[cell]
        nodes = matrix_of(cells.nodes, 4, order * cells.offsets[cell], order * cells.offsets[cell + 1])
        matrix = out[offsets[index] : offsets[index + 1]].reshape(active, active)
        at = cells.stiffness_offsets[cell]
        for i in range(active):
            for j in range(i + 1):
                matrix[i, j] = matrix[j, i] = viscosity * cells.stiffness[at + j]
            at += i + 1
        if mass or len(about):
            whole = matrix_of(cells.l2_projection, 2 * size, first, last)
            projection = block(whole, 2 * size, active, 1.0).reshape(2, size, active)
            if mass:
                gram = gram_of(cells.moments[cell], cells.products, size, size)
                for i in range(2):
                    add_product(matrix, transposed(projection[i], mass * area), product(gram, projection[i]))
                remainder = nodal_remainder(monomials(nodes[0], nodes[1], order), projection)
                add_product(matrix, transposed(remainder, mass * area), remainder)
            if len(about):
                own = np.empty((active, 1))
                for i in range(active):
                    own[i, 0] = about[cells.dofs[first + i]]
                add_scaled(matrix, area, _convection(cells, cell, nodes, projection, own, flags[0], flags[1]))
        normals = nodes[2:].reshape(-1)
        for i in range(len(normals)):
            for j in range(len(normals)):
                matrix[i, j] += gamma * area * normals[i] * normals[j]
