"""The record of a round's steps, for its verdict and for the next round to compare with."""

from typing import Any

import numpy as np

from nssim.simulation.time_rounds.samples import FieldSample
from nssim.simulation.time_rounds.sizes import Amplitudes
from nssim.support.arrays import Floats

_SPREAD_SAMPLES = 32
"""The most samples that are spread evenly over the steps, and so crowd where much happens."""


class Track:
    """Series by name, with an entry for the start and for each step, and samples of the fields.

    | One number | |
    |---|---|
    | time, step | The time reached, and the length of the step |
    | snapshot, unstable | 1 if a snapshot is due, and if the flow may be unstable |
    | judged, forces_judged | 1 outside a grace period |
    | importance | See `ReferenceRound` |
    | near_bodies | The mean velocity near the bodies, which is two numbers |
    | step_error, coarseness | The relative errors by which the step and the mesh were chosen |

    | By field | |
    |---|---|
    | magnitude, extent, usual, motion, least | The plain L2 norm, and the `Amplitudes` |
    | step_size, time_size, space_size | The sizes for the step's error and for the estimates |
    | added, summed, transported | In time: the local error, their fading sum, the global error |
    | indicator, lasting | In space: the indicator, and what is left of it when it is judged |
    | seeds, amplified | The largest lasting one so far, and the `amplified_indicators` |
    | difference | The distance from the round before, at the latest comparison |
    | time_error, space_error | The estimates |
    | inherited | What is left of the error that the origin had |

    | By boundary | |
    |---|---|
    | forces | Its two components |
    | force_largest, force_size | The largest so far, and in the round before too |
    | force_transported | The error in time |
    | force_time_error, force_space_error | The estimates |
    """

    def __init__(self, state: dict[str, Any] | None = None) -> None:
        state = state or {"series": {}, "samples": [], "stride": 1}
        self._buffers: dict[str, Floats] = dict(state["series"])
        self._counts = {name: len(buffer) for name, buffer in self._buffers.items()}
        self._samples = [(index, FieldSample(*sample)) for index, sample in state["samples"]]
        self._stride: int = state["stride"]

    def __len__(self) -> int:
        return self._counts.get("time", 0)

    def __getitem__(self, name: str) -> Floats:
        return self._buffers[name][: self._counts[name]]

    def latest(self, name: str, count: int) -> Floats:
        """The last entries of a series, the latest first."""
        return self[name][: -count - 1 : -1]

    def last(self, name: str) -> Any:
        return self._buffers[name][self._counts[name] - 1]

    def append(self, entries: dict[str, Any]) -> None:
        for name, entry in entries.items():
            count = self._counts.get(name, 0)
            if count == len(self._buffers.get(name, ())):
                room = np.empty((max(count, 64), *np.shape(entry)))
                self._buffers[name] = np.concatenate([self[name], room]) if count else room
            self._buffers[name][count] = entry
            self._counts[name] = count + 1

    def amplitudes(self) -> Amplitudes:
        return Amplitudes(*(self[name] for name in Amplitudes._fields))

    def last_amplitudes(self) -> Amplitudes | None:
        return Amplitudes(*map(self.last, Amplitudes._fields)) if len(self) else None

    @property
    def samples(self) -> list[FieldSample]:
        return [sample for _, sample in self._samples]

    def wants_sample(self) -> bool:
        """Whether the latest step is one of those that are spread evenly."""
        return (len(self) - 1) % self._stride == 0

    def add_sample(self, sample: FieldSample, *, permanent: bool) -> None:
        """Add a sample. One that is not `permanent` may be dropped, to keep their number down."""
        self._samples.append((0 if permanent else len(self) - 1, sample))
        if len(self) > _SPREAD_SAMPLES * self._stride:
            self._stride *= 2
            self._samples = [pair for pair in self._samples if pair[0] % self._stride == 0]

    def drop_samples(self) -> None:
        self._samples = []

    def state(self) -> dict[str, Any]:
        series = {name: self[name] for name in self._buffers}
        return {"series": series, "samples": list(self._samples), "stride": self._stride}
