"""From seeds to a finished mesh."""

import numpy as np

from nssim.mesh.generate.cells.boundary import BoundaryPolygons
from nssim.mesh.generate.cells.clipped_cells import cut, join
from nssim.mesh.generate.cells.curved_mesh import Finished, finish
from nssim.mesh.generate.cells.diagram import Degenerate, Diagram, Stretches
from nssim.mesh.generate.cells.short_edges import collapse
from nssim.mesh.generate.plane import Points
from nssim.mesh.generate.wall_layers.fronts import Front
from nssim.support.arrays import Floats

_SHAKES = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 3e-2)
"""How far seeds are moved at random, in cell widths, at each attempt. It breaks exact ties."""


def _without_enclosed_holes(
    boundary: BoundaryPolygons, seeds: Points, random: np.random.Generator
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


def tessellate(
    front: Front, seeds: Points, widths: Floats, count: int | None, random: np.random.Generator
) -> Finished:
    """The Voronoi cells of `seeds` within a front, `count` of them if possible, and its layers."""
    boundary = front.boundary
    straightened = None
    for shake in _SHAKES:
        directions = np.exp(2j * np.pi * random.random(len(seeds)))
        moved = seeds + shake * np.minimum(widths, 1) * directions
        moved = np.where(boundary.contains(moved), moved, seeds)
        try:
            diagram, stretches = _without_enclosed_holes(boundary, moved, random)
            faces, seed = cut(diagram, stretches)
            if not (faces.areas > 0).all() or len(faces.areas) < (count or 0):
                continue
            added = np.full(diagram.count - len(seeds), widths.min())
            faces = join(faces, seed, np.append(widths, added), count)
            finished = finish(collapse(faces, boundary), front)
        except Degenerate:
            continue
        if not finished.mesh.warnings:
            return finished
        straightened = straightened or finished
    if straightened is None:
        raise Degenerate
    return straightened
