"""The connectivity of cells, and of their corners, across the edges of a mesh."""

import numpy as np

from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Bools, Ints
from nssim.support.numerics.graphs import connected_components


def _facing_sides(mesh: Mesh, barriers: Bools | None) -> tuple[Ints, Ints]:
    """The two sides on each edge that lies between two cells and is no barrier."""
    twin = mesh.edge_corner[mesh.corner_edge]
    joined = twin != np.arange(len(twin))
    if barriers is not None:
        joined &= ~barriers[mesh.corner_edge]
    return np.flatnonzero(joined), twin[joined]


def last_sides(mesh: Mesh) -> Ints:
    """(edges,) the last side on each edge. On a boundary edge it is also the first."""
    last = np.zeros(len(mesh.edges), dtype=np.int64)
    np.maximum.at(last, mesh.corner_edge, np.arange(len(mesh.vertices)))
    return last


def connected_pieces(mesh: Mesh, barriers: Bools | None = None) -> Ints:
    """(cells,) the connected piece of each cell. `barriers` marks edges that do not connect."""
    side, twin = _facing_sides(mesh, barriers)
    return connected_components(mesh.cells, mesh.corner_cell[side], mesh.corner_cell[twin])


def fans(mesh: Mesh, barriers: Bools) -> Ints:
    """(corners,) the fan of each corner: the corners round one node that no barrier separates."""
    side, twin = _facing_sides(mesh, barriers)
    ahead = np.concatenate([mesh.next_corner[twin], mesh.next_corner[side]])
    return connected_components(len(mesh.vertices), np.concatenate([side, twin]), ahead)
