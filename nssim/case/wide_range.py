"""The operations of expressions, on numbers far beyond the range of floats, such as cosh(1000)^3.

The wide number `m * 2**e` is held as the complex number `m + e*1j`. So a real number is a wide one
as it stands, and NumPy can choose among wide numbers and test them for NaN.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from nssim.case.graph import OPERATIONS, PREDICATES

Wide = Any
Operation = Callable[..., Any]

_LARGEST_EXPONENT = 2.0**50
"""Sums of such exponents are still exact. Beyond it a number overflows, or becomes zero."""
_BEYOND_FLOATS = 20_000
"""An exponent that takes any mantissa out of the range of every kind of float."""
_LINEAR = -100
"""Below 2 to this power, a smooth odd function is linear to round-off."""
_ORDINARY = 500
"""Numbers up to 2 to this power, and their reciprocals, need no exponent."""
_ODD = ("sin", "tan", "sinh", "tanh", "asin", "atan", "asinh", "atanh", "erf")


def _wide(mantissa: Any, exponent: Any) -> Wide:
    mantissa, exponent = np.broadcast_arrays(mantissa, exponent)
    number = np.empty(mantissa.shape, np.result_type(mantissa, complex))
    number.real, number.imag = mantissa, exponent
    return number


def _parts(number: Wide) -> tuple[Any, Any]:
    """The mantissa, from 0.5 to 1 in size, and the exponent. That of 0, inf and NaN is zero."""
    mantissa, shift = np.frexp(np.real(number))
    return mantissa, np.where(np.isfinite(mantissa) & (mantissa != 0), np.imag(number) + shift, 0)


def _ldexp(mantissa: Any, exponent: Any) -> Any:
    with np.errstate(all="ignore"):
        return np.ldexp(mantissa, np.clip(exponent, -_BEYOND_FLOATS, _BEYOND_FLOATS).astype("i"))


def to_float(number: Wide) -> Any:
    """The nearest float, which may be zero or infinite."""
    return _ldexp(*_parts(number))


def on_wide_numbers(function: Operation) -> Operation:
    """Make a function of floats accept wide numbers."""
    return lambda *arguments: function(*map(to_float, arguments))


def _align(a: Wide, b: Wide) -> tuple[Any, Any, Any]:
    """Both numbers in units of the larger one's power of two, and that power."""
    (left, left_exponent), (right, right_exponent) = _parts(a), _parts(b)
    larger = np.maximum(left_exponent, right_exponent)
    unit = np.where(left == 0, right_exponent, np.where(right == 0, left_exponent, larger))
    return _ldexp(left, left_exponent - unit), _ldexp(right, right_exponent - unit), unit


def _sum(operation: Operation, a: Wide, b: Wide) -> Wide:
    left, right, unit = _align(a, b)
    return _wide(operation(left, right), unit)


def _product(a: Wide, b: Wide) -> Wide:
    (left, left_exponent), (right, right_exponent) = _parts(a), _parts(b)
    return _wide(left * right, left_exponent + right_exponent)


def _quotient(a: Wide, b: Wide) -> Wide:
    (left, left_exponent), (right, right_exponent) = _parts(a), _parts(b)
    return _wide(left / right, left_exponent - right_exponent)


def _compare(test: Operation, a: Wide, b: Wide) -> Any:
    return test(*_align(a, b)[:2])


def _select(prefers: Operation, a: Wide, b: Wide) -> Wide:
    """`a` where `prefers(a, b)` holds or `a` is NaN, and else `b`."""
    return np.where(_compare(prefers, a, b) | np.isnan(a), a, b)


def _exp2(power: Any) -> Wide:
    whole = np.where(np.abs(power) < _LARGEST_EXPONENT, np.round(power), 0)
    return _wide(np.exp2(power - whole), whole)


def _exp(number: Wide) -> Wide:
    return _exp2(to_float(number) / np.log(2))


def _is_ordinary(number: Wide) -> Any:
    return np.abs(_parts(number)[1]) < _ORDINARY


def _log(number: Wide) -> Any:
    mantissa, exponent = _parts(number)
    extreme = np.log(mantissa) + exponent * np.log(2)
    return np.where(_is_ordinary(number), np.log(to_float(number)), extreme)


def _abs(number: Wide) -> Wide:
    return _wide(np.abs(np.real(number)), np.imag(number))


def _power(base: Wide, power: Wide) -> Wide:
    power = to_float(power)
    logarithm = _log(_abs(base))
    binary_logarithm = np.where((power == 0) | (logarithm == 0), 0, power * logarithm / np.log(2))
    sign = np.power(np.where(np.real(base) < 0, -1.0, 1.0), power)
    return _product(sign, _exp2(binary_logarithm))


def _odd(function: Operation, number: Wide) -> Wide:
    """Apply an odd function, which is linear for arguments too small for a float."""
    mantissa, exponent = _parts(number)
    raised = np.maximum(exponent, _LINEAR)
    return _wide(function(_ldexp(mantissa, raised)), exponent - raised)


def _hyperbolic(near_zero: Operation, sign_below_zero: int, number: Wide) -> Wide:
    """sinh or cosh, which is half an exponential for large arguments."""
    is_large = np.abs(to_float(number)) > _ORDINARY / 2
    half = np.where(np.real(number) < 0, sign_below_zero, 1) / 2
    large = _product(half, _exp(_abs(number)))
    return np.where(is_large, large, near_zero(np.where(is_large, 0, number)))


def _inverse_hyperbolic(ordinary: Operation, number: Wide) -> Wide:
    value = ordinary(number)
    large = np.sign(np.real(value)) * (_log(_abs(number)) + np.log(2))
    return np.where(_parts(number)[1] >= _ORDINARY, large, value)


def _atan2(rise: Wide, run: Wide) -> Wide:
    slope = _quotient(rise, run)
    is_flat = (np.real(run) > 0) & (_parts(slope)[1] < _LINEAR)
    return np.where(is_flat, slope, _compare(np.arctan2, rise, run))


_ON_FLOATS: dict[str, Operation] = {
    **{name: on_wide_numbers(function) for name, function in OPERATIONS.items()},
    **{name: partial(_odd, OPERATIONS[name]) for name in _ODD},
}

WIDE_OPERATIONS: dict[str, Operation] = {
    **_ON_FLOATS,
    "+": partial(_sum, np.add),
    "-": partial(_sum, np.subtract),
    "*": _product,
    "/": _quotient,
    "^": _power,
    "derived": np.positive,
    **{name: partial(_compare, PREDICATES[name]) for name in ("<", "<=", "==")},
    "and": lambda a, b: PREDICATES["and"](np.real(a), np.real(b)),
    "or": lambda a, b: PREDICATES["or"](np.real(a), np.real(b)),
    "where": lambda condition, a, b: np.where(np.real(condition) != 0, a, b),
    "min": partial(_select, np.less),
    "max": partial(_select, np.greater),
    "abs": _abs,
    "sign": lambda number: np.sign(np.real(number)),
    "sqrt": lambda number: _power(number, 0.5),
    "exp": _exp,
    "log": _log,
    "sinh": partial(_hyperbolic, _ON_FLOATS["sinh"], -1),
    "cosh": partial(_hyperbolic, _ON_FLOATS["cosh"], 1),
    "asinh": partial(_inverse_hyperbolic, _ON_FLOATS["asinh"]),
    "acosh": partial(_inverse_hyperbolic, _ON_FLOATS["acosh"]),
    "atan2": _atan2,
}
