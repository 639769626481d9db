"""Tests of whether a few recorded signals have stopped changing, or repeat.

A change counts as it would add up until the end of the run, so a slow drift is no rest.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nssim.case.signals import Signal
from nssim.post.periodic import Cycles
from nssim.support.arrays import Floats

_QUIET = 0.1
"""The share of the run so far in which a steady flow must not have changed."""
_FEWEST_SAMPLES = 5
_ROUND_OFF = 1e-12
_FEWEST_CYCLES, MOST_CYCLES = 6, 48
_SAMPLES_IN_A_CYCLE = 8
_SIGNIFICANT = 3.0
"""A trend counts as far as it exceeds this many of its standard errors."""
_MOST_PERIODS = 1_000_000


class Series(NamedTuple):
    """The recent samples of a run.

    Attributes:
        groups: for each field or force, (times, n) signals whose length is about its norm.
        sizes: for each group, the size against which its changes are judged.
        horizon: the time from the last sample to the end of the run.
    """

    times: Floats
    groups: list[Floats]
    sizes: Floats
    horizon: float


def steady_since(series: Series, accuracy: float) -> float | None:
    """The time since which the signals have been steady, or None if they are not."""
    times = series.times
    first = min(
        times.searchsorted((1 - _QUIET) * times[-1], "right") - 1, len(times) - _FEWEST_SAMPLES
    )
    if first < 0:
        return None
    middle = (first + len(times)) // 2
    repeats = max(1.0, series.horizon / (times[-1] - times[first]))
    for values, size in zip(series.groups, series.sizes, strict=True):
        distances = np.linalg.norm(values[first:] - values[-1], axis=1)
        if repeats * distances.max() > accuracy * size:
            return None
        earlier = np.linalg.norm(values[middle] - values[first]) / (times[middle] - times[first])
        if distances[middle - first] > max(
            earlier * (times[-1] - times[middle]), _ROUND_OFF * size
        ):
            return None
    return float(times[first])


def _drift(rows: Floats, cycles_left: float) -> float:
    """The spread of (cycles, n) values or, if more, the change that their late trend would add."""
    later = rows[len(rows) // 2 - 1 :]
    places = np.arange(len(later)) - (len(later) - 1) / 2
    slopes = places @ later / (places @ places)
    scatter = later - later.mean(axis=0) - np.outer(places, slopes)
    standard_error = np.sqrt((scatter**2).sum() / (len(later) - 2) / (places @ places))
    trend = np.linalg.norm(slopes) - _SIGNIFICANT * standard_error
    return float(max(np.linalg.norm(np.ptp(rows, axis=0)), trend * cycles_left))


def _means(times: Floats, values: Floats, starts: Floats) -> Floats:
    """(cycles, n) the mean of each signal over each cycle."""
    from scipy.interpolate import CubicSpline

    totals = CubicSpline(times, values).antiderivative()(starts)
    return np.diff(totals, axis=0) / np.diff(starts)[:, None]


def _repeats(series: Series, starts: Floats, accuracy: float) -> bool:
    periods = np.diff(starts)
    left = series.horizon / periods[-1]
    if _drift(periods[:, None], left) > accuracy * periods[-1]:
        return False
    first = max(series.times.searchsorted(starts[0]) - _SAMPLES_IN_A_CYCLE, 0)
    times = series.times[first:]
    swings = []
    for values, size in zip(series.groups, series.sizes, strict=True):
        means = _means(times, values[first:], starts)
        squares = _means(times, (values[first:] - means[-1]) ** 2, starts).sum(axis=1)
        amplitudes = np.sqrt(2 * np.abs(squares))[:, None] / (size or 1.0)
        if max(_drift(means, left) / (size or 1.0), _drift(amplitudes, left)) > accuracy:
            return False
        swings.append(amplitudes)
    widest = max(swings, key=lambda amplitudes: amplitudes[-1, 0])
    return _drift(widest, left) <= accuracy * widest[-1, 0]


def cycle_starts(series: Series) -> Floats:
    """The times at which cycles start, in the signal that swings most of late."""
    if len(series.times) < _SAMPLES_IN_A_CYCLE:
        return np.empty(0)
    late = slice(3 * len(series.times) // 4, None)
    pairs = zip(series.groups, series.sizes, strict=True)
    signals = np.hstack([values / (size or 1.0) for values, size in pairs])
    widest = np.std(np.diff(signals[late], axis=0), axis=0).argmax()
    return Cycles(series.times, signals[:, widest], MOST_CYCLES).starts


def repeating_starts(series: Series, starts: Floats, accuracy: float) -> Floats | None:
    """The starts of the last cycles if they are alike, else None. One may span two `starts`."""
    for stride in (1, 2):
        every = starts[::-stride][::-1]
        count = max(_FEWEST_CYCLES, len(every) // 3)
        chosen = every[-count - 1 :]
        if len(chosen) <= count or series.times[-1] - chosen[-1] > 1.1 * (chosen[-1] - chosen[-2]):
            continue
        resolved = np.diff(series.times.searchsorted(chosen)).min() >= _SAMPLES_IN_A_CYCLE
        if resolved and _repeats(series, chosen, accuracy):
            return chosen
    return None


def goes_on(
    signal: Signal, since: float, now: float, period: float | None, accuracy: float
) -> bool:
    """Whether a part of the data stays as it has been `since` then, or keeps that period.

    The flow may have forgotten an early burst, so a change to come is not judged against that.
    """
    first = max(signal.times.searchsorted(since) - 1, 0)
    times, values = signal.times[first:], signal.values[first:]
    spread = np.ptp(values, axis=0).mean()
    if spread <= accuracy * signal.spread:
        passed = max(times.searchsorted(now), 1)
        present = [np.interp(now, times, column) for column in values.T]
        shown, to_come = (
            np.ptp(np.vstack([part, present]), axis=0).mean()
            for part in (values[:passed], values[passed:])
        )
        if to_come <= shown + _ROUND_OFF * np.abs(signal.values).max():
            return True
    if period is None or times[-1] - since > _MOST_PERIODS * period:
        return False
    starts = np.arange(since, times[-1], period)
    for column in values.T:
        grid = np.union1d(times, starts)
        level = np.interp(grid, times, column)
        for part in (level, np.abs(level - np.ptp(column) / 2 - column.min())):
            areas = np.diff(grid) * (part[1:] + part[:-1]) / 2
            means = [areas[a:b].sum() / period for a, b in pairwise(grid.searchsorted(starts))]
            if np.ptp(means) > accuracy * spread:
                return False
    return True
