"""The interface of a pointwise law: a `Law` maps the fields at a `Point` to a `Balance`."""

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
"""The factor by which continuation has raised the viscosity and every diffusivity; else 1."""
SPEED = variable("speed")
"""The root mean square speed of the whole flow."""
CURVATURE = variable("curvature")
"""One over the distance from the axis, and zero on it."""
NORMAL = np.array([variable("normal.x"), variable("normal.y")])
"""The outward unit normal, for a law on the boundary."""


class Balance(NamedTuple):
    """The result of a `Law`: it adds `div flux + source` to the rate of change of its field.

    So diffusion has `flux = diffusivity * gradient`, without a minus sign, and a drag has
    `source = -rate * velocity`. Most laws give only these two. About an axis, each row of the flux
    has the divergence of a vector in space.

    Attributes:
        source: shaped like the field: (2,) for the velocity, a single expression for a scalar.
        flux: shaped like the field's gradient: (2, 2) or (2,). A law on the boundary has none.
        diffusivity, drag: a cell's weights for the stabilisation, which acts on the part of the
            field that the cell's polynomials miss. Build them from `Point.mean` and numbers. The
            defaults are the cell means of d flux / d gradient and of -d source / d value, but at
            least 0. Give `drag=0.0` for a source that only moves the field about, like advection.
        positive: a coefficient that must be positive and finite, or the run stops with a message
            that names `Law.key`.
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
    """The fields at one point, as a `Law` reads them.

    They are symbols, on which arithmetic, `@` and NumPy's functions build expressions. A scalar's
    value and gradient are `value(name)` and `slope(name)`. A scalar that a law of the velocity
    reads is solved together with the flow.

    Args:
        viscosity: gives the fluid's viscosity at a point.
        fields: gives a field's value or gradient, from its name and `VALUE` or `GRADIENT`.

    Attributes:
        x, y, t: the place and the time.
        velocity, gradient: (2,) and (2, 2), with du_i/dx_j at [i, j].
        swirl: the velocity round the axis, or 0 if the flow has none.
        curvature, outward: 1 / r, and the (2,) unit vector away from the axis. In a plane flow the
            curvature is 0, so terms in 1 / r vanish by themselves.
        is_start: a plain bool, true for the Stokes flow that a solve starts from. A law should
            then drop what makes it nonlinear.
        means: maps the symbol of each `mean` to the expression that it averages.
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
        """The kinematic viscosity here, times `THICKENING`."""
        return THICKENING * self._viscosity(self)

    def value(self, name: str) -> Any:
        """The value of a field: a scalar, or the (2,) velocity."""
        return self._fields(name, VALUE)

    def slope(self, name: str) -> Any:
        """The gradient of a field: (2,) for a scalar, and (2, 2) for the velocity."""
        return self._fields(name, GRADIENT)

    @property
    def hoop(self) -> Any:
        """The hoop strain rate u_r / r."""
        return self.curvature * self.velocity[self.axis.radial]

    @property
    def twist(self) -> Any:
        """(2,) the shear of the swirl, which is zero in a rigid rotation."""
        return self.slope(SWIRL) - self.outward * (self.curvature * self.swirl)

    def formula(self, graph: Node, shear_rate: Any = None, *, means: bool = False) -> Node:
        """An expression of the case, with the scalars' values here, or their cell `means`."""
        for name in scalars_in(graph):
            value = self.mean(self.value(name)) if means else self.value(name)
            graph = substitute(graph, scalar_value(name), value)
        return graph if shear_rate is None else substitute(graph, SHEAR_RATE, as_node(shear_rate))

    def mean(self, quantity: Any) -> Node:
        """A quantity's mean over the cell, for `Balance.diffusivity` and `Balance.drag`."""
        quantity = as_node(quantity)
        if quantity.depends <= {"t", THICKENING.operation}:
            return quantity
        symbol_of = {meaning: symbol for symbol, meaning in self.means.items()}
        symbol = symbol_of.get(quantity) or variable(f"mean.{len(symbol_of)}")
        self.means[symbol] = quantity
        return symbol


@dataclass(frozen=True)
class Law(ABC):
    """A term of one field's equation, stated at a single point.

    To write one, subclass it as a frozen dataclass whose fields are the coefficients, and return a
    `Balance` from `__call__`:

        @dataclass(frozen=True)
        class Decay(Law):
            rate: float

            def __call__(self, at: Point) -> Balance:
                return Balance(source=-self.rate * at.value(self.equation))

    Put `Decay(2.0, equation="dye")` in `Flow.laws`; a case does so through `LAWS` in
    simulation/setup/laws.py. `Condition.laws` puts a law on a boundary instead. The residual, the
    Jacobian, wall forces, the error estimate and manufactured sources all follow from it.

    It is called with symbols, not at each point. So choose by the fields with `np.where`, not `if`.

    Attributes:
        equation: the name of the field: `VELOCITY`, or that of a scalar.
        region: the region of the mesh in which it acts; empty for everywhere.
        outside: regions in which it does not act, if it has no `region`.
        key: the key of the case that gave it, for messages.
    """

    equation: str = field(default=VELOCITY, kw_only=True)
    region: str = field(default="", kw_only=True)
    outside: tuple[str, ...] = field(default=(), kw_only=True)
    key: str = field(default="", kw_only=True)

    def acts_in(self, region: str) -> bool:
        return region == self.region if self.region else region not in self.outside

    @abstractmethod
    def __call__(self, at: Point) -> Balance: ...
