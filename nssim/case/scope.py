"""The meaning of a case's values: its parameters, and numbers and functions checked key by key."""

import inspect
import math
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np

from nssim.case.expressions import Expression
from nssim.case.graph import Node, T, X, Y, node, number
from nssim.case.parsing import FUNCTION_NAMES, ExpressionError, parse
from nssim.case.schema import Case
from nssim.support.arrays import Floats
from nssim.support.errors import InputError, suggest

_FIXED = {"x": X, "y": Y, "t": T, "pi": number(math.pi)}


class Scope:
    """Set `h` once the mesh exists. Parameters are evaluated on first use, and may use it."""

    def __init__(self, case: Case) -> None:
        self.h: float | None = None
        self._fluid = case.fluid
        self._parameters = {
            unicodedata.normalize("NFKC", k): v for k, v in (case.parameters or {}).items()
        }
        self._known, self._pending = dict(_FIXED), set[str]()
        for name in self._parameters:
            if name in (*_FIXED, "h", "and", "or", "not", *FUNCTION_NAMES):
                raise InputError(
                    f"parameters.{name}: '{name}' already has a meaning. Choose another name."
                )
            if not name.isidentifier():
                raise InputError(
                    f"parameters.{name}: a name is a letter followed by letters, digits and _."
                )

    def check_parameters(self) -> None:
        """Evaluate those that nothing else has used."""
        for name in self._parameters:
            value = self._lookup(name)
            if not value.depends:
                self.number(value.value, f"parameters.{name}")
        if "nu" in self._parameters and self._lookup("nu") is not number(self.viscosity):
            raise InputError(
                'parameters.nu: differs from the viscosity. Rename it, or set viscosity = "nu".'
            )

    @property
    def viscosity(self) -> float:
        if self._fluid.viscosity is not None:
            return self.positive(self._fluid.viscosity, "fluid.viscosity")
        return self.number(
            1 / self.positive(self._fluid.reynolds, "fluid.reynolds"), "fluid.reynolds"
        )

    def _lookup(self, name: str) -> Node:
        if name in self._known:
            return self._known[name]
        if name in self._pending:
            raise ExpressionError(f"makes '{name}' depend on itself. Give it a value of its own.")
        self._pending.add(name)
        if name in self._parameters:
            value = self.graph(self._parameters[name], f"parameters.{name}")
        elif name == "nu":
            value = number(self.viscosity)
        elif name == "h" and self.h is not None:
            value = number(self.h)
        elif name == "h":
            raise ExpressionError(
                "uses h, which is known only once the mesh is made. Use a number."
            )
        elif name == "e":
            value = number(math.e)
        else:
            names = [*self._parameters, *_FIXED, "h", "nu"]
            raise ExpressionError(
                f"uses '{name}', which is not in [parameters]. {suggest(name, names)}"
            )
        self._pending.remove(name)
        return self._known.setdefault(name, value)

    def graph(self, value: Any, key: str, component: int | None = None) -> Node:
        if callable(value):
            return _call(value, key, component)
        if not isinstance(value, str):
            return number(value if abs(value) < 1e308 or value != value else math.inf)
        return _parsed(value, key, self._lookup)

    def number(self, value: Any, key: str) -> float:
        result = self.graph(value, key)
        if result.depends:
            raise InputError(f"{key}: must be one number, so it cannot depend on x, y or t.")
        if not math.isfinite(result.value):
            raise InputError(
                f"{key}: is not finite. Give a number below 1e308, and check any division."
            )
        return float(result.value)

    def numbers(self, values: list[Any], key: str) -> list[Any]:
        return [
            self.numbers(v, key) if isinstance(v, list) else self.number(v, key) for v in values
        ]

    def positive(self, value: Any, key: str) -> float:
        if (result := self.number(value, key)) <= 0:
            raise InputError(f"{key}: is {result:g}, but must be positive.")
        return result

    def whole(self, value: Any, key: str, least: int = 1, most: float = math.inf) -> int:
        result = self.number(value, key)
        if result != round(result) or not least <= result <= most:
            bounds = f"from {least} to {most:,}" if math.isfinite(most) else f"of at least {least}"
            raise InputError(f"{key}: is {result:g}, but must be a whole number {bounds}.")
        return round(result)

    def function(self, value: Any, key: str) -> Expression:
        return Expression(self.graph(value, key), key)

    def vector(self, value: Any, key: str) -> tuple[Expression, Expression]:
        first, second = (
            self.graph(value, key, i) if callable(value) else self.graph(value[i], key)
            for i in (0, 1)
        )
        return Expression(first, key), Expression(second, key)

    def curve(self, value: Any, key: str) -> Callable[[Floats], Floats]:
        """One coordinate of a curve, as a function of an array of the curve's parameter `s`.

        `value` is a number, an expression or a Python function of `s`. In the expression, `s`
        hides a parameter of that name.
        """

        def lookup(name: str) -> Node:
            if name == "s":
                return X
            meaning = self._lookup(name)
            if meaning.depends:
                raise ExpressionError(
                    f"uses '{name}', but a curve cannot depend on x, y or t. Write it in s."
                )
            return meaning

        if callable(value):
            root = _call_on_curve(value, key)
        else:
            root = _parsed(value, key, lookup) if isinstance(value, str) else self.graph(value, key)
        expression = Expression(root, key)

        def evaluate(s: Floats) -> Floats:
            s = np.asarray(s, dtype=float)
            values = expression.unchecked(s, s)
            if not np.isfinite(values).all():
                where = s[~np.isfinite(values)].flat[0]
                raise InputError(
                    f"{key}: is not finite at s = {where:g}. "
                    "Change it, or guard it with where(condition, a, b)."
                )
            return values

        return evaluate


