"""Expressions as graphs of allowed operations, in which equal parts are one node."""

import zlib
from collections.abc import Callable, Iterable
from typing import Any
from weakref import WeakValueDictionary

import numpy as np


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: test(*arguments) * 1.0


def _erf(value: Any) -> Any:
    from scipy.special import erf

    return erf(value)


FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{
        name: (1, getattr(np, name))
        for name in "sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh".split()  # noqa: SIM905
    },
    **{
        name: (1, getattr(np, name))
        for name in ("exp", "log", "sqrt", "abs", "sign", "floor", "ceil")
    },
    "erf": (1, _erf),
    "atan2": (2, np.arctan2),
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "where": (3, lambda condition, a, b: np.where(np.not_equal(condition, 0), a, b)),
}
"""Name to the number of arguments and the implementation."""

OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "<": _truth(np.less),
    "<=": _truth(np.less_equal),
    "==": _truth(np.equal),
    "and": _truth(np.logical_and),
    "or": _truth(np.logical_or),
    **{name: function for name, (_, function) in FUNCTIONS.items()},
}


class Node:
    """`operation` is "number", "x", "y", "t", a key of OPERATIONS, or "call" with a Python function as `value`.

    Build nodes with `number` and `apply`.
    """

    __slots__ = ("__weakref__", "arguments", "depends", "operation", "rank", "value")

    def __init__(self, operation: str, arguments: tuple["Node", ...], value: Any) -> None:
        self.operation, self.arguments, self.value = operation, arguments, value
        own = {operation} if operation in ("x", "y", "t", "call") else set()
        self.depends: frozenset[str] = frozenset(
            own.union(*(argument.depends for argument in arguments))
        )
        label = zlib.crc32(f"{operation} {value if operation == 'number' else ''}".encode())
        self.rank: int = hash((label, *(argument.rank for argument in arguments)))
        """An order among nodes that is the same in every process."""

    def __add__(self, other: "Node") -> "Node":
        return apply("+", self, other)

    def __sub__(self, other: "Node") -> "Node":
        return apply("-", self, other)

    def __mul__(self, other: "Node") -> "Node":
        return apply("*", self, other)

    def __truediv__(self, other: "Node") -> "Node":
        return apply("/", self, other)


_known: WeakValueDictionary[tuple, Node] = WeakValueDictionary()


def node(operation: str, arguments: tuple[Node, ...] = (), value: Any = None) -> Node:
    key = (operation, arguments, id(value) if operation == "call" else value)
    return _known.setdefault(key, Node(operation, arguments, value))


def number(value: float) -> Node:
    return node("number", (), float(value) + 0.0)


X, Y, T = node("x"), node("y"), node("t")
NOUGHT, ONE = number(0), number(1)


def apply(operation: str, *arguments: Node) -> Node:
    """The node of an operation, with constants folded and small whole powers written as products."""
    if not any(argument.depends for argument in arguments):
        with np.errstate(all="ignore"):
            return number(OPERATIONS[operation](*(argument.value for argument in arguments)))
    first, last = arguments[0], arguments[-1]
    if (operation in "+-" and last is NOUGHT) or (operation in "*/^" and last is ONE):
        return first
    if (operation == "+" and first is NOUGHT) or (operation == "*" and first is ONE):
        return last
    if operation == "*" and NOUGHT in arguments:
        return NOUGHT
    if operation == "^" and not last.depends and abs(last.value) in range(1, 9):
        if last.value < 0:
            return ONE / apply("^", first, number(-last.value))
        half = apply("^", first, number(last.value // 2))
        return half * half * first if last.value % 2 else half * half
    if operation in "+*" and first.rank > last.rank:
        arguments = (last, first)
    return node(operation, arguments)


def walk(roots: Iterable[Node], stop: Callable[[Node], bool] = lambda _: False) -> list[Node]:
    """Every node once, after its arguments. The arguments of a node that meets `stop` are left out."""
    done: dict[Node, None] = {}
    pending = [(root, False) for root in roots]
    while pending:
        current, expanded = pending.pop()
        if expanded or stop(current):
            done[current] = None
        elif current not in done:
            pending += [(current, True), *((argument, False) for argument in current.arguments)]
    return list(done)


def substitute(root: Node, old: Node, new: Node) -> Node:
    made = {old: new}
    for current in walk([root]):
        arguments = tuple(made[argument] for argument in current.arguments)
        made.setdefault(
            current, node(current.operation, arguments, current.value) if arguments else current
        )
    return made[root]
