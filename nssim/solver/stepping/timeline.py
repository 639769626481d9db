"""The jumps, kinks and pulses of a flow's data in time, which the steps must respect."""

import bisect
import math
from collections.abc import Sequence

import numpy as np

from nssim.case.signals import COARSE_RESOLUTION, TIME_TOLERANCE, Signal, trimmed_mean
from nssim.support.arrays import Floats

_ABRUPT = 20.0
"""Data change abruptly where they do so this many times faster than on average."""

_MISSED_AT_A_FEW = 0.1
"""The share of a signal that a step may pass over, if only a few of its points show it."""

_BRIEF = 2e-5
"""A change within this share of the run is as good as a jump."""

_LEAST_PULSE = 0.1
"""The share of a signal's spread by which a pulse rises and falls."""


def _shortest_decimal(time: float, slack: float) -> float:
    """The number of fewest digits within `slack` of a time."""
    rounded = (float(f"{time:.{digits}g}") for digits in range(1, 18))
    return 0.0 if time <= slack else next(near for near in rounded if abs(near - time) <= slack)


class Timeline:
    """The signals of a run's data, with the times at which steps must land.

    Attributes:
        breaks: the jumps, kinks and sharp corners of tables, after which the scheme starts afresh.
        instant: times that differ by less count as one.
    """

    def __init__(self, signals: Sequence[Signal], end: float) -> None:
        self.signals = [signal for signal in signals if signal.spread]
        self.end = end
        self.instant = 4 * TIME_TOLERANCE * end
        self.breaks = self._distinct(
            [times for signal in self.signals for times in (signal.breaks, _sharp_corners(signal))]
        )
        self._kinks = self._distinct([signal.breaks for signal in self.signals])
        self._stops = self._distinct([self.breaks, *(signal.corners for signal in self.signals)])

    def _distinct(self, groups: Sequence[Sequence[float] | Floats]) -> list[float]:
        times = np.sort(np.concatenate([np.empty(0), *groups]))
        times = times[np.diff(times, prepend=-np.inf) > 4 * self.instant]
        return [_shortest_decimal(time, self.instant / 8) for time in times.tolist()]

    def is_break(self, time: float) -> bool:
        place = bisect.bisect(self.breaks, time - self.instant)
        return place < len(self.breaks) and self.breaks[place] < time + self.instant

    def just_before(self, time: float) -> float:
        """The time at which to read the data of a step that ends at `time`."""
        return time - 2 * self.instant if self.is_break(time) else time

    def just_after(self, time: float) -> float:
        """The time at which to read the data for a start at `time`."""
        return time + 2 * self.instant if self.is_break(time) else time

    def next_stop(self, time: float) -> float:
        """The first break or corner of a table after `time`; infinity if there is none."""
        place = bisect.bisect(self._stops, time + self.instant)
        return self._stops[place] if place < len(self._stops) else math.inf

    def longest_step(self, time: float, step: float, tolerance: float) -> float:
        """The longest step from `time`, up to this one, in which a parabola follows the data."""
        start = self.just_after(time) + self.instant
        stop = min(time + step, self.next_stop(time)) - 2 * self.instant
        furthest = min(
            (_parabola_limit(signal, start, stop, tolerance) for signal in self.signals),
            default=stop,
        )
        return step if furthest >= stop else furthest - time

    def is_calm_from(self, time: float) -> bool:
        """Whether the data hardly change after this time."""
        return all(
            np.ptp(signal.values[signal.times.searchsorted(time) - 1 :], axis=0).mean()
            <= COARSE_RESOLUTION * signal.spread
            for signal in self.signals
        )

    def abrupt_spans(self) -> list[tuple[float, float]]:
        """Where a signal changes abruptly, jumps or has a kink; unsorted and overlapping."""
        spans = [(time, time) for time in self._kinks]
        for signal in self.signals:
            changes = np.abs(np.diff(signal.values, axis=0)).mean(axis=1)
            fast = changes / np.diff(signal.times) > _ABRUPT * changes.sum() / self.end
            ends = np.flatnonzero(np.diff(fast, prepend=False, append=False)).reshape(-1, 2)
            spans += [
                (float(signal.times[first]), float(signal.times[last]))
                for first, last in ends
                if changes[first:last].sum() > COARSE_RESOLUTION * signal.spread
            ]
        return spans

    def sudden_changes(self, start: float) -> list[tuple[float, float]]:
        """The spans after `start` of jumps, kinks and changes that are all but jumps, in order."""
        merged: list[tuple[float, float]] = []
        for first, last in sorted(self.abrupt_spans()):
            if not start + self.instant < first < self.end or last - first > _BRIEF * self.end:
                continue
            if merged and first - merged[-1][1] <= max(last - first, merged[-1][1] - merged[-1][0]):
                first, last = merged[-1][0], max(last, merged.pop()[1])
            merged.append((first, last))
        return merged

    def shortest_pulse(self) -> tuple[str, float, float] | None:
        """The key, the time and the width at half height of the shortest pulse, if any."""
        pulses = [
            (width, signal.key, time)
            for signal in self.signals
            for values in signal.values.T
            if np.ptp(values) >= signal.spread / 2
            for time, width in _pulses(signal.times, values)
        ]
        if not pulses:
            return None
        width, key, time = min(pulses)
        return key, time, width


