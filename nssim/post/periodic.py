"""Mean, amplitude and frequency of a history that has settled into cycles."""

from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nssim.support.arrays import Floats, Ints
from nssim.support.errors import InputError

if TYPE_CHECKING:
    import xarray

_FEWEST_RECORDS = 8
_LOW, _HIGH = 0.35, 0.65
"""A cycle starts where the series rises through the high share of its range, having been below the
low one. That happens once a cycle, even where harmonics add lesser peaks."""
_UNEVEN = 1.5
"""Cycles whose lengths differ by this factor do not belong to one oscillation."""
_ROUND_OFF = 1e-12


class Oscillation(NamedTuple):
    """The statistics of some whole cycles of a series, as a named tuple.

    `nssim.oscillation` returns it.

    Attributes:
        mean: The average over the time of the cycles.
        amplitude: Half the difference between `maximum` and `minimum`.
        frequency: The number of cycles per unit of time. It is not an angular frequency.
        minimum: The lowest value in the cycles, which may lie between two records.
        maximum: The highest value in the cycles, which may lie between two records.
    """

    mean: float
    amplitude: float
    frequency: float
    minimum: float
    maximum: float


def _upward_crossings(values: Floats, late: Floats) -> tuple[Ints, float]:
    """The first record of each cycle, and the level that starts it, by the range of `late`."""
    low, high = late.min() + np.ptp(late) * np.array([_LOW, _HIGH])
    marks = np.flatnonzero((values < low) | (values > high))
    above = values[marks] > high
    return marks[1:][above[1:] & ~above[:-1]], float(high)


def _count_regular_cycles(starts: Floats, end: float) -> int:
    """The number of cycles of like length that lead up to the end."""
    periods = np.diff(starts)[::-1]
    if not len(periods) or end - starts[-1] > _UNEVEN * periods[0]:
        return 0
    uneven = np.abs(np.log(periods / periods[0])) > np.log(_UNEVEN)
    return int(np.argmax(np.append(uneven, True)))


def _last_crossings(time: Floats, values: Floats) -> tuple[Ints, float]:
    """The upward crossings that start the last cycles, and their level.

    The level comes from the range of the last half of the series or, while the mean drifts, of the
    last quarter and so on.
    """
    uneven: tuple[Ints, float] = np.empty(0, dtype=np.int64), 0.0
    late = values[len(values) // 2 :]
    while len(late) >= _FEWEST_RECORDS // 2 and np.ptp(late) > _ROUND_OFF * np.abs(late).max():
        crossings, level = _upward_crossings(values, late)
        if (count := _count_regular_cycles(time[crossings], time[-1])) > 1:
            return crossings[-count - 1 :], level
        if len(late) >= len(values) // 2:
            uneven = crossings, level
        late = late[len(late) // 2 :]
    return uneven


class Cycles:
    """The last `most` whole cycles of a series, or as many as it has.

    A cubic spline through the records gives the extremes and crossings that lie between them.

    Attributes:
        starts: the times at which they begin, and that at which the last ends; empty without any.
    """

    def __init__(self, time: Floats, values: Floats, most: int) -> None:
        # A variable that was added at a resume is NaN before it.
        first_finite = np.flatnonzero(~np.isfinite(values)).max(initial=-1) + 1
        time = time[first_finite:]
        values = values[first_finite:]
        self.starts = np.empty(0)
        if len(time) < _FEWEST_RECORDS or not (np.diff(time) > 0).all():
            return
        crossings, level = _last_crossings(time, values)
        crossings = crossings[-most - 1 :]
        if len(crossings) > 1:
            from scipy.interpolate import CubicSpline

            first = max(0, crossings[0] - 2 * _FEWEST_RECORDS)
            self._spline = CubicSpline(time[first:], values[first:])
            roots = self._spline.solve(level, extrapolate=False)
            roots = roots[np.isfinite(roots)]  # A stretch that stays at the level gives NaN.
            self.starts = roots[np.searchsorted(roots, time[crossings], side="right") - 1]

    def between(self, first: float, last: float) -> Oscillation:
        """The statistics of the cycles from `first` to `last`, which are two of `starts`."""
        turns = self._spline.derivative().roots(extrapolate=False)
        extremes = self._spline(np.append(turns[(turns > first) & (turns < last)], first))
        least = float(extremes.min())
        greatest = float(extremes.max())
        count = np.count_nonzero((self.starts > first) & (self.starts <= last))
        return Oscillation(
            mean=float(self._spline.integrate(first, last) / (last - first)),
            amplitude=(greatest - least) / 2,
            frequency=float(count / (last - first)),
            minimum=least,
            maximum=greatest,
        )


def oscillation(series: "xarray.DataArray", cycles: int = 3) -> Oscillation:
    """Measure the mean, amplitude and frequency of the last whole cycles of a series.

    A cycle starts where the series rises through 65 % of its late range, having been below 35 %.
    So lesser peaks from harmonics do not count as cycles. A cubic spline gives the crossings and
    the extremes between the records, which need not be evenly spaced.

    Args:
        series: A variable of `Result.history`, or any DataArray of numbers whose only dimension
            is `time`, with rising times. Select one probe first, as in
            `result.history.probe_v.isel(probe=0)`. Only the records after its last NaN are used.
        cycles: How many of the last whole cycles to measure. A series with fewer gives those that
            it has.

    Returns:
        An `Oscillation`: the named tuple of `mean`, `amplitude`, `frequency`, `minimum` and
        `maximum`.

    Raises:
        InputError: If the series is not of that form or has no whole cycle, or if `cycles` is not
            a whole number of at least 1.
    """
    along_time = getattr(series, "dims", None) == ("time",) and "time" in series.coords
    if not along_time or not {series.dtype.kind, series["time"].dtype.kind} <= set("fiu"):
        raise InputError(
            "oscillation: give a DataArray of numbers along time, such as "
            "history.probe_v.isel(probe=0)."
        )
    whole = isinstance(cycles, Real) and not isinstance(cycles, bool) and float(cycles).is_integer()
    if not whole or cycles < 1:
        raise InputError(
            f"oscillation: cycles is {cycles!r}, but must be a whole number of at least 1."
        )
    time = series["time"].values.astype(float)
    if not (np.diff(time) > 0).all():
        raise InputError("oscillation: the times must rise. Sort them, and drop any repeats.")
    found = Cycles(time, series.values.astype(float), int(cycles))
    if not len(found.starts):
        raise InputError(
            f"oscillation: {series.name or 'the series'} has no whole cycle. Run for longer."
        )
    return found.between(found.starts[0], found.starts[-1])
