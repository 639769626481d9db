"""Derivatives of expressions: the force of an exact solution, and the Jacobian of a law."""

from functools import reduce
from typing import Any

import symengine

from nssim.case.graph import (
    FUNCTIONS,
    NOUGHT,
    ONE,
    PREDICATES,
    Node,
    T,
    X,
    Y,
    apply,
    look_up,
    number,
    substitute,
    unmarked,
    walk,
)

_PIECEWISE_CONSTANT = (*PREDICATES, "sign", "floor", "ceil", "frozen")
_CENTRAL_WEIGHTS = (4 / 5, -1 / 5, 4 / 105, -1 / 280)
"""Weights of the central difference of order 8."""
_SPACINGS_IN_SCALE = 400
"""Balances that difference's truncation against its round-off, also when it is taken twice."""
_RECIPROCALS = {
    "sec": "cos",
    "csc": "sin",
    "cot": "tan",
    "sech": "cosh",
    "csch": "sinh",
    "coth": "tanh",
}


def derivative(root: Node, variable: Node, scale: float) -> Node:
    """The derivative of `root` with respect to `variable`, which is X, Y or T.

    It is exact unless `root` calls a Python function. Then it is a central difference, whose
    spacing is a small fraction of the variable's `scale`.
    """
    if variable.operation not in root.depends:
        return NOUGHT
    if "call" in root.depends:
        return _central_difference(root, variable, scale / _SPACINGS_IN_SCALE)
    return apply("derived", _Differentiator(variable).derivative(unmarked(root)))


def partial_derivative(root: Node, variable: Node) -> Node:
    """The exact derivative with respect to a variable that no Python function in `root` takes."""
    return (
        _Differentiator(variable).derivative(root) if variable.depends <= root.depends else NOUGHT
    )


def _central_difference(root: Node, variable: Node, spacing: float) -> Node:
    total = NOUGHT
    for distance, weight in enumerate(_CENTRAL_WEIGHTS, 1):
        ahead = substitute(root, variable, variable + number(distance * spacing))
        behind = substitute(root, variable, variable + number(-distance * spacing))
        total += number(weight / spacing) * (ahead - behind)
    return total


class _Differentiator:
    """Differentiates graphs by converting them to SymEngine, which also simplifies, and back."""

    def __init__(self, variable: Node) -> None:
        self._variable = variable
        self._symbols = {axis: symengine.Symbol(axis.operation) for axis in (X, Y, T)}
        self._symbol(variable)
        self._derivatives: dict[Node, Node] = {}

    def derivative(self, root: Node) -> Node:
        if root not in self._derivatives:
            self._derivatives[root] = self._differentiate(root)
        return self._derivatives[root]

    def _differentiate(self, root: Node) -> Node:
        parts = walk([root], lambda part: self._is_constant(part) or _needs_manual_rule(part))
        symbolic: dict[Node, Any] = {}
        for part in parts:
            if self._is_constant(part) or _needs_manual_rule(part) or part is self._variable:
                symbolic[part] = self._symbol(part)
            else:
                symbolic[part] = self._symbolic(
                    part, [symbolic[argument] for argument in part.arguments]
                )
        nodes = {symbol: part for part, symbol in self._symbols.items()}
        total = _to_node(symbolic[root].diff(self._symbols[self._variable]), nodes)
        for part in parts:
            if _needs_manual_rule(part) and not self._is_constant(part):
                total += _to_node(symbolic[root].diff(symbolic[part]), nodes) * self._manual_rule(
                    part
                )
        return total

    def _is_constant(self, part: Node) -> bool:
        return self._variable.operation not in part.depends or part.operation in _PIECEWISE_CONSTANT

    def _symbol(self, part: Node) -> Any:
        """A stand-in for a part that SymEngine is not to look into."""
        return self._symbols.setdefault(part, symengine.Symbol(f"c{len(self._symbols)}"))

    def _piecewise(self, condition: Node, a: Any, b: Any) -> Any:
        return symengine.Piecewise((a, symengine.Ne(self._symbol(condition), 0)), (b, True))

    def _symbolic(self, part: Node, arguments: list[Any]) -> Any:
        match part.operation, arguments:
            case "+", [a, b]:
                return a + b
            case "-", [a, b]:
                return a - b
            case "*", [a, b]:
                return a * b
            case "/", [a, b]:
                return a / b
            case "^", [a, b]:
                exponent = part.arguments[1]
                return a ** (b if exponent.depends else exponent.value)
            case "abs", [a]:
                return a * self._symbol(apply("sign", *part.arguments))
            case "min", [a, b]:
                return self._piecewise(apply("<", *part.arguments), a, b)
            case "max", [a, b]:
                return self._piecewise(apply("<", *part.arguments), b, a)
            case "where", [_, a, b]:
                return self._piecewise(apply("or", part.arguments[0], NOUGHT), a, b)
        return getattr(symengine, part.operation)(*arguments)

    def _manual_rule(self, part: Node) -> Node:
        """The derivative of a table, or of an angle given as atan2(a, b) or atan(a / b)."""
        first = part.arguments[0]
        if part.operation == "table":
            return look_up(part.value.derivative, first) * self.derivative(first)
        rise, run = part.arguments if part.operation == "atan2" else first.arguments
        numerator = run * self.derivative(rise) - rise * self.derivative(run)
        return numerator / (rise * rise + run * run)


def _needs_manual_rule(part: Node) -> bool:
    """True for tables and angles. SymEngine's rule loses all digits near a right angle."""
    if part.operation == "atan":
        return part.arguments[0].operation == "/" and bool(part.arguments[0].arguments[1].depends)
    return part.operation in ("table", "atan2")


def _to_node(expression: Any, known: dict[Any, Node]) -> Node:
    """The graph of a SymEngine expression. `known` caches the parts converted so far."""
    if expression not in known:
        known[expression] = _convert(expression, known)
    return known[expression]


def _convert(expression: Any, known: dict[Any, Node]) -> Node:
    kind = type(expression).__name__
    arguments = expression.args
    if not expression.free_symbols:
        try:
            return number(float(expression))
        except (RuntimeError, TypeError):
            return number(float("nan"))
    if kind == "Piecewise":
        chosen, test, otherwise = arguments[:3]
        (condition,) = test.free_symbols
        return apply("where", known[condition], _to_node(chosen, known), _to_node(otherwise, known))
    if kind == "Pow" and arguments[0] == symengine.E:
        return apply("exp", _to_node(arguments[1], known))
    parts = [_to_node(argument, known) for argument in arguments]
    if kind in ("Add", "Mul"):
        # Grouping by dependence keeps what is steady together, and the order fixes the round-off.
        parts.sort(key=lambda part: ("t" in part.depends, len(part.depends), part.rank))
        return reduce(lambda a, b: apply("+" if kind == "Add" else "*", a, b), parts)
    if kind in FUNCTIONS:
        return apply(kind, *parts)
    return apply("^", *parts) if kind == "Pow" else ONE / apply(_RECIPROCALS[kind], *parts)
