"""Mean, amplitude and frequency of a history that has settled into cycles."""

from typing import NamedTuple

import numpy as np
import xarray
from scipy.interpolate import CubicSpline

from nssim.support.errors import InputError


class Oscillation(NamedTuple):
    """`amplitude` is half the distance from `minimum` to `maximum`; `frequency` is in cycles per unit time."""

    mean: float
    amplitude: float
    frequency: float
    minimum: float
    maximum: float


def oscillation(series: xarray.DataArray, cycles: int = 3) -> Oscillation:
    """Describe the last `cycles` whole cycles of a variable of `Result.history`, or as many as it has.

    A cubic spline through the records gives the extremes and crossings that lie between them.
    """
    if getattr(series, "dims", None) != ("time",) or cycles < 1:
        raise InputError(
            "oscillation: give a DataArray along time, such as history.probe_v.isel(probe=0)."
        )
    time, values = series["time"].values, series.values
    starts = np.empty(0)
    if len(time) > 7 and np.isfinite(values).all():
        spline, late = CubicSpline(time, values), values[len(values) // 2 :]
        # A cycle starts where the series rises through a high level, having been below the middle: a single
        # crossing a cycle, even where harmonics add lesser peaks.
        low, span = late.min(), np.ptp(late)
        marks = np.flatnonzero((values < low + 0.35 * span) | (values > low + 0.65 * span))
        high = values[marks] > low + span / 2
        rises = marks[1:][high[1:] & ~high[:-1]][-cycles - 1 :]
        if len(rises) > 1 and span > 1e-12 * np.abs(late).max():
            roots = spline.solve(low + 0.65 * span, extrapolate=False)
            starts = roots[np.searchsorted(roots, time[rises], side="right") - 1]
    if len(starts) < 2:
        raise InputError(
            f"oscillation: {series.name or 'the series'} has no whole cycle. Run for longer."
        )
    first, last = starts[0], starts[-1]
    turns = spline.derivative().roots(extrapolate=False)
    extremes = spline(turns[(turns > first) & (turns < last)])
    least, greatest = float(extremes.min()), float(extremes.max())
    mean = float(spline.integrate(first, last) / (last - first))
    return Oscillation(
        mean, (greatest - least) / 2, float((len(starts) - 1) / (last - first)), least, greatest
    )
