"""Python functions in a case, as nodes of an expression graph."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from nssim.case.graph import Node, T, X, Y, node
from nssim.support.arrays import Floats
from nssim.support.errors import InputError


def call_on_curve(function: Callable[..., Any], key: str) -> Node:
    """The node of a Python function of a curve's parameter s. X stands for s."""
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


def call_in_space(function: Callable[..., Any], key: str, component: int | None) -> Node:
    """The node of a Python function of (x, y) or (x, y, t), or of one `component` of its pair."""
    try:
        signature = inspect.signature(function)
    except ValueError:
        signature = inspect.signature(lambda x, y: None)
    parameters = list(signature.parameters.values())
    # A third argument with a default, as in `lambda x, y, speed=2`, is not the time.
    takes_time = len(parameters) > 2 and (
        parameters[2].name in ("t", "time") or parameters[2].default is inspect.Parameter.empty
    )
    arguments = (X, Y, T) if takes_time else (X, Y)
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
