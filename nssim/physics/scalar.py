"""A scalar that a flow carries, and its conditions, before any mesh size or order is chosen."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from nssim.support.functions import ZERO, Function, Vector


class Given(NamedTuple):
    """The scalar has this value on the boundary."""

    value: Function


class Exchange(NamedTuple):
    """The diffusive flux into the fluid is `flux + transfer (ambient - T)`."""

    flux: Function = ZERO
    transfer: Function = ZERO
    ambient: Function = ZERO


ScalarCondition = Given | Exchange


class ExactScalar(NamedTuple):
    value: Function
    gradient: Vector


@dataclass(frozen=True)
class Scalar:
    """`T_t + u . grad T = diffusivity Lap T + source`.

    Attributes:
        buoyancy: the force per unit of mass and of the scalar; None for a passive one.
        conditions: by the names of the mesh's boundaries, which must not overlap.
        elsewhere: the condition on the rest of the boundary, apart from periodic sides.
        initial: in a steady flow, the first guess.
    """

    diffusivity: float
    buoyancy: Vector | None = None
    source: Function = ZERO
    conditions: Mapping[str, ScalarCondition] = field(default_factory=dict)
    elsewhere: ScalarCondition = field(default_factory=Exchange)
    initial: Function | None = None
    exact: ExactScalar | None = None

    def data(self) -> list[Function]:
        """The functions that enter its equation."""
        conditions = [*self.conditions.values(), self.elsewhere]
        return [self.source, *(self.buoyancy or ()), *(own for one in conditions for own in one)]
