"""Linear algebra on the small matrices of a batch of cells."""

from nssim.support.arrays import Ints
from nssim.support.jit.compiled import helper
from nssim.vem.kernels.lanes import Lanes, root, zeros
from nssim.vem.polynomials import dimension, fill_derivatives, fill_monomials


@helper
def add_product(out: Lanes, a: Lanes, b: Lanes) -> None:
    """out += a @ b, for the rows and columns that `out` has and the columns that `a` has."""
    rows, columns = out.shape
    inner = a.shape[1]
    for pair in range((rows + 1) // 2):  # Two rows by four columns stay in registers.
        i = 2 * pair
        second = min(i + 1, rows - 1)
        for tile in range(columns // 4):
            j = 4 * tile
            p, q, r, s = out[i, j], out[i, j + 1], out[i, j + 2], out[i, j + 3]
            t, u, v, w = out[second, j], out[second, j + 1], out[second, j + 2], out[second, j + 3]
            for k in range(inner):
                x, y = a[i, k], a[second, k]
                p += x * b[k, j]
                q += x * b[k, j + 1]
                r += x * b[k, j + 2]
                s += x * b[k, j + 3]
                t += y * b[k, j]
                u += y * b[k, j + 1]
                v += y * b[k, j + 2]
                w += y * b[k, j + 3]
            out[i, j], out[i, j + 1], out[i, j + 2], out[i, j + 3] = p, q, r, s
            out[second, j], out[second, j + 1], out[second, j + 2], out[second, j + 3] = t, u, v, w
        for j in range(columns - columns % 4, columns):
            p, t = out[i, j], out[second, j]
            for k in range(inner):
                p += a[i, k] * b[k, j]
                t += a[second, k] * b[k, j]
            out[i, j], out[second, j] = p, t


@helper
def add_dots(out: Lanes, a: Lanes, b: Lanes) -> None:
    """out += a @ b.T, for an even number of rows of `out` and the columns that `a` has."""
    rows, columns = out.shape
    for i in range(0, rows, 2):
        for j in range(0, columns, 4):  # Two rows by four columns stay in registers.
            f, g, h = min(j + 1, columns - 1), min(j + 2, columns - 1), min(j + 3, columns - 1)
            p, q, r, s = out[i, j], out[i, f], out[i, g], out[i, h]
            t, u, v, w = out[i + 1, j], out[i + 1, f], out[i + 1, g], out[i + 1, h]
            for k in range(a.shape[1]):
                x, y = a[i, k], a[i + 1, k]
                p, q, r, s = p + x * b[j, k], q + x * b[f, k], r + x * b[g, k], s + x * b[h, k]
                t, u, v, w = t + y * b[j, k], u + y * b[f, k], v + y * b[g, k], w + y * b[h, k]
            out[i, j], out[i, f], out[i, g], out[i, h] = p, q, r, s
            out[i + 1, j], out[i + 1, f], out[i + 1, g], out[i + 1, h] = t, u, v, w


@helper
def product(a: Lanes, b: Lanes) -> Lanes:
    out = zeros((a.shape[0], b.shape[1]))
    add_product(out, a, b)
    return out


@helper
def add_lower_product(out: Lanes, a: Lanes, b: Lanes) -> None:
    """Add the lower triangle of a.T @ b to `out`, which holds it row by row."""
    count = a.shape[1]
    left = transposed(a, 1.0)
    for first in range(0, count, 4):
        part = zeros((min(4, count - first), min(first + 4, count)))
        add_product(part, left[first:], b)
        for i in range(len(part)):
            at = (first + i) * (first + i + 1) // 2
            for j in range(first + i + 1):
                out[at + j] += part[i, j]


@helper
def block(a: Lanes, rows: int, columns: int) -> Lanes:
    """a[:rows, :columns], as a new contiguous matrix."""
    out = zeros((rows, columns))
    add_scaled(out, 1.0, a)
    return out


@helper
def scaled(a: Lanes, factor: Lanes) -> Lanes:
    out = zeros(a.shape)
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[i, j] = factor * a[i, j]
    return out


@helper
def transposed(a: Lanes, factor: float) -> Lanes:
    """factor * a.T, as a new contiguous matrix."""
    out = zeros((a.shape[1], a.shape[0]))
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[j, i] = factor * a[i, j]
    return out


@helper
def add_scaled(out: Lanes, factor: float, a: Lanes) -> None:
    """out += factor * a."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] += factor * a[i, j]


@helper
def inverse_cholesky(gram: Lanes) -> Lanes:
    """The lower-triangular R with R @ gram @ R.T = 1: its rows are orthonormal combinations."""
    size = len(gram)
    lower = zeros((size, size))
    inverse = zeros((size, size))
    for i in range(size):
        for j in range(i + 1):
            remainder = gram[i, j]
            for k in range(j):
                remainder -= lower[i, k] * lower[j, k]
            lower[i, j] = root(remainder) if i == j else remainder / lower[j, j]
        inverse[i, i] = 1.0 / lower[i, i]
        for j in range(i):
            remainder = 0.0
            for k in range(j, i):
                remainder -= lower[i, k] * inverse[k, j]
            inverse[i, j] = remainder * inverse[i, i]
    return inverse


@helper
def solve_with(inverse: Lanes, right: Lanes) -> Lanes:
    """gram^-1 @ right, given `inverse_cholesky(gram)`."""
    return product(transposed(inverse, 1.0), product(inverse, right))


@helper
def gram_of(moments: Lanes, products: Ints, rows: int, columns: int) -> Lanes:
    """[i, j] is the moment of the product of monomials i and j."""
    out = zeros((rows, columns))
    for i in range(rows):
        for j in range(columns):
            out[i, j] = moments[products[i, j]]
    return out


@helper
def monomial_table(points: Lanes, degree: int) -> Lanes:
    """(monomials, points) values, where the first two rows of `points` are xi and eta."""
    table = zeros((dimension(degree), points.shape[1]))
    fill_monomials(points[0], points[1], degree, table)
    return table


@helper
def derivatives_of(frame: Lanes, degree: int) -> Lanes:
    """`polynomials.derivative_matrices` for a batch."""
    matrices = zeros((2, dimension(degree), dimension(degree - 1)))
    fill_derivatives(frame, degree, matrices)
    return matrices
