"""A finished round, as the next one sees it."""

import bisect
from typing import Any

import numpy as np

from nssim.simulation.time_rounds.comparison import RoundErrors, quotient
from nssim.simulation.time_rounds.samples import FieldSample
from nssim.simulation.time_rounds.sizes import Amplitudes
from nssim.simulation.time_rounds.track import Track
from nssim.support.arrays import Bools, Floats

_CLEAR = 3.0
"""A change that is this many times the indicator in space is no error."""
_SHRUNK = 0.5
"""What falls to this share from one round to the next is an error."""
_LEAST_IMPORTANCE = 1 / 30


class ReferenceRound:
    """The track of a round, with what follows from the whole of it.

    Attributes:
        moving: (fields,) whether each one's change is real, and not the error of a field at rest.
        importance: (steps,) up to 1. It falls once the flow has done amplifying errors.
        in_space: (steps, fields) the `amplified` indicators.
        given: the fields at the start came from another run. A small change may then be that run's
            error, which no mesh need resolve.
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
        self.in_space = amplified(track["indicator"], seeds, importance[:, None], unstable)
        self.all_sizes = self._sizes_of(track.amplitudes().ahead())

    @classmethod
    def following(
        cls, track: Track, earlier: "ReferenceRound | None", *, pilot: bool, given: bool
    ) -> "ReferenceRound":
        """Only a `pilot` has transported its error, and so knows where that is amplified."""
        motion, error = _motion_and_error(track)
        moving = motion > _CLEAR * error
        if earlier:
            earlier_motion, earlier_error = _motion_and_error(earlier.track)
            moving |= earlier.moving | (error < _SHRUNK * earlier_error)
            moving &= motion > _SHRUNK * earlier_motion
        return cls(track, moving, _importance(track) if pilot else track["importance"], given)

    def evenly_weighted(self) -> "ReferenceRound":
        """For statistics, to which an early error means no more than a late one."""
        return ReferenceRound(self.track, self.moving, np.ones(len(self.track)), self.given)

    @property
    def end(self) -> float:
        """Before the run's, if the round failed."""
        return float(self._times[-1])

    def _sizes_of(self, amplitudes: Amplitudes) -> RoundErrors:
        in_time = amplitudes.sizes(self.moving)
        return RoundErrors(amplitudes.sizes(False) if self.given else in_time, in_time)

    def index(self, time: float) -> int:
        """Of the step that reaches `time`, or of the last."""
        return min(int(self._times.searchsorted(time)), len(self._times) - 1)

    def sizes(self, time: float, present: Amplitudes) -> RoundErrors:
        """What is to come, unless the next round's own amplitudes are larger."""
        index = self.index(time)
        pairs = zip(self.all_sizes, self._sizes_of(present), strict=True)
        return RoundErrors(*(np.maximum(ahead[index], now) for ahead, now in pairs))

    def indicators(self, time: float) -> RoundErrors:
        index = self.index(time)
        return RoundErrors(self.in_space[index], self.track["transported"][index])

    def sample_between(self, start: float, stop: float) -> FieldSample | None:
        """The latest one after `start` and up to `stop`."""
        place = bisect.bisect(self._sample_times, stop) - 1
        return self._samples[place] if place >= 0 and self._sample_times[place] > start else None

    def index_between(self, start: float, stop: float) -> int | None:
        """The same for a step."""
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


def amplified(indicators: Floats, seeds: Floats, importance: Any, unstable: Any) -> Floats:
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
