"""Manufactured solutions: the gradient of an exact solution, and the force or source it needs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nssim.case.expressions import Expression, graph_of
from nssim.case.graph import NOUGHT, ONE, Node, T, X, Y, as_node, number, substitute
from nssim.case.schema import ExactTable
from nssim.case.scope import Scope
from nssim.mesh.axis import Axis
from nssim.physics.flow import Flow
from nssim.physics.laws.base import CURVATURE, SPEED, THICKENING
from nssim.physics.scalar import ExactScalar
from nssim.physics.state import VELOCITY
from nssim.support.arrays import Floats
from nssim.support.errors import InputError
from nssim.support.functions import Vector
from nssim.vem.errors import ExactSolution
from nssim.vem.pointwise import VALUE

_FORCE = "exact (the force derived from it)"
_DIVERGENCE = 1e-6
"""The share of the gradient that the divergence of an exact velocity may have."""


def _without_regularisation(root: Node, curvature: Node) -> Node:
    """An expression without continuation's thickening or the rounding of a singular viscosity."""
    root = substitute(root, CURVATURE, curvature)
    return substitute(substitute(root, THICKENING, ONE), SPEED, number(1e-100))


class Calculus:
    """Differentiates the exact solution that one key of the case gives.

    Args:
        length, duration: set the spacing of differences, where the solution is a Python function.
            A steady flow has no duration.
    """

    def __init__(self, key: str, length: float, duration: float | None) -> None:
        self.key = key
        self.length = length
        self._duration = duration

    def along(self, root: Node, axis: Node) -> Node:
        """The derivative of an expression by x, y or t."""
        from nssim.case.calculus import derivative  # It loads SymEngine.

        if axis is T and not self._duration:
            return NOUGHT
        try:
            return derivative(root, axis, (self._duration or 1.0) if axis is T else self.length)
        except RecursionError:
            raise InputError(
                f"{self.key}: is nested too deeply to differentiate. Simplify it."
            ) from None

    def gradient(self, field: Any) -> Any:
        """The gradient of an array of expressions, as a last axis of length 2."""
        rows = [[self.along(part, X), self.along(part, Y)] for part in np.ravel(field)]
        return np.array(rows).reshape(*np.shape(field), 2)

    def exact_scalar(self, value: Expression) -> ExactScalar:
        x, y = (
            Expression(part, f"{value.key} (its gradient)") for part in self.gradient(value.root)
        )
        return ExactScalar(value, (x, y))

    def required_source(self, name: str, flow: Flow, exact: Mapping[str, Any], region: str) -> Any:
        """The source or force with which the `exact` fields solve an equation, pressure aside."""

        def fields(field: str, kind: int) -> Any:
            if field not in exact:
                raise InputError(
                    f"scalar.{field}.exact: is missing, and the "
                    + (f"source that {self.key}" if name != VELOCITY else "force that [exact]")
                    + " needs depends on it. Add it, or give "
                    + (f"scalar.{name}.source." if name != VELOCITY else "fluid.force.")
                )
            return exact[field] if kind == VALUE else self.gradient(exact[field])

        curvature = ONE / (X, Y)[flow.axis.radial] if flow.axis else NOUGHT
        shape = np.shape(exact[name])
        required = np.array([self.along(part, T) for part in np.ravel(exact[name])])
        required *= 1.0 if name == VELOCITY else flow.scalars[name].material_in(region).storage
        for law in flow.laws_of(name, region):
            balance = law(flow.point(law, fields))
            sources = np.broadcast_to(np.array(balance.source, object), shape).ravel()
            fluxes = np.broadcast_to(np.array(balance.flux, object), (*shape, 2)).reshape(-1, 2)
            for row, (source, (x, y)) in enumerate(zip(sources, fluxes, strict=True)):
                source, x, y = (
                    _without_regularisation(as_node(part), curvature) for part in (source, x, y)
                )
                required[row] -= source + self.along(x, X) + self.along(y, Y)
                if flow.axis:
                    required[row] -= curvature * (x, y)[flow.axis.radial]
        return required.reshape(shape)[()]


class Manufactured:
    """An exact velocity and pressure. The arguments are as for `Calculus`."""

    def __init__(
        self, table: ExactTable, scope: Scope, length: float, duration: float | None
    ) -> None:
        self._calculus = Calculus("exact", length, duration)
        velocity = scope.vector(table.velocity, "exact.velocity")
        self._pressure = None
        if table.pressure is not None:
            given = scope.graph(table.pressure, "exact.pressure")
            self._pressure = Expression(given / number(scope.density or 1.0), "exact.pressure")
        slopes = self._calculus.gradient([part.root for part in velocity])
        gradient = tuple(Expression(part, "exact.velocity (its gradient)") for part in slopes.flat)
        self.solution = ExactSolution(velocity, gradient, self._pressure)

    def force(self, flow: Flow, region: str) -> Vector:
        force = self._calculus.required_source(
            VELOCITY, flow, exact_fields(flow, self.solution), region
        )
        if self._pressure:
            force = force + self._calculus.gradient(self._pressure.root)
        return Expression(force[0], _FORCE), Expression(force[1], _FORCE)

    def largest_term(self, viscosity: float, x: Floats, y: Floats, time: float) -> float:
        """The size of the momentum equation's terms, beside which a derived force may be zero."""
        slopes = np.abs([slope(x, y, time) for slope in self.solution.gradient]).max()
        speed = np.abs([part(x, y, time) for part in self.solution.velocity]).max()
        if not speed:
            return 0.0
        return float(slopes * speed + viscosity * slopes**2 / speed)

    def refuse_divergence(self, axis: Axis, x: Floats, y: Floats, time: float) -> None:
        slopes = np.array([slope(x, y, time) for slope in self.solution.gradient])
        speed = max(np.abs(part(x, y, time)).max() for part in self.solution.velocity)
        divergence = slopes[0] + slopes[3]
        terms, advice = "du/dx + dv/dy", "u = dpsi/dy, v = -dpsi/dx"
        if axis:
            divergence += self.solution.velocity[axis.radial](x, y, time) / (x, y)[axis.radial]
            speed_over, radius = ("u/x", "v/y")[axis.radial], "xy"[axis.radial]
            terms, advice = f"{terms} + {speed_over}", f"{advice}, each over {radius}"
        worst = np.abs(divergence).argmax()
        if abs(divergence[worst]) > _DIVERGENCE * (
            np.abs(slopes).max() + 1e-4 * speed / self._calculus.length
        ):
            raise InputError(
                f"exact.velocity: is not divergence-free: {terms} = {divergence[worst]:.3g} "
                f"at x = {x[worst]:g}, y = {y[worst]:g}. "
                f"Derive it from a stream function: {advice}."
            )


def exact_fields(flow: Flow, solution: ExactSolution | None) -> dict[str, Any]:
    """The graphs of the exact fields that are known. Without a solution the fluid rests."""
    velocity = [graph_of(part) for part in solution.velocity] if solution else [NOUGHT, NOUGHT]
    scalars = {
        n: graph_of(scalar.exact.value) for n, scalar in flow.scalars.items() if scalar.exact
    }
    return {VELOCITY: np.array(velocity)} | scalars
