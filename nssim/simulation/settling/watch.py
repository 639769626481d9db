"""Follows a run with `time.until = "settled"`, and says when it may end."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from nssim.case.signals import Signal
from nssim.simulation.settling import series
from nssim.simulation.settling.series import Series
from nssim.simulation.setup.data_in_time import make_timeline, places_of_data, totals_of_data
from nssim.solver.snapshot import Snapshot
from nssim.support.arrays import Floats

_SKETCH = 8
"""The number of random sums that stand for a field. Their length is about its L2 norm, and so
is that of a change, wherever it happens."""
_MARGIN = 0.5
"""The share of the accuracy by which those sums may change."""
_FADED = 0.01
"""A field that dies away is judged against this share of its greatest size."""
_MOST_SAMPLES = 4096
_BETWEEN_CHECKS = 1.02
_BETWEEN_STABILITIES = 2.0
"""The factors by which the time grows between two checks, and between two tests of stability."""


@dataclass
class SettlingState:
    """The samples and the verdict of a `SettlingWatch`, which checkpoints keep.

    Attributes:
        rows: for each sample, the time and then all signals. One in `stride` steps is sampled.
        peaks: the greatest size so far of each field and force.
        checked: the time of the last check.
        unstable_until: before then a steady state needs no further test of its stability.
        kind, since: the verdict, and the time from which it holds.
        stage_end: the time up to which rounds run, once a pilot has found one.
    """

    cells: int = 0
    rows: list[Floats] = field(default_factory=list)
    stride: int = 1
    steps: int = 0
    peaks: list[float] = field(default_factory=list)
    checked: float = 0.0
    unstable_until: float = 0.0
    kind: str = ""
    since: float = 0.0
    stage_end: float | None = None


class SettlingWatch:
    """Samples a run's steps, and judges whether its flow has settled.

    Args:
        saved: an earlier `state`, which counts only if it was for the same `settings`.
    """

    def __init__(
        self, end: float, accuracy: float, settings: list[Any], saved: dict[str, Any]
    ) -> None:
        self.end = end
        self.accuracy = accuracy
        self._settings = settings
        self.memory = SettlingState()
        if saved and saved["asked"] == settings:
            self.memory = SettlingState(**saved["memory"] | {"rows": list(saved["memory"]["rows"])})
        self._weights = np.empty((_SKETCH, 0))

    def state(self) -> dict[str, Any]:
        memory = vars(self.memory) | {"rows": np.array(self.memory.rows)}
        return {"asked": self._settings, "memory": memory}

    @property
    def attributes(self) -> dict[str, Any]:
        """The verdict, as attributes of history.nc."""
        memory = self.memory
        return {"settled": memory.kind} | ({"settled_since": memory.since} if memory.kind else {})

    def forget(self) -> None:
        """Drop the samples, for a new round or a new mesh."""
        self.memory = SettlingState(stage_end=self.memory.stage_end, peaks=self.memory.peaks)

    def _sketch(self, means: Floats, volumes: Floats) -> Floats:
        values = (means.T * np.sqrt(volumes)).ravel()
        if self._weights.shape[1] != 2 * len(volumes):
            weights = np.random.default_rng(0).standard_normal((_SKETCH, 2 * len(volumes)))
            self._weights = weights / np.sqrt(_SKETCH)
        return self._weights[:, : len(values)] @ values

    def follow(self, snapshot: Snapshot, forces: list[Floats]) -> None:
        self._snapshot = snapshot
        flow = snapshot.flow
        volumes = flow.equations.space.volumes
        if self.memory.cells != len(volumes):
            self.forget()
            self.memory.cells = len(volumes)
        memory = self.memory
        groups = [self._sketch(flow.polynomials.moments[:, 0], volumes)]
        for name, transport in flow.equations.scalars.items():
            groups.append(
                self._sketch(transport.space.cell_coefficients(flow.state[name])[:, 0], volumes)
            )
        sizes = [estimate.scale for estimate in snapshot.estimate.values()]
        largest = max((float(np.hypot(*force)) for force in forces), default=0.0)
        sizes += [max(float(np.hypot(*force)), _FADED * largest) for force in forces]
        memory.peaks = np.maximum(sizes, memory.peaks or 0.0).tolist()
        self._sizes = np.maximum(sizes, _FADED * np.array(memory.peaks))
        self._ends = np.cumsum([len(group) for group in groups + forces])
        if memory.steps % memory.stride == 0:
            memory.rows.append(np.concatenate([[flow.time], *groups, *forces]))
        memory.steps += 1

    def _series(self) -> Series:
        rows = np.array(self.memory.rows)
        groups = np.split(rows[:, 1:], self._ends[:-1], axis=1)
        return Series(rows[:, 0], groups, self._sizes, self.end - rows[-1, 0])

    @property
    def is_due(self) -> bool:
        memory = self.memory
        is_long = len(memory.rows) > _MOST_SAMPLES
        return is_long or self._snapshot.flow.time >= _BETWEEN_CHECKS * memory.checked

    def has_settled(self, accuracy: float) -> bool:
        """Whether the flow is steady or periodic. If so, `memory` has the verdict."""
        memory = self.memory
        memory.checked = self._snapshot.flow.time
        known = self._series()
        allowed = _MARGIN * accuracy
        if (since := series.steady_since(known, allowed)) is not None:
            if self._data_go_on(since, None, allowed) and self._is_stable():
                memory.kind, memory.since = "steady", since
            starts = np.empty(0)
        else:
            starts = series.cycle_starts(known)
            alike = series.repeating_starts(known, starts, allowed)
            if alike is not None and self._data_go_on(alike[0], np.diff(alike).mean(), allowed):
                memory.kind, memory.since = "periodic", float(alike[0])
        if len(memory.rows) > _MOST_SAMPLES:
            self._shorten(known.times, starts)
        return bool(memory.kind)

    def _shorten(self, times: Floats, starts: Floats) -> None:
        """Drop the samples that no verdict needs or, if those are few, every other one."""
        memory = self.memory
        needed = max(times[-1] / 3, starts[0] if len(starts) > series.MOST_CYCLES else 0.0)
        memory.rows = memory.rows[max(times.searchsorted(needed) - 1, 0) :]
        if len(memory.rows) > 3 * _MOST_SAMPLES // 4:
            memory.rows = memory.rows[::-2][::-1]
            memory.stride, memory.steps = 2 * memory.stride, 1

    @cached_property
    def _data(self) -> list[Signal]:
        boundary = self._snapshot.flow.equations.boundary
        totals = totals_of_data(boundary, self.end, self.accuracy)
        places = places_of_data(boundary)
        return make_timeline(boundary, places, totals, self.end, self.accuracy).signals

    def _data_go_on(self, since: float, period: float | None, allowed: float) -> bool:
        now = self._snapshot.flow.time
        return all(series.goes_on(signal, since, now, period, allowed) for signal in self._data)

    def _is_stable(self) -> bool:
        """Whether no mode would grow by the end. A wake is quiet too, before it begins to shed."""
        from nssim.solver.modes.pencil import Pencil
        from nssim.solver.modes.search import least_stable

        flow = self._snapshot.flow
        equations = flow.equations
        is_still = not (equations.buoyant or equations.top_speed(flow.state))
        if is_still or not flow.problem.nonlinear or flow.time >= self.end:
            return True
        if flow.time < self.memory.unstable_until:
            return False
        pencil = Pencil(equations, flow.state, time=flow.time)
        if not pencil.has_modes:
            return True
        floor = 1 / (self.end - flow.time)
        findings = least_stable(pencil, 1, floor=floor)
        self.memory.unstable_until = _BETWEEN_STABILITIES * flow.time
        return not findings.modes and findings.level <= floor
