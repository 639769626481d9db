"""The kernels of `scalar_forms`: what a scalar does in each cell, without a matrix.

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
    """What scalars add to `Batches`, with the same last axis.

    Attributes:
        dof_offsets, dofs: as there.
        point_offsets: (batches + 1,) where a batch's Gauss points start.
        points: (5, points) a batch: xi, eta, the weighted outward normal, and its length.
        straight, curved: (points a side, k + 1) the nodal basis, in cells of either kind.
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
    """A velocity as it acts on scalars. Both arrays are empty if nothing is carried.

    Attributes:
        fluxes: (points, LANES) the weighted outward u . n.
        skew: (batches, pairs, LANES) for monomials i > j, `(u . grad m_j, m_i) / 2` less the same
            with i and j swapped.
    """

    fluxes: Floats
    skew: Floats


class _Work(NamedTuple):
    """Room for one batch.

    Attributes:
        table: (N(k), points) the monomials.
        polynomial, tested: (N(k),) p, and the terms that multiply each monomial of q.
        inner, hidden: (points,) p and r.
        sent: (points,) the terms that multiply v - q.
        kept: (points,) the terms that multiply q.
        gradient, moments: (N(k), 2).
    """

    table: Lanes
    polynomial: Lanes
    tested: Lanes
    inner: Lanes
    hidden: Lanes
    sent: Lanes
    kept: Lanes
    gradient: Lanes
    moments: Lanes


