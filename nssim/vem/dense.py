"""Linear algebra on the small matrices of one cell, where a call to BLAS costs more than the work."""

import numpy as np

from nssim.arrays import Floats
from nssim.compiled import kernel


@kernel
def add_product(out: Floats, a: Floats, b: Floats) -> None:
    """out += a @ b, for the rows that `out` has and the columns that `a` has."""
    rows, inner, columns = out.shape[0], a.shape[1], out.shape[1]
    whole = inner - inner % 4
    for i in range(rows):
        for k in range(0, whole, 4):
            a0, a1, a2, a3 = a[i, k], a[i, k + 1], a[i, k + 2], a[i, k + 3]
            if a0 != 0.0 or a1 != 0.0 or a2 != 0.0 or a3 != 0.0:
                for j in range(columns):
                    out[i, j] += (a0 * b[k, j] + a1 * b[k + 1, j]) + (a2 * b[k + 2, j] + a3 * b[k + 3, j])
        for k in range(whole, inner):
            a0 = a[i, k]
            if a0 != 0.0:
                for j in range(columns):
                    out[i, j] += a0 * b[k, j]


@kernel
def product(a: Floats, b: Floats) -> Floats:
    out = np.zeros((a.shape[0], b.shape[1]))
    add_product(out, a, b)
    return out


@kernel
def block(a: Floats, rows: int, columns: int, factor: float) -> Floats:
    """factor * a[:rows, :columns], as a new contiguous matrix."""
    out = np.empty((rows, columns))
    for i in range(rows):
        for j in range(columns):
            out[i, j] = factor * a[i, j]
    return out


@kernel
def transposed(a: Floats, factor: float) -> Floats:
    """factor * a.T, as a new contiguous matrix."""
    out = np.empty((a.shape[1], a.shape[0]))
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[j, i] = factor * a[i, j]
    return out


@kernel
def add_scaled(out: Floats, factor: float, a: Floats) -> None:
    """out += factor * a."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] += factor * a[i, j]


@kernel
def inverse_cholesky(gram: Floats) -> Floats:
    """The lower-triangular R with R @ gram @ R.T = 1: its rows are orthonormal combinations."""
    size = len(gram)
    lower, inverse = np.zeros((size, size)), np.zeros((size, size))
    for i in range(size):
        for j in range(i + 1):
            rest = gram[i, j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            lower[i, j] = np.sqrt(rest) if i == j else rest / lower[j, j]
        inverse[i, i] = 1.0 / lower[i, i]
        for j in range(i):
            rest = 0.0
            for k in range(j, i):
                rest -= lower[i, k] * inverse[k, j]
            inverse[i, j] = rest * inverse[i, i]
    return inverse


@kernel
def solve_with(inverse: Floats, right: Floats) -> Floats:
    """gram^-1 @ right, given `inverse_cholesky(gram)`."""
    return product(transposed(inverse, 1.0), product(inverse, right))


@kernel
def gram_of(moments: Floats, products: Floats, rows: int, columns: int) -> Floats:
    """[i, j] is the moment of the product of monomials i and j."""
    out = np.empty((rows, columns))
    for i in range(rows):
        for j in range(columns):
            out[i, j] = moments[products[i, j]]
    return out
