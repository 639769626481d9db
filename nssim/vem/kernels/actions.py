"""The kernels of `forms`: the momentum form applied to a velocity, without a matrix.

A vector polynomial is a (2, N) matrix. Row 2 i + j of a gradient holds du_i/dx_j. Sums that belong
together are kept in running totals, a to h, which stay in registers.
"""

from typing import NamedTuple

import numpy as np

from nssim.support.arrays import Floats, Ints
from nssim.support.jit.compiled import helper, kernel
from nssim.vem.kernels.cells import Batches, matrix_of, nodes_of
from nssim.vem.kernels.curved import correct_gradient, correct_tested_gradient, is_curved
from nssim.vem.kernels.dense import add_dots, add_product
from nssim.vem.kernels.lanes import Lanes, as_matrix, gather, in_lanes, lane, larger, root, zeros
from nssim.vem.kernels.matrix_products import add_symmetric, add_transposed, project
from nssim.vem.polynomials import dimension, fill_monomials

TINY = 1e-300
"""Keeps a quotient finite in fluid at rest."""


class FormCoefficients(NamedTuple):
    """A `forms.Form` as the kernels take it."""

    viscosity: float
    mass: float
    convective: bool
    skew: bool
    damping: float
    damping_onset: float
    damping_offset: float
    hidden_mass: float


class VelocityPolynomials(NamedTuple):
    """The polynomial projections of a velocity field in each cell, and their norms.

    Attributes:
        velocity: (cells, N(k), 2) coefficients of Pi^0_k u.
        moments: (cells, N(k), 2) the moments of Pi^0_k u.
        vorticity: (cells, N(k-1)) coefficients of the curl of Pi^0_(k-1) grad u.
        speed_squared: (cells,) the mean of |Pi^0_k u|^2.
        vorticity_squared: (cells,) the mean square of the vorticity.
        peak_squared: (cells,) the largest |u|^2 at the cell's nodes.
        hidden_squared: (cells,) the mean of |u - Pi^0_k u|^2 over the cell's nodes.
    """

    velocity: Floats
    moments: Floats
    vorticity: Floats
    speed_squared: Floats
    vorticity_squared: Floats
    peak_squared: Floats
    hidden_squared: Floats


@helper
def _solve_gram(orthonormal: Lanes, values: Lanes) -> None:
    """Turn four rows of moments into coefficients, in place."""
    size = values.shape[1]
    for back in range(size):
        i = size - 1 - back
        a = b = c = d = 0.0
        for j in range(i + 1):
            entry = orthonormal[i, j]
            a, b = a + entry * values[0, j], b + entry * values[1, j]
            c, d = c + entry * values[2, j], d + entry * values[3, j]
        values[0, i], values[1, i], values[2, i], values[3, i] = a, b, c, d
    for j in range(size):
        a = b = c = d = 0.0
        for i in range(j, size):
            entry = orthonormal[i, j]
            a, b = a + entry * values[0, i], b + entry * values[1, i]
            c, d = c + entry * values[2, i], d + entry * values[3, i]
        values[0, j], values[1, j], values[2, j], values[3, j] = a, b, c, d


@helper
def _moments(moments: Lanes, products: Ints, polynomials: Lanes, out: Lanes) -> None:
    """The moments of two polynomials against as many monomials as `out` has columns."""
    last = out.shape[1] - 1
    for p in range(0, last + 1, 3):
        q, r = min(p + 1, last), min(p + 2, last)
        a = b = c = d = e = f = 0.0
        for j in range(polynomials.shape[1]):
            x, y = polynomials[0, j], polynomials[1, j]
            first, second = moments[products[j, p]], moments[products[j, q]]
            third = moments[products[j, r]]
            a, b, c = a + first * x, b + second * x, c + third * x
            d, e, f = d + first * y, e + second * y, f + third * y
        out[0, p], out[0, q], out[0, r] = a, b, c
        out[1, p], out[1, q], out[1, r] = d, e, f


