"""Detects whether a run ends in an oscillation, and chooses the variable that shows it best."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nssim.post.history import History
from nssim.post.periodic import Cycles, Oscillation
from nssim.support.arrays import Floats

_FAMILIES = (
    ("lift_", "drag_"),
    ("force_y_", "force_x_"),
    ("probe_v", "probe_u"),
    ("flux_",),
    ("pressure_", "probe_p"),
    ("kinetic_energy",),
)
"""The prefixes of the variables to try, in order of preference. A family shares one unit."""
_MOST_CANDIDATES = 3
"""How many boundaries, or probes, are tried for each prefix."""
_CYCLES = 3
_TOLERANCE = 0.05
"""The share by which periods, or amplitudes, may differ and still count as the same."""
_NOISE_LEVEL = 1e-5
"""An amplitude below this share of its family's size may be the solver's noise."""
_FEWEST_STEPS = 5
"""A cycle of fewer steps is the ringing of the scheme."""


class DetectedOscillation(NamedTuple):
    """The oscillation in which one variable of the history ends.

    Attributes:
        label: the variable's long name.
        span: the times between which `oscillation` was measured.
        trend: "growing" or "decaying"; empty once the amplitude has settled.
        spread: if the run has settled as periodic, by how much its cycles differ since then.
    """

    label: str
    oscillation: Oscillation
    span: tuple[float, float]
    trend: str
    spread: Oscillation | None = None


def _spread_between_cycles(time: Floats, values: Floats, since: float) -> Oscillation | None:
    """The range of each statistic over the cycles after `since`; None with fewer than two."""
    if since > time[-1]:
        return None
    cycles = Cycles(time, values, len(time))
    per_cycle = [cycles.between(*ends) for ends in pairwise(cycles.starts[cycles.starts >= since])]
    return Oscillation(*np.ptp(per_cycle, axis=0)) if len(per_cycle) > 1 else None


def _detect_in_series(
    label: str, time: Floats, values: Floats, size: float, since: float
) -> DetectedOscillation | None:
    """The oscillation of one series, if its last cycles are regular, resolved and above noise."""
    cycles = Cycles(time, values, _CYCLES)
    starts = cycles.starts
    if len(starts) < 3:
        return None
    periods = np.diff(starts)
    steps = np.diff(np.searchsorted(time, starts))
    ended = time[-1] - starts[-1] > (1 + 2 * _TOLERANCE) * periods[-1]
    if ended or np.ptp(periods) > _TOLERANCE * periods[-1] or steps.min() < _FEWEST_STEPS:
        return None
    first = cycles.between(*starts[:2]).amplitude
    last = cycles.between(*starts[-2:]).amplitude
    if last <= _NOISE_LEVEL * size:
        return None
    trend = "growing" if last > first else "decaying"
    settled = abs(last - first) <= _TOLERANCE * last
    span = float(starts[0]), float(starts[-1])
    return DetectedOscillation(
        label,
        cycles.between(*span),
        span,
        "" if settled else trend,
        _spread_between_cycles(time, values, since),
    )


def _candidates(history: History, family: tuple[str, ...]) -> list[str]:
    """The largest variables of each kind."""
    names = []
    for prefix in family:
        of_kind = [name for name in history.long_names if name.startswith(prefix)]
        of_kind.sort(key=lambda name: -abs(history.last.get(name, 0.0)))
        names += of_kind[:_MOST_CANDIDATES]
    return names


def detect_oscillation(history: History) -> DetectedOscillation | None:
    """The oscillation with the lowest frequency, in the most preferred variable that shows it.

    The lowest is taken because a drag has twice the frequency of its lift.
    """
    if "converged" in history.long_names or "time" not in history.last:
        return None
    families = [_candidates(history, family) for family in _FAMILIES]
    records = history.read(["time", *(name for names in families for name in names)])
    time = records["time"]
    late_peaks = {
        name: np.abs(np.nan_to_num(series[len(series) // 2 :])).max()
        for name, series in records.items()
    }
    is_periodic = history.attributes.get("settled") == "periodic"
    since = float(history.attributes["settled_since"]) if is_periodic else np.inf
    found = []
    for names in families:
        size = max((late_peaks[name] for name in names), default=0.0)
        for name in names:
            if name.startswith("flux_"):  # Those of a closed domain are all round-off.
                size = max(size, np.sqrt(late_peaks.get("kinetic_energy", 0.0)))
            label = history.long_names[name].removesuffix(", over the density")
            for probe, values in enumerate(
                records[name].reshape(len(time), -1).T[:_MOST_CANDIDATES]
            ):
                at_probe = label.replace("the probes", f"probe {probe}")
                found.append(_detect_in_series(at_probe, time, values, size, since))
    detections = [detected for detected in found if detected]
    lowest = min((detected.oscillation.frequency for detected in detections), default=0.0)
    return next(
        (
            detected
            for detected in detections
            if detected.oscillation.frequency < (1 + _TOLERANCE) * lowest
        ),
        None,
    )
