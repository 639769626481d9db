"""The sides that a cell would have without its hanging nodes."""

import numpy as np

from nssim.mesh.curves import arc_points
from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Bools, Floats, Ints, offsets_of, ranges

_STRAIGHT = np.radians(15)
"""A smaller turn is no corner: the child there would be nearly a triangle, as would its child."""

_KINK = 0.5
"""In a thin cell such a turn is a corner, if it moves a side by this share of the thickness."""


def tangents(mesh: Mesh, corners: Ints) -> Floats:
    """(corners, 2) complex derivatives of sides along their parameter, at the start and the end."""
    edges = mesh.corner_edge[corners]
    slopes = mesh.normals_on(edges, np.arange(2.0)) @ np.array([1j, -1])
    forward = mesh.edge_corner[edges] == corners
    return np.where(forward[:, None], slopes, -slopes[:, ::-1])


def corner_turns(mesh: Mesh, corners: Ints) -> Floats:
    """The angle by which a cell's boundary turns left at each vertex; 0 where it runs straight."""
    leaving = tangents(mesh, corners)[:, 0]
    arriving = tangents(mesh, mesh.previous_corner[corners])[:, 1]
    turns = np.angle(leaving / arriving)
    shifts = np.abs(turns) * np.maximum(np.abs(leaving), np.abs(arriving))
    thickness = mesh.thicknesses[mesh.corner_cell[corners]]
    return np.where((np.abs(turns) < _STRAIGHT) & (shifts < _KINK * thickness), 0.0, turns)


class OriginalSides:
    """The sides of cells as runs of edges between true corners, counter-clockwise in each cell.

    A side has a parameter from 0 to 1, with a continuous derivative. So the halves of a curve
    get back the parameter that they had as a whole.

    Attributes:
        corners: the mesh's corners, which stand for its edges, side by side.
        starts, widths: the range of its side's parameter that each of `corners` covers.
        cells: (sides,).
        firsts, sizes: (sides,) where a side's edges start in `corners`, and how many there are.
        lengths: (sides,) along the chords.
        reflex: (sides,) whether it starts at a corner that points into the cell.
    """

    def __init__(self, mesh: Mesh, cells: Ints) -> None:
        self.mesh = mesh
        corners = mesh.corners_of(cells)
        turns = corner_turns(mesh, corners)
        order = _from_first_corner(turns != 0, mesh.sides[cells])
        self.corners = corners = corners[order]
        turns = turns[order]
        begins = turns != 0
        begins[offsets_of(mesh.sides[cells])[:-1]] = True

        self.firsts = np.flatnonzero(begins)
        self.sizes = np.diff(self.firsts, append=len(corners))
        self.cells = mesh.corner_cell[corners[self.firsts]]
        self.reflex = turns[self.firsts] < 0
        chords = np.hypot(*mesh.edge_normals[mesh.corner_edge[corners]].T)
        self.lengths = np.add.reduceat(chords, self.firsts)

        speeds = np.clip(np.abs(tangents(mesh, corners)), chords[:, None] / 2, 2 * chords[:, None])
        growth = np.where(begins, 0.0, np.log(speeds[:, 0] / np.roll(speeds[:, 1], 1)))
        widths = np.exp(self._sums_before(growth) + growth)
        self.widths = widths / np.add.reduceat(widths, self.firsts).repeat(self.sizes)
        self.starts = self._sums_before(self.widths)

    def _sums_before(self, values: Floats) -> Floats:
        """For each edge, the sum over the earlier edges of its side."""
        sums = np.cumsum(values) - values
        return sums - sums[self.firsts].repeat(self.sizes)

    def curved(self) -> Bools:
        """(sides,) whether each side has a curved edge."""
        rows = self.mesh.curve_of[self.mesh.corner_edge[self.corners]]
        return np.logical_or.reduceat(rows >= 0, self.firsts)

    def points(self, sides: Ints, fractions: Floats) -> Floats:
        """(n, m, 2) positions at (n, m) parameters of n sides, relative to the centroids."""
        keys = np.repeat(np.arange(len(self.firsts)), self.sizes) + self.starts
        places = np.searchsorted(keys, sides[:, None] + fractions, "right") - 1
        first = self.firsts[sides, None]
        places = np.clip(places, first, first + self.sizes[sides, None] - 1).ravel()
        along = (fractions.ravel() - self.starts[places]) / self.widths[places]
        points = arc_points(self.mesh.side_arcs(self.corners[places]), along[:, None])
        return points.reshape(*fractions.shape, 2)


def _from_first_corner(is_corner: Bools, sizes: Ints) -> Ints:
    """The order that rotates each ring of vertices to start at a corner, if it has one."""
    starts = offsets_of(sizes)[:-1]
    within = ranges(np.zeros_like(sizes), sizes)
    first = np.minimum.reduceat(np.where(is_corner, within, sizes.repeat(sizes)), starts)
    return starts.repeat(sizes) + (within + first.repeat(sizes)) % sizes.repeat(sizes)