def _parsed(text: str, key: str, lookup: Callable[[str], Node]) -> Node:
    try:
        return parse(text, lookup)
    except ExpressionError as error:
        shown = text if len(text) < 70 else text[:60] + "..."
        raise InputError(f'{key}: "{shown}" {error}') from None


def _call_on_curve(function: Callable[..., Any], key: str) -> Node:
    """A Python function of s, with x in the place of s."""
    try:
        inspect.signature(function).bind(X)
    except TypeError:
        raise InputError(f"{key}: the function must take one argument, s.") from None
    except ValueError:
        pass  # Some built-in functions do not tell their signature.

    def evaluate(s: Floats) -> Floats:
        result = function(s)
        try:
            return np.broadcast_to(np.asarray(result, float), np.shape(s))
        except (TypeError, ValueError):
            raise InputError(f"{key}: the function must return an array shaped like s.") from None

    return node("call", (X,), evaluate)


def _call(function: Callable[..., Any], key: str, component: int | None) -> Node:
    """A Python function of (x, y) or (x, y, t), or one `component` of the pair that it returns."""
    try:
        signature = inspect.signature(function)
    except ValueError:
        signature = inspect.signature(lambda x, y: None)
    parameters = list(signature.parameters.values())
    timed = len(parameters) > 2 and (
        parameters[2].name in ("t", "time") or parameters[2].default is inspect.Parameter.empty
    )
    arguments = (X, Y, T) if timed else (X, Y)
    try:
        signature.bind(*arguments)
    except TypeError:
        raise InputError(f"{key}: the function must take (x, y) or (x, y, t).") from None

    def evaluate(x: Any, *others: Any) -> Any:
        result = function(x, *others)
        try:
            if component is not None and len(result) != 2:
                raise ValueError
            return np.broadcast_to(
                np.asarray(result if component is None else result[component], float), np.shape(x)
            )
        except (TypeError, ValueError):
            wanted = "an array" if component is None else "a pair of arrays"
            raise InputError(f"{key}: the function must return {wanted} shaped like x.") from None

    return node("call", arguments, evaluate)
