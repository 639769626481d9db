"""How an expression changes in time: samples that miss nothing, and its jumps and kinks.

The run is halved into pieces until bounds on each show that nothing of note lies between its ends.
A Python function has no bounds, so the middle of each piece stands in for them.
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

INSTANT = 1e-13
"""The share of the run within which two times count as one."""
ROUGHLY = 0.02
"""The resolution that suffices to see each pulse, but not its shape."""
FUNCTION_SAMPLES = 10_000
"""Of a Python function at the least, for steps that follow the error."""

_FIRST_PIECES = 16
_MOST_PIECES = 400_000
_MOST_WORK = 3e7
"""Pieces times points times operations, which bounds the time that one signal takes."""
_ROUND_OFF = 1e-12
_SAMPLED_JUMP = 0.1
"""Where no switch can be seen, a change in an instant by this share of the range is a jump. So is
a smaller one that the points share."""


class Signal(NamedTuple):
    """A part of the data as a function of time, close to straight between its samples.

    Attributes:
        key: of the case.
        values: (times, points); one column for a part that is the same everywhere.
        breaks: the times of its jumps and kinks.
        corners: the times at which it passes a corner of a table.
        spread: its range. This and `content` are means over the points.
        content: the integral of its distance from its median.
        moving: the number of points at which it changes.
    """

    key: str
    times: Floats
    values: Floats
    breaks: Floats
    corners: Floats
    spread: float
    content: float
    moving: int


class _Source(ABC):
    """Something to sample. `cost` is the work of one time."""

    cost: float
    first_pieces = _FIRST_PIECES

    @abstractmethod
    def values(self, times: Floats) -> Floats:
        """(times, points)."""

    @abstractmethod
    def doubts(self, times: Floats, values: Floats) -> tuple[Floats, Bools]:
        """From the (2, pieces) ends of pieces and the values there: how far the source may stray
        from a straight line in each, and whether it may switch."""


def _finite(values: Floats) -> Floats:
    """What is not finite is refused where the run meets it."""
    return np.where(np.isfinite(values), values, 0.0)


def _count_moving(values: Floats) -> int:
    """Of the points of (times, points) values, those at which they change at all notably."""
    ranges = np.ptp(values, axis=0)
    return int((ranges > ROUGHLY * ranges.max()).sum())


def shared(sizes: Floats, moving: int) -> Floats:
    """The mean of (..., points) sizes, with the largest tenth of the `moving` points' left out.

    A front or a spot that passes a few points is sudden there, but not as a whole.
    """
    count = sizes.shape[-1]
    return np.sort(sizes)[..., : count - moving // 10].sum(axis=-1) / count


def _strays(root: Node, slope: Node | None, box: dict[Node, Enclosure]) -> tuple[Floats, Bools]:
    """`_Source.doubts` of a graph. Bounds on its slope let it be cut into fewer pieces."""
    low, high, switches = enclose(root, box)
    doubts = high - low
    if slope:
        least, steepest, _ = enclose(slope, box)
        bending = (steepest - least) * (box[T].high - box[T].low) / 4
        doubts = np.where(switches, doubts, np.fmin(doubts, bending))
    return doubts, np.broadcast_to(switches, doubts.shape)


class _Formula(_Source):
    """A graph that is the same everywhere."""

    def __init__(self, root: Node, slope: Node | None) -> None:
        self._root = root
        self._slope = slope
        self._program = Program(root, [T])
        self.cost = len(walk([root, slope or root]))

    def values(self, times: Floats) -> Floats:
        return _finite(self._program(times))[:, None]

    def doubts(self, times: Floats, values: Floats) -> tuple[Floats, Bools]:
        return _strays(self._root, self._slope, {T: Enclosure(*times)})


class _Field(_Source):
    """A graph in which time and place are mixed, at a few points. Their switches do not coincide,
    so they are no breaks."""

    def __init__(self, root: Node, slope: Node | None, points: Floats) -> None:
        self._root = root
        self._slope = slope
        self._x, self._y = points.T
        self._program = Program(root, [X, Y, T])
        self.cost = len(points) * len(walk([root, slope or root]))

    def values(self, times: Floats) -> Floats:
        return _finite(self._program(self._x, self._y, times[:, None]))

    def doubts(self, times: Floats, values: Floats) -> tuple[Floats, Bools]:
        box = {X: Enclosure(self._x, self._x), Y: Enclosure(self._y, self._y)}
        doubts, _ = _strays(self._root, self._slope, box | {T: Enclosure(*times[..., None])})
        doubts = np.where(np.isnan(doubts), 0.0, doubts).mean(axis=1)
        return doubts, np.zeros(len(doubts), dtype=bool)


class _Calls(_Field):
    """A graph with a Python function, which takes one time at once."""

    def __init__(self, root: Node, points: Floats, samples: int) -> None:
        super().__init__(root, None, points)
        self.first_pieces = samples // 2
        self.cost = _MOST_WORK / (4 * samples)

    def values(self, times: Floats) -> Floats:
        values = np.zeros((len(times), len(self._x)))
        for row, time in enumerate(times.tolist()):
            with suppress(Exception):  # The run will meet it, and keep what it has by then.
                values[row] = self._program(self._x, self._y, time)
        return _finite(values)

    def doubts(self, times: Floats, values: Floats) -> tuple[Floats, Bools]:
        doubts = np.abs(self.values(times.mean(axis=0)) - values.mean(axis=0)).mean(axis=1)
        return 2 * doubts, np.zeros(len(doubts), dtype=bool)


def _measures(times: Floats, values: Floats) -> tuple[float, float]:
    """The `spread` and the `content`."""
    evenly = times.searchsorted(np.linspace(times[0], times[-1], 101), "right") - 1
    distances = np.abs(values - np.median(values[evenly], axis=0)).mean(axis=1)
    return float(np.ptp(values, axis=0).mean()), float(np.trapezoid(distances, times))


@np.errstate(all="ignore")
def _sampled(source: _Source, end: float, resolution: float) -> tuple[Floats, Floats, Floats]:
    """The times, the values and the breaks."""
    times = np.linspace(0, end, source.first_pieces + 1)
    values = source.values(times)
    doubts, switches = np.zeros(len(times) - 1), np.zeros(len(times) - 1, dtype=bool)
    new = np.arange(len(doubts))
    most = min(_MOST_PIECES, max(_MOST_WORK / source.cost, 4 * len(times)))
    while len(new):
        ends = np.array([new, new + 1])
        doubts[new], switches[new] = source.doubts(times[ends], values[ends])
        widths = np.diff(times)
        spread, content = _measures(times, values)
        allowed = resolution * np.minimum(spread, content / widths)
        noise = _ROUND_OFF * np.abs(values).max()
        excess = doubts / (allowed + noise)
        excess = np.where(widths > INSTANT * end / 8, np.where(switches, np.inf, excess), 0.0)
        split = np.flatnonzero(excess > 1)
        if len(split) > (room := int(most - len(times)) // 2):  # The worst, and half of the room.
            split = np.sort(split[np.argsort(-excess[split], kind="stable")[:room]])
        middles = times[split] + widths[split] / 2
        times = np.insert(times, split + 1, middles)
        values = np.insert(values, split + 1, source.values(middles), axis=0)
        doubts = np.insert(doubts, split, 0.0)
        switches = np.insert(switches, split, False)
        new = ((split + np.arange(len(split)))[:, None] + np.arange(2)).ravel()
    changes = np.abs(np.diff(values, axis=0))
    jumps = changes.mean(axis=1) > _SAMPLED_JUMP * spread
    if values.shape[1] > 1:
        jumps |= shared(changes, _count_moving(values)) > resolution * spread + noise
    broken = (switches | jumps) & (widths <= INSTANT * end / 4)
    return times, values, times[1:][broken]


@np.errstate(all="ignore")
def _corners(root: Node, times: Floats) -> Floats:
    """When the arguments of tables pass their corners, by bisection between the samples."""
    found = [np.empty(0)]
    for node in walk([root]):
        if node.operation == "table" and node.depends == {"t"}:
            argument = Program(node.arguments[0], [T])
            passed = node.value.corners_below(argument(times))
            pieces = np.flatnonzero(np.diff(passed))
            low, high = times[pieces], times[pieces + 1]
            while (high - low > INSTANT * times[-1] / 8).any():
                middle = (low + high) / 2
                before = node.value.corners_below(argument(middle)) == passed[pieces]
                low, high = np.where(before, middle, low), np.where(before, high, middle)
            found.append(high)
    return np.concatenate(found)


def _is_uniform(node: Node) -> bool:
    return node.depends <= {"t"}


def _sources(
    expression: Expression, points: Floats, end: float, resolution: float
) -> Iterator[tuple[Node, _Source, float]]:
    """Each part that depends on time alone and, unless those tell all, the whole expression."""
    root = expression.root
    fine = resolution < ROUGHLY
    for node in walk([root], _is_uniform):
        if node.depends == {"t"}:
            yield node, _Formula(node, _slope(node, end) if fine else None), resolution
    if expression.separated() is not None:
        return
    if "call" in root.depends:
        yield root, _Calls(root, points, FUNCTION_SAMPLES if fine else 200), resolution
    else:
        yield root, _Field(root, _slope(root, end) if fine else None, points), resolution


def _slope(node: Node, end: float) -> Node:
    from nssim.case.calculus import derivative

    return unmarked(derivative(node, T, end))


def plain_signal(key: str, times: Floats, values: Floats) -> Signal:
    """From (times,) values that have no breaks."""
    values, nothing = values[:, None], np.empty(0)
    return Signal(key, times, values, nothing, nothing, *_measures(times, values), 1)


def signals(data: list[tuple[Expression, Floats]], end: float, resolution: float) -> list[Signal]:
    """The signals of expressions up to `end`. A part that several share has one.

    Args:
        data: each expression, with (n, 2) points of the place where it acts.
        resolution: the share of a signal's spread, and of its content, that may go unseen.
    """
    found: dict[object, Signal] = {}
    for expression, points in data:
        for node, source, fineness in _sources(expression, points, end, resolution):
            identity = node if _is_uniform(node) else (node, points.tobytes())
            if identity not in found:
                times, values, breaks = _sampled(source, end, fineness)
                found[identity] = Signal(
                    *(expression.key, times, values, breaks, _corners(node, times)),
                    *(*_measures(times, values), _count_moving(values)),
                )
    return list(found.values())
