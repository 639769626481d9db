"""What an exact scalar supplies: its gradient, its source, and its share of the force."""

from nssim.case.expressions import Expression
from nssim.case.graph import NOUGHT, Node, T, X, Y, number
from nssim.mesh.polygons import Mesh
from nssim.physics.scalar import ExactScalar
from nssim.support.errors import InputError
from nssim.support.functions import Function, Vector


def _root(function: Function) -> Node:
    assert isinstance(function, Expression)
    return function.marked


class ManufacturedScalar:
    """Args:
    mesh, duration: set the spacing of differences, where the solution is a Python function.
        A steady flow has no duration.
    """

    def __init__(self, value: Expression, mesh: Mesh, duration: float | None) -> None:
        self._value = value
        self._length = mesh.extent
        self._duration = duration
        self._slopes = [self._along(value.root, axis) for axis in (X, Y)]
        x, y = (Expression(own, f"{value.key} (its gradient)") for own in self._slopes)
        self.solution = ExactScalar(value, (x, y))

    def _along(self, root: Node, axis: Node) -> Node:
        try:
            from nssim.case.calculus import derivative  # It loads SymEngine.

            return derivative(root, axis, (self._duration or 1.0) if axis is T else self._length)
        except RecursionError:
            raise InputError(
                f"{self._value.key}: is nested too deeply to differentiate. Simplify it."
            ) from None

    def source(self, diffusivity: float, velocity: Vector | None) -> Expression:
        """In a flow with this velocity, or at rest."""
        along_x, along_y = self._slopes
        source = self._along(self._value.root, T) if self._duration else NOUGHT
        source -= number(diffusivity) * (self._along(along_x, X) + self._along(along_y, Y))
        if velocity:
            source += _root(velocity[0]) * along_x + _root(velocity[1]) * along_y
        return Expression(source, f"{self._value.key} (the source derived from it)")


def less_buoyancy(force: Vector, buoyancy: Vector, value: Function) -> Vector:
    """`force - buoyancy value`, of expressions."""
    x, y = (
        Expression(_root(whole) - _root(part) * _root(value), "exact (the force derived from it)")
        for whole, part in zip(force, buoyancy, strict=True)
    )
    return x, y
