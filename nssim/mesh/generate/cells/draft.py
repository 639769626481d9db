"""A mesh in the making: cells whose boundary edges record where on the contour they lie."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from nssim.mesh.curves import STRAIGHT, Curves
from nssim.mesh.generate.cells.boundary import Frame
from nssim.mesh.generate.cells.short_edges import simple_areas
from nssim.mesh.generate.plane import Points, as_pairs, as_points, hilbert_order, successors
from nssim.mesh.generate.shapes.pieces import Contour
from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Bools, Floats, Ints, offsets_of, ranges


class BoundaryEdges(NamedTuple):
    """Boundary edges: (n, 2) nodes, the piece of the contour, and (n, 2) parameters on it.

    A row whose two nodes are the same stands for no edge.
    """

    ends: Ints
    piece: Ints
    spans: Floats

    @classmethod
    def along(cls, nodes: Ints, piece: int, parameters: Floats) -> "BoundaryEdges":
        """The edges between consecutive `nodes` of one piece."""
        return cls(
            np.column_stack([nodes[:-1], nodes[1:]]),
            np.full(len(nodes) - 1, piece),
            np.column_stack([parameters[:-1], parameters[1:]]),
        )

    @classmethod
    def union(cls, parts: list["BoundaryEdges"]) -> "BoundaryEdges":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def is_edge(self) -> Bools:
        return self.ends[:, 0] != self.ends[:, 1]


@dataclass(frozen=True)
class CellDraft:
    """The cells of a mesh before they are numbered. Some nodes may be unused.

    Attributes:
        points: the nodes in the user's coordinates.
        local: the nodes in normalised coordinates.
        node, offsets: the nodes of each cell.
        parallels: (n, 3) an edge in a layer: two nodes, and the boundary edge whose shape it has.
        inner_curves: further curved edges.
    """

    frame: Frame
    contour: Contour
    points: Points
    local: Points
    node: Ints
    offsets: Ints
    boundary_edges: BoundaryEdges
    parallels: Ints = field(default_factory=lambda: np.empty((0, 3), dtype=np.int64))
    inner_curves: Curves = STRAIGHT

    @property
    def corner_cell(self) -> Ints:
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    def with_points(self, points: Points) -> "CellDraft":
        """The draft with these nodes appended."""
        local = np.append(self.local, self.frame.normalised(points))
        return replace(self, points=np.append(self.points, points), local=local)

    def corners_of(self, ends: Ints) -> Ints:
        """The corner at which each of some sides starts, given its (n, 2) nodes."""
        count = len(self.points)
        keys = self.node * count + self.node[successors(self.corner_cell)]
        order = np.argsort(keys)
        return order[np.searchsorted(keys, ends[:, 0] * count + ends[:, 1], sorter=order)]

    def invalid_cells(self) -> Bools:
        """Marks the cells whose vertices do not form a simple, anticlockwise polygon."""
        cell = self.corner_cell
        corners = self.points[self.node]
        repeated = corners == corners[successors(cell)]
        local = (corners - corners[self.offsets[cell]]) / self.frame.extent
        return (simple_areas(local, self.offsets) <= 0) | (np.bincount(cell, repeated) > 0)

    def to_mesh(self) -> tuple[Mesh, Ints]:
        """The mesh, numbered along a space-filling curve, and the draft's number of each cell."""
        sides = np.diff(self.offsets)
        order = hilbert_order(np.add.reduceat(self.local[self.node], self.offsets[:-1]) / sides)
        corners = self.node[ranges(self.offsets[order], sides[order])]
        used = corners[np.sort(np.unique(corners, return_index=True)[1])]
        number = np.empty(len(self.points), dtype=np.int64)
        number[used] = np.arange(len(used))
        curves = self.curves()
        if len(self.inner_curves.ends):
            curves = Curves(*map(np.concatenate, zip(curves, self.inner_curves, strict=True)))
        mesh = Mesh(
            as_pairs(self.points[used]),
            offsets_of(sides[order]),
            number[corners],
            {name: number[ends] for name, ends in self._labels().items()},
            curves=Curves(number[curves.ends], curves.bends) if len(curves.ends) else STRAIGHT,
        )
        return mesh, order

    def _labels(self) -> dict[str, Ints]:
        ends, piece, spans = (column[self.boundary_edges.is_edge] for column in self.boundary_edges)
        ends = ends[np.lexsort((spans[:, 0], piece))]
        counts = np.bincount(piece, minlength=len(self.contour.pieces))
        offsets = offsets_of(counts)
        return {
            name: ends[ranges(offsets[pieces], counts[pieces])]
            for name, pieces in self.contour.labels.items()
        }

    def curves(self) -> Curves:
        """The curves of the boundary edges, and of the edges of layers parallel to them."""
        edges = self.boundary_edges
        rows = np.flatnonzero(edges.is_edge & self.contour.curved[edges.piece])
        if not len(rows):
            return STRAIGHT
        arcs = self.contour.arcs(edges.piece[rows], edges.spans[rows])
        bends = as_points(Curves.through(edges.ends[rows], as_pairs(arcs)).bends)
        chords = arcs[:, -1] - arcs[:, 0]
        noise = 1e-13 * np.abs(chords) + 4 * np.spacing(np.abs(arcs[:, 0]))
        bent = np.abs(bends).max(axis=1) > noise
        rows, bends, chords = rows[bent], bends[bent], chords[bent]

        # Similar curves cannot cross, however thin the layer between them.
        parallels = self.parallels[np.isin(self.parallels[:, 2], rows)]
        model = np.searchsorted(rows, parallels[:, 2])
        similarity = (self.points[parallels[:, 1]] - self.points[parallels[:, 0]]) / chords[model]
        return Curves(
            np.concatenate([edges.ends[rows], parallels[:, :2]]),
            as_pairs(np.concatenate([bends, similarity[:, None] * bends[model]])),
        )
