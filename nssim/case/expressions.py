"""Evaluating expression graphs on arrays, without repeating what does not change."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from nssim.case.graph import NOUGHT, ONE, OPERATIONS, Node, T, X, Y, apply, walk
from nssim.support.arrays import Floats
from nssim.support.errors import InputError
from nssim.support.functions import Function, Term
from nssim.support.threads import in_parallel

_BLOCK = 16_384
"""Points evaluated at once, so that intermediate values stay in the cache."""
_MOST_TERMS = 12
_JUMPING = ("where", "sign", "floor", "ceil", "<", "<=", "==", "and", "or", "atan2", "tan", "/")


class _Program:
    """The steps that lead from the values of `inputs` to that of `root`."""

    def __init__(self, root: Node, inputs: Sequence[Node]) -> None:
        slots = {node: slot for slot, node in enumerate(inputs)}
        nodes = [node for node in walk([root], slots.__contains__) if node not in slots]
        numbers = [node for node in nodes if node.operation == "number"]
        others = [node for node in nodes if node.operation != "number"]
        slots |= {node: slot for slot, node in enumerate(numbers + others, len(inputs))}
        self._numbers, self._result = [node.value for node in numbers], slots[root]
        self._steps = [
            (
                node.value or OPERATIONS[node.operation],
                [slots[argument] for argument in node.arguments],
            )
            for node in others
        ]
        self._splittable = "call" not in root.depends

    def __call__(self, *inputs: Any) -> Any:
        values = [*inputs, *self._numbers]
        with np.errstate(all="ignore"):
            for function, arguments in self._steps:
                values.append(function(*[values[slot] for slot in arguments]))
        return values[self._result]

    def on_points(self, inputs: Sequence[Any], count: int) -> Floats:
        """`inputs` are numbers and flat arrays of `count` values."""
        out = np.empty(count)

        def fill(start: int, stop: int) -> None:
            for first in range(start, stop, _BLOCK):
                part = slice(first, min(first + _BLOCK, stop))
                out[part] = self(*(value[part] if np.ndim(value) else value for value in inputs))

        if count > _BLOCK and self._splittable:
            in_parallel(fill, count, float(count * len(self._steps)))
        else:
            out[:] = self(*inputs)
        return out


class Expression(Function):
    """A graph as a function. Values that are not finite raise an error that starts with `key`."""

    def __init__(self, root: Node, key: str) -> None:
        self.root, self.key = root, key
        self.steady, self.zero = "t" not in root.depends, root is NOUGHT

    @cached_property
    def _program(self) -> _Program:
        return _Program(self.root, [X, Y, T])

    def _checked(self, values: Floats, x: Floats, y: Floats, t: float) -> Floats:
        if not np.isfinite(values).all():
            at = np.argmin(np.isfinite(values).ravel())
            time = "" if self.steady else f", t = {t:g}"
            raise InputError(
                f"{self.key}: is not finite at x = {np.ravel(x)[at]:g}, y = {np.ravel(y)[at]:g}{time}. "
                "Change it, or guard it with where(condition, a, b)."
            )
        return values.reshape(np.shape(x))

    def __call__(self, x: Floats, y: Floats, t: float = 0.0) -> Floats:
        return self._checked(self.unchecked(x, y, t), x, y, t)

    def unchecked(self, x: Floats, y: Floats, t: float = 0.0) -> Floats:
        return self._program.on_points([np.ravel(x), np.ravel(y), t], np.size(x)).reshape(
            np.shape(x)
        )

    def refuse_poles(self, x: Floats, y: Floats, t: float) -> None:
        """Raise if it divides by something that passes through zero between the (n, 2) ends of a segment."""
        for node in walk([self.root], lambda node: node.operation == "where"):
            divisor = node.arguments[1] if node.operation == "/" else ONE
            if divisor.depends and not any(part.operation in _JUMPING for part in walk([divisor])):
                start, end = np.sign(Expression(divisor, self.key).unchecked(x, y, t)).T
                self._checked(
                    np.where(start * end < 0, np.inf, 0.0), x.mean(axis=1), y.mean(axis=1), t
                )

    def at(self, x: Floats, y: Floats) -> Callable[[float], Floats]:
        fixed = [
            node for node in walk([self.root], _is_steady) if _is_steady(node) and node.depends
        ]
        flat = [np.ravel(x), np.ravel(y)]
        values = [_Program(node, [X, Y]).on_points(flat, np.size(x)) for node in fixed]
        program = _Program(self.root, [T, *fixed])
        return lambda t: self._checked(program.on_points([t, *values], np.size(x)), x, y, t)

    def separated(self) -> list[Term] | None:
        parts: dict[Node, dict[Node, Node]] = {}
        for node in walk([self.root], lambda node: _is_steady(node) or node.depends == {"t"}):
            terms = _separate(node, [parts.get(argument, {}) for argument in node.arguments])
            if not terms or len(terms) > _MOST_TERMS:
                return None
            parts[node] = terms
        return [
            (self._factor(time), Expression(shape, self.key))
            for time, shape in parts[self.root].items()
        ]

    def _factor(self, node: Node) -> Callable[[float], float]:
        program = _in_time(node)

        def factor(t: float) -> float:
            if not math.isfinite(value := program(t)):
                raise InputError(
                    f"{self.key}: is not finite at t = {t:g}. Change it, or end the run earlier."
                )
            return float(value)

        return factor if node.depends else lambda _: 1.0


@lru_cache(256)
def _in_time(node: Node) -> Callable[[float], Any]:
    """Many terms share a factor, which is then evaluated once a step."""
    return lru_cache(1)(_Program(node, [T]))


def _is_steady(node: Node) -> bool:
    return "t" not in node.depends


def _separate(node: Node, arguments: list[dict[Node, Node]]) -> dict[Node, Node]:
    """A node as {factor in time: factor in space}, given the same for its arguments; empty if it cannot be."""
    if _is_steady(node):
        return {ONE: node}
    if node.depends == {"t"}:
        return {node: ONE}
    operation, terms = node.operation, {}
    if operation in ("+", "-"):
        terms = dict(arguments[0])
        for time, shape in arguments[1].items():
            terms[time] = apply(operation, terms.get(time, NOUGHT), shape)
    elif operation == "*" or (operation == "/" and len(arguments[1]) == 1):
        for time, shape in arguments[0].items():
            for other_time, other_shape in arguments[1].items():
                both = apply(operation, time, other_time)
                terms[both] = terms.get(both, NOUGHT) + apply(operation, shape, other_shape)
    return terms
