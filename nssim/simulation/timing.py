"""From a case's [time] table to a controller, and from a stored controller to one that goes on."""

from dataclasses import replace
from typing import Any, NamedTuple

from nssim.case.schema import TimeTable
from nssim.case.scope import Scope
from nssim.solver.controllers import Controller
from nssim.solver.controllers.fixed import FixedSteps, is_whole
from nssim.solver.stepper import Scheme
from nssim.support import limits
from nssim.support.errors import InputError

_SLIVER = 0.25
"""A step shorter than this share of the one before would spoil the next extrapolation."""


class Timing(NamedTuple):
    """`step` is the one asked for, which the controller may shorten."""

    end: float
    step: float
    scheme: Scheme

    def controller(self) -> Controller:
        return self._spanning(0.0, 0)

    def _spanning(self, origin: float, first: int) -> FixedSteps:
        steps = (self.end - origin) / self.step
        if first + steps > limits.STEPS:
            raise InputError(
                f"time.step: {self.step:g} needs {steps:.3g} steps to reach time.end = "
                f"{self.end:g}, but the limit is {limits.STEPS:,}. Lengthen the step."
            )
        return FixedSteps.spanning(origin, first, self.end, self.step)

    def retimed(self, old: Controller, *, new_step: bool) -> Controller:
        """The controller that goes on from `old`. Unchanged steps that meet the end stay."""
        assert isinstance(old, FixedSteps)
        left = (self.end - old.time) / old.step
        if abs(left) < 1e-6:
            return replace(old, total=old.index, end=self.end)
        if left < 0:
            raise InputError(
                f"time.end: is {self.end:g}, but the run has reached t = {old.time:g}. Raise it."
            )
        if not new_step and is_whole(left) and old.index + left <= limits.STEPS:
            return replace(old, total=old.index + round(left), end=self.end)
        if not new_step and self.end - old.time < _SLIVER * min(self.step, old.step):
            raise InputError(
                f"time.end: {self.end:.12g} is only a sliver of a step beyond t = {old.time:.12g}. "
                f"Raise it, or shorten the step too: --set time.step={self.end - old.time:.6g}"
            )
        return self._spanning(old.time, old.index)


def make_timing(table: TimeTable, scope: Scope) -> Timing:
    end = scope.positive(table.end, "time.end")
    return Timing(end, scope.positive(table.step, "time.step"), table.scheme)


def restored(state: dict[str, Any]) -> Controller:
    return FixedSteps(**{name: value for name, value in state.items() if name != "kind"})
