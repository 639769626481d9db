"""Products of a batch's large matrices with one vector, limited by memory bandwidth.

Each loop reads several rows at once. Processors do not predict that pattern, so the loop prefetches
the rows that it will read next.
"""

from nssim.support.jit.compiled import helper
from nssim.vem.kernels.lanes import Lanes, prefetch

_ROWS = 6
"""The number of rows that are read at once. A projection has 12, 20, 30 or 42."""


@helper
def project(projection: Lanes, columns: int, u: Lanes, out: Lanes) -> None:
    """out = projection @ u, with its first `columns` alone. `out` is a matrix of one row."""
    rows, width = projection.shape
    for first in range(0, rows, _ROWS):
        i = min(first, rows - _ROWS)
        a = b = c = d = e = f = 0.0
        for j in range(columns):
            for line in range(0, _ROWS, 2):
                prefetch(projection, (i + _ROWS + line + (j & 1)) * width + j)
            x = u[j]
            a, b = a + x * projection[i, j], b + x * projection[i + 1, j]
            c, d = c + x * projection[i + 2, j], d + x * projection[i + 3, j]
            e, f = e + x * projection[i + 4, j], f + x * projection[i + 5, j]
        out[0, i], out[0, i + 1], out[0, i + 2] = a, b, c
        out[0, i + 3], out[0, i + 4], out[0, i + 5] = d, e, f


@helper
def add_transposed(projection: Lanes, columns: int, weights: Lanes, out: Lanes) -> None:
    """out += weights @ projection, for its first `columns`. `weights` is a matrix of one row."""
    rows = len(projection)
    for i in range(0, rows - rows % 4, 4):
        a, b, c, d = weights[0, i], weights[0, i + 1], weights[0, i + 2], weights[0, i + 3]
        for j in range(columns):
            total = out[j] + a * projection[i, j] + b * projection[i + 1, j]
            out[j] = total + c * projection[i + 2, j] + d * projection[i + 3, j]
    for i in range(rows - rows % 4, rows, 2):
        a, b = weights[0, i], weights[0, i + 1]
        for j in range(columns):
            out[j] = out[j] + a * projection[i, j] + b * projection[i + 1, j]


@helper
def add_symmetric(lower: Lanes, rows: int, columns: int, u: Lanes, out: Lanes) -> None:
    """out += A u, for the first `rows` of a matrix whose `lower` triangle is stored row by row.

    u is zero from `columns` on.
    """
    for i in range(0, rows, 4):
        shared = min(i, columns) if i + 4 <= rows else 0
        if shared:
            p = i * (i + 1) // 2
            q, r, s = p + i + 1, p + 2 * i + 3, p + 3 * i + 6
            a, b, c, d = out[i], out[i + 1], out[i + 2], out[i + 3]
            e, f, g, h = u[i], u[i + 1], u[i + 2], u[i + 3]
            for j in range(shared):
                prefetch(lower, s + i + 4 * j + 16)
                prefetch(lower, s + i + 4 * j + 18)
                x = u[j]
                first, second, third, fourth = (
                    lower[p + j],
                    lower[q + j],
                    lower[r + j],
                    lower[s + j],
                )
                a, b, c, d = a + first * x, b + second * x, c + third * x, d + fourth * x
                out[j] = out[j] + first * e + second * f + third * g + fourth * h
            out[i], out[i + 1], out[i + 2], out[i + 3] = a, b, c, d
        for row in range(i, min(i + 4, rows)):
            at = row * (row + 1) // 2
            total = out[row] + lower[at + row] * u[row]
            for j in range(shared, min(row, columns)):
                total += lower[at + j] * u[j]
                out[j] += lower[at + j] * u[row]
            out[row] = total
