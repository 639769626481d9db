"""Interval arithmetic on expression graphs: bounds on all the values that they take in a box."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from nssim.case.graph import OPERATIONS, Node, walk


class Enclosure(NamedTuple):
    """Lower and upper bounds on a value, as arrays with an entry for each box.

    `switches` marks the boxes in which the value may have a jump or a kink.
    """

    low: Any
    high: Any
    switches: Any = False


Bounds = tuple[Any, Any]

_MONOTONE = {
    "asin": (-1.0, 1.0),
    "atanh": (-1.0, 1.0),
    "acosh": (1.0, np.inf),
    "log": (0.0, np.inf),
    "sqrt": (0.0, np.inf),
    **dict.fromkeys(("sinh", "tanh", "atan", "asinh", "exp", "erf", "derived"), (-np.inf, np.inf)),
}
"""Functions that never decrease, with their domains."""

_STEP_FUNCTIONS = ("sign", "floor", "ceil")


def _hull(*values: Any) -> Bounds:
    """The least and the greatest of the values. NaN, as from zero times infinity, is left out."""
    stacked = np.broadcast_arrays(*values)
    return np.fmin.reduce(stacked), np.fmax.reduce(stacked)


def _unbounded(where: Any, bounds: Bounds) -> Bounds:
    """The bounds, made infinite in the boxes that `where` marks."""
    return np.where(where, -np.inf, bounds[0]), np.where(where, np.inf, bounds[1])


def _magnitude(a: Enclosure) -> Bounds:
    return np.maximum(np.maximum(a.low, -a.high), 0.0), np.maximum(-a.low, a.high)


def _product(a: Enclosure, b: Enclosure) -> Bounds:
    if a is b:
        least, greatest = _magnitude(a)
        return least**2, greatest**2
    return _hull(a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high)


def _quotient(a: Enclosure, b: Enclosure) -> Bounds:
    bounds = _hull(a.low / b.low, a.low / b.high, a.high / b.low, a.high / b.high)
    return _unbounded((b.low < 0) & (b.high >= 0), bounds)


def _power(a: Enclosure, b: Enclosure) -> Bounds:
    nearest = np.clip(0.0, a.low, a.high)
    bases = a.low, a.high, nearest
    bounds = _hull(*(np.power(base, power) for base in bases for power in (b.low, b.high)))
    return _unbounded((nearest == 0) & (b.low < 0), bounds)


def _contains_phase(a: Enclosure, phase: float, period: float) -> Any:
    """Whether the interval holds the phase plus some multiple of the period."""
    return np.floor((a.high - phase) / period) >= np.ceil((a.low - phase) / period)


def _sinusoid(function: Callable[[Any], Any], crest: float) -> Callable[[Enclosure], Bounds]:
    """The rule that bounds sin or cos, which has a maximum at `crest`."""

    def bounds(a: Enclosure) -> Bounds:
        low, high = _hull(function(a.low), function(a.high))
        trough = crest + np.pi
        return (
            np.where(_contains_phase(a, trough, 2 * np.pi), -1.0, low),
            np.where(_contains_phase(a, crest, 2 * np.pi), 1.0, high),
        )

    return bounds


_SMOOTH_BOUNDS: dict[str, Callable[..., Bounds]] = {
    "+": lambda a, b: (a.low + b.low, a.high + b.high),
    "-": lambda a, b: (a.low - b.high, a.high - b.low),
    "*": _product,
    "/": _quotient,
    "^": _power,
    "sin": _sinusoid(np.sin, np.pi / 2),
    "cos": _sinusoid(np.cos, 0.0),
    "tan": lambda a: _unbounded(
        _contains_phase(a, np.pi / 2, np.pi), (np.tan(a.low), np.tan(a.high))
    ),
    "cosh": lambda a: tuple(map(np.cosh, _magnitude(a))),
    "acos": lambda a: (np.acos(np.minimum(a.high, 1.0)), np.acos(np.maximum(a.low, -1.0))),
}


def _truth(a: Enclosure) -> Bounds:
    """Whether a condition surely holds, and whether it may."""
    return (a.low > 0) | (a.high < 0), (a.low != 0) | (a.high != 0)


def _less(a: Enclosure, b: Enclosure) -> Bounds:
    return a.high < b.low, a.low < b.high


def _at_most(a: Enclosure, b: Enclosure) -> Bounds:
    return a.high <= b.low, a.low <= b.high


_PREDICATE_BOUNDS: dict[str, Callable[[Enclosure, Enclosure], Any]] = {
    "<": _less,
    "<=": _at_most,
    "==": lambda a, b: map(np.logical_and, _at_most(a, b), _at_most(b, a)),
    "and": lambda a, b: map(np.logical_and, _truth(a), _truth(b)),
    "or": lambda a, b: map(np.logical_or, _truth(a), _truth(b)),
}


def _where(test: Bounds, a: Enclosure, b: Enclosure) -> Enclosure:
    """Bounds on a value that is `a` where the test holds, and else `b`."""
    surely, maybe = test
    return Enclosure(
        np.fmin(np.where(maybe, a.low, np.nan), np.where(surely, np.nan, b.low)),
        np.fmax(np.where(maybe, a.high, np.nan), np.where(surely, np.nan, b.high)),
        np.where(surely, a.switches, maybe | b.switches),
    )


def _atan2(rise: Enclosure, run: Enclosure) -> Enclosure:
    low, high = _hull(*(np.arctan2(y, x) for y in rise[:2] for x in run[:2]))
    cut = (rise.low < 0) & (rise.high >= 0) & (run.low <= 0)
    switches = cut | rise.switches | run.switches
    return Enclosure(np.where(cut, -np.pi, low), np.where(cut, np.pi, high), switches)


def _enclose_node(node: Node, arguments: list[Enclosure]) -> Enclosure:
    operation = node.operation
    first, last = arguments[0], arguments[-1]
    inherited = first.switches | last.switches
    if operation in _SMOOTH_BOUNDS:
        return Enclosure(*_SMOOTH_BOUNDS[operation](*arguments), inherited)
    if operation in _MONOTONE:
        low, high = (
            OPERATIONS[operation](np.clip(end, *_MONOTONE[operation])) for end in first[:2]
        )
        return Enclosure(low, high, inherited)
    if operation in _STEP_FUNCTIONS:
        low, high = map(OPERATIONS[operation], first[:2])
        return Enclosure(low, high, low < high)
    if operation in _PREDICATE_BOUNDS:
        surely, maybe = _PREDICATE_BOUNDS[operation](first, last)
        return Enclosure(1.0 * surely, 1.0 * maybe, surely != maybe)
    if operation == "where":
        return _where(_truth(first), arguments[1], last)
    if operation in ("min", "max"):
        low, high = map(OPERATIONS[operation], first[:2], last[:2])
        test = _less(first, last) if operation == "min" else _less(last, first)
        return Enclosure(low, high, _where(test, first, last).switches)
    if operation == "abs":
        return Enclosure(*_magnitude(first), ((first.low <= 0) & (first.high > 0)) | inherited)
    if operation == "atan2":
        return _atan2(first, last)
    low, high = node.value.bounds(first.low, first.high)
    return Enclosure(low, high, inherited)


@np.errstate(all="ignore")
def enclose_all(nodes: list[Node], box: Mapping[Node, Enclosure]) -> dict[Node, Enclosure]:
    """Apply `enclose` to each of the nodes, which must come after their arguments."""
    known = dict(box)
    for node in nodes:
        if node.operation == "number":
            known[node] = Enclosure(np.float64(node.value), np.float64(node.value))
        elif node not in known:
            known[node] = _enclose_node(node, [known[argument] for argument in node.arguments])
    return known


def enclose(root: Node, box: Mapping[Node, Enclosure]) -> Enclosure:
    """Bounds on a graph without Python functions, given the bounds on its inputs in `box`.

    They may be too wide, but close in on the true ones as the box shrinks. They are NaN where the
    expression has no value.
    """
    return enclose_all(walk([root], box.__contains__), box)[root]
