"""An inlet with a given flow rate."""

from dataclasses import dataclass

import numpy as np

from nssim.physics.conditions.base import Condition, InTime, Patch
from nssim.support.arrays import Floats, Ints
from nssim.support.functions import Function
from nssim.support.interval import gauss

_ANYWHERE = np.zeros(1)


@dataclass(frozen=True)
class FlowRate(Condition):
    """The velocity is along the normal, and `flow_rate`, a function of time, enters in all.

    A parabola spans each connected opening, and all openings have the same mean speed. It has its
    crest at an end that meets a slip boundary. A closed loop has no ends, so it is uniform.
    """

    kind = "flow rate"
    prescribes = "velocity"

    flow_rate: Function
    profile: str = "parabolic"

    def _shape(self, patch: Patch, fractions: Floats) -> Floats:
        """(edges, fractions) the speed over its mean."""
        shape = np.ones((len(patch.edges), len(fractions)))
        if self.profile == "uniform":
            return shape
        outline = patch.boundary.outline
        lengths = outline.lengths(patch.edges)
        for run in outline.runs(patch.edges):
            edges = patch.edges[run]
            if outline.is_loop(edges):
                continue
            neighbours = outline.preceding[edges[0]], outline.following[edges[-1]]
            held = [patch.boundary.condition_at(own).prescribes != "normal" for own in neighbours]
            if not any(held):
                continue
            before = np.cumsum(lengths[run]) - lengths[run]
            along = (before[:, None] + lengths[run, None] * fractions) / lengths[run].sum()
            start = -1.0 if held[0] else 0.0
            end = 1.0 if held[1] else 0.0
            shape[run] = 1.5 * (1 - (start + along * (end - start)) ** 2)
        return shape

    def velocity_on(self, patch: Patch, rows: Ints, fractions: Floats) -> InTime:
        points, weights = gauss(16)
        widths = np.linalg.norm(patch.geometry.normals_on(patch.edges, points), axis=2)
        total = ((self._shape(patch, points) * widths) @ weights).sum()
        normals = patch.geometry.normals_on(patch.edges[rows], fractions)
        speeds = self._shape(patch, fractions)[rows] / total
        unit_flow = -normals * (speeds / np.linalg.norm(normals, axis=2))[..., None]
        rate = self.flow_rate.at(_ANYWHERE, _ANYWHERE)
        return lambda time: rate(time).item() * unit_flow
