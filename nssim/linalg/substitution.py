"""The two sweeps that solve with a factor `L D U`.

Each sweep reads one triangle once, four lines at a time. The columns of L and the rows of U are
stored alike, so the transposed system takes the same sweeps with the two exchanged.
"""

from typing import NamedTuple

from nssim.linalg.native import LANES, Pointer, add_lines, dot_lines, pointer
from nssim.support.arrays import Floats, Ints
from nssim.support.jit.compiled import inlined, vector_kernel

_AHEAD = 512
"""How many numbers ahead to prefetch: enough to cover the latency of memory."""


class Sweeps(NamedTuple):
    """A factor, arranged for solving the plain or the transposed system. See `Fronts`, `Output`.

    Attributes:
        borders: places in the vector of work, which starts with the ranks.
        forward: the triangle of the sweep from the leaves to the root.
        backward: the triangle of the sweep back.
        equation_ranks: (size,) the equation of each pivot.
        unknown_ranks: (size,) its unknown.
        equation_scales: (size,) by rank.
        unknown_scales: (size,) by rank.
    """

    order: Ints
    pivot_offsets: Ints
    border_offsets: Ints
    borders: Ints
    factor_offsets: Ints
    forward: Floats
    backward: Floats
    reciprocals: Floats
    equation_ranks: Ints
    unknown_ranks: Ints
    equation_scales: Floats
    unknown_scales: Floats


@inlined
def _line(triangle: Pointer, pivot: int, height: int) -> Pointer:
    return pointer(triangle, pivot * height - (pivot * (pivot + 1) >> 1))


@inlined
def _forward(triangle: Pointer, pivots: int, height: int, x: Pointer) -> None:
    fours = pivots & -4
    for j in range(0, fours, 4):
        rest = height - j - 4
        a = _line(triangle, j, height)
        b = pointer(a, rest + 3)
        c = pointer(b, rest + 2)
        d = pointer(c, rest + 1)
        xa = x[j]
        xb = x[j + 1] = x[j + 1] + a[0] * xa
        xc = x[j + 2] = x[j + 2] + a[1] * xa + b[0] * xb
        xd = x[j + 3] = x[j + 3] + a[2] * xa + b[1] * xb + c[0] * xc
        lines = (pointer(a, 3), pointer(b, 2), pointer(c, 1), d)
        add_lines(pointer(x, j + 4), lines, (xa, xb, xc, xd), rest, pointer(d, rest + _AHEAD))
    for j in range(fours, pivots):
        rest = height - j - 1
        a = _line(triangle, j, height)
        add_lines(pointer(x, j + 1), (a,), (x[j],), rest, pointer(a, 4 * rest + _AHEAD))


@inlined
def _backward(triangle: Pointer, pivots: int, height: int, x: Pointer) -> None:
    fours = pivots & -4
    for j in range(pivots - 1, fours - 1, -1):
        rest = height - j - 1
        a = _line(triangle, j, height)
        x[j] += dot_lines(pointer(x, j + 1), (a,), rest, pointer(a, -4 * rest - _AHEAD))[0]
    for j in range(fours - 4, -1, -4):
        rest = height - j - 4
        a = _line(triangle, j, height)
        b = pointer(a, rest + 3)
        c = pointer(b, rest + 2)
        d = pointer(c, rest + 1)
        lines = (pointer(a, 3), pointer(b, 2), pointer(c, 1), d)
        sums = dot_lines(pointer(x, j + 4), lines, rest, pointer(a, -4 * rest - _AHEAD))
        xd = x[j + 3] = x[j + 3] + sums[3]
        xc = x[j + 2] = x[j + 2] + sums[2] + c[0] * xd
        xb = x[j + 1] = x[j + 1] + sums[1] + b[1] * xd + b[0] * xc
        x[j] += sums[0] + a[2] * xd + a[1] * xc + a[0] * xb


@vector_kernel
def sweep(
    start: int,
    stop: int,
    back: bool,
    sweeps: Sweeps,
    vector: Floats,
    work: Floats,
    workspace: Floats,
) -> None:
    """Sweep over these fronts: forward from the right side in `vector`, or back into `vector`.

    `work` starts as zeros, and `workspace` holds a front and `LANES` more numbers.
    """
    x = pointer(workspace, 0)
    values = pointer(work, 0)
    outer = pointer(vector, 0)
    order = pointer(sweeps.order, 0)
    for step in range(stop - start):
        front = stop - 1 - step if back else start + step
        first = sweeps.pivot_offsets[front]
        pivots = sweeps.pivot_offsets[front + 1] - first
        border = sweeps.border_offsets[front + 1] - sweeps.border_offsets[front]
        places = pointer(sweeps.borders, sweeps.border_offsets[front])
        at = sweeps.factor_offsets[front]
        if back:
            for j in range(pivots):
                x[j] = values[first + j]
            for i in range(border):
                x[pivots + i] = values[places[i]]
            for i in range(LANES):
                x[pivots + border + i] = 0.0
            _backward(pointer(sweeps.backward, at), pivots, pivots + border, x)
            ranks = pointer(sweeps.unknown_ranks, first)
            scales = pointer(sweeps.unknown_scales, 0)
            for j in range(pivots):
                rank = ranks[j]
                values[rank] = x[j]
                outer[order[rank]] = x[j] * scales[rank]
        else:
            ranks = pointer(sweeps.equation_ranks, first)
            scales = pointer(sweeps.equation_scales, 0)
            for j in range(pivots):
                rank = ranks[j]
                x[j] = values[rank] + outer[order[rank]] * scales[rank]
            for i in range(border + LANES):
                x[pivots + i] = 0.0
            _forward(pointer(sweeps.forward, at), pivots, pivots + border, x)
            reciprocals = pointer(sweeps.reciprocals, first)
            for j in range(pivots):
                values[first + j] = x[j] * reciprocals[j]
            for i in range(border):
                values[places[i]] += x[pivots + i]
