"""Adaptive time steps: each adds about the same error, and they land on the stops of the data."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

from nssim.solver.nonlinear import NotConverged
from nssim.solver.snapshot import Snapshot
from nssim.solver.stepping.stepper import Levels, Stepper
from nssim.solver.stepping.timeline import Timeline

KIND = "measured"

_REJECTION_RATIO = 3.0
"""A step whose error is this many times the tolerance is taken again."""
_SHORTENING_RATIO = 1.2
"""After a step whose error is this many times the tolerance, the next is shorter."""
_AIM = 0.6
"""A new step aims at this share of the tolerance, so that it lasts."""
_LEAST_GROWTH = 1.35
"""A step that grows by a smaller factor does not pay for its factorisation."""
_MOST_GROWTH = 3.0
_MOST_SHRINKING = 10.0
_HELD_STEPS = 2
"""Steps of one length that follow the first before the next may be longer, for stability."""
_SETTLING_STEPS = 6
"""Steps after a change of mesh whose errors are ignored, since the flow is settling on it."""
_MEMORY_RANGE = (1.5, 96.0)
"""The fewest and the most steps in which a step's error fades to a tenth. Each longer step that
has to be taken back lengthens that time, so a flow that swings is judged by its worst."""
_MARGIN = 0.8
"""A step keeps to this share of a limit that moves, so that it need not follow every move."""

_FIRST_STEP = 0.05
"""The step after a start, as a share of the longest that the data and the limits allow."""
SHORTEST_STEP = 2e-11
"""As a share of the run. A change too fast for such a step is a jump, and the scheme restarts."""


class StepLimits(NamedTuple):
    """The limits on the time steps of one round.

    Attributes:
        error: the relative error that a step may add.
        longest: the greatest length of a step.
        passage: the greatest length over the time in which the fluid passes a body or the domain.
            Longer steps would damp an instability while it is too small to show in the error.
        data: the share of a signal that may pass unseen within a step.
        every: steps land on the multiples of this, unless it is None.
    """

    error: float
    longest: float
    passage: float
    data: float
    every: float | None


class StepGuide(NamedTuple):
    """The inputs of the step controller. `error` gives the relative error that a step has added."""

    limits: StepLimits
    timeline: Timeline
    error: Callable[[Snapshot], float]


@dataclass(frozen=True)
class AdaptiveSteps:
    """The controller of a run with an accuracy or an automatic step.

    Attributes:
        step: the nominal length of a step, which may be shortened to land on a stop.
        afresh: the scheme must start again before the next step.
        held: the number of steps that have had this length.
        recent: their largest error over the tolerance, faded by age.
        memory: the number of steps in which `recent` fades to a tenth.
        grown: the last change made the step longer.
        blind: the number of coming steps whose errors are not used to choose the length or the
            order, since the mesh has just changed.
        guide: needed only to advance, and not saved.
    """

    end: float
    step: float
    time: float = 0.0
    index: int = 0
    afresh: bool = True
    held: int = 0
    recent: float = 0.0
    memory: float = _MEMORY_RANGE[0]
    grown: bool = False
    blind: int = 0
    guide: StepGuide = None  # type: ignore[assignment]

    total = None

    @property
    def label(self) -> float:
        return self.time

    @property
    def finished(self) -> bool:
        return self.time >= self.end

    def on_new_mesh(self) -> "AdaptiveSteps":
        return replace(
            self, blind=_SETTLING_STEPS, held=-_SETTLING_STEPS, recent=min(self.recent, 1.0)
        )

    def restarted(self) -> "AdaptiveSteps":
        """The controller after a start of the scheme, with a short first step."""
        room = min(self.guide.limits.longest, self._next_landing() - self.time)
        step = self._allowed_step(_FIRST_STEP * min(room, self._data_limit(room)))
        return AdaptiveSteps(self.end, step, self.time, self.index, False, guide=self.guide)

    def _next_landing(self) -> float:
        """The next time to stop at. One that would leave a sliver before the end is passed over."""
        timeline, every = self.guide.timeline, self.guide.limits.every
        landing = self.end
        if every:
            multiple = math.floor((self.time + timeline.instant) / every) + 1
            if multiple * every < self.end - 1e-6 * every:
                landing = float(f"{multiple * every:.14g}")
        stop = timeline.next_stop(self.time)
        return stop if stop < landing - timeline.instant else landing

    def _data_limit(self, step: float) -> float:
        """The longest step that the data allow, or infinity if they allow this one."""
        limit = self.guide.timeline.longest_step(self.time, step, self.guide.limits.data)
        return limit if limit < step else math.inf

    def _next_time(self) -> float:
        """The end of the next step. The time to the next landing is divided into equal steps."""
        landing = self._next_landing()
        count = math.ceil((landing - self.time) / self.step - 1e-3)
        return landing if count <= 1 else self.time + (landing - self.time) / count

    def _allowed_step(self, step: float) -> float:
        """The longest step up to this one that is allowed, and that divides `every`."""
        limits = self.guide.limits
        step = max(min(step, limits.longest), SHORTEST_STEP * self.end)
        if limits.every and limits.every < self.end:
            return limits.every / math.ceil(limits.every / step - 1e-9)
        return step

    def _with_step(self, step: float, recent: float = 0.0) -> "AdaptiveSteps":
        grown = step > self.step
        factor = 1.0 if not self.grown else 0.5 if grown else 4.0
        memory = min(max(factor * self.memory, _MEMORY_RANGE[0]), _MEMORY_RANGE[1])
        return replace(self, step=step, held=0, recent=recent, memory=memory, grown=grown)

    def _shortened_to(self, step: float) -> "AdaptiveSteps":
        return self._with_step(self._allowed_step(step))

    def _limited(self, levels: Levels) -> "AdaptiveSteps":
        """Shorten a step that would skip some data, or far exceed one cut short to land."""
        controller = self
        if levels.gaps and self.step > 1.5 * _MOST_GROWTH * levels.gaps[0]:
            controller = self._shortened_to(_MOST_GROWTH * levels.gaps[0])
        if (limit := self._data_limit(controller._next_time() - self.time)) < math.inf:
            controller = self._shortened_to(_MARGIN * limit)
        return controller

    def advance(self, stepper: Stepper, levels: Levels) -> tuple["AdaptiveSteps", Snapshot]:
        limits, timeline, error = self.guide
        power = stepper.order(levels) + 1
        controller = self._limited(levels)
        guard = stepper.guard
        iterations = 0
        while True:
            time = controller._next_time()
            step = time - self.time
            shortest = step < 2 * SHORTEST_STEP * self.end
            try:
                snapshot = stepper.step(levels, timeline.just_before(time), step, controller.step)
            except NotConverged as failure:
                if shortest or failure.cause in ("round-off", "rejected"):
                    raise
                iterations += len(failure.changes)
                error_ratio = math.inf
            else:
                iterations += snapshot.iterations
                error_ratio = error(snapshot) / limits.error
                error_ratio = min(error_ratio, self.recent) if self.blind else error_ratio
            if error_ratio <= _REJECTION_RATIO or shortest:
                break
            stepper.guard = guard
            shrinking = min((error_ratio / _AIM) ** (1 / power), _MOST_SHRINKING)
            controller = controller._shortened_to(step / shrinking)
        if self.blind:
            stepper.guard = guard
        controller = replace(
            controller,
            time=time,
            index=self.index + 1,
            afresh=error_ratio > _REJECTION_RATIO or timeline.is_break(time),
            blind=max(self.blind - 1, 0),
        )
        longest = limits.passage * stepper.estimator.unsteadiness.passage_time(snapshot.flow)
        following = controller._with_next_step(error_ratio, power, step, longest)
        return following, snapshot._replace(iterations=iterations)

    def _with_next_step(
        self, error_ratio: float, power: int, taken: float, longest: float
    ) -> "AdaptiveSteps":
        """Choose the next step, after one of length `taken` with this error over the tolerance."""
        error_ratio *= min(self.step / taken, _MOST_GROWTH) ** power
        recent = max(error_ratio, self.recent / 10 ** (1 / self.memory))
        wanted = self.step * (_AIM / recent) ** (1 / power) if recent else math.inf
        wanted = self._allowed_step(min(wanted, _MOST_GROWTH * taken, _MARGIN * longest))
        too_long = (error_ratio > _SHORTENING_RATIO or self.step > longest) and wanted < self.step
        too_short = self.held >= _HELD_STEPS and wanted >= _LEAST_GROWTH * self.step
        if too_long or (too_short and self._data_limit(wanted / _MARGIN) == math.inf):
            return self._with_step(wanted, recent * (wanted / self.step) ** power)
        return replace(self, held=self.held + 1, recent=recent)

    def state(self) -> dict[str, Any]:
        names = [field.name for field in fields(self) if field.name != "guide"]
        return {"kind": KIND} | {name: getattr(self, name) for name in names}
