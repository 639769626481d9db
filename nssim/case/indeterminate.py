"""Values of derivatives at points where only their formula fails.

Differentiating a harmless function can give 0 / 0, 0 * inf or inf / inf: hypot(x, y)^3 at the
origin, max(x, 0)^2.5 for negative x, 1 / cosh(1000*x) far from its peak. The value there is the
limit from nearby points, if those agree.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from nssim.case.graph import OPERATIONS, Node, T, X, Y
from nssim.case.programs import Operations, Program
from nssim.case.wide_range import WIDE_OPERATIONS, on_wide_numbers, to_float
from nssim.support.arrays import Floats

_DIRECTIONS = np.array(
    [[0.83, 0.47, 0.59], [-0.43, 0.89, -0.71], [-0.79, -0.53, 0.67], [0.37, -0.97, -0.61]]
)
"""Directions of approach in (x, y, t): one in each quadrant, and none along a special line."""
_DISTANCES = np.array([1e-2, 1e-11, 1e-14])
"""Distances from the point, relative to the size of the coordinates. The values at the first give a
scale, and those at the others must agree."""
_AGREEMENT = 1e-4
"""The tolerance, relative to that scale. It admits convergence as slow as a square root's."""
_BLOCK = 2048
"""Points evaluated at once. Each intermediate value is kept for twelve neighbours of each."""


def limits(root: Node, x: Floats, y: Floats, t: float, length: float) -> Floats:
    """The limits of `root` at the (n,) points, or NaN where it has none.

    `length` is the size of the coordinates in the domain. The search ends soon after a point
    without a limit, and leaves the rest NaN.
    """
    found = np.full(len(x), np.nan)
    for first in range(0, len(x), _BLOCK):
        part = slice(first, first + _BLOCK)
        found[part] = _limits_of_block(root, x[part], y[part], t, length)
        if np.isnan(found[part]).any():
            break
    return found


def _limits_of_block(root: Node, x: Floats, y: Floats, t: float, length: float) -> Floats:
    # Extended precision, where the machine has it, lessens the cancellation so near the point.
    steps = (_DISTANCES[:, None, None] * _DIRECTIONS).astype(np.longdouble)[..., None]
    around = (
        x + length * steps[:, :, 0],
        y + length * steps[:, :, 1],
        t + (abs(t) or 1.0) * steps[:, :, 2],
    )
    values = _evaluate(root, around)
    with np.errstate(all="ignore"):
        far, near, nearest = np.broadcast_to(values, around[0].shape).astype(float)
        # Directions that leave the function's domain give NaN, which fmax and fmin pass over.
        close = np.concatenate([near, nearest])
        spread = np.fmax.reduce(close) - np.fmin.reduce(close)
        scale = np.fmax.reduce(np.abs(np.concatenate([far, nearest])))
        agreed = spread <= _AGREEMENT * np.fmax(scale, np.finfo(float).tiny)
        middle = (np.fmax.reduce(nearest) + np.fmin.reduce(nearest)) / 2
    return np.where(agreed, middle, np.nan)


def _evaluate(root: Node, points: tuple[Any, ...]) -> Any:
    """Evaluate in floats if no step leaves their range, and else in the slower wide numbers."""
    with suppress(FloatingPointError):
        program = Program(root, [X, Y, T], _with_absorbing_zeros(OPERATIONS))
        return program(*points, over="raise", under="raise")
    try:
        program = Program(root, [X, Y, T], _with_absorbing_zeros(WIDE_OPERATIONS), on_wide_numbers)
        return to_float(program(*points, over="raise"))
    except FloatingPointError:  # A factor may then be zero only because its divisor overflowed.
        return to_float(Program(root, [X, Y, T], WIDE_OPERATIONS, on_wide_numbers)(*points))


def _with_absorbing_zeros(operations: Operations) -> Operations:
    """The operations, changed so that zero times anything is zero, even times inf or NaN.

    A factor that is zero at a point in general position is zero all round it.
    """

    def product(a: Any, b: Any) -> Any:
        return np.where((np.real(a) == 0) | (np.real(b) == 0), 0, operations["*"](a, b))

    return {**operations, "*": product}