@helper
def _clear(matrix: Lanes) -> None:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            matrix[i, j] = 0.0


@helper
def _gradient(
    cells: Batches,
    batch: int,
    u: Lanes,
    table: Lanes,
    low_moments: Lanes,
    scratch: Lanes,
    gradient: Lanes,
) -> None:
    """Fill `gradient` with Pi^0_(k-1) grad u, by parts. `scratch` is (4, nodes)."""
    nodes = nodes_of(cells, batch)
    count = nodes.shape[1]
    frame = in_lanes(cells.frames[batch])
    for part in range(4):
        for j in range(count):
            scratch[part, j] = u[part // 2 * count + j] * nodes[2 + part % 2, j]
    _clear(gradient)
    add_dots(gradient, scratch, table)
    for part in range(4):
        row = 0
        for total in range(cells.order - 1):
            for power in range(total + 1):
                mean = low_moments[part // 2, row]
                gradient[part, row + total + 1] -= (total - power + 1) * frame[0, part % 2] * mean
                gradient[part, row + total + 2] -= (power + 1) * frame[1, part % 2] * mean
                row += 1
    if is_curved(cells, batch):
        correct_gradient(cells, batch, u, gradient)
    _solve_gram(in_lanes(cells.plane_orthonormal[batch]), gradient)


@helper
def _transposed_convection(
    cells: Batches, batch: int, table: Lanes, velocity: Lanes, tested: Lanes, out: Lanes
) -> None:
    """Subtract N_h(u; v, u) / 2 over the area: at nodes from `out`, the rest from `tested`."""
    products = cells.products
    nodes = nodes_of(cells, batch)
    moments = in_lanes(cells.moments[batch])
    frame = in_lanes(cells.frames[batch])
    size = velocity.shape[1]
    lower = dimension(cells.order - 1)
    count = nodes.shape[1]
    squares = zeros((2, 2, len(products)))
    stress = zeros((4, lower))
    for i in range(2):
        for j in range(2):
            for a in range(size):
                for b in range(size):
                    squares[i, j, products[a, b]] -= 0.5 * velocity[i, a] * velocity[j, b]
        _moments(moments, products, squares[i], stress[2 * i : 2 * i + 2])
    _solve_gram(in_lanes(cells.plane_orthonormal[batch]), stress)
    moments = in_lanes(cells.plane_moments[batch])
    if is_curved(cells, batch):
        correct_tested_gradient(cells, batch, stress, out)
    at_nodes = zeros((4, count))
    add_product(at_nodes, stress, table)
    for part in range(4):
        i, j = part // 2, part % 2
        for node in range(count):
            out[i * count + node] += at_nodes[part, node] * nodes[2 + j, node]
        row = 0
        for total in range(cells.order - 1):
            for power in range(total + 1):
                inside = (total - power + 1) * frame[0, j] * stress[part, row + total + 1]
                inside += (power + 1) * frame[1, j] * stress[part, row + total + 2]
                for other in range(size):
                    tested[i, other] -= inside * moments[products[other, row]]
                row += 1


@helper
def nodal_speed(u: Lanes, count: int) -> Lanes:
    """The root mean square speed at a cell's `count` nodes."""
    total = 0.0
    for j in range(2 * count):
        total += u[j] * u[j]
    return root(total * (1.0 / count))


@helper
def damping_fraction(form: FormCoefficients, full_weight: Lanes) -> Lanes:
    """The fraction of the full damping that a cell gets: small where viscosity dominates."""
    return full_weight / (full_weight + (form.damping_onset * form.viscosity + TINY))


@helper
def damping_weight(form: FormCoefficients, speed: Lanes, area: Lanes) -> Lanes:
    """The weight of the damping in a cell. It has the unit of a viscosity."""
    full_weight = form.damping * speed * root(area)
    return larger(
        full_weight * damping_fraction(form, full_weight) - form.damping_offset * form.viscosity,
        0.0,
    )


@helper
def _advect(products: Ints, share: float, velocity: Lanes, gradient: Lanes, out: Lanes) -> None:
    """Fill `out` with the coefficients of `share` (u . grad) u."""
    _clear(out)
    for a in range(velocity.shape[1]):
        x = share * velocity[0, a]
        y = share * velocity[1, a]
        for b in range(gradient.shape[1]):
            place = products[a, b]
            out[0, place] = out[0, place] + x * gradient[0, b] + y * gradient[1, b]
            out[1, place] = out[1, place] + x * gradient[2, b] + y * gradient[3, b]


@helper
def _observe(
    cells: Batches,
    batch: int,
    u: Lanes,
    velocity: Lanes,
    means: Lanes,
    gradient: Lanes,
    gap: Lanes,
    observed: VelocityPolynomials,
) -> None:
    """Write a batch's part of `observed`."""
    products = cells.products
    moments = in_lanes(cells.moments[batch])
    size, lower, count = velocity.shape[1], gradient.shape[1], gap.shape[1]
    speed_squared = curl_squared = peak = hidden = 0.0
    for row in range(size):
        speed_squared += means[0, row] * velocity[0, row] + means[1, row] * velocity[1, row]
    for row in range(lower):
        curl = gradient[2, row] - gradient[1, row]
        x = 0.5 * moments[products[row, row]] * curl
        for j in range(row):
            x += moments[products[row, j]] * (gradient[2, j] - gradient[1, j])
        curl_squared += 2.0 * x * curl
    for j in range(count):
        peak = larger(peak, u[j] * u[j] + u[count + j] * u[count + j])
        hidden += gap[0, j] * gap[0, j] + gap[1, j] * gap[1, j]
    for member in range(cells.filled[batch]):
        cell = np.uint64(cells.members[batch, member])
        for row in range(size):
            for i in range(2):
                observed.velocity[cell, row, i] = lane(velocity[i, row], member)
                observed.moments[cell, row, i] = lane(means[i, row], member)
        for row in range(lower):
            observed.vorticity[cell, row] = lane(gradient[2, row] - gradient[1, row], member)
        observed.speed_squared[cell] = lane(speed_squared, member)
        observed.vorticity_squared[cell] = lane(curl_squared, member)
        observed.peak_squared[cell] = lane(peak, member)
        observed.hidden_squared[cell] = lane(hidden, member) / count


@helper
def _add_inertia(
    mass: float,
    weight: Lanes,
    means: Lanes,
    gap: Lanes,
    gap_sums: Lanes,
    tested: Lanes,
    out: Lanes,
) -> None:
    """Add the polynomial's mass, and `weight` times the sum of (u - Pi^0 u) . (v - Pi^0 v)."""
    count = gap.shape[1]
    for i in range(2):
        for j in range(count):
            out[i * count + j] -= weight * gap[i, j]
        for row in range(tested.shape[1]):
            tested[i, row] += mass * means[i, row] + weight * gap_sums[i, row]


@kernel
def apply_form(
    start: int,
    stop: int,
    cells: Batches,
    field: Floats,
    form: FormCoefficients,
    skipped_rows: int,
    skipped_columns: int,
    widest: int,
    local: Floats,
    observed: VelocityPolynomials,
) -> None:
    """Write each cell's part of the form into `local[0]`, which is laid out as `cells.dofs`.

    If there is a `local[1]`, it gets the mass form of u, which `local[0]` then leaves out. The
    last `skipped_columns` unknowns of a cell are taken as zero, and its last `skipped_rows` are not
    tested. `observed` is filled on the way, unless it is empty.
    """
    order = cells.order
    products = cells.products
    size = dimension(order)
    observing = len(observed.velocity) > 0
    separate_mass = len(local) > 1
    mass = 0.0 if separate_mass else form.mass
    u = zeros((widest,))
    table = zeros((size, widest // 2))
    scratch = zeros((2 * widest,))
    velocity = zeros((2, size))
    means = zeros((2, size))  # The moments of the velocity's polynomial.
    plane_means = zeros((2, dimension(order - 2)))
    gap_sums = zeros((2, size))  # The sums over the nodes of each monomial times `gap`.
    tested = zeros((2, size))
    gradient = zeros((4, dimension(order - 1)))
    advected = zeros((2, dimension(2 * order - 1)))
    for batch in range(start, stop):
        first = cells.dof_offsets[batch]
        last = cells.dof_offsets[batch + 1]
        rows = last - first - skipped_rows
        columns = last - first - skipped_columns
        area, volume = in_lanes(cells.areas)[batch], in_lanes(cells.volumes)[batch]
        out = in_lanes(local[0, first:])
        for j in range(last - first):
            out[j] = 0.0
            u[j] = 0.0
        for j in range(columns):
            u[j] = gather(field, cells.dofs, first + j)

        if form.mass or form.convective or observing:
            moments = in_lanes(cells.moments[batch])
            projection = matrix_of(cells.l2_projection, 2 * size, first, last)
            nodes = nodes_of(cells, batch)
            count = nodes.shape[1]
            fill_monomials(nodes[0], nodes[1], order, table)
            project(projection, columns, u, as_matrix(velocity, 1, 2 * size))
            _moments(moments, products, velocity, means)
            if form.convective or observing:
                if cells.is_round:
                    _moments(in_lanes(cells.plane_moments[batch]), products, velocity, plane_means)
                low_moments = plane_means if cells.is_round else means
                _gradient(
                    cells, batch, u, table, low_moments, as_matrix(scratch, 4, count), gradient
                )

            gap = as_matrix(scratch, 2, count)  # Pi^0 u - u at the nodes.
            for i in range(2):
                for j in range(count):
                    gap[i, j] = 0.0 - u[i * count + j]
            add_product(gap, velocity, table)
            _clear(gap_sums)
            add_dots(gap_sums, gap, table)
            if observing:
                _observe(cells, batch, u, velocity, means, gradient, gap, observed)

            _clear(tested)
            if form.convective:
                _advect(products, 0.5 if form.skew else 1.0, velocity, gradient, advected)
                _moments(moments, products, advected, tested)
            if form.skew:
                _transposed_convection(cells, batch, table, velocity, tested, out)
            # The damping has the shape of the mass stabilisation.
            weight = (
                form.hidden_mass * mass + damping_weight(form, nodal_speed(u, count), area) / area
            )
            _add_inertia(mass, weight, means, gap, gap_sums, tested, out)
            add_transposed(projection, rows, as_matrix(tested, 1, 2 * size), out)
            for j in range(rows):
                out[j] *= volume

            if separate_mass:
                momenta = in_lanes(local[1, first:])
                for j in range(rows):
                    momenta[j] = 0.0
                _clear(tested)
                _add_inertia(
                    1.0, form.hidden_mass + 0.0 * area, means, gap, gap_sums, tested, momenta
                )
                add_transposed(projection, rows, as_matrix(tested, 1, 2 * size), momenta)
                for j in range(rows):
                    momenta[j] *= volume

        if form.viscosity:
            for j in range(columns):
                u[j] *= form.viscosity
            stiffness = in_lanes(cells.stiffness[cells.stiffness_offsets[batch] :])
            add_symmetric(stiffness, rows, columns, u, out)


@kernel
def subtract_local(
    offsets: Ints, filled: Ints, dofs: Ints, skipped: int, local: Floats, out: Floats
) -> None:
    """Subtract the cells' vectors from a global one, in an order that threads do not affect."""
    for batch in range(len(filled)):
        for at in range(np.uint64(offsets[batch]), np.uint64(offsets[batch + 1] - skipped)):
            for member in range(np.uint64(filled[batch])):
                out[np.uint64(dofs[at, member])] -= local[at, member]
