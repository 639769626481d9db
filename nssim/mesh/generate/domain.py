"""The region to mesh: checked, oriented, and put in coordinates free of units and position."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nssim.mesh.generate.plane import Points, as_pairs, as_points, crosses, successors
from nssim.support.arrays import Bools, Floats, Ints
from nssim.support.errors import InputError

CIRCLE_EDGES = 128
"""The fewest edges on a circle."""

CIRCLE_REACH = 1.00025
"""The polygon of a circle lies within this many radii of its centre."""

FINEST = 1e-9
"""The smallest length that is meshed, over the extent of the domain."""


@dataclass(frozen=True)
class Hole:
    """An obstacle: a `circle` (x, y, radius) or an (n, 2) `polygon`, and the cell width `size` beside it."""

    name: str
    circle: tuple[float, float, float] | None = None
    polygon: Floats | None = None
    size: float | None = None


@dataclass(frozen=True)
class Frame:
    """Normalised coordinates, in which the domain just fits the unit square about the origin."""

    centre: complex
    extent: float

    @classmethod
    def around(cls, points: Points) -> "Frame":
        low = complex(points.real.min(), points.imag.min())
        span = complex(points.real.max(), points.imag.max()) - low
        return cls(low + span / 2, max(span.real, span.imag))

    def normalised(self, points: Points) -> Points:
        return (points - self.centre) / self.extent

    def actual(self, points: Points) -> Points:
        return self.centre + self.extent * points


@dataclass(frozen=True)
class Boundary:
    """Closed loops, the outline first, with the fluid on their left. Segment i starts at vertex i.

    Attributes:
        points: the vertices, normalised.
        actual: the same in the user's coordinates, exactly.
        loop: the loop of each vertex, ascending.
        whole: the segments that cells should not subdivide.
    """

    frame: Frame
    points: Points
    actual: Points
    loop: Ints
    whole: Bools

    @cached_property
    def following(self) -> Ints:
        return successors(self.loop)

    @cached_property
    def ends(self) -> Points:
        return self.points[self.following]

    @cached_property
    def shape(self) -> Any:
        import shapely

        shape = shapely.polygons(
            shapely.linearrings(as_pairs(self.points), indices=self.loop),
            indices=[0] * (self.loop[-1] + 1),
        )[0]
        shapely.prepare(shape)
        return shape

    def contains(self, points: Points) -> Bools:
        import shapely

        return shapely.contains_xy(self.shape, points.real, points.imag)


def significant(values: Any, bits: int) -> Floats:
    """`values` with `bits` binary digits, so that round-off in them changes nothing."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 2.0**bits), exponent - bits)


