"""Curved edges that would fold a cell: cross another of its sides, or turn it inside out."""

from dataclasses import replace

import numpy as np
import shapely

from nssim.mesh.curves import Curves, bends_at, bulges
from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Bools, Floats, Ints, ranges
from nssim.support.numerics.interval import lobatto

ORDERS = (2, 3, 4, 5)
"""A mesh must be valid at each order, which sees a curve as a polynomial of that degree."""

_SEGMENTS = (16, 64, 256, 1024)
"""A side is drawn with the first of these counts that is accurate enough."""

_ACCURACY = 0.02
"""How far the drawn sides may lie from the curves, as a share of the cell's thickness."""

_NEAR_THE_END = 1e-6
"""A point at this parameter shows the direction in which a curve leaves its corner."""


def folded_edges(mesh: Mesh) -> Ints:
    """The curved edges, sorted, that fold one of their cells at some order."""
    mesh = mesh.as_given()
    return _folded_edges(mesh, np.flatnonzero(mesh.curved_cells))


def folded_cells(mesh: Mesh, cells: Ints) -> Ints:
    """The cells among `cells`, sorted, that are folded at some order."""
    return np.unique(mesh.corner_cell[_folded_sides(mesh, cells)])


def straighten_folded_edges(mesh: Mesh) -> Mesh:
    """The mesh with its folded edges made straight, and a warning that says so."""
    edges = folded_edges(mesh)
    if not len(edges):
        return mesh
    mesh = mesh.as_given()
    x, y = mesh.points[mesh.edges[edges[0]]].mean(axis=0)
    count = 0
    while len(edges):  # In a stack of thin cells, a straight edge folds the next cell in turn.
        count += len(edges)
        kept = ~np.isin(mesh.curved_edges, edges)
        mesh = mesh.with_curves(Curves(mesh.curves.ends[kept], mesh.curves.bends[kept]))
        touched = np.unique(mesh.corner_cell[np.isin(mesh.corner_edge, edges)])
        edges = _folded_edges(mesh, touched[mesh.curved_cells[touched]])
    subject = "1 curved edge was" if count == 1 else f"{count} curved edges were"
    note = (
        f"{subject} left straight, because the curve would fold a cell, as at "
        f"({x:.6g}, {y:.6g}). Use shorter edges along the curve there."
    )
    return replace(mesh, notes=(*mesh.notes, note), warnings=(*mesh.warnings, note))


def _folded_edges(mesh: Mesh, cells: Ints) -> Ints:
    edges = np.unique(mesh.corner_edge[_folded_sides(mesh, cells)])
    return edges[mesh.curve_of[edges] >= 0]


def _folded_sides(mesh: Mesh, cells: Ints) -> Ints:
    """The sides that cause a fold. One may be listed several times."""
    found = [np.empty(0, dtype=np.int64)]
    if not len(cells):
        return found[0]
    segments = _segments_needed(mesh, cells)
    degree = mesh.curves.degree
    for count in np.unique(segments).tolist():
        batch = cells[segments == count]
        for order in [*(order for order in ORDERS if order < degree), degree]:
            lines = _drawn_sides(mesh, mesh.corners_of(batch), order, count)
            owners = np.repeat(np.arange(len(batch)), mesh.sides[batch])
            rings = shapely.linearrings(lines[:, :-1].reshape(-1, 2), indices=owners.repeat(count))
            folded = ~(shapely.is_simple(rings) & shapely.is_ccw(rings))
            if folded.any():
                blamed = _crossing_sides(lines[folded[owners]], mesh.sides[batch[folded]])
                found.append(mesh.corners_of(batch[folded])[blamed])
    return np.concatenate(found)


def _segments_needed(mesh: Mesh, cells: Ints) -> Ints:
    corners = mesh.corners_of(cells)
    firsts = np.cumsum(mesh.sides[cells]) - mesh.sides[cells]
    thickness = np.abs(mesh.thicknesses[cells])
    bulge = np.maximum.reduceat(bulges(mesh.side_bends(corners)), firsts)
    counts = np.array(_SEGMENTS)
    # The longest segment spans pi / 2 times the mean step of the parameter.
    errors = bulge[:, None] * (np.pi / 2 / counts[:-1]) ** 2
    return counts[(errors > _ACCURACY * thickness[:, None]).sum(axis=1)]


def _drawn_sides(mesh: Mesh, corners: Ints, order: int, segments: int) -> Floats:
    """(corners, segments + 1, 2) points along sides, closest near their ends."""
    first = mesh.points[mesh.vertices[mesh.offsets[mesh.corner_cell[corners]]]]
    starts = mesh.points[mesh.vertices[corners]] - first
    ends = mesh.points[mesh.vertices[mesh.next_corner[corners]]] - first
    bends = bends_at(mesh.side_bends(corners), lobatto(order)[0][1:-1])
    fractions = (1 - np.cos(np.linspace(0, np.pi, segments + 1))) / 2
    fractions[[1, -2]] = _NEAR_THE_END, 1 - _NEAR_THE_END
    along = fractions[:, None]
    return (1 - along) * starts[:, None] + along * ends[:, None] + bends_at(bends, fractions)


def _crossing_sides(lines: Floats, sides: Ints) -> Bools:
    """Marks the drawn sides of folded cells that cross; in a cell where none does, all sides."""
    drawn = shapely.linestrings(lines)
    firsts = np.cumsum(sides) - sides
    partners = sides.repeat(sides)
    one = np.repeat(np.arange(len(drawn)), partners)
    other = ranges(firsts.repeat(sides), partners)
    blamed = ~shapely.is_simple(drawn)
    blamed[one[shapely.crosses(drawn[one], drawn[other])]] = True
    return blamed | ~np.logical_or.reduceat(blamed, firsts).repeat(sides)
