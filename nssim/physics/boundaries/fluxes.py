"""The velocity that a patch prescribes at its nodes, and its flux through each edge."""

from functools import cache
from typing import NamedTuple

import numpy as np

from nssim.physics.boundaries.boundary import Patch
from nssim.physics.conditions.base import InTime
from nssim.support.arrays import Floats, Ints
from nssim.support.numerics.interval import gauss, lobatto

_ROUGH = 1e-10
"""Data whose flux changes by more than this share between 8 and 16 points an edge are rough."""

_JUMP = 0.1
"""The share of its flux by which 16 points can miss a jump inside an edge."""

_PANELS = 512
"""The pieces of an edge on which rough data are integrated."""


class BoundarySample(NamedTuple):
    """The prescribed velocity of one patch at one time.

    Attributes:
        nodal: (edges, k + 1, 2) the velocity at the nodes.
        fluxes: (edges,) the outward flux through each edge.
        uncertainty: a bound on the quadrature error of their sum.
        speed_integral: the integral over the patch of each edge's greatest speed.
    """

    nodal: Floats
    fluxes: Floats
    uncertainty: float
    speed_integral: float


@cache
def _composite(panels: int, points: int) -> tuple[Floats, Floats]:
    fractions, weights = gauss(points)
    return ((np.arange(panels)[:, None] + fractions) / panels).ravel(), np.tile(
        weights / panels, panels
    )


class PrescribedFlux:
    """Integrates the data of one patch, with many more points on edges where they jump or kink."""

    def __init__(self, patch: Patch) -> None:
        self._patch = patch
        self._rules = _composite(1, 8), _composite(2, 8)
        fractions = np.concatenate([points for points, _ in self._rules])
        self._normals = patch.flow.axis.normals_on(patch.geometry, patch.edges, fractions)
        everywhere = np.concatenate([lobatto(patch.order)[0], fractions])
        self._data = patch.condition.velocity_on(patch, np.arange(len(patch.edges)), everywhere)
        self._lengths = patch.weights.sum(axis=1)
        self._fine_rule: tuple[Ints, InTime | None, Floats] | None = None

    def __call__(self, time: float) -> BoundarySample:
        patch = self._patch
        if self._data is None:
            return BoundarySample(
                np.zeros((*patch.nodes.shape, 2)), np.zeros(len(patch.edges)), 0.0, 0.0
            )
        values = self._data(time)
        nodal, inside = np.split(values, [patch.order + 1], axis=1)
        normal = np.vecdot(inside, self._normals)
        (_, few), (_, many) = self._rules
        fluxes = normal[:, len(few) :] @ many
        uncertainties = np.abs(fluxes - normal[:, : len(few)] @ few)
        scales = np.abs(values).max(axis=(1, 2)) * self._lengths
        rough = np.flatnonzero(uncertainties > _ROUGH * scales.max())
        if patch.flow.discretisation == 1:
            uncertainties[rough] = _JUMP * scales[rough]
        elif len(rough):
            fluxes[rough], uncertainties[rough] = self._integrate_finely(rough, time)
        return BoundarySample(nodal, fluxes, float(uncertainties.sum()), float(scales.sum()))

    def _integrate_finely(self, rows: Ints, time: float) -> tuple[Floats, Floats]:
        """The fluxes, and what a jump between two of the points could change them by."""
        patch = self._patch
        fractions, weights = _composite(_PANELS, 4)
        if self._fine_rule is None or not np.array_equal(self._fine_rule[0], rows):
            data = patch.condition.velocity_on(patch, rows, fractions)
            self._fine_rule = (
                rows,
                data,
                patch.flow.axis.normals_on(patch.geometry, patch.edges[rows], fractions),
            )
        _, data, normals = self._fine_rule
        assert data is not None
        normal = np.vecdot(data(time), normals)
        return normal @ weights, np.abs(np.diff(normal)).max(axis=1) / _PANELS
