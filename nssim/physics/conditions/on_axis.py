"""The axis of a body of revolution."""

from dataclasses import dataclass

from nssim.physics.conditions.base import Condition


@dataclass(frozen=True)
class OnAxis(Condition):
    """The condition on the axis. Its edges have no area, so it only keeps the flow along them."""

    kind = "axis"
    prescribes = "normal"
