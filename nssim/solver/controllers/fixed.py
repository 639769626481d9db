"""Equal steps, counted as whole numbers."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

from nssim.solver.snapshot import Snapshot
from nssim.solver.stepping.stepper import Levels, Stepper


def is_whole(ratio: float) -> bool:
    """Whether a number of steps is whole, but for the digits that a user leaves out."""
    return round(ratio) > 0 and abs(ratio - round(ratio)) <= min(1e-7 * ratio, 1e-3)


@dataclass(frozen=True)
class FixedSteps:
    """The controller of a run with equal time steps.

    Step `first` is at `origin`, each later one `step` further on, and step `total` at `end`.
    """

    origin: float
    first: int
    step: float
    total: int
    end: float
    index: int

    @classmethod
    def spanning(cls, origin: float, first: int, end: float, step: float) -> "FixedSteps":
        """Steps from `origin` to `end`, shortened evenly if `step` does not divide that time."""
        ratio = (end - origin) / step
        count = round(ratio) if is_whole(ratio) else max(1, math.ceil(ratio))
        exact = abs(ratio - count) <= 1e-14 * count
        return cls(
            origin, first, step if exact else (end - origin) / count, first + count, end, first
        )

    def time_of(self, index: int) -> float:
        return self.origin + (index - self.first) * self.step

    @property
    def time(self) -> float:
        return self.time_of(self.index)

    @property
    def label(self) -> float:
        """The time, without the round-off that would keep `.sel(time=0.3)` from finding it."""
        return self.end if self.finished else float(f"{self.time:.14g}")

    @property
    def finished(self) -> bool:
        return self.index == self.total

    def ended(self) -> "FixedSteps":
        """The controller of a run that ends at the current step."""
        return replace(self, total=self.index, end=self.label)

    def advance(self, stepper: Stepper, levels: Levels) -> tuple["FixedSteps", Snapshot]:
        following = replace(self, index=self.index + 1)
        return following, stepper.step(levels, following.time, self.step)

    def state(self) -> dict[str, Any]:
        return {"kind": "fixed", **asdict(self)}
