"""The wanted cell width throughout a domain."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nssim.mesh.generate.cells.boundary import FINEST, BoundaryPolygons
from nssim.mesh.generate.domain import Domain, FillArea
from nssim.mesh.generate.plane import Points, format_point
from nssim.mesh.generate.shapes.outlines import Hole
from nssim.mesh.generate.sizes import shape_features
from nssim.mesh.generate.sizes.cones import Cones
from nssim.mesh.generate.sizes.cover import (
    SURVEY_RATIO,
    Cover,
    bisect_triangles,
    cell_count,
    triangulate,
)
from nssim.mesh.generate.sizes.shape_features import Sources
from nssim.support import limits
from nssim.support.arrays import Floats
from nssim.support.errors import InputError

Size = float | Callable[[Floats, Floats], Floats]

GROWTH = 0.25
"""The steepest growth of the cell width with distance."""

_SURVEY_TRIANGLES = 60_000
_FEWEST_ROUND_A_HOLE = 8

_WORTH_REFINING = 0.9
"""A source is left out unless it asks for less than this share of the width that is there."""

_MOST_CROWDING = 2.0
"""The greatest `widening` that a given number of cells may force on a finely sampled polygon."""


class Zone(NamedTuple):
    """An area with a cap on the cell width: a prepared Shapely polygon, and that width."""

    shape: Any
    width: float


def _round_to_bits(values: Any, bits: int) -> Floats:
    """`values` with `bits` binary digits, so that round-off in them changes nothing."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 2.0**bits), exponent - bits)


def _root(count: Callable[[float], float], wanted: float, low: float, high: float) -> float:
    """The argument between `low` and `high` at which the falling function `count` is `wanted`."""
    while high > 1.001 * low:
        middle = (low * high) ** 0.5
        low, high = (middle, high) if count(middle) > wanted else (low, middle)
    return high


def _widths_at_holes(
    holes: Sequence[Hole], extent: float, perimeters: Floats, cells: int | None
) -> Floats:
    given = _round_to_bits([(hole.size or np.nan) / extent for hole in holes], 16)
    widths = np.where(np.isnan(given), perimeters / shape_features.CELLS_PER_TURN, given)
    if cells is not None:
        widths = np.maximum(widths, perimeters / cells)
    return np.minimum(widths, perimeters / _FEWEST_ROUND_A_HOLE)


def _hole_sources(domain: Domain, boundary: BoundaryPolygons, widths: Floats) -> Sources:
    """Sources round the holes. A circle has one at its centre, unless its cells are very small."""
    by_edges = np.arange(len(widths) + 1) > 0
    parts = []
    for loop, (centre, radius) in domain.circles.items():
        if loop and widths[loop - 1] > 0.005 * radius:
            parts.append(Sources.at(np.array([centre]), widths[[loop - 1]] - GROWTH * radius))
            by_edges[loop] = False
    edges = by_edges[boundary.loop]
    on_edges = widths[boundary.loop[edges] - 1]
    return Sources.union(*parts, Sources(boundary.points[edges], boundary.ends[edges], on_edges))


def _notch_sources(domain: Domain, notch: Hole, width: float) -> Sources:
    lines = [domain.frame.normalised(piece.at(piece.knots)) for piece in notch.pieces or ()]
    return Sources.union(*(Sources(at[:-1], at[1:], np.full(len(at) - 1, width)) for at in lines))


