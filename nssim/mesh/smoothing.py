"""Bending a straight-sided boundary through its nodes.

Each node has the curvature of the circle through it and its two neighbours. Along an edge, the
curvature is taken to be linear, from whichever nearby nodes show it changing least (as in WENO
interpolation). So lines and circles are exact, also where they join, and other curves are met to
the fourth order.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from nssim.mesh.boundary import BoundaryWalk
from nssim.mesh.curves import DEGREE, Curves
from nssim.mesh.folds import straighten_folded_edges
from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Bools, Floats, Ints
from nssim.support.errors import InputError, suggest
from nssim.support.numerics.interval import lagrange, lobatto

_CORNER = np.radians(65)
"""A sharper turn is a corner. Six nodes still make a circle, and five a pentagon."""

_KINK = np.radians(15)
_KINK_RATIO = 4
"""A turn beyond `_KINK` is a corner if it is so many times as curved as both of its neighbours."""

_FLAT = 1e-4
"""A smaller turn, in radians, comes from rounded coordinates on a straight line."""

_TANGENT = 0.05
"""An edge continues a curve in a straight line if it misses by less than this part of a bend."""

_REGULAR = 4
"""Fewer turns than this between long straight sides are corners that the user has drawn."""

_CENTRAL_WEIGHT = 8
"""The weight of the stencil of an edge's two end nodes, the most accurate on a smooth curve."""

_NO_CHANGE = 1e-30
"""Added to a squared change of angle, which is zero on a circle, before dividing by it."""


def smooth_boundaries(mesh: Mesh, names: Iterable[str]) -> Mesh:
    """The mesh with the edges of these labels or tags bent into smooth curves.

    Corners and straight stretches stay, and so do edges that are curved already.
    """
    edges = _named_edges(mesh, names)
    if not len(edges):
        return mesh
    leaving, arriving = _end_angles(_Path(mesh.points, mesh.edges[edges]))
    bent = (np.maximum(np.abs(leaving), np.abs(arriving)) > 0) & (mesh.curve_of[edges] < 0)
    if not bent.any():
        return mesh
    ends = mesh.edges[edges[bent]]
    chords = mesh.points[ends[:, 1]] - mesh.points[ends[:, 0]]
    added = Curves.through(ends, _blended_arcs(chords, leaving[bent], arriving[bent]))
    before = mesh.as_given().curves.at_degree(DEGREE)
    curves = Curves(
        np.concatenate([before.ends, ends]), np.concatenate([before.bends, added.bends])
    )
    return straighten_folded_edges(mesh.with_curves(curves))


def round_polygons(mesh: Mesh, names: Iterable[str]) -> Mesh:
    """Like `smooth_boundaries`, but a side of the polygon for a curve may have several edges.

    The nodes within such a side move onto the curve.
    """
    names = list(names)
    edges = np.intersect1d(_named_edges(mesh, names), mesh.boundary_edges)
    edges = edges[mesh.curve_of[edges] < 0]
    if not len(edges):
        return mesh
    outline = BoundaryWalk(mesh)
    sides = _straight_sides(outline, edges)
    path = _Path(
        mesh.points, np.array([(mesh.edges[run[0], 0], mesh.edges[run[-1], 1]) for run in sides])
    )
    leaving, arriving = _end_angles(path)
    chosen = np.flatnonzero(_in_regular_bends(path) & (np.abs(leaving) + np.abs(arriving) > 0))
    if all(len(sides[side]) == 1 for side in chosen):
        return smooth_boundaries(mesh, names)
    points = mesh.points.copy()
    before = mesh.as_given().curves.at_degree(DEGREE)
    parts = [before]
    for side in chosen:
        ends = mesh.edges[sides[side]]
        start = mesh.points[ends[0, 0]]
        chord = mesh.points[ends[-1, 1]] - start
        arc = _blended_arcs(chord[None], leaving[[side]], arriving[[side]])[0]
        first, last = ((mesh.points[ends] - start) @ chord / (chord @ chord)).T[..., None]
        along = first + (last - first) * lobatto(DEGREE)[0]
        pieces = (lagrange(DEGREE, along.ravel()) @ arc).reshape(len(ends), -1, 2)
        points[ends[1:, 0]] = start + pieces[1:, 0]
        parts.append(Curves.through(ends, pieces))
    curves = Curves(*(np.concatenate(column) for column in zip(*parts, strict=True)))
    moved = replace(mesh, points=points).with_curves(curves)
    return straighten_folded_edges(moved) if (moved.areas > 0).all() else mesh


