"""Cutting a Voronoi diagram along the boundary, and joining the pieces into the wanted cells."""

import heapq
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nssim.mesh.generate.cells.diagram import BoundaryStretches, DegenerateCells, VoronoiDiagram
from nssim.mesh.generate.plane import Points, cross, cycles, successors
from nssim.support.arrays import Floats, Ints
from nssim.support.numerics.graphs import connected_components

_SMALLEST_OFFCUT = 0.5
"""A piece that is cut off from its seed stays a cell if it has this share of the wanted area."""


@dataclass(frozen=True)
class Faces:
    """Polygons that will become cells, as the node and the face of each corner in order.

    Attributes:
        segment: for each node, the segment of the boundary on which it lies, or -1.
        fraction: for each node, how far along that segment it is, or -1 at the segment's start.
    """

    points: Points
    segment: Ints
    fraction: Floats
    node: Ints
    face: Ints

    @cached_property
    def following(self) -> Ints:
        return successors(self.face)

    @cached_property
    def offsets(self) -> Ints:
        return np.append(0, np.cumsum(np.bincount(self.face)))

    @cached_property
    def areas(self) -> Floats:
        here = self.points[self.node]
        here = here - here[self.offsets[self.face]]
        return np.bincount(self.face, cross(here, here[self.following])) / 2

    def from_sides(self, tail: Ints, head: Ints, owner: Ints) -> tuple["Faces", Ints]:
        """The faces that the sides from `tail` to `head` form, a loop each, and their owners."""
        starts, ends = owner * len(self.points) + tail, owner * len(self.points) + head
        by_start, by_end = np.argsort(starts), np.argsort(ends)
        starts = starts[by_start]
        if (starts != ends[by_end]).any() or (starts[1:] == starts[:-1]).any():
            raise DegenerateCells
        following = np.empty_like(by_start)
        following[by_end] = by_start
        order, face = cycles(following)
        faces = replace(self, node=tail[order], face=face[order])
        return faces, owner[order[faces.offsets[:-1]]]


def clip_cells(diagram: VoronoiDiagram, stretches: BoundaryStretches) -> tuple[Faces, Ints]:
    """The pieces of the cells that lie in the fluid, and the seed of each."""
    boundary = diagram.boundary
    seeds = diagram.seeds
    tail, twin = diagram.tail, diagram.twin
    segment, cell, entry, fraction = stretches
    inner = len(diagram.centres)
    on_boundary = boundary.points[segment] + fraction * (boundary.ends - boundary.points)[segment]
    points = np.append(diagram.centres, on_boundary)

    # The side that is dual to a half-edge runs from the triangle on its right to that on its left.
    # It enters the fluid where the boundary crosses along the half-edge, and leaves where it
    # crosses against it.
    crossing = np.flatnonzero(entry >= 0)
    forward = entry[crossing]
    position = cross(
        seeds[tail[twin[forward]]] - seeds[tail[forward]],
        on_boundary[crossing] - seeds[cell[crossing]],
    )
    crossed = np.unique(np.append(forward, twin[forward]))
    far = np.full(len(crossed), np.inf)
    edge = np.concatenate([forward, twin[forward], crossed, crossed])
    node = np.concatenate([inner + crossing, inner + crossing, twin[crossed] // 3, crossed // 3])
    enters = np.repeat([1, -1, 0], [len(forward), len(forward), 2 * len(crossed)])
    order = np.lexsort((np.concatenate([position, -position, -far, far]), edge))
    edge, node, enters = edge[order], node[order], enters[order]
    wet = np.flatnonzero((edge[:-1] == edge[1:]) & (enters[:-1] >= 0) & (enters[1:] <= 0))

    intact = tail < diagram.count
    intact[crossed] = False
    whole = np.flatnonzero(intact)
    start = np.concatenate([inner + np.arange(len(cell)), node[wet], twin[whole] // 3])
    end = np.concatenate([inner + successors(boundary.loop[segment]), node[wet + 1], whole // 3])
    owner = np.concatenate([cell, tail[edge[wet]], tail[whole]])
    part = connected_components(len(points), start, end)
    inside = np.isin(part, part[inner:])[start]
    nodes = Faces(
        points,
        np.append(np.full(inner, -1), segment),
        np.append(np.zeros(inner), np.where(entry < 0, -1.0, fraction)),
        start[:0],
        start[:0],
    )
    return nodes.from_sides(start[inside], end[inside], owner[inside])


def join_faces(faces: Faces, seed: Ints, widths: Floats, count: int | None) -> Faces:
    """Join the smallest faces to neighbours until `count` are left, or else no small offcut is.

    Only faces that meet along a single run of sides are joined, so the result is a simple polygon.
    """
    shares = faces.areas / widths[seed] ** 2
    if count is None:
        largest = np.zeros(len(widths))
        np.maximum.at(largest, seed, shares)
        waiting = np.flatnonzero((shares < largest[seed]) & (shares < _SMALLEST_OFFCUT))
        surplus = len(waiting)
    else:
        waiting = np.arange(len(shares))
        surplus = len(shares) - count
    if surplus <= 0:
        return faces
    tail, head = faces.node, faces.node[faces.following]
    owner = faces.face.copy()
    keys, reverse = tail * len(faces.points) + head, head * len(faces.points) + tail
    by_key = np.argsort(keys)
    grown: dict[int, Ints] = {}

    def sides(face: int) -> Ints:
        return (
            grown[face]
            if face in grown
            else np.arange(faces.offsets[face], faces.offsets[face + 1])
        )

    heap = sorted(zip(shares[waiting].tolist(), waiting.tolist(), strict=True))
    while heap and surplus:
        share, face = heapq.heappop(heap)
        if share != shares[face]:
            continue
        face_sides = sides(face)
        twins = by_key[np.searchsorted(keys, reverse[face_sides], sorter=by_key) % len(keys)]
        across = np.where(keys[twins] == reverse[face_sides], owner[twins], -1)
        lengths = np.abs(faces.points[head[face_sides]] - faces.points[tail[face_sides]])
        for other in sorted(
            set(across.tolist()) - {-1}, key=lambda n: -lengths[across == n].sum() / shares[n]
        ):
            shared = across == other
            other_sides = sides(other)
            if len(np.intersect1d(tail[face_sides], tail[other_sides])) == shared.sum() + 1:
                owner[face_sides] = other
                owner[face_sides[shared]] = owner[twins[shared]] = -1
                grown[other] = np.append(face_sides[~shared], other_sides[owner[other_sides] >= 0])
                shares[other] += share
                shares[face] = np.inf
                surplus -= 1
                if count is not None:
                    heapq.heappush(heap, (shares[other], other))
                break
    kept = owner >= 0
    faces = faces.from_sides(tail[kept], head[kept], owner[kept])[0]
    needed = (
        (faces.segment < 0)
        | (faces.fraction < 0)
        | (np.bincount(faces.node, minlength=len(faces.points)) > 1)
    )
    return replace(faces, node=faces.node[needed[faces.node]], face=faces.face[needed[faces.node]])
