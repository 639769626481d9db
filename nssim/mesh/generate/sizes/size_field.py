"""The wanted cell width throughout a domain."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nssim.mesh.generate.cells.boundary import FINEST, BoundaryPolygons
from nssim.mesh.generate.domain import Domain, FillArea
from nssim.mesh.generate.plane import Points, place
from nssim.mesh.generate.shapes.outlines import Hole
from nssim.mesh.generate.sizes import shape_features
from nssim.mesh.generate.sizes.cones import Cones
from nssim.mesh.generate.sizes.cover import SURVEY_RATIO, Cover, bisected, cell_count, triangulated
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
"""The most by which a number of cells may widen those along a finely sampled polygon."""


class Zone(NamedTuple):
    """A prepared Shapely polygon, and the most that the cell width may be in it."""

    shape: Any
    width: float


def _significant(values: Any, bits: int) -> Floats:
    """`values` with `bits` binary digits, so that round-off in them changes nothing."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 2.0**bits), exponent - bits)


def _root(count: Callable[[float], float], wanted: float, low: float, high: float) -> float:
    """Where the falling function `count` meets `wanted`."""
    while high > 1.001 * low:
        middle = (low * high) ** 0.5
        low, high = (middle, high) if count(middle) > wanted else (low, middle)
    return high


def _widths_at_holes(
    holes: Sequence[Hole], extent: float, perimeters: Floats, cells: int | None
) -> Floats:
    given = _significant([(hole.size or np.nan) / extent for hole in holes], 16)
    widths = np.where(np.isnan(given), perimeters / shape_features.CELLS_A_TURN, given)
    if cells is not None:
        widths = np.maximum(widths, perimeters / cells)
    return np.minimum(widths, perimeters / _FEWEST_ROUND_A_HOLE)


def _hole_sources(domain: Domain, boundary: BoundaryPolygons, widths: Floats) -> Sources:
    """A circle's centre stands for all its edges, unless the cells are small enough to tell."""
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


class Sizing:
    """The cell width, in normalised coordinates, for a number of `cells` or else a `size`.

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
        self._wanted = cells
        self._widest = 1e4
        self._zones: Sequence[Zone] = ()
        boundary = domain.boundary()
        self._outline = boundary.actual[boundary.loop == 0]
        self._triangles = triangulated(boundary)
        self._bulk = np.inf if size is None else float(self._given(boundary.actual).min())

        extent, count = domain.frame.extent, len(domain.holes)
        halves = [sum(piece.length for piece in notch.pieces or ()) for notch in domain.notches]
        perimeters = np.append(
            boundary.perimeters[1:], _significant(2 * np.array(halves) / extent, 16)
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
            self._widest = _MOST_CROWDING
        bends = [shape_features.bends(*area) for area in areas]
        gaps = [shape_features.narrow_gaps(*area, self.unwidened) for area in areas]
        self.refine(crowded, *bends, *gaps)
        self.refine(
            *(shape_features.sharp_corners(boundary, self.unwidened) for boundary, _ in areas)
        )

    def add_zones(self, zones: Sequence[Zone], sources: Sources) -> None:
        """Lower the width within the zones, and to that of the sources, such as their rims."""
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
        """The width on the scale of the sources."""
        return self(points) / self.widening

    def refine(self, *parts: Sources) -> None:
        """Lower the width to that of the sources."""
        sources = Sources.union(*parts)
        present = np.maximum(self.unwidened(sources.starts), self.unwidened(sources.ends))
        finer = sources.widths < _WORTH_REFINING * present
        if finer.any():
            self._sources = Sources.union(self._sources, Sources(*(own[finer] for own in sources)))
            self._update()

    def _update(self) -> None:
        """Survey the width that the sources give, and count or fit the cells."""
        self._cones = Cones(*self._sources, GROWTH)
        self._uniform = not (len(self._sources.widths) or callable(self._size) or self._zones)
        if self._wanted is not None:
            self._bulk = np.inf
            self.widening = 1.0
        budget = 0 if self._uniform else _SURVEY_TRIANGLES + 4 * len(self._triangles)
        self._survey = bisected(self._triangles, self, SURVEY_RATIO, np.inf, budget)
        if self._wanted is not None:
            self.cells = self._fit(self._wanted)
        elif self._uniform:
            self.cells = float(self._survey.cells.sum())
        else:
            self.cells = cell_count(self._survey, self)

    def _fit(self, cells: int) -> float:
        """Choose the width away from the sources or, if they would use up the cells, that at them.

        Returns:
            `cells`, or more if no widening that is allowed will do.
        """
        areas = self._survey.areas
        graded = self._survey.widths
        even = float(np.sqrt(areas.sum() / cells))

        def count(widening: float, bulk: float) -> float:
            return float((areas / np.minimum(widening * graded, bulk) ** 2).sum())

        if self._uniform:
            self._bulk = even
        elif count(1, np.inf) < cells:
            self._bulk = _root(lambda bulk: count(1, bulk), cells, even, 1e4 * even)
        else:
            self._bulk = 2 * even
            self.widening = _root(lambda factor: count(factor, 2 * even), cells, 1, self._widest)
            if self.widening == _MOST_CROWDING:
                return float(max(cells, round(count(self.widening, self._bulk))))
        return float(cells)

    def _given(self, actual: Points, *, strict: bool = True) -> Floats:
        """The size at points in the user's coordinates. Unless `strict`, a bad one is NaN."""
        with np.errstate(all="ignore"):
            values = self._size(actual.real, actual.imag) if callable(self._size) else self._size
            values = np.broadcast_to(np.asarray(values, dtype=float), actual.shape)
        good = (values > 0) & (values < np.inf)
        if not strict:
            values = np.where(good, values, np.nan)
        elif not good.all():
            bad = good.argmin()
            where = f" at {place(actual[bad])}" if callable(self._size) else ""
            raise InputError(
                f"mesh.size: the size is {values[bad]:.6g}{where}. Give a cell width that is "
                "positive and finite on the whole domain."
            )
        extent = self._frame.extent
        values = np.clip(values, 1e-30 * extent, 1e3 * extent) / extent
        return _significant(values, 9 if callable(self._size) else 16)

    def _ceiling(self, points: Points) -> Floats:
        if not callable(self._size) or not len(points):
            return np.full(len(points), self._bulk)
        actual = self._frame.actual(points)
        x = np.clip(actual.real, self._outline.real.min(), self._outline.real.max())
        y = np.clip(actual.imag, self._outline.imag.min(), self._outline.imag.max())
        return self._given(x + 1j * y)

    def _steep_places(self) -> Sources:
        """The lowest point of each small triangle in which the user's size may grow too fast."""
        survey = bisected(self._triangles, self._ceiling, 1.0, 1 / 48, _SURVEY_TRIANGLES)
        points = np.column_stack([survey.triangles, survey.centres])
        # A vertex may be a hair outside the domain, where the size need not be defined.
        at_vertices = self._given(self._frame.actual(survey.triangles), strict=False)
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
                f"{place(where)}. Keep it above {FINEST:g} of the extent of the domain."
            )

    def cover(self, part: BoundaryPolygons | None = None) -> Cover:
        """Several triangles to a cell, on the whole domain or on a `part` of it."""
        triangles = self._survey.triangles if part is None else triangulated(part)
        cover = bisected(triangles, self, 1.0, np.inf, 40 * self.cells + 1e6)
        self._check_widths(cover)
        return cover
