"""Boundary conditions: one class each, whose fields are its keys in a case. See `Condition`."""

from nssim.physics.conditions.base import BoundaryTerm, Condition, Patch
from nssim.physics.conditions.flow_rate import FlowRate
from nssim.physics.conditions.on_axis import OnAxis
from nssim.physics.conditions.outflow import Outflow
from nssim.physics.conditions.periodic import Periodic
from nssim.physics.conditions.slip import Slip
from nssim.physics.conditions.velocity import Velocity, Wall

__all__ = [
    "BoundaryTerm",
    "Condition",
    "FlowRate",
    "OnAxis",
    "Outflow",
    "Patch",
    "Periodic",
    "Slip",
    "Velocity",
    "Wall",
]
