"""From the text of an expression to its graph. Only listed operations pass, so a case file cannot run code."""

import ast
import math
import re
import unicodedata
import warnings
from collections.abc import Callable
from functools import reduce

from nssim.case.graph import FUNCTIONS, NOUGHT, ONE, Node, apply, number
from nssim.support import limits
from nssim.support.errors import InputError, suggest

_SPELLINGS = {
    **{
        f"arc{name[1:]}": name
        for name in ("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh")
    },
    **{"ln": "log", "minimum": "min", "maximum": "max", "fabs": "abs"},
}
_DERIVED: dict[str, tuple[int, Callable[..., Node]]] = {
    "log10": (1, lambda a: apply("log", a) / number(math.log(10))),
    "log2": (1, lambda a: apply("log", a) / number(math.log(2))),
    "heaviside": (1, lambda a: (apply("sign", a) + ONE) / number(2)),
    "hypot": (2, lambda a, b: apply("sqrt", a * a + b * b)),
    "pow": (2, lambda a, b: apply("^", a, b)),
    "mod": (2, lambda a, b: a - b * apply("floor", a / b)),
}
FUNCTION_NAMES = frozenset({*FUNCTIONS, *_SPELLINGS, *_DERIVED})
_ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_COMPARISONS: dict[type, Callable[[Node, Node], Node]] = {
    ast.Lt: lambda a, b: apply("<", a, b),
    ast.LtE: lambda a, b: apply("<=", a, b),
    ast.Gt: lambda a, b: apply("<", b, a),
    ast.GtE: lambda a, b: apply("<=", b, a),
    ast.Eq: lambda a, b: apply("==", a, b),
    ast.NotEq: lambda a, b: ONE - apply("==", a, b),
}
_TYPOGRAPHY = str.maketrans(
    {
        "\u2212": "-",
        "\u2013": "-",
        "\u00d7": "*",
        "\u00b7": "*",
        "\u00b2": "^2",
        "\u00b3": "^3",
        "\u03c0": "pi",
    }
)
_TOKEN = re.compile(r"(?P<number>(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(?P<name>[^\W\d]\w*)")
_COMMA = "has a decimal comma. Write numbers with a point, as in 0.01."


class ExpressionError(InputError):
    """Its message continues a sentence that starts with the expression."""


def _prepare(text: str) -> str:
    """Python source. Names get a prefix, so that one such as `lambda` is no keyword; numbers become floats."""

    def rewrite(match: re.Match[str]) -> str:
        if match["name"]:
            return f" {match[0]} " if match[0] in ("and", "or", "not") else f" _{match[0]}"
        value = float(match[0].replace("_", ""))
        return " 1e999" if math.isinf(value) else f" {value!r}"

    plain = " ".join(unicodedata.normalize("NFKC", text.translate(_TYPOGRAPHY)).split())
    return _TOKEN.sub(rewrite, plain.replace("^", "**")).strip()


def parse(text: str, lookup: Callable[[str], Node]) -> Node:
    """`lookup` gives the meaning of a name."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise ExpressionError(
            f"is longer than {limits.EXPRESSION_LENGTH} characters. Split it into parameters."
        )
    try:
        if "#" in text:
            raise SyntaxError
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(_prepare(text), mode="eval").body
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    except (SyntaxError, ValueError) as error:
        if "nested" in str(error):
            raise _too_deep() from None
        raise ExpressionError(
            "is not a valid expression. Check its brackets, write products with * (2*x, not 2x), and leave out units."
        ) from None
    try:
        return _convert(tree, lookup, 0)
    except RecursionError:
        raise _too_deep() from None


def _too_deep() -> ExpressionError:
    return ExpressionError(
        f"nests more than {limits.EXPRESSION_DEPTH} operations or 200 brackets. Split it into parameters."
    )


def _convert(tree: ast.expr, lookup: Callable[[str], Node], depth: int) -> Node:
    if depth > limits.EXPRESSION_DEPTH:
        raise _too_deep()
    depth += 1
    match tree:
        case ast.Constant(value=float(value)):
            return number(value)
        case ast.Name(id=name):
            return lookup(name[1:])
        case ast.UnaryOp(op=ast.UAdd()):
            return _convert(tree.operand, lookup, depth)
        case ast.UnaryOp(op=ast.USub()):
            return number(-1) * _convert(tree.operand, lookup, depth)
        case ast.UnaryOp(op=ast.Not()):
            return apply("==", _convert(tree.operand, lookup, depth), NOUGHT)
        case ast.BinOp(op=operator) if type(operator) in _ARITHMETIC or isinstance(
            operator, ast.Mod
        ):
            left, right = _convert(tree.left, lookup, depth), _convert(tree.right, lookup, depth)
            if isinstance(operator, ast.Mod):
                return _DERIVED["mod"][1](left, right)
            return apply(_ARITHMETIC[type(operator)], left, right)
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
            raise ExpressionError("joins conditions with & or |. Write 'and' or 'or'.")
        case ast.BoolOp(op=operator, values=values):
            word = "and" if isinstance(operator, ast.And) else "or"
            return reduce(
                lambda a, b: apply(word, a, b), [_convert(value, lookup, depth) for value in values]
            )
        case ast.Compare(ops=operators) if all(
            type(operator) in _COMPARISONS for operator in operators
        ):
            sides = [_convert(side, lookup, depth) for side in (tree.left, *tree.comparators)]
            tests = [
                _COMPARISONS[type(test)](*sides[i : i + 2]) for i, test in enumerate(operators)
            ]
            return reduce(lambda a, b: apply("and", a, b), tests)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            return _call(name[1:], [_convert(argument, lookup, depth) for argument in arguments])
        case ast.Tuple():
            raise ExpressionError(_COMMA)
    raise ExpressionError(
        "uses something that expressions do not allow. They may have numbers, names, + - * / ^ %, "
        "comparisons, and, or, not, and functions such as sin(x) and where(condition, a, b)."
    )


def _call(name: str, arguments: list[Node]) -> Node:
    name = _SPELLINGS.get(name, name)
    if name not in FUNCTION_NAMES:
        raise ExpressionError(
            f"calls the unknown function '{name}'. {suggest(name, [*FUNCTIONS, *_DERIVED])}"
        )
    count = (_DERIVED.get(name) or FUNCTIONS[name])[0]
    if len(arguments) != count:
        hint = " Write numbers with a decimal point, not a comma." if len(arguments) > count else ""
        raise ExpressionError(
            f"gives {name} {len(arguments)} arguments, but it takes {count}.{hint}"
        )
    return _DERIVED[name][1](*arguments) if name in _DERIVED else apply(name, *arguments)
