"""The wanted cell width throughout a domain, and small triangles over which to integrate it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nssim.mesh.generate.cones import Cones
from nssim.mesh.generate.domain import FINEST, Boundary, Domain, significant
from nssim.mesh.generate.plane import Points, as_points, crosses
from nssim.support import limits
from nssim.support.arrays import Floats
from nssim.support.errors import InputError

Size = float | Callable[[Floats, Floats], Floats]

GROWTH = 0.25
"""The steepest growth of the cell width with distance."""

_SURVEY_TRIANGLES = 60_000
_SURVEY_RATIO = 1.5
_SAMPLE = 4000
_CELLS_ROUND_A_HOLE = 12
_FEWEST_ROUND_A_HOLE = 8


def _centres(triangles: Points) -> Points:
    return (triangles[:, 0] + triangles[:, 1] + triangles[:, 2]) * (1 / 3)


def _halves(triangles: Points) -> Points:
    """Each triangle cut through the middle of its longest side."""
    a, b, c = triangles.T
    ab, bc, ca = np.abs(b - a), np.abs(c - b), np.abs(a - c)
    first, second = (ab >= bc) & (ab >= ca), bc >= ca
    left, right = np.where(first | ~second, a, b), np.where(first, b, c)
    halves = np.empty((len(a), 2, 3), dtype=complex)
    halves[:, :, 0] = np.where(first, c, np.where(second, a, b))[:, None]
    halves[:, :, 1] = (left + right)[:, None] * 0.5
    halves[:, 0, 2], halves[:, 1, 2] = left, right
    return halves.reshape(-1, 3)


class Cover(NamedTuple):
    """(n, 3) triangles that tile the domain, and the cell width at the centre of each."""

    triangles: Points
    widths: Floats

    @property
    def centres(self) -> Points:
        return _centres(self.triangles)

    @property
    def areas(self) -> Floats:
        a, b, c = self.triangles.T
        return np.abs(crosses(b - a, c - a)) / 2

    @property
    def cells(self) -> Floats:
        return self.areas / self.widths**2


def _longest(triangles: Points) -> Floats:
    a, b, c = triangles.T
    return np.maximum(np.abs(b - a), np.maximum(np.abs(c - b), np.abs(a - c)))


def _bisect(
    triangles: Points,
    width: Callable[[Points], Floats],
    ratio: float,
    longest: float,
    budget: float,
) -> Cover:
    """Halve triangles until no side exceeds `ratio` widths or `longest`, or `budget` of them are pending."""
    done, widths = [], []
    while len(triangles):
        here, side = width(_centres(triangles)), _longest(triangles)
        split = (
            (side > np.minimum(ratio * here, longest)) & (side > FINEST / 4) & (len(side) < budget)
        )
        done.append(triangles[~split])
        widths.append(here[~split])
        budget -= len(widths[-1]) / 8
        triangles = _halves(triangles[split])
    return Cover(np.concatenate(done), np.concatenate(widths))


def _count(cover: Cover, width: Callable[[Points], Floats]) -> float:
    """The number of cells. Triangles that are still too large are followed down by a random sample."""
    total, weight, random = 0.0, 1.0, np.random.default_rng(0)
    while True:
        coarse = _longest(cover.triangles) > np.maximum(_SURVEY_RATIO * cover.widths, FINEST / 4)
        total += weight * cover.cells[~coarse].sum()
        triangles = cover.triangles[coarse]
        if not len(triangles):
            return float(total)
        if len(triangles) > _SAMPLE:
            weight *= len(triangles) / _SAMPLE
            triangles = triangles[np.sort(random.choice(len(triangles), _SAMPLE, replace=False))]
        triangles = _halves(triangles)
        cover = Cover(triangles, width(_centres(triangles)))


def _root(count: Callable[[float], float], wanted: float, low: float, high: float) -> float:
    """Where the falling function `count` meets `wanted`."""
    while high > 1.001 * low:
        middle = (low * high) ** 0.5
        low, high = (middle, high) if count(middle) > wanted else (low, middle)
    return high


def _hole_cones(
    domain: Domain, boundary: Boundary, widths: Floats
) -> list[tuple[Points, Points, Floats]]:
    """The segments from which the width grows, and the width on each.

    A circle's centre stands for all its edges, unless the cells are small enough to tell the difference.
    """
    cones, edges = [], boundary.loop > 0
    for loop, (centre, radius) in domain.circles.items():
        if widths[loop - 1] > 0.005 * radius:
            cones.append(
                (np.array([centre]), np.array([centre]), widths[[loop - 1]] - GROWTH * radius)
            )
            edges &= boundary.loop != loop
    return [
        *cones,
        (boundary.points[edges], boundary.ends[edges], widths[boundary.loop[edges] - 1]),
    ]


class Sizing:
    """The cell width, in normalised coordinates, for a number of `cells` or else a `size`.

    Attributes:
        cells: the number of cells that this width gives.
        key: the setting that is responsible for most of them.
        widening: the factor by which cells at holes were widened to keep to a given number of cells.
    """

    def __init__(self, domain: Domain, cells: int | None, size: Size | None) -> None:
        import shapely

        self._frame, self._size, self._bulk, self.widening = domain.frame, size, np.inf, 1.0
        self.key = "mesh.size" if cells is None else "mesh.cells"
        boundary = domain.boundary()
        self._corners = boundary.actual[boundary.loop == 0]
        pieces = shapely.get_coordinates(shapely.constrained_delaunay_triangles(boundary.shape))
        triangles = as_points(pieces).reshape(-1, 4)[:, :3]

        perimeters = np.bincount(boundary.loop, np.abs(boundary.ends - boundary.points))[1:]
        given = significant(
            [(hole.size or np.nan) / domain.frame.extent for hole in domain.holes], 16
        )
        at_holes = np.where(np.isnan(given), perimeters / _CELLS_ROUND_A_HOLE, given)
        at_holes = np.maximum(at_holes, perimeters / (cells or 1e30))
        at_holes = np.minimum(at_holes, perimeters / _FEWEST_ROUND_A_HOLE)
        cones = _hole_cones(domain, boundary, at_holes)
        if size is not None:
            self._bulk = float(self._given(boundary.actual).min())
        if callable(size):
            points, widths = self._steep_places(
                _bisect(triangles, self._ceiling, 1.0, 1 / 48, _SURVEY_TRIANGLES)
            )
            cones.append((points, points, widths))
        starts, ends, heights = map(np.concatenate, zip(*cones, strict=True))
        self._cones = Cones(starts, ends, heights, GROWTH)
        self._uniform = len(heights) == 0 and not callable(size)
        self._survey = _bisect(
            triangles, self, _SURVEY_RATIO, np.inf, 0 if self._uniform else _SURVEY_TRIANGLES
        )

        if cells is not None:
            self.cells = float(cells)
            self._fit(cells)
            return
        self.cells = (
            float(self._survey.cells.sum()) if self._uniform else _count(self._survey, self)
        )
        layers = (
            perimeters / at_holes * np.maximum(1 - at_holes / self._survey.widths.max(), 0) / GROWTH
        )
        if layers.sum() > self.cells / 2:
            self.key = domain.keys[1 + layers.argmax()] + " size"

    def _given(self, actual: Points, *, strict: bool = True) -> Floats:
        """The user's size at points in the user's coordinates. Unless `strict`, a bad value becomes NaN."""
        with np.errstate(all="ignore"):
            values = self._size(actual.real, actual.imag) if callable(self._size) else self._size
            values = np.broadcast_to(np.asarray(values, dtype=float), actual.shape)
        good = (values > 0) & (values < np.inf)
        if not strict:
            values = np.where(good, values, np.nan)
        elif not good.all():
            bad = good.argmin()
            where = (
                f" at ({actual[bad].real:.6g}, {actual[bad].imag:.6g})"
                if callable(self._size)
                else ""
            )
            raise InputError(
                f"mesh.size: the size is {values[bad]:.6g}{where}. Give a cell width that is positive and "
                "finite on the whole domain."
            )
        values = (
            np.clip(values, 1e-30 * self._frame.extent, 1e3 * self._frame.extent)
            / self._frame.extent
        )
        return significant(values, 9 if callable(self._size) else 16)

    def _ceiling(self, points: Points) -> Floats:
        if not callable(self._size):
            return np.full(len(points), self._bulk)
        actual, corners = self._frame.actual(points), self._corners
        x = np.clip(actual.real, corners.real.min(), corners.real.max())
        return self._given(x + 1j * np.clip(actual.imag, corners.imag.min(), corners.imag.max()))

    def _steep_places(self, survey: Cover) -> tuple[Points, Floats]:
        """The lowest point of each triangle in which the user's size may grow too fast, and the size there."""
        points = np.column_stack([survey.triangles, survey.centres])
        # A vertex may be a hair outside the domain, where the size need not be defined.
        widths = np.column_stack(
            [self._given(self._frame.actual(survey.triangles), strict=False), survey.widths]
        )
        rises, runs = np.abs(widths[:, :3] - widths[:, 3:]), np.abs(points[:, :3] - points[:, 3:])
        steep = np.flatnonzero((rises > 0.7 * GROWTH * runs).any(axis=1))
        lowest = np.nanargmin(widths[steep], axis=1)
        return points[steep, lowest], widths[steep, lowest]

    def __call__(self, points: Points) -> Floats:
        ceiling = self._ceiling(points)
        return (
            ceiling
            if self._uniform
            else self.widening * self._cones(points, ceiling / self.widening)
        )

    def _fit(self, cells: int) -> None:
        """Choose the width away from holes or, if the holes alone would use up the cells, that at them."""
        areas, graded = self._survey.areas, self._survey.widths
        even = float(np.sqrt(areas.sum() / cells))

        def count(widening: float, bulk: float) -> float:
            return float((areas / np.minimum(widening * graded, bulk) ** 2).sum())

        if self._uniform:
            self._bulk = even
        elif count(1, np.inf) < cells:
            self._bulk = _root(lambda bulk: count(1, bulk), cells, even, 1e4 * even)
        else:
            self._bulk = 2 * even
            self.widening = _root(lambda widening: count(widening, self._bulk), cells, 1, 1e4)

    def cover(self) -> Cover:
        """Several triangles to a cell."""
        if self.cells > limits.CELLS:
            raise InputError(
                f"{self.key}: this gives about {self.cells:.3g} cells, above the limit of {limits.CELLS:,}. "
                "Give a larger size, in the units of the domain."
            )
        cover = self._survey
        if cover.widths.min() >= FINEST:
            cover = _bisect(cover.triangles, self, 1.0, np.inf, 40 * self.cells + 1e6)
        if (least := cover.widths.min()) < FINEST:
            where = self._frame.actual(cover.centres)[cover.widths.argmin()]
            raise InputError(
                f"{self.key}: the cell width falls to {least * self._frame.extent:.3g} near ({where.real:.6g}, "
                f"{where.imag:.6g}). Keep it above {FINEST:g} of the extent of the domain."
            )
        return cover
