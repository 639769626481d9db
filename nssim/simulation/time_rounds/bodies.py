"""The weight of errors near a body, whose wake carries them on and amplifies them."""

import numpy as np
import shapely

from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Floats, Ints


def areas_round_bodies(mesh: Mesh, edges: Ints) -> Floats:
    """(cells,) pi (R + d)^2, for the radius R of the nearest body and the cell's distance d.

    R is the perimeter over 2 pi. The area is infinite if the `edges` round the fluid show no body.
    """
    if not len(edges):
        return np.full(mesh.cells, np.inf)
    loops = mesh.chains(edges)
    widths = np.bincount(loops, np.hypot(*mesh.edge_normals[edges].T)) / np.pi
    starts = mesh.points[mesh.edges[edges, 0]]
    inner = np.flatnonzero(loops != loops[starts[:, 0].argmin()])
    if not len(inner):
        return np.full(mesh.cells, np.inf)
    nearest = inner[
        shapely.STRtree(shapely.points(starts[inner])).nearest(shapely.points(mesh.centroids))
    ]
    distances = np.hypot(*(mesh.centroids - starts[nearest]).T)
    return np.pi * (widths[loops[nearest]] / 2 + distances) ** 2
