"""Monomials in a cell's local coordinates.

A cell's coordinates are `(xi, eta) = frame @ (position - centroid)`. The frame maps the cell's
ellipse of inertia to the unit disc, which keeps the monomials well conditioned on thin cells too.
Monomials are ordered by degree and then by the power of eta: 1, xi, eta, xi^2, xi eta, eta^2, ...
"""

from functools import cache

import numpy as np

from nssim.support.arrays import Floats, Ints
from nssim.support.jit.compiled import helper, inlined, kernel


@inlined
def dimension(degree: int) -> int:
    """The number of monomials up to `degree`; 0 for -1."""
    return (degree + 1) * (degree + 2) // 2


@cache
def exponents(degree: int) -> Ints:
    """(monomials, 2) the powers of xi and eta."""
    pairs = [(total - b, b) for total in range(degree + 1) for b in range(total + 1)]
    return np.array(pairs, dtype=np.int64).reshape(-1, 2)


def position(a: Ints, b: Ints) -> Ints:
    """The index of xi^a eta^b among the monomials."""
    return (a + b) * (a + b + 1) // 2 + b


@cache
def product_table(degree: int, other: int) -> Ints:
    """[i, j] is the position of monomial i times monomial j. Unsigned, which is a faster index."""
    total = exponents(degree)[:, None] + exponents(other)[None, :]
    return position(total[..., 0], total[..., 1]).astype(np.uint16)


def monomials(xi: Floats, eta: Floats, degree: int) -> Floats:
    """(monomials, points) the values of all monomials up to `degree`."""
    table = np.empty((dimension(degree), len(xi)))
    fill_monomials(np.ascontiguousarray(xi), np.ascontiguousarray(eta), degree, table)
    return table


@kernel
def fill_monomials(xi: Floats, eta: Floats, degree: int, table: Floats) -> None:
    for point in range(len(xi)):
        table[0, point] = 1.0
    row = 1
    for total in range(1, degree + 1):
        for _ in range(total):
            source, target = table[row - total], table[row]
            for point in range(len(xi)):
                target[point] = source[point] * xi[point]
            row += 1
        source, target = table[row - total - 1], table[row]
        for point in range(len(xi)):
            target[point] = source[point] * eta[point]
        row += 1


def derivative_matrices(frame: Floats, degree: int) -> Floats:
    """[j, i] holds the coefficients of the derivative of monomial i along x (j = 0) or y (1)."""
    matrices = np.zeros((2, dimension(degree), dimension(degree - 1)))
    fill_derivatives(frame, degree, matrices)
    return matrices


@helper
def fill_derivatives(frame: Floats, degree: int, matrices: Floats) -> None:
    row = 1
    for total in range(1, degree + 1):
        for b in range(total + 1):
            for j in range(2):
                if b < total:
                    matrices[j, row, row - total] = (total - b) * frame[0, j]
                if b > 0:
                    matrices[j, row, row - total - 1] = b * frame[1, j]
            row += 1


@helper
def fill_substitution(linear: Floats, degree: int, matrix: Floats) -> None:
    """Row i of the zeroed `matrix` gets monomial i of `linear @ z`, in monomials of z."""
    matrix[0, 0] = 1.0
    for total in range(1, degree + 1):
        first = dimension(total - 1)
        for b in range(total + 1):
            axis = 1 if b == total else 0
            for column in range(first - total, first):
                value = matrix[first + b - total - axis, column]
                matrix[first + b, column + total] += value * linear[axis, 0]
                matrix[first + b, column + total + 1] += value * linear[axis, 1]


def degree_of(count: int) -> int:
    """The degree that has `count` monomials."""
    return round((np.sqrt(8 * count + 1) - 3) / 2)


@inlined
def value_at(coefficients: Floats, degree: int, xi: float, eta: float) -> float:
    total = 0.0
    for b in range(degree, -1, -1):
        inner = 0.0
        for d in range(degree, b - 1, -1):
            inner = inner * xi + coefficients[np.uint64(d * (d + 1) // 2 + b)]
        total = total * eta + inner
    return total


@kernel
def _evaluate(
    coefficients: Floats, degree: int, cells: Ints, xi: Floats, eta: Floats, values: Floats
) -> None:
    for point in range(len(cells)):
        values[point] = value_at(coefficients[cells[point]], degree, xi[point], eta[point])


def evaluate(coefficients: Floats, cells: Ints, xi: Floats, eta: Floats) -> Floats:
    """At each point (xi, eta), the polynomial of its cell; `coefficients` is (cells, monomials)."""
    coefficients = np.require(coefficients, float, ["C", "W"])
    values = np.empty(len(cells))
    _evaluate(coefficients, degree_of(coefficients.shape[1]), cells, xi, eta, values)
    return values


def local_coordinates(frames: Floats, dx: Floats, dy: Floats) -> tuple[Floats, Floats]:
    """(xi, eta) of points at (dx, dy) from their cells' centroids, given those cells' frames."""
    xi = frames[:, 0, 0] * dx + frames[:, 0, 1] * dy
    eta = frames[:, 1, 0] * dx + frames[:, 1, 1] * dy
    return xi, eta


def times_linear(polynomials: Floats, factor: Floats) -> Floats:
    """Multiply (monomials, ..., cells) polynomials by (3, cells) polynomials of degree 1."""
    degree = degree_of(len(polynomials))
    a, b = exponents(degree).T
    out = np.zeros((dimension(degree + 1), *polynomials.shape[1:]))
    out[: len(polynomials)] = factor[0] * polynomials
    out[position(a + 1, b)] += factor[1] * polynomials
    out[position(a, b + 1)] += factor[2] * polynomials
    return out
