"""The user's choices for the iteration."""

from dataclasses import dataclass
from typing import Literal

from nssim.linalg.backends import Backend


@dataclass(frozen=True)
class Options:
    """None stands for the default."""

    method: Literal["accelerated", "classic"] = "accelerated"
    rho: float | None = None
    alpha: float | None = None
    tolerance: float | None = None
    max_iterations: int | None = None
    two_grid: bool | None = None
    backend: Backend = "tree"

    @property
    def iteration_limit(self) -> int:
        return self.max_iterations or (500 if self.method == "accelerated" else 20_000)
