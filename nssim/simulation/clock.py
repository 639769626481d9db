"""Time in whole steps, and the schedule of snapshots."""

import math
from typing import NamedTuple

from nssim.support import limits
from nssim.support.errors import InputError


def _whole(ratio: float) -> bool:
    return round(ratio) > 0 and abs(ratio - round(ratio)) <= min(1e-7 * ratio, 1e-3)


class Clock(NamedTuple):
    """Step `first` is at `origin`, each later one `step` further on, and step `last` at `end`."""

    origin: float
    first: int
    step: float
    last: int
    end: float

    @classmethod
    def spanning(cls, origin: float, first: int, end: float, step: float) -> "Clock":
        """`step` is shortened evenly where it does not divide the interval."""
        ratio = (end - origin) / step
        if first + ratio > limits.STEPS:
            raise InputError(
                f"time.step: {step:g} needs {ratio:.3g} steps to reach time.end = {end:g}, but the limit is "
                f"{limits.STEPS:,}. Lengthen the step."
            )
        count = round(ratio) if _whole(ratio) else max(1, math.ceil(ratio))
        exact = abs(ratio - count) <= 1e-14 * count
        return cls(origin, first, step if exact else (end - origin) / count, first + count, end)

    def time(self, index: int) -> float:
        return self.origin + (index - self.first) * self.step

    def label(self, index: int) -> float:
        """The time to record, without the round-off that would keep `.sel(time=0.3)` from finding it."""
        return self.end if index == self.last else float(f"{self.time(index):.14g}")

    def retimed(self, index: int, end: float, step: float, *, new_step: bool) -> "Clock":
        """The clock from step `index` on. The steps stay as they are if they were not changed and meet `end`."""
        left = (end - self.time(index)) / self.step
        if abs(left) < 1e-6:
            return self._replace(last=index, end=end)
        if left < 0:
            raise InputError(
                f"time.end: is {end:g}, but the run has reached t = {self.time(index):g}. Raise it."
            )
        if not new_step and _whole(left) and index + left <= limits.STEPS:
            return self._replace(last=index + round(left), end=end)
        if not new_step and end - self.time(index) < min(step, self.step) / 4:
            raise InputError(
                f"time.end: {end:.12g} is only a sliver of a step beyond t = {self.time(index):.12g}. "
                "Raise it, or set time.step too."
            )
        return Clock.spanning(self.time(index), index, end, step)

    def snapshot_due(self, index: int, every: float | None) -> bool:
        """True at the last step, and at the first step to reach each multiple of `every`."""
        if index == self.last or every is None or every <= self.step:
            return index == self.last or every is not None
        before, now = ((self.time(own) + 1e-6 * self.step) // every for own in (index - 1, index))
        return now > before

    def snapshots(self, every: float | None) -> int:
        return 1 + (min(self.last, math.ceil(min(self.end / every, 1e18) - 1e-6)) if every else 1)
