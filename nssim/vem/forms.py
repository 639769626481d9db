"""The momentum form `(mass u - history, v)_h + viscosity a_h(u, v) + N_h(u; u, v)`, applied without a matrix.

Convection multiplies polynomials coefficient by coefficient and integrates with the cell's moments, which is
exact and needs no quadrature points. The mass form is stabilised at the boundary nodes, scaled by the area.
"""

from typing import Literal, NamedTuple

import numpy as np

from nssim.arrays import Floats, Ints
from nssim.compiled import in_parallel, inlined, kernel, vector_kernel
from nssim.vem.cells import Cells
from nssim.vem.polynomials import dimension
from nssim.vem.space import Space

Convection = Literal["none", "convective", "skew"]
CONVECTIONS = ("none", "convective", "skew")
NOTHING = np.empty(0)


class Form(NamedTuple):
    """The paper's a~ is `mass (u, v)_h + viscosity a_h(u, v)`."""

    viscosity: float
    mass: float = 0.0
    convection: Convection = "none"


# The helpers address flat arrays by unsigned offsets. That spares the views and the tests for negative
# indices which would otherwise cost more than the arithmetic on rows this short.
U = np.uint64


@inlined
def _dots(matrix: Floats, at: int, a: Floats, b: Floats, start: int, count: int) -> tuple[float, float]:
    """The products of matrix[at:][:count] with a[start:] and b[start:]."""
    first, second = 0.0, 0.0
    for j in range(count):
        entry = matrix[U(at + j)]
        first += entry * a[U(start + j)]
        second += entry * b[U(start + j)]
    return first, second


@inlined
def _tabulate(nodes: Floats, at: int, count: int, order: int, table: Floats) -> None:
    """The monomials at a cell's boundary nodes, in rows of `count`."""
    for j in range(count):
        table[j] = 1.0
    row = 1
    for total in range(1, order + 1):
        for b in range(total + 1):
            axis = 1 if b == total else 0
            source = (row - total - axis) * count
            for j in range(count):
                table[U(row * count + j)] = table[U(source + j)] * nodes[U(at + axis * count + j)]
            row += 1


@inlined
def _solve_gram(orthonormal: Floats, values: Floats, size: int) -> None:
    """Turn four columns of moments into coefficients, in place."""
    for i in range(size - 1, -1, -1):
        a, b, c, d = 0.0, 0.0, 0.0, 0.0
        for j in range(i + 1):
            entry = orthonormal[U(i), j]
            a, b = a + entry * values[j, 0], b + entry * values[j, 1]
            c, d = c + entry * values[j, 2], d + entry * values[j, 3]
        values[U(i), 0], values[U(i), 1], values[U(i), 2], values[U(i), 3] = a, b, c, d
    for j in range(size):
        a, b, c, d = 0.0, 0.0, 0.0, 0.0
        for i in range(j, size):
            entry = orthonormal[U(i), j]
            a, b = a + entry * values[U(i), 0], b + entry * values[U(i), 1]
            c, d = c + entry * values[U(i), 2], d + entry * values[U(i), 3]
        values[j, 0], values[j, 1], values[j, 2], values[j, 3] = a, b, c, d


@inlined
def _moment(moments: Floats, products: Ints, polynomials: Floats, size: int, row: int) -> tuple[float, float]:
    """The moments of two polynomials, the columns of `polynomials`, against monomial `row`."""
    first, second = 0.0, 0.0
    for j in range(size):
        entry = moments[products[j, U(row)]]
        first += entry * polynomials[j, 0]
        second += entry * polynomials[j, 1]
    return first, second


