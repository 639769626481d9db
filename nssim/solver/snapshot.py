"""A computed state of the flow."""

from typing import NamedTuple

from nssim.solver.equations import Problem
from nssim.support.arrays import Floats


class Snapshot(NamedTuple):
    """`problem` is the one that `velocity` solves; its residual gives forces and the pressure's upper modes.

    `pressure` has the cells' means only, unless the classic setting computed it.
    """

    time: float
    velocity: Floats
    pressure: Floats
    problem: Problem
    iterations: int
    residual: float
