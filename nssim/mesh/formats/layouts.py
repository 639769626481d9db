"""The positions of each side's nodes in the node list of a higher-order cell.

A layout is a table of positions in that list, of shape (sides, degree + 1). Each row runs from one
corner to the next. A line counts as a cell of two corners and one side.
"""

import numpy as np

from nssim.support.arrays import Ints

_UNIT_CORNERS = {
    2: [(0, 0), (1, 0)],
    3: [(0, 0), (1, 0), (0, 1), (0, 0)],
    4: [(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)],
}


def corners_first(corners: int, degree: int) -> Ints:
    """The corners, then the inner nodes of each side in turn, as in Gmsh and most others."""
    side = np.arange(1 if corners == 2 else corners)
    inner = corners + np.arange(len(side) * (degree - 1)).reshape(len(side), -1)
    return np.column_stack([side, inner, (side + 1) % corners])


def opposite_corners() -> Ints:
    """A triangle of six nodes, whose last three each lie opposite one of the first three."""
    return np.array([[0, 5, 1], [1, 3, 2], [2, 4, 0]])


def on_lattice(places: list[tuple[int, int]], corners: int, degree: int) -> Ints:
    """The layout of nodes at `places` (i, j), in steps of 1 / degree across the reference cell.

    Raises:
        ValueError: if a place on a side has no node.
    """
    ends = np.array(_UNIT_CORNERS[corners])
    steps = np.arange(degree + 1)[:, None]
    sides = degree * ends[:-1, None] + steps * np.diff(ends, axis=0)[:, None]
    return np.array([[places.index((i, j)) for i, j in side] for side in sides.tolist()])


def row_by_row(corners: int, degree: int) -> Ints:
    """The layout of SU2: along the first side, and then along each row of nodes beyond it."""
    rows = range(1 if corners == 2 else degree + 1)
    places = [(i, j) for j in rows for i in range(degree + 1) if corners != 3 or i + j <= degree]
    return on_lattice(places, corners, degree)


def side_nodes(nodes: Ints, starts: Ints, layout: Ints) -> Ints:
    """(cells * sides, degree + 1) the side nodes of the cells that begin at `starts` in `nodes`."""
    return nodes[starts[:, None, None] + layout].reshape(-1, layout.shape[1])
