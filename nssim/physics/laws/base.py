"""What a pointwise law is, and what it may read."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from nssim.case.graph import (
    SHEAR_RATE,
    Node,
    T,
    X,
    Y,
    as_node,
    scalar_value,
    scalars_in,
    substitute,
    variable,
)
from nssim.mesh.axis import PLANE, Axis
from nssim.physics.state import SWIRL, VELOCITY
from nssim.vem.pointwise import GRADIENT, VALUE

THICKENING = variable("thickening")
"""See `Problem`."""
SPEED = variable("speed")
"""The root mean square speed of the whole flow."""
CURVATURE = variable("curvature")
"""One over the distance from the axis, and zero on it."""
NORMAL = np.array([variable("normal.x"), variable("normal.y")])
"""Outward and of unit length, for a law on the boundary."""


class Balance(NamedTuple):
    """A law adds `div flux + source` to the rate of change of its field.

    The source is shaped like the field, and the flux like its gradient. About an axis, each
    row of the flux has the divergence of a vector in space.

    Attributes:
        diffusivity, drag: what holds the modes that a cell's polynomials miss, made of
            `Point.mean` and numbers. The defaults are the means of the law's own slopes.
        positive: a coefficient that must be positive and finite, or the run stops.
    """

    source: Any = 0.0
    flux: Any = 0.0
    diffusivity: Any = None
    drag: Any = None
    positive: Any = None


def symbols(name: str, kind: int) -> Any:
    """The variables that stand for a field's value, or for its gradient."""
    shape = (2,) * ((name == VELOCITY) + kind)
    nodes = [variable(f"{name}.{kind}.{row}") for row in range(2 ** len(shape))]
    return np.array(nodes, dtype=object).reshape(shape)[()]


class Point:
    """The fields at one point. They are symbols, on which NumPy's arithmetic builds expressions.

    Args:
        viscosity: the fluid's own at a point.
        fields: gives a field's value or gradient.

    Attributes:
        velocity, gradient: (2,) and (2, 2), with du_i/dx_j at [i, j].
        curvature, outward: one over the distance from an axis, and the direction away from it.
            The first is zero in a plane flow.
        is_start: the Stokes flow is wanted that a solve starts from, so a law should be linear.
        means: the variable that stands for each `mean`, to what it is the mean of.
    """

    x, y, t = X, Y, T

    def __init__(
        self,
        viscosity: Callable[["Point"], Any],
        fields: Callable[[str, int], Any] = symbols,
        axis: Axis = PLANE,
        *,
        has_swirl: bool = False,
        is_start: bool = False,
    ) -> None:
        self.axis = axis
        self.curvature: Any = CURVATURE if axis else 0.0
        self.outward = np.eye(2)[axis.radial]
        self.has_swirl = has_swirl
        self.swirl = fields(SWIRL, VALUE) if has_swirl else 0.0
        self._viscosity = viscosity
        self._fields = fields
        self.velocity = fields(VELOCITY, VALUE)
        self.gradient = fields(VELOCITY, GRADIENT)
        self.is_start = is_start
        self.means: dict[Node, Node] = {}

    @property
    def viscosity(self) -> Node:
        return THICKENING * self._viscosity(self)

    def value(self, name: str) -> Any:
        return self._fields(name, VALUE)

    def slope(self, name: str) -> Any:
        """The gradient of a field."""
        return self._fields(name, GRADIENT)

    @property
    def hoop(self) -> Any:
        """The rate at which a ring of fluid is stretched."""
        return self.curvature * self.velocity[self.axis.radial]

    @property
    def twist(self) -> Any:
        """(2,) the shear of the swirl, which is zero in a rigid rotation."""
        return self.slope(SWIRL) - self.outward * (self.curvature * self.swirl)

    def formula(self, graph: Node, shear_rate: Any = None, *, means: bool = False) -> Node:
        """One of the case's, with the scalars here or, with `means`, in the whole cell."""
        for name in scalars_in(graph):
            value = self.mean(self.value(name)) if means else self.value(name)
            graph = substitute(graph, scalar_value(name), value)
        return graph if shear_rate is None else substitute(graph, SHEAR_RATE, as_node(shear_rate))

    def mean(self, quantity: Any) -> Node:
        """Over the cell."""
        quantity = as_node(quantity)
        if quantity.depends <= {"t", THICKENING.operation}:
            return quantity
        known = {meaning: symbol for symbol, meaning in self.means.items()}
        symbol = known.get(quantity) or variable(f"mean.{len(known)}")
        self.means[symbol] = quantity
        return symbol


@dataclass(frozen=True)
class Law(ABC):
    """A term of one field's equation.

    Attributes:
        equation: the name of that field.
        region: of the mesh, where it acts; empty for everywhere but `outside` some.
        key: of the case, for messages.
    """

    equation: str = field(default=VELOCITY, kw_only=True)
    region: str = field(default="", kw_only=True)
    outside: tuple[str, ...] = field(default=(), kw_only=True)
    key: str = field(default="", kw_only=True)

    def acts_in(self, region: str) -> bool:
        return region == self.region if self.region else region not in self.outside

    @abstractmethod
    def __call__(self, at: Point) -> Balance: ...
