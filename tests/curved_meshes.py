"""Small meshes with curved edges."""

import numpy as np
from helpers import polygon_mesh

from nssim.mesh.curves import DEGREE, Curves
from nssim.support.interval import lobatto


def with_circles(mesh, edges=None, degree=DEGREE):
    """Make arcs round the origin of `edges`; by default of all whose ends are equally far away."""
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
    """The same between circles. With `layers`, the edges between the rings of cells curve too."""
    mesh = polygonal_ring(radii, sectors)
    return with_circles(mesh, None if layers else mesh.boundary_edges)


def disc(cells):
    """The unit disc in about this many Voronoi cells, with the boundary `rim`."""
    from scipy.spatial import Voronoi

    rings = max(2, round(np.sqrt(cells / np.pi)))
    seeds = []
    for index in range(rings):
        count = round(2 * np.pi * (index + 0.5))
        angles = 2 * np.pi * (np.arange(count) + 0.3 * index) / count
        seeds.append((index + 0.5) / rings * np.exp(1j * angles))
    inside = np.concatenate(seeds)
    both = np.concatenate([inside, seeds[-1] * (rings + 0.5) / (rings - 0.5)])
    diagram = Voronoi(np.column_stack([both.real, both.imag]))
    points = diagram.vertices @ np.array([1, 1j])
    regions = [np.array(diagram.regions[index]) for index in diagram.point_region[: len(inside)]]
    regions = [
        region[np.argsort(np.angle(points[region] - seed))]
        for region, seed in zip(regions, inside, strict=True)
    ]
    points /= abs(points).max()
    mesh = polygon_mesh(np.column_stack([points.real, points.imag]), regions)
    mesh = mesh.with_labels({"rim": mesh.edges[mesh.boundary_edges]})
    return with_circles(mesh, mesh.boundary_edges)