@helper
def new_work(size: int, widest: int) -> _Work:
    monomials = zeros((2, size))
    points = zeros((4, widest))
    return _Work(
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
    """From values at the nodes to those at the points."""
    count, order = basis.shape[0], basis.shape[1] - 1
    for side in range(sides):
        end = nodal[(side + 1) * order if side + 1 < sides else 0]
        for point in range(count):
            total = basis[point, order] * end
            for j in range(order):
                total += basis[point, j] * nodal[side * order + j]
            out[side * count + point] = total


@helper
def evaluate(orthonormal: Lanes, basis: Floats, sides: int, local: Lanes, work: _Work) -> None:
    """Fill `polynomial`, `inner` and `hidden`, for the unknowns in `local`."""
    polynomial, table = work.polynomial, work.table
    size = len(polynomial)
    nodes = sides * (basis.shape[1] - 1)
    for j in range(size):
        total = 0.0
        for i in range(j, size):
            total += orthonormal[i, j] * local[nodes + i]
        polynomial[j] = total
    count = sides * len(basis)
    inner, hidden = work.inner, work.hidden
    _along_sides(basis, sides, local, hidden)
    for pair in range((count + 1) // 2):
        point, other = 2 * pair, min(2 * pair + 1, count - 1)
        a = b = 0.0
        for j in range(size):
            a, b = a + polynomial[j] * table[j, point], b + polynomial[j] * table[j, other]
        inner[point], inner[other] = a, b
    for point in range(count):
        hidden[point] -= inner[point]


@helper
def _project_gradient(
    orthonormal: Lanes, frame: Lanes, area: Lanes, points: Lanes, order: int, work: _Work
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
    cells: Batches, batch: int, points: Lanes, diffusivity: Lanes, penalty: Lanes, work: _Work
) -> None:
    """Add `diffusivity (grad T, grad v)_h` to `sent` and `tested`."""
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
        held = penalty * points[4, point] * work.hidden[point]
        work.sent[point] += diffusivity * (x * points[2, point] + y * points[3, point] + held)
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
def convect(count: int, fluxes: Lanes, leaving: Lanes, skew: Lanes, work: _Work) -> None:
    """Add convection to `sent`, `kept` and `tested`. `leaving` is the positive part of `fluxes`."""
    for point in range(count):
        work.sent[point] += leaving[point] * work.hidden[point]
        work.kept[point] += fluxes[point] * (work.hidden[point] + 0.5 * work.inner[point])
    polynomial, tested = work.polynomial, work.tested
    at = 0
    for i in range(len(polynomial)):
        total = 0.0
        own = polynomial[i]
        for j in range(i):
            total += skew[at + j] * polynomial[j]
            tested[j] -= skew[at + j] * own
        tested[i] += total
        at += i


@helper
def clear(count: int, work: _Work) -> None:
    for point in range(count):
        work.sent[point] = work.kept[point] = 0.0
    for row in range(len(work.tested)):
        work.tested[row] = 0.0


@helper
def add_tested(
    orthonormal: Lanes, basis: Floats, sides: int, work: _Work, by_side: Lanes, out: Lanes
) -> None:
    """Fill `out` for each unknown, and (sides, k + 1) `by_side` with each side's part of that."""
    count, order = basis.shape[0], basis.shape[1] - 1
    tested, table, kept = work.tested, work.table, work.kept
    size = len(tested)
    nodes = sides * order
    for point in range(sides * count):
        kept[point] -= work.sent[point]
    for pair in range((size + 1) // 2):
        row, other = 2 * pair, min(2 * pair + 1, size - 1)
        a, b = tested[row], tested[other]
        for point in range(sides * count):
            a, b = a + table[row, point] * kept[point], b + table[other, point] * kept[point]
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
                total += basis[point, j] * work.sent[side * count + point]
            by_side[side, j] = total
    for side in range(sides):
        for j in range(order):
            out[side * order + j] = by_side[side, j]
        out[side * order] += by_side[side - 1 if side else sides - 1, order]


@helper
def carry(
    cells: Batches,
    scalars: ScalarBatches,
    batch: int,
    nodal: Lanes,
    polynomials: Lanes,
    room: Lanes,
    fluxes: Lanes,
    skew: Lanes,
) -> None:
    """A batch's part of an `AdvectingVelocity`, from its unknowns and (N(k), 2) polynomials.

    `room` is (2, n) with space for the points and for N(2k) numbers.
    """
    sides = cells.offsets[batch + 1] - cells.offsets[batch]
    basis = scalars.curved if is_curved(cells, batch) else scalars.straight
    points = points_of(scalars, batch)
    _along_sides(basis, sides, nodal, room[0])
    _along_sides(basis, sides, nodal[sides * cells.order :], room[1])
    for point in range(points.shape[1]):
        fluxes[point] = room[0, point] * points[2, point] + room[1, point] * points[3, point]

    # room[0] and room[1] get the moments of the local velocity against each monomial over xi, eta.
    frame = in_lanes(cells.frames[batch])
    moments = in_lanes(cells.moments[batch])
    products, powers = cells.products, scalars.powers
    half = 0.5 * in_lanes(cells.volumes)[batch]
    row = 0
    for degree in range(2 * cells.order):
        room[0, row + 2 * degree + 2] = room[1, row + degree + 1] = 0.0
        for _ in range(degree + 1):
            x = y = 0.0
            for j in range(len(polynomials)):
                moment = moments[products[row, j]]
                x, y = x + moment * polynomials[j, 0], y + moment * polynomials[j, 1]
            room[0, row + degree + 1] = half * (frame[0, 0] * x + frame[0, 1] * y)
            room[1, row + degree + 2] = half * (frame[1, 0] * x + frame[1, 1] * y)
            row += 1
    at = 0
    for i in range(len(polynomials)):
        for j in range(i):
            along_xi = (powers[j, 0] - powers[i, 0]) * room[0, np.int64(products[i, j])]
            along_eta = (powers[j, 1] - powers[i, 1]) * room[1, np.int64(products[i, j])]
            skew[at] = along_xi + along_eta
            at += 1


@kernel
def fill_carrier(
    start: int,
    stop: int,
    cells: Batches,
    scalars: ScalarBatches,
    velocity: Floats,
    polynomials: Floats,
    out: AdvectingVelocity,
) -> None:
    """`polynomials` is (cells, N(k), 2), of the velocity."""
    size = dimension(cells.order)
    nodal = zeros((2 * scalars.widest,))
    room = zeros((2, scalars.widest + len(cells.products)))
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
        carry(cells, scalars, batch, nodal, in_lanes(coefficients), room, fluxes, skew)


@helper
def subtract_mean(nodes: int, local: Lanes) -> None:
    """Only the mass form sees a cell's mean, so a large one leaves no round-off in the others."""
    mean = local[nodes]
    for j in range(nodes + 1):
        local[j] -= mean


@helper
def load(scalars: ScalarBatches, batch: int, size: int, field: Floats, out: Lanes) -> None:
    """Fill `out` with a cell's unknowns less its mean."""
    first = scalars.dof_offsets[batch]
    count = scalars.dof_offsets[batch + 1] - first
    for j in range(count):
        out[j] = gather(field, scalars.dofs, first + j)
    subtract_mean(count - size, out)


@helper
def act(
    cells: Batches,
    scalars: ScalarBatches,
    batch: int,
    diffusivity: float,
    materials: Floats,
    carrier: AdvectingVelocity,
    local: Lanes,
    rate: Lanes,
    work: _Work,
    by_side: Lanes,
    out: Lanes,
) -> None:
    """Fill `out` with the mass form of `rate`, unless that is empty, and the others of `local`."""
    sides = cells.offsets[batch + 1] - cells.offsets[batch]
    basis = scalars.curved if is_curved(cells, batch) else scalars.straight
    orthonormal = in_lanes(cells.orthonormal[batch])
    points = points_of(scalars, batch)
    count = points.shape[1]
    material = in_lanes(materials[batch])
    clear(count, work)
    if len(rate):
        evaluate(orthonormal, basis, sides, rate, work)
        inertia = material[1] * in_lanes(scalars.inertias)[batch]
        for point in range(count):
            work.sent[point] = inertia * points[4, point] * work.hidden[point]
    evaluate(orthonormal, basis, sides, local, work)
    if diffusivity:
        penalty = in_lanes(scalars.penalties)[batch]
        _diffuse(cells, batch, points, diffusivity * material[0], penalty, work)
    if diffusivity and len(carrier.fluxes):
        fluxes = in_lanes(carrier.fluxes[scalars.point_offsets[batch] :])
        for point in range(count):
            out[point] = larger(fluxes[point], 0.0)
        convect(count, fluxes, out, in_lanes(carrier.skew[batch]), work)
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
    carrier: AdvectingVelocity,
    by_side: Floats,
    hidden: Floats,
    out: Floats,
) -> None:
    """Write each cell's part of `(rates, v)_h + diffusivity a_h(T, v) + c_h(u; T, v)`.

    Args:
        materials: (batches, 3, LANES) factors on diffusion, on the rate, and then on all.
        by_side: (corners, k + 1, LANES) gets what each side gives to its nodes.
        hidden: (batches, LANES) gets the integral of r^2 over the sides.
        out: is laid out as `scalars.dofs`.
    """
    size = dimension(cells.order)
    work = new_work(size, scalars.widest)
    local = zeros((scalars.widest,))
    rate = zeros((scalars.widest if len(rates) else 0,))
    result = zeros((scalars.widest,))
    for batch in range(start, stop):
        first, last = scalars.dof_offsets[batch], scalars.dof_offsets[batch + 1]
        points = points_of(scalars, batch)
        fill_monomials(points[0], points[1], cells.order, work.table)
        load(scalars, batch, size, field, local)
        for j in range(last - first if len(rates) else 0):
            rate[j] = gather(rates, scalars.dofs, first + j)
        sides = in_lanes(by_side[cells.offsets[batch] :])
        act(
            cells, scalars, batch, diffusivity, materials, carrier, local, rate, work, sides, result
        )
        squares = 0.0
        for point in range(points.shape[1]):
            squares += points[4, point] * work.hidden[point] * work.hidden[point]
        in_lanes(hidden)[batch] = squares
        own = in_lanes(out[first:])
        for j in range(last - first):
            own[j] = result[j]
