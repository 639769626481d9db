"""A valid polygonal mesh, with its edges and the geometry of its cells."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from nssim.mesh.curves import STRAIGHT, Curves, bend_slopes_at, bends_at
from nssim.support.arrays import Floats, Ints
from nssim.support.interval import gauss


@dataclass(frozen=True, eq=False)
class Mesh:
    """Simple, counter-clockwise polygons that meet edge to edge and form one piece.

    Cell `c` has the vertices `vertices[offsets[c]:offsets[c + 1]]`. A position in `vertices` is called a
    corner, and also stands for the side from that corner to the next.

    Attributes:
        points: (nodes, 2) coordinates, each used by a cell.
        offsets: (cells + 1,).
        vertices: (corners,).
        labels: boundary name to the (n, 2) end points of its edges. Labels may overlap.
        aliases: another way to address a label, such as its numeric tag, to the label.
        notes: what was repaired or dropped on the way from a file, a sentence each.
        curves: the edges that are not straight.
        warnings: those of the notes that can change the answer, which a run warns of.
    """

    points: Floats
    offsets: Ints
    vertices: Ints
    labels: Mapping[str, Ints] = field(default_factory=dict)
    aliases: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    curves: Curves = STRAIGHT
    warnings: tuple[str, ...] = ()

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

    def _keys(self, start: Ints, end: Ints) -> Ints:
        return np.minimum(start, end) * len(self.points) + np.maximum(start, end)

    @cached_property
    def _edge_table(self) -> tuple[Ints, Ints, Ints, Ints]:
        keys = self._keys(self.vertices, self.vertices[self.next_corner])
        return np.unique(keys, return_index=True, return_inverse=True, return_counts=True)

    @property
    def edge_corner(self) -> Ints:
        """(edges,) the first side that lies on each edge. The edge runs in that side's direction."""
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

    @cached_property
    def edge_normals(self) -> Floats:
        """(edges, 2) the normal to the right of each chord, and as long: outward on the boundary."""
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

    def points_on(self, edges: Ints, fractions: Floats) -> Floats:
        """(edges, fractions, 2) positions at these values of each edge's parameter."""
        start, end = self.points[self.edges[edges]].transpose(1, 0, 2)[:, :, None]
        along = fractions[:, None]
        points = np.where(along == 1, end, start + along * (end - start))
        rows = self.curve_of[edges]
        points[rows >= 0] += bends_at(self.bends[rows[rows >= 0]], fractions)
        return points

    def normals_on(self, edges: Ints, fractions: Floats) -> Floats:
        """(edges, fractions, 2) normals to the right, as long as the derivative of the position."""
        normals = np.repeat(self.edge_normals[edges, None], len(fractions), axis=1)
        rows = self.curve_of[edges]
        slopes = bend_slopes_at(self.bends[rows[rows >= 0]], fractions)
        normals[rows >= 0] += slopes[..., ::-1] * (1, -1)
        return normals

    def at_order(self, order: int) -> "Mesh":
        """The mesh as a space of this order sees it: with curved edges of that degree."""
        if not len(self.curves.ends) or self.curves.degree == order:
            return self
        return self._with(curves=self.curves.at_degree(order))

    def find_edges(self, pairs: Ints) -> Ints:
        """The edge that joins each of the (n, 2) pairs of nodes, or -1."""
        known, wanted = self._edge_table[0], self._keys(pairs[:, 0], pairs[:, 1])
        found = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
        return np.where(known[found] == wanted, found, -1)

    @cached_property
    def boundaries(self) -> dict[str, Ints]:
        """Boundary name to its edges, sorted."""
        found = {
            name: np.intersect1d(self.find_edges(pairs), self.boundary_edges)
            for name, pairs in self.labels.items()
        }
        return {name: edges for name, edges in found.items() if len(edges)}

    @cached_property
    def _area_and_centroid(self) -> tuple[Floats, Floats]:
        # Relative to each cell's first vertex, so that a mesh far from the origin loses no digits.
        first = self.points[self.vertices[self.offsets[:-1]]]
        here = self.points[self.vertices] - first[self.corner_cell]
        there = here[self.next_corner]
        cross = here[:, 0] * there[:, 1] - here[:, 1] * there[:, 0]
        areas = np.add.reduceat(cross, self.offsets[:-1]) / 2
        moments = np.add.reduceat((here + there) * cross[:, None], self.offsets[:-1])
        if len(self.curves.ends):
            corners = np.flatnonzero(self.curve_of[self.corner_edge] >= 0)
            gained, their_moments = self._between_chord_and_curve(
                corners, here[corners], there[corners]
            )
            np.add.at(areas, self.corner_cell[corners], gained)
            np.add.at(moments, self.corner_cell[corners], 6 * their_moments)
        return areas, first + moments / (6 * areas[:, None])

    def _between_chord_and_curve(
        self, corners: Ints, start: Floats, end: Floats
    ) -> tuple[Floats, Floats]:
        """The area that each curved side adds to its cell, and that area's first moments."""
        edges = self.corner_edge[corners]
        bends = self.bends[self.curve_of[edges]]
        bends = np.where((self.edge_corner[edges] == corners)[:, None, None], bends, bends[:, ::-1])
        fractions, weights = gauss(2 * self.curves.degree)
        chord = (end - start)[:, None]
        straight = start[:, None] + fractions[:, None] * chord
        curved = straight + bends_at(bends, fractions)
        areas, moments = np.zeros(len(corners)), np.zeros((len(corners), 2))
        for sign, points, slopes in (
            (1, curved, chord + bend_slopes_at(bends, fractions)),
            (-1, straight, chord),
        ):
            swept = (
                sign * weights * (points[..., 0] * slopes[..., 1] - points[..., 1] * slopes[..., 0])
            )
            areas += swept.sum(axis=1) / 2
            moments += np.einsum("cq,cqi->ci", swept, points) / 3
        return areas, moments

    @property
    def areas(self) -> Floats:
        return self._area_and_centroid[0]

    @property
    def centroids(self) -> Floats:
        return self._area_and_centroid[1]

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
        """x0, x1, y0, y1."""
        x, y = self.points.T
        return float(x.min()), float(x.max()), float(y.min()), float(y.max())

    @property
    def extent(self) -> float:
        """The longer side of the bounding box."""
        x0, x1, y0, y1 = self.bounds
        return max(x1 - x0, y1 - y0)

    @property
    def holes(self) -> int:
        """Inner boundary loops, from Euler's formula."""
        return 1 - (len(self.points) - len(self.edges) + self.cells)

    def chains(self, edges: Ints) -> Ints:
        """For each of `edges`, the number of the connected run of them that it belongs to."""
        nodes, ends = np.unique(self.edges[edges], return_inverse=True)
        start, end = ends.reshape(-1, 2).T
        graph = coo_array((np.ones(len(edges)), (start, end)), shape=(len(nodes), len(nodes)))
        return connected_components(graph, directed=False)[1][start].astype(np.int64)

    def with_labels(self, labels: Mapping[str, Ints]) -> "Mesh":
        return self._with(labels=labels)

    def _with(self, **changes: Any) -> "Mesh":
        """The same cells with other attributes, without finding the edges again."""
        other = replace(self, **changes)
        other.__dict__["_edge_table"] = self._edge_table
        return other
