"""Samples expressions in time so that no pulse is missed, and finds their jumps and kinks.

The time span is bisected until interval bounds show that the expression is close to linear on each
piece. A Python function has no bounds, so its value in the middle of each piece stands in for them.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from nssim.case.enclosures import Enclosure, enclose
from nssim.case.expressions import Expression
from nssim.case.graph import Node, T, X, Y, unmarked, walk
from nssim.case.programs import Program
from nssim.support.arrays import Bools, Floats

TIME_TOLERANCE = 1e-13
"""The share of the run within which two times count as one."""
COARSE_RESOLUTION = 0.02
"""The resolution that suffices to see each pulse, but not its shape."""
FUNCTION_SAMPLES = 10_000
"""The least number of samples of a Python function, when the step size follows the error."""

_FIRST_PIECES = 16
_MOST_PIECES = 400_000
_MOST_WORK = 3e7
"""The most pieces times points times operations, which bounds the time that one signal takes."""
_ROUND_OFF = 1e-12
_SAMPLED_JUMP = 0.1
"""Where bounds show no switch, an instant change by this share of the range counts as a jump. So
does a smaller change that most points have in common."""


class Signal(NamedTuple):
    """Samples in time of a part of the data, which is close to linear between them.

    Attributes:
        key: the case's dotted key that gave the data.
        values: (times, points); one column for a part that is the same everywhere.
        breaks: the times of its jumps and kinks.
        corners: the times at which it passes a corner of a table.
        spread: its range. This and `content` are means over the points.
        content: the integral of its distance from its median.
        varying_points: the number of points at which it changes.
    """

    key: str
    times: Floats
    values: Floats
    breaks: Floats
    corners: Floats
    spread: float
    content: float
    varying_points: int


class _SignalSource(ABC):
    """A function of time to be sampled. `cost` is the work of evaluating it at one time."""

    cost: float
    first_pieces = _FIRST_PIECES

    @abstractmethod
    def values(self, times: Floats) -> Floats:
        """The (times, points) values."""

    @abstractmethod
    def deviations(self, times: Floats, values: Floats) -> tuple[Floats, Bools]:
        """For each piece, a bound on the deviation from a line, and whether there may be a switch.

        `times` are the (2, pieces) ends of the pieces, and `values` the values there.
        """


def _finite_or_zero(values: Floats) -> Floats:
    """Replace values that are not finite by 0. The run refuses them when it meets them."""
    return np.where(np.isfinite(values), values, 0.0)


def _count_moving(values: Floats) -> int:
    """The number of points at which (times, points) values change notably."""
    ranges = np.ptp(values, axis=0)
    return int((ranges > COARSE_RESOLUTION * ranges.max()).sum())


def trimmed_mean(sizes: Floats, moving: int) -> Floats:
    """The mean of (..., points) sizes, with the largest tenth of the `moving` points' left out.

    A front or a spot that passes a few points is sudden there, but not as a whole.
    """
    count = sizes.shape[-1]
    return np.sort(sizes)[..., : count - moving // 10].sum(axis=-1) / count


def _deviation_bounds(
    root: Node, slope: Node | None, box: dict[Node, Enclosure]
) -> tuple[Floats, Bools]:
    """The `deviations` of a graph. Bounds on its slope make them tighter, which saves pieces."""
    low, high, switches = enclose(root, box)
    deviations = high - low
    if slope:
        least, steepest, _ = enclose(slope, box)
        bending = (steepest - least) * (box[T].high - box[T].low) / 4
        deviations = np.where(switches, deviations, np.fmin(deviations, bending))
    return deviations, np.broadcast_to(switches, deviations.shape)


class _UniformSource(_SignalSource):
    """A graph that depends on time alone."""

    def __init__(self, root: Node, slope: Node | None) -> None:
        self._root = root
        self._slope = slope
        self._program = Program(root, [T])
        self.cost = len(walk([root, slope or root]))

    def values(self, times: Floats) -> Floats:
        return _finite_or_zero(self._program(times))[:, None]

    def deviations(self, times: Floats, values: Floats) -> tuple[Floats, Bools]:
        return _deviation_bounds(self._root, self._slope, {T: Enclosure(*times)})


class _FieldSource(_SignalSource):
    """A graph in which time and place are mixed, sampled at a few points.

    The points switch at different times, so their switches do not count as breaks.
    """

    def __init__(self, root: Node, slope: Node | None, points: Floats) -> None:
        self._root = root
        self._slope = slope
        self._x, self._y = points.T
        self._program = Program(root, [X, Y, T])
        self.cost = len(points) * len(walk([root, slope or root]))

    def values(self, times: Floats) -> Floats:
        return _finite_or_zero(self._program(self._x, self._y, times[:, None]))

    def deviations(self, times: Floats, values: Floats) -> tuple[Floats, Bools]:
        box = {X: Enclosure(self._x, self._x), Y: Enclosure(self._y, self._y)}
        deviations, _ = _deviation_bounds(
            self._root, self._slope, box | {T: Enclosure(*times[..., None])}
        )
        deviations = np.where(np.isnan(deviations), 0.0, deviations).mean(axis=1)
        return deviations, np.zeros(len(deviations), dtype=bool)


class _FunctionSource(_FieldSource):
    """A graph that calls a Python function, which is evaluated at one time per call."""

    def __init__(self, root: Node, points: Floats, samples: int) -> None:
        super().__init__(root, None, points)
        self.first_pieces = samples // 2
        self.cost = _MOST_WORK / (4 * samples)

    def values(self, times: Floats) -> Floats:
        values = np.zeros((len(times), len(self._x)))
        for row, time in enumerate(times.tolist()):
            with suppress(Exception):  # The run meets the error later, and saves what it has.
                values[row] = self._program(self._x, self._y, time)
        return _finite_or_zero(values)

    def deviations(self, times: Floats, values: Floats) -> tuple[Floats, Bools]:
        deviations = np.abs(self.values(times.mean(axis=0)) - values.mean(axis=0)).mean(axis=1)
        return 2 * deviations, np.zeros(len(deviations), dtype=bool)


def _spread_and_content(times: Floats, values: Floats) -> tuple[float, float]:
    """The `spread` and the `content` of a `Signal` with these samples."""
    evenly = times.searchsorted(np.linspace(times[0], times[-1], 101), "right") - 1
    distances = np.abs(values - np.median(values[evenly], axis=0)).mean(axis=1)
    return float(np.ptp(values, axis=0).mean()), float(np.trapezoid(distances, times))


@np.errstate(all="ignore")
def _sample(source: _SignalSource, end: float, resolution: float) -> tuple[Floats, Floats, Floats]:
    """Sample a source by bisection from 0 to `end`. Returns the times, values and breaks."""
    times = np.linspace(0, end, source.first_pieces + 1)
    values = source.values(times)
    deviations, switches = np.zeros(len(times) - 1), np.zeros(len(times) - 1, dtype=bool)
    new = np.arange(len(deviations))
    most_samples = min(_MOST_PIECES, max(_MOST_WORK / source.cost, 4 * len(times)))
    while len(new):
        ends = np.array([new, new + 1])
        deviations[new], switches[new] = source.deviations(times[ends], values[ends])
        widths = np.diff(times)
        spread, content = _spread_and_content(times, values)
        allowed = resolution * np.minimum(spread, content / widths)
        noise = _ROUND_OFF * np.abs(values).max()
        error_ratio = deviations / (allowed + noise)
        error_ratio = np.where(
            widths > TIME_TOLERANCE * end / 8, np.where(switches, np.inf, error_ratio), 0.0
        )
        split = np.flatnonzero(error_ratio > 1)
        # Near the limit, split only the worst pieces, and use only half of the samples left.
        if len(split) > (room := int(most_samples - len(times)) // 2):
            split = np.sort(split[np.argsort(-error_ratio[split], kind="stable")[:room]])
        middles = times[split] + widths[split] / 2
        times = np.insert(times, split + 1, middles)
        values = np.insert(values, split + 1, source.values(middles), axis=0)
        deviations = np.insert(deviations, split, 0.0)
        switches = np.insert(switches, split, False)
        new = ((split + np.arange(len(split)))[:, None] + np.arange(2)).ravel()
    changes = np.abs(np.diff(values, axis=0))
    jumps = changes.mean(axis=1) > _SAMPLED_JUMP * spread
    if values.shape[1] > 1:
        jumps |= trimmed_mean(changes, _count_moving(values)) > resolution * spread + noise
    is_break = (switches | jumps) & (widths <= TIME_TOLERANCE * end / 4)
    return times, values, times[1:][is_break]


@np.errstate(all="ignore")
def _corner_times(root: Node, times: Floats) -> Floats:
    """The times at which the arguments of tables pass corners, by bisection between samples."""
    found = [np.empty(0)]
    for node in walk([root]):
        if node.operation == "table" and node.depends == {"t"}:
            argument = Program(node.arguments[0], [T])
            passed = node.value.corners_below(argument(times))
            pieces = np.flatnonzero(np.diff(passed))
            low, high = times[pieces], times[pieces + 1]
            while (high - low > TIME_TOLERANCE * times[-1] / 8).any():
                middle = (low + high) / 2
                before = node.value.corners_below(argument(middle)) == passed[pieces]
                low, high = np.where(before, middle, low), np.where(before, high, middle)
            found.append(high)
    return np.concatenate(found)


def _is_uniform(node: Node) -> bool:
    return node.depends <= {"t"}


def _sources(
    expression: Expression, points: Floats, end: float, resolution: float
) -> Iterator[tuple[Node, _SignalSource]]:
    """Each part that depends on time alone, and the whole expression unless it is separable."""
    root = expression.root
    fine = resolution < COARSE_RESOLUTION
    for node in walk([root], _is_uniform):
        if node.depends == {"t"}:
            yield node, _UniformSource(node, _slope(node, end) if fine else None)
    if expression.separated() is not None:
        return
    if "call" in root.depends:
        yield root, _FunctionSource(root, points, FUNCTION_SAMPLES if fine else 200)
    else:
        yield root, _FieldSource(root, _slope(root, end) if fine else None, points)


def _slope(node: Node, end: float) -> Node:
    from nssim.case.calculus import derivative

    return unmarked(derivative(node, T, end))


def signal_from_samples(key: str, times: Floats, values: Floats) -> Signal:
    """A signal without breaks or corners, from its (times,) values."""
    values, nothing = values[:, None], np.empty(0)
    return Signal(key, times, values, nothing, nothing, *_spread_and_content(times, values), 1)


def signals(data: list[tuple[Expression, Floats]], end: float, resolution: float) -> list[Signal]:
    """The signals of expressions from 0 to `end`. A part that several share is sampled once.

    Args:
        data: each expression, with (n, 2) points of the place where it acts.
        resolution: the share of a signal's spread, and of its content, that the samples may miss.
    """
    found: dict[object, Signal] = {}
    for expression, points in data:
        for node, source in _sources(expression, points, end, resolution):
            identity = node if _is_uniform(node) else (node, points.tobytes())
            if identity not in found:
                times, values, breaks = _sample(source, end, resolution)
                found[identity] = Signal(
                    *(expression.key, times, values, breaks, _corner_times(node, times)),
                    *(*_spread_and_content(times, values), _count_moving(values)),
                )
    return list(found.values())
