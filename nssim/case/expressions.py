"""Evaluating expression graphs on arrays, without repeating what does not change."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from nssim.case.features import FeatureGraph
from nssim.case.graph import NOUGHT, ONE, PREDICATES, Node, T, X, Y, apply, unmarked, walk
from nssim.case.graph import node as new_node
from nssim.case.indeterminate import limits
from nssim.case.programs import Program
from nssim.support.arrays import Floats
from nssim.support.errors import InputError
from nssim.support.functions import Function, SeparableTerm

_MOST_TERMS = 12
"""Beyond this, a sum of separated terms costs more than evaluating the whole."""
_DISCONTINUOUS = (*PREDICATES, "where", "sign", "floor", "ceil", "atan2", "tan", "/")
"""Operations whose value can change sign without passing through zero."""
_REMEDY = "Change it, or guard it with where(condition, a, b)."


class Expression(Function):
    """An expression graph as a function of (x, y, t) on arrays.

    Values that are not finite raise an InputError that starts with `key`.

    Attributes:
        root: the graph that is evaluated.
        marked_root: that graph with its `derived` marks, from which to build further expressions.
        key: the case's dotted key that gave the expression.
    """

    def __init__(self, root: Node, key: str) -> None:
        self._is_derived = "derived" in root.contains
        self.marked_root = root
        self.root = unmarked(root)
        self.key = key
        self.steady = "t" not in root.depends
        self.zero = self.root is NOUGHT

    @cached_property
    def _program(self) -> Program:
        return Program(self.root, [X, Y, T])

    @cached_property
    def feature_graph(self) -> FeatureGraph:
        return FeatureGraph(self.root)

    def __call__(self, x: Floats, y: Floats, t: float = 0.0) -> Floats:
        return self._checked(self.unchecked(x, y, t), x, y, t)

    def unchecked(self, x: Floats, y: Floats, t: float = 0.0) -> Floats:
        """The values, finite or not."""
        values = self._program.on_points([np.ravel(x), np.ravel(y), t], np.size(x))
        return values.reshape(np.shape(x))

    def _checked(self, values: Floats, x: Floats, y: Floats, t: float) -> Floats:
        if not np.isfinite(values).all():
            values = self._fill_with_limits(values.ravel(), np.ravel(x), np.ravel(y), t)
        return values.reshape(np.shape(x))

    def _fill_with_limits(self, values: Floats, x: Floats, y: Floats, t: float) -> Floats:
        """Replace those of the (n,) values that are not finite by limits, or raise an error."""
        bad = ~np.isfinite(values)
        if self._is_derived:
            length = max(np.abs(x).max(), np.abs(y).max()) or 1.0
            values[bad] = limits(self.root, x[bad], y[bad], t, length)
            bad = ~np.isfinite(values)
        if not bad.any():
            return values
        first = bad.argmax()
        self.check_table_range(x[first], y[first], t)
        raise self._not_finite(x[first], y[first], t)

    def _not_finite(self, x: float, y: float, t: float) -> InputError:
        time = "" if self.steady else f", t = {t:g}"
        return InputError(f"{self.key}: is not finite at x = {x:g}, y = {y:g}{time}. {_REMEDY}")

    def check_table_range(self, x: float, y: float, t: float) -> None:
        """Raise if the value at a point is NaN because an argument lies outside a table."""
        if "table" not in self.root.contains:
            return
        traced = self._program.trace(np.array([x]), np.array([y]), t)
        values = {node: np.ravel(value)[0] for node, value in traced.items()}
        cause = self.root
        while missing := [
            part for part in _deciding_arguments(cause, values) if np.isnan(values[part])
        ]:
            cause = missing[0]
        if cause.operation == "table" and np.isfinite(argument := values[cause.arguments[0]]):
            raise InputError(f"{self.key}: {cause.value.out_of_range_message(argument)}")

    def refuse_poles(self, x: Floats, y: Floats, t: float) -> None:
        """Raise if a divisor passes through zero between the (n, 2) ends of a segment."""
        for node in walk([self.root], lambda node: node.operation == "where"):
            divisor = node.arguments[1] if node.operation == "/" else ONE
            if divisor.depends and not any(
                part.operation in _DISCONTINUOUS for part in walk([divisor])
            ):
                start, end = np.sign(Expression(divisor, self.key).unchecked(x, y, t)).T
                for segment in np.flatnonzero(start * end < 0)[:1]:
                    raise self._not_finite(x[segment].mean(), y[segment].mean(), t)

    def at(self, x: Floats, y: Floats) -> Callable[[float], Floats]:
        """The values at fixed points, as a function of time. Steady parts are evaluated once."""
        steady = [node for node in walk([self.root], _is_steady) if _is_steady(node)]
        fixed = [node for node in steady if node.depends]
        flat = [np.ravel(x), np.ravel(y)]
        values = [Program(node, [X, Y]).on_points(flat, np.size(x)) for node in fixed]
        program = Program(self.root, [T, *fixed])
        return lambda t: self._checked(program.on_points([t, *values], np.size(x)), x, y, t)

    def separated(self) -> list[SeparableTerm] | None:
        parts: dict[Node, dict[Node, Node]] = {}
        for node in walk([self.root], lambda node: _is_steady(node) or node.depends == {"t"}):
            terms = _separate(node, [parts.get(argument, {}) for argument in node.arguments])
            if not terms or len(terms) > _MOST_TERMS:
                return None
            parts[node] = terms
        return [
            (self._time_factor(time), self._subexpression(shape))
            for time, shape in parts[self.root].items()
        ]

    def _subexpression(self, node: Node) -> "Expression":
        return Expression(apply("derived", node) if self._is_derived else node, self.key)

    def _time_factor(self, node: Node) -> Callable[[float], float]:
        """A factor that depends on t alone, as a function that raises where it is not finite."""
        program = _time_program(node)

        def factor(t: float) -> float:
            value = program(t)
            if self._is_derived and not math.isfinite(value):
                value = limits(node, np.zeros(1), np.zeros(1), t, 1.0)[0]
            if not math.isfinite(value):
                self._subexpression(node).check_table_range(0.0, 0.0, t)
                raise InputError(
                    f"{self.key}: is not finite at t = {t:g}. Change it, or end the run earlier."
                )
            return float(value)

        return factor if node.depends else lambda _: 1.0


def graph_of(function: Function) -> Node:
    """The graph of any function. One that is not an `Expression` becomes a call."""
    if isinstance(function, Expression):
        return function.marked_root
    return NOUGHT if function.zero else new_node("call", (X, Y, T), function)


def _deciding_arguments(node: Node, values: dict[Node, Any]) -> tuple[Node, ...]:
    """The arguments that decide a node's value, given the values of all nodes at one point."""
    if node.operation != "where":
        return node.arguments
    condition, chosen, otherwise = node.arguments
    return condition, chosen if values[condition] else otherwise


