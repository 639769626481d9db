"""Expressions as graphs of allowed operations, in which equal parts are one node."""

import zlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any
from weakref import WeakValueDictionary

import numpy as np


def _as_float(test: Callable[..., Any]) -> Callable[..., Any]:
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

PREDICATES: dict[str, Callable[..., Any]] = {
    "<": _as_float(np.less),
    "<=": _as_float(np.less_equal),
    "==": _as_float(np.equal),
    "and": _as_float(np.logical_and),
    "or": _as_float(np.logical_or),
}
"""Comparisons and logical operations, whose values are 1.0 or 0.0."""

OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "derived": np.positive,
    "frozen": np.positive,
    **PREDICATES,
    **{name: function for name, (_, function) in FUNCTIONS.items()},
}
"""The implementation of each operation. Two are marks that change no value: `derived` marks a
formula that nssim has made by differentiating, and `frozen` one whose derivative counts as zero."""

_UFUNCS = {"maximum": "max", "minimum": "min", "absolute": "abs", "power": "^"} | {
    "add": "+",
    "subtract": "-",
    "multiply": "*",
    "divide": "/",
}
"""NumPy's name for an operation, to the name here, where the two differ."""

_LARGEST_PRODUCT = 8
"""Whole powers up to this are written as products, which are faster."""


def _elementwise(operation: str, arguments: Sequence[Any]) -> Any:
    """Apply an operation to nodes, numbers, or arrays of them."""
    if not any(isinstance(part, np.ndarray) for part in arguments):
        return apply(operation, *map(as_node, arguments))
    each = np.frompyfunc(lambda *parts: apply(operation, *map(as_node, parts)), len(arguments), 1)
    return each(*(np.array(part, dtype=object) for part in arguments))


def _operators(operation: str) -> tuple[Callable[[Any, Any], Any], Callable[[Any, Any], Any]]:
    """The method of a binary operator, and its reflected method."""
    return (
        lambda first, second: _elementwise(operation, (first, second)),
        lambda second, first: _elementwise(operation, (first, second)),
    )


class Node:
    """A node of an expression graph: a number, a variable, or an operation on other nodes.

    Build nodes with `number`, `variable`, `apply` and `look_up`, or with arithmetic, `<`, `>`,
    NumPy's functions and `np.where`.

    Attributes:
        operation: "number", "x", "y", "t", a key of OPERATIONS, "call", "table" or a variable.
        value: the number, the Python function of a call, or the function of a table.
        depends: which of "x", "y", "t", "call" and the variables occur in the node or below it.
        contains: which of "table" and "derived" occur in the node or below it.
        rank: an order among nodes that is the same in every process.
    """

    __slots__ = ("__weakref__", "arguments", "contains", "depends", "operation", "rank", "value")

    def __init__(self, operation: str, arguments: tuple["Node", ...], value: Any) -> None:
        self.operation = operation
        self.arguments = arguments
        self.value = value
        itself = frozenset([operation])
        varies = operation in ("x", "y", "t", "call") or operation.startswith("$")
        self.depends: frozenset[str] = (itself if varies else frozenset()).union(
            *(argument.depends for argument in arguments)
        )
        self.contains: frozenset[str] = (itself & {"table", "derived"}).union(
            *(argument.contains for argument in arguments)
        )
        label = f"{operation} {value if operation in ('number', 'table') else ''}"
        ranks = (argument.rank for argument in arguments)
        self.rank: int = hash((zlib.crc32(label.encode()), *ranks))

    __add__, __radd__ = _operators("+")
    __sub__, __rsub__ = _operators("-")
    __mul__, __rmul__ = _operators("*")
    __truediv__, __rtruediv__ = _operators("/")
    __pow__, __rpow__ = _operators("^")
    __lt__, __gt__ = _operators("<")

    def __neg__(self) -> "Node":
        return number(-1) * self

    def __abs__(self) -> "Node":
        return apply("abs", self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *arguments: Any) -> Any:
        operation = _UFUNCS.get(ufunc.__name__, ufunc.__name__.replace("arc", "a"))
        return _elementwise(operation, arguments) if operation in OPERATIONS else NotImplemented

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        if function is np.where:
            return _elementwise("where", arguments)
        return function(
            *(np.array(part) if part is self else part for part in arguments), **keywords
        )


_interned: WeakValueDictionary[tuple, Node] = WeakValueDictionary()


def node(operation: str, arguments: tuple[Node, ...] = (), value: Any = None) -> Node:
    """The unique node with these parts. Unlike `apply`, this simplifies nothing."""
    key = (operation, arguments, id(value) if operation == "call" else value)
    return _interned.setdefault(key, Node(operation, arguments, value))


def number(value: float) -> Node:
    return node("number", (), float(value) + 0.0)  # Adding 0.0 turns -0.0 into 0.0.


def as_node(value: Node | float) -> Node:
    return value if isinstance(value, Node) else number(value)


def variable(name: str) -> Node:
    """A quantity other than x, y and t, whose values are supplied when a graph is evaluated."""
    return node(f"${name}")


X, Y, T = node("x"), node("y"), node("t")
NOUGHT, ONE = number(0), number(1)
SHEAR_RATE = variable("shear_rate")
_SCALAR_SUFFIX = ".0.0"


def scalar_value(name: str) -> Node:
    """The variable that stands for the value of a transported scalar."""
    return variable(name + _SCALAR_SUFFIX)


def scalars_in(root: Node) -> list[str]:
    """The names of the scalars whose values `root` depends on."""
    found = (name for name in root.depends if name.endswith(_SCALAR_SUFFIX))
    return sorted(name[1:].removesuffix(_SCALAR_SUFFIX) for name in found)


def has_variables(root: Node) -> bool:
    return any(name.startswith("$") for name in root.depends)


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
    """`root`, with `new` wherever it had the coordinate or variable `old`."""
    replaced = {old: new}
    for current in walk([root], lambda part: old.operation not in part.depends):
        if old.operation not in current.depends:
            replaced[current] = current
        elif current is not old:
            replaced[current] = _with_arguments(
                current, [replaced[argument] for argument in current.arguments]
            )
    return replaced[root]


def _with_arguments(old: Node, arguments: list[Node]) -> Node:
    if old.operation in OPERATIONS:
        return apply(old.operation, *arguments)
    if old.operation == "table":
        return look_up(old.value, *arguments)
    return node(old.operation, tuple(arguments), old.value)


def unmarked(root: Node) -> Node:
    """`root` without its `derived` marks."""
    replaced: dict[Node, Node] = {}
    for current in walk([root], lambda part: "derived" not in part.contains):
        if "derived" not in current.contains:
            replaced[current] = current
            continue
        arguments = [replaced[argument] for argument in current.arguments]
        is_mark = current.operation == "derived"
        replaced[current] = arguments[0] if is_mark else _with_arguments(current, arguments)
    return replaced[root]
