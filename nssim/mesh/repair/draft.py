"""A mesh under repair, and the local lengths that set its tolerances."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely

from nssim.mesh.curves import cross
from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Bools, Floats, Ints, offsets_of

FLAT = 1e-9
"""A cell whose thickness is less than this part of its length has no area."""

COINCIDENT = 1e-6
"""Nodes nearer than this part of the thinnest cell at either are one node."""

GAP = 1e-3
"""An unlabelled gap narrower than this part of the cells beside it comes from rounding."""


def dot(a: Floats, b: Floats) -> Floats:
    return a[:, 0] * b[:, 0] + a[:, 1] * b[:, 1]


def length(a: Floats) -> Floats:
    return np.sqrt(dot(a, a))


def boxes(start: Floats, end: Floats, margin: Floats) -> Floats:
    """Shapely geometries whose bounds are those of the segments, widened by `margin`."""
    low = np.minimum(start, end) - margin[:, None]
    high = np.maximum(start, end) + margin[:, None]
    return shapely.linestrings(np.stack([low, high], axis=1))


@dataclass(frozen=True, eq=False)
class RepairDraft:
    """Polygons that may not be valid yet, and where each part of them came from.

    A side is an edge as one cell has it, indexed by the corner at which it starts. It is open if no
    other cell shares it. "Stored" means as the file had it, before repair.

    Attributes:
        mesh: the polygons. Its points never change, and some are unused.
        numbers: (cells,) the number of each cell in the file.
        noun: the file's word for a cell, such as "element".
        source: (corners,) the stored side that each side is, or is part of. Never decreases.
        stored_node: (corners,) the node that the file has there; past the last if it has none.
    """

    mesh: Mesh
    numbers: Ints
    noun: str
    source: Ints
    stored_node: Ints

    def describe_cell(self, cell: int) -> str:
        x, y = self.mesh.points[self.mesh.vertices[self.mesh.offsets[cell]]]
        return f"{self.noun} {self.numbers[cell]} (at x = {x:.7g}, y = {y:.7g})"

    def with_vertices(self, vertices: Ints) -> "RepairDraft":
        return replace(self, mesh=Mesh(self.mesh.points, self.mesh.offsets, vertices))

    def with_corners(self, corners: Ints) -> "RepairDraft":
        """A draft of only these corners, which rise and may repeat. A cell with none is dropped."""
        sizes = np.bincount(self.mesh.corner_cell[corners], minlength=self.mesh.cells)
        mesh = Mesh(self.mesh.points, offsets_of(sizes[sizes > 0]), self.mesh.vertices[corners])
        return RepairDraft(
            mesh,
            self.numbers[sizes > 0],
            self.noun,
            self.source[corners],
            self.stored_node[corners],
        )

    def used_nodes(self) -> Bools:
        used = np.zeros(len(self.mesh.points), dtype=bool)
        used[self.mesh.vertices] = True
        return used

    @cached_property
    def end_nodes(self) -> Ints:
        """(corners,) the node at which each side ends."""
        return self.mesh.vertices[self.mesh.next_corner]

    def pairs(self, sides: Ints) -> Ints:
        """(sides, 2) the nodes at which the sides start and end."""
        return np.column_stack([self.mesh.vertices[sides], self.end_nodes[sides]])

    def ends(self, sides: Ints) -> tuple[Floats, Floats]:
        return self.mesh.points[self.mesh.vertices[sides]], self.mesh.points[self.end_nodes[sides]]

    @cached_property
    def side_vectors(self) -> Floats:
        """(corners, 2) each side as a vector."""
        points = self.mesh.points
        return points.take(self.end_nodes, axis=0) - points.take(self.mesh.vertices, axis=0)

    @cached_property
    def is_open(self) -> Bools:
        """(corners,) whether each side has no neighbour."""
        mask = np.zeros(len(self.source), dtype=bool)
        mask[self.open_sides] = True
        return mask

    @cached_property
    def open_sides(self) -> Ints:
        """The sides that have no neighbour, in rising order."""
        return np.sort(self.mesh.edge_corner[self.mesh.boundary_edges])

    @cached_property
    def _shape(self) -> tuple[Floats, Floats, Bools]:
        """The signed area of each cell, its thickness, and whether it is flat."""
        mesh = self.mesh
        starts = mesh.offsets[:-1]
        first = mesh.points[mesh.vertices[starts]]
        spokes = mesh.points.take(mesh.vertices, axis=0) - first.repeat(mesh.sides, axis=0)
        fan = cross(spokes, self.side_vectors) / 2
        areas = np.add.reduceat(fan, starts)
        span = np.add.reduceat(length(self.side_vectors), starts) / 2
        rounding = 2 * np.spacing(np.maximum(np.abs(first[:, 0]), np.abs(first[:, 1])))
        # The triangles count without sign here, as the two halves of a bow tie cancel.
        flat = np.add.reduceat(np.abs(fan), starts) <= span * (FLAT * span + rounding)
        return areas, np.abs(areas) / np.where(span > 0, span, 1), flat

    @property
    def signed_areas(self) -> Floats:
        return self._shape[0]

    @property
    def thickness(self) -> Floats:
        """(cells,) area over half the perimeter: the short side, for a long rectangle."""
        return self._shape[1]

    @property
    def flat(self) -> Bools:
        return self._shape[2]

    @cached_property
    def node_thickness(self) -> Floats:
        """(nodes,) the least thickness of a cell at each node, flat cells aside; 0 without any."""
        least = np.full(len(self.mesh.points), np.inf)
        thickness = np.where(self.flat, np.inf, self.thickness)
        np.minimum.at(least, self.mesh.vertices, thickness.repeat(self.mesh.sides))
        return np.where(np.isfinite(least), least, 0)

    @cached_property
    def gap(self) -> Floats:
        """(open sides,) how far from each a point may be and still lie on it."""
        return GAP * self.thickness[self.mesh.corner_cell[self.open_sides]]

    @cached_property
    def near_sides(self) -> tuple[Ints, Ints]:
        """Pairs of open sides, of different cells, that may touch; each in both orders."""
        near = boxes(*self.ends(self.open_sides), self.gap)
        first, second = self.open_sides[shapely.STRtree(near).query(near)]
        apart = self.mesh.corner_cell[first] != self.mesh.corner_cell[second]
        return first[apart], second[apart]
