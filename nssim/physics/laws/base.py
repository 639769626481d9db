"""What a pointwise law is, and what it may read."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from nssim.case.graph import Node, T, X, Y, as_node, variable
from nssim.physics.state import VELOCITY
from nssim.vem.pointwise import GRADIENT, VALUE

THICKENING = variable("thickening")
"""See `Problem`."""


class Balance(NamedTuple):
    """A law adds `div flux + source` to the rate of change of its field.

    The source is shaped like the field, and the flux like its gradient.

    Attributes:
        diffusivity, drag: what holds the modes that a cell's polynomials miss, made of
            `Point.mean` and numbers. The defaults are the means of the law's own slopes.
    """

    source: Any = 0.0
    flux: Any = 0.0
    diffusivity: Any = None
    drag: Any = None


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
        is_start: the Stokes flow is wanted that a solve starts from, so a law should be linear.
        means: the variable that stands for each `mean`, to what it is the mean of.
    """

    x, y, t = X, Y, T

    def __init__(
        self,
        viscosity: Callable[["Point"], Any],
        fields: Callable[[str, int], Any] = symbols,
        *,
        is_start: bool = False,
    ) -> None:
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
        region: of the mesh, where it acts; empty for everywhere.
    """

    equation: str = field(default=VELOCITY, kw_only=True)
    region: str = field(default="", kw_only=True)

    @abstractmethod
    def __call__(self, at: Point) -> Balance: ...
