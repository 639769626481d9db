"""Samples in time the integral over space of an expression with a moving spot.

Fixed points cannot tell when a narrow spot enters a region or leaves it, but its integral can.
"""

from collections.abc import Callable

import numpy as np

from nssim.case.enclosures import Enclosure, enclose
from nssim.case.expressions import Expression
from nssim.case.graph import T, X, Y
from nssim.case.signals import COARSE_RESOLUTION, TIME_TOLERANCE
from nssim.support.arrays import Floats

Boxes = tuple[Floats, Floats]
"""(2, boxes) the least and the greatest x and y."""

_FIRST_PIECES = 16
_MOST_PIECES = 400
"""The most pieces for finding spots that pass, and again for resolving the total. A sample costs
about as much as the load vector of a step."""
_MOST_BOUNDS = 1_000_000
"""The most boxes times pieces to bound at once."""
_VISIBLE_SHARE = 0.5
"""The share of the expression's range in a box, over a piece of time, that one end must show."""
_NEGLIGIBLE = 1e-3
"""A range below this share of the greatest is ignored."""
_FINEST = 1e-3
"""The share of a total that the samples may miss, however tight the accuracy."""
_NOISE = 1e-5
"""The relative error of a total that is put down to quadrature."""


def _ranges(expression: Expression, boxes: Boxes, starts: Floats, stops: Floats) -> Floats:
    """(pieces, boxes) bounds on how much the expression varies."""
    low, high = boxes
    box = {X: Enclosure(low[0], high[0]), Y: Enclosure(low[1], high[1])}
    bounds = enclose(expression.root, box | {T: Enclosure(starts[:, None], stops[:, None])})
    ranges = np.broadcast_to(bounds.high - bounds.low, (len(starts), low.shape[1]))
    return np.where(np.isfinite(ranges), ranges, 0.0)


def _missed_heights(expression: Expression, boxes: Boxes, times: Floats) -> Floats:
    """(pieces,) the height of a spot that may cross a box between two samples, missing both."""
    at_once = max(_MOST_BOUNDS // boxes[0].shape[1], 1)
    missed, greatest = [], 0.0
    for first in range(0, len(times) - 1, at_once):
        chunk = times[first : first + at_once + 1]
        between = _ranges(expression, boxes, chunk[:-1], chunk[1:])
        at_ends = _ranges(expression, boxes, chunk, chunk)
        missed.append(
            (_VISIBLE_SHARE * between - np.maximum(at_ends[:-1], at_ends[1:])).max(axis=1)
        )
        greatest = max(greatest, between.max())
    return np.concatenate(missed) - _NEGLIGIBLE * greatest


def _bisection_times(times: Floats, errors: Floats, most: int) -> Floats:
    """The middles of the pieces with positive errors, worst first, for at most `most` pieces."""
    widths = np.diff(times)
    pieces = np.flatnonzero((errors > 0) & (widths > 8 * TIME_TOLERANCE * times[-1]))
    pieces = pieces[np.argsort(-(errors * widths)[pieces], kind="stable")]
    pieces = pieces[: max(most - len(widths), 0) // 2]
    return times[pieces] + widths[pieces] / 2


@np.errstate(all="ignore")
def resolving_times(expression: Expression, boxes: Boxes, end: float) -> Floats:
    """Times from 0 to `end`, so close that no spot crosses a box between two of them."""
    times = np.linspace(0, end, _FIRST_PIECES + 1)
    while len(
        new := _bisection_times(times, _missed_heights(expression, boxes, times), _MOST_PIECES)
    ):
        times = np.union1d(times, new)
    return times


def sampled_total(
    integrals: Callable[[float], tuple[float, float]], times: Floats, resolution: float
) -> Floats:
    """(2, samples) times and totals, close to linear in between. Empty if they hardly change.

    Args:
        integrals: gives, at a time, the integral of the expression and roughly that of its size.
        times: the first samples.
    """
    values = np.array([integrals(time) for time in times.tolist()])
    most = len(times) + _MOST_PIECES
    while True:
        totals, size = values[:, 0], values[:, 1].max()
        if not np.ptp(totals) > COARSE_RESOLUTION * size:
            return np.empty((2, 0))
        widths = np.diff(times)
        bends = np.pad(np.abs(np.diff(np.diff(totals) / widths)), 1)
        errors = np.minimum(np.maximum(bends[:-1], bends[1:]) * widths / 4, np.ptp(totals))
        content = np.trapezoid(np.abs(totals - totals.min()), times)
        allowed = max(resolution, _FINEST) * np.minimum(size, content / widths) + _NOISE * size
        if not len(new := _bisection_times(times, errors - allowed, most)):
            return np.array([times, totals])
        order = np.argsort(np.append(times, new))
        times = np.append(times, new)[order]
        values = np.vstack([values, [integrals(time) for time in new.tolist()]])[order]