@inlined
def _gradient(
    cells: Cells, cell: int, u: Floats, table: Floats, velocity: Floats, work: Floats, gradient: Floats
) -> None:
    """The projected gradient: column 2 i + j of `gradient` gets the coefficients of du_i/dx_j."""
    order, frames, nodes = cells.order, cells.frames, cells.nodes
    size, lower = (order + 1) * (order + 2) // 2, order * (order + 1) // 2
    count, at = order * (cells.offsets[cell + 1] - cells.offsets[cell]), 4 * order * cells.offsets[cell]
    for row in range(lower):
        a, b, c, d = 0.0, 0.0, 0.0, 0.0
        for j in range(count):
            along_x = table[U(row * count + j)] * nodes[U(at + 2 * count + j)]
            along_y = table[U(row * count + j)] * nodes[U(at + 3 * count + j)]
            a, b = a + along_x * u[j], b + along_y * u[j]
            c, d = c + along_x * u[U(count + j)], d + along_y * u[U(count + j)]
        gradient[row, 0], gradient[row, 1], gradient[row, 2], gradient[row, 3] = a, b, c, d
    row, moments = 0, cells.moments[cell]
    for total in range(order - 1):
        for power in range(total + 1):
            work[0], work[1] = _moment(moments, cells.products, velocity, size, row)
            for column in range(4):
                mean = work[column // 2]
                gradient[U(row + total + 1), column] -= (total - power + 1) * frames[cell, 0, column % 2] * mean
                gradient[U(row + total + 2), column] -= (power + 1) * frames[cell, 1, column % 2] * mean
            row += 1
    _solve_gram(cells.orthonormal[cell], gradient, lower)


@inlined
def _transposed_convection(
    cells: Cells, cell: int, table: Floats, velocity: Floats, tested: Floats, out: Floats
) -> None:
    """Subtract N_h(u; v, u) / 2: its nodal part from `out`, its part through Pi^0 v from `tested`."""
    order, products, moments, frames = cells.order, cells.products, cells.moments[cell], cells.frames
    size, lower = (order + 1) * (order + 2) // 2, order * (order + 1) // 2
    count, at = order * (cells.offsets[cell + 1] - cells.offsets[cell]), 4 * order * cells.offsets[cell]
    squares, stress = np.zeros((2, len(products), 2)), np.empty((lower, 4))
    for a in range(size):
        for b in range(size):
            for column in range(4):
                i, j = column // 2, column % 2
                squares[i, products[a, b], j] -= 0.5 * cells.areas[cell] * velocity[a, i] * velocity[b, j]
    for row in range(lower):
        for i in range(2):
            stress[row, 2 * i], stress[row, 2 * i + 1] = _moment(moments, products, squares[i], len(products), row)
    _solve_gram(cells.orthonormal[cell], stress, lower)
    for column in range(4):
        i, j = column // 2, column % 2
        for row in range(lower):
            for node in range(count):
                normal = cells.nodes[at + (2 + j) * count + node]
                out[i * count + node] += stress[row, column] * table[row * count + node] * normal
        row = 0
        for total in range(order - 1):
            for power in range(total + 1):
                inside = (total - power + 1) * frames[cell, 0, j] * stress[row + total + 1, column]
                inside += (power + 1) * frames[cell, 1, j] * stress[row + total + 2, column]
                for other in range(size):
                    tested[other, i] -= inside * moments[products[other, row]]
                row += 1


@vector_kernel
def _apply(
    start: int,
    stop: int,
    cells: Cells,
    chosen: Ints,
    field: Floats,
    history: Floats,
    form: tuple[float, float, int],
    skipped: int,
    widest: int,
    local: Floats,
) -> None:
    viscosity, mass, convection = form
    order, products, projection, stiffness = cells.order, cells.products, cells.l2_projection, cells.stiffness
    size, lower, higher = dimension(order), dimension(order - 1), dimension(2 * order - 1)
    u, rate, out, table = np.empty(widest), np.zeros(widest), np.empty(widest), np.empty(size * widest)
    velocity, change, tested = np.empty((size, 2)), np.empty((size, 2)), np.empty((size, 2))
    gradient, advected, work = np.empty((lower, 4)), np.empty((higher, 2)), np.empty(2)
    for index in range(start, stop):
        cell = chosen[index]
        first, width = cells.dof_offsets[cell], cells.dof_offsets[cell + 1] - cells.dof_offsets[cell]
        active, count = width - skipped, order * (cells.offsets[cell + 1] - cells.offsets[cell])
        area, moments = cells.areas[cell], cells.moments[cell]
        for j in range(active):
            dof = U(cells.dofs[U(first + j)])
            u[j], out[j] = field[dof], 0.0
            rate[j] = mass * field[dof] - (history[dof] if len(history) else 0.0)

        at = cells.stiffness_offsets[cell]
        for i in range(active if viscosity else 0):
            total, scaled = stiffness[U(at + i)] * u[i], viscosity * u[i]
            for j in range(i):
                total += stiffness[U(at + j)] * u[j]
                out[j] += stiffness[U(at + j)] * scaled
            out[i] += viscosity * total
            at += i + 1

        if mass or convection:
            at = 2 * size * first
            for row in range(size):
                for i in range(2):
                    place = at + (i * size + row) * width
                    velocity[row, i], change[row, i] = _dots(projection, place, u, rate, 0, active)
            _tabulate(cells.nodes, 4 * order * cells.offsets[cell], count, order, table)
            for row in range(higher):
                advected[row, 0], advected[row, 1] = 0.0, 0.0
            if convection:
                _gradient(cells, cell, u, table, velocity, work, gradient)
                share = 0.5 if convection == 2 else 1.0
                for a in range(size):
                    x, y = share * velocity[a, 0], share * velocity[a, 1]
                    for b in range(lower):
                        advected[products[a, b], 0] += x * gradient[b, 0] + y * gradient[b, 1]
                        advected[products[a, b], 1] += x * gradient[b, 2] + y * gradient[b, 3]
            for row in range(size):
                advected[row, 0] += change[row, 0]
                advected[row, 1] += change[row, 1]
            for row in range(size):
                x, y = _moment(moments, products, advected, higher, row)
                tested[row, 0], tested[row, 1] = area * x, area * y
            if convection == 2:
                _transposed_convection(cells, cell, table, velocity, tested, out)
            if mass:
                for row in range(size):
                    x, y = change[row, 0], change[row, 1]
                    for j in range(count):
                        rate[j] -= x * table[U(row * count + j)]
                        rate[U(count + j)] -= y * table[U(row * count + j)]
                for j in range(2 * count):
                    out[j] += area * rate[j]
                for row in range(size):
                    x, y = 0.0, 0.0
                    for j in range(count):
                        x += rate[j] * table[U(row * count + j)]
                        y += rate[U(count + j)] * table[U(row * count + j)]
                    tested[row, 0] -= area * x
                    tested[row, 1] -= area * y
            for row in range(size):
                x, y = tested[row, 0], tested[row, 1]
                upper, below = at + row * width, at + (size + row) * width
                for j in range(active):
                    out[j] += x * projection[U(upper + j)] + y * projection[U(below + j)]
        for j in range(active):
            local[U(first + j)] = out[j]


@kernel
def _subtract(offsets: Ints, dofs: Ints, chosen: Ints, skipped: int, local: Floats, out: Floats) -> None:
    """Sums in the order of the cells, whatever thread computed each."""
    for cell in chosen:
        for at in range(offsets[cell], offsets[cell + 1] - skipped):
            out[U(dofs[U(at)])] -= local[U(at)]


@vector_kernel
def _polynomials(start: int, stop: int, cells: Cells, field: Floats, skipped: int, widest: int, out: tuple) -> None:
    velocities, vorticities, squares = out
    order, products = cells.order, cells.products
    size, lower = dimension(order), dimension(order - 1)
    u, table, work = np.empty(widest), np.empty(size * widest), np.empty(2)
    gradient = np.empty((lower, 4))
    for cell in range(start, stop):
        first, width = cells.dof_offsets[cell], cells.dof_offsets[cell + 1] - cells.dof_offsets[cell]
        count, active = order * (cells.offsets[cell + 1] - cells.offsets[cell]), width - skipped
        velocity, vorticity, moments = velocities[cell], vorticities[cell], cells.moments[cell]
        for j in range(active):
            u[j] = field[U(cells.dofs[U(first + j)])]
        for row in range(size):
            x, y, upper = 0.0, 0.0, 2 * size * first + row * width
            for j in range(active):
                x += cells.l2_projection[U(upper + j)] * u[j]
                y += cells.l2_projection[U(upper + size * width + j)] * u[j]
            velocity[row, 0], velocity[row, 1] = x, y
        _tabulate(cells.nodes, 4 * order * cells.offsets[cell], count, order - 1, table)
        _gradient(cells, cell, u, table, velocity, work, gradient)
        speed, spin, fastest = 0.0, 0.0, 0.0
        for row in range(size):
            x, y = _moment(moments, products, velocity, size, row)
            speed += x * velocity[row, 0] + y * velocity[row, 1]
        for row in range(lower):
            vorticity[row] = gradient[row, 2] - gradient[row, 1]
        for row in range(lower):
            for j in range(lower):
                spin += moments[products[row, j]] * vorticity[row] * vorticity[j]
        for j in range(count):
            fastest = max(fastest, u[j] * u[j] + u[U(count + j)] * u[U(count + j)])
        squares[0, cell], squares[1, cell], squares[2, cell] = speed, spin, fastest


class Polynomials(NamedTuple):
    """What can be seen of a velocity field inside the cells.

    Attributes:
        velocity: (cells, N(k), 2) coefficients of Pi^0_k u.
        vorticity: (cells, N(k-1)) coefficients of the curl of Pi^0_(k-1) grad u.
        squares: (3, cells) the mean squares of both, and the largest squared speed at the cell's nodes.
    """

    velocity: Floats
    vorticity: Floats
    squares: Floats


class Momentum:
    """Applies forms on one space."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self._all = np.arange(space.mesh.cells)
        self._local = np.empty(len(space.cells.dofs))
        self._widest = int(np.diff(space.cells.dof_offsets).max())
        self._work = 4.0 * len(space.cells.l2_projection) / space.mesh.cells

    def subtract(
        self,
        out: Floats,
        form: Form,
        velocity: Floats,
        history: Floats = NOTHING,
        *,
        solenoidal: bool = False,
        chosen: Ints | None = None,
    ) -> None:
        """Subtract from `out` the form tested with every basis function.

        Args:
            solenoidal: the divergence moments are zero, and their rows are not wanted.
            chosen: take these cells only.
        """
        cells, chosen = self.space.cells, self._all if chosen is None else chosen
        skipped = (self.space.modes - 1) * solenoidal
        numbers = (float(form.viscosity), float(form.mass), CONVECTIONS.index(form.convection))
        arguments = (cells, chosen, velocity, history, numbers, skipped, self._widest, self._local)
        in_parallel(_apply, len(chosen), self._work * len(chosen), *arguments)
        _subtract(cells.dof_offsets, cells.dofs, chosen, skipped, self._local, out)

    def polynomials(self, velocity: Floats) -> Polynomials:
        space, count = self.space, self.space.mesh.cells
        shapes = (count, dimension(space.order), 2), (count, space.modes), (3, count)
        out = Polynomials(*map(np.empty, shapes))
        skipped = 0 if velocity[space.solenoidal_size :].any() else space.modes - 1
        arguments = (space.cells, velocity, skipped, self._widest, tuple(out))
        in_parallel(_polynomials, count, self._work * count / 2, *arguments)
        return out
