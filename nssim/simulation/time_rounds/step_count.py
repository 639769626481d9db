"""Stops a round that would need millions of steps, and names the likely cause."""

import numpy as np

from nssim.physics.estimates.estimator import indicator
from nssim.simulation.time_rounds.round import Round
from nssim.solver.snapshot import Snapshot
from nssim.solver.stepping.timeline import Timeline
from nssim.support.errors import SolverError

_WINDOW = 250
"""The steps over which the pace is measured."""
_QUICKENING = 1.2
"""A pace that has grown by this since the window before may yet become reasonable."""
_TOO_MANY_STEPS = 5e6
_UNBOUNDED_GROWTH = 3.0


def _steps_left(round_: Round, timeline: Timeline) -> float:
    """The steps to come: in proportion to the reference round if it ended, else at this pace."""
    track, reference = round_.track, round_.reference
    now, middle, first = track.latest("time", 2 * _WINDOW + 1)[::_WINDOW]
    if reference and reference.end >= timeline.end:
        done = reference.index(now)
        reference_steps = max(done - reference.index(first), 0.5)
        return 2 * _WINDOW / reference_steps * (len(reference.track) - done)
    if now - middle > _QUICKENING * (middle - first):
        return 0.0
    ends = [stop for start, stop in timeline.abrupt_spans() if start <= now < stop]
    return _WINDOW * (max(ends, default=timeline.end) - now) / (now - middle)


def _cause(round_: Round, snapshot: Snapshot, timeline: Timeline) -> tuple[str, str]:
    """The likely cause of the short steps, and its remedy."""
    time, step = snapshot.flow.time, snapshot.step
    for signal in timeline.signals:
        start, stop = signal.times.searchsorted([time - _WINDOW * step, time])
        if stop - start > _WINDOW / 10 or len(signal.times) > _TOO_MANY_STEPS / 50:
            return f"{signal.key} changes that fast", "check its units, or shorten time.end"
    magnitudes = round_.track["magnitude"]
    if (magnitudes[-1] > _UNBOUNDED_GROWTH * magnitudes[-2 * _WINDOW]).any():
        return "the flow grows without bound", "check the forces and the open boundaries"
    return (
        "the flow there swings that fast, as it does where the equations on this mesh are unstable",
        "leave solver.convection and solver.damping out, loosen the accuracy, or shorten time.end",
    )


def refuse_too_many_steps(round_: Round, snapshot: Snapshot, timeline: Timeline) -> None:
    taken = len(round_.track) - 1
    if taken < 2 * _WINDOW or taken % _WINDOW:
        return
    if (left := _steps_left(round_, timeline)) < _TOO_MANY_STEPS:
        return
    mesh = snapshot.flow.equations.space.mesh
    squares = indicator(
        snapshot.estimate, {n: field.scale for n, field in snapshot.estimate.items()}
    )
    x, y = mesh.centroids[np.argmax(squares / np.sqrt(mesh.areas))]
    cause, remedy = _cause(round_, snapshot, timeline)
    raise SolverError(
        f"The run would need about {left:.0e} more steps. At t = {snapshot.flow.time:.6g} they are "
        f"{snapshot.step:.2g} long, and the error is largest near ({x:.3g}, {y:.3g}).\n"
        f"Likely cause: {cause}.\nWhat to try: {remedy}."
    )
