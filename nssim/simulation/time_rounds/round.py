"""One round in progress: it notes each step, and compares the flow with the round before."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nssim.physics.equations import Equations
from nssim.physics.state import State, combine, select_fields
from nssim.physics.transfer import StateTransfer
from nssim.simulation.time_rounds import comparison
from nssim.simulation.time_rounds.comparison import SpaceAndTime, quotient
from nssim.simulation.time_rounds.error_control import ErrorControl, magnitudes
from nssim.simulation.time_rounds.reference import ReferenceRound, amplified_indicators
from nssim.simulation.time_rounds.samples import Sampler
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
"""The least error in space, as a share of its indicator. A difference between rounds may be small
by chance, but the indicator is never far too large."""


class Round:
    """The estimates of one pass from the origin to the end.

    Attributes:
        reference: the round before; None in the first.
        errors: the error in time of each time level, if the round transports them.
        retakes: how often the next step has made the mesh finer.
    """

    def __init__(
        self, goal: AccuracyGoal, targets: Targets, reference: ReferenceRound | None
    ) -> None:
        self.goal = goal
        self.targets = targets
        self.reference = reference
        self.track = Track()
        self.errors: list[State] = []
        self.retakes = 0
        self._old_mesh_error: Sequence[Floats] = ()
        """The remains of the error that the last mesh had, and the rate at which it fades."""
        self._compared: tuple[SpaceAndTime, SpaceAndTime] | None = None
        """The errors and the indicators at the latest comparison."""

    def begin_on(self, equations: Equations, start: State) -> None:
        """Set the mesh, and the fields with which the round begins or began."""
        self._names = equations.evolving
        self._start = start
        self._sampler = Sampler(equations)
        self.error_control = ErrorControl(
            self.goal, self.targets, self.reference, self.track, equations, start
        )

    def refine(self, attempt: Snapshot, transfer: StateTransfer) -> None:
        """Move to a finer mesh. The flow keeps its error, which the new cells' indicators miss."""
        if not self.retakes:
            self._old_mesh_error = (
                self.track.last("indicator"),
                self.error_control.fading_rates(attempt),
            )
        self.retakes += 1
        self._move(transfer)

    def coarsen(self, snapshot: Snapshot, transfer: StateTransfer, losses: Floats) -> None:
        """Move to a coarser mesh. No indicator there can see the `losses` of the fields."""
        errors = np.hypot(self.track.last("indicator"), losses)
        self._old_mesh_error = errors, self.error_control.fading_rates(snapshot)
        self._move(transfer)

    def _move(self, transfer: StateTransfer) -> None:
        self.errors = list(map(transfer, self.errors))
        self.begin_on(transfer.target, transfer(self._start))

    def note_start(self, snapshot: Snapshot) -> None:
        zeros = np.zeros(len(self._names))
        errors = self.goal.inherited
        inherited = np.array([errors.get(name, 0.0) for name in self._names])
        indicator = np.array([field.error for field in snapshot.estimate.values()])
        self.track.append(
            self._direct_entries(snapshot, self.goal.start)
            | dict.fromkeys(("judged", "step_error", "coarseness"), 0.0)
            | dict.fromkeys(("lasting", "seeds", "transported", "difference", "time_error"), zeros)
            | dict.fromkeys(("indicator", "amplified", "space_error"), indicator)
            | {"inherited": inherited}
        )

    def note_step(self, snapshot: Snapshot, time: float, levels: Levels) -> None:
        """Take in a step to `time`, with the `levels` that follow it."""
        track, error_control = self.track, self.error_control
        entries = self._direct_entries(snapshot, time)
        decay = np.array([field.decay for field in snapshot.estimate.values()])
        indicator = self._indicator(snapshot, decay)
        lasting = np.sqrt(error_control.lasting_squares(snapshot).sum(axis=1))
        seeds = np.maximum(entries["importance"] * lasting, track.last("seeds"))
        indicators = SpaceAndTime(
            amplified_indicators(indicator, seeds, entries["importance"], entries["unstable"]),
            self._error_in_time(time, entries["summed"]),
        )
        difference = self._compare(time, levels, indicators, entries["space_size"])
        errors = (
            comparison.extrapolated_errors(*self._compared, indicators)
            if self._compared
            else indicators
        )
        in_space = np.maximum(errors.space, _LEAST_IN_SPACE * np.maximum(indicator, lasting))
        entries |= {
            "judged": not self.goal.grace.until_fields_judged(time),
            "step_error": error_control.step_error(snapshot),
            "coarseness": math.sqrt(error_control.cell_errors(snapshot).sum()),
            "indicator": indicator,
            "lasting": lasting,
            "seeds": seeds,
            "amplified": indicators.space,
            "transported": indicators.time,
            "difference": difference,
            "space_error": in_space if self.goal.refines else indicator,
            "time_error": errors.time,
            "inherited": track.last("inherited") * np.exp(-decay * snapshot.step),
        }
        must_sample = self._must_sample(track.last("time"), time)
        track.append(entries)
        if must_sample or track.wants_sample():
            track.add_sample(self._sampler.sample(time, snapshot.flow.state), permanent=must_sample)
        self.retakes = 0

    def _direct_entries(self, snapshot: Snapshot, time: float) -> dict[str, Any]:
        """The entries of the track that need no earlier ones."""
        error_control = self.error_control
        sizes = error_control.sizes(snapshot)
        return error_control.amplitudes(snapshot)._asdict() | {
            "time": time,
            "step": snapshot.step,
            "snapshot": self.goal.grace.is_snapshot(time),
            "unstable": error_control.is_unstable(snapshot),
            "importance": error_control.importance(time),
            "near_bodies": error_control.velocity_near_bodies(snapshot),
            "magnitude": magnitudes(snapshot),
            "step_size": error_control.sizes_for_step(snapshot),
            "space_size": sizes.space,
            "time_size": sizes.time,
            "added": np.array([*snapshot.time_error.added.values()]),
            "summed": np.array([*snapshot.time_error.total.values()]),
        }

    def _indicator(self, snapshot: Snapshot, decay: Floats) -> Floats:
        indicator = np.array([field.error for field in snapshot.estimate.values()])
        if not self._old_mesh_error:
            return indicator
        remains, rates = self._old_mesh_error
        self._old_mesh_error = remains * np.exp(-(rates + decay) * snapshot.step), rates
        return np.maximum(indicator, self._old_mesh_error[0])

    def _error_in_time(self, time: float, summed: Floats) -> Floats:
        """The transported error, or else the last round's, which falls as the local errors do."""
        if self.errors:
            return self.error_control.meter.norms(self.errors[0])
        assert self.reference
        track, index = self.reference.track, self.reference.index(time)
        before = track["summed"][index]
        return np.where(before > 0, quotient(summed, before) * track["transported"][index], summed)

    def _compare(self, time: float, levels: Levels, present: SpaceAndTime, sizes: Floats) -> Floats:
        """Compare with the latest sample that the step has passed, if any. Returns differences."""
        track, reference = self.track, self.reference
        sample = reference.sample_between(track.last("time"), time) if reference else None
        if reference is None or sample is None:
            return track.last("difference")
        times = time - np.cumsum([0.0, *levels.gaps])
        states = [select_fields(state, self._names) for state in levels.states]
        state = combine(interpolation(times.tolist(), sample.time), states)
        difference = self._sampler.distances(sample, state)
        both = [reference.indicators(sample.time), present]
        if not self.goal.refines:  # Rounds on one mesh do not differ by its error.
            both = [pair._replace(space=0 * pair.space) for pair in both]
        errors = comparison.calibrated_errors(difference, *both)
        if self.targets.transports:
            errors = errors._replace(time=present.time)
        if self.targets.recorded:
            errors = comparison.raised_if_saturated(errors, difference, sizes)
        self._compared = errors, present
        return difference

    def _must_sample(self, before: float, time: float) -> bool:
        """Whether a step has reached the end, a compared snapshot or one of the even samples."""
        goal = self.goal
        spacings = goal.length / _EVEN_SAMPLES, goal.compared_every or math.inf
        passed = (int(time / gap + 1e-9) > int(before / gap + 1e-9) for gap in spacings)
        return time >= goal.end or any(passed)

    def _by_name(self, values: Floats) -> dict[str, float]:
        return dict(zip(self._names, values.tolist(), strict=True))

    def calibrated_snapshot(self, snapshot: Snapshot) -> Snapshot:
        """The latest snapshot with the round's estimates, as it is to be recorded."""
        last = self.track.last
        plain = np.array([field.error for field in snapshot.estimate.values()])
        factors = self._by_name(quotient(last("space_error"), plain))
        estimate = {
            name: field._replace(squares=(factors[name] * np.sqrt(field.squares)) ** 2)
            for name, field in snapshot.estimate.items()
        }
        if self.goal.refines:  # The round's sizes are tight already.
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
            "lingering": self._old_mesh_error,
        }

    def restore(self, state: dict[str, Any], equations: Equations) -> None:
        self.track = Track(state["track"])
        self.errors = state["errors"]
        self.retakes = state["retakes"]
        self._old_mesh_error = state["lingering"]
        if compared := state["compared"]:
            self._compared = SpaceAndTime(*compared[0]), SpaceAndTime(*compared[1])
        self.begin_on(equations, state["start"])
