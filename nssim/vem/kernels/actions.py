"""The kernels of `forms`: what a velocity does in each cell, without a matrix.

Sums that belong together are kept in four running totals, a to d, which stay in registers.
"""

from typing import NamedTuple

import numpy as np

from nssim.support.arrays import Floats, Ints
from nssim.support.compiled import helper, kernel
from nssim.vem.kernels.cells import Batches, matrix_of, nodes_of
from nssim.vem.kernels.curved import correct_gradient, correct_tested_gradient, is_curved
from nssim.vem.kernels.lanes import Lanes, gather, in_lanes, lane, larger, root, zeros
from nssim.vem.polynomials import dimension, fill_monomials


class Coefficients(NamedTuple):
    """A `forms.Form` as the kernels take it."""

    viscosity: float
    mass: float
    convective: bool
    skew: bool
    damping: float
    relief: float
    hidden_mass: float


class Polynomials(NamedTuple):
    """What can be seen of a velocity field inside the cells.

    Attributes:
        velocity: (cells, N(k), 2) coefficients of Pi^0_k u.
        vorticity: (cells, N(k-1)) coefficients of the curl of Pi^0_(k-1) grad u.
        speed_squared: (cells,) the mean of |Pi^0_k u|^2.
        vorticity_squared: (cells,) the mean square of the vorticity.
        peak_squared: (cells,) the largest |u|^2 at the cell's nodes.
        hidden_squared: (cells,) the mean of |u - Pi^0_k u|^2 over the cell's nodes.
    """

    velocity: Floats
    vorticity: Floats
    speed_squared: Floats
    vorticity_squared: Floats
    peak_squared: Floats
    hidden_squared: Floats


@helper
def _solve_gram(orthonormal: Lanes, values: Lanes) -> None:
    """Turn four columns of moments into coefficients, in place."""
    for back in range(len(values)):
        i = len(values) - 1 - back
        a = b = c = d = 0.0
        for j in range(i + 1):
            entry = orthonormal[i, j]
            a, b = a + entry * values[j, 0], b + entry * values[j, 1]
            c, d = c + entry * values[j, 2], d + entry * values[j, 3]
        values[i, 0], values[i, 1], values[i, 2], values[i, 3] = a, b, c, d
    for j in range(len(values)):
        a = b = c = d = 0.0
        for i in range(j, len(values)):
            entry = orthonormal[i, j]
            a, b = a + entry * values[i, 0], b + entry * values[i, 1]
            c, d = c + entry * values[i, 2], d + entry * values[i, 3]
        values[j, 0], values[j, 1], values[j, 2], values[j, 3] = a, b, c, d


