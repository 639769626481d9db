"""The domain to mesh: checked, oriented, and put in coordinates free of units and position."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nssim.mesh.generate.cells.boundary import BoundaryPolygons, Frame, Knots
from nssim.mesh.generate.plane import Points, as_pairs, format_point
from nssim.mesh.generate.shapes.clearance import trace_near_holes
from nssim.mesh.generate.shapes.outlines import (
    Circle,
    Hole,
    checked_circle,
    orient_loop,
    polygon_pieces,
)
from nssim.mesh.generate.shapes.periodic_pieces import with_twins
from nssim.mesh.generate.shapes.pieces import KNOT_TURN, Contour, Piece, arc, polygon_of
from nssim.mesh.generate.shapes.selections import Selection
from nssim.mesh.generate.wall_layers.layers import Layer, layer_numbers
from nssim.support.arrays import Bools, Floats, Ints
from nssim.support.errors import InputError, naming_file_in_errors

_CIRCLE_MARGIN = 1.00001
"""A circular hole needs this many radii of room, so that the polygons on both sides stay apart."""

_MOST_CELLS_ALONG = 1000
"""The most cells that a gap may ask for along one piece.

A longer gap gets slender cells, which suit its flow.
"""


@dataclass(frozen=True)
class Outline:
    """The outer boundary: a closed loop of `pieces`, or a `circle` that is called `rim`.

    Attributes:
        notches: the parts of holes that an axis has cut, whose pieces are among `pieces`.
    """

    key: str
    pieces: Sequence[Piece] = ()
    circle: Circle | None = None
    notches: Sequence[Hole] = ()

    @classmethod
    def of_polygon(cls, vertices: Floats, names: Sequence[str] | str) -> "Outline":
        with naming_file_in_errors("mesh.polygon"):
            return cls("mesh.polygon", polygon_pieces(vertices, names))


def _circle(name: str, centre: complex, radius: float, loop: int) -> list[Piece]:
    return [arc(name, centre, radius, 0, -360 if loop else 360)]


def hole_pieces(hole: Hole) -> list[Piece]:
    """The checked loop of a hole, clockwise."""
    if hole.size is not None and not 0 < hole.size < np.inf:
        raise InputError(f"size is {hole.size}. Give a positive, finite cell width.")
    if sum(shape is not None for shape in (hole.circle, hole.polygon, hole.pieces)) != 1:
        raise InputError("give either circle or polygon.")
    if hole.circle is not None:
        return _circle(hole.name, *checked_circle(hole.circle), loop=1)
    return orient_loop(hole.pieces or polygon_pieces(hole.polygon, hole.name), clockwise=True)


class FillArea:
    """A connected area to fill with cells.

    Attributes:
        contour: the boundary in the user's coordinates.
        local: the boundary in normalised coordinates.
        circles: loop number to the normalised centre and radius.
        holes: the `Hole` of each loop after the first; empty in a compartment.
        notches: as for `Outline`.
    """

    frame: Frame
    contour: Contour
    local: Contour
    circles: dict[int, tuple[complex, float]]
    holes: Sequence[Hole]
    notches: Sequence[Hole] = ()

    @property
    def is_periodic(self) -> Bools:
        """(pieces,) whether each piece lies on a periodic side."""
        return self.contour.twin >= 0

    def boundary(self, knots: Knots | None = None) -> BoundaryPolygons:
        """The polygons through `knots`, by default through those of the pieces."""
        if knots is None:
            knots = Knots.of(self.contour)
        points = self.local.at(knots.piece, knots.parameter)
        actual = self.contour.at(knots.piece, knots.parameter)
        return BoundaryPolygons(
            self.frame, self.contour, points, actual, knots.piece, knots.spans, knots.fixed
        )

    def finest_in_gaps(self, boundary: BoundaryPolygons) -> Floats:
        """(pieces,) the least normalised cell width that a gap beside each piece may ask for."""
        return np.bincount(boundary.piece, boundary.lengths) / _MOST_CELLS_ALONG

    def layers_on(
        self,
        boundary: BoundaryPolygons,
        layers: Sequence[Layer],
        selections: Mapping[str, Selection],
        regions: Collection[str],
    ) -> Ints:
        """(segments,) the number of the layer on each segment, or -1."""
        return layer_numbers(boundary, layers, selections, regions)


class Domain(FillArea):
    """The whole area to mesh: an outline less its holes.

    Attributes:
        keys: how messages name each loop.
        clearance: its narrowest gap or smallest detail, normalised.
    """

    def __init__(
        self,
        outline: Floats | Outline,
        holes: Sequence[Hole],
        periodic: Sequence[tuple[str, str]] = (),
    ) -> None:
        if not isinstance(outline, Outline):
            outline = Outline.of_polygon(outline, "")
        self.holes = holes
        self.notches = outline.notches
        self.keys = [outline.key]
        with naming_file_in_errors(outline.key):
            if outline.circle is None:
                loops = [orient_loop(outline.pieces, clockwise=False)]
            else:
                loops = [_circle("rim", *checked_circle(outline.circle), loop=0)]
        for number, hole in enumerate(holes, 1):
            self.keys.append(hole.key or f"mesh.hole[{number}] ('{hole.name}')")
            with naming_file_in_errors(self.keys[-1]):
                loops.append(hole_pieces(hole))

        polygons = [polygon_of(loop) for loop in loops]
        self.frame = frame = Frame.around(polygons[0])
        self.circles = {
            loop: (frame.normalised(complex(*circle[:2])), circle[2] / frame.extent)
            for loop, circle in enumerate([outline.circle, *(hole.circle for hole in holes)])
            if circle is not None
        }
        cores, margins, detail = self._shapes([frame.normalised(polygon) for polygon in polygons])
        loops[0] = trace_near_holes(loops[0], frame, cores[1:], margins[1:])
        self.clearance = min(
            detail,
            self._clearance_of_outline(frame.normalised(polygon_of(loops[0])), cores, margins),
            self._clearance_of_holes(cores, margins),
        )
        # Rounding makes the input the same to the last bit in any units and at any position.
        self._step = 2.0 ** min(-23, np.floor(np.log2(1e-3 * self.clearance)))
        self.circles = {
            loop: (self._round(centre), self._round(radius).real)
            for loop, (centre, radius) in self.circles.items()
        }
        with naming_file_in_errors("mesh.periodic"):
            self.contour = with_twins(_contour(loops, outline), periodic)
        local = map(self._normalise_piece, self.contour.pieces, self.contour.loop.tolist())
        self.local = replace(self.contour, pieces=list(local))

    def _round(self, point: complex) -> complex:
        step = self._step
        return complex(round(point.real / step) * step, round(point.imag / step) * step)

    def _normalise_piece(self, piece: Piece, loop: int) -> Piece:
        if loop in self.circles:
            return replace(_circle(piece.name, *self.circles[loop], loop)[0], knots=piece.knots)
        start, end = map(self._round, self.frame.normalised(np.array([piece.start, piece.end])))
        return (
            piece.moved(1, -self.frame.centre).moved(1 / self.frame.extent, 0).between(start, end)
        )

    def _shapes(self, polygons: list[Points]) -> tuple[Points, Floats, float]:
        """Each loop as a Shapely shape and a margin round it, and the smallest detail of any."""
        import shapely

        cores = np.empty(len(polygons), dtype=object)
        margins, details = np.zeros((2, len(polygons)))
        for loop, polygon in enumerate(polygons):
            if loop and loop in self.circles:
                centre, radius = self.circles[loop]
                cores[loop] = shapely.Point(centre.real, centre.imag)
                margins[loop] = _CIRCLE_MARGIN * radius
                details[loop] = KNOT_TURN * radius
            else:
                cores[loop] = shapely.polygons(as_pairs(polygon))
                details[loop] = shapely.minimum_clearance(cores[loop])
        if (unresolved := (details < self.frame.noise) | np.isinf(details)).any():
            raise InputError(
                f"{self.keys[unresolved.argmax()]}: it has details too small for the size and "
                "position of the domain. Enlarge or remove them, or move the domain towards the "
                "origin."
            )
        return cores, margins, float(details.min())

    def _clearance_of_outline(self, polygon: Points, cores: Points, margins: Floats) -> float:
        """The narrowest gap between the outline and a hole. A hole that touches it is refused."""
        import shapely

        outline = shapely.polygons(as_pairs(polygon))
        shapely.prepare(outline)
        wall = outline.exterior
        gaps = shapely.distance(wall, cores[1:]) - margins[1:]
        touching = gaps < self.frame.noise
        if (misplaced := touching | ~shapely.contains(outline, cores[1:])).any():
            hole = misplaced.argmax()
            fault = "crosses or touches" if touching[hole] else "lies outside"
            raise InputError(
                f"{self.keys[hole + 1]}: the hole {fault} the outline near "
                f"{self._nearest(wall, cores[hole + 1])}. Move it wholly inside, or make it a "
                "notch in the outline."
            )
        return float(gaps.min(initial=np.inf))

    def _clearance_of_holes(self, cores: Points, margins: Floats) -> float:
        """The narrowest gap between holes that are close. Wider ones do not affect the rounding."""
        import shapely

        reach = (margins[1:] + 1e-4)[:, None] * [-1, -1, 1, 1]
        boxes = shapely.box(*(shapely.bounds(cores[1:]) + reach).T)
        later, earlier = shapely.STRtree(boxes).query(boxes) + 1
        later, earlier = later[later > earlier], earlier[later > earlier]
        gaps = shapely.distance(cores[later], cores[earlier]) - margins[later] - margins[earlier]
        if (touching := gaps < self.frame.noise).any():
            one, other = later[touching.argmax()], earlier[touching.argmax()]
            raise InputError(
                f"{self.keys[one]}: the hole overlaps or touches {self.keys[other]} near "
                f"{self._nearest(cores[one], cores[other])}. Move them apart, or join them into "
                "one hole."
            )
        return float(gaps.min(initial=np.inf))

    def _nearest(self, shape: object, other: object) -> str:
        """The point of one Shapely shape that is nearest to another, as text for a message."""
        import shapely

        return format_point(
            self.frame.actual(complex(*shapely.shortest_line(shape, other).coords[0]))
        )


def _contour(loops: list[list[Piece]], outline: Outline) -> Contour:
    """The contour of the loops, with the labels in the order in which the user gave them."""
    pieces = [piece for loop in loops for piece in loop]
    labels: dict[str, list[int]] = {piece.name: [] for piece in outline.pieces}
    for number, piece in enumerate(pieces):
        labels.setdefault(piece.name, []).append(number)
    return Contour(
        pieces,
        np.repeat(np.arange(len(loops)), [len(loop) for loop in loops]),
        {name: np.array(numbers) for name, numbers in labels.items()},
    )
