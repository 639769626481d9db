"""Warns of good conductors that touch each other, or a given value, only at a vertex.

Near such a vertex a scalar varies as r^a, and the exponent a tends to zero as the contrast grows.
The flux through the contact then converges too slowly for any mesh, and for the error estimate.
"""

import numpy as np

from nssim.physics.boundaries.scalar_boundary import ScalarBoundary
from nssim.support.arrays import Floats, Ints
from nssim.support.messages import warn

_CONTRAST_AT_A_VALUE = 2.0
_CONTRAST_BETWEEN_REGIONS = 10.0
"""The ratios of diffusivities at which that exponent falls below 0.4, where right angles meet."""


def _diffusivities(name: str, boundary: ScalarBoundary) -> Floats:
    """(cells,) NaN where the scalar is absent, or its diffusivity is no constant."""
    mesh, scalar = boundary.whole.mesh, boundary.whole.flow.scalars[name]
    values = np.full(mesh.cells, scalar.diffusivity)
    for region, material in scalar.regions.items():
        values[mesh.in_regions([region])] = material.diffusivity
    return np.where(boundary.is_present & (values > 0), values, np.nan)


def _point_contacts(boundary: ScalarBoundary, diffusivities: Floats) -> Floats:
    """(n, 2) the vertices at which the best conductors are not joined along edges."""
    mesh = boundary.whole.mesh
    # The two sides of a solid's face have separate nodes, which are one vertex here.
    points, numbers = np.unique(mesh.points, axis=0, return_inverse=True)
    count = len(points)
    vertices = numbers[mesh.vertices]
    following, preceding = vertices[mesh.next_corner], vertices[mesh.previous_corner]
    at_corners = diffusivities[mesh.corner_cell]
    best = np.zeros(count)
    np.fmax.at(best, vertices, at_corners)

    def tally(chosen: Ints) -> Ints:
        return np.bincount(chosen, minlength=count)

    has_value = tally(numbers[mesh.edges[boundary.given_edges]].ravel()) > 0
    contrast = np.where(has_value, _CONTRAST_AT_A_VALUE, _CONTRAST_BETWEEN_REGIONS)
    good = np.flatnonzero(~(at_corners <= (best / contrast)[vertices]))
    good = good[boundary.is_present[mesh.corner_cell[good]]]
    # The good corners round a vertex form fans, each of which ends at an edge that it shares
    # with no other good corner.
    keys = vertices[good] * count
    fans = tally(vertices[good][~np.isin(keys + following[good], keys + preceding[good])])
    is_given = np.isin(mesh.corner_edge, boundary.given_edges)
    held = tally(vertices[good][(is_given | is_given[mesh.previous_corner])[good]])
    return points[fans > np.where(has_value, held, 1)]


def warn_of_point_contacts(name: str, boundary: ScalarBoundary) -> None:
    if not boundary.whole.flow.scalars[name].regions:
        return
    contacts = _point_contacts(boundary, _diffusivities(name, boundary))
    if len(contacts):
        x, y = contacts[0]
        warn(
            f"scalar.{name}: at ({x:.4g}, {y:.4g}) a good conductor touches another one, or a "
            "given value, only in a point. No mesh resolves what passes there, so the error may be "
            "far above its estimate. Give the contact its real width, or leave a gap."
        )
