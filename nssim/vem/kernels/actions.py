"""The kernels of `forms`: what a velocity does in each cell, without a matrix."""

import numpy as np

from nssim.support.arrays import Floats, Ints
from nssim.support.compiled import helper, kernel
from nssim.vem.kernels.cells import Batches, matrix_of
from nssim.vem.kernels.lanes import Lanes, gather, in_lanes, lane, larger, zeros
from nssim.vem.polynomials import dimension, fill_monomials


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
    """The moments of two polynomials, the first columns of `polynomials`, against the first monomials."""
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
    """The (N(k), 2) polynomials of the first `count` unknowns of u and of w, which cost little more than one."""
    size = len(of_u)
    for row in range(size):
        a = b = c = d = 0.0
        for j in range(count):
            x, y = projection[row, j], projection[size + row, j]
            a, b, c, d = a + x * u[j], b + y * u[j], c + x * w[j], d + y * w[j]
        of_u[row, 0], of_u[row, 1], of_w[row, 0], of_w[row, 1] = a, b, c, d


@helper
def _test(projection: Lanes, count: int, tested: Lanes, out: Lanes) -> None:
    """The transpose: add to `out` the sum of each row of `projection` times its entry of `tested`."""
    size = len(tested)
    for pair in range((size + 1) // 2):
        row, other = 2 * pair, min(2 * pair + 1, size - 1)
        a, b, c, d = (
            tested[row, 0],
            tested[row, 1],
            (other - row) * tested[other, 0],
            (other - row) * tested[other, 1],
        )
        for j in range(count):
            first = a * projection[row, j] + b * projection[size + row, j]
            out[j] += first + (c * projection[other, j] + d * projection[size + other, j])


@helper
def _gradient(
    cells: Batches, batch: int, nodes: Lanes, u: Lanes, table: Lanes, low: Lanes, gradient: Lanes
) -> None:
    """The projected gradient, given the moments `low` of u: column 2 i + j gets the coefficients of du_i/dx_j."""
    count, frame = nodes.shape[1], in_lanes(cells.frames[batch])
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
    """Subtract N_h(u; v, u) / 2, over the area: its nodal part from `out`, its part through Pi^0 v from `tested`."""
    products, moments, frame = (
        cells.products,
        in_lanes(cells.moments[batch]),
        in_lanes(cells.frames[batch]),
    )
    size, lower, count = len(velocity), dimension(cells.order - 1), nodes.shape[1]
    squares, stress, pair = zeros((2, len(products), 2)), zeros((lower, 4)), zeros((lower, 2))
    for i in range(2):
        for a in range(size):
            for b in range(size):
                for j in range(2):
                    squares[i, products[a, b], j] -= 0.5 * velocity[a, i] * velocity[b, j]
        _moments(moments, products, squares[i], lower, pair)
        for row in range(lower):
            stress[row, 2 * i], stress[row, 2 * i + 1] = pair[row, 0], pair[row, 1]
    _solve_gram(in_lanes(cells.orthonormal[batch]), stress)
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
def _stabilise_mass(
    table: Lanes, count: int, change: Lanes, rate: Lanes, tested: Lanes, out: Lanes
) -> None:
    """Add the sum over the nodes of (w - Pi^0 w) . (v - Pi^0 v), where w is `rate` and `change` its polynomial."""
    for j in range(count):
        x, y = rate[j], rate[count + j]
        for row in range(len(change)):
            x, y = x - change[row, 0] * table[row, j], y - change[row, 1] * table[row, j]
        out[j], out[count + j] = out[j] + x, out[count + j] + y
        for row in range(len(change)):
            tested[row, 0], tested[row, 1] = (
                tested[row, 0] - x * table[row, j],
                tested[row, 1] - y * table[row, j],
            )


@kernel
def apply_form(
    start: int,
    stop: int,
    cells: Batches,
    chosen: Ints,
    field: Floats,
    history: Floats,
    form: tuple[float, float, int],
    skipped: int,
    widest: int,
    local: Floats,
) -> None:
    """Write each cell's part of the form into `local`, which is laid out as `cells.dofs`."""
    viscosity, mass, convection = form
    order, products = cells.order, cells.products
    size, lower = dimension(order), dimension(order - 1)
    u, rate, table = zeros((widest,)), zeros((widest,)), zeros((size, widest // 2))
    velocity, change, tested = zeros((size, 2)), zeros((size, 2)), zeros((size, 2))
    gradient, advected = zeros((lower, 4)), zeros((dimension(2 * order - 1), 2))
    for index in range(start, stop):
        batch = chosen[index]
        first, last = cells.dof_offsets[batch], cells.dof_offsets[batch + 1]
        active, moments = last - first - skipped, in_lanes(cells.moments[batch])
        out = in_lanes(local[first:])
        for j in range(active):
            u[j], out[j] = gather(field, cells.dofs, first + j), 0.0
            rate[j] = mass * u[j] - (
                gather(history, cells.dofs, first + j) if len(history) else 0.0
            )

        if mass or convection:
            projection = matrix_of(cells.l2_projection, 2 * size, first, last)
            nodes = matrix_of(
                cells.nodes, 4, order * cells.offsets[batch], order * cells.offsets[batch + 1]
            )
            fill_monomials(nodes[0], nodes[1], order, table)
            _project(projection, active, u, rate, velocity, change)
            for row in range(len(advected)):
                advected[row, 0], advected[row, 1] = 0.0, 0.0
            for row in range(size):
                advected[row, 0], advected[row, 1] = change[row, 0], change[row, 1]
            if convection:
                _moments(moments, products, velocity, dimension(order - 2), tested)
                _gradient(cells, batch, nodes, u, table, tested, gradient)
                share = 0.5 if convection == 2 else 1.0
                for a in range(size):
                    x, y = share * velocity[a, 0], share * velocity[a, 1]
                    for b in range(lower):
                        advected[products[a, b], 0] += x * gradient[b, 0] + y * gradient[b, 1]
                        advected[products[a, b], 1] += x * gradient[b, 2] + y * gradient[b, 3]
            _moments(moments, products, advected, size, tested)
            if convection == 2:
                _transposed_convection(cells, batch, nodes, table, velocity, tested, out)
            if mass:
                _stabilise_mass(table, nodes.shape[1], change, rate, tested, out)
            _test(projection, active, tested, out)

        area, stiffness = (
            in_lanes(cells.areas)[batch],
            in_lanes(cells.stiffness[cells.stiffness_offsets[batch] :]),
        )
        for i in range(active):
            at, total, own = i * (i + 1) // 2, 0.0, viscosity * u[i]
            for j in range(i):
                total += stiffness[at + j] * u[j]
                out[j] += stiffness[at + j] * own
            out[i] = area * out[i] + viscosity * total + stiffness[at + i] * own


@kernel
def subtract_local(cells: Batches, chosen: Ints, skipped: int, local: Floats, out: Floats) -> None:
    """Sums in the order of the batches, whatever thread computed each."""
    for batch in chosen:
        for at in range(cells.dof_offsets[batch], cells.dof_offsets[batch + 1] - skipped):
            for member in range(cells.filled[batch]):
                out[np.uint64(cells.dofs[at, member])] -= local[at, member]


@kernel
def visible_parts(
    start: int, stop: int, cells: Batches, field: Floats, skipped: int, widest: int, out: tuple
) -> None:
    """Fill the arrays of a `forms.Polynomials`."""
    velocities, vorticities, squares = out
    order, products = cells.order, cells.products
    size, lower = dimension(order), dimension(order - 1)
    u, table, gradient = zeros((widest,)), zeros((lower, widest // 2)), zeros((lower, 4))
    velocity, tested, vorticity = zeros((size, 2)), zeros((size, 2)), zeros((lower,))
    for batch in range(start, stop):
        first, last = cells.dof_offsets[batch], cells.dof_offsets[batch + 1]
        nodes = matrix_of(
            cells.nodes, 4, order * cells.offsets[batch], order * cells.offsets[batch + 1]
        )
        count, moments = nodes.shape[1], in_lanes(cells.moments[batch])
        for j in range(last - first - skipped):
            u[j] = gather(field, cells.dofs, first + j)
        _project(
            matrix_of(cells.l2_projection, 2 * size, first, last),
            last - first - skipped,
            u,
            u,
            velocity,
            velocity,
        )
        _moments(moments, products, velocity, size, tested)
        fill_monomials(nodes[0], nodes[1], order - 1, table)
        _gradient(cells, batch, nodes, u, table, tested, gradient)
        speed = spin = fastest = 0.0
        for row in range(size):
            speed += tested[row, 0] * velocity[row, 0] + tested[row, 1] * velocity[row, 1]
        for row in range(lower):
            vorticity[row] = gradient[row, 2] - gradient[row, 1]
            spin += moments[products[row, row]] * vorticity[row] * vorticity[row]
            for j in range(row):
                spin += 2.0 * moments[products[row, j]] * vorticity[row] * vorticity[j]
        for j in range(count):
            fastest = larger(fastest, u[j] * u[j] + u[count + j] * u[count + j])
        for member in range(cells.filled[batch]):
            cell = cells.members[batch, member]
            for row in range(size):
                for i in range(2):
                    velocities[cell, row, i] = lane(velocity[row, i], member)
            for row in range(lower):
                vorticities[cell, row] = lane(vorticity[row], member)
            squares[0, cell], squares[1, cell] = lane(speed, member), lane(spin, member)
            squares[2, cell] = lane(fastest, member)
