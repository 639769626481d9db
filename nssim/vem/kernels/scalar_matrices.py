"""The matrices of a scalar's form on each cell, and those that couple it to the velocity."""

from typing import NamedTuple

from nssim.support.arrays import Floats, Ints
from nssim.support.jit.compiled import helper, kernel
from nssim.vem.kernels.actions import TINY
from nssim.vem.kernels.cells import Batches, matrix_of
from nssim.vem.kernels.curved import is_curved
from nssim.vem.kernels.lanes import Lanes, in_lanes, lane, larger, zeros
from nssim.vem.kernels.scalars import (
    AdvectingVelocity,
    ScalarBatches,
    add_tested,
    apply_to_batch,
    batch_advection,
    clear_terms,
    convect,
    evaluate_on_sides,
    gather_less_mean,
    new_workspace,
    points_of,
    subtract_mean,
)
from nssim.vem.polynomials import dimension, fill_monomials


class BlockPosition(NamedTuple):
    """The position of a scalar's unknowns in the cells' blocks, which are stored row by row.

    Attributes:
        widths, offsets: (cells,) of the blocks.
        firsts: (cells,) the scalar's first row and column in each.
    """

    widths: Ints
    offsets: Ints
    firsts: Ints


@helper
def _write_rows(
    cells: Batches, batch: int, matrix: Lanes, place: BlockPosition, diagonal: bool, out: Floats
) -> None:
    """Write the transpose of `matrix` into the scalar's rows.

    It goes into the scalar's columns if `diagonal`, and else into the block's first columns.
    """
    for member in range(cells.filled[batch]):
        cell = cells.members[batch, member]
        first = place.firsts[cell]
        for i in range(matrix.shape[1]):
            start = place.offsets[cell] + (first + i) * place.widths[cell]
            row = out[start + first if diagonal else start :]
            for j in range(len(matrix)):
                row[j] = lane(matrix[j, i], member)


@kernel
def scalar_matrices(
    start: int,
    stop: int,
    cells: Batches,
    scalars: ScalarBatches,
    mass: float,
    diffusivity: float,
    materials: Floats,
    advecting: AdvectingVelocity,
    place: BlockPosition,
    out: Floats,
) -> None:
    """Write the matrix of `apply_scalar_form` for the rates `mass T`, one column after another."""
    work = new_workspace(dimension(cells.order), scalars.widest)
    local = zeros((scalars.widest,))
    rate = zeros((scalars.widest if mass else 0,))
    result = zeros((scalars.widest,))
    by_side = zeros((scalars.widest, cells.order + 1))
    for batch in range(start, stop):
        count = scalars.dof_offsets[batch + 1] - scalars.dof_offsets[batch]
        points = points_of(scalars, batch)
        fill_monomials(points[0], points[1], cells.order, work.table)
        columns = zeros((count, count))
        for j in range(count):
            for i in range(count):
                local[i] = 0.0
            local[j] = 1.0
            for i in range(count if mass else 0):
                rate[i] = mass * local[i]
            subtract_mean(count - len(work.tested), local)
            apply_to_batch(
                cells,
                scalars,
                batch,
                diffusivity,
                materials,
                advecting,
                local,
                rate,
                work,
                by_side,
                result,
            )
            for i in range(count):
                columns[j, i] = result[i]
        _write_rows(cells, batch, columns, place, True, out)


@kernel
def velocity_derivatives(
    start: int,
    stop: int,
    cells: Batches,
    scalars: ScalarBatches,
    field: Floats,
    materials: Floats,
    advecting: AdvectingVelocity,
    place: BlockPosition,
    out: Floats,
) -> None:
    """Write the derivative of c_h(u; T, v) with respect to u, without its divergence moments."""
    order = cells.order
    size = dimension(order)
    work = new_workspace(size, scalars.widest)
    local = zeros((scalars.widest,))
    unit = zeros((2 * scalars.widest,))
    polynomials = zeros((size, 2))
    scratch = zeros((2, scalars.widest + len(cells.products)))
    fluxes = zeros((scalars.widest,))
    leaving = zeros((scalars.widest,))
    is_outflow = zeros((scalars.widest,))
    skew = zeros((size * (size - 1) // 2,))
    by_side = zeros((scalars.widest, order + 1))
    for batch in range(start, stop):
        first, last = cells.dof_offsets[batch], cells.dof_offsets[batch + 1]
        projection = matrix_of(cells.l2_projection, 2 * size, first, last)
        sides = cells.offsets[batch + 1] - cells.offsets[batch]
        basis = scalars.curved if is_curved(cells, batch) else scalars.straight
        orthonormal = in_lanes(cells.orthonormal[batch])
        points = points_of(scalars, batch)
        count = points.shape[1]
        fill_monomials(points[0], points[1], order, work.table)
        gather_less_mean(scalars, batch, size, field, local)
        evaluate_on_sides(orthonormal, basis, sides, local, work)
        current_fluxes = in_lanes(advecting.fluxes[scalars.point_offsets[batch] :])
        for point in range(count):
            flux = current_fluxes[point]
            is_outflow[point] = 0.5 + 0.5 * flux / (larger(flux, 0.0 - flux) + TINY)

        columns = zeros((last - first - dimension(order - 1) + 1, sides * order + size))
        for j in range(len(columns)):
            for row in range(size):
                for i in range(2):
                    polynomials[row, i] = projection[i * size + row, j]
            unit[j] = 1.0
            batch_advection(cells, scalars, batch, unit, polynomials, scratch, fluxes, skew)
            unit[j] = 0.0
            for point in range(count):
                leaving[point] = is_outflow[point] * fluxes[point]
            clear_terms(count, work)
            convect(count, fluxes, leaving, skew, work)
            add_tested(orthonormal, basis, sides, work, by_side, columns[j])
            for i in range(columns.shape[1]):
                columns[j, i] *= in_lanes(materials[batch])[2]
        _write_rows(cells, batch, columns, place, False, out)


@kernel
def add_force_matrices(cells: Batches, weights: Floats, place: BlockPosition, out: Floats) -> None:
    """Add to the velocity's rows, without its divergence moments, the matrix of -(b T, Pi^0 v).

    `weights` is (batches, 2 N(k), N(k), LANES): the integrals of each component of b times each
    monomial times each of the scalar's basis polynomials.
    """
    size = dimension(cells.order)
    for batch in range(len(weights)):
        first, last = cells.dof_offsets[batch], cells.dof_offsets[batch + 1]
        projection = matrix_of(cells.l2_projection, 2 * size, first, last)
        batch_weights = in_lanes(weights[batch])
        nodes = cells.order * (cells.offsets[batch + 1] - cells.offsets[batch])
        for i in range(last - first - dimension(cells.order - 1) + 1):
            for j in range(size):
                total = 0.0
                for row in range(2 * size):
                    total += projection[row, i] * batch_weights[row, j]
                for member in range(cells.filled[batch]):
                    cell = cells.members[batch, member]
                    start = place.offsets[cell] + i * place.widths[cell] + place.firsts[cell]
                    out[start + nodes + j] -= lane(total, member)
