"""Removing very short edges, without moving the boundary or spoiling a cell."""

from dataclasses import replace

import numpy as np

from nssim.mesh.generate.cells.boundary import BoundaryPolygons
from nssim.mesh.generate.cells.clipped_cells import Faces
from nssim.mesh.generate.plane import Points, cross, dot
from nssim.support.arrays import Bools, Floats, Ints
from nssim.support.jit.compiled import kernel

_SHORT = 0.12
"""An edge below this many cell widths adds unknowns, and nothing to the shape of its cells."""

_SHORT_ON_BOUNDARY = 0.2

_LEAST_AREA = 0.5
"""The share of its area that a cell must keep in one round."""

_ROUNDS = 12

_BEND, _INNER, _ON_BOUNDARY, _VERTEX = -1, 0, 1, 2
"""The ranks of nodes. A bend lies between only two faces; a vertex is one of the boundary's."""


@kernel
def _simple_areas(corners: Points, offsets: Ints, areas: Floats) -> None:
    for face in range(len(areas)):
        first, stop = offsets[face], offsets[face + 1]
        area = 0.0
        simple = True
        for i in range(first, stop):
            a = corners[i]
            along = corners[i + 1 if i + 1 < stop else first] - a
            area += cross(a - corners[first], along) / 2
            square = dot(along, along)
            if square == 0:
                continue
            for j in range(first, stop):
                p, q = corners[j] - a, corners[j + 1 if j + 1 < stop else first] - a
                if p == 0 and j != i and q != 0 and q != along:
                    simple = False
                if p == 0 or p == along:
                    continue
                if abs(cross(along, p)) <= 1e-10 * square and 0 < dot(along, p) < square:
                    simple = False
                sides = cross(along, p) * cross(along, q)
                if (
                    sides < -1e-20 * square * square
                    and cross(p, q) * cross(p - along, q - along) < 0
                ):
                    simple = False
        areas[face] = area if simple else 0.0


def simple_areas(corners: Points, offsets: Ints) -> Floats:
    """The area of each polygon, or zero if it crosses or touches itself. Nodes may repeat."""
    areas = np.empty(len(offsets) - 1)
    _simple_areas(corners, offsets, areas)
    return areas


def _short_edges(faces: Faces, boundary: BoundaryPolygons, rank: Ints) -> tuple[Ints, Ints]:
    """The ends of the edges that may go, shortest first, with the end of higher rank first."""
    tail, head = faces.node, faces.node[faces.following]
    lengths = np.abs(faces.points[head] - faces.points[tail]) / np.sqrt(faces.areas)[faces.face]
    nodes = len(faces.points)
    on_boundary = np.flatnonzero((rank[tail] > _INNER) & (rank[head] > _INNER))
    start, end = tail[on_boundary], head[on_boundary]
    outer = ~np.isin(start * nodes + end, end * nodes + start)
    movable = outer & (np.minimum(rank[start], rank[end]) < _VERTEX)
    limit = np.full(len(tail), _SHORT)
    along_boundary = np.where(boundary.is_tracing[faces.segment[start]], np.inf, _SHORT_ON_BOUNDARY)
    limit[on_boundary] = np.where(movable, along_boundary, 0)
    short = np.flatnonzero((lengths < limit) | (rank[tail] == _BEND) | (rank[head] == _BEND))
    short = short[np.argsort(lengths[short], kind="stable")]
    tail, head = tail[short], head[short]
    swap = (rank[head] > rank[tail]) | ((rank[head] == rank[tail]) & (head < tail))
    return np.where(swap, head, tail), np.where(swap, tail, head)


def _merge_nodes(faces: Faces, rank: Ints, stay: Ints, go: Ints) -> tuple[Faces, Bools]:
    """The faces with the nodes `go` replaced by `stay`, and the moves that spoil a face."""
    points = faces.points.copy()
    fraction = faces.fraction.copy()
    alias = np.arange(len(points))
    equal = rank[stay] == rank[go]
    for values in (points, fraction):
        values[stay[equal]] = (values[stay[equal]] + values[go[equal]]) / 2
    alias[go] = stay
    node = alias[faces.node]
    spoilt = simple_areas(points[node], faces.offsets) < _LEAST_AREA * faces.areas
    blamed = np.zeros(len(points), dtype=bool)
    blamed[node[spoilt[faces.face]]] = True
    kept = node != node[faces.following]
    merged = replace(
        faces, points=points, fraction=fraction, node=node[kept], face=faces.face[kept]
    )
    return merged, blamed[stay]


def collapse_short_edges(faces: Faces, boundary: BoundaryPolygons) -> Faces:
    """Shrink short edges to points, and move nodes on tracing segments to their nearer end.

    The node of higher rank stays where it is, and equal ranks meet halfway. Bends always go.
    """
    in_two_faces = np.bincount(faces.node, minlength=len(faces.points)) == 2
    rank = np.select(
        [faces.fraction < 0, faces.segment >= 0, in_two_faces],
        [_VERTEX, _ON_BOUNDARY, _BEND],
        _INNER,
    )
    refused = np.empty(0, dtype=np.int64)
    for _ in range(_ROUNDS):
        stay, go = _short_edges(faces, boundary, rank)
        allowed = ~np.isin(stay * len(rank) + go, refused)
        stay, go = stay[allowed], go[allowed]
        if not len(stay):
            break
        # Each node takes part in one move a round: that of its shortest edge.
        turn = np.arange(len(stay))
        first = np.full(len(rank), len(stay))
        np.minimum.at(first, np.append(stay, go), np.append(turn, turn))
        chosen = (first[stay] == turn) & (first[go] == turn)
        stay, go = stay[chosen], go[chosen]
        while True:
            merged, spoilt = _merge_nodes(faces, rank, stay, go)
            if not spoilt.any():
                break
            refused = np.append(refused, (stay * len(rank) + go)[spoilt])
            stay, go = stay[~spoilt], go[~spoilt]
        faces = merged
    return faces
