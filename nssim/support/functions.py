"""Scalar functions of position and time: forces, boundary data and exact solutions."""

from collections.abc import Callable
from functools import partial

import numpy as np

from nssim.support.arrays import Floats

SeparableTerm = tuple[Callable[[float], float], "Function"]


class Function:
    """A function of `(x, y, t)` on NumPy arrays. Subclasses use its structure to be faster."""

    steady = False
    """True if it is known not to depend on time."""

    zero = False
    """True if it is known to vanish everywhere."""

    def __init__(self, evaluate: Callable[[Floats, Floats, float], Floats | float]) -> None:
        self._evaluate = evaluate

    def __call__(self, x: Floats, y: Floats, t: float = 0.0) -> Floats:
        return np.broadcast_to(np.asarray(self._evaluate(x, y, t), dtype=float), np.shape(x))

    def at(self, x: Floats, y: Floats) -> Callable[[float], Floats]:
        """The values at fixed points, as a function of time."""
        return partial(self, x, y)

    def separated(self) -> list[SeparableTerm] | None:
        """The function as a sum of (function of time) x (steady function), if known to be one."""
        return [(lambda _: 1.0, self)] if self.steady else None


def constant(value: float) -> Function:
    function = Function(lambda x, y, t: value)
    function.steady = True
    function.zero = value == 0
    return function


Vector = tuple[Function, Function]
ZERO = constant(0.0)
REST = (ZERO, ZERO)
