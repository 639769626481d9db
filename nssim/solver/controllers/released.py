"""The automatic steps of nssim 0.2, with which the runs that it began go on."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

from nssim.physics.estimates.estimator import ratio
from nssim.solver.nonlinear import NotConverged
from nssim.solver.snapshot import Snapshot
from nssim.solver.stepping.stepper import Levels, Stepper

KIND = "adaptive"

_SHARE = 0.6
"""Of the accuracy, that the steps aim at; the rest is left to the mesh."""
_AT_THE_START = 0.05
"""A further allowance for each factor e by which the time grows, since starts are often rough."""

_REJECTED = 3.0
"""A step whose error is this many times its allowance is taken again."""
_TOO_LONG = 1.2
"""Above this the next step is shorter."""
_AIM = 0.6
"""A new step aims at this share of the allowance, so that it lasts."""
_LEAST_GROWTH = 1.35
"""A smaller gain does not pay for a factorisation."""
_MOST_GROWTH = 2.0
"""BDF2 stays stable up to 1 + sqrt(2)."""
_MOST_SHRINKING = 5.0
_HELD = 3
"""Steps of one length before the next may be longer, so that the estimate has seen them."""
_BLIND = 6
"""Steps in which the flow settles on a new mesh, which is no error of theirs."""
_MEMORY = 0.97
"""How a step's error fades with each later one. A flow that swings is judged by its worst."""

_PASSAGE = 0.25
"""The longest step over the time in which the fluid passes a body: some 24 to a period of its wake.
Longer ones would damp an instability while it is too small to show in the error."""
_FEWEST_STEPS = 20
_SHORTEST_STEP = 1e-12
"""As a share of the run."""


@dataclass(frozen=True)
class ReleasedSteps:
    """A step may add to the error what decays in that time, and its share of the run.

    Attributes:
        accuracy: bounds the relative error.
        longest: the user's bound on the step.
        every: steps land on its multiples, and on the end.
        step: what a step is, unless it is shortened to land.
        settled: until this time the allowance is larger.
        held: the steps that have had this length.
        blind: the steps to come whose errors say nothing, since the mesh has just changed.
        recent: their largest error over its allowance, faded by age.
    """

    accuracy: float
    end: float
    longest: float
    every: float | None
    step: float
    settled: float = 0.0
    time: float = 0.0
    index: int = 0
    held: int = 0
    recent: float = 0.0
    blind: int = 0

    total = None

    @property
    def label(self) -> float:
        return self.time

    @property
    def finished(self) -> bool:
        return self.time >= self.end

    def on_new_mesh(self) -> "ReleasedSteps":
        return replace(self, blind=_BLIND, held=-_BLIND, recent=min(self.recent, 1.0))

    def _landing(self) -> float:
        """The next time to stop at. One that would leave a sliver before the end is passed over."""
        if not self.every:
            return self.end
        multiple = math.floor(self.time / self.every + 1e-6) + 1
        landing = float(f"{multiple * self.every:.14g}")
        return landing if landing < self.end - 1e-3 * min(self.step, self.every) else self.end

    def _next_time(self) -> float:
        """Equal steps lead to the landing."""
        landing = self._landing()
        count = math.ceil((landing - self.time) / self.step - 1e-3)
        return landing if count <= 1 else self.time + (landing - self.time) / count

    def _fitted(self, step: float) -> float:
        """The longest step up to this one that is allowed, and that divides `every`."""
        step = min(step, self.longest, self.end / _FEWEST_STEPS)
        if self.every and self.every < self.end:
            return self.every / math.ceil(self.every / step - 1e-9)
        return step

    def _excess(self, snapshot: Snapshot) -> float:
        """The step's error over its allowance, for the worst field."""
        time = snapshot.flow.time
        scales = snapshot.time_error.scales(snapshot.estimate)
        leniency = max(1.0, (self.settled / time) ** 2)
        excesses = []
        for name, added in snapshot.time_error.added.items():
            # An error that only dies away with its field stays as large beside it.
            decay = snapshot.estimate[name].decay - snapshot.time_error.fading(name) / time
            rate = max(1 / self.end, decay) + _AT_THE_START / time
            allowed = _SHARE * self.accuracy * leniency * scales[name] * rate * snapshot.step
            excesses.append(ratio(added, allowed))
        return max(excesses)

    def advance(self, stepper: Stepper, levels: Levels) -> tuple["ReleasedSteps", Snapshot]:
        order = 1 if stepper.scheme == "euler" else 2
        controller = self
        iterations = 0
        while True:
            time = controller._next_time()
            step = time - self.time
            shortest = step < _SHORTEST_STEP * self.end
            try:
                snapshot = stepper.step(levels, time, step, controller.step)
            except NotConverged as failure:
                if shortest or failure.cause in ("round-off", "rejected"):
                    raise
                iterations += len(failure.changes)
                excess = math.inf
            else:
                iterations += snapshot.iterations
                excess = min(self._excess(snapshot), self.recent if self.blind else math.inf)
            if excess <= _REJECTED or shortest:
                break
            shorter = step * max((_AIM / excess) ** (1 / order), 1 / _MOST_SHRINKING)
            controller = replace(controller, step=self._fitted(shorter), held=0, recent=0.0)
        excess *= (controller.step / step) ** order
        longest = _PASSAGE * stepper.estimator.unsteadiness.passage(snapshot.flow)
        following = controller._after(excess, order, step, longest)
        return replace(
            following, time=time, index=self.index + 1, blind=max(self.blind - 1, 0)
        ), snapshot._replace(iterations=iterations)

    def _after(self, excess: float, order: int, taken: float, longest: float) -> "ReleasedSteps":
        """With the length of the next step."""
        recent = max(excess, _MEMORY * self.recent)
        wanted = self.step * (_AIM / recent) ** (1 / order) if recent else math.inf
        wanted = self._fitted(min(wanted, _MOST_GROWTH * taken, _AIM ** (1 / 3) * longest))
        too_long = excess > _TOO_LONG or self.step > longest
        too_short = self.held >= _HELD and wanted >= _LEAST_GROWTH * self.step
        if too_short or (too_long and wanted < self.step):
            recent *= (wanted / self.step) ** order
            return replace(self, step=wanted, held=0, recent=recent)
        return replace(self, held=self.held + 1, recent=recent)

    def state(self) -> dict[str, Any]:
        return {"kind": KIND, **asdict(self)}
