"""A finished round's errors at each step, in multiples of the accuracy."""

import numpy as np

from nssim.physics.estimates.estimator import ratio
from nssim.simulation.time_rounds.comparison import SATURATED, RoundErrors, quotient
from nssim.simulation.time_rounds.reference import ReferenceRound
from nssim.simulation.time_rounds.targets import AccuracyGoal, Needs
from nssim.support.arrays import Floats

_AMPLIFIED = 5.0
"""An error of this many times the local ones is the flow's doing."""
_DIVERGED = SATURATED / 2
"""Rounds that differ by this much no longer follow the same path."""


class Shortfall:
    """The estimates of a round, beside the sizes that the whole of it has shown.

    Args:
        names: of the fields and the forces, as in messages.
        recorded: the errors may not exceed the accuracy as the files have them either.

    Attributes:
        errors: (steps, fields and forces), zero where they are not judged.
    """

    def __init__(
        self, task: AccuracyGoal, finished: ReferenceRound, names: list[str], recorded: bool
    ) -> None:
        self._task = task
        self._track = track = finished.track
        self._names = names
        sizes = finished.all_sizes
        if recorded:
            sizes = RoundErrors(*np.minimum(sizes, [track["space_size"], track["time_size"]]))
        self._allowed = RoundErrors(*(task.accuracy * size for size in sizes))
        self._fields = sizes.space.shape[1]
        space = [track["space_error"] * task.refines / self._allowed.space]
        time = [track["time_error"] / self._allowed.time]
        judged = [np.broadcast_to(track["judged"][:, None], sizes.space.shape)]
        if task.has_forces:
            allowed = task.accuracy * finished.force_sizes
            space.append(quotient(track["force_space_error"], allowed))
            time.append(quotient(track["force_time_error"], allowed))
            judged.append(np.broadcast_to(track["forces_judged"][:, None], time[-1].shape))
        self._parts = RoundErrors(np.hstack(space), np.hstack(time))
        self._judged = np.hstack(judged)
        self.errors = np.hypot(*self._parts) * self._judged

    def needs(self) -> Needs:
        return Needs(*(float((part * self._judged).max()) for part in self._parts))

    def _local(self) -> RoundErrors:
        track, judged = self._track, self._judged[:, : self._fields]
        space = track["indicator"] * self._task.refines / self._allowed.space
        return RoundErrors(judged * space, judged * track["summed"] / self._allowed.time)

    def local_needs(self) -> Needs:
        """Those of the local errors, which no drift of phase enters."""
        return Needs(*np.minimum([part.max() for part in self._local()], self.needs()).tolist())

    def is_amplified(self) -> bool:
        """Whether some field is far more wrong than its mesh and its steps are."""
        errors = self.errors[:, : self._fields]
        return bool((errors > np.maximum(1, _AMPLIFIED * np.hypot(*self._local()))).any())

    def amplification(self, earlier: ReferenceRound) -> float:
        """How many times its largest local error the round before has strayed from this one, once
        the two no longer follow the same path. Until then it is 0."""
        if not self.diverged():
            return 0.0
        track, sizes = earlier.track, earlier.all_sizes
        local = np.hypot(
            track["indicator"] * self._task.refines / sizes.space, track["added"] / sizes.time
        )
        apart = self._track["difference"] * self._task.accuracy / self._allowed.space
        largest = (local * track["judged"][:, None]).max()
        return ratio(float((apart * self._track["judged"][:, None]).max()), float(largest))

    def only_in_forces(self) -> bool:
        return bool(self.errors[:, : self._fields].max() <= 1)

    def diverged(self) -> float:
        """For what share of the run the round was far from the one before."""
        track = self._track
        apart = track["difference"] * self._task.accuracy > _DIVERGED * self._allowed.space
        return float(apart.any(axis=1) * track["judged"] @ track["step"]) / self._task.length

    def horizon(self) -> float:
        """The last time before any error exceeds the accuracy."""
        return float(self._track["time"][(self.errors > 1).any(axis=1).argmax() - 1])

    def with_inherited(self) -> float:
        """The largest error of a field at the end, with what is left of the origin's."""
        inherited = self._track.last("inherited") / self._allowed.space[-1]
        return float(np.hypot(self.errors[-1, : self._fields], inherited).max())

    def after_breaks(self) -> Floats:
        """Like `errors`, but those that are not judged although a user would expect it: the fields
        of a snapshot after a break, and a force all the way from one break to the next."""
        task, times = self._task, self._track["time"]
        jolts = np.array([*task.timeline.jolts(task.start), (np.inf, np.inf)])
        first = jolts[0, 0] + task.timeline.instant
        spans = np.searchsorted(jolts[:, 1], times - task.timeline.instant)
        expected = np.empty_like(self._judged)
        expected[:, : self._fields] = (self._track["snapshot"] * (times > first))[:, None]
        expected[:, self._fields :] = (np.bincount(spans, self._judged[:, -1])[spans] == 0)[:, None]
        return np.hypot(*self._parts) * expected * (1 - self._judged)

    def describe(self, errors: Floats) -> str:
        """The largest of them."""
        step, column = np.unravel_index(errors.argmax(), errors.shape)
        error = errors.max() * self._task.accuracy
        return f"{error:.2g} in {self._names[column]} at t = {self._track['time'][step]:.4g}"
