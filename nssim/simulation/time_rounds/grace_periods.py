"""The short times after a start or a sudden change, in which a run is not held to its accuracy.

The layers that form then have no thickness at first, so no mesh resolves them.
"""

import bisect
import math

import numpy as np

from nssim.solver.stepping.timeline import Timeline

_LENGTH = 0.05
"""A grace period, as a share of the run; for forces, of the time to the next change."""
_ALL_TOGETHER = 0.25
"""The share of the run that all periods may cover. Where changes are many, each is shorter."""
_LEAST_FOR_FORCES = 1e-3
"""The shortest period for forces, as a share of the run."""
_SOON_AFTER_THE_START = 5e-3
_SOON_AFTER_A_BREAK = 5e-4
"""A snapshot is judged even in a grace period, unless it comes within this share of the run."""


class _Spans:
    """A union of intervals of time, each without its ends."""

    def __init__(self, spans: list[tuple[float, float]], instant: float) -> None:
        self._instant = instant
        self.starts: list[float] = []
        self.stops: list[float] = []
        for start, stop in sorted(spans):
            if self.stops and start < self.stops[-1] + instant:
                self.stops[-1] = max(self.stops[-1], stop)
            else:
                self.starts.append(start)
                self.stops.append(stop)

    def left(self, time: float) -> float:
        """The time left in the interval that holds `time`; 0 outside."""
        place = bisect.bisect(self.starts, time - self._instant) - 1
        return float(max(self.stops[place] - time, 0.0)) if place >= 0 else 0.0


class GracePeriods:
    """The grace periods of the fields, and those of the forces.

    Args:
        start: the time at which the rounds begin. It counts as a break: a jump or kink in the data.
        every: the time between snapshots.
    """

    def __init__(self, timeline: Timeline, start: float, every: float | None) -> None:
        self._end = end = timeline.end
        self._every = every
        self._instant = instant = timeline.instant
        length = max(end - start, instant)
        break_starts, break_ends = np.array([(start, start), *timeline.sudden_changes(start)]).T
        changes = [(start, start), *(span for span in timeline.abrupt_spans() if span[1] > start)]
        count = len(
            _Spans([(a, b + _SOON_AFTER_THE_START * length) for a, b in changes], instant).starts
        )
        period = length * min(_LENGTH, _ALL_TOGETHER / count)
        self._fields = _Spans([(a, b + period) for a, b in changes], instant)
        change_ends = np.sort([end, *(stop for _, stop in changes)])
        following = np.minimum(
            change_ends[change_ends[:-1].searchsorted(break_ends + instant)],
            [timeline.next_stop(time) for time in break_ends],
        )
        for_forces = np.maximum(_LENGTH * (following - break_ends), _LEAST_FOR_FORCES * length)
        stops = break_ends + np.minimum(for_forces, period)
        self._forces = _Spans(list(zip(break_starts, stops, strict=True)), instant)
        soon = min(_SOON_AFTER_A_BREAK * length, period)
        too_soon = list(zip(break_starts, break_ends + soon, strict=True))
        too_soon.append((start, start + min(_SOON_AFTER_THE_START * length, period)))
        self._too_soon = _Spans(too_soon, instant)
        self._break_starts = break_starts[1:]

    def _snapshot_from(self, time: float) -> float:
        if not self._every:
            return self._end
        return min(self._every * math.ceil((time - self._instant) / self._every), self._end)

    def is_snapshot(self, time: float) -> bool:
        return self._snapshot_from(time) < time + 2 * self._instant

    def until_fields_judged(self, time: float) -> float:
        """The time until the fields are next held to the accuracy; 0 if they are now."""
        if not (left := self._fields.left(time)):
            return 0.0
        left = min(left, self._snapshot_from(time + self._too_soon.left(time)) - time)
        return left if left > 2 * self._instant else 0.0

    def since_last_break(self, time: float) -> float:
        """The time since the latest break, during its grace period; else infinity."""
        place = self._break_starts.searchsorted(time - self._instant)
        return (
            time - self._break_starts[place - 1] if place and self._fields.left(time) else math.inf
        )

    def until_forces_judged(self, time: float) -> float:
        """The time until the forces are next held to the accuracy; 0 if they are now."""
        return self._forces.left(time)
