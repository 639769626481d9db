"""A computed state of the flow, with what it cost."""

from typing import NamedTuple

from nssim.physics.estimates.estimator import Estimate
from nssim.physics.observation import Observation
from nssim.solver.stepping.time_error import TimeError


class Snapshot(NamedTuple):
    """The flow after a time step or a steady solve, with its estimated errors and its cost.

    Attributes:
        iterations: of this step or steady solve.
        residual: the size of the last correction.
        factorisations: in the whole run so far.
        step: the length of the time step that led here; 0 in a steady flow.
        estimate, time_error: the estimated errors in space and in time.
        order: of the formula that took the step.
    """

    flow: Observation
    iterations: int
    residual: float
    factorisations: int
    estimate: Estimate
    step: float = 0.0
    time_error: TimeError = TimeError({}, {}, {})
    order: int = 0
