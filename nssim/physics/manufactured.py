"""What an exact solution supplies: its gradient and the force that drives it."""

import numpy as np

from nssim.case.calculus import derivative
from nssim.case.expressions import Expression
from nssim.case.graph import NOUGHT, Node, T, X, Y, number
from nssim.case.schema import ExactTable
from nssim.case.scope import Scope
from nssim.support.arrays import Floats
from nssim.support.errors import InputError
from nssim.support.functions import Vector
from nssim.vem.errors import Solution


class Manufactured:
    """`length` and `duration` set the spacing of differences, where the solution is a Python function."""

    def __init__(
        self, table: ExactTable, scope: Scope, length: float, duration: float | None
    ) -> None:
        self._length, self._duration = length, duration
        self._velocity = scope.vector(table.velocity, "exact.velocity")
        self._pressure = (
            None if table.pressure is None else scope.function(table.pressure, "exact.pressure")
        )
        self._slopes = [
            [self._along(part.root, axis) for axis in (X, Y)] for part in self._velocity
        ]
        gradient = tuple(
            Expression(slope, "exact.velocity (its gradient)")
            for row in self._slopes
            for slope in row
        )
        self.solution = Solution(self._velocity, gradient, self._pressure)

    def _along(self, root: Node, axis: Node) -> Node:
        try:
            return derivative(root, axis, (self._duration or 1.0) if axis is T else self._length)
        except RecursionError:
            raise InputError("exact: is nested too deeply to differentiate. Simplify it.") from None

    def force(self, viscosity: float, convection: bool) -> Vector:
        u, v = (part.root for part in self._velocity)
        parts = []
        for own, (along_x, along_y), axis in zip((u, v), self._slopes, (X, Y), strict=True):
            total = number(-viscosity) * (self._along(along_x, X) + self._along(along_y, Y))
            total += self._along(self._pressure.root, axis) if self._pressure else NOUGHT
            total += self._along(own, T) if self._duration else NOUGHT
            total += u * along_x + v * along_y if convection else NOUGHT
            parts.append(Expression(total, "exact (the force derived from it)"))
        return parts[0], parts[1]

    def refuse_divergence(self, x: Floats, y: Floats, time: float) -> None:
        slopes = np.array([slope(x, y, time) for slope in self.solution.gradient])
        speed = max(np.abs(part(x, y, time)).max() for part in self._velocity)
        divergence = slopes[0] + slopes[3]
        worst = np.abs(divergence).argmax()
        if abs(divergence[worst]) > 1e-6 * np.abs(slopes).max() + 1e-10 * speed / self._length:
            raise InputError(
                f"exact.velocity: is not divergence-free: du/dx + dv/dy = {divergence[worst]:.3g} at "
                f"x = {x[worst]:g}, y = {y[worst]:g}. Derive it from a stream function: u = dpsi/dy, v = -dpsi/dx."
            )
