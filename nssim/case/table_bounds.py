"""Bounds on a table's curve over intervals of its argument."""

from typing import TYPE_CHECKING

import numpy as np

from nssim.support.arrays import Floats
from nssim.support.numerics.range_extremes import RangeExtremes

if TYPE_CHECKING:
    from scipy.interpolate import PPoly


class CurveBounds:
    """Gives the least and the greatest value of a piecewise polynomial on intervals.

    They lie at an end of the interval, at a row of the table, or where the slope is zero.
    """

    def __init__(self, curve: "PPoly") -> None:
        self._curve = curve
        stationary = curve.derivative().roots(discontinuity=False, extrapolate=False)
        just_before = np.nextafter(curve.x[1:], -np.inf)  # A second derivative jumps at the rows.
        self._candidates = np.sort(
            np.concatenate([curve.x, just_before, stationary[np.isfinite(stationary)]])
        )
        self._extremes = RangeExtremes(curve(self._candidates))

    def _bounds_without_wrapping(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        candidates = self._candidates
        inside = np.clip([low, high], candidates[0], candidates[-1])
        least, greatest = self._extremes(*candidates.searchsorted(inside))
        ends = self._curve(inside)
        return np.minimum(least, ends.min(axis=0)), np.maximum(greatest, ends.max(axis=0))

    def __call__(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        low, high = np.broadcast_arrays(np.atleast_1d(low), high)
        if self._curve.extrapolate != "periodic":
            return self._bounds_without_wrapping(low, high)
        first, last = self._candidates[[0, -1]]
        period = last - first
        start = first + np.nan_to_num((low - first) % period)
        stop = start + np.minimum(high - low, period)
        least, greatest = self._bounds_without_wrapping(start, stop)
        wraps = stop > last
        wrapped = self._bounds_without_wrapping(np.full_like(start, first), stop - period)
        return (
            np.where(wraps, np.minimum(least, wrapped[0]), least),
            np.where(wraps, np.maximum(greatest, wrapped[1]), greatest),
        )
