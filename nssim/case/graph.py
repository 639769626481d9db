"""Expressions as graphs of allowed operations, in which equal parts are one node."""

import zlib
from collections.abc import Callable, Iterable
from typing import Any
from weakref import WeakValueDictionary

import numpy as np


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    """The test, with 1.0 for true and 0.0 for false."""
    return lambda *arguments: np.float64(test(*arguments))


def _erf(value: Any) -> Any:
    from scipy.special import erf

    return erf(np.asarray(value, dtype=float))


_FROM_NUMPY = (
    *("sin", "cos", "tan", "sinh", "cosh", "tanh"),
    *("asin", "acos", "atan", "asinh", "acosh", "atanh"),
    *("exp", "log", "sqrt", "abs", "sign", "floor", "ceil"),
)

FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{name: (1, getattr(np, name)) for name in _FROM_NUMPY},
    "erf": (1, _erf),
    "atan2": (2, np.arctan2),
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "where": (3, lambda condition, a, b: np.where(np.not_equal(condition, 0), a, b)),
}
"""Name to the number of arguments and the implementation."""

TESTS: dict[str, Callable[..., Any]] = {
    "<": _truth(np.less),
    "<=": _truth(np.less_equal),
    "==": _truth(np.equal),
    "and": _truth(np.logical_and),
    "or": _truth(np.logical_or),
}

OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "derived": np.positive,
    **TESTS,
    **{name: function for name, (_, function) in FUNCTIONS.items()},
}
"""`derived` changes no value. It marks a formula that nssim has made by differentiating."""

_LARGEST_PRODUCT = 8
"""Whole powers up to this are written as products, which are faster."""


class Node:
    """An operation on other nodes. Build them with `number`, `apply` and `look_up`.

    Attributes:
        operation: "number", "x", "y", "t", a key of OPERATIONS, "call" or "table".
        value: the number, the Python function of a call, or the function of a table.
        depends: which of "x", "y", "t" and "call" occur in the node or below it.
        contains: the same for "table" and "derived".
        rank: an order among nodes that is the same in every process.
    """

    __slots__ = ("__weakref__", "arguments", "contains", "depends", "operation", "rank", "value")

    def __init__(self, operation: str, arguments: tuple["Node", ...], value: Any) -> None:
        self.operation = operation
        self.arguments = arguments
        self.value = value
        itself = frozenset([operation])
        self.depends: frozenset[str] = (itself & {"x", "y", "t", "call"}).union(
            *(argument.depends for argument in arguments)
        )
        self.contains: frozenset[str] = (itself & {"table", "derived"}).union(
            *(argument.contains for argument in arguments)
        )
        label = f"{operation} {value if operation in ('number', 'table') else ''}"
        ranks = (argument.rank for argument in arguments)
        self.rank: int = hash((zlib.crc32(label.encode()), *ranks))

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
    """The one node with these parts, as they stand."""
    key = (operation, arguments, id(value) if operation == "call" else value)
    return _known.setdefault(key, Node(operation, arguments, value))


def number(value: float) -> Node:
    return node("number", (), float(value) + 0.0)  # Adding 0.0 turns -0.0 into 0.0.


X, Y, T = node("x"), node("y"), node("t")
NOUGHT, ONE = number(0), number(1)


def apply(operation: str, *arguments: Node) -> Node:
    """The node of an operation, with constants folded and small whole powers as products."""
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
    if operation == "^" and not last.depends and abs(last.value) in range(1, _LARGEST_PRODUCT + 1):
        if last.value < 0:
            return ONE / apply("^", first, number(-last.value))
        half = apply("^", first, number(last.value // 2))
        return half * half * first if last.value % 2 else half * half
    if operation in "+*" and first.rank > last.rank:
        arguments = (last, first)
    return node(operation, arguments)


def look_up(table: Callable[[Any], Any], argument: Node) -> Node:
    """The node of a table's function at `argument`."""
    if argument.depends:
        return node("table", (argument,), table)
    return number(table(argument.value))


def walk(roots: Iterable[Node], stop: Callable[[Node], bool] = lambda _: False) -> list[Node]:
    """Every node once, after its arguments, but nothing below a node that meets `stop`."""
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
    """`root`, with `new` wherever it had `old`."""
    made = {old: new}
    for current in walk([root]):
        arguments = tuple(made[argument] for argument in current.arguments)
        made.setdefault(
            current, node(current.operation, arguments, current.value) if arguments else current
        )
    return made[root]


def unmarked(root: Node) -> Node:
    """`root` without its `derived` marks."""
    made: dict[Node, Node] = {}
    for current in walk([root], lambda part: "derived" not in part.contains):
        if "derived" not in current.contains:
            made[current] = current
            continue
        arguments = tuple(made[argument] for argument in current.arguments)
        if current.operation == "derived":
            made[current] = arguments[0]
        elif current.operation in OPERATIONS:
            made[current] = apply(current.operation, *arguments)
        else:
            made[current] = node(current.operation, arguments, current.value)
    return made[root]
