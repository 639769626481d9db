"""From a case's [time] table to a controller, and from a stored controller to one that goes on."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nssim.case.schema import Case, is_automatic
from nssim.case.scope import Scope
from nssim.solver.controllers import Controller, adaptive, released
from nssim.solver.controllers.adaptive import AdaptiveSteps
from nssim.solver.controllers.fixed import FixedSteps, is_whole
from nssim.solver.stepping.schemes import Scheme
from nssim.support import limits
from nssim.support.errors import InputError

USUAL_ACCURACY = 1e-3
"""The accuracy of an automatic step, and of settling, in a case that states none."""

_SLIVER = 0.25
"""A step shorter than this share of the one before would spoil the next extrapolation."""

_FIRST_STEP = 1e-3
"""The share of the run that stands for an automatic step, until a round has chosen one."""

_CHECKED_TIMES = 12


class Timing(NamedTuple):
    """The evaluated settings of a run in time.

    Attributes:
        step: the step that was asked for, which the controller may shorten.
        accuracy: that of automatic steps; None for equal steps.
        every: the time between snapshots.
    """

    end: float
    step: float
    scheme: Scheme
    accuracy: float | None
    every: float | None

    def controller(self) -> Controller:
        if self.accuracy is None:
            return self._spanning(0.0, 0)
        self._refuse_too_many(0, self.end / min(self.step, self.every or self.end))
        return AdaptiveSteps(self.end, min(_FIRST_STEP * self.end, self.step))

    def checked_times(self) -> list[float]:
        """The start, the first step, and a few more up to the end."""
        step = self.controller().step
        indices = np.linspace(0, round(self.end / step), _CHECKED_TIMES).round()
        return [min(index * step, self.end) for index in sorted({1.0, *indices.tolist()})]

    def _refuse_too_many(self, first: int, steps: float) -> None:
        if first + steps > limits.STEPS:
            key, step = "time.step", self.step
            if self.accuracy and self.every and self.every < step:
                key, step = "output.every", self.every
            raise InputError(
                f"{key}: {step:g} needs {steps:.3g} steps to reach time.end = {self.end:g}, but "
                f"the limit is {limits.STEPS:,}. Lengthen it."
            )

    def _spanning(self, origin: float, first: int) -> FixedSteps:
        self._refuse_too_many(first, (self.end - origin) / self.step)
        return FixedSteps.spanning(origin, first, self.end, self.step)

    def retimed(self, old: Controller, changed: set[str]) -> Controller:
        """The controller that goes on from `old` after these keys have changed."""
        left = (self.end - old.time) / old.step
        if left < -1e-6:
            raise InputError(
                f"time.end: is {self.end:g}, but the run has reached t = {old.time:g}. Raise it."
            )
        if self.accuracy is not None:
            time = self.end if left < 1e-6 else old.time
            return AdaptiveSteps(self.end, old.step, time, old.index)
        if left < 1e-6:
            return FixedSteps(old.time, old.index, old.step, old.index, self.end, old.index)
        if "time.step" in changed or not isinstance(old, FixedSteps):
            return self._spanning(old.time, old.index)
        if is_whole(left) and old.index + left <= limits.STEPS:
            return replace(old, total=old.index + round(left), end=self.end)
        if self.end - old.time < _SLIVER * min(self.step, old.step):
            raise InputError(
                f"time.end: {self.end:.12g} is only a sliver of a step beyond t = {old.time:.12g}. "
                f"Raise it, or shorten the step too: --set time.step={self.end - old.time:.6g}"
            )
        return self._spanning(old.time, old.index)


def make_timing(case: Case, scope: Scope, accuracy: float | None) -> Timing:
    """The timing of a case. With an accuracy, a step that is given is the longest allowed."""
    assert case.time
    end = scope.positive(case.time.end, "time.end")
    every = None if case.output.every is None else scope.positive(case.output.every, "output.every")
    if is_automatic(case.time.step):
        return Timing(end, end, case.time.scheme, accuracy or USUAL_ACCURACY, every)
    return Timing(
        end, scope.positive(case.time.step, "time.step"), case.time.scheme, accuracy, every
    )


def restored_controller(state: dict[str, Any]) -> Controller:
    kinds = {adaptive.KIND: AdaptiveSteps, released.KIND: released.ReleasedSteps}
    kind = kinds.get(state["kind"], FixedSteps)
    return kind(**{name: value for name, value in state.items() if name != "kind"})