def _straight_sides(outline: BoundaryWalk, edges: Ints) -> list[Ints]:
    """The boundary edges in order, in runs that lie on one line each."""
    sides = []
    for run in outline.runs(edges):
        chain = edges[run]
        turning = np.flatnonzero(np.abs(outline.turns(chain)) > _FLAT)
        if outline.is_loop(chain) and len(turning):
            chain = np.roll(chain, -1 - turning[0])
            turning = np.flatnonzero(np.abs(outline.turns(chain)) > _FLAT)
        sides += [side for side in np.split(chain, turning + 1) if len(side)]
    return sides


def _in_regular_bends(path: "_Path") -> Bools:
    """(sides,) whether each side belongs to `_REGULAR` turns in a row that are gentle and alike."""
    ahead = path.following
    gentle = (np.abs(path.turns) < _CORNER) & (ahead != path.reverse)
    ratios = path.curvatures[ahead] / np.where(path.curvatures, path.curvatures, np.inf)
    alike = gentle & gentle[ahead] & (ratios > 1 / _KINK_RATIO) & (ratios < _KINK_RATIO)
    starts = np.ones(len(ahead), dtype=bool)
    steps = np.arange(len(ahead))
    for _ in range(_REGULAR - 1):
        starts &= alike[steps]
        steps = ahead[steps]
    regular = np.zeros(len(ahead), dtype=bool)
    steps = np.flatnonzero(starts)
    for _ in range(_REGULAR + 1):
        regular[steps] = True
        steps = ahead[steps]
    forwards, backwards = regular.reshape(2, -1)
    return forwards | backwards


def _named_edges(mesh: Mesh, names: Iterable[str]) -> Ints:
    pairs = [np.empty((0, 2), dtype=np.int64)]
    for name in map(str, names):
        label = mesh.aliases.get(name, name)
        if label not in mesh.labels:
            advice = suggest(name, [*mesh.labels, *mesh.aliases])
            raise InputError(f"the mesh has no boundary '{name}'. {advice}")
        pairs.append(mesh.labels[label])
    edges = mesh.find_edges(np.concatenate(pairs))
    return np.unique(edges[edges >= 0])


class _Path:
    """Chains of edges as steps in both directions, so that one formula looks ahead and behind.

    The n edges are the steps 0 to n - 1, and their reverses n to 2 n - 1.

    Attributes:
        reverse: (steps,) the same edge in the other direction.
        following: (steps,) the next step; the reverse where the path ends or branches.
        lengths: (steps,).
        turns: (steps,) the angle to the left, into the next step.
        curvatures: (steps,) of the circle through the ends of a step and of the next.
    """

    def __init__(self, points: Floats, pairs: Ints) -> None:
        starts, ends = np.concatenate([pairs, pairs[:, ::-1]]).T
        steps = np.arange(len(starts))
        self.reverse = np.roll(steps, len(pairs))
        # Of the two steps that leave a node, one is the way back, so the sum of their numbers
        # gives the other.
        total = np.bincount(starts, steps).astype(np.int64)
        goes_on = np.bincount(starts)[ends] == 2
        self.following = np.where(goes_on, total[ends] - self.reverse, self.reverse)

        chords = (points[ends] - points[starts]) @ np.array([1, 1j])
        self.lengths = np.abs(chords)
        self.turns = np.angle(chords[self.following] / chords)
        spans = np.abs(chords + chords[self.following])
        self.curvatures = 2 * np.sin(self.turns) / np.where(spans > 0, spans, np.inf)


