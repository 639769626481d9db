"""Which cells, and which corners, hang together across the edges of a mesh."""

import numpy as np

from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Bools, Ints
from nssim.support.numerics.graphs import groups


def _twins(mesh: Mesh, barriers: Bools | None) -> tuple[Ints, Ints]:
    """The two sides on each edge that lies between two cells and is no barrier."""
    twin = mesh.edge_corner[mesh.corner_edge]
    joined = twin != np.arange(len(twin))
    if barriers is not None:
        joined &= ~barriers[mesh.corner_edge]
    return np.flatnonzero(joined), twin[joined]


def pieces(mesh: Mesh, barriers: Bools | None = None) -> Ints:
    """(cells,) the connected piece of each cell. `barriers` marks edges that do not connect."""
    side, twin = _twins(mesh, barriers)
    return groups(mesh.cells, mesh.corner_cell[side], mesh.corner_cell[twin])


def fans(mesh: Mesh, barriers: Bools) -> Ints:
    """(corners,) the fan of each corner: those round one node that no barrier keeps apart."""
    side, twin = _twins(mesh, barriers)
    ahead = np.concatenate([mesh.next_corner[twin], mesh.next_corner[side]])
    return groups(len(mesh.vertices), np.concatenate([side, twin]), ahead)