class SizeField:
    """The size field: the normalised cell width at any point, for so many `cells` or a `size`.

    Attributes:
        cells: the number of cells that this width gives.
        key: the setting that is responsible for most of them.
        widening: the factor on all graded widths that keeps to a given number of cells.
    """

    def __init__(self, domain: Domain, cells: int | None, size: Size | None) -> None:
        self.key = "mesh.size" if cells is None else "mesh.cells"
        self.widening = 1.0
        self._frame = domain.frame
        self._size = size
        self._wanted_cells = cells
        self._most_widening = 1e4
        self._zones: Sequence[Zone] = ()
        boundary = domain.boundary()
        self._outline = boundary.actual[boundary.loop == 0]
        self._triangles = triangulate(boundary)
        self._bulk_width = (
            np.inf if size is None else float(self._given_size(boundary.actual).min())
        )

        extent, count = domain.frame.extent, len(domain.holes)
        halves = [sum(piece.length for piece in notch.pieces or ()) for notch in domain.notches]
        perimeters = np.append(
            boundary.perimeters[1:], _round_to_bits(2 * np.array(halves) / extent, 16)
        )
        at_holes = _widths_at_holes([*domain.holes, *domain.notches], extent, perimeters, cells)
        self._sources = Sources.union(
            _hole_sources(domain, boundary, at_holes[:count]),
            *map(partial(_notch_sources, domain), domain.notches, at_holes[count:]),
        )
        if callable(size):
            self._sources = Sources.union(self._sources, self._steep_places())
        self._update()
        if cells is None:
            grown = np.maximum(1 - at_holes / self._survey.widths.max(), 0)
            round_holes = perimeters / at_holes * grown / GROWTH
            if round_holes.sum() > self.cells / 2:
                keys = [*domain.keys[1:], *(notch.key for notch in domain.notches)]
                self.key = f"{keys[round_holes.argmax()]} size"
        if self.cells <= limits.CELLS:
            self.grade_to([(boundary, domain)])

    def grade_to(self, areas: Sequence[tuple[BoundaryPolygons, FillArea]]) -> None:
        """Lower the width to what the shapes of some areas ask for."""
        crowded = Sources.union(
            *(shape_features.crowded_vertices(boundary) for boundary, _ in areas)
        )
        if (_MOST_CROWDING * crowded.widths < self(crowded.starts)).any():
            self._most_widening = _MOST_CROWDING
        bends = [shape_features.curved_walls(*area) for area in areas]
        gaps = [shape_features.narrow_gaps(*area, self.unwidened) for area in areas]
        self.refine(crowded, *bends, *gaps)
        self.refine(
            *(shape_features.sharp_corners(boundary, self.unwidened) for boundary, _ in areas)
        )

    def add_zones(self, zones: Sequence[Zone], sources: Sources) -> None:
        """Lower the width within the zones, and to that of the sources, such as their outlines."""
        self.refine(sources)
        if zones:
            self._zones = zones
            self._update()

    def __call__(self, points: Points) -> Floats:
        ceiling = self._ceiling(points)
        if self._uniform:
            return ceiling
        ceiling = ceiling / self.widening
        for shape, width in self._zones:
            import shapely

            inside = shapely.intersects_xy(shape, points.real, points.imag)
            ceiling[inside] = np.minimum(ceiling[inside], width)
        return self.widening * self._cones(points, ceiling)

    def unwidened(self, points: Points) -> Floats:
        """The cell width without the `widening`, which is the scale of the sources."""
        return self(points) / self.widening

    def refine(self, *parts: Sources) -> None:
        """Lower the width to that of the sources."""
        sources = Sources.union(*parts)
        present = np.maximum(self.unwidened(sources.starts), self.unwidened(sources.ends))
        finer = sources.widths < _WORTH_REFINING * present
        if finer.any():
            added = Sources(*(column[finer] for column in sources))
            self._sources = Sources.union(self._sources, added)
            self._update()

    def _update(self) -> None:
        """Survey the width that the sources give, and count or fit the cells."""
        self._cones = Cones(*self._sources, GROWTH)
        self._uniform = not (len(self._sources.widths) or callable(self._size) or self._zones)
        if self._wanted_cells is not None:
            self._bulk_width = np.inf
            self.widening = 1.0
        budget = 0 if self._uniform else _SURVEY_TRIANGLES + 4 * len(self._triangles)
        self._survey = bisect_triangles(self._triangles, self, SURVEY_RATIO, np.inf, budget)
        if self._wanted_cells is not None:
            self.cells = self._fit(self._wanted_cells)
        elif self._uniform:
            self.cells = float(self._survey.cells.sum())
        else:
            self.cells = cell_count(self._survey, self)

    def _fit(self, cells: int) -> float:
        """Fit the widths to a number of cells: far from the sources or, if need be, at them too.

        Returns:
            `cells`, or more if no widening that is allowed will do.
        """
        areas = self._survey.areas
        graded = self._survey.widths
        even = float(np.sqrt(areas.sum() / cells))

        def count(widening: float, bulk: float) -> float:
            return float((areas / np.minimum(widening * graded, bulk) ** 2).sum())

        if self._uniform:
            self._bulk_width = even
        elif count(1, np.inf) < cells:
            self._bulk_width = _root(lambda bulk: count(1, bulk), cells, even, 1e4 * even)
        else:
            self._bulk_width = 2 * even
            self.widening = _root(
                lambda factor: count(factor, 2 * even), cells, 1, self._most_widening
            )
            if self.widening == _MOST_CROWDING:
                return float(max(cells, round(count(self.widening, self._bulk_width))))
        return float(cells)

    def _given_size(self, actual: Points, *, strict: bool = True) -> Floats:
        """The size at points in the user's coordinates. Unless `strict`, a bad one is NaN."""
        with np.errstate(all="ignore"):
            values = self._size(actual.real, actual.imag) if callable(self._size) else self._size
            values = np.broadcast_to(np.asarray(values, dtype=float), actual.shape)
        good = (values > 0) & (values < np.inf)
        if not strict:
            values = np.where(good, values, np.nan)
        elif not good.all():
            bad = good.argmin()
            where = f" at {format_point(actual[bad])}" if callable(self._size) else ""
            raise InputError(
                f"mesh.size: the size is {values[bad]:.6g}{where}. Give a cell width that is "
                "positive and finite on the whole domain."
            )
        extent = self._frame.extent
        values = np.clip(values, 1e-30 * extent, 1e3 * extent) / extent
        return _round_to_bits(values, 9 if callable(self._size) else 16)

    def _ceiling(self, points: Points) -> Floats:
        """The cell width without any sources or zones."""
        if not callable(self._size) or not len(points):
            return np.full(len(points), self._bulk_width)
        actual = self._frame.actual(points)
        x = np.clip(actual.real, self._outline.real.min(), self._outline.real.max())
        y = np.clip(actual.imag, self._outline.imag.min(), self._outline.imag.max())
        return self._given_size(x + 1j * y)

    def _steep_places(self) -> Sources:
        """The lowest point of each small triangle in which the user's size may grow too fast."""
        survey = bisect_triangles(self._triangles, self._ceiling, 1.0, 1 / 48, _SURVEY_TRIANGLES)
        points = np.column_stack([survey.triangles, survey.centres])
        # A vertex may be a hair outside the domain, where the size need not be defined.
        at_vertices = self._given_size(self._frame.actual(survey.triangles), strict=False)
        widths = np.column_stack([at_vertices, survey.widths])
        rises = np.abs(widths[:, :3] - widths[:, 3:])
        runs = np.abs(points[:, :3] - points[:, 3:])
        steep = np.flatnonzero((rises > 0.7 * GROWTH * runs).any(axis=1))
        lowest = np.nanargmin(widths[steep], axis=1)
        return Sources.at(points[steep, lowest], widths[steep, lowest])

    def check(self) -> None:
        """Refuse too many cells, or too small ones."""
        if self.cells > limits.CELLS:
            raise InputError(
                f"{self.key}: this gives about {self.cells:.3g} cells, above the limit of "
                f"{limits.CELLS:,}. Give a larger size, in the units of the domain."
            )
        self._check_widths(self._survey)

    def _check_widths(self, cover: Cover) -> None:
        if (least := cover.widths.min()) < FINEST:
            where = self._frame.actual(cover.centres[cover.widths.argmin()])
            raise InputError(
                f"{self.key}: the cell width falls to {least * self._frame.extent:.3g} near "
                f"{format_point(where)}. Keep it above {FINEST:g} of the extent of the domain."
            )

    def cover(self, part: BoundaryPolygons | None = None) -> Cover:
        """A cover with several triangles to a cell, of the whole domain or of a `part` of it."""
        triangles = self._survey.triangles if part is None else triangulate(part)
        cover = bisect_triangles(triangles, self, 1.0, np.inf, 40 * self.cells + 1e6)
        self._check_widths(cover)
        return cover