def _smooth_ends(path: _Path) -> Bools:
    """(steps,) whether each ends within a curve: not at a corner, nor on a straight stretch."""
    turns = np.abs(path.turns)
    ahead = path.following
    behind = path.reverse
    size = np.abs(path.curvatures)
    is_kink = (turns > _KINK) & (size > _KINK_RATIO * np.maximum(size[ahead], size[behind]))
    is_corner = (turns > _CORNER) | is_kink

    # Three nodes in line are a point of inflection if the path bends opposite ways beside them.
    # A reversed step has the opposite sign, so that the product is then positive.
    is_flat = turns < _FLAT
    bends = ~is_flat & ~is_corner
    inflects = bends[ahead] & bends[behind] & (path.turns[ahead] * path.turns[behind] > 0)
    on_line = is_flat & ~inflects
    is_straight = on_line | on_line[behind]
    return ~is_corner & ~is_straight & ~is_straight[ahead]


def _arrival_angles(path: _Path, smooth: Bools) -> Floats:
    """(steps,) the angle from each chord to the curve's tangent at its end."""
    ahead = path.following
    behind = path.reverse
    lengths = path.lengths
    # The curvature of three nodes holds at their mean place, here from the middle of the step.
    place = (lengths / 2 + lengths[ahead]) / 3
    nearer = (path.curvatures, place, smooth)
    farther = (
        path.curvatures[ahead],
        (lengths + lengths[ahead]) / 2 + place[ahead],
        smooth & smooth[ahead],
    )

    def mirrored(node: tuple[Floats, Floats, Bools]) -> tuple[Floats, Floats, Bools]:
        return -node[0][behind], -node[1][behind], node[2][behind]

    total = np.zeros(len(lengths))
    middle = np.zeros(len(lengths))
    slope = np.zeros(len(lengths))
    for preference, first, second in (
        (1, mirrored(farther), mirrored(nearer)),
        (_CENTRAL_WEIGHT, mirrored(nearer), nearer),
        (1, nearer, farther),
    ):
        rate = (second[0] - first[0]) / (second[1] - first[1])
        weight = np.where(first[2] & second[2], preference, 0) / (
            _NO_CHANGE + (rate * lengths**2) ** 2
        )
        total += weight
        middle += weight * (first[0] - rate * first[1])
        slope += weight * rate

    # Two edges between corners have one curvature, and a single edge has none.
    alone = np.where(smooth, path.curvatures, np.where(smooth[behind], mirrored(nearer)[0], 0))
    middle = np.divide(middle, total, out=alone, where=total > 0)
    slope = np.divide(slope, total, out=slope, where=total > 0)
    angles = np.arcsin((middle * lengths / 2).clip(-1, 1)) + slope * lengths**2 / 12
    return angles.clip(-_CORNER, _CORNER)


def _end_angles(path: _Path) -> tuple[Floats, Floats]:
    """(edges,) the angles from chord to curve at the start and at the end; left bends positive."""
    smooth = _smooth_ends(path)
    # A single straight edge between arcs shows only in that they both end along it.
    ahead = path.following
    missed = np.abs(np.sin(path.turns) - path.curvatures[ahead] * path.lengths[ahead] / 2)
    if_curved = np.minimum(np.abs(path.turns), np.abs(path.curvatures[ahead]) * path.lengths / 2)
    in_line = ~smooth | (smooth[ahead] & (missed < _TANGENT * if_curved))
    is_straight = in_line & in_line[path.reverse]
    angles = _arrival_angles(path, smooth & ~is_straight & ~is_straight[ahead])
    arriving, reversed_arriving = np.split(angles, 2)
    return -reversed_arriving, arriving


def _blended_arcs(chords: Floats, leaving: Floats, arriving: Floats) -> Floats:
    """(n, DEGREE + 1, 2) arcs from the origin whose angle goes from `leaving` to `arriving`."""
    along = lobatto(DEGREE)[0]
    angles = leaving[:, None] + along * (arriving - leaving)[:, None]
    reach = along * np.sinc(along * angles / np.pi) / np.sinc(angles / np.pi)
    points = (chords @ np.array([1, 1j]))[:, None] * reach * np.exp(-1j * (1 - along) * angles)
    return np.stack([points.real, points.imag], axis=-1)
