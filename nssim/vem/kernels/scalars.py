"""The kernels of `scalar_forms`: a scalar's form applied to a field, without a matrix.

A cell's unknowns are the values at its m boundary nodes, and then the N(k) coefficients of its
polynomial p in the orthonormal basis. At the Gauss points of its sides, the scalar T has the
hidden part r = T - p. Every term is written with p and r, and tested with v and its polynomial q.
"""

from typing import NamedTuple

import numpy as np

from nssim.support.arrays import Floats, Ints
from nssim.support.jit.compiled import helper, inlined, kernel
from nssim.vem.kernels.cells import Batches, matrix_of
from nssim.vem.kernels.curved import is_curved
from nssim.vem.kernels.lanes import Lanes, gather, in_lanes, larger, zeros
from nssim.vem.polynomials import dimension, fill_monomials


class ScalarBatches(NamedTuple):
    """The data that scalars need beyond the `Batches`, with the same last axis.

    Attributes:
        dof_offsets, dofs: as in `Batches`.
        point_offsets: (batches + 1,) where a batch's Gauss points start.
        points: (5, points) per batch: xi, eta, the weighted outward normal, and its length.
        straight, curved: (points per side, k + 1) the nodal basis, in straight and in curved cells.
        penalties, inertias: (batches,) the weights of r in the stiffness and in the mass.
        powers: (N(k), 2) of xi and eta in each monomial, as floats.
        widest: the most points, or unknowns, that a cell has.
    """

    dof_offsets: Ints
    dofs: Ints
    point_offsets: Ints
    points: Floats
    straight: Floats
    curved: Floats
    penalties: Floats
    inertias: Floats
    powers: Floats
    widest: int


class AdvectingVelocity(NamedTuple):
    """A velocity, prepared for advecting scalars. Both arrays are empty without advection.

    Attributes:
        fluxes: (points, LANES) the weighted outward u . n.
        skew: (batches, pairs, LANES) for monomials i > j, `(u . grad m_j, m_i) / 2` less the same
            with i and j swapped.
    """

    fluxes: Floats
    skew: Floats


class _Workspace(NamedTuple):
    """Scratch arrays for one batch.

    Attributes:
        table: (N(k), points) the monomials.
        polynomial, tested: (N(k),) p, and the terms that multiply each monomial of q.
        visible, hidden: (points,) p and r.
        on_hidden: (points,) the terms that multiply v - q.
        on_polynomial: (points,) the terms that multiply q.
        gradient, moments: (N(k), 2) Pi^0_(k-1) grad T, and scratch space for finding it.
    """

    table: Lanes
    polynomial: Lanes
    tested: Lanes
    visible: Lanes
    hidden: Lanes
    on_hidden: Lanes
    on_polynomial: Lanes
    gradient: Lanes
    moments: Lanes


@helper
def new_workspace(size: int, widest: int) -> _Workspace:
    monomials = zeros((2, size))
    points = zeros((4, widest))
    return _Workspace(
        zeros((size, widest)),
        monomials[0],
        monomials[1],
        points[0],
        points[1],
        points[2],
        points[3],
        zeros((size, 2)),
        zeros((size, 2)),
    )


@inlined
def points_of(scalars: ScalarBatches, batch: int) -> Lanes:
    first, last = scalars.point_offsets[batch], scalars.point_offsets[batch + 1]
    return matrix_of(scalars.points, 5, first, last)


@helper
def _along_sides(basis: Floats, sides: int, nodal: Lanes, out: Lanes) -> None:
    """Interpolate from the nodes to the Gauss points of the sides."""
    count, order = basis.shape[0], basis.shape[1] - 1
    for side in range(sides):
        end = nodal[(side + 1) * order if side + 1 < sides else 0]
        for point in range(count):
            total = basis[point, order] * end
            for j in range(order):
                total += basis[point, j] * nodal[side * order + j]
            out[side * count + point] = total


