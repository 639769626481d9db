"""Derivatives of expressions, from which an exact solution gets its force."""

from functools import reduce
from typing import Any

import symengine

from nssim.case.graph import FUNCTIONS, NOUGHT, ONE, Node, T, X, Y, apply, number, substitute, walk

_PIECEWISE_CONSTANT = ("<", "<=", "==", "and", "or", "sign", "floor", "ceil")
_CENTRAL = (4 / 5, -1 / 5, 4 / 105, -1 / 280)
"""Weights of the central difference of order 8."""


def derivative(root: Node, variable: Node, scale: float) -> Node:
    """Exact, but for a Python function: that gets differences at a spacing of 1/400 of the variable's `scale`."""
    if variable.operation not in root.depends:
        return NOUGHT
    if "call" in root.depends:
        total, step = NOUGHT, scale / 400
        for i, weight in enumerate(_CENTRAL, 1):
            ahead, behind = (
                substitute(root, variable, variable + number(s * i * step)) for s in (1, -1)
            )
            total += number(weight / step) * (ahead - behind)
        return total
    symbols = {own: symengine.Symbol(own.operation) for own in (X, Y, T)}
    made: dict[Node, Any] = dict(symbols)

    def constant(own: Node) -> Any:
        """A stand-in for a part whose derivative is zero."""
        return symbols.setdefault(own, symengine.Symbol(f"c{len(symbols)}"))

    def choice(condition: Node, a: Any, b: Any) -> Any:
        return symengine.Piecewise((a, symengine.Ne(constant(condition), 0)), (b, True))

    def is_constant(own: Node) -> bool:
        return variable.operation not in own.depends or own.operation in _PIECEWISE_CONSTANT

    for own in walk([root], is_constant):
        if is_constant(own):
            made[own] = constant(own)
            continue
        arguments = [made[argument] for argument in own.arguments]
        match own.operation, *arguments:
            case "+", a, b:
                made[own] = a + b
            case "-", a, b:
                made[own] = a - b
            case "*", a, b:
                made[own] = a * b
            case "/", a, b:
                made[own] = a / b
            case "^", a, b:
                made[own] = a ** (b if own.arguments[1].depends else own.arguments[1].value)
            case "abs", a:
                made[own] = a * constant(apply("sign", *own.arguments))
            case "min", a, b:
                made[own] = choice(apply("<", *own.arguments), a, b)
            case "max", a, b:
                made[own] = choice(apply("<", *own.arguments), b, a)
            case "where", _, a, b:
                made[own] = choice(apply("or", own.arguments[0], NOUGHT), a, b)
            case name, _, *_:
                made[own] = getattr(symengine, name)(*arguments)
    return _back(
        made[root].diff(symbols[variable]), {symbol: own for own, symbol in symbols.items()}
    )


def _back(expression: Any, known: dict[Any, Node]) -> Node:
    if expression not in known:
        known[expression] = _rebuild(expression, known)
    return known[expression]


def _rebuild(expression: Any, known: dict[Any, Node]) -> Node:
    kind, arguments = type(expression).__name__, expression.args
    if not expression.free_symbols:
        try:
            return number(float(expression))
        except (RuntimeError, TypeError):
            return number(float("nan"))
    if kind == "Piecewise":
        (condition,) = arguments[1].free_symbols
        return apply(
            "where", known[condition], _back(arguments[0], known), _back(arguments[2], known)
        )
    if kind == "Pow" and arguments[0] == symengine.E:
        return apply("exp", _back(arguments[1], known))
    parts = [_back(argument, known) for argument in arguments]
    if kind in ("Add", "Mul"):
        # Grouping by dependence keeps what is steady together, and the order fixes the round-off.
        parts.sort(key=lambda part: ("t" in part.depends, len(part.depends), part.rank))
        return reduce(lambda a, b: apply("+" if kind == "Add" else "*", a, b), parts)
    if kind in FUNCTIONS:
        return apply(kind, *parts)
    reciprocal = {
        "sec": "cos",
        "csc": "sin",
        "cot": "tan",
        "sech": "cosh",
        "csch": "sinh",
        "coth": "tanh",
    }
    return apply("^", *parts) if kind == "Pow" else ONE / apply(reciprocal[kind], *parts)
