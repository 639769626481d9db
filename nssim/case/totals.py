"""How the integral of a moving patch changes in time.

Fixed points cannot tell when a narrow spot enters a region or leaves it, but its integral can.
"""

from collections.abc import Callable

import numpy as np

from nssim.case.enclosures import Enclosure, enclose
from nssim.case.expressions import Expression
from nssim.case.graph import T, X, Y
from nssim.case.signals import INSTANT, ROUGHLY
from nssim.support.arrays import Floats

Boxes = tuple[Floats, Floats]
"""(2, boxes) the least and the greatest x and y."""

_FIRST_PIECES = 16
_MOST_PIECES = 400
"""For passages, and as many for changes. A sample costs about as much as the load of a step."""
_MOST_BOUNDS = 1_000_000
"""Boxes times pieces at once."""
_SEEN = 0.5
"""The share of its range in a box, over a piece of time, that one of the ends must show."""
_FAINT = 1e-3
"""A range below this share of the greatest is nothing."""
_FINEST = 1e-3
"""The share of a total that may go unseen, however tight the accuracy."""
_NOISE = 1e-5
"""What quadrature may miss of a total."""


def _ranges(expression: Expression, boxes: Boxes, starts: Floats, stops: Floats) -> Floats:
    """(pieces, boxes) bounds on how much the expression varies."""
    low, high = boxes
    box = {X: Enclosure(low[0], high[0]), Y: Enclosure(low[1], high[1])}
    bounds = enclose(expression.root, box | {T: Enclosure(starts[:, None], stops[:, None])})
    ranges = np.broadcast_to(bounds.high - bounds.low, (len(starts), low.shape[1]))
    return np.where(np.isfinite(ranges), ranges, 0.0)


def _passing(expression: Expression, boxes: Boxes, times: Floats) -> Floats:
    """(pieces,) the height of what may pass through a box between two times, unseen at both."""
    at_once = max(_MOST_BOUNDS // boxes[0].shape[1], 1)
    unseen, greatest = [], 0.0
    for first in range(0, len(times) - 1, at_once):
        some = times[first : first + at_once + 1]
        between = _ranges(expression, boxes, some[:-1], some[1:])
        seen = _ranges(expression, boxes, some, some)
        unseen.append((_SEEN * between - np.maximum(seen[:-1], seen[1:])).max(axis=1))
        greatest = max(greatest, between.max())
    return np.concatenate(unseen) - _FAINT * greatest


def _middles(times: Floats, doubts: Floats, most: int) -> Floats:
    """Of the pieces in doubt, the worst and longest first, to make at `most` so many pieces."""
    widths = np.diff(times)
    pieces = np.flatnonzero((doubts > 0) & (widths > 8 * INSTANT * times[-1]))
    pieces = pieces[np.argsort(-(doubts * widths)[pieces], kind="stable")]
    pieces = pieces[: max(most - len(widths), 0) // 2]
    return times[pieces] + widths[pieces] / 2


@np.errstate(all="ignore")
def telling_times(expression: Expression, boxes: Boxes, end: float) -> Floats:
    """Times between which nothing passes through a box unseen."""
    times = np.linspace(0, end, _FIRST_PIECES + 1)
    while len(new := _middles(times, _passing(expression, boxes, times), _MOST_PIECES)):
        times = np.union1d(times, new)
    return times


def sampled_total(
    integrals: Callable[[float], tuple[float, float]], times: Floats, resolution: float
) -> Floats:
    """(2, samples) times and totals, close to straight in between. Empty if they hardly change.

    Args:
        integrals: at a time, of the expression and about that of its magnitude.
        times: the first samples.
    """
    values = np.array([integrals(time) for time in times.tolist()])
    most = len(times) + _MOST_PIECES
    while True:
        totals, size = values[:, 0], values[:, 1].max()
        if not np.ptp(totals) > ROUGHLY * size:
            return np.empty((2, 0))
        widths = np.diff(times)
        bends = np.pad(np.abs(np.diff(np.diff(totals) / widths)), 1)
        doubts = np.minimum(np.maximum(bends[:-1], bends[1:]) * widths / 4, np.ptp(totals))
        content = np.trapezoid(np.abs(totals - totals.min()), times)
        allowed = max(resolution, _FINEST) * np.minimum(size, content / widths) + _NOISE * size
        if not len(new := _middles(times, doubts - allowed, most)):
            return np.array([times, totals])
        order = np.argsort(np.append(times, new))
        times = np.append(times, new)[order]
        values = np.vstack([values, [integrals(time) for time in new.tolist()]])[order]