@helper
def evaluate_on_sides(
    orthonormal: Lanes, basis: Floats, sides: int, local: Lanes, work: _Workspace
) -> None:
    """Fill `polynomial`, `visible` and `hidden`, for the unknowns in `local`."""
    polynomial, table = work.polynomial, work.table
    size = len(polynomial)
    nodes = sides * (basis.shape[1] - 1)
    for j in range(size):
        total = 0.0
        for i in range(j, size):
            total += orthonormal[i, j] * local[nodes + i]
        polynomial[j] = total
    count = sides * len(basis)
    visible, hidden = work.visible, work.hidden
    _along_sides(basis, sides, local, hidden)
    for pair in range((count + 1) // 2):
        point, other = 2 * pair, min(2 * pair + 1, count - 1)
        a = b = 0.0
        for j in range(size):
            a, b = a + polynomial[j] * table[j, point], b + polynomial[j] * table[j, other]
        visible[point], visible[other] = a, b
    for point in range(count):
        hidden[point] -= visible[point]


@helper
def _project_gradient(
    orthonormal: Lanes, frame: Lanes, area: Lanes, points: Lanes, order: int, work: _Workspace
) -> None:
    """Fill `gradient` with Pi^0_(k-1) grad T: that of p, and what r adds by parts."""
    table, gradient, moments = work.table, work.gradient, work.moments
    lower = dimension(order - 1)
    for row in range(lower):
        x = y = 0.0
        for point in range(points.shape[1]):
            value = table[row, point] * work.hidden[point]
            x, y = x + value * points[2, point], y + value * points[3, point]
        gradient[row, 0], gradient[row, 1] = x, y
    for i in range(lower):
        x = y = 0.0
        for j in range(i + 1):
            x, y = x + orthonormal[i, j] * gradient[j, 0], y + orthonormal[i, j] * gradient[j, 1]
        moments[i, 0], moments[i, 1] = x, y
    share = 1.0 / area
    row = 0
    for degree in range(order):
        for power in range(degree + 1):
            x = y = 0.0
            for i in range(row, lower):
                entry = orthonormal[i, row]
                x, y = x + entry * moments[i, 0], y + entry * moments[i, 1]
            along_xi = (degree - power + 1) * work.polynomial[row + degree + 1]
            along_eta = (power + 1) * work.polynomial[row + degree + 2]
            gradient[row, 0] = share * x + frame[0, 0] * along_xi + frame[1, 0] * along_eta
            gradient[row, 1] = share * y + frame[0, 1] * along_xi + frame[1, 1] * along_eta
            row += 1


@helper
def _diffuse(
    cells: Batches, batch: int, points: Lanes, diffusivity: Lanes, penalty: Lanes, work: _Workspace
) -> None:
    """Add `diffusivity (grad T, grad v)_h` to `on_hidden` and `tested`."""
    frame = in_lanes(cells.frames[batch])
    moments = in_lanes(cells.moments[batch])
    area = in_lanes(cells.volumes)[batch]
    _project_gradient(in_lanes(cells.orthonormal[batch]), frame, area, points, cells.order, work)
    gradient, table, products = work.gradient, work.table, cells.products
    lower = dimension(cells.order - 1)
    for point in range(points.shape[1]):
        x = y = 0.0
        for row in range(lower):
            x, y = (
                x + gradient[row, 0] * table[row, point],
                y + gradient[row, 1] * table[row, point],
            )
        stabilisation = penalty * points[4, point] * work.hidden[point]
        work.on_hidden[point] += diffusivity * (
            x * points[2, point] + y * points[3, point] + stabilisation
        )
    weight = diffusivity * area
    row = 0
    for degree in range(cells.order):
        for power in range(degree + 1):
            x = y = 0.0
            for j in range(lower):
                moment = moments[products[row, j]]
                x, y = x + moment * gradient[j, 0], y + moment * gradient[j, 1]
            along_xi = weight * (frame[0, 0] * x + frame[0, 1] * y)
            along_eta = weight * (frame[1, 0] * x + frame[1, 1] * y)
            work.tested[row + degree + 1] += (degree - power + 1) * along_xi
            work.tested[row + degree + 2] += (power + 1) * along_eta
            row += 1


@helper
def convect(count: int, fluxes: Lanes, leaving: Lanes, skew: Lanes, work: _Workspace) -> None:
    """Add convection to the terms in `work`. `leaving` is the positive part of `fluxes`."""
    for point in range(count):
        work.on_hidden[point] += leaving[point] * work.hidden[point]
        work.on_polynomial[point] += fluxes[point] * (
            work.hidden[point] + 0.5 * work.visible[point]
        )
    polynomial, tested = work.polynomial, work.tested
    at = 0
    for i in range(len(polynomial)):
        total = 0.0
        coefficient = polynomial[i]
        for j in range(i):
            total += skew[at + j] * polynomial[j]
            tested[j] -= skew[at + j] * coefficient
        tested[i] += total
        at += i


@helper
def clear_terms(count: int, work: _Workspace) -> None:
    for point in range(count):
        work.on_hidden[point] = work.on_polynomial[point] = 0.0
    for row in range(len(work.tested)):
        work.tested[row] = 0.0


@helper
def add_tested(
    orthonormal: Lanes, basis: Floats, sides: int, work: _Workspace, by_side: Lanes, out: Lanes
) -> None:
    """Test the terms in `work` with each basis function, into `out`.

    `by_side` is (sides, k + 1), and gets each side's part of the nodal rows.
    """
    count, order = basis.shape[0], basis.shape[1] - 1
    tested, table, on_polynomial = work.tested, work.table, work.on_polynomial
    size = len(tested)
    nodes = sides * order
    for point in range(sides * count):
        on_polynomial[point] -= work.on_hidden[point]
    for pair in range((size + 1) // 2):
        row, other = 2 * pair, min(2 * pair + 1, size - 1)
        a, b = tested[row], tested[other]
        for point in range(sides * count):
            a, b = (
                a + table[row, point] * on_polynomial[point],
                b + table[other, point] * on_polynomial[point],
            )
        tested[row], tested[other] = a, b
    for i in range(size):
        total = 0.0
        for j in range(i + 1):
            total += orthonormal[i, j] * tested[j]
        out[nodes + i] = total
    for side in range(sides):
        for j in range(order + 1):
            total = 0.0
            for point in range(count):
                total += basis[point, j] * work.on_hidden[side * count + point]
            by_side[side, j] = total
    for side in range(sides):
        for j in range(order):
            out[side * order + j] = by_side[side, j]
        out[side * order] += by_side[side - 1 if side else sides - 1, order]


@helper
def batch_advection(
    cells: Batches,
    scalars: ScalarBatches,
    batch: int,
    nodal: Lanes,
    polynomials: Lanes,
    scratch: Lanes,
    fluxes: Lanes,
    skew: Lanes,
) -> None:
    """Fill a batch's part of an `AdvectingVelocity`, from nodal values and polynomials.

    `polynomials` is (N(k), 2). `scratch` is (2, n), with space for the points and N(2k) numbers.
    """
    sides = cells.offsets[batch + 1] - cells.offsets[batch]
    basis = scalars.curved if is_curved(cells, batch) else scalars.straight
    points = points_of(scalars, batch)
    _along_sides(basis, sides, nodal, scratch[0])
    _along_sides(basis, sides, nodal[sides * cells.order :], scratch[1])
    for point in range(points.shape[1]):
        fluxes[point] = scratch[0, point] * points[2, point] + scratch[1, point] * points[3, point]

    # The rows of scratch get the moments of the local velocity against each monomial over xi, eta.
    frame = in_lanes(cells.frames[batch])
    moments = in_lanes(cells.moments[batch])
    products, powers = cells.products, scalars.powers
    half = 0.5 * in_lanes(cells.volumes)[batch]
    row = 0
    for degree in range(2 * cells.order):
        scratch[0, row + 2 * degree + 2] = scratch[1, row + degree + 1] = 0.0
        for _ in range(degree + 1):
            x = y = 0.0
            for j in range(len(polynomials)):
                moment = moments[products[row, j]]
                x, y = x + moment * polynomials[j, 0], y + moment * polynomials[j, 1]
            scratch[0, row + degree + 1] = half * (frame[0, 0] * x + frame[0, 1] * y)
            scratch[1, row + degree + 2] = half * (frame[1, 0] * x + frame[1, 1] * y)
            row += 1
    at = 0
    for i in range(len(polynomials)):
        for j in range(i):
            along_xi = (powers[j, 0] - powers[i, 0]) * scratch[0, np.int64(products[i, j])]
            along_eta = (powers[j, 1] - powers[i, 1]) * scratch[1, np.int64(products[i, j])]
            skew[at] = along_xi + along_eta
            at += 1


@kernel
def fill_advection(
    start: int,
    stop: int,
    cells: Batches,
    scalars: ScalarBatches,
    velocity: Floats,
    polynomials: Floats,
    out: AdvectingVelocity,
) -> None:
    """Fill `out` from a velocity vector and its (cells, N(k), 2) `polynomials`."""
    size = dimension(cells.order)
    nodal = zeros((2 * scalars.widest,))
    scratch = zeros((2, scalars.widest + len(cells.products)))
    coefficients = np.empty((size, 2, out.fluxes.shape[1]))
    for batch in range(start, stop):
        for j in range(2 * cells.order * (cells.offsets[batch + 1] - cells.offsets[batch])):
            nodal[j] = gather(velocity, cells.dofs, cells.dof_offsets[batch] + j)
        for member in range(coefficients.shape[2]):
            cell = cells.members[batch, member]
            for row in range(size):
                for i in range(2):
                    coefficients[row, i, member] = polynomials[cell, row, i]
        fluxes = in_lanes(out.fluxes[scalars.point_offsets[batch] :])
        skew = in_lanes(out.skew[batch])
        batch_advection(cells, scalars, batch, nodal, in_lanes(coefficients), scratch, fluxes, skew)


@helper
def subtract_mean(nodes: int, local: Lanes) -> None:
    """Subtract a cell's mean from its unknowns.

    Diffusion and convection vanish on constants. This keeps a large mean from adding round-off.
    """
    mean = local[nodes]
    for j in range(nodes + 1):
        local[j] -= mean


@helper
def gather_less_mean(
    scalars: ScalarBatches, batch: int, size: int, field: Floats, out: Lanes
) -> None:
    """Fill `out` with a cell's unknowns less its mean."""
    first = scalars.dof_offsets[batch]
    count = scalars.dof_offsets[batch + 1] - first
    for j in range(count):
        out[j] = gather(field, scalars.dofs, first + j)
    subtract_mean(count - size, out)


@helper
def apply_to_batch(
    cells: Batches,
    scalars: ScalarBatches,
    batch: int,
    diffusivity: float,
    materials: Floats,
    advecting: AdvectingVelocity,
    local: Lanes,
    rate: Lanes,
    work: _Workspace,
    by_side: Lanes,
    out: Lanes,
) -> None:
    """Fill `out` with diffusion and convection of `local`, plus the mass form of any `rate`."""
    sides = cells.offsets[batch + 1] - cells.offsets[batch]
    basis = scalars.curved if is_curved(cells, batch) else scalars.straight
    orthonormal = in_lanes(cells.orthonormal[batch])
    points = points_of(scalars, batch)
    count = points.shape[1]
    material = in_lanes(materials[batch])
    clear_terms(count, work)
    if len(rate):
        evaluate_on_sides(orthonormal, basis, sides, rate, work)
        inertia = material[1] * in_lanes(scalars.inertias)[batch]
        for point in range(count):
            work.on_hidden[point] = inertia * points[4, point] * work.hidden[point]
    evaluate_on_sides(orthonormal, basis, sides, local, work)
    if diffusivity:
        penalty = in_lanes(scalars.penalties)[batch]
        _diffuse(cells, batch, points, diffusivity * material[0], penalty, work)
    if diffusivity and len(advecting.fluxes):
        fluxes = in_lanes(advecting.fluxes[scalars.point_offsets[batch] :])
        for point in range(count):
            out[point] = larger(fluxes[point], 0.0)
        convect(count, fluxes, out, in_lanes(advecting.skew[batch]), work)
    add_tested(orthonormal, basis, sides, work, by_side, out)
    if len(rate):
        content = material[1] * in_lanes(cells.volumes)[batch]
        for row in range(sides * cells.order, sides * cells.order + len(work.tested)):
            out[row] += content * rate[row]
    for row in range(sides * cells.order + len(work.tested)):
        out[row] *= material[2]
    for side in range(sides):
        for j in range(cells.order + 1):
            by_side[side, j] *= material[2]


@kernel
def apply_scalar_form(
    start: int,
    stop: int,
    cells: Batches,
    scalars: ScalarBatches,
    field: Floats,
    rates: Floats,
    diffusivity: float,
    materials: Floats,
    advecting: AdvectingVelocity,
    by_side: Floats,
    hidden: Floats,
    out: Floats,
) -> None:
    """Write each cell's part of `(rates, v)_h + diffusivity a_h(T, v) + c_h(u; T, v)`.

    Args:
        materials: (batches, 3, LANES) factors on diffusion, on the rate, and on the whole form.
        by_side: (corners, k + 1, LANES) gets what each side gives to its nodes.
        hidden: (batches, LANES) gets the integral of r^2 over the sides.
        out: is laid out as `scalars.dofs`.
    """
    size = dimension(cells.order)
    work = new_workspace(size, scalars.widest)
    local = zeros((scalars.widest,))
    rate = zeros((scalars.widest if len(rates) else 0,))
    result = zeros((scalars.widest,))
    for batch in range(start, stop):
        first, last = scalars.dof_offsets[batch], scalars.dof_offsets[batch + 1]
        points = points_of(scalars, batch)
        fill_monomials(points[0], points[1], cells.order, work.table)
        gather_less_mean(scalars, batch, size, field, local)
        for j in range(last - first if len(rates) else 0):
            rate[j] = gather(rates, scalars.dofs, first + j)
        sides = in_lanes(by_side[cells.offsets[batch] :])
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
            sides,
            result,
        )
        squares = 0.0
        for point in range(points.shape[1]):
            squares += points[4, point] * work.hidden[point] * work.hidden[point]
        in_lanes(hidden)[batch] = squares
        batch_out = in_lanes(out[first:])
        for j in range(last - first):
            batch_out[j] = result[j]