@helper
def _moments(moments: Lanes, products: Ints, polynomials: Lanes, rows: int, out: Lanes) -> None:
    """The moments of the two columns of `polynomials` against the first `rows` monomials."""
    for pair in range((rows + 1) // 2):
        row, other = 2 * pair, min(2 * pair + 1, rows - 1)
        a = b = c = d = 0.0
        for j in range(len(polynomials)):
            first, second = moments[products[j, row]], moments[products[j, other]]
            a, b = a + first * polynomials[j, 0], b + first * polynomials[j, 1]
            c, d = c + second * polynomials[j, 0], d + second * polynomials[j, 1]
        out[row, 0], out[row, 1], out[other, 0], out[other, 1] = a, b, c, d


@helper
def _project(projection: Lanes, count: int, u: Lanes, w: Lanes, of_u: Lanes, of_w: Lanes) -> None:
    """The (N(k), 2) polynomials of the first `count` unknowns of u and of w, in one pass."""
    size = len(of_u)
    for row in range(size):
        a = b = c = d = 0.0
        for j in range(count):
            x, y = projection[row, j], projection[size + row, j]
            a, b, c, d = a + x * u[j], b + y * u[j], c + x * w[j], d + y * w[j]
        of_u[row, 0], of_u[row, 1], of_w[row, 0], of_w[row, 1] = a, b, c, d


@helper
def _test(projection: Lanes, count: int, tested: Lanes, out: Lanes) -> None:
    """The transpose: add to `out` each row of `projection` times its entry of `tested`."""
    size = len(tested)
    for pair in range((size + 1) // 2):
        row = 2 * pair
        other = min(row + 1, size - 1)
        a, b = tested[row, 0], tested[row, 1]
        c, d = (other - row) * tested[other, 0], (other - row) * tested[other, 1]
        for j in range(count):
            first = a * projection[row, j] + b * projection[size + row, j]
            out[j] += first + (c * projection[other, j] + d * projection[size + other, j])


@helper
def _gradient(
    cells: Batches, batch: int, nodes: Lanes, u: Lanes, table: Lanes, low: Lanes, gradient: Lanes
) -> None:
    """The projected gradient, from the moments `low` of u. Column 2 i + j gets du_i/dx_j."""
    count = nodes.shape[1]
    frame = in_lanes(cells.frames[batch])
    for row in range(len(gradient)):
        a = b = c = d = 0.0
        for j in range(count):
            along_x, along_y = table[row, j] * nodes[2, j], table[row, j] * nodes[3, j]
            a, b = a + along_x * u[j], b + along_y * u[j]
            c, d = c + along_x * u[count + j], d + along_y * u[count + j]
        gradient[row, 0], gradient[row, 1], gradient[row, 2], gradient[row, 3] = a, b, c, d
    row = 0
    for total in range(cells.order - 1):
        for power in range(total + 1):
            for column in range(4):
                mean = low[row, column // 2]
                gradient[row + total + 1, column] -= (
                    (total - power + 1) * frame[0, column % 2] * mean
                )
                gradient[row + total + 2, column] -= (power + 1) * frame[1, column % 2] * mean
            row += 1
    if is_curved(cells, batch):
        correct_gradient(cells, batch, u, gradient)
    _solve_gram(in_lanes(cells.orthonormal[batch]), gradient)


@helper
def _transposed_convection(
    cells: Batches,
    batch: int,
    nodes: Lanes,
    table: Lanes,
    velocity: Lanes,
    tested: Lanes,
    out: Lanes,
) -> None:
    """Subtract N_h(u; v, u) / 2 over the area: at nodes from `out`, the rest from `tested`."""
    products = cells.products
    moments = in_lanes(cells.moments[batch])
    frame = in_lanes(cells.frames[batch])
    size = len(velocity)
    lower = dimension(cells.order - 1)
    count = nodes.shape[1]
    squares = zeros((2, len(products), 2))
    stress = zeros((lower, 4))
    pair = zeros((lower, 2))
    for i in range(2):
        for a in range(size):
            for b in range(size):
                for j in range(2):
                    squares[i, products[a, b], j] -= 0.5 * velocity[a, i] * velocity[b, j]
        _moments(moments, products, squares[i], lower, pair)
        for row in range(lower):
            stress[row, 2 * i], stress[row, 2 * i + 1] = pair[row, 0], pair[row, 1]
    _solve_gram(in_lanes(cells.orthonormal[batch]), stress)
    if is_curved(cells, batch):
        correct_tested_gradient(cells, batch, stress, out)
    for column in range(4):
        i, j = column // 2, column % 2
        for row in range(lower):
            for node in range(count):
                out[i * count + node] += stress[row, column] * table[row, node] * nodes[2 + j, node]
        row = 0
        for total in range(cells.order - 1):
            for power in range(total + 1):
                inside = (total - power + 1) * frame[0, j] * stress[row + total + 1, column]
                inside += (power + 1) * frame[1, j] * stress[row + total + 2, column]
                for other in range(size):
                    tested[other, i] -= inside * moments[products[other, row]]
                row += 1


@helper
def nodal_speed(u: Lanes, count: int) -> Lanes:
    """The root mean square speed at a cell's `count` nodes."""
    total = 0.0
    for j in range(2 * count):
        total += u[j] * u[j]
    return root(total * (1.0 / count))


@helper
def damping_of(form: Coefficients, speed: Lanes, area: Lanes) -> Lanes:
    """The weight of the damping in a cell. It has the unit of a viscosity."""
    return larger(form.damping * speed * root(area) - form.relief * form.viscosity, 0.0)


@helper
def _hidden_part(table: Lanes, count: int, w: Lanes, polynomial: Lanes, out: Lanes) -> None:
    """Fill the (nodes, 2) `out` with w less its polynomial."""
    for j in range(count):
        x = w[j]
        y = w[count + j]
        for row in range(len(polynomial)):
            x -= polynomial[row, 0] * table[row, j]
            y -= polynomial[row, 1] * table[row, j]
        out[j, 0] = x
        out[j, 1] = y


@helper
def _test_hidden_part(table: Lanes, count: int, hidden: Lanes, tested: Lanes, out: Lanes) -> None:
    """Add the sum over the nodes of hidden . (v - Pi^0 v)."""
    for j in range(count):
        out[j] += hidden[j, 0]
        out[count + j] += hidden[j, 1]
    for row in range(len(tested)):
        x = tested[row, 0]
        y = tested[row, 1]
        for j in range(count):
            x -= hidden[j, 0] * table[row, j]
            y -= hidden[j, 1] * table[row, j]
        tested[row, 0] = x
        tested[row, 1] = y


@helper
def _advect(products: Ints, share: float, velocity: Lanes, gradient: Lanes, out: Lanes) -> None:
    """Add the coefficients of share (u . grad) u."""
    for a in range(len(velocity)):
        x = share * velocity[a, 0]
        y = share * velocity[a, 1]
        for b in range(len(gradient)):
            out[products[a, b], 0] += x * gradient[b, 0] + y * gradient[b, 1]
            out[products[a, b], 1] += x * gradient[b, 2] + y * gradient[b, 3]


@helper
def _finish_with_viscosity(
    stiffness: Lanes, viscosity: float, area: Lanes, rows: int, columns: int, u: Lanes, out: Lanes
) -> None:
    """out = area out + viscosity a_h u, where only the first `columns` unknowns of u count."""
    for i in range(columns):
        at = i * (i + 1) // 2
        own = viscosity * u[i]
        total = 0.0
        for j in range(i):
            total += stiffness[at + j] * u[j]
            out[j] += stiffness[at + j] * own
        out[i] = area * out[i] + viscosity * total + stiffness[at + i] * own
    for i in range(columns, rows):
        at = i * (i + 1) // 2
        total = 0.0
        for j in range(columns):
            total += stiffness[at + j] * u[j]
        out[i] = area * out[i] + viscosity * total


@helper
def _observe(
    cells: Batches,
    batch: int,
    u: Lanes,
    velocity: Lanes,
    gradient: Lanes,
    hidden: Lanes,
    seen: Polynomials,
) -> None:
    """Write a batch's part of `seen`."""
    products = cells.products
    moments = in_lanes(cells.moments[batch])
    count = len(hidden)
    speed = spin = peak = missed = 0.0
    for row in range(len(velocity)):
        x = 0.5 * moments[products[row, row]] * velocity[row, 0]
        y = 0.5 * moments[products[row, row]] * velocity[row, 1]
        for j in range(row):
            x += moments[products[row, j]] * velocity[j, 0]
            y += moments[products[row, j]] * velocity[j, 1]
        speed += 2.0 * (x * velocity[row, 0] + y * velocity[row, 1])
    for row in range(len(gradient)):
        curl = gradient[row, 2] - gradient[row, 1]
        x = 0.5 * moments[products[row, row]] * curl
        for j in range(row):
            x += moments[products[row, j]] * (gradient[j, 2] - gradient[j, 1])
        spin += 2.0 * x * curl
    for j in range(count):
        peak = larger(peak, u[j] * u[j] + u[count + j] * u[count + j])
        missed += hidden[j, 0] * hidden[j, 0] + hidden[j, 1] * hidden[j, 1]
    for member in range(cells.filled[batch]):
        cell = cells.members[batch, member]
        for row in range(len(velocity)):
            for i in range(2):
                seen.velocity[cell, row, i] = lane(velocity[row, i], member)
        for row in range(len(gradient)):
            seen.vorticity[cell, row] = lane(gradient[row, 2] - gradient[row, 1], member)
        seen.speed_squared[cell] = lane(speed, member)
        seen.vorticity_squared[cell] = lane(spin, member)
        seen.peak_squared[cell] = lane(peak, member)
        seen.hidden_squared[cell] = lane(missed, member) / count


@kernel
def apply_form(
    start: int,
    stop: int,
    cells: Batches,
    field: Floats,
    history: Floats,
    form: Coefficients,
    skipped_rows: int,
    skipped_columns: int,
    widest: int,
    local: Floats,
    seen: Polynomials,
) -> None:
    """Write each cell's part of the form into `local`, which is laid out as `cells.dofs`.

    The last `skipped_columns` unknowns of a cell are taken as zero, and its last `skipped_rows`
    are not tested. `seen` is filled on the way, unless it is empty.
    """
    order = cells.order
    products = cells.products
    size = dimension(order)
    observing = len(seen.velocity) > 0
    u = zeros((widest,))
    rate = zeros((widest,))
    table = zeros((size, widest // 2))
    hidden = zeros((widest // 2, 2))
    velocity = zeros((size, 2))
    change = zeros((size, 2))
    tested = zeros((size, 2))
    gradient = zeros((dimension(order - 1), 4))
    inertia = zeros((dimension(2 * order - 1), 2))
    for batch in range(start, stop):
        first = cells.dof_offsets[batch]
        last = cells.dof_offsets[batch + 1]
        rows = last - first - skipped_rows
        columns = last - first - skipped_columns
        area = in_lanes(cells.areas)[batch]
        moments = in_lanes(cells.moments[batch])
        out = in_lanes(local[first:])
        for j in range(rows):
            out[j] = 0.0
        for j in range(columns):
            u[j] = gather(field, cells.dofs, first + j)
            rate[j] = form.mass * u[j]
            if len(history):
                rate[j] -= gather(history, cells.dofs, first + j)

        if form.mass or form.convective or observing:
            projection = matrix_of(cells.l2_projection, 2 * size, first, last)
            nodes = nodes_of(cells, batch)
            count = nodes.shape[1]
            fill_monomials(nodes[0], nodes[1], order, table)
            _project(projection, columns, u, rate, velocity, change)
            if form.convective or observing:
                _moments(moments, products, velocity, dimension(order - 2), tested)
                _gradient(cells, batch, nodes, u, table, tested, gradient)
            if observing:
                _hidden_part(table, count, u, velocity, hidden)
                _observe(cells, batch, u, velocity, gradient, hidden[:count], seen)

            for row in range(len(inertia)):
                for i in range(2):
                    inertia[row, i] = change[row, i] if row < size else 0.0
            if form.convective:
                _advect(products, 0.5 if form.skew else 1.0, velocity, gradient, inertia)
            _moments(moments, products, inertia, size, tested)
            if form.skew:
                _transposed_convection(cells, batch, nodes, table, velocity, tested, out)

            if form.mass or form.damping:  # The damping has the shape of the mass stabilisation.
                weight = damping_of(form, nodal_speed(u, count), area) / area
                for j in range(2 * count):
                    rate[j] = form.hidden_mass * rate[j] + weight * u[j]
                for row in range(size):
                    for i in range(2):
                        change[row, i] = (
                            form.hidden_mass * change[row, i] + weight * velocity[row, i]
                        )
                _hidden_part(table, count, rate, change, hidden)
                _test_hidden_part(table, count, hidden, tested, out)
            _test(projection, rows, tested, out)

        stiffness = in_lanes(cells.stiffness[cells.stiffness_offsets[batch] :])
        _finish_with_viscosity(stiffness, form.viscosity, area, rows, columns, u, out)


@kernel
def subtract_local(cells: Batches, skipped: int, local: Floats, out: Floats) -> None:
    """Sums in the order of the batches, whatever thread computed each."""
    for batch in range(len(cells.filled)):
        for at in range(cells.dof_offsets[batch], cells.dof_offsets[batch + 1] - skipped):
            for member in range(cells.filled[batch]):
                out[np.uint64(cells.dofs[at, member])] -= local[at, member]
