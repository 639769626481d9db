"""Evaluates expression graphs as sequences of NumPy calls."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from nssim.case.graph import OPERATIONS, PREDICATES, Node, node, walk
from nssim.support.arrays import Floats
from nssim.support.system.threads import in_parallel

_BLOCK = 16_384
"""Points evaluated at once, so that intermediate values stay in the cache."""

Operations = Mapping[str, Callable[..., Any]]
Adapter = Callable[[Callable[..., Any]], Callable[..., Any]]


class Program:
    """The NumPy calls that compute `root` from the values of `inputs`.

    `adapt` makes a table or a Python function take the kind of numbers that `operations` give.
    """

    def __init__(
        self,
        root: Node,
        inputs: Sequence[Node],
        operations: Operations = OPERATIONS,
        adapt: Adapter = lambda function: function,
    ) -> None:
        given = set(inputs)
        needed = [part for part in walk([root], given.__contains__) if part not in given]
        numbers = [part for part in needed if part.operation == "number"]
        others = [part for part in needed if part.operation != "number"]
        self._slots = {part: slot for slot, part in enumerate([*inputs, *numbers, *others])}
        self._root = root
        self._numbers = [part.value for part in numbers]
        self._steps = [
            (
                _implementation(part, operations, adapt),
                [self._slots[argument] for argument in part.arguments],
            )
            for part in others
        ]

    def _run(self, inputs: Sequence[Any], **errors: Any) -> list[Any]:
        values = [*inputs, *self._numbers]
        with np.errstate(all="ignore", **errors):
            for function, arguments in self._steps:
                values.append(function(*[values[slot] for slot in arguments]))
        return values

    def __call__(self, *inputs: Any, **errors: str) -> Any:
        """Evaluate. `errors` go to `np.errstate`: with `over="raise"`, an overflow is an error."""
        return self._run(inputs, **errors)[self._slots[self._root]]

    def trace(self, *inputs: Any) -> dict[Node, Any]:
        """The value of every node."""
        values = self._run(inputs)
        return {part: values[slot] for part, slot in self._slots.items()}

    def on_points(self, inputs: Sequence[Any], count: int) -> Floats:
        """Evaluate in blocks, to (count,) values. `inputs` are numbers and (count,) arrays."""
        out = np.empty(count)

        def fill(start: int, stop: int) -> None:
            for first in range(start, stop, _BLOCK):
                part = slice(first, min(first + _BLOCK, stop))
                out[part] = self(*(value[part] if np.ndim(value) else value for value in inputs))

        if count > _BLOCK and "call" not in self._root.depends:
            in_parallel(fill, count, float(count * len(self._steps)))
        else:
            out[:] = self(*inputs)
        return out


def _implementation(part: Node, operations: Operations, adapt: Adapter) -> Callable[..., Any]:
    function = adapt(part.value) if part.value else operations[part.operation]
    tested = part.arguments[:1] if part.operation == "where" else part.arguments
    if part.operation not in (*PREDICATES, "where") or not any(
        "table" in p.contains for p in tested
    ):
        return function

    def propagating_nan(*arguments: Any) -> Any:
        """Outside its rows a table is NaN, which a test must not turn into true or false."""
        result = function(*arguments)
        for argument in arguments[: len(tested)]:
            result = np.where(np.isnan(argument), np.nan, result)
        return result

    return propagating_nan


class PointEvaluator:
    """Evaluates graphs at fixed points, and caches the parts that depend only on the points.

    Args:
        places: the (points,) values of x, of y and of any variable that never changes.
    """

    def __init__(self, places: dict[Node, Floats]) -> None:
        self._fixed = dict(places)
        self._places = list(places)
        self._fixed_names = frozenset({"call"}).union(*(place.depends for place in places))
        self._count = len(places[self._places[0]])
        self._programs: dict[tuple[Node, ...], tuple[Program, list[Node], list[Node]]] = {}

    def _is_input(self, part: Node) -> bool:
        return part.depends <= self._fixed_names or not part.arguments

    def _compile(self, roots: tuple[Node, ...]) -> tuple[Program, list[Node], list[Node]]:
        """The program of `roots`, its cached inputs, and the inputs that each call supplies."""
        inputs = [part for part in walk(roots, self._is_input) if self._is_input(part)]
        fixed = [part for part in inputs if part.depends and part.depends <= self._fixed_names]
        given = [part for part in inputs if not part.depends <= self._fixed_names]
        places = [self._fixed[place] for place in self._places]
        for part in fixed:
            if part not in self._fixed:
                self._fixed[part] = Program(part, self._places).on_points(places, self._count)
        operations = {**OPERATIONS, "all": lambda *values: values}
        return Program(node("all", roots), fixed + given, operations), fixed, given

    def __call__(self, roots: Sequence[Node], known: Mapping[Node, Floats | float]) -> Floats:
        """The (roots, points) values, given those of t and the other variables in `known`."""
        roots = tuple(roots)
        if roots not in self._programs:
            self._programs[roots] = self._compile(roots)
        program, fixed, given = self._programs[roots]
        inputs: list[Any] = [self._fixed[part] for part in fixed] + [known[part] for part in given]
        out = np.empty((len(roots), self._count))
        for first in range(0, self._count, _BLOCK):
            part = slice(first, first + _BLOCK)
            values = program(*(value[part] if np.ndim(value) else value for value in inputs))
            for row, value in zip(out, values, strict=True):
                row[part] = value
        return out