@lru_cache(256)
def _time_program(node: Node) -> Callable[[float], Any]:
    """The cached program of a factor in time, so that terms which share it evaluate it once."""
    return lru_cache(1)(Program(node, [T]))


def _is_steady(node: Node) -> bool:
    return "t" not in node.depends


def _separate(node: Node, arguments: list[dict[Node, Node]]) -> dict[Node, Node]:
    """Write a node as a sum of products, {factor in time: factor in space}.

    `arguments` has each of its arguments in that form. The result is empty if there is no such sum.
    """
    if _is_steady(node):
        return {ONE: node}
    if node.depends == {"t"}:
        return {node: ONE}
    operation = node.operation
    terms: dict[Node, Node] = {}
    if operation in ("+", "-"):
        terms = dict(arguments[0])
        for time, shape in arguments[1].items():
            terms[time] = apply(operation, terms.get(time, NOUGHT), shape)
    elif operation == "*" or (operation == "/" and len(arguments[1]) == 1):
        for time, shape in arguments[0].items():
            for other_time, other_shape in arguments[1].items():
                both = apply(operation, time, other_time)
                terms[both] = terms.get(both, NOUGHT) + apply(operation, shape, other_shape)
    elif operation == "and" and len(arguments[0]) == len(arguments[1]) == 1:
        (time, shape), (other_time, other_shape) = (next(iter(part.items())) for part in arguments)
        terms[apply("and", time, other_time)] = apply("and", shape, other_shape)
    elif operation == "where" and len(arguments[0]) == 1:
        terms = _separate_choice(*next(iter(arguments[0].items())), *arguments[1:])
    return terms


def _separate_choice(
    when: Node, place: Node, chosen: dict[Node, Node], otherwise: dict[Node, Node]
) -> dict[Node, Node]:
    """The terms of `where(when and place, chosen, otherwise)`. Empty if `place` is constant."""
    if not place.depends:
        return {}
    outside = [(time, apply("where", place, NOUGHT, shape)) for time, shape in otherwise.items()]
    inside = list(chosen.items())
    if when.depends:
        inside = [(apply("where", when, time, NOUGHT), shape) for time, shape in inside]
        inside += [(apply("where", when, NOUGHT, time), shape) for time, shape in otherwise.items()]
    inside = [(time, apply("where", place, shape, NOUGHT)) for time, shape in inside]
    terms: dict[Node, Node] = {}
    for time, shape in inside + outside:
        if shape.arguments[1:] != (NOUGHT, NOUGHT):
            terms[time] = terms.get(time, NOUGHT) + shape
    return terms
