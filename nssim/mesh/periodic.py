"""Pairs of boundaries that differ by a translation, edge for edge."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nssim.mesh.curves import Curves
from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Floats, Ints
from nssim.support.errors import InputError, suggest

_EXACT = 1e-11
"""A gap below this share of the mesh's extent is round-off."""

_NEAR = 0.01
"""A gap below this share of its edge's length comes from the few digits that a file keeps."""

_SAME_SHAPE = 0.1
"""Two sides count as translates if they stray from each other by less than this share of an edge.

Chords of one curve between different vertices stray by about as much.
"""

_COMPARED_AT = np.linspace(0, 1, 5)


class _Match(NamedTuple):
    """Each edge of a periodic side, paired with the nearest edge opposite after the `shift`.

    Attributes:
        twins: (n, 2) edges.
        gaps: (n,) the greatest distance between the two edges of a pair.
        places: (n, 2) the point of the first side at which that distance is reached.
    """

    twins: Ints
    shift: Floats
    gaps: Floats
    places: Floats


def twin_edges(mesh: Mesh, first: str, second: str) -> Ints:
    """(n, 2) each edge of `first`, and its image in `second`, which runs the other way.

    Raises:
        InputError: if the sides are no translates of each other or their vertices do not match.
    """
    match = _match(mesh, first, second)
    _check_gaps(mesh, match, _round_off(mesh), first, second)
    return match.twins


def snap_periodic_sides(mesh: Mesh, pairs: Sequence[tuple[str, str]]) -> Mesh:
    """The mesh with the second side of each pair moved onto the image of the first.

    Raises:
        InputError: if a vertex would have to move by more than a hundredth of an edge.
    """
    for first, second in pairs:
        match = _match(mesh, first, second)
        if match.gaps.max() <= _round_off(mesh):
            continue
        edges, images = match.twins.T
        _check_gaps(mesh, match, _NEAR * _lengths(mesh, edges), first, second)
        points = mesh.points.copy()
        points[mesh.edges[images, ::-1]] = points[mesh.edges[edges]] + match.shift
        moved = replace(mesh, points=points, curves=_with_copied_bends(mesh, edges, images))
        if not (moved.areas > 0).all():
            _check_gaps(mesh, match, _round_off(mesh), first, second)
        note = f"Moved '{second}' by up to {match.gaps.max():.2g} to match '{first}'."
        mesh = replace(moved, notes=(*mesh.notes, note))
    return mesh


def check_names(pairs: Sequence[tuple[str, str]], boundaries: Collection[str]) -> None:
    """Refuse a side that is not among `boundaries`, or that is paired twice."""
    names = [name for pair in pairs for name in pair]
    for name in names:
        if name not in boundaries:
            raise InputError(f"the mesh has no boundary '{name}'. {suggest(name, boundaries)}")
        if names.count(name) > 1:
            raise InputError(f"names '{name}' twice. Pair each side with one other.")


def _round_off(mesh: Mesh) -> float:
    return _EXACT * mesh.extent + 8 * float(np.spacing(np.abs(mesh.bounds).max()))


def _lengths(mesh: Mesh, edges: Ints) -> Floats:
    return np.hypot(*mesh.edge_normals[edges].T)


def _box_centre(points: Floats) -> Floats:
    return (points.min(axis=(0, 1)) + points.max(axis=(0, 1))) / 2


def _match(mesh: Mesh, first: str, second: str) -> _Match:
    from scipy.spatial import KDTree

    edges, images = mesh.boundaries[first], mesh.boundaries[second]
    if np.isin(edges, images).any():
        raise InputError(f"'{first}' and '{second}' share edges. Pair two opposite sides.")
    here = mesh.points_on(edges, _COMPARED_AT)
    there = mesh.points_on(images, _COMPARED_AT)[:, ::-1]
    shift = _box_centre(there) - _box_centre(here)
    nearest = KDTree(there.mean(axis=1)).query(here.mean(axis=1) + shift)[1]
    if len(edges) != len(images) or len(np.unique(nearest)) < len(edges):
        raise _mismatch_error(mesh, first, second)
    there = there[nearest]
    shift = np.median(there[:, 0] - here[:, 0], axis=0)
    gaps = np.linalg.norm(there - here - shift, axis=2)
    places = here[np.arange(len(edges)), gaps.argmax(axis=1)]
    return _Match(np.column_stack([edges, images[nearest]]), shift, gaps.max(axis=1), places)


def _check_gaps(
    mesh: Mesh, match: _Match, allowed: Floats | float, first: str, second: str
) -> None:
    if (match.gaps > allowed).any():
        raise _mismatch_error(mesh, first, second, match)


def _mismatch_error(mesh: Mesh, first: str, second: str, match: _Match | None = None) -> InputError:
    """The error that says whether the shapes of the sides differ, or only their vertices."""
    import shapely
    from scipy.spatial import KDTree

    edges, images = mesh.boundaries[first], mesh.boundaries[second]
    here, there = mesh.points[mesh.edges[edges]], mesh.points[mesh.edges[images]]
    shift = _box_centre(there) - _box_centre(here)
    there = there - shift
    nodes = np.concatenate([here.reshape(-1, 2), there.reshape(-1, 2) + shift])
    distances, gaps = [], []
    for side, other in ((here, there), (there, here)):
        ends = side.reshape(-1, 2)
        tree = shapely.STRtree(shapely.linestrings(other))
        found = tree.query_nearest(shapely.points(ends), return_distance=True, all_matches=False)
        distances.append(found[1])
        gaps.append(KDTree(other.reshape(-1, 2)).query(ends)[0])
    distance, gap = np.concatenate(distances), np.concatenate(gaps)
    slack = _SAME_SHAPE * _lengths(mesh, np.append(edges, images)).max()
    if distance.max() > slack:
        x, y = nodes[distance.argmax()]
        return InputError(
            f"'{first}' and '{second}' do not differ by a translation: laid on each other, they "
            f"leave a gap of {distance.max():.3g} at ({x:.6g}, {y:.6g}). Pair sides of the same "
            "shape, length and direction."
        )
    if mesh.edge_normals[edges].sum(axis=0) @ mesh.edge_normals[images].sum(axis=0) >= 0:
        return InputError(
            f"'{first}' and '{second}' do not face each other. Pair two opposite sides."
        )
    if match is not None and gap.max() < match.gaps.max() / 2:
        gap, nodes = match.gaps, match.places
    x, y = nodes[gap.argmax()]
    return InputError(
        f"'{first}' ({len(edges)} edges) and '{second}' ({len(images)} edges) do not match: the "
        f"worst gap is {gap.max():.3g}, at ({x:.6g}, {y:.6g}). Mesh both sides with the same "
        "vertices, as Gmsh does with Periodic Curve."
    )


def _with_copied_bends(mesh: Mesh, edges: Ints, images: Ints) -> Curves:
    """The mesh's curves, with each of `images` bent like its partner in `edges`."""
    kept = ~np.isin(mesh.curved_edges, images)
    rows = mesh.curve_of[edges]
    ends = np.concatenate([mesh.curves.ends[kept], mesh.edges[images[rows >= 0], ::-1]])
    return Curves(ends, np.concatenate([mesh.curves.bends[kept], mesh.bends[rows[rows >= 0]]]))
