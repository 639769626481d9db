"""Steps that each add about the same error, and that land wherever the data demand it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

from nssim.solver.nonlinear import NotConverged
from nssim.solver.snapshot import Snapshot
from nssim.solver.stepping.stepper import Levels, Stepper
from nssim.solver.stepping.timeline import Timeline

KIND = "measured"

_REJECTED = 3.0
"""A step whose error is this many times the tolerance is taken again."""
_TOO_LONG = 1.2
"""Above this the next step is shorter."""
_AIM = 0.6
"""A new step aims at this share of the tolerance, so that it lasts."""
_LEAST_GROWTH = 1.35
"""A smaller gain does not pay for a factorisation."""
_MOST_GROWTH = 3.0
_MOST_SHRINKING = 10.0
_HELD = 2
"""Steps of one length that follow the first before the next may be longer, for stability."""
_BLIND = 6
"""Steps in which the flow settles on a new mesh, which is no error of theirs."""
_MEMORIES = (1.5, 96.0)
"""The fewest and the most steps in which a step's error fades to a tenth. Each longer step that
has to be taken back lengthens that time, so a flow that swings is judged by its worst."""
_MARGIN = 0.8
"""A step keeps to this share of a limit that moves, so that it need not follow every move."""

_FIRST_STEP = 0.05
"""After a start, as a share of the longest step that the data and the limits allow."""
SHORTEST_STEP = 2e-11
"""As a share of the run. What such a step cannot follow is a jump, and the scheme starts afresh."""


class StepLimits(NamedTuple):
    """What bounds the steps of one round.

    Attributes:
        error: the relative error that a step may add.
        longest: its length.
        passage: its length over the time in which the fluid passes a body or the domain. Longer
            steps would damp an instability while it is too small to show in the error.
        data: the share of a signal that may pass unseen within it.
        every: steps land on the multiples of this, unless it is None.
    """

    error: float
    longest: float
    passage: float
    data: float
    every: float | None


class Guide(NamedTuple):
    """What the steps follow. `error` gives the relative error that a step has added."""

    limits: StepLimits
    timeline: Timeline
    error: Callable[[Snapshot], float]


@dataclass(frozen=True)
class AdaptiveSteps:
    """The controller of a run with an accuracy or an automatic step.

    Attributes:
        step: what a step is, unless it is shortened to land.
        afresh: the scheme must start again before the next step.
        held: the steps that have had this length.
        recent: their largest error over the tolerance, faded by age.
        memory: the steps in which that fades to a tenth.
        grown: the last change made the step longer.
        blind: the steps to come whose errors say nothing, of their length or of the order, since
            the mesh has just changed.
        guide: it is not saved, and is needed only to advance.
    """

    end: float
    step: float
    time: float = 0.0
    index: int = 0
    afresh: bool = True
    held: int = 0
    recent: float = 0.0
    memory: float = _MEMORIES[0]
    grown: bool = False
    blind: int = 0
    guide: Guide = None  # type: ignore[assignment]

    total = None

    @property
    def label(self) -> float:
        return self.time

    @property
    def finished(self) -> bool:
        return self.time >= self.end

    def on_new_mesh(self) -> "AdaptiveSteps":
        return replace(self, blind=_BLIND, held=-_BLIND, recent=min(self.recent, 1.0))

    def restarted(self) -> "AdaptiveSteps":
        """With the short step that follows a start."""
        room = min(self.guide.limits.longest, self._landing() - self.time)
        step = self._fitted(_FIRST_STEP * min(room, self._reach(room)))
        return AdaptiveSteps(self.end, step, self.time, self.index, False, guide=self.guide)

    def _landing(self) -> float:
        """The next time to stop at. One that would leave a sliver before the end is passed over."""
        timeline, every = self.guide.timeline, self.guide.limits.every
        landing = self.end
        if every:
            multiple = math.floor((self.time + timeline.instant) / every) + 1
            if multiple * every < self.end - 1e-6 * every:
                landing = float(f"{multiple * every:.14g}")
        stop = timeline.next_stop(self.time)
        return stop if stop < landing - timeline.instant else landing

    def _reach(self, step: float) -> float:
        """Infinite if the data allow this step."""
        reach = self.guide.timeline.reach(self.time, step, self.guide.limits.data)
        return reach if reach < step else math.inf

    def _next_time(self) -> float:
        """Equal steps lead to the landing."""
        landing = self._landing()
        count = math.ceil((landing - self.time) / self.step - 1e-3)
        return landing if count <= 1 else self.time + (landing - self.time) / count

    def _fitted(self, step: float) -> float:
        """The longest step up to this one that is allowed, and that divides `every`."""
        limits = self.guide.limits
        step = max(min(step, limits.longest), SHORTEST_STEP * self.end)
        if limits.every and limits.every < self.end:
            return limits.every / math.ceil(limits.every / step - 1e-9)
        return step

    def _changed(self, step: float, recent: float = 0.0) -> "AdaptiveSteps":
        grown = step > self.step
        factor = 1.0 if not self.grown else 0.5 if grown else 4.0
        memory = min(max(factor * self.memory, _MEMORIES[0]), _MEMORIES[1])
        return replace(self, step=step, held=0, recent=recent, memory=memory, grown=grown)

    def _shortened(self, step: float) -> "AdaptiveSteps":
        return self._changed(self._fitted(step))

    def _within_reach(self, levels: Levels) -> "AdaptiveSteps":
        """No step passes over the data, or is much longer than one that was cut short to land."""
        controller = self
        if levels.gaps and self.step > 1.5 * _MOST_GROWTH * levels.gaps[0]:
            controller = self._shortened(_MOST_GROWTH * levels.gaps[0])
        if (reach := self._reach(controller._next_time() - self.time)) < math.inf:
            controller = self._shortened(_MARGIN * reach)
        return controller

    def advance(self, stepper: Stepper, levels: Levels) -> tuple["AdaptiveSteps", Snapshot]:
        limits, timeline, error = self.guide
        power = stepper.order(levels) + 1
        controller = self._within_reach(levels)
        guard = stepper.guard
        iterations = 0
        while True:
            time = controller._next_time()
            step = time - self.time
            shortest = step < 2 * SHORTEST_STEP * self.end
            try:
                snapshot = stepper.step(levels, timeline.before(time), step, controller.step)
            except NotConverged as failure:
                if shortest or failure.cause in ("round-off", "rejected"):
                    raise
                iterations += len(failure.changes)
                excess = math.inf
            else:
                iterations += snapshot.iterations
                excess = error(snapshot) / limits.error
                excess = min(excess, self.recent) if self.blind else excess
            if excess <= _REJECTED or shortest:
                break
            stepper.guard = guard
            shrinking = min((excess / _AIM) ** (1 / power), _MOST_SHRINKING)
            controller = controller._shortened(step / shrinking)
        if self.blind:
            stepper.guard = guard
        controller = replace(
            controller,
            time=time,
            index=self.index + 1,
            afresh=excess > _REJECTED or timeline.is_break(time),
            blind=max(self.blind - 1, 0),
        )
        longest = limits.passage * stepper.estimator.unsteadiness.passage(snapshot.flow)
        following = controller._adapted(excess, power, step, longest)
        return following, snapshot._replace(iterations=iterations)

    def _adapted(self, excess: float, power: int, taken: float, longest: float) -> "AdaptiveSteps":
        """With the length of the next step, after one of length `taken`."""
        excess *= min(self.step / taken, _MOST_GROWTH) ** power
        recent = max(excess, self.recent / 10 ** (1 / self.memory))
        wanted = self.step * (_AIM / recent) ** (1 / power) if recent else math.inf
        wanted = self._fitted(min(wanted, _MOST_GROWTH * taken, _MARGIN * longest))
        too_long = (excess > _TOO_LONG or self.step > longest) and wanted < self.step
        too_short = self.held >= _HELD and wanted >= _LEAST_GROWTH * self.step
        if too_long or (too_short and self._reach(wanted / _MARGIN) == math.inf):
            return self._changed(wanted, recent * (wanted / self.step) ** power)
        return replace(self, held=self.held + 1, recent=recent)

    def state(self) -> dict[str, Any]:
        names = [field.name for field in fields(self) if field.name != "guide"]
        return {"kind": KIND} | {name: getattr(self, name) for name in names}
