"""Compares the statistics of two rounds, where they cannot agree point by point."""

import math

import numpy as np

from nssim.physics.estimates.estimator import ratio
from nssim.post.periodic import Cycles, Oscillation
from nssim.simulation.time_rounds.reference import ReferenceRound
from nssim.simulation.time_rounds.targets import AccuracyGoal
from nssim.solver.stepping.timeline import Timeline
from nssim.support.arrays import Floats

_CYCLES = 4
_PERIOD_SPREAD = 0.05
"""The share by which the periods of one oscillation may differ."""
_LEAST_SHARE = 0.2
"""The least share of a difference that is put down to the finer round."""
_BLOCKS = 4
"""The means over so many parts of an irregular series show how much of its mean is chance."""


def _oscillation(times: Floats, values: Floats) -> Oscillation | None:
    cycles = Cycles(times, values, _CYCLES)
    starts = cycles.starts
    if len(starts) < 3 or np.ptp(np.diff(starts)) > _PERIOD_SPREAD * np.diff(starts).mean():
        return None
    return cycles.between(starts[0], starts[-1])


def _wake(finished: ReferenceRound) -> Oscillation | None:
    """The stronger of the oscillations that the velocity near the bodies ends with."""
    times, velocities = finished.track["time"], finished.track["near_bodies"]
    found = filter(None, (_oscillation(times, series) for series in velocities.T))
    return max(found, key=lambda oscillation: oscillation.amplitude, default=None)


def ends_in_a_wake(finished: ReferenceRound, timeline: Timeline) -> bool:
    """Whether the flow round a body swings by itself at the end, under data that stay the same."""
    middle = finished.track["time"][[0, -1]].mean()
    return finished.end >= timeline.end and timeline.is_calm_from(middle) and bool(_wake(finished))


def _moments(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The mean and the standard deviation, and what chance may have added to each."""
    even = np.interp(np.linspace(times[0], times[-1], 1024 * _BLOCKS), times, values)
    blocks = even.reshape(_BLOCKS, -1)
    parts = np.array([blocks.mean(axis=1), blocks.std(axis=1)])
    return np.array([even.mean(), even.std()]), 2 * parts.std(axis=1, ddof=1) / math.sqrt(_BLOCKS)


def _difference(series: list[tuple[Floats, Floats]]) -> float:
    """The difference of two series in their means or in their amplitudes, whichever is larger."""
    coarse, fine = (_oscillation(*each) for each in series)
    if coarse and fine:
        return max(abs(fine.mean - coarse.mean), abs(fine.amplitude - coarse.amplitude))
    (one, chance), (other, other_chance) = (_moments(*each) for each in series)
    return float((np.abs(one - other) - np.hypot(chance, other_chance)).max())


def _series_from(finished: ReferenceRound, name: str, start: float) -> tuple[Floats, Floats]:
    """The times after `start`, and (times, n) the entries of a series there."""
    later = finished.track["time"] >= start
    return finished.track["time"][later], finished.track[name][later].reshape(later.sum(), -1)


def statistical_error(
    coarse: ReferenceRound, fine: ReferenceRound, last_accurate_time: float, goal: AccuracyGoal
) -> float:
    """The error of the finer round's statistics, over the accuracy.

    It compares the forces, the norms of the fields and the frequency of a wake, in the later half
    of the time after `last_accurate_time`.
    """
    rounds = coarse, fine
    start = min((last_accurate_time + fine.end) / 2, *(each.track["time"][-2] for each in rounds))
    sizes = {"magnitude": fine.all_sizes.space[fine.index(start)]}
    if goal.has_forces:
        sizes["forces"] = fine.force_sizes.repeat(2)
    wakes = [wake.frequency for wake in map(_wake, rounds) if wake]
    differences = [abs(wakes[0] / wakes[-1] - 1) if wakes else 0.0]
    for name in sizes:
        both = [_series_from(each, name, start) for each in rounds]
        for column in np.flatnonzero(sizes[name]):
            series = [(times, entries[:, column]) for times, entries in both]
            differences.append(_difference(series) / sizes[name][column])
    if not goal.refines:
        return max(differences) / goal.accuracy
    indicators = (_series_from(each, "indicator", start)[1].mean(axis=0) for each in rounds)
    before, now = (float((each / sizes["magnitude"]).max()) for each in indicators)
    share = max(ratio(now, max(before - now, now)), _LEAST_SHARE)
    return float(max(share * max(differences), now) / goal.accuracy)
