"""From a case's viscosities to those of its flow."""

import math
from dataclasses import replace

import numpy as np

from nssim.case.graph import SHEAR_RATE, Node, T, X, Y, scalar_value
from nssim.case.programs import PointEvaluator
from nssim.case.schema import Case
from nssim.case.scope import Scope
from nssim.mesh.polygons import Mesh
from nssim.physics.boundaries.boundary import Boundary
from nssim.physics.boundaries.scalar_boundary import ScalarBoundary
from nssim.physics.flow import Flow
from nssim.physics.laws.viscous import LEAST_RATE, Viscosity
from nssim.simulation.setup.regions import by_region
from nssim.support.arrays import Floats

_ROUNDING = 0.1
"""A singular law is rounded off at this share of the accuracy, times speed over width. A plug
then creeps by less than that share of the speed."""

_WITHOUT_AN_ACCURACY = 1e-3

_YIELDED = 1e-4
"""A fluid whose stress exceeds its yield stress by less than this share is as good as at rest."""

_RATES = np.logspace(math.log10(LEAST_RATE), 30, 121)


def rounding_share(accuracy: float | None) -> float:
    return _ROUNDING * (accuracy or _WITHOUT_AN_ACCURACY)


def _samples(graph: Node, point: Floats, levels: dict[str, float]) -> Floats:
    """The viscosity at one point at the start, for each of the shear rates in `_RATES`."""
    x, y = (np.full(len(_RATES), part) for part in point)
    known = {scalar_value(name): level for name, level in levels.items()}
    return PointEvaluator({X: x, Y: y})([graph], {T: 0.0, SHEAR_RATE: _RATES, **known})[0]


@np.errstate(all="ignore")
def _regularised(law: Viscosity, samples: Floats, rounding: float) -> Viscosity:
    if np.isclose(samples[0], samples[10], rtol=1e-6, atol=0.0):
        return law
    stresses = samples * _RATES
    overstress = np.abs(stresses / stresses[0] - 1)
    if not overstress[1] < _YIELDED:
        return replace(law, rounding=rounding)
    least, doubling = (float(_RATES[overstress < share][-1]) for share in (_YIELDED, 1.0))
    doubling = min(doubling, 1.0) if doubling == _RATES[-1] else doubling  # Perfectly plastic.
    least = max(_YIELDED * min(least, doubling), LEAST_RATE)
    return replace(law, rounding=rounding, least_rate=least, yield_rate=doubling)


def _nominal(samples: Floats) -> float:
    """The viscosity at a shear rate of 1, as a power of two so that no refinement changes it."""
    value = samples[len(samples) // 2]
    return 2.0 ** round(math.log2(value)) if 0 < value < math.inf else 1.0


def _middle(mesh: Mesh, cells: np.ndarray) -> Floats:
    centroids = mesh.centroids[cells]
    return centroids[np.hypot(*(centroids - centroids.mean(axis=0)).T).argmin()]


def with_viscosities(
    flow: Flow, case: Case, scope: Scope, mesh: Mesh, accuracy: float | None
) -> Flow:
    """The flow with its viscosity laws; unchanged if the fluid has one constant viscosity."""
    laws = {"": Viscosity(*scope.viscosity_of(case.fluid, "fluid"))}
    for name, (key, table) in by_region(mesh, case.region, "region").items():
        if table.viscosity is not None or table.dynamic_viscosity is not None:
            laws[name] = Viscosity(*scope.viscosity_of(table, key))
    if len(laws) == 1 and not laws[""].graph.depends:
        return flow
    boundary = Boundary(mesh, 2, flow)
    levels = {name: ScalarBoundary(boundary, name).level for name in flow.scalars}
    rounding = rounding_share(accuracy) / 2.0 ** math.ceil(math.log2(boundary.width))
    viscosities = {}
    for name, law in reversed(laws.items()):
        cells = mesh.regions[name] if name else np.arange(mesh.cells)
        samples = _samples(law.graph, _middle(mesh, cells), levels)
        viscosities[name] = _regularised(law, samples, rounding) if law.depends_on_shear else law
    return replace(flow, viscosity=_nominal(samples), viscosities=viscosities)


def rounding_notes(flow: Flow, accuracy: float | None) -> list[str]:
    share = rounding_share(accuracy)
    return [
        f"{law.key} is singular at rest, so it is rounded off at a shear rate of {share:g} times "
        f"the flow's speed over its width. That moves the velocity by less than about {share:g}."
        for law in flow.viscosities.values()
        if law.rounding
    ]
