"""What an exact solution supplies: its gradient and the force that drives it."""

from functools import reduce
from operator import add

import numpy as np

from nssim.case.expressions import Expression
from nssim.case.graph import NOUGHT, Node, T, X, Y, number
from nssim.case.schema import ExactTable
from nssim.case.scope import Scope
from nssim.support.arrays import Floats
from nssim.support.errors import InputError
from nssim.support.functions import Vector
from nssim.vem.errors import Solution

_FORCE = "exact (the force derived from it)"
_DIVERGENCE = 1e-6
"""The share of the gradient that the divergence of an exact velocity may have."""


class Manufactured:
    """Args:
    length, duration: set the spacing of differences, where the solution is a Python function.
        A steady flow has no duration.
    """

    def __init__(
        self, table: ExactTable, scope: Scope, length: float, duration: float | None
    ) -> None:
        self._length = length
        self._duration = duration
        self._velocity = scope.vector(table.velocity, "exact.velocity")
        self._pressure = None
        if table.pressure is not None:
            given = scope.graph(table.pressure, "exact.pressure")
            self._pressure = Expression(given / number(scope.density or 1.0), "exact.pressure")
        self._slopes = [self._gradient(part.root) for part in self._velocity]
        key = "exact.velocity (its gradient)"
        gradient = tuple(Expression(slope, key) for row in self._slopes for slope in row)
        self.solution = Solution(self._velocity, gradient, self._pressure)

    def _gradient(self, root: Node) -> list[Node]:
        return [self._along(root, X), self._along(root, Y)]

    def _along(self, root: Node, axis: Node) -> Node:
        try:
            from nssim.case.calculus import derivative  # It loads SymEngine.

            return derivative(root, axis, (self._duration or 1.0) if axis is T else self._length)
        except RecursionError:
            raise InputError("exact: is nested too deeply to differentiate. Simplify it.") from None

    def _terms(self, viscosity: float, convection: bool) -> list[list[Node]]:
        """For x and for y, the terms of the momentum equation."""
        u, v = (part.root for part in self._velocity)
        return [
            [
                number(-viscosity) * (self._along(along_x, X) + self._along(along_y, Y)),
                self._along(self._pressure.root, axis) if self._pressure else NOUGHT,
                self._along(own, T) if self._duration else NOUGHT,
                u * along_x + v * along_y if convection else NOUGHT,
            ]
            for own, (along_x, along_y), axis in zip((u, v), self._slopes, (X, Y), strict=True)
        ]

    def force(self, viscosity: float, convection: bool) -> Vector:
        x, y = (Expression(reduce(add, own), _FORCE) for own in self._terms(viscosity, convection))
        return x, y

    def largest_term(self, viscosity: float, x: Floats, y: Floats, time: float) -> float:
        """The size against which a derived force is zero or not."""
        slopes = np.abs([slope(x, y, time) for slope in self.solution.gradient]).max()
        speed = np.abs([part(x, y, time) for part in self._velocity]).max()
        if not speed:
            return 0.0
        return float(slopes * speed + viscosity * slopes**2 / speed)

    def refuse_divergence(self, x: Floats, y: Floats, time: float) -> None:
        slopes = np.array([slope(x, y, time) for slope in self.solution.gradient])
        speed = max(np.abs(part(x, y, time)).max() for part in self._velocity)
        divergence = slopes[0] + slopes[3]
        worst = np.abs(divergence).argmax()
        if abs(divergence[worst]) > _DIVERGENCE * (
            np.abs(slopes).max() + 1e-4 * speed / self._length
        ):
            raise InputError(
                f"exact.velocity: is not divergence-free: du/dx + dv/dy = {divergence[worst]:.3g} "
                f"at x = {x[worst]:g}, y = {y[worst]:g}. Derive it from a stream function: "
                "u = dpsi/dy, v = -dpsi/dx."
            )
