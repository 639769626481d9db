"""Telling the end of a duct from other open boundaries."""

import numpy as np

from nssim.physics.conditions.base import Patch
from nssim.support.arrays import Floats, Ints

_PARALLEL = np.cos(np.radians(10))
"""Walls within this angle of each other form a straight duct."""

_GRAZING = np.sin(np.radians(20))
"""Walls within this angle of an opening do not lead to it."""


def stretches(patch: Patch) -> list[Ints]:
    """The rows of each run of edges between two corners."""
    return patch.boundary.outline.runs(patch.edges, break_at_corners=True)


def _neighbours(patch: Patch, run: Ints) -> Ints:
    outline = patch.boundary.outline
    edges = patch.edges[run]
    return np.array([outline.preceding[edges[0]], outline.following[edges[-1]]])


def ends_a_duct(patch: Patch, run: Ints) -> bool:
    """Whether a run of open edges has an impermeable edge at both ends."""
    return all(patch.boundary.is_impermeable(edge) for edge in _neighbours(patch, run))


def duct_axis(patch: Patch, run: Ints) -> Floats | None:
    """The direction of the two walls, if they share one that crosses the opening."""
    normals = patch.mesh.edge_normals[_neighbours(patch, run)]
    first, second = normals / np.hypot(*normals.T)[:, None]
    if first @ second > -_PARALLEL:
        return None
    across = (first - second) / np.hypot(*(first - second))
    axis = np.array([-across[1], across[0]])
    return axis if np.abs(patch.normals[run] @ axis).min() > _GRAZING else None
