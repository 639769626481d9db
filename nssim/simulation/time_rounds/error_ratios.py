"""A finished round's errors at each step, in multiples of the accuracy."""

import numpy as np

from nssim.physics.estimates.estimator import ratio
from nssim.simulation.time_rounds.comparison import SATURATED, SpaceAndTime, quotient
from nssim.simulation.time_rounds.reference import ReferenceRound
from nssim.simulation.time_rounds.targets import AccuracyGoal, Reductions
from nssim.support.arrays import Floats

_AMPLIFIED = 5.0
"""An error of this many times the local ones is the flow's doing."""
_DIVERGED = SATURATED / 2
"""Rounds that differ by this much no longer follow the same path."""


class ErrorRatios:
    """A finished round's estimated errors over the allowed ones; above 1 it falls short.

    Args:
        names: the fields and the forces, as messages name them.
        recorded: the round wrote the files, whose estimates must meet the accuracy too.

    Attributes:
        errors: (steps, fields and forces) the ratios, zero where they are not judged.
    """

    def __init__(
        self, goal: AccuracyGoal, finished: ReferenceRound, names: list[str], recorded: bool
    ) -> None:
        self._goal = goal
        self._track = track = finished.track
        self._names = names
        sizes = finished.all_sizes
        if recorded:
            sizes = SpaceAndTime(*np.minimum(sizes, [track["space_size"], track["time_size"]]))
        self._allowed = SpaceAndTime(*(goal.accuracy * size for size in sizes))
        self._field_count = sizes.space.shape[1]
        space = [track["space_error"] * goal.refines / self._allowed.space]
        time = [track["time_error"] / self._allowed.time]
        judged = [np.broadcast_to(track["judged"][:, None], sizes.space.shape)]
        if goal.has_forces:
            allowed = goal.accuracy * finished.force_sizes
            space.append(quotient(track["force_space_error"], allowed))
            time.append(quotient(track["force_time_error"], allowed))
            judged.append(np.broadcast_to(track["forces_judged"][:, None], time[-1].shape))
        self._parts = SpaceAndTime(np.hstack(space), np.hstack(time))
        self._judged = np.hstack(judged)
        self.errors = np.hypot(*self._parts) * self._judged

    def reductions(self) -> Reductions:
        return Reductions(*(float((part * self._judged).max()) for part in self._parts))

    def _local_ratios(self) -> SpaceAndTime:
        track, judged = self._track, self._judged[:, : self._field_count]
        space = track["indicator"] * self._goal.refines / self._allowed.space
        return SpaceAndTime(judged * space, judged * track["summed"] / self._allowed.time)

    def local_reductions(self) -> Reductions:
        """The reductions that the local errors call for, which no drift of phase enters."""
        return Reductions(
            *np.minimum([part.max() for part in self._local_ratios()], self.reductions()).tolist()
        )

    def is_amplified(self) -> bool:
        """Whether some field is far more wrong than its mesh and its steps are."""
        errors = self.errors[:, : self._field_count]
        return bool((errors > np.maximum(1, _AMPLIFIED * np.hypot(*self._local_ratios()))).any())

    def amplification(self, earlier: ReferenceRound) -> float:
        """The largest difference from the `earlier` round, over that round's largest local error.

        It is 0 as long as the two follow the same path.
        """
        if not self.diverged_share():
            return 0.0
        track, sizes = earlier.track, earlier.all_sizes
        local = np.hypot(
            track["indicator"] * self._goal.refines / sizes.space, track["added"] / sizes.time
        )
        apart = self._track["difference"] * self._goal.accuracy / self._allowed.space
        largest = (local * track["judged"][:, None]).max()
        return ratio(float((apart * self._track["judged"][:, None]).max()), float(largest))

    def is_only_in_forces(self) -> bool:
        return bool(self.errors[:, : self._field_count].max() <= 1)

    def diverged_share(self) -> float:
        """The share of the run in which the round was far from the one before."""
        track = self._track
        apart = track["difference"] * self._goal.accuracy > _DIVERGED * self._allowed.space
        return float(apart.any(axis=1) * track["judged"] @ track["step"]) / self._goal.length

    def last_accurate_time(self) -> float:
        """The last time before any error exceeds the accuracy."""
        return float(self._track["time"][(self.errors > 1).any(axis=1).argmax() - 1])

    def final_with_inherited(self) -> float:
        """The largest error of a field at the end, with what is left of the origin's."""
        inherited = self._track.last("inherited") / self._allowed.space[-1]
        return float(np.hypot(self.errors[-1, : self._field_count], inherited).max())

    def after_breaks(self) -> Floats:
        """The ratios that are not judged although a user would expect it, shaped like `errors`.

        They are those of the fields of a snapshot after a break, and of a force that is not judged
        at all from one break to the next.
        """
        goal, times = self._goal, self._track["time"]
        jolts = np.array([*goal.timeline.sudden_changes(goal.start), (np.inf, np.inf)])
        first = jolts[0, 0] + goal.timeline.instant
        spans = np.searchsorted(jolts[:, 1], times - goal.timeline.instant)
        expected = np.empty_like(self._judged)
        expected[:, : self._field_count] = (self._track["snapshot"] * (times > first))[:, None]
        expected[:, self._field_count :] = (np.bincount(spans, self._judged[:, -1])[spans] == 0)[
            :, None
        ]
        return np.hypot(*self._parts) * expected * (1 - self._judged)

    def describe(self, errors: Floats) -> str:
        """The largest of these ratios in words, as an error with its quantity and its time."""
        step, column = np.unravel_index(errors.argmax(), errors.shape)
        error = errors.max() * self._goal.accuracy
        return f"{error:.2g} in {self._names[column]} at t = {self._track['time'][step]:.4g}"
