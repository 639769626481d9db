"""The timeline of a flow's data, and the warning about a fixed step that cannot follow it."""

import numpy as np

from nssim.case.expressions import Expression
from nssim.case.signals import ROUGHLY, signals
from nssim.mesh.polygons import Mesh
from nssim.physics.boundary import Boundary
from nssim.physics.scalar_boundary import ScalarBoundary
from nssim.solver.timeline import Timeline
from nssim.support.arrays import Floats, Ints
from nssim.support.functions import Function
from nssim.support.messages import warn

_POINTS = 48
"""At which an expression that mixes time and place is watched."""

_UNSEEN = 0.03
"""The share of the accuracy by which a signal may stray between its samples."""
_FINEST = 1e-7

_STEPS_IN_A_PULSE = 4


def _some(points: Floats) -> Floats:
    chosen = np.random.default_rng(0).permutation(len(points))[:_POINTS]
    return points[np.sort(chosen)]


def _along(mesh: Mesh, edges: Ints) -> Floats:
    count = -(-_POINTS // len(edges))
    return _some(mesh.points_on(edges, (np.arange(count) + 0.5) / count).reshape(-1, 2))


def _changing(boundary: Boundary) -> list[tuple[Expression, Ints | None]]:
    """The expressions that depend on time, each with its edges unless it acts in the cells."""
    flow = boundary.flow
    data: list[tuple[Function, Ints | None]] = [(part, None) for part in flow.data_of_flow()]
    for patch in boundary.patches:
        data += [(part, patch.edges) for part in patch.condition.data()]
    for name, scalar in flow.scalars.items():
        data += [(part, None) for part in scalar.data_in_cells()]
        for stretch in ScalarBoundary(boundary, name).stretches:
            data += [(part, stretch.edges) for part in stretch.condition]
    return [
        (part, edges) for part, edges in data if isinstance(part, Expression) and not part.steady
    ]


def places_of_data(boundary: Boundary) -> list[Floats]:
    """For each expression that depends on time, (n, 2) points at which it acts."""
    mesh = boundary.geometry
    return [
        _some(mesh.centroids) if edges is None else _along(mesh, edges)
        for _, edges in _changing(boundary)
    ]


def make_timeline(
    boundary: Boundary, places: list[Floats], end: float, accuracy: float | None
) -> Timeline:
    """Without an accuracy it shows each pulse, but only roughly."""
    resolution = max(_UNSEEN * min(accuracy, 0.1), _FINEST) if accuracy else ROUGHLY
    expressions = [expression for expression, _ in _changing(boundary)]
    return Timeline(signals(list(zip(expressions, places, strict=True)), end, resolution), end)


def warn_of_pulses(boundary: Boundary, end: float, step: float) -> None:
    pulse = make_timeline(boundary, places_of_data(boundary), end, None).shortest_pulse()
    if pulse is None:
        return
    key, time, width = pulse
    if width < _STEPS_IN_A_PULSE * step:
        warn(
            f"{key}: has a pulse of width {width:.2g} near t = {time:.3g}, which the step of "
            f"{step:.3g} {'may miss' if width < step else 'smears'}. Add accuracy = 1e-3 as the "
            'first line of the case, or set time.step = "auto".'
        )
