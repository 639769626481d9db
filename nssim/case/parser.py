"""Parses the text of an expression into its graph.

Only listed operations pass, so a case file cannot run code.
"""

import ast
import math
import re
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial, reduce

from nssim.case.graph import FUNCTIONS, NOUGHT, ONE, Node, apply, number
from nssim.case.typography import ExpressionError, format_1_text, plain_text
from nssim.support import limits
from nssim.support.errors import suggest

_ALIASES = {
    **{
        f"arc{name[1:]}": name
        for name in ("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh")
    },
    **{"ln": "log", "minimum": "min", "maximum": "max", "fabs": "abs"},
}
_COMPOSED: dict[str, tuple[int, Callable[..., Node]]] = {
    "log10": (1, lambda a: apply("log", a) / number(math.log(10))),
    "log2": (1, lambda a: apply("log", a) / number(math.log(2))),
    "heaviside": (1, lambda a: (apply("sign", a) + ONE) / number(2)),
    "hypot": (2, lambda a, b: apply("sqrt", a * a + b * b)),
    "pow": (2, lambda a, b: apply("^", a, b)),
    "mod": (2, lambda a, b: a - b * apply("floor", a / b)),
}
FUNCTION_NAMES = frozenset({*FUNCTIONS, *_ALIASES, *_COMPOSED})
_ARITHMETIC: dict[type, Callable[[Node, Node], Node]] = {
    ast.Add: partial(apply, "+"),
    ast.Sub: partial(apply, "-"),
    ast.Mult: partial(apply, "*"),
    ast.Div: partial(apply, "/"),
    ast.Pow: partial(apply, "^"),
    ast.Mod: _COMPOSED["mod"][1],
}
_COMPARISONS: dict[type, Callable[[Node, Node], Node]] = {
    ast.Lt: lambda a, b: apply("<", a, b),
    ast.LtE: lambda a, b: apply("<=", a, b),
    ast.Gt: lambda a, b: apply("<", b, a),
    ast.GtE: lambda a, b: apply("<=", b, a),
    ast.Eq: lambda a, b: apply("==", a, b),
    ast.NotEq: lambda a, b: ONE - apply("==", a, b),
}
_TOKEN = re.compile(r"(?P<number>(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(?P<name>[^\W\d]\w*)")

Lookup = Callable[[str], Node]
"""Gives the meaning of a name."""
Tables = Mapping[str, Callable[[Node], Node]]
"""For each table by name, a function from the node of an argument to that of the value."""


def with_format_1_meaning(text: str) -> str:
    """An expression from a run of format 1, written so that it keeps the meaning that it had.

    Those runs read 10⁴ as 104. Text whose meaning has not changed is returned as it is.
    """
    earlier = format_1_text(text)
    with suppress(ExpressionError):
        if plain_text(text) == earlier:
            return text
    return earlier


def parse(text: str, lookup: Lookup, tables: Tables | None = None) -> Node:
    """The graph of an expression. Raises ExpressionError."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise ExpressionError(
            f"is longer than {limits.EXPRESSION_LENGTH} characters. Split it into parameters."
        )
    tree = _syntax_tree(plain_text(text))
    try:
        return _convert(tree, lookup, tables or {}, 0)
    except RecursionError:
        raise _too_deep() from None


def _syntax_tree(text: str) -> ast.expr:
    try:
        if "#" in text:
            raise SyntaxError
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(_python_source(text), mode="eval").body
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    except (SyntaxError, ValueError) as error:
        if "nested" in str(error):
            raise _too_deep() from None
        raise ExpressionError(
            "is not a valid expression. Check its brackets, write products with * (2*x, not 2x), "
            "and leave out units."
        ) from None


def _python_source(text: str) -> str:
    """Rewrite as Python. Names get a prefix, so that `lambda` is no keyword; numbers are floats."""

    def rewrite(match: re.Match[str]) -> str:
        if match["name"]:
            return f" {match[0]} " if match[0] in ("and", "or", "not") else f" _{match[0]}"
        value = float(match[0].replace("_", ""))
        return " 1e999" if math.isinf(value) else f" {value!r}"

    one_line = " ".join(text.split())
    return _TOKEN.sub(rewrite, one_line.replace("^", "**")).strip()


def _too_deep() -> ExpressionError:
    return ExpressionError(
        f"nests more than {limits.EXPRESSION_DEPTH} operations or 200 brackets. "
        "Split it into parameters."
    )


def _convert(tree: ast.expr, lookup: Lookup, tables: Tables, depth: int) -> Node:
    """The graph of a syntax tree. Raises ExpressionError for any syntax that is not listed."""
    if depth > limits.EXPRESSION_DEPTH:
        raise _too_deep()
    convert = partial(_convert, lookup=lookup, tables=tables, depth=depth + 1)
    match tree:
        case ast.Constant(value=float(value)):
            return number(value)
        case ast.Name(id=name):
            return lookup(name[1:])
        case ast.UnaryOp(op=ast.UAdd()):
            return convert(tree.operand)
        case ast.UnaryOp(op=ast.USub()):
            return number(-1) * convert(tree.operand)
        case ast.UnaryOp(op=ast.Not()):
            return apply("==", convert(tree.operand), NOUGHT)
        case ast.BinOp(op=operator) if type(operator) in _ARITHMETIC:
            return _ARITHMETIC[type(operator)](convert(tree.left), convert(tree.right))
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
            raise ExpressionError("joins conditions with & or |. Write 'and' or 'or'.")
        case ast.BoolOp(op=operator, values=values):
            word = "and" if isinstance(operator, ast.And) else "or"
            return reduce(partial(apply, word), [convert(value) for value in values])
        case ast.Compare(ops=operators) if all(type(each) in _COMPARISONS for each in operators):
            sides = [convert(side) for side in (tree.left, *tree.comparators)]
            tests = [
                _COMPARISONS[type(test)](*sides[i : i + 2]) for i, test in enumerate(operators)
            ]
            return reduce(partial(apply, "and"), tests)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            return _call(name[1:], [convert(argument) for argument in arguments], tables)
        case ast.Tuple():
            raise ExpressionError("has a decimal comma. Write numbers with a point, as in 0.01.")
    raise ExpressionError(
        "uses something that expressions do not allow. They may have numbers, names, + - * / ^ %, "
        "comparisons, and, or, not, and functions such as sin(x) and where(condition, a, b)."
    )


def _call(name: str, arguments: list[Node], tables: Tables) -> Node:
    name = _ALIASES.get(name, name)
    build: Callable[..., Node]
    if name in tables:
        count, build = 1, tables[name]
    elif name in _COMPOSED:
        count, build = _COMPOSED[name]
    elif name in FUNCTIONS:
        count, build = FUNCTIONS[name][0], partial(apply, name)
    else:
        choices = [*tables, *FUNCTIONS, *_COMPOSED]
        raise ExpressionError(f"calls the unknown function '{name}'. {suggest(name, choices)}")
    if len(arguments) != count:
        hint = " Write numbers with a decimal point, not a comma." if len(arguments) > count else ""
        raise ExpressionError(
            f"gives {name} {len(arguments)} arguments, but it takes {count}.{hint}"
        )
    return build(*arguments)
