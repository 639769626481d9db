"""Files of points round a shape: Selig's and Lednicer's airfoil formats, and plain tables."""

import re
import tempfile
from pathlib import Path

import numpy as np

from nssim.mesh.generate.plane import Points, as_pairs, as_points, extent_of
from nssim.support.arrays import Floats
from nssim.support.columns import Columns, read_columns
from nssim.support.errors import InputError, naming
from nssim.support.text import decode

_SAME_END = 0.05
"""Two surfaces start together if they do so within this share of the chord."""

_FEWEST_ON_A_SURFACE = 4

_FURTHER_TABLES = re.compile(r"camber line", re.IGNORECASE)
"""Airfoil plotters save the camber and chord lines below the surface."""


def read_points(path: Path) -> Points:
    """The points in order round the shape. Some may be repeated.

    Raises:
        InputError: naming the file.
    """
    table = _table(path)
    with naming(path):
        points = as_points(table.values)
        if not (np.abs(table.values) < 1e150).all():
            raise InputError("has coordinates too large to compute with. Use other units.")
        upper = _counted_surface(table)
        if upper:
            return _from_surfaces(points[1:], upper)
        upper = _uncounted_surface(points)
        return _from_surfaces(points, upper) if upper else points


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
