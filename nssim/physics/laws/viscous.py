"""The stress 2 viscosity S of a fluid whose viscosity varies."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nssim.case.graph import SHEAR_RATE, Node, apply, substitute, variable
from nssim.physics.laws.base import SPEED, THICKENING, Balance, Law, Point
from nssim.physics.laws.traced import slope_of
from nssim.physics.state import SWIRL

_ROOT_2 = np.sqrt(2.0)

LEAST_RATE = 1e-30
"""A shear rate that is zero in any units."""


def strain_of(at: Point) -> Any:
    """The components of the strain rate, scaled so that their length is the shear rate."""
    (ux, uy), (vx, vy) = at.gradient
    hoop = [_ROOT_2 * at.hoop] if at.axis else []
    twist = at.twist if at.has_swirl else []
    return np.array([_ROOT_2 * ux, _ROOT_2 * vy, uy + vx, *hoop, *twist])


def _stress_balance(at: Point, equation: str, stress: Any) -> Balance:
    """The balance that a stress gives, whose components are ordered as in `strain_of`."""
    if equation == SWIRL:
        return Balance(at.curvature * stress[4 + at.axis.radial], stress[4:])
    xx, yy, xy = _ROOT_2 * stress[0], _ROOT_2 * stress[1], stress[2]
    inward = at.curvature * _ROOT_2 * stress[3] if at.axis else 0.0
    return Balance(-at.outward * inward, np.array([[xx, xy], [xy, yy]]))


def guides(count: int) -> list[Node]:
    """The symbols of a guide: the dual variable of the primal-dual Newton method.

    It is an independent estimate of the strain rate's direction, with a length of at most 1.
    """
    return [variable(f"guide.{row}") for row in range(count)]


@dataclass(frozen=True)
class Viscosity:
    """A kinematic viscosity, as a graph in x, y, t, the scalars and the shear rate.

    One that is singular at rest sees the rate `sqrt(shear_rate^2 + r^2)`, where r is `rounding`
    times the speed of the whole flow, and at least `least_rate`.

    Attributes:
        yield_rate: the shear rate at which the stress is twice the yield stress; 0 without one.
    """

    graph: Node
    key: str
    rounding: float = 0.0
    least_rate: float = LEAST_RATE
    yield_rate: float = 0.0

    @property
    def depends_on_shear(self) -> bool:
        return SHEAR_RATE.depends <= self.graph.depends

    def rate(self, squared: Node) -> Node:
        """The regularised shear rate, from its square.

        A flow at rest has no stress whatever the rate, so there 1 gives the iteration a start.
        """
        floor: Any = self.least_rate**2
        if self.rounding:
            floor = np.where(SPEED > 0, (self.rounding * SPEED) ** 2 + floor, 1.0)
        return apply("sqrt", squared + floor)

    def at_rate(self, at: Point, rate: Any) -> Node:
        return at.formula(self.graph, 1.0 if at.is_start else rate)

    def __call__(self, at: Point) -> Node:
        strain = strain_of(at)
        return self.at_rate(at, self.rate(strain @ strain))


@dataclass(frozen=True)
class ViscousStress(Law):
    """The stress of a varying viscosity. It replaces the fused term's; a swirl always has it.

    Attributes:
        is_guided: the law is only wanted for its derivative, which is then that of the primal-dual
            Newton method (Chan, Golub and Mulet, SIAM J. Sci. Comput. 20 (1999) 1964). The
            `guides` stand in for one of the two directions of the strain in it.
    """

    viscosity: Viscosity
    is_guided: bool = field(default=False, kw_only=True)

    def __call__(self, at: Point) -> Balance:
        strain = strain_of(at)
        viscosity = at.viscosity
        stress = self._guided_stress(at, strain) if self.is_guided else viscosity * strain
        shears = self.viscosity.depends_on_shear
        return _stress_balance(at, self.equation, stress)._replace(
            diffusivity=self._cell_viscosity(at, strain) if shears else at.mean(viscosity),
            drag=0.0,
            positive=self.viscosity(at),
        )

    def _cell_viscosity(self, at: Point, strain: Any) -> Node:
        """The viscosity at a cell's root mean square shear rate. Its mean would be a plug's."""
        rate = self.viscosity.rate(at.mean(strain @ strain))  # The first of the means.
        if self.is_guided:
            rate = apply("frozen", rate)
        graph = self.viscosity.graph
        return THICKENING * at.formula(graph, 1.0 if at.is_start else rate, means=True)

    def _guided_stress(self, at: Point, strain: Any) -> Any:
        """An expression whose derivative by the strain is that of the primal-dual method."""
        rate = apply("frozen", self.viscosity.rate(strain @ strain))
        direction = np.array([apply("frozen", part) for part in strain]) / rate
        slope = slope_of(self.viscosity.graph, SHEAR_RATE)
        slope = apply("frozen", rate * substitute(slope, SHEAR_RATE, rate))
        guide = np.where(slope < 0, np.array(guides(len(strain))), direction)
        turning = (guide * (direction @ strain) + direction * (guide @ strain)) / 2
        return THICKENING * (self.viscosity.at_rate(at, rate) * strain + slope * turning)
