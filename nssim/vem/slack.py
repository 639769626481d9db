"""Bounds on the distance between a boundary edge and the true wall that it approximates."""

from math import factorial

import numpy as np

from nssim.mesh.curves import bends_at, bulges
from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Bools, Floats, Ints
from nssim.support.numerics.graphs import connected_components

_CORNER = np.radians(50)
"""A boundary that turns by more than this at a vertex has a corner there."""

_STRAIGHT = 1e-3
"""A turn below this angle can be explained by the few digits of a mesh file."""

_ROUNDING = 1e-8
"""The rounding of stored or typed coordinates, as a fraction of the mesh's extent."""

_UNKNOWN_DETAIL = 1e-3
"""The error of a polynomial fit to a curve with knots, as a fraction of its bulge."""


def boundary_slack(mesh: Mesh) -> tuple[Floats, Floats]:
    """A generous and a strict bound for each edge, both zero unless it is on the boundary.

    The generous one takes every gentle turn of a straight-sided boundary as the sign of a curve.
    The strict one needs three turns in a row to the same side, and no long wall between two bends.
    """
    edges = mesh.boundary_edges
    curved = mesh.curve_of[edges] >= 0
    leaving = np.zeros(len(mesh.points), dtype=np.int64)
    leaving[mesh.edges[edges, 0]] = np.arange(len(edges))
    following = leaving[mesh.edges[edges, 1]]
    normals = mesh.edge_normals[edges] @ np.array([1, 1j])
    lengths = np.abs(normals)
    at_end = np.where(curved | curved[following], np.pi, np.angle(normals[following] / normals))
    at_start = np.full(len(edges), np.pi)
    at_start[following] = at_end
    turns = np.abs([at_start, at_end])
    turn = np.where(turns > _CORNER, 0.0, turns).max(axis=0)

    generous, strict = np.zeros((2, len(mesh.edges)))
    generous[edges] = strict[edges] = lengths * turn / 4
    strict[edges[(turn > _STRAIGHT) & ~_on_a_bend(lengths, at_end, following)]] = 0.0
    if curved.any():
        generous[edges[curved]] = strict[edges[curved]] = _curve_slack(mesh, edges[curved])
    generous[edges] += _ROUNDING * mesh.extent
    strict[edges] += _ROUNDING * mesh.extent
    return generous, strict


def _on_a_bend(lengths: Floats, turns: Floats, following: Ints) -> Bools:
    """Whether each edge belongs to a polygon that approximates a curve.

    Args:
        turns: at the end of each edge, signed.
        following: the edge that starts there.
    """
    # A stretch is a run of edges in line.
    in_line = np.abs(turns) <= _STRAIGHT
    stretch = connected_components(len(turns), np.flatnonzero(in_line), following[in_line])
    count = stretch.max(initial=-1) + 1
    length = np.bincount(stretch, lengths)
    last = np.flatnonzero(~in_line)
    after, before = np.tile(np.arange(count), (2, 1))
    after[stretch[last]] = stretch[following[last]]
    before[stretch[following[last]]] = stretch[last]

    # Turns and curvatures belong to the vertex at the end of each stretch.
    turn = np.zeros(count)
    turn[stretch[last]] = np.where(np.abs(turns[last]) > _CORNER, 0.0, turns[last])
    curvature = np.abs(turn) / (length + length[after])
    middle = (turn * turn[before] > 0) & (turn * turn[after] > 0)
    bending = middle | middle[before] | middle[after]

    def continues(vertex: Ints, neighbour: Ints, beyond: Ints) -> Bools:
        """Whether a stretch continues the bend at a vertex. All three arguments index stretches.

        A wall that meets a bend at a tangent does not: it is much longer, and seems less curved.
        """
        wall = (length > 2 * length[neighbour]) & (3 * curvature[vertex] < curvature[beyond])
        return bending[vertex] & ~wall

    forward = continues(np.arange(count), after, after)
    backward = continues(before, before, before[before])
    return (forward | backward)[stretch]


def _curve_slack(mesh: Mesh, edges: Ints) -> Floats:
    """The error of the given curves at this order, plus their possible distance from the wall."""
    rows = mesh.curve_of[edges]
    given = mesh.as_given().curves
    fractions = np.linspace(0, 1, 33)
    gaps = bends_at(given.bends[rows], fractions) - bends_at(mesh.curves.bends[rows], fractions)
    bulge = bulges(given.bends[rows])
    lengths = np.hypot(*mesh.edge_normals[edges].T)
    # Twice the error of interpolating a circular arc with this bulge.
    angles = 8 * bulge / lengths
    circle = 2 * lengths * (angles / 4) ** given.degree / factorial(given.degree + 1)
    return 1.1 * np.linalg.norm(gaps, axis=2).max(axis=1) + circle + _UNKNOWN_DETAIL * bulge
