"""Bounds on a table's curve over intervals of its argument."""

from typing import TYPE_CHECKING

import numpy as np

from nssim.support.arrays import Floats
from nssim.support.numerics.range_extremes import RangeExtremes

if TYPE_CHECKING:
    from scipy.interpolate import PPoly


class CurveBounds:
    """A piecewise polynomial has its extremes at an interval's ends, its rows or its turns."""

    def __init__(self, curve: "PPoly") -> None:
        self._curve = curve
        turns = curve.derivative().roots(discontinuity=False, extrapolate=False)
        just_before = np.nextafter(curve.x[1:], -np.inf)  # A second derivative jumps at the rows.
        self._places = np.sort(np.concatenate([curve.x, just_before, turns[np.isfinite(turns)]]))
        self._extremes = RangeExtremes(curve(self._places))

    def _within(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        places = self._places
        inside = np.clip([low, high], places[0], places[-1])
        least, greatest = self._extremes(*places.searchsorted(inside))
        ends = self._curve(inside)
        return np.minimum(least, ends.min(axis=0)), np.maximum(greatest, ends.max(axis=0))

    def __call__(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        low, high = np.broadcast_arrays(np.atleast_1d(low), high)
        if self._curve.extrapolate != "periodic":
            return self._within(low, high)
        first, last = self._places[[0, -1]]
        period = last - first
        start = first + np.nan_to_num((low - first) % period)
        stop = start + np.minimum(high - low, period)
        least, greatest = self._within(start, stop)
        wraps = stop > last
        wrapped = self._within(np.full_like(start, first), stop - period)
        return (
            np.where(wraps, np.minimum(least, wrapped[0]), least),
            np.where(wraps, np.maximum(greatest, wrapped[1]), greatest),
        )
