"""A valid polygonal mesh, with its edges and the geometry of its cells."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from nssim.mesh.curves import (
    STRAIGHT,
    Curves,
    arc_points,
    arcs_between,
    bend_slopes_at,
    bends_at,
    cross,
    turning_points,
)
from nssim.support.arrays import Bools, Floats, Ints, ranges
from nssim.support.numerics.graphs import connected_components
from nssim.support.numerics.interval import gauss


@dataclass(frozen=True, eq=False)
class Mesh:
    """A mesh of simple, counter-clockwise polygons that meet edge to edge.

    The cells form one piece, unless the mesh has been cut along seams.

    Cell `c` has the vertices `vertices[offsets[c]:offsets[c + 1]]`. A position in `vertices`
    is called a corner, and also stands for the side from that corner to the next.

    Attributes:
        points: (nodes, 2) coordinates, each used by a cell.
        offsets: (cells + 1,).
        vertices: (corners,).
        labels: boundary name to the (n, 2) end points of its edges. Labels may overlap.
        aliases: another way to address a label, such as its numeric tag, to the label.
        notes: what was repaired or dropped on the way from a file, a sentence each.
        curves: the edges that are not straight.
        warnings: the notes that can change the answer, which a run warns of.
        given_curves: in a mesh from `at_order`, the curves that `curves` approximates.
        regions: region name to its cells, sorted. None is empty, and regions may overlap.
        region_aliases: a numeric tag to the name of its region.
    """

    points: Floats
    offsets: Ints
    vertices: Ints
    labels: Mapping[str, Ints] = field(default_factory=dict)
    aliases: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    curves: Curves = STRAIGHT
    warnings: tuple[str, ...] = ()
    given_curves: Curves | None = None
    regions: Mapping[str, Ints] = field(default_factory=dict)
    region_aliases: Mapping[str, str] = field(default_factory=dict)

    @property
    def cells(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def sides(self) -> Ints:
        """(cells,) the number of vertices of each cell."""
        return np.diff(self.offsets)

    @cached_property
    def corner_cell(self) -> Ints:
        return np.repeat(np.arange(self.cells), self.sides)

    @cached_property
    def next_corner(self) -> Ints:
        following = np.arange(1, len(self.vertices) + 1)
        following[self.offsets[1:] - 1] = self.offsets[:-1]
        return following

    @cached_property
    def previous_corner(self) -> Ints:
        preceding = np.arange(-1, len(self.vertices) - 1)
        preceding[self.offsets[:-1]] = self.offsets[1:] - 1
        return preceding

    def corners_of(self, cells: Ints) -> Ints:
        """The corners of these cells, cell by cell."""
        return ranges(self.offsets[cells], self.sides[cells])

    def _edge_keys(self, start: Ints, end: Ints) -> Ints:
        return np.minimum(start, end) * len(self.points) + np.maximum(start, end)

    @cached_property
    def _edge_table(self) -> tuple[Ints, Ints, Ints, Ints]:
        """Each edge's key and first side, each side's edge, and each edge's number of cells."""
        keys = self._edge_keys(self.vertices, self.vertices[self.next_corner])
        return np.unique(keys, return_index=True, return_inverse=True, return_counts=True)

    @property
    def edge_corner(self) -> Ints:
        """(edges,) the first side that lies on each edge, which gives the edge its direction."""
        return self._edge_table[1]

    @property
    def corner_edge(self) -> Ints:
        """(corners,) the edge on which each side lies."""
        return self._edge_table[2]

    @cached_property
    def edges(self) -> Ints:
        """(edges, 2) end points. A boundary edge has the fluid on its left."""
        return np.column_stack(
            [self.vertices[self.edge_corner], self.vertices[self.next_corner[self.edge_corner]]]
        )

    @cached_property
    def boundary_edges(self) -> Ints:
        return np.flatnonzero(self._edge_table[3] == 1)

    def cells_at(self, edges: Ints) -> Ints:
        """The cell to the left of each edge, which for a boundary edge is its only one."""
        return self.corner_cell[self.edge_corner[edges]]

    def cells_beside(self, outside: int = -1) -> tuple[Ints, Ints]:
        """(edges,) the cell to the left of each edge, and the one to its right or `outside`."""
        right = np.full(len(self.edges), outside)
        backward = self.edge_corner[self.corner_edge] != np.arange(len(self.vertices))
        right[self.corner_edge[backward]] = self.corner_cell[backward]
        return self.corner_cell[self.edge_corner], right

    def in_regions(self, regions: Iterable[str]) -> Bools:
        """(cells,) whether each cell lies in any of these regions."""
        marks = np.zeros(self.cells, dtype=bool)
        for name in regions:
            marks[self.regions[name]] = True
        return marks

    @cached_property
    def edge_normals(self) -> Floats:
        """(edges, 2) the normal to the right of each chord, as long as it; outward at a wall."""
        along = self.points[self.edges[:, 1]] - self.points[self.edges[:, 0]]
        return np.column_stack([along[:, 1], -along[:, 0]])

    @cached_property
    def curved_edges(self) -> Ints:
        """The edge of each row of `curves`."""
        return self.find_edges(self.curves.ends)

    @cached_property
    def curve_of(self) -> Ints:
        """(edges,) each edge's row of `curves`, or -1 if it is straight."""
        rows = np.full(len(self.edges), -1)
        rows[self.curved_edges] = np.arange(len(self.curved_edges))
        return rows

    @cached_property
    def bends(self) -> Floats:
        """`curves.bends`, each in the direction of its edge."""
        forward = self.edges[self.curved_edges, 0] == self.curves.ends[:, 0]
        return np.where(forward[:, None, None], self.curves.bends, self.curves.bends[:, ::-1])

    @cached_property
    def curved_cells(self) -> Bools:
        """(cells,) whether a cell has a curved side."""
        return np.logical_or.reduceat(self.curve_of[self.corner_edge] >= 0, self.offsets[:-1])

    def side_bends(self, corners: Ints) -> Floats:
        """(corners, degree - 1, 2) the bends of sides, in their direction; zero if straight."""
        edges = self.corner_edge[corners]
        rows = self.curve_of[edges]
        bends = np.zeros((len(corners), *self.bends.shape[1:]))
        bends[rows >= 0] = self.bends[rows[rows >= 0]]
        forward = self.edge_corner[edges] == corners
        return np.where(forward[:, None, None], bends, bends[:, ::-1])

    def side_arcs(self, corners: Ints) -> Floats:
        """(corners, degree + 1, 2) sides as arcs, relative to their cells' centroids."""
        starts = self.corner_offsets[corners]
        ends = self.corner_offsets[self.next_corner[corners]]
        return arcs_between(starts, ends, self.side_bends(corners))

    def points_on(self, edges: Ints, fractions: Floats) -> Floats:
        """(edges, fractions, 2) positions at these values of each edge's parameter."""
        start, end = self.points[self.edges[edges]].transpose(1, 0, 2)[:, :, None]
        along = fractions[:, None]
        points = np.where(along == 1, end, start + along * (end - start))
        rows = self.curve_of[edges]
        if (curved := rows >= 0).any():
            points[curved] += bends_at(self.bends[rows[curved]], fractions)
        return points

    def normals_on(self, edges: Ints, fractions: Floats) -> Floats:
        """(edges, fractions, 2) normals to the right, as long as the position's derivative."""
        normals = np.repeat(self.edge_normals[edges, None], len(fractions), axis=1)
        rows = self.curve_of[edges]
        if (curved := rows >= 0).any():
            slopes = bend_slopes_at(self.bends[rows[curved]], fractions)
            normals[curved] += slopes[..., ::-1] * (1, -1)
        return normals

    def at_order(self, order: int) -> "Mesh":
        """The mesh as a space of this order sees it: with curved edges of that degree."""
        if not len(self.curves.ends) or self.curves.degree == order:
            return self
        given = self.as_given()
        if given.curves.degree == order:
            return given
        approximation = given._replace(
            curves=given.curves.at_degree(order), given_curves=given.curves
        )
        approximation.__dict__["_given"] = given
        return approximation

    def as_given(self) -> "Mesh":
        """The mesh before `at_order`. It is the same object, so its cached properties are kept."""
        return self if self.given_curves is None else self._given

    @cached_property
    def _given(self) -> "Mesh":
        return self._replace(curves=self.given_curves, given_curves=None)

    def with_curves(self, curves: Curves) -> "Mesh":
        return self._replace(curves=curves, given_curves=None)

    def find_edges(self, pairs: Ints) -> Ints:
        """The edge that joins each of the (n, 2) pairs of nodes, or -1."""
        known = self._edge_table[0]
        wanted = self._edge_keys(pairs[:, 0], pairs[:, 1])
        found = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
        return np.where(known[found] == wanted, found, -1)

    @cached_property
    def boundaries(self) -> dict[str, Ints]:
        """Boundary name to its edges, sorted."""
        cells_on_edge = self._edge_table[3]
        found = {}
        for name, pairs in self.labels.items():
            edges = self.find_edges(pairs)
            edges = np.unique(edges[(edges >= 0) & (cells_on_edge[edges] == 1)])
            if len(edges):
                found[name] = edges
        return found

    @cached_property
    def _area_and_centroid(self) -> tuple[Floats, Floats]:
        # Relative to each cell's first vertex, so that a mesh far from the origin loses no digits.
        first = self.points[self.vertices[self.offsets[:-1]]]
        here = self.points[self.vertices] - first[self.corner_cell]
        there = here[self.next_corner]
        swept = cross(here, there)
        areas = np.add.reduceat(swept, self.offsets[:-1]) / 2
        moments = np.add.reduceat((here + there) * swept[:, None], self.offsets[:-1])
        if len(self.curves.ends):
            cells, points, weights = self.bulge_rule(here)
            np.add.at(areas, cells, weights.sum(axis=1) / 2)
            np.add.at(moments, cells, 2 * np.einsum("cq,cqi->ci", weights, points))
        return areas, first + moments / (6 * areas[:, None])

    def bulge_rule(self, positions: Floats) -> tuple[Ints, Floats, Floats]:
        """A quadrature rule for the area between each curved side and its chord.

        For a homogeneous polynomial of degree d up to 2, the weighted sum is d + 2 times the
        integral, by Euler's identity.

        Args:
            positions: (corners, 2) each relative to the origin that its cell is to have.

        Returns:
            The cell of each curved side, (sides, n, 2) points and (sides, n) weights.
        """
        corners = np.flatnonzero(self.curve_of[self.corner_edge] >= 0)
        bends = self.side_bends(corners)
        fractions, weights = gauss(2 * self.curves.degree)
        start = positions[corners, None]
        chord = positions[self.next_corner[corners], None] - start
        straight = start + fractions[:, None] * chord
        curved = straight + bends_at(bends, fractions)
        gained = weights * cross(curved, chord + bend_slopes_at(bends, fractions))
        lost = weights * cross(straight, chord)
        return self.corner_cell[corners], np.hstack([curved, straight]), np.hstack([gained, -lost])

    @property
    def areas(self) -> Floats:
        return self._area_and_centroid[0]

    @property
    def centroids(self) -> Floats:
        return self._area_and_centroid[1]

    @cached_property
    def thicknesses(self) -> Floats:
        """(cells,) twice the area over the perimeter: a thin cell's height, or half a square's."""
        lengths = np.hypot(*self.edge_normals.T)[self.corner_edge]
        return 2 * self.areas / np.add.reduceat(lengths, self.offsets[:-1])

    @cached_property
    def corner_offsets(self) -> Floats:
        """(corners, 2) positions relative to the cell's centroid."""
        return self.points[self.vertices] - self.centroids[self.corner_cell]

    @cached_property
    def area(self) -> float:
        return float(self.areas.sum())

    @property
    def h(self) -> float:
        """The mean cell width, sqrt(area / cells)."""
        return float(np.sqrt(self.area / self.cells))

    @cached_property
    def bounds(self) -> tuple[float, float, float, float]:
        """x0, x1, y0, y1, with the bulges of curved edges."""
        points = [self.points]
        if len(self.curves.ends):
            starts, ends = self.points[self.curves.ends.T]
            arcs = arcs_between(starts, ends, self.curves.bends)
            for axis in range(2):
                rows, fractions = turning_points(arcs, axis)
                points.append(arc_points(arcs[rows], fractions[:, None])[:, 0])
        x, y = np.concatenate(points).T
        return float(x.min()), float(x.max()), float(y.min()), float(y.max())

    @property
    def extent(self) -> float:
        """The longer side of the bounding box."""
        x0, x1, y0, y1 = self.bounds
        return max(x1 - x0, y1 - y0)

    @cached_property
    def pieces(self) -> Ints:
        """(cells,) the edge-connected piece of each cell, numbered in the order of first cells."""
        across = self.corner_cell[self.edge_corner[self.corner_edge]]
        joined = across != self.corner_cell
        return connected_components(self.cells, self.corner_cell[joined], across[joined])

    @property
    def holes(self) -> int:
        """The number of inner boundary loops in all the pieces, from Euler's formula."""
        count = int(self.pieces.max()) + 1 if self.regions else 1
        return count - (len(self.points) - len(self.edges) + self.cells)

    def chains(self, edges: Ints) -> Ints:
        """For each of `edges`, the number of the connected run of them that it belongs to."""
        nodes, ends = np.unique(self.edges[edges], return_inverse=True)
        start, end = ends.reshape(-1, 2).T
        return connected_components(len(nodes), start, end)[start]

    def with_labels(self, labels: Mapping[str, Ints]) -> "Mesh":
        return self._replace(labels=labels)

    def without_regions(self) -> "Mesh":
        return self._replace(regions={}, region_aliases={}) if self.regions else self

    def _replace(self, **changes: Any) -> "Mesh":
        """The same cells with other attributes, without finding the edges again."""
        other = replace(self, **changes)
        other.__dict__["_edge_table"] = self._edge_table
        return other