def _sharp_corners(signal: Signal) -> Floats:
    """The times of a table's corners that lie between an abrupt change and a far longer span."""
    times = np.unique([0.0, *signal.corners, signal.times[-1]])
    gaps = np.diff(times)
    changes = np.abs(np.diff(np.interp(times, signal.times, signal.values[:, 0])))
    abrupt = changes / gaps > _ABRUPT * changes.sum() / times[-1]
    abrupt &= changes > COARSE_RESOLUTION * signal.spread
    begins = abrupt[1:] & (gaps[:-1] > _ABRUPT * gaps[1:])
    ends = abrupt[:-1] & (gaps[1:] > _ABRUPT * gaps[:-1])
    return times[1:-1][begins | ends]


def _parabola_limit(signal: Signal, start: float, stop: float, tolerance: float) -> float:
    """The time up to which a parabola follows a signal from `start`: `stop`, or a sample."""
    first = max(int(signal.times.searchsorted(start, "right")) - 1, 0)
    last = min(int(signal.times.searchsorted(stop)), len(signal.times) - 1)
    while last > first + 1:
        times = signal.times[first : last + 1]
        values = signal.values[first : last + 1]
        width = times[-1] - times[0]
        along = (times - times[0]) / width
        beyond_line = values - values[0] - along[:, None] * (values[-1] - values[0])
        arch = along * (1 - along)
        middle = arch.argmax()
        shows_curvature = 0.1 <= along[middle] <= 0.9
        arch = arch / arch[middle] if shows_curvature else 0 * arch
        misses = np.abs(beyond_line - arch[:, None] * beyond_line[middle]).max(axis=0)
        misses /= min(signal.spread, signal.content / width) or 1.0
        if (
            trimmed_mean(misses, signal.varying_points) <= tolerance
            and misses.mean() <= _MISSED_AT_A_FEW
        ):
            break
        last = min(int(signal.times.searchsorted(times[0] + 0.7 * width)), last - 1)
        last = max(last, first + 1)
        stop = max(signal.times[last], start + np.diff(signal.times[last - 1 : last + 2]).min())
    return float(stop)


def _turning_points(values: Floats, least: float) -> list[int]:
    """The crests and troughs between which the values swing by `least`, with both ends."""
    slopes = np.sign(np.diff(values))
    moving = np.flatnonzero(slopes)
    candidates = moving[1:][slopes[moving[1:]] != slopes[moving[:-1]]]
    turns = [0]
    for index in [*candidates.tolist(), len(values) - 1]:
        swing = values[index] - values[turns[-1]]
        if len(turns) > 1 and swing * (values[turns[-1]] - values[turns[-2]]) > 0:
            turns[-1] = index
        elif abs(swing) >= least:
            turns.append(index)
    return turns


def _pulses(times: Floats, values: Floats) -> list[tuple[float, float]]:
    """Each pulse's time and width. Data are zero before the start, so a pulse may begin there."""
    least = _LEAST_PULSE * np.ptp(values)
    at_start = abs(values[0]) > abs(values[-1])
    if at_start:
        times, values = np.append(times[0], times), np.append(0.0, values)
    turns = _turning_points(values, least)
    pulses = []
    for before, crest, after in zip(turns, turns[1:], turns[2:], strict=False):
        depths = np.abs(values[before : after + 1] - values[crest])
        inside = before + np.flatnonzero(depths <= min(depths[0], depths[-1]) / 2)
        first, last = inside[0], inside[-1]
        width = (times[last] + times[last + 1] - times[first] - times[first - 1]) / 2
        pulses.append((float(times[first] + times[last]) / 2, float(width)))
    return pulses
