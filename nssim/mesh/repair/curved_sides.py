"""Finding the sides of higher-order cells that are curved, and following them through repair."""

import numpy as np
from numpy.polynomial.legendre import legvander

from nssim.mesh.curves import DEGREE, STRAIGHT, Curves
from nssim.mesh.raw import Notes, RawMesh, pluralise
from nssim.mesh.repair.draft import RepairDraft
from nssim.support.arrays import Floats, Ints
from nssim.support.numerics.interval import lobatto

_STRAIGHT = 1e-7
"""Nodes nearer to the chord than this part of its length are on it. That is far above a mesh
generator's rounding, and far below the bend of a circle of a million edges."""

_ROUNDED_DIGITS = range(6, 13)
"""Numbers of digits to which files are rounded. Fewer are taken to be exact, as in 0.25."""

_SAMPLED_POINTS = 1000


def _precision(points: Floats) -> float:
    """The relative error with which the coordinates seem to have been written."""
    values = points[:: len(points) // _SAMPLED_POINTS + 1].ravel().tolist()
    for digits in _ROUNDED_DIGITS:
        if all(float(f"{value:.{digits}g}") == value for value in values):
            return 10.0 ** (1 - digits)
    with np.errstate(over="ignore"):
        is_single = np.array(values).astype(np.float32).tolist() == values
    return 2 * float(np.finfo(np.float32 if is_single else float).eps)


def _from_nodes(points: Floats, nodes: Ints, precision: float, notes: Notes) -> Curves:
    """The curved ones among (n, degree + 1) rows of nodes at even steps of the parameter."""
    offsets = points[nodes] - points[nodes[:, :1]]
    chords = offsets[:, -1:]
    lengths = np.linalg.norm(chords, axis=2)
    across = offsets[..., 1] * chords[..., 0] - offsets[..., 0] * chords[..., 1]
    noise = _STRAIGHT * lengths + precision * np.abs(points[nodes[:, 0]]).max(axis=1)[:, None]
    is_curved = (np.abs(across) > noise * lengths).any(axis=1)

    advances = (np.diff((offsets * chords).sum(axis=2), axis=1) > 0).all(axis=1)
    if disordered := int((is_curved & ~advances).sum()):
        notes.warn(
            f"Left {pluralise(disordered, 'side')} of higher-order cells straight, "
            "because their nodes do not run from one end to the other."
        )
    kept = is_curved & advances
    degree = nodes.shape[1] - 1
    given = legvander(np.linspace(-1, 1, degree + 1), degree)
    wanted = legvander(2 * lobatto(DEGREE)[0] - 1, degree)
    return Curves.through(nodes[kept][:, [0, -1]], wanted @ np.linalg.solve(given, offsets[kept]))


def _stored_curves(raw: RawMesh, points: Floats, notes: Notes) -> Curves:
    if raw.unread_curves:
        notes.warn(
            f"Kept only the corners of {pluralise(raw.unread_curves, 'higher-order cell')}, so "
            "their sides are straight. Save them as Lagrange cells of one degree."
        )
    if not raw.side_nodes:
        return raw.curves
    precision = _precision(points)
    parts = [_from_nodes(points, nodes, precision, notes) for nodes in raw.side_nodes]
    return Curves(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def carry_over(
    raw: RawMesh, stored: RepairDraft, draft: RepairDraft, notes: Notes, *, curved: bool
) -> Curves:
    """The curved edges of the repaired mesh; none unless `curved`."""
    curves = _stored_curves(raw, stored.mesh.points, notes if curved else Notes())
    edges = stored.mesh.find_edges(curves.ends)
    curve_of = np.full(len(stored.mesh.edges), -1)
    curve_of[edges[edges >= 0]] = np.flatnonzero(edges >= 0)
    rows = curve_of[stored.mesh.corner_edge[draft.source]]
    sides = np.flatnonzero(rows >= 0)
    sides = sides[np.unique(draft.mesh.corner_edge[sides], return_index=True)[1]]
    if not len(sides):
        return STRAIGHT
    if not curved:
        notes.add(f"Made {pluralise(len(sides), 'curved edge')} straight, as asked.")
        return STRAIGHT

    is_whole = np.bincount(draft.source)[draft.source[sides]] == 1
    if not is_whole.all():
        split = len(np.unique(draft.source[sides[~is_whole]]))
        notes.warn(f"Left {pluralise(split, 'curved edge')} straight, to meet hanging nodes.")
    sides = sides[is_whole]
    bends = curves.bends[rows[sides]]
    forward = stored.mesh.vertices[draft.source[sides]] == curves.ends[rows[sides], 0]
    return Curves(draft.pairs(sides), np.where(forward[:, None, None], bends, bends[:, ::-1]))
