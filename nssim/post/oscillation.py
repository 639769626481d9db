"""Whether a run has ended in an oscillation, and which of its records shows that best."""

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
"""The starts of names, the most telling first. Those of a family have one unit."""
_TRIED = 3
"""How many boundaries, or probes, are tried for each."""
_CYCLES = 3
_EVEN = 0.05
"""The share by which periods, or amplitudes, may differ and still count as the same."""
_FAINTEST = 1e-5
"""An amplitude below this share of its family's size may be the solver's noise."""
_FEWEST_STEPS = 5
"""A cycle of fewer steps is the ringing of the scheme."""


class Rhythm(NamedTuple):
    """Attributes:
    label: of the variable.
    span: the times between which `oscillation` was measured.
    trend: "growing" or "decaying"; empty once the amplitude has settled.
        doubts: in a run that has ended as periodic, by how much the cycles differ since it is.
    """

    label: str
    oscillation: Oscillation
    span: tuple[float, float]
    trend: str
    doubts: Oscillation | None = None


def _doubts(time: Floats, values: Floats, since: float) -> Oscillation | None:
    if since > time[-1]:
        return None
    cycles = Cycles(time, values, len(time))
    each = [cycles.between(*ends) for ends in pairwise(cycles.starts[cycles.starts >= since])]
    return Oscillation(*np.ptp(each, axis=0)) if len(each) > 1 else None


def _rhythm(label: str, time: Floats, values: Floats, size: float, since: float) -> Rhythm | None:
    cycles = Cycles(time, values, _CYCLES)
    starts = cycles.starts
    if len(starts) < 3:
        return None
    periods = np.diff(starts)
    steps = np.diff(np.searchsorted(time, starts))
    ended = time[-1] - starts[-1] > (1 + 2 * _EVEN) * periods[-1]
    if ended or np.ptp(periods) > _EVEN * periods[-1] or steps.min() < _FEWEST_STEPS:
        return None
    first = cycles.between(*starts[:2]).amplitude
    last = cycles.between(*starts[-2:]).amplitude
    if last <= _FAINTEST * size:
        return None
    trend = "growing" if last > first else "decaying"
    settled = abs(last - first) <= _EVEN * last
    span = float(starts[0]), float(starts[-1])
    return Rhythm(
        label, cycles.between(*span), span, "" if settled else trend, _doubts(time, values, since)
    )


def _candidates(history: History, family: tuple[str, ...]) -> list[str]:
    """The largest variables of each kind."""
    names = []
    for start in family:
        of_kind = [name for name in history.long_names if name.startswith(start)]
        of_kind.sort(key=lambda name: -abs(history.last.get(name, 0.0)))
        names += of_kind[:_TRIED]
    return names


def find_rhythm(history: History) -> Rhythm | None:
    """The most telling record at the lowest frequency: a drag has twice that of its lift."""
    if "converged" in history.long_names or "time" not in history.last:
        return None
    families = [_candidates(history, family) for family in _FAMILIES]
    records = history.read(["time", *(name for names in families for name in names)])
    time = records["time"]
    late = {
        name: np.abs(np.nan_to_num(own[len(own) // 2 :])).max() for name, own in records.items()
    }
    is_periodic = history.attributes.get("settled") == "periodic"
    since = float(history.attributes["settled_since"]) if is_periodic else np.inf
    found = []
    for names in families:
        size = max((late[name] for name in names), default=0.0)
        for name in names:
            if name.startswith("flux_"):  # Those of a closed domain are all round-off.
                size = max(size, np.sqrt(late.get("kinetic_energy", 0.0)))
            label = history.long_names[name].removesuffix(", over the density")
            for probe, values in enumerate(records[name].reshape(len(time), -1).T[:_TRIED]):
                at_probe = label.replace("the probes", f"probe {probe}")
                found.append(_rhythm(at_probe, time, values, size, since))
    rhythms = [rhythm for rhythm in found if rhythm]
    lowest = min((rhythm.oscillation.frequency for rhythm in rhythms), default=0.0)
    return next((own for own in rhythms if own.oscillation.frequency < (1 + _EVEN) * lowest), None)