def _circle(edges: int) -> Points:
    """The clockwise regular polygon with the area of the unit circle, symmetric about both axes."""
    angle = 2 * np.pi / edges
    sines = np.sqrt(angle / np.sin(angle)) * np.sin(angle * np.arange(edges // 4 + 1))
    quarter = sines[:0:-1] - 1j * sines[:-1]
    return np.concatenate([quarter, -1j * quarter, -quarter, 1j * quarter])


def _polygon(vertices: Any, key: str, clockwise: bool) -> tuple[Points, Ints]:
    """The distinct vertices of a simple polygon, turned as asked, and the user's number of each side."""
    import shapely

    try:
        pairs = np.array(vertices, dtype=float)
    except (TypeError, ValueError):
        pairs = np.empty(0)
    if (
        pairs.ndim != 2
        or pairs.shape[1] != 2
        or len(pairs) < 3
        or not (np.abs(pairs) < 1e150).all()
    ):
        raise InputError(f"{key}: this is not a polygon. Give at least three finite points [x, y].")
    points = as_points(pairs)
    frame = Frame.around(points)
    sides = np.flatnonzero(np.abs(np.roll(points, -1) - points) > 1e-13 * frame.extent)
    points = points[sides]
    if len(points) < 3 or frame.extent < 1e-150:
        raise InputError(f"{key}: the polygon has no area. Give at least three distinct points.")
    local = frame.normalised(points)
    shape = shapely.polygons(as_pairs(local))
    if shape.convex_hull.area < FINEST:
        raise InputError(
            f"{key}: the polygon has no area. Give points that are not all on one line."
        )
    if not shape.is_valid or shapely.minimum_clearance(shape) < FINEST:
        if shape.is_valid:
            x, y = shapely.minimum_clearance_line(shape).coords[0]
        else:
            x, y = map(float, shapely.is_valid_reason(shape).partition("[")[2].rstrip("]").split())
        where = frame.centre + frame.extent * complex(x, y)
        raise InputError(
            f"{key}: the polygon crosses or touches itself near ({where.real:.6g}, {where.imag:.6g}). List "
            "its points in order along the boundary, each once."
        )
    if (crosses(local, np.roll(local, -1)).sum() < 0) != clockwise:
        return np.roll(points[::-1], 1), sides[::-1]
    return points, sides


def _hole(hole: Hole, key: str) -> Points:
    if hole.size is not None and not 0 < hole.size < np.inf:
        raise InputError(f"{key}: size is {hole.size}. Give a positive, finite cell width.")
    if (hole.circle is None) == (hole.polygon is None):
        raise InputError(f"{key}: give either circle or polygon.")
    if hole.circle is None:
        return _polygon(hole.polygon, key, clockwise=True)[0]
    if len(hole.circle) != 3 or not (np.abs(hole.circle) < 1e150).all() or hole.circle[2] <= 0:
        raise InputError(
            f"{key}: {list(hole.circle)} is not a circle. Give finite [x, y, radius] with a positive radius."
        )
    return complex(*hole.circle[:2]) + hole.circle[2] * _circle(CIRCLE_EDGES)


class Domain:
    """An outline less its holes.

    Attributes:
        sides: the user's number of each segment of the outline.
        circles: loop number to the normalised centre and radius.
        keys: how messages name each loop.
    """

    def __init__(self, outline: Floats, holes: Sequence[Hole]) -> None:
        self.holes = holes
        self.keys = [
            "mesh.polygon",
            *(f"mesh.hole[{n}] ('{hole.name}')" for n, hole in enumerate(holes, 1)),
        ]
        points, self.sides = _polygon(outline, self.keys[0], clockwise=False)
        self.frame = frame = Frame.around(points)
        self._actual = [points, *map(_hole, holes, self.keys[1:])]
        exact = [frame.normalised(loop) for loop in self._actual]
        circles = {
            loop: (
                complex(frame.normalised(np.array(complex(*hole.circle[:2])))),
                hole.circle[2] / frame.extent,
            )
            for loop, hole in enumerate(holes, 1)
            if hole.circle is not None
        }
        # Rounding makes the input the same to the last bit in any units and at any position.
        step = 2.0 ** min(-23, np.floor(np.log2(1e-3 * self._clearance(exact, circles))))
        self._loops = [np.round(loop / step) * step for loop in exact]
        self.circles = {
            loop: (complex(np.round(centre / step) * step), round(radius / step) * step)
            for loop, (centre, radius) in circles.items()
        }

    def _clearance(self, loops: list[Points], circles: dict[int, tuple[complex, float]]) -> float:
        """The narrowest gap or shortest side, after refusing holes that are not clear of all else."""
        import shapely

        noise = max(FINEST, 1e-14 * abs(self.frame.centre) / self.frame.extent)
        shapes = np.array([shapely.polygons(as_pairs(loop)) for loop in loops])
        gaps = shapely.minimum_clearance(shapes)
        if (unresolved := (gaps < noise) | np.isinf(gaps)).any():
            raise InputError(
                f"{self.keys[unresolved.argmax()]}: it has details too small for the size and position of the "
                "domain. Enlarge or remove them, or move the domain towards the origin."
            )
        cores, margins = shapes.copy(), np.zeros(len(loops))
        cores[0] = shapes[0].exterior
        for loop, (centre, radius) in circles.items():
            cores[loop], margins[loop] = shapely.Point(centre.real, centre.imag), 1.0003 * radius
        least = gaps.min()
        for loop in range(1, len(loops)):
            gaps = shapely.distance(cores[loop], cores[:loop]) - margins[:loop] - margins[loop]
            if gaps[0] < noise or not shapes[0].contains(cores[loop]):
                fault = "crosses or touches" if gaps[0] < noise else "lies outside"
                raise InputError(
                    f"{self.keys[loop]}: the hole {fault} the outline. Move it wholly inside, or make it a "
                    "notch in mesh.polygon."
                )
            if gaps.min() < noise:
                raise InputError(
                    f"{self.keys[loop]}: the hole overlaps or touches {self.keys[gaps.argmin()]}. Move them "
                    "apart, or join them into one polygon."
                )
            least = min(least, gaps.min())
        return float(least)

    def boundary(self, edges: dict[int, int] | None = None) -> Boundary:
        """The loops, with `edges[loop]` edges on each circle."""
        points, actual = list(self._loops), list(self._actual)
        for loop, (centre, radius) in self.circles.items():
            unit = _circle(edges[loop] if edges else CIRCLE_EDGES)
            x, y, actual_radius = np.array(self.holes[loop - 1].circle, dtype=float)
            points[loop], actual[loop] = (
                centre + radius * unit,
                complex(x, y) + actual_radius * unit,
            )
        loops = np.repeat(np.arange(len(points)), [len(loop) for loop in points])
        whole = np.array([loop in self.circles for loop in range(len(points))])[loops]
        return Boundary(self.frame, np.concatenate(points), np.concatenate(actual), loops, whole)
