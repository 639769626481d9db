"""The adaptive time steps of nssim 0.2, kept to resume the runs that it began."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

from nssim.physics.estimates.estimator import ratio
from nssim.solver.nonlinear import NotConverged
from nssim.solver.snapshot import Snapshot
from nssim.solver.stepping.stepper import Levels, Stepper

KIND = "adaptive"

_ACCURACY_SHARE = 0.6
"""The share of the accuracy that the steps aim at; the rest is left to the mesh."""
_START_ALLOWANCE = 0.05
"""A further allowance for each factor e by which the time grows, since starts are often rough."""

_REJECTION_RATIO = 3.0
"""A step whose error is this many times its allowance is taken again."""
_SHORTENING_RATIO = 1.2
"""After a step whose error is this many times the allowance, the next is shorter."""
_AIM = 0.6
"""A new step aims at this share of the allowance, so that it lasts."""
_LEAST_GROWTH = 1.35
"""A step that grows by a smaller factor does not pay for its factorisation."""
_MOST_GROWTH = 2.0
"""BDF2 stays stable up to 1 + sqrt(2)."""
_MOST_SHRINKING = 5.0
_HELD_STEPS = 3
"""Steps of one length before the next may be longer, so that the estimate has seen them."""
_SETTLING_STEPS = 6
"""Steps after a change of mesh whose errors are ignored, since the flow is settling on it."""
_MEMORY = 0.97
"""The factor on a step's error with each later step, so an oscillation is judged by its worst."""

_PASSAGE = 0.25
"""The longest step over the time in which the fluid passes a body: some 24 to a period of its wake.
Longer ones would damp an instability while it is too small to show in the error."""
_FEWEST_STEPS = 20
_SHORTEST_STEP = 1e-12
"""As a share of the run."""


@dataclass(frozen=True)
class ReleasedSteps:
    """The step controller of nssim 0.2.

    A step's allowance is the error that decays during it, plus its share of the run's error.

    Attributes:
        accuracy: bounds the relative error.
        longest: the user's bound on the step.
        every: steps land on its multiples, and on the end.
        step: the nominal length of a step, which may be shortened to land on a stop.
        settled: until this time the allowance is larger.
        held: the number of steps that have had this length.
        recent: their largest error over its allowance, faded by age.
        blind: the number of coming steps whose errors are ignored, after a change of mesh.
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
        return replace(
            self, blind=_SETTLING_STEPS, held=-_SETTLING_STEPS, recent=min(self.recent, 1.0)
        )

    def _next_landing(self) -> float:
        """The next time to stop at. One that would leave a sliver before the end is passed over."""
        if not self.every:
            return self.end
        multiple = math.floor(self.time / self.every + 1e-6) + 1
        landing = float(f"{multiple * self.every:.14g}")
        return landing if landing < self.end - 1e-3 * min(self.step, self.every) else self.end

    def _next_time(self) -> float:
        """The end of the next step. The time to the next landing is divided into equal steps."""
        landing = self._next_landing()
        count = math.ceil((landing - self.time) / self.step - 1e-3)
        return landing if count <= 1 else self.time + (landing - self.time) / count

    def _allowed_step(self, step: float) -> float:
        """The longest step up to this one that is allowed, and that divides `every`."""
        step = min(step, self.longest, self.end / _FEWEST_STEPS)
        if self.every and self.every < self.end:
            return self.every / math.ceil(self.every / step - 1e-9)
        return step

    def _error_ratio(self, snapshot: Snapshot) -> float:
        """The step's error over its allowance, for the worst field."""
        time = snapshot.flow.time
        scales = snapshot.time_error.scales(snapshot.estimate)
        leniency = max(1.0, (self.settled / time) ** 2)
        ratios = []
        for name, added in snapshot.time_error.added.items():
            # An error that only dies away with its field stays as large beside it.
            decay = snapshot.estimate[name].decay - snapshot.time_error.e_foldings(name) / time
            rate = max(1 / self.end, decay) + _START_ALLOWANCE / time
            allowed = (
                _ACCURACY_SHARE * self.accuracy * leniency * scales[name] * rate * snapshot.step
            )
            ratios.append(ratio(added, allowed))
        return max(ratios)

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
                error_ratio = math.inf
            else:
                iterations += snapshot.iterations
                error_ratio = min(
                    self._error_ratio(snapshot), self.recent if self.blind else math.inf
                )
            if error_ratio <= _REJECTION_RATIO or shortest:
                break
            shorter = step * max((_AIM / error_ratio) ** (1 / order), 1 / _MOST_SHRINKING)
            controller = replace(controller, step=self._allowed_step(shorter), held=0, recent=0.0)
        error_ratio *= (controller.step / step) ** order
        longest = _PASSAGE * stepper.estimator.unsteadiness.passage_time(snapshot.flow)
        following = controller._with_next_step(error_ratio, order, step, longest)
        return replace(
            following, time=time, index=self.index + 1, blind=max(self.blind - 1, 0)
        ), snapshot._replace(iterations=iterations)

    def _with_next_step(
        self, error_ratio: float, order: int, taken: float, longest: float
    ) -> "ReleasedSteps":
        """Choose the next step, after one of length `taken` with this error over its allowance."""
        recent = max(error_ratio, _MEMORY * self.recent)
        wanted = self.step * (_AIM / recent) ** (1 / order) if recent else math.inf
        wanted = self._allowed_step(min(wanted, _MOST_GROWTH * taken, _AIM ** (1 / 3) * longest))
        too_long = error_ratio > _SHORTENING_RATIO or self.step > longest
        too_short = self.held >= _HELD_STEPS and wanted >= _LEAST_GROWTH * self.step
        if too_short or (too_long and wanted < self.step):
            recent *= (wanted / self.step) ** order
            return replace(self, step=wanted, held=0, recent=recent)
        return replace(self, held=self.held + 1, recent=recent)

    def state(self) -> dict[str, Any]:
        return {"kind": KIND, **asdict(self)}
