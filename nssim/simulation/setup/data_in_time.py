"""The timeline of a flow's data, and the warning about a fixed step that cannot follow it."""

from contextlib import suppress

import numpy as np

from nssim.case.expressions import Expression
from nssim.case.features import FeatureDetector
from nssim.case.signals import COARSE_RESOLUTION, signal_from_samples, signals
from nssim.case.totals import resolving_times, sampled_total
from nssim.mesh.polygons import Mesh
from nssim.physics.boundaries.boundary import Boundary
from nssim.physics.boundaries.scalar_boundary import ScalarBoundary
from nssim.solver.stepping.timeline import Timeline
from nssim.support.arrays import Floats, Ints
from nssim.support.errors import InputError
from nssim.support.functions import Function
from nssim.support.messages import warn
from nssim.support.numerics.interval import gauss
from nssim.vem.rough_data import CellDomain, EdgeDomain, IntegrationDomain
from nssim.vem.space import Space

_POINTS = 48
"""The number of points at which an expression that mixes time and place is sampled."""

_UNSEEN = 0.03
"""The share of the accuracy by which a signal may stray between its samples."""
_FINEST_RESOLUTION = 1e-7

_STEPS_IN_A_PULSE = 4
_POINTS_ON_AN_EDGE = 8


def _sample_of(points: Floats) -> Floats:
    chosen = np.random.default_rng(0).permutation(len(points))[:_POINTS]
    return points[np.sort(chosen)]


def _points_along(mesh: Mesh, edges: Ints) -> Floats:
    count = -(-_POINTS // len(edges))
    return _sample_of(mesh.points_on(edges, (np.arange(count) + 0.5) / count).reshape(-1, 2))


def _unsteady_expressions(boundary: Boundary) -> list[tuple[Expression, Ints | None]]:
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
        _sample_of(mesh.centroids) if edges is None else _points_along(mesh, edges)
        for _, edges in _unsteady_expressions(boundary)
    ]


def _resolution(accuracy: float | None) -> float:
    """The relative resolution of signals. Without an accuracy it shows each pulse only roughly."""
    return max(_UNSEEN * min(accuracy, 0.1), _FINEST_RESOLUTION) if accuracy else COARSE_RESOLUTION


def _total(
    boundary: Boundary, expression: Expression, edges: Ints | None, end: float, resolution: float
) -> Floats:
    graph = expression.feature_graph
    if not graph.feature_nodes or graph.has_steady_scales or expression.separated() is not None:
        return np.empty((2, 0))
    mesh, order = boundary.geometry, boundary.order
    region: IntegrationDomain
    if edges is None:
        region = CellDomain(Space(mesh, order, boundary.axis), order)
    else:
        region = EdgeDomain(
            mesh, order, edges, gauss(max(order + 1, _POINTS_ON_AN_EDGE)), boundary.axis
        )
    times = resolving_times(expression, region.inner_extents, end)
    if all(
        FeatureDetector(graph, time, *region.inner_extents).finds_none() for time in times.tolist()
    ):
        return np.empty((2, 0))

    def integrals(time: float) -> tuple[float, float]:
        with suppress(InputError):  # The run will meet it, and keep what it has by then.
            parts = region.integrals(expression, time)
            return parts.sum(), np.abs(parts).sum()
        return 0.0, 0.0

    return sampled_total(integrals, times, resolution)


def totals_of_data(boundary: Boundary, end: float, accuracy: float | None) -> list[Floats]:
    """For each expression that depends on time, the `sampled_total` of its moving patches."""
    return [
        _total(boundary, expression, edges, end, _resolution(accuracy))
        for expression, edges in _unsteady_expressions(boundary)
    ]


def make_timeline(
    boundary: Boundary,
    places: list[Floats],
    totals: list[Floats],
    end: float,
    accuracy: float | None,
) -> Timeline:
    expressions = [expression for expression, _ in _unsteady_expressions(boundary)]
    found = signals(list(zip(expressions, places, strict=True)), end, _resolution(accuracy))
    for expression, total in zip(expressions, totals, strict=False):
        found += [signal_from_samples(expression.key, *total)] if total.size else []
    return Timeline(found, end)


def warn_of_pulses(boundary: Boundary, end: float, step: float) -> None:
    watched = places_of_data(boundary), totals_of_data(boundary, end, None)
    pulse = make_timeline(boundary, *watched, end, None).shortest_pulse()
    if pulse is None:
        return
    key, time, width = pulse
    if width < _STEPS_IN_A_PULSE * step:
        warn(
            f"{key}: has a pulse of width {width:.2g} near t = {time:.3g}, which the step of "
            f"{step:.3g} {'may miss' if width < step else 'smears'}. Add accuracy = 1e-3 as the "
            'first line of the case, or set time.step = "auto".'
        )
