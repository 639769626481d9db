"""Continues below zero the sources meant for positive scalars, such as -c / (K + c) or -c^1.5.

An iterate, or a polynomial at a front, does fall below zero. There a root has no value, -c^2 runs
away, and beyond a pole lies a second solution. So such a source goes on along a straight line. That
leaves the true solution alone, provided that the data keep the scalar from being negative.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from nssim.case.graph import (
    NOUGHT,
    Node,
    T,
    X,
    Y,
    apply,
    number,
    scalar_value,
    scalars_in,
    substitute,
)
from nssim.case.programs import PointEvaluator
from nssim.mesh.polygons import Mesh
from nssim.physics.flow import Flow
from nssim.physics.laws.reaction import Reaction
from nssim.physics.laws.traced import divisors, slope_of
from nssim.physics.scalar import Exchange, Scalar
from nssim.support.arrays import Floats
from nssim.support.functions import Function

_LINEAR_BELOW = 1e-7
"""A source that is infinitely steep at zero is straight below this share of the scalar's data."""

_ANY_SIZE = 1e30
"""Stands for the size of a scalar that only sources make."""


class _ScalarData:
    """Samples of the scalars' initial and boundary data.

    Attributes:
        greatest: by scalar, the greatest of its initial, boundary and ambient values.
    """

    def __init__(self, flow: Flow, mesh: Mesh, times: Sequence[float]) -> None:
        self._flow, self._mesh, self._times = flow, mesh, times
        self.greatest: dict[str, float] = {}
        self._least: dict[str, float] = {}
        self._is_drained: dict[str, bool] = {}
        for name, scalar in flow.scalars.items():
            values, fluxes = self._given(scalar)
            self.greatest[name], self._least[name] = values.max(initial=0), values.min(initial=0)
            self._is_drained[name] = bool((fluxes < 0).any())

    def _at(self, function: Function, points: Floats) -> Floats:
        return np.concatenate([function(points[:, 0], points[:, 1], t) for t in self._times])

    def _given(self, scalar: Scalar) -> tuple[Floats, Floats]:
        mesh = self._mesh
        values = [scalar.initial(*mesh.centroids.T.copy()) if scalar.initial else np.empty(0)]
        fluxes = [np.empty(0)]
        for name, condition in scalar.conditions.items():
            points = mesh.points_on(mesh.boundaries[name], np.array([0.5])).reshape(-1, 2)
            if isinstance(condition, Exchange):
                fluxes.append(self._at(condition.flux, points))
                values.append(self._at(condition.ambient, points))
            else:
                values.append(self._at(condition.value, points))
        return np.concatenate(values), np.concatenate(fluxes)

    def samples(self, roots: list[Node], region: str, fixed: Mapping[str, float]) -> Floats:
        """(roots, times, cells) with the scalars that are not `fixed` all over their ranges."""
        x, y = self._centroids(region).T.copy()
        rng = np.random.default_rng(0)
        known: dict[Node, Floats | float] = {
            scalar_value(name): fixed[name]
            if name in fixed
            else rng.uniform(self._least[name], greatest or 1.0, len(x))
            for name, greatest in self.greatest.items()
        }
        on_points = PointEvaluator({X: x, Y: y})
        return np.stack([on_points(roots, known | {T: t}).copy() for t in self._times], axis=1)

    def _centroids(self, region: str) -> Floats:
        return self._mesh.centroids[self._mesh.regions[region] if region else slice(None)]

    def keep_positive(self, name: str) -> bool:
        """Whether no data are negative, and no source takes from the scalar where it is zero."""
        flow, scalar = self._flow, self._flow.scalars[name]
        if scalar.exact or self._least[name] < 0 or self._is_drained[name]:
            return False
        for region in flow.regions_of(name):
            sources = [
                law.source for law in flow.laws_of(name, region) if isinstance(law, Reaction)
            ]
            made = self.samples([NOUGHT, *sources], region, {name: 0.0}).sum(axis=0).ravel()
            if (
                made + self._at(scalar.material_in(region).source, self._centroids(region)) < 0
            ).any():
                return False
        return True


def _is_nonlinear_in(law: Reaction, name: str) -> bool:
    value = scalar_value(name)
    return name in scalars_in(law.source) and name in scalars_in(slope_of(law.source, value))


def _fails_below_zero(law: Reaction, name: str, data: _ScalarData) -> bool:
    """Whether the source has a pole or no value below zero, or is a sink on both sides of zero.

    It looks no further below zero than the data are above it.
    """
    roots = [law.source, *divisors([law.source])]
    reach = data.greatest[name] or _ANY_SIZE
    below, zero, above = (data.samples(roots, law.region, {name: v}) for v in (-reach, 0, reach))
    has_pole = (np.sign(zero[1:]) * np.sign(below[1:]) < 0).any()
    drains = law.equation == name and (np.maximum(below[0], above[0]) < zero[0]).any()
    return bool(has_pole or np.isnan(below[0]).any() or (drains and data.greatest[name]))


def _continued_below_zero(law: Reaction, name: str, data: _ScalarData) -> Reaction:
    value = scalar_value(name)
    at_zero, slope = (
        substitute(part, value, NOUGHT) for part in (law.source, slope_of(law.source, value))
    )
    samples = data.samples([at_zero, slope], law.region, {})
    has_value, has_slope = (np.isfinite(part).all() for part in samples)
    foot = 0.0
    if not has_value or not (has_slope or data.greatest[name]):
        return law
    if not has_slope:
        foot = _LINEAR_BELOW * 2.0 ** round(
            math.log2(data.greatest[name])
        )  # No refinement changes that.
        slope = (substitute(law.source, value, number(foot)) - at_zero) / foot
    return replace(law, source=apply("where", value < foot, at_zero + slope * value, law.source))


@np.errstate(all="ignore")
def with_continued_sources(flow: Flow, mesh: Mesh, times: Sequence[float]) -> Flow:
    """The flow with such sources continued.

    All that share a scalar are continued alike, so that they conserve what they did.
    """
    continued: dict[int, Reaction] = {}
    data = None
    for name in flow.scalars:
        nonlinear = {
            place: law
            for place, law in enumerate(flow.laws)
            if isinstance(law, Reaction) and _is_nonlinear_in(law, name)
        }
        if not nonlinear:
            continue
        data = data or _ScalarData(flow, mesh, times)
        if any(
            _fails_below_zero(law, name, data) for law in nonlinear.values()
        ) and data.keep_positive(name):
            for place, law in nonlinear.items():
                continued[place] = _continued_below_zero(continued.get(place, law), name, data)
    laws = tuple(continued.get(place, law) for place, law in enumerate(flow.laws))
    return replace(flow, laws=laws) if continued else flow
