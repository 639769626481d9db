"""An inlet with a given flow rate."""

from dataclasses import dataclass

import numpy as np

from nssim.physics.conditions.base import Condition, InTime, Patch
from nssim.physics.conditions.slip import Slip
from nssim.support.arrays import Floats, Ints
from nssim.support.functions import Function
from nssim.support.numerics.interval import gauss

_ANYWHERE = np.zeros(1)

_THIN = 1e-4
"""A ring whose radii differ by less than this share is a slot."""


def _grip(condition: Condition, point: Floats, width: float) -> float:
    """`width / (width + slip length)`, which is 1 for a wall and 0 for free slip."""
    if not isinstance(condition, Slip):
        return float(condition.prescribes != "normal")
    length = condition.slip_length
    return width / (width + length(point[:1], point[1:]).item()) if length else 0.0


def _slot_profile(along: Floats, first: float, last: float) -> Floats:
    """The developed flow over its mean, from 0 to 1 between two walls with these grips."""
    level, slope = (2 - last) * np.array([1 - first, first])
    bend = first + last - first * last
    return (level + (slope - bend * along) * along) / (level + slope / 2 - bend / 3)


def _ring_profile(along: Floats, start: float, first: float, last: float) -> Floats:
    """Like `_slot_profile`, in an annulus whose radius is in proportion to `start + along`."""
    ends = np.array([start, start + 1])
    scale = np.abs(ends).max()

    def terms(radii: Floats) -> Floats:
        logarithms = np.log(np.abs(radii) / scale) if ends.all() else 0 * radii
        return np.array([scale**2 - radii**2, 1 + 0 * radii, logarithms])

    slopes = np.array([-2 * ends, 0 * ends, 1 / np.where(ends, ends, 1.0)])
    grips = np.array([first, last])
    misfits = grips * terms(ends) - (1 - grips) * np.array([1, -1]) * slopes
    factors = np.append(1.0, np.linalg.solve(misfits[1:].T, -misfits[0]))
    points, weights = gauss(32)
    mean = np.average(factors @ terms(start + points), weights=weights * (start + points))
    return np.tensordot(factors, terms(start + along), 1) / mean


@dataclass(frozen=True)
class FlowRate(Condition):
    """An inlet through which `flow_rate`, a function of time, enters along the normal.

    The developed flow spans each connected opening, and all openings have the same mean speed. It
    meets the slip length of the wall at each end. A closed loop has no ends, so it is uniform.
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
            axis = patch.flow.axis
            inner, outer = axis.girths(corners)
            if abs(outer - inner) > _THIN * outer:
                shape[run] = _ring_profile(along, inner / (outer - inner), first, last)
            else:
                shape[run] = _slot_profile(along, first, last)
        return shape

    def velocity_on(self, patch: Patch, rows: Ints, fractions: Floats) -> InTime:
        points, weights = gauss(16)
        widths = np.linalg.norm(
            patch.flow.axis.normals_on(patch.geometry, patch.edges, points), axis=2
        )
        total = ((self._shape(patch, points) * widths) @ weights).sum()
        normals = patch.geometry.normals_on(patch.edges[rows], fractions)
        speeds = self._shape(patch, fractions)[rows] / total
        unit_flow = -normals * (speeds / np.linalg.norm(normals, axis=2))[..., None]
        rate = self.flow_rate.at(_ANYWHERE, _ANYWHERE)
        return lambda time: rate(time).item() * unit_flow
