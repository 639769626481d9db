"""Removing very short edges, without moving the boundary or spoiling a cell."""

from dataclasses import replace

import numpy as np

from nssim.mesh.generate.cutting import Faces
from nssim.mesh.generate.domain import Boundary
from nssim.mesh.generate.plane import Points, cross, dot
from nssim.support.arrays import Bools, Floats, Ints
from nssim.support.compiled import kernel

_SHORT = 0.12
_SHORT_ON_BOUNDARY = 0.2
_ROUNDS = 12


@kernel
def _simple_areas(corners: Points, offsets: Ints, areas: Floats) -> None:
    for face in range(len(areas)):
        first, stop = offsets[face], offsets[face + 1]
        area, simple = 0.0, True
        for i in range(first, stop):
            a, after = corners[i], i + 1 if i + 1 < stop else first
            along = corners[after] - a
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
    """The area of each polygon, or zero if it crosses or touches itself. Sides of no length are ignored."""
    areas = np.empty(len(offsets) - 1)
    _simple_areas(corners, offsets, areas)
    return areas


def _short_edges(faces: Faces, boundary: Boundary, rank: Ints) -> tuple[Ints, Ints]:
    """The ends of the edges that may go, shortest first, with the end of higher rank first."""
    tail, head = faces.node, faces.node[faces.following]
    lengths = np.abs(faces.points[head] - faces.points[tail]) / np.sqrt(faces.areas)[faces.face]
    sides = len(faces.points)
    on_boundary = np.flatnonzero((rank[tail] > 0) & (rank[head] > 0))
    start, end = tail[on_boundary], head[on_boundary]
    outer = ~np.isin(start * sides + end, end * sides + start) & (rank[start] + rank[end] < 4)
    limit = np.full(len(tail), _SHORT)
    limit[on_boundary] = outer * np.where(
        boundary.whole[faces.segment[start]], 1e30, _SHORT_ON_BOUNDARY
    )
    short = np.flatnonzero((lengths < limit) | (rank[tail] < 0) | (rank[head] < 0))
    short = short[np.argsort(lengths[short], kind="stable")]
    tail, head = tail[short], head[short]
    swap = (rank[head] > rank[tail]) | ((rank[head] == rank[tail]) & (head < tail))
    return np.where(swap, head, tail), np.where(swap, tail, head)


def _merged(faces: Faces, rank: Ints, stay: Ints, go: Ints) -> tuple[Faces, Bools]:
    """The faces with each node of `go` replaced by that of `stay`, and which of these moves spoil one."""
    points, fraction, alias = (
        faces.points.copy(),
        faces.fraction.copy(),
        np.arange(len(faces.points)),
    )
    equal = rank[stay] == rank[go]
    for values in (points, fraction):
        values[stay[equal]] = (values[stay[equal]] + values[go[equal]]) / 2
    alias[go] = stay
    node = alias[faces.node]
    spoilt = simple_areas(points[node], faces.offsets) < 0.5 * faces.areas
    blamed = np.zeros(len(points), dtype=bool)
    blamed[node[spoilt[faces.face]]] = True
    kept = node != node[faces.following]
    return replace(
        faces, points=points, fraction=fraction, node=node[kept], face=faces.face[kept]
    ), blamed[stay]


def collapse(faces: Faces, boundary: Boundary) -> Faces:
    """Shrink short edges to points, and move nodes on circles to the nearest vertex of their polygon.

    Nodes rank, from the highest: vertices of the boundary, its other nodes, inner nodes, and mere bends in the
    border of two faces, which always go. The node of higher rank stays where it is, and equals meet halfway.
    """
    rank = (faces.segment >= 0).astype(np.int64) + (faces.fraction < 0)
    rank[(rank == 0) & (np.bincount(faces.node, minlength=len(rank)) == 2)] = -1
    refused = np.empty(0, dtype=np.int64)
    for _ in range(_ROUNDS):
        stay, go = _short_edges(faces, boundary, rank)
        allowed = ~np.isin(stay * len(rank) + go, refused)
        stay, go = stay[allowed], go[allowed]
        if not len(stay):
            break
        turn, first = np.arange(len(stay)), np.full(len(rank), len(stay))
        np.minimum.at(first, np.append(stay, go), np.append(turn, turn))
        chosen = (first[stay] == turn) & (first[go] == turn)
        stay, go = stay[chosen], go[chosen]
        while True:
            merged, spoilt = _merged(faces, rank, stay, go)
            if not spoilt.any():
                break
            refused = np.append(refused, (stay * len(rank) + go)[spoilt])
            stay, go = stay[~spoilt], go[~spoilt]
        faces = merged
    return faces
