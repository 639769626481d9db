"""The time to generate a mesh: against its size, the time to solve on it, and libraries."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import shapely
from scipy.spatial import Delaunay, Voronoi

from benchmarks.measuring import OUTPUT, medians, seconds, show
from nssim.case.schema import Case
from nssim.case.scope import Scope
from nssim.mesh.generate import Hole, Outline, voronoi
from nssim.mesh.generate.cells import diagram
from nssim.mesh.generate.cells.boundary import BoundaryPolygons
from nssim.mesh.generate.cells.clipped_cells import clip_cells
from nssim.mesh.generate.cells.lloyd import relax_seeds
from nssim.mesh.generate.domain import Domain
from nssim.mesh.generate.plane import Points, as_pairs, as_points
from nssim.mesh.polygons import Mesh
from nssim.simulation.setup.mesh_source import make_mesh
from nssim.support.arrays import Floats, Ints


def posts(count: int, cells: int | None = None, **more: Any) -> Case:
    """Stokes flow through a square of `count` jittered discs, which fill a fifth of it."""
    side = math.isqrt(count)
    centres = np.indices((side, side)).reshape(2, -1).T + 0.5
    centres += np.random.default_rng(0).uniform(-0.15, 0.15, centres.shape)
    circles = np.column_stack([centres, np.full(len(centres), 0.25)])
    amount = {"size": 0.5} if cells is None else {"cells": cells}
    hole = {"name": "posts", "circles": circles}
    return Case(
        mesh={"rectangle": [0, side, 0, side], "hole": hole, **amount, **more},
        fluid={"viscosity": 1, "equations": "stokes"},
        boundary={"left": {"pressure": 1}, "right": {"pressure": 0}},
    )


def _mesh(case: Case) -> Mesh:
    return make_mesh(case.mesh, Scope(case), 2)


def _row(name: str, case: Case) -> dict[str, Any]:
    import nssim

    made: list[Mesh] = []
    meshing = seconds(lambda: made.append(_mesh(case)))
    whole = seconds(lambda: nssim.run(case, OUTPUT / "run", overwrite=True, quiet=True))
    return {
        "Mesh": name,
        "Cells": made[0].cells,
        "Meshing (s)": meshing,
        "A cell (µs)": 1e6 * meshing / made[0].cells,
        "Rest of the run (s)": whole - meshing,
    }


def generating() -> None:
    _row("Warming up", posts(4))
    layer = {"on": "posts", "first": 0.02, "growth": 2}
    rows = [_row(f"{count} holes", posts(count)) for count in (25, 100, 400)]
    rows += [_row(f"{count} holes, layers", posts(count, layer=layer)) for count in (25, 100, 400)]
    rows += [_row(f"{count} holes", posts(count, 250 * count)) for count in (25, 100, 400)]
    show("Generating a Voronoi mesh, and solving on it at order 2", rows)


def _triangulate_by_qhull(seeds: Points, order: Ints, tail: Ints, twin: Ints, stack: Ints) -> bool:
    """Fill the half-edges as `diagram._triangulate` does, from SciPy's Delaunay triangulation."""
    found = Delaunay(as_pairs(seeds))
    across = found.neighbors[:, [2, 0, 1]]
    heads = found.simplices[:, [1, 2, 0]]
    position = (found.simplices[across] == heads[..., None]).argmax(axis=2)
    tail[:] = found.simplices.ravel()
    twin[:] = np.where(across < 0, -1, 3 * across + position).ravel()
    return True


def _with_qhull(function: Callable[[], Any]) -> Any:
    with patch.object(diagram, "_triangulate", _triangulate_by_qhull):
        return function()


def _clipped_areas(seeds: Points, boundary: BoundaryPolygons) -> Floats:
    cells = diagram.VoronoiDiagram(seeds, boundary)
    faces, seed = clip_cells(cells, cells.update())
    return np.bincount(seed, faces.areas)


def _shapely_cells(seeds: Points, boundary: BoundaryPolygons) -> Any:
    """The cell of each seed. Only those that meet the boundary pay for clipping."""
    points = shapely.multipoints(as_pairs(seeds))
    whole = shapely.voronoi_polygons(points, extend_to=boundary.shape, ordered=True)
    cells = shapely.get_parts(whole)
    cut = ~shapely.contains_properly(boundary.shape, cells)
    cells[cut] = shapely.intersection(cells[cut], boundary.shape)
    return cells


def _library_row(count: int) -> dict[str, Any]:
    outline = Outline.of_polygon(np.array([[0.0, 0], [2, 0], [2, 2], [0, 2]]), "wall")
    holes = [Hole("posts", (x, y, 0.25)) for x in (0.5, 1.5) for y in (0.5, 1.5)]
    generate = partial(voronoi, outline, holes=holes, cells=count)
    boundary = Domain(outline, holes).boundary()
    seeds = boundary.frame.normalised(as_points(generate().centroids))

    areas = partial(_clipped_areas, seeds, boundary)
    theirs = np.array([_with_qhull(areas), shapely.area(_shapely_cells(seeds, boundary))])
    difference = float(np.abs(theirs / areas() - 1).max())
    assert difference < 1e-8, f"The cells' areas differ by {difference:.2g}."

    free, widths = np.ones(count, dtype=bool), np.full(count, count**-0.5)
    step = partial(relax_seeds, boundary, seeds, free, lambda _: widths, 1)
    steps = {
        "A step (ms)": step,
        "With Qhull": partial(_with_qhull, step),
        "SciPy's Voronoi, unclipped": lambda: Voronoi(as_pairs(seeds)),
        "Shapely": lambda: shapely.centroid(_shapely_cells(seeds, boundary)),
    }
    times = medians(list(steps.values()), 3 if count > 10_000 else 9)
    meshes = medians([generate, partial(_with_qhull, generate)], 1 if count > 10_000 else 3)
    return {
        "Seeds": count,
        **{name: 1e3 * time for name, time in zip(steps, times, strict=True)},
        "A mesh (s)": meshes[0],
        "A mesh with Qhull": meshes[1],
        "Areas differ by": difference,
    }


def voronoi_against_libraries() -> None:
    """Time a step of Lloyd's iteration, of which a mesh takes 40, and the whole mesh.

    A step finds the centroids of the Voronoi cells within the boundary. "With Qhull" replaces only
    the triangulation and keeps nssim's other kernels, which is the fastest way to use SciPy.
    """
    rows = [_library_row(count) for count in (300, 3_000, 30_000)]
    show("Voronoi cells in a square with four holes, by nssim and by libraries", rows)
