"""Finds an expression's features in space: its jumps, kinks and narrow peaks.

Interval bounds on a whole expression are too wide to show a narrow peak. But only a few operations
can make one, and each only where its argument spans a wide range. So each such operation is bounded
and tested separately, over boxes in x and y.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nssim.case.enclosures import Enclosure, enclose_all
from nssim.case.graph import Node, T, X, Y, walk
from nssim.support.arrays import Floats, Ints

_STEPS = ("<", "<=", "sign", "floor", "ceil")
_KINKS = ("abs", "min", "max", "atan2")
_SMOOTH_SPANS = {"sin": 6.0, "cos": 6.0, "sinh": 4.0, "cosh": 4.0, "exp": 4.0}
"""The range of its argument over which eight Gauss points integrate each to about 1e-6."""
_FRONTS = ("tanh", "erf", "atan", "asinh")
_POLES = {"/": 0.0, "log": 0.0, "sqrt": 0.0, "acosh": 1.0, "asin": 1.0, "acos": 1.0, "atanh": 1.0}
"""The magnitude of the last argument at which each is singular."""
_FEATURE_OPERATIONS = (*_STEPS, *_KINKS, *_SMOOTH_SPANS, *_FRONTS, *_POLES, "^", "tan", "table")

_DECAYING = ("exp", "^", "/", "tanh", "erf")
_NEGLIGIBLE = 1e-9
"""A decaying operation counts as constant where it varies by less than this share of its peak."""

_FLAG_BITS = 62
_MOST_BOUNDS = 4_000_000
"""The most boxes times operations to bound at once."""

NodeBounds = dict[Node, Enclosure]


class FeatureFlags(NamedTuple):
    """The features in each box, as bit masks with a bit for each operation that causes one.

    Attributes:
        switches: the value may jump or have a kink.
        steep: it may vary too fast for a Gauss rule.
        spread: a bound on the range of the value; not a mask.
    """

    switches: Ints
    steep: Ints
    spread: Floats


def _varies_in_space(node: Node) -> bool:
    return not node.depends.isdisjoint("xy")


def _may_make_feature(node: Node) -> bool:
    deciding = node.arguments[1] if node.operation == "/" else node
    return node.operation in _FEATURE_OPERATIONS and _varies_in_space(deciding)


def _width(a: Enclosure) -> Any:
    return a.high - a.low


def _largest(a: Enclosure) -> Any:
    return np.maximum(-a.low, a.high)


def _distance(a: Enclosure, point: float = 0.0) -> Any:
    return np.maximum(np.maximum(a.low - point, point - a.high), 0.0)


def _may_switch(node: Node, known: NodeBounds) -> Any:
    """The boxes in which the operation itself may jump or have a kink."""
    first, last = known[node.arguments[0]], known[node.arguments[-1]]
    if node.operation in _STEPS:
        return known[node].low < known[node].high
    if node.operation == "abs":
        return (first.low <= 0) & (first.high > 0)
    if node.operation == "atan2":
        return (first.low <= 0) & (first.high >= 0) & (last.low <= 0)
    return (first.low <= last.high) & (last.low <= first.high)


def _uses_arguments(node: Node, known: NodeBounds) -> list[Any]:
    """For each argument, the boxes in which the operation may use it."""
    if node.operation == "where":
        test = known[node.arguments[0]]
        return [True, _largest(test) != 0, _distance(test) == 0]
    if node.operation in ("min", "max"):
        first, last = (known[argument] for argument in node.arguments)
        lower = [first.low <= last.high, last.low <= first.high]
        return lower if node.operation == "min" else lower[::-1]
    return [True] * len(node.arguments)


class FeatureGraph:
    """The nodes of an expression, and those among them that could make a feature at any time.

    An expression that calls a Python function cannot be bounded, so it shows no features.

    Attributes:
        nodes: all nodes, each after its arguments.
        feature_nodes: the operations that could make a feature.
        needed_nodes: those operations and all nodes below them, each after its arguments.
    """

    def __init__(self, root: Node) -> None:
        self.root = root
        self.nodes = [] if "call" in root.depends else walk([root])
        self.feature_nodes = [node for node in self.nodes if _may_make_feature(node)]
        self.needed_nodes = walk(self.feature_nodes)

    @cached_property
    def has_steady_scales(self) -> bool:
        """Whether the expression stays as smooth as at the start: time only shifts its waves."""
        shifted: set[Node] = set()
        for node in self.needed_nodes:
            inner = [argument for argument in node.arguments if argument.depends]
            linear = node.operation in ("+", "-") or (
                node.operation in ("*", "/")
                and len(inner) == 1
                and (node.operation == "*" or inner[0] is node.arguments[0])
            )
            is_mixed = "t" in node.depends and _varies_in_space(node)
            if not is_mixed or (linear and shifted.issuperset(inner)):
                shifted.add(node)
        return all(
            node in shifted or (node.operation in ("sin", "cos") and node.arguments[0] in shifted)
            for node in self.feature_nodes
        )


class FeatureDetector:
    """Finds the boxes in which an expression has features, at one time.

    Boxes are given by their least and greatest corners, as two (2, boxes) arrays.

    Args:
        low, high: boxes that cover the place where the expression acts.
    """

    def __init__(self, graph: FeatureGraph, time: float, low: Floats, high: Floats) -> None:
        self._graph = graph
        self._time = Enclosure(np.float64(time), np.float64(time))
        self._cover = low, high

    def _bounds(
        self, nodes: list[Node], low: Floats, high: Floats, fixed: NodeBounds
    ) -> NodeBounds:
        box = {X: Enclosure(low[0], high[0]), Y: Enclosure(low[1], high[1]), T: self._time}
        return enclose_all(nodes, fixed | box)

    def _bounds_on_hull(self, nodes: list[Node], low: Floats, high: Floats) -> NodeBounds:
        return self._bounds(nodes, low.min(axis=1), high.max(axis=1), {})

    def _bands(self, low: Floats) -> list[Ints]:
        """Split the boxes along x into groups small enough for their bounds to fit in memory."""
        count = 1 + low.shape[1] * len(self._graph.nodes) // _MOST_BOUNDS
        if count == 1:
            return [np.arange(low.shape[1])]
        return np.array_split(np.argsort(low[0], kind="stable"), min(count, low.shape[1]))

    @cached_property
    def _peaks(self) -> dict[Node, float]:
        """The range of each table, and the size of each operation that may decay.

        Bounds may be far too wide, so that size is at most 1, or the size of a numerator.
        """
        known = self._bounds_on_hull(self._graph.needed_nodes, *self._cover)
        peaks = {}
        for node in self._graph.feature_nodes:
            if node.operation == "table":
                peaks[node] = np.max(_width(known[node]))
            elif node.operation in _DECAYING:
                most = np.max(_largest(known[node.arguments[0]])) if node.operation == "/" else 1.0
                peak = np.fmin(np.max(_largest(known[node])), most)
                peaks[node] = peak if np.isfinite(peak) else 0.0
        return peaks

    def _log_decay(self, node: Node, known: NodeBounds) -> Any:
        """log(peak / value). Far below its peak, an operation needs less resolution."""
        return np.maximum(np.log(self._peaks[node] / _largest(known[node])), 0.0)

    def _steepness(self, node: Node, known: NodeBounds) -> Any:
        """The size of each box, relative to the largest on which the operation is smooth."""
        operation = node.operation
        argument = known[node.arguments[-1]]
        if operation == "exp":
            return _width(argument) / (_SMOOTH_SPANS["exp"] + self._log_decay(node, known))
        if operation in _SMOOTH_SPANS:
            return _width(argument) / _SMOOTH_SPANS[operation]
        if operation in _FRONTS:
            return _width(argument) / (2 * np.hypot(1.0, _distance(argument)))
        if operation in _POLES:
            pole = _POLES[operation]
            distance = np.minimum(_distance(argument, pole), _distance(argument, -pole))
            return _width(argument) / (2 * distance)
        if operation == "tan":
            return _width(argument) * np.hypot(1.0, _largest(known[node])) / 2
        if operation == "table":
            bending = Enclosure(*node.value.derivative.derivative.bounds(*argument[:2]))
            return _width(argument) * np.sqrt(_largest(bending) / self._peaks[node]) / 2
        base = known[node.arguments[0]]
        growth = np.log(_largest(known[node]) / _distance(known[node]))
        near_zero = _width(base) / (2 * _distance(base))
        return np.fmax(near_zero, growth / (_SMOOTH_SPANS["exp"] + self._log_decay(node, known)))

    def _varies(self, node: Node, known: NodeBounds) -> Any:
        least = _NEGLIGIBLE * self._peaks.get(node, 0.0) if node.operation in _DECAYING else 0.0
        return np.logical_not(_width(known[node]) <= least)

    def _is_rough(self, node: Node, known: NodeBounds, limit: float) -> Any:
        if node.operation in (*_STEPS, *_KINKS):
            return _may_switch(node, known)
        return self._steepness(node, known) > limit

    @np.errstate(all="ignore")
    def finds_none(self) -> bool:
        """A quick test that the expression is smooth in each box of the cover."""
        low, high = self._cover
        for band in self._bands(low):
            known = self._bounds(self._graph.needed_nodes, low[:, band], high[:, band], {})
            for node in self._graph.feature_nodes:
                rough = self._is_rough(node, known, 1.0)
                if np.any(rough) and np.any(rough & self._varies(node, known)):
                    return False
        return True

    def _flags(self, low: Floats, high: Floats, limit: float, fixed: NodeBounds) -> FeatureFlags:
        """Flag the features in some boxes. `fixed` has the nodes that are constant in all."""
        graph = self._graph
        nodes = walk([graph.root], fixed.__contains__) if fixed else graph.nodes
        known = self._bounds(nodes, low, high, fixed)
        used: dict[Node, Any] = {graph.root: True}
        for node in reversed(nodes):
            if _varies_in_space(node) and node not in fixed:
                used[node] = used[node] & self._varies(node, known)
                for argument, is_used in zip(
                    node.arguments, _uses_arguments(node, known), strict=True
                ):
                    used[argument] = used.get(argument, False) | (used[node] & is_used)
        switches, steep = np.zeros((2, low.shape[1]), dtype=np.int64)
        for number, node in enumerate(graph.feature_nodes):
            if node in used and node not in fixed:
                flags = switches if node.operation in (*_STEPS, *_KINKS) else steep
                flags[used[node] & self._is_rough(node, known, limit)] |= 1 << number % _FLAG_BITS
        return FeatureFlags(
            switches, steep, np.broadcast_to(_width(known[graph.root]), steep.shape)
        )

    @np.errstate(all="ignore")
    def __call__(self, low: Floats, high: Floats, limit: float = 1.0) -> FeatureFlags:
        """Flag the features in each box. A `limit` below 1 flags gentler variation as steep too.

        In a long sum of spots, only those that reach a band of boxes are examined there.
        """
        bands = self._bands(low)
        if len(bands) == 1:
            return self._flags(low, high, limit, {})
        parts = []
        for band in bands:
            boxes = low[:, band], high[:, band]
            whole = self._bounds_on_hull(self._graph.nodes, *boxes)
            fixed = {node: bounds for node, bounds in whole.items() if bounds.low == bounds.high}
            parts.append(self._flags(*boxes, limit, fixed))
        places = np.argsort(np.concatenate(bands))
        return FeatureFlags(
            *(np.concatenate(arrays)[places] for arrays in zip(*parts, strict=True))
        )
