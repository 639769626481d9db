"""Cuts from a cell's centre to the middles of its original sides."""

import numpy as np

from nssim.mesh.curves import bulges, cross
from nssim.mesh.refine.sides import OriginalSides
from nssim.mesh.refine.split import Cuts
from nssim.support.arrays import Bools, Floats, Ints
from nssim.support.numerics.interval import lobatto

_TINY = 0.4
"""A side shorter than this share of the cell's thickness stays whole, within one child."""

_MOST_CHILDREN = 8
"""More children of one cell would be slivers."""

_NEW_NODE = 0.1
"""A new node is made only if it is nearer a side's middle than any vertex, by this share."""

_BENT = 0.1
"""A cut follows the curve beside it if that bulges by this share of the cell's thickness."""


def central_cuts(sides: OriginalSides) -> Cuts:
    """The cuts of the cells that are convex and have from 3 to `_MOST_CHILDREN` long sides."""
    mesh = sides.mesh
    long = sides.lengths > _TINY * mesh.thicknesses[sides.cells]
    children = np.bincount(sides.cells[long], minlength=mesh.cells)
    regular = (children >= 3) & (children <= _MOST_CHILDREN)
    regular[sides.cells[sides.reflex]] = False
    stations, fractions = middle_stations(sides)

    centres = np.zeros((mesh.cells, 2))
    bends = np.zeros((len(sides.cells), mesh.curves.degree - 1, 2))
    is_quadrangle = (children == 4) & (np.bincount(sides.cells, minlength=mesh.cells) == 4)
    quadrangles = np.flatnonzero(is_quadrangle[sides.cells]).reshape(-1, 4)
    centres[is_quadrangle] = _transfinite_centres(sides, quadrangles, fractions)
    curved = quadrangles[mesh.curved_cells[is_quadrangle]]
    bends[curved.ravel()] = _transfinite_bends(sides, curved, fractions)

    # A curved cell need not be star-shaped about the centre. Its children are checked instead.
    regular &= mesh.curved_cells | _is_star_shaped(sides, centres)
    chosen = long & regular[sides.cells]
    cells = sides.cells[chosen]
    return Cuts(cells, stations[chosen], mesh.centroids[cells] + centres[cells], bends[chosen])


def middle_stations(sides: OriginalSides) -> tuple[Ints, Floats]:
    """The station at which each side is cut, and the side's parameter there."""
    stations = 2 * sides.corners[:, None] + np.arange(2)
    fractions = np.column_stack([sides.starts, sides.starts + sides.widths / 2])
    costs = (np.abs(fractions - 0.5) + np.array([0, _NEW_NODE])).ravel()
    owners = np.repeat(np.arange(len(sides.firsts)), 2 * sides.sizes)
    best = np.lexsort((costs, owners))[2 * sides.firsts]
    return stations.ravel()[best], fractions.ravel()[best]


def _transfinite_centres(sides: OriginalSides, quadrangles: Ints, fractions: Floats) -> Floats:
    """The centres of the Coons patches of (n, 4) sides, relative to the centroids."""
    chosen = quadrangles.ravel()
    halfway = sides.points(chosen, fractions[chosen, None])[:, 0]
    corners = sides.mesh.corner_offsets[sides.corners[sides.firsts[chosen]]]
    return (halfway / 2 - corners / 4).reshape(-1, 4, 2).sum(axis=1)


def _transfinite_bends(sides: OriginalSides, quadrangles: Ints, fractions: Floats) -> Floats:
    """(4 n, degree - 1, 2) the bend of each cut: the mean of the two half sides beside it.

    A cut stays straight where only one half side is curved, if the cell is thick enough.
    """
    mesh = sides.mesh
    before = np.roll(quadrangles, 1, axis=1).ravel()
    after = np.roll(quadrangles, -1, axis=1).ravel()
    along = lobatto(mesh.curves.degree)[0]
    arcs = (
        sides.points(before, 1 + np.outer(fractions[before] - 1, along))
        + sides.points(after, np.outer(fractions[after], along))
    ) / 2
    arcs -= arcs[:, :1]
    bends = arcs[:, 1:-1] - along[1:-1, None] * arcs[:, -1:]
    curved = sides.curved()
    thin = 2 * bulges(bends) > _BENT * mesh.thicknesses[sides.cells[before]]
    follows = np.where(thin, curved[before] | curved[after], curved[before] & curved[after])
    return np.where(follows[:, None, None], bends, 0.0)


def _is_star_shaped(sides: OriginalSides, centres: Floats) -> Bools:
    """(cells,) whether every chord has the centre on its left."""
    mesh = sides.mesh
    cells = mesh.corner_cell[sides.corners]
    starts = mesh.corner_offsets[sides.corners] - centres[cells]
    ends = mesh.corner_offsets[mesh.next_corner[sides.corners]] - centres[cells]
    return np.bincount(cells[cross(starts, ends) <= 0], minlength=mesh.cells) == 0
