"""An inlet with a given flow rate."""

from dataclasses import dataclass

import numpy as np

from nssim.physics.conditions.base import Condition, InTime, Patch
from nssim.physics.conditions.slip import Slip
from nssim.support.arrays import Floats, Ints
from nssim.support.functions import Function
from nssim.support.interval import gauss

_ANYWHERE = np.zeros(1)


def _grip(condition: Condition, point: Floats, width: float) -> float:
    """`width / (width + slip length)`, which is 1 for a wall and 0 for free slip."""
    if not isinstance(condition, Slip):
        return float(condition.prescribes != "normal")
    length = condition.slip_length
    return width / (width + length(point[:1], point[1:]).item()) if length else 0.0


@dataclass(frozen=True)
class FlowRate(Condition):
    """The velocity is along the normal, and `flow_rate`, a function of time, enters in all.

    A parabola spans each connected opening, and all openings have the same mean speed. It meets
    the slip length of the wall at each end. A closed loop has no ends, so it is uniform.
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
            width = lengths[run].sum()
            neighbours = outline.preceding[edges[0]], outline.following[edges[-1]]
            corners = patch.mesh.points[patch.mesh.edges[[edges[0], edges[-1]], [0, 1]]]
            first, last = (
                _grip(patch.boundary.condition_at(edge), corner, width)
                for edge, corner in zip(neighbours, corners, strict=True)
            )
            if not (first or last):
                continue
            before = np.cumsum(lengths[run]) - lengths[run]
            along = (before[:, None] + lengths[run, None] * fractions) / width
            level, slope = (2 - last) * np.array([1 - first, first])
            bend = first + last - first * last
            shape[run] = (level + (slope - bend * along) * along) / (level + slope / 2 - bend / 3)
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
