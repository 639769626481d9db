"""From seeds to a finished mesh."""

from collections.abc import Mapping

import numpy as np

from nssim.mesh.generate.collapsing import collapse, simple_areas
from nssim.mesh.generate.cutting import Faces, cut, join
from nssim.mesh.generate.diagram import Degenerate, Diagram, Stretches
from nssim.mesh.generate.domain import Boundary
from nssim.mesh.generate.plane import Points, as_pairs, curve_order, successors
from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Bools, Floats, Ints

_SHAKES = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 3e-2)
"""How far seeds are moved at random, in cell widths, at each attempt. It breaks exact ties."""


def _without_enclosed_holes(
    boundary: Boundary, seeds: Points, random: np.random.Generator
) -> tuple[Diagram, Stretches]:
    """The diagram, with more seeds beside any hole that would lie within one cell."""
    for _ in range(8):
        diagram = Diagram(seeds, boundary)
        stretches = diagram.update()
        borders = np.bincount(boundary.loop[stretches.segment], stretches.entry >= 0)
        enclosed = np.flatnonzero(borders[1:] == 0) + 1
        if not len(enclosed):
            return diagram, stretches
        for loop in enclosed:
            points = boundary.points[boundary.loop == loop]
            turns = np.exp(2j * np.pi * (random.random() + np.arange(3) / 3))
            extremes = points[(points[:, None] / turns).real.argmax(axis=0)]
            gaps = random.uniform(0.05, 0.15, 3) * np.abs(points - points.mean()).max()
            seeds = np.append(seeds, extremes + gaps * turns)
    raise Degenerate


def _finish(faces: Faces, boundary: Boundary, labels: Mapping[str, Bools]) -> Mesh:
    """The mesh in the user's coordinates, numbered along a space-filling curve."""
    sides = np.diff(faces.offsets)
    order = curve_order(np.add.reduceat(faces.points[faces.node], faces.offsets[:-1]) / sides)
    offsets = np.append(0, np.cumsum(sides[order]))
    corners = faces.node[
        np.repeat(faces.offsets[order] - offsets[:-1], sides[order]) + np.arange(offsets[-1])
    ]
    used = corners[np.sort(np.unique(corners, return_index=True)[1])]
    number: Ints = np.empty(len(faces.points), dtype=np.int64)
    number[used] = np.arange(len(used))

    points = boundary.frame.actual(faces.points[used])
    outer = np.sort(used[faces.segment[used] >= 0])
    segment, fraction = faces.segment[outer], np.maximum(faces.fraction[outer], 0)
    start, end = boundary.actual[segment], boundary.actual[boundary.following[segment]]
    points[number[outer]] = start + fraction * (end - start)
    vertices = number[corners]
    local = points[vertices] - np.repeat(points[vertices[offsets[:-1]]], sides[order])
    repeated = points[number[faces.node]] == points[number[faces.node[faces.following]]]
    if repeated.any() or not (simple_areas(local / boundary.frame.extent, offsets) > 0).all():
        raise Degenerate
    pairs = number[np.column_stack([outer, outer[successors(boundary.loop[segment])]])]
    return Mesh(
        as_pairs(points),
        offsets,
        vertices,
        {name: pairs[on[segment]] for name, on in labels.items()},
    )


def tessellate(
    boundary: Boundary,
    seeds: Points,
    widths: Floats,
    count: int | None,
    labels: Mapping[str, Bools],
    random: np.random.Generator,
) -> Mesh:
    """The Voronoi cells of `seeds` within `boundary`; `count` of them if it is given and that can be done.

    `labels` marks the segments that carry each name.
    """
    for shake in _SHAKES:
        moved = seeds + shake * np.minimum(widths, 1) * np.exp(
            2j * np.pi * random.random(len(seeds))
        )
        moved = np.where(boundary.contains(moved), moved, seeds)
        try:
            diagram, stretches = _without_enclosed_holes(boundary, moved, random)
            faces, seed = cut(diagram, stretches)
            if not (faces.areas > 0).all() or len(faces.areas) < (count or 0):
                continue
            added = np.full(diagram.count - len(seeds), widths.min())
            faces = join(faces, seed, np.append(widths, added), count)
            return _finish(collapse(faces, boundary), boundary, labels)
        except Degenerate:
            continue
    raise Degenerate
