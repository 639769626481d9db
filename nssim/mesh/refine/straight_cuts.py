"""One straight cut through a cell that cannot be split at its centre."""

import numpy as np
import shapely

from nssim.mesh.curves import arc_points
from nssim.mesh.polygons import Mesh
from nssim.mesh.refine.sides import corner_turns
from nssim.mesh.refine.split import Cuts
from nssim.support.arrays import Bools, Floats, Ints

_SEGMENTS = 32
"""Each side of a curved cell is drawn with this many segments."""

_MOST_STATIONS = 48
"""At most this many stations of a cell are tried as ends of the cut, which bounds the cost."""

_ENOUGH_ANGLE = np.sin(np.radians(50))
"""A cut that keeps this angle from the boundary is as good as one at right angles."""

_REFLEX_BONUS = 2.0
"""The factor on a cut's score for an end at a re-entrant corner, which the cut removes."""

_VERTEX_BONUS = 1.15
"""The factor for an end at any other vertex, which gives the neighbour no hanging node."""


def bisecting_cuts(mesh: Mesh, cells: Ints) -> Cuts:
    """The best cut through each cell, between vertices or the middles of edges."""
    corners = mesh.corners_of(cells)
    arcs = mesh.side_arcs(corners)
    bonuses = np.ones((len(corners), 2))
    bonuses[:, 0] = np.where(corner_turns(mesh, corners) < 0, _REFLEX_BONUS, _VERTEX_BONUS)
    coarse = arc_points(arcs, np.arange(2) / 2)
    found = [np.empty(0, dtype=np.int64)]
    last = 0
    for cell in cells.tolist():
        first, last = last, last + mesh.sides[cell]
        outline = coarse[first:last]
        if mesh.curved_cells[cell]:
            outline = arc_points(arcs[first:last], np.arange(_SEGMENTS) / _SEGMENTS)
        ends = _best_cut(outline.reshape(-1, 2), bonuses[first:last].ravel())
        found.append(2 * mesh.offsets[cell] + ends)
    stations = np.concatenate(found)
    centres = np.full((len(stations), 2), np.nan)
    bends = np.zeros((len(stations), mesh.curves.degree - 1, 2))
    return Cuts(mesh.corner_cell[stations // 2], stations, centres, bends)


def _best_cut(outline: Floats, bonuses: Floats) -> Ints:
    """The two stations of the best cut, or none. Stations are evenly spread along `outline`."""
    stride = len(outline) // len(bonuses)
    tried = np.arange(0, len(bonuses), -(-len(bonuses) // _MOST_STATIONS))
    pairs = tried[np.column_stack(np.triu_indices(len(tried), 1))]
    points = outline @ np.array([1, 1j])
    shares = _area_shares(points, stride * pairs)
    possible = (shares > 0) & (shares < 1)
    pairs, shares = pairs[possible], shares[possible]
    clearances = _clearances(points, stride * pairs)
    scores = np.minimum(clearances, _ENOUGH_ANGLE) * shares * (1 - shares)
    scores *= bonuses[pairs].prod(axis=1)
    scores[~_cuts_inside(outline, stride * pairs)] = 0.0
    return pairs[scores.argmax()] if scores.any() else np.empty(0, dtype=np.int64)


def _area_shares(points: Floats, pairs: Ints) -> Floats:
    """The share of a polygon's area that lies between each of (n, 2) pairs of its vertices."""
    swept = np.append(0.0, np.cumsum((points.conj() * np.roll(points, -1)).imag))
    start, end = pairs.T
    return (swept[end] - swept[start] + (points[end].conj() * points[start]).imag) / swept[-1]


def _clearances(points: Floats, pairs: Ints) -> Floats:
    """The sine of the least angle under which an end of each cut sees a vertex beside the cut."""
    start, end = points[pairs.T, None]
    relative = (points - start) / (end - start)
    others = (np.arange(len(points)) != pairs[:, :1]) & (np.arange(len(points)) != pairs[:, 1:])
    beside = others & (relative.real > 0) & (relative.real < 1)
    distances = np.where(beside, np.minimum(np.abs(relative), np.abs(relative - 1)), 1.0)
    return np.where(beside, np.abs(relative.imag) / distances, 1.0).min(axis=1)


def _cuts_inside(outline: Floats, pairs: Ints) -> Bools:
    polygon = shapely.polygons(outline)
    shapely.prepare(polygon)
    return shapely.covers(polygon, shapely.linestrings(outline[pairs]))
