"""The short times after a start or a sudden change, in which a run is not held to its accuracy.

The layers that form then have no thickness at first, so no mesh resolves them.
"""

import bisect
import math

import numpy as np

from nssim.solver.stepping.timeline import Timeline

_LENGTH = 0.05
"""Of a period of grace, as a share of the run; for forces, of the time to the next change."""
_ALL_TOGETHER = 0.25
"""Of the run. Where changes are many, each period is shorter."""
_LEAST_FOR_FORCES = 1e-3
"""As a share of the run, like the next two."""
_SOON_AFTER_THE_START = 5e-3
_SOON_AFTER_A_BREAK = 5e-4
"""A snapshot is judged even in a period of grace, unless it comes sooner than this."""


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
        """Until the end of the interval that holds `time`; 0 outside."""
        place = bisect.bisect(self.starts, time - self._instant) - 1
        return float(max(self.stops[place] - time, 0.0)) if place >= 0 else 0.0


class Grace:
    """The periods of grace of the fields, and those of the forces.

    Args:
        start: the time at which the rounds begin. It counts as a break.
        every: the time between snapshots.
    """

    def __init__(self, timeline: Timeline, start: float, every: float | None) -> None:
        self._end = end = timeline.end
        self._every = every
        self._instant = instant = timeline.instant
        length = max(end - start, instant)
        firsts, breaks = np.array([(start, start), *timeline.jolts(start)]).T
        changes = [(start, start), *(span for span in timeline.abrupt_spans() if span[1] > start)]
        count = len(
            _Spans([(a, b + _SOON_AFTER_THE_START * length) for a, b in changes], instant).starts
        )
        period = length * min(_LENGTH, _ALL_TOGETHER / count)
        self._fields = _Spans([(a, b + period) for a, b in changes], instant)
        calms = np.sort([end, *(stop for _, stop in changes)])
        following = np.minimum(
            calms[calms[:-1].searchsorted(breaks + instant)],
            [timeline.next_stop(time) for time in breaks],
        )
        for_forces = np.maximum(_LENGTH * (following - breaks), _LEAST_FOR_FORCES * length)
        stops = breaks + np.minimum(for_forces, period)
        self._forces = _Spans(list(zip(firsts, stops, strict=True)), instant)
        soon = min(_SOON_AFTER_A_BREAK * length, period)
        too_soon = list(zip(firsts, breaks + soon, strict=True))
        too_soon.append((start, start + min(_SOON_AFTER_THE_START * length, period)))
        self._too_soon = _Spans(too_soon, instant)
        self._jolts = firsts[1:]

    def _snapshot_from(self, time: float) -> float:
        if not self._every:
            return self._end
        return min(self._every * math.ceil((time - self._instant) / self._every), self._end)

    def is_snapshot(self, time: float) -> bool:
        return self._snapshot_from(time) < time + 2 * self._instant

    def of_fields(self, time: float) -> float:
        """The time until the fields are next judged."""
        if not (left := self._fields.left(time)):
            return 0.0
        left = min(left, self._snapshot_from(time + self._too_soon.left(time)) - time)
        return left if left > 2 * self._instant else 0.0

    def since_a_jolt(self, time: float) -> float:
        """The time since the latest break, in its period of grace; else infinity."""
        place = self._jolts.searchsorted(time - self._instant)
        return time - self._jolts[place - 1] if place and self._fields.left(time) else math.inf

    def of_forces(self, time: float) -> float:
        """The time until the forces are next judged."""
        return self._forces.left(time)
