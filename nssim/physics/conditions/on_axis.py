"""The axis of a body of revolution."""

from dataclasses import dataclass

from nssim.physics.conditions.base import Condition


@dataclass(frozen=True)
class OnAxis(Condition):
    """Edges there have no area, so all that holds is that the fluid moves along them."""

    kind = "axis"
    prescribes = "normal"
