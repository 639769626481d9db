"""The user's choices for the iteration."""

from dataclasses import dataclass
from typing import Literal

from nssim.linalg.backends import Backend
from nssim.solver.arrow_hurwicz import StoppingRule

ROUND_OFF = 1e-7
"""Corrections that stall below this have met round-off, as they do on thin cells at an angle."""


@dataclass(frozen=True)
class Options:
    """The solver's settings. None stands for the default; `floor` is that of the `StoppingRule`."""

    method: Literal["accelerated", "classic"] = "accelerated"
    rho: float | None = None
    alpha: float | None = None
    tolerance: float | None = None
    max_iterations: int | None = None
    two_grid: bool | None = None
    backend: Backend = "tree"
    floor: float | None = None

    @property
    def iteration_limit(self) -> int:
        return self.max_iterations or (500 if self.method == "accelerated" else 20_000)

    def rule(self, slack: float = 0.0) -> StoppingRule:
        """The stopping rule. A tolerance that the user has asked for is met, or the solve fails."""
        floor = self.floor or (ROUND_OFF if self.tolerance is None else 0.0)
        return StoppingRule(self.tolerance, slack, floor)
