"""The earlier home of `nssim.physics.flow`, which programs may still import from."""

from nssim.physics.conditions import Velocity as Condition
from nssim.physics.flow import Flow

__all__ = ["Condition", "Flow"]
