"""Interpolates the rows of a table: to high order where they are smooth, and without overshoot.

The curve is a cubic between each two rows and has a continuous slope, so all that is chosen is the
slope at each row. A spline would ring at a ramp or a step. A monotone cubic would flatten every
peak, which costs a pulsating flow its pressure. So each row gets the one treatment or the other.
"""

from typing import TYPE_CHECKING

import numpy as np

from nssim.support.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

_WINDOW = 7
"""The number of rows that give a slope where the table is smooth."""
_TEST_WINDOW = 5
"""Rows in one test of smoothness. Tables of no more rows than this are never taken as smooth."""
_ROUGHNESS = 0.04
"""The greatest distance of smooth rows from a cubic, relative to their range.

A sine with 10 rows a period gives 0.035. Evenly spaced rows give at least 0.055 at the corner
where a ramp levels off.
"""


def interpolant(x: Floats, y: Floats, *, periodic: bool) -> "PPoly":
    """The piecewise cubic through (x, y). `x` rises. If `periodic`, y ends as it starts."""
    from scipy.interpolate import CubicHermiteSpline

    if periodic:
        margin = _WINDOW // 2
        turns, rows = np.divmod(np.arange(-margin, len(x) + margin), len(x) - 1)
        slopes = _slopes(x[rows] + turns * (x[-1] - x[0]), y[rows])[margin:-margin]
    else:
        slopes = _slopes(x, y)
    return CubicHermiteSpline(x, y, slopes, extrapolate="periodic" if periodic else False)


def _slopes(x: Floats, y: Floats) -> Floats:
    secants = np.diff(y) / np.diff(x)
    if len(x) == 2:
        return np.repeat(secants, 2)
    monotone = _limit_slopes(_polynomial_slopes(x, y, 3), secants, most=2)
    if len(x) <= _TEST_WINDOW:
        return monotone
    accurate = _polynomial_slopes(x, y, min(_WINDOW, len(x)))
    if (secants >= 0).all() or (secants <= 0).all():
        accurate = _limit_slopes(accurate, secants, most=3)
    return np.where(smooth_rows(x, y), accurate, monotone)


def smooth_rows(x: Floats, y: Floats) -> Bools:
    """(rows,) whether each lies among smooth rows, and not near a corner, a jump or a plateau."""
    if len(x) <= _TEST_WINDOW:
        return np.zeros(len(x), dtype=bool)
    width = min(_WINDOW, len(x))
    tests = _windows(len(x), width)[:, : width - _TEST_WINDOW + 1]
    return np.logical_and.reduce(_is_smooth(x, y)[tests], axis=1)


def _windows(count: int, width: int) -> Ints:
    """(count, width): the rows nearest to each row."""
    first = np.clip(np.arange(count) - width // 2, 0, count - width)
    return first[:, None] + np.arange(width)


def _polynomial_slopes(x: Floats, y: Floats, width: int) -> Floats:
    """At each row, the slope of the polynomial through the `width` nearest rows."""
    windows = _windows(len(x), width)
    others = windows[windows != np.arange(len(x))[:, None]].reshape(len(x), width - 1)
    offsets = x[others] - x[:, None]
    # The slope is the value at offset 0 of the polynomial through the secants: Neville's scheme.
    values = (y[others] - y[:, None]) / offsets
    for gap in range(1, width - 1):
        left, right = offsets[:, :-gap], offsets[:, gap:]
        values = (right * values[:, :-1] - left * values[:, 1:]) / (right - left)
    return values[:, 0]


def _limit_slopes(slopes: Floats, secants: Floats, most: float) -> Floats:
    """Limit slopes to `most` times the secant on either side. Up to 3, no cubic overshoots."""
    before = np.concatenate([secants[:1], secants])
    after = np.concatenate([secants, secants[-1:]])
    lowest = most * np.minimum(np.maximum(before, after), 0)
    highest = most * np.maximum(np.minimum(before, after), 0)
    return np.clip(slopes, lowest, highest)


def _is_smooth(x: Floats, y: Floats) -> Bools:
    """(rows - 4,): whether the five rows from each on lie close to a cubic."""
    xs = np.lib.stride_tricks.sliding_window_view(x, _TEST_WINDOW)
    ys = np.lib.stride_tricks.sliding_window_view(y, _TEST_WINDOW)
    positions = (_TEST_WINDOW - 1) * (xs - xs[:, :1]) / (xs[:, -1:] - xs[:, :1])
    differences = ys
    for gap in range(1, _TEST_WINDOW):
        differences = np.diff(differences) / (positions[:, gap:] - positions[:, :-gap])
    # For even spacing, this is how far the middle row is from the cubic through the other four.
    miss = 4 * np.abs(differences[:, 0])
    is_level = np.diff(ys) == 0
    has_plateau = (is_level[:, :-1] & is_level[:, 1:]).any(axis=1)
    return (miss < _ROUGHNESS * np.ptp(ys, axis=1)) & ~has_plateau
