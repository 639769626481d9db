"""A computed state of the flow, with what it cost."""

from typing import NamedTuple

from nssim.physics.observation import Observation


class Snapshot(NamedTuple):
    """Attributes:
    iterations: of this step or steady solve.
    residual: the size of the last correction.
    factorisations: in the whole run so far.
    step: the length of the time step that led here; 0 in a steady flow.
    """

    flow: Observation
    iterations: int
    residual: float
    factorisations: int
    step: float = 0.0
