"""Turns relaxed seeds into a finished mesh."""

import numpy as np

from nssim.mesh.generate.cells.boundary import BoundaryPolygons
from nssim.mesh.generate.cells.clipped_cells import clip_cells, join_faces
from nssim.mesh.generate.cells.curved_mesh import FinishedMesh, finish_mesh
from nssim.mesh.generate.cells.diagram import BoundaryStretches, DegenerateCells, VoronoiDiagram
from nssim.mesh.generate.cells.short_edges import collapse_short_edges
from nssim.mesh.generate.plane import Points
from nssim.mesh.generate.wall_layers.fronts import Front
from nssim.support.arrays import Floats

_JITTERS = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 3e-2)
"""The random shift of the seeds at each attempt, in cell widths. It breaks exact ties."""


def _without_enclosed_holes(
    boundary: BoundaryPolygons, seeds: Points, random: np.random.Generator
) -> tuple[VoronoiDiagram, BoundaryStretches]:
    """The diagram, with more seeds beside any hole that would lie within one cell."""
    for _ in range(8):
        diagram = VoronoiDiagram(seeds, boundary)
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
    raise DegenerateCells


def tessellate(
    front: Front, seeds: Points, widths: Floats, count: int | None, random: np.random.Generator
) -> FinishedMesh:
    """The Voronoi cells of `seeds` within a front, `count` of them if possible, and its layers."""
    boundary = front.boundary
    straightened = None
    for jitter in _JITTERS:
        directions = np.exp(2j * np.pi * random.random(len(seeds)))
        moved = seeds + jitter * np.minimum(widths, 1) * directions
        moved = np.where(boundary.contains(moved), moved, seeds)
        try:
            diagram, stretches = _without_enclosed_holes(boundary, moved, random)
            faces, seed = clip_cells(diagram, stretches)
            if not (faces.areas > 0).all() or len(faces.areas) < (count or 0):
                continue
            added = np.full(diagram.count - len(seeds), widths.min())
            faces = join_faces(faces, seed, np.append(widths, added), count)
            finished = finish_mesh(collapse_short_edges(faces, boundary), front)
        except DegenerateCells:
            continue
        if not finished.mesh.warnings:
            return finished
        straightened = straightened or finished
    if straightened is None:
        raise DegenerateCells
    return straightened
