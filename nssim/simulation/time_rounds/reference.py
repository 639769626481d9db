"""A finished round, as the reference with which the next one is compared."""

import bisect
from typing import Any

import numpy as np

from nssim.simulation.time_rounds.comparison import SpaceAndTime, quotient
from nssim.simulation.time_rounds.samples import FieldSample
from nssim.simulation.time_rounds.sizes import Amplitudes
from nssim.simulation.time_rounds.track import Track
from nssim.support.arrays import Bools, Floats

_CLEAR = 3.0
"""A change that is this many times the indicator in space is no error."""
_SHRUNK = 0.5
"""A quantity that falls to this share from one round to the next is an error."""
_LEAST_IMPORTANCE = 1 / 30


class ReferenceRound:
    """The track of a finished round, with the sizes and weights that follow from all of it.

    Attributes:
        moving: (fields,) whether each one's change is real, and not the error of a field at rest.
        importance: (steps,) the weight of a step's errors, up to 1. It falls once the flow has
            done amplifying errors.
        in_space: (steps, fields) the `amplified_indicators`.
        given: the fields at the start came from another run. A small change may then be that run's
            error, which no mesh need resolve.
        peak_norm: the largest L2 norm of the velocity.
        all_sizes: (steps, fields) the sizes that errors are relative to.
    """

    def __init__(self, track: Track, moving: Bools, importance: Floats, given: bool) -> None:
        self.track = track
        self.moving = moving
        self.given = given
        self._times = track["time"]
        self._samples = track.samples
        self._sample_times = [sample.time for sample in self._samples]
        self.peak_norm = float(track["magnitude"][:, 0].max())
        self.importance = importance
        seeds = np.maximum.accumulate(track["lasting"] * importance[:, None])
        unstable = track["unstable"][:, None]
        self.in_space = amplified_indicators(
            track["indicator"], seeds, importance[:, None], unstable
        )
        self.all_sizes = self._sizes_of(track.amplitudes().ahead())

    @classmethod
    def from_track(
        cls, track: Track, earlier: "ReferenceRound | None", *, pilot: bool, given: bool
    ) -> "ReferenceRound":
        """The reference from a finished track. Only a `pilot` measures the importance anew.

        It has transported its error, and so knows where the flow amplifies that.
        """
        motion, error = _motion_and_error(track)
        moving = motion > _CLEAR * error
        if earlier:
            earlier_motion, earlier_error = _motion_and_error(earlier.track)
            moving |= earlier.moving | (error < _SHRUNK * earlier_error)
            moving &= motion > _SHRUNK * earlier_motion
        return cls(track, moving, _importance(track) if pilot else track["importance"], given)

    def evenly_weighted(self) -> "ReferenceRound":
        """A copy with an importance of 1 throughout: to statistics, all errors mean the same."""
        return ReferenceRound(self.track, self.moving, np.ones(len(self.track)), self.given)

    @property
    def end(self) -> float:
        """The time reached, which is before the run's end if the round failed."""
        return float(self._times[-1])

    def _sizes_of(self, amplitudes: Amplitudes) -> SpaceAndTime:
        in_time = amplitudes.sizes(self.moving)
        return SpaceAndTime(amplitudes.sizes(False) if self.given else in_time, in_time)

    def index(self, time: float) -> int:
        """The index of the step that reaches `time`, or of the last step."""
        return min(int(self._times.searchsorted(time)), len(self._times) - 1)

    def sizes(self, time: float, present: Amplitudes) -> SpaceAndTime:
        """The largest sizes from `time` on, or those of the `present` amplitudes if larger."""
        index = self.index(time)
        pairs = zip(self.all_sizes, self._sizes_of(present), strict=True)
        return SpaceAndTime(*(np.maximum(ahead[index], now) for ahead, now in pairs))

    def indicators(self, time: float) -> SpaceAndTime:
        index = self.index(time)
        return SpaceAndTime(self.in_space[index], self.track["transported"][index])

    def sample_between(self, start: float, stop: float) -> FieldSample | None:
        """The latest sample after `start` and up to `stop`."""
        place = bisect.bisect(self._sample_times, stop) - 1
        return self._samples[place] if place >= 0 and self._sample_times[place] > start else None

    def index_between(self, start: float, stop: float) -> int | None:
        """The index of the latest step after `start` and up to `stop`."""
        index = int(self._times.searchsorted(stop, "right")) - 1
        return index if self._times[index] > start else None

    @property
    def force_sizes(self) -> Floats:
        """(boundaries,) the largest size of each force where it is judged."""
        return self.track.last("force_largest")

    def state(self) -> dict[str, Any]:
        return {
            "track": self.track.state(),
            "moving": self.moving.tolist(),
            "importance": self.importance,
            "given": self.given,
        }

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "ReferenceRound":
        moving = np.array(state["moving"])
        return cls(Track(state["track"]), moving, state["importance"], state["given"])


def amplified_indicators(
    indicators: Floats, seeds: Floats, importance: Any, unstable: Any
) -> Floats:
    """The indicators in space, or what the flow has made of earlier ones if that is more.

    `seeds` are the largest so far of the lasting indicators times their importance. A flow that
    may be `unstable` forgets none of them.
    """
    return np.maximum(indicators, seeds * (1 / importance - 1 + unstable))


def _importance(track: Track) -> Floats:
    """(steps,) how far the flow will amplify an error of each step, over the most that it does."""
    errors = track["transported"]
    growth = quotient(errors[1:], errors[:-1] + track["added"][1:])
    logarithms = np.cumsum(np.log(np.where(growth > 0, growth, 1.0)), axis=0)
    ahead = np.maximum.accumulate(logarithms[::-1])[::-1] - logarithms
    ahead = np.append(0.0, ahead.max(axis=1, initial=0.0))
    ahead = np.maximum.accumulate(ahead[::-1])[::-1]  # Larger errors hide a growing one at first.
    return np.maximum(np.exp(ahead - ahead[0]), _LEAST_IMPORTANCE)


def _motion_and_error(track: Track) -> tuple[Floats, Floats]:
    """(fields,) the largest change, and the largest indicator in space that was judged."""
    return track.last("motion"), (track["indicator"] * track["judged"][:, None]).max(axis=0)
