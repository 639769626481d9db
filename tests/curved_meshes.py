"""Small test meshes, with curved edges or with awkward straight ones."""

import numpy as np
from helpers import awkward_polygons, polygon_mesh
from scipy.spatial import Voronoi

from nssim.mesh.curves import DEGREE, Curves
from nssim.mesh.polygons import Mesh
from nssim.support.numerics.interval import lobatto


def with_circles(mesh, edges=None, degree=DEGREE):
    """Bend `edges` into arcs round the origin; by default, all whose ends have equal radii."""
    ends = mesh.points[mesh.edges] @ np.array([1, 1j])
    if edges is None:
        edges = np.flatnonzero(np.isclose(abs(ends[:, 0]), abs(ends[:, 1]), rtol=1e-12, atol=0))
    start, end = ends[edges].T
    arcs = start[:, None] * np.exp(1j * np.angle(end / start)[:, None] * lobatto(degree)[0])
    return mesh.with_curves(Curves.through(mesh.edges[edges], np.stack([arcs.real, arcs.imag], -1)))


def polygonal_ring(radii, sectors):
    """Quadrangles between regular polygons, with the boundaries `inner` and `outer`."""
    points = np.outer(radii, np.exp(2j * np.pi * np.arange(sectors) / sectors)).ravel()
    here = np.arange(len(points)).reshape(-1, sectors)
    ahead = np.roll(here, -1, axis=1)
    cells = np.stack([here[:-1], here[1:], ahead[1:], ahead[:-1]], axis=-1).reshape(-1, 4)
    pairs = np.stack([here, ahead], axis=-1)
    mesh = polygon_mesh(np.column_stack([points.real, points.imag]), cells)
    return mesh.with_labels({"inner": pairs[0], "outer": pairs[-1]})


def ring(radii, sectors, *, layers=False):
    """A `polygonal_ring` between circles. With `layers`, the edges between its rings curve too."""
    mesh = polygonal_ring(radii, sectors)
    return with_circles(mesh, None if layers else mesh.boundary_edges)


def disc(cells):
    """The unit disc in about this many Voronoi cells, with the boundary `rim`."""
    rings = max(2, round(np.sqrt(cells / np.pi)))
    seeds = []
    for index in range(rings):
        count = round(2 * np.pi * (index + 0.5))
        angles = 2 * np.pi * (np.arange(count) + 0.3 * index) / count
        seeds.append((index + 0.5) / rings * np.exp(1j * angles))
    inside = np.concatenate(seeds)
    both = np.concatenate([inside, seeds[-1] * (rings + 0.5) / (rings - 0.5)])
    mesh = _voronoi_cells(Voronoi(np.column_stack([both.real, both.imag])), len(inside))
    mesh = Mesh(mesh.points / np.hypot(*mesh.points.T).max(), mesh.offsets, mesh.vertices)
    mesh = mesh.with_labels({"rim": mesh.edges[mesh.boundary_edges]})
    return with_circles(mesh, mesh.boundary_edges)


def wavy_comb():
    """`awkward_polygons` with every edge a cubic."""
    mesh = polygon_mesh(*awkward_polygons())
    bends = 0.008 * np.random.default_rng(0).uniform(-1, 1, size=(len(mesh.edges), 2, 2))
    return mesh.with_curves(Curves(mesh.edges, bends))


def random_voronoi(cells, seed=0):
    """The unit square around random seeds, so with some tiny sides; the boundary is `wall`."""
    seeds = np.random.default_rng(seed).uniform(0.02, 0.98, size=(cells, 2))
    images = [seeds * (-1, 1), seeds * (1, -1), seeds * (-1, 1) + (2, 0), seeds * (1, -1) + (0, 2)]
    diagram = Voronoi(np.concatenate([seeds, *images]))
    mesh = _voronoi_cells(diagram, cells)
    return mesh.with_labels({"wall": mesh.edges[mesh.boundary_edges]})


def _voronoi_cells(diagram, count):
    rings = []
    for seed, index in zip(diagram.points[:count], diagram.point_region, strict=False):
        region = np.array(diagram.regions[index])
        rings.append(region[np.argsort(np.angle((diagram.vertices[region] - seed) @ [1, 1j]))])
    used = np.unique(np.concatenate(rings))
    return polygon_mesh(diagram.vertices[used], [np.searchsorted(used, ring) for ring in rings])


def graded_grid(x, y, *, triangles=False):
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    index = np.arange(len(points)).reshape(len(y), len(x))
    cells = np.stack([index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]], axis=-1)
    cells = cells[..., [0, 1, 2, 0, 2, 3]].reshape(-1, 3) if triangles else cells.reshape(-1, 4)
    lines = {"left": index[:, 0], "right": index[:, -1], "bottom": index[0], "top": index[-1]}
    labels = {name: np.column_stack([line[:-1], line[1:]]) for name, line in lines.items()}
    return polygon_mesh(points, cells).with_labels(labels)


MESH_KINDS = {
    "voronoi": lambda: random_voronoi(25),
    "triangles": lambda: graded_grid([0, 0.3, 0.7, 1], [0, 0.2, 0.6, 1], triangles=True),
    "stretched": lambda: graded_grid([0, 0.5, 1], [0, 1e-3, 3e-3, 1e-2, 0.1, 1]),
    "comb": lambda: polygon_mesh(*awkward_polygons()),
    "wavy_comb": wavy_comb,
    "disc": lambda: disc(12),
    "ring": lambda: ring([1, 1.5, 2], 8),
    "layers": lambda: ring([1, 1.005, 1.012, 1.03, 1.5], 12, layers=True),
}
