"""Rectangular regions in a grid: the lines that they need, and the cells that they get."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from nssim.mesh.generate.sizes.size_field import GROWTH
from nssim.mesh.generate.subdomains.regions import Region, require_cells
from nssim.support import limits
from nssim.support.arrays import Floats, Ints
from nssim.support.errors import InputError

_TOUCHING = 1e-4
"""Sides that are closer than this share of the thinnest region's thickness are one line."""

_WORTH_A_LINE = 1.25
"""A stretch of the grid keeps its lines unless a cell is this many times too wide."""

_SAMPLE_GROWTH = 1.1


class GridRegions:
    """The regions of a grid.

    Attributes:
        boxes: (regions, 2, 2) along x and y, where each starts and stops within the grid.
    """

    def __init__(self, regions: Sequence[Region], ticks: Sequence[Floats]) -> None:
        self.regions = regions
        for region in regions:
            if region.rectangle is None:
                raise InputError(
                    f"{region.key}: a grid can follow only a rectangle whose sides run along the "
                    'axes. Give rectangle = [x0, x1, y0, y1], or use kind = "voronoi".'
                )
        bounds = np.array([(along[0], along[-1]) for along in ticks])
        given = np.array([region.rectangle for region in regions], dtype=float).reshape(-1, 2, 2)
        boxes = np.clip(given, bounds[:, :1], bounds[:, 1:])
        thickness = min(np.diff(given).min(initial=np.inf), np.diff(bounds).min())
        tolerance = max(_TOUCHING * thickness, 16 * np.spacing(np.abs(bounds).max()))
        for axis in range(2):
            boxes[:, axis] = _snap_together(boxes[:, axis], bounds[axis], tolerance)
        self.boxes = boxes
        self._present = np.flatnonzero((np.diff(boxes) > 0).all(axis=(1, 2)))

    def sides(self, axis: int) -> Floats:
        """The sorted coordinates along an axis at which regions need a grid line."""
        return np.unique(self.boxes[self._present, axis])

    def grade_lines(self, axis: int, ticks: Floats, pinned: Floats) -> Floats:
        """The grid lines, with more in and beside small regions. The lines at `pinned` stay."""
        if not len(self._present):
            return ticks
        spans = self.boxes[self._present, axis]
        sizes = np.array([region.size or np.inf for region in self.regions])[self._present]
        sizes = np.minimum(sizes, np.diff(self.boxes[self._present]).mean(axis=(1, 2)))

        def wanted(places: Floats) -> Floats:
            beyond = np.maximum(spans[:, :1] - places, places - spans[:, 1:]).clip(0)
            return (sizes[:, None] + GROWTH * beyond).min(axis=0)

        parts = []
        stops = np.unique([0, *np.searchsorted(ticks, pinned), len(ticks) - 1])
        for start, stop in pairwise(stops):
            part = ticks[start : stop + 1]
            if (np.diff(part) > _WORTH_A_LINE * wanted((part[1:] + part[:-1]) / 2)).any():
                samples = _samples(part, float(sizes.min()))
                present = np.diff(np.interp(samples, part, np.arange(len(part))))
                needed = np.diff(samples) / wanted((samples[1:] + samples[:-1]) / 2)
                total = np.append(0, np.cumsum(np.maximum(present, needed)))
                if total[-1] > limits.CELLS:
                    raise InputError(
                        f"{self.regions[self._present[sizes.argmin()]].key}: its size gives more "
                        f"than the limit of {limits.CELLS:,} cells. Give a larger size."
                    )
                steps = np.linspace(0, total[-1], int(np.ceil(total[-1] - 1e-6)) + 1)
                part = np.interp(steps, total, samples)
            parts.append(part[:-1])
        return np.concatenate([*parts, ticks[-1:]])

    def cells(self, ticks: Sequence[Floats], per_rectangle: int) -> dict[str, Ints]:
        """The cells of each region, in a grid that is numbered row by row."""
        if not self.regions:
            return {}
        names = list(dict.fromkeys(region.name for region in self.regions))
        topmost = np.full((len(ticks[1]) - 1, len(ticks[0]) - 1), -1)
        middles = [(along[1:] + along[:-1]) / 2 for along in ticks]
        for region, box in zip(self.regions, self.boxes, strict=True):
            columns, rows = (slice(*np.searchsorted(middles[axis], box[axis])) for axis in (0, 1))
            topmost[rows, columns] = names.index(region.name)
        of_cells = topmost.ravel().repeat(per_rectangle)
        found = {name: np.flatnonzero(of_cells == number) for number, name in enumerate(names)}
        require_cells(self.regions, [name for name, cells in found.items() if len(cells)])
        return found


def _snap_together(places: Floats, bounds: Floats, tolerance: float) -> Floats:
    """The coordinates, each moved to a bound or an earlier coordinate within `tolerance`."""
    known = bounds.tolist()
    for place in places.ravel().tolist():
        distances = np.abs(np.subtract(known, place))
        known.append(known[distances.argmin()] if distances.min() <= tolerance else place)
    return np.reshape(known[2:], places.shape)


def _samples(ticks: Floats, finest: float) -> Floats:
    """The grid lines, and more coordinates that crowd towards both ends, where the regions are."""
    length = ticks[-1] - ticks[0]
    shortest = min(max(finest, 1e-12 * length), length) / 4
    count = int(np.log(length / shortest) / np.log(_SAMPLE_GROWTH))
    steps = np.geomspace(shortest, length, count, endpoint=False)
    return np.unique(np.concatenate([ticks, ticks[0] + steps, ticks[-1] - steps]))
