"""Reads files of circles, and of points round shapes: in order, and without rounding noise."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from nssim.mesh.generate.plane import Points, as_pairs, as_points, extent_of, format_point
from nssim.mesh.generate.shapes.airfoil_files import closes_without, coordinate_table, elements_of
from nssim.mesh.generate.shapes.outlines import LARGEST
from nssim.support.arrays import Floats
from nssim.support.errors import InputError, naming_file_in_errors
from nssim.support.messages import warn
from nssim.support.text.columns import Columns, parse_columns, read_lines

_SAME_END = 0.05
"""Two surfaces start together if they do so within this share of the chord."""

_FEWEST_ON_A_SURFACE = 4

_COARSEST_ROUNDING = 2e-4
"""Coordinates whose last digit exceeds this share of the extent were typed, and are exact."""

_CLOSEST_IN_DIGITS = 60
"""Points this many units of the last digit apart give a direction to within a degree."""

_COLUMN_NAME = re.compile(r"(?<![a-z/])(?:[xyzrd]|radius|diameter)(?![a-z])")

_SLIT = 0.1
"""A notch is a slit if its mouth is narrower than this share of its depth."""


def read_loops(path: Path) -> list[Points]:
    """The points in order round each shape of the file. Some may be repeated.

    Raises:
        InputError: naming the file.
    """
    with naming_file_in_errors(path):
        lines = read_lines(path)
        table = coordinate_table(lines)
        if not (np.abs(table.values) < LARGEST).all():
            raise InputError("has coordinates too large to compute with. Use other units.")
        is_swapped = re.fullmatch("z?yz?xz?", _initials(lines, table))
        loops = []
        for element in elements_of(table):
            element = _without_count(element, path)
            if is_swapped:
                element = element._replace(values=element.values[:, ::-1])
            loops.append(_without_rounding_noise(_as_loop(element)))
            if _starts_in_a_slit(points := as_points(element.values)):
                warn(
                    f"{path}: line {element.lines[0]}: the first point, {format_point(points[0])}, "
                    "cuts a slit into the shape. If it is a reference point, remove it."
                )
    return loops


def read_circles(path: Path) -> Columns:
    """Rows of x, y and radius. A header may give another order, or diameters."""
    with naming_file_in_errors(path):
        lines = read_lines(path)
        table = parse_columns(lines, 3)
    initials = _initials(lines, table)
    for last, factor in (("r", 1), ("d", 0.5)):
        if sorted(initials) == [last, "x", "y"]:
            columns = [initials.index(letter) for letter in ("x", "y", last)]
            return table._replace(values=table.values[:, columns] * (1, 1, factor))
    return table


def _initials(lines: list[str], table: Columns) -> str:
    """The first letters of the column names in the last line of text above the numbers."""
    above = lines[: table.lines[0] - 1]
    header = next((line for line in reversed(above) if re.search(r"\w", line)), "")
    return "".join(word[0] for word in _COLUMN_NAME.findall(header.lower()))


def _as_loop(table: Columns) -> Points:
    """One loop, from a table that may start with counts and may give two surfaces."""
    points = as_points(table.values)
    if upper := _counted_surface(table):
        return _from_surfaces(points[1:], upper)
    upper = _uncounted_surface(points)
    return _from_surfaces(points, upper) if upper else points


def _starts_in_a_slit(points: Points) -> bool:
    """Whether the first point lies deep inside a shape that the others all but close."""
    import shapely

    if len(points) < 2 * _FEWEST_ON_A_SURFACE:
        return False
    if not 0 < abs(points[1] - points[-1]) < _SLIT * abs(points[1] - points[0]):
        return False
    shape = shapely.polygons(as_pairs(points[1:]))
    return bool(shapely.contains_xy(shape, points[0].real, points[0].imag))


def _without_count(table: Columns, path: Path) -> Columns:
    """The table less a first row with the number of the others and a flag, such as their dimension.

    If that row lies near the shape, as it may in millimetres, it could also be a point.
    """
    (count, flag), others = table.values[0], table.values[1:]
    if count != len(others) or count < 2 * _FEWEST_ON_A_SURFACE or not flag.is_integer():
        return table
    if count <= 2 * np.abs(others).max():
        if not closes_without(others, complex(count, flag)):
            return table
        warn(
            f"{path}: line {table.lines[0]} is taken to count the points. Remove it or, if it is "
            "a point, repeat it at the end."
        )
    return table.rows(slice(1, None))


def _counted_surface(table: Columns) -> int:
    """The upper surface's number of points if the first row gives it, as Lednicer's does; or 0."""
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
    """The number of points before the list jumps back to its start for a second surface; or 0."""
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
    """The points, less those so close together that their last digit would bend the curve."""
    digit = _last_digit(as_pairs(points))
    if not 0 < digit <= _COARSEST_ROUNDING * extent_of(points):
        return points
    points = _drop_close_points(_drop_close_points(points, digit)[::-1], digit)[::-1]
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


def _drop_close_points(points: Points, digit: float) -> Points:
    """The points, less each that is near the last one and within rounding of the line onwards."""
    kept = [points[0]]
    for point, after in pairwise(points[1:].tolist()):
        step, way = point - kept[-1], after - kept[-1]
        share = min(max((step / way).real, 0), 1) if way else 0
        if abs(step) > _CLOSEST_IN_DIGITS * digit or abs(step - share * way) > 1.5 * digit:
            kept.append(point)
    return np.array([*kept, points[-1]])
