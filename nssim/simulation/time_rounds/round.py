"""One round as it goes: it notes each step, and compares the flow with the round before."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nssim.physics.equations import Equations
from nssim.physics.state import State, combine, only
from nssim.physics.transfer import StateTransfer
from nssim.simulation.time_rounds import comparison
from nssim.simulation.time_rounds.comparison import RoundErrors, quotient
from nssim.simulation.time_rounds.reference import ReferenceRound, amplified
from nssim.simulation.time_rounds.samples import Sampler
from nssim.simulation.time_rounds.standards import Standards, magnitudes
from nssim.simulation.time_rounds.targets import AccuracyGoal, Targets
from nssim.simulation.time_rounds.track import Track
from nssim.solver.snapshot import Snapshot
from nssim.solver.stepping.schemes import interpolation
from nssim.solver.stepping.stepper import Levels
from nssim.solver.stepping.time_error import TimeError
from nssim.support.arrays import Floats

_EVEN_SAMPLES = 16
"""Samples that are spread evenly in time."""

_LEAST_IN_SPACE = 0.7
"""Of its indicator. A difference may be small by chance, but that is never far too large."""


class Round:
    """The estimates of one pass from the origin to the end.

    Attributes:
        reference: the round before; None in the first.
        errors: in time, of the time levels, if the round transports them.
        retakes: how often the next step has made the mesh finer.
    """

    def __init__(
        self, task: AccuracyGoal, targets: Targets, reference: ReferenceRound | None
    ) -> None:
        self.task = task
        self.targets = targets
        self.reference = reference
        self.track = Track()
        self.errors: list[State] = []
        self.retakes = 0
        self._lingering: Sequence[Floats] = ()
        """What is left of the error that the last mesh had, and the rate at which it fades."""
        self._compared: tuple[RoundErrors, RoundErrors] | None = None
        """The errors and the indicators at the latest comparison."""

    def begin_on(self, equations: Equations, start: State) -> None:
        """Set the mesh, and the fields with which the round begins or began."""
        self._names = equations.evolving
        self._start = start
        self._sampler = Sampler(equations)
        self.standards = Standards(
            self.task, self.targets, self.reference, self.track, equations, start
        )

    def refine(self, attempt: Snapshot, transfer: StateTransfer) -> None:
        """Move to a finer mesh. The flow keeps its error, which the new cells' indicators miss."""
        if not self.retakes:
            self._lingering = self.track.last("indicator"), self.standards.fading_rates(attempt)
        self.retakes += 1
        self._move(transfer)

    def coarsen(self, snapshot: Snapshot, transfer: StateTransfer, losses: Floats) -> None:
        """Move to a coarser mesh. No indicator there can see the `losses` of the fields."""
        errors = np.hypot(self.track.last("indicator"), losses)
        self._lingering = errors, self.standards.fading_rates(snapshot)
        self._move(transfer)

    def _move(self, transfer: StateTransfer) -> None:
        self.errors = list(map(transfer, self.errors))
        self.begin_on(transfer.target, transfer(self._start))

    def note_start(self, snapshot: Snapshot) -> None:
        nothing = np.zeros(len(self._names))
        errors = self.task.inherited
        inherited = np.array([errors.get(name, 0.0) for name in self._names])
        indicator = np.array([field.error for field in snapshot.estimate.values()])
        self.track.append(
            self._measures(snapshot, self.task.start)
            | dict.fromkeys(("judged", "step_error", "coarseness"), 0.0)
            | dict.fromkeys(
                ("lasting", "seeds", "transported", "difference", "time_error"), nothing
            )
            | dict.fromkeys(("indicator", "amplified", "space_error"), indicator)
            | {"inherited": inherited}
        )

    def note_step(self, snapshot: Snapshot, time: float, levels: Levels) -> None:
        """Take in a step to `time`, with the `levels` that follow it."""
        track, standards = self.track, self.standards
        entries = self._measures(snapshot, time)
        decay = np.array([field.decay for field in snapshot.estimate.values()])
        indicator = self._indicator(snapshot, decay)
        lasting = np.sqrt(standards.lasting_squares(snapshot).sum(axis=1))
        seeds = np.maximum(entries["importance"] * lasting, track.last("seeds"))
        indicators = RoundErrors(
            amplified(indicator, seeds, entries["importance"], entries["unstable"]),
            self._in_time(time, entries["summed"]),
        )
        difference = self._compare(time, levels, indicators, entries["space_size"])
        errors = (
            comparison.carried_on(*self._compared, indicators) if self._compared else indicators
        )
        in_space = np.maximum(errors.space, _LEAST_IN_SPACE * np.maximum(indicator, lasting))
        entries |= {
            "judged": not self.task.grace.of_fields(time),
            "step_error": standards.step_error(snapshot),
            "coarseness": math.sqrt(standards.cell_errors(snapshot).sum()),
            "indicator": indicator,
            "lasting": lasting,
            "seeds": seeds,
            "amplified": indicators.space,
            "transported": indicators.time,
            "difference": difference,
            "space_error": in_space if self.task.refines else indicator,
            "time_error": errors.time,
            "inherited": track.last("inherited") * np.exp(-decay * snapshot.step),
        }
        is_landmark = self._is_landmark(track.last("time"), time)
        track.append(entries)
        if is_landmark or track.wants_sample():
            track.add_sample(self._sampler.sample(time, snapshot.flow.state), lasting=is_landmark)
        self.retakes = 0

    def _measures(self, snapshot: Snapshot, time: float) -> dict[str, Any]:
        """The entries of the track that need no earlier ones."""
        standards = self.standards
        sizes = standards.sizes(snapshot)
        return standards.amplitudes(snapshot)._asdict() | {
            "time": time,
            "step": snapshot.step,
            "snapshot": self.task.grace.is_snapshot(time),
            "unstable": standards.is_unstable(snapshot),
            "importance": standards.importance(time),
            "near_bodies": standards.velocity_near_bodies(snapshot),
            "magnitude": magnitudes(snapshot),
            "step_size": standards.step_sizes(snapshot),
            "space_size": sizes.space,
            "time_size": sizes.time,
            "added": np.array([*snapshot.time_error.added.values()]),
            "summed": np.array([*snapshot.time_error.total.values()]),
        }

    def _indicator(self, snapshot: Snapshot, decay: Floats) -> Floats:
        indicator = np.array([field.error for field in snapshot.estimate.values()])
        if not self._lingering:
            return indicator
        lingering, rates = self._lingering
        self._lingering = lingering * np.exp(-(rates + decay) * snapshot.step), rates
        return np.maximum(indicator, self._lingering[0])

    def _in_time(self, time: float, summed: Floats) -> Floats:
        """The transported error, or else the last round's, which falls as the local errors do."""
        if self.errors:
            return self.standards.gauge.norms(self.errors[0])
        assert self.reference
        track, index = self.reference.track, self.reference.index(time)
        before = track["summed"][index]
        return np.where(before > 0, quotient(summed, before) * track["transported"][index], summed)

    def _compare(self, time: float, levels: Levels, present: RoundErrors, sizes: Floats) -> Floats:
        """With the latest sample that the step has passed, if any. Returns the differences."""
        track, reference = self.track, self.reference
        sample = reference.sample_between(track.last("time"), time) if reference else None
        if reference is None or sample is None:
            return track.last("difference")
        times = time - np.cumsum([0.0, *levels.gaps])
        states = [only(state, self._names) for state in levels.states]
        state = combine(interpolation(times.tolist(), sample.time), states)
        difference = self._sampler.distances(sample, state)
        both = [reference.indicators(sample.time), present]
        if not self.task.refines:  # Rounds on one mesh do not differ by its error.
            both = [each._replace(space=0 * each.space) for each in both]
        errors = comparison.calibrated(difference, *both)
        if self.targets.transports:
            errors = errors._replace(time=present.time)
        if self.targets.recorded:
            errors = comparison.distrusted(errors, difference, sizes)
        self._compared = errors, present
        return difference

    def _is_landmark(self, before: float, time: float) -> bool:
        """Whether a step has reached the end, a compared snapshot or one of the even samples."""
        task = self.task
        spacings = task.length / _EVEN_SAMPLES, task.compared_every or math.inf
        passed = (int(time / gap + 1e-9) > int(before / gap + 1e-9) for gap in spacings)
        return time >= task.end or any(passed)

    def _by_name(self, values: Floats) -> dict[str, float]:
        return dict(zip(self._names, values.tolist(), strict=True))

    def calibrated(self, snapshot: Snapshot) -> Snapshot:
        """The latest snapshot with the round's estimates, as it is to be recorded."""
        last = self.track.last
        plain = np.array([field.error for field in snapshot.estimate.values()])
        factors = self._by_name(quotient(last("space_error"), plain))
        estimate = {
            name: field._replace(squares=(factors[name] * np.sqrt(field.squares)) ** 2)
            for name, field in snapshot.estimate.items()
        }
        if self.task.refines:  # Their sizes are tight already.
            estimate = {name: field._replace(scale=field.norm) for name, field in estimate.items()}
        sizes = last("space_size")
        total = np.hypot(last("time_error") / last("time_size") * sizes, last("inherited"))
        in_time = TimeError({}, self._by_name(total), self._by_name(sizes))
        return snapshot._replace(estimate=estimate, time_error=in_time)

    def lasting_errors(self) -> dict[str, float]:
        """By field, the error so far that the indicator in space will not show again."""
        last = self.track.last
        built_up = np.maximum(last("space_error") - last("indicator"), 0.0)
        return self._by_name(np.hypot(np.hypot(built_up, last("time_error")), last("inherited")))

    def state(self) -> dict[str, Any]:
        return {
            "track": self.track.state(),
            "compared": self._compared,
            "start": self._start,
            "errors": self.errors,
            "retakes": self.retakes,
            "lingering": self._lingering,
        }

    def restore(self, state: dict[str, Any], equations: Equations) -> None:
        self.track = Track(state["track"])
        self.errors = state["errors"]
        self.retakes = state["retakes"]
        self._lingering = state["lingering"]
        if compared := state["compared"]:
            self._compared = RoundErrors(*compared[0]), RoundErrors(*compared[1])
        self.begin_on(equations, state["start"])
