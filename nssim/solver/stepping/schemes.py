"""The backward differentiation formulas on uneven steps, and the choice between BDF3 and BDF2."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

Scheme = Literal["euler", "bdf2", "bdf3"]

ORDERS: dict[Scheme, int] = {"euler": 1, "bdf2": 2, "bdf3": 3}

_UNRESOLVED = 0.45
"""BDF3 gives way once its error is this share of BDF2's. Fourth differences are then 0.6 of the
third, as in a mode of ten steps a period. BDF3 amplifies such a mode, and BDF2 damps it."""
_RESOLVED = 0.35
"""BDF3 returns below this share, so that the operator does not change at every step."""
_WINDOW = 8
"""The steps over which the errors are compared, since each difference passes through zero."""


def extrapolation(gaps: Sequence[float]) -> list[float]:
    """Weights that extend a polynomial through earlier values, which lie `gaps` apart."""
    return interpolation([-sum(gaps[: i + 1]) for i in range(len(gaps))], 0.0)


def interpolation(times: Sequence[float], time: float) -> list[float]:
    """Weights of the values at distinct `times` that give their polynomial at another."""
    return [
        math.prod((time - other) / (node - other) for other in times if other != node)
        for node in times
    ]


def differentiation(gaps: Sequence[float]) -> tuple[float, list[float]]:
    """The BDF coefficients: du/dt = mass u - sum(weights * the values that lie `gaps` back)."""
    if len(gaps) == 2:  # Written out, which keeps the last bits of runs that are resumed.
        step, ratio = gaps[0], gaps[0] / gaps[1]
        weights = [(1 + ratio) / step, -(ratio**2) / ((1 + ratio) * step)]
        return (1 + 2 * ratio) / ((1 + ratio) * step), weights
    ages = [sum(gaps[: i + 1]) for i in range(len(gaps))]
    weights = [weight / age for weight, age in zip(extrapolation(gaps), ages, strict=True)]
    return sum(1 / age for age in ages), weights


def error_weights(gaps: Sequence[float]) -> list[float]:
    """Weights of a new value and the earlier ones that give what a step adds to the global error.

    The formula's order is one less than the number of gaps.
    """
    share = gaps[0] / sum(gaps)
    return [share, *(-share * weight for weight in extrapolation(gaps))]


@dataclass(frozen=True)
class OrderGuard:
    """Chooses between BDF3 and BDF2, from the `errors` that each would have made of late.

    Attributes:
        pause: the steps to come in which BDF2 stays in any case.
        retreats: how often BDF3 has given way.
    """

    order: int = 3
    errors: Sequence[Sequence[float]] = ()
    pause: int = 0
    retreats: int = 0

    def after(self, second: float, third: float) -> "OrderGuard":
        """The guard after a step in which BDF2 and BDF3 would have made these errors."""
        errors = [*self.errors, (second, third)][-_WINDOW:]
        guard = replace(self, errors=errors, pause=max(self.pause - 1, 0))
        if len(errors) < _WINDOW or guard.pause:
            return guard
        second, third = (math.hypot(*series) for series in zip(*errors, strict=True))
        if self.order == 2:
            return replace(guard, order=3 if third <= _RESOLVED * second else 2)
        if third <= _UNRESOLVED * second:
            return guard
        # Each change costs a factorisation, so every retreat lasts twice as long as the one before.
        return OrderGuard(2, errors, _WINDOW * (2**self.retreats - 1), self.retreats + 1)
