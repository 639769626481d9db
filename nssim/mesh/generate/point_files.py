"""Files of circles, and of points round a shape: Selig's and Lednicer's formats, and tables."""

import re
import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np

from nssim.mesh.generate.outlines import LARGEST
from nssim.mesh.generate.plane import Points, as_pairs, as_points, extent_of
from nssim.support.arrays import Floats
from nssim.support.columns import Columns, read_columns
from nssim.support.errors import InputError, naming
from nssim.support.text import decode

_SAME_END = 0.05
"""Two surfaces start together if they do so within this share of the chord."""

_FEWEST_ON_A_SURFACE = 4

_COARSEST_ROUNDING = 2e-4
"""Of the extent. Coordinates with fewer digits were typed, and are meant exactly."""

_CLOSEST_IN_DIGITS = 60
"""Points this many units of the last digit apart give a direction to within a degree."""

_COLUMN_NAME = re.compile(r"(?<![a-z/])(?:[xyzrd]|radius|diameter)(?![a-z])")

_FURTHER_TABLES = re.compile(r"camber line", re.IGNORECASE)
"""Airfoil plotters save the camber and chord lines below the surface."""


def read_points(path: Path) -> Points:
    """The points in order round the shape. Some may be repeated.

    Raises:
        InputError: naming the file.
    """
    table = _table(path)
    if re.fullmatch("z?yz?xz?", _initials(path, table)):
        table = table._replace(values=table.values[:, ::-1])
    with naming(path):
        points = as_points(table.values)
        if not (np.abs(table.values) < LARGEST).all():
            raise InputError("has coordinates too large to compute with. Use other units.")
        upper = _counted_surface(table)
    if upper:
        points = _from_surfaces(points[1:], upper)
    elif upper := _uncounted_surface(points):
        points = _from_surfaces(points, upper)
    return _without_rounding_noise(points)


def read_circles(path: Path) -> Columns:
    """Rows of x, y and radius. A header may give another order, or diameters."""
    values, lines = table = read_columns(path, 3)
    initials = _initials(path, table)
    for last, factor in (("r", 1), ("d", 0.5)):
        if sorted(initials) == [last, "x", "y"]:
            columns = [initials.index(letter) for letter in ("x", "y", last)]
            return Columns(values[:, columns] * (1, 1, factor), lines)
    return table


def _initials(path: Path, table: Columns) -> str:
    """Of the words for coordinates and sizes in the last line of text above the numbers."""
    above = decode(path.read_bytes()).split("\n")[: table.lines[0] - 1]
    header = next((line for line in reversed(above) if re.search(r"\w", line)), "")
    return "".join(word[0] for word in _COLUMN_NAME.findall(header.lower()))


def _table(path: Path) -> Columns:
    """Two columns, or three of which one is constant, as CAD programs want them."""
    try:
        return read_columns(path, 2)
    except InputError as error:
        if _FURTHER_TABLES.search(str(error).removeprefix(str(path))):
            return _first_table(path)
        try:
            values, lines = read_columns(path, 3)
        except InputError:
            raise error from None
        constant = np.flatnonzero(np.ptp(values, axis=0) == 0)
        if len(constant) != 1:
            raise
        return Columns(np.delete(values, constant, axis=1), lines)


def _first_table(path: Path) -> Columns:
    with tempfile.TemporaryDirectory() as folder:
        part = Path(folder, "surface.csv")
        part.write_text(_FURTHER_TABLES.split(decode(path.read_bytes()))[0], "utf-8")
        try:
            return read_columns(part, 2)
        except InputError as error:
            raise InputError(str(error).replace(str(part), str(path))) from None


def _counted_surface(table: Columns) -> int:
    """The upper surface's points if the first row counts them, as Lednicer's does; or else 0."""
    counts: Floats = table.values[0]
    points = as_points(table.values[1:])
    if len(points) < _FEWEST_ON_A_SURFACE or (counts != counts.round()).any() or counts.min() < 2:
        return 0
    upper, lower = map(int, counts)
    far_out = counts.min() > 2 * np.abs(table.values[1:]).max()
    if upper + lower == len(points):
        together = abs(points[upper] - points[0]) < _SAME_END * extent_of(points)
        return upper if together or far_out else 0
    if far_out:
        raise InputError(
            f"line {table.lines[0]}: announces {upper} + {lower} points, but {len(points)} follow. "
            "Complete the file, or correct the counts."
        )
    return 0


def _uncounted_surface(points: Points) -> int:
    """The points before the list jumps back to its start to give a second surface, or else 0."""
    import shapely

    if len(points) < 2 * _FEWEST_ON_A_SURFACE:
        return 0
    near = _SAME_END * extent_of(points)
    second = int(np.abs(np.diff(points)).argmax()) + 1
    if abs(points[second] - points[0]) > near or abs(points[second - 1] - points[-1]) > near:
        return 0
    is_a_loop = shapely.linearrings(as_pairs(points)).is_simple
    return 0 if is_a_loop else second


def _from_surfaces(points: Points, upper: int) -> Points:
    """One loop from two surfaces, which mostly both run from the nose to the tail."""
    first, second = points[:upper], points[upper:]
    if abs(second[0] - first[-1]) < abs(second[0] - first[0]):
        return points
    return np.append(first[::-1], second)


def _without_rounding_noise(points: Points) -> Points:
    """Less the points that are so close together that their last digit would bend the curve."""
    digit = _last_digit(as_pairs(points))
    if not 0 < digit <= _COARSEST_ROUNDING * extent_of(points):
        return points
    points = _thinned(_thinned(points, digit)[::-1], digit)[::-1]
    # Rounding can lay the two sides of a cusp on each other.
    points = points[points != np.roll(points, -1)]
    while len(points) > 3 and (spikes := np.roll(points, 1) == np.roll(points, -1)).any():
        points = points[~spikes]
        points = points[points != np.roll(points, -1)]
    return points


def _last_digit(values: Floats) -> float:
    """The largest power of ten, up to 1, of which all values are multiples; or else 0."""
    for decimals in range(9):
        scaled = values * 10.0**decimals
        if np.abs(scaled - scaled.round()).max() < 1e-5:
            return 10.0**-decimals
    return 0.0


def _thinned(points: Points, digit: float) -> Points:
    """Less each point that is near the one before, and within rounding of the way to the next."""
    kept = [points[0]]
    for point, after in pairwise(points[1:].tolist()):
        step, way = point - kept[-1], after - kept[-1]
        share = min(max((step / way).real, 0), 1) if way else 0
        if abs(step) > _CLOSEST_IN_DIGITS * digit or abs(step - share * way) > 1.5 * digit:
            kept.append(point)
    return np.array([*kept, points[-1]])
